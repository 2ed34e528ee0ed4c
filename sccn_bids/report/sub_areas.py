"""The geometry of findings: which sub-areas are the same place, their order in W, and their surfaces."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sccn_bids.errors import UsageError
from sccn_bids.report.palette import SUB_AREAS
from sccn_bids.results.result import Result
from sccn_bids.stats.result import Finding

SAME_PLACE_DICE = 0.5

Shown = Sequence[tuple[str, Finding]]


@dataclass(eq=False)
class Node:
    """A sub-area, or the union of several that are nearly the same. `side` is 0 for region A, 1 for B."""

    name: str
    side: int
    voxels: np.ndarray
    colour: str


@dataclass(frozen=True)
class Link:
    """A finding, as the indices of the two nodes that it joins."""

    name: str
    finding: Finding
    ends: tuple[int, int]


class Focus(NamedTuple):
    """One contrast's part of a result, its findings' names, and a figure's heading if there are others."""

    result: Result
    names: list[str]
    heading: str


def focus(result: Result, names: Sequence[str] | None = None, contrast: str | None = None) -> Focus:
    """On `contrast`, or else on that of the best finding. `names` are as for `significant`."""
    if contrast is None:
        contrast = result.findings[0].contrast if result.findings else result.contrasts[0]
    own = [name for name, found in _named(result, names) if found.contrast == contrast]
    return Focus(result.for_contrast(contrast), own, contrast if len(result.contrasts) > 1 else "")


def significant(result: Result, names: Sequence[str] | None = None) -> list[tuple[str, Finding]]:
    """The significant findings, each with its name: its rank from 1, unless `names` gives one per finding."""
    return [(name, found) for name, found in _named(result, names) if found.significant]


def _named(result: Result, names: Sequence[str] | None) -> Shown:
    if names is None:
        names = [str(rank) for rank in range(1, len(result.findings) + 1)]
    if len(names) != len(result.findings):
        raise UsageError(f"There are {len(names)} names for {len(result.findings)} findings; give one each.")
    return list(zip(names, result.findings, strict=True))


def link_graph(shown: Shown, within: bool) -> tuple[list[Node], list[Link]]:
    """Join findings into a graph. Sub-areas that overlap by a Dice of 0.5 or more become one node."""
    nodes: list[Node] = []

    def node_for(voxels: np.ndarray, side: int) -> int:
        peers = [index for index, node in enumerate(nodes) if node.side == side]
        for index in peers:
            union = np.union1d(nodes[index].voxels, voxels)
            if 2 - 2 * len(union) / (len(nodes[index].voxels) + len(voxels)) >= SAME_PLACE_DICE:
                nodes[index].voxels = union
                return index
        colour = SUB_AREAS[len(nodes) % len(SUB_AREAS)]
        nodes.append(Node(f"{'AB'[side]}{len(peers) + 1}", side, voxels, colour))
        return len(nodes) - 1

    links = [
        Link(name, found, (node_for(found.voxels_a, 0), node_for(found.voxels_b, 0 if within else 1)))
        for name, found in shown
    ]
    return nodes, links


def reorder(n_voxels: int, sub_areas: Sequence[np.ndarray], clusters: np.ndarray | None) -> np.ndarray:
    """An order of the voxels with the sub-areas first, each in as few pieces as its overlaps allow.

    Sub-areas that overlap stay side by side, and their voxels follow a Gray code of membership, which keeps
    two overlapping sub-areas whole. The other voxels come last, cluster by cluster.
    """
    member = np.zeros((len(sub_areas), n_voxels), bool)
    family = np.full(n_voxels, len(sub_areas))
    for index, voxels in enumerate(sub_areas):
        member[index, voxels] = True
        touched = np.unique(np.append(family[voxels], index))
        touched = touched[touched < len(sub_areas)]
        family[member[index] | np.isin(family, touched)] = touched[0]
    gray = ~np.logical_xor.accumulate(member, axis=0)
    inner = np.zeros(n_voxels, int) if clusters is None else clusters
    return np.lexsort((inner, *gray[::-1], family))


def runs(flags: np.ndarray) -> np.ndarray:
    """(k, 2) the start and the end (exclusive) of each run of true values."""
    return np.flatnonzero(np.diff(flags.astype(np.int8), prepend=0, append=0)).reshape(-1, 2)


def in_3d(coords: np.ndarray) -> np.ndarray:
    """Grid coordinates with three columns; a plane lies at height 0."""
    return np.pad(np.asarray(coords, int), ((0, 0), (0, 3 - coords.shape[1])))


def to_world(coords: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """The positions of grid coordinates (..., 3)."""
    return coords @ affine[:3, :3].T + affine[:3, 3]


def contains(coords: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each of the integer points (..., 3) is among `coords` (n, 3)."""
    if not len(coords):
        return np.zeros(points.shape[:-1], bool)
    low, high = coords.min(axis=0), coords.max(axis=0)
    inside = ((points >= low) & (points <= high)).all(axis=-1)
    wanted = np.ravel_multi_index((points[inside] - low).T, high - low + 1)
    inside[inside] = np.isin(wanted, np.ravel_multi_index((coords - low).T, high - low + 1))
    return inside


STEPS = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])


def open_faces(coords: np.ndarray) -> np.ndarray:
    """(n, 6) which faces of each voxel, in the order of STEPS, have no neighbour behind them."""
    return ~contains(coords, coords[:, None] + STEPS)


def face_corners() -> np.ndarray:
    """(6, 4, 3) the corners of a voxel's faces, from its centre, in the order of STEPS."""
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    return np.array([np.insert(square, face // 2, STEPS[face].sum(), axis=1) for face in range(6)]) / 2


def surface_sample(coords: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` of the voxels on a region's surface."""
    surface = coords[open_faces(coords).any(axis=1)]
    return surface[np.sort(np.random.default_rng(0).permutation(len(surface))[:most])]
