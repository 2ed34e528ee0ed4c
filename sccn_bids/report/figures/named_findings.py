"""Which findings a figure of a region pair shows, and the names that it gives them and their sub-areas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sccn_bids.errors import UsageError
from sccn_bids.report.figures.palette import SUB_AREAS
from sccn_bids.results.result import Result
from sccn_bids.stats.findings import Finding

SAME_PLACE_DICE = 0.5

NamedFindings = Sequence[tuple[str, Finding]]


def significant(result: Result, names: Sequence[str] | None = None) -> NamedFindings:
    """The significant findings, each with its name: its rank from 1, unless `names` gives one per finding."""
    if names is None:
        names = [str(rank) for rank in range(1, len(result.findings) + 1)]
    if len(names) != len(result.findings):
        raise UsageError(f"There are {len(names)} names for {len(result.findings)} findings; give one each.")
    return [
        (name, finding) for name, finding in zip(names, result.findings, strict=True) if finding.significant
    ]


def best_contrast(result: Result) -> str:
    """That of the best finding; without any, the first."""
    return result.findings[0].contrast if result.findings else result.contrasts[0]


def choose_contrast(
    result: Result, contrast: str | None, names: Sequence[str] | None = None
) -> tuple[Result, NamedFindings, str]:
    """One contrast's part of a result, its significant findings, and a heading if it is one of several.

    By default it is the contrast of the best finding.
    """
    if contrast is None:
        contrast = best_contrast(result)
    named = [(name, finding) for name, finding in significant(result, names) if finding.contrast == contrast]
    return result.for_contrast(contrast), named, contrast if len(result.contrasts) > 1 else ""


@dataclass(eq=False)
class MergedSubArea:
    """A sub-area, or the union of several that are nearly the same. `side` is 0 for region A, 1 for B."""

    name: str
    side: int
    nodes: np.ndarray
    colour: str


@dataclass(frozen=True)
class Link:
    """A finding, with the two merged sub-areas that it joins."""

    name: str
    finding: Finding
    ends: tuple[MergedSubArea, MergedSubArea]


def link_graph(named: NamedFindings, within: bool) -> tuple[list[MergedSubArea], list[Link]]:
    """Join findings into a graph. Sub-areas that overlap by a Dice of 0.5 or more are merged."""
    areas: list[MergedSubArea] = []

    def merge(nodes: np.ndarray, side: int) -> MergedSubArea:
        peers = [area for area in areas if area.side == side]
        for area in peers:
            union = np.union1d(area.nodes, nodes)
            if 2 - 2 * len(union) / (len(area.nodes) + len(nodes)) >= SAME_PLACE_DICE:
                area.nodes = union
                return area
        colour = SUB_AREAS[len(areas) % len(SUB_AREAS)]
        areas.append(MergedSubArea(f"{'AB'[side]}{len(peers) + 1}", side, nodes, colour))
        return areas[-1]

    links = [
        Link(name, finding, (merge(finding.voxels_a, 0), merge(finding.voxels_b, 0 if within else 1)))
        for name, finding in named
    ]
    return areas, links
