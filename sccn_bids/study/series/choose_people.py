"""Who enters an analysis of series: first by the table, then by the limits on time, motion and coverage."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sccn_bids.errors import DataError, MissingInputError
from sccn_bids.extraction.regions.region import BRAIN, Region
from sccn_bids.extraction.series.stored import valid_in_all
from sccn_bids.files.bids.names import bare, parse_entities, participant_of
from sccn_bids.files.bids.selection import Pairing, named_people
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.tables.participants import load_participants
from sccn_bids.settings import Inclusion, Settings
from sccn_bids.study.coverage import Coverage, covering_too_little
from sccn_bids.study.design.eligibility import needs_table
from sccn_bids.study.roster import Reasons, Roster, in_conditions
from sccn_bids.study.series.check_dataset import current_runs
from sccn_bids.study.series.gather_runs import DenoisedRun, session_of, stored_participants

Item = TypeVar("Item")
Conditions = list[list[DenoisedRun]]  # one list of runs; with --paired two, the reference last


def eligible_roster(settings: Settings) -> Roster:
    """Those with images or series whom the participants table lets in. It needs no series."""
    sessions = _known_sessions(settings)
    variables = settings.variables
    folder = settings.bids_dir if settings.reads_table else None
    table = load_participants(
        folder, variables.participants_file, sessions, sessions, required=needs_table(variables)
    )
    named = named_people(settings.selection)
    if unknown := sorted(named.difference(sessions, table.ids)):
        raise MissingInputError(
            f"--participant-label: {', '.join(unknown)} is neither in {settings.bids_dir} nor among the "
            f"series in {settings.output_dir}. Check the spelling, leading zeros included."
        )
    wanted = {person: sessions[person] for person in sorted(sessions) if not named or person in named}
    roster = Roster.of(table, settings, wanted).eligible()
    excluded = {person: reason for person, reason in roster.excluded.items() if not named or person in named}
    return replace(roster, excluded=excluded)


def stored_roster(settings: Settings) -> Roster:
    """All whose extraction was begun, without regard to any table."""
    people = stored_participants(settings.output_dir, settings.denoising.denoise_label)
    named = named_people(settings.selection)
    people = sorted(named.intersection(people) if named else people)
    table = load_participants(None, None, people, required=False)
    return Roster(table, settings.variables, settings.inclusion, people)


def _known_sessions(settings: Settings) -> Mapping[str, Sequence[str]]:
    """Everyone with series or with images, and which of their sessions are in use."""
    current = current_runs(settings)
    known: dict[str, set[str]] = defaultdict(set)
    for record in current.records:
        known[record.files.participant_id].add(session_of(record.files))
    for stem in current.removed:  # someone with no run left stays, so that the reason can be given
        known.setdefault(participant_of(stem), {parse_entities(stem).get("ses", "")})
    dataset = current.dataset
    people = list(dict.fromkeys([*known, *(dataset.participants() if dataset else [])]))

    wanted = Pairing.of(settings.inclusion.paired).sessions or settings.selection.session_label
    if not settings.inclusion.slope:
        return {person: wanted or sorted(known[person]) for person in people}
    for person in people:
        if dataset:
            known[person].update(dataset.sessions_of(person))
        if wanted:
            known[person].intersection_update(bare(wanted, "ses"))
    return {person: sorted(known[person]) for person in people}


@dataclass(frozen=True)
class ChosenRuns:
    """Those on the `roster` have met the limits. The mappings also hold visits that were left out."""

    roster: Roster
    runs: dict[str, Conditions]  # the usable ones, by the visit's name
    coverages: dict[str, Coverage]  # by region

    def parts_of(self, person: str) -> list[list[DenoisedRun]]:
        """A person's runs: in each paired condition, at each visit of a slope, or else all in one list."""
        return [runs for visit in self.roster.visits_of(person) for runs in self.runs[visit]]

    def runs_of(self, person: str) -> list[DenoisedRun]:
        """All that are used of a person."""
        return [run for runs in self.parts_of(person) for run in runs]

    def by_condition(self, convert: Callable[[DenoisedRun], Item]) -> list[list[list[Item]]]:
        """What `convert` makes of each run, by condition and then by visit."""
        conditions = zip(*(self.runs[visit] for visit in self.roster.visits), strict=True)
        return [[list(map(convert, runs)) for runs in visits] for visits in conditions]

    @property
    def sessions(self) -> dict[str, list[str]]:
        """The labels of the sessions that are used of each person."""
        sessions = {}
        for person in self.roster.people:
            labels = [session_of(run.files) for run in self.runs_of(person)]
            sessions[person] = list(dict.fromkeys(filter(None, labels)))
        return sessions


def choose_people(roster: Roster, runs: Sequence[DenoisedRun], regions: Mapping[str, Region]) -> ChosenRuns:
    """Apply the limits. With --slope, the table then judges people again by the visits that are left."""
    chosen = apply_limits(roster, runs, regions)
    refused = chosen.roster.refused_by_table() if roster.table.times else {}
    if refused.keys().isdisjoint(chosen.roster.people):
        return chosen
    # A field of view is small only beside the others', so those who stay are compared anew.
    return choose_people(roster.without(refused | chosen.roster.excluded), runs, regions)


def apply_limits(roster: Roster, runs: Sequence[DenoisedRun], regions: Mapping[str, Region]) -> ChosenRuns:
    """Leave out the people, or with --slope the visits, with too little time or coverage or much motion."""
    inclusion = roster.inclusion
    by_visit = defaultdict(list)
    for run in runs:
        session = session_of(run.files) if inclusion.slope else ""
        by_visit[run.files.participant_id, session].append(run)
    roster = roster.with_images(by_visit)

    usable = {}
    reasons = {}
    for name, visit in roster.visits.items():
        usable[name] = _by_condition([run for run in by_visit[visit] if run.n_volumes], inclusion)
        lost = [run.lost for run in by_visit[visit] if run.lost]
        if reason := _too_short(usable[name], lost, inclusion) or _too_restless(
            name, usable[name], inclusion
        ):
            reasons[name] = reason

    coverages = {name: _coverage(region, usable, roster) for name, region in regions.items()}
    too_little = covering_too_little(coverages.values(), inclusion.coverage_limit)
    reasons = too_little | _covering_nothing(coverages) | reasons
    # The name alone counts, since --roi brain=MASK is the whole brain of other templates.
    if inclusion.min_coverage is None and BRAIN in coverages:
        reasons |= coverages[BRAIN].without(reasons).small_fields_of_view()
    chosen = ChosenRuns(roster.without(reasons), usable, coverages)
    return replace(chosen, roster=chosen.roster.with_sessions(chosen.sessions))


def total_seconds(runs: Sequence[DenoisedRun]) -> float:
    """The usable time of these runs."""
    return sum(run.n_volumes * run.repetition_time for run in runs)


def mean_fd(runs: Sequence[DenoisedRun]) -> float:
    """The mean framewise displacement over all their acquired volumes; NaN if a run has none."""
    means = np.array([run.first_series.mean_fd for run in runs], float)
    return float(np.average(means, weights=[run.first_series.n_volumes_acquired - 1 for run in runs]))


def _by_condition(runs: list[DenoisedRun], inclusion: Inclusion) -> Conditions:
    if not inclusion.paired:
        return [runs]
    key, labels = Pairing.of(inclusion.paired)
    return [[run for run in runs if run.files.entities.get(key) == label] for label in labels]


def _too_short(conditions: Conditions, lost: Sequence[str], inclusion: Inclusion) -> str:
    """The reason to leave a visit out, or nothing. `lost` has the reasons for its unusable runs."""
    for where, runs in zip(in_conditions(inclusion), conditions, strict=True):
        if not runs:
            return f"no usable run{where}" + (f": {'; '.join(lost)}" if lost else "")
        seconds = total_seconds(runs)
        if seconds < inclusion.min_time - 1e-6:
            return f"{seconds:.4g} s of usable data{where}, under --min-time {inclusion.min_time:g}"
    return ""


def _too_restless(name: str, conditions: Conditions, inclusion: Inclusion) -> str:
    """The reason to leave a visit out, or nothing."""
    if inclusion.max_mean_fd is None:
        return ""
    for where, runs in zip(in_conditions(inclusion), conditions, strict=True):
        fd = mean_fd(runs)
        if math.isnan(fd):
            raise DataError(
                f"--max-mean-fd needs framewise displacement, but a run of {name} has none. Leave the flag "
                "out, or extract again with the tables of motion in place."
            )
        if fd > inclusion.max_mean_fd:
            return f"mean FD {fd:.3g} mm{where}, over --max-mean-fd {inclusion.max_mean_fd:g}"
    return ""


def _coverage(region: Region, usable: Mapping[str, Conditions], roster: Roster) -> Coverage:
    """For each visit with a usable run, the region's nodes that are valid in all its runs."""
    geometry = region.geometry
    searched = np.ones(len(region.voxels), bool)
    if region.whole_brain and isinstance(geometry, Surface):
        searched = ~geometry.on_medial_wall(region.voxels)  # release 0.2.0 stored the wall
    valid = {}
    for name, conditions in usable.items():
        if series := [run.series[region.name] for runs in conditions for run in runs]:
            valid[name] = searched & valid_in_all(series, len(region.voxels))
    coverage = Coverage(region.name, geometry.unit(region.voxels), valid, n_outside=region.n_outside)
    # A study's field of view may leave out the cerebellum, and that counts against no one in it.
    return coverage.counting(coverage.of_people(roster).usual) if region.whole_brain and valid else coverage


def _covering_nothing(coverages: Mapping[str, Coverage]) -> Reasons:
    """Those who lack a whole region are left out even with --min-coverage 0."""
    reasons: Reasons = {}
    for region, coverage in coverages.items():
        for name in coverage.valid:
            if coverage.share(name) == 0:
                reasons.setdefault(name, f"no valid {coverage.unit} in {region}")
    return reasons
