"""A study of ready matrices, as a cohort that the group level can use in place of stored series."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids._utils.files import fingerprint
from sccn_bids.errors import UsageError
from sccn_bids.extraction.regions.nodes import NodeRegion
from sccn_bids.extraction.regions.voxels import CohortRegion
from sccn_bids.files.bids.pairing import Pairing
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.tables.times import Visit
from sccn_bids.settings import Inclusion, MatrixInputs, Selection, Variables
from sccn_bids.settings.catalogue import MATRICES
from sccn_bids.settings.config import plain_options
from sccn_bids.settings.values import check_utf8
from sccn_bids.stats.connectivity import Source
from sccn_bids.study.design.design import Design
from sccn_bids.study.design.visits import Timelines, per_person, visit_quality
from sccn_bids.study.matrices.entries import (
    Entries,
    Entry,
    covering_too_little,
    read_entries,
    refuse_copies,
    valid_nodes,
    without_data,
)
from sccn_bids.study.matrices.layout import Layout, read_layout
from sccn_bids.study.matrices.places import Finder, Places, StackOrder
from sccn_bids.study.matrices.regions import check_overlap, make_region
from sccn_bids.study.matrices.roster import Roster, make_roster
from sccn_bids.study.matrices.sources import Pair, parse_coords, parse_matrices
from sccn_bids.study.matrices.stack import Slice, Stack, StackSource, check_size
from sccn_bids.study.matrices.units import Sample

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class MatrixCohort:
    """The `Cohort` of ready matrices. A region's nodes are in the order of the matrices."""

    participants: list[str]
    excluded: dict[str, str]
    sessions: dict[str, list[str]]
    affine: np.ndarray
    shape: tuple[int, ...]  # empty where no region has voxels
    space: str | None
    in_mm: bool
    quality: pd.DataFrame  # each person's coverage of each region, and their visits
    regions: dict[str, CohortRegion | NodeRegion]
    fingerprint: str  # of the values, whatever their file's format
    sources: list[str]
    warnings: list[str]
    options: dict[str, Any]
    slices: dict[str, list[list[Slice]]]  # for each pair A:B, compared session and person or visit
    times: Timelines = field(default_factory=dict)
    denoising: dict[str, Any] = field(default_factory=dict)
    excluded_runs: dict[str, str] = field(default_factory=dict)
    input_versions: dict[str, str] = field(default_factory=dict)
    task: str = ""
    kind: str = "matrices"

    @property
    def pairs(self) -> list[Pair]:
        """The region pairs that have matrices; within a region both names are the same."""
        return [(a, b) for a, _, b in (name.partition(":") for name in self.slices)]

    @property
    def geometry(self) -> Grid:
        return Grid.of(self.shape, self.affine)

    def connectivity(self, a: str, b: str | None = None) -> Source:
        """The lazy (S, n, m) connectivity of one of `pairs`; or its paired change, or its slope."""
        rows, columns = (np.flatnonzero(self.regions[name].kept) for name in (a, b or a))
        fisher = self.options["values"] != "as-is"
        sessions = [
            StackSource(Stack(session, rows, columns, fisher)) for session in self.slices[f"{a}:{b or a}"]
        ]
        return per_person(sessions, self.times)

    def to_json(self) -> dict[str, Any]:
        """Plain data for `json.dumps`."""
        content = vars(self) | {
            "quality": self.quality.to_dict("list"),
            "regions": {name: asdict(region) for name, region in self.regions.items()},
        }
        return json.loads(json.dumps(content, default=np.ndarray.tolist))

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "MatrixCohort":
        """The inverse of `to_json`."""
        restored = {
            "affine": np.array(content["affine"]),
            "shape": tuple(content["shape"]),
            "quality": _quality(content["quality"], content["participants"]),
            "regions": {name: _restored_region(each) for name, each in content["regions"].items()},
        }
        return cls(**(content | restored))


def _restored_region(content: dict[str, Any]) -> CohortRegion | NodeRegion:
    values: dict[str, Any] = {key: np.array(v) if isinstance(v, list) else v for key, v in content.items()}
    return NodeRegion(**values) if "file" in values else CohortRegion(**values)


def _quality(content: Any, people: Sequence[str]) -> pd.DataFrame:
    table = pd.DataFrame(content, index=pd.Index(people, name="participant_id"), dtype=float)
    return table.astype({name: int for name in ("n_visits", "n_volumes") if name in table})


def load_matrices(
    inputs: MatrixInputs,
    variables: Variables,
    work_dir: Path,
    inclusion: Inclusion,
    selection: Selection,
    mem_mb: int | None,
) -> tuple[MatrixCohort, Design]:
    """Match matrices or series to people, check them, leave out those without data, and build the design.

    Parcels, and matrices that are not row-major .npy files, are copied to `work_dir`, where the study then
    reads them. What cannot be read within `mem_mb` is refused.
    """
    coords = parse_coords(inputs.coords)
    sources = _find(inputs, list(coords), variables, inclusion)
    every = [places for conditions in sources.values() for places in conditions]
    roster = make_roster(every, variables, inclusion, selection.participant_label, selection.session_label)
    sources = {
        pair: [{visit: places[visit] for visit in roster.analysed} for places in conditions]
        for pair, conditions in sources.items()
    }

    firsts = {pair: first[roster.analysed[0]] for pair, (first, *_) in sources.items()}
    samples = {pair: Sample(place.file, place.n_stacked) for pair, place in firsts.items()}
    from_matlab = any(place.file.is_matlab for places in every for place in places.values())
    layout = read_layout(coords, inputs, samples, from_matlab, mem_mb)
    space = _space(inputs, layout)
    for a, b in sources:
        check_size(
            f"{a}:{b}", (layout.lists[a].size, layout.lists[b].size), (layout.unit(a), layout.unit(b)), mem_mb
        )
    entries = read_entries(sources, layout, inputs, work_dir, mem_mb)
    for pair, (first, *_) in entries.items():
        check_overlap(pair, layout, first[roster.analysed[0]].where)

    roster, valid = _with_data(roster, entries, layout)
    people, visits, timelines = roster.people, roster.analysed, roster.visits.times
    notes = layout.notes + (roster.visits.warnings(roster.table.times) if roster.table.times else [])
    regions = {name: make_region(name, coords[name], layout, valid[name], work_dir, notes) for name in coords}
    for note in notes:
        logger.warning(note)
    used = {
        pair: [[own[visit] for visit in visits] for own in compared] for pair, compared in entries.items()
    }
    all_used = [entry for compared in used.values() for own in compared for entry in own]
    digests = [
        [pair, [digest for own in compared for entry in own for digest in entry.digests]]
        for pair, compared in used.items()
    ]
    quality = pd.DataFrame(map(visit_quality, timelines.values())).to_dict("list")
    if inputs.values == "series":
        quality["n_volumes"] = _volumes(roster, next(iter(entries.values())))
    quality |= {f"coverage_{name}": [nodes.mean() for nodes in own.values()] for name, own in valid.items()}
    fisher = inputs.values != "as-is"
    return MatrixCohort(
        participants=people,
        excluded=dict(sorted(roster.excluded.items())),
        excluded_runs=roster.visits.left_out,
        sessions=roster.sessions,
        times=timelines,
        affine=layout.grid.affine,
        shape=layout.grid.shape,
        space=space,
        in_mm=layout.placed,
        quality=_quality(quality, people),
        regions=regions,
        fingerprint=fingerprint(
            [people, digests, layout.fingerprint, fisher, space, *[timelines] * bool(timelines)]
        ),
        sources=list(dict.fromkeys(str(file) for entry in all_used for file in entry.place.files)),
        warnings=notes,
        options=plain_options(MATRICES, inputs),
        slices={
            ":".join(pair): [[entry.where for entry in own] for own in compared]
            for pair, compared in used.items()
        },
    ), roster.design()


def _find(
    inputs: MatrixInputs, regions: list[str], variables: Variables, inclusion: Inclusion
) -> dict[Pair, list[Places]]:
    """For each region pair and each compared session or task, where everyone's values are."""
    files = parse_matrices(inputs, regions)
    check_utf8(" ".join(str(file) for each in files.values() for file in each))  # a folder's files too
    order = StackOrder(inputs.matrix_ids, by_visit=bool(inclusion.slope))
    finder = Finder(order, variables.participants_file, joins_runs=inputs.values == "series")
    sources = {
        pair: [finder.visits(each)] if inclusion.slope else finder.people(each, inclusion.paired)
        for pair, each in files.items()
    }
    order.check_used()
    return sources


def _with_data(
    roster: Roster, entries: Entries, layout: Layout
) -> tuple[Roster, dict[str, dict[str, np.ndarray]]]:
    """Those who stay, and for each region the nodes that each of them has at every visit."""
    conditions, limit = Pairing.of(roster.inclusion.paired).names, roster.inclusion.min_coverage
    roster = roster.without(without_data(entries, conditions))
    refuse_copies(entries, roster.analysed, conditions)
    by_visit = {name: valid_nodes(entries, name, roster.analysed) for name in layout.regions}
    faults: dict[Visit, str] = {}
    for name, own in by_visit.items():
        faults = covering_too_little(own, name, layout.unit(name), limit) | faults
    roster = roster.without(faults)
    valid: dict[str, dict[str, np.ndarray]] = {name: {} for name in by_visit}
    for name, own in by_visit.items():
        for person, session in roster.analysed:
            valid[name][person] = valid[name].get(person, True) & own[person, session]
    return roster, valid


def _volumes(roster: Roster, compared: list[dict[Visit, Entry]]) -> list[int]:
    """Each person's, over all their runs and sessions."""
    totals = dict.fromkeys(roster.people, 0)
    for person, session in roster.analysed:
        totals[person] += sum(own[person, session].n_volumes for own in compared)
    return list(totals.values())


def _space(inputs: MatrixInputs, layout: Layout) -> str | None:
    if inputs.space and not layout.placed:
        raise UsageError(
            "--space needs positions in mm, but the coordinates are grid indices. Name their image with "
            "--affine-from, or add --coords-units mm if they are millimetres."
        )
    return inputs.space
