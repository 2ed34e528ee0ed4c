"""A model in words: its description, and a default name that is safe as a folder name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from sccn_bids._utils.files import fingerprint
from sccn_bids.files.bids.selection import Pairing
from sccn_bids.files.tables.times import Times
from sccn_bids.stats.contrasts import versus
from sccn_bids.study.design.conditions import ID, ORDERS
from sccn_bids.study.design.relatives import family_of
from sccn_bids.study.design.term_contrasts import Factor, TermContrast, contrast_names
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY, Terms

LONGEST_LABEL = 80


def describe(
    terms: Terms,
    people: list[str],
    contrasts: Sequence[TermContrast],
    tested_names: Sequence[str],
    paired: Sequence[str] | None,
    slope: dict[str, Any],
) -> dict[str, Any]:
    """The model as summary.json records it. `slope` has the keys on a slope, if there is one."""
    subject = _subject(paired, slope)
    overall: dict[str, Any]
    if not contrasts:
        overall = _contrast(terms, people, [], subject) | {"kind": "slope" if slope else "paired"}
    elif len(contrasts) == 1:
        overall = _contrast(terms, people, contrasts[0].factors, subject)
    else:
        overall = _several(terms, people, subject)
        overall["contrasts"] = []
        names = contrast_names([contrast.factors for contrast in contrasts])
        for name, (factors, weights) in zip(names, contrasts, strict=True):
            words = _contrast(terms, people, factors, subject)
            nonzero = {tested: weight for tested, weight in zip(tested_names, weights, strict=True) if weight}
            overall["contrasts"].append({"name": name, **words, "weights": nonzero})
    covariates = [
        ":".join(term) for term in terms.covariates if len(term) > 1 or term[0] not in terms.tested_variables
    ]
    if terms.mean_connectivity:
        covariates.append(MEAN_CONNECTIVITY)
    categorical = [name for name in terms.variables if not terms.is_numeric(name, people)]
    numeric = [name for name in terms.variable_columns if name not in categorical]
    return {
        **overall,
        "covariates": covariates,
        "categorical": categorical,
        MEAN_CONNECTIVITY: terms.mean_connectivity,
        "exchange_blocks": terms.blocks,
        "where": list(map(str, terms.where)),
        "paired": list(paired) if paired else None,
        "levels": {name: sorted(set(terms.shown(name, people))) for name in categorical},
        "means": {name: fmean(terms.columns[name].numbers(people)) for name in numeric},
        **slope,
        **_optional_keys(terms, people),
    }


def _contrast(terms: Terms, people: list[str], factors: list[Factor], subject: str) -> dict[str, Any]:
    term = tuple(factor["name"] for factor in factors)
    kind = "number"
    level = reference = None
    groups = {}
    if name := terms.grouping(term, people):
        kind = "levels"
        factor = factors[term.index(name)]
        level, reference = factor["level"], factor["reference"]
        sizes = Counter(terms.shown(name, people))
        groups = {level: sizes[level], reference: sizes[reference]}
    return {
        "tested": ":".join(term) or None,
        "kind": "interaction" if len(term) == 2 else kind,
        "level": level,
        "reference": reference,
        "factors": factors,
        "positive": _positive(factors, subject),
        "groups": groups,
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
    """A whole description for each contrast, with its `name`. `description` may be of any release."""
    shared = {key: value for key, value in description.items() if key != "contrasts"}
    if "contrasts" in description:
        return [shared | contrast for contrast in description["contrasts"]]
    if description["factors"]:
        return [shared | {"name": contrast_names([description["factors"]])[0]}]
    return [shared | {"name": description.get("slope") or versus(*Pairing.of(description["paired"]).labels)}]


def _optional_keys(terms: Terms, people: list[str]) -> dict[str, Any]:
    """The keys that only some models have: on families, on conditions other than =, and on pools."""
    keys: dict[str, Any] = {}
    if terms.family:
        families = family_of(terms.family, people)
        sizes = [*Counter(filter(None, families)).values(), *[1] * families.count(None)]
        by_size = {str(size): count for size, count in sorted(Counter(sizes).items())}
        keys["family"] = {"column": terms.family.name, "sizes": by_size}
    if any(condition.sign != "=" for condition in terms.where):
        keys["conditions"] = [
            {"column": condition.column.name, "sign": condition.sign, "values": condition.shown}
            for condition in terms.where
        ]
    comparison = terms.comparison
    if comparison and len(comparison.compared) > 2:
        column = comparison.column
        counts = Counter(map(column.level, people))
        keys["pools"] = {
            name: {column.shown(level): counts[level] for level in sorted(levels, key=column.shown)}
            for name, levels in comparison.groups.items()
            if len(levels) > 1
        }
    return keys


def conditions_of(description: dict[str, Any]) -> list[dict[str, Any]]:
    """Each condition of --where, with its `column`, `sign` and `values`."""
    cuts = (text.partition("=") for text in description["where"])
    return description.get("conditions") or [
        {"column": name, "sign": sign, "values": re.split(",(?! )", levels)} for name, sign, levels in cuts
    ]


def slope_keys(slope: str | None, times: Times | None) -> dict[str, Any]:
    """The keys of a description that say along what a slope is taken, if one is."""
    return {"slope": slope, "slope_in_years": bool(times and times.from_dates)} if slope else {}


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
    parts = _label_parts(description)
    spelt = "_".join("-".join(map(_spell, part)) for part in parts)
    in_ascii = unicodedata.normalize("NFKD", spelt).encode("ascii", "ignore").decode()
    label = re.sub(r"[^A-Za-z0-9_]+", "-", in_ascii).strip("-_")
    level, reference = description["level"], description["reference"]
    alike = level is not None and level.casefold() == reference.casefold()  # one folder on macOS and Windows
    if label == spelt and len(label) <= LONGEST_LABEL and not alike:
        return label
    return f"{label[:LONGEST_LABEL].rstrip('-_') or 'analysis'}_{fingerprint(parts)[:6]}"


def _label_parts(description: dict[str, Any]) -> list[list[str]]:
    """The words of each part of the label."""
    contrasts = contrasts_of(description)
    parts = []
    if description["tested"]:
        parts.append(list(dict.fromkeys(contrast["tested"] for contrast in contrasts)))
    if len(contrasts) > 1:
        factors = {factor["name"]: factor for contrast in contrasts for factor in contrast["factors"]}
        for name, factor in factors.items():
            if len(description["levels"].get(name, ())) == 2:
                parts.append([factor["level"], "vs", factor["reference"]])
    if description["level"] is not None:
        parts.append([description["level"], "vs", description["reference"]])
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
    return parts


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
