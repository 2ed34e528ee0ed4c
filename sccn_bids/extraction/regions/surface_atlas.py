"""Atlases on surfaces: a dlabel file, or a label.gii or annot file for each hemisphere."""

import logging
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.extraction.regions.atlas_labels import NO_AREA, read_label_names, without_background
from sccn_bids.files.images.axis import HEMISPHERES, SIDE_MARK, Axis, side_in_name
from sccn_bids.files.images.gifti import other_hemisphere
from sccn_bids.files.images.surface_maps import CIFTI, SURFACE_FILE, SurfaceMap, read_surface_map

log = logging.getLogger(__name__)
MEDIAL_WALL = re.compile(r"medial.?wall|corpus.?callosum|unknown", re.IGNORECASE)


def atlas_files(path: Path) -> list[Path]:
    """The file, and the other hemisphere's if it has one beside it."""
    paired = SURFACE_FILE.search(path.name) and not CIFTI.search(path.name)
    other = other_hemisphere(path) if paired else None
    return [path, other] if other and os.path.lexists(other) else [path]


def read_surface_atlas(path: Path, table: Path | None) -> SurfaceMap:
    """All its labels, with 0 for none. Two hemispheres never share a number or a name.

    A `table` of names takes the place of those in the files.
    """
    halves = [_zero_for_none(read_surface_map(file)) for file in atlas_files(path)]
    if len(halves) == 2:
        left, right = sorted(halves, key=lambda half: half.axis.sides[0])
        return _without_wall(_joined(left, right, table))
    (atlas,) = halves
    if atlas.axis.format == "GIFTI":
        log.warning("%s is one hemisphere, and the other's file is not beside it.", path.name)
        atlas = replace(atlas, title=f"{atlas.title} ({HEMISPHERES[atlas.axis.sides[0]]} hemisphere only)")
    if table:
        names = without_background(read_label_names(table), [atlas.values.max()], path.name)
        atlas = replace(atlas, names=names)
    return _without_wall(atlas)


def _zero_for_none(half: SurfaceMap) -> SurfaceMap:
    """An annot file marks no label by -1, and its label 0 may be an area. Then all count from 1."""
    shift = 0
    if half.title.lower().endswith(".annot") and not NO_AREA.search(half.names.get(0, "")):
        shift = 1
        log.info("Entry 0 of %s is the area %r, so its labels count from 1.", half.title, half.names[0])
    names = {label + shift: name for label, name in half.names.items() if label + shift > 0}
    return replace(half, values=np.maximum(half.values + shift, 0), names=names)


def _without_wall(atlas: SurfaceMap) -> SurfaceMap:
    """A label for the medial wall keeps its number but no vertex, so that no range or glob takes it in."""
    walls = [label for label, name in atlas.names.items() if MEDIAL_WALL.search(name)]
    on_wall = np.isin(atlas.values, walls) & (atlas.axis.sides >= 0)
    return replace(atlas, values=np.where(on_wall, 0, atlas.values))


def _joined(left: SurfaceMap, right: SurfaceMap, table: Path | None) -> SurfaceMap:
    """If the hemispheres use the same numbers, the right's count on from the left's last."""
    title = f"{left.title} and {right.title}"
    sizes = (left.axis.n_vertices[0], right.axis.n_vertices[1])
    if all(sizes) and sizes[0] != sizes[1]:
        raise DataError(
            f"{left.title} has {sizes[0]:,} vertices and {right.title} has {sizes[1]:,}. "
            "Give both hemispheres at the data's density."
        )
    names = [_used_names(left), _used_names(right)]
    shift = max([*left.names, *names[0]]) if names[0].keys() & names[1].keys() else 0
    if table:
        names = _names_from(table, names[0], names[1], shift, title)
    left_names, right_names = _with_sides(names)
    right_names = {label + shift: name for label, name in right_names.items()}
    right_values = right.values + np.where(right.values != 0, shift, 0)
    axis = Axis.of_vertices(left.axis.vertices, right.axis.vertices, sizes)
    return SurfaceMap(title, axis, np.concatenate([left.values, right_values]), left_names | right_names)


def _used_names(half: SurfaceMap) -> dict[int, str]:
    labels = np.unique(np.rint(half.values).astype(int)).tolist()
    return {label: half.names.get(label, "") for label in labels if label}


def _with_sides(names: list[dict[int, str]]) -> list[dict[int, str]]:
    """`L_` or `R_` before the names that both hemispheres use; if most are such, before all without one."""
    left, right = (set(half.values()) - {""} for half in names)
    marked = left & right
    if 2 * len(marked) > min(len(left), len(right)):
        marked |= {name for name in left | right if side_in_name(name) is None}
    return [
        {label: f"{side}_{name}" if name in marked else name for label, name in half.items()}
        for side, half in zip("LR", names, strict=True)
    ]


def _names_from(
    table: Path, left: dict[int, str], right: dict[int, str], shift: int, title: str
) -> list[dict[int, str]]:
    """Each hemisphere's names, from a table that has the numbers of either the joined atlas or the files."""
    highest = [max(left, default=0), max(right, default=0) + shift]
    given = without_background(read_label_names(table), highest, title)
    n_named_right = sum(label + shift in given for label in right)
    if not shift:
        fits = True
    elif not n_named_right:  # the table has the numbers that both files share
        shift = 0
        fits = _mean_the_same(left, right)
    else:
        # With a name for all on the left but only some on the right, it could have either kind of numbers.
        n_areas = sum(not MEDIAL_WALL.search(name) for name in right.values())
        fits = n_named_right >= n_areas or not left.keys() <= given.keys()
    names = [
        {label: given.get(label, "") for label in left},
        {label: given.get(label + shift, "") for label in right},
    ]
    names_any = any(names[0].values()) or any(names[1].values())
    if not (fits and names_any and _fit_side(names[0], 0) and _fit_side(names[1], 1)):
        raise DataError(
            f"{table} does not name the labels of both hemispheres of {title}. Number its rows as "
            "`sccn regions` lists that atlas, with the right's after the left's, or leave out --atlas-labels."
        )
    return names


def _mean_the_same(left: dict[int, str], right: dict[int, str]) -> bool:
    """Whether the names in the files, if they have any, make most numbers the same area on both sides."""
    same = [
        SIDE_MARK.sub("", left[label]) == SIDE_MARK.sub("", right[label])
        for label in left.keys() & right.keys()
    ]
    return sum(same) >= 0.9 * len(same)


def _fit_side(names: dict[int, str], side: int) -> bool:
    """Whether they are not mostly the other hemisphere's names."""
    named = list(filter(None, names.values()))
    return 2 * sum(side_in_name(name) == 1 - side for name in named) <= len(named)
