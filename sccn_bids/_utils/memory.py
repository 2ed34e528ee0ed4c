"""The memory that a run takes before it holds any data."""

MB = 2**20
PARENT_MB = 250  # Python with its libraries: the process that runs the graph
WORKER_MB = 270  # and each that works, with the kernels and the report's libraries
