"""The group level follows the stored series, never replaces them unasked, and records how they were made."""

import shlex
import shutil
import tomllib

import pytest

from sccn_bids.simulate.dataset import simulate_dataset
from tests.commands import Study, numbers, sccn_bids, summary
from tests.fmriprep import as_format_1


@pytest.fixture
def study(no_reports, tmp_path):
    """Eight people, extracted with 36p."""
    truth = simulate_dataset(tmp_path / "fmriprep", n_subjects=8, n_volumes=100, region_size=60, effect=1)
    study = Study(truth, tmp_path / "out")
    assert study.participant("--denoise-strategy", "36p", "--task-id", "rest") == 0
    return study


def stamps(study):
    return {path: path.stat().st_mtime_ns for path in study.out.rglob("*_desc-denoised_*")}


def saved(folder):
    return tomllib.loads((folder / "settings.toml").read_text())


def test_the_group_level_keeps_the_stored_series(study, capsys):
    before, regions = stamps(study), study.truth.participant_flags
    assert study.group(*regions, label=None) == 0
    (plain,) = study.out.glob("group/*")
    assert summary(plain)["denoising"]["strategy"] == saved(plain)["denoise_strategy"] == "36p"

    assert study.group(*regions, "--smoothing-fwhm", 6, label=None) == 0
    (smooth,) = set(study.out.glob("group/*")) - {plain}
    assert (saved(smooth)["denoise_strategy"], saved(smooth)["smoothing_fwhm"]) == ("36p", 6)
    assert f"under --denoise-label {saved(smooth)['denoise_label']}." in capsys.readouterr().err
    assert numbers(smooth) != numbers(plain)
    assert study.group("--smoothing-fwhm", 6, label=None) == 0
    assert "finished already" in study.latest_log()

    assert study.group(*regions, "--denoise-strategy", "simple", "--dry-run") == 0
    assert "8 to extract" in capsys.readouterr().out
    assert stamps(study) == before


def test_the_participant_level_replaces_series_only_when_asked(study, capsys):
    before, flags = stamps(study), ("--participant-label", "02", "--low-pass", 0.2)
    assert (study.participant(*flags), stamps(study)) == (73, before)
    old, new = "--denoise-strategy 36p", "--denoise-strategy simple --low-pass 0.2"
    assert f"sub-02: stored with {old}, not {new}" in capsys.readouterr().err
    assert study.participant(*flags, "--overwrite") == 0
    assert study.group(*study.truth.participant_flags) == 65
    assert "strategy = simple: sub-02" in capsys.readouterr().err


def test_a_results_settings_repeat_both_levels(study, tmp_path):
    assert study.group(label=None, pair=False) == 0
    (result,) = study.out.glob("group/*")
    again = ("group", "--config-file", result / "settings.toml")
    assert sccn_bids(study.truth.folder, tmp_path / "new", *again) == 0
    assert numbers(tmp_path / "new" / "group" / result.name) == numbers(result)

    for image in study.truth.folder.rglob("*_bold.nii.gz"):
        image.unlink()
    command = shlex.split(summary(result)["command"])
    assert {"--atlas", "--roi", "36p"} < set(command)
    assert sccn_bids(*command[1:]) == 0
    assert "finished already" in study.latest_log()

    shutil.rmtree(result)
    as_format_1(study.out)
    assert study.group(pair=False) == 0
    assert (saved(study.result())["denoise_strategy"], saved(study.result())["pair"]) == (
        "36p",
        ["cingulate:insula"],
    )
    assert "# Region insula: " in (study.result() / "settings.toml").read_text()
