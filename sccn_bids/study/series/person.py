"""One person's series, and the limits on time, motion and coverage that they must meet."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.extraction.regions.coverage import small_fields_of_view
from sccn_bids.extraction.regions.voxels import BRAIN, Region
from sccn_bids.extraction.series.stored import StoredRun, StoredSeries, valid_in_all
from sccn_bids.files.bids.pairing import Pairing
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.tables.times import visit_name
from sccn_bids.settings import Inclusion
from sccn_bids.study.design.visits import centred, visit_quality
from sccn_bids.study.series.joined import RunSeries, run_series

Run = dict[str, StoredSeries]  # by region


def any_series(run: Run) -> StoredSeries:
    return next(iter(run.values()))


def _seconds(runs: list[Run]) -> float:
    return sum(any_series(run).n_volumes * any_series(run).repetition_time for run in runs)


def _mean_fd(runs: list[Run]) -> float:
    values = [any_series(run).mean_fd for run in runs]
    weights = [any_series(run).n_volumes_acquired - 1 for run in runs]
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
        return list(dict.fromkeys(label for run in self.runs if (label := any_series(run).session)))

    @property
    def visits(self) -> list["Person"]:
        """With --slope, each visit as the inclusion limits judge it: like a person."""
        own = zip(self.times, self.by_session, strict=True)
        return [Person(visit_name(self.participant_id, label), [runs], self.usual) for label, runs in own]

    def valid(self, region: Region) -> np.ndarray:
        """Which of the region's voxels are valid in every run."""
        valid = valid_in_all((run[region.name] for run in self.runs), len(region.voxels))
        if region.whole_brain and isinstance(region.geometry, Surface):
            valid &= ~region.geometry.on_medial_wall(region.voxels)  # release 0.2.0 stored it
        return valid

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
            "n_volumes": sum(any_series(run).n_volumes for run in self.runs),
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


def reasons_to_exclude(
    people: list[Person],
    records: dict[str, list[StoredRun]],
    regions: dict[str, Region],
    inclusion: Inclusion,
) -> dict[str, str]:
    """Who fails a limit; and of the rest, who would take part of the brain from everyone."""
    reasons = {}
    for person in people:
        if reason := _reason_to_exclude(person, records[person.participant_id], regions, inclusion):
            reasons[person.participant_id] = reason
    # The name alone counts, since --roi brain=MASK is the whole brain of other templates.
    if inclusion.min_coverage is None and (brain := regions.get(BRAIN)):
        valid = {one.participant_id: one.valid(brain) for one in people if one.participant_id not in reasons}
        reasons |= small_fields_of_view(valid, BRAIN, brain.geometry.unit(brain.voxels))
    return reasons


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
