"""A result that a release saved opens in every later one. Never write the stored file again."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sccn_bids import load_result
from sccn_bids.errors import DataError
from sccn_bids.files import archive

STORED = Path(__file__).parent / "stored" / "format-1_result.npz"


def test_format_1_opens_whole():
    group, edges = np.arange(20) % 2, np.random.default_rng(0).normal(size=(20, 16, 16))
    edges[group == 1, :8, 12:] += 2
    result = load_result(STORED)
    best = result.findings[0]
    assert (best.voxels_a.tolist(), best.voxels_b.tolist(), best.p_fwe) == (
        [*range(8)],
        [*range(12, 16)],
        0.05,
    )
    np.testing.assert_allclose(best.scores, edges[:, :8, 12:].mean(axis=(1, 2)))
    np.testing.assert_allclose(result.t, stats.ttest_ind(edges[1::2], edges[::2]).statistic, rtol=1e-6)
    assert (len(result.null), len(result.partition.labels_a), result.whole_pair.p) == (19, 16, 0.05)


def test_arrays_have_names_that_r_and_matlab_take(tmp_path):
    result = load_result(STORED)
    result.save(tmp_path / "new.npz")
    with np.load(tmp_path / "new.npz") as arrays:
        assert all(re.fullmatch(r"[a-z][a-z0-9_]{0,62}", name) and "array" not in name for name in arrays)
        np.testing.assert_array_equal(arrays["t"], result.t)
        np.testing.assert_array_equal(arrays["findings_1_scores"], result.findings[0].scores)
        np.testing.assert_array_equal(arrays["partition_labels_b"], result.partition.labels_b)
    np.testing.assert_array_equal(load_result(tmp_path / "new.npz").null, result.null)


def test_a_newer_format_is_refused(monkeypatch):
    monkeypatch.setattr(archive, "FORMAT_VERSION", 0)
    with pytest.raises(DataError, match="newer sccn-bids"):
        load_result(STORED)
