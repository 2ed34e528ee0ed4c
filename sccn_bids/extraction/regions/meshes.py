"""The meshes that place surface data: the user's own, nilearn's for fsaverage5, or TemplateFlow's."""

from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.extraction.regions import atlas_archive
from sccn_bids.extraction.regions.spaces import (
    SHARED_DENSITY,
    check_surface_space,
    same_family,
    surface_in_name,
)
from sccn_bids.files.images.axis import HEMISPHERES, Axis
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.gifti import read_midthickness
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.mesh import Mesh
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.images.templates import fsaverage5_file

# By the vertices of a hemisphere: the template as fMRIPrep names it, and TemplateFlow's density.
TEMPLATES = {
    32_492: ("fsLR", "32k"),
    10_242: ("fsaverage5", "10k"),
    40_962: ("fsaverage6", "41k"),
    163_842: ("fsaverage", "164k"),
    2_562: ("fsaverage4", "3k"),
}
_WAY_OUT = "Give both hemispheres' midthickness as --surface LEFT RIGHT"


def template_for(axis: Axis) -> str | None:
    """The usual template with meshes of this size."""
    return TEMPLATES.get(max(axis.n_vertices), (None,))[0]


def make_geometry(layout: Grid | Axis, template: str, meshes: Sequence[Path] | None) -> Geometry:
    """The geometry of data in this template. A grid is its own, and an axis needs meshes."""
    if isinstance(layout, Grid):
        if meshes:
            raise UsageError(
                f"--surface gives meshes, but the data in {template} are volumes. Leave it out, or choose "
                "surface data with --space."
            )
        return layout
    source = " and ".join(path.name for path in meshes or ())
    files = [[path] for path in meshes or ()]
    if not meshes:
        files, source = _default_files(max(layout.n_vertices), template)
    left, right = (_mesh(own, side, layout.n_vertices[side], template) for side, own in enumerate(files))
    if not len(layout):  # files with a node index leave the number of vertices to the meshes
        layout = Axis.of_hemispheres(len(left), len(right))
    return Surface(layout, (left, right), source)


def _mesh(files: list[Path], side: int, n_vertices: int, template: str) -> Mesh:
    mesh, path = read_midthickness(files, side), files[0]
    if n_vertices and len(mesh) != n_vertices:
        raise DataError(
            f"{path} has {len(mesh):,} vertices, but the data's {HEMISPHERES[side]} hemisphere has "
            f"{n_vertices:,}. Give --surface the meshes of that density."
        )
    own = surface_in_name(path, len(mesh))
    if len(mesh) == SHARED_DENSITY and template.startswith(("fsLR", "fsaverage")):
        own = mesh.family or own
    check_surface_space(f"The mesh {path.name}", own, template)
    return mesh


def _default_files(n_vertices: int, template: str) -> tuple[list[list[Path]], str]:
    """The meshes of that size or, if it is not known, of the template's usual one."""
    n_vertices = n_vertices or next((size for size, known in TEMPLATES.items() if known[0] == template), 0)
    name, density = TEMPLATES.get(n_vertices, ("", ""))
    if not name or not same_family(name, template):
        size = f" with {n_vertices:,} vertices" if n_vertices else ""
        raise UsageError(f"No meshes are known for {template}{size}. {_WAY_OUT}.")
    if name == "fsaverage5":
        files = [[fsaverage5_file(kind, side) for kind in ("white", "pial")] for side in (0, 1)]
        return files, "nilearn’s fsaverage5 midthickness"
    fetched = [[_fetch(entry) for entry in _entries(name, density, side)] for side in "LR"]
    return fetched, f"TemplateFlow’s {name} {density} midthickness"


def _entries(template: str, density: str, side: str) -> list[atlas_archive.Entry]:
    if template == "fsLR":
        paths = [f"tpl-fsLR/tpl-fsLR_den-{density}_hemi-{side}_midthickness"]
    else:
        paths = [
            f"tpl-fsaverage/tpl-fsaverage_hemi-{side}_den-{density}_{kind}" for kind in ("white", "pial")
        ]
    return [atlas_archive.Entry(PurePosixPath(f"{path}.surf.gii")) for path in paths]


def _fetch(entry: atlas_archive.Entry) -> Path:
    if cause := atlas_archive.fetch(entry):
        raise MissingInputError(
            f"The mesh {entry.path.name} is not in {atlas_archive.home()}, and could not be downloaded "
            f"({cause}). {_WAY_OUT}. Or run `sccn regions` with a surface atlas on a machine with a network, "
            "and set TEMPLATEFLOW_HOME to the same folder there and here."
        )
    return atlas_archive.home() / entry.path


def any_is_fetched() -> bool:
    """Whether TemplateFlow's folder on this machine holds a mesh that a run may ask for."""
    return any(entry.is_fetched for known in TEMPLATES.values() for entry in _entries(*known, "L"))
