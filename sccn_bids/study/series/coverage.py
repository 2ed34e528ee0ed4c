"""The nodes of a region that everyone covers, and what is lost to whom."""

from collections.abc import Sequence

import numpy as np

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError
from sccn_bids.extraction.regions.coverage import describe_losses
from sccn_bids.extraction.regions.voxels import CohortRegion, Region
from sccn_bids.study.series.person import Person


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


def loss_warnings(region: Region, people: Sequence[Person]) -> list[str]:
    """How much of the region is left out, and who lacks it; with --slope, which visit."""
    scanned = [visit for person in people for visit in (person.visits if person.times else [person])]
    valid = {person.participant_id: person.valid(region) for person in scanned}
    text = describe_losses(valid, region.name, region.geometry.unit(region.voxels), region.n_outside)
    return [text] if text else []
