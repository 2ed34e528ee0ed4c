"""The contrasts that the tested terms ask for: one for a number, and one for each pair of levels."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError, UsageError
from sccn_bids.stats.contrasts import level_pairs, versus
from sccn_bids.study.design.checks import refuse_false_levels
from sccn_bids.study.design.terms import Term, Terms

Factor = dict[str, Any]  # a variable's `name`, with the `level` that counts as 1 and the `reference`, or None


class Asked(NamedTuple):
    """A contrast: the factors of its term, and its weights on all tested columns."""

    factors: list[Factor]
    weights: list[int]


def contrasts_asked(terms: Terms, people: Sequence[str]) -> list[Asked]:
    """In the order of the tested terms; none where a change or a slope is tested alone."""
    by_term = [_of_term(terms, term, people) for term in terms.tested]
    ends = np.cumsum([0, *(len(own[0].weights) for own in by_term)]).tolist()
    return [
        Asked(factors, [0] * ends[k] + weights + [0] * (ends[-1] - ends[k + 1]))
        for k, own in enumerate(by_term)
        for factors, weights in own
    ]


def _of_term(terms: Terms, term: Term, people: Sequence[str]) -> list[Asked]:
    return [
        Asked(
            [factor for factor, _ in chosen], reduce(np.kron, (np.array(own) for _, own in chosen)).tolist()
        )
        for chosen in product(*(_of_variable(terms, name, people) for name in term))
    ]


def _of_variable(terms: Terms, name: str, people: Sequence[str]) -> list[tuple[Factor, list[int]]]:
    if terms.is_numeric(name, people):
        return [({"name": name, "level": None, "reference": None}, [1])]
    return [
        ({"name": name, "level": level, "reference": reference}, weights)
        for level, reference, weights in level_pairs(terms.shown_levels(name, people))
    ]


def contrast_names(contrasts: Sequence[Sequence[Factor]]) -> list[str]:
    """Such as `age`, `SZ-vs-control` and `SZ-vs-control:age`. Names that clash get their column's."""

    def name(factors: Sequence[Factor], *, in_full: bool) -> str:
        return ":".join(
            one["name"]
            if one["level"] is None
            else f"{one['name']} " * in_full + versus(one["level"], one["reference"])
            for one in factors
        )

    uses = Counter(name(factors, in_full=False) for factors in contrasts)
    return [name(factors, in_full=uses[name(factors, in_full=False)] > 1) for factors in contrasts]


def check_tested(terms: Terms, people: Sequence[str]) -> None:
    """Refuse tested levels that are no levels, or that make no clear contrasts."""
    counts = {}
    for name in terms.tested_variables:
        if terms.comparison_of(name) or terms.is_numeric(name, people):
            continue
        column = terms.columns[name]
        if name not in terms.categorical and not column.labels:
            refuse_false_levels(column, people)
        counts[name] = Counter(terms.shown(name, people))
    several = [name for name, sizes in counts.items() if len(sizes) > 2]
    if counts and not (several or terms.comparison or len(terms.tested) > 1):
        name = next(iter(counts))
        raise UsageError(
            f"Column {name!r} holds levels: {terms.columns[name].describe()}. Choose two with "
            "--compare LEVEL REFERENCE; + will mean higher in LEVEL."
        )
    for term in terms.tested:
        if len(term) == 2 and all(name in several for name in term):
            raise UsageError(
                f"An interaction needs two levels of {term[0]!r} or of {term[1]!r}, which has "
                f"{quoted(sorted(counts[term[1]]))}. Choose two with --where {term[1]}=LEVEL,LEVEL."
            )
    for name in several:
        if lonely := sorted(level for level, size in counts[name].items() if size == 1):
            raise DataError(
                f"Every pair of levels of {name!r} would be compared, but only one person each has "
                f"{quoted(lonely, 5)}. Correct {terms.columns[name].path}, or choose two levels with "
                f"--compare LEVEL REFERENCE, or more with --where {name}=LEVEL,LEVEL."
            )
