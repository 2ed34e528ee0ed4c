"""The nodes of a region that everyone covers, and what is lost to whom."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sccn_bids._utils.messages import plural, shortlist
from sccn_bids.errors import DataError
from sccn_bids.regions.voxels import CohortRegion, Region
from sccn_bids.series.inclusion import Person

NOTABLY_LESS = 0.02  # of the whole brain, than the median person covers
MOST_NAMED = 3


def common_nodes(region: Region, people: Sequence[Person]) -> CohortRegion:
    """The region with the nodes that are valid in all of these people."""
    n_covering, lost_to = np.zeros((2, len(region.voxels)), int)
    worst = np.argsort([person.coverage(region) for person in people], kind="stable").tolist()
    for index in reversed(worst):
        valid = people[index].valid(region)
        n_covering += valid
        lost_to[~valid] = index + 1
    kept, unit = n_covering == len(people), region.geometry.unit(region.voxels)
    if not kept.any():
        raise DataError(
            f"No {unit} of {region.name} is valid in everyone; "
            f"{shortlist(people[index].participant_id for index in worst[:5])} cover least of it. "
            "Raise --min-coverage to leave such people out."
        )
    if region.whole_brain and (usual := people[0].usual) is not None:
        lost_to[~usual & ~kept] = -1
    return CohortRegion(
        name=region.name,
        definition=people[0].runs[0][region.name].definition,
        all_voxels=region.voxels,
        all_labels=region.labels,
        n_covering=n_covering,
        kept=kept,
        n_outside=region.n_outside,
        unit=unit,
        whole_brain=region.whole_brain,
        lost_to=lost_to if region.whole_brain else None,
        finer_mm=max(region.finer_mm, default=None),
    )


def loss_warnings(region: Region, common: CohortRegion, people: Sequence[Person]) -> list[str]:
    """How much is left out. For the whole brain also where, to whom, and which flag gets it back."""
    total, kept, nodes = len(common.kept) + common.n_outside, int(common.kept.sum()), plural(common.unit)
    if kept == total:
        return []
    if common.lost_to is None:
        return [
            f"{region.name}: {total - kept} of {total} {nodes} are not valid in everyone and are left out."
        ]
    lost = f"{total - kept:,} of {total:,} {nodes} ({1 - kept / total:.1%})"
    text = f"{region.name}: {lost} are not valid in everyone and are left out."
    if unusual := int((common.lost_to < 0).sum()) + common.n_outside:
        text += f" Most people lack {unusual:,} of them{_mostly(region.labels[common.lost_to < 0])}."
    if not people[0].times:
        return [text, *_small_fields_of_view(region, common, people, ("person", "people"))]
    visits = [visit for person in people for visit in person.visits]
    return [text, *_small_fields_of_view(region, common_nodes(region, visits), visits, ("visit", "visits"))]


def _small_fields_of_view(
    region: Region, common: CohortRegion, people: Sequence[Person], nouns: tuple[str, str]
) -> list[str]:
    shares = np.array([person.coverage(region) for person in people])
    if not len(small := shares[shares < np.median(shares) - NOTABLY_LESS]):
        return []
    limit = math.floor(100 * small.max() + 1 + 1e-9) / 100
    leaving = [people[index] for index in np.argsort(shares, kind="stable") if shares[index] < limit]
    staying = common.n_covering - sum(person.valid(region).astype(int) for person in leaving)
    regained = (staying == len(people) - len(leaving)).sum() - common.kept.sum()
    nodes, named = plural(common.unit), []
    for person in leaving[:MOST_NAMED]:
        assert person.usual is not None
        lacking = person.usual & ~person.valid(region)
        centre = region.geometry.to_mm(region.voxels[lacking]).mean(axis=0).round().astype(int)
        where = f"around ({shortlist(centre)}) mm{_mostly(region.labels[lacking])}"
        named.append(f"{person.participant_id} lacks {lacking.sum():,} {nodes} {where}")
    if others := leaving[MOST_NAMED:]:
        named.append(f"{shortlist((person.participant_id for person in others), 6)} lack fewer")
    these = f"this {nouns[0]}" if len(leaving) == 1 else f"these {len(leaving)} {nouns[1]}"
    return [
        f"Part of the brain is not searched in anyone, because {'; '.join(named)}. --min-coverage {limit:g} "
        f"leaves out {these} instead, and brings back {regained:,} {nodes}."
    ]


def _mostly(labels: np.ndarray) -> str:
    """The atlas label that holds most of some nodes, as the end of a sentence."""
    commonest = Counter(labels[labels != ""].tolist()).most_common(1)
    return "".join(f", {count:,} of them in {name}" for name, count in commonest)
