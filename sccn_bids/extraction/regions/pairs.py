"""Which region pairs are tested, and what they are called."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from sccn_bids._utils.messages import suggest
from sccn_bids.errors import UsageError
from sccn_bids.extraction.regions.region import BRAIN

Pair = tuple[str, str]


def choose_pairs(texts: Sequence[str], regions: Sequence[str], whole_brain: bool = False) -> list[Pair]:
    """The pairs that --pair names; else all pairs of different regions, or the only region with itself.

    If one of the regions is the `whole_brain`, each of the others is paired with it alone.
    """
    if not texts:
        if whole_brain and len(regions) > 1:
            return [(region, BRAIN) for region in regions if region != BRAIN]
        return list(combinations(regions, 2)) or [(region, region) for region in regions]
    pairs: list[Pair] = []
    for text in texts:
        names = names_in_pair(text)
        if len(names) != 2 or not all(names):
            raise UsageError(f"--pair takes two region names as A:B, or A:A for one region; not {text!r}.")
        for name in names:
            if name not in regions:
                raise UsageError(
                    f"--pair {text}: there is no region {name!r}.{suggest(name, regions)} "
                    f"The regions are: {', '.join(regions)}."
                )
        if any(set(pair) == set(names) for pair in pairs):
            raise UsageError(f"--pair {text} is given twice; A:B and B:A are the same edges. Keep one.")
        pairs.append((names[0], names[1]))
    return pairs


def names_in_pair(text: str) -> list[str]:
    """The names in one --pair, not yet checked."""
    return [name.strip() for name in text.split(":")]


def check_apart(voxels: dict[str, np.ndarray]) -> None:
    """Refuse a pair of regions that share voxels."""
    both = np.concatenate(list(voxels.values()))
    if shared := len(both) - len(np.unique(both, axis=0)):
        nodes = "voxels" if both.shape[1] > 1 else "vertices or voxels"
        raise UsageError(
            f"The regions {' and '.join(voxels)} overlap in {shared} {nodes}, so they cannot be a pair. "
            "Define them apart with --roi, or name other pairs with --pair."
        )


def pair_name(pair: Pair) -> str:
    """Its name in tables and messages."""
    return ":".join(pair)


def pair_stem(pair: Pair) -> str:
    """The start of its files' names."""
    return f"pair-{'+'.join(pair)}"
