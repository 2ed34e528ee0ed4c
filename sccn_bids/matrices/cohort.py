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
from sccn_bids._utils.messages import quoted
from sccn_bids.bids.pairing import Pairing
from sccn_bids.design.design import Design, build_design, eligible, needs_table
from sccn_bids.errors import DataError, UsageError
from sccn_bids.images.grid import Grid
from sccn_bids.matrices.files import ArrayFile
from sccn_bids.matrices.layout import Layout, read_layout
from sccn_bids.matrices.regions import check_overlap, make_region, valid_nodes
from sccn_bids.matrices.sources import (
    Pair,
    Source,
    find_sources,
    parse_coords,
    parse_matrices,
    read_stack_ids,
)
from sccn_bids.matrices.stack import Locator, Slice, Stack, StackSource
from sccn_bids.matrices.survey import Survey, survey
from sccn_bids.matrices.units import Sample
from sccn_bids.options.catalogue import MATRICES
from sccn_bids.options.config import plain_options
from sccn_bids.options.values import check_utf8
from sccn_bids.regions.nodes import NodeRegion
from sccn_bids.regions.voxels import CohortRegion
from sccn_bids.settings import MatrixInputs, Variables
from sccn_bids.stats.connectivity import Difference
from sccn_bids.tables.ids import match_ids
from sccn_bids.tables.participants import load_participants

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
    quality: pd.DataFrame  # each person's coverage of each region
    regions: dict[str, CohortRegion | NodeRegion]
    fingerprint: str  # of the values, whatever their file's format
    sources: list[str]
    warnings: list[str]
    options: dict[str, Any]
    slices: dict[str, list[list[Slice]]]  # for each pair A:B, compared session and person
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

    def connectivity(self, a: str, b: str | None = None) -> StackSource | Difference:
        """The lazy (S, n, m) connectivity of one of `pairs`; paired, session minus reference."""
        rows, columns = (np.flatnonzero(self.regions[name].kept) for name in (a, b or a))
        fisher = self.options["values"] == "correlation"
        sessions = [
            StackSource(Stack(session, rows, columns, fisher)) for session in self.slices[f"{a}:{b or a}"]
        ]
        return Difference(*sessions) if len(sessions) == 2 else sessions[0]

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
    return pd.DataFrame(content, index=pd.Index(people, name="participant_id"), dtype=float)


def load_matrices(
    inputs: MatrixInputs,
    variables: Variables,
    work_dir: Path,
    paired: Sequence[str] | None = None,
    participant_label: Sequence[str] = (),
    mem_mb: int | None = None,
) -> tuple[MatrixCohort, Design]:
    """Match matrices to people, build the design, and check the matrices of everyone in it.

    Parcels, and matrices that are not row-major .npy files, are copied to `work_dir`, where the study then
    reads them. What cannot be read within `mem_mb` is refused.
    """
    coords = parse_coords(inputs.coords)
    files = parse_matrices(inputs.matrices, list(coords), inputs.mat_variable)
    check_utf8(" ".join(str(file) for each in files.values() for file in each))  # a folder's files too
    sources = {pair: find_sources(each, paired) for pair, each in files.items()}
    every = [source for sessions in sources.values() for source in sessions]
    notes: list[str] = []
    order = _stack_order(every, inputs, variables, notes)
    having = [set(order if source.stack else source.own) for source in every]
    design, excluded = _design(having, variables, paired, participant_label)
    people, fisher = design.participants, inputs.values == "correlation"

    samples = {
        pair: Sample(_files(first, people)[0], len(order) if first.stack else None)
        for pair, (first, *_) in sources.items()
    }
    from_matlab = any(file.is_matlab for each in files.values() for file in each)
    layout = read_layout(coords, inputs, samples, from_matlab, mem_mb)
    space = _space(inputs, layout)
    locators = {}
    for a, b in sources:
        shape, units = (len(layout.regions[a]), len(layout.regions[b])), (layout.unit(a), layout.unit(b))
        locators[a, b] = Locator(shape, units, inputs.axes, work_dir, mem_mb)
        locators[a, b].check_size(f"{a}:{b}")
    notes = [*layout.notes, *(note for pair in files for note in check_overlap(pair, layout)), *notes]

    slices, surveys = {}, {}
    for pair, sessions in sources.items():
        located = [_locate(session, people, order, locators[pair]) for session in sessions]
        slices[":".join(pair)] = located
        surveys[pair] = [
            _survey(session, pair, people, found, fisher, notes)
            for session, found in zip(sessions, located, strict=True)
        ]
    valid = {name: valid_nodes(name, layout.unit(name), surveys, people) for name in coords}
    regions = {name: make_region(name, coords[name], layout, valid[name], work_dir, notes) for name in coords}
    for note in notes:
        logger.warning(note)
    digests = [
        [pair, [each.digest for session in sessions for each in session]]
        for pair, sessions in surveys.items()
    ]
    return MatrixCohort(
        participants=people,
        excluded=excluded,
        sessions={person: list(Pairing.of(paired).sessions) for person in people},
        affine=layout.grid.affine,
        shape=layout.grid.shape,
        space=space,
        in_mm=layout.placed,
        quality=_quality({f"coverage_{name}": each.mean(axis=1) for name, each in valid.items()}, people),
        regions=regions,
        fingerprint=fingerprint([people, digests, layout.fingerprint, fisher, space]),
        sources=[str(file) for source in every for file in _files(source, people)],
        warnings=notes,
        options=plain_options(MATRICES, inputs),
        slices=slices,
    ), design


def _design(
    having: list[set[str]], variables: Variables, paired: Sequence[str] | None, labels: Sequence[str]
) -> tuple[Design, dict[str, str]]:
    """The design, and who is left out. `having` holds the people with a matrix, for each pair and session."""
    pairing = Pairing.of(paired)
    known = sorted(set.union(*having))
    table = load_participants(
        None, variables.participants_file, known, pairing.sessions, required=needs_table(variables)
    )
    chosen = _chosen(known, labels)
    complete = sorted(chosen.intersection(*having))
    if not complete:
        raise DataError(
            f"Nobody has a matrix for every region pair and {pairing.noun}. Check the files' names."
        )
    people, excluded = eligible(table, variables, complete, paired)
    excluded |= dict.fromkeys(
        chosen.difference(complete), f"lacks a matrix for a region pair or {pairing.noun}"
    )
    return build_design(table, variables, people, None, paired), dict(sorted(excluded.items()))


def _space(inputs: MatrixInputs, layout: Layout) -> str | None:
    if inputs.space and not layout.placed:
        raise UsageError(
            "--space needs positions in mm, but the coordinates are grid indices. Name their image with "
            "--affine-from, or add --coords-units mm if they are millimetres."
        )
    return inputs.space


def _stack_order(
    sources: list[Source], inputs: MatrixInputs, variables: Variables, notes: list[str]
) -> list[str]:
    """Whose each matrix of a stack is."""
    stacks = [source.stack for source in sources if source.stack]
    if not stacks:
        if inputs.matrix_ids:
            raise UsageError("--matrix-ids is for a stack; these files are matched by name. Leave it out.")
        return []
    path = inputs.matrix_ids or variables.participants_file
    if path is None:
        raise UsageError(f"{stacks[0]} does not say whose matrices it holds. Give --participants-file.")
    ids = read_stack_ids(path)
    if not inputs.matrix_ids:
        notes.append(
            f"The matrices in {stacks[0]} are taken in the order of the rows of {path}, from {ids[0]} to "
            f"{ids[-1]}. If they are not, list their IDs in a file and give it as --matrix-ids."
        )
    return ids


def _chosen(known: list[str], labels: Sequence[str]) -> set[str]:
    chosen = set(match_ids(labels, known, "--participant-label").values() if labels else known)
    if unknown := sorted(chosen.difference(known)):
        raise UsageError(f"--participant-label: {quoted(unknown)} have no matrix. There are {quoted(known)}.")
    return chosen


def _files(source: Source, people: list[str]) -> list[ArrayFile]:
    return [source.stack] if source.stack else [source.own[person] for person in people]


def _locate(source: Source, people: list[str], order: list[str], locator: Locator) -> list[Slice]:
    if not source.stack:
        return [locator.matrix(file) for file in _files(source, people)]
    found = dict(zip(order, locator.stack(source.stack, len(order)), strict=True))
    return [found[person] for person in people]


def _survey(
    source: Source, pair: Pair, people: list[str], slices: list[Slice], fisher: bool, notes: list[str]
) -> list[Survey]:
    surveys = []
    owners: dict[str, str] = {}
    for person, where in zip(people, slices, strict=True):
        name = f"{source.stack or source.own[person]}: the matrix of {person}"
        surveys.append(found := survey(where, name, pair[0] == pair[1], fisher))
        if found.constant:
            notes.append(f"{name} has the same value everywhere. Check that it was really computed.")
        elif owners.setdefault(found.digest, person) != person:
            notes.append(f"{name} is the same as that of {owners[found.digest]}. Check for a copied file.")
    return surveys
