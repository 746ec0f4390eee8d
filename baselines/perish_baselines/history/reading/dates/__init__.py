"""Which column holds the dates, and what they are."""
