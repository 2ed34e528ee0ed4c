"""What could explain a finding away: collinearity, data quality that follows the tested variable, motion."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr

from sccn_bids.design.terms import MEAN_CONNECTIVITY
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.words import decimal, listing, p_value

HIGH_VIF = 5.0
LEVEL = 0.05
MEASURES = {  # a column of quality.tsv: its name in a sentence, its title, and why it matters
    "mean_fd": ("Motion", "Mean FD (mm)", "Motion alters connectivity: try --covariates mean_fd."),
    "mean_fd_change": (
        "The change in motion",
        "Change in mean FD (mm)",
        "Motion alters connectivity: add mean_fd_change from quality.tsv to your table and to --covariates.",
    ),
    "n_volumes": (
        "The number of usable volumes",
        "Usable volumes",
        "Less data gives noisier connectivity.",
    ),
    "variance": ("The series’ variance", "Variance of the series", "Noise alone can weaken correlations."),
}


@dataclass(frozen=True)
class Correlation:
    """A correlation and its two-sided p; both NaN if it cannot be computed."""

    r: float = np.nan
    p: float = np.nan


@dataclass(frozen=True, eq=False)
class Quality:
    """A measure of data quality: its median in each group or in all, and its link to the tested variable."""

    column: str
    title: str
    values: np.ndarray
    medians: list[float]
    link: Correlation

    @property
    def flagged(self) -> bool:
        return self.link.p < LEVEL


@dataclass(frozen=True)
class Motion:
    """A finding's scores against mean FD: as they are, and with the model's columns taken out of both."""

    number: int
    plain: Correlation
    adjusted: Correlation
    flagged: bool


@dataclass(frozen=True)
class Checks:
    """All checks of one study."""

    inflation: dict[str, float]
    quality: list[Quality]
    motion: list[Motion]
    warnings: list[str]


def correlate(x: np.ndarray, y: np.ndarray, others: np.ndarray | None = None) -> Correlation:
    """Pearson's correlation, or the partial one given `others` (S, k), in those who have both values."""
    known = np.isfinite(x) & np.isfinite(y)
    if known.sum() < 3:
        return Correlation()
    both = np.column_stack([x, y])[known]
    rest, rank = _residuals(both, np.empty((len(both), 0)) if others is None else others[known])
    lengths, dof = np.linalg.norm(rest, axis=0), len(both) - rank - 2
    if dof < 1 or (lengths <= 1e-9 * np.linalg.norm(both, axis=0)).any():
        return Correlation()
    r = float(np.clip(rest[:, 0] @ rest[:, 1] / lengths.prod(), -1, 1))
    return Correlation(r, float(2 * stdtr(dof, -abs(r) * np.sqrt(dof / max(1 - r * r, 1e-15)))))


def _residuals(values: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, int]:
    """What an intercept and `columns` leave of `values`, and the rank of the centred columns."""
    varying = columns[:, np.ptp(columns, axis=0) > 0]
    unit = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    centred = values - values.mean(axis=0)
    weights, _, rank, _ = np.linalg.lstsq(unit, centred)
    return centred - unit @ weights, int(rank)


def variance_inflation(design: pd.DataFrame) -> dict[str, float]:
    """Each column's variance inflation factor, less the intercept's."""
    varying = design.loc[:, design.nunique().to_numpy() > 1]
    if varying.empty:
        return {}
    r = np.atleast_2d(np.corrcoef(varying.to_numpy().T))
    return dict(zip(varying.columns, np.diag(np.linalg.pinv(r, hermitian=True)).tolist(), strict=True))


def run_checks(study: SavedStudy, shown: list[dict]) -> Checks:
    """Check the design, the data, and the findings in `shown`."""
    pairs = list(study.pairs) if study.design[MEAN_CONNECTIVITY] else list(study.pairs)[:1]
    inflation = pd.DataFrame([variance_inflation(study.design_of(pair)) for pair in pairs]).max().to_dict()
    quality = [
        _quality(study, name, values) for name in MEASURES if (values := study.measure(name)) is not None
    ]
    motion = _motion(study, shown)
    warnings = [_quality_warning(study, each) for each in quality if each.flagged]
    if moving := [str(each.number) for each in motion if each.flagged]:
        warnings.append(
            f"The scores of {'finding' if len(moving) == 1 else 'findings'} {listing(moving)} follow motion, "
            "beyond what the model’s other columns explain."
        )
    # A product always resembles its factors, whose inflation says nothing about the test.
    if len(study.factors) == 1 and (tested := inflation[study.regressors.columns[1]]) > HIGH_VIF:
        warnings.append(
            f"The covariates explain {1 - 1 / tested:.0%} of the tested variable (variance inflation "
            f"{tested:.1f}), which leaves the test little power."
        )
    return Checks(inflation, quality, motion, warnings)


def _quality(study: SavedStudy, column: str, values: np.ndarray) -> Quality:
    variable, link = study.variable, Correlation()
    groups = [values[variable.values == level] for level in variable.levels] or [values]
    if study.factors:
        tested = study.regressors.iloc[:, 1].to_numpy()
        ranks = pd.Series(values).rank().to_numpy()
        main = (
            [f.name if f.level is None else f"{f.name}[{f.level}]" for f in study.factors]
            if len(study.factors) == 2
            else []
        )
        link = correlate(ranks, tested, study.regressors[main].to_numpy())
    medians = [float(pd.Series(group).dropna().median()) for group in groups]
    return Quality(column, MEASURES[column][1], values, medians, link)


def _quality_warning(study: SavedStudy, quality: Quality) -> str:
    subject, _, advice = MEASURES[quality.column]
    if quality.column in study.design["covariates"]:
        advice = f"The model adjusts for {quality.column}, which removes its linear effect only."
    p = "p < 0.001" if quality.link.p < 0.001 else f"p = {p_value(quality.link.p)}"
    link = f"{subject} follows {study.design['tested']}"
    if len(study.factors) == 1:
        link = study.factors[0].clause(subject, 1 if quality.link.r > 0 else -1)
    return f"{link} (r = {decimal(quality.link.r)}, {p}). {advice}"


def _motion(study: SavedStudy, shown: list[dict]) -> list[Motion]:
    fd = study.measure("mean_fd")
    if fd is None:
        return []
    rows = []
    for row in shown:
        scores = study.saved.scores[row["finding"]].to_numpy(float)
        others = study.design_of(row["pair"]).drop(columns="mean_fd", errors="ignore")
        adjusted = correlate(scores, fd, others.to_numpy())
        flagged = row["significant"] and adjusted.p < LEVEL / len(shown) and "mean_fd" not in study.regressors
        rows.append(Motion(row["number"], correlate(scores, fd), adjusted, flagged))
    return rows


def group_exclusions(excluded: dict[str, str]) -> list[tuple[str, list[str]]]:
    """Each reason with the people that it applies to, the commonest first."""
    people: dict[str, list[str]] = {}
    for person, reason in sorted(excluded.items()):
        people.setdefault(reason, []).append(person)
    return sorted(people.items(), key=lambda entry: -len(entry[1]))
