"""The finished runs of the people who are wanted, and whose extraction failed or is unfinished."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from sccn_bids._utils.messages import reason_lines, shortlist, suggest_longer
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.extraction.regions.region import Region
from sccn_bids.extraction.series.stored import RunFiles, StoredRun, StoredSeries, find_runs
from sccn_bids.files.bids.names import bare, by_task, is_like, participant_of
from sccn_bids.files.bids.selection import Pairing, choose_runs, named_people
from sccn_bids.settings import Selection, Settings
from sccn_bids.study.roster import Reasons, Roster
from sccn_bids.study.series.check_alike import refuse_mixed_grids, refuse_mixtures
from sccn_bids.study.series.check_dataset import CurrentRuns, current_runs, removed_runs


@dataclass(frozen=True)
class DenoisedRun:
    """What denoising left of a run, or in `lost` why it is of no use. A forecast has no `series` yet."""

    files: RunFiles
    n_volumes: int = 0
    repetition_time: float = 0
    series: dict[str, StoredSeries] = field(default_factory=dict)  # by region
    lost: str = ""
    warnings: Sequence[str] = ()  # of its extraction

    @property
    def first_series(self) -> StoredSeries:
        """For what the series of all regions have in common, such as the motion."""
        return next(iter(self.series.values()))


@dataclass(frozen=True)
class GatheredRuns:
    """The runs of those on the `roster`, which has lost the people with unfinished or deleted runs."""

    roster: Roster
    runs: list[DenoisedRun]
    regions: dict[str, Region]
    excluded_runs: dict[str, str]  # the reasons, by the runs' stems
    current: CurrentRuns  # with only the records that decide who is in


def gather_runs(settings: Settings, roster: Roster, region_names: Sequence[str]) -> GatheredRuns:
    """Read the sidecars of the roster's runs, and check their series. No `region_names` stands for all."""
    settings = replace(with_paired_sessions(settings), output_dir=settings.output_dir.absolute())
    current = current_runs(settings)
    _check_stored(settings, current, roster)
    wanted = set(roster.people)
    removed = removed_runs(current, settings.selection, wanted)
    records = _selected_records(current.records, settings, wanted)
    check_sessions([record.files for record in records], settings)
    region_names = _stored_names(records, region_names)

    runs = []
    needed = []
    unfinished = _never_extracted(current, records, wanted, settings.selection)
    for record in records:
        if reason := why_untimed(record.files, roster):
            runs.append(DenoisedRun(record.files, lost=reason))
            continue
        needed.append(record)
        try:
            runs.append(_finished_run(record, region_names))
        except DataError as error:
            unfinished[record.files.participant_id] = str(error)
    if unfinished and not settings.inclusion.allow_missing:
        raise DataError(
            f"The participant level failed or is unfinished for {shortlist(sorted(unfinished))}:"
            f"{reason_lines(unfinished)}\nRun it again for them, or leave them out with --allow-missing."
        )
    runs = [run for run in runs if run.files.participant_id not in unfinished]
    needed = [record for record in needed if record.files.participant_id not in unfinished]
    regions = _common_regions(runs, needed)

    deleted = {participant_of(stem): reason for stem, reason in removed.items()}
    for record in records:
        deleted.pop(record.files.participant_id, None)
    return GatheredRuns(
        roster.without(deleted | unfinished),
        runs,
        regions,
        _excluded_runs(records, removed),
        replace(current, records=needed),
    )


def stored_participants(output_dir: Path, denoise_label: str) -> list[str]:
    """Everyone whose extraction was begun, whatever came of it."""
    return sorted({run.files.participant_id for run in find_runs(output_dir, denoise_label)})


def stored_regions(output_dir: Path, denoise_label: str) -> list[str]:
    """The regions of which any series is stored."""
    return sorted({name for run in find_runs(output_dir, denoise_label) for name in run.regions()})


def session_of(files: RunFiles) -> str:
    """The label of a run's session, or nothing."""
    return files.entities.get("ses", "")


def why_untimed(files: RunFiles, roster: Roster) -> str:
    """Why a slope has no time for this run, or nothing. Such a run is left out, even if it is damaged."""
    times = roster.table.times
    return times.why_missing((files.participant_id, session_of(files))) if times else ""


def with_paired_sessions(settings: Settings) -> Settings:
    """--paired chooses its two sessions."""
    selection = settings.selection
    sessions = Pairing.of(settings.inclusion.paired).sessions
    if not sessions:
        return settings
    if selection.session_label and not set(sessions) <= set(bare(selection.session_label, "ses")):
        raise UsageError("--session-label leaves out a session that --paired needs. Give --paired alone.")
    return replace(settings, selection=replace(selection, session_label=sessions))


def check_sessions(runs: Sequence[RunFiles], settings: Settings) -> None:
    """Refuse a chosen session that no one has, and sessions that would be pooled unasked."""
    inclusion = settings.inclusion
    pairing = Pairing.of(inclusion.paired)
    by_person = defaultdict(set)
    for run in runs:
        by_person[run.participant_id].add(session_of(run))
    present = sorted(set(map(session_of, runs)))
    if absent := [label for label in bare(settings.selection.session_label, "ses") if label not in present]:
        flag = "--paired" if pairing.sessions else "--session-label"
        raise UsageError(
            f"{flag}: there are no series of session {shortlist(absent)}, only of {shortlist(present)}."
        )
    several = [person for person, sessions in by_person.items() if len(sessions) > 1]
    if several and not (pairing.sessions or inclusion.combine_sessions or inclusion.slope):
        other = "" if pairing.tasks else " compare two with --paired, follow them with --slope,"
        raise UsageError(
            f"There are several sessions ({shortlist(present)}) for {shortlist(several, 5)}. Choose one with "
            f"--session-label,{other} or pool them with --combine-sessions."
        )


def _check_stored(settings: Settings, current: CurrentRuns, roster: Roster) -> None:
    """Refuse an output folder without series, and a --participant-label that nobody has."""
    stored = {record.files.participant_id for record in current.records}
    stored.update(map(participant_of, current.removed))
    if not stored:
        paths = settings.output_dir.glob("sub-*/**/*_desc-*_qc.npz")
        labels = sorted({path.name.split("_desc-")[1].split("_")[0] for path in paths})
        hint = f", or choose {shortlist(labels)} with --denoise-label" if labels else ""
        raise MissingInputError(
            f"{settings.output_dir} holds no series labelled {settings.denoising.denoise_label!r}. "
            f"Run the participant level first, or give the regions here with --roi{hint}."
        )
    if unknown := named_people(settings.selection).difference(stored, roster.people):
        raise MissingInputError(
            f"--participant-label: there are no series of {shortlist(sorted(unknown))}. "
            f"Run the participant level for them, or choose from {shortlist(sorted(stored))}."
        )


def _selected_records(stored: list[StoredRun], settings: Settings, wanted: set[str]) -> list[StoredRun]:
    """Those of the chosen task, sessions and template, person by person."""
    records = {record.files.stem: record for record in stored if record.files.participant_id in wanted}
    stems = choose_runs(records, settings.selection, tasks=Pairing.of(settings.inclusion.paired).tasks)
    return [records[stem] for stem in sorted(stems, key=participant_of)]


def _stored_names(records: list[StoredRun], asked: Sequence[str]) -> list[str]:
    stored = sorted({name for record in records for name in record.regions()})
    for name in asked:
        if stored and name not in stored:
            raise UsageError(
                f"There are no series of a region {name!r}.{suggest_longer(name, stored)} "
                f"The stored regions are {shortlist(stored)}; --roi adds another."
            )
    return list(dict.fromkeys(asked)) or stored


def _never_extracted(
    current: CurrentRuns, selected: list[StoredRun], wanted: set[str], selection: Selection
) -> Reasons:
    """Those who have images like the selected runs, whose extraction was not even begun."""
    if not (current.dataset and selected):
        return {}
    begun = [record.files.stem for record in current.records]
    return {
        person: "has images that were never extracted"
        for stems in by_task([record.files.stem for record in selected])
        for person in current.dataset.never_extracted(wanted, begun, stems, selection)
    }


def _finished_run(record: StoredRun, region_names: list[str]) -> DenoisedRun:
    """Raises DataError with the reason, if the extraction failed or left no whole series of a region."""
    if record.status == "excluded":
        return DenoisedRun(record.files, lost=record.reason)
    if record.status == "failed":
        raise DataError(f"extraction failed: {record.reason}")
    if record.status != "done":
        raise DataError(f"extraction of {record.files.stem} is unfinished. {record.reason}".strip())
    by_region = {name: series for name in region_names if (series := record.series(name))}
    lacking = [name for name in region_names if name not in by_region]
    if lacking or not by_region:
        regions = shortlist(lacking) if lacking else "any region"
        raise DataError(f"{record.files.stem} has no finished series of {regions}")
    for series in by_region.values():
        series.verified_checksum()
    first = by_region[region_names[0]]
    return DenoisedRun(
        record.files, first.n_volumes, first.repetition_time, by_region, warnings=record.warnings
    )


def _common_regions(runs: list[DenoisedRun], records: list[StoredRun]) -> dict[str, Region]:
    """The regions of these runs, all of which must have been extracted alike."""
    refuse_mixtures([series for run in runs for series in run.series.values()], records)
    by_region = next((run.series for run in runs if run.series), {})
    regions = {name: Region.load(series.region_path) for name, series in by_region.items()}
    refuse_mixed_grids(regions.values())
    return regions


def _excluded_runs(records: list[StoredRun], removed: dict[str, str]) -> dict[str, str]:
    """The runs that denoising left too short, and the deleted ones that would have joined a person's rest."""
    excluded = {record.files.stem: record.reason for record in records if record.status == "excluded"}
    remaining = defaultdict(list)
    for record in records:
        remaining[record.files.participant_id].append(record.files.stem)
    for stem, reason in removed.items():
        if any(is_like(stem, other) for other in remaining[participant_of(stem)]):
            excluded[stem] = reason
    return excluded
