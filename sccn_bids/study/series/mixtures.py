"""Series made in different ways never enter one analysis."""

import json
from collections import defaultdict
from collections.abc import Iterable

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError
from sccn_bids.extraction.series.stored import StoredRun, StoredSeries

_WAY_OUT = "Run the participant level again for everyone with one set of flags; it redoes only what differs."


def refuse_mixtures(series: list[StoredSeries], records: list[StoredRun]) -> list[str]:
    """Raise DataError, naming who differs; return warnings about differences that may be harmless."""
    refuse_mixed_denoising(series, [one for one in records if one.status == "excluded"])
    _same_extraction(series)
    _same_input(series)
    for name in sorted({one.region for one in series}):
        _same_region([one for one in series if one.region == name])
    latest = {record.files.stem: record.run_fingerprint for record in records}
    if old := [one for one in series if one.run_fingerprint != latest[one.files.stem]]:
        raise DataError(
            f"The series of {shortlist(sorted({one.region for one in old}))} are out of date for "
            f"{shortlist(sorted({one.participant_id for one in old}))}: their runs were extracted again "
            f"since, from other files or with other settings. {_WAY_OUT} "
            "Or leave these regions out with --pair."
        )
    warnings = []
    if resampled := sorted({one.participant_id for one in series if one.resampled}):
        warnings.append(
            f"Images of {shortlist(resampled)} were interpolated onto the analysis grid, which smooths them. "
            "If that follows the tested variable, add the scanner or site to the model."
        )
    return warnings


def _by_size(pairs: Iterable[tuple[str, str]]) -> list[tuple[str, list[str]]]:
    """Group (kind, person) pairs by kind, the commonest first."""
    groups = defaultdict(set)
    for kind, person in pairs:
        groups[kind].add(person)
    return sorted(((kind, sorted(people)) for kind, people in groups.items()), key=lambda g: -len(g[1]))


def refuse_mixed_denoising(series: list[StoredSeries], records: list[StoredRun]) -> None:
    """Raise DataError, naming who has which settings, unless all have the same."""
    made: list[StoredSeries | StoredRun] = [*series, *records]
    groups = _by_size((json.dumps(one.denoising, sort_keys=True), one.files.participant_id) for one in made)
    if len(groups) < 2:
        return
    settings = [json.loads(kind) for kind, _ in groups]
    keys = [key for key in settings[0] if any(other.get(key) != settings[0][key] for other in settings)]
    keys = ["strategy"] if "strategy" in keys else keys
    lines = "".join(
        f"\n  {', '.join(f'{key} = {own.get(key)}' for key in keys)}: {shortlist(people)}"
        for own, (_, people) in zip(settings, groups, strict=True)
    )
    regions = {one.region for one in series} or {name for one in records for name in one.regions()}
    raise DataError(
        f"The stored series were denoised in different ways:{lines}\n{_WAY_OUT} Name all regions "
        f"({shortlist(sorted(regions))}). --denoise-label keeps variants side by side."
    )


def _same_extraction(series: list[StoredSeries]) -> None:
    if len({one.extraction_version for one in series}) > 1:
        groups = _by_size((one.software_version, one.participant_id) for one in series)
        lines = "".join(f"\n  {version}: {shortlist(people)}" for version, people in groups)
        raise DataError(
            f"The series come from versions of sccn-bids that extract them differently:{lines}\n{_WAY_OUT}"
        )


def _same_input(series: list[StoredSeries]) -> None:
    if len(groups := _by_size((one.input_kind, one.participant_id) for one in series)) > 1:
        lines = "".join(f"\n  {kind}: {shortlist(people)}" for kind, people in groups)
        raise DataError(
            f"The series come from different kinds of input:{lines}\n"
            "Extract everyone from one of them, into a new output folder or under another --denoise-label."
        )


def _same_region(series: list[StoredSeries]) -> None:
    groups = _by_size((one.region_fingerprint, one.participant_id) for one in series)
    if len(groups) > 1:
        definitions = {
            one.region_fingerprint: f"{one.definition}, {one.n_region_voxels} voxels" for one in series
        }
        lines = "".join(f"\n  {definitions[kind]}: {shortlist(people)}" for kind, people in groups)
        raise DataError(
            f"The region {series[0].region} differs in its voxels, grid or meshes:{lines}\n{_WAY_OUT}"
        )


def refuse_mixed_grids(grids: dict[str, object]) -> None:
    """Regions that were extracted at different times may lie on different grids."""
    if len(set(grids.values())) > 1:
        lines = "".join(f"\n  {name}: {grid}" for name, grid in grids.items())
        raise DataError(f"The regions were extracted on different grids or meshes:{lines}\n{_WAY_OUT}")
