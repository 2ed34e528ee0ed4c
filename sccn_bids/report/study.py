"""A saved analysis in the terms that the report speaks of: the question, the people and the findings."""

import shlex
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids.errors import DataError, UserError
from sccn_bids.images.axis import CIFTI_VOLUME
from sccn_bids.images.geometry import Geometry, painted_files, read_painted
from sccn_bids.images.grid import Grid
from sccn_bids.images.surface import Surface
from sccn_bids.outputs.load import SURFACE_FILE, SavedResults
from sccn_bids.report.anatomy import Scene, background
from sccn_bids.report.bodies import Bodies, bodies_of, body_in, labelled_body
from sccn_bids.report.figures.finding import Variable
from sccn_bids.report.words import count, listing, main_label
from sccn_bids.stats.job import Search

MEAN_CONNECTIVITY = "mean_connectivity"


@dataclass(frozen=True)
class Factor:
    """A tested variable: a number, or two levels of which `level` counts as 1."""

    name: str
    level: str | None
    reference: str | None

    @property
    def column(self) -> str:
        """Its name in the design matrix."""
        return self.name if self.level is None else f"{self.name}[{self.level}]"

    def clause(self, subject: str, sign: int) -> str:
        """That `subject` goes with this variable: up (1), down (-1) or either way (0)."""
        if self.level is None:
            return f"{subject} {('changes', 'rises', 'falls')[sign]} with {self.name}"
        if not sign:
            return f"{subject} differs between {self.level} and {self.reference}"
        return f"{subject} is {'higher' if sign > 0 else 'lower'} in {self.level} than in {self.reference}"


@dataclass(frozen=True, eq=False)
class SavedStudy:
    """One result folder."""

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

    @cached_property
    def scene(self) -> Scene:
        has_voxels = (self.summary.get("surface") or {}).get("format") == "CIFTI"
        anatomy = background(CIFTI_VOLUME if has_voxels else self.saved.space)
        return Scene(self.saved.affine, self.summary["in_mm"], anatomy, quick=self.is_large)

    @cached_property
    def geometry(self) -> Geometry:
        if self.summary.get("surface"):
            return Surface.load(self.saved.folder / SURFACE_FILE)
        return Grid.of(self.saved.shape, self.saved.affine)

    @property
    def unit(self) -> str:
        """What the nodes are called: their regions' common unit, or else "grayordinate" or "node"."""
        units = set(map(self.saved.unit, self.summary["regions"]))
        mixed = "grayordinate" if self.summary.get("surface") else "node"
        return units.pop() if len(units) == 1 else mixed

    @property
    def has_dots(self) -> bool:
        """Whether some region's nodes are bare positions, which figures show as dots."""
        return not all(region.get("has_image", True) for region in self.summary["regions"].values())

    def image(self, stem: str) -> np.ndarray:
        """The values of one of the result's images, which is named without its extension."""
        geometry = self.geometry
        try:
            return read_painted(geometry, self.saved.folder / stem)
        except UserError as error:
            raise DataError(
                f"{self._files(stem)} is missing or damaged. Run the group level again with --overwrite."
            ) from error

    def _files(self, stem: str) -> str:
        return " or ".join(map(str, painted_files(self.geometry, self.saved.folder / stem)))

    def bodies(self, pair: str) -> Bodies:
        """A pair's two regions in space. Parcels and vertices have their place from a saved image."""
        result, affine = self.saved.results[pair], self.scene.affine
        names = self.pairs[pair]["roi_a"], self.pairs[pair]["roi_b"]
        bodies = dict(zip(names, bodies_of(result, affine), strict=True))
        for name, n_nodes in {names[0]: len(result.coords_a), names[1]: len(result.coords_b)}.items():
            unit = self.saved.unit(name)
            if self.summary.get("surface"):
                stem = f"roi-{name}_mask"
                inside = self.image(stem) > 0
                for other in set(names) - {name} if self.is_whole_brain(name) else ():
                    inside &= self.image(f"roi-{other}_mask") == 0
                voxels = np.argwhere(inside)
                bodies[name], n_saved = body_in(self.geometry, unit, voxels), len(voxels)
            elif self.summary["regions"][name].get("has_image"):
                stem = f"roi-{name}_dseg"
                bodies[name] = body = labelled_body(unit, self.image(stem), affine)
                n_saved = body.owners.max(initial=-1) + 1
            else:
                continue
            if n_saved != n_nodes:
                raise DataError(
                    f"{self._files(stem)} no longer has the {count(n_nodes, unit)} that "
                    "were analysed. Run the analysis again with --overwrite."
                )
        return bodies[names[0]], bodies[names[1]]

    @property
    def score_unit(self) -> str:
        unit = "mean Fisher z" if self.from_series else "mean connectivity"
        return f"change in {unit}" if self.design["paired"] else unit

    @cached_property
    def findings(self) -> list[dict[str, Any]]:
        """The rows of findings.tsv, each with its `number` from 1, its `sign` and its `sides`."""
        rows = []
        for number, row in enumerate(self.saved.findings.to_dict("records"), 1):
            sides = [
                {
                    "region": row[f"roi_{side}"],
                    "name": (self.is_large and main_label(row[f"labels_{side}"])) or row[f"roi_{side}"],
                    "size": int(row[f"size_{side}"]),
                    "unit": self.saved.unit(row[f"roi_{side}"]),
                    "nodes": nodes if pd.notna(nodes := row.get(f"nodes_{side}")) else "",
                    "volume": volume if pd.notna(volume := row.get(f"volume_{side}")) else None,
                    "area": area if pd.notna(area := row.get(f"area_{side}")) else None,
                    "centre": [x for axis in "xyz" if pd.notna(x := row[f"{axis}_{side}"])],
                    "labels": row[f"labels_{side}"] if pd.notna(row[f"labels_{side}"]) else "",
                }
                for side in "ab"
            ]
            rows.append(
                row | {"number": number, "sign": 1 if row["direction"] == "+" else -1, "sides": sides}
            )
        return rows

    @property
    def significant(self) -> list[dict[str, Any]]:
        return [row for row in self.findings if row["significant"]]

    @cached_property
    def factors(self) -> list[Factor]:
        """The tested variables, numbers first."""
        factors = [Factor(each["name"], each["level"], each["reference"]) for each in self.design["factors"]]
        return sorted(factors, key=lambda factor: factor.level is not None)

    @cached_property
    def regressors(self) -> pd.DataFrame:
        """The design matrix: the intercept, then the tested column (if there is one), then the rest."""
        return self.saved.design.iloc[:, 1:].astype(float)

    def measure(self, column: str) -> np.ndarray | None:
        """A column of quality.tsv, unless no one has a value in it."""
        if column not in self.saved.quality:
            return None
        values = self.saved.quality[column].to_numpy(float, na_value=np.nan)
        return values if np.isfinite(values).any() else None

    @cached_property
    def variable(self) -> Variable:
        """What to plot people against. An interaction shows both of its variables."""
        if not self.factors:
            return Variable()
        first, *others = (self._values(factor) for factor in self.factors)
        if not others:
            return first
        (second,) = others
        assert first.values is not None and second.values is not None
        if first.levels:
            cells = [f"{b}, {a}" for b in second.levels for a in first.levels]
            values = [f"{b}, {a}" for a, b in zip(first.values, second.values, strict=True)]
            return Variable(self.design["tested"], np.array(values), cells)
        split, levels = second.values, second.levels
        if not levels:
            levels = f"lower {second.name}", f"higher {second.name}"
            middle = np.median(split)
            high = split > middle if split.max() > middle else split >= middle
            split = np.array(levels)[high.astype(int)]
        return Variable(first.name, first.values, split=split, split_levels=levels)

    def _values(self, factor: Factor) -> Variable:
        alone = len(self.factors) == 1
        values = (self.regressors.iloc[:, 1] if alone else self.regressors[factor.column]).to_numpy()
        if factor.level is None or factor.reference is None:
            return Variable(factor.name, values)
        levels = factor.reference, factor.level
        return Variable(factor.name, np.array(levels)[values.astype(int)], levels)

    @property
    def title(self) -> str:
        """The question, as a heading."""
        paired, parts = self.design["paired"], []
        if len(self.factors) == 2:
            parts.append(" × ".join(factor["name"] for factor in self.design["factors"]))
        elif self.factors:
            factor = self.factors[0]
            levels = "" if factor.level is None else f": {factor.level} against {factor.reference}"
            parts.append(factor.name + levels)
        if paired:
            parts.append(f"session: {paired[0]} against {paired[1]}")
        return "Connectivity by " + "; ".join(parts)

    def claim(self, sign: int, relative: bool = True) -> str:
        """What a direction (0 for either) means: "connectivity is higher in patient than in control"."""
        subject = "connectivity"
        if self.design[MEAN_CONNECTIVITY] and relative:
            subject += " (relative to the region pair’s mean)"
        if paired := self.design["paired"]:
            if not self.factors:
                return Factor("session", f"session {paired[0]}", f"session {paired[1]}").clause(subject, sign)
            subject = f"the change in {subject} from session {paired[1]} to {paired[0]}"
        *inner, outer = self.factors
        for factor in inner:
            if factor.level is None:
                subject = f"the slope of {subject} on {factor.name}"
            else:
                subject = f"the difference in {subject}, {factor.level} minus {factor.reference},"
        return outer.clause(subject, sign)

    @property
    def people(self) -> str:
        """Such as "40 participants (patient: 21; control: 19)"."""
        text = count(self.summary["n_subjects"], "participant")
        if groups := self.design["groups"]:
            text += f" ({'; '.join(f'{level}: {n:,}' for level, n in groups.items())})"
        if self.design["where"]:
            text += f" with {listing(self.design['where'])}"
        return text

    def place(self, pair: str) -> str:
        """Such as "between insula and cingulate"."""
        a, b = self.pairs[pair]["roi_a"], self.pairs[pair]["roi_b"]
        if a == b:
            return "within the whole brain" if self.is_whole_brain(a) else f"within {a}"
        a, b = ("the rest of the brain" if self.is_whole_brain(name) else name for name in (a, b))
        return f"between {a} and {b}"
