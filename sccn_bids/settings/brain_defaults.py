"""The default that differs for the whole brain. A value that was stated is kept."""

from dataclasses import replace

from sccn_bids.settings import Settings

BRAIN_MIN_DISTANCE = 20.0


def with_brain_defaults(settings: Settings) -> Settings:
    """The settings of an analysis of the whole brain."""
    if settings.analysis.min_distance or "min_distance" in settings.stated:
        return settings
    return replace(settings, analysis=replace(settings.analysis, min_distance=BRAIN_MIN_DISTANCE))


def all_stated(settings: Settings) -> Settings:
    """The same values, marked as final."""
    return replace(settings, stated=settings.stated | {"min_distance"})
