"""A study of ready matrices, as a cohort that the group level can use in place of stored series."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids._utils.files import fingerprint
from sccn_bids.bids.visits import Timelines, per_person, visit_quality
from sccn_bids.design.design import Design
from sccn_bids.errors import UsageError
from sccn_bids.images.grid import Grid
from sccn_bids.matrices.layout import Layout, read_layout
from sccn_bids.matrices.places import Places, StackOrder, find_people, find_visits
from sccn_bids.matrices.regions import check_overlap, make_region, valid_nodes
from sccn_bids.matrices.roster import make_roster
from sccn_bids.matrices.sources import Pair, parse_coords, parse_matrices
from sccn_bids.matrices.stack import Locator, Slice, Stack, StackSource
from sccn_bids.matrices.survey import Survey, is_blank, survey
from sccn_bids.matrices.units import Sample
from sccn_bids.options.catalogue import MATRICES
from sccn_bids.options.config import plain_options
from sccn_bids.options.values import check_utf8
from sccn_bids.regions.nodes import NodeRegion
from sccn_bids.regions.voxels import CohortRegion
from sccn_bids.settings import Inclusion, MatrixInputs, Variables
from sccn_bids.stats.connectivity import Source
from sccn_bids.tables.times import Visit, visit_name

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
        fisher = self.options["values"] == "correlation"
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
    return table.astype({"n_visits": int}) if "n_visits" in table else table


def load_matrices(
    inputs: MatrixInputs,
    variables: Variables,
    work_dir: Path,
    paired: Sequence[str] | None = None,
    participant_label: Sequence[str] = (),
    mem_mb: int | None = None,
    *,
    slope: str | None = None,
    session_label: Sequence[str] = (),
) -> tuple[MatrixCohort, Design]:
    """Match matrices to people, build the design, and check the matrices of everyone in it.

    Parcels, and matrices that are not row-major .npy files, are copied to `work_dir`, where the study then
    reads them. What cannot be read within `mem_mb` is refused. `session_label` chooses a slope's visits.
    """
    coords = parse_coords(inputs.coords)
    files = parse_matrices(inputs.matrices, list(coords), inputs.mat_variable)
    check_utf8(" ".join(str(file) for each in files.values() for file in each))  # a folder's files too
    order = StackOrder(inputs.matrix_ids, by_visit=bool(slope))
    sources = {
        pair: [find_visits(each, order)] if slope else find_people(each, paired, order)
        for pair, each in files.items()
    }
    order.check_used()
    every = [places for sessions in sources.values() for places in sessions]
    inclusion = Inclusion(paired=(paired[0], paired[1]) if paired else None, slope=slope)
    roster = make_roster(every, variables, inclusion, participant_label, session_label)
    design = None if slope else roster.design()  # a slope's must wait until blank matrices are known
    fisher = inputs.values == "correlation"

    firsts = {pair: first[roster.entries[0]] for pair, (first, *_) in sources.items()}
    samples = {pair: Sample(place.file, place.n_stacked) for pair, place in firsts.items()}
    from_matlab = any(file.is_matlab for each in files.values() for file in each)
    layout = read_layout(coords, inputs, samples, from_matlab, mem_mb)
    space = _space(inputs, layout)
    locators = {}
    for a, b in sources:
        shape, units = (len(layout.regions[a]), len(layout.regions[b])), (layout.unit(a), layout.unit(b))
        locators[a, b] = Locator(shape, units, inputs.axes, work_dir, mem_mb)
        locators[a, b].check_size(f"{a}:{b}")
    notes = [*layout.notes, *(note for pair in files for note in check_overlap(pair, layout))]

    located = {
        pair: [_locate(places, roster.entries, locators[pair]) for places in sessions]
        for pair, sessions in sources.items()
    }
    if times := roster.table.times:
        blank = {visit for (found,) in located.values() for visit in found if is_blank(found[visit])}
        roster = roster.without(blank, "its matrix has no values")
        notes += roster.visits.warnings(times)
    design, people, entries = design or roster.design(), roster.people, roster.entries
    surveys = {
        pair: [
            _survey(places, pair, {visit: found[visit] for visit in entries}, fisher, notes)
            for places, found in zip(sessions, located[pair], strict=True)
        ]
        for pair, sessions in sources.items()
    }
    owners = [person for person, _ in entries]
    valid = {name: valid_nodes(name, layout.unit(name), surveys, owners) for name in coords}
    regions = {name: make_region(name, coords[name], layout, valid[name], work_dir, notes) for name in coords}
    for note in notes:
        logger.warning(note)
    digests = [
        [pair, [each.digest for session in sessions for each in session]]
        for pair, sessions in surveys.items()
    ]
    timelines = roster.visits.times
    quality = pd.DataFrame(map(visit_quality, timelines.values())).to_dict("list")
    quality |= {f"coverage_{name}": each.mean(axis=1) for name, each in valid.items()}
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
            [people, digests, layout.fingerprint, fisher, space, *[timelines] * bool(slope)]
        ),
        sources=[
            str(file) for places in every for file in dict.fromkeys(places[one].file for one in entries)
        ],
        warnings=notes,
        options=plain_options(MATRICES, inputs),
        slices={
            ":".join(pair): [[found[one] for one in entries] for found in sessions]
            for pair, sessions in located.items()
        },
    ), design


def _space(inputs: MatrixInputs, layout: Layout) -> str | None:
    if inputs.space and not layout.placed:
        raise UsageError(
            "--space needs positions in mm, but the coordinates are grid indices. Name their image with "
            "--affine-from, or add --coords-units mm if they are millimetres."
        )
    return inputs.space


def _locate(places: Places, entries: list[Visit], locator: Locator) -> dict[Visit, Slice]:
    stack, found = cache(locator.stack), {}
    for visit in entries:
        file, position, n_stacked = places[visit]
        found[visit] = stack(file, n_stacked)[position] if n_stacked else locator.matrix(file)
    return found


def _survey(
    places: Places, pair: Pair, slices: dict[Visit, Slice], fisher: bool, notes: list[str]
) -> list[Survey]:
    surveys = []
    owners: dict[str, str] = {}
    for visit, where in slices.items():
        owner = visit_name(*visit)
        name = f"{places[visit].file}: the matrix of {owner}"
        surveys.append(found := survey(where, name, pair[0] == pair[1], fisher))
        if found.constant:
            notes.append(f"{name} has the same value everywhere. Check that it was really computed.")
        elif owners.setdefault(found.digest, owner) != owner:
            notes.append(f"{name} is the same as that of {owners[found.digest]}. Check for a copied file.")
    return surveys
