"""Everyone's matrices, read and checked: whose are no data, whose are copies, and who has which nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.extraction.regions.coverage import small_fields_of_view
from sccn_bids.files.tables.times import Visit, visit_name
from sccn_bids.settings import MatrixInputs
from sccn_bids.study.matrices.layout import Layout
from sccn_bids.study.matrices.order import HeaderCheck
from sccn_bids.study.matrices.places import Place, Places
from sccn_bids.study.matrices.series import MIN_VOLUMES, SeriesReader
from sccn_bids.study.matrices.sources import Pair
from sccn_bids.study.matrices.stack import Locator, Slice
from sccn_bids.study.matrices.survey import Survey, nodes_with_data, survey


@dataclass(frozen=True)
class Entry:
    """One visit's matrix for one region pair. `digests` identify the matrix, or each run of its series."""

    place: Place
    where: Slice
    survey: Survey
    digests: list[str]
    fault: str  # why it is no data, if so
    n_volumes: int = 0


Entries = dict[Pair, list[dict[Visit, Entry]]]  # for each pair, each compared session or task


class _Reader:
    """Reads one place at a time. What is not a row-major .npy file in the nodes' order goes to `folder`."""

    def __init__(self, layout: Layout, inputs: MatrixInputs, folder: Path, mem_mb: int | None) -> None:
        self.lists = {name: layout.lists[name] for name in layout.regions}
        self.inputs, self.folder, self.mem_mb = inputs, folder, mem_mb
        self.headers = {name: HeaderCheck(nodes) for name, nodes in self.lists.items()}
        self.series = SeriesReader(self.lists, inputs.axes, folder, mem_mb)
        self._stack = cache(Locator.stack)

    def matrix(self, pair: Pair, visit: Visit, places: Places) -> Entry:
        (a, b), place = pair, places[visit]
        locator = Locator(self.lists[a], self.lists[b], self.inputs.axes, self.folder, self.mem_mb)
        if place.n_stacked:
            where = self._stack(locator, place.file, place.n_stacked)[place.position]
        else:
            where = locator.matrix(place.file, (self.headers[a], self.headers[b]))
        name = f"{place.file}: the matrix of {visit_name(*visit)}"
        found = survey(where, name, a == b, self.inputs.values == "correlation")
        return Entry(place, where, found, [found.digest], found.fault and f"its matrix {found.fault}")

    def correlations(self, pair: Pair, visit: Visit, places: Places) -> Entry:
        (a, b), place = pair, places[visit]
        series = self.series.read(place, places.values())
        where = self.series.correlate(series, a, b)
        found = survey(where, f"{place.file}: the correlations of {visit_name(*visit)}", a == b, True)
        fault = found.fault and f"its series are flat, all alike, or shorter than {MIN_VOLUMES} volumes"
        return Entry(place, where, found, series.digests, fault, series.values.shape[1])


def read_entries(
    sources: Mapping[Pair, list[Places]],
    layout: Layout,
    inputs: MatrixInputs,
    folder: Path,
    mem_mb: int | None,
) -> Entries:
    """Every matrix, or the correlations of every series."""
    reader = _Reader(layout, inputs, folder, mem_mb)
    read = reader.correlations if inputs.values == "series" else reader.matrix
    entries = {
        pair: [{visit: read(pair, visit, places) for visit in places} for places in compared]
        for pair, compared in sources.items()
    }
    for check in (*reader.headers.values(), reader.series.headers):
        check.finish()
    return entries


def without_data(entries: Entries, conditions: Sequence[str]) -> dict[Visit, str]:
    """The visits that have a matrix without data, each with the reason. `conditions` names paired ones."""
    return {
        visit: f"no data{f' in {conditions[at]}' if conditions else ''}: {entry.fault}"
        for compared in entries.values()
        for at, own in enumerate(compared)
        for visit, entry in own.items()
        if entry.fault
    }


def refuse_copies(entries: Entries, visits: Sequence[Visit], conditions: Sequence[str]) -> None:
    """Nobody can tell whose a copy is, so neither is left out unasked."""
    for compared in entries.values():
        owners: dict[str, str] = {}
        for at, own in enumerate(compared):
            for visit in visits:
                entry, session = own[visit], f", {conditions[at]}" if conditions else ""
                owner = f"{visit_name(*visit)}{session} ({entry.place.file})"
                for digest in entry.digests if entry.survey.is_telling else ():
                    if owners.setdefault(digest, owner) != owner:
                        raise DataError(
                            f"{owners[digest]} and {owner} have the same data, so one is a copy. Give the "
                            "right file, or leave the person out with --participant-label or --where."
                        )


def valid_nodes(entries: Entries, region: str, visits: Sequence[Visit]) -> dict[Visit, np.ndarray]:
    """For each visit, which nodes of the region have data in all of its matrices."""
    valid = []
    for pair, compared in entries.items():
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
