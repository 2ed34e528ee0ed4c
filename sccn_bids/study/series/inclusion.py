"""Who enters a group analysis, with which runs, and why the others do not.

The public rules need no series, so that a dry run can apply them before the extraction.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from sccn_bids._utils.messages import shortlist, suggest_longer
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.extraction.datasets.dataset import by_task, is_like
from sccn_bids.extraction.regions.coverage import usual_nodes
from sccn_bids.extraction.regions.voxels import Region
from sccn_bids.extraction.series.stored import RunFiles, StoredRun, StoredSeries
from sccn_bids.files.bids.pairing import Pairing
from sccn_bids.files.bids.selection import bare, choose_runs
from sccn_bids.files.tables.times import Times, visit_name
from sccn_bids.settings import Inclusion, Selection
from sccn_bids.study.design.visits import Visits, choose_visits
from sccn_bids.study.series.current import CurrentRuns, current_runs, removed_runs
from sccn_bids.study.series.mixtures import refuse_mixed_grids, refuse_mixtures
from sccn_bids.study.series.person import Person, Run, any_series, reasons_to_exclude

AnyRun = TypeVar("AnyRun")


@dataclass(frozen=True)
class Choice:
    """What `choose_people` decided."""

    people: list[Person]
    regions: dict[str, Region]
    excluded: dict[str, str]
    excluded_runs: dict[str, str]
    warnings: list[str]
    visits: Visits  # empty without --slope
    current: CurrentRuns  # with only the records that were judged


def choose_people(
    output_dir: Path,
    selection: Selection,
    label: str,
    inclusion: Inclusion,
    region_names: Sequence[str],
    eligible: Collection[str] | None,
    bids_dir: Path | None,
    times: Times | None = None,
) -> Choice:
    """Apply the rules on deleted data, sessions, unfinished work, mixtures, time, motion and coverage."""
    selection = with_paired_sessions(selection, inclusion)
    current = current_runs(output_dir, label, selection, bids_dir, keep_deleted=inclusion.keep_deleted)
    stored, dataset = current.records, current.dataset
    if not (stored or current.removed):
        raise _nothing_stored(output_dir, label)
    wanted = _wanted_people(current, selection, eligible)
    removed = removed_runs(current, selection, wanted)
    by_person = _selected_runs(stored, selection, wanted, Pairing.of(inclusion.paired).tasks)
    records = [record for own in by_person.values() for record in own]
    check_sessions([record.files for record in records], selection, inclusion)
    names = _region_names(records, region_names)

    needed = {who: [one for one in own if _is_needed(one.files, times)] for who, own in by_person.items()}
    runs, unfinished = _finished_runs(needed, names)
    if dataset and records:
        begun, used = ([record.files.stem for record in group] for group in (stored, records))
        absent = [
            who for own in by_task(used) for who in dataset.never_extracted(wanted, begun, own, selection)
        ]
        unfinished = dict.fromkeys(absent, "has images that were never extracted") | unfinished
    if unfinished and not inclusion.allow_missing:
        lines = _reasons(unfinished)
        raise DataError(
            f"The participant level failed or is unfinished for {shortlist(sorted(unfinished))}:{lines}\n"
            "Run it again for them, or leave them out with --allow-missing."
        )
    runs = {who: own for who, own in runs.items() if who not in unfinished}
    series = [one for own in runs.values() for run in own for one in run.values()]
    judged = [record for who in runs for record in needed[who]]
    warnings = refuse_mixtures(series, judged)
    regions = {name: Region.load(one.region_path) for name, one in _first_of_each(series).items()}
    refuse_mixed_grids({name: region.geometry for name, region in regions.items()})

    excluded = dict.fromkeys(wanted, "no images")
    excluded |= {stem.split("_")[0]: reason for stem, reason in removed.items()} | unfinished
    usual = _usual_nodes(runs, regions)
    if times:
        people, visits = _by_visits(runs, by_person, usual, regions, inclusion, times)
        excluded |= visits.excluded
    else:
        visits = Visits()
        scanned = [
            Person(who, compared_sessions([(any_series(run).files, run) for run in own], inclusion), usual)
            for who, own in runs.items()
        ]
        reasons = reasons_to_exclude(scanned, by_person, regions, inclusion)
        people = [person for person in scanned if person.participant_id not in reasons]
        excluded |= reasons
    if not people:
        raise nobody_left(excluded)
    for person in people:
        del excluded[person.participant_id]
    excluded_runs = {record.files.stem: record.reason for record in records if record.status == "excluded"}
    excluded_runs |= {
        stem: reason
        for stem, reason in removed.items()
        if any(is_like(stem, record.files.stem) for record in by_person.get(stem.split("_")[0], ()))
    }
    excluded_runs |= visits.left_out
    return Choice(
        people, regions, excluded, excluded_runs, warnings, visits, replace(current, records=judged)
    )


def session_of(files: RunFiles) -> str:
    """The label of a run's session, or nothing."""
    return files.entities.get("ses", "")


def _is_needed(files: RunFiles, times: Times | None) -> bool:
    """A visit without a time is left out whatever became of its extraction."""
    return not (times and times.why_missing((files.participant_id, session_of(files))))


def _by_visits(
    runs: dict[str, list[Run]],
    records: dict[str, list[StoredRun]],
    usual: np.ndarray | None,
    regions: dict[str, Region],
    inclusion: Inclusion,
    times: Times,
) -> tuple[list[Person], Visits]:
    """With --slope the limits apply to each visit, and those who keep enough visits stay."""

    def runs_at(who: str, session: str) -> list[Run]:
        return [run for run in runs[who] if session_of(any_series(run).files) == session]

    sessions = {who: {session_of(record.files) for record in records[who]} for who in runs}
    timed = [(who, one) for who in runs for one in sessions[who] if not times.why_missing((who, one))]
    scanned = [Person(visit_name(who, one), [runs_at(who, one)], usual) for who, one in timed]
    by_visit = {
        visit_name(who, one): [record for record in records[who] if session_of(record.files) == one]
        for who, one in timed
    }
    reasons = reasons_to_exclude(scanned, by_visit, regions, inclusion)
    faults = {who: {one: reasons.get(visit_name(who, one), "") for one in sessions[who]} for who in runs}
    visits = choose_visits(times, faults)
    people = [
        Person(who, [runs_at(who, one) for one in own], usual, own) for who, own in visits.times.items()
    ]
    return people, visits


def _usual_nodes(runs: dict[str, list[Run]], regions: dict[str, Region]) -> np.ndarray | None:
    """A study may leave out the cerebellum, or the medial wall, and that counts against no one in it."""
    if (brain := next((region for region in regions.values() if region.whole_brain), None)) is None:
        return None
    return usual_nodes({who: Person(who, [own]).valid(brain) for who, own in runs.items() if own})


def _first_of_each(series: list[StoredSeries]) -> dict[str, StoredSeries]:
    first: dict[str, StoredSeries] = {}
    for one in series:
        first.setdefault(one.region, one)
    return first


def _reasons(by_person: Mapping[str, str]) -> str:
    return "".join(f"\n  {who}: {why}" for who, why in sorted(by_person.items())[:10])


def nobody_left(excluded: Mapping[str, str]) -> DataError:
    """The error for an analysis that has excluded everyone."""
    return DataError(f"Nobody is left to analyse.{_reasons(excluded)}")


def with_paired_sessions(selection: Selection, inclusion: Inclusion) -> Selection:
    """--paired chooses its two sessions."""
    if not (pair := Pairing.of(inclusion.paired).sessions):
        return selection
    if selection.session_label and not set(pair) <= set(bare(selection.session_label, "ses")):
        raise UsageError("--session-label leaves out a session that --paired needs. Give --paired alone.")
    return replace(selection, session_label=pair)


def _nothing_stored(output_dir: Path, label: str) -> MissingInputError:
    others = {
        path.name.split("_desc-")[1].split("_")[0] for path in output_dir.glob("sub-*/**/*_desc-*_qc.npz")
    }
    hint = f", or choose {shortlist(sorted(others))} with --denoise-label" if others else ""
    return MissingInputError(
        f"{output_dir} holds no series labelled {label!r}. "
        f"Run the participant level first, or give the regions here with --roi{hint}."
    )


def _wanted_people(current: CurrentRuns, selection: Selection, eligible: Collection[str] | None) -> set[str]:
    known = {record.files.participant_id for record in current.records}
    known |= {stem.split("_")[0] for stem in current.removed}
    named = {f"sub-{label}" for label in bare(selection.participant_label, "sub")}
    if unknown := named - known - set(eligible or ()):
        raise MissingInputError(
            f"--participant-label: there are no series of {shortlist(sorted(unknown))}. "
            f"Run the participant level for them, or choose from {shortlist(sorted(known))}."
        )
    wanted = known if eligible is None else set(eligible)
    return wanted & named if named else wanted


def _selected_runs(
    stored: list[StoredRun], selection: Selection, wanted: set[str], tasks: Sequence[str]
) -> dict[str, list[StoredRun]]:
    records = {record.files.stem: record for record in stored if record.files.participant_id in wanted}
    by_person = defaultdict(list)
    for stem in choose_runs(records, selection, tasks=tasks):
        by_person[records[stem].files.participant_id].append(records[stem])
    return dict(sorted(by_person.items()))


def check_sessions(runs: Sequence[RunFiles], selection: Selection, inclusion: Inclusion) -> None:
    """Refuse a chosen session that no one has, and sessions that would be pooled unasked."""
    pairing, sessions = Pairing.of(inclusion.paired), defaultdict(set)
    for run in runs:
        sessions[run.participant_id].add(session_of(run))
    present = sorted(set().union(*sessions.values()))
    if absent := [label for label in bare(selection.session_label, "ses") if label not in present]:
        flag = "--paired" if pairing.sessions else "--session-label"
        raise UsageError(
            f"{flag}: there are no series of session {shortlist(absent)}, only of {shortlist(present)}."
        )
    several = [who for who, own in sessions.items() if len(own) > 1]
    if several and not (pairing.sessions or inclusion.combine_sessions or inclusion.slope):
        other = "" if pairing.tasks else " compare two with --paired, follow them with --slope,"
        raise UsageError(
            f"There are several sessions ({shortlist(present)}) for {shortlist(several, 5)}. Choose one with "
            f"--session-label,{other} or pool them with --combine-sessions."
        )


def _region_names(records: list[StoredRun], asked: Sequence[str]) -> list[str]:
    counts = Counter(name for record in records for name in record.regions())
    for name in asked:
        if counts and name not in counts:
            raise UsageError(
                f"There are no series of a region {name!r}.{suggest_longer(name, counts)} "
                f"The stored regions are {shortlist(sorted(counts))}; --roi adds another."
            )
    return list(dict.fromkeys(asked)) or sorted(counts)


def _finished_runs(
    by_person: dict[str, list[StoredRun]], names: list[str]
) -> tuple[dict[str, list[Run]], dict[str, str]]:
    """Each person's finished runs, and what is wrong with those people who also have others."""
    runs: dict[str, list[Run]] = {who: [] for who in by_person}
    unfinished = {}
    for who, records in by_person.items():
        for record in records:
            if record.status == "failed":
                unfinished[who] = f"extraction failed: {record.reason}"
            elif record.status == "unfinished":
                unfinished[who] = f"extraction of {record.files.stem} is unfinished. {record.reason}".strip()
            elif record.status == "done":
                try:
                    runs[who].append(_whole_run(record, names))
                except DataError as error:
                    unfinished[who] = str(error)
    return runs, unfinished


def _whole_run(record: StoredRun, names: list[str]) -> Run:
    run = {name: series for name in names if (series := record.series(name))}
    if not run or len(run) < len(names):
        lacking = shortlist(name for name in names if name not in run) if names else "any region"
        raise DataError(f"{record.files.stem} has no finished series of {lacking}")
    for series in run.values():
        series.verified_checksum()
    return run


def compared_sessions(runs: Sequence[tuple[RunFiles, AnyRun]], inclusion: Inclusion) -> list[list[AnyRun]]:
    """One list of all runs, or with --paired two. Each run comes after its files."""
    if not inclusion.paired:
        return [[run for _, run in runs]]
    key, labels = Pairing.of(inclusion.paired)
    return [[run for files, run in runs if files.entities.get(key) == label] for label in labels]


def as_entries(people: Sequence[Sequence[AnyRun]], inclusion: Inclusion) -> list[list[AnyRun]]:
    """From each person's sessions, each compared session's people; with --slope, one list of all visits."""
    if inclusion.slope:
        return [[visit for own in people for visit in own]]
    return [list(session) for session in zip(*people, strict=True)]
