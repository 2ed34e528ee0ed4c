"""The paper's Algorithms 1 and 2: from a map of t to contiguous clusters in both regions."""
