"""A mistake gets a short message with its cause, the documented status, and leaves no result."""

import errno
import os
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import nibabel as nb
import numpy as np
import pytest
from nipype.pipeline.engine.nodes import _save_resultfile

from sccn_bids.cli import tools
from sccn_bids.cli.parser import parse_settings
from sccn_bids.errors import OutputError
from sccn_bids.extraction.series.extract import extract_run
from sccn_bids.extraction.series.plan import plan_extraction
from sccn_bids.study import inputs
from tests.commands import MODEL, Study, numbers, sccn_bids, summary, table
from tests.parcels import symmetric_noise


@pytest.fixture
def refused(study, capsys):
    def check(status, expected, *words):
        error = capsys.readouterr().err
        message = error[error.index("sccn-bids: error: ") :]
        assert status == expected, message
        assert all(str(word) in message for word in words), message
        assert "Traceback" not in error
        assert len(message.splitlines()) <= 5
        assert not list(study.out.glob("group/[!.]*/*.tsv"))
        assert not (study.out / ".work").exists()

    return check


def test_wrong_folders(study, refused, tmp_path):
    data, flags = study.truth.folder, study.truth.participant_flags
    refused(sccn_bids(tmp_path / "typo", tmp_path / "new", "participant", *flags), 66, "typo does not exist")
    refused(sccn_bids(data, tmp_path / "new", "group", *MODEL), 66, "participant level")
    assert not (tmp_path / "new").exists()
    (tmp_path / "empty").mkdir()
    refused(sccn_bids(data, tmp_path / "empty", "group", *MODEL), 66, "no series")
    refused(sccn_bids(data, data, "participant", *flags), 64, "never writes into one")
    assert not (data / "logs").exists()
    (tmp_path / "file").touch()
    refused(sccn_bids(data, tmp_path / "file" / "out", "participant", *flags), 73, "is a file")
    refused(study.group("-w", tmp_path / "file"), 73, "--work-dir")
    refused(study.group("--participants-file", tmp_path / "no.tsv"), 66, "no.tsv")
    refused(study.group("--config-file", tmp_path / "no.toml"), 66, "no.toml")
    refused(study.group("--reports-only"), 66, "no finished result")


def test_unknown_names(study, refused):
    a = study.truth.roi_a
    refused(study.group(model=("--test", "diagnosys")), 64, "diagnosys", "Did you mean", "diagnosis")
    refused(study.group(model=("--test", "diagnosis", "--compare", "ill", "control")), 64, "ill", "patient")
    refused(study.group(model=("--test", "diagnosis")), 64, "--compare")
    refused(study.group(model=()), 64, "--test")
    refused(study.group("--pair", f"{a}:{a}x"), 64, f"{a}x", "Did you mean")
    refused(study.group("--pair", ":".join(study.pair.split(":")[::-1])), 64, "twice")
    refused(study.group("--participant-label", "99"), 66, "sub-99")
    refused(study.group("--denoise-strategy", "36p"), 64, "36p", "simple")
    refused(study.group("--method", "scan"), 64, "scan", "Leave it out")


def test_unusable_regions(study, refused):
    start = (study.truth.folder, study.out, "participant", "--atlas", study.truth.atlas)
    refused(sccn_bids(*start, "--roi", "x=nosuchlabel"), 64, "nosuchlabel")
    refused(sccn_bids(*start, "--roi", "far=sphere:500,500,500,5"), 65, "far")
    refused(study.group(*start[3:], "--roi", "x=1", "--roi", "y=1,2", pair=False), 64, "overlap")


def test_a_mask_of_isolated_voxels(study, refused, tmp_path):
    atlas = nb.load(study.truth.atlas)
    dots = np.zeros(atlas.shape, np.uint8)
    dots[2:8:2, 2:8:2, 2:8:2] = 1
    nb.save(nb.Nifti1Image(dots, atlas.affine), tmp_path / "dots.nii.gz")
    status = study.group("--roi", f"dots={tmp_path / 'dots.nii.gz'}", pair=False)
    refused(status, 65, "dots.nii.gz", "no two of its 27 voxels touch", "fills the region")


def test_a_name_that_is_not_utf8(study, refused, tmp_path):
    name = os.fsdecode(b"caf\xe9")
    refused(Study(study.truth, tmp_path / name).participant(), 64, "caf\\xe9", "not UTF-8")
    assert not os.path.lexists(tmp_path / name)
    refused(study.group("-w", tmp_path / name), 64, "caf\\xe9", "Rename")
    refused(study.group("--where", f"site={name}"), 64, "site=caf\\xe9")


@pytest.mark.parametrize(
    "command",
    [
        "sccn-bids {bad} {tmp}/o participant --roi a=sphere:0,0,0,5",
        "sccn-bids {data} {tmp}/o participant --roi a={bad}/mask.nii.gz --dry-run",
        "sccn-bids {data} {out} group --test age --config-file {bad}/settings.toml",
        "sccn slurm {bad} {tmp}/o --roi a=sphere:-39,4,2,6 --test age",
        "sccn slurm {data} {out} --test age --image {bad}/image.sif",
        "sccn simulate {bad}/new --n-subjects 1 --region-size 20",
        "sccn matrices {tmp}/o --matrices {bad}/z.npy --coords a.npy --test age",
        "sccn matrices {tmp}/o --matrices {tmp}/people --coords {tmp}/a.npy --test age "
        "--participants-file {data}/participants.tsv --n-permutations 3 --n-resamples 0 --nprocs 1",
    ],
)
def test_every_command_names_a_path_that_is_not_utf8(study, tmp_path, capsys, command):
    (bad := tmp_path / os.fsdecode(b"caf\xe9")).mkdir()
    for path in study.truth.folder.iterdir():
        (bad / path.name).symlink_to(path)
    (bad / "mask.nii.gz").symlink_to(study.truth.mask_a)
    (bad / "image.sif").touch()
    (bad / "settings.toml").write_text('participants_file = "participants.tsv"')
    (tmp_path / "people").mkdir()
    np.save(tmp_path / "a.npy", np.argwhere(np.ones((3, 3))))
    for person, matrix in enumerate(symmetric_noise(10, 9), 1):
        np.save(tmp_path / "people" / f"sub-{person:02}_{bad.name}.npy", matrix)
    places = {"bad": bad, "tmp": tmp_path, "data": study.truth.folder, "out": study.out}
    program, *words = (word.format(**places) for word in command.split())
    status = tools.main(words) if program == "sccn" else sccn_bids(*words)
    error = capsys.readouterr().err
    assert (status, "caf\\xe9" in error, "not UTF-8" in error) == (64, True, True), error
    assert "Computing" not in error
    assert not (bad / "new").exists()


def test_a_file_that_does_not_fit_in_the_work_folder(study, refused, monkeypatch, tmp_path):
    work, replace = tmp_path / "w", Path.replace

    def full(path, target):
        if path.is_relative_to(work):
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", full)
    refused(study.group("-w", work), 73, "No space left", f"work folder {work}", "--work-dir")


@pytest.mark.parametrize(
    "place", ["sccn_bids.workflows.group.init_group_wfs", "nipype.pipeline.engine.nodes._save_resultfile"]
)
def test_a_full_work_folder_is_called_that(study, refused, monkeypatch, tmp_path, place):
    parent = os.getpid()

    def full(*arguments, **keywords):
        if os.getpid() == parent:
            raise OSError(errno.ENOSPC, "No space left on device")
        return _save_resultfile(*arguments, **keywords)

    monkeypatch.setattr(place, full)
    refused(study.group("-w", tmp_path / "w"), 73, f"work folder {tmp_path / 'w'}", "--work-dir")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_inside_a_node_of_the_main_process(study, refused, monkeypatch, number):
    monkeypatch.setattr(
        "sccn_bids.interfaces.outputs.ReleaseEdges._work", lambda *_: signal.raise_signal(number)
    )
    before = signal.signal(number, signal.default_int_handler)  # a background job ignores Ctrl-C
    try:
        refused(study.group(), 128 + number, f"Stopped by {number.name}")
    finally:
        signal.signal(number, before)


def test_series_that_are_extracted_again_meanwhile_give_no_result(study, refused, monkeypatch):
    build_design = inputs.build_design

    def then_extract(*arguments):
        """The cohort is loaded by now, with its fingerprint and denoising."""
        flags = (*study.truth.participant_flags, "--participant-label", "03", "--denoise-strategy", "36p")
        flags += ("--overwrite",)
        plan = plan_extraction(
            parse_settings([str(study.truth.folder), str(study.out), "participant", *flags])
        )
        assert [extract_run(work).status for work in plan.pending] == ["done"]
        return build_design(*arguments)

    monkeypatch.setattr(inputs, "build_design", then_extract)
    refused(study.group(), 65, "sub-03", "changed during the analysis")


def test_a_singular_design(study, refused, tmp_path):
    people = table(study.truth.folder / "participants.tsv")
    people.assign(months=12 * people.age).to_csv(tmp_path / "p.tsv", sep="\t", index=False)
    status = study.group("--participants-file", tmp_path / "p.tsv", "--covariates", "age", "months")
    refused(status, 65, "months")


def test_work_that_cannot_fit_is_refused_at_once(study, refused, monkeypatch):
    refused(study.group("--mem-mb", 50), 64, "MB", "--mem-mb")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    refused(study.group(), 73, "scratch space", "--work-dir")
    assert study.parts() == []


def test_someone_never_extracted_is_not_dropped_in_silence(study, refused):
    shutil.rmtree(study.out / "sub-03")
    refused(study.group(), 65, "sub-03", "--allow-missing")
    assert study.group("--allow-missing") == 0
    assert list(summary(study.result())["excluded"]) == ["sub-03"]


def test_a_full_disk_leaves_no_result_and_loses_no_work(study, refused, reference):
    def full(*_):
        raise OutputError("Cannot write report.html: No space left on device.")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sccn_bids.report.group.page.write_group_report", full)
        refused(study.group(), 73, "No space left")
    assert study.group() == 0
    assert "19 of 19 permutations are finished" in study.latest_log()
    assert numbers(study.result()) == reference


def test_a_fault_in_the_report_does_not_hold_back_the_tables(study, reference, capsys):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sccn_bids.report.group.page.write_group_report", lambda _: 1 / 0)
        assert study.group() == 1
    assert "--reports-only" in capsys.readouterr().err
    assert "ZeroDivisionError" in study.latest_log()
    assert numbers(study.result()) == reference
    assert study.group("--reports-only", model=(), label=None) == 0
    assert (study.result() / "report.html").is_file()


def test_a_folder_of_the_users_is_not_taken_for_a_result(study, refused):
    study.result().mkdir(parents=True)
    (study.result() / "thesis.txt").write_text("mine")
    refused(study.group(), 73, "not a result")


def test_a_dry_run_tells_what_it_would_take_and_writes_nothing(study, tmp_path, capsys):
    before = sorted(study.out.rglob("*"))
    flags = ("--dry-run", "--where", "site=north", "--covariates", "mean_fd")
    assert study.group(*flags) == 0
    stored = capsys.readouterr().out
    assert sorted(study.out.rglob("*")) == before
    assert Study(study.truth, tmp_path / "new" / "out").group(*flags, *study.truth.participant_flags) == 0
    assert not (tmp_path / "new").exists()
    for printed in (stored, capsys.readouterr().out):
        for text in (
            "In: 10 people (5 patient, 5 control)",
            "sub-01  site is south",
            "8,100 edges",
            "Time: about",
        ):
            assert text in printed
