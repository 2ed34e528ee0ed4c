"""One group analysis, ready to run: its data, design and settings."""

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sccn_bids._utils.files import fingerprint, write_json
from sccn_bids.extraction.regions.nodes import NodeRegion
from sccn_bids.extraction.regions.pairs import Pair, pair_name
from sccn_bids.extraction.regions.voxels import CohortRegion
from sccn_bids.settings import Analysis, Inclusion
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.study.cohort import Cohort, cohort_from_json
from sccn_bids.study.design.design import Design
from sccn_bids.study.folder import ResultFolder


@dataclass(frozen=True)
class Record:
    """How a run was asked for: its options, the same as a settings file, and a command that repeats it."""

    settings: dict[str, Any]
    toml: str
    command: str
    input_versions: dict[str, str]  # of the software that made the input, such as fMRIPrep


@dataclass(frozen=True, eq=False)
class Study:
    """`data` and `design` hold the same people in the same order."""

    output_dir: Path
    label: str
    data: Cohort
    design: Design
    excluded: dict[str, str]
    pairs: list[Pair]
    analysis: Analysis
    inclusion: Inclusion
    record: Record

    @property
    def from_matrices(self) -> bool:
        """Whether the connectivity came ready, and not from stored series."""
        return self.data.kind == "matrices"

    def sides(self, pair: Pair) -> tuple[CohortRegion | NodeRegion, CohortRegion | NodeRegion]:
        """A pair's two regions, whose `kept` nodes are those that its result numbers."""
        a, b = (self.data.regions[name] for name in pair)
        if isinstance(a, CohortRegion) and isinstance(b, CohortRegion):
            return a.facing(b), b.facing(a)
        return a, b

    def job(self) -> Job:
        """The study as the statistics see it."""
        analysis = self.analysis
        pairs = [self._region_pair(a, None if a == b else b) for a, b in self.pairs]
        return Job(
            pairs,
            self.design.model,
            make_search(analysis),
            analysis.n_permutations,
            analysis.alpha,
            analysis.random_seed,
            analysis.n_resamples,
        )

    def _region_pair(self, a: str, b: str | None) -> RegionPair:
        region_a, region_b = self.sides((a, b or a))
        coords_a, adjacency_a = self._nodes(region_a)
        coords_b, adjacency_b = self._nodes(region_b) if b else (None, None)
        return RegionPair(
            self.data.connectivity(a, b),
            coords_a,
            coords_b,
            name=pair_name((a, b or a)),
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
        design = self.design
        options = asdict(self.analysis) | asdict(self.inclusion)
        identity = {
            "the participants": fingerprint(design.participants),
            "the design": design.fingerprint,
            "the input data": self.data.fingerprint,
            "the region pairs": self.pairs,
        } | {
            f"--{name.strip('_').replace('_', '-')}": value
            for name, value in options.items()
            if name not in ("pair", "allow_missing", "keep_deleted")
        }
        return ResultFolder(self.output_dir / "group" / self.label, identity)

    def save(self, path: Path) -> None:
        """Write it for the node that writes the result's tables."""
        plain = {"label": self.label, "excluded": self.excluded, "pairs": self.pairs}
        parts = {name: asdict(getattr(self, name)) for name in ("analysis", "inclusion", "record")}
        inputs = {"data": self.data.to_json(), "design": self.design.to_json()}
        write_json(path, {"output_dir": str(self.output_dir), **plain, **parts, **inputs})

    @classmethod
    def load(cls, path: Path | str) -> "Study":
        """Read what `save` wrote."""
        saved = json.loads(Path(path).read_bytes())
        return cls(
            output_dir=Path(saved["output_dir"]),
            label=saved["label"],
            data=cohort_from_json(saved["data"]),
            design=Design.from_json(saved["design"]),
            excluded=saved["excluded"],
            pairs=[(a, b) for a, b in saved["pairs"]],
            analysis=Analysis(**_with_tuples(saved["analysis"])),
            inclusion=Inclusion(**_with_tuples(saved["inclusion"])),
            record=Record(**saved["record"]),
        )


def make_search(analysis: Analysis) -> Search:
    """The search that the options ask for; raises `UsageError` if they do not make one."""
    return Search(
        analysis.method,
        analysis.lambda_,
        analysis.n_clusters,
        analysis.thresholds,
        analysis.threshold_weights,
        analysis.threshold_type,
    )


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
