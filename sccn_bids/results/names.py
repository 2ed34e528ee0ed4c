"""The names of a result folder's files. A contrast's own name is made of users' text, so it is respelt."""

import re
import unicodedata
from collections.abc import Sequence

from sccn_bids.extraction.regions.pairs import Pair, pair_stem

LONGEST = 48
SPELT = {"-vs-": "Vs", ":": "By", "+": "plus"}


def result_name(pair: Pair) -> str:
    """The file that holds a pair's whole `Result`."""
    return f"{pair_stem(pair)}_result.npz"


def sub_area_stem(finding: str, side: str) -> str:
    """How the names of a sub-area's files begin."""
    return f"{finding.replace('_', '-')}_side-{side}"


def mask_stem(finding: str, side: str) -> str:
    """The name of a sub-area's image, without its extension."""
    return f"{sub_area_stem(finding, side)}_mask"


def contrast_labels(names: Sequence[str]) -> dict[str, str]:
    """Letters and digits for each, such as `SZVsControl`; none for a contrast that is the only one.

    If two would be one file where case is ignored, or one would be empty, all begin with their number.
    """
    if len(names) == 1:
        return {}
    labels = list(map(_spell, names))
    if not all(labels) or len({label.lower() for label in labels}) < len(labels):
        labels = [f"{number:02d}{label}" for number, label in enumerate(labels, 1)]
    return dict(zip(names, labels, strict=True))


def contrast_entities(names: Sequence[str]) -> dict[str, str]:
    """What each adds to a file's name: `_contrast-<label>`, or nothing."""
    labels = contrast_labels(names)
    return {name: f"_contrast-{labels[name]}" if labels else "" for name in names}


def _spell(name: str) -> str:
    for mark, word in SPELT.items():
        name = name.replace(mark, word)
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", name))[:LONGEST]
