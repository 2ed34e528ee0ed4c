"""Time a whole analysis with each hand-tuned kernel, and with the library's call in its place."""

import argparse
import time
from contextlib import AbstractContextManager, nullcontext
from unittest import mock

import numpy as np
from scipy import ndimage

import sccn_bids
from benchmarks.tables import add_docs_flag, markdown, show
from sccn_bids.stats import correlation, products

GRIDS = (10, 10, 19), (4, 10, 79)  # 1,900 and 3,160 voxels
VOLUMES = 150


def numpy_arctanh(values: np.ndarray) -> None:
    np.clip(values, -correlation.MAX_CORRELATION, correlation.MAX_CORRELATION, out=values)
    np.arctanh(values, out=values)


REPLACEMENTS = {
    "16-bit products, by BLAS": mock.patch.object(products, "IN_SHORTS", False),
    "arctanh, by NumPy": mock.patch.object(correlation, "_arctanh", numpy_arctanh),
}


def make_study(n_people: int) -> tuple:
    """The arguments of `analyze`: smooth series, whose first 60 voxels share a signal in one group."""
    rng = np.random.default_rng(0)
    group = np.arange(n_people) % 2
    signal = 0.4 * group[:, None, None] * rng.standard_normal((n_people, 1, VOLUMES))
    regions = []
    for grid in GRIDS:
        noise = rng.standard_normal((n_people, *grid, VOLUMES), np.float32)
        series = ndimage.gaussian_filter(noise, 1.2, axes=(1, 2, 3)).reshape(n_people, -1, VOLUMES)
        series /= series.std()
        series[:, :60] += signal
        regions.append(series)
    coords_a, coords_b = (np.argwhere(np.ones(grid)) for grid in GRIDS)
    return sccn_bids.TimeSeries(*regions), coords_a, coords_b, group, rng.standard_normal((n_people, 2))


def timed(
    study: tuple, replacement: AbstractContextManager, n_permutations: int, nprocs: int
) -> tuple[float, sccn_bids.Result]:
    with replacement:
        start = time.perf_counter()
        result = sccn_bids.analyze(*study, n_permutations=n_permutations, nprocs=nprocs, mem_mb=8000)
        return time.perf_counter() - start, result


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.kernels", description=__doc__)
    parser.add_argument("--people", type=int, default=330)
    parser.add_argument("--n-permutations", type=int, default=1000)
    parser.add_argument("--nprocs", type=int, default=2)
    add_docs_flag(parser)
    args = parser.parse_args()
    study = make_study(args.people)
    # This compiles the kernels and touches the memory, which would otherwise slow the first timing.
    sccn_bids.analyze(*study, n_permutations=1, n_resamples=0, nprocs=args.nprocs, mem_mb=8000)
    tuned_seconds, tuned = timed(study, nullcontext(), args.n_permutations, args.nprocs)
    lines = [["nothing", f"{tuned_seconds:.0f}", "", ""]]
    for name, replacement in REPLACEMENTS.items():
        seconds, result = timed(study, replacement, args.n_permutations, args.nprocs)
        change = np.abs(result.null - tuned.null).max()
        lines.append([name, f"{seconds:.0f}", f"{1 - tuned_seconds / seconds:.0%}", f"{change:.2g}"])
    header = ["Replaced", "Seconds", "The kernel saves", "Largest change in the null"]
    show("kernels", markdown(header, lines), args.docs)


if __name__ == "__main__":
    main()
