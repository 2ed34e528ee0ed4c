"""The stages of an analysis, each from files to a file, so that any process or machine can run it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sccn_bids._utils.files import fingerprint
from sccn_bids.errors import MissingInputError, OutputError, UsageError
from sccn_bids.stats import inference
from sccn_bids.stats.blocks import Block
from sccn_bids.stats.edges import EdgeStore, Strip, fit_strip, model_of, spans
from sccn_bids.stats.job import Job, RegionPair, Search
from sccn_bids.stats.model import Model
from sccn_bids.stats.observed import Observed, observe
from sccn_bids.stats.result import Finding, MeanTest, Partition, Result
from sccn_bids.stats.search.draws import NullBatch, null_batch
from sccn_bids.stats.search.score import Candidates
from sccn_bids.store import archive
from sccn_bids.store.disk_array import DiskArray
from sccn_bids.store.result import Result as PublicResult
from sccn_bids.store.result import with_summary

Progress = Callable[[int, int], None]


@dataclass(frozen=True, eq=False)
class SavedObserved:
    """The observed search of the region pair named `pair`, with what it was made from."""

    pair: str
    model: Model
    search: Search
    observed: Observed


_OBSERVED_TYPES = SavedObserved, Model, Search, Observed, Candidates, Block, Partition


@dataclass(frozen=True, eq=False)
class SavedBatch:
    """A batch of permutations, with what `infer` needs to tell that it repeats the observed search."""

    pair: str
    model_checksum: str
    search: Search
    n_permutations: int
    random_seed: int
    batch: NullBatch


def fit_edges(
    pair: RegionPair, model: Model, part: int, n_parts: int, folder: Path, progress: Progress | None = None
) -> None:
    """Write one part of a pair's edge store: every `n_parts`-th strip, from strip `part` on."""
    strips = list(enumerate(spans(pair.shape[0], model.n_subjects)))[part::n_parts]
    if not strips:
        return
    on_tile = _counter(progress, len(strips) * len(spans(pair.shape[1], model.n_subjects)))
    with threadpool_limits(1):
        own_model = model_of(pair, model)
        for number, rows in strips:
            path = folder / _strip_name(number)
            residuals = _residuals(pair, path, rows)
            try:
                folder.mkdir(parents=True, exist_ok=True)
                residuals.path.write_bytes(b"")
                strip = fit_strip(pair, own_model, rows, residuals, on_tile)
            except OSError as error:
                raise OutputError(
                    f"Cannot write the edge store in {folder}: {error}. Choose a work folder with more room."
                ) from error
            archive.save(replace(strip, residuals=None), path)


def open_store(pair: RegionPair, folders: Sequence[Path]) -> EdgeStore:
    """The edge store whose parts `fit_edges` wrote into these folders."""
    saved = {path.name: path for folder in folders for path in folder.glob("strip-*.npz")}
    strips = []
    for number, rows in enumerate(spans(pair.shape[0], pair.connectivity.shape[0])):
        if (path := saved.get(_strip_name(number))) is None:
            raise MissingInputError(
                f"The edges of {pair.name} in {', '.join(map(str, folders))} are not whole: "
                f"{_strip_name(number)} is missing. Fit every part of them."
            )
        strips.append(replace(archive.load(path, Strip), residuals=_residuals(pair, path, rows)))
    return EdgeStore(pair, strips)


def search_observed(job: Job, store: EdgeStore, out: Path) -> None:
    """Partition and search with the observed labels."""
    with threadpool_limits(1):
        archive.save(SavedObserved(store.pair.name, job.model, job.search, observe(job, store)), out)


def permute(
    job: Job, store: EdgeStore, draws: range, at_once: int, out: Path, progress: Progress | None = None
) -> None:
    """Repeat the search for these permutations, of which `at_once` are in memory together."""
    on_draw = _counter(progress, len(draws))
    with threadpool_limits(1):
        pieces = [
            null_batch(job, store, draws[k : k + at_once], on_draw) for k in range(0, len(draws), at_once)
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
    return with_summary(archive.load(path, PublicResult, Finding, MeanTest, Partition), path.parent)


def _counter(progress: Progress | None, total: int) -> Callable[[], None]:
    """A function to call after each of `total` steps."""
    done = count(1)
    return lambda: progress(next(done), total) if progress else None


def _checksum(model: Model) -> str:
    return fingerprint([model.matrix.tolist(), model.exchange_blocks.tolist(), model.mean_connectivity])


def _strip_name(number: int) -> str:
    return f"strip-{number}.npz"


def _residuals(pair: RegionPair, strip_file: Path, rows: slice) -> DiskArray:
    n_subjects, _, m = pair.connectivity.shape
    return DiskArray(strip_file.with_suffix(".bin"), (rows.stop - rows.start, m, n_subjects))
