"""Gathers everyone's series or matrices into a region pair, for a user's Nipype workflow."""

import logging
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import BaseInterfaceInputSpec, File, InputMultiObject, TraitedSpec, traits

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.regions.cohort_regions import rest_of_brain
from sccn_bids.extraction.regions.pairs import check_apart, pair_name
from sccn_bids.extraction.regions.region import BRAIN, Region
from sccn_bids.extraction.series.stored import StoredSeries, read_series, valid_in_all
from sccn_bids.files.bids.names import parse_entities
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.interfaces.base import Stage, given
from sccn_bids.stats.connectivity import TimeSeries, as_source
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.study.coverage import Coverage
from sccn_bids.study.matrices.stack import Stack, StackSource, read_matrix
from sccn_bids.study.pair_file import save_pair
from sccn_bids.study.series.check_alike import check_provenance, refuse_mixed_grids
from sccn_bids.study.series.joined import JoinedSeries, run_series

log = logging.getLogger(__name__)
_NAME = r"^[A-Za-z0-9]+\Z"


class _PairInputs(BaseInterfaceInputSpec):
    region_a = traits.Regex(regex=_NAME, mandatory=True, desc="the first region's name: letters and digits")
    region_b = traits.Regex(regex=_NAME, mandatory=True, desc="the second's; the same for edges within one")
    series = traits.List(
        traits.Either(File(exists=True), traits.List(File(exists=True))),
        mandatory=True,
        xor=["matrices"],
        desc="the series of every run, from ExtractVoxels, with the people in the order of the model",
    )
    matrices = File(
        exists=True,
        mandatory=True,
        xor=["series"],
        requires=["coords"],
        desc="in place of series: ready connectivity as .npy, people × n × m",
    )
    coords = InputMultiObject(
        File(exists=True), desc="with matrices: each region's grid coordinates as .npy, voxels × 2 or 3"
    )
    any_coverage = traits.Bool(
        False,
        usedefault=True,
        desc="go on even if a small field of view takes part of the whole brain from all",
    )
    min_distance = traits.Float(
        0.0, usedefault=True, desc="leave out closer edges: in mm for series, in grid steps for matrices"
    )


class _PairOutputs(TraitedSpec):
    pair = File(exists=True, desc="the pair's voxels, and where each person's data lie")


class PairRegions(Stage):
    """Gather everyone's data of two regions, or of one, for `FitEdges` and `Infer`.

    The runs of one person are joined, and only voxels that are valid in all runs are kept. Nobody is left
    out for motion or coverage, and copies of a scan are refused. The whole brain leaves out the other
    region's voxels; no other regions may overlap. The data stay where they are, and must not change
    until `Infer` has run.

    Examples
    --------
    >>> gather = PairRegions(region_a="insula", region_b="cingulate", matrices="fisher_z.npy")
    >>> gather.inputs.coords = ["insula.npy", "cingulate.npy"]
    >>> pair = gather.run().outputs.pair
    """

    input_spec = _PairInputs
    output_spec = _PairOutputs

    def _work(self, inputs: Any, cwd: Path) -> dict[str, Any]:
        names = list(dict.fromkeys([inputs.region_a, inputs.region_b]))
        source: TimeSeries | StackSource
        nodes: list[tuple[np.ndarray, Any]]  # each region's coordinates and adjacency
        affine = None
        if given(inputs.matrices):
            source = _stack(Path(inputs.matrices).absolute())
            nodes = [(read_matrix((path, None)), None) for path in inputs.coords]
            if len(nodes) != len(names):
                raise UsageError(f"Give one file of coords for each region: {' and '.join(names)}.")
        else:
            runs = [[entry] if isinstance(entry, str) else entry for entry in inputs.series]
            paths = [Path(path).absolute() for run in runs for path in run]
            source, voxels, geometry = _series(paths, names, inputs.any_coverage)
            nodes = list(map(geometry.for_search, voxels))
            affine = geometry.affine
        coords_a, adjacency_a = nodes[0]
        coords_b, adjacency_b = nodes[1] if len(nodes) == 2 else (None, None)
        pair = RegionPair(
            source,
            coords_a,
            coords_b,
            name=pair_name((inputs.region_a, inputs.region_b)),
            min_distance=inputs.min_distance,
            affine=affine,
            adjacency_a=adjacency_a,
            adjacency_b=adjacency_b,
        )
        path = cwd / "pair.npz"
        save_pair(pair, path)
        return {"pair": str(path)}


def _stack(path: Path) -> StackSource:
    n_people, n_rows, n_columns = as_source(read_matrix((str(path), None))).shape
    slices = [(str(path), person) for person in range(n_people)]
    return StackSource(Stack(slices, np.arange(n_rows), np.arange(n_columns), fisher=False))


def _series(
    paths: list[Path], names: list[str], any_coverage: bool
) -> tuple[TimeSeries, list[np.ndarray], Geometry]:
    """The connectivity, each region's voxels that are valid in everyone, and their geometry."""
    stored = {
        name: [read_series(path) for path in paths if parse_entities(path.name).get("seg") == name]
        for name in names
    }
    runs_a = [series.files for series in stored[names[0]]]
    if not runs_a or runs_a != [series.files for series in stored[names[-1]]]:
        raise UsageError(f"Give the series of {' and '.join(names)} for every run, as ExtractVoxels does.")
    check_provenance([series for of_region in stored.values() for series in of_region], {})
    regions = [Region.load(stored[name][0].region_path) for name in names]
    refuse_mixed_grids(regions)
    if len(regions) == 2 and not any(region.whole_brain for region in regions):
        check_apart({region.name: region.voxels for region in regions})

    joined = []
    voxels = []
    for name, region, other in zip(names, regions, reversed(regions), strict=True):
        by_person = _by_person(stored[name])
        kept = _common_nodes(by_person, region, any_coverage)
        if region.whole_brain and not other.whole_brain:
            kept = rest_of_brain(region.voxels, kept, other.name, other.voxels)
        folder = stored[name][0].files.output_dir
        joined.append(
            [JoinedSeries(folder, list(map(run_series, runs)), kept) for runs in by_person.values()]
        )
        voxels.append(region.voxels[kept])
    return TimeSeries(*joined), voxels, regions[0].geometry


def _by_person(of_region: list[StoredSeries]) -> dict[str, list[StoredSeries]]:
    """Each person's runs, in the order in which the people first come."""
    first = of_region[0]
    by_person = defaultdict(list)
    for series in of_region:
        if (series.region_path, series.denoising) != (first.region_path, first.denoising):
            raise DataError(
                f"{series.path} differs from {first.path} in its grid, region, denoising or output folder. "
                "Extract all runs alike."
            )
        by_person[series.participant_id].append(series)
    return by_person


def _common_nodes(by_person: dict[str, list[StoredSeries]], region: Region, any_coverage: bool) -> np.ndarray:
    """The model's rows are given elsewhere, so those whom the command would leave out are refused here."""
    valid = {person: valid_in_all(runs, len(region.voxels)) for person, runs in by_person.items()}
    coverage = Coverage(region.name, region.geometry.unit(region.voxels), valid, n_outside=region.n_outside)
    if region.name == BRAIN and not any_coverage and (small := coverage.small_fields_of_view()):
        raise DataError(
            f"The small field of view of {shortlist(small)} would take part of the brain from everyone. "
            "Leave them out of the series and of the model, or set any_coverage."
        )
    for warning in coverage.warnings():
        log.warning(warning)
    return coverage.common_nodes()
