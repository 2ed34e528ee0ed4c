"""Saves a report's figures as SVG files, and makes the smaller copies that its page holds."""

import base64
import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from sccn_bids._utils.files import write_text
from sccn_bids.report.figures.style import ReportFigure, styled
from sccn_bids.report.pages import data_uri

MOST_BYTES = 9_000_000  # of figures in one page, so that it can be mailed
MOST_DOTS = 1000  # in a panel; of more people, those farthest from the median can be pointed at
MARK = "Drawn by sccn-bids"
FIGURE_NAME = re.compile(
    r"effects|(finding|sites)-\d+"
    r"|(all-pairs|pair-[A-Za-z0-9-]+)(_contrast-[A-Za-z0-9]+)?"
    r"_(matrix|null|search|graph|3d|glass|connectogram|networks|signature"
    r"|(profiles|evidence)-[ab])"  # 0.2.0 drew the evidence
    r"|check-(design|quality(-\d+)?|lengths|coverage-\w+)"
)
PNG = re.compile(r'data:image/png;base64,([^"]+)')
CRISP_IMAGE = re.compile(r'(matrix\((\S+) 0 0 (\S+) [^)]+\)") style="image-rendering:[^"]+"')
POSITIONS = re.compile(r'<path d="[^"]+"|<use xlink:href="[^"]+" x="[^"]+" y="[^"]+"')
FINE_DIGITS = re.compile(r"(?<=\.\d)\d+")


@dataclass(frozen=True, eq=False)
class Picture:
    """A saved figure. `source` is its copy for the page, or None if the page is full and only links it.

    `dots` says where people are: each one's index, then x and y in thousandths from the top left, and so on.
    """

    file: str
    alt: str
    dots: list[int]
    source: str | None


class Gallery:
    """The figures of one report, in `folder`. The page holds those that are added first, until it is full."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files: set[str] = set()
        self._n_bytes = 0

    def add(self, stem: str, figure: ReportFigure, alt: str) -> Picture:
        """Write a figure's file, and return what the page needs to show it."""
        svg = save_figure(figure, self.folder / f"{stem}.svg")
        self._files.add(f"{stem}.svg")
        source = _page_copy(svg)
        self._n_bytes += len(source)
        return Picture(f"{stem}.svg", alt, _dots(figure), source if self._n_bytes <= MOST_BYTES else None)

    def remove_stale(self) -> None:
        """Delete the figures of an earlier report that this one lacks. A user's files stay."""
        for path in self.folder.glob("*.svg"):
            if path.name not in self._files and FIGURE_NAME.fullmatch(path.stem):
                with path.open("rb") as file:
                    ours = MARK.encode() in file.read(2000)
                if ours:
                    path.unlink()


def save_figure(figure: ReportFigure, path: Path) -> str:
    """Write a figure as SVG, and return that text."""
    text = io.StringIO()
    with styled():
        figure.savefig(text, format="svg", dpi=300, metadata={"Date": None, "Creator": MARK})
    svg = CRISP_IMAGE.sub(_smooth_if_fine, text.getvalue())
    write_text(path, svg)
    return svg


def _dots(figure: ReportFigure) -> list[int]:
    dots = []
    for axes, points in figure.people:
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        people = known[np.argsort(-np.abs(points[known, 1] - np.median(points[known, 1])))[:MOST_DOTS]]
        x, y = (axes.transData - figure.transFigure).transform(points[people]).T
        dots += np.column_stack([people, 1000 * x, 1000 * (1 - y)]).round().astype(int).ravel().tolist()
    return dots


def _smooth_if_fine(image: re.Match[str]) -> str:
    """Viewers skip some of a crisp picture's pixels when these are smaller than the screen's."""
    return image[1] if max(abs(float(image[2])), abs(float(image[3]))) < 0.9 else image[0]


def _page_copy(svg: str) -> str:
    """The figure without indents, with positions to a tenth of a point, and with its pixels as WebP."""
    svg = POSITIONS.sub(lambda match: FINE_DIGITS.sub("", match[0]), svg)
    svg = "\n".join(filter(None, map(str.strip, svg.split("\n"))))
    return data_uri(PNG.sub(_as_webp, svg).encode(), "svg+xml")


def _as_webp(png: re.Match[str]) -> str:
    image = Image.open(io.BytesIO(base64.b64decode(png[1])))
    # Where single pixels mean something, they are few or have few colours, and stay exact.
    exact = image.width * image.height < 10_000 or image.getcolors(64) is not None
    buffer = io.BytesIO()
    image.save(buffer, "webp", lossless=exact, quality=80, method=1)
    return data_uri(buffer.getvalue(), "webp")
