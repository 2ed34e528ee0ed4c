"""A node is searched only if it is valid in everyone: whom that leaves out, and who costs the others a node.

`valid` maps each person's ID, or each visit's name, to one boolean for each node of a region.
"""

from collections.abc import Mapping

import numpy as np

from sccn_bids._utils.messages import plural, shortlist

FEW = 0.2  # of the people. What more of them lack lies outside the study's field of view
NOTABLE = 0.02  # of the nodes in that field of view
LOBE = 0.05  # of the same nodes
TOLERATED_NODES = 2  # in a coarse parcellation, a single parcel is over 2%


def small_fields_of_view(valid: Mapping[str, np.ndarray], region: str, unit: str) -> dict[str, str]:
    """The people to leave out, each with the reason, so that they do not take part of the region from all.

    Only nodes that few people lack count. Someone goes who lacks notably more of them than all but a few
    people do, or a lobe more than the median person. `unit` is "voxel", "parcel" or the like.
    """
    few = max(1, round(FEW * len(valid)))
    if len(valid) <= 2 * few:
        return {}
    in_view = _n_lacking(valid) <= few
    n_in_view = int(in_view.sum())
    lacking = _lacking_by_person(valid, in_view)
    worst_first = sorted(lacking.values(), reverse=True)
    limit = min(
        worst_first[few] + max(NOTABLE * n_in_view, TOLERATED_NODES),
        float(np.median(worst_first)) + max(LOBE * n_in_view, TOLERATED_NODES),
    )
    return {
        person: f"small field of view: lacks {count:,} {plural(unit)} of {region} ({count / n_in_view:.1%}) "
        "that nearly everyone has; --min-coverage sets another limit"
        for person, count in lacking.items()
        if count > limit
    }


def usual_nodes(valid: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which nodes at least half of the people have."""
    return 2 * _n_lacking(valid) <= len(valid)


def describe_losses(valid: Mapping[str, np.ndarray], region: str, unit: str, n_outside: int = 0) -> str:
    """How many nodes are left out, and who lacks them. Empty if there are none.

    `n_outside` counts further nodes of the region, which lie outside everyone's images.
    """
    usual = usual_nodes(valid)
    n_nodes = len(usual) + n_outside
    n_lost = np.count_nonzero(_n_lacking(valid)) + n_outside
    if not n_lost:
        return ""
    text = f"{region}: {n_lost:,} of {n_nodes:,} {plural(unit)} are not valid in everyone and are left out."
    if n_unusual := int((~usual).sum()) + n_outside:
        text += f" Most people lack {n_unusual:,} of them."
    lacking = _lacking_by_person(valid, usual)
    costly = sorted((person for person in lacking if lacking[person]), key=lambda person: -lacking[person])
    if costly:
        named = shortlist((f"{person} lacks {lacking[person]:,}" for person in costly), 20)
        text += f" Of those that most people have, {named}. A higher --min-coverage leaves such people out."
    return text


def _n_lacking(valid: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each node, how many people lack it."""
    return np.asarray(sum(~nodes for nodes in valid.values()))


def _lacking_by_person(valid: Mapping[str, np.ndarray], wanted: np.ndarray) -> dict[str, int]:
    """For each person, how many of the `wanted` nodes they lack."""
    return {person: int((wanted & ~nodes).sum()) for person, nodes in valid.items()}
