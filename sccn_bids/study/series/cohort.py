"""The people and voxels that enter a group analysis."""

import base64
import io
import logging
import zlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sccn_bids._utils.files import fingerprint
from sccn_bids.errors import DataError
from sccn_bids.extraction.datasets.dataset import Dataset
from sccn_bids.extraction.regions.checks import check_apart, check_touching
from sccn_bids.extraction.regions.voxels import CohortRegion, Region, rest_of_brain, surface_path
from sccn_bids.extraction.series.options import common_options
from sccn_bids.extraction.series.stored import StoredSeries, find_runs, valid_in_all
from sccn_bids.files.bids.entities import template_of
from sccn_bids.files.bids.pairing import Pairing
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.surface import Surface
from sccn_bids.files.tables.times import Times
from sccn_bids.settings import Inclusion, Selection
from sccn_bids.study.design.visits import Timelines, per_person
from sccn_bids.study.series.coverage import common_nodes, loss_warnings
from sccn_bids.study.series.current import refuse_replaced
from sccn_bids.study.series.inclusion import as_entries, choose_people
from sccn_bids.study.series.joined import JoinedSeries, RunSeries, run_series
from sccn_bids.study.series.motion import drift_warnings, motion_warnings
from sccn_bids.study.series.provenance import check_provenance

if TYPE_CHECKING:
    from sccn_bids.stats.connectivity import Source

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class SeriesCohort:
    """The `Cohort` of stored series: everything that the group level needs to know of them."""

    participants: list[str]
    excluded: dict[str, str]
    excluded_runs: dict[str, str]  # by the run's or the visit's name, with the reason
    sessions: dict[str, list[str]]
    affine: np.ndarray
    shape: tuple[int, ...]
    space: str
    task: str
    denoising: dict[str, Any]
    quality: pd.DataFrame
    regions: dict[str, CohortRegion]
    fingerprint: str
    sources: list[str]  # the series, relative to the output folder
    warnings: list[str]
    output_dir: Path
    runs: dict[str, list[list[list[RunSeries]]]]  # for each region, compared session and person or visit
    options: dict[str, Any] = field(default_factory=dict)  # that extract these series; see `common_options`
    input_versions: dict[str, str] = field(default_factory=dict)
    in_mm: bool = True
    kind: str = "series"
    surface: Surface | None = None  # if the regions lie on one, and not on the grid of `affine` and `shape`
    times: Timelines = field(default_factory=dict)

    @property
    def geometry(self) -> Geometry:
        return self.surface or Grid.of(self.shape, self.affine)

    def connectivity(self, a: str, b: str | None = None) -> "Source":
        """The lazy connectivity between two regions, or within `a`; or its paired change, or its slope."""
        from sccn_bids.stats.connectivity import TimeSeries

        names = [a] if b is None or b == a else [a, b]
        for name in names:
            check_touching(f"The region {name}", self.regions[name].voxels)
        if len(names) == 2 and not any(self.regions[name].whole_brain for name in names):
            check_apart({name: self.regions[name].all_voxels for name in names})
        sides = list(zip(names, reversed(names), strict=True))
        sessions = [
            TimeSeries(*(self.series(name, reference=bool(session), facing=other) for name, other in sides))
            for session in range(len(self.runs[a]))
        ]
        return per_person(sessions, self.times)

    def series(
        self, region: str, *, reference: bool = False, facing: str | None = None
    ) -> list[JoinedSeries]:
        """Each person's series; with paired sessions, those of the session or of its `reference`.

        With `times` there is an entry for each visit. `facing` is the other region of a pair, whose nodes
        the whole brain leaves out.
        """
        kept = self.regions[region].facing(self.regions[facing or region]).kept
        return [
            JoinedSeries(self.output_dir, runs, kept) for runs in self.runs[region][1 if reference else 0]
        ]

    def to_json(self) -> dict[str, Any]:
        """Plain data for `json.dumps`, without NaN."""
        content = _plain(self)
        content["regions"] = {name: _plain(region) for name, region in self.regions.items()}
        content["quality"] = self.quality.astype(object).where(self.quality.notna(), None).to_dict("list")
        return content | {
            "output_dir": str(self.output_dir),
            "surface": self.surface and self.surface.fingerprint,
        }

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "SeriesCohort":
        """The inverse of `to_json`."""
        regions = {}
        for name, region in content["regions"].items():
            arrays = {key: _unpacked(value) for key, value in region.items() if isinstance(value, dict)}
            regions[name] = CohortRegion(**(region | arrays))
        output_dir, surface = Path(content["output_dir"]), content["surface"]
        restored = {
            "affine": _unpacked(content["affine"]),
            "shape": tuple(content["shape"]),
            "quality": _quality_table(content["quality"], content["participants"]),
            "regions": regions,
            "output_dir": output_dir,
            "surface": surface and Surface.load(surface_path(output_dir / "regions", surface)),
        }
        return cls(**(content | restored))


def _plain(instance: Any) -> dict[str, Any]:
    values = {item.name: getattr(instance, item.name) for item in fields(instance)}
    return {
        name: _packed(value) if isinstance(value, np.ndarray) else value for name, value in values.items()
    }


def _packed(array: np.ndarray) -> dict[str, str]:
    """As lists, the whole brain's nodes would take seconds to write and to read."""
    np.save(file := io.BytesIO(), array, allow_pickle=False)
    return {"npy": base64.b64encode(zlib.compress(file.getvalue(), 1)).decode()}


def _unpacked(packed: dict[str, str]) -> np.ndarray:
    return np.load(io.BytesIO(zlib.decompress(base64.b64decode(packed["npy"]))))


def _quality_table(content: Any, participants: Sequence[str]) -> pd.DataFrame:
    index = pd.Index(participants, name="participant_id")
    table = pd.DataFrame(content, index=index, dtype=float)
    return table.astype({name: int for name in ("n_visits", "n_runs", "n_volumes") if name in table})


def stored_participants(output_dir: Path, denoise_label: str) -> list[str]:
    """Everyone whose extraction was begun, whatever came of it."""
    return sorted({run.files.participant_id for run in find_runs(output_dir, denoise_label)})


def stored_regions(output_dir: Path, denoise_label: str) -> list[str]:
    """The regions of which any series is stored."""
    return sorted({name for run in find_runs(output_dir, denoise_label) for name in run.regions()})


def load_cohort(
    output_dir: Path,
    selection: Selection,
    denoise_label: str,
    inclusion: Inclusion,
    region_names: Sequence[str] = (),
    eligible: Collection[str] | None = None,
    bids_dir: Path | None = None,
    times: Times | None = None,
) -> SeriesCohort:
    """Choose the people, then the voxels that are valid in all of them. Checks each series' content.

    `eligible` limits the people, and `region_names` the regions. With `bids_dir`, the series are compared
    with the images that are there, and someone who has images but was never extracted counts as unfinished.
    --slope needs `times`.
    """
    choice = choose_people(
        output_dir.absolute(), selection, denoise_label, inclusion, region_names, eligible, bids_dir, times
    )
    people, first, current = choice.people, choice.people[0].runs[0], choice.current
    refuse_replaced(current.records, current.sources, list(choice.regions))
    series = [run[name] for person in people for run in person.runs for name in sorted(choice.regions)]
    check_provenance(series, current.sources)
    regions = {name: common_nodes(region, people) for name, region in choice.regions.items()}
    warnings = choice.warnings + [
        text for region in choice.regions.values() for text in loss_warnings(region, people)
    ]
    quality, pairing = [person.quality(choice.regions) for person in people], Pairing.of(inclusion.paired)
    if pairing.labels:
        warnings += motion_warnings([own["mean_fd_change"] for own in quality], pairing)
    if times:
        warnings += choice.visits.warnings(times)
        unit = "year" if times.from_dates else "unit"
        warnings += drift_warnings([own["mean_fd_slope"] for own in quality], times.name, unit)
    for warning in warnings:
        log.warning(warning)
    geometry = next(iter(choice.regions.values())).geometry
    participants = [person.participant_id for person in people]
    runs = {name: as_entries([person.stored(name) for person in people], inclusion) for name in regions}
    timelines = choice.visits.times
    some = next(iter(first.values()))
    return SeriesCohort(
        participants=participants,
        excluded=dict(sorted(choice.excluded.items())),
        excluded_runs=choice.excluded_runs,
        sessions={person.participant_id: person.sessions for person in people},
        affine=geometry.affine,
        shape=geometry.shape,
        space=str(template_of(some.files.entities)),
        task="" if pairing.tasks else some.files.entities.get("task", ""),
        denoising=some.denoising,
        quality=_quality_table(quality, participants),
        regions=regions,
        fingerprint=fingerprint([runs, [one.fingerprint for one in series], *[timelines] * bool(times)]),
        sources=[one.path.relative_to(one.files.output_dir).as_posix() for one in series],
        warnings=warnings,
        output_dir=output_dir.absolute(),
        runs=runs,
        options=common_options(series),
        input_versions=_input_versions(series, current.dataset),
        surface=geometry if isinstance(geometry, Surface) else None,
        times=timelines,
    )


def _input_versions(series: list[StoredSeries], dataset: Dataset | None) -> dict[str, str]:
    """As the sidecars record them. Older ones do not, so there the dataset is asked."""
    at_hand, releases = dataset.versions() if dataset else {}, defaultdict(set)
    for one in series:
        versions = dict(at_hand if one.input_versions is None else one.input_versions)
        if versions.get("XCP-D") == "" and "GeneratedBy" in versions:  # 0.2.0 credited XCP-D by the names
            del versions["XCP-D"]
            versions["DenoisedBy"] = versions.pop("GeneratedBy")
        for program, release in versions.items():
            releases[program].add(release)
    return {program: ", ".join(sorted(filter(None, own))) for program, own in releases.items()}


def join_runs(stored: list[StoredSeries], region: Region, facing: Region) -> list[JoinedSeries]:
    """Each person's runs of one region, leaving nobody out, in the order in which the people first come.

    `facing` is the other region of the pair, whose nodes the whole brain leaves out.
    """
    first, runs = stored[0], dict[str, list[RunSeries]]()
    for one in stored:
        if (one.region_path, one.denoising) != (first.region_path, first.denoising):
            raise DataError(
                f"{one.path} differs from {first.path} in its grid, region, denoising or output folder. "
                "Extract all runs alike."
            )
        runs.setdefault(one.participant_id, []).append(run_series(one))
    kept = valid_in_all(stored, len(region.voxels))
    if not kept.any():
        raise DataError(f"No voxel of {region.name} is valid in every run. Leave out those that miss it.")
    if region.whole_brain and not facing.whole_brain:
        kept = rest_of_brain(region.voxels, kept, facing.name, facing.voxels)
    return [JoinedSeries(first.files.output_dir, own, kept) for own in runs.values()]
