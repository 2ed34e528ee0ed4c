"""The one place by which a paper's table gives a sub-area."""

import numpy as np

from sccn_bids.report.bodies import Bodies, Body
from sccn_bids.results.result import Result
from sccn_bids.stats.result import Finding

Peak = np.ndarray  # (3,) a node's position


def find_peaks(result: Result, found: Finding, bodies: Bodies) -> tuple[Peak, Peak]:
    """Each sub-area's node with the strongest mean t to the other; without edges, the strongest evidence."""
    result = result.for_contrast(found.contrast)
    if result.t is None:
        assert result.evidence is not None
        a, b = result.evidence[0][found.voxels_a], result.evidence[1][found.voxels_b]
    else:
        block = np.ma.masked_invalid(result.t[np.ix_(found.voxels_a, found.voxels_b)])
        a, b = (block.mean(axis=axis, dtype=float).filled(np.nan) for axis in (1, 0))
    return (
        _strongest(bodies[0], found.voxels_a, found.direction * a),
        _strongest(bodies[1], found.voxels_b, found.direction * b),
    )


def _strongest(body: Body, nodes: np.ndarray, strength: np.ndarray) -> Peak:
    """All nodes of a clump share its evidence. Of such equals, the most central one is the peak."""
    strength = np.nan_to_num(strength, nan=-np.inf)
    places = np.array([body.centre(np.array([node])) for node in nodes[strength == strength.max()]])
    return places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]
