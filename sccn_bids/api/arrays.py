"""The analysis from Python."""

import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sccn_bids._utils.memory import MB
from sccn_bids.errors import UsageError
from sccn_bids.results.result import Result
from sccn_bids.runner.budget import make_budget
from sccn_bids.runner.stores import opened_store, write_store
from sccn_bids.runner.work import Work
from sccn_bids.stats.assumptions import check_assumptions
from sccn_bids.stats.inference import infer
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.resamples import USUAL_RESAMPLES
from sccn_bids.stats.result import Inference
from sccn_bids.stats.search.run import search_permutations
from sccn_bids.stats.search.store import Store, make_store


def analyze(
    connectivity: Any,
    coords_a: ArrayLike,
    coords_b: ArrayLike | None,
    tested: ArrayLike | None,
    covariates: ArrayLike | None = None,
    *,
    method: str = "sccn",
    n_permutations: int = 1000,
    n_resamples: int = USUAL_RESAMPLES,
    alpha: float = 0.05,
    random_seed: int = 0,
    nprocs: int = 1,
    exchange_blocks: ArrayLike | None = None,
    families: ArrayLike | None = None,
    min_distance: float = 0.0,
    affine: ArrayLike | None = None,
    adjacency_a: Any = None,
    adjacency_b: Any = None,
    **options: Any,
) -> Result:
    """Find the sub-area pairs of two regions whose connectivity follows a variable, and test them.

    Parameters
    ----------
    connectivity : an (S, n, m) array or memory map, a `TimeSeries`, a `Difference` or a `Slope`.
    coords_a, coords_b : integer grid coordinates, (n, 2 or 3) and (m, 2 or 3). None for `coords_b` asks
        for the analysis within region A.
    tested : (S,) the tested variable; (S, q) for several, each adjusted for the others; or (S,) words, for
        every pair of three or more levels. None tests whether differences or slopes are zero.
    covariates : (S, p). The intercept is added.
    min_distance, affine, adjacency_a, adjacency_b : see `RegionPair`.
    method, n_permutations, n_resamples, alpha, random_seed, nprocs, exchange_blocks, families, options :
        see `analyze_pairs`.

    Returns
    -------
    Result : the findings, best first, with the null and the edge-wise t.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> coords, group = np.argwhere(np.ones((8, 8))), np.arange(30) % 2
    >>> connectivity = rng.normal(size=(30, 64, 64))
    >>> connectivity[group == 1, :16, 40:] += 1
    >>> best = analyze(connectivity, coords, coords, group, n_permutations=99).findings[0]
    >>> len(best.voxels_a), len(best.voxels_b), best.direction, best.p_fwe
    (16, 24, 1, 0.01)
    """
    pair = RegionPair(connectivity, coords_a, coords_b, "A:B", min_distance, affine, adjacency_a, adjacency_b)
    return analyze_pairs(
        [pair],
        tested,
        covariates,
        method=method,
        n_permutations=n_permutations,
        n_resamples=n_resamples,
        alpha=alpha,
        random_seed=random_seed,
        nprocs=nprocs,
        exchange_blocks=exchange_blocks,
        families=families,
        **options,
    )[0]


def analyze_pairs(
    pairs: Sequence[RegionPair],
    tested: ArrayLike | None,
    covariates: ArrayLike | None = None,
    *,
    method: str = "sccn",
    n_permutations: int = 1000,
    n_resamples: int = USUAL_RESAMPLES,
    alpha: float = 0.05,
    random_seed: int = 0,
    nprocs: int = 1,
    exchange_blocks: ArrayLike | None = None,
    families: ArrayLike | None = None,
    contrasts: Mapping[str, ArrayLike] | None = None,
    mean_connectivity: bool = False,
    lambda_: float | None = None,
    n_clusters: tuple[int, int] | None = None,
    thresholds: Sequence[float] | None = None,
    threshold_weights: Sequence[float] | None = None,
    threshold_type: str = "p",
    names: Sequence[str] | None = None,
    participants: Sequence[str] | None = None,
    mem_mb: int | None = None,
    work_dir: str | Path | None = None,
) -> list[Result]:
    """Analyse several region pairs of the same people, with `p_fwe` corrected over all of them.

    Parameters
    ----------
    pairs : one `RegionPair` each. The results come in their order.
    tested, covariates : see `analyze`.
    method : "sccn", or "published" to reproduce the paper.
    n_permutations : how many. A design that has fewer uses each of its own once.
    n_resamples : how many searches leave out a tenth of the people, for the findings' `held_out` and
        stability. It is rounded up to a multiple of 10; 0 for none.
    alpha : a finding is significant if its `p_fwe` is at most this.
    random_seed : fixes the permutations and the resamples.
    nprocs : how many threads work at once. No result depends on it.
    exchange_blocks : (S,) labels, such as sites. People are permuted within them.
    families : (S,) labels, or None for no relatives. Whole families are permuted, and their members. Labels
        that all differ declare people unrelated, however alike their connectivity is.
    contrasts : by name, weights on the tested columns: one 1 and at most one -1. By default, each column.
    mean_connectivity : adds each person's mean over the region pair as a covariate.
    lambda_, n_clusters : fix λ, or C and D. Values from an earlier run on these data invalidate the test.
    thresholds, threshold_weights, threshold_type : g(r), as p-values ("p") or false discovery rates ("fdr").
    names : what messages call each tested variable, and then each covariate.
    participants : what messages and the results call each person. Without them, people count from 0.
    mem_mb : memory to use beyond what the caller holds. By default, half of what is free.
    work_dir : where a store too large for that goes for a while. By default, the temporary folder.

    Returns
    -------
    list of Result : one for each pair.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> coords, group = np.argwhere(np.ones((6, 6))), np.arange(30) % 2
    >>> changed, quiet = rng.normal(size=(2, 30, 36, 36))
    >>> changed[group == 1, :12, :12] += 1
    >>> pairs = [RegionPair(changed, coords, coords, "A:B"), RegionPair(quiet, coords, coords, "A:C")]
    >>> [result.findings[0].significant for result in analyze_pairs(pairs, group, n_permutations=99)]
    [True, False]
    """
    if nprocs < 1:
        raise UsageError(f"nprocs must be 1 or more, not {nprocs}.")
    n_subjects = pairs[0].connectivity.shape[0] if pairs else None
    model = make_model(
        tested,
        covariates,
        exchange_blocks,
        names=names,
        n_subjects=n_subjects,
        mean_connectivity=mean_connectivity,
        people=participants,
        contrasts=contrasts,
        families=families,
    )
    search = Search(method, lambda_, n_clusters, thresholds, threshold_weights, threshold_type)
    job = Job(pairs, model, search, n_permutations, alpha, random_seed, n_resamples)
    results = _run(
        job, nprocs, psutil.virtual_memory().available // MB // 2 if mem_mb is None else mem_mb, work_dir
    )
    people = None if participants is None else model.people
    return [
        replace(
            Result.of(job, pair, inference),
            affine=None if np.array_equal(pair.affine, np.eye(4)) else pair.affine.copy(),
            participants=people,
        )
        for pair, inference in zip(pairs, results, strict=True)
    ]


def _run(job: Job, nprocs: int, mem_mb: int, work_dir: str | Path | None) -> list[Inference]:
    store_mb = math.ceil(max(Work.of(job, pair).scratch_bytes for pair in job.pairs) / MB)
    in_memory = store_mb <= mem_mb / 4
    budget = make_budget(job, nprocs, mem_mb, parent_mb=store_mb if in_memory else 0, worker_mb=0)
    shared, alone = replace(job, n_threads=budget.n_threads), replace(job, n_threads=budget.n_cores)
    warnings = check_assumptions((pair.connectivity for pair in job.pairs), job.model)
    observed, batches, permutations = [], [], range(1, job.permutations.count + 1)
    with threadpool_limits(1), ThreadPoolExecutor(budget.nprocs) as pool:
        for pair, size in zip(job.pairs, budget.batch_size, strict=True):
            count = min(
                len(permutations), budget.nprocs * math.ceil(len(permutations) / size / budget.nprocs)
            )
            with _store(alone, pair, in_memory, work_dir) as store:
                groups, leads = [permutations[k::count] for k in range(count)], [k == 0 for k in range(count)]
                seen, nulls = zip(
                    *pool.map(partial(search_permutations, shared, store), groups, leads), strict=True
                )
            observed.append(seen[0])
            batches.append(nulls)
            del store
        return infer(alone, observed, batches, warnings)


@contextmanager
def _store(job: Job, pair: RegionPair, in_memory: bool, work_dir: str | Path | None) -> Iterator[Store]:
    if in_memory:
        yield make_store(pair, job.model, n_threads=job.n_threads)
        return
    with tempfile.TemporaryDirectory(prefix="sccn-", dir=work_dir) as folder:
        write_store(pair, job.model, Path(folder), n_threads=job.n_threads)
        with opened_store(pair, [Path(folder)]) as store:
            yield store
