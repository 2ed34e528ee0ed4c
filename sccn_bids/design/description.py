"""A model in words: its description, and a default name that is safe as a folder name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from sccn_bids._utils.files import fingerprint
from sccn_bids.bids.pairing import Pairing
from sccn_bids.design.conditions import ORDERS
from sccn_bids.design.terms import MEAN_CONNECTIVITY, Terms

LONGEST = 80


def describe(terms: Terms, people: list[str], paired: Sequence[str] | None) -> dict[str, Any]:
    """The model as summary.json records it."""
    level = reference = None
    groups = {}
    if comparison := terms.comparison:
        level, reference = comparison.groups
        counts = Counter(terms.shown(comparison.column.name, people))
        groups = {name: counts[name] for name in (level, reference)}
    kinds = ("paired", "levels" if comparison else "number", "interaction")
    adjusted = [term for term in terms.covariates if len(term) > 1 or term[0] not in terms.tested]
    factors = [_factor(terms, name, people) for name in terms.tested]
    columns = [name for name in terms.variables if name in terms.columns]
    numbers = [name for name in columns if terms.is_numeric(name, people)]
    return {
        "tested": ":".join(terms.tested) or None,
        "kind": kinds[len(terms.tested)],
        "level": level,
        "reference": reference,
        "factors": factors,
        "positive": _positive(factors, paired),
        "covariates": [":".join(term) for term in adjusted] + [MEAN_CONNECTIVITY] * terms.mean_connectivity,
        "categorical": [name for name in terms.variables if not terms.is_numeric(name, people)],
        MEAN_CONNECTIVITY: terms.mean_connectivity,
        "exchange_blocks": terms.blocks,
        "where": [f"{one.column.name}{one.sign}{','.join(one.shown)}" for one in terms.where],
        "paired": list(paired) if paired else None,
        "groups": groups,
        "levels": {name: sorted(set(terms.shown(name, people))) for name in columns if name not in numbers},
        "means": {name: fmean(terms.columns[name].numbers(people)) for name in numbers},
        **_where_needed(terms, people),
    }


def _where_needed(terms: Terms, people: list[str]) -> dict[str, Any]:
    """The description is fingerprinted, so a key in every one would make finished results stale."""
    more: dict[str, Any] = {}
    if any(one.sign != "=" for one in terms.where):
        more["conditions"] = [
            {"column": one.column.name, "sign": one.sign, "values": one.shown} for one in terms.where
        ]
    if (comparison := terms.comparison) and len(comparison.compared) > 2:
        column, counts = comparison.column, Counter(map(comparison.column.level, people))
        more["pools"] = {
            name: {column.shown(level): counts[level] for level in sorted(levels, key=column.shown)}
            for name, levels in comparison.groups.items()
            if len(levels) > 1
        }
    return more


def conditions_of(description: dict[str, Any]) -> list[dict[str, Any]]:
    """Each condition of --where, with its `column`, `sign` and `values`."""
    cuts = (text.partition("=") for text in description["where"])
    return description.get("conditions") or [
        {"column": name, "sign": sign, "values": re.split(",(?! )", levels)} for name, sign, levels in cuts
    ]


def _factor(terms: Terms, name: str, people: list[str]) -> dict[str, str | None]:
    """A tested variable, with the level that counts as 1 and the one that counts as 0."""
    if terms.is_numeric(name, people):
        return {"name": name, "level": None, "reference": None}
    reference, level, *_ = terms.shown_levels(name, people)
    return {"name": name, "level": level, "reference": reference}


def _positive(factors: list[dict[str, str | None]], paired: Sequence[str] | None) -> str:
    """What direction + means, as a clause."""
    subject = f"the change in connectivity {Pairing.of(paired).change}" if paired else "connectivity"
    if not factors:
        return f"{subject} is positive"
    *inner, outer = sorted(factors, key=lambda factor: factor["level"] is not None)
    for factor in inner:
        subject = (
            f"the slope of {subject} on {factor['name']}"
            if factor["level"] is None
            else f"the difference {factor['level']} minus {factor['reference']} in {subject}"
        )
    if outer["level"] is None:
        return f"{subject} rises with {outer['name']}"
    return f"{subject} is higher in {outer['level']} than in {outer['reference']} ({outer['name']})"


def default_label(description: dict[str, Any]) -> str:
    """For instance `group_AVHplus-vs-AVHminus_adj-age-sex`. A hash stands for what cannot be spelt."""
    level, reference = description["level"], description["reference"]
    parts = [[description["tested"]]] if description["tested"] else []
    if level is not None:
        parts.append([level, "vs", reference])
    key, paired = Pairing.of(description["paired"])
    if paired:
        parts.append([key, paired[0], "vs", paired[1]])
    if description["covariates"]:
        parts.append(["adj", *description["covariates"]])
    if description["exchange_blocks"]:
        parts.append(["within", description["exchange_blocks"]])
    parts += map(_condition_words, description["where"], conditions_of(description))
    spelt = "_".join("-".join(map(_spell, part)) for part in parts)
    plain = unicodedata.normalize("NFKD", spelt).encode("ascii", "ignore").decode()
    label = re.sub(r"[^A-Za-z0-9_]+", "-", plain).strip("-_")
    alike = level is not None and level.casefold() == reference.casefold()  # one folder on macOS and Windows
    if label == spelt and len(label) <= LONGEST and not alike:
        return label
    return f"{label[:LONGEST].rstrip('-_') or 'analysis'}_{fingerprint(parts)[:6]}"


def _condition_words(text: str, condition: dict[str, Any]) -> list[str]:
    name, sign, values = condition["column"], condition["sign"], condition["values"]
    if sign in ORDERS:
        return ["where", name, *ORDERS[sign].words.split(), values[0].replace(".", "p").replace("-", "minus")]
    return ["where", *(re.split("[=,]", text) if sign == "=" else [name, "not", *values])]


def _spell(name: str) -> str:
    name = re.sub(r"^-|-$", "minus", name.replace("+", "plus"))
    return re.sub(r"(?<=\w):(?=\w)", "-by-", name).replace("@", "-at-")
