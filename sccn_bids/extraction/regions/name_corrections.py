"""Known faults in the names of TemplateFlow's atlases.

Its Harvard-Oxford table by hemisphere is incomplete. Its Schaefer names, which are a hemisphere, a network,
an area and a count, are older than their authors' correction of 2019. That left the networks as they were,
but for a few parcels of the finest versions, and moved many parcels from one area to another.
"""

import re
from collections.abc import Collection, Mapping, Sequence

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import UsageError
from sccn_bids.extraction.regions import atlas_archive

SCHAEFER_SOURCE = (
    "https://github.com/ThomasYeoLab/CBIG/tree/master/stable_projects/brain_parcellation/"
    "Schaefer2018_LocalGlobal/Parcellations/MNI"
)
# The versions whose parcels got new numbers as well, by CBIG's Update_20190916_README.md.
RENUMBERED = re.compile(r"900Parcels7Networks|([5-9]|10)00Parcels17Networks")
# The areas that lost or gained parcels in any of the other versions.
REDRAWN = re.compile(
    r"_(DorsAttn_(FEF|PrCv)|Cont_(PFCl|PFCmp|Cing|pCun|PCC)|Default_(Temp|Par)"
    r"|VisCent|VisPeri|SomMotB|DorsAttnA|ContC|SalVentAttnA_(Ins|FrOper|FrMed|ParMed)"
    r"|SalVentAttnB_(PFCl|PFCv)|ContA_PFCl|ContB_(PFCld|PFCmp))_"
)


def harvard_oxford_sides(names: dict[int, str]) -> dict[int, str]:
    """Mend the HOCPAL table, which counts from 0 and lacks every name with a comma. Others stay as they are.

    The image has the left and then the right half of each HOCPA area, whose table is whole.
    """
    areas = atlas_archive.label_names(atlas_archive.find_images("HOCPA:th25")[0])
    sides = {2 * index - 1: f"Left {name}" for index, name in areas.items()}
    sides |= {2 * index: f"Right {name}" for index, name in areas.items()}
    return sides if all(sides.get(index + 1) == name for index, name in names.items()) else names


def doubtful_schaefer_labels(version: str, names: Mapping[int, str]) -> frozenset[int]:
    """The labels whose old name may state the wrong area."""
    if RENUMBERED.fullmatch(version):
        return frozenset(names)
    return frozenset(label for label, name in names.items() if REDRAWN.search(name))


def check_schaefer_table(version: str, names: Mapping[int, str]) -> None:
    """Refuse the corrected names for an image that has the old numbers. Only they know `pCunPCC`."""
    if RENUMBERED.fullmatch(version) and any("pCunPCC" in name for name in names.values()):
        raise UsageError(
            f"TemplateFlow's Schaefer2018:{version} numbers its parcels as before 2019, so the corrected "
            f"names of --atlas-labels would fall on other parcels. Take --atlas too from {SCHAEFER_SOURCE}"
        )


def check_choice_by_name(chosen: Sequence[int], names: Mapping[int, str], doubtful: Collection[int]) -> None:
    """Refuse a choice by name that rests on a doubtful area. Whole networks do not."""
    incomplete = {_network(name) for label, name in names.items() if label not in chosen}
    unsure = [label for label in chosen if label in doubtful and _network(names[label]) in incomplete]
    if unsure:
        raise UsageError(
            "TemplateFlow has Schaefer's names from before their correction of 2019, which moved parcels "
            f"into or out of the area of {shortlist((names[label] for label in unsure), 2)}. Choose labels "
            f"by number, or give --atlas-labels the corrected table from {SCHAEFER_SOURCE}"
        )


def _network(name: str) -> str:
    return "_".join(name.split("_")[:3])
