"""The text of `--roi NAME=SPEC`."""

import math
import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

from sccn_bids._utils.messages import suggest_longer
from sccn_bids.errors import UsageError
from sccn_bids.files.bids.names import LONGEST_LABEL

MAX_RADIUS = 100.0  # mm
_RANGE = re.compile(r"([0-9]{1,15})(?:\s*[-–]\s*([0-9]{1,15}))?")


def parse_rois(texts: Sequence[str]) -> dict[str, str]:
    """Each region's SPEC by its name, in the order given."""
    specs: dict[str, str] = {}
    for text in texts:
        name, _, spec = (part.strip() for part in text.partition("="))
        if not spec:
            raise UsageError(
                f"--roi takes NAME=SPEC, such as insula=163,165 or pcc=sphere:0,-52,26,10; not {text!r}."
            )
        if not re.fullmatch(rf"[A-Za-z0-9]{{1,{LONGEST_LABEL}}}", name):
            raise UsageError(
                f"--roi {text}: the name goes into file names, so use 1 to {LONGEST_LABEL} letters "
                "and digits."
            )
        if name.casefold() in map(str.casefold, specs):
            raise UsageError(
                f"--roi {name} is given twice, or differs from another only in case. Rename one."
            )
        specs[name] = spec
    return specs


def parse_sphere(spec: str) -> tuple[list[float], float] | None:
    """The centre and radius of `sphere:x,y,z,radius`; None for another kind of SPEC."""
    kind, colon, rest = spec.partition(":")
    if kind.strip().casefold() != "sphere" or not colon:
        return None
    try:
        x, y, z, radius = map(float, rest.replace("−", "-").split(","))
    except ValueError:
        raise UsageError(f"{spec} must be sphere:x,y,z,radius in mm, such as sphere:0,-52,26,10.") from None
    if not (0 < radius <= MAX_RADIUS and math.hypot(x, y, z) < 1000):
        raise UsageError(
            f"{spec} needs a centre in the head, and a radius above 0 and up to {MAX_RADIUS:g} mm."
        )
    return [x, y, z], radius


def _match_names(pattern: str, names: Mapping[int, str]) -> list[int]:
    """The labels of that name or, failing that, in any case; failing that, of a glob with `*` and `?`.

    If none of these matches, a name or glob stands for both `L_` and `R_` in front of it.
    """
    unsided = {label: name[2:] for label, name in names.items() if name.startswith(("L_", "R_"))}
    return _matches(pattern, names) or _matches(pattern, unsided)


def _matches(pattern: str, names: Mapping[int, str]) -> list[int]:
    pattern = " ".join(pattern.split())
    named = {label: name for label, name in names.items() if name}
    folded = pattern.casefold()
    return (
        [label for label, name in named.items() if name == pattern]
        or [label for label, name in named.items() if name.casefold() == folded]
        or [label for label, name in named.items() if fnmatchcase(name.casefold(), folded)]
    )


def select_labels(spec: str, names: Mapping[int, str]) -> list[int]:
    """The labels of a comma-separated list of numbers, ranges, names and globs. Each item must match.

    Names may hold commas themselves, so the longest stretch of items that is a name counts as one.
    """
    items = spec.split(",")
    chosen = set()
    while items:
        count, labels = _first_name(items, names)
        chosen.update(labels)
        items = items[count:]
    if not chosen:
        raise UsageError("no label is named.")
    return sorted(chosen)


def _first_name(items: list[str], names: Mapping[int, str]) -> tuple[int, list[int]]:
    """How many of the first items make one name, and its labels."""
    longest = 1 + max((name.count(",") for name in names.values()), default=0)
    for count in range(min(longest, len(items)), 1, -1):
        text = ",".join(items[:count])
        # Between two globs, a comma without a space after it is a separator.
        separate = re.search(r",(?! )", text) and re.search(r"[*?]", text)
        if not separate and (labels := _match_names(text, names)):
            return count, labels
    return 1, _labels_of_item(items[0].strip(), names)


def _labels_of_item(item: str, names: Mapping[int, str]) -> list[int]:
    if not item:
        return []
    if match := _RANGE.fullmatch(item):
        low, high = int(match[1]), int(match[2] or match[1])
        if low > high:
            raise UsageError(f"the range {item} runs backwards. Write {high}-{low}.")
        labels = [label for label in names if low <= label <= high]
        if not labels or high > max(names) or low == 0:
            absent = high if low and labels else low
            raise UsageError(
                f"the atlas has no label {absent}; its labels lie between {min(names)} and {max(names)}."
            )
        return labels
    if labels := _match_names(item, names):
        return labels
    if not any(names.values()):
        raise UsageError(
            f"{item!r} is no label number, and the atlas has no names. Give them with --atlas-labels."
        )
    raise UsageError(f"no label is called {item!r}.{suggest_longer(item, filter(None, names.values()))}")
