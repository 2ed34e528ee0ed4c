"""Run one peer from series to p-values. Its arguments: NAME, and the fields of a `Size` or `Brain`."""

import contextlib
import io
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations_with_replacement

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from benchmarks.performance.brain import Brain, brain_region, brain_series
from benchmarks.performance.studies import Size, everyones_series, regions
from benchmarks.validation.noise import fisher, standardised

TILE = 256


def fit_every_edge(size: Brain) -> None:
    """One pass in the manner of BWAS (Gong et al. 2018): a t for each edge, counted where z > 5.

    It leaves out BWAS's clustering and its estimate of smoothness, and makes no permutation.
    """
    series = [
        standardised(of_person) / size.volumes**0.5 for (of_person,) in brain_series(size, brain_region(size))
    ]
    covariates = np.random.default_rng(1).standard_normal((size.people, 2))
    design = np.column_stack([np.ones(size.people), covariates, np.arange(size.people) % 2])
    basis, dof = np.linalg.qr(design)[0].T.astype(np.float32), size.people - design.shape[1]
    cutoff = -special.stdtrit(dof, special.ndtr(-5))

    def count(corner: tuple[int, int]) -> int:
        rows, columns = (slice(start, start + TILE) for start in corner)
        edges = np.array([of_person[rows] @ of_person[columns].T for of_person in series]).reshape(
            size.people, -1
        )
        edges = np.arctanh(np.clip(edges, -0.999999, 0.999999, out=edges), out=edges)
        fitted = basis @ edges
        squares = np.einsum("se,se->e", edges, edges) - np.square(fitted).sum(axis=0)
        return np.count_nonzero(fitted[-1] ** 2 * dof > cutoff**2 * squares)

    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        print(sum(pool.map(count, combinations_with_replacement(range(0, size.n, TILE), 2))))


def main(name: str, size: Size) -> None:
    series = everyones_series(size, regions(size))
    edges = np.array([fisher(standardised(a)[None], standardised(b)[None])[0] for a, b in series])
    patient = np.arange(size.people) % 2
    if name == "permuted_ols":
        from nilearn.mass_univariate import permuted_ols

        covariates = np.random.default_rng(1).standard_normal((size.people, 2))
        values = edges.reshape(size.people, -1)
        permuted_ols(patient[:, None], values, covariates, n_perm=size.permutations, n_jobs=2, random_state=0)
        return
    import bct

    square = np.zeros((size.n + size.m, size.n + size.m, size.people), np.float32)
    square[: size.n, size.n :] = edges.transpose(1, 2, 0)
    square += square.transpose(1, 0, 2)
    with contextlib.redirect_stdout(io.StringIO()):
        bct.nbs_bct(square[..., patient == 1], square[..., patient == 0], 3.1, k=size.permutations, seed=0)


if __name__ == "__main__":
    if sys.argv[1] == "edgewise":
        fit_every_edge(Brain(*map(int, sys.argv[2:])))
    else:
        main(sys.argv[1], Size(*map(int, sys.argv[2:])))
