"""Label images and the names of their labels."""

import re
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.regions import atlas_archive, schaefer
from sccn_bids.extraction.regions.atlas_labels import read_label_names, without_background
from sccn_bids.extraction.regions.meshes import template_for
from sccn_bids.extraction.regions.spaces import space_in_name, surface_in_name
from sccn_bids.extraction.regions.surface_atlas import read_surface_atlas
from sccn_bids.extraction.regions.syntax import parse_rois
from sccn_bids.files.bids.entities import parse_entities
from sccn_bids.files.bids.selection import PREFERRED_TEMPLATES, SURFACE_TEMPLATES, as_template
from sccn_bids.files.images.axis import Axis
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.nifti import read_volume
from sccn_bids.files.images.surface_maps import SURFACE_FILE, read_surface_map
from sccn_bids.settings import Regions

IMAGE = re.compile(r"\.(nii|nii\.gz|mgz|hdr|img|gii|annot)$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Atlas:
    """A label image. `names` has every label that is in the image or its table; a name may be empty."""

    title: str
    labels: np.ndarray
    layout: Grid | Axis
    names: dict[int, str]
    space: str | None
    doubtful: frozenset[int] = frozenset()  # the labels whose name may state the wrong area


def _is_file(atlas: str) -> bool:
    return bool(IMAGE.search(atlas)) or "/" in atlas or Path(atlas).is_file()


def surface_spaces(regions: Regions) -> list[str]:
    """The surface templates, the likeliest first, if the atlas, a mask or --surface asks for one."""
    named = [regions.atlas or "", *parse_rois(regions.roi).values()]
    files = [Path(name).expanduser() for name in named if SURFACE_FILE.search(name)]
    if not (files or regions.surface):
        return []
    fitting = [_likely_surface(path) for path in files[:1] if path.is_file()]
    return list(dict.fromkeys([*filter(None, fitting), *SURFACE_TEMPLATES]))


def _likely_surface(path: Path) -> str | None:
    axis = read_surface_map(path).axis
    return surface_in_name(path, max(axis.n_vertices)) or template_for(axis)


def atlas_spaces(regions: Regions) -> list[str]:
    """The templates that the atlas is known to exist in, the usual ones first."""
    if regions.atlas_space:
        return [str(as_template(regions.atlas_space.removeprefix("tpl-")))]
    if regions.atlas is None:
        return []
    if _is_file(regions.atlas):
        return [space] if (space := space_in_name(Path(regions.atlas))) else []
    templates = {entry.template for entry in atlas_archive.find_images(regions.atlas)}
    return [name for name in PREFERRED_TEMPLATES if name in templates] + sorted(
        templates - {*PREFERRED_TEMPLATES}
    )


def load_atlas(regions: Regions, data_space: str | None = None) -> Atlas:
    """Read `regions.atlas`. A TemplateFlow atlas comes in the data's template, if it exists there."""
    assert regions.atlas is not None
    spaces = atlas_spaces(regions)
    if SURFACE_FILE.search(regions.atlas):
        path = Path(regions.atlas).expanduser()
        read = read_surface_atlas(path, regions.atlas_labels)
        space = spaces[0] if regions.atlas_space else surface_in_name(path, max(read.axis.n_vertices))
        return _atlas(path, read.title, read.values, read.axis, read.names, space)
    space = data_space if data_space in spaces else next(iter(spaces), None)
    if _is_file(regions.atlas):
        path = Path(regions.atlas).expanduser()
        title, table = path.name, regions.atlas_labels or _table_beside(path)
        entry = atlas_archive.image_called(path.name) if table else None
        if entry and table and not regions.atlas_labels and atlas_archive.is_listed(table.name):
            table = None  # TemplateFlow's, of which this copy may be an old one
    else:
        images = atlas_archive.find_images(regions.atlas)
        if not (own := [entry for entry in images if entry.template == space]):
            choices = shortlist(sorted({entry.template for entry in images}))
            raise UsageError(
                f"TemplateFlow has no {regions.atlas} in --atlas-space {space}, only in {choices}."
            )
        entry, path = atlas_archive.fetch_image(own)
        title, table = entry.name, regions.atlas_labels
    names = _archive_names(entry, table) if entry else _names(table)
    atlas = _atlas(path, title, *read_volume(path), names, space)
    if entry and entry.entities.get("atlas") == "Schaefer2018":
        version = entry.entities.get("desc", "")
        schaefer.check_table(version, atlas.names)
        if not table:
            return replace(atlas, doubtful=schaefer.doubtful_labels(version, atlas.names))
    return atlas


def _atlas(
    path: Path, title: str, values: np.ndarray, layout: Grid | Axis, names: dict[int, str], space: str | None
) -> Atlas:
    labels = _whole_numbers(path, values)
    present = np.unique(labels[labels != 0]).tolist()
    if not present:
        raise DataError(f"{path} has no labels: every voxel is zero. Give another --atlas.")
    names = without_background(names, [max(present)], title)
    return Atlas(title, labels, layout, dict(sorted((dict.fromkeys(present, "") | names).items())), space)


def _whole_numbers(path: Path, values: np.ndarray) -> np.ndarray:
    """Floats, and integers with a scale factor, hold labels that are off by a rounding error."""
    if values.dtype.kind == "f":
        rounded = np.rint(values)
        if (error := np.abs(values - rounded)).max() > 0.05:
            raise DataError(
                f"{path} has values such as {values.flat[error.argmax()]:.3g}, but labels are whole numbers. "
                "Give the original label image: it is put on the data's grid here, without interpolation."
            )
        values = rounded
    return values.astype(np.int64)


def _table_beside(path: Path) -> Path | None:
    """The table of the same name, or the one that the image inherits under BIDS's rules."""
    stem = IMAGE.sub("", path.name)
    same = path.with_name(f"{stem}.tsv")
    if same.exists() or same.is_symlink():
        return same
    own = parse_entities(path.name).items()
    tables = path.parent.glob("*dseg.tsv") if stem.endswith("dseg") else ()
    fitting = [table for table in tables if (theirs := parse_entities(table.name)) and theirs.items() <= own]
    return max(sorted(fitting), key=lambda table: len(parse_entities(table.name)), default=None)


def _names(table: Path | bytes | None) -> dict[int, str]:
    if not isinstance(table, bytes):
        return read_label_names(table) if table else {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "dseg.tsv"
        path.write_bytes(table)
        return read_label_names(path)


def _archive_names(entry: atlas_archive.Entry, own_table: Path | None) -> dict[int, str]:
    """The names of a TemplateFlow atlas, with the known faults of its tables mended."""
    names = _names(own_table or atlas_archive.label_table(entry))
    return _harvard_oxford_sides(names) if entry.entities.get("atlas") == "HOCPAL" else names


def _harvard_oxford_sides(names: dict[int, str]) -> dict[int, str]:
    """Mend TemplateFlow's HOCPAL table, which counts from 0 and lacks every name with a comma.

    The image has the left and then the right half of each HOCPA area, whose table is whole.
    """
    areas = _names(atlas_archive.label_table(atlas_archive.find_images("HOCPA:th25")[0]))
    sides = {2 * index - 1: f"Left {name}" for index, name in areas.items()}
    sides |= {2 * index: f"Right {name}" for index, name in areas.items()}
    return sides if all(sides.get(index + 1) == name for index, name in names.items()) else names
