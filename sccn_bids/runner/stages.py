"""The stages of a job, each from files to a file, so that any process or machine can run it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sccn_bids._utils.files import fingerprint
from sccn_bids.errors import UsageError
from sccn_bids.files import archive
from sccn_bids.results.result import Result
from sccn_bids.stats import inference
from sccn_bids.stats.assumptions import check_assumptions
from sccn_bids.stats.findings import Partition
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import MODEL_TYPES, Model
from sccn_bids.stats.pattern.pieces import PIECE_TYPES
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.stats.run import NullBatch, Observed, Resampled, observe, search_permutations
from sccn_bids.stats.search.batch import Candidates
from sccn_bids.stats.search.store import Store
from sccn_bids.stats.search.trials import Trials
from sccn_bids.stats.threads import Advance


@dataclass(frozen=True, eq=False)
class SavedObserved:
    """Each contrast's observed search of the region pair named `pair`, with what it was made from."""

    pair: str
    model: Model
    search: Search
    observed: tuple[Observed, ...]

    @classmethod
    def load(cls, path: Path) -> "SavedObserved":
        saved: SavedObserved = archive.load(path, cls, *MODEL_TYPES, Search, Observed, Candidates, Partition)
        return saved

    @property
    def model_checksum(self) -> str:
        return _checksum(self.model)


@dataclass(frozen=True, eq=False)
class SavedBatch:
    """A batch of permutations, with what `infer` needs to tell that it repeats the observed search."""

    pair: str
    model_checksum: str
    search: Search
    n_permutations: int
    random_seed: int
    n_resamples: int
    batch: NullBatch

    @classmethod
    def load(cls, path: Path) -> "SavedBatch":
        saved: SavedBatch = archive.load(
            path, cls, Search, NullBatch, Resampled, Candidates, Trials, *PIECE_TYPES
        )
        return saved

    @property
    def randomisation(self) -> dict[str, int]:
        """The fields of the `Job` that decide its permutations and resamples."""
        return {name: getattr(self, name) for name in ("n_permutations", "random_seed", "n_resamples")}


@dataclass
class _BatchFiles:
    """One region pair's batches, read when they are needed: all pairs' resamples may not fit in memory."""

    paths: list[Path] = field(default_factory=list)

    def __iter__(self) -> Iterator[NullBatch]:
        return (SavedBatch.load(path).batch for path in self.paths)


def search_observed(job: Job, store: Store, out: Path) -> None:
    """Partition and search with the observed labels."""
    with threadpool_limits(1):
        observed = observe(job, store)
    archive.save(SavedObserved(store.pair.name, job.model, job.search, observed), out)


def permute(
    job: Job,
    store: Store,
    permutations: range,
    batch_size: int,
    out: Path,
    advance: Advance = lambda share: None,
    observed_out: Path | None = None,
) -> None:
    """Repeat the search for these permutations, `batch_size` a pass, and for their share of the resamples.

    With `observed_out`, the first pass over the data does the work of `search_observed` too.
    """
    starts = range(0, len(permutations), batch_size)
    pieces = []
    with threadpool_limits(1):
        for start in starts:
            observed, piece = search_permutations(
                job,
                store,
                permutations[start : start + batch_size],
                observed_out is not None and start == 0,
                lambda share: advance(share / len(starts)),
            )
            pieces.append(piece)
            if observed_out and observed:
                archive.save(SavedObserved(store.pair.name, job.model, job.search, observed), observed_out)
    batch = NullBatch(
        np.array(permutations),
        np.concatenate([piece.largest for piece in pieces]),
        np.concatenate([piece.max_t for piece in pieces]),
        tuple(resample for piece in pieces for resample in piece.resampled),
        tuple(pattern for piece in pieces for pattern in piece.patterns),
        tuple(trials for piece in pieces for trials in piece.trials),
    )
    saved = SavedBatch(
        pair=store.pair.name,
        model_checksum=_checksum(job.model),
        search=job.search,
        n_permutations=job.n_permutations,
        random_seed=job.random_seed,
        n_resamples=job.n_resamples,
        batch=batch,
    )
    archive.save(saved, out)


def infer(
    pairs: Sequence[RegionPair],
    observed_files: Sequence[Path],
    batch_files: Sequence[Path],
    alpha: float,
    n_threads: int = 1,
) -> list[Result]:
    """One result for each pair, from the files of `search_observed` and of `permute`, in any order."""
    names = [pair.name for pair in pairs]
    if len(set(names)) < len(names):
        raise UsageError("Two of the region pairs have the same name. Name their regions apart.")
    searches = [SavedObserved.load(path) for path in observed_files]
    randomisation = SavedBatch.load(batch_files[0]).randomisation
    job = Job(pairs, searches[0].model, searches[0].search, alpha=alpha, n_threads=n_threads, **randomisation)
    checksum = _checksum(job.model)

    def check(path: Path, saved: SavedObserved | SavedBatch) -> None:
        if saved.pair not in names:
            raise UsageError(
                f"{path} is of {saved.pair}, which is not among the region pairs. Give that pair too."
            )
        if saved.model_checksum != checksum or saved.search != job.search:
            raise UsageError(
                f"{path} was made with another model or search than {observed_files[0]}. The test holds only "
                "if every permutation repeats the observed search: give all stages the same options."
            )

    observed = {}
    for path, search in zip(observed_files, searches, strict=True):
        check(path, search)
        observed[search.pair] = search.observed
    batches = {name: _BatchFiles() for name in names}
    for path in batch_files:
        batch = SavedBatch.load(path)
        check(path, batch)
        if batch.randomisation != randomisation:
            raise UsageError(
                f"{path} has another seed or number of permutations or resamples than {batch_files[0]}. "
                "Give all the same."
            )
        batches[batch.pair].paths.append(path)
    if unsearched := [name for name in names if name not in observed]:
        raise UsageError(f"The observed search of {unsearched[0]} is missing. Give that of every pair.")

    with threadpool_limits(1):
        warnings = check_assumptions((pair.connectivity for pair in pairs), job.model)
        inferences = inference.infer(job, [observed[name] for name in names], [*batches.values()], warnings)
    return [Result.of(job, pair, found) for pair, found in zip(pairs, inferences, strict=True)]


def _checksum(model: Model) -> str:
    design = model.matrix, model.exchange_blocks, model.relatives.of_person
    weights = [contrast.weights for contrast in model.contrasts]
    return fingerprint([*(array.tolist() for array in design), model.mean_connectivity, weights])
