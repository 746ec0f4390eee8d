"""From bytes to named columns of cells, and the numbers in them."""
