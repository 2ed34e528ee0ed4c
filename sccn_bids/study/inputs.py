"""Joins a cohort to the design of its people."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sccn_bids.errors import UsageError
from sccn_bids.extraction.denoising.strategies import laid_over, make_recipe
from sccn_bids.extraction.regions.pairs import Pair, choose_pairs
from sccn_bids.extraction.regions.region import BRAIN
from sccn_bids.extraction.regions.syntax import parse_rois
from sccn_bids.extraction.series.stored import find_whole_brain
from sccn_bids.settings import Denoising, MatrixInputs, Settings
from sccn_bids.study.cohort import Cohort
from sccn_bids.study.design.confounders import measured_motion, tabled_motion
from sccn_bids.study.design.design import Design, build_design
from sccn_bids.study.design.eligibility import refuse_too_few
from sccn_bids.study.matrices.cohort import load_matrix_cohort
from sccn_bids.study.roster import Roster
from sccn_bids.study.series.choose_people import eligible_roster, stored_roster
from sccn_bids.study.series.cohort import load_series_cohort
from sccn_bids.study.series.gather_runs import stored_regions
from sccn_bids.study.series.settle_options import settle_surface

log = logging.getLogger(__name__)


class Inputs(NamedTuple):
    """The people's data, with the reason for everyone left out; their design; and the region pairs."""

    data: Cohort
    design: Design
    pairs: list[Pair]


def make_inputs(cohort: Cohort, roster: Roster, pairs: list[Pair]) -> Inputs:
    """Fit the design to the people who are left, and log what is doubtful about their data or the model."""
    for warning in cohort.warnings:
        log.warning(warning)
    people = roster.people
    inclusion = roster.inclusion
    refuse_too_few(people, cohort.excluded)
    mean_fd = cohort.quality.get("mean_fd")
    design = build_design(roster.table, roster.variables, people, mean_fd, inclusion.paired, inclusion.slope)
    motion = measured_motion(cohort.quality, people)
    if not inclusion.slope:
        motion = tabled_motion(roster.table, roster.variables, people, inclusion.paired) or motion
    return Inputs(cohort, replace(design, motion=motion), pairs)


def load_inputs(settings: Settings) -> Inputs:
    """The inputs from stored series. People are chosen by the table, and then by their series."""
    pairs = _stored_pairs(settings)
    regions = sorted({name for pair in pairs for name in pair})
    roster = eligible_roster(settings)
    cohort, roster = load_series_cohort(settle_surface(settings), roster, regions)
    check_denoising(settings.denoising, cohort)
    return make_inputs(cohort, roster, pairs)


def load_matrix_inputs(matrices: MatrixInputs, settings: Settings, work_dir: Path, mem_mb: int) -> Inputs:
    """The inputs from ready matrices."""
    cohort, roster = load_matrix_cohort(matrices, settings, work_dir, mem_mb)
    return make_inputs(cohort, roster, cohort.pairs)


def _stored_pairs(settings: Settings) -> list[Pair]:
    """Those of --pair, else of the regions that the flags define, else of all stored regions."""
    label = settings.denoising.denoise_label
    stored = stored_regions(settings.output_dir, label)
    if not stored:
        _refuse_no_series(settings)
    if settings.regions.named and not settings.analysis.pair:
        named = set(parse_rois(settings.regions.roi))
        if settings.regions.whole_brain:
            named.add(BRAIN)
        return choose_pairs([], sorted(named), settings.regions.whole_brain)
    return choose_pairs(settings.analysis.pair, stored, bool(find_whole_brain(settings.output_dir, label)))


def _refuse_no_series(settings: Settings) -> None:
    """A cohort without a table says why: nothing was extracted, the label differs, or no run is usable."""
    if settings.inclusion.slope:
        settings = replace(settings, inclusion=replace(settings.inclusion, slope=None, combine_sessions=True))
    load_series_cohort(settings, stored_roster(settings), [])


def check_denoising(asked: Denoising, cohort: Cohort) -> None:
    """Without region flags nothing is extracted, so denoising flags can only agree with the series."""
    if asked == Denoising(denoise_label=asked.denoise_label):
        return
    stored = cohort.denoising
    for key, wanted in make_recipe(laid_over(asked, stored)).to_json().items():
        if wanted != stored.get(key):
            raise UsageError(
                f"The options ask for denoising with {key} = {wanted}, but the stored series have "
                f"{stored.get(key)}. Leave the denoising options out, or give the regions too, to extract "
                "anew."
            )
