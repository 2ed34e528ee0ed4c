"""Everyone's matrices, read and checked: whose are no data, whose are copies, and who has which nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.matrices.layout import Layout
from sccn_bids.matrices.order import HeaderCheck
from sccn_bids.matrices.places import Place, Places
from sccn_bids.matrices.series import MIN_VOLUMES, SeriesReader
from sccn_bids.matrices.sources import Pair
from sccn_bids.matrices.stack import Locator, Slice
from sccn_bids.matrices.survey import Survey, nodes_with_data, survey
from sccn_bids.regions.coverage import small_fields_of_view
from sccn_bids.settings import MatrixInputs
from sccn_bids.tables.times import Visit, visit_name


@dataclass(frozen=True)
class Scan:
    """One visit's matrix for one region pair. `digests` identify the matrix, or each run of its series."""

    place: Place
    where: Slice
    survey: Survey
    digests: list[str] = field(default_factory=list)
    n_volumes: int = 0


Scans = dict[Pair, list[dict[Visit, Scan]]]  # for each pair, each compared session or task


def read_matrices(
    sources: Mapping[Pair, list[Places]],
    layout: Layout,
    inputs: MatrixInputs,
    folder: Path,
    mem_mb: int | None,
) -> Scans:
    """Those that are not row-major .npy files in the nodes' order are copied to `folder`."""
    headers = {name: HeaderCheck(nodes) for name, nodes in layout.lists.items()}
    scans: Scans = {pair: [{} for _ in conditions] for pair, conditions in sources.items()}
    for (a, b), conditions in sources.items():
        locator = Locator(layout.lists[a], layout.lists[b], inputs.axes, folder, mem_mb)
        stack = cache(locator.stack)
        for places, own in zip(conditions, scans[a, b], strict=True):
            for visit, place in places.items():
                if place.n_stacked:
                    where = stack(place.file, place.n_stacked)[place.position]
                else:
                    where = locator.matrix(place.file, (headers[a], headers[b]))
                name = f"{place.file}: the matrix of {visit_name(*visit)}"
                found = survey(where, name, a == b, inputs.values == "correlation")
                if found.fault:
                    found = replace(found, fault=f"its matrix {found.fault}")
                own[visit] = Scan(place, where, found, [found.digest])
    for check in headers.values():
        check.finish()
    return scans


def correlate_series(
    sources: Mapping[Pair, list[Places]],
    layout: Layout,
    inputs: MatrixInputs,
    folder: Path,
    mem_mb: int | None,
) -> Scans:
    """The correlations are written to `folder`."""
    lists = {name: layout.lists[name] for name in layout.regions}
    reader = SeriesReader(list(lists.values()), inputs.axes, folder, mem_mb)
    ends = np.cumsum([nodes.size for nodes in lists.values()]).tolist()
    parts = {name: slice(end - lists[name].size, end) for name, end in zip(lists, ends, strict=True)}
    scans: Scans = {pair: [{} for _ in conditions] for pair, conditions in sources.items()}
    for (a, b), conditions in sources.items():
        for places, own in zip(conditions, scans[a, b], strict=True):
            for visit, place in places.items():
                series = reader.read(place, list(places.values()))
                where = series.correlations(parts[a], parts[b], folder)
                found = survey(where, f"{place.file}: the correlations of {visit_name(*visit)}", a == b, True)
                if found.fault:
                    fault = f"its series are flat, all alike, or shorter than {MIN_VOLUMES} volumes"
                    found = replace(found, fault=fault)
                own[visit] = Scan(place, where, found, series.digests, series.values.shape[1])
    reader.headers.finish()
    return scans


def without_data(scans: Scans, conditions: Sequence[str]) -> dict[Visit, str]:
    """The visits that have a matrix without data, each with the reason. `conditions` names paired ones."""
    return {
        visit: f"no data{f' in {conditions[at]}' if conditions else ''}: {scan.survey.fault}"
        for compared in scans.values()
        for at, own in enumerate(compared)
        for visit, scan in own.items()
        if scan.survey.fault
    }


def refuse_copies(scans: Scans, visits: Sequence[Visit], conditions: Sequence[str]) -> None:
    """Nobody can tell whose a copy is, so neither is left out unasked."""
    for compared in scans.values():
        owners: dict[str, str] = {}
        for at, own in enumerate(compared):
            for visit in visits:
                scan, session = own[visit], f", {conditions[at]}" if conditions else ""
                owner = f"{visit_name(*visit)}{session} ({scan.place.file})"
                for digest in scan.digests if scan.survey.is_telling else ():
                    if owners.setdefault(digest, owner) != owner:
                        raise DataError(
                            f"{owners[digest]} and {owner} have the same data, so one is a copy. Give the "
                            "right file, or leave the person out with --participant-label or --where."
                        )


def valid_nodes(scans: Scans, region: str, visits: Sequence[Visit]) -> dict[Visit, np.ndarray]:
    """For each visit, which nodes of the region have data in all of its matrices."""
    valid = []
    for pair, compared in scans.items():
        if region in pair:
            lines = [own[visit].survey.axes[pair.index(region)] for own in compared for visit in visits]
            valid += np.split(nodes_with_data(lines), len(compared))
    return dict(zip(visits, np.all(valid, axis=0), strict=True))


def covering_too_little(
    valid: Mapping[Visit, np.ndarray], region: str, unit: str, min_coverage: float | None
) -> dict[Visit, str]:
    """The visits that would cost the others too much of a region, each with the reason."""
    if min_coverage is None:
        reasons = small_fields_of_view(
            {visit_name(*visit): own for visit, own in valid.items()}, region, unit
        )
        return {visit: reasons[visit_name(*visit)] for visit in valid if visit_name(*visit) in reasons}
    n_covered = max(1, np.any(list(valid.values()), axis=0).sum())
    return {
        visit: f"covers {own.sum() / n_covered:.1%} of {region}, under --min-coverage {min_coverage:g}"
        for visit, own in valid.items()
        if own.sum() / n_covered < min_coverage
    }
