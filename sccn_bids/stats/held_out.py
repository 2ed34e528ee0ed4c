"""Effects in people who had no part in choosing the block, and how firm each finding's borders are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sccn_bids.stats.blocks import Block, exact_scores, spread
from sccn_bids.stats.job import Job, RegionPair
from sccn_bids.stats.matching import Choice, Matcher, stability
from sccn_bids.stats.result import HeldOut, Result

SCORED = 48  # nodes that stand for a larger sub-area of a resample


class Choices(NamedTuple):
    """One region pair's findings, and those of each resample."""

    reported: Sequence[Choice]
    resampled: Sequence[Sequence[Choice]]


def with_held_out(job: Job, results: Sequence[Result], choices: Sequence[Choices]) -> list[Result]:
    return list(results)
