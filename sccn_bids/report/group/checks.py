"""What could explain a finding away: collinearity, data quality that follows the tested variable, motion."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sccn_bids._utils.messages import shortlist
from sccn_bids.report.figures.people import Variable
from sccn_bids.report.group.correlation import Correlation, correlate, variance_inflation
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.words import decimal, listing, p_value
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY

HIGH_VIF = 5.0
LEVEL = 0.05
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
        "The series’ variance",
        "Variance of the series",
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
class Motion:
    """A finding's scores against mean FD: as they are, and with the model's columns taken out of both."""

    number: int
    plain: Correlation
    adjusted: Correlation
    flagged: bool


@dataclass(frozen=True)
class Checks:
    """All checks of one study. `inflation` has the contrasts first, and `groups` names the medians."""

    inflation: dict[str, float]
    groups: list[str]
    quality: list[Quality]
    motion: list[Motion]
    warnings: list[str]

    @property
    def moving(self) -> list[str]:
        """The contrasts that motion follows."""
        return [name for one in self.quality if one.column == "mean_fd" for name in one.flagged]


def _inflation(study: SavedStudy, pair: str) -> dict[str, float]:
    """With several contrasts, each stands in for the tested columns.

    A contrast's own is what the rest of the model adds to that which the other levels of its variable cause.
    """
    design = study.design_of(pair)
    if not study.several:
        return variance_inflation(design)
    own = {}
    for name, one in study.contrasts.items():
        column, *against = sorted(weights := one.design["weights"], key=weights.get, reverse=True)
        rewritten = design.assign(**{other: design[other] + design[column] for other in against})
        whole, alone = (variance_inflation(part) for part in (rewritten, rewritten[one.term_columns]))
        own[name] = whole[column] / alone[column]
    tested = {*own, *(column for one in study.terms for column in one.term_columns)}
    return own | {name: value for name, value in variance_inflation(design).items() if name not in tested}


def run_checks(study: SavedStudy, shown: list[dict]) -> Checks:
    """Check the design, the data, and the findings in `shown`."""
    pairs = list(study.pairs) if study.design[MEAN_CONNECTIVITY] else list(study.pairs)[:1]
    inflation = pd.DataFrame([_inflation(study, pair) for pair in pairs]).max().to_dict()
    groups = _groups([one.variable for one in study.terms])
    quality = [
        _quality(study, name, values, groups)
        for name in MEASURES
        if (values := study.measure(name)) is not None
    ]
    motion = _motion(study, shown)
    warnings = [text for each in quality if (text := _quality_warning(study, each))]
    if moving := [str(each.number) for each in motion if each.flagged]:
        warnings.append(
            f"The scores of {'finding' if len(moving) == 1 else 'findings'} {shortlist(moving)} follow "
            "motion, beyond what the model’s other columns explain."
        )
    for name, one in study.contrasts.items():
        if len(one.factors) != 1:  # a product always resembles its factors, which says nothing of the test
            continue
        if (tested := inflation[name if study.several else one.term_columns[0]]) > HIGH_VIF:
            who, what = ("other variables", name) if study.several else ("covariates", "the tested variable")
            warnings.append(
                f"The {who} explain {1 - 1 / tested:.0%} of {what} (variance inflation {tested:.1f}), which "
                "leaves the test little power."
            )
    return Checks(inflation, list(groups), quality, motion, warnings)


def _groups(variables: list[Variable]) -> dict[str, np.ndarray | slice]:
    """The members of each level of each variable; or else everyone."""
    named = sum(bool(variable.levels) for variable in variables) > 1
    groups: dict[str, np.ndarray | slice] = {
        f"{variable.name}: " * named + level: np.asarray(variable.values) == level
        for variable in variables
        for level in variable.levels
    }
    return groups or {"everyone": slice(None)}


def _quality(
    study: SavedStudy, column: str, values: np.ndarray, groups: dict[str, np.ndarray | slice]
) -> Quality:
    medians = [float(pd.Series(values[members]).dropna().median()) for members in groups.values()]
    links = {name: _link(one, values) for name, one in study.contrasts.items()}
    return Quality(column, MEASURES[column][1], values, medians, links)


def _link(study: SavedStudy, values: np.ndarray) -> Correlation:
    """Ranks against one contrast, among the people whom it compares; given an interaction's main effects."""
    if study.flips_signs:
        return Correlation()
    coded = np.column_stack([study.coded(factor) for factor in study.factors])
    tested = coded.prod(axis=1)
    ranks = pd.Series(values).where(np.isfinite(tested)).rank().to_numpy()
    return correlate(ranks, tested, coded if coded.shape[1] == 2 else None, study.families)


def _quality_warning(study: SavedStudy, quality: Quality) -> str:
    """Only where the measure could explain a significant finding, and the model does not hold it already."""
    subject, _, advice = MEASURES[quality.column]
    at_stake = [name for name in quality.flagged if study.contrasts[name].significant]
    if not (advice and at_stake) or quality.column in study.regressors:
        return ""
    name, *others = at_stake
    one, link = study.contrasts[name], quality.links[name]
    p = "p < 0.001" if link.p < 0.001 else f"p = {p_value(link.p)}"
    clause = f"{subject} follows {name if study.several else one.design['tested']}"
    if len(one.factors) == 1:
        clause = one.factors[0].clause(subject, 1 if link.r > 0 else -1)
    also = f", and also follows {listing(others)}" if others else ""
    return f"{clause} (r = {decimal(link.r)}, {p}){also}. {advice}"


def _motion(study: SavedStudy, shown: list[dict]) -> list[Motion]:
    fd = study.measure("mean_fd")
    if fd is None:
        return []
    rows = []
    for row in shown:
        scores = study.saved.scores[row["finding"]].to_numpy(float)
        others = study.design_of(row["pair"]).drop(columns="mean_fd", errors="ignore")
        adjusted = correlate(scores, fd, others.to_numpy(), study.families)
        flagged = row["significant"] and adjusted.p < LEVEL / len(shown) and "mean_fd" not in study.regressors
        rows.append(Motion(row["number"], correlate(scores, fd, None, study.families), adjusted, flagged))
    return rows
