"""The search's power in a study like a finished one, and the weakest effects that one would have found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sccn_bids.errors import DataError, UsageError
from sccn_bids.results.result import Result
from sccn_bids.stats.model import MIN_DOF
from sccn_bids.stats.power import Sensitivity

USUAL_POWER = 0.8
BLOCKS = {"small": 0.25, "middling": 0.5, "large": 0.7}  # an end has its region's nodes to this power
FEWEST_PEOPLE = 8  # fewer have too few permutations to reach 0.05 in some designs
SMALLEST_PILOT = 10  # degrees of freedom. With fewer, an SD is unsure by over a fifth
RUN_AGAIN = "an earlier release made this result. Run the group level again, with --overwrite"


class Detectable(NamedTuple):
    """The smallest d that is found with `USUAL_POWER`, in a block whose ends have these sizes."""

    sizes: tuple[int, int]
    d: float


def power(result: Result, people: ArrayLike, d: ArrayLike, sizes: Sequence[ArrayLike]) -> np.ndarray:
    """The chance that the search finds a block, in a study with this result's noise, design and correction.

    Parameters
    ----------
    result : the pilot, whether or not it found anything. Of several contrasts, the first counts.
    people : how many the study has, with the same shares of groups as the pilot.
    d : the effect on people's means over the block, in SDs of their residuals. It is between two groups, for
        one SD of a tested number, or for a paired change.
    sizes : the nodes of the block's two sub-areas, in regions A and B. They are round, and lie anywhere.

    Returns
    -------
    numpy.ndarray : in the shape that `people`, `d` and the two `sizes` broadcast to.

    Examples
    --------
    >>> power(result, people=[50, 100, 200], d=0.8, sizes=(10, 10))
    """
    if obstacle := why_no_power(result) or why_too_small(result):
        raise DataError(f"The search's power cannot be told, since {obstacle}.")
    sensitivity = result.by_contrast[0].sensitivity
    assert sensitivity is not None
    try:
        size_a, size_b = sizes
        people, d, size_a, size_b = np.broadcast_arrays(
            *(np.asarray(x, float) for x in (people, d, size_a, size_b))
        )
    except (TypeError, ValueError):
        raise UsageError(
            "Give numbers or arrays that broadcast for people, d and each of two sizes."
        ) from None
    if not (
        np.isfinite([people, d, size_a, size_b]).all() and (np.array([people, size_a, size_b]) >= 1).all()
    ):
        raise UsageError("People and sizes must be at least 1, and d a finite number.")
    chances = sensitivity.power(dof_with(result, people), d, size_a, size_b)
    if np.isnan(chances).any():
        first = np.isnan(chances).argmax()
        raise UsageError(_untried(result, sensitivity, size_a.flat[first], size_b.flat[first]))
    return chances * (people >= fewest_people(result))


def dof_with(result: Result, people: ArrayLike) -> np.ndarray:
    """The degrees of freedom of the result's model in so many people; at least those that a test needs."""
    return np.maximum(np.subtract(people, _n_columns(result)), MIN_DOF)


def fewest_people(result: Result) -> int:
    """With whom the result's model can be tested."""
    return max(FEWEST_PEOPLE, _n_columns(result) + MIN_DOF)


def _n_columns(result: Result) -> int:
    """Of the result's model."""
    return len(result.pair_means) - result.dof


def why_no_power(result: Result) -> str:
    """Why the search's power is not known, as a clause; or nothing."""
    if result.by_contrast[0].sensitivity:
        return ""
    if result.method == "published":
        return "it is measured only for the method 'sccn', which holds its error rate"
    if result.pattern is None:
        return RUN_AGAIN
    return "nothing could have been significant, with so few permutations or data that vary so little"


def why_too_small(result: Result) -> str:
    """Why the result says nothing of other numbers of people, as a clause; or nothing."""
    if result.dof >= SMALLEST_PILOT:
        return ""
    return (
        f"a pilot of {len(result.pair_means)} people is too small to say anything: this model needs at least "
        f"{_n_columns(result) + SMALLEST_PILOT}"
    )


def detectable(result: Result) -> dict[str, Detectable]:
    """For each of `BLOCKS`, with the tried sizes that are nearest. Empty where the power is not known."""
    sensitivity = result.by_contrast[0].sensitivity
    if sensitivity is None:
        return {}
    rows, columns = np.nonzero(np.isfinite(sensitivity.d).all(axis=(2, 3)))
    tried = np.column_stack([sensitivity.sizes_a[rows], sensitivity.sizes_b[columns]])
    blocks = {}
    for name, exponent in BLOCKS.items():
        wanted = exponent * np.log([len(result.coords_a), len(result.coords_b)])
        a, b = tried[np.square(np.log(tried) - wanted).sum(axis=1).argmin()].tolist()
        blocks[name] = Detectable((a, b), sensitivity.detectable_d(USUAL_POWER, (a, b)))
    return blocks


def _untried(result: Result, sensitivity: Sensitivity, size_a: float, size_b: float) -> str:
    a, b = (f"{sizes[0]:,} to {sizes[-1]:,}" for sizes in (sensitivity.sizes_a, sensitivity.sizes_b))
    return (
        f"The power for a block of {size_a:g} × {size_b:g} nodes is not known in {result.name}. Give {a} "
        f"nodes for A and {b} for B, and sub-areas that have room for tested edges between them."
    )
