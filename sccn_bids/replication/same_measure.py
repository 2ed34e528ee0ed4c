"""Why a sample's connectivity is not the measure that a signature's weights are for.

Each function gives the cause and the way out as a clause, or nothing where the two agree.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sccn_bids.extraction.datasets.xcpd import Xcpd
from sccn_bids.extraction.denoising.strategies import describe_recipe
from sccn_bids.replication.original import Original
from sccn_bids.settings import Inclusion
from sccn_bids.study.cohort import Cohort
from sccn_bids.study.design.description import slope_keys, slope_unit
from sccn_bids.study.matrices.cohort import MatrixCohort
from sccn_bids.study.matrices.stack import read_matrix
from sccn_bids.study.roster import Roster


def other_measure(original: Original, data: Cohort, roster: Roster) -> str:
    """The first of all causes."""
    if why := other_change(original, roster.inclusion) or _other_time(original, roster):
        return why
    if isinstance(data, MatrixCohort):
        return _other_values(original, data)
    return other_denoising(original, data.denoising, data.input_versions)


def other_change(original: Original, inclusion: Inclusion) -> str:
    """A single condition, a paired change and a slope are three measures."""

    def measure(paired: object, slope: object) -> str:
        if slope:
            return "a slope over visits"
        return "a change between two conditions" if paired else "a single condition"

    old, new = measure(original.design["paired"], original.slope), measure(inclusion.paired, inclusion.slope)
    if old == new:
        return ""
    return f"it is for {old}, and this is {new}; give --paired and --slope only as the original had them"


def _other_time(original: Original, roster: Roster) -> str:
    if not (times := roster.table.times):
        return ""
    unit = slope_unit(slope_keys(roster.inclusion.slope, times))
    if unit.casefold() == original.slope_unit.casefold():
        return ""
    return (
        f"it is for a change per {original.slope_unit}, and this is one per {unit}; give the times in the "
        "original's unit, in a column of the same name"
    )


def other_denoising(original: Original, recipe: dict[str, Any], versions: Mapping[str, str]) -> str:
    """For a sample of images, with the `versions` of the programs that made them."""
    if not original.from_series:
        return (
            "it is for ready matrices, whose denoising is not known; give --matrices that were made as the "
            "original's were"
        )
    if was_denoised(original.summary["versions"]) != was_denoised(versions):
        return (
            "only one of the two samples came denoised, as from XCP-D; give images of the same kind as the "
            "original's"
        )
    before, after = describe_recipe(original.summary["denoising"]), describe_recipe(recipe)
    if before == after:
        return ""
    return (
        f"it is for series made with {before}, and these have {after}; denoise the images as the original's"
    )


def was_denoised(versions: Mapping[str, str]) -> bool:
    """Whether these programs made images that came denoised."""
    return bool({Xcpd.KIND, "DenoisedBy"} & versions.keys())


def _other_values(original: Original, data: MatrixCohort) -> str:
    """Values that are taken as they are may be r or Fisher z, unless one of them is too large for r."""
    was_fisher = original.from_series or original.values != "as-is"
    values = data.options["values"]
    if not was_fisher and values != "as-is":
        return (
            f"it is for matrices that were taken as they were, and --values {values} gives Fisher z; give "
            "matrices of the original's kind, without that flag"
        )
    if was_fisher and values == "as-is" and not _exceeds_one(data):
        return (
            "it is for Fisher z, and these values could be correlations, since none is beyond 1; give "
            "correlations with --values correlation, or series with --values series"
        )
    return ""


def _exceeds_one(data: MatrixCohort) -> bool:
    for (a, b), conditions in zip(data.pairs, data.matrices.values(), strict=True):
        for stored in conditions[0]:
            edges = np.abs(read_matrix(stored)[np.ix_(data.regions[a].kept, data.regions[b].kept)])
            if (np.triu(edges, 1) if a == b else edges).max() > 1 + 1e-4:
                return True
    return False
