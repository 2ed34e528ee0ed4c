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
from sccn_bids.study.design.column_warnings import refuse_false_levels
from sccn_bids.study.design.terms import Term, Terms

Factor = dict[str, Any]  # a variable's `name`, with the `level` that counts as 1 and the `reference`, or None


class TermContrast(NamedTuple):
    """A contrast: the factors of its term, and its weights on all tested regressors."""

    factors: list[Factor]
    weights: list[int]


def term_contrasts(terms: Terms, people: Sequence[str]) -> list[TermContrast]:
    """In the order of the tested terms; none where a change or a slope is tested alone."""
    by_term = [_of_term(terms, term, people) for term in terms.tested]
    widths = [len(contrasts[0].weights) for contrasts in by_term]
    padded = []
    for index, contrasts in enumerate(by_term):
        before = [0] * sum(widths[:index])
        after = [0] * sum(widths[index + 1 :])
        padded += [TermContrast(factors, before + weights + after) for factors, weights in contrasts]
    return padded


def _of_term(terms: Terms, term: Term, people: Sequence[str]) -> list[TermContrast]:
    """With weights on this term's regressors alone."""
    contrasts = []
    for parts in product(*(_of_variable(terms, name, people) for name in term)):
        weights = reduce(np.kron, [np.array(part_weights) for _, part_weights in parts])
        contrasts.append(TermContrast([factor for factor, _ in parts], weights.tolist()))
    return contrasts


def _of_variable(terms: Terms, name: str, people: Sequence[str]) -> list[tuple[Factor, list[int]]]:
    if terms.is_numeric(name, people):
        return [({"name": name, "level": None, "reference": None}, [1])]
    return [
        ({"name": name, "level": level, "reference": reference}, weights)
        for level, reference, weights in level_pairs(terms.shown_levels(name, people))
    ]


def contrast_names(contrasts: Sequence[Sequence[Factor]]) -> list[str]:
    """Such as `age`, `SZ-vs-control` and `SZ-vs-control:age`. Names that clash get their column's."""
    short = [_contrast_name(factors, with_column=False) for factors in contrasts]
    return [
        _contrast_name(factors, with_column=short.count(name) > 1)
        for factors, name in zip(contrasts, short, strict=True)
    ]


def _contrast_name(factors: Sequence[Factor], *, with_column: bool) -> str:
    parts = []
    for factor in factors:
        if factor["level"] is None:
            parts.append(factor["name"])
        else:
            levels = versus(factor["level"], factor["reference"])
            parts.append(f"{factor['name']} {levels}" if with_column else levels)
    return ":".join(parts)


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
            f"Column {name!r} holds levels: {terms.columns[name].describe()}. Give two of them in "
            "--compare; + will mean higher in the first."
        )
    for term in terms.tested:
        if len(term) == 2 and all(name in several for name in term):
            raise UsageError(
                f"An interaction needs two levels of {term[0]!r} or of {term[1]!r}, which has "
                f"{quoted(sorted(counts[term[1]]))}. Choose two with '{term[1]}=LEVEL,LEVEL' in --where."
            )
    for name in several:
        if lonely := sorted(level for level, size in counts[name].items() if size == 1):
            raise DataError(
                f"Every pair of levels of {name!r} would be compared, but only one person each has "
                f"{quoted(lonely, 5)}. Correct {terms.columns[name].path}, or give two levels in "
                f"--compare, or choose more with '{name}=LEVEL,LEVEL' in --where."
            )
