"""Matches the findings of several analyses by the edges that they share, and lists what differs."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.extraction.denoising.strategies import flags_of
from sccn_bids.files.images.grid import Grid, labels_on
from sccn_bids.files.images.surface import Surface
from sccn_bids.replication.areas import Area
from sccn_bids.replication.contrasts import is_same_contrast, orientation
from sccn_bids.replication.saved import Original
from sccn_bids.settings.catalogue import RUNNING, SECTIONS
from sccn_bids.settings.config import plain_options

Ends = tuple[np.ndarray, np.ndarray]  # a finding's two sub-areas, as places that all the analyses share
REACH = 2**17  # of an index, either way


class Match(NamedTuple):
    """A row of an analysis's findings, and how it stands to the finding that it is matched with.

    `agreement` is 1 for the same direction of the same contrast, -1 for the opposite, and 0 for another
    contrast. It is None for that finding itself.
    """

    row: dict[str, Any]
    dice: float
    agreement: int | None


def match_findings(results: Sequence[Original]) -> list[list[Match | None]]:
    """For each significant finding, what each analysis lists in its place, significant or not.

    A finding leads a line of its own unless an earlier line of its contrast has it. Without any, the best
    ones do. One of another contrast is a match only where none of the same contrast overlaps.
    """
    _check_comparable(results)
    grids = [one.geometry for one in results if isinstance(one.geometry, Grid) and one.geometry.shape]
    finest = min(grids, key=lambda grid: grid.voxel_mm.prod(), default=None)
    ends = [[_ends(one, row, finest) for row in one.findings] for one in results]
    any_significant = any(one.significant for one in results)
    lines, shown = dict[tuple[str | None, ...], list[Match | None]](), set[tuple[int, str]]()
    for index, result in enumerate(results):
        for rank, row in enumerate(result.findings):
            if (index, row["finding"]) in shown or not (row["significant"] if any_significant else rank == 0):
                continue
            line = [
                _best(result, row, other, [edge_dice(ends[index][rank], one) for one in own])
                for other, own in zip(results, ends, strict=True)
            ]
            line[index] = Match(row, 1.0, None)
            shown |= {(place, one.row["finding"]) for place, one in enumerate(line) if one and one.agreement}
            lines.setdefault(tuple(one and one.row["finding"] for one in line), line)
    return list(lines.values())


def _best(result: Original, row: dict[str, Any], other: Original, dice: Sequence[float]) -> Match | None:
    """`dice` is that of the `result`'s `row` with each finding of the `other`."""
    contrast, matches = result.described[row["contrast"]], []
    for own, overlap in zip(other.findings, dice, strict=True):
        theirs = other.described[own["contrast"]]
        turn = orientation(contrast, theirs) * is_same_contrast(contrast, theirs)
        matches += [Match(own, overlap, turn * row["sign"] * own["sign"])] * (overlap > 0)
    return max(matches, key=lambda match: (match.agreement != 0, match.dice), default=None)


def _check_comparable(results: Sequence[Original]) -> None:
    first = results[0]
    for other in results[1:]:
        surface = other.summary.get("surface")
        why = first.mismatch(None, on_surface=bool(surface), in_mm=other.summary["in_mm"])
        if not why and surface and surface["n_vertices"] != first.summary["surface"]["n_vertices"]:
            why = "its meshes have other vertices"
        if not why and first.has_dots != other.has_dots:
            why = "one has bare positions, and the other images"
        if why:
            raise DataError(f"{first.folder} cannot be compared with {other.folder}: {why}.")


def _ends(result: Original, row: dict[str, Any], finest: Grid | None) -> Ends:
    a, b = (_places(area, finest) for area in result.locate(row).areas)
    apart = (
        not result.summary["in_mm"] and row["roi_a"] != row["roi_b"]
    )  # each region may have its own indices
    return a, b + (2 * REACH) ** 3 * apart


def _places(area: Area, finest: Grid | None) -> np.ndarray:
    """A number for each voxel of the finest grid, vertex or position, which is the same in every analysis."""
    geometry, points = area.geometry, area.voxels
    if geometry is None:
        points = np.rint(10 * points).astype(int)
    elif isinstance(geometry, Surface):
        axis, nodes = geometry.axis, points[:, 0]
        vertices = np.column_stack([axis.sides[nodes] - REACH, *np.divmod(axis.vertices[nodes], REACH)])
        points = np.where(
            geometry.on_cortex(points)[:, None], vertices, np.rint(geometry.to_mm(points)).astype(int)
        )
    elif finest and geometry.rows != finest.rows:
        inside = np.zeros(geometry.shape, np.uint8)
        inside[tuple(points.T)] = 1
        points = labels_on(inside, geometry, finest)[0]
    return np.unique(np.ravel_multi_index((points + REACH).T, (2 * REACH,) * 3, "clip"))


def edge_dice(one: Ends, other: Ends) -> float:
    """Twice the edges that two findings share, over the sum of their edges. An edge has no direction."""
    both = np.concatenate([*one, *other])
    sets = np.repeat([1, 2, 4, 8], [len(places) for places in (*one, *other)])
    # Nodes that are in the same of the four sub-areas are alike, so 16 kinds stand for them all.
    sizes = np.bincount(np.bincount(np.unique(both, return_inverse=True)[1], sets).astype(int), minlength=16)
    n_edges, kinds = np.outer(sizes, sizes) - np.diag(sizes), np.arange(16)
    first, second = (np.outer(kinds & a > 0, kinds & b > 0) for a, b in ((1, 2), (4, 8)))
    first, second = first | first.T, second | second.T
    return float(2 * n_edges[first & second].sum() / max(n_edges[first].sum() + n_edges[second].sum(), 1))


def differences(results: Sequence[Original]) -> dict[str, list[Any]]:
    """Each analysis's value of every option that can change a result and is not the same in all."""
    described = [_described(one) for one in results]
    keys = dict.fromkeys(key for one in described for key in one)
    values = {key: [one.get(key) for one in described] for key in keys}
    return {key: own for key, own in values.items() if any((one or None) != (own[0] or None) for one in own)}


def _described(result: Original) -> dict[str, Any]:
    """An option that is newer than a result had its default. Its series say how they were really made."""
    summary, skipped = result.summary, {option.key for option in RUNNING.options} | {"roi"}
    options = {key: value for one in SECTIONS for key, value in plain_options(one, one.kind()).items()}
    options |= result.settings | {"space": summary["space"]}
    if summary["denoising"]:
        made = asdict(flags_of(summary["denoising"], options["denoise_label"]))
        options |= {key: list(value) if isinstance(value, tuple) else value for key, value in made.items()}
    flags = {f"--{key.replace('_', '-')}": value for key, value in options.items() if key not in skipped}
    regions = {f"region {name}": region["definition"] for name, region in summary["regions"].items()}
    nodes = str(result.geometry) if summary["in_mm"] and summary["shape"] else None
    return flags | regions | {"grid": nodes, "sccn-bids": summary["versions"]["sccn-bids"]}
