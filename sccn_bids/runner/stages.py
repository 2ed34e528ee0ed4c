"""The stages of an analysis, each from files to a file, so that any process or machine can run it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sccn_bids._utils.files import fingerprint
from sccn_bids.errors import UsageError
from sccn_bids.files import archive
from sccn_bids.results.result import Result
from sccn_bids.stats import inference
from sccn_bids.stats.assumptions import check_assumptions
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import MODEL_TYPES, Model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.result import Partition
from sccn_bids.stats.search.batch import Candidates
from sccn_bids.stats.search.run import NullBatch, Observed, Resampled, observe, search_permutations
from sccn_bids.stats.search.store import Store
from sccn_bids.stats.threads import Advance


@dataclass(frozen=True, eq=False)
class SavedObserved:
    """Each contrast's observed search of the region pair named `pair`, with what it was made from."""

    pair: str
    model: Model
    search: Search
    observed: tuple[Observed, ...]


_OBSERVED_TYPES = SavedObserved, *MODEL_TYPES, Search, Observed, Candidates, Partition


@dataclass(frozen=True, eq=False)
class SavedBatch:
    """A batch of permutations, with what `infer` needs to tell that it repeats the observed search."""

    pair: str
    model_checksum: str
    search: Search
    n_permutations: int
    random_seed: int
    batch: NullBatch
    n_resamples: int = 0

    @classmethod
    def load(cls, path: Path) -> "SavedBatch":
        saved: SavedBatch = archive.load(path, cls, Search, NullBatch, Resampled, Candidates)
        return saved


class _Batches:
    """One region pair's batches, read when they are needed: all pairs' resamples may not fit in memory."""

    def __init__(self) -> None:
        self.paths: list[Path] = []

    def __iter__(self) -> Iterator[NullBatch]:
        return (SavedBatch.load(path).batch for path in self.paths)


def search_observed(job: Job, store: Store, out: Path) -> None:
    """Partition and search with the observed labels."""
    with threadpool_limits(1):
        _save_observed(job, store, observe(job, store), out)


def _save_observed(job: Job, store: Store, observed: tuple[Observed, ...], out: Path) -> None:
    archive.save(SavedObserved(store.pair.name, job.model, job.search, observed), out)


def permute(
    job: Job,
    store: Store,
    permutations: range,
    at_once: int,
    out: Path,
    advance: Advance = lambda share: None,
    observed_out: Path | None = None,
) -> None:
    """Repeat the search for these permutations, `at_once` at a time, and for their share of the resamples.

    With `observed_out`, the first pass over the data does the work of `search_observed` too.
    """
    groups = [permutations[k : k + at_once] for k in range(0, len(permutations), at_once)]
    pieces: list[NullBatch] = []
    with threadpool_limits(1):
        for group in groups:
            leads = observed_out is not None and not pieces
            observed, piece = search_permutations(
                job, store, group, leads, lambda share: advance(share / len(groups))
            )
            pieces.append(piece)
            if observed_out and observed:
                _save_observed(job, store, observed, observed_out)
    batch = NullBatch(
        np.array(permutations),
        np.concatenate([piece.largest for piece in pieces]),
        np.concatenate([piece.max_t for piece in pieces]),
        tuple(one for piece in pieces for one in piece.resampled),
    )
    made_from = store.pair.name, _checksum(job.model), job.search, job.n_permutations, job.random_seed
    archive.save(SavedBatch(*made_from, batch, job.n_resamples), out)


def infer(
    pairs: Sequence[RegionPair],
    observed: Sequence[Path],
    batches: Sequence[Path],
    alpha: float,
    n_threads: int = 1,
) -> list[Result]:
    """One result for each pair, from the files of `search_observed` and of `permute`, in any order."""
    names = {pair.name for pair in pairs}
    if len(names) < len(pairs):
        raise UsageError("Two of the region pairs have the same name. Name their regions apart.")
    searched: list[SavedObserved] = [archive.load(path, *_OBSERVED_TYPES) for path in observed]
    first, drawn = searched[0], SavedBatch.load(batches[0])
    asked = drawn.n_permutations, drawn.random_seed, drawn.n_resamples
    job = Job(pairs, first.model, first.search, asked[0], alpha, *asked[1:], n_threads)
    checksum = _checksum(job.model)

    def check(path: Path, pair: str, model_checksum: str, search: Search) -> None:
        if pair not in names:
            raise UsageError(f"{path} is of {pair}, which is not among the region pairs. Give that pair too.")
        if (model_checksum, search) != (checksum, job.search):
            raise UsageError(
                f"{path} was made with another model or search than {observed[0]}. The test holds only if "
                "every permutation repeats the observed search: give all stages the same options."
            )

    seen, nulls = {}, {name: _Batches() for name in names}
    for path, one in zip(observed, searched, strict=True):
        check(path, one.pair, _checksum(one.model), one.search)
        seen[one.pair] = one.observed
    for path in batches:
        saved = SavedBatch.load(path)
        check(path, saved.pair, saved.model_checksum, saved.search)
        if (saved.n_permutations, saved.random_seed, saved.n_resamples) != asked:
            raise UsageError(
                f"{path} has another seed or number of permutations or resamples than {batches[0]}. "
                "Give all the same."
            )
        nulls[saved.pair].paths.append(path)
    if unsearched := sorted(names.difference(seen)):
        raise UsageError(f"The observed search of {unsearched[0]} is missing. Give that of every pair.")
    with threadpool_limits(1):
        warnings = check_assumptions((pair.connectivity for pair in pairs), job.model)
        in_order = [seen[pair.name] for pair in pairs], [nulls[pair.name] for pair in pairs]
        inferences = inference.infer(job, *in_order, warnings)
    return [Result.of(job, pair, found) for pair, found in zip(pairs, inferences, strict=True)]


def _checksum(model: Model) -> str:
    design = model.matrix, model.exchange_blocks, model.relatives.of_person
    asked = [contrast.weights for contrast in model.contrasts]
    return fingerprint([*(array.tolist() for array in design), model.mean_connectivity, asked])
