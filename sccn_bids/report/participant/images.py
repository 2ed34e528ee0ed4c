"""The participant report's pictures. They are plain pixels, since matplotlib would cost seconds a run."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageColor

from sccn_bids.report.anatomy import SIDES, Volume, slice_points
from sccn_bids.report.page import data_uri
from sccn_bids.report.palette import REGIONS
from sccn_bids.report.sub_areas import to_world
from sccn_bids.report.words import point

SLICE_PIXELS = 220
CARPET_SIZE = (1000, 200)  # at most: volumes, voxels
ROWS = (((2, 6),), ((0, 3), (1, 3)))  # in each row of the mosaic: the axis cut across, and how many slices


@dataclass(frozen=True)
class Slice:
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


def mosaic(mean_bold: Volume, labels: Volume, regions: Sequence[np.ndarray]) -> list[list[Slice]]:
    """Slices through the regions, over the mean image.

    `labels` numbers the regions from 1, negative where a voxel has no valid data; `regions` are their voxels.
    """
    image = Volume(greys(mean_bold.values).astype(np.uint8), mean_bold.affine)
    # Each region gives equally many points, so that a small one is cut as surely as a large one.
    points = np.concatenate([voxels[np.linspace(0, len(voxels) - 1, 50).astype(int)] for voxels in regions])
    points = to_world(points, labels.affine)
    box = _box(image, to_world(np.concatenate(regions), labels.affine))
    return [
        [_slice(image, labels, box, axis, cut) for axis, n in row for cut in _cuts(points[:, axis], n)]
        for row in ROWS
    ]


def greys(mean_bold: np.ndarray) -> np.ndarray:
    """From 0 to 215, so that colours and stripes stand out."""
    values = np.nan_to_num(mean_bold.astype(np.float32), posinf=0, neginf=0)
    darkest, brightest = np.percentile(values[values != 0], [0, 99]) if values.any() else (0, 1)
    darkest = min(darkest, 0)
    return np.clip((values - darkest) / max(brightest - darkest, 1e-30), 0, 1) * 215 * (values != 0)


def _box(image: Volume, regions: np.ndarray) -> np.ndarray:
    head = image.values > 20
    spans = [np.flatnonzero(head.any(axis=other)) for other in ((1, 2), (0, 2), (0, 1))]
    ends = [span[[0, -1]] if len(span) else [0, n - 1] for span, n in zip(spans, head.shape, strict=True)]
    points = np.vstack([to_world(np.array(np.meshgrid(*ends)).reshape(3, -1).T, image.affine), regions])
    margin = 2 * np.linalg.norm(image.affine[:3, :3], axis=0).max()
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])


def _cuts(positions: np.ndarray, n: int) -> np.ndarray:
    return np.quantile(positions, (np.arange(n) + 0.5) / n, method="nearest")


def _slice(image: Volume, labels: Volume, box: np.ndarray, axis: int, cut: float) -> Slice:
    points = slice_points(box, axis, cut, float((box[1] - box[0]).max()) / SLICE_PIXELS)[::-1]
    pixels = np.repeat(image.at(points)[..., None], 3, axis=-1)
    signed = labels.at(points)
    number, padded = np.abs(signed), np.pad(np.abs(signed), 1)
    neighbours = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    border = (np.array(neighbours) != number).any(axis=0)
    inside = number > 0
    colours = np.array([ImageColor.getrgb(colour) for colour in REGIONS])[(number[inside] - 1) % len(REGIONS)]
    opacity = np.where(border[inside], 1.0, 0.45)[:, None]
    pixels[inside] = opacity * colours + (1 - opacity) * pixels[inside]
    stripes = np.add(*np.indices(signed.shape)) % 4 < 2
    pixels[signed < 0] = 255 * stripes[signed < 0, None]
    source = encode(Image.fromarray(pixels), "jpeg")
    return Slice(source, f"{'xyz'[axis]} = {point([cut])}", pixels.shape[1] / pixels.shape[0], SIDES[axis])


def carpet(series: np.ndarray, kept: np.ndarray) -> str:
    """Voxels × volumes in grey, each voxel from −2 to 2 standard deviations of its kept volumes."""
    known = np.isfinite(series)
    used = known & kept
    n = np.maximum(used.sum(axis=1, keepdims=True), 1)
    values = np.where(known, series, 0).astype(float)
    centred = known * (values - (used * values).sum(axis=1, keepdims=True) / n)
    spread = np.sqrt((used * centred**2).sum(axis=1, keepdims=True) / n)
    z = np.divide(centred, spread, out=np.zeros_like(centred), where=spread > 0)
    image = Image.fromarray(np.rint((np.clip(z, -2, 2) + 2) * 7.75).astype(np.uint8) * 8)
    image = image.resize((image.width, min(image.height, CARPET_SIZE[1])), Image.Resampling.NEAREST)
    image = image.resize((min(image.width, CARPET_SIZE[0]), image.height), Image.Resampling.BOX)
    return encode(image, "png" if image.width * image.height < 70_000 else "jpeg")


def encode(image: Image.Image, image_type: str) -> str:
    """A picture as the source of an element."""
    buffer = io.BytesIO()
    image.save(buffer, image_type, quality=82, subsampling=0, compress_level=3)
    return data_uri(buffer.getvalue(), image_type)
