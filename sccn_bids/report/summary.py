"""What summary.json says of a saved analysis, by name."""

import shlex
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from sccn_bids.outputs.load import SavedResults
from sccn_bids.stats.job import Search


@dataclass(frozen=True, eq=False)
class Summary:
    """The base of each side of a `SavedStudy`."""

    saved: SavedResults

    @property
    def summary(self) -> dict[str, Any]:
        return self.saved.summary

    @property
    def design(self) -> dict[str, Any]:
        return self.summary["design"]

    @property
    def settings(self) -> dict[str, Any]:
        return self.summary["settings"]

    @property
    def pairs(self) -> dict[str, dict[str, Any]]:
        return self.summary["pairs"]

    @property
    def alpha(self) -> float:
        return self.summary["alpha"]

    @property
    def from_series(self) -> bool:
        return self.summary["input"] == "series"

    @property
    def from_correlations(self) -> bool:
        """Whether `sccn matrices` took the Fisher z of its input."""
        if "values" in self.settings:
            return self.settings["values"] == "correlation"
        # Release 0.1.0 recorded this nowhere else.
        return ("--values", "correlation") in pairwise(shlex.split(self.summary["command"]))

    @property
    def fits_edges(self) -> bool:
        """Whether every edge was fitted. If not, there is no matrix, and no test of single edges."""
        return Search(self.summary["method"]).fits_edges

    @property
    def is_large(self) -> bool:
        """Whether findings can lie anywhere in the brain, so that they need an overview."""
        return not self.fits_edges or any(map(self.is_whole_brain, self.summary["regions"]))

    def is_whole_brain(self, region: str) -> bool:
        return bool(self.summary["regions"][region].get("whole_brain"))

    @property
    def unit(self) -> str:
        """What the nodes are called: their regions' common unit, or else "grayordinate" or "node"."""
        units = set(map(self.saved.unit, self.summary["regions"]))
        mixed = "grayordinate" if self.summary.get("surface") else "node"
        return units.pop() if len(units) == 1 else mixed

    @property
    def score_unit(self) -> str:
        unit = "mean Fisher z" if self.from_series else "mean connectivity"
        return f"change in {unit}" if self.design["paired"] else unit
