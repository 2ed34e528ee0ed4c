"""A result says how to repeat it: by its settings file alone, wherever its study is, and in its report."""

import shutil
from pathlib import Path

import pytest

from sccn_bids.cli.parser import parse_settings
from sccn_bids.errors import UsageError
from sccn_bids.report.group.page import write_group_report
from sccn_bids.simulate.dataset import simulate_dataset
from tests.commands import Study, numbers, run_offered, sccn_bids
from tests.promises.release import OLDEST_FOLDER


@pytest.fixture
def study(no_reports, tmp_path):
    """Analysed, in a folder whose name a shell and a page would both misread."""
    root = tmp_path / "Ann's <study> & co"
    truth = simulate_dataset(root / "fmriprep", n_subjects=8, n_volumes=70, region_size=60, effect=1)
    study = Study(truth, root / "derivatives" / "sccn")
    people = shutil.copy(truth.folder / "participants.tsv", root / "people.tsv")
    assert study.group(*truth.participant_flags, "--participants-file", people, "--low-pass", 0.2) == 0
    return study


def test_the_command_in_the_report_makes_the_result_again(study, tmp_path):
    report = shutil.copy(write_group_report(study.result()).with_name("private.html"), tmp_path)
    before = numbers(study.result())
    shutil.rmtree(study.out)
    assert run_offered(Path(report), "--nprocs", 1) == 0
    assert numbers(study.result()) == before


def test_the_settings_run_alone_after_the_study_has_moved(study, tmp_path, capsys, monkeypatch):
    before, root = numbers(study.result()), study.truth.folder.parent
    result = shutil.move(root, tmp_path / "moved") / study.result().relative_to(root)
    assert sccn_bids("--config-file", result / "settings.toml") == 0
    assert "finished already" in capsys.readouterr().err
    for image in (tmp_path / "moved").rglob("*_bold.nii.gz"):
        image.unlink()
    monkeypatch.chdir(result)
    assert run_offered(write_group_report(result), "--analysis-label", "b", which="settings-command") == 0
    assert numbers(result.with_name("b")) == before and not root.exists()


def test_the_first_releases_settings_find_their_study():
    settings = parse_settings(
        ["--config-file", str(OLDEST_FOLDER / "out" / "group" / "series" / "settings.toml")]
    )
    assert (settings.bids_dir, settings.output_dir) == (OLDEST_FOLDER / "fmriprep", OLDEST_FOLDER / "out")


def test_a_users_file_may_name_the_folders(tmp_path):
    flag = ["--config-file", str(path := tmp_path / "s.toml")]
    path.write_text('bids_dir = "in"\noutput_dir = "new"\n')
    with pytest.raises(UsageError, match="does not set analysis_level"):
        parse_settings(flag)
    with pytest.raises(UsageError, match="required: OUTPUT_DIR, analysis_level"):
        parse_settings(["in", *flag])
    path.write_text(path.read_text() + 'analysis_level = "group"')
    assert (parse_settings(flag).bids_dir, parse_settings(flag).output_dir) == (
        tmp_path / "in",
        tmp_path / "new",
    )
