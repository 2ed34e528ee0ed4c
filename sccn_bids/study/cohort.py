"""What a study needs of its people's connectivity, whether from stored series or from ready matrices."""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd

from sccn_bids.extraction.regions.nodes import NodeRegion
from sccn_bids.extraction.regions.voxels import CohortRegion
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.study.series.cohort import SeriesCohort


class Cohort(Protocol):
    """The people who are analysed and their regions. What a kind of input does not know is empty."""

    @property
    def kind(self) -> str:
        """Either "series" or "matrices"."""

    @property
    def participants(self) -> list[str]:
        """Who is analysed, in the order of the values."""

    @property
    def excluded(self) -> dict[str, str]:
        """The reason for each person who is left out."""

    @property
    def excluded_runs(self) -> dict[str, str]:
        """The reason for each run, or visit of a slope, that is left out."""

    @property
    def sessions(self) -> dict[str, list[str]]:
        """The sessions that are used of each person."""

    @property
    def times(self) -> dict[str, dict[str, float]]:
        """The time of each person's sessions, earliest first; empty without a slope."""

    @property
    def geometry(self) -> Geometry:
        """The grid or the surface that the regions lie on."""

    @property
    def space(self) -> str | None:
        """The template's name."""

    @property
    def in_mm(self) -> bool:
        """Whether the geometry leads to millimetres, and not just back to the user's indices."""

    @property
    def task(self) -> str:
        """The runs' task; empty if two are paired."""

    @property
    def denoising(self) -> dict[str, Any]:
        """The recipe, as the sidecars hold it."""

    @property
    def options(self) -> dict[str, Any]:
        """The options that gave this input, by their names with underscores."""

    @property
    def input_versions(self) -> dict[str, str]:
        """Of the programs that made the input, such as fMRIPrep; empty text for an unknown version."""

    @property
    def quality(self) -> pd.DataFrame:
        """Each person's coverage and, where known, motion and amount of data."""

    @property
    def regions(self) -> Mapping[str, CohortRegion | NodeRegion]:
        """By name, each with its nodes that are valid in everyone."""

    @property
    def fingerprint(self) -> str:
        """Changes with any value that is analysed."""

    @property
    def sources(self) -> list[str]:
        """The files that hold the values."""

    @property
    def warnings(self) -> list[str]:
        """What the result should say of its input."""

    def connectivity(self, a: str, b: str | None = None) -> Any:
        """What `RegionPair` takes, read on demand: between two regions, or within `a`."""

    def to_json(self) -> dict[str, Any]:
        """Plain data for `cohort_from_json`."""


def cohort_from_json(content: dict[str, Any]) -> Cohort:
    """The inverse of `Cohort.to_json`."""
    if content["kind"] == "series":
        return SeriesCohort.from_json(content)
    from sccn_bids.study.matrices.cohort import MatrixCohort  # its readers are slow to import

    return MatrixCohort.from_json(content)
