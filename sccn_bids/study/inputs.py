"""Joins the stored series to the participants table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.extraction.denoising.strategies import laid_over, make_recipe
from sccn_bids.extraction.regions.atlas import surface_spaces
from sccn_bids.extraction.regions.pairs import Pair, choose_pairs
from sccn_bids.extraction.regions.voxels import BRAIN
from sccn_bids.extraction.series.stored import find_runs, find_whole_brain
from sccn_bids.files.bids.entities import parse_entities, template_of
from sccn_bids.files.bids.pairing import Pairing
from sccn_bids.files.bids.selection import bare
from sccn_bids.files.tables.participants import Participants, load_participants
from sccn_bids.settings import Denoising, Selection, Settings
from sccn_bids.study.cohort import Cohort
from sccn_bids.study.design.design import Design, build_design, eligible, needs_table, refuse_too_few
from sccn_bids.study.design.visits import timed_visits
from sccn_bids.study.series.cohort import SeriesCohort, load_cohort, stored_regions
from sccn_bids.study.series.current import current_runs_of
from sccn_bids.study.series.inclusion import session_of


class Inputs(NamedTuple):
    """The people's data, their design, the reason for everyone left out, and the region pairs."""

    data: Cohort
    design: Design
    excluded: dict[str, str]
    pairs: list[Pair]


def load_inputs(settings: Settings) -> Inputs:
    """Choose the people by the table, then by their series, and fit the design to those who are left."""
    label = settings.denoising.denoise_label
    stored = stored_regions(settings.output_dir, label)
    if not stored:  # let the cohort say why: nothing extracted, another label, or only failed runs
        inclusion = settings.inclusion
        inclusion = replace(inclusion, slope=None, combine_sessions=True) if inclusion.slope else inclusion
        load_cohort(settings.output_dir, settings.selection, label, inclusion)
    named = [] if settings.analysis.pair else roi_names(settings)
    whole_brain = (
        settings.regions.whole_brain if named else bool(find_whole_brain(settings.output_dir, label))
    )
    pairs = choose_pairs(settings.analysis.pair, named or stored, whole_brain)
    table, kept, excluded = eligible_people(settings)
    regions = sorted({name for pair in pairs for name in pair})
    cohort = load_eligible(replace(settings, selection=_selection(settings)), table, kept, regions)
    check_denoising(settings.denoising, cohort)
    return with_design(settings, table, cohort, excluded, pairs)


def with_design(
    settings: Settings, table: Participants, cohort: SeriesCohort, excluded: dict[str, str], pairs: list[Pair]
) -> Inputs:
    """The inputs of a cohort. `excluded` has the reasons for those who were left out before it was loaded."""
    excluded = dict(sorted((cohort.excluded | excluded).items()))
    refuse_too_few(cohort.participants, excluded)
    design = build_design(
        table.with_sessions(cohort.sessions),
        settings.variables,
        cohort.participants,
        cohort.quality["mean_fd"],
        settings.inclusion.paired,
        settings.inclusion.slope,
    )
    return Inputs(cohort, design, excluded, pairs)


def load_eligible(
    settings: Settings, table: Participants, people: Sequence[str], regions: Sequence[str]
) -> SeriesCohort:
    """The cohort of these people. With --slope, the table judges them again by the visits that are used."""
    chosen = settings.output_dir, settings.selection, settings.denoising.denoise_label, settings.inclusion
    cohort = load_cohort(*chosen, regions, people, settings.bids_dir, table.times)
    if not (table.times and (late := ruled_out_by_visits(table, settings, cohort.sessions))):
        return cohort
    rest = load_eligible(settings, table, [one for one in cohort.participants if one not in late], regions)
    return replace(rest, excluded=cohort.excluded | late | rest.excluded)


def ruled_out_by_visits(
    table: Participants, settings: Settings, sessions: Mapping[str, Sequence[str]]
) -> dict[str, str]:
    """Whom the table no longer lets in, now that it is known which of their visits are used."""
    table, people = table.with_sessions(sessions), list(sessions)
    excluded = eligible(table, settings.variables, people, slope=settings.inclusion.slope)[1]
    return {person: excluded[person] for person in people if person in excluded}


def _selection(settings: Settings) -> Selection:
    """Regions on a surface mean the series on that surface, even if volumes are stored beside them."""
    if settings.selection.space or not (wanted := surface_spaces(settings.regions)):
        return settings.selection
    runs = find_runs(settings.output_dir, settings.denoising.denoise_label)
    stored = {template_of(run.files.entities) for run in runs}
    return replace(settings.selection, space=next((name for name in wanted if name in stored), None))


def check_denoising(asked: Denoising, cohort: Cohort) -> None:
    """Without region flags nothing is extracted, so denoising flags can only agree with the series."""
    if asked == Denoising(denoise_label=asked.denoise_label):
        return
    wanted, stored = make_recipe(laid_over(asked, cohort.denoising)).to_json(), cohort.denoising
    if differing := [key for key in wanted if wanted[key] != stored.get(key)]:
        key = differing[0]
        raise UsageError(
            f"The options ask for denoising with {key} = {wanted[key]}, but the stored series have "
            f"{stored.get(key)}. Leave the denoising options out, or give the regions too, to extract anew."
        )


def roi_names(settings: Settings) -> list[str]:
    """The regions that the flags define, in the order of stored ones."""
    names = {text.partition("=")[0].strip() for text in settings.regions.roi}
    return sorted(names | {BRAIN} if settings.regions.whole_brain else names)


def eligible_people(settings: Settings) -> tuple[Participants, list[str], dict[str, str]]:
    """The table, the people whom it lets in, and the reason for the others. Needs no series.

    With --slope the table has the visits' times, and lets in nobody with fewer than two.
    """
    sessions = _known_sessions(settings)
    variables = settings.variables
    table = load_participants(
        settings.bids_dir, variables.participants_file, sessions, sessions, required=needs_table(variables)
    )
    named = {f"sub-{label}" for label in settings.selection.participant_label}
    if unknown := sorted(named - set(sessions) - table.ids):
        raise MissingInputError(
            f"--participant-label: {', '.join(unknown)} is neither in {settings.bids_dir} nor among the "
            f"series in {settings.output_dir}. Check the spelling, leading zeros included."
        )
    people = [person for person in sorted(sessions) if not named or person in named]
    without_slope: dict[str, str] = {}
    if slope := settings.inclusion.slope:
        found = {person: sessions[person] for person in people if sessions[person]}
        table, visits = timed_visits(table, slope, found, variables)
        without_slope = {person: "no images" for person in people if person not in found} | visits.excluded
        people = list(visits.times)
    kept, excluded = eligible(table, variables, people, settings.inclusion.paired, slope)
    excluded = {person: why for person, why in excluded.items() if not named or person in named}
    return table, kept, excluded | without_slope


def _known_sessions(settings: Settings) -> Mapping[str, Sequence[str]]:
    """Everyone with series or with images, and which of their sessions are in use."""
    wanted = Pairing.of(settings.inclusion.paired).sessions or settings.selection.session_label
    stored: dict[str, set[str]] = {}
    current = current_runs_of(settings)
    for run in current.records:
        stored.setdefault(run.files.participant_id, set()).add(session_of(run.files))
    for stem in current.removed:  # someone with no run left stays, for the cohort to give the reason
        stored.setdefault(stem.split("_")[0], {parse_entities(stem).get("ses", "")})
    dataset = current.dataset
    people = dict.fromkeys([*stored, *(dataset.participants() if dataset else [])])
    if not settings.inclusion.slope:
        return {person: wanted or sorted(stored.get(person, ())) for person in people}
    if dataset:
        for person in people:
            stored.setdefault(person, set()).update(dataset.sessions_of(person))
    return {person: sorted(own.intersection(bare(wanted, "ses") or own)) for person, own in stored.items()}
