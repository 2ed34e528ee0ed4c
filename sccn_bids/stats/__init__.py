"""Arrays in, arrays out: edges, the search and its permutations."""

METHODS = ("sccn", "published")  # here, so that the command line can name them without loading NumPy
