"""Saves figures as SVG files, and makes copies of them that together fit in one page."""

import base64
import io
import re
from dataclasses import dataclass
from pathlib import Path

from PIL import Image

from sccn_bids._utils.files import write_text
from sccn_bids.report.figures.style import Sheet, styled
from sccn_bids.report.page import data_uri

RASTER = re.compile(r'data:image/png;base64,([^"]+)')
IMAGE = re.compile(r'(matrix\((\S+) 0 0 (\S+) [^)]+\)") style="image-rendering:[^"]+"')
OWN_NAME = re.compile(
    r"effects|finding-\d+|pair-[A-Za-z0-9-]+_(matrix|null|search|graph|3d|glass|evidence-[ab])"
    r"|check-(design|quality|lengths|coverage-\w+)"
)
POSITIONS = re.compile(r'<path d="[^"]+"|<use xlink:href="[^"]+" x="[^"]+" y="[^"]+"')
MARK = "Drawn by sccn-bids"
QUALITIES = ((1.0, 85), (0.7, 75), (0.45, 70))  # scale and JPEG quality of large pictures, best first
SMALL_PNG = 6000  # bytes; below this a picture is kept as it is


@dataclass(eq=False)
class Picture:
    """A saved figure. `source` is its copy for the page, or None if the page had no room for it."""

    file: str
    alt: str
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
        picture = Picture(self.save(stem, sheet), alt)
        self._shown.append((rank, picture))
        return picture

    def embed(self, budget: int) -> None:
        """Give the pictures their sources, at the best quality that keeps their sum within `budget` bytes."""
        pictures = [picture for _, picture in sorted(self._shown, key=lambda entry: entry[0])]
        for quality in QUALITIES:
            left = budget
            for picture in pictures:
                picture.source = None
                if left > 0:
                    source = _page_copy((self.folder / picture.file).read_text(encoding="utf-8"), *quality)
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


def _smooth_if_fine(image: re.Match[str]) -> str:
    """Viewers skip some of a crisp picture's pixels when these are smaller than the screen's."""
    return image[1] if max(abs(float(image[2])), abs(float(image[3]))) < 0.9 else image[0]


def _page_copy(svg: str, scale: float, quality: int) -> str:
    shrunk = RASTER.sub(lambda match: _shrink(base64.b64decode(match[1]), scale, quality), svg)
    rounded = POSITIONS.sub(lambda match: re.sub(r"(\.\d\d)\d+", r"\1", match[0]), shrunk)
    return data_uri(re.sub(r"\s*\n\s*", "\n", rounded).encode(), "svg+xml")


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
