"""Tables for a manuscript: the participants by group, and the findings with their sizes and peaks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids._utils.messages import plural
from sccn_bids.files.tables.tsv import write_tsv
from sccn_bids.report.directions import RELATIVE_MEANS, reversal
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.shapes.bodies import Bodies, Body
from sccn_bids.report.words import decimals_for, p_value
from sccn_bids.results.anatomy.names import main_names
from sccn_bids.results.result import Result
from sccn_bids.stats.findings import Finding
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY

MEASURES = {  # a column of quality.tsv: its row's name, and what it is divided by
    "mean_fd": ("Framewise displacement in mm", 1),
    "n_visits": ("Visits", 1),
    "time_span": ("Span of the visits in {units}", 1),
    "seconds": ("Usable data in minutes", 60),
}
TEXTS = ("Finding", "Contrast", "Direction", "Basis", "Region", "Anatomy", "Network", "Atlas label")
# How the headings of a sub-area's columns begin.
SUB_AREA = ("Region", "Anatomy", "Network", "Atlas label", "Size", "Volume", "Area", "Peak")

Peaks = tuple[np.ndarray, np.ndarray]  # the position (3,) of one node in each of a finding's sub-areas


@dataclass(frozen=True)
class PaperTable:
    """Cells are text, or None where there is no value. All but the columns `texts` hold numbers.

    Where a row goes on with the finding of the one above, the page leaves its `repeated` columns empty.
    """

    name: str
    caption: str
    headings: list[str]
    rows: list[list[str | None]]
    texts: tuple[int, ...] = (0,)
    repeated: tuple[int, ...] = ()

    @property
    def file(self) -> str:
        return f"table-{self.name}.tsv"

    def save(self, folder: Path) -> None:
        """Write it beside the report."""
        write_tsv(folder / self.file, pd.DataFrame(self.rows, columns=self.headings, dtype=object))


def participants_table(study: SavedStudy) -> PaperTable:
    """The model's variables and the data's quality: in each compared group, and in everyone."""
    grouped = next(filter(_has_levels, study.terms), None)
    groups = [*(_groups(grouped) if grouped else ()), ("All", np.ones(len(study.ids), bool))]
    rows: list[list[str | None]] = [["Participants, n", *(str(members.sum()) for _, members in groups)]]
    if (families := study.families) is not None:
        rows.append(["Families, n", *(str(len(set(families[members]))) for _, members in groups)])
    for name, values in _characteristics(study, [factor.name for factor in (grouped or study).factors]):
        kind = "n (%)" if values.dtype == bool else "mean (SD)"
        rows.append([f"{name}, {kind}", *(_describe(values, members) for _, members in groups)])
    where = f", {study.chosen_by}" if study.chosen_by else ""
    caption = " ".join([f"The participants in the analysis{where}.", *study.pools])
    if study.design["paired"] and study.from_series:
        caption += f" Motion and usable data are over both {study.pairing.noun}s."
    if study.slope and study.from_series:
        caption += " Motion and usable data are over all visits."
    if families is not None and grouped:
        caption += " A family counts in every group in which it has a member."
    return PaperTable("participants", caption, ["Characteristic", *(name for name, _ in groups)], rows)


def _has_levels(term: SavedStudy) -> bool:
    return any(factor.levels for factor in term.factors)


def _groups(study: SavedStudy) -> list[tuple[str, np.ndarray]]:
    """Each tested level, or combination of two, with its members; the reference last."""
    variable = study.variable
    values = np.asarray(variable.values if variable.levels else variable.split)
    return [(level, values == level) for level in (variable.levels or variable.split_levels)[::-1]]


def _characteristics(study: SavedStudy, in_columns: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Each row's name, with everyone's number, or with whether they have that level."""
    design = study.design
    tested = {factor.name: term.values_of(factor) for term in study.terms for factor in term.factors}
    names = [*tested, *study.covariates]
    products = {f"{a}:{b}" for a in names for b in names}
    for name in dict.fromkeys(names):
        if name in (MEAN_CONNECTIVITY, *products) or (name == "mean_fd" and study.measure(name) is not None):
            continue
        if variable := tested.get(name):
            values = np.asarray(variable.values)
            if not variable.levels:
                yield name, values
            elif name not in in_columns:
                yield from ((f"{name}: {level}", values == level) for level in variable.levels)
        elif name in design["categorical"]:
            yield from ((f"{name}: {level}", members) for level, members in _levels(study, name))
        elif not study.flips_signs:
            yield name, study.regressors[name].to_numpy()
        elif name in design.get("means", ()):  # a test by sign flips has centred them
            yield name, study.regressors[name].to_numpy() + design["means"][name]
    units = "years" if design.get("slope_in_years") else f"units of {study.slope}"
    for column, (name, divisor) in MEASURES.items():
        if (measured := study.measure(column)) is not None:
            yield name.format(units=units), measured / divisor


def _levels(study: SavedStudy, name: str) -> list[tuple[str, np.ndarray]]:
    """Each level with its members. The reference has no column, and release 0.1.0 did not record its name."""
    start, end = ("block ", "") if name == study.design["exchange_blocks"] else (f"{name}[", "]")
    coded = {
        column[len(start) :].removesuffix(end): values.to_numpy() > values.min()
        for column, values in study.regressors.items()
        if isinstance(column, str) and column.startswith(start) and "]:" not in column
    }
    reference = [level for level in study.design.get("levels", {}).get(name, ()) if level not in coded]
    rest = ~np.any([np.zeros(len(study.ids), bool), *coded.values()], axis=0)
    return [*((level, rest) for level in reference), *coded.items()]


def _describe(values: np.ndarray, members: np.ndarray) -> str | None:
    known = values[members & np.isfinite(values)]
    if not len(known):
        return None
    if values.dtype == bool:
        return f"{known.sum()} ({100 * known.mean():.0f})"
    constant = np.isclose(np.nanmin(values), np.nanmax(values), rtol=1e-9, atol=0)
    digits = 2 if constant else max(decimals_for(float(np.nanstd(values))), 1)
    spread = _fixed(known.std(ddof=1), digits) if len(known) > 1 else "n/a"
    return f"{_fixed(known.mean(), digits)} ({spread})"


def _fixed(value: float | None, digits: int) -> str | None:
    return None if value is None or not np.isfinite(value) else f"{round(value, digits) + 0.0:.{digits}f}"


def find_peaks(result: Result, finding: Finding, bodies: Bodies) -> Peaks:
    """Each sub-area's node with the strongest mean t to the other; without edges, the strongest evidence."""
    result = result.for_contrast(finding.contrast)
    if result.t is None:
        assert result.evidence is not None
        a, b = result.evidence[0][finding.voxels_a], result.evidence[1][finding.voxels_b]
    else:
        block = np.ma.masked_invalid(result.t[np.ix_(finding.voxels_a, finding.voxels_b)])
        a, b = (block.mean(axis=axis, dtype=float).filled(np.nan) for axis in (1, 0))
    return (
        _strongest(bodies[0], finding.voxels_a, finding.direction * a),
        _strongest(bodies[1], finding.voxels_b, finding.direction * b),
    )


def _strongest(body: Body, nodes: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """All nodes of a clump share its evidence. Of such equals, the most central one is the peak."""
    strength = np.nan_to_num(strength, nan=-np.inf)
    places = np.array([body.centre(np.array([node])) for node in nodes[strength == strength.max()]])
    return places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]


def results_table(study: SavedStudy, peaks: Mapping[int, Peaks]) -> PaperTable:
    """A row for each sub-area of the findings shown. A column without any value is left out."""
    records = [
        _finding_cells(study, row, _sub_area_cells(study, side, peak))
        for row in study.shown
        for side, peak in zip(row["sides"][: 2 - row["is_single"]], peaks[row["number"]], strict=False)
    ]
    headings = ["Finding"]
    if records:
        headings = [key for key in records[0] if any(record[key] for record in records)]
    rows = [[record[key] for key in headings] for record in records]
    repeated = tuple(index for index, key in enumerate(headings) if not key.startswith(SUB_AREA))
    texts = tuple(index for index, key in enumerate(headings) if key in TEXTS)
    return PaperTable("results", _caption(study), headings, rows, texts, repeated)


def _sub_area_cells(study: SavedStudy, side: dict[str, Any], peak: np.ndarray) -> dict[str, str | None]:
    label = "/".join(main_names(side["labels"]))
    return {
        "Region": side["region"],
        "Anatomy": side["name"] if study.has_anatomy else None,
        "Network": "/".join(main_names(side["network"])) or None,
        "Atlas label": label if label and label != side["region"] else None,
        f"Size ({plural(study.unit)})": str(side["size"]),
        "Volume (mm³)": _fixed(side["volume"], 0),
        "Area (mm²)": _fixed(side["area"], 0),
        **{f"Peak {axis}": _fixed(x, 0) for axis, x in zip("xyz", peak, strict=True)},
    }


def _finding_cells(study: SavedStudy, row: dict[str, Any], sub_area: dict) -> dict[str, str | None]:
    effect = interval = d = None
    if held_out := row["held_out"]:
        digits = decimals_for((held_out.high - held_out.low) / 2)
        effect = _fixed(held_out.effect, digits)
        low, high = _fixed(held_out.low, digits), _fixed(held_out.high, digits)
        interval = f"[{low}, {high}]" if low and high else None
        d = _fixed(held_out.d, 2)
    return {
        "Finding": str(row["number"]) if row["significant"] else f"{row['number']} (not significant)",
        "Contrast": row["contrast"] if study.several else None,
        "Direction": "positive" if row["sign"] > 0 else "negative",
        "Basis": row["basis"] if study.has_relative else None,
        "p (FWE)": p_value(row["p_fwe"], study.alpha).replace("−", "-"),
        **sub_area,
        "Held-out effect": effect,
        "95% CI": interval,
        "d": d,
    }


def _caption(study: SavedStudy) -> str:
    if study.significant:
        text = [f"Pairs of sub-areas with p ≤ {study.alpha:g}."]
    else:
        text = ["No pair of sub-areas was significant; this is the strongest candidate."]
    text.append(f"Positive means that {study.claim(1)}.")
    if any(row["is_single"] for row in study.shown):
        text.append("A finding with one row is of the connections within that sub-area.")
    if study.has_relative:
        text.append(RELATIVE_MEANS)
    strongest = "mean t to the other sub-area" if study.with_edges else "evidence in the search"
    if study.with_edges and not study.fits_all_edges:
        strongest += " or, where single edges were not fitted, evidence in the search"
    space = f" ({study.summary['space']})" if study.summary["space"] else ""
    text.append(f"A peak is the {study.unit} with the strongest {strongest}, in {study.scene.unit}{space}.")
    covered = study.covered(" in ") if study.several else ""
    text.append(f"p is corrected for the whole search{covered}, with {study.permutations_in_words}.")
    if study.family_sizes:
        text.append("The test allows for families.")
    if least := [row["p_fwe"] for row in study.shown if study.is_least(row["p_fwe"])]:
        text.append(f"Its smallest possible value is {p_value(least[0], study.alpha)}.")
    if study.has_held_out:
        text.append(
            f"The effect is {study.effect_in_words}, estimated by cross-validation of the "
            f"search; d is {study.d_in_words}.{reversal(study.shown)}"
        )
    return " ".join(text)
