import errno
import fcntl
import os
import shutil
from pathlib import Path

import pytest

from sccn_bids.settings import Running
from sccn_bids.workflows.engine import environment
from sccn_bids.workflows.engine.environment import copy_kernels
from sccn_bids.workflows.engine.resources import resolve_resources
from sccn_bids.workflows.engine.workspace import workspace


@pytest.fixture
def new_run(tmp_path):
    return lambda: resolve_resources(Running(), tmp_path)


def test_runs_keep_out_of_each_others_folders_and_clear_those_of_the_dead(new_run, tmp_path):
    with workspace(first := new_run()):
        # A copy has no lock, like the folder of a run that was killed.
        for name in ("dead", "elsewhere", "long-ago"):
            shutil.copytree(first.work_dir, tmp_path / ".work" / f"sccn-run-{name}")
        for name in ("elsewhere", "long-ago"):
            (tmp_path / ".work" / f"sccn-run-{name}" / "machine").write_text("another machine")
        (tmp_path / ".work" / "sccn-run-notes").mkdir()
        for name in ("sccn-run-long-ago", "sccn-run-notes", first.work_dir.name):
            os.utime(tmp_path / ".work" / name, (0, 0))
        with workspace(second := new_run()):
            assert first.work_dir != second.work_dir and first.work_dir.is_dir()
    assert {path.name for path in (tmp_path / ".work").iterdir()} == {"sccn-run-elsewhere", "sccn-run-notes"}


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_only_age_marks_a_folder_as_abandoned(new_run, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with workspace(first := new_run()):
        old = shutil.copytree(first.work_dir, first.work_dir.with_name("sccn-run-old"))
        os.utime(old, (0, 0))
        with workspace(new_run()):
            assert first.work_dir.is_dir() and not old.exists()


def test_each_user_of_a_work_folder_has_separate_caches(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLCONFIGDIR", raising=False)
    monkeypatch.delenv("HOME", raising=False)

    def cache(uid):
        monkeypatch.setattr(os, "getuid", lambda: uid)
        with workspace(resolve_resources(Running(work_dir=tmp_path), tmp_path)):
            return Path(os.environ["MPLCONFIGDIR"]).parent

    me = os.getuid()
    mine, theirs = cache(me), cache(me + 1)
    assert mine == cache(me) != theirs
    assert mine.stat().st_mode & 0o077 == 0
    assert cache(me + 1).parent.name.startswith("sccn-run-")  # the folder of their name is not theirs


def test_caches_go_to_the_work_folder_without_a_home(tmp_path, monkeypatch):
    names = ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "NIPYPE_CONFIG_DIR", "TMPDIR")
    for name in names:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(environment, "_is_writable", lambda path: tmp_path in path.parents)
    before = dict(os.environ)
    with workspace(resolve_resources(Running(work_dir=tmp_path / "w"), tmp_path)):
        assert all(Path(os.environ[name]).is_relative_to(tmp_path / "w") for name in names)
        assert all(Path(os.environ[name]).is_dir() for name in names)
        assert os.environ["NIPYPE_NO_ET"] == os.environ["OPENBLAS_NUM_THREADS"] == "1"
    assert dict(os.environ) == before


def test_each_image_gets_a_copy_of_its_kernels_that_keeps_what_was_added(tmp_path):
    (compiled := tmp_path / "image" / "stats_1").mkdir(parents=True)
    for name in ("f.nbi", "f.1.nbc"):
        (compiled / name).write_text("first")
        (compiled / name).chmod(0o444)
    wanted = tmp_path / "work" / "numba"

    copy = copy_kernels(str(compiled.parent), wanted)
    assert (copy / "stats_1" / "f.1.nbc").read_text() == "first"
    assert (copy / "stats_1" / "f.nbi").stat().st_mode & 0o200
    (copy / "stats_1" / "f.nbi").write_text("another processor")
    assert copy_kernels(str(compiled.parent), wanted) == copy
    assert (copy / "stats_1" / "f.nbi").read_text() == "another processor"

    os.utime(compiled / "f.nbi", (1, 1))
    newer = copy_kernels(str(compiled.parent), wanted)
    assert (newer / "stats_1" / "f.nbi").read_text() == "first"
    assert set(wanted.parent.iterdir()) == {copy, newer}


def test_without_compiled_kernels_the_plain_folder_is_used(tmp_path):
    assert copy_kernels(None, tmp_path / "numba") == tmp_path / "numba"
    assert copy_kernels(str(tmp_path / "absent"), tmp_path / "numba") == tmp_path / "numba"
