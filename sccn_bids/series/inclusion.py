"""Who enters a group analysis, with which runs, and why the others do not.

The public rules need no series, so that a dry run can apply them before the extraction.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from sccn_bids._utils.messages import shortlist, suggest_longer
from sccn_bids.bids.pairing import Pairing
from sccn_bids.bids.selection import bare, choose_runs
from sccn_bids.bids.visits import Visits, centred, choose_visits, visit_quality
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.readers.dataset import Dataset, by_task
from sccn_bids.regions.voxels import Region
from sccn_bids.series.joined import RunSeries, run_series
from sccn_bids.series.mixtures import refuse_mixed_grids, refuse_mixtures
from sccn_bids.series.stored import RunFiles, StoredRun, StoredSeries, find_runs, valid_in_all
from sccn_bids.settings import Inclusion, Selection
from sccn_bids.tables.times import Times, visit_name

Run = dict[str, StoredSeries]  # by region
AnyRun = TypeVar("AnyRun")


def _any(run: Run) -> StoredSeries:
    return next(iter(run.values()))


def _seconds(runs: list[Run]) -> float:
    return sum(_any(run).n_volumes * _any(run).repetition_time for run in runs)


def _mean_fd(runs: list[Run]) -> float:
    values = [_any(run).mean_fd for run in runs]
    weights = [_any(run).n_volumes_acquired - 1 for run in runs]
    return float(np.average(np.array(values, float), weights=weights))


@dataclass(frozen=True)
class Person:
    """Someone's usable runs: one list, or with --paired one for each session or task, the reference last.

    With --slope there is one for each of the visits in `times`.
    """

    participant_id: str
    by_session: list[list[Run]]
    usual: np.ndarray | None = None  # the nodes of the whole brain that at least half of the people have
    times: dict[str, float] = field(default_factory=dict)

    @property
    def runs(self) -> list[Run]:
        """The runs of all sessions."""
        return [run for session in self.by_session for run in session]

    @property
    def sessions(self) -> list[str]:
        """The labels of the sessions used."""
        return list(dict.fromkeys(label for run in self.runs if (label := _any(run).session)))

    @property
    def visits(self) -> list["Person"]:
        """With --slope, each visit as the inclusion limits judge it: like a person."""
        own = zip(self.times, self.by_session, strict=True)
        return [Person(visit_name(self.participant_id, label), [runs], self.usual) for label, runs in own]

    def valid(self, region: Region) -> np.ndarray:
        """Which of the region's voxels are valid in every run."""
        return valid_in_all((run[region.name] for run in self.runs), len(region.voxels))

    def coverage(self, region: Region) -> float:
        """Their share of the whole region; of the whole brain, of the part that this study usually has."""
        if region.whole_brain and self.usual is not None:
            return float((self.valid(region) & self.usual).sum() / max(self.usual.sum(), 1))
        return float(self.valid(region).sum() / (len(region.voxels) + region.n_outside))

    def stored(self, region: str) -> list[list[RunSeries]]:
        """What `JoinedSeries` needs, for each of `by_session`."""
        return [[run_series(run[region]) for run in session] for session in self.by_session]

    def quality(self, regions: Mapping[str, Region]) -> dict[str, float]:
        """Motion, amount of data, variance and coverage over all runs."""
        series = [one for run in self.runs for one in run.values()]
        weights = [one.n_voxels * one.n_volumes for one in series]
        return {
            "mean_fd": _mean_fd(self.runs),
            **self._across_sessions(),
            "n_runs": len(self.runs),
            "n_volumes": sum(_any(run).n_volumes for run in self.runs),
            "seconds": _seconds(self.runs),
            "variance": float(np.average([one.variance or 0 for one in series], weights=weights)),
            **{f"coverage_{name}": self.coverage(region) for name, region in regions.items()},
        }

    def _across_sessions(self) -> dict[str, float]:
        fd = list(map(_mean_fd, self.by_session))
        if not self.times:
            return {"mean_fd_change": fd[0] - fd[1]} if len(fd) == 2 else {}
        times = centred(self.times)
        slope = times @ np.subtract(fd, fd[0]) / (times @ times)
        return {"mean_fd_slope": float(slope), **visit_quality(self.times)}


@dataclass(frozen=True)
class Choice:
    """What `choose_people` decided."""

    people: list[Person]
    regions: dict[str, Region]
    excluded: dict[str, str]
    excluded_runs: dict[str, str]
    warnings: list[str]
    visits: Visits  # empty without --slope


def choose_people(
    output_dir: Path,
    selection: Selection,
    label: str,
    inclusion: Inclusion,
    region_names: Sequence[str],
    eligible: Collection[str] | None,
    dataset: Dataset | None,
    times: Times | None = None,
) -> Choice:
    """Apply the rules on sessions, unfinished work, mixed settings, time, motion and coverage."""
    selection = with_paired_sessions(selection, inclusion)
    stored = _stored_runs(output_dir, label)
    wanted = _wanted_people(stored, selection, eligible)
    if dataset:
        stored = [record for record in stored if not dataset.rules_out(record.files.stem)]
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
    warnings = refuse_mixtures(series, [record for who in runs for record in needed[who]])
    regions = {name: Region.load(one.region_path) for name, one in _first_of_each(series).items()}
    refuse_mixed_grids({name: region.geometry for name, region in regions.items()})

    excluded = dict.fromkeys(wanted, "no images") | unfinished
    usual = _usual_nodes(runs, regions)
    if times:
        people, visits = _by_visits(runs, by_person, usual, regions, inclusion, times)
        excluded |= visits.excluded
    else:
        people, visits = [], Visits()
        for who, own in runs.items():
            person = Person(who, compared_sessions([(_any(run).files, run) for run in own], inclusion), usual)
            if reason := _reason_to_exclude(person, by_person[who], regions, inclusion):
                excluded[who] = reason
            else:
                people.append(person)
    if not people:
        raise nobody_left(excluded)
    for person in people:
        del excluded[person.participant_id]
    excluded_runs = {record.files.stem: record.reason for record in records if record.status == "excluded"}
    return Choice(people, regions, excluded, excluded_runs | visits.left_out, warnings, visits)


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
        return [run for run in runs[who] if session_of(_any(run).files) == session]

    def fault(who: str, session: str) -> str:
        own = [record for record in records[who] if session_of(record.files) == session]
        return _reason_to_exclude(Person(who, [runs_at(who, session)], usual), own, regions, inclusion)

    sessions = {who: {session_of(record.files) for record in records[who]} for who in runs}
    visits = choose_visits(times, {who: {one: fault(who, one) for one in sessions[who]} for who in runs})
    people = [
        Person(who, [runs_at(who, one) for one in own], usual, own) for who, own in visits.times.items()
    ]
    return people, visits


def _usual_nodes(runs: dict[str, list[Run]], regions: dict[str, Region]) -> np.ndarray | None:
    """A study may leave out the cerebellum, or the medial wall, and that counts against no one in it."""
    if (brain := next((region for region in regions.values() if region.whole_brain), None)) is None:
        return None
    scanned, n_covering = [own for own in runs.values() if own], np.zeros(len(brain.voxels), int)
    for own in scanned:
        n_covering += valid_in_all((run[brain.name] for run in own), len(n_covering))
    return 2 * n_covering >= len(scanned)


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


def _stored_runs(output_dir: Path, label: str) -> list[StoredRun]:
    if stored := find_runs(output_dir, label):
        return stored
    others = {
        path.name.split("_desc-")[1].split("_")[0] for path in output_dir.glob("sub-*/**/*_desc-*_qc.npz")
    }
    hint = f", or choose {shortlist(sorted(others))} with --denoise-label" if others else ""
    raise MissingInputError(
        f"{output_dir} holds no series labelled {label!r}. "
        f"Run the participant level first, or give the regions here with --roi{hint}."
    )


def _wanted_people(
    stored: list[StoredRun], selection: Selection, eligible: Collection[str] | None
) -> set[str]:
    known = {record.files.participant_id for record in stored}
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


def too_short(seconds: Sequence[float], inclusion: Inclusion, lost_runs: Sequence[str] = ()) -> str:
    """Why someone with this much usable data in each of `compared_sessions` is left out, or nothing.

    `lost_runs` holds the reasons for the person's excluded runs.
    """
    for place, usable in zip(_places(inclusion), seconds, strict=True):
        if not usable:
            return f"no usable run{place}" + (f": {'; '.join(lost_runs)}" if lost_runs else "")
        if usable < inclusion.min_time - 1e-6:
            return f"{usable:.4g} s of usable data{place}, under --min-time {inclusion.min_time:g}"
    return ""


def _places(inclusion: Inclusion) -> list[str]:
    return [f" in {name}" for name in Pairing.of(inclusion.paired).names] or [""]


def _reason_to_exclude(
    person: Person, records: list[StoredRun], regions: dict[str, Region], inclusion: Inclusion
) -> str:
    lost_runs = [record.reason for record in records if record.status == "excluded"]
    if reason := too_short([_seconds(runs) for runs in person.by_session], inclusion, lost_runs):
        return reason
    for place, runs in zip(_places(inclusion), person.by_session, strict=True):
        if inclusion.max_mean_fd is not None:
            if math.isnan(fd := _mean_fd(runs)):
                raise DataError(
                    f"--max-mean-fd needs framewise displacement, but a run of {person.participant_id} has "
                    "none. Leave the flag out, or extract again with the tables of motion in place."
                )
            if fd > inclusion.max_mean_fd:
                return f"mean FD {fd:.3g} mm{place}, over --max-mean-fd {inclusion.max_mean_fd:g}"
    for name, region in regions.items():
        coverage = person.coverage(region)
        if coverage == 0:
            return f"no valid {region.geometry.unit(region.voxels)} in {name}"
        if coverage < inclusion.coverage_limit:
            return f"covers {coverage:.1%} of {name}, under --min-coverage {inclusion.coverage_limit:g}"
    return ""
