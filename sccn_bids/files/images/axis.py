"""What the values of a surface file stand for: vertices of two hemispheres, and perhaps some voxels."""

import hashlib
import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sccn_bids.files.images.grid import Grid

CORTEX = ("CIFTI_STRUCTURE_CORTEX_LEFT", "CIFTI_STRUCTURE_CORTEX_RIGHT")
CIFTI_VOLUME = "MNI152NLin6Asym"  # the template of the subcortical voxels
HEMISPHERES = ("left", "right")
SIDE_MARK = re.compile(r"(?<![^\s_.-])(?:(L|(?i:lh|left))|(R|(?i:rh|right)))(?![^\s_.-])")


def side_in_name(name: str) -> int | None:
    """The hemisphere, 0 or 1, that a label's name states, as `L_V1` and `ctx-rh-insula` do."""
    sides = {1 if right else 0 for _, right in SIDE_MARK.findall(name)}
    return sides.pop() if len(sides) == 1 else None


@dataclass(frozen=True, eq=False)
class Axis:
    """The nodes of a surface file, structure by structure. A pair of GIFTI files is one axis, the left first.

    Unlike nibabel's `BrainModelAxis`, it serves GIFTI too, and is stored under these names in `surface.npz`.

    Attributes
    ----------
    format : "CIFTI" or "GIFTI".
    structures : their names in CIFTI.
    owners : (nodes,) each node's index into `structures`.
    vertices : (nodes,) its number in its hemisphere's mesh; -1 for a voxel.
    voxels : (nodes, 3) its indices on the grid; 0 for a vertex.
    n_vertices : of each hemisphere's whole mesh; 0 if the hemisphere is absent, or its file does not say.
    """

    format: str
    structures: tuple[str, ...]
    owners: np.ndarray
    vertices: np.ndarray
    voxels: np.ndarray
    n_vertices: tuple[int, int]
    grid_shape: tuple[int, ...] = (1, 1, 1)
    affine: np.ndarray = field(default_factory=lambda: np.eye(4))

    @classmethod
    def of_hemispheres(cls, n_left: int, n_right: int) -> "Axis":
        """Every vertex of both meshes, as GIFTI files have them."""
        return cls.of_vertices(np.arange(n_left), np.arange(n_right), (n_left, n_right))

    @classmethod
    def of_vertices(cls, left: np.ndarray, right: np.ndarray, n_vertices: tuple[int, int]) -> "Axis":
        """Some vertices of each mesh, as sparse GIFTI files have them."""
        owners = np.repeat([0, 1], [len(left), len(right)])
        vertices = np.concatenate([left, right])
        return cls("GIFTI", CORTEX, owners, vertices, np.zeros((len(owners), 3), int), n_vertices)

    def __len__(self) -> int:
        return len(self.owners)

    @cached_property
    def grid(self) -> Grid:
        """The voxels' grid."""
        return Grid.of(self.grid_shape, self.affine)

    @cached_property
    def sides(self) -> np.ndarray:
        """(nodes,) 0 in the left cortex, 1 in the right, and -1 for a voxel."""
        sides = np.array([CORTEX.index(name) if name in CORTEX else -1 for name in self.structures])
        return np.where(self.vertices >= 0, sides[self.owners], -1)

    def places_on(self, other: "Axis") -> np.ndarray | None:
        """(nodes,) where each node is on an axis of the same nodes; None if `other` has other nodes.

        The order and the voxels' grid may differ, as between a subcortex stored as RAS and one as LAS.
        """
        if self == other:
            return np.arange(len(self))
        if (self.format, self.n_vertices) != (other.format, other.n_vertices):
            return None
        identities, other_identities = self._identities(), other._identities()
        order, other_order = np.lexsort(identities), np.lexsort(other_identities)
        if not np.array_equal(identities[:, order], other_identities[:, other_order]):
            return None
        return other_order[np.argsort(order)]

    def _identities(self) -> np.ndarray:
        """(5, nodes) each node's hemisphere and vertex or, for a voxel, its position in 0.01 mm."""
        positions = np.where(self.sides < 0, np.rint(100 * self.grid.to_mm(self.voxels)).T, 0)
        return np.vstack([self.sides, self.vertices, positions])

    @cached_property
    def digest(self) -> str:
        """The same for axes of the same nodes in the same order."""
        text = repr([self.format, self.structures, self.n_vertices, self.grid.shape, self.grid.rows])
        arrays = (values.astype("<i4").tobytes() for values in (self.owners, self.vertices, self.voxels))
        return hashlib.sha256(b"".join([text.encode(), *arrays])).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Axis) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __str__(self) -> str:
        meshes = f"meshes of {max(self.n_vertices):,} vertices"
        if self.format == "GIFTI":
            return f"GIFTI on {meshes}"
        return f"CIFTI of {len(self):,} grayordinates, on {meshes}"
