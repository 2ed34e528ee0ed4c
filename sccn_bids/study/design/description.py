"""A model in words: its description, and a default name that is safe as a folder name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from sccn_bids._utils.files import fingerprint
from sccn_bids.files.bids.pairing import Pairing
from sccn_bids.stats.contrasts import versus
from sccn_bids.study.design.conditions import ID, ORDERS
from sccn_bids.study.design.contrasts import Asked, Factor, contrast_names
from sccn_bids.study.design.families import family_of
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY, Terms

LONGEST = 80


def describe(
    terms: Terms,
    people: list[str],
    asked: Sequence[Asked],
    tested_columns: Sequence[str],
    paired: Sequence[str] | None,
    slope: dict[str, Any],
) -> dict[str, Any]:
    """The model as summary.json records it. `slope` has the keys on a slope, if there is one."""
    subject = _subject(paired, slope)
    contrasts = [_contrast(terms, people, one.factors, subject) for one in asked]
    if not contrasts:
        overall = _contrast(terms, people, [], subject) | {"kind": "slope" if slope else "paired"}
    elif len(contrasts) == 1:
        (overall,) = contrasts
    else:
        overall = _several(terms, people, subject)
        names = contrast_names([one.factors for one in asked])
        weights = [{c: w for c, w in zip(tested_columns, one.weights, strict=True) if w} for one in asked]
        each = zip(names, contrasts, weights, strict=True)
        overall["contrasts"] = [{"name": name, **own, "weights": on} for name, own, on in each]
    adjusted = [term for term in terms.covariates if len(term) > 1 or term[0] not in terms.tested_variables]
    columns = [name for name in terms.variables if name in terms.columns]
    numbers = [name for name in columns if terms.is_numeric(name, people)]
    return {
        **overall,
        "covariates": [":".join(term) for term in adjusted] + [MEAN_CONNECTIVITY] * terms.mean_connectivity,
        "categorical": [name for name in terms.variables if not terms.is_numeric(name, people)],
        MEAN_CONNECTIVITY: terms.mean_connectivity,
        "exchange_blocks": terms.blocks,
        "where": [f"{one.column.name}{one.sign}{','.join(one.shown)}" for one in terms.where],
        "paired": list(paired) if paired else None,
        "levels": {name: sorted(set(terms.shown(name, people))) for name in columns if name not in numbers},
        "means": {name: fmean(terms.columns[name].numbers(people)) for name in numbers},
        **slope,
        **_where_needed(terms, people),
    }


def _contrast(terms: Terms, people: list[str], factors: list[Factor], subject: str) -> dict[str, Any]:
    term = tuple(factor["name"] for factor in factors)
    name = terms.grouping(term, people)
    level, reference = next(
        ((one["level"], one["reference"]) for one in factors if one["name"] == name), (None, None)
    )
    sizes = Counter(terms.shown(name, people) if name else ())
    return {
        "tested": ":".join(term) or None,
        "kind": "interaction" if len(term) == 2 else "levels" if name else "number",
        "level": level,
        "reference": reference,
        "factors": factors,
        "positive": _positive(factors, subject),
        "groups": {own: sizes[str(own)] for own in (level, reference) if sizes},
    }


def _several(terms: Terms, people: list[str], subject: str) -> dict[str, Any]:
    """What stands where a single contrast's words would. The groups are those of the first tested term."""
    name = terms.grouping(terms.tested[0], people)
    return {
        "tested": ", ".join(":".join(term) for term in terms.tested),
        "kind": "several",
        "level": None,
        "reference": None,
        "factors": [],
        "positive": f"{subject} is higher in the level that a contrast names first, or rises with its number",
        "groups": dict(sorted(Counter(terms.shown(name, people)).items())) if name else {},
    }


def contrasts_of(description: dict[str, Any]) -> list[dict[str, Any]]:
    """Each contrast as a description of its own, with its `name`. Takes that of any release."""
    shared = {key: value for key, value in description.items() if key != "contrasts"}
    if "contrasts" in description:
        return [shared | own for own in description["contrasts"]]
    if description["factors"]:
        return [shared | {"name": contrast_names([description["factors"]])[0]}]
    return [shared | {"name": description.get("slope") or versus(*Pairing.of(description["paired"]).labels)}]


def _where_needed(terms: Terms, people: list[str]) -> dict[str, Any]:
    """The description is fingerprinted, so a key in every one would make finished results stale."""
    more: dict[str, Any] = {}
    if terms.family:
        families = zip(people, family_of(terms.family, people), strict=True)
        sizes = Counter(Counter(family or (person,) for person, family in families).values())
        by_size = {str(size): sizes[size] for size in sorted(sizes)}
        more["family"] = {"column": terms.family.name, "sizes": by_size}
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


def slope_unit(description: Mapping[str, Any]) -> str:
    """What follows "per"."""
    return "year" if description.get("slope_in_years") else f"unit of {description['slope']}"


def _subject(paired: Sequence[str] | None, slope: dict[str, Any]) -> str:
    """What each person's value is."""
    if slope:
        return f"the change in connectivity per {slope_unit(slope)}"
    return f"the change in connectivity {Pairing.of(paired).change}" if paired else "connectivity"


def _positive(factors: list[Factor], subject: str) -> str:
    """What direction + means, as a clause."""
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
    contrasts = contrasts_of(description)
    parts = [list(dict.fromkeys(one["tested"] for one in contrasts))] if description["tested"] else []
    for name in dict.fromkeys(factor["name"] for one in contrasts for factor in one["factors"]):
        if len(contrasts) > 1 and len(description["levels"].get(name, ())) == 2:
            own = next(factor for one in contrasts for factor in one["factors"] if factor["name"] == name)
            parts.append([own["level"], "vs", own["reference"]])
    if level is not None:
        parts.append([level, "vs", reference])
    key, paired = Pairing.of(description["paired"])
    if paired:
        parts.append([key, paired[0], "vs", paired[1]])
    if "slope" in description:
        parts.append(["slope", description["slope"]])
    if description["covariates"]:
        parts.append(["adj", *description["covariates"]])
    if description["exchange_blocks"]:
        parts.append(["within", description["exchange_blocks"]])
    if "family" in description:
        parts.append(["families", description["family"]["column"]])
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
    if name == ID:  # a label becomes part of paths, which get shared
        return ["where", "people", fingerprint([sign, values])[:6]]
    if sign in ORDERS:
        return ["where", name, *ORDERS[sign].words.split(), values[0].replace(".", "p").replace("-", "minus")]
    return ["where", *(re.split("[=,]", text) if sign == "=" else [name, "not", *values])]


def _spell(name: str) -> str:
    name = re.sub(r"^-|-$", "minus", name.replace("+", "plus"))
    return re.sub(r"(?<=\w):(?=\w)", "-by-", name).replace("@", "-at-")
