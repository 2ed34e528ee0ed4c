"""The stages of an analysis, each from files to a file, so that any process or machine can run it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sccn_bids._utils.files import fingerprint
from sccn_bids.errors import UsageError
from sccn_bids.stats import inference
from sccn_bids.stats.blocks import Block, EdgeSample
from sccn_bids.stats.job import Job, RegionPair, Search
from sccn_bids.stats.model import Model
from sccn_bids.stats.observed import Observed, observe
from sccn_bids.stats.result import Finding, HeldOut, MeanTest, Partition, Result
from sccn_bids.stats.search.draws import NullBatch, Store, null_batch
from sccn_bids.stats.search.score import Candidates
from sccn_bids.store import archive
from sccn_bids.store.result import Result as PublicResult
from sccn_bids.store.result import with_summary


@dataclass(frozen=True, eq=False)
class SavedObserved:
    """The observed search of the region pair named `pair`, with what it was made from."""

    pair: str
    model: Model
    search: Search
    observed: Observed


_OBSERVED_TYPES = SavedObserved, Model, Search, Observed, Candidates, Block, EdgeSample, Partition


@dataclass(frozen=True, eq=False)
class SavedBatch:
    """A batch of permutations, with what `infer` needs to tell that it repeats the observed search."""

    pair: str
    model_checksum: str
    search: Search
    n_permutations: int
    random_seed: int
    batch: NullBatch


def search_observed(job: Job, store: Store, out: Path) -> None:
    """Partition and search with the observed labels."""
    with threadpool_limits(1):
        archive.save(SavedObserved(store.pair.name, job.model, job.search, observe(job, store)), out)


def permute(
    job: Job,
    store: Store,
    draws: range,
    at_once: int,
    out: Path,
    advance: Callable[[float], None] = lambda share: None,
) -> None:
    """Repeat the search for these permutations, of which `at_once` are in memory together.

    `advance` is told each further share of the work.
    """
    with threadpool_limits(1):
        pieces = [
            null_batch(job, store, draws[k : k + at_once], lambda done: advance(done / len(draws)))
            for k in range(0, len(draws), at_once)
        ]
    batch = NullBatch(
        np.array(draws),
        np.concatenate([piece.largest for piece in pieces]),
        np.concatenate([piece.max_t for piece in pieces]),
    )
    made_from = store.pair.name, _checksum(job.model), job.search, job.n_permutations, job.random_seed
    archive.save(SavedBatch(*made_from, batch), out)


def infer(
    pairs: Sequence[RegionPair], observed: Sequence[Path], batches: Sequence[Path], alpha: float
) -> list[Result]:
    """One result for each pair, from the files of `search_observed` and of `permute`, in any order."""
    names = {pair.name for pair in pairs}
    if len(names) < len(pairs):
        raise UsageError("Two of the region pairs have the same name. Name their regions apart.")
    searched: list[SavedObserved] = [archive.load(path, *_OBSERVED_TYPES) for path in observed]
    permuted: list[SavedBatch] = [archive.load(path, SavedBatch, Search, NullBatch) for path in batches]
    first, drawn = searched[0], permuted[0]
    job = Job(pairs, first.model, first.search, drawn.n_permutations, alpha, drawn.random_seed)
    checksum = _checksum(job.model)

    def check(path: Path, pair: str, model_checksum: str, search: Search) -> None:
        if pair not in names:
            raise UsageError(f"{path} is of {pair}, which is not among the region pairs. Give that pair too.")
        if (model_checksum, search) != (checksum, job.search):
            raise UsageError(
                f"{path} was made with another model or search than {observed[0]}. The test holds only if "
                "every permutation repeats the observed search: give all stages the same options."
            )

    seen, nulls = {}, defaultdict(list)
    for path, one in zip(observed, searched, strict=True):
        check(path, one.pair, _checksum(one.model), one.search)
        seen[one.pair] = one.observed
    for path, saved in zip(batches, permuted, strict=True):
        check(path, saved.pair, saved.model_checksum, saved.search)
        if (saved.n_permutations, saved.random_seed) != (job.n_permutations, job.random_seed):
            raise UsageError(
                f"{path} has another seed or number of permutations than {batches[0]}. Give all the same."
            )
        nulls[saved.pair].append(saved.batch)
    if unsearched := sorted(names.difference(seen)):
        raise UsageError(f"The observed search of {unsearched[0]} is missing. Give that of every pair.")
    with threadpool_limits(1):
        return inference.infer(job, [seen[pair.name] for pair in pairs], [nulls[pair.name] for pair in pairs])


def save_result(result: Result, path: Path) -> None:
    archive.save(result, path)


def load_result(path: str | Path) -> PublicResult:
    """Open the result of one region pair.

    Parameters
    ----------
    path : a `*_result.npz` file in a result folder, of this release or an earlier one, or a file that
        `Result.save` wrote.

    Returns
    -------
    Result : as `analyze` gives it. One in a result folder has that analysis's grid and participants.

    Examples
    --------
    >>> best = load_result("out/group/my-analysis/pair-insula+cingulate_result.npz").findings[0]
    """
    path = Path(path).expanduser()
    return with_summary(archive.load(path, PublicResult, Finding, HeldOut, MeanTest, Partition), path.parent)


def _checksum(model: Model) -> str:
    return fingerprint([model.matrix.tolist(), model.exchange_blocks.tolist(), model.mean_connectivity])
