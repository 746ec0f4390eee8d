"""From the rows of a table to the demand of each period."""
