"""What summary.json says of a saved analysis, by name."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

from sccn_bids.results.load import SavedResults
from sccn_bids.stats.job import PUBLISHED_ERROR
from sccn_bids.study.design.description import contrasts_of, slope_unit


@dataclass(frozen=True, eq=False)
class Summary:
    """The base class of the parts of a `SavedStudy`.

    With a `contrast`, it speaks of that one of several, as it would of an analysis that had no other.
    """

    saved: SavedResults
    contrast: str | None = None

    @property
    def summary(self) -> dict[str, Any]:
        return self.saved.summary

    @property
    def design(self) -> dict[str, Any]:
        return self.summary["design"] if self.contrast is None else self.described[self.contrast]

    @cached_property
    def described(self) -> dict[str, dict[str, Any]]:
        """The description of each of the whole analysis's contrasts, by its name."""
        return {contrast["name"]: contrast for contrast in contrasts_of(self.summary["design"])}

    @cached_property
    def contrasts(self) -> dict[str, Self]:
        """Each contrast as an analysis, by its name. Where there is only one, that is this very object."""
        if self.several:
            return {name: replace(self, contrast=name) for name in self.described}
        return {self.contrast or next(iter(self.described)): self}

    @property
    def several(self) -> bool:
        """Whether it speaks of more than one contrast."""
        return "contrasts" in self.design

    @property
    def terms(self) -> list[Self]:
        """The first contrast of each tested variable or interaction."""
        first: dict[str, Self] = {}
        for contrast in self.contrasts.values():
            first.setdefault(contrast.design["tested"], contrast)
        return list(first.values())

    @property
    def flips_signs(self) -> bool:
        """Whether a paired change or a slope is tested alone."""
        return not self.design["tested"]

    @property
    def slope(self) -> str | None:
        """The column over which each person's slope is taken."""
        return self.design.get("slope")

    @property
    def tests_change(self) -> bool:
        """Whether each person's value is a paired change or a slope."""
        return bool(self.design["paired"] or self.slope)

    @property
    def permuted_within(self) -> str | None:
        """The column of the exchange blocks, unless signs are flipped: they do not restrict that."""
        return None if self.flips_signs else self.design["exchange_blocks"]

    @property
    def slope_unit(self) -> str:
        """Such as "year" or "unit of age"."""
        return slope_unit(self.design)

    @property
    def family_sizes(self) -> dict[int, int]:
        """How many families there are of each size; empty unless someone has a relative."""
        sizes = {int(size): n for size, n in self.design.get("family", {}).get("sizes", {}).items()}
        return sizes if max(sizes, default=1) > 1 else {}

    @property
    def has_anatomy(self) -> bool:
        """Whether its sub-areas have anatomical names."""
        return bool(self.summary.get("has_anatomy"))

    @property
    def site(self) -> str | None:
        """The column whose levels were left out in turn."""
        return self.summary.get("site")

    @property
    def motion(self) -> str | None:
        """Whether head motion is "tested", "adjusted" for, or only "known"."""
        return self.summary.get("motion")

    @property
    def checks_motion(self) -> bool:
        """Whether effects were held against head motion, which is then known and not itself tested."""
        return self.motion in ("known", "adjusted")

    @property
    def settings(self) -> dict[str, Any]:
        return self.summary["settings"]

    @cached_property
    def pairs(self) -> dict[str, dict[str, Any]]:
        pairs = self.summary["pairs"]
        if self.contrast is None:
            return pairs
        # `sccn apply` sets its design beside the original's pairs, which may lack this contrast.
        return {name: pair | pair.get("contrasts", {}).get(self.contrast, {}) for name, pair in pairs.items()}

    @property
    def alpha(self) -> float:
        return self.summary["alpha"]

    @property
    def from_series(self) -> bool:
        return self.summary["input"] == "series"

    @property
    def values(self) -> str:
        """The --values of `sccn matrices`."""
        if "values" in self.settings:
            return str(self.settings["values"])
        # Release 0.1.0 recorded this nowhere else.
        words = pairwise(self.summary["command"].split())
        return "correlation" if ("--values", "correlation") in words else "as-is"

    @property
    def method_error(self) -> str:
        """The measured error rate of a method that does not keep to alpha; else nothing."""
        return PUBLISHED_ERROR if self.summary["method"] == "published" else ""

    @property
    def has_earlier_search(self) -> bool:
        """Whether it comes from a search that has been replaced since. Those gave a finding no basis."""
        return self.summary["method"] != "published" and "basis" not in self.saved.findings

    @cached_property
    def with_edges(self) -> dict[str, dict[str, Any]]:
        """Those of the `pairs` whose single edges were fitted and tested. The others have too many."""
        return {name: pair for name, pair in self.pairs.items() if pair["n_max_t"] is not None}

    @property
    def fits_all_edges(self) -> bool:
        return len(self.with_edges) == len(self.pairs)

    @property
    def is_large(self) -> bool:
        """Whether findings can lie anywhere in the brain, so that they need an overview."""
        has_brain = any(map(self.is_whole_brain, self.summary["regions"]))
        return has_brain or (self.from_series and not self.fits_all_edges)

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
        if self.slope:
            return f"change in {unit} per {self.slope_unit}"
        return f"change in {unit}" if self.design["paired"] else unit
