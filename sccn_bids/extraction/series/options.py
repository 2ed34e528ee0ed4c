"""The options that chose a series' run and region, kept so that a later result can state them."""

import filecmp
import os
import re
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from sccn_bids.extraction.regions.atlas import IMAGE
from sccn_bids.extraction.regions.syntax import parse_rois
from sccn_bids.extraction.regions.voxels import BRAIN
from sccn_bids.extraction.series.stored import StoredSeries, find_series
from sccn_bids.settings import Regions, Selection, Settings
from sccn_bids.settings.catalogue import OPTIONS
from sccn_bids.settings.values import path

ATLAS_KEYS = tuple(item.name for item in fields(Regions) if item.name not in ("roi", "whole_brain"))
# Who is extracted, and how the images are indexed, does not decide anyone's series.
RUN_KEYS = tuple(
    item.name for item in fields(Selection) if item.name not in ("participant_label", "bids_database_dir")
)


def options_by_region(settings: Settings) -> dict[str, dict[str, Any]]:
    """What each region's sidecars hold as `Options`. Files have absolute paths."""
    regions = settings.regions
    shared = {key: _plain(getattr(regions, key)) for key in ATLAS_KEYS}
    shared |= {key: _plain(getattr(settings.selection, key)) for key in RUN_KEYS}
    if regions.atlas and os.path.isfile(atlas := Path(regions.atlas).expanduser()):  # noqa: PTH113
        shared["atlas"] = _plain(atlas)
    options = {
        name: shared | {"roi": f"{name}={_plain(Path(spec).expanduser()) if IMAGE.search(spec) else spec}"}
        for name, spec in parse_rois(regions.roi).items()
    }
    return options | ({BRAIN: shared | {"roi": None, "whole_brain": True}} if regions.whole_brain else {})


def _plain(value: Any) -> Any:
    if isinstance(value, Path):
        return str(value.absolute())
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _stored_options(series: StoredSeries) -> dict[str, Any]:
    """An option that is newer than the sidecar had its default."""
    defaults = asdict(Regions()) | asdict(Selection())
    return {key: _plain(value) for key, value in defaults.items()} | (series.options or {})


def common_options(series: list[StoredSeries]) -> dict[str, Any]:
    """The options of one command that extracts all these series.

    Empty if there is no such command: the regions have different atlases, or sidecars of format 1.
    """
    known = [(one.region, _stored_options(one)) for one in series if one.options]
    by_region = dict(reversed(known))
    atlases = {repr([options[key] for key in ATLAS_KEYS]) for options in by_region.values()}
    if len(atlases) != 1 or set(by_region) != {one.region for one in series}:
        return {}
    first = known[0][1]
    agreed = [key for key in RUN_KEYS if all(options[key] == first[key] for _, options in known)]
    rois = [roi for name in sorted(by_region) if (roi := by_region[name]["roi"])]
    whole_brain = any(options["whole_brain"] for options in by_region.values())
    return {key: first[key] for key in (*ATLAS_KEYS, *agreed)} | {"roi": rois, "whole_brain": whole_brain}


def with_options(settings: Settings, options: dict[str, Any]) -> Settings:
    """The settings with the regions of `common_options`, and its choice of runs where they make none."""
    values: dict[str, Any] = {
        key: tuple(value) if isinstance(value, list) else value for key, value in options.items()
    }
    for key, value in values.items():
        if value and OPTIONS[key].convert is path:
            values[key] = tuple(map(Path, value)) if isinstance(value, tuple) else Path(value)
    unsaid = [key for key in RUN_KEYS if key in values and not getattr(settings.selection, key)]
    return replace(
        settings,
        regions=Regions(**{key: values[key] for key in values if key not in RUN_KEYS}),
        selection=replace(settings.selection, **{key: values[key] for key in unsaid}),
    )


def regions_are_stored(settings: Settings) -> bool:
    """Whether the stored regions of these names were extracted with these very options."""
    asked = options_by_region(settings)
    stored = find_series(settings.output_dir, settings.denoising.denoise_label)
    found = {
        one.region for one in stored if one.region in asked and has_region_options(one, asked[one.region])
    }
    return bool(asked) and found == set(asked)


def has_region_options(series: StoredSeries, asked: dict[str, Any]) -> bool:
    """Whether the series' region was defined by these of `options_by_region`."""
    if not (series.options and asked):
        return False
    stored = _stored_options(series)
    return all(_is_same(stored[key], asked[key]) for key in (*ATLAS_KEYS, "roi"))


def _is_same(stored: Any, asked: Any) -> bool:
    """A file stays the same when its study is moved or copied: it keeps its name, and its content."""
    if isinstance(stored, list) and isinstance(asked, list):
        return all(map(_is_same, stored, asked))
    then, now = (re.fullmatch(r"(?s)(\w+=)?(/.*)", str(value)) for value in (stored, asked))
    if stored == asked or not (then and now):
        return bool(stored == asked)
    old, new = Path(then[2]), Path(now[2])
    try:
        return old.name == new.name and filecmp.cmp(old, new, shallow=False)
    except OSError:
        return not os.path.exists(old)  # noqa: PTH110 (never raises)
