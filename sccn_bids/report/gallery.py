"""Saves figures as SVG files, and makes copies of them that together fit in one page."""

import base64
import io
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image

from sccn_bids._utils.files import write_text
from sccn_bids.report.figures.style import Sheet, styled
from sccn_bids.report.page import data_uri

RASTER = re.compile(r'data:image/png;base64,([^"]+)')
IMAGE = re.compile(r'(matrix\((\S+) 0 0 (\S+) [^)]+\)") style="image-rendering:[^"]+"')
OWN_NAME = re.compile(
    r"effects|finding-\d+"
    r"|pair-[A-Za-z0-9-]+(_contrast-[A-Za-z0-9]+)?_(matrix|null|search|graph|3d|glass|evidence-[ab])"
    r"|check-(design|quality(-\d+)?|lengths|coverage-\w+)"
)
POSITIONS = re.compile(r'<path d="[^"]+"|<use xlink:href="[^"]+" x="[^"]+" y="[^"]+"')
FINE_DIGITS = re.compile(r"(?<=\.\d\d)\d+")
MARK = "Drawn by sccn-bids"
QUALITIES = ((1.0, 85), (0.7, 75), (0.45, 70))  # scale and JPEG quality of large pictures, best first
MOST_DOTS = 1000  # in a panel; of more people, those farthest from the median can be pointed at
SMALL_PNG = 6000  # bytes; below this a picture is kept as it is


@dataclass(eq=False)
class Picture:
    """A saved figure. `source` is its copy for the page, or None if the page had no room for it.

    `dots` says where people are: each one's index, then x and y in thousandths from the top left, and so on.
    """

    file: str
    alt: str
    dots: list[int] = field(default_factory=list)
    source: str | None = None


class Gallery:
    """The figures of one report, in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._saved: set[str] = set()
        self._shown: list[tuple[int, Picture]] = []

    def save(self, stem: str, sheet: Sheet) -> str:
        """Write a figure, and return its file's name."""
        text = io.StringIO()
        with styled():
            sheet.savefig(text, format="svg", dpi=300, metadata={"Date": None, "Creator": MARK})
        write_text(self.folder / f"{stem}.svg", IMAGE.sub(_smooth_if_fine, text.getvalue()))
        self._saved.add(f"{stem}.svg")
        return f"{stem}.svg"

    def add(self, stem: str, sheet: Sheet, alt: str, rank: int = 0) -> Picture:
        """Write a figure that the page shows too. The higher its `rank`, the sooner it loses its place."""
        picture = Picture(self.save(stem, sheet), alt, _dots(sheet))
        self._shown.append((rank, picture))
        return picture

    def embed(self, budget: int) -> None:
        """Give the pictures their sources, at the best quality that keeps their sum within `budget` bytes."""
        pictures = [picture for _, picture in sorted(self._shown, key=lambda entry: entry[0])]
        compact = cache(lambda file: _compact((self.folder / file).read_text(encoding="utf-8")))
        for quality in QUALITIES:
            left = budget
            for picture in pictures:
                picture.source = None
                if left > 0:
                    source = _page_copy(compact(picture.file), *quality)
                    left -= len(source)
                    picture.source = source if left > 0 else None
            if left > 0:
                return

    def remove_stale(self) -> None:
        """Delete the figures of an earlier report that this one lacks. A user's own files stay."""
        for path in self.folder.glob("*.svg"):
            if path.name not in self._saved and OWN_NAME.fullmatch(path.stem):
                with path.open("rb") as file:
                    ours = MARK.encode() in file.read(2000)
                if ours:
                    path.unlink()


def _dots(sheet: Sheet) -> list[int]:
    dots = []
    for axes, points in sheet.people:
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        people = known[np.argsort(-np.abs(points[known, 1] - np.median(points[known, 1])))[:MOST_DOTS]]
        x, y = (axes.transData - sheet.transFigure).transform(points[people]).T
        dots += np.column_stack([people, 1000 * x, 1000 * (1 - y)]).round().astype(int).ravel().tolist()
    return dots


def _smooth_if_fine(image: re.Match[str]) -> str:
    """Viewers skip some of a crisp picture's pixels when these are smaller than the screen's."""
    return image[1] if max(abs(float(image[2])), abs(float(image[3]))) < 0.9 else image[0]


def _compact(svg: str) -> str:
    """Without indents, and with positions to a hundredth of a point."""
    rounded = POSITIONS.sub(lambda match: FINE_DIGITS.sub("", match[0]), svg)
    return "\n".join(filter(None, map(str.strip, rounded.split("\n"))))


def _page_copy(svg: str, scale: float, quality: int) -> str:
    shrunk = RASTER.sub(lambda match: _shrink(base64.b64decode(match[1]), scale, quality), svg)
    return data_uri(shrunk.encode(), "svg+xml")


def _shrink(png: bytes, scale: float, quality: int) -> str:
    """The smaller of a JPEG and a PNG with a palette. Flat colours and transparency stay exact."""
    image: Image.Image = Image.open(io.BytesIO(png)).convert("RGBA")
    if len(png) < SMALL_PNG:
        return data_uri(png, "png")
    buffer = io.BytesIO()
    opaque = image.getchannel("A").getextrema()[0] == 255
    flat = image.getcolors(64) is not None
    if opaque and scale < 1 and min(image.size) > 200:
        size = round(image.width * scale), round(image.height * scale)
        image = image.resize(size, Image.Resampling.BOX)
    if opaque and not flat:
        image.convert("RGB").save(buffer, "JPEG", quality=quality)
        return data_uri(buffer.getvalue(), "jpeg")
    (image.convert("RGB") if opaque else image).quantize(64).save(buffer, "PNG")
    return data_uri(buffer.getvalue(), "png")
