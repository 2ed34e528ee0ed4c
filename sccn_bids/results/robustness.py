"""robustness.tsv and sites.tsv: the significant findings and signatures against site and head motion."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sccn_bids.extraction.regions.pairs import pair_name
from sccn_bids.results.findings import RankedFinding
from sccn_bids.results.result import Result
from sccn_bids.stats.effects import coefficient
from sccn_bids.stats.model import SMALLEST_SITE, Model
from sccn_bids.stats.robustness import check_sites, is_motion, motion_effects, motion_link
from sccn_bids.study.design.design import Design
from sccn_bids.study.study import Study

_FINDING = {"finding": "A finding's name, or a signature's as in pattern.tsv."}
ROBUSTNESS_COLUMNS: dict[str, Any] = {
    **_FINDING,
    "held_out": "Whether the effects here are of held-out scores. Without resamples they are inflated.",
    "effect": "The tested variable's coefficient in everyone: a finding's held_out_effect, or that on a "
    "signature's scores.",
    "n_sites": "How many sites have an effect of their own in sites.tsv.",
    "heterogeneity_p": "Welch's test of whether those effects differ by more than chance; not corrected.",
    "site_out_min": "The smallest effect with any one site left out, adjusted for site.",
    "site_out_max": "The largest such effect.",
    "motion_r": "The correlation of the finding's scores with head motion, given the model's other columns. "
    "It is n/a for a signature whose scores are adjusted for motion.",
    "motion_p": "Its two-sided p; not corrected.",
    "motion_adjusted_effect": "The effect with motion among the covariates.",
    "low_motion_effect": "The effect in the half of the people who moved least. In paired designs and "
    "slopes, that is the half whose motion changed least.",
    "low_motion_low": "The lower end of its 95% interval.",
    "low_motion_high": "The upper end of that interval.",
}
SITE_COLUMNS: dict[str, Any] = {
    **_FINDING,
    "site": "The site.",
    "n_subjects": "How many people it has.",
    "effect": f"The effect there. It is n/a with under {SMALLEST_SITE} people, and where the tested variable "
    "does not vary there, or varies mostly by one person.",
    "effect_low": "The lower end of its 95% interval.",
    "effect_high": "The upper end of that interval.",
    "site_out_effect": "The effect in all other sites, adjusted for site.",
}


class _Scored(NamedTuple):
    """A finding or a signature, with people's `scores`, and those that no search has inflated."""

    name: str
    scores: np.ndarray
    held_out: np.ndarray | None
    is_signature: bool = False


def robustness_tables(
    study: Study,
    results: Sequence[Result],
    findings: Sequence[RankedFinding],
    pattern: pd.DataFrame,
    signatures: Mapping[str, np.ndarray],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables, for the significant findings, and for the signatures of the significant patterns."""
    groups = defaultdict(list)  # by region pair and contrast, which decide the model
    for row in pattern[pattern["significant"]].dropna(subset="signature").itertuples():
        scores = signatures[str(row.signature)]
        groups[row.pair, row.contrast].append(_Scored(str(row.signature), scores, scores, is_signature=True))
    for ranked in findings:
        if (finding := ranked.finding).significant:
            scored = _Scored(ranked.name, finding.scores, finding.held_out_scores)
            groups[pair_name(ranked.pair), finding.contrast].append(scored)

    rows: list[dict[str, Any]] = []
    site_rows: list[dict[str, Any]] = []
    for result in results:
        for contrast, model in zip(result.contrasts, study.design.model.by_contrast, strict=True):
            if group := groups[result.name, contrast]:
                for row, by_site in _rows(study, model.for_pair(result.pair_means), group):
                    rows.append(row)
                    site_rows += by_site
    robustness = pd.DataFrame(rows, columns=list(ROBUSTNESS_COLUMNS))
    sites = pd.DataFrame(site_rows, columns=list(SITE_COLUMNS))
    return robustness.sort_values("finding"), sites.sort_values("finding", kind="stable")


def motion_role(design: Design) -> str | None:
    """Whether head motion is "tested" in any contrast, "adjusted" for, only "known", or not even that."""
    motion = _varying_motion(design)
    if motion is None:
        return None
    columns = is_motion(design.model, motion)
    if columns[design.model.tested_columns].any():
        return "tested"
    return "adjusted" if columns.any() else "known"


def _varying_motion(design: Design) -> np.ndarray | None:
    """(people,) their motion; None if it is not known, or the same in everyone."""
    return np.array(design.motion) if design.motion and np.ptp(design.motion) else None


def _rows(
    study: Study, model: Model, group: Sequence[_Scored]
) -> Iterator[tuple[dict[str, Any], list[dict[str, Any]]]]:
    """For each of the group, its row of robustness.tsv and its rows of sites.tsv."""
    design = study.design
    scores = np.array([scored.scores if scored.held_out is None else scored.held_out for scored in group])
    sites = check_sites(model, scores) if model.has_sites else None
    motion = _varying_motion(design)
    if motion is not None and is_motion(model, motion)[model.tested_column]:
        motion = None
    moved = None if motion is None else motion_effects(model, scores, motion)

    for k, scored in enumerate(group):
        effect = coefficient(model.without(model.extremes), scores[k])
        row = {"finding": scored.name, "held_out": scored.held_out is not None, "effect": effect}
        by_site = pd.DataFrame()
        if sites and design.sites:
            names, sizes = np.unique(design.sites, return_counts=True)
            low, high = sites.by_site.interval
            by_site = pd.DataFrame({"finding": scored.name, "site": names, "n_subjects": sizes}).assign(
                effect=sites.by_site.effect[:, k],
                effect_low=low[:, k],
                effect_high=high[:, k],
                site_out_effect=sites.without_site[:, k],
            )
            row |= {
                "n_sites": by_site["effect"].count(),
                "heterogeneity_p": sites.heterogeneity_p[k],
                "site_out_min": by_site["site_out_effect"].min(),
                "site_out_max": by_site["site_out_effect"].max(),
            }
        if moved and motion is not None:
            low, high = moved.in_still_half.interval
            row |= {
                "motion_adjusted_effect": moved.adjusted[k],
                "low_motion_effect": moved.in_still_half.effect[k],
                "low_motion_low": low[k],
                "low_motion_high": high[k],
            }
            if not (scored.is_signature and is_motion(model, motion).any()):
                link = motion_link(model, scored.scores, motion)
                row |= {"motion_r": link.r, "motion_p": link.p}
        yield row, by_site.to_dict("records")
