"""Which contrast of another model stands for one of the original's, and whether it is the other way round."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sccn_bids._utils.messages import quoted, shortlist
from sccn_bids.errors import UsageError
from sccn_bids.replication.saved import Original
from sccn_bids.settings import Settings
from sccn_bids.study.design.contrasts import Factor, contrast_names

Description = Mapping[str, Any]  # of one contrast, as `contrasts_of` gives it
Factors = Sequence[Factor]  # none for a change or a slope alone


class Counterparts(NamedTuple):
    """For each contrast with a significant finding: its place among the new model's, or why it has none."""

    places: dict[str, int]
    reasons: dict[str, str]


def find_counterparts(
    original: Original, now: Sequence[Factors], settings: Settings, lacking: Mapping[str, str]
) -> Counterparts:
    """`lacking` says why a column had to leave the model. One that can test no finding is refused."""
    compare = settings.variables.compare if "compare" in settings.stated else None
    then = [one["factors"] for one in original.described.values()]
    wanted = {row["contrast"] for row in original.significant}
    found = Counterparts({}, {})
    for one in (one for one in original.described.values() if one["name"] in wanted):
        if (place := _counterpart(one["factors"], then, now, compare)) is None:
            found.reasons[one["name"]] = _why_none(one["factors"], then, now, lacking)
        else:
            found.places[one["name"]] = place
    if not found.places:
        way_out = "Give a --participants-file whose columns and levels have the original's names"
        if len(then) == 1:
            way_out = "Give the one --test, with --compare LEVEL REFERENCE for levels, that stands for it"
        raise UsageError(
            f"No finding can be tested with its own contrast ({shortlist(found.reasons, 6)}): "
            f"{next(iter(found.reasons.values()))}. The model tests "
            f"{shortlist(contrast_names(now), 6) or 'the change alone'}. {way_out}."
        )
    return found


def _counterpart(
    own: Factors, then: Sequence[Factors], now: Sequence[Factors], compare: Sequence[str] | None
) -> int | None:
    """Columns and levels go by their names, unless the user's flags can mean only one thing."""
    if len(then) == len(now) == 1:
        return 0
    if _moved(own, then, now):
        return None
    siblings = [one for one in then if _term(one) == _term(own)]
    offered = _offered(own, then, now)
    for fold in (str, str.casefold):
        alike = [place for place in offered if _have_levels_of(own, now[place], fold)]
        if len(alike) == 1 == sum(_have_levels_of(own, one, fold) for one in siblings):
            return alike[0]
    if compare and len(siblings) == len(offered) == 1:
        others = [one for one in now[offered[0]] if not any(_have_levels_of([one], [two]) for two in own)]
        if [_sides(one) for one in others] == [tuple(map(str.casefold, compare))]:
            return offered[0]
    return None


def _moved(own: Factors, then: Sequence[Factors], now: Sequence[Factors]) -> str:
    """Beside its interaction, a variable is tested at the other's first level. Says if that has changed."""

    def partners(model: Sequence[Factors]) -> dict[str, Factor]:
        beside = (factors for factors in reversed(model) if _term(own) < _term(factors))
        return {_column(one): one for factors in beside for one in factors if _column(one) not in _term(own)}

    before, after = partners(then), partners(now)
    for key in sorted(before.keys() & after.keys()) if own else ():
        if _sides(one := before[key])[1:] != _sides(after[key])[1:]:
            return f"the model here does not test {own[0]['name']} at the same level of {one['name']}"
    return ""


def _offered(own: Factors, then: Sequence[Factors], now: Sequence[Factors]) -> list[int]:
    """The new contrasts of the same columns. Where both models have a single --test, those may be renamed."""
    single = all(len(set(map(_term, model))) == 1 for model in (then, now))
    return [place for place, one in enumerate(now) if single or _term(one) == _term(own)]


def _why_none(
    own: Factors, then: Sequence[Factors], now: Sequence[Factors], lacking: Mapping[str, str]
) -> str:
    if causes := [lacking[one["name"]] for one in own if one["name"] in lacking]:
        return causes[0]
    if moved := _moved(own, then, now):
        return moved
    offered = [now[place] for place in _offered(own, then, now) if len(now[place]) == len(own)]
    levels = {level for factors in offered for one in factors for level in _sides(one)}
    for one in own if levels else ():
        if absent := [level for level in _sides(one, str) if level.casefold() not in levels]:
            return f"the model here has no level {quoted(absent)} of {one['name']}"
    return f"the model here does not test {':'.join(one['name'] for one in own) or 'the change alone'}"


def _column(factor: Factor) -> str:
    """As a table's header is matched."""
    return re.sub(r"[\s_]", "", factor["name"].casefold())


def _term(factors: Factors) -> frozenset[str]:
    return frozenset(map(_column, factors))


def _sides(factor: Factor, fold: Callable[[str], str] = str.casefold) -> tuple[str, ...]:
    return () if factor["level"] is None else (fold(factor["level"]), fold(factor["reference"]))


def _have_levels_of(own: Factors, other: Factors, fold: Callable[[str], str] = str.casefold) -> bool:
    """Either way round; and column by column, if they are of the same columns."""
    named = _term(own) == _term(other)
    first, second = (
        sorted((_column(one) * named, sorted(_sides(one, fold))) for one in factors)
        for factors in (own, other)
    )
    return first == second


def orientation(then: Description, now: Description) -> int:
    """-1 if the new contrast is the original's the other way round; else 1."""
    turns = int(_is_reversed(now["paired"] or (), [then["paired"] or ()]))
    for factor in now["factors"]:
        before = [one for one in then["factors"] if _column(one) == _column(factor)] or then["factors"]
        turns += _is_reversed(_sides(factor, str), [_sides(one, str) for one in before])
    return -1 if turns % 2 else 1


def _is_reversed(sides: Sequence[str], before: Sequence[Sequence[str]]) -> bool:
    for fold in (str, str.casefold):
        own, *earlier = (list(map(fold, both)) for both in (sides, *before))
        if own in earlier or own[::-1] in earlier:
            return own not in earlier
    return False


def is_same_contrast(one: Description, other: Description) -> bool:
    """Whether both ask the same of the same columns and sessions, either way round."""
    first, second = (
        (_term(own["factors"]), sorted(own["paired"] or ()), own.get("slope")) for own in (one, other)
    )
    return first == second and _have_levels_of(one["factors"], other["factors"])
