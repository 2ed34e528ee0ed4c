"""The participant report's pictures of surface data, in plain pixels like those of volumes."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageColor

from sccn_bids.files.images.axis import HEMISPHERES
from sccn_bids.files.images.surface import Surface
from sccn_bids.report.anatomy import Volume
from sccn_bids.report.cortex import inflated, vertex_at_pixels
from sccn_bids.report.palette import REGIONS
from sccn_bids.report.participant.images import Slice, encode, greys, mosaic

WIDTH = 300  # pixels


def surface_mosaic(
    surface: Surface, mean_bold: np.ndarray, labels: np.ndarray, regions: Sequence[np.ndarray]
) -> list[list[Slice]]:
    """Both hemispheres from both sides, then slices if a region is subcortical. See `mosaic`."""
    axis, grey = surface.axis, greys(mean_bold)
    views = [(0, "lateral"), (0, "medial"), (1, "medial"), (1, "lateral")]
    rows = [[_view(surface, side, view, grey, labels) for side, view in views]]
    below = [axis.voxels[own[~surface.on_cortex(own), 0]] for own in regions]
    if below := [voxels for voxels in below if len(voxels)]:
        volumes = np.zeros(axis.grid_shape, np.float32), np.zeros(axis.grid_shape, labels.dtype)
        for volume, values in zip(volumes, (mean_bold, labels), strict=True):
            volume[tuple(axis.voxels[axis.sides < 0].T)] = values[axis.sides < 0]
        rows += mosaic(Volume(volumes[0], surface.affine), Volume(volumes[1], surface.affine), below)[:1]
    return rows


def _view(surface: Surface, side: int, view: str, grey: np.ndarray, labels: np.ndarray) -> Slice:
    hemisphere = inflated(surface.meshes[side], side)
    vertices = vertex_at_pixels(hemisphere, view, WIDTH)
    shade = (40 + surface.on_mesh(grey, side)) * (1 - 0.35 * hemisphere.depth)
    pixels = np.repeat(shade[vertices, None], 3, axis=-1)
    signed = surface.on_mesh(labels, side)[vertices]
    colours = np.array([ImageColor.getrgb(colour) for colour in REGIONS])[(signed - 1) % len(REGIONS)]
    pixels[signed > 0] = (0.7 * colours + 0.3 * pixels)[signed > 0]
    stripes = np.add(*np.indices(signed.shape)) % 4 < 2
    pixels[signed < 0] = 255 * stripes[signed < 0, None]
    pixels[vertices < 0] = 0
    source = encode(Image.fromarray(pixels.astype(np.uint8)), "jpeg")
    return Slice(source, f"{HEMISPHERES[side]}, {view}", pixels.shape[1] / pixels.shape[0])
