"""Where a saved analysis lies in space: its grid or surface, its images, and its regions' bodies."""

from functools import cached_property
from pathlib import Path

import numpy as np

from sccn_bids.errors import DataError, UserError
from sccn_bids.extraction.regions.region import BRAIN
from sccn_bids.files.images.axis import CIFTI_VOLUME
from sccn_bids.files.images.geometry import Geometry, painted_files, read_painted
from sccn_bids.files.images.grid import Grid
from sccn_bids.files.images.surface import Surface
from sccn_bids.report.saved.summary import Summary
from sccn_bids.report.shapes.bodies import Bodies, bodies_of, body_in, labelled_body
from sccn_bids.report.shapes.scene import Scene, background
from sccn_bids.report.words import count, listing
from sccn_bids.results.load import SURFACE_FILE


def damaged(file: Path | str) -> DataError:
    """The error for a result's file that cannot be read."""
    return DataError(f"{file} is missing or damaged. Run the group level again with --overwrite.")


class Places(Summary):
    """Images are read when they are asked for."""

    @cached_property
    def scene(self) -> Scene:
        has_voxels = (self.summary.get("surface") or {}).get("format") == "CIFTI"
        anatomy = background(CIFTI_VOLUME if has_voxels else self.saved.space)
        return Scene(self.saved.affine, self.summary["in_mm"], anatomy)

    @cached_property
    def geometry(self) -> Geometry:
        if self.summary.get("surface"):
            return Surface.load(self.saved.folder / SURFACE_FILE)
        return Grid.of(self.saved.shape, self.saved.affine)

    @property
    def has_dots(self) -> bool:
        """Whether some region's nodes are bare positions, which figures show as dots."""
        return not all(region.get("has_image", True) for region in self.summary["regions"].values())

    def image(self, stem: str) -> np.ndarray:
        """The values of one of the result's images, which is named without its extension."""
        geometry = self.geometry  # a damaged surface has a message of its own
        try:
            return read_painted(geometry, self.saved.folder / stem)
        except UserError as error:
            raise damaged(self._files(stem)) from error

    def _files(self, stem: str) -> str:
        return " or ".join(map(str, painted_files(self.geometry, self.saved.folder / stem)))

    def regions_in(self, pair: str) -> tuple[str, str]:
        return self.pairs[pair]["roi_a"], self.pairs[pair]["roi_b"]

    def region_mask(self, name: str, pair: str) -> np.ndarray:
        """A region as this pair has it: the whole brain is without the other region."""
        inside = self.image(f"roi-{name}_mask") > 0
        if self.is_whole_brain(name):
            for other in set(self.regions_in(pair)) - {name}:
                inside &= self.image(f"roi-{other}_mask") == 0
        return inside

    def bodies(self, pair: str) -> Bodies:
        """A pair's two regions in space. Parcels and vertices have their place from a saved image."""
        result = self.saved.results[pair]
        a, b = self.regions_in(pair)
        bodies = dict(zip((a, b), bodies_of(result, self.scene.affine), strict=True))
        for name, n_nodes in {a: len(result.coords_a), b: len(result.coords_b)}.items():
            unit = self.saved.unit(name)
            if self.summary.get("surface"):
                stem = f"roi-{name}_mask"
                voxels = np.argwhere(self.region_mask(name, pair))
                bodies[name] = body_in(self.geometry, unit, voxels)
                n_saved = len(voxels)
            elif self.summary["regions"][name].get("has_image"):
                stem = f"roi-{name}_dseg"
                bodies[name] = parcels = labelled_body(unit, self.image(stem), self.scene.affine)
                n_saved = parcels.owners.max(initial=-1) + 1
            else:
                continue
            if n_saved != n_nodes:
                raise DataError(
                    f"{self._files(stem)} no longer has the {count(n_nodes, unit)} that "
                    "were analysed. Run the analysis again with --overwrite."
                )
        return bodies[a], bodies[b]

    def place(self, pair: str) -> str:
        """Such as "between insula and cingulate"."""
        a, b = self.regions_in(pair)
        if a == b:
            return (
                "within the whole brain" if self.is_whole_brain(a) else f"within {'the ' * (a == BRAIN)}{a}"
            )
        a, b = ("the rest of the brain" if self.is_whole_brain(name) else name for name in (a, b))
        return f"between {a} and {b}"

    @property
    def covers_brain(self) -> bool:
        """Whether the brain was searched against itself, so that a network is there as a whole."""
        return (BRAIN, BRAIN) in map(self.regions_in, self.pairs)

    @property
    def searched(self) -> str:
        """Where the search looked: as `place` for one or two pairs, else "in 6 region pairs"."""
        pairs = self.pairs
        return listing(map(self.place, pairs)) if len(pairs) < 3 else f"in {len(pairs)} region pairs"
