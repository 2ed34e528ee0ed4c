"""The floor, and the time and peak memory of a command with all its children."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import psutil
from threadpoolctl import threadpool_limits


class Run(NamedTuple):
    seconds: float
    peak_mb: float
    output: str


def product_rate(threads: int) -> float:
    """The best float32 operations a second that NumPy's matmul reaches on so many cores."""
    matrix, times = np.random.default_rng(0).standard_normal((3072, 3072), np.float32), []
    out = np.empty_like(matrix)
    with threadpool_limits(threads):
        for _ in range(5):
            start = time.perf_counter()
            np.matmul(matrix, matrix, out=out)
            times.append(time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / min(times)


def run_module(*arguments: object) -> Run:
    """Memory is the sum of resident sizes, so libraries that the processes share count once for each."""
    with tempfile.TemporaryFile("w+") as log:
        start, peak, looked, family = time.perf_counter(), 0, 0.0, []
        job = psutil.Popen([sys.executable, "-m", *map(str, arguments)], stdout=log, stderr=subprocess.STDOUT)
        while job.poll() is None:
            with suppress(psutil.Error):
                if time.perf_counter() > looked + 0.5:
                    family, looked = [job, *job.children(recursive=True)], time.perf_counter()
                peak = max(peak, sum(process.memory_info().rss for process in family))
            time.sleep(0.05)
        seconds = time.perf_counter() - start
        log.seek(0)
        output = log.read()
    if job.returncode:
        sys.exit(output)
    return Run(seconds, peak / 2**20, output)
