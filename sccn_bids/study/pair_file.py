"""One region pair as a file: its nodes, and where each person's series or matrix lies.

It holds no connectivity and nothing of the study's other pairs, so it is quick to read however many they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from sccn_bids.files import archive
from sccn_bids.stats.connectivity import Difference, Slope, Source, TimeSeries
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.study.matrices.stack import Stack, StackSource
from sccn_bids.study.series.joined import JoinedSeries, RunSeries


@dataclass(frozen=True, eq=False)
class _SavedNodes:
    coords: np.ndarray
    links: np.ndarray | None  # (2, links) the nodes that touch; None on a grid


@dataclass(frozen=True, eq=False)
class _SavedSeries:
    """One region's series: the arguments of each person's `JoinedSeries`."""

    folder: str
    runs: tuple[tuple[RunSeries, ...], ...]
    kept: np.ndarray


@dataclass(frozen=True, eq=False)
class _SavedSlope:
    visits: "_SavedSource"
    people: np.ndarray
    times: np.ndarray


_SavedSource = tuple[_SavedSeries, ...] | Stack | _SavedSlope


@dataclass(frozen=True, eq=False)
class _SavedPair:
    """`nodes` has one entry within a region. `sessions` has a second, the reference, for paired data."""

    name: str
    nodes: tuple[_SavedNodes, ...]
    sessions: tuple[_SavedSource, ...]
    min_distance: float
    affine: np.ndarray


def save_pair(pair: RegionPair, path: Path) -> None:
    """Write a pair whose connectivity comes from stored series or from files of matrices."""
    source = pair.connectivity
    sessions = (source.session, source.reference) if isinstance(source, Difference) else (source,)
    regions = [(pair.coords_a, pair.adjacency_a), (pair.coords_b, pair.adjacency_b)]
    nodes = []
    for coords, adjacency in regions[: 1 if pair.within else 2]:
        nodes.append(_SavedNodes(coords, None if adjacency is None else np.array(adjacency.nonzero())))
    saved = _SavedPair(pair.name, tuple(nodes), tuple(map(_saved, sessions)), pair.min_distance, pair.affine)
    archive.save(saved, path)


def load_pair(path: Path) -> RegionPair:
    """Read what `save_pair` wrote. No series or matrix is opened yet."""
    saved: _SavedPair = archive.load(path, _SavedPair, _SavedNodes, _SavedSeries, _SavedSlope, Stack)
    sessions = [_source(session) for session in saved.sessions]
    a, *others = saved.nodes
    return RegionPair(
        Difference(*sessions) if len(sessions) == 2 else sessions[0],
        a.coords,
        others[0].coords if others else None,
        name=saved.name,
        min_distance=saved.min_distance,
        affine=saved.affine,
        adjacency_a=_adjacency(a),
        adjacency_b=_adjacency(others[0]) if others else None,
    )


def _saved(source: Source) -> _SavedSource:
    match source:
        case TimeSeries():
            regions = [people for people in (source.series_a, source.series_b) if people is not None]
            return tuple(map(_saved_series, regions))
        case StackSource(stack=Stack() as stack):
            return stack
        case Slope():
            return _SavedSlope(_saved(source.visits), source.people, source.times)
    raise TypeError(f"A {type(source).__name__} does not say in which files its values lie.")


def _saved_series(people: Sequence[JoinedSeries]) -> _SavedSeries:
    return _SavedSeries(str(people[0].folder), tuple(tuple(series.runs) for series in people), people[0].kept)


def _source(saved: _SavedSource) -> Source:
    match saved:
        case Stack():
            return StackSource(saved)
        case _SavedSlope():
            return Slope(_source(saved.visits), saved.people, saved.times)
    return TimeSeries(*map(_joined_series, saved))


def _joined_series(region: _SavedSeries) -> list[JoinedSeries]:
    return [JoinedSeries(Path(region.folder), runs, region.kept) for runs in region.runs]


def _adjacency(nodes: _SavedNodes) -> sparse.csr_array | None:
    if nodes.links is None:
        return None
    touching = np.ones(nodes.links.shape[1], bool)
    return sparse.csr_array((touching, tuple(nodes.links)), shape=(len(nodes.coords),) * 2)
