"""Atlases on surfaces: a dlabel file, or a label.gii or annot file for each hemisphere."""

import logging
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.images.axis import Axis
from sccn_bids.images.gifti import other_hemisphere
from sccn_bids.images.surface_maps import CIFTI, SURFACE_FILE, SurfaceMap, read_surface_map

log = logging.getLogger(__name__)
NO_AREA = re.compile(r"([LR]_)?(\?*|unknown|none|.*medial.?wall)|back.?ground", re.IGNORECASE)


def atlas_files(path: Path) -> list[Path]:
    """The file, and the other hemisphere's if it has one beside it."""
    paired = SURFACE_FILE.search(path.name) and not CIFTI.search(path.name)
    other = other_hemisphere(path) if paired else None
    return [path, other] if other and os.path.lexists(other) else [path]


def read_surface_atlas(path: Path) -> SurfaceMap:
    """All its labels, with 0 for none. Two hemispheres never share a number or a name."""
    halves = [_zero_for_none(read_surface_map(file)) for file in atlas_files(path)]
    if len(halves) == 1:
        if halves[0].axis.format == "GIFTI":
            log.warning("%s is one hemisphere, and the other's file is not beside it.", path.name)
        return halves[0]
    left, right = sorted(halves, key=lambda half: half.axis.n_vertices[1])
    if len(left.axis) != len(right.axis):
        raise DataError(
            f"{left.title} has {len(left.axis):,} vertices and {right.title} has {len(right.axis):,}. "
            "Give both hemispheres at the data's density."
        )
    names = [_used_names(half) for half in (left, right)]
    shift = max([*left.names, *names[0]]) if names[0].keys() & names[1].keys() else 0
    shared = set(names[0].values()) & set(names[1].values()) - {""}
    joined = {
        label + side * shift: f"{'LR'[side]}_{name}" if name in shared else name
        for side in (0, 1)
        for label, name in names[side].items()
    }
    values = np.concatenate([left.values, right.values + shift * (right.values != 0)])
    axis = Axis.of_hemispheres(len(left.axis), len(right.axis))
    return SurfaceMap(f"{left.title} and {right.title}", axis, values, joined)


def _used_names(half: SurfaceMap) -> dict[int, str]:
    return {
        label: half.names.get(label, "") for label in np.unique(half.values.astype(int)).tolist() if label
    }


def _zero_for_none(half: SurfaceMap) -> SurfaceMap:
    """An annot file marks no label by -1, and its label 0 may be an area. Then all count from 1."""
    shift = int(not NO_AREA.fullmatch(half.names.get(0, "")) and half.title.lower().endswith(".annot"))
    names = {label + shift: name for label, name in half.names.items() if label + shift > 0}
    return replace(half, values=np.maximum(half.values + shift, 0), names=names)
