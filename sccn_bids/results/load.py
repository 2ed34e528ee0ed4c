"""Reads a result folder back. The report is drawn from this alone."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids.errors import DataError, MissingInputError
from sccn_bids.files.tables.tsv import read_tsv
from sccn_bids.results.result import Result, load_result

FORMAT_VERSION = 1
SURFACE_FILE = "surface.npz"
PATTERN_FILE = "pattern.tsv"
_BY_SIDE = "roi", "labels", "mask", "nodes", "anatomy", "network"
TEXT_COLUMNS = (
    *("finding", "pair", "direction", "contrast", "basis", "signature", "site"),
    *(f"{column}_{side}" for column in _BY_SIDE for side in "ab"),
)


class PairResults(Mapping[str, Result]):
    """Each region pair's `Result` by its name, read on demand. Only the latest stays in memory."""

    def __init__(self, files: Mapping[str, Path]) -> None:
        self._files = files
        self._latest: dict[str, Result] = {}

    def __getitem__(self, name: str) -> Result:
        if name not in self._latest:
            self._latest = {name: load_result(self._files[name])}
        return self._latest[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)


@dataclass(frozen=True, eq=False)
class SavedResults:
    """One analysis as saved; docs/outputs.md lists its files, and each table has a sidecar of its columns.

    Attributes
    ----------
    findings : a row's `Finding` is ``results[row.pair].findings[row.pair_rank - 1]``.
    pattern, networks, robustness, sites : those tables; None in a result of a release that lacked them.
    quality : per person, `tested` (the level or number), any `family`, and motion and coverage.
    affine, shape : the analysis grid, which the results' coordinates index where they are `on_grid`.
        On a surface, the subcortical voxels' affine and the length of the axis.
    space : the template's name; None for ready matrices.
    """

    folder: Path
    summary: dict[str, Any]
    findings: pd.DataFrame
    pattern: pd.DataFrame | None
    networks: pd.DataFrame | None
    robustness: pd.DataFrame | None
    sites: pd.DataFrame | None
    scores: pd.DataFrame
    design: pd.DataFrame
    null: pd.DataFrame
    quality: pd.DataFrame
    results: Mapping[str, Result]
    affine: np.ndarray
    shape: tuple[int, ...]
    space: str | None

    def unit(self, region: str) -> str:
        """What a region's sizes count: "voxel", "vertex", "grayordinate", "parcel" or "node"."""
        return str(self.summary["regions"][region].get("unit", "voxel"))


def load_results(folder: Path | str) -> SavedResults:
    """Read a result folder.

    Parameters
    ----------
    folder : `OUTPUT_DIR/group/<label>`.

    Returns
    -------
    SavedResults : the tables as pandas tables, the summary, and each region pair's `Result`.

    Examples
    --------
    >>> saved = load_results("out/group/my-analysis")
    >>> saved.findings[saved.findings.significant]
    """
    folder = Path(folder)
    try:
        return _read(folder)
    except FileNotFoundError as error:
        raise MissingInputError(
            f"{error.filename} is missing, so {folder} is not a whole result. Run the group level again."
        ) from error
    except DataError:
        raise
    except (ValueError, LookupError, TypeError) as error:
        raise DataError(
            f"The result in {folder} is damaged ({error}). Run the group level again with --overwrite."
        ) from error


def _read(folder: Path) -> SavedResults:
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    if summary["format_version"] != FORMAT_VERSION:
        raise DataError(
            f"{folder} has format {summary['format_version']}, and this version reads format "
            f"{FORMAT_VERSION}. Use the version that wrote it, or run the group level with --overwrite."
        )
    files = {name: folder / pair["result"] for name, pair in summary["pairs"].items()}
    for path in files.values():
        path.stat()
    ids = ["participant_id"]
    tested_text = ["tested"] if summary["tested_is_text"] else []

    def newer_table(name: str) -> pd.DataFrame | None:
        return read_tsv(folder / name, TEXT_COLUMNS) if "pattern" in summary else None

    return SavedResults(
        folder=folder,
        summary=summary,
        findings=read_tsv(folder / "findings.tsv", TEXT_COLUMNS).astype({"significant": bool}),
        pattern=newer_table(PATTERN_FILE),
        networks=newer_table("networks.tsv"),
        robustness=newer_table("robustness.tsv"),
        sites=newer_table("sites.tsv"),
        scores=read_tsv(folder / "scores.tsv", ids),
        design=read_tsv(folder / "design.tsv", ids),
        null=read_tsv(folder / "null.tsv"),
        quality=read_tsv(folder / "quality.tsv", [*ids, *tested_text, "family"]),
        results=PairResults(files),
        affine=np.array(summary["affine"], dtype=float),
        shape=tuple(summary["shape"]),
        space=summary["space"],
    )
