"""The rows of pattern.tsv: the pattern test, the profile map and the signature of each pair and contrast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids.extraction.regions.cohort_regions import CohortRegion, NodeRegion
from sccn_bids.results.anatomy.names import StudyNames
from sccn_bids.results.columns import CONTRAST, PAIR, SIGNIFICANT, name_columns
from sccn_bids.results.result import Result
from sccn_bids.stats.findings import Pattern
from sccn_bids.stats.signature.accuracy import Accuracy
from sccn_bids.stats.signature.motion import motion_checks
from sccn_bids.study.study import Study

SIGNATURE = "signature"
ACCURACY = {
    "r": "The partial correlation of its scores with the tested variable, given the covariates.",
    "low": "The lower end of the 95% interval of r.",
    "high": "The upper end of that interval.",
    "auc": "The area under the ROC curve of those scores, free of the covariates. Only for two groups.",
}
PATTERN_COLUMNS: dict[str, Any] = {
    "pair": PAIR,
    "contrast": CONTRAST,
    "statistic": "The pattern test of any difference. Without one it is near 0, with an SD of about 1.",
    "p": "Its permutation p, for this row alone.",
    "p_fwe": "Its permutation p, corrected for all rows.",
    "significant": SIGNIFICANT,
    "profile_p_fwe": "The smallest p of a node's profile, corrected for all nodes of all rows.",
    "n_profiles_a": "How many nodes of region A have a profile whose corrected p is at most alpha.",
    "n_profiles_b": "The same for region B. Within one region, these are the same nodes.",
    **name_columns("a", "the significant nodes of region A"),
    **name_columns("b", "the significant nodes of region B"),
    SIGNATURE: "The column of scores.tsv that has people's cross-validated scores; n/a without resamples.",
    **ACCURACY,
    "r": f"{ACCURACY['r']} Each score is from folds that left the person out.",
    **{f"between_sites_{name}": f"The same as {name}, with each site left out in turn." for name in ACCURACY},
    "motion_r": "The r that head motion alone gives in place of the scores, with its sign.",
    "beyond_motion_r": "r with head motion among the covariates. It equals r where the model has motion.",
}


def pattern_tables(
    study: Study, results: Sequence[Result], names: StudyNames
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """pattern.tsv, and the signatures' (people,) scores by their names in it."""
    rows = []
    scores = {}
    n_rows = len(results) * len(study.design.contrasts)
    for pair, result in zip(study.pairs, results, strict=True):
        for contrast, model in zip(result.by_contrast, study.design.model.by_contrast, strict=True):
            row = {"pair": result.name, "contrast": contrast.name}
            assert contrast.pattern is not None
            rows.append(row | _test_cells(contrast.pattern, result.alpha, study.sides(pair), names))
            if not (signature := contrast.signature):
                continue
            name = SIGNATURE if n_rows == 1 else f"{SIGNATURE}_{len(rows):0{max(2, len(str(n_rows)))}}"
            scores[name] = signature.scores
            rows[-1] |= {SIGNATURE: name} | accuracy_cells(signature)
            if signature.between_sites:
                rows[-1] |= accuracy_cells(signature.between_sites, "between_sites_")
            if study.design.motion:
                pair_model = model.for_pair(result.pair_means)
                rows[-1] |= motion_checks(
                    pair_model, signature.scores, np.array(study.design.motion)
                )._asdict()
    return pd.DataFrame(rows, columns=list(PATTERN_COLUMNS)), scores


def _test_cells(
    pattern: Pattern, alpha: float, regions: Sequence[CohortRegion | NodeRegion], names: StudyNames
) -> dict[str, Any]:
    cells: dict[str, Any] = {
        "statistic": pattern.statistic,
        "p": pattern.p,
        "p_fwe": pattern.p_fwe,
        "significant": pattern.p_fwe <= alpha,
        "profile_p_fwe": min(pattern.profiles_a.min(), pattern.profiles_b.min()),
    }
    for side, region, p in zip("ab", regions, (pattern.profiles_a, pattern.profiles_b), strict=True):
        marked = np.flatnonzero(region.kept)[p <= alpha]
        named = {"n_profiles": len(marked), **names.regions[region.name].cells(marked)}
        cells |= {f"{column}_{side}": value for column, value in named.items()}
    return cells


def accuracy_cells(accuracy: Accuracy, prefix: str = "") -> dict[str, Any]:
    """A value for each column of `ACCURACY`."""
    return {prefix + name: getattr(accuracy, name) for name in ACCURACY}
