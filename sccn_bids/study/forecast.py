"""For a dry run: the study as it should be once its series are extracted, going by headers and tables."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccn_bids.denoising.cleaner import UnusableRunError
from sccn_bids.design.design import build_design
from sccn_bids.errors import UserError
from sccn_bids.images.surface import Surface
from sccn_bids.regions.pairs import choose_pairs
from sccn_bids.regions.voxels import CohortRegion
from sccn_bids.series.cohort import SeriesCohort
from sccn_bids.series.extract import prepare_run
from sccn_bids.series.extraction_plan import ExtractionPlan
from sccn_bids.series.inclusion import (
    check_sessions,
    compared_sessions,
    nobody_left,
    too_short,
    with_paired_sessions,
)
from sccn_bids.series.stored import RunFiles
from sccn_bids.settings import Settings
from sccn_bids.study.inputs import Inputs, eligible_people


class _Usable(NamedTuple):
    """A run that denoising would leave enough of."""

    n_volumes: int
    seconds: float


def forecast_inputs(settings: Settings, plan: ExtractionPlan) -> Inputs:
    """Like `load_inputs`, with series that have a shape but no values. Motion and coverage are not known."""
    table, kept, excluded = eligible_people(settings)
    usable, left_out = _usable_runs(plan.only(kept), settings)
    excluded |= {person: left_out.get(person, "no images") for person in kept if person not in usable}
    if not (people := [person for person in kept if person in usable]):
        raise nobody_left(excluded)
    # Numbers that follow no other column stand in for mean_fd, so that the rest of the model is checked.
    motion = dict(zip(people, np.random.default_rng(0).random(len(people)), strict=True))
    design = build_design(table, settings.variables, people, motion, settings.inclusion.paired)
    runs = [
        [[("", "", run.n_volumes, "") for run in own] for own in session]
        for session in zip(*(usable[person] for person in people), strict=True)
    ]
    cohort = replace(
        _empty_cohort(settings, plan, people), runs={region.name: runs for region in plan.regions}
    )
    pairs = choose_pairs(settings.analysis.pair, sorted(cohort.regions), plan.whole_brain)
    return Inputs(cohort, design, dict(sorted(excluded.items())), pairs)


def _usable_runs(
    plan: ExtractionPlan, settings: Settings
) -> tuple[dict[str, list[list[_Usable]]], dict[str, str]]:
    """The runs by session of those who have enough data, and the reason for the others."""
    inclusion = settings.inclusion
    selection = with_paired_sessions(settings.selection, inclusion)
    check_sessions([work.files for work in plan.runs], selection, inclusion)
    found: dict[str, list[tuple[RunFiles, _Usable]]] = {person: [] for person in plan.people}
    lost_runs = defaultdict(list)
    for work in plan.runs:
        try:
            run = prepare_run(work.run, work.recipe)
        except UnusableRunError as reason:
            lost_runs[work.run.participant_id].append(str(reason))
        except UserError:
            continue  # the participant level's own check has named these
        else:
            n_volumes = int(run.cleaner.kept.sum())
            found[work.run.participant_id].append((work.files, _Usable(n_volumes, n_volumes * run.tr)))
    usable, left_out = {}, {}
    for person, runs in found.items():
        by_session = compared_sessions(runs, inclusion)
        seconds = [sum(one.seconds for one in session) for session in by_session]
        if why := too_short(seconds, inclusion, lost_runs[person]):
            left_out[person] = why
        else:
            usable[person] = by_session
    return usable, left_out


def _empty_cohort(settings: Settings, plan: ExtractionPlan, people: list[str]) -> SeriesCohort:
    regions = {}
    for region in plan.regions:
        everyone = np.full(len(region.voxels), len(people))
        regions[region.name] = CohortRegion(
            region.name,
            "",
            region.voxels,
            region.labels,
            everyone,
            everyone > 0,
            0,
            plan.geometry.unit(region.voxels),
            region.whole_brain,
        )
    return SeriesCohort(
        participants=people,
        excluded={},
        excluded_runs={},
        sessions={},
        affine=plan.geometry.affine,
        shape=plan.geometry.shape,
        space=plan.space,
        task="",
        denoising={},
        quality=pd.DataFrame(index=people),
        regions=regions,
        fingerprint="not extracted yet",
        sources=[],
        warnings=[],
        output_dir=settings.output_dir,
        runs={},
        surface=plan.geometry if isinstance(plan.geometry, Surface) else None,
    )
