"""--values series: each person's correlations, from the series of their nodes."""

import hashlib
import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.bids.names import SPATIAL, join_entities, parse_entities
from sccn_bids.files.matrices.array_files import ArrayFile, read_labelled
from sccn_bids.files.matrices.labelled import Labelled
from sccn_bids.files.tables.reader import read_table
from sccn_bids.study.matrices.check_values import blank_codes
from sccn_bids.study.matrices.match_headers import AxisMatch, HeaderCheck, NodeList, header_error, match_axis
from sccn_bids.study.matrices.match_people import MatrixLocation
from sccn_bids.study.matrices.stack import ArrayConverter, StoredMatrix, read_matrix, save_matrix

log = logging.getLogger(__name__)

MIN_VOLUMES = 10
FLAT = 1e-6  # of the median node's standard deviation: what filtering leaves of a constant
_OF_THE_RESULT = (*SPATIAL, "atlas", "seg", "stat", "desc")  # entities that XCP-D's outliers table lacks


@dataclass(frozen=True)
class JoinedRuns:
    """One visit's (nodes, volumes), each run standardised; NaN for a node without data.

    `digests` are of the runs as they were read, so they do not depend on how a processor rounds.
    """

    values: np.ndarray
    digests: list[str]


class SeriesCorrelator:
    """Reads files that hold all the nodes of --coords, region after region or as their header says."""

    def __init__(self, regions: Mapping[str, NodeList], axes: str | None, folder: Path, mem_mb: int) -> None:
        self.axes = axes
        self.folder = folder
        self.mem_mb = mem_mb
        self.nodes = NodeList.joined(list(regions.values()))
        self._region_of_node = np.repeat(list(regions), [nodes.size for nodes in regions.values()])
        self.headers = HeaderCheck(self.nodes)
        self._stack = cache(ArrayConverter(self.nodes, None, axes, folder, mem_mb).stack)

    def read(self, location: MatrixLocation, others: Collection[MatrixLocation]) -> JoinedRuns:
        """`others` tell which axis is time, should this one have as many volumes as nodes."""
        runs = [self._run(file, location, others) for file in location.files]
        digests = [hashlib.sha256(run.tobytes()).hexdigest()[:16] for run in runs]
        usable = [run for run in map(_standardised, runs) if run is not None]
        return JoinedRuns(np.hstack(usable or [np.full((self.nodes.size, 1), np.nan)]), digests)

    def correlate(self, series: JoinedRuns, a: str, b: str) -> StoredMatrix:
        """Between two regions, written to a file."""
        products = series.values[self._region_of_node == a] @ series.values[self._region_of_node == b].T
        matrix = (products / series.values.shape[1]).astype(np.float32)
        return save_matrix(matrix, [series.digests, a, b], self.folder)

    def _run(
        self, file: ArrayFile, location: MatrixLocation, others: Collection[MatrixLocation]
    ) -> np.ndarray:
        """(nodes, volumes) one run, with the nodes in the order of --coords."""
        if location.n_stacked:
            table = Labelled(read_matrix(self._stack(file, location.n_stacked)[location.position]))
        else:
            table = read_labelled(file, self.mem_mb)
        _refuse_connectivity(file, table.values)
        in_order = AxisMatch(np.arange(self.nodes.size))
        matches = {0: in_order} if location.n_stacked else self._matches(file, table)
        axis = next(iter(matches)) if len(matches) == 1 else self._usual_axis(file, others)
        match = matches[axis]
        self._check_order(file, match)
        self.headers.add(file, match)
        values = np.ascontiguousarray(match.take(table.values, axis).swapaxes(0, axis))
        return _without_outliers(file.path, values)

    def _matches(self, file: ArrayFile, table: Labelled) -> dict[int, AxisMatch]:
        """By axis, those that could hold the nodes."""
        axes = [self.axes.replace("s", "").index("a")] if self.axes else [1, 0]
        # Only a header can fit an axis of another size, and the numbers of some volumes might do so too.
        axes = [axis for axis in axes if table.values.shape[axis] == self.nodes.size] or axes
        matches = {}
        faults = []
        for axis in axes:
            try:
                if match := match_axis(self.nodes, table, axis, table.headers[axis]):
                    matches[axis] = match
            except DataError as error:
                faults.append(error)
        if named := {axis: match for axis, match in matches.items() if match.by_header}:
            return named
        if faults:
            raise header_error(file, faults[0])
        if not matches:
            raise DataError(
                f"{file} has shape {table.values.shape}, but one axis must hold the nodes of --coords: "
                f"{self.nodes.description}. Give the atlas that the series were made with"
                + (", and check --axes." if self.axes else ".")
            )
        return matches

    def _usual_axis(self, file: ArrayFile, others: Collection[MatrixLocation]) -> int:
        for other in others:
            matches = self._matches(other.file, read_labelled(other.file, self.mem_mb))
            if len(matches) == 1:
                return next(iter(matches))
        raise UsageError(
            f"{file} has as many volumes as nodes, so it is not clear which axis is time. Give --axes sba if "
            "each row is a volume, or --axes sab if each row is a node."
        )

    def _check_order(self, file: ArrayFile, match: AxisMatch) -> None:
        """Two parts of one atlas may be stored part after part, or in the order of all their labels."""
        labels = list(self.nodes.labels)
        if not match.by_header and len(set(labels)) == len(labels) and labels != sorted(labels):
            raise DataError(
                f"{file} does not say in which order it has the parcels: region after region, or by their "
                "labels, which differs here. Give it a header with the parcels' labels or names."
            )


def _refuse_connectivity(file: ArrayFile, values: np.ndarray) -> None:
    if len(values) != values.shape[1]:
        return
    above = np.nan_to_num(np.triu(values, 1))
    below = np.nan_to_num(np.triu(values.T, 1))
    if above.any() and np.allclose(above, below, atol=1e-4 * np.abs(above).max()):
        raise UsageError(
            f"{file} is square and symmetric, so it holds connectivity and no series. Leave out --values "
            "series; for correlations, give --values correlation."
        )


def _without_outliers(path: Path, values: np.ndarray) -> np.ndarray:
    """Some modes of XCP-D leave the censored volumes in its series, interpolated."""
    table = path.with_name(f"{join_entities(parse_entities(path.name), _OF_THE_RESULT)}_outliers.tsv")
    if not table.exists():
        return values
    flags = read_table(table)
    outliers = np.array(flags.numbers(flags.header[0])) == 1
    if values.shape[1] == len(outliers):
        log.info("The volumes that XCP-D's *_outliers.tsv mark are left out.")
        return values[:, ~outliers]
    if values.shape[1] != (~outliers).sum():
        raise DataError(
            f"{table} has {len(outliers)} rows, {outliers.sum()} of them outliers, which does not fit the "
            f"{values.shape[1]} volumes of {path.name}. Use both from the same run of XCP-D."
        )
    return values


def _standardised(run: np.ndarray) -> np.ndarray | None:
    """Without censored volumes, and with NaN for a node that is flat or has gaps. None if too short.

    A censored volume has no value but 0 in any node.
    """
    run = blank_codes(np.where(np.isfinite(run), run, np.nan))
    run = run[:, np.nan_to_num(run).any(axis=0)]
    if run.shape[1] < MIN_VOLUMES:
        return None
    spread = np.where(np.ptp(run, axis=1) > 0, run.std(axis=1), 0)
    if not spread.any():
        return None
    spread[spread <= FLAT * np.median(spread[spread > 0])] = np.nan
    return (run - run.mean(axis=1, keepdims=True)) / spread[:, None]
