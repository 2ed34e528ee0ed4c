"""The share of a whole command's time that goes into knowing the search's power."""

import pstats
from pathlib import Path

FILES = "trial_blocks.py", "planting.py", "trials.py"
# The second also makes the clumps' series, so the share for the whole brain is an upper bound.
FUNCTIONS = "_unit_effects", "_summed_series"


def _is_for_power(function: tuple[str, int, str]) -> bool:
    return Path(function[0]).name in FILES or function[2] in FUNCTIONS


def seconds_for_power(profile: Path) -> float:
    """All time in that code and in what it calls, counted where the rest of the program enters it."""
    return sum(
        cumulative
        for function, (*_, callers) in pstats.Stats(str(profile)).stats.items()
        for caller, (*_, cumulative) in callers.items()
        if _is_for_power(function) and not _is_for_power(caller) and "sccn_bids" in caller[0]
    )
