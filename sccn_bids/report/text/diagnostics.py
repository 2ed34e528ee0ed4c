"""What could explain a finding away: collinearity, and data quality that follows the tested variable."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sccn_bids.extraction.series.qc import CAUTION_COLUMNS, Caution
from sccn_bids.report.saved.robustness import LEVEL
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.words import decimal, listing, p_value
from sccn_bids.stats.partial_correlation import Correlation, correlate
from sccn_bids.study.cohort import condition_columns
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY

HIGH_VIF = 5.0
MEASURES = {  # a column of quality.tsv: its name in a sentence, its title, and why it matters
    "mean_fd": ("Motion", "Mean FD (mm)", "Motion alters connectivity: try --covariates mean_fd."),
    "mean_fd_change": (
        "The change in motion",
        "Change in mean FD (mm)",
        "Motion alters connectivity: add mean_fd_change from quality.tsv to your table and to --covariates.",
    ),
    "mean_fd_slope": (
        "The slope of motion",
        "Slope of mean FD",
        "Motion alters connectivity: add mean_fd_slope from quality.tsv to your table and to --covariates.",
    ),
    "n_volumes": ("", "Usable volumes", ""),  # no caution: less data adds noise, which the test allows for
    "variance": (
        "The signal’s variance",
        "Signal variance",
        "Noise can weaken correlations: add variance from quality.tsv to your table and to --covariates.",
    ),
}


@dataclass(frozen=True, eq=False)
class Quality:
    """A measure of data quality: its median in each group or in all, and its link to each contrast."""

    column: str
    title: str
    values: np.ndarray
    medians: list[float]
    links: dict[str, Correlation]

    @property
    def link(self) -> Correlation:
        """That of the first contrast."""
        return next(iter(self.links.values()))

    @property
    def flagged(self) -> list[str]:
        """The contrasts that it follows after Bonferroni's correction, the clearest first."""
        clear = [name for name, link in self.links.items() if link.p < LEVEL / len(self.links)]
        return sorted(clear, key=lambda name: self.links[name].p)


@dataclass(frozen=True)
class InConditions:
    """A measure in one group: its median, lowest and highest value in each paired condition."""

    title: str
    group: str
    spreads: list[list[float]]


@dataclass(frozen=True)
class Checks:
    """All checks of one study. `inflation` has the contrasts first.

    `groups` has each one's size, in the order of the medians and of the people counted in `cautioned`.
    `warnings` has those of the run, and then those of these checks.
    """

    inflation: dict[str, float]
    groups: dict[str, int]
    quality: list[Quality]
    conditions: list[InConditions]
    cautioned: dict[Caution, list[int]]
    warnings: list[str]

    @property
    def moving(self) -> list[str]:
        """The contrasts that motion follows."""
        return [name for measure in self.quality if measure.column == "mean_fd" for name in measure.flagged]


def run_checks(study: SavedStudy) -> Checks:
    """Check the design and the data."""
    pairs = list(study.pairs) if study.design[MEAN_CONNECTIVITY] else list(study.pairs)[:1]
    inflation = pd.DataFrame([_inflation(study, pair) for pair in pairs]).max().to_dict()
    groups = _groups(study)
    quality = []
    for column, (_, title, _) in MEASURES.items():
        if (values := study.measure(column)) is not None:
            medians = [float(pd.Series(values[members]).dropna().median()) for members in groups.values()]
            links = {name: _link(contrast, values) for name, contrast in study.contrasts.items()}
            quality.append(Quality(column, title, values, medians, links))
    warnings = [_quality_warning(study, measure) for measure in quality]
    warnings += [_inflation_warning(study, name, inflation) for name in study.contrasts]
    return Checks(
        inflation=inflation,
        groups={name: int(members.sum()) for name, members in groups.items()},
        quality=quality,
        conditions=_in_conditions(study, groups),
        cautioned=_cautioned(study, groups),
        warnings=[*study.summary["warnings"], *filter(None, warnings)],
    )


def _in_conditions(study: SavedStudy, groups: dict[str, np.ndarray]) -> list[InConditions]:
    """Motion and volumes, as far as quality.tsv has them for each paired condition."""
    rows = []
    for measure in ("mean_fd", "n_volumes"):
        columns = condition_columns(measure, study.design["paired"])
        if columns and all(study.measure(column) is not None for column in columns):
            for name, members in groups.items():
                spreads = study.saved.quality.loc[members, columns].quantile([0.5, 0, 1])
                rows.append(InConditions(MEASURES[measure][1], name, spreads.T.to_numpy().tolist()))
    return rows


def _cautioned(study: SavedStudy, groups: dict[str, np.ndarray]) -> dict[Caution, list[int]]:
    """How many people of each group have each caution in a run that is used."""
    return {
        caution: [int((n_runs[members] > 0).sum()) for members in groups.values()]
        for column, caution in CAUTION_COLUMNS.items()
        if (n_runs := study.measure(column)) is not None
    }


def _inflation(study: SavedStudy, pair: str) -> dict[str, float]:
    """Each column's variance inflation. With several contrasts, these stand in for the tested columns.

    A contrast's inflation is what the rest of the model adds to that from the other levels of its variable.
    """
    design = study.design_of(pair)
    if not study.several:
        return _variance_inflation(design)
    by_contrast = {}
    for name, contrast in study.contrasts.items():
        weights = contrast.design["weights"]
        column, *against = sorted(weights, key=weights.get, reverse=True)
        rewritten = design.assign(**{other: design[other] + design[column] for other in against})
        in_model = _variance_inflation(rewritten)[column]
        by_contrast[name] = in_model / _variance_inflation(rewritten[contrast.term_columns])[column]
    tested = {*by_contrast, *(column for term in study.terms for column in term.term_columns)}
    covariates = {name: value for name, value in _variance_inflation(design).items() if name not in tested}
    return by_contrast | covariates


def _inflation_warning(study: SavedStudy, name: str, inflation: dict[str, float]) -> str:
    contrast = study.contrasts[name]
    if len(contrast.factors) != 1:  # a product always resembles its factors, which says nothing of the test
        return ""
    factor = inflation[name if study.several else contrast.term_columns[0]]
    if not factor > HIGH_VIF:
        return ""
    who, what = ("other variables", name) if study.several else ("covariates", "the tested variable")
    return (
        f"The {who} explain {1 - 1 / factor:.0%} of {what} (variance inflation {factor:.1f}), so "
        "a true effect is hard to detect."
    )


def _groups(study: SavedStudy) -> dict[str, np.ndarray]:
    """The members of each level of each tested variable; or else everyone."""
    variables = [term.variable for term in study.terms if term.variable.levels]
    groups: dict[str, np.ndarray] = {}
    for variable in variables:
        for level in variable.levels:
            name = f"{variable.name}: {level}" if len(variables) > 1 else level
            groups[name] = np.asarray(variable.values) == level
    return groups or {"everyone": np.ones(study.summary["n_subjects"], bool)}


def _link(contrast: SavedStudy, values: np.ndarray) -> Correlation:
    """Ranks against a contrast, among the people whom it compares; given an interaction's main effects."""
    if contrast.flips_signs:
        return Correlation()
    coded = np.column_stack([contrast.coded(factor) for factor in contrast.factors])
    tested = coded.prod(axis=1)
    ranks = pd.Series(values).where(np.isfinite(tested)).rank().to_numpy()
    return correlate(ranks, tested, coded if coded.shape[1] == 2 else None, contrast.families)


def _quality_warning(study: SavedStudy, measure: Quality) -> str:
    """Only where the measure could explain a significant result, and the model does not hold it already."""
    subject, _, advice = MEASURES[measure.column]
    at_stake = [name for name in measure.flagged if study.contrasts[name].has_effect]
    if not (advice and at_stake) or measure.column in study.regressors:
        return ""
    name, *others = at_stake
    contrast, link = study.contrasts[name], measure.links[name]
    if len(contrast.factors) == 1:
        clause = contrast.factors[0].clause(subject, 1 if link.r > 0 else -1)
    else:
        clause = f"{subject} follows {name if study.several else contrast.design['tested']}"
    p = "p < 0.001" if link.p < 0.001 else f"p = {p_value(link.p)}"
    also = f", and also follows {listing(others)}" if others else ""
    return f"{clause} (r = {decimal(link.r)}, {p}){also}. {advice}"


def _variance_inflation(design: pd.DataFrame) -> dict[str, float]:
    """Each column's variance inflation factor, less the intercept's."""
    varying = design.loc[:, design.nunique().to_numpy() > 1]
    if varying.empty:
        return {}
    r = np.atleast_2d(np.corrcoef(varying.to_numpy().T))
    return dict(zip(varying.columns, np.diag(np.linalg.pinv(r, hermitian=True)).tolist(), strict=True))
