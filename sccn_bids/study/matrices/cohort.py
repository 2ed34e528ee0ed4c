"""A study of ready matrices, as a cohort that the group level can use in place of stored series."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids._utils.files import fingerprint
from sccn_bids._utils.messages import quoted
from sccn_bids.errors import UsageError
from sccn_bids.extraction.regions.cohort_regions import CohortRegion, NodeRegion, Nodes
from sccn_bids.extraction.regions.pairs import Pair, pair_name
from sccn_bids.files import archive
from sccn_bids.files.bids.selection import Pairing
from sccn_bids.files.tables.times import visit_name
from sccn_bids.settings import MatrixInputs, Settings
from sccn_bids.settings.catalogue import MATRICES
from sccn_bids.settings.config_file import plain_options
from sccn_bids.stats.connectivity import Source
from sccn_bids.study.cohort import Cohort, condition_columns, quality_table, with_entries
from sccn_bids.study.coverage import Coverage, covering_too_little
from sccn_bids.study.design.visits import per_person, visit_quality
from sccn_bids.study.matrices.check_values import check_matrix, nodes_with_data
from sccn_bids.study.matrices.find_files import parse_coords, parse_matrices
from sccn_bids.study.matrices.match_people import locate_matrices, matrix_roster
from sccn_bids.study.matrices.read_nodes import NodeLayout, read_nodes
from sccn_bids.study.matrices.read_values import (
    CheckedMatrices,
    read_values,
    refuse_copies,
    valid_nodes,
    without_data,
)
from sccn_bids.study.matrices.stack import Stack, StackSource, StoredMatrix, check_size, read_matrix
from sccn_bids.study.roster import Reasons, Roster

log = logging.getLogger(__name__)

LEAST_KEPT = 0.5  # of the nodes that anybody has


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixCohort(Cohort):
    """The `Cohort` of ready matrices. A region's nodes are in the order of the matrices."""

    kind = "matrices"

    matrices: dict[str, list[list[StoredMatrix]]]  # for each pair A:B, paired condition, and person or visit

    @property
    def pairs(self) -> list[Pair]:
        """The region pairs that have matrices; within a region both names are the same."""
        return [(a, b) for a, _, b in (name.partition(":") for name in self.matrices)]

    def connectivity(self, a: str, b: str) -> Source:
        return self.between(a, b, self.regions[a].kept, self.regions[b].kept)

    def between(self, a: str, b: str, rows: np.ndarray, columns: np.ndarray) -> Source:
        nodes = np.flatnonzero(rows), np.flatnonzero(columns)
        fisher = self.options["values"] != "as-is"
        stacks = [Stack(matrices, *nodes, fisher) for matrices in self.matrices[pair_name((a, b))]]
        return per_person(list(map(StackSource, stacks)), self.times)

    def nodes_of(self, person: int) -> dict[str, np.ndarray]:
        nodes = {name: np.ones_like(region.kept) for name, region in self.regions.items()}
        for (a, b), conditions in zip(self.pairs, self.matrices.values(), strict=True):
            for matrices, entry in product(conditions, self._entries([person])):
                check = check_matrix(matrices[entry], self.participants[person], a == b, correlations=False)
                for name, axis in zip((a, b), check.axes, strict=True):
                    nodes[name] &= nodes_with_data([axis])[0]
        return nodes

    def _values_of(self, entries: Sequence[int]) -> dict[str, Any]:
        return {"matrices": with_entries(self.matrices, entries)}


def load_matrix_cohort(
    inputs: MatrixInputs, settings: Settings, work_dir: Path, mem_mb: int
) -> tuple[MatrixCohort, Roster]:
    """Match matrices or series to people, check them, and leave out those who lack data.

    Parcels, and matrices that are not row-major .npy files, are copied to `work_dir`, where the study then
    reads them. What cannot be read within `mem_mb` is refused.
    """
    coords = parse_coords(inputs.coords)
    located = locate_matrices(parse_matrices(inputs, list(coords)), inputs, settings)
    every = [locations for conditions in located.values() for locations in conditions]
    from_matlab = any(location.file.is_matlab for locations in every for location in locations.values())
    roster = matrix_roster(every, settings)
    visits = list(roster.visits.values())
    for pair, conditions in located.items():
        located[pair] = [{visit: locations[visit] for visit in visits} for locations in conditions]

    examples = {pair: conditions[0][visits[0]] for pair, conditions in located.items()}
    layout = read_nodes(coords, inputs, examples, from_matlab, mem_mb)
    for a, b in located:
        sizes = layout.lists[a].size, layout.lists[b].size
        check_size(pair_name((a, b)), sizes, (layout.unit(a), layout.unit(b)), mem_mb)
    matrices = read_values(located, layout, inputs, work_dir, mem_mb)
    for pair, conditions_read in matrices.items():
        _check_overlap(pair, layout, conditions_read[0][visit_name(*visits[0])].stored)

    roster = roster.without(without_data(matrices, roster)).eligible()
    refuse_copies(matrices, roster)
    coverages = [Coverage(name, layout.unit(name), valid_nodes(matrices, name, roster)) for name in coords]
    if not settings.score_only:  # there, one person's nodes take nothing from the others
        roster = roster.without(_lacking_nodes(coverages, settings.inclusion.min_coverage)).eligible()
    coverages = [coverage.of_people(roster) for coverage in coverages]

    regions = {}
    of_nodes = []
    for coverage in coverages:
        name = coverage.region
        kept = coverage.common_nodes(0 if settings.score_only else LEAST_KEPT)
        regions[name] = _common_region(coverage, kept, layout.regions[name], coords[name].path.name, work_dir)
        of_nodes += _region_warnings(coverage, regions[name])
    return _make_cohort(roster, matrices, layout, inputs, regions, coverages, of_nodes), roster


def _check_overlap(pair: Pair, layout: NodeLayout, example: StoredMatrix) -> None:
    """Positions in a brain may not coincide. Bare indices may, as in a simulation."""
    a, b = pair
    if a == b:
        return
    positions = np.concatenate([np.unique(layout.filled(name).round(3) + 0.0, axis=0) for name in pair])
    n_shared = len(positions) - len(np.unique(positions, axis=0))
    if not n_shared:
        return
    unit = "node" if layout.unit(a) == layout.unit(b) == "node" else "voxel"
    fact = f"The regions {a} and {b} share {n_shared} {unit} position(s)"
    matrix = read_matrix(example)
    looks_symmetric = np.array_equal(matrix[0, 1:].round(4), matrix[1:, 0].round(4)) and matrix[0, 1:].any()
    if layout.in_mm or (2 * n_shared == len(positions) and looks_symmetric):
        raise UsageError(
            f"{fact}, so they cannot be a pair. For matrices within one region, give --coords once."
        )
    log.info("%s. They are separate regions, whose indices are not related.", fact)


def _lacking_nodes(coverages: Sequence[Coverage], min_coverage: float | None) -> Reasons:
    """Matrices do not say why a node is missing, so only those count that anybody has."""
    if min_coverage is not None:
        counted = [coverage.counting(coverage.n_covering > 0) for coverage in coverages]
        return covering_too_little(counted, min_coverage)
    reasons: Reasons = {}
    for coverage in coverages:
        reasons = coverage.small_fields_of_view() | reasons
    return reasons


def _common_region(
    people: Coverage, kept: np.ndarray, nodes: Nodes | np.ndarray, definition: str, work_dir: Path
) -> CohortRegion | NodeRegion:
    """The region with the `kept` nodes, which have data in all of these people."""
    name = people.region
    if not isinstance(nodes, Nodes):
        return CohortRegion(name, definition, nodes, np.full(len(kept), ""), people.n_covering, kept, 0)
    path = work_dir.absolute() / f"roi-{name}_nodes.npz"
    archive.save(nodes, path)
    return NodeRegion(name, definition, str(path), people.n_covering, kept)


def _region_warnings(people: Coverage, region: CohortRegion | NodeRegion) -> list[str]:
    """About the nodes that are left out, and those that have no neighbour."""
    if not isinstance(region, NodeRegion):
        return people.warnings()
    numbers = region.nodes.numbers
    warnings = people.warnings(_numbered(people.unit, numbers[~region.kept]))
    n_kept = region.kept.sum()
    alone = numbers[region.kept][region.adjacency.sum(axis=1) == 0]
    if len(alone) and n_kept > 1:
        warnings.append(
            f"{region.name}: {len(alone)} of {n_kept} {people.unit}s have no neighbour, so each can only be "
            f"a sub-area by itself: {_numbered(people.unit, alone)}. --adjacency sets the neighbours."
        )
    return warnings


def _numbered(unit: str, numbers: np.ndarray) -> str:
    """Such as "parcel number 187", which cannot be taken for a count."""
    return f"{unit} {'number' if len(numbers) == 1 else 'numbers'} {quoted(numbers.tolist())}"


def _make_cohort(
    roster: Roster,
    matrices: CheckedMatrices,
    layout: NodeLayout,
    inputs: MatrixInputs,
    regions: Mapping[str, CohortRegion | NodeRegion],
    coverages: Sequence[Coverage],
    node_warnings: list[str],
) -> MatrixCohort:
    names = list(roster.visits)
    stored = {}
    digests = []
    sources: list[str] = []
    for pair, conditions in matrices.items():
        stored[pair_name(pair)] = [[by_visit[name].stored for name in names] for by_visit in conditions]
        used = [by_visit[name] for by_visit in conditions for name in names]
        digests.append([pair, [digest for matrix in used for digest in matrix.digests]])
        sources += [str(file) for matrix in used for file in matrix.location.files]
    identity: list[Any] = [roster.people, digests, layout.fingerprint, inputs.values != "as-is", inputs.space]
    if roster.slopes.times:
        identity.append(roster.slopes.times)
    paired = Pairing.of(roster.inclusion.paired).sessions
    return MatrixCohort(
        participants=roster.people,
        excluded=dict(sorted(roster.excluded.items())),
        excluded_runs=roster.slopes.left_out,
        sessions=roster.slopes.sessions or {person: list(paired) for person in roster.people},
        times=roster.slopes.times,
        quality=_quality(roster, matrices, coverages, of_series=inputs.values == "series"),
        regions=regions,
        affine=layout.grid.affine,
        shape=layout.grid.shape,
        space=inputs.space,
        in_mm=layout.in_mm,
        options=plain_options(MATRICES, inputs),
        fingerprint=fingerprint(identity),
        warnings=layout.warnings + roster.warnings + node_warnings,
        node_warnings=node_warnings,
        sources=list(dict.fromkeys(sources)),
        matrices=stored,
    )


def _quality(
    roster: Roster, matrices: CheckedMatrices, coverages: Sequence[Coverage], of_series: bool
) -> pd.DataFrame:
    """The rows of quality.tsv: each person's visits, volumes and coverage."""
    conditions = next(iter(matrices.values()))
    rows = []
    for person in roster.people:
        row = visit_quality(roster.slopes.times[person]) if roster.slopes.times else {}
        in_conditions = {}
        if of_series:
            names = roster.visits_of(person)
            volumes = [sum(by_visit[name].n_volumes for name in names) for by_visit in conditions]
            row["n_volumes"] = sum(volumes)
            if paired := roster.inclusion.paired:
                in_conditions = dict(zip(condition_columns("n_volumes", paired), volumes, strict=True))
        shares = {f"coverage_{coverage.region}": coverage.share(person) for coverage in coverages}
        rows.append(row | shares | in_conditions)
    return quality_table(rows, roster.people)
