"""Arrays in, arrays out: edges, the search and its permutations."""

METHODS = ("sccn", "published")  # here, so that the command line can name them without loading NumPy
# Raise it with any change of the numbers, or of the files between the stages. Two installs from git can share
# a version number, and must still not share a null.
STATISTICS_VERSION = 3
