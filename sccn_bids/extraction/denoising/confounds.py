"""From a run's confounds table to regressors and the volumes to keep."""

import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from sccn_bids.errors import DataError, MissingInputError, UserError
from sccn_bids.extraction.denoising.confound_tables import FD, ConfoundTable
from sccn_bids.extraction.denoising.strategies import DEFAULT_STRATEGY, EVERY_COLUMN, STRATEGIES, Recipe
from sccn_bids.files.bids.dataset_files import read_sidecar


@dataclass(frozen=True)
class Confounds:
    """What denoising takes from a run's table. The arrays have all volumes that were acquired."""

    names: list[str]
    matrix: np.ndarray  # (volumes, regressors)
    kept: np.ndarray  # (volumes,) neither a dummy scan nor censored
    fd: np.ndarray  # (volumes,) framewise displacement in mm, NaN where unknown
    warnings: list[str] = field(default_factory=list)
    cut_out: np.ndarray | None = None  # (volumes,) those that the image no longer has; none of them is kept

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
    table = kind(path)
    table.check_length(n_volumes)
    if recipe.dummy_scans == "auto":
        for name in table.starting("non_steady_state"):
            kept &= ~(table.column(name) > 0)
    kept &= ~_moving(table, recipe)
    warnings: list[str] = []
    names = _strategy_columns(table, recipe, warnings) + _user_columns(table, recipe)
    names += _compcor(table, recipe.n_compcor, warnings)
    if recipe.cosines:
        names += table.starting("cosine")
    names = list(dict.fromkeys(names))
    matrix = np.array([table.complete(name, kept) for name in names]).reshape(len(names), n_volumes).T
    fd = table.column(FD) if table.has(FD) else np.full(n_volumes, np.nan)
    return Confounds(names, matrix, kept, fd, warnings)


def is_fmripreps(table: ConfoundTable) -> bool:
    """Whether it has all that the default strategy takes, among columns that are not meant to go together."""
    return set(STRATEGIES[DEFAULT_STRATEGY].columns) <= set(table.names)


def _motion_only(path: Path | None, kept: np.ndarray, kind: type[ConfoundTable]) -> Confounds:
    """Motion is still worth reporting where a table happens to be there."""
    fd = np.full(len(kept), np.nan)
    warnings = []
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


def _strategy_columns(table: ConfoundTable, recipe: Recipe, warnings: list[str]) -> list[str]:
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
    after_first = np.arange(len(moving)) > 0
    for name, threshold in ((FD, recipe.fd_thresh), ("std_dvars", recipe.std_dvars_thresh)):
        if threshold:
            table.complete(name, after_first)  # refuses gaps
            moving |= table.column(name) > threshold
    if moving.any():
        still_stretches = np.flatnonzero(np.diff(moving, prepend=True, append=True)).reshape(-1, 2)
        for start, stop in still_stretches:
            moving[start:stop] = stop - start < recipe.min_segment
    return moving


def _user_columns(table: ConfoundTable, recipe: Recipe) -> list[str]:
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
        sidecar = read_sidecar(table.path.with_suffix(".json"))
        for name in table.starting("a_comp_cor_"):
            component = sidecar.get(name)
            if isinstance(component, dict) and str(component.get("Mask")) in by_mask:
                by_mask[component["Mask"]].append(name)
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
