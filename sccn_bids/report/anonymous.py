"""A result without its participants' IDs and without paths. All that is meant for sharing is drawn from this.

A page, a figure or a text cannot give away what it was never given. So a key of summary.json that is not
listed here does not reach them.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from sccn_bids.files.tables.cell_values import plain_name
from sccn_bids.report.public_words import WITHHELD, PublicWords
from sccn_bids.results.load import SavedResults
from sccn_bids.stats.job import PUBLISHED_ERROR
from sccn_bids.study.design.conditions import ID
from sccn_bids.study.design.description import conditions_of, contrasts_of
from sccn_bids.study.design.relatives import FAMILY_NAMES

PUBLIC = (  # numbers, the program's terms, and the names that a paper gives too
    *("input", "method", "alpha", "seed", "n_permutations", "n_resamples", "exhaustive", "n_subjects"),
    *("pairs", "denoising", "task", "space", "in_mm"),
    *("has_anatomy", "networks_from", "site", "motion"),
)
WITH_FILE_NAMES = ("regions", "surface", "versions")
FREE_TEXT = ("settings", "command")
FOLDERS = re.compile(r"(?<!\S)(?:[/~]|\w:\\).*[/\\]")
FILE_NAME = re.compile(r"\S+\.[A-Za-z]\S*")
SMALLEST_BLOCK = 3  # exchange blocks of fewer people on average are twins or matched pairs
SHORTEST_ID = 3  # in a file's name, fewer characters are more likely a resolution or a version


def anonymous(saved: SavedResults) -> SavedResults:
    """People are only rows, and cautions and reasons for exclusion keep only their public words."""
    summary = saved.summary
    ids = _ids(saved)
    mask = public_words(saved).mask
    description, design = _anonymous_model(saved)
    shared = {key: summary[key] for key in PUBLIC if key in summary}
    for key in WITH_FILE_NAMES:
        shared[key] = _change_texts(summary.get(key), lambda text: _bare_file_names(text, ids))
    for key in FREE_TEXT:
        shared[key] = _change_texts(summary[key], mask)
    for key in ("excluded", "excluded_runs"):
        shared[key] = dict(enumerate(map(mask, summary.get(key, {}).values())))
    shared["design"] = description
    shared["participants"] = [WITHHELD] * summary["n_subjects"]
    # The report states the published method's error rate itself, with its numbers.
    shared["warnings"] = [mask(text) for text in summary["warnings"] if text != PUBLISHED_ERROR]
    design, scores, quality = map(_without_ids, (design, saved.scores, saved.quality))
    if "family" in quality:
        quality["family"] = quality.groupby("family", sort=False).ngroup()
    sites = saved.sites
    if sites is not None and len(sites) and _holds_families(summary["site"], summary["design"]):
        sites = sites.assign(site=[f"no. {number + 1}" for number in sites.groupby("site").ngroup()])
    return replace(saved, summary=shared, design=design, scores=scores, quality=quality, sites=sites)


def public_words(saved: SavedResults) -> PublicWords:
    """The words that may be shared, among them the names of the model, the regions and the findings."""
    summary = saved.summary
    names = [
        contrasts_of(_anonymous_model(saved)[0]),
        list(summary["regions"]),
        list(saved.findings["finding"]),
        summary.get("task"),
        summary["space"],
    ]
    return PublicWords(_texts(names), _ids(saved))


def _without_ids(table: pd.DataFrame) -> pd.DataFrame:
    """A copy without the IDs, which are its first column."""
    table = table.copy()
    table.isetitem(0, WITHHELD)
    return table


def _ids(saved: SavedResults) -> set[str]:
    """The IDs of everyone who is in or left out, without sub-, and those of their families."""
    families = saved.quality["family"].dropna() if "family" in saved.quality else ()
    return _labels([*saved.summary["participants"], *saved.summary["excluded"], *families])


def _labels(ids: Iterable[str]) -> set[str]:
    return {name.removeprefix("sub-") for name in ids}


def _anonymous_model(saved: SavedResults) -> tuple[dict[str, Any], pd.DataFrame]:
    """The model's description and matrix. IDs enter by --where, and as levels of a column of families."""
    description, design = saved.summary["design"], saved.design
    levels = dict(description.get("levels", {}))
    conditions = [
        condition | {"values": [WITHHELD]} if _names_people(condition, saved.summary) else condition
        for condition in conditions_of(description)
    ]
    tested = {factor["name"] for contrast in contrasts_of(description) for factor in contrast["factors"]}
    n_blocks = 1 + design.columns.str.startswith("block ").sum()
    for name in description["categorical"]:
        is_blocks = name == description["exchange_blocks"]
        are_pairs = is_blocks and len(design) < SMALLEST_BLOCK * n_blocks
        if name not in tested and (are_pairs or _holds_families(name, description)):
            design = _numbered_levels(design, name, is_blocks=is_blocks)
            levels.pop(name, None)
    return description | {"where": [], "conditions": conditions, "levels": levels}, design


def _names_people(condition: dict[str, Any], summary: dict[str, Any]) -> bool:
    """Whatever its column is called, a condition may list all who are in, or some who are not."""
    if condition["column"] == ID or _holds_families(condition["column"], summary["design"]):
        return True
    values = _labels(condition["values"])
    if condition["sign"] == "=":
        return values >= _labels(summary["participants"])
    return condition["sign"] == "!=" and values <= _labels(summary["excluded"])


def _holds_families(column: str, description: dict[str, Any]) -> bool:
    is_named_so = any(pattern.fullmatch(plain_name(column)) for pattern in FAMILY_NAMES)
    return is_named_so or column == description.get("family", {}).get("column")


def _numbered_levels(design: pd.DataFrame, name: str, *, is_blocks: bool) -> pd.DataFrame:
    """The design matrix with "no. 1", "no. 2" and so on for the levels of one variable."""
    level = r"(?<=^block ).+" if is_blocks else rf"(?<={re.escape(name)}\[)[^]]+"
    numbers: dict[str, int] = {}

    def numbered(match: re.Match[str]) -> str:
        return f"no. {numbers.setdefault(match[0], len(numbers) + 1)}"

    return design.rename(columns=lambda column: re.sub(level, numbered, column))


def _bare_file_names(text: str, ids: set[str]) -> str:
    """A paper names its atlas and its masks, but not their folders, nor whose they are."""

    def unless_id(part: re.Match[str]) -> str:
        is_id = part[0].startswith("sub-") or (part[0] in ids and len(part[0]) >= SHORTEST_ID)
        return WITHHELD if is_id else part[0]

    def without_ids(name: re.Match[str]) -> str:
        return re.sub(r"(?:sub-)?[^\W_]+", unless_id, name[0])

    return FILE_NAME.sub(without_ids, FOLDERS.sub("", text))


def _change_texts(value: Any, change: Callable[[str], str]) -> Any:
    """JSON data with every text changed, and its keys as they are."""
    if isinstance(value, dict):
        return {key: _change_texts(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_change_texts(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def _texts(value: Any) -> Iterator[str]:
    """Every text in JSON data, its keys included."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts([*value, *value.values()])
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)
