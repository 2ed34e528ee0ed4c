"""Everyone's matrices, read and checked: whose are no data, whose are copies, and who has which nodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.extraction.regions.pairs import Pair
from sccn_bids.files.tables.times import Visit, visit_name
from sccn_bids.settings import MatrixInputs
from sccn_bids.study.matrices.check_values import MatrixCheck, check_matrix, nodes_with_data
from sccn_bids.study.matrices.correlate_series import MIN_VOLUMES, SeriesCorrelator
from sccn_bids.study.matrices.match_headers import HeaderCheck
from sccn_bids.study.matrices.match_people import Locations, MatrixLocation
from sccn_bids.study.matrices.read_nodes import NodeLayout
from sccn_bids.study.matrices.stack import ArrayConverter, StoredMatrix
from sccn_bids.study.roster import Reasons, Roster, in_conditions


@dataclass(frozen=True)
class CheckedMatrix:
    """One visit's matrix for one region pair."""

    location: MatrixLocation  # as it was given
    stored: StoredMatrix  # as the statistics read it
    check: MatrixCheck
    digests: list[str]  # identify the matrix, or each run of its series
    fault: str  # why it is no data, if so
    n_volumes: int = 0


CheckedMatrices = dict[Pair, list[dict[str, CheckedMatrix]]]  # by region pair, condition and visit's name


def read_values(
    located: Mapping[Pair, list[Locations]],
    layout: NodeLayout,
    inputs: MatrixInputs,
    folder: Path,
    mem_mb: int,
) -> CheckedMatrices:
    """Every matrix, or the correlations of every series.

    What is not a row-major .npy file in the nodes' order is copied to `folder`.
    """
    lists = {name: layout.lists[name] for name in layout.regions}
    headers = {name: HeaderCheck(nodes) for name, nodes in lists.items()}
    correlator = SeriesCorrelator(lists, inputs.axes, folder, mem_mb)
    convert_stack = cache(ArrayConverter.stack)

    def read_ready(pair: Pair, visit: Visit, locations: Locations) -> CheckedMatrix:
        a, b = pair
        location = locations[visit]
        converter = ArrayConverter(lists[a], lists[b], inputs.axes, folder, mem_mb)
        if location.n_stacked:
            stored = convert_stack(converter, location.file, location.n_stacked)[location.position]
        else:
            stored = converter.matrix(location.file, (headers[a], headers[b]))
        title = f"{location.file}: the matrix of {visit_name(*visit)}"
        check = check_matrix(stored, title, within=a == b, correlations=inputs.values == "correlation")
        fault = check.fault and f"its matrix {check.fault}"
        return CheckedMatrix(location, stored, check, [check.digest], fault)

    def read_series(pair: Pair, visit: Visit, locations: Locations) -> CheckedMatrix:
        a, b = pair
        location = locations[visit]
        series = correlator.read(location, locations.values())
        stored = correlator.correlate(series, a, b)
        title = f"{location.file}: the correlations of {visit_name(*visit)}"
        check = check_matrix(stored, title, within=a == b, correlations=True)
        fault = check.fault and f"its series are flat, all alike, or shorter than {MIN_VOLUMES} volumes"
        return CheckedMatrix(location, stored, check, series.digests, fault, series.values.shape[1])

    read = read_series if inputs.values == "series" else read_ready
    matrices: CheckedMatrices = {pair: [] for pair in located}
    for pair, conditions in located.items():
        for locations in conditions:
            matrices[pair].append({visit_name(*visit): read(pair, visit, locations) for visit in locations})
    for header_check in (*headers.values(), correlator.headers):
        header_check.finish()
    return matrices


def without_data(matrices: CheckedMatrices, roster: Roster) -> Reasons:
    """The visits that have a matrix without data."""
    reasons = {}
    for conditions in matrices.values():
        for where, by_visit in zip(in_conditions(roster.inclusion), conditions, strict=True):
            for name, matrix in by_visit.items():
                if matrix.fault:
                    reasons[name] = f"no data{where}: {matrix.fault}"
    return reasons


def refuse_copies(matrices: CheckedMatrices, roster: Roster) -> None:
    """Nobody can tell whose a copy is, so neither is left out unasked."""
    for conditions in matrices.values():
        owners: dict[str, str] = {}
        for where, by_visit in zip(in_conditions(roster.inclusion), conditions, strict=True):
            for name in roster.visits:
                matrix = by_visit[name]
                owner = f"{name}{where} ({matrix.location.file})"
                for digest in matrix.digests if matrix.check.is_telling else ():
                    if owners.setdefault(digest, owner) != owner:
                        raise DataError(
                            f"{owners[digest]} and {owner} have the same data, so one is a copy. Give the "
                            "right file, or leave the person out with --participant-label or --where."
                        )


def valid_nodes(matrices: CheckedMatrices, region: str, roster: Roster) -> dict[str, np.ndarray]:
    """For each visit, (nodes,) whether a node of the region has data in all of its matrices."""
    names = list(roster.visits)
    valid = []
    for pair, conditions in matrices.items():
        if region in pair:
            checks = [by_visit[name].check for by_visit in conditions for name in names]
            axes = [check.axes[pair.index(region)] for check in checks]
            valid += np.split(nodes_with_data(axes), len(conditions))
    return dict(zip(names, np.all(valid, axis=0), strict=True))
