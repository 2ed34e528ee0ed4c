"""Warnings about where stored series came from: one scan under two names, or inputs that have changed."""

from collections import defaultdict
from contextlib import suppress

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import UserError
from sccn_bids.readers.dataset import Dataset
from sccn_bids.readers.run import UNREADABLE, Run
from sccn_bids.series.checksums import first_volume_checksum
from sccn_bids.series.stored import StoredSeries, run_fingerprint


def source_warnings(series: list[StoredSeries], dataset: Dataset | None) -> list[str]:
    """Images that are not at hand are not compared: the group level does not need them."""
    by_run = {one.files.stem: one for one in series}
    sources = _source_runs(by_run, dataset) if dataset else {}
    warnings = [
        f"{shortlist(stems)} hold the same data, which the test takes for independent scans. Check for a "
        "copied image or series, and run the participant level again once it is mended."
        for stems in _copies(series, by_run, sources)
    ]
    if changed := [stem for stem, run in sources.items() if _has_changed(run, by_run[stem])]:
        warnings.append(
            f"The image, mask, sidecars or confounds of {shortlist(changed, 4)} have changed since the "
            "extraction, and the earlier series are used. Run the participant level again to renew them."
        )
    return warnings


def _source_runs(by_run: dict[str, StoredSeries], dataset: Dataset) -> dict[str, Run]:
    examples = {(one.participant_id, one.files.entities.get("task")): stem for stem, one in by_run.items()}
    runs = (run for (person, _), stem in examples.items() for run in dataset.like(person, stem))
    return {run.stem: run for run in runs if run.stem in by_run and run.bold.is_file()}


def _has_changed(run: Run, series: StoredSeries) -> bool:
    digests = run.source_digests()
    now = run_fingerprint(series.extraction_version, series.denoising, digests)
    return UNREADABLE not in digests and now != series.run_fingerprint


def _copies(
    series: list[StoredSeries], by_run: dict[str, StoredSeries], sources: dict[str, Run]
) -> list[tuple[str, ...]]:
    """The groups of runs that share a series or an image."""
    holders: dict[str | None, set[str]] = defaultdict(set)
    for one in series:
        holders[one.verified_checksum()].add(one.files.stem)
    for stem, one in by_run.items():
        holders[one.first_volume_checksum].add(stem)
        if one.checksum is None and stem in sources:  # format 1 did not record it
            with suppress(UserError):
                holders[first_volume_checksum(sources[stem].bold)].add(stem)
    return sorted(
        {tuple(sorted(stems)) for checksum, stems in holders.items() if checksum and len(stems) > 1}
    )
