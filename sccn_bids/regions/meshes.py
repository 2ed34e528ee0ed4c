"""The meshes that place surface data: the user's own, nilearn's for fsaverage5, or TemplateFlow's."""

from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.images.axis import HEMISPHERES, Axis
from sccn_bids.images.geometry import Geometry
from sccn_bids.images.gifti import read_mesh
from sccn_bids.images.grid import Grid
from sccn_bids.images.mesh import Mesh
from sccn_bids.images.surface import Surface
from sccn_bids.images.templates import nilearn_file
from sccn_bids.regions import atlas_archive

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


def same_family(template: str, other: str) -> bool:
    """Whether two templates differ at most in their density, as fsaverage5 and fsaverage do."""
    return template.rstrip("3456") == other.rstrip("3456")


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
        files, source = _default_files(layout, template)
    left, right = (_mesh(own, side, layout.n_vertices[side]) for side, own in enumerate(files))
    return Surface(layout, (left, right), source)


def _mesh(files: list[Path], side: int, n_vertices: int) -> Mesh:
    """One file's mesh, or the one halfway between the white and the pial."""
    meshes = [read_mesh(path, side) for path in files]
    if n_vertices and len(meshes[0]) != n_vertices:
        raise DataError(
            f"{files[0]} has {len(meshes[0]):,} vertices, but the data's {HEMISPHERES[side]} hemisphere has "
            f"{n_vertices:,}. Give --surface the meshes of that density."
        )
    return Mesh(np.mean([mesh.coords for mesh in meshes], axis=0), meshes[0].faces)


def _default_files(axis: Axis, template: str) -> tuple[list[list[Path]], str]:
    name, density = TEMPLATES.get(max(axis.n_vertices), ("", ""))
    if not name or not same_family(name, template):
        raise UsageError(
            f"No meshes are known for {template} with {max(axis.n_vertices):,} vertices. {_WAY_OUT}."
        )
    if name == "fsaverage5":
        folder = nilearn_file("datasets/data/fsaverage5")
        files = [[folder / f"{kind}_{side}.gii.gz" for kind in ("white", "pial")] for side in HEMISPHERES]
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
