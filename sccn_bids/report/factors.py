"""The tested variables, and the clauses that say how connectivity goes with them."""

from collections.abc import Sequence
from dataclasses import dataclass

from sccn_bids.report.words import listing


@dataclass(frozen=True)
class Factor:
    """A tested variable: a number, or two levels of which `level` counts as 1.

    `levels` are all that the model has of it, with the model's reference first.
    """

    name: str
    level: str | None = None
    reference: str | None = None
    levels: tuple[str, ...] = ()

    def clause(self, subject: str, sign: int) -> str:
        """That `subject` goes with this variable: up (1), down (-1) or either way (0)."""
        if self.level is None:
            return f"{subject} {('changes', 'rises', 'falls')[sign]} with {self.name}"
        if not sign:
            return f"{subject} differs between {self.level} and {self.reference}"
        return f"{subject} is {'higher' if sign > 0 else 'lower'} in {self.level} than in {self.reference}"

    def general_clause(self, subject: str, sign: int) -> str:
        """The same for all of this variable's contrasts at once."""
        if len(self.levels) < 3:
            return self.clause(subject, sign)
        if not sign:
            return f"{subject} differs between any two of {listing(self.levels)}"
        which = f"the level of {self.name} that the contrast names first"
        return f"{subject} is {'higher' if sign > 0 else 'lower'} in {which}"

    def effect_on(self, subject: str) -> str:
        """Its effect, as the subject of an interaction's other variable."""
        if self.level is None:
            return f"the slope of {subject} on {self.name}"
        return f"the difference in {subject}, {self.level} minus {self.reference},"


def contrast_clause(factors: Sequence[Factor], subject: str, sign: int) -> str:
    """What a direction means in one contrast, whose `factors` have any number first."""
    *inner, outer = factors
    return outer.clause(inner[0].effect_on(subject) if inner else subject, sign)


def general_clause(terms: Sequence[Sequence[Factor]], subject: str, sign: int) -> str:
    """What it means in any contrast of these terms."""
    numbers = [term[0].name for term in terms if len(term) == 1 and term[0].level is None]
    name = "the contrast’s variable" if sign and len(numbers) > 1 else listing(numbers, "or")
    clauses = [Factor(name).clause(subject, sign)] if numbers else []
    for term in sorted(terms, key=len):
        *inner, outer = sorted(term, key=lambda factor: len(factor.levels))
        if inner or outer.levels:
            clauses.append(outer.general_clause(inner[0].effect_on(subject) if inner else subject, sign))
    return ", or ".join([clauses[0], *(one.removeprefix(f"{subject} ") for one in clauses[1:])])
