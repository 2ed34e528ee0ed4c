"""Regions that cannot be searched, refused in the terms of the command line."""

import numpy as np

from sccn_bids.errors import DataError, UsageError

FEW_VOXELS = 8  # up to this many may lie on a coarser lattice by chance, and the search takes them


def check_apart(voxels: dict[str, np.ndarray]) -> None:
    """Refuse a pair of regions that share voxels."""
    both = np.concatenate(list(voxels.values()))
    if shared := len(both) - len(np.unique(both, axis=0)):
        nodes = "voxels" if both.shape[1] > 1 else "vertices or voxels"
        raise UsageError(
            f"The regions {' and '.join(voxels)} overlap in {shared} {nodes}, so they cannot be a pair. "
            "Define them apart with --roi, or name other pairs with --pair."
        )


def check_touching(title: str, voxels: np.ndarray) -> None:
    """Refuse a region whose voxels are single points of a coarser lattice."""
    if voxels.shape[1] == 1:  # places on a surface's axis, which say nothing of distance
        return
    step = np.gcd.reduce((voxels - voxels[0]).ravel())
    if step > 1 and len(voxels) > FEW_VOXELS:
        raise DataError(
            f"{title}: no two of its {len(voxels)} voxels touch, as they lie at least {step} apart, but "
            "sub-areas are made of touching voxels. Give a mask that fills the region. If it was moved from "
            "a coarser grid point by point, give the original, which is resampled as needed."
        )


def as_mask(values: np.ndarray, title: object, way_out: str) -> np.ndarray:
    """Where an image of zeros and one other value is set. Any other image is refused."""
    peak = values.flat[np.abs(values).argmax()]
    inside = np.abs(values) > 1e-3 * abs(peak)
    if not np.allclose(values[inside], peak, rtol=1e-3, atol=0):
        raise DataError(
            f"{title} has values from {values[inside].min():.3g} to {values[inside].max():.3g}, so it is "
            f"not a mask. {way_out}"
        )
    return inside
