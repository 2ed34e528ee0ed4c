"""For a dry run: the study as it should be once its series are extracted, going by headers and tables."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccn_bids.errors import UserError
from sccn_bids.extraction.denoising.cleaner import UnusableRunError
from sccn_bids.extraction.regions.pairs import choose_pairs
from sccn_bids.extraction.regions.voxels import CohortRegion
from sccn_bids.extraction.series.extract import prepare_run
from sccn_bids.extraction.series.plan import ExtractionPlan
from sccn_bids.extraction.series.stored import RunFiles
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.tables.times import Times
from sccn_bids.settings import Inclusion, Settings
from sccn_bids.study.design.design import build_design
from sccn_bids.study.design.visits import Visits, choose_visits
from sccn_bids.study.inputs import Inputs, eligible_people, ruled_out_by_visits
from sccn_bids.study.series.cohort import SeriesCohort
from sccn_bids.study.series.inclusion import (
    as_entries,
    check_sessions,
    compared_sessions,
    nobody_left,
    session_of,
    with_paired_sessions,
)
from sccn_bids.study.series.person import too_short

log = logging.getLogger(__name__)


class _Run(NamedTuple):
    """What denoising would leave of a run, or the reason why that is too little."""

    files: RunFiles
    n_volumes: int = 0
    seconds: float = 0
    lost: str = ""


_Usable = dict[str, list[list[_Run]]]  # by person and session


def forecast_inputs(settings: Settings, plan: ExtractionPlan) -> Inputs:
    """Like `load_inputs`, with series that have a shape but no values. Motion and coverage are not known."""
    table, kept, excluded = eligible_people(settings)
    inclusion, found = settings.inclusion, _rehearsed_runs(plan.only(kept), settings)
    if table.times:
        usable, visits = _usable_visits(found, inclusion, table.times)
        left_out = visits.excluded | ruled_out_by_visits(table, settings, visits.sessions)
    else:
        (usable, left_out), visits = _usable_runs(found, inclusion), Visits()
    excluded |= {person: "no images" for person in kept if person not in usable} | left_out
    if not (people := [person for person in kept if person not in excluded]):
        raise nobody_left(excluded)
    if table.times:
        visits = visits.only(people)
        for warning in visits.warnings(table.times):
            log.warning(warning)
        table = table.with_sessions(visits.sessions)
    # Numbers that follow no other column stand in for mean_fd, so that the rest of the model is checked.
    motion = dict(zip(people, np.random.default_rng(0).random(len(people)), strict=True))
    design = build_design(table, settings.variables, people, motion, inclusion.paired, inclusion.slope)
    runs = [
        [[("", "", run.n_volumes, "") for run in own if not run.lost] for own in session]
        for session in as_entries([usable[person] for person in people], inclusion)
    ]
    cohort = replace(
        _empty_cohort(settings, plan, people),
        runs={region.name: runs for region in plan.regions},
        times=visits.times,
    )
    pairs = choose_pairs(settings.analysis.pair, sorted(cohort.regions), plan.whole_brain)
    return Inputs(cohort, design, dict(sorted(excluded.items())), pairs)


def _rehearsed_runs(plan: ExtractionPlan, settings: Settings) -> dict[str, list[_Run]]:
    selection = with_paired_sessions(settings.selection, settings.inclusion)
    check_sessions([work.files for work in plan.runs], selection, settings.inclusion)
    found: dict[str, list[_Run]] = {person: [] for person in plan.people}
    for work in plan.runs:
        try:
            run = prepare_run(work.run, work.recipe)
        except UnusableRunError as reason:
            found[work.run.participant_id].append(_Run(work.files, lost=str(reason)))
        except UserError:
            continue  # the participant level's own check has named these
        else:
            n_volumes = int(run.cleaner.kept.sum())
            found[work.run.participant_id].append(_Run(work.files, n_volumes, n_volumes * run.tr))
    return found


def _too_short(by_session: list[list[_Run]], inclusion: Inclusion) -> str:
    seconds = [sum(run.seconds for run in session) for session in by_session]
    return too_short(seconds, inclusion, [run.lost for session in by_session for run in session if run.lost])


def _usable_runs(found: dict[str, list[_Run]], inclusion: Inclusion) -> tuple[_Usable, dict[str, str]]:
    """The runs by session of those who have enough data, and the reason for the others."""
    usable, left_out = {}, {}
    for person, runs in found.items():
        by_session = compared_sessions([(run.files, run) for run in runs], inclusion)
        if why := _too_short(by_session, inclusion):
            left_out[person] = why
        else:
            usable[person] = by_session
    return usable, left_out


def _usable_visits(
    found: dict[str, list[_Run]], inclusion: Inclusion, times: Times
) -> tuple[_Usable, Visits]:
    """The same for --slope, where each visit needs enough data."""
    by_visit: dict[str, dict[str, list[_Run]]] = {person: {} for person in found}
    for person, runs in found.items():
        for run in runs:
            by_visit[person].setdefault(session_of(run.files), []).append(run)
    faults = {
        person: {session: _too_short([runs], inclusion) for session, runs in own.items()}
        for person, own in by_visit.items()
    }
    visits = choose_visits(times, faults)
    return {person: [by_visit[person][one] for one in own] for person, own in visits.times.items()}, visits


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
