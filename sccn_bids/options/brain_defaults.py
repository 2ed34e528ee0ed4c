"""The options whose defaults differ for the whole brain. One that was stated keeps its value."""

from dataclasses import replace
from typing import Any

from sccn_bids.settings import Analysis, Settings

BRAIN_DEFAULTS: dict[str, Any] = {"method": "brainwide", "min_distance": 20.0}


def at_default(settings: Settings) -> list[str]:
    """Those of these options that have their usual default, whether stated or not."""
    return [key for key in BRAIN_DEFAULTS if getattr(settings.analysis, key) == getattr(Analysis, key)]


def with_brain_defaults(settings: Settings) -> Settings:
    """The settings of an analysis of the whole brain."""
    changed = {key: BRAIN_DEFAULTS[key] for key in at_default(settings) if key not in settings.stated}
    return replace(settings, analysis=replace(settings.analysis, **changed))


def all_stated(settings: Settings) -> Settings:
    """The same values, marked as final."""
    return replace(settings, stated=settings.stated.union(BRAIN_DEFAULTS))
