"""The people of a saved analysis: their design matrix, their data's quality, and their adjusted scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sccn_bids.report.directions import Factor
from sccn_bids.report.saved.question import Question
from sccn_bids.report.words import count, listing
from sccn_bids.study.design.conditions import ID, ORDERS
from sccn_bids.study.design.description import conditions_of
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY

OUTLYING_SD = 3.0
MOST_OUTLIERS = 5
LONGEST_COVARIATES = 36  # characters on an axis


@dataclass(frozen=True, eq=False)
class Variable:
    """What people's values are plotted against.

    Attributes
    ----------
    values : (people,) each person's level or number; None for a paired test alone.
    levels : the levels in order, if `values` holds levels.
    split : (people,) each person's level of a second variable, as in an interaction; one of `split_levels`.
    aside : those of either kind of levels that the contrast does not compare.
    period : after how many `levels` the colours begin again, if they do.
    """

    name: str = ""
    values: np.ndarray | None = None
    levels: Sequence[str] = ()
    split: np.ndarray | None = None
    split_levels: Sequence[str] = ()
    aside: Sequence[str] = ()
    period: int | None = None


@dataclass(frozen=True, eq=False)
class Scores:
    """Each person's value, what it is plotted against, what it is, and what it was adjusted for.

    `change` is such as "post − pre", in a paired design.
    """

    values: np.ndarray
    variable: Variable
    unit: str
    adjusted_for: str = ""
    change: str = ""


class People(Question):
    """The participants, in the order of the result's tables."""

    @property
    def ids(self) -> list[str]:
        return self.summary["participants"]

    @property
    def people(self) -> str:
        """Such as "40 participants (patient: 21; control: 19)"."""
        text = count(self.summary["n_subjects"], "participant")
        if groups := self.summary["design"]["groups"]:
            text += f" ({'; '.join(f'{level}: {n:,}' for level, n in groups.items())})"
        return f"{text} {self.chosen_by}".rstrip()

    @property
    def chosen_by(self) -> str:
        """Such as "whose age was above 25 and whose site was Oslo or Bergen". Single people go unnamed."""
        clauses = []
        for condition in conditions_of(self.design):
            name, sign, values = condition["column"], condition["sign"], condition["values"]
            if sign in ORDERS:
                clauses.append(f"whose {name} was {ORDERS[sign].words} {values[0].replace('-', '−')}")
            elif name != ID:
                verb = "was other than" if sign == "!=" else "was"
                clauses.append(f"whose {name} {verb} {listing(values, 'or')}")
        return listing(clauses)

    def left_out(self, key: str = "excluded") -> list[tuple[str, list[str]]]:
        """Each reason with the people, or the `excluded_runs`, that it applies to; the commonest first."""
        by_reason: dict[str, list[str]] = {}
        for name, reason in sorted(self.summary[key].items()):
            by_reason.setdefault(reason, []).append(name)
        return sorted(by_reason.items(), key=lambda entry: (-len(entry[1]), entry[0]))

    @property
    def families_in_words(self) -> str:
        """Such as "30 families (10 with 1 participant and 20 with 2 participants)"."""
        sizes = self.family_sizes
        parts = (f"{n:,} with {count(size, 'participant')}" for size, n in sizes.items())
        which = f"each with {min(sizes)} participants" if len(sizes) == 1 else listing(parts)
        return f"{sum(sizes.values()):,} families ({which})"

    @cached_property
    def families(self) -> np.ndarray | None:
        """Each person's family, as a number; None unless someone has a relative."""
        if not self.family_sizes:
            return None
        codes = pd.factorize(self.saved.quality["family"])[0]
        return np.where(codes < 0, len(codes) + np.arange(len(codes)), codes)

    @cached_property
    def regressors(self) -> pd.DataFrame:
        """The design matrix: the intercept, then any tested columns, then the rest."""
        return self.saved.design.iloc[:, 1:].astype(float)

    @cached_property
    def term_columns(self) -> list[str]:
        """The tested columns of one contrast's variable or interaction."""
        if self.contrast is None:
            return [] if self.flips_signs else [self.regressors.columns[1]]
        columns = []
        for contrast in self.described.values():
            if contrast["tested"] == self.design["tested"]:
                columns += contrast["weights"]
        return list(dict.fromkeys(columns))

    @property
    def d_in_words(self) -> str:
        """What the standardised effect is. A number that has only two values counts as two groups."""
        numbers = [
            term
            for term in self.terms
            if any(factor.level is None for factor in term.factors)
            and self.regressors[term.term_columns].nunique().max() > 2
        ]
        if not numbers:
            return "the effect in SDs of the residuals"
        if self.several:
            names = listing(term.tested for term in numbers)
            return f"the effect in SDs of the residuals (for {names}, that of one SD)"
        step = "the product" if len(self.factors) == 2 else self.design["tested"]
        return f"the effect of one SD of {step}, in SDs of the residuals"

    def design_of(self, pair: str) -> pd.DataFrame:
        """The design of one region pair: `mean_connectivity` is the one column that differs between pairs."""
        if not self.design[MEAN_CONNECTIVITY]:
            return self.regressors
        names = self.regressors.columns
        column = MEAN_CONNECTIVITY if MEAN_CONNECTIVITY in names else f"{MEAN_CONNECTIVITY}[{pair}]"
        shared = self.regressors.loc[:, ~names.str.fullmatch(rf"{MEAN_CONNECTIVITY}(\[.+:.+\])?")]
        return shared.assign(**{MEAN_CONNECTIVITY: self.regressors[column]})

    def measure(self, column: str) -> np.ndarray | None:
        """A column of quality.tsv, unless no one has a value in it."""
        if column not in self.saved.quality:
            return None
        values = self.saved.quality[column].to_numpy(float, na_value=np.nan)
        return values if np.isfinite(values).any() else None

    @cached_property
    def variable(self) -> Variable:
        """What to plot one contrast's people against. An interaction shows both of its variables."""
        if not self.factors:
            return Variable()
        first, *others = map(self.values_of, self.factors)
        if not others:
            return first
        (second,) = others
        assert first.values is not None and second.values is not None
        if first.levels:
            cells = {f"{b}, {a}": (a, b) for b in second.levels for a in first.levels}
            values = np.array([f"{b}, {a}" for a, b in zip(first.values, second.values, strict=True)])
            aside = [cell for cell, (a, b) in cells.items() if a in first.aside or b in second.aside]
            return Variable(self.design["tested"], values, list(cells), aside=aside, period=len(first.levels))
        split, levels = second.values, second.levels
        if not levels:
            levels = f"lower {second.name}", f"higher {second.name}"
            middle = np.median(split)
            high = split > middle if split.max() > middle else split >= middle
            split = np.array(levels)[high.astype(int)]
        return Variable(first.name, first.values, split=split, split_levels=levels, aside=second.aside)

    def values_of(self, factor: Factor) -> Variable:
        """Each person's level or number in one of the tested variables."""
        design = self.regressors.iloc[:, 1:]
        names = list(design)
        columns = {
            code: design.iloc[:, names.index(name)].to_numpy()
            for code, name in enumerate(self._columns_of(factor))
            if name in names
        }
        if not factor.levels:
            return Variable(factor.name, columns.get(0))
        reference = min(set(range(len(factor.levels))) - set(columns))
        codes = np.full(len(design), reference)
        for code, column in columns.items():
            codes[column > 0] = code
        aside = [level for level in factor.levels if level not in (factor.level, factor.reference)]
        return Variable(factor.name, np.array(factor.levels)[codes], factor.levels, aside=aside)

    def coded(self, factor: Factor) -> np.ndarray:
        """Each person's number; or 1 in the level, 0 in the reference and NaN in any other."""
        values = np.asarray(self.values_of(factor).values)
        if not factor.levels:
            return values
        return np.select([values == factor.level, values == factor.reference], [1.0, 0.0], np.nan)

    def _columns_of(self, factor: Factor) -> list[str]:
        """The names of its columns. The design matrix lacks that of one level."""
        if factor.name == self.design["exchange_blocks"]:
            return [f"block {level}" for level in factor.levels]
        return [f"{factor.name}[{level}]" for level in factor.levels] or [factor.name]

    def to_plot(self, pair: str, scores: np.ndarray, pair_means: np.ndarray | None, unit: str = "") -> Scores:
        """Scores, adjusted; by default in a finding's unit. `pair_means` is needed if it is a covariate."""
        adjusted_for = listing(self.covariates)
        if len(adjusted_for) > LONGEST_COVARIATES:
            adjusted_for = count(len(self.covariates), "covariate")
        adjusted = self._adjusted(pair, scores, pair_means)
        change = " − ".join(self.pairing.labels)
        return Scores(adjusted, self.variable, unit or self.score_unit, adjusted_for, change)

    def _adjusted(self, pair: str, scores: np.ndarray, pair_means: np.ndarray | None) -> np.ndarray:
        """Scores as if everyone had average covariates, so that a plain fit of them gives the model's effect.

        All levels of the contrast's variables stay in them, and so do an interaction's main effects.
        """
        design = self.design_of(pair)
        weights, _ = self._fit(pair, scores)
        columns = design.to_numpy()
        shifts = columns - columns.mean(axis=0)
        if not self.factors and self.design[MEAN_CONNECTIVITY]:
            shifts[:, -1] = pair_means  # a paired test's effect is at no change in the pair's mean
        kept = [*self.term_columns, *(name for factor in self.factors for name in self._columns_of(factor))]
        removed = ~design.columns.isin(kept)
        removed[0] = False  # the intercept
        return scores - shifts[:, removed] @ weights[removed]

    def outliers(self, pair: str, scores: np.ndarray) -> list[tuple[str, float]]:
        """Who lies far from the model, and by how many SDs of the others; the farthest first."""
        _, residuals = self._fit(pair, scores)
        dof = len(residuals) - self.design_of(pair).shape[1] - 1
        spread = np.sqrt(np.maximum(residuals @ residuals - residuals**2, 0) / dof)
        distances = np.divide(residuals, spread, out=np.zeros(len(spread)), where=spread > 1e-9)
        farthest = np.argsort(-np.abs(distances))[:MOST_OUTLIERS]
        return [(self.ids[k], float(distances[k])) for k in farthest if abs(distances[k]) > OUTLYING_SD]

    def _fit(self, pair: str, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and the residuals. Columns are standardised, as they may be in any units."""
        columns = self.design_of(pair).to_numpy()[:, 1:]
        standardised = (columns - columns.mean(axis=0)) / columns.std(axis=0)
        centred = scores - scores.mean()
        weights = np.linalg.lstsq(standardised, centred)[0]
        return np.append(0, weights / columns.std(axis=0)), centred - standardised @ weights
