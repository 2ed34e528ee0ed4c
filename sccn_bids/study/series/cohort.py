"""The people and voxels that enter a group analysis of stored series."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from sccn_bids._utils.files import fingerprint
from sccn_bids.extraction.datasets.dataset import Dataset
from sccn_bids.extraction.regions.cohort_regions import CohortRegion
from sccn_bids.extraction.regions.pairs import check_apart
from sccn_bids.extraction.regions.placing import check_touching
from sccn_bids.extraction.regions.region import Region, surface_path
from sccn_bids.extraction.series.reuse import common_options
from sccn_bids.extraction.series.stored import StoredSeries, unpack
from sccn_bids.files.bids.names import template_of
from sccn_bids.files.bids.selection import Pairing
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.surface import Surface
from sccn_bids.settings import Settings
from sccn_bids.stats.connectivity import Source, TimeSeries
from sccn_bids.study.cohort import Cohort, with_entries
from sccn_bids.study.coverage import Coverage
from sccn_bids.study.design.visits import per_person
from sccn_bids.study.roster import Roster
from sccn_bids.study.series.check_alike import check_provenance, resampling_warnings
from sccn_bids.study.series.check_dataset import refuse_replaced
from sccn_bids.study.series.choose_people import ChosenRuns, choose_people
from sccn_bids.study.series.gather_runs import DenoisedRun, GatheredRuns, gather_runs
from sccn_bids.study.series.joined import JoinedSeries, RunSeries, run_series
from sccn_bids.study.series.quality import drift_warnings, measure_quality, motion_warnings


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesCohort(Cohort):
    """The `Cohort` of stored series. Its `sources` are relative to the output folder."""

    kind = "series"

    regions: Mapping[str, CohortRegion]
    output_dir: Path
    runs: dict[str, list[list[list[RunSeries]]]]  # for each region, paired condition, and person or visit
    surface: Surface | None = None  # if the regions lie on one, and not on the grid of `affine` and `shape`

    @property
    def geometry(self) -> Geometry:
        return self.surface or super().geometry

    def connectivity(self, a: str, b: str) -> Source:
        names = [a] if a == b else [a, b]
        for name in names:
            check_touching(f"The region {name}", self.regions[name].voxels)
        if a != b and not any(self.regions[name].whole_brain for name in names):
            check_apart({name: self.regions[name].all_voxels for name in names})
        conditions = []
        for reference in (False, True)[: len(self.runs[a])]:
            series_a = self.series(a, reference=reference, facing=b)
            series_b = None if a == b else self.series(b, reference=reference, facing=a)
            conditions.append(TimeSeries(series_a, series_b))
        return per_person(conditions, self.times)

    def between(self, a: str, b: str, rows: np.ndarray, columns: np.ndarray) -> Source:
        conditions = []
        for visits_a, visits_b in zip(self.runs[a], self.runs[b], strict=True):
            series_a = [JoinedSeries(self.output_dir, runs, rows) for runs in visits_a]
            series_b = [JoinedSeries(self.output_dir, runs, columns) for runs in visits_b]
            conditions.append(TimeSeries(series_a, series_b))
        return per_person(conditions, self.times)

    def nodes_of(self, person: int) -> dict[str, np.ndarray]:
        entries = self._entries([person])
        nodes = {}
        for name, conditions in self.runs.items():
            packed = [run[1] for visits in conditions for entry in entries for run in visits[entry]]
            nodes[name] = np.all([unpack(valid, len(self.regions[name].kept)) for valid in packed], axis=0)
        return nodes

    def _values_of(self, entries: Sequence[int]) -> dict[str, Any]:
        return {"runs": with_entries(self.runs, entries)}

    def series(
        self, region: str, *, reference: bool = False, facing: str | None = None
    ) -> list[JoinedSeries]:
        """Each person's series; with paired conditions, those of the first or of its `reference`.

        With `times` there is an entry for each visit. `facing` is the other region of a pair, whose nodes
        the whole brain leaves out.
        """
        kept = self.regions[region].facing(self.regions[facing or region]).kept
        visits = self.runs[region][1 if reference else 0]
        return [JoinedSeries(self.output_dir, runs, kept) for runs in visits]

    def to_json(self) -> dict[str, Any]:
        surface = self.surface and self.surface.fingerprint
        return super().to_json() | {"output_dir": str(self.output_dir), "surface": surface}

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        output_dir = Path(content["output_dir"])
        surface = content["surface"] and Surface.load(
            surface_path(output_dir / "regions", content["surface"])
        )
        return super().from_json(content | {"output_dir": output_dir, "surface": surface})


def load_series_cohort(
    settings: Settings, roster: Roster, region_names: Sequence[str]
) -> tuple[SeriesCohort, Roster]:
    """The cohort of those on the roster whose series meet the limits, and the roster of just those."""
    gathered = gather_runs(settings, roster, region_names)
    chosen = choose_people(gathered.roster, gathered.runs, gathered.regions)
    return make_series_cohort(gathered, chosen), chosen.roster


def make_series_cohort(gathered: GatheredRuns, chosen: ChosenRuns) -> SeriesCohort:
    """Check the series of the chosen people, and keep the nodes that are valid in all of them."""
    roster = chosen.roster
    current = gathered.current
    names = list(gathered.regions)
    runs = [run for person in roster.people for run in chosen.runs_of(person)]
    all_series = [run.series[name] for run in runs for name in sorted(names)]
    refuse_replaced(current, names)
    check_provenance(all_series, current.images)

    regions = {}
    for name, region in gathered.regions.items():
        people = chosen.coverages[name].of_people(roster)
        regions[name] = _common_region(region, people, runs[0].series[name].definition)
    quality = measure_quality(chosen)
    stored = {name: chosen.by_condition(partial(_run_series, name)) for name in names}
    identity: list[Any] = [stored, [series.fingerprint for series in all_series]]
    if roster.slopes.times:
        identity.append(roster.slopes.times)

    geometry = gathered.regions[names[0]].geometry
    files = runs[0].files
    of_nodes = [text for people in chosen.coverages.values() for text in people.of_visits(roster).warnings()]
    return SeriesCohort(
        participants=roster.people,
        excluded=dict(sorted(roster.excluded.items())),
        excluded_runs=gathered.excluded_runs | roster.slopes.left_out,
        sessions=chosen.sessions,
        times=roster.slopes.times,
        quality=quality,
        regions=regions,
        affine=geometry.affine,
        shape=geometry.shape,
        surface=geometry if isinstance(geometry, Surface) else None,
        space=str(template_of(files.entities)),
        task="" if Pairing.of(roster.inclusion.paired).tasks else files.entities.get("task", ""),
        denoising=runs[0].first_series.denoising,
        options=common_options(all_series),
        input_versions=_input_versions(all_series, current.dataset),
        fingerprint=fingerprint(identity),
        warnings=resampling_warnings(all_series) + of_nodes + _warnings(roster, quality),
        node_warnings=of_nodes,
        sources=[series.path.relative_to(files.output_dir).as_posix() for series in all_series],
        output_dir=files.output_dir,
        runs=stored,
    )


def _run_series(region: str, run: DenoisedRun) -> RunSeries:
    return run_series(run.series[region])


def _common_region(region: Region, people: Coverage, definition: str) -> CohortRegion:
    """The region with the nodes that are valid in all of these people."""
    return CohortRegion(
        name=region.name,
        definition=definition,
        all_voxels=region.voxels,
        all_labels=region.labels,
        n_covering=people.n_covering,
        kept=people.common_nodes(),
        n_outside=region.n_outside,
        unit=people.unit,
        whole_brain=region.whole_brain,
        lost_to=_lost_to(people) if region.whole_brain else None,
        finer_mm=max(region.finer_mm, default=None),
    )


def _lost_to(people: Coverage) -> np.ndarray:
    """(nodes,) whom each node of the whole brain is lost to, as `CohortRegion.lost_to` has it."""
    numbers = {person: number for number, person in enumerate(people.valid, 1)}
    lost_to = np.zeros(len(people.n_covering), int)
    worst_first = sorted(numbers, key=people.share)
    for person in reversed(worst_first):
        lost_to[~people.valid[person]] = numbers[person]
    lost_to[(lost_to > 0) & (people.weights == 0)] = -1
    return lost_to


def _warnings(roster: Roster, quality: pd.DataFrame) -> list[str]:
    """About lost visits, and motion that follows the conditions or the time."""
    warnings = list(roster.warnings)
    if roster.inclusion.paired:
        warnings += motion_warnings(quality["mean_fd_change"], Pairing.of(roster.inclusion.paired))
    if roster.table.times:
        warnings += drift_warnings(quality["mean_fd_slope"], roster.table.times)
    return warnings


def _input_versions(all_series: list[StoredSeries], dataset: Dataset | None) -> dict[str, str]:
    """As the sidecars record them. Older ones do not, so there the dataset is asked."""
    of_dataset = dataset.versions() if dataset else {}
    releases = defaultdict(set)
    for series in all_series:
        versions = of_dataset if series.input_versions is None else series.input_versions
        for program, release in versions.items():
            releases[program].add(release)
    return {program: ", ".join(sorted(filter(None, found))) for program, found in releases.items()}
