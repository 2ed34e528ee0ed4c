"""What an analysis asked, in words: its variables, its heading, and what a direction means."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from sccn_bids.files.bids.selection import Pairing
from sccn_bids.report.directions import Factor, contrast_clause, general_clause
from sccn_bids.report.saved.summary import Summary
from sccn_bids.report.words import all_of, count, listing
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY, MEAN_FD

IN_WORDS = {
    MEAN_FD: "mean framewise displacement",
    MEAN_CONNECTIVITY: "the region pair’s mean connectivity",
}


class Question(Summary):
    """The model, as sentences need it. With several contrasts they hold for all; see `contrasts`."""

    @cached_property
    def factors(self) -> list[Factor]:
        """One contrast's variables, numbers first."""
        factors = [Factor(**factor, levels=self._levels(factor["name"])) for factor in self.design["factors"]]
        return sorted(factors, key=lambda factor: factor.level is not None)

    def _levels(self, name: str) -> tuple[str, ...]:
        levels = []
        for contrast in self.described.values():
            for factor in contrast["factors"]:
                if factor["name"] == name and factor["level"] is not None:
                    levels += [factor["reference"], factor["level"]]
        return tuple(dict.fromkeys(levels))

    @property
    def pairing(self) -> Pairing:
        """The paired sessions or tasks, if there are any."""
        return Pairing.of(self.design["paired"])

    @property
    def covariates(self) -> list[str]:
        """All that is adjusted for, exchange blocks included, but for an interaction's main effects.

        One of several contrasts is also adjusted for what the others test.
        """
        names = [*self.design["covariates"], self.design["exchange_blocks"]]
        if self.contrast is not None:
            tested = [name for contrast in self.described.values() for name in _names(contrast)]
            names = [name for name in tested if name not in _names(self.design)] + names
        return list(dict.fromkeys(filter(None, names)))

    @property
    def covariates_in_words(self) -> list[str]:
        return [IN_WORDS.get(name, name) for name in self.covariates]

    @property
    def adjustment(self) -> str:
        """The end of a sentence, such as ", adjusting for age and sex"; or nothing."""
        if len(self.terms) > 1:
            return f", adjusting each variable for {listing(['the others', *self.covariates_in_words])}"
        return f", adjusting for {listing(self.covariates_in_words)}" if self.covariates else ""

    @property
    def pools(self) -> list[str]:
        """A sentence for each compared group that is made of several levels."""
        return [
            f"The group {name} pooled {listing(f'{level} (n = {n:,})' for level, n in sizes.items())}."
            for name, sizes in self.design.get("pools", {}).items()
        ]

    @property
    def tested(self) -> str:
        """One contrast's variable, or its two as "group × age"."""
        return " × ".join(factor["name"] for factor in self.design["factors"])

    @property
    def title(self) -> str:
        """The question, as a heading."""
        terms = self.terms
        parts = [] if self.flips_signs else [listing(term.tested for term in terms)]
        if len(terms) == len(terms[0].factors) == 1 and (factor := terms[0].factors[0]).levels:
            compared = f"{factor.level} against {factor.reference}"
            parts[0] += f": {listing(factor.levels) if self.several else compared}"
        if paired := self.pairing.labels:
            parts.append(f"{self.pairing.noun}: {paired[0]} against {paired[1]}")
        if self.slope:
            parts.append(f"{self.slope} within participants")
        return "Connectivity by " + "; ".join(parts)

    def claim(
        self, sign: int, relative: bool = True, subject: str = "connectivity", past: bool = False
    ) -> str:
        """What a direction (0 for either) means: "connectivity is higher in patient than in control".

        Only a single contrast has the `past` tense.
        """
        if self.design[MEAN_CONNECTIVITY] and relative:
            subject += " (relative to the region pair’s mean)"
        if self.slope:
            if self.flips_signs:
                return f"{Factor(self.slope).clause(subject, sign, past)} within participants"
            subject = f"the change in {subject} per {self.slope_unit}"
        elif names := self.pairing.names:
            if self.flips_signs:
                return Factor(self.pairing.noun, names[0], names[1]).clause(subject, sign, past)
            subject = f"the change in {subject} {self.pairing.change}"
        if self.several:
            return general_clause([term.factors for term in self.terms], subject, sign)
        return contrast_clause(self.factors, subject, sign, past)

    @property
    def needs_name(self) -> bool:
        """Whether one of several contrasts must be named beside its `claim`.

        A claim names its numbers, but of groups only the levels, which two variables can share.
        """
        return self.contrast is not None and any(factor.levels for factor in self.factors)

    def outcome(self, signs: Sequence[int]) -> str:
        """What one contrast's significant findings say, given their directions."""
        rising = sum(sign > 0 for sign in signs)
        if rising in (0, len(signs)):
            return self.claim(signs[0]) if signs else "nothing significant"
        return (
            f"in {count(rising, 'finding')} (+), {self.claim(1)}; "
            f"in {len(signs) - rising} (−), {self.claim(-1)}"
        )

    @property
    def repetition(self) -> str:
        """What one repetition of the test is called."""
        return "sign flip" if self.flips_signs else "permutation"

    @property
    def permutations_in_words(self) -> str:
        """Such as "1,000 permutations"."""
        return count(self.summary["n_permutations"], self.repetition)

    @property
    def stiller_half(self) -> str:
        """What follows "the half" of the people in whom an effect is checked against head motion."""
        return "whose motion changed least" if self.tests_change else "who moved least"

    def covered(self, lead: str) -> str:
        """Such as " in all 3 contrasts and all 2 region pairs"; nothing where there is one of each."""
        parts = []
        if self.several:
            parts.append(all_of(len(self.contrasts), "contrasts"))
        if len(self.pairs) > 1:
            parts.append(f"all {len(self.pairs)} region pairs")
        return lead + listing(parts) if parts else ""

    @property
    def effect_in_words(self) -> str:
        """Such as "the difference in the mean Fisher z, patient minus control"."""
        score = self.score_unit
        if self.flips_signs:
            if self.slope:
                return f"the average {score}"
            return f"the {score}, {self.pairing.noun} {' minus '.join(self.pairing.labels)}"
        return ", or ".join(dict.fromkeys(self._effect(term.factors) for term in self.terms))

    def _effect(self, factors: list[Factor]) -> str:
        score = self.score_unit
        factor = factors[0]
        if len(factors) == 2:
            return f"the interaction’s coefficient on the {score}"
        if factor.level is None:
            return f"the slope of the {score} on {'the contrast’s variable' if self.several else factor.name}"
        if self.several:
            return f"the difference in the {score}, the contrast’s first group minus its second"
        return f"the difference in the {score}, {factor.level} minus {factor.reference}"


def _names(contrast: dict[str, Any]) -> list[str]:
    """The names of a contrast's variables, and of its term."""
    return [*(factor["name"] for factor in contrast["factors"]), contrast["tested"]]
