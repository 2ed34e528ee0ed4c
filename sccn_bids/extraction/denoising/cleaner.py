"""Censoring, filtering and confound regression, in the order and with the filter of nilearn's `clean`.

The steps are linear in time and alike for all voxels, so they are worked out once for a run. That
also gives the degrees of freedom that are left, before any image is read.
"""

import numpy as np

from sccn_bids.errors import DataError
from sccn_bids.extraction.denoising.confounds import Confounds
from sccn_bids.extraction.denoising.strategies import Recipe

MIN_DEGREES_OF_FREEDOM = 10
FILTER_ORDER = 5


class UnusableRunError(Exception):
    """Too little of a run is left. It is excluded, which is no failure."""


class Cleaner:
    """Denoises any nodes of one run. Raises UnusableRunError if too little of the run is left."""

    def __init__(self, confounds: Confounds, recipe: Recipe, tr: float) -> None:
        self.kept = confounds.kept[confounds.in_image]  # (image's volumes,)
        n_kept = int(self.kept.sum())
        left = f"{n_kept} of {len(confounds.kept)} volumes are left"
        if n_kept <= MIN_DEGREES_OF_FREEDOM:
            raise UnusableRunError(f"too few volumes: {left}")
        filter_, band = _filter_matrix(confounds.kept, recipe, tr)
        self._filter = None if filter_ is None else filter_.astype(np.float32)
        self._basis = _orthonormal(confounds.matrix[confounds.kept], filter_).astype(np.float32)
        self.degrees_of_freedom = int(n_kept * band) - self._basis.shape[1] - 1
        if self.degrees_of_freedom < MIN_DEGREES_OF_FREEDOM:
            filtered = f", filtered to {band:.0%} of their frequencies," if band < 1 else ""
            raise UnusableRunError(
                f"too few degrees of freedom: {left}{filtered} for {self._basis.shape[1]} regressors, which "
                f"leaves {max(self.degrees_of_freedom, 0)}, under {MIN_DEGREES_OF_FREEDOM}"
            )

    def __call__(self, series: np.ndarray) -> np.ndarray:
        """(voxels, image's volumes) to (voxels, kept volumes): residuals in the image's units, float32."""
        by_time = series.T[self.kept]  # the layout in which volumes were read
        if self._filter is None and not self._basis.size:
            return by_time.T
        by_time -= by_time.mean(axis=0)  # first, so that single precision is spent on the fluctuations
        if self._filter is not None:
            by_time = self._filter @ by_time
        by_time -= by_time.mean(axis=0)
        by_time -= self._basis @ (self._basis.T @ by_time)
        return by_time.T


def _centred(series: np.ndarray) -> np.ndarray:
    series -= series.mean(axis=1, keepdims=True)
    return series


def _orthonormal(regressors: np.ndarray, filter_: np.ndarray | None) -> np.ndarray:
    """A basis (kept volumes, rank) of the filtered and centred regressors (kept volumes, regressors)."""
    columns = _centred(regressors.T[np.ptp(regressors, axis=0) > 0])
    if filter_ is not None:
        columns = _centred(columns @ filter_.T)
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    basis, singular_values, _ = np.linalg.svd(columns.T, full_matrices=False)
    return basis[:, singular_values > 1e-10]


def _filter_matrix(kept: np.ndarray, recipe: Recipe, tr: float) -> tuple[np.ndarray | None, float]:
    """The Butterworth filter as a (kept, kept) matrix, and the share of frequencies that it passes.

    Censored volumes between kept ones are bridged by a cubic spline. Those at the ends are cut off.
    """
    nyquist = 0.5 / tr
    for flag, cutoff in (("--high-pass", recipe.high_pass), ("--low-pass", recipe.low_pass)):
        if cutoff and cutoff >= nyquist:
            raise DataError(
                f"{flag} {cutoff:g} Hz is not below {nyquist:.3g} Hz, the highest frequency at a TR of "
                f"{tr:g} s. Give a lower frequency, in Hz."
            )
    if not recipe.filters:
        return None, 1.0
    from nilearn.signal import butterworth
    from scipy.interpolate import CubicSpline

    times = np.flatnonzero(kept) - kept.argmax()
    bridged = CubicSpline(times, np.eye(len(times)))(np.arange(times[-1] + 1))
    short = len(bridged) <= 3 * (2 * FILTER_ORDER + 1)  # than the padding that SciPy would add
    filtered = butterworth(
        bridged,
        1 / tr,
        low_pass=recipe.low_pass,
        high_pass=recipe.high_pass,
        order=FILTER_ORDER,
        padlen=len(bridged) - 1 if short else None,
        copy=True,
    )
    band_hz = (recipe.low_pass or nyquist) - (recipe.high_pass or 0)
    return filtered[times], band_hz / nyquist
