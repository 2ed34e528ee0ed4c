"""From a run's confounds table to regressors and the volumes to keep."""

import json
import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from sccn_bids.errors import DataError, MissingInputError, UserError
from sccn_bids.extraction.denoising.confound_tables import FD, ConfoundTable
from sccn_bids.extraction.denoising.strategies import DEFAULT_STRATEGY, EVERY_COLUMN, STRATEGIES, Recipe
from sccn_bids.files.images.nifti import reading, require


@dataclass(frozen=True)
class Confounds:
    """One row for each volume acquired."""

    names: list[str]
    matrix: np.ndarray  # (volumes, regressors)
    kept: np.ndarray
    fd: np.ndarray  # NaN where unknown
    warnings: list[str] = field(default_factory=list)
    cut_out: np.ndarray | None = None  # the volumes that the image no longer has; none of them is kept

    @property
    def in_image(self) -> np.ndarray:
        """Which of the volumes the image has."""
        return np.ones(len(self.kept), bool) if self.cut_out is None else ~self.cut_out

    @property
    def mean_fd(self) -> float | None:
        """Over all volumes but the first, which has none; censored volumes count."""
        known = self.fd[1:][np.isfinite(self.fd[1:])]
        return float(known.mean()) if len(known) else None


def load_confounds(
    path: Path | None, recipe: Recipe, n_volumes: int, bold: Path, kind: type[ConfoundTable] = ConfoundTable
) -> Confounds:
    """What the recipe takes from the table at `path`, which may be absent if it takes nothing."""
    kept = np.arange(n_volumes) >= (0 if recipe.dummy_scans == "auto" else int(recipe.dummy_scans))
    if not recipe.needs_table:
        return _motion_only(path, kept, kind)
    if path is None:
        raise MissingInputError(f"{bold} {kind.IF_ABSENT}")
    table, warnings = kind(path), list[str]()
    table.check_length(n_volumes)
    if recipe.dummy_scans == "auto":
        for name in table.starting("non_steady_state"):
            kept &= ~(table.column(name) > 0)
    kept &= ~_moving(table, recipe)
    names = [*_strategys_columns(table, recipe, warnings), *_own_columns(table, recipe)]
    names += _compcor(table, recipe.n_compcor, warnings)
    names = list(dict.fromkeys(names + (table.starting("cosine") if recipe.cosines else [])))
    matrix = np.array([table.complete(name, kept) for name in names]).reshape(len(names), n_volumes).T
    fd = table.column(FD) if table.has(FD) else np.full(n_volumes, np.nan)
    return Confounds(names, matrix, kept, fd, warnings)


def is_fmripreps(table: ConfoundTable) -> bool:
    """Whether it has all that the default strategy takes, among columns that are not meant to go together."""
    return set(STRATEGIES[DEFAULT_STRATEGY].columns) <= set(table.names)


def _motion_only(path: Path | None, kept: np.ndarray, kind: type[ConfoundTable]) -> Confounds:
    """Motion is still worth reporting where a table happens to be there."""
    fd, warnings = np.full(len(kept), np.nan), []
    try:
        if path is not None:
            table = kind(path)
            table.check_length(len(kept))
            if table.has(FD):
                fd = table.column(FD)
            else:
                warnings.append(f"Head motion is unknown: {path} has no column {FD!r}.")
    except UserError as error:
        warnings.append(f"Head motion is unknown: {error}")
    return Confounds([], np.zeros((len(kept), 0)), kept, fd, warnings)


def _strategys_columns(table: ConfoundTable, recipe: Recipe, warnings: list[str]) -> list[str]:
    if recipe.columns != EVERY_COLUMN:
        return list(recipe.columns)
    if is_fmripreps(table):
        warnings.append(
            f"All {len(table.names)} columns of {table.path.name} are removed, though it looks like "
            "fMRIPrep's table, of which one takes a few. Choose them with --denoise-strategy."
        )
    return [name for name in table.names if name != FD]


def _moving(table: ConfoundTable, recipe: Recipe) -> np.ndarray:
    """Volumes over a threshold, and the stretches between them that are too short to keep."""
    moving = np.zeros(len(table.rows), bool)
    later = np.arange(len(moving)) > 0
    for name, threshold in ((FD, recipe.fd_thresh), ("std_dvars", recipe.std_dvars_thresh)):
        if threshold:
            table.complete(name, later)
            moving |= table.column(name) > threshold
    if moving.any():
        edges = np.flatnonzero(np.diff(moving, prepend=True, append=True))
        for start, stop in edges.reshape(-1, 2):
            moving[start:stop] = stop - start < recipe.min_segment
    return moving


def _own_columns(table: ConfoundTable, recipe: Recipe) -> list[str]:
    """A glob for columns that fMRIPrep writes only where it needs them may match none."""
    names = []
    for pattern in recipe.confounds:
        optional = pattern.endswith("*") and pattern.startswith(("cosine", "motion_outlier", "non_steady"))
        matches = [name for name in table.names if name == pattern or fnmatchcase(name, pattern)]
        names += matches if matches or optional else [pattern]
    return names


def _compcor(table: ConfoundTable, count: int, warnings: list[str]) -> list[str]:
    """Newer tables say `w_` and `c_comp_cor`; older ones `a_comp_cor`, with the mask in the JSON."""
    if not count:
        return []
    by_mask = {"WM": table.starting("w_comp_cor_"), "CSF": table.starting("c_comp_cor_")}
    if not any(by_mask.values()):
        require(sidecar := table.path.with_suffix(".json"))
        with reading(sidecar):
            described = json.loads(sidecar.read_bytes())
        for name in table.starting("a_comp_cor_"):
            entry = described.get(name) if isinstance(described, dict) else None
            by_mask.get(str(entry.get("Mask")) if isinstance(entry, dict) else "", []).append(name)
    names = []
    for mask, found in by_mask.items():
        if not found:
            raise DataError(
                f"{table.path} has no aCompCor components of {mask}. Choose another --denoise-strategy."
            )
        if len(found) < count:
            warnings.append(f"{table.path.name} has only {len(found)} aCompCor components of {mask}.")
        names += sorted(found, key=lambda name: int(re.sub(r"\D", "", name) or 0))[:count]
    return names
