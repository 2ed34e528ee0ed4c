"""The meshes that place surface data: the user's, nilearn's for fsaverage5, or TemplateFlow's."""

from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.regions import atlas_archive
from sccn_bids.extraction.regions.spaces import (
    SHARED_DENSITY,
    check_surface_space,
    same_base_template,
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
    """The geometry of data in this template. A grid is one already, and an axis needs meshes."""
    if isinstance(layout, Grid):
        if meshes:
            raise UsageError(
                f"--surface gives meshes, but the data in {template} are volumes. Leave it out, or choose "
                "surface data with --space."
            )
        return layout
    if meshes:
        files = [[path] for path in meshes]
        source = " and ".join(path.name for path in meshes)
    else:
        files, source = _default_files(max(layout.n_vertices), template)
    left, right = (_mesh(paths, side, layout.n_vertices[side], template) for side, paths in enumerate(files))
    if not len(layout):  # files with a node index leave the number of vertices to the meshes
        layout = Axis.of_hemispheres(len(left), len(right))
    return Surface(layout, (left, right), source)


def _mesh(files: list[Path], side: int, n_vertices: int, template: str) -> Mesh:
    mesh = read_midthickness(files, side)
    path = files[0]
    if n_vertices and len(mesh) != n_vertices:
        raise DataError(
            f"{path} has {len(mesh):,} vertices, but the data's {HEMISPHERES[side]} hemisphere has "
            f"{n_vertices:,}. Give --surface the meshes of that density."
        )
    mesh_space = surface_in_name(path, len(mesh))
    if len(mesh) == SHARED_DENSITY and template.startswith(("fsLR", "fsaverage")):
        mesh_space = mesh.base_template or mesh_space
    check_surface_space(f"The mesh {path.name}", mesh_space, template)
    return mesh


def _default_files(n_vertices: int, template: str) -> tuple[list[list[Path]], str]:
    """Each hemisphere's files, and whose they are. With `n_vertices` 0, they have the template's size."""
    usual_sizes = {name: size for size, (name, _) in TEMPLATES.items()}
    n_vertices = n_vertices or usual_sizes.get(template, 0)
    name, density = TEMPLATES.get(n_vertices, ("", ""))
    if not name or not same_base_template(name, template):
        size = f" with {n_vertices:,} vertices" if n_vertices else ""
        raise UsageError(f"No meshes are known for {template}{size}. {_WAY_OUT}.")
    if name == "fsaverage5":
        files = [[fsaverage5_file(kind, side) for kind in ("white", "pial")] for side in (0, 1)]
        return files, "nilearn’s fsaverage5 midthickness"
    files = [list(map(_fetch, _entries(name, density, side))) for side in "LR"]
    return files, f"TemplateFlow’s {name} {density} midthickness"


def _entries(template: str, density: str, side: str) -> list[atlas_archive.ArchiveFile]:
    """The files in TemplateFlow that give one hemisphere's midthickness."""
    if template == "fsLR":
        stems = [f"tpl-fsLR/tpl-fsLR_den-{density}_hemi-{side}_midthickness"]
    else:
        start = f"tpl-fsaverage/tpl-fsaverage_hemi-{side}_den-{density}"
        stems = [f"{start}_white", f"{start}_pial"]
    return [atlas_archive.ArchiveFile(PurePosixPath(f"{stem}.surf.gii")) for stem in stems]


def _fetch(file: atlas_archive.ArchiveFile) -> Path:
    way_out = (
        f"{_WAY_OUT}. Or run `sccn regions` with a surface atlas on a machine with a network, "
        "and set TEMPLATEFLOW_HOME to the same folder there and here."
    )
    return atlas_archive.fetch(file, f"The mesh {file.path.name}", way_out)


def any_is_fetched() -> bool:
    """Whether TemplateFlow's folder on this machine holds a mesh that a run may ask for."""
    return any(file.is_fetched for template in TEMPLATES.values() for file in _entries(*template, "L"))
