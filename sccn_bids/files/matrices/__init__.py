"""Arrays in NumPy, MATLAB and text files."""
