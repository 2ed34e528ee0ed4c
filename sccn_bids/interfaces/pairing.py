"""Gathers everyone's series or matrices into a region pair, for workflows other than the commands' own."""

import logging
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import BaseInterfaceInputSpec, File, InputMultiObject, TraitedSpec, traits

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.regions.checks import check_apart
from sccn_bids.extraction.regions.coverage import describe_losses, small_fields_of_view
from sccn_bids.extraction.regions.pairs import pair_name
from sccn_bids.extraction.regions.voxels import BRAIN, Region
from sccn_bids.extraction.series.stored import StoredSeries, read_series, valid_in_all
from sccn_bids.files.bids.entities import parse_entities
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.interfaces.base import Stage, given
from sccn_bids.stats.connectivity import TimeSeries, as_source
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.study.matrices.stack import Stack, StackSource, read_slice
from sccn_bids.study.pair_file import save_pair
from sccn_bids.study.series.cohort import join_runs
from sccn_bids.study.series.mixtures import refuse_mixed_grids
from sccn_bids.study.series.provenance import check_provenance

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
        nodes: list[tuple[np.ndarray, Any]]
        if given(inputs.matrices):
            source, affine = _stack(Path(inputs.matrices).absolute()), None
            nodes = [(read_slice((path, None)), None) for path in inputs.coords]
            if len(nodes) != len(names):
                raise UsageError(f"Give one file of coords for each region: {' and '.join(names)}.")
        else:
            runs = [[entry] if isinstance(entry, str) else entry for entry in inputs.series]
            paths = [Path(path).absolute() for run in runs for path in run]
            source, voxels, geometry = _series(paths, names, inputs.any_coverage)
            nodes, affine = [geometry.for_search(own) for own in voxels], geometry.affine
        (coords_a, adjacency_a), (coords_b, adjacency_b) = nodes[0], nodes[1] if nodes[1:] else (None, None)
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
        save_pair(pair, path := cwd / "pair.npz")
        return {"pair": str(path)}


def _stack(path: Path) -> StackSource:
    n_people, n, m = as_source(read_slice((str(path), None))).shape
    slices = [(str(path), person) for person in range(n_people)]
    return StackSource(Stack(slices, np.arange(n), np.arange(m), fisher=False))


def _series(
    paths: list[Path], names: list[str], any_coverage: bool
) -> tuple[TimeSeries, list[np.ndarray], Geometry]:
    """The connectivity, each region's voxels that are valid in everyone, and their geometry."""
    stored = [
        [read_series(path) for path in paths if parse_entities(path.name).get("seg") == name]
        for name in names
    ]
    if not stored[0] or [one.files for one in stored[0]] != [one.files for one in stored[-1]]:
        raise UsageError(f"Give the series of {' and '.join(names)} for every run, as ExtractVoxels does.")
    check_provenance([one for own in stored for one in own], {})
    regions = [Region.load(own[0].region_path) for own in stored]
    refuse_mixed_grids({region.name: region.geometry for region in regions})
    if len(regions) == 2 and not any(region.whole_brain for region in regions):
        check_apart({region.name: region.voxels for region in regions})
    for own, region in zip(stored, regions, strict=True):
        _check_coverage(own, region, any_coverage)
    joined = list(map(join_runs, stored, regions, reversed(regions)))
    coords = [region.voxels[people[0].kept] for region, people in zip(regions, joined, strict=True)]
    return TimeSeries(*joined), coords, regions[0].geometry


def _check_coverage(series: list[StoredSeries], region: Region, any_coverage: bool) -> None:
    """The model's rows are given elsewhere, so those whom the command would leave out are refused here."""
    if len({one.region_path for one in series}) > 1:
        return  # `join_runs` names the mixture
    by_person = defaultdict(list)
    for one in series:
        by_person[one.participant_id].append(one)
    valid = {who: valid_in_all(own, len(region.voxels)) for who, own in by_person.items()}
    unit = region.geometry.unit(region.voxels)
    if region.name == BRAIN and not any_coverage and (small := small_fields_of_view(valid, BRAIN, unit)):
        raise DataError(
            f"The small field of view of {shortlist(small)} would take part of the brain from everyone. "
            "Leave them out of the series and of the model, or set any_coverage."
        )
    if losses := describe_losses(valid, region.name, unit, region.n_outside):
        log.warning(losses)
