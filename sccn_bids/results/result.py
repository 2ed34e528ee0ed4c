"""The `Result` that users get: that of the statistics, with its grid and people, and its ways out."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sccn_bids.errors import DataError, UsageError
from sccn_bids.files import archive
from sccn_bids.results.cells import STATISTIC_COLUMNS, statistic_cells
from sccn_bids.stats import result as stats
from sccn_bids.stats.result import Finding, Further, HeldOut, MeanTest, Partition

if TYPE_CHECKING:
    import nibabel as nb
    import pandas as pd

_COLUMNS = (
    *("roi_a", "roi_b", "size_a", "size_b", *STATISTIC_COLUMNS),
    *(f"{axis}_{side}" for side in "ab" for axis in "xyz"),
    *("pair", "pair_rank"),
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(stats.Result):  # archives know a class by its name, so both are stored as one
    """The analysis of one region pair: all that `sccn_bids.stats.result.Result` lists, and what follows.

    Attributes
    ----------
    affine, shape : the grid that the coordinates index; each None where it is not known.
    participants : who has each of a finding's `scores`; None where the people came without names.
    rows : after `analyze_images`, those people's positions in its table, for `table.iloc`.
    """

    affine: np.ndarray | None = None
    shape: tuple[int, ...] | None = None
    participants: tuple[str, ...] | None = None
    rows: np.ndarray | None = None

    @classmethod
    def of(
        cls, result: stats.Result, affine: np.ndarray, participants: tuple[str, ...] | None = None
    ) -> "Result":
        """What the statistics found in a region pair. Its `affine` is the identity where none was given."""
        found = {field.name: getattr(result, field.name) for field in fields(result)}
        given = None if np.array_equal(affine, np.eye(4)) else affine.copy()
        return cls(**found, affine=given, participants=participants)

    def to_frame(self) -> "pd.DataFrame":
        """The findings as a table, whose columns have the names and meanings of those in `findings.tsv`.

        Returns
        -------
        pandas.DataFrame : row k is `findings[k]`. Without an `affine`, the centres are in grid steps.

        Examples
        --------
        >>> result.to_frame().query("significant")[["size_a", "size_b", "direction", "p_fwe"]]
        """
        import pandas as pd

        rows = [self._row(rank, finding) for rank, finding in enumerate(self.findings, 1)]
        return pd.DataFrame(rows, columns=_COLUMNS).astype({"significant": bool})

    def to_image(self, finding: Finding | int, side: str, *, like: Any = None) -> "nb.Nifti1Image":
        """One sub-area of a finding as a mask.

        Parameters
        ----------
        finding : one of `findings`, or its index.
        side : "a" or "b".
        like : an image, or its path, on the grid that the coordinates index. Needed where `shape` is None.

        Returns
        -------
        nibabel.Nifti1Image : 1 in the sub-area and 0 elsewhere.

        Examples
        --------
        >>> result.to_image(result.findings[0], "a").to_filename("sub-area.nii.gz")
        """
        import nibabel as nb

        if side not in ("a", "b"):
            raise UsageError(f"The side must be 'a' or 'b', not {side!r}.")
        if not self.on_grid["ab".index(side)]:
            raise UsageError(
                f"The nodes on side {side} of {self.name} are not voxels of a grid. A finding's "
                f"voxels_{side} index them; the command names its images in mask_{side} of findings.tsv."
            )
        voxels, (shape, affine) = self._points(self._finding(finding), side), self._grid(like)
        region = getattr(self, f"coords_{side}")
        if ((region < 0) | (region >= shape[: region.shape[1]])).any():
            raise UsageError(
                f"The coordinates of {self.name} reach beyond the image's shape {shape}. Give as like= an "
                "image on the grid that they index."
            )
        mask = np.zeros(shape, np.uint8)
        mask[tuple(voxels.T)] = 1
        image = nb.Nifti1Image(mask, affine)
        image.header.set_xyzt_units("mm")
        return image

    def save(self, path: str | Path) -> None:
        """Write the whole result to a file that `load_result` opens.

        Parameters
        ----------
        path : the file, by custom a `.npz`. One that exists is replaced.

        Examples
        --------
        >>> result.save("insula+cingulate_result.npz")
        """
        archive.save(self, Path(path).expanduser())

    def _row(self, rank: int, finding: Finding) -> dict[str, Any]:
        whole_pair = self.for_contrast(finding.contrast).whole_pair
        row = statistic_cells(finding, whole_pair) | {"pair": self.name, "pair_rank": rank}
        if self.name.count(":") == 1:
            row["roi_a"], row["roi_b"] = self.name.split(":")
        for side, on_grid in zip("ab", self.on_grid, strict=True):
            points = self._points(finding, side)
            row[f"size_{side}"], centre = len(points), points.mean(axis=0)
            if on_grid and self.affine is not None:
                centre = self.affine[:3, :3] @ centre + self.affine[:3, 3]
            if on_grid or not self.shape:  # parcels weigh by their volumes, which a result does not hold
                row |= zip((f"{axis}_{side}" for axis in "xyz"), centre.round(2) + 0.0, strict=True)
        return row

    def _points(self, finding: Finding, side: str) -> np.ndarray:
        """(k, 3) the coordinates of a sub-area's nodes."""
        points = getattr(self, f"coords_{side}")[getattr(finding, f"voxels_{side}")]
        return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))

    def _finding(self, asked: Finding | int) -> Finding:
        count = len(self.findings)
        if isinstance(asked, Finding):
            if any(_same_edges(asked, own) for own in self.findings):
                return asked
            raise UsageError(f"That finding is not of {self.name}. Give one of this result's findings.")
        if not (isinstance(asked, Integral) and -count <= asked < count):
            raise UsageError(f"There is no finding at index {asked!r}: {self.name} has {count}, from 0.")
        return self.findings[asked]

    def _grid(self, like: Any) -> tuple[tuple[int, ...], np.ndarray]:
        import nibabel as nb

        if like is None:
            if self.shape and self.affine is not None:
                return self.shape, self.affine
            raise UsageError(
                f"The result of {self.name} does not know its grid. Add like=IMAGE, with a mask or any "
                "other image on the grid that its coordinates index."
            )
        try:
            image: Any = nb.load(Path(like).expanduser()) if isinstance(like, str | os.PathLike) else like
        except (OSError, nb.filebasedimages.ImageFileError) as error:
            raise DataError(f"like= must name an image that can be read ({error}).") from None
        if getattr(image, "affine", None) is None or len(image.shape) < 3:
            raise UsageError("like= must be a volume with an affine, such as a NIfTI image, or its path.")
        if self.affine is not None and not np.allclose(image.affine, self.affine, atol=1e-3):
            raise UsageError(
                f"like= has another affine than {self.name} was analysed with. Give an image on that grid; "
                "nilearn's resample_to_img can then move the mask to another."
            )
        return tuple(image.shape[:3]), image.affine


def _same_edges(one: Finding, other: Finding) -> bool:
    return np.array_equal(one.voxels_a, other.voxels_a) and np.array_equal(one.voxels_b, other.voxels_b)


def _with_summary(result: Result, folder: Path) -> Result:
    """The command keeps the grid and the people in `summary.json`, once for all of a folder's results."""
    with suppress(OSError, ValueError, LookupError, TypeError):  # the result is whole without them
        summary = json.loads((folder / "summary.json").read_bytes())
        described = summary["pairs"][result.name]["whole_pair"]["effect"] == result.whole_pair.effect
        if described and result.participants is None:
            shape = tuple(summary["shape"]) or None
            affine = np.array(summary["affine"], float) if shape else None
            return replace(result, affine=affine, shape=shape, participants=tuple(summary["participants"]))
    return result


def load_result(path: str | Path) -> Result:
    """Open the result of one region pair.

    Parameters
    ----------
    path : a `*_result.npz` file in a result folder, of this release or an earlier one, or a file that
        `Result.save` wrote.

    Returns
    -------
    Result : as `analyze` gives it. One in a result folder has that analysis's grid and participants.

    Examples
    --------
    >>> best = load_result("out/group/my-analysis/pair-insula+cingulate_result.npz").findings[0]
    """
    path = Path(path).expanduser()
    return _with_summary(
        archive.load(path, Result, Finding, Further, HeldOut, MeanTest, Partition), path.parent
    )
