"""The people of the new sample, from series. A sub-area that most of them lack counts against no one."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sccn_bids.extraction.regions.coverage import usual_nodes
from sccn_bids.extraction.regions.voxels import Region
from sccn_bids.files.tables.times import Times, visit_name
from sccn_bids.replication.areas import Laid, places_of
from sccn_bids.replication.contrasts import find_counterparts
from sccn_bids.replication.saved import Original, SavedFinding
from sccn_bids.replication.scores import LEAST_COVERAGE
from sccn_bids.settings import Settings
from sccn_bids.study.design.contrasts import contrasts_asked
from sccn_bids.study.design.terms import resolve_terms
from sccn_bids.study.inputs import Inputs, eligible_people, load_eligible, with_design
from sccn_bids.study.series.inclusion import choose_people, nobody_left
from sccn_bids.study.series.person import Person


def testable_findings(
    original: Original, settings: Settings, lacking: Mapping[str, str]
) -> list[SavedFinding]:
    """Those that the model has a contrast for, going by the table. If none, that is refused at once."""
    table, people, _ = eligible_people(settings)
    terms = resolve_terms(table, settings.variables, settings.inclusion.paired, settings.inclusion.slope)
    now = [one.factors for one in contrasts_asked(terms, people)] or [[]]
    places = find_counterparts(original, now, settings, lacking).places
    return [one for one in original.located if one.row["contrast"] in places]


def load_sample(
    settings: Settings,
    findings: Sequence[SavedFinding],
    regions: Sequence[str],
    imaged: Collection[str] | None,
) -> Inputs:
    """Like `load_inputs`, with --min-coverage for each sub-area. Only the `imaged` count, if known."""
    table, kept, excluded = eligible_people(settings)
    if imaged is not None:
        excluded |= {person: "no images" for person in kept if person not in imaged}
        kept = [person for person in kept if person in imaged]
    inclusion = replace(settings.inclusion, min_coverage=0)
    chosen = settings.output_dir, settings.selection, settings.denoising.denoise_label, inclusion, regions
    choice = choose_people(*chosen, kept, settings.bids_dir, times := table.times)
    scanned = [visit for person in choice.people for visit in person.visits] if times else choice.people
    lacking = _lacking(scanned, choice.regions.values(), findings, settings.inclusion.coverage_limit)
    if len(lacking) == len(scanned):
        raise nobody_left(lacking)
    if times:
        table, lacking = replace(table, times=_without_visits(times, lacking)), {}
    kept = [person for person in kept if person not in lacking]
    cohort = load_eligible(replace(settings, inclusion=inclusion), table, kept, regions)
    return with_design(settings, table, cohort, excluded | lacking, [])


def _without_visits(times: Times, reasons: Mapping[str, str]) -> Times:
    """A visit that has no time is left out, and its person stays if two others are left."""
    lost = {visit: reasons[name] for visit in times.values if (name := visit_name(*visit)) in reasons}
    values = {visit: time for visit, time in times.values.items() if visit not in lost}
    return replace(times, values=values, lacking=times.lacking | lost)


def _lacking(
    people: list[Person], regions: Iterable[Region], findings: Sequence[SavedFinding], min_coverage: float
) -> dict[str, str]:
    """Who, or which visit, has too little of what most have of a sub-area, with the reason."""
    names = [person.participant_id for person in people]
    valid = {region: np.array([person.valid(region) for person in people]) for region in regions}
    usual = {
        region: np.flatnonzero(usual_nodes(dict(zip(names, own, strict=True))))
        for region, own in valid.items()
    }
    places = {region: places_of(region.voxels[nodes], region.geometry) for region, nodes in usual.items()}
    geometry, reasons = next(iter(valid)).geometry, dict[str, str]()
    for finding in findings:
        sides: list[tuple[Region, Laid]] = []
        for laid in (area.on(geometry) for area in finding.areas):
            parts = ((region, laid.among(places[region])) for region in valid)
            sides.append(max(parts, key=lambda part: part[1].coverage))
        if min(laid.coverage for _, laid in sides) < LEAST_COVERAGE:
            continue
        for side, (region, laid) in zip("ab", sides, strict=True):
            shares = valid[region][:, usual[region][laid.nodes]] @ laid.shares / laid.shares.sum()
            for index in np.flatnonzero(shares < min_coverage - 1e-9):
                reasons.setdefault(
                    names[index],
                    f"covers {shares[index]:.1%} of sub-area {side} of {finding.name}, under "
                    f"--min-coverage {min_coverage:g}",
                )
    return reasons
