"""The whole brain through the commands, on 10 mm voxels."""

import re
import shlex
import shutil
import tomllib
from types import SimpleNamespace

import nibabel as nb
import numpy as np
import pytest

from sccn_bids import load_results
from sccn_bids._utils.memory import PARENT_MB, WORKER_MB
from sccn_bids.cli import tools
from sccn_bids.errors import DataError
from sccn_bids.interfaces import PairRegions
from sccn_bids.report.group.page import write_group_report
from sccn_bids.simulate.dataset import simulate_dataset
from sccn_bids.study.pair_file import load_pair
from tests.commands import MODEL, Study, mask, numbers, sccn_bids, summary, table
from tests.conftest import _skip_reports

QUICK = ("--min-time", 0, "--n-permutations", 9, "--alpha", 0.1)
SEED = "seed=sphere:-39,23,1,14"


@pytest.fixture(scope="module")
def searched(warm, tmp_path_factory):
    """Twelve people, of whom sub-03 lacks the top of the brain, and an analysis of their second session."""
    folder = tmp_path_factory.mktemp("brain")
    sizes = {"n_subjects": 12, "n_volumes": 200, "n_sessions": 2, "region_size": 240}
    truth = simulate_dataset(folder / "fmriprep", whole_brain=True, effect=1, **sizes)
    for path in truth.folder.glob("sub-03/*/func/*_mask.nii.gz"):
        image = nb.load(path)
        nb.save(nb.Nifti1Image(mask(path).astype(np.uint8) * (np.arange(31) < 23), image.affine), path)
    study = Study(truth, folder / "out")
    with pytest.MonkeyPatch.context() as patch:
        _skip_reports(patch)
        assert study.participant("--voxel-size", 10) == 0
        assert group(study) == 0
    return study


@pytest.fixture
def study(searched, no_reports, tmp_path):
    return Study(searched.truth, shutil.copytree(searched.out, tmp_path / "out"))


def group(study, *flags, session=("--session-label", 2), **keywords):
    """The stated limit keeps sub-03 in."""
    return study.group(*QUICK, "--min-coverage", 0.9, *session, *flags, pair=False, **keywords)


def test_stored_series_bring_their_defaults_and_the_planted_pair_is_found(searched):
    folder, truth = searched.result(), searched.truth
    saved = tomllib.loads((folder / "settings.toml").read_text())
    expected = {"whole_brain": True, "voxel_size": 10, "method": "sccn", "min_distance": 20}
    assert {key: saved[key] for key in expected} == expected
    best = table(folder / "findings.tsv").iloc[0]
    assert best.significant and best.direction == "+"
    assert {best.labels_a.split()[0], best.labels_b.split()[0]} == {truth.roi_a, truth.roi_b}
    assert best.length == pytest.approx(np.linalg.norm(np.subtract(truth.centre_a, truth.centre_b)), abs=10)


def test_the_report_names_findings_and_who_cost_what(searched, tmp_path):
    folder = shutil.copytree(searched.result(), tmp_path / "a")
    quality = table(folder / "quality.tsv")
    quality["mean_fd"] = (quality.tested == "patient") + 0.01 * quality.index
    quality.to_csv(folder / "quality.tsv", sep="\t", index=False)
    page = write_group_report(folder).read_text()
    lost = table(folder / "roi-brain_lost.tsv").set_index("participant_id").loc["sub-03"]
    assert lost.n_lost == (nb.load(folder / "roi-brain_lost.nii.gz").get_fdata() == 3).sum() and lost.z > 50
    private = (folder / "private.html").read_text()
    assert f"sub-03 lacks {lost.n_lost:.0f}" in private and "sub-03" not in page
    assert "far smaller field of view" not in page
    for text in ("Your atlas: insula", "cubes of 10 mm", "at least 90% of each region"):
        assert text in page
    drawn = {path.stem for path in folder.glob("figures/*.svg")}
    assert drawn >= {"pair-brain-brain_glass", "check-lengths", "check-coverage-brain"}


def test_shards_processes_memory_and_the_saved_command_change_nothing(study):
    assert group(study, "--shard", "2/3", "--mem-mb", 1100, label="b") == 0
    assert group(study, "--whole-brain", "--nprocs", 2, label="b") == 0
    assert "Resuming: 3 of 9" in study.latest_log() and "0 to extract" in study.latest_log()
    assert numbers(study.result("b")) == numbers(study.result())
    assert sccn_bids(*shlex.split(summary(study.result())["command"])[1:]) == 0
    assert "finished already" in study.latest_log()


def test_a_region_meets_the_rest_of_the_brain_in_a_paired_design_and_in_nipype(study, tmp_path):
    assert group(study, "--whole-brain", "--roi", SEED, session=("--paired", 2, 1), label="b") == 0
    folder = study.result("b")
    saved = load_results(folder)
    seed, brain = (mask(folder / f"roi-{name}_mask.nii.gz") for name in ("seed", "brain"))
    (result,) = saved.results.values()
    assert result.name == "seed:brain" and (seed & brain).any()
    np.testing.assert_array_equal(result.coords_b, np.argwhere(brain & ~seed))
    best = saved.findings.iloc[0]
    np.testing.assert_array_equal(mask(folder / best.mask_b), result.to_image(0, "b").dataobj)
    assert best.labels_b.startswith(study.truth.roi_b)

    series = sorted(map(str, study.out.glob("sub-*/ses-*/func/*_timeseries.npy")))
    gather = PairRegions(region_a="brain", region_b="seed", series=series)
    with pytest.raises(DataError, match="small field of view of sub-03"):
        gather.run(cwd=tmp_path)
    gather.inputs.any_coverage = True
    pair = load_pair(gather.run(cwd=tmp_path).outputs.pair)
    np.testing.assert_array_equal(pair.coords_a, result.coords_b)
    np.testing.assert_array_equal(pair.coords_b, result.coords_a)


def test_work_that_cannot_fit_is_refused_before_extraction_with_a_size_that_does(
    searched, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=60 * 2**20))
    # A brain so coarse that it has single edges needs more room than a finer one, not less.
    monkeypatch.setattr("sccn_bids.stats.region_pair.SINGLE_EDGES", 0)
    fresh = Study(searched.truth, tmp_path / "out")
    assert group(fresh, "--whole-brain") == 73
    assert not list(fresh.out.glob("sub-*"))
    size = int(capsys.readouterr().err.split("--voxel-size ")[1].split()[0])
    assert group(fresh, "--whole-brain", "--voxel-size", size, "--dry-run") == 0
    assert "Test: sccn" in capsys.readouterr().out
    assert group(fresh, "--whole-brain", "--mem-mb", PARENT_MB + WORKER_MB + 100) == 64
    assert re.search(r"needs at least [\d,]+ MB.*--voxel-size \d+ would fit", capsys.readouterr().err)


def test_slurm_jobs_state_the_distance_that_the_regions_chose(searched, tmp_path):
    words = [searched.truth.folder, tmp_path, "--whole-brain", "--voxel-size", 12, "--session-label", 2]
    words += [*MODEL, *QUICK]
    assert tools.main(["slurm", *map(str, words), "--min-distance", "0"]) == 0
    participants, shards = (
        next(tmp_path.glob(f"logs/slurm/*/{name}.sh")).read_text() for name in ("participants", "shards")
    )
    assert "--whole-brain" in participants and "--voxel-size 12" in participants
    assert "--min-distance 0" in shards and "--pair brain:brain" in shards


def test_an_image_gets_the_atlas_that_the_stored_brain_chose(searched, no_reports, tmp_path):
    (atlases := tmp_path / "atlases").mkdir()
    atlas = shutil.copy(searched.truth.atlas, atlases)
    (image := tmp_path / "image.sif").touch()
    folders, flags = (searched.truth.folder, tmp_path / "out"), ("--whole-brain", "--session-label", 2)
    first = ("--atlas", atlas, "--voxel-size", 12, "--participant-label", "01")
    assert sccn_bids(*folders, "participant", *flags, *first) == 0
    assert tools.main(["slurm", *map(str, (*folders, *flags, *MODEL, *QUICK, "--image", image))]) == 0
    script = next(tmp_path.glob("out/logs/slurm/*/participants.sh")).read_text()
    assert f"--atlas {atlas}" in script and f"--bind {atlases}:{atlases}:ro" in script
