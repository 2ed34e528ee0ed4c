"""The participant report's pictures: the regions over the mean image, and the carpet plots.

They are plain pixels, since nilearn's plots are far slower.
"""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from PIL import Image, ImageColor

from sccn_bids.files.images.axis import HEMISPHERES
from sccn_bids.files.images.surface import Surface
from sccn_bids.report.figures.palette import REGIONS
from sccn_bids.report.pages import data_uri
from sccn_bids.report.shapes.hemisphere import BOTH_SIDES, inflated, vertex_at_pixels
from sccn_bids.report.shapes.voxels import SIDES, VoxelImage, slice_points
from sccn_bids.report.words import point

SLICE_PIXELS, CORTEX_PIXELS = 220, 300  # across
CARPET_SIZE = (1000, 200)  # at most: volumes, voxels
ROWS = (((2, 6),), ((0, 3), (1, 3)))  # in each row of the mosaic: the axis cut across, and how many slices


@dataclass(frozen=True)
class MosaicTile:
    """One picture of the mosaic. `aspect` is its width over its height.

    `sides` has the letters of the brain's sides at its left and right edges.
    """

    source: str
    caption: str
    aspect: float
    sides: str = ""


def region_colour(index: int) -> str:
    """The colour of a run's region; with many regions, colours repeat."""
    return REGIONS[index % len(REGIONS)]


def mosaic(
    mean_bold: VoxelImage, labels: VoxelImage, regions: Sequence[np.ndarray]
) -> list[list[MosaicTile]]:
    """Slices through the regions, over the mean image.

    `labels` numbers the regions from 1, negative where a voxel has no valid data; `regions` are their voxels.
    """
    image = VoxelImage(_greys(mean_bold.values).astype(np.uint8), mean_bold.affine)
    # Each region gives equally many points, so that a small one is cut as surely as a large one.
    points = np.concatenate([voxels[np.linspace(0, len(voxels) - 1, 50).astype(int)] for voxels in regions])
    points = apply_affine(labels.affine, points)
    box = _box(image, apply_affine(labels.affine, np.concatenate(regions)))
    return [
        [_slice(image, labels, box, axis, cut) for axis, n in row for cut in _cuts(points[:, axis], n)]
        for row in ROWS
    ]


def surface_mosaic(
    surface: Surface, mean_bold: np.ndarray, labels: np.ndarray, regions: Sequence[np.ndarray]
) -> list[list[MosaicTile]]:
    """Both hemispheres from both sides, then slices if a region is subcortical. See `mosaic`."""
    greys = _greys(mean_bold)
    rows = [[_cortex_view(surface, side, view, greys, labels) for side, view in BOTH_SIDES]]
    axis = surface.axis
    subcortical = [axis.voxels[region[~surface.on_cortex(region), 0]] for region in regions]
    subcortical = [voxels for voxels in subcortical if len(voxels)]

    def on_grid(values: np.ndarray) -> VoxelImage:
        volume = np.zeros(axis.grid_shape, values.dtype)
        volume[tuple(axis.voxels[axis.sides < 0].T)] = values[axis.sides < 0]
        return VoxelImage(volume, surface.affine)

    if subcortical:
        rows.append(mosaic(on_grid(mean_bold), on_grid(labels), subcortical)[0])
    return rows


def _greys(mean_bold: np.ndarray) -> np.ndarray:
    """From 0 to 215, so that colours and stripes stand out."""
    values = np.nan_to_num(mean_bold.astype(np.float32), posinf=0, neginf=0)
    darkest, brightest = np.percentile(values[values != 0], [0, 99]) if values.any() else (0, 1)
    darkest = min(darkest, 0)
    return np.clip((values - darkest) / max(brightest - darkest, 1e-30), 0, 1) * 215 * (values != 0)


def _box(image: VoxelImage, regions: np.ndarray) -> np.ndarray:
    """The lowest and highest corner (2, 3) of a box around the head and the regions' positions."""
    head = image.values > 20
    spans = [np.flatnonzero(head.any(axis=other)) for other in ((1, 2), (0, 2), (0, 1))]
    ends = [span[[0, -1]] if len(span) else [0, n - 1] for span, n in zip(spans, head.shape, strict=True)]
    corners = np.array(np.meshgrid(*ends)).reshape(3, -1).T
    points = np.vstack([apply_affine(image.affine, corners), regions])
    margin = 2 * np.linalg.norm(image.affine[:3, :3], axis=0).max()
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])


def _cuts(positions: np.ndarray, n: int) -> np.ndarray:
    return np.quantile(positions, (np.arange(n) + 0.5) / n, method="nearest")


def _slice(image: VoxelImage, labels: VoxelImage, box: np.ndarray, axis: int, cut: float) -> MosaicTile:
    points = slice_points(box, axis, cut, float((box[1] - box[0]).max()) / SLICE_PIXELS)[::-1]
    signed = labels.at(points)
    padded = np.pad(np.abs(signed), 1)
    neighbours = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    border = (np.array(neighbours) != np.abs(signed)).any(axis=0)
    pixels = _overlay(image.at(points), signed, np.where(border, 1.0, 0.45)[..., None])
    return _tile(pixels, f"{'xyz'[axis]} = {point([cut])}", SIDES[axis])


def _cortex_view(surface: Surface, side: int, view: str, greys: np.ndarray, labels: np.ndarray) -> MosaicTile:
    hemisphere = inflated(surface.meshes[side], side)
    vertices = vertex_at_pixels(hemisphere, view, CORTEX_PIXELS)
    shade = (40 + surface.on_mesh(greys, side)) * (1 - 0.35 * hemisphere.depth)
    pixels = _overlay(shade[vertices], surface.on_mesh(labels, side)[vertices], 0.7)
    pixels[vertices < 0] = 0
    return _tile(pixels, f"{HEMISPHERES[side]}, {view}")


def _overlay(greys: np.ndarray, labels: np.ndarray, opacity: np.ndarray | float) -> np.ndarray:
    """Pixels (rows, columns, 3): each region's colour over the greys, and stripes where it is not valid."""
    colours = np.array([ImageColor.getrgb(colour) for colour in REGIONS])[(labels - 1) % len(REGIONS)]
    greys = greys[..., None]
    pixels = np.where(labels[..., None] > 0, opacity * colours + (1 - opacity) * greys, greys)
    stripes = np.add(*np.indices(labels.shape)) % 4 < 2
    pixels[labels < 0] = 255 * stripes[labels < 0, None]
    return pixels.astype(np.uint8)


def _tile(pixels: np.ndarray, caption: str, sides: str = "") -> MosaicTile:
    image = Image.fromarray(pixels)
    return MosaicTile(_encode(image, "jpeg"), caption, image.width / image.height, sides)


def carpet(series: np.ndarray, kept: np.ndarray) -> str:
    """Series (voxels, volumes) in grey, each from −2 to 2 standard deviations of its kept volumes."""
    values = np.ma.masked_invalid(series.astype(float))
    mean, spread = values[:, kept].mean(axis=1), values[:, kept].std(axis=1)
    z = ((values - mean[:, None]) / spread[:, None]).filled(0)
    image = Image.fromarray(np.rint((np.clip(z, -2, 2) + 2) * 7.75).astype(np.uint8) * 8)
    image = image.resize((image.width, min(image.height, CARPET_SIZE[1])), Image.Resampling.NEAREST)
    image = image.resize((min(image.width, CARPET_SIZE[0]), image.height), Image.Resampling.BOX)
    return _encode(image, "png" if image.width * image.height < 70_000 else "jpeg")


def _encode(image: Image.Image, image_type: str) -> str:
    """A picture as the source of an element."""
    buffer = io.BytesIO()
    image.save(buffer, image_type, quality=82, subsampling=0, compress_level=3)
    return data_uri(buffer.getvalue(), image_type)
