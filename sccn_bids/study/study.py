"""One group analysis, ready to run: its data, design and settings."""

import json
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sccn_bids._utils.files import fingerprint, write_json
from sccn_bids.extraction.regions.cohort_regions import CohortRegion, NodeRegion
from sccn_bids.extraction.regions.pairs import Pair, pair_name
from sccn_bids.settings import Analysis, Inclusion
from sccn_bids.settings.values import frozen
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.study.cohort import Cohort
from sccn_bids.study.design.design import Design
from sccn_bids.study.folder import ResultFolder
from sccn_bids.study.matrices.cohort import MatrixCohort
from sccn_bids.study.record import CommandRecord
from sccn_bids.study.series.cohort import SeriesCohort


@dataclass(frozen=True, eq=False)
class Study:
    """`data` and `design` hold the same people in the same order."""

    output_dir: Path
    label: str
    data: Cohort
    design: Design
    pairs: list[Pair]
    analysis: Analysis
    inclusion: Inclusion
    record: CommandRecord

    @property
    def from_matrices(self) -> bool:
        """Whether the connectivity came ready, and not from stored series."""
        return isinstance(self.data, MatrixCohort)

    def sides(self, pair: Pair) -> tuple[CohortRegion | NodeRegion, CohortRegion | NodeRegion]:
        """A pair's two regions, whose `kept` nodes are those that its result numbers."""
        a, b = (self.data.regions[name] for name in pair)
        if isinstance(a, CohortRegion) and isinstance(b, CohortRegion):
            return a.facing(b), b.facing(a)
        return a, b

    def job(self) -> Job:
        """The study as the statistics see it."""
        analysis = self.analysis
        return Job(
            [self._region_pair(pair) for pair in self.pairs],
            self.design.model,
            make_search(analysis),
            analysis.n_permutations,
            analysis.alpha,
            analysis.random_seed,
            analysis.n_resamples,
        )

    def _region_pair(self, pair: Pair) -> RegionPair:
        region_a, region_b = self.sides(pair)
        coords_a, adjacency_a = self._nodes(region_a)
        coords_b, adjacency_b = (None, None) if pair[0] == pair[1] else self._nodes(region_b)
        return RegionPair(
            self.data.connectivity(*pair),
            coords_a,
            coords_b,
            name=pair_name(pair),
            min_distance=self.analysis.min_distance,
            affine=self.data.geometry.affine,
            adjacency_a=adjacency_a,
            adjacency_b=adjacency_b,
        )

    def _nodes(self, region: CohortRegion | NodeRegion) -> tuple[np.ndarray, sparse.csr_array | None]:
        if isinstance(region, NodeRegion):
            return region.positions, region.adjacency
        return self.data.geometry.for_search(region.voxels)

    @cached_property
    def folder(self) -> ResultFolder:
        """Where its result goes. Nothing about how the work is run, nor any path, is in its identity."""
        identity = {
            "the participants": fingerprint(self.design.participants),
            "the design": self.design.fingerprint,
            "the input data": self.data.fingerprint,
            "the region pairs": self.pairs,
        }
        for name, value in (asdict(self.analysis) | asdict(self.inclusion)).items():
            if name not in ("pair", "allow_missing", "keep_deleted"):
                identity[f"--{name.strip('_').replace('_', '-')}"] = value
        return ResultFolder(self.output_dir / "group" / self.label, identity)

    def save(self, path: Path) -> None:
        """Write it for the node that writes the result's tables."""
        content = {
            "output_dir": str(self.output_dir),
            "label": self.label,
            "kind": self.data.kind,
            "data": self.data.to_json(),
            "design": self.design.to_json(),
            "pairs": self.pairs,
            "analysis": asdict(self.analysis),
            "inclusion": asdict(self.inclusion),
            "record": asdict(self.record),
        }
        write_json(path, content)

    @classmethod
    def load(cls, path: Path | str) -> "Study":
        """Read what `save` wrote."""
        saved = json.loads(Path(path).read_bytes())
        kind = MatrixCohort if saved["kind"] == MatrixCohort.kind else SeriesCohort
        return cls(
            output_dir=Path(saved["output_dir"]),
            label=saved["label"],
            data=kind.from_json(saved["data"]),
            design=Design.from_json(saved["design"]),
            pairs=[(a, b) for a, b in saved["pairs"]],
            analysis=Analysis(**_with_tuples(saved["analysis"])),
            inclusion=Inclusion(**_with_tuples(saved["inclusion"])),
            record=CommandRecord(**saved["record"]),
        )


def make_search(analysis: Analysis) -> Search:
    """The search that the options ask for; raises `UsageError` if they do not make one."""
    return Search(**{field.name: getattr(analysis, field.name) for field in fields(Search)})


def _with_tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {name: frozen(value) for name, value in values.items()}
