import os
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import sccn_bids
from sccn_bids.stats._kernels import byte_rows, products

KERNEL = """
from sccn_bids.stats._kernels.jit import kernel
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


@pytest.mark.parametrize("length", [1, 15, 16, 50, 20_011])
@pytest.mark.parametrize("count", [0, 1, 4, 7])
def test_sums_and_products_of_byte_rows_are_exact(length, count):
    rng = np.random.default_rng(length)
    matrix = rng.integers(-127, 128, (9, length), np.int8)
    factors, times = rng.integers(-2047, 2048, length, np.int16), rng.integers(-3000, 3000, count, np.int32)
    matrix[8] = 127 * np.sign(factors)  # the largest sum, and the last bytes of the array
    rows, wide = np.arange(9 - count, 9)[::-1].copy(), matrix.astype(np.int64)
    np.testing.assert_array_equal(byte_rows.row_products(matrix, rows, factors), wide[rows] @ factors)
    byte_rows.add_rows(matrix, rows, times, sums := np.ones(length, np.int32))
    np.testing.assert_array_equal(sums, 1 + times @ wide[rows])
    bounds = np.unique([0, length // 3, length // 2, length])
    expected = [wide[:3, start:stop] @ wide[rows, start:stop].T for start, stop in pairwise(bounds)]
    np.testing.assert_array_equal(
        byte_rows.products_by_part(matrix[:3], matrix[rows], bounds), np.float32(expected)
    )


@pytest.mark.parametrize("in_shorts", [True, False])
@pytest.mark.parametrize(
    ("n_rows", "n_subjects", "count"), [(1, 1, 1), (7, 31, 5), (10, 4, 16), (12, 100, 50)]
)
def test_products_of_small_whole_numbers_are_exact_either_way(
    monkeypatch, in_shorts, n_rows, n_subjects, count
):
    monkeypatch.setattr(products, "IN_SHORTS", in_shorts)
    rng = np.random.default_rng(count)
    drawn = (rng.normal(size=(length, n_subjects)) for length in (n_rows, count))
    a, b = (np.rint(4090 * own / np.linalg.norm(own, axis=1, keepdims=True)) for own in drawn)
    np.testing.assert_array_equal(products.Factors(a).times(np.ascontiguousarray(b.T, np.float32)), a @ b.T)
    np.testing.assert_array_equal(products.Factors(a).times_rows(b.astype(np.int16)), a @ b.T)
