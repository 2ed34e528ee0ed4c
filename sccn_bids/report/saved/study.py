"""A saved analysis in the terms that the report speaks of: the question, people, places and findings."""

from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sccn_bids.report.directions import is_relative
from sccn_bids.report.saved.patterns import PatternRow, Patterns
from sccn_bids.report.saved.people import People
from sccn_bids.report.saved.robustness import Checked
from sccn_bids.report.words import count, file_stems
from sccn_bids.results.anatomy.names import main_names, read_shares
from sccn_bids.stats.findings import Finding, HeldOut

SEVERAL_LOBES = "several lobes"
SIDES = "left", "right", "bilateral"
NOUNS = "gyrus", "cortex", "lobe"


class SavedStudy(People, Patterns):
    """One result folder. This class adds the findings to its question, people, places and patterns."""

    @cached_property
    def _least_p(self) -> float:
        """Where all permutations were done, the labels' mirror image may be among them, and then it ties."""
        mirrored = self.summary["exhaustive"] and any(
            np.isclose(row.statistic, self.saved.null[row.pair].max(), rtol=1e-4)
            for row in self.saved.findings.itertuples()
        )
        return (1 + mirrored) / (1 + self.summary["n_permutations"])

    def is_least(self, p: float) -> bool:
        """Whether the permutations could have given no smaller p."""
        return p <= self._least_p * (1 + 1e-6)

    @cached_property
    def findings(self) -> list[dict[str, Any]]:
        """The rows of findings.tsv, each with `number` from 1, `sign`, `relative`, `sides` and `held_out`.

        A row `is_single` if both ends are one sub-area, and its `place` is such as "within the left insula".
        """
        table = self.saved.findings.assign(number=range(1, len(self.saved.findings) + 1))
        if self.contrast is not None:
            table = table[table["contrast"] == self.contrast]
        elif not self.several:  # earlier releases did not name it
            table = table.assign(contrast=next(iter(self.contrasts)))
        rows = table.to_dict("records")
        for row in rows:
            held_out = [_cell(row, f"held_out_{field.name}", np.nan) for field in fields(HeldOut)]
            row["held_out"] = HeldOut(*held_out) if np.isfinite(held_out[0]) else None
            row["sides"] = [self._side(row, side) for side in "ab"]
            a, b = row["sides"]
            row["is_single"] = a == b
            row["place"] = self._place(a, b)
            row["sign"] = 1 if row["direction"] == "+" else -1
            row["relative"] = is_relative(row)
        return rows

    def _place(self, a: dict[str, Any], b: dict[str, Any]) -> str:
        first, second = map(self._told, (a, b))
        if a == b:
            return f"within {first}"
        return f"between two sub-areas of {first}" if first == second else f"between {first} and {second}"

    def _told(self, side: dict[str, Any]) -> str:
        """Without anatomy, a name alone does not say where a sub-area lies."""
        if self.has_anatomy:
            return side["name"]
        nodes = count(side["size"], side["unit"])
        return f"{nodes} of {side['name']} at {self.scene.position(side['centre'])}"

    def finding(self, row: Mapping[str, Any]) -> Finding:
        """What its pair's result holds of one of the `findings`."""
        return self.saved.results[row["pair"]].findings[row["pair_rank"] - 1]

    def of(self, row: dict[str, Any]) -> Self:
        """The contrast that one of the `findings` is of."""
        return self.contrasts[row["contrast"]]

    def _side(self, row: dict[str, Any], side: str) -> dict[str, Any]:
        region = row[f"roi_{side}"]
        size = int(row[f"size_{side}"])
        labels = _cell(row, f"labels_{side}", "")
        unit = self.saved.unit(region)
        volume = _cell(row, f"volume_{side}")
        if volume is None and unit == "voxel" and self.summary["in_mm"]:
            volume = size * abs(np.linalg.det(self.saved.affine[:3, :3]))
        nodes = _cell(row, f"nodes_{side}", "")
        if nodes and all(name.isdigit() for name, _ in read_shares(labels)):  # they would only repeat those
            labels = ""
        anatomy = _cell(row, f"anatomy_{side}", "")
        # Within a small region, a label such as "anterior part" says less than the region's name.
        names = main_names(anatomy) or (main_names(labels) if self.is_large or unit == "parcel" else [])
        names = names or [SEVERAL_LOBES if self.has_anatomy else region]
        return {
            "region": region,
            "name": joined(names),
            "main_name": names[0],
            "anatomy": anatomy,
            "network": _cell(row, f"network_{side}", ""),
            "size": size,
            "unit": unit,
            "nodes": nodes,
            "volume": volume,
            "area": _cell(row, f"area_{side}"),
            "centre": [row[f"{axis}_{side}"] for axis in "xyz" if pd.notna(row[f"{axis}_{side}"])],
            "labels": labels,
        }

    @property
    def significant(self) -> list[dict[str, Any]]:
        return [row for row in self.findings if row["significant"]]

    @property
    def has_effect(self) -> bool:
        """Whether any of its four tests is significant."""
        return any(
            [self.significant, self.significant_patterns, self.significant_maps, self.significant_networks]
        )

    @cached_property
    def network_rows(self) -> list[dict[Any, Any]]:
        """The rows of networks.tsv, the strongest first."""
        rows = [] if self.saved.networks is None else self.saved.networks.to_dict("records")
        rows = [row for row in rows if self.contrast in (None, row["contrast"])]
        return sorted(rows, key=lambda row: (row["p_fwe"], -abs(row["z"])))

    @property
    def significant_networks(self) -> list[dict[Any, Any]]:
        return [row for row in self.network_rows if row["significant"]]

    def heading(self, row: PatternRow) -> str:
        """The row's region pair and contrast, as far as there are several."""
        return ", ".join([row.pair] * (len(self.pairs) > 1) + [row.contrast] * self.several)

    @cached_property
    def figure_stems(self) -> dict[str, str]:
        """How the names of each region pair's figures begin."""
        stems = file_stems(list(self.pairs))
        return {pair: f"pair-{stem}" for pair, stem in zip(self.pairs, stems, strict=True)}

    @cached_property
    def checked(self) -> list[Checked]:
        """The significant signatures, and then the significant findings, against site and motion."""
        table, sites = self.saved.robustness, self.saved.sites
        if table is None or sites is None:
            return []
        cells = {row["finding"]: row for row in table.to_dict("records")}
        subjects: dict[Any, tuple[dict[str, Any] | None, str]] = {}
        for pattern in self.significant_patterns:
            which = self.heading(pattern)
            subjects[pattern.signature] = None, f"the signature of {which}" if which else "the signature"
        subjects |= {row["finding"]: (row, f"finding {row['number']}") for row in self.significant}
        return [
            Checked(cells[key], sites[sites["finding"] == key], finding, name, len(cells))
            for key, (finding, name) in subjects.items()
            if key in cells
        ]

    @property
    def shown(self) -> list[dict[str, Any]]:
        """The significant findings, or else the strongest candidate."""
        return self.significant or self.findings[:1]

    @cached_property
    def has_relative(self) -> bool:
        """Whether any of the `shown` is relative to its two ends' overall connectivity."""
        return any(row["relative"] for row in self.shown)

    @property
    def has_held_out(self) -> bool:
        return any(row["held_out"] for row in self.findings)

    @property
    def n_resamples(self) -> int:
        """How many the held-out effects and stability maps rest on."""
        return self.summary.get("n_resamples", 0)


def joined(names: list[str]) -> str:
    """Such as "right precentral/postcentral gyrus": a side or a noun that both share is not repeated."""
    if len(names) != 2:
        return "".join(names)
    first, second = (name.split() for name in names)
    if first[0] in SIDES and first[0] == second[0]:
        del second[0]
    if first[-1] in NOUNS and first[-1] == second[-1]:
        del first[-1]
    return f"{' '.join(first)}/{' '.join(second)}"


def _cell(row: dict[str, Any], column: str, absent: Any = None) -> Any:
    value = row.get(column)
    return value if pd.notna(value) else absent
