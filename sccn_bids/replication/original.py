"""A result folder, read for what its signatures and findings are and where they lie."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.replication.areas import Area
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.results.load import load_results
from sccn_bids.results.names import mask_stem
from sccn_bids.stats.signature.weights import PatternWeights
from sccn_bids.study.folder import finished_results

APPLIED_SUMMARY = "applied.json"
MOST_EDGES = 25_000_000  # the mean of a larger region pair is taken between samples of its regions
SAMPLED_NODES = 500


@dataclass(frozen=True, eq=False)
class SavedFinding:
    """A row of findings.tsv as `SavedStudy` gives it, with its two sub-areas."""

    row: dict[str, Any]
    areas: tuple[Area, Area]

    @property
    def name(self) -> str:
        return str(self.row["finding"])


class Original(SavedStudy):
    """The analysis that findings come from."""

    @classmethod
    def read(cls, folder: Path) -> "Original":
        if (folder / "summary.json").is_file():
            return cls(load_results(folder))
        if (folder / APPLIED_SUMMARY).is_file():
            raise UsageError(f"{folder} was written by sccn apply. Give the result of a search instead.")
        inside = finished_results(folder.parent if folder.name == "group" else folder)
        cause = "is not a result" if folder.exists() else "does not exist"
        way_out = "Give a folder OUTPUT_DIR/group/<label>."
        if inside:
            way_out = f"Give one of {shortlist(inside, 4)}."
        raise MissingInputError(f"RESULT {folder} {cause}. {way_out}")

    @property
    def folder(self) -> Path:
        return self.saved.folder

    @property
    def name(self) -> str:
        """That of its folder, which a copy of the result may have changed."""
        return self.folder.resolve().name

    @property
    def min_distance(self) -> float:
        return float(self.settings["min_distance"])

    @cached_property
    def signatures(self) -> list[dict[str, Any]]:
        """The rows of pattern.tsv that have one."""
        table = self.saved.pattern
        return [] if table is None else table.dropna(subset="signature").to_dict("records")

    @property
    def signature_regions(self) -> list[Area]:
        """The whole regions of all its signatures."""
        pairs = dict.fromkeys(row["pair"] for row in self.signatures)
        return [area for pair in pairs for area in self.nodes_of(pair)]

    @property
    def why_no_signature(self) -> str:
        """A sentence; or nothing, if it has any."""
        if self.signatures:
            return ""
        if self.saved.pattern is None:
            return "The original has no signature, since an earlier release made it."
        return "The original has no signature, since it had no resamples."

    def weights(self, row: dict[str, Any]) -> PatternWeights:
        """Of one of the `signatures`."""
        signature = self.saved.results[row["pair"]].for_contrast(row["contrast"]).signature
        assert signature is not None
        return signature.weights

    @cached_property
    def located(self) -> list[SavedFinding]:
        """The significant findings."""
        return [self.locate(row) for row in self.significant]

    def locate(self, row: dict[str, Any]) -> SavedFinding:
        return SavedFinding(row, (self._sub_area(row, "a"), self._sub_area(row, "b")))

    def _sub_area(self, row: dict[str, Any], side: str) -> Area:
        region = row[f"roi_{side}"]
        if not self._has_image(region):
            return self._positions(row["pair"], side, getattr(self.finding(row), f"voxels_{side}"))
        stem = mask_stem(row["finding"], side)
        inside = self.image(stem) > 0
        if not inside.any() or (area := self._filling(region, inside)).n_nodes != row[f"size_{side}"]:
            raise DataError(
                f"The image {stem} in {self.folder} is no longer the sub-area that findings.tsv lists. "
                "Restore it, or run that analysis again with --overwrite."
            )
        return area

    def regions_of(self, pair: str) -> tuple[Area, Area]:
        """What the mean connectivity of a region pair is taken over."""
        a, b = self.nodes_of(pair)
        if a.n_nodes * b.n_nodes > MOST_EDGES:
            return a.sampled(SAMPLED_NODES), b.sampled(SAMPLED_NODES)
        return a, b

    def nodes_of(self, pair: str) -> tuple[Area, Area]:
        """A pair's two whole regions, with the nodes numbered as its result and its signatures have them."""
        return self._whole_region(pair, "a"), self._whole_region(pair, "b")

    @cached_property
    def _whole_region(self) -> Callable[[str, str], Area]:
        return cache(self._read_region)

    def _read_region(self, pair: str, side: str) -> Area:
        region = self.pairs[pair][f"roi_{side}"]
        if not self._has_image(region):
            return self._positions(pair, side, slice(None))
        area = self._filling(region, self.region_mask(region, pair))
        result = self.saved.results[pair]
        coords = getattr(result, f"coords_{side}")
        if area.n_nodes != len(coords):
            raise DataError(
                f"The images of the region {region} in {self.folder} no longer have the nodes that were "
                "analysed. Restore them, or run that analysis again with --overwrite."
            )
        # Ready matrices may list their voxels in any order.
        return replace(area, voxels=coords) if result.on_grid["ab".index(side)] else area

    def _has_image(self, region: str) -> bool:
        return bool(self.summary["regions"][region].get("has_image", True))

    def _filling(self, region: str, inside: np.ndarray) -> Area:
        owners = np.arange(inside.sum())
        if self.summary["regions"][region].get("has_image"):  # only regions of parcels say so
            owners = np.unique(self._parcels(region)[inside], return_inverse=True)[1]
        return Area(region, self.geometry, np.argwhere(inside), owners)

    @cached_property
    def _parcels(self) -> Callable[[str], np.ndarray]:
        """Gives a region's label image, which is read once for all its findings."""
        return cache(lambda region: self.image(f"roi-{region}_dseg"))

    def _positions(self, pair: str, side: str, nodes: np.ndarray | slice) -> Area:
        positions = getattr(self.saved.results[pair], f"coords_{side}")[nodes]
        return Area(self.pairs[pair][f"roi_{side}"], None, positions, np.arange(len(positions)))

    def mismatch(self, space: str | None, *, on_surface: bool, in_mm: bool) -> str:
        """Why its findings have no place in such data, as a clause; or nothing."""
        kinds = {True: "on a surface", False: "in a volume"}
        units = {True: "positions in mm", False: "bare grid indices"}
        if on_surface != bool(self.summary.get("surface")):
            return f"its findings lie {kinds[not on_surface]}, and the other data {kinds[on_surface]}"
        if in_mm != self.summary["in_mm"]:
            return f"its findings have {units[not in_mm]}, and the other data {units[in_mm]}"
        if space and self.saved.space and space != self.saved.space:
            return (
                f"its findings are in {self.saved.space} and the other data in {space}, where the same "
                "coordinates are another place in the brain"
            )
        return ""

    def check_fits(self, space: str | None, *, on_surface: bool, in_mm: bool = True) -> None:
        """Refuse data that its findings cannot be applied to."""
        if not (why := self.mismatch(space, on_surface=on_surface, in_mm=in_mm)):
            return
        way_out = f"Give data in {self.saved.space}; --space chooses among those that are there."
        if not (self.saved.space and in_mm):
            way_out = "Give --coords of the same kind as the original's, with --affine-from for indices."
        raise DataError(f"{self.folder} cannot be applied here: {why}. {way_out}")
