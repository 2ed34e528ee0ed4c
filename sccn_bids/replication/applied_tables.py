"""The tables and the summary that `sccn apply` writes, and the identity of their folder."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from sccn_bids._utils.files import fingerprint, write_json
from sccn_bids._version import __version__
from sccn_bids.replication.original import APPLIED_SUMMARY
from sccn_bids.replication.outcome import CONFIRMED, NOT_CONFIRMED, NOT_TESTED, AppliedFindings
from sccn_bids.results.columns import FINDINGS, PARTICIPANT
from sccn_bids.results.tables import write_described
from sccn_bids.study.design.description import slope_unit
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY
from sccn_bids.study.folder import ResultFolder

FORMAT_VERSION = 1
COLUMNS: dict[str, Any] = {
    "finding": "The finding's name in the original result, and its column in scores.tsv.",
    "outcome": {
        "Description": "What became of the finding.",
        "Levels": {
            CONFIRMED: "p_fwe is at most alpha.",
            NOT_CONFIRMED: "p_fwe is above alpha. The interval says which effects remain possible.",
            NOT_TESTED: "The sample lacks its contrast or its sub-areas; see reason.",
        },
    },
    "reason": "Why the finding was not tested.",
    "original_contrast": "The finding's contrast, as the original names it.",
    "effect": "The contrast's coefficient on the finding's scores in this sample.",
    "effect_low": "The lower end of the effect's two-sided 95% interval, which is not corrected.",
    "effect_high": "Its upper end.",
    "d": "The effect in SDs of people's residuals: between the groups, or for one SD of a tested number.",
    "z": "The robust test of the scores, as a signed normal score.",
    "p": "The one-sided permutation p in the finding's direction, not corrected.",
    "p_fwe": "The same, corrected for all findings that were tested, of whichever contrast.",
    "original_effect": "The effect in the original sample, which its search inflated; signed as effect is.",
    "original_p_fwe": "The p_fwe in the original sample.",
    "original_basis": FINDINGS["basis"]
    | {"Description": "Which score made the original finding. Here the plain mean is tested either way."},
    **{f"coverage_{side}": f"The share of sub-area {side} that has valid data in everyone." for side in "ab"},
    **{f"size_{side}": f"How many nodes of this sample stand for sub-area {side}." for side in "ab"},
}


def result_folder(applied: AppliedFindings, path: Path) -> ResultFolder:
    """The folder, with all that decides its content."""
    design = applied.inputs.design
    analysis = applied.analysis
    identity = {
        "the applied result": applied.original.summary["fingerprint"],
        "the participants": fingerprint(design.participants),
        "the design": design.fingerprint,
        "the contrasts": list(applied.findings["contrast"][applied.findings["outcome"] != NOT_TESTED]),
        "the input data": applied.inputs.data.fingerprint,
        "--n-permutations": analysis.n_permutations,
        "--alpha": analysis.alpha,
        "--random-seed": analysis.random_seed,
    }
    return ResultFolder(path, identity)


def write_tables(folder: Path, applied: AppliedFindings, command: str) -> None:
    """findings.tsv, scores.tsv, design.tsv and the summary."""
    design = applied.inputs.design
    write_described(folder / "findings.tsv", applied.findings, FINDINGS | COLUMNS | _meanings(applied))
    what = "change in connectivity" if design.description["paired"] else "connectivity"
    if "slope" in design.description:
        what = f"change in connectivity per {slope_unit(design.description)}"
    scores = {
        name: f"The person's mean {what} over the edges of {name} ({contrast}), unadjusted."
        for name, contrast in zip(applied.findings["finding"], applied.findings["contrast"], strict=True)
    }
    write_described(folder / "scores.tsv", applied.scores, scores | PARTICIPANT)
    table = design_table(applied)
    columns = dict.fromkeys(table, "A column of the design matrix that is adjusted for.")
    tested = design.model.names[design.model.tested_columns]
    article = "A" if len(tested) > 1 else "The"
    columns |= dict.fromkeys(tested, f"{article} tested column of the design matrix.")
    write_described(folder / "design.tsv", table, columns | PARTICIPANT)
    write_json(folder / APPLIED_SUMMARY, summarise(applied, command))


def _meanings(applied: AppliedFindings) -> dict[str, Any]:
    """The sidecar's entries for the columns whose levels depend on the model."""
    first, *others = applied.meanings.values()
    positive = "What contrast says under its Levels." if others else f"{first[0].upper()}{first[1:]}."
    return {
        "direction": {
            "Description": "The direction of the original finding, in which it is tested.",
            "Levels": {"+": positive, "-": "The opposite."},
        },
        "contrast": {
            "Description": "What the finding is tested for, as this sample's model names it, if it has that.",
            "Levels": {name: f"+ means that {clause}." for name, clause in applied.meanings.items()},
        },
    }


def design_table(applied: AppliedFindings) -> pd.DataFrame:
    """The design matrix, with each tested region pair's mean where that is a covariate."""
    means = {f"{MEAN_CONNECTIVITY}[{pair}]": values for pair, values in applied.pair_means.items()}
    return applied.inputs.design.table.assign(**means)


def summarise(applied: AppliedFindings, command: str) -> dict[str, Any]:
    """What it has in common with a search's summary.json goes by the same keys."""
    original = applied.original
    data = applied.inputs.data
    design = applied.inputs.design
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "original": {key: original.summary[key] for key in ("label", "fingerprint", "method", "n_subjects")},
        "input": data.kind,
        "alpha": applied.analysis.alpha,
        "seed": applied.analysis.random_seed,
        "n_permutations": applied.permutations.count,
        "exhaustive": bool(applied.permutations.exhaustive),
        "min_distance": original.min_distance,
        "n_subjects": len(design.participants),
        "design": design.description,
        "denoising": data.denoising or None,
        "space": data.space,
        "warnings": [*applied.warnings, *data.warnings, *design.warnings],
        "shared": asdict(applied.shared),
        "participants": design.participants,
        "excluded": applied.inputs.data.excluded,
        "excluded_runs": data.excluded_runs,
        "versions": {"sccn-bids": __version__} | data.input_versions,
    }
