"""Who enters an analysis of ready matrices, with which visits, and why the others do not."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.bids.pairing import Pairing
from sccn_bids.files.tables.ids import find_session, match_ids
from sccn_bids.files.tables.participants import Participants, load_participants
from sccn_bids.files.tables.times import Visit
from sccn_bids.settings import Inclusion, Variables
from sccn_bids.study.design.design import Design, build_design, eligible, needs_table, refuse_too_few
from sccn_bids.study.design.visits import Visits, choose_visits, timed_visits
from sccn_bids.study.matrices.places import Places


@dataclass(frozen=True)
class Roster:
    """The people whom the table and their matrices let in."""

    table: Participants
    variables: Variables
    inclusion: Inclusion
    people: list[str]
    excluded: dict[str, str]
    visits: Visits = field(default_factory=Visits)

    @property
    def sessions(self) -> dict[str, list[str]]:
        """Those that are used of each person."""
        paired = Pairing.of(self.inclusion.paired).sessions
        return self.visits.sessions or {person: list(paired) for person in self.people}

    @property
    def analysed(self) -> list[Visit]:
        """The keys in `Places` of the matrices that are analysed, in their order."""
        return [
            (person, session) for person in self.people for session in self.visits.times.get(person, [""])
        ]

    def design(self) -> Design:
        """Checked, with its warnings in the log."""
        refuse_too_few(self.people, self.excluded)
        inclusion = self.inclusion
        return build_design(self.table, self.variables, self.people, None, inclusion.paired, inclusion.slope)

    def without(self, faulty: Mapping[Visit, str]) -> "Roster":
        """Less these visits, each for its reason. A slope also loses the people whom that leaves too few."""
        if not self.table.times:
            reasons = {person: reason for (person, _), reason in faulty.items()}
            if not (rest := [person for person in self.people if person not in reasons]):
                lines = "".join(f"\n  {person}: {why}" for person, why in sorted(reasons.items())[:10])
                raise DataError(f"Nobody is left to analyse.{lines}")
            people, excluded = eligible(self.table, self.variables, rest, self.inclusion.paired)
            return replace(self, people=people, excluded=excluded | self.excluded | reasons)
        faults = {
            person: self.visits.lost[person] | {one: faulty.get((person, one), "") for one in own}
            for person, own in self.visits.times.items()
        }
        visits = choose_visits(self.table.times, faults)
        table = self.table.with_sessions(visits.sessions)
        people, excluded = eligible(table, self.variables, list(visits.times), slope=self.inclusion.slope)
        excluded |= self.excluded | visits.excluded
        return replace(self, table=table, people=people, excluded=excluded, visits=visits.only(people))


def make_roster(
    every: Sequence[Places],
    variables: Variables,
    inclusion: Inclusion,
    participant_label: Sequence[str],
    session_label: Sequence[str],
) -> Roster:
    """`every` holds the matrices of each region pair and compared session."""
    pairing, found = Pairing.of(inclusion.paired), sorted(set().union(*every))
    known = sorted({person for person, _ in found})
    named = {person: [place.session] for (person, _), place in every[0].items()}
    table = load_participants(
        None, variables.participants_file, known, pairing.sessions or named, required=needs_table(variables)
    )
    chosen = _chosen_people(known, participant_label)
    lacking = [visit for visit in found if visit[0] in chosen and not all(visit in one for one in every)]
    if inclusion.slope:
        wanted = _chosen_sessions({session for _, session in found}, session_label)
        sessions: dict[str, list[str]] = {person: [] for person in sorted(chosen)}
        for person, session in found:
            if person in chosen and session in wanted:
                sessions[person].append(session)
        table, visits = timed_visits(table, inclusion.slope, sessions, variables)
        timed = Roster(table, variables, inclusion, list(visits.times), visits.excluded, visits)
        return timed.without(dict.fromkeys(lacking, "lacks a matrix for a region pair"))
    incomplete = {person: f"lacks a matrix for a region pair or {pairing.noun}" for person, _ in lacking}
    if not (complete := sorted(chosen.difference(incomplete))):
        raise DataError(
            f"Nobody has a matrix for every region pair and {pairing.noun}. Check the files' names."
        )
    people, excluded = eligible(table, variables, complete, inclusion.paired)
    return Roster(table, variables, inclusion, people, excluded | incomplete)


def _chosen_people(known: list[str], labels: Sequence[str]) -> set[str]:
    chosen = set(match_ids(labels, known, "--participant-label").values() if labels else known)
    if unknown := sorted(chosen.difference(known)):
        raise UsageError(f"--participant-label: {quoted(unknown)} have no matrix. There are {quoted(known)}.")
    return chosen


def _chosen_sessions(known: set[str], labels: Sequence[str]) -> Collection[str | None]:
    if unknown := [label for label in labels if not find_session(label, known)]:
        raise UsageError(
            f"--session-label: there are no matrices of session {quoted(unknown)}, only of "
            f"{quoted(sorted(known))}."
        )
    return {find_session(label, known) for label in labels or known}
