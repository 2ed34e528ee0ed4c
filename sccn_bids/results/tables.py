"""Writes an analysis's tables, each with a sidecar that describes its columns."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids._utils.files import write_json
from sccn_bids.files.bids.selection import Pairing
from sccn_bids.files.tables.tsv import write_tsv
from sccn_bids.results import columns
from sccn_bids.results.anatomy.names import StudyNames
from sccn_bids.results.findings import RankedFinding, findings_table
from sccn_bids.results.load import PATTERN_FILE
from sccn_bids.results.patterns import PATTERN_COLUMNS, pattern_tables
from sccn_bids.results.quality import people_table
from sccn_bids.results.result import Result
from sccn_bids.results.robustness import ROBUSTNESS_COLUMNS, SITE_COLUMNS, robustness_tables
from sccn_bids.study.design.description import slope_unit
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY
from sccn_bids.study.study import Study


def write_described(path: Path, table: pd.DataFrame, entries: Mapping[str, Any]) -> None:
    """Write a table and its sidecar. An entry is a column's description, or its whole BIDS object."""
    write_tsv(path, table)
    used = {name: entries[name] for name in table.columns}
    write_json(
        path.with_suffix(".json"),
        {name: {"Description": entry} if isinstance(entry, str) else entry for name, entry in used.items()},
    )


def write_tables(
    folder: Path,
    study: Study,
    results: Sequence[Result],
    findings: Sequence[RankedFinding],
    names: StudyNames,
) -> None:
    """Write all tables that need no connectivity."""
    write_described(folder / "findings.tsv", *findings_table(study, results, findings, names))
    pattern, signatures = pattern_tables(study, results, names)
    write_described(folder / PATTERN_FILE, pattern, PATTERN_COLUMNS)
    robustness, sites = robustness_tables(study, results, findings, pattern, signatures)
    write_described(folder / "robustness.tsv", robustness, ROBUSTNESS_COLUMNS)
    write_described(folder / "sites.tsv", sites, SITE_COLUMNS)
    write_described(folder / "scores.tsv", *_scores(study, findings, signatures))
    write_described(folder / "design.tsv", *_design(study, results))
    null = pd.DataFrame({result.name: result.null for result in results})
    over = " over all contrasts" if len(study.design.contrasts) > 1 else ""
    described = {name: f"Each permutation's largest statistic in {name}{over}, in order." for name in null}
    write_described(folder / "null.tsv", null, described)
    write_described(folder / "quality.tsv", *people_table(study))


def _scores(
    study: Study, findings: Sequence[RankedFinding], signatures: Mapping[str, np.ndarray]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    scores = {ranked.name: ranked.finding.scores for ranked in findings}
    what = "connectivity" if study.from_matrices else "Fisher z"
    if names := Pairing.of(study.inclusion.paired).names:
        what += f" in {names[0]} less that in {names[1]},"
    what = f"mean {what}"
    if "slope" in study.design.description:
        what = f"change per {slope_unit(study.design.description)} in their {what}"
    described = dict.fromkeys(signatures, columns.SIGNATURE_SCORE)
    for ranked in findings:
        of = f" (contrast {ranked.finding.contrast})" if len(study.design.contrasts) > 1 else ""
        described[ranked.name] = (
            f"The person's {what} over the edges of {ranked.name}{of}, unadjusted. {columns.INFLATED}"
        )
    table = pd.DataFrame({"participant_id": study.design.participants, **scores, **signatures})
    return table, columns.PARTICIPANT | described


def _design(study: Study, results: Sequence[Result]) -> tuple[pd.DataFrame, dict[str, Any]]:
    table = study.design.table
    model = study.design.model
    described = dict.fromkeys(model.names, columns.ADJUSTED_FOR)
    for place, name in enumerate(model.names[model.tested_columns]):
        weights = [
            f"{contrast.weights[place]} in {contrast.name}"
            for contrast in model.contrasts
            if contrast.weights[place]
        ]
        described[name] = (
            f"A tested column of the design matrix. Its weight is {'; '.join(weights)}; else 0."
            if len(model.contrasts) > 1
            else "The tested column of the design matrix."
        )
    means = {}
    centring = "not centred" if model.flips_signs else "centred"
    for result in results if model.mean_connectivity else ():
        name = MEAN_CONNECTIVITY if len(results) == 1 else f"{MEAN_CONNECTIVITY}[{result.name}]"
        means[name] = model.for_pair(result.pair_means).matrix[:, -1]
        described[name] = f"The person's mean over {result.name}, {centring}; a covariate of that pair."
    return pd.concat([table, pd.DataFrame(means, index=table.index)], axis=1), described | columns.PARTICIPANT
