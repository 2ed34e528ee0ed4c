"""Which template an atlas, a mask or a mesh is in, and whether it fits the data's."""

import logging
import re
from pathlib import Path

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.files.bids.names import NATIVE_SPACES, SURFACE_TEMPLATES, parse_entities, template_of
from sccn_bids.files.images.mesh import Mesh
from sccn_bids.files.images.surface import Surface

log = logging.getLogger(__name__)
ADULT_MNI = re.compile(r"(MNI|ICBM)(152.*|305|Colin27|\d.*)?|IXI549.*|Colin27", re.IGNORECASE)
SHARED_DENSITY = 163_842  # vertices of both fsaverage and fsLR 164k
BASE_TEMPLATE = re.compile(
    r"(?P<fsLR>fs[_-]?LR|conte69)|(?P<fsaverage>fsav(?:erage|g)|fs_[LR]\b)", re.IGNORECASE
)
MANY_VERTICES = 1000  # fewer say too little about the mesh that they were drawn on
# Of the neighbours that would differ by chance. Published atlases have under 0.1 on their own mesh, and over
# 0.5 on the other.
SCATTERED = 0.3


def space_in_name(path: Path) -> str | None:
    """The space that an image's name states. A person's image that states none is in their T1w's."""
    entities = parse_entities(path.name)
    personal = "sub" in entities or (path.parent.name == "mri" and path.parent.parent.name.startswith("sub-"))
    return template_of({"space": entities.get("tpl", "T1w" if personal else "")} | entities)


def surface_in_name(path: Path, n_vertices: int) -> str | None:
    """The template that a surface file's name states, as BIDS does or, where size cannot tell, in words."""
    space = space_in_name(path)
    if space in SURFACE_TEMPLATES:
        return space
    if n_vertices != SHARED_DENSITY:
        return None
    return _base_template_in(path.name) or ("fsaverage" if path.suffix.lower() == ".annot" else None)


def _base_template_in(text: str) -> str | None:
    """Of fsLR and fsaverage, the one that the text names last. A resampled file names its source first."""
    templates = [match.lastgroup for match in BASE_TEMPLATE.finditer(text)]
    return templates[-1] if templates else None


def same_base_template(template: str, other: str) -> bool:
    """Whether two surface templates differ at most in their density, as fsaverage5 and fsaverage do."""
    return (_base_template_in(template) or template) == (_base_template_in(other) or other)


def check_volume_space(title: str, image_space: str | None, space: str, declare: str) -> None:
    """Refuse an image that is not in the data's `space`, or in one as near as the MNI templates are.

    `declare` says how to state an image's template.
    """
    if image_space is None or image_space.casefold() == space.casefold():
        return
    if ADULT_MNI.fullmatch(image_space) and ADULT_MNI.fullmatch(space):
        message = "%s is in %s and the data in %s, which agree to a few mm: not warped."
        log.info(message, title, image_space, space)
        return
    where = f"one person's own space ({image_space})" if image_space in NATIVE_SPACES else image_space
    raise DataError(
        f"{title} is in {where}, so it does not fit data in {space}. Give an image in that template or, if "
        f"this one has been warped to it, {declare}."
    )


def check_surface_space(title: str, image_space: str | None, space: str) -> None:
    """Some templates have equally many vertices, but number them otherwise."""
    if image_space in SURFACE_TEMPLATES and not same_base_template(str(image_space), space):
        raise DataError(
            f"{title} is on {image_space}, but the data are on {space}, whose vertices lie elsewhere. "
            f"Give its version for {space}."
        )


def check_patches(title: str, labels: np.ndarray, surface: Surface, space: str) -> None:
    """Refuse (nodes,) labels that fall apart on the mesh, as those of the other template of its size do."""
    for side, mesh in enumerate(surface.meshes):
        confusable = len(mesh) == SHARED_DENSITY and mesh.base_template
        if confusable and _are_scattered(surface.on_mesh(labels, side), mesh):
            raise DataError(
                f"{title} falls into scattered vertices on the mesh of {space}, so it was made for another "
                f"template: fsaverage and fsLR 164k have equally many vertices. Give its version for {space}."
            )


def _are_scattered(labels: np.ndarray, mesh: Mesh) -> bool:
    if np.count_nonzero(labels) < MANY_VERTICES:
        return False
    starts, ends = (labels[vertices] for vertices in mesh.adjacency.nonzero())
    shares = np.unique(labels, return_counts=True)[1] / len(labels)
    by_chance = 1 - (shares**2).sum()
    return bool((starts != ends).mean() > SCATTERED * by_chance)
