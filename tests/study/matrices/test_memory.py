"""Ready matrices are read within --mem-mb, or refused from their headers."""

import errno
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import io

from sccn_bids._utils.memory import MB, PARENT_MB
from sccn_bids.cli import tools
from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.matrices.array_files import ArrayFile, reading
from tests.parcels import write_people
from tests.study.matrices.loading import load_cohort, save_v73, values


def load(folder, name, sizes, mem_mb, n_people=10):
    write_people(folder / "p.tsv", n_people)
    for region, size in zip("ab", sizes, strict=True):
        np.save(folder / region, np.argwhere(np.ones((size // 10, 10))))
    return load_cohort(f"--matrices {name} --matrix-ids p.tsv --coords a.npy b.npy", mem_mb=mem_mb)


def write_header(stream, shape):
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f4", "fortran_order": False, "shape": shape})


@pytest.mark.parametrize(
    ("sizes", "message"),
    [((50_000, 50_000), "2,000,000,000 edges"), ((20_000, 10_000), "1,500 MB are allowed")],
)
@pytest.mark.parametrize("name", ["z.npy", "z.npz"])
def test_a_pair_that_is_too_large_is_refused_before_a_value_is_read(tmp_path, name, sizes, message):
    """The files hold no values, so reading one would give another error."""
    with (tmp_path / "z.npy").open("wb") as stream:
        write_header(stream, (10, *sizes))
    with zipfile.ZipFile(tmp_path / "z.npz", "w") as archive:
        archive.write(tmp_path / "z.npy", "z.npy")
    with pytest.raises(UsageError, match=message):
        load(tmp_path, name, sizes, 1500)


def test_the_limit_of_a_dry_run_reaches_the_reader(tmp_path, capsys):
    write_people(tmp_path / "p.tsv", 10)
    np.save("a.npy", np.argwhere(np.ones((1500, 10))))
    with Path("z.npy").open("wb") as stream:
        write_header(stream, (10, 15_000, 15_000))
    flags = "--matrices z.npy --matrix-ids p.tsv --coords a.npy --participants-file p.tsv --test x"
    flags += " --dry-run --mem-mb 1500"
    assert tools.main(["matrices", "out", *flags.split()]) == 64
    assert "1,500 MB are allowed" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "order"), [("z.npz", "C"), ("z.npz", "F"), ("z.mat", "F")])
def test_a_stack_larger_than_the_budget_is_copied_in_parts(tmp_path, name, order):
    stack = np.random.default_rng(0).integers(0, 3, (30, 200, 250)).astype(float, order=order)  # 11 MB
    (save_v73 if name == "z.mat" else np.savez)(tmp_path / name, z=stack)
    tracemalloc.start()
    cohort = load(tmp_path, name, (200, 250), PARENT_MB + 4, n_people=30)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * MB
    assert np.array_equal(values(cohort), stack)


def test_an_old_matlab_file_must_fit_whole(tmp_path):
    io.savemat(tmp_path / "z.mat", {"z": np.random.default_rng(0).normal(size=(60, 100, 110))})  # 5 MB
    with pytest.raises(UsageError, match=r"z\.mat .* Save it with -v7\.3, or raise --mem-mb"):
        load(tmp_path, "z.mat", (100, 110), PARENT_MB + 4, n_people=60)
    assert len(load(tmp_path, "z.mat", (100, 110), PARENT_MB + 20, n_people=60).participants) == 60


@pytest.mark.parametrize(
    "error",
    [MemoryError(), OSError(errno.ENOMEM, "no room"), OSError("Can't read data (memory allocation failed)")],
)
def test_running_out_of_memory_is_not_called_damage(tmp_path, error):
    with pytest.raises(DataError, match="memory ran out"), reading(ArrayFile(tmp_path / "z.npy")):
        raise error
