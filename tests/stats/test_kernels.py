"""Compiled kernels are never stale, and the rounded products are exact."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sccn_bids
from sccn_bids.stats import products

KERNEL = """
from sccn_bids.stats.jit import kernel
from sccn_bids.stats.search.constant import VALUE

@kernel
def value():
    return VALUE
"""
SHOW = "from sccn_bids.stats.probe import value; print(value(), len(value.stats.cache_hits))"


def test_a_kernel_is_reused_until_another_file_changes(tmp_path):
    copy = tmp_path / "sccn_bids"
    shutil.copytree(Path(sccn_bids.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "stats" / "probe.py").write_text(KERNEL)

    def value_and_reuse(value):
        (copy / "stats" / "search" / "constant.py").write_text(f"VALUE = {value}\n")
        variables = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        command = [sys.executable, "-B", "-c", SHOW]
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True).split()

    assert [value_and_reuse(value) for value in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


@pytest.mark.parametrize("in_shorts", [True, False])
@pytest.mark.parametrize(
    ("n_rows", "n_subjects", "count"), [(1, 1, 1), (7, 31, 5), (10, 4, 16), (13, 100, 150), (2, 3001, 65)]
)
def test_products_are_those_of_the_rounded_values_exactly(monkeypatch, in_shorts, n_rows, n_subjects, count):
    monkeypatch.setattr(products, "IN_SHORTS", in_shorts)
    rng = np.random.default_rng(count)
    rows = rng.normal(size=(n_rows, n_subjects))
    columns = rng.standard_normal((n_subjects, count), np.float32)
    columns[:, 0] = rows[0]  # the largest sum that can occur
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    regressors, factors = products.Regressors(rows), 1 / np.linalg.norm(columns, axis=0)
    found, length = regressors.times(columns, factors), math.sqrt(regressors.unit)
    np.testing.assert_array_equal(found, np.rint(rows * length) @ np.rint(columns * (factors * length)))
    np.testing.assert_allclose(found / regressors.unit, rows @ (columns * factors), atol=1e-3)
    largest = np.full(n_rows, 1e6, np.float32)
    products.keep_largest(found, largest)
    np.testing.assert_array_equal(largest, np.abs(found).max(axis=1, initial=1e6))
