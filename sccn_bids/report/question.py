"""What an analysis asked, in words: its variables, its heading, and what a direction means."""

from dataclasses import dataclass
from functools import cached_property

from sccn_bids.bids.pairing import Pairing
from sccn_bids.design.terms import MEAN_CONNECTIVITY, MEAN_FD
from sccn_bids.report.summary import Summary
from sccn_bids.report.words import count, listing

IN_WORDS = {
    MEAN_FD: "mean framewise displacement",
    MEAN_CONNECTIVITY: "the region pair’s mean connectivity",
}


@dataclass(frozen=True)
class Factor:
    """A tested variable: a number, or two levels of which `level` counts as 1."""

    name: str
    level: str | None
    reference: str | None

    @property
    def column(self) -> str:
        """Its name in the design matrix."""
        return self.name if self.level is None else f"{self.name}[{self.level}]"

    def clause(self, subject: str, sign: int) -> str:
        """That `subject` goes with this variable: up (1), down (-1) or either way (0)."""
        if self.level is None:
            return f"{subject} {('changes', 'rises', 'falls')[sign]} with {self.name}"
        if not sign:
            return f"{subject} differs between {self.level} and {self.reference}"
        return f"{subject} is {'higher' if sign > 0 else 'lower'} in {self.level} than in {self.reference}"


class Question(Summary):
    """The model, as sentences need it."""

    @cached_property
    def factors(self) -> list[Factor]:
        """The tested variables, numbers first."""
        factors = [Factor(each["name"], each["level"], each["reference"]) for each in self.design["factors"]]
        return sorted(factors, key=lambda factor: factor.level is not None)

    @property
    def pairing(self) -> Pairing:
        """The paired sessions or tasks, if there are any."""
        return Pairing.of(self.design["paired"])

    @property
    def covariates(self) -> list[str]:
        """All that is adjusted for, exchange blocks included, but for an interaction's main effects."""
        names = [*self.design["covariates"], self.design["exchange_blocks"]]
        return list(dict.fromkeys(filter(None, names)))

    @property
    def covariates_in_words(self) -> list[str]:
        return [IN_WORDS.get(name, name) for name in self.covariates]

    @property
    def pools(self) -> list[str]:
        """A sentence for each compared group that is made of several levels."""
        return [
            f"The group {name} pooled {listing(f'{level} (n = {n:,})' for level, n in sizes.items())}."
            for name, sizes in self.design.get("pools", {}).items()
        ]

    @property
    def title(self) -> str:
        """The question, as a heading."""
        paired, parts = self.pairing.labels, []
        if len(self.factors) == 2:
            parts.append(" × ".join(factor["name"] for factor in self.design["factors"]))
        elif self.factors:
            factor = self.factors[0]
            levels = "" if factor.level is None else f": {factor.level} against {factor.reference}"
            parts.append(factor.name + levels)
        if paired:
            parts.append(f"{self.pairing.noun}: {paired[0]} against {paired[1]}")
        return "Connectivity by " + "; ".join(parts)

    def claim(self, sign: int, relative: bool = True) -> str:
        """What a direction (0 for either) means: "connectivity is higher in patient than in control"."""
        subject = "connectivity"
        if self.design[MEAN_CONNECTIVITY] and relative:
            subject += " (relative to the region pair’s mean)"
        if names := self.pairing.names:
            if not self.factors:
                return Factor(self.pairing.noun, *names).clause(subject, sign)
            subject = f"the change in {subject} {self.pairing.change}"
        *inner, outer = self.factors
        for factor in inner:
            if factor.level is None:
                subject = f"the slope of {subject} on {factor.name}"
            else:
                subject = f"the difference in {subject}, {factor.level} minus {factor.reference},"
        return outer.clause(subject, sign)

    @property
    def draws(self) -> str:
        """Such as "1,000 permutations"."""
        return count(self.summary["n_permutations"], "permutation" if self.factors else "sign flip")

    @property
    def effect_in_words(self) -> str:
        """Such as "the difference in the mean Fisher z, patient minus control"."""
        score = self.score_unit
        if not self.factors:
            return f"the {score}, {self.pairing.noun} {' minus '.join(self.pairing.labels)}"
        if len(self.factors) == 2:
            return f"the interaction’s coefficient on the {score}"
        (factor,) = self.factors
        if factor.level is None:
            return f"the slope of the {score} on {factor.name}"
        return f"the difference in the {score}, {factor.level} minus {factor.reference}"

    @property
    def d_in_words(self) -> str:
        """What the standardised effect is."""
        numbers = any(factor.level is None for factor in self.factors)
        step = "the product" if len(self.factors) == 2 else self.design["tested"]
        return f"the effect{f' of one SD of {step},' if numbers else ''} in SDs of the residuals"
