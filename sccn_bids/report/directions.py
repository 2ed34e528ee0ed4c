"""What a finding's direction means in words, and what must be said beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sccn_bids._utils.messages import shortlist
from sccn_bids.report.words import listing

FindingRow = Mapping[Any, Any]  # a row of `SavedStudy.findings`

RELATIVE = "relative to its two ends’ overall connectivity"
RELATIVE_MEANS = (
    f"A finding that is {RELATIVE} stands out once each end’s mean connectivity within the region pair is "
    "taken out. Its plain mean goes the same way, but need not be significant on its own. Effects and scores "
    "are those of the plain mean."
)


@dataclass(frozen=True)
class Factor:
    """A tested variable: a number, or two levels of which `level` counts as 1.

    `levels` are all that the model has of it, with the model's reference first.
    """

    name: str
    level: str | None = None
    reference: str | None = None
    levels: tuple[str, ...] = ()

    def clause(self, subject: str, sign: int, past: bool = False) -> str:
        """Say that `subject` goes with this variable: up (1), down (-1) or either way (0)."""
        if self.level is None:
            verb = {0: ("changes", "changed"), 1: ("rises", "rose"), -1: ("falls", "fell")}[sign][past]
            return f"{subject} {verb} with {self.name}"
        if not sign:
            return f"{subject} {'differed' if past else 'differs'} between {self.level} and {self.reference}"
        size = f"{'was' if past else 'is'} {'higher' if sign > 0 else 'lower'}"
        return f"{subject} {size} in {self.level} than in {self.reference}"

    def general_clause(self, subject: str, sign: int) -> str:
        """Say the same of all this variable's contrasts at once."""
        if len(self.levels) < 3:
            return self.clause(subject, sign)
        if not sign:
            return f"{subject} differs between any two of {listing(self.levels)}"
        level = f"the level of {self.name} that the contrast names first"
        return f"{subject} is {'higher' if sign > 0 else 'lower'} in {level}"

    def effect_on(self, subject: str) -> str:
        """This variable's effect, as the subject of an interaction's other variable."""
        if self.level is None:
            return f"the slope of {subject} on {self.name}"
        return f"the difference in {subject}, {self.level} minus {self.reference},"


def contrast_clause(factors: Sequence[Factor], subject: str, sign: int, past: bool = False) -> str:
    """What a direction means in one contrast, whose `factors` have any number first."""
    *inner, outer = factors
    return outer.clause(inner[0].effect_on(subject) if inner else subject, sign, past)


def general_clause(terms: Sequence[Sequence[Factor]], subject: str, sign: int) -> str:
    """What a direction means in any contrast of these terms."""
    numbers = [term[0].name for term in terms if len(term) == 1 and term[0].level is None]
    name = "the contrast’s variable" if sign and len(numbers) > 1 else listing(numbers, "or")
    clauses = [Factor(name).clause(subject, sign)] if numbers else []
    for term in sorted(terms, key=len):
        *inner, outer = sorted(term, key=lambda factor: len(factor.levels))
        if inner or outer.levels:
            clauses.append(outer.general_clause(inner[0].effect_on(subject) if inner else subject, sign))
    later = [clause.removeprefix(f"{subject} ") for clause in clauses[1:]]
    return ", or ".join([clauses[0], *later])


def is_relative(row: FindingRow) -> bool:
    """Whether the centred score made the finding."""
    return row.get("basis") == "relative"


def is_reversed(row: FindingRow) -> bool:
    """Whether the finding's held-out effect goes against its direction."""
    effect = row.get("held_out_effect", 0)
    return bool(effect < 0 if row["direction"] == "+" else effect > 0)


def basis_clause(rows: Sequence[FindingRow]) -> str:
    """The end of a sentence on these findings, if any is relative."""
    n_relative = sum(map(is_relative, rows))
    if not n_relative:
        return ""
    if len(rows) == 1:
        return f", {RELATIVE}"
    which = "each finding" if n_relative == len(rows) else f"{n_relative:,} of the {len(rows):,} findings"
    return f"; in {which}, that is relative to the two ends’ overall connectivity"


def reversal(rows: Sequence[FindingRow]) -> str:
    """A sentence to follow a claim about these findings, if a held-out effect goes against it."""
    numbers = [row["number"] for row in rows if is_reversed(row)]
    if not numbers:
        return ""
    where = ""
    if len(rows) > 1:
        where = f" in {'finding' if len(numbers) == 1 else 'findings'} {shortlist(numbers, 8)}"
    return f" But the held-out effect has the opposite sign{where}, so be wary of the direction."
