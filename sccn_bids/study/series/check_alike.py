"""Series enter one analysis only if they were made alike, in one template, and each from a different scan."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from typing import TypeVar
from urllib.parse import unquote

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, UserError
from sccn_bids.extraction.datasets.run import Run
from sccn_bids.extraction.regions.region import Region
from sccn_bids.extraction.series.sampling import first_volume_checksum
from sccn_bids.extraction.series.stored import StoredRun, StoredSeries
from sccn_bids.files.bids.names import check_names, participant_of

MOST_LINES = 10
WAY_OUT = "Run the participant level again for everyone with one set of flags; it redoes only what differs."

Extracted = TypeVar("Extracted", bound=StoredSeries | StoredRun)


def refuse_mixtures(all_series: list[StoredSeries], records: list[StoredRun]) -> None:
    """Raise DataError, naming who differs, unless all series and the records of their runs agree."""
    refuse_mixed_denoising(all_series, [record for record in records if record.status == "excluded"])
    if len({series.extraction_version for series in all_series}) > 1:
        lines = _lines(_people_by(all_series, lambda series: series.software_version).items())
        raise DataError(
            f"The series come from versions of sccn-bids that extract them differently:{lines}\n{WAY_OUT}"
        )
    by_input = _people_by(all_series, lambda series: series.input_kind)
    if len(by_input) > 1:
        raise DataError(
            f"The series come from different kinds of input:{_lines(by_input.items())}\n"
            "Extract everyone from one of them, into a new output folder or under another --denoise-label."
        )
    for name in sorted({series.region for series in all_series}):
        _refuse_mixed_region([series for series in all_series if series.region == name])
    latest = {record.files.stem: record.run_fingerprint for record in records}
    if outdated := [series for series in all_series if series.run_fingerprint != latest[series.files.stem]]:
        regions = sorted({series.region for series in outdated})
        people = sorted({series.participant_id for series in outdated})
        raise DataError(
            f"The series of {shortlist(regions)} are out of date for {shortlist(people)}: their runs were "
            f"extracted again since, from other files or with other settings. {WAY_OUT} "
            "Or leave these regions out with --pair."
        )


def refuse_mixed_denoising(all_series: list[StoredSeries], records: list[StoredRun]) -> None:
    """Raise DataError, naming who has which settings, unless all have the same."""
    extracted: list[StoredSeries | StoredRun] = [*all_series, *records]
    groups = _people_by(extracted, lambda item: json.dumps(item.denoising, sort_keys=True))
    if len(groups) < 2:
        return
    recipes = list(map(json.loads, groups))
    keys = [key for key, value in recipes[0].items() if any(other.get(key) != value for other in recipes)]
    if "strategy" in keys:
        keys = ["strategy"]
    differences = [", ".join(f"{key} = {recipe.get(key)}" for key in keys) for recipe in recipes]
    lines = _lines(zip(differences, groups.values(), strict=True))
    regions = {series.region for series in all_series}
    regions = regions or {name for record in records for name in record.regions()}
    raise DataError(
        f"The stored series were denoised in different ways:{lines}\n{WAY_OUT} Name all regions "
        f"({shortlist(sorted(regions))}). --denoise-label keeps variants side by side."
    )


def refuse_mixed_grids(regions: Iterable[Region]) -> None:
    """Regions that were extracted at different times may lie on different grids."""
    grids = {region.name: region.geometry for region in regions}
    if len(set(grids.values())) > 1:
        lines = "".join(f"\n  {name}: {grid}" for name, grid in grids.items())
        raise DataError(f"The regions were extracted on different grids or meshes:{lines}\n{WAY_OUT}")


def _refuse_mixed_region(of_region: list[StoredSeries]) -> None:
    groups = _people_by(of_region, lambda series: series.region_fingerprint)
    if len(groups) < 2:
        return
    definitions = {
        series.region_fingerprint: f"{series.definition}, {series.n_region_voxels} voxels"
        for series in of_region
    }
    lines = _lines((definitions[key], people) for key, people in groups.items())
    raise DataError(
        f"The region {of_region[0].region} differs in its voxels, grid or meshes:{lines}\n{WAY_OUT}"
    )


def _people_by(extracted: Iterable[Extracted], key: Callable[[Extracted], str]) -> dict[str, set[str]]:
    """The people who have each value of `key`, the commonest first."""
    groups = defaultdict(set)
    for item in extracted:
        groups[key(item)].add(item.files.participant_id)
    return dict(sorted(groups.items(), key=lambda group: -len(group[1])))


def _lines(groups: Iterable[tuple[str, set[str]]]) -> str:
    return "".join(f"\n  {title}: {shortlist(sorted(people))}" for title, people in groups)


def resampling_warnings(all_series: Sequence[StoredSeries]) -> list[str]:
    """The one difference between people's series that may be harmless."""
    people = sorted({series.participant_id for series in all_series if series.resampled})
    if not people:
        return []
    return [
        f"Images of {shortlist(people)} were interpolated onto the analysis grid, which smooths them. "
        "If that follows the tested variable, add the scanner or site to the model."
    ]


def check_provenance(all_series: Sequence[StoredSeries], images: Mapping[str, Run]) -> None:
    """Refuse copies, and what the images' names speak against. `images` has those that still exist."""
    names = {}
    for series in all_series:
        stem = series.files.stem
        recorded = PurePosixPath(unquote(series.sources[0].removeprefix("bids:preprocessed:")))
        names[stem] = images[stem].bold.name if stem in images else recorded.name
    check_names(names)
    copies = _copies(all_series, images)
    if not copies:
        return
    lines = "".join(f"\n  {shortlist(stems)}" for stems in copies[:MOST_LINES])
    if len(copies) > MOST_LINES:
        lines += f"\n  and {len(copies) - MOST_LINES:,} more"
    # This keeps the first person of each group, unless the copy is another of their runs.
    leaving = sorted({participant_of(stem) for stems in copies for stem in stems[1:]})
    raise DataError(
        f"The runs in each line hold the same data, and a scan must count once:{lines}\n"
        "Delete each copy from the dataset or its --images-table, and run the participant level again if you "
        "put the right image in its place. Or leave people out: "
        f"--where 'participant_id!={','.join(leaving)}'."
    )


def _copies(all_series: Sequence[StoredSeries], images: Mapping[str, Run]) -> list[tuple[str, ...]]:
    """The groups of runs that share a series or an image."""
    by_checksum: dict[str | None, set[str]] = defaultdict(set)
    for series in all_series:
        if series.n_voxels:
            by_checksum[series.verified_checksum()].add(series.files.stem)
    by_run = {series.files.stem: series for series in all_series}
    for stem, series in by_run.items():
        by_checksum[series.first_volume_checksum].add(stem)
        if series.checksum is None and stem in images:  # format 1 did not record it
            with suppress(UserError):
                by_checksum[first_volume_checksum(images[stem].bold)].add(stem)
    by_checksum.pop(None, None)
    return sorted({tuple(sorted(stems)) for stems in by_checksum.values() if len(stems) > 1})
