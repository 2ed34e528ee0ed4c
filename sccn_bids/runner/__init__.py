"""The statistics as stages between files, and the memory, disk and time that they take."""
