"""What stands around the nodes in a figure: the units of their positions, and the template behind them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache

import nibabel as nib
import numpy as np

from sccn_bids.files.images.templates import nilearn_file
from sccn_bids.report.shapes.voxels import VoxelImage
from sccn_bids.report.words import point

TEMPLATE_FILE = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
BRAIN_BOX = np.array([[-76.0, -110.0, -72.0], [76.0, 78.0, 86.0]])  # mm; it holds the template's brain


@dataclass(frozen=True, eq=False)
class Scene:
    """`affine` gives the voxels' positions, in mm or else on a grid. `anatomy` is drawn behind them."""

    affine: np.ndarray = field(default_factory=lambda: np.eye(4))
    in_mm: bool = False
    anatomy: VoxelImage | None = None

    @property
    def unit(self) -> str:
        return "mm" if self.in_mm else "grid steps"

    def position(self, centre: Iterable[float]) -> str:
        """Such as "(−38, 4, 2) mm"."""
        return f"({point(centre)}) {'mm' if self.in_mm else 'on the grid'}"


def background(space: str | None) -> VoxelImage | None:
    """nilearn's template for an adult MNI space. Other spaces get none, as a wrong brain would mislead."""
    adult_mni = space is not None and space.startswith(("MNI152", "MNIColin27"))
    return _template() if adult_mni else None


@cache
def _template() -> VoxelImage:
    image = nib.Nifti1Image.from_filename(nilearn_file(TEMPLATE_FILE))
    values = np.asarray(image.dataobj, np.float32)
    values *= 255 / values.max()
    return VoxelImage(values.astype(np.uint8), image.affine)
