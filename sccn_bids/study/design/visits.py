"""What --slope follows: each person's visits in the order of their times, and why others are left out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from sccn_bids._utils.messages import reason_lines, shortlist
from sccn_bids.errors import DataError
from sccn_bids.files.tables.participants import Participants
from sccn_bids.files.tables.times import Times, visit_name
from sccn_bids.settings import Variables

if TYPE_CHECKING:
    from sccn_bids.stats.connectivity import Source

FAR_NOISIER = 4  # times the standard error of the median person's slope

Timelines = dict[str, dict[str, float]]  # by person and session


@dataclass(frozen=True)
class Visits:
    """The visits that are analysed, and the reasons for the people and the single visits that are not."""

    times: Timelines = field(default_factory=dict)
    excluded: dict[str, str] = field(default_factory=dict)
    lost: dict[str, dict[str, str]] = field(default_factory=dict)  # by person and session

    @property
    def sessions(self) -> dict[str, list[str]]:
        """The labels of each person's visits."""
        return {person: list(timeline) for person, timeline in self.times.items()}

    @property
    def left_out(self) -> dict[str, str]:
        """By name, the visits that were lost to people who stay."""
        return {
            visit_name(person, session): reason
            for person in self.times
            for session, reason in self.lost[person].items()
        }

    def warnings(self, times: Times) -> list[str]:
        """What the result should say of these visits."""
        notes = times.notes
        if left_out := self.left_out:
            reasons = shortlist((f"{name} ({reason})" for name, reason in left_out.items()), 3)
            notes.append(f"These visits are left out, and their people stay: {reasons}.")
        return notes + _noisy_slopes(self.times, times.name)


def choose_visits(times: Times, faults: Mapping[str, Mapping[str, str]]) -> Visits:
    """`faults` has each person's sessions, each with what is wrong with its data, or nothing."""
    visits = Visits()
    for person, by_session in faults.items():
        reasons = {
            label: times.why_missing((person, label)) or by_session[label] for label in sorted(by_session)
        }
        lost = {session: reason for session, reason in reasons.items() if reason}
        timed = sorted((times.values[person, session], session) for session in reasons if session not in lost)
        visits.lost[person] = lost
        if len({time for time, _ in timed}) > 1:
            visits.times[person] = {session: time for time, session in timed}
        else:
            visits.excluded[person] = _why_no_slope(len(timed), times.name, lost)
    if faults and not visits.times:
        lines = reason_lines(visits.excluded)
        raise DataError(f"Nobody has the two visits with different times that --slope needs.{lines}")
    return visits


def _why_no_slope(n_usable: int, name: str, lost: Mapping[str, str]) -> str:
    if n_usable > 1:
        cause = f"the same {name} at every usable visit"
    else:
        cause = "only one usable visit" if n_usable else "no usable visit"
    details = [f"session {session}: {reason}" if session else reason for session, reason in lost.items()]
    return "; ".join([cause, *details])


def timed_visits(
    table: Participants, name: str, sessions: Mapping[str, Collection[str]], variables: Variables
) -> tuple[Participants, Visits]:
    """Those of each person's `sessions` that the table gives a time, and the table for these visits."""
    attended = [(person, session) for person in sessions for session in sessions[person]]
    times = table.read_times(name, attended, variables)
    visits = choose_visits(times, {person: dict.fromkeys(sessions[person], "") for person in sessions})
    return replace(table, times=times, sessions=visits.sessions), visits


def visit_quality(timeline: Mapping[str, float]) -> dict[str, float]:
    """One person's entries in quality.tsv."""
    return {"n_visits": len(timeline), "time_span": max(timeline.values()) - min(timeline.values())}


def centred(timeline: Mapping[str, float]) -> np.ndarray:
    """One person's times, less their mean."""
    times = np.array(list(timeline.values()))
    return times - times.mean()


def _noisy_slopes(times: Timelines, name: str) -> list[str]:
    """With equal noise at each visit, a slope's standard error is inverse to the norm of centred times."""
    errors = {person: 1 / float(np.linalg.norm(centred(timeline))) for person, timeline in times.items()}
    typical = np.median(list(errors.values()))
    noisy = [
        person for person in sorted(errors, key=errors.__getitem__) if errors[person] > FAR_NOISIER * typical
    ]
    if not noisy:
        return []
    named = (f"{person} ({errors[person] / typical:,.0f} times)" for person in reversed(noisy))
    return [
        f"Visits that are close in {name} make some slopes far noisier than the typical person's: "
        f"{shortlist(named, 6)}. All slopes count alike, so these can hide an effect. Check their times, "
        "or leave these people out with --where or --participant-label."
    ]


def per_person(sessions: Sequence["Source"], times: Timelines) -> "Source":
    """What is analysed of each person: their connectivity, its paired change, or its slope.

    With `times`, the one source has an entry for each visit, in their order.
    """
    from sccn_bids.stats.connectivity import Difference, Slope

    if times:
        people = [person for person, timeline in times.items() for _ in timeline]
        return Slope(sessions[0], people, [time for timeline in times.values() for time in timeline.values()])
    return Difference(*sessions) if len(sessions) == 2 else sessions[0]
