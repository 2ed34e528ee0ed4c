"""The tables and the summary that `sccn apply` writes, and the identity of their folder."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids._utils.files import fingerprint, write_json
from sccn_bids._version import __version__
from sccn_bids.files.bids.selection import Pairing
from sccn_bids.replication import finding_outcome, signature_outcome
from sccn_bids.replication.original import APPLIED_SUMMARY, Original
from sccn_bids.replication.outcome import AppliedResult
from sccn_bids.replication.signatures import meaning_of
from sccn_bids.replication.verdicts import NOT_TESTED
from sccn_bids.results.columns import ADJUSTED_FOR, FINDINGS, PARTICIPANT, contrast_levels, direction_levels
from sccn_bids.results.load import PATTERN_FILE
from sccn_bids.results.tables import write_described
from sccn_bids.study.cohort import Cohort
from sccn_bids.study.design.description import slope_unit
from sccn_bids.study.design.design import Design
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY
from sccn_bids.study.folder import ResultFolder

FORMAT_VERSION = 1


def result_folder(applied: AppliedResult, path: Path) -> ResultFolder:
    """The folder, with all that decides its content."""
    design = applied.inputs.design
    analysis = applied.analysis
    findings = applied.findings.table
    identity = {
        "the applied result": applied.original.summary["fingerprint"],
        "the participants": fingerprint(design.participants),
        "the design": design.fingerprint,
        "the contrasts": list(findings["contrast"][findings["outcome"] != NOT_TESTED]),
        "the input data": applied.inputs.data.fingerprint,
        "--n-permutations": analysis.n_permutations,
        "--alpha": analysis.alpha,
        "--random-seed": analysis.random_seed,
    }
    if names := list(applied.signatures.table["signature"]):
        rounded = [[f"{value:.4g}" for value in applied.scores[name]] for name in names]
        identity["the signature's scores"] = fingerprint(rounded)
    return ResultFolder(path, identity)


def write_tables(folder: Path, applied: AppliedResult, command: str) -> None:
    """pattern.tsv, findings.tsv, scores.tsv, design.tsv and the summary."""
    design = applied.inputs.design
    if applied.original.signatures:
        write_described(folder / PATTERN_FILE, applied.signatures.table, signature_outcome.COLUMNS)
    findings = applied.findings.table
    write_described(
        folder / "findings.tsv", findings, FINDINGS | finding_outcome.COLUMNS | _meanings(applied)
    )
    scores = score_columns(applied.original, design.description, findings["contrast"])
    write_described(folder / "scores.tsv", applied.scores, scores)
    table = design_table(design, applied.findings.tested.pair_means)
    columns = dict.fromkeys(table, ADJUSTED_FOR)
    tested = design.model.names[design.model.tested_columns]
    article = "A" if len(tested) > 1 else "The"
    columns |= dict.fromkeys(tested, f"{article} tested column of the design matrix.")
    write_described(folder / "design.tsv", table, columns | PARTICIPANT)
    write_json(folder / APPLIED_SUMMARY, summarise(applied, command))


def score_columns(original: Original, design: Mapping[str, Any], contrasts: Iterable[str]) -> dict[str, Any]:
    """The sidecar of scores.tsv, from a `design`'s paired conditions or slope, and findings' contrasts."""
    what = "connectivity"
    if design["paired"]:
        what = f"change in connectivity {Pairing.of(design['paired']).change}"
    if "slope" in design:
        what = f"change in connectivity per {slope_unit(design)}"
    columns = dict(PARTICIPANT)
    for row, contrast in zip(original.significant, contrasts, strict=True):
        name = row["finding"]
        columns[name] = f"The person's mean {what} over the edges of {name} ({contrast}), unadjusted."
    for row in original.signatures:
        name = row["signature"]
        columns[name] = (
            f"The person's score on the original's signature of {row['pair']} ({row['contrast']}), "
            f"unadjusted. {meaning_of(original, row)}"
        )
        columns[f"{name}_coverage"] = (
            f"The share of the squared weights of {name} that the person has data for."
        )
    return columns


def _meanings(applied: AppliedResult) -> dict[str, Any]:
    """The sidecar's entries for the columns whose levels depend on the model."""
    return {
        "direction": {
            "Description": "The direction of the original finding, in which it is tested.",
            "Levels": direction_levels(applied.meanings),
        },
        "contrast": {
            "Description": "What the finding is tested for, as this sample's model names it, if it has that.",
            "Levels": contrast_levels(applied.meanings),
        },
    }


def design_table(design: Design, pair_means: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The design matrix, with each tested region pair's mean where that is a covariate."""
    means = {f"{MEAN_CONNECTIVITY}[{pair}]": values for pair, values in pair_means.items()}
    return design.table.assign(**means)


def summarise(applied: AppliedResult, command: str) -> dict[str, Any]:
    """What it has in common with a search's summary.json goes by the same keys."""
    design = applied.inputs.design
    permutations = applied.findings.tested.permutations
    summary = summarise_sample(applied.original, applied.inputs.data, command, applied.warnings)
    return summary | {
        "alpha": applied.analysis.alpha,
        "seed": applied.analysis.random_seed,
        "n_permutations": permutations.count,
        "exhaustive": bool(permutations.exhaustive),
        "design": design.description,
        "warnings": [*summary["warnings"], *design.warnings],
        "shared": asdict(applied.shared),
        **({"pattern": PATTERN_FILE} if applied.original.signatures else {}),
    }


def summarise_sample(
    original: Original, data: Cohort, command: str, warnings: Sequence[str]
) -> dict[str, Any]:
    """The part that needs no model."""
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "original": {key: original.summary[key] for key in ("label", "fingerprint", "method", "n_subjects")},
        "input": data.kind,
        "min_distance": original.min_distance,
        "n_subjects": len(data.participants),
        "denoising": data.denoising or None,
        "space": data.space,
        "warnings": [*warnings, *data.warnings],
        "participants": data.participants,
        "excluded": data.excluded,
        "excluded_runs": data.excluded_runs,
        "versions": {"sccn-bids": __version__} | data.input_versions,
    }
