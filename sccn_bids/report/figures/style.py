"""One look for every figure, whatever the user's matplotlib settings are."""

import io
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sccn_bids.report.figures.palette import INK, MUTED
from sccn_bids.report.words import label

WIDTH = 10.0  # inches, of a figure as wide as the page
HEADING_HEIGHT = 0.35
SHADES = LinearSegmentedColormap.from_list(
    "evidence", ["#ffffff", "#c9c6dc", "#7a6fab", "#21123f"], 48
).with_extremes(bad="#f3e7c4")
STYLE: dict[str, Any] = {
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,  # a $ in a user's label is a dollar sign
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "svg.fonttype": "none",  # text stays text, and can be edited
    "svg.hashsalt": "sccn",  # the same figure gives the same file
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw or save in the project's style. It also serves as a decorator."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the viewer of an SVG finds its own font
        yield


def round_ticks(most: int, integer: bool = False) -> MaxNLocator:
    """Up to about `most` ticks, at round values."""
    return MaxNLocator(most, steps=[1, 2, 5, 10], integer=integer)


def named_ticks(names: Iterable[str], most: int) -> tuple[range, list[str]]:
    """The places and the names of up to `most` ticks, evenly spread over a row of named cells."""
    names = list(names)
    step = math.ceil(len(names) / most)
    return range(0, len(names), step), names[::step]


class ReportFigure(Figure):
    """A figure laid out in inches, which is much quicker than a layout engine. Notebooks display it.

    `people` has each axes with a dot for each person, and those dots' coordinates (people, 2). Each of
    the `headings` that is not empty adds a line above the given size.
    """

    def __init__(self, *headings: str, **options: Any) -> None:
        super().__init__(**options)
        for heading in filter(None, headings[::-1]):
            top = self.get_figheight()
            self.set_figheight(top + HEADING_HEIGHT)
            text = label(heading, int(12 * self.get_figwidth()))
            self.write(0.1, top + HEADING_HEIGHT / 2, text, size=10, weight="bold")
        self.people: list[tuple[Axes, np.ndarray]] = []

    def panel(self, left: float, bottom: float, width: float, height: float, **options: Any) -> Axes:
        """Add axes at this place, in inches from the lower left corner."""
        across, up = self.get_size_inches()
        return self.add_axes((left / across, bottom / up, width / across, height / up), **options)

    def write(self, x: float, y: float, text: str, **look: Any) -> None:
        """Add a line of text whose middle height is at this place, in inches."""
        self.text(x, y, text, transform=self.dpi_scale_trans, va="center", **look)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with styled():
            self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()
