"""Reading the series of chosen nodes from BOLD runs, and storing them."""
