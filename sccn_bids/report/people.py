"""The people of a saved analysis: their design matrix, their data's quality, and their adjusted scores."""

from functools import cached_property

import numpy as np
import pandas as pd

from sccn_bids.design.conditions import ID, ORDERS
from sccn_bids.design.description import conditions_of
from sccn_bids.design.terms import MEAN_CONNECTIVITY
from sccn_bids.report.figures.people import Scores, Variable
from sccn_bids.report.question import Factor, Question
from sccn_bids.report.words import count, listing

OUTLYING_SD = 3.0
MOST_OUTLIERS = 5
LONGEST_COVARIATES = 36  # characters on an axis


class People(Question):
    """In the order of the result's tables."""

    @property
    def ids(self) -> list[str]:
        return self.summary["participants"]

    @property
    def people(self) -> str:
        """Such as "40 participants (patient: 21; control: 19)"."""
        text, design = count(self.summary["n_subjects"], "participant"), self.design
        if groups := design["groups"]:
            text += f" ({'; '.join(f'{level}: {n:,}' for level, n in groups.items())})"
        return f"{text} {self.chosen_by}".rstrip()

    @property
    def chosen_by(self) -> str:
        """Such as "whose age was above 25 and whose site was Oslo or Bergen". Single people go unnamed."""
        clauses = []
        for one in conditions_of(self.design):
            name, sign, values = one["column"], one["sign"], one["values"]
            if sign in ORDERS:
                clauses.append(f"whose {name} was {ORDERS[sign].words} {values[0].replace('-', '−')}")
            elif name != ID:
                clauses.append(f"whose {name} was {'other than ' * (sign == '!=')}{listing(values, 'or')}")
        return listing(clauses)

    @cached_property
    def regressors(self) -> pd.DataFrame:
        """The design matrix: the intercept, then the tested column (if there is one), then the rest."""
        return self.saved.design.iloc[:, 1:].astype(float)

    def design_of(self, pair: str) -> pd.DataFrame:
        """The design of one region pair: `mean_connectivity` is the one column that differs between pairs."""
        if not self.design[MEAN_CONNECTIVITY]:
            return self.regressors
        names = self.regressors.columns
        own = MEAN_CONNECTIVITY if MEAN_CONNECTIVITY in names else f"{MEAN_CONNECTIVITY}[{pair}]"
        shared = self.regressors.loc[:, ~names.str.fullmatch(rf"{MEAN_CONNECTIVITY}(\[.+:.+\])?")]
        return shared.assign(**{MEAN_CONNECTIVITY: self.regressors[own]})

    def measure(self, column: str) -> np.ndarray | None:
        """A column of quality.tsv, unless no one has a value in it."""
        if column not in self.saved.quality:
            return None
        values = self.saved.quality[column].to_numpy(float, na_value=np.nan)
        return values if np.isfinite(values).any() else None

    @cached_property
    def variable(self) -> Variable:
        """What to plot people against. An interaction shows both of its variables."""
        if not self.factors:
            return Variable()
        first, *others = map(self.values_of, self.factors)
        if not others:
            return first
        (second,) = others
        assert first.values is not None and second.values is not None
        if first.levels:
            cells = [f"{b}, {a}" for b in second.levels for a in first.levels]
            values = [f"{b}, {a}" for a, b in zip(first.values, second.values, strict=True)]
            return Variable(self.design["tested"], np.array(values), cells)
        split, levels = second.values, second.levels
        if not levels:
            levels = f"lower {second.name}", f"higher {second.name}"
            middle = np.median(split)
            high = split > middle if split.max() > middle else split >= middle
            split = np.array(levels)[high.astype(int)]
        return Variable(first.name, first.values, split=split, split_levels=levels)

    def values_of(self, factor: Factor) -> Variable:
        """Each person's level or number in one of the tested variables."""
        alone = len(self.factors) == 1
        values = (self.regressors.iloc[:, 1] if alone else self.regressors[factor.column]).to_numpy()
        if factor.level is None or factor.reference is None:
            return Variable(factor.name, values)
        levels = factor.reference, factor.level
        return Variable(factor.name, np.array(levels)[values.astype(int)], levels)

    def to_plot(self, pair: str, scores: np.ndarray, pair_means: np.ndarray | None) -> Scores:
        """A finding's scores, adjusted. `pair_means` is needed where those are a covariate."""
        adjusted_for = listing(self.covariates)
        if len(adjusted_for) > LONGEST_COVARIATES:
            adjusted_for = count(len(self.covariates), "covariate")
        return Scores(self._adjusted(pair, scores, pair_means), self.variable, self.score_unit, adjusted_for)

    def _adjusted(self, pair: str, scores: np.ndarray, pair_means: np.ndarray | None) -> np.ndarray:
        """Scores as if everyone had average covariates, so that a plain fit of them gives the model's effect.

        An interaction's main effects stay in them.
        """
        factors, design = self.factors, self.design_of(pair)
        columns, weights = design.to_numpy(), self._fit(pair, scores)[0]
        shifts = columns - columns.mean(axis=0)
        if not factors and self.design[MEAN_CONNECTIVITY]:
            shifts[:, -1] = pair_means  # a paired test's effect is at no change in the pair's mean
        removed = ~design.columns.isin([factor.column for factor in factors])
        removed[: 2 if factors else 1] = False
        return scores - shifts[:, removed] @ weights[removed]

    def outliers(self, pair: str, scores: np.ndarray) -> list[tuple[str, float]]:
        """Who lies far from the model, and by how many SDs of the others; the farthest first."""
        residuals = self._fit(pair, scores)[1]
        dof = len(residuals) - self.design_of(pair).shape[1] - 1
        spread = np.sqrt(np.maximum(residuals @ residuals - residuals**2, 0) / dof)
        distances = np.divide(residuals, spread, out=np.zeros(len(spread)), where=spread > 1e-9)
        farthest = np.argsort(-np.abs(distances))[:MOST_OUTLIERS]
        return [(self.ids[k], float(distances[k])) for k in farthest if abs(distances[k]) > OUTLYING_SD]

    def _fit(self, pair: str, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and the residuals. Columns are standardised, as they may be in any units."""
        columns = self.design_of(pair).to_numpy()[:, 1:]
        unit = (columns - columns.mean(axis=0)) / columns.std(axis=0)
        centred = scores - scores.mean()
        weights = np.linalg.lstsq(unit, centred)[0]
        return np.append(0, weights / columns.std(axis=0)), centred - unit @ weights
