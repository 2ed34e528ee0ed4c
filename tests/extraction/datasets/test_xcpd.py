"""XCP-D's output, in its real layouts and with a planted truth."""

import json
import re
import shutil
import zlib
from dataclasses import replace
from types import SimpleNamespace

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from nilearn.signal import clean

from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.denoising.strategies import STRATEGIES
from sccn_bids.interfaces import ExtractVoxels
from sccn_bids.report.participant.page import write_participant_report
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.methods.data import origin
from sccn_bids.report.text.methods.write_up import write_up
from sccn_bids.results.load import load_results
from sccn_bids.settings import Selection
from sccn_bids.simulate.dataset import simulate_dataset
from sccn_bids.study.series.settle_options import extracts
from tests.commands import Study, best_dice, summary, table
from tests.fmriprep import (
    ATLAS,
    SPACE,
    cohort_of,
    extract,
    find_bold_runs,
    make_run,
    make_settings,
    noise,
    save,
)

OUTLIERS = np.isin(np.arange(70), [5, 6, 30, 31, 32, 50])
FD = np.where(OUTLIERS, 0.9, np.linspace(0, 0.2, 70))
FD_NAME = "framewise_displacement"


def write_tables(start, fd, outliers, ending=""):
    columns = {"trans_x": np.sin(np.arange(len(fd))), "rmsd": np.nan, FD_NAME: fd}
    pd.DataFrame(columns).add_suffix(ending).to_csv(f"{start}_motion.tsv", sep="\t", index=False)
    if outliers is not None:
        flags = pd.DataFrame({FD_NAME + ending: outliers.astype(int), "exact_20": 1})
        flags.to_csv(f"{start}_outliers.tsv", sep="\t", index=False)


def xcpd_run(root, name="sub-01_task-rest", data=None, outliers=OUTLIERS, desc="denoised", ending=""):
    func = root / name.split("_")[0] / "func"
    data = noise(seed=zlib.crc32(name.encode())) - 1000 if data is None else data
    bold = save(func / f"{name}_space-{SPACE}_desc-{desc}_bold.nii.gz", data)
    sources = ["bids:preprocessed:a_bold.nii.gz", *["bids::a_outliers.tsv"] * (outliers is not None)]
    sidecar = {"RepetitionTime": 2, "Sources": sources if "run-" in name or "rest" in name else []}
    (func / f"{name}_space-{SPACE}_desc-denoised_bold.json").write_text(json.dumps(sidecar))
    write_tables(func / name, FD, outliers, ending)
    return bold


def chosen(root, **flags):
    return find_bold_runs(root, Selection(**flags))


@pytest.mark.parametrize(
    ("listing", "task", "runs", "censored"),
    [
        ("ds001419_cifti", None, ["01", "02"], True),
        ("ds001419_cifti_with_skip", None, ["01", "02"], True),
        ("ds001419_nifti", "imagery", ["01", "02"], True),
        ("ds001419_nifti", "rest", [None], True),
        ("fmriprep_without_freesurfer", None, ["1", "2"], True),
        ("nibabies", None, ["001"], False),
        ("pnc_cifti", None, [None], True),
        ("pnc_cifti_t2wonly", None, [None], True),
        ("ukbiobank", None, [None], True),
    ],
)
def test_real_listings_give_each_run_once(shared_data, root, listing, task, runs, censored):
    names = (shared_data / "layouts" / "xcpd" / f"test_{listing}_outputs.txt").read_text().split()
    for name in filter(re.compile(r"/func/").search, names):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    found = chosen(root, task_id=task)
    assert [next(iter(re.findall(r"_run-(\d+)", run.stem)), None) for run in found] == runs
    for run in found:
        start = run.bold.name.split("_space-")[0]
        assert "_desc-denoised_bold." in run.bold.name
        expected = [f"{start}_motion.tsv", *[f"{start}_outliers.tsv"] * censored]
        assert [path.name for path in run.tables] == expected


def test_real_tables_and_sidecar(shared_data, root):
    real, bold = shared_data / "layouts" / "xcpd" / "ds003085", xcpd_run(root)
    shutil.copyfile(next(real.glob("*_bold.json")), str(bold).replace(".nii.gz", ".json"))
    shutil.copyfile(real / "first_rows_of_motion.tsv", bold.with_name("sub-01_task-rest_motion.tsv"))
    rows = (real / "first_rows_of_outliers.tsv").read_text().splitlines()[:3]
    bold.with_name("sub-01_task-rest_outliers.tsv").write_text("\n".join(rows))
    (run,) = chosen(root)
    confounds = run.load_confounds(STRATEGIES["none"], 2)
    assert (run.repetition_time(), confounds.warnings) == (1, [])
    assert confounds.kept.all() and confounds.mean_fd == pytest.approx(0.048951955)


@pytest.mark.parametrize("ending", ["", "_hash-e083b4a2"])
@pytest.mark.parametrize("in_image", [np.ones(70, bool), ~OUTLIERS], ids=["interpolated", "censored"])
def test_outliers_stay_out_once_and_nothing_else_changes(root, in_image, ending):
    data = noise() - 1000
    xcpd_run(root, data=data[..., in_image], ending=ending)
    xcpd_run(root, data=0 * data[..., in_image], ending=ending, desc="denoisedSmoothed")
    (run,) = extract(root)
    series = run.series("a")
    np.testing.assert_array_equal(np.load(series.path), data[ATLAS == 1][:, ~OUTLIERS])
    assert (series.n_volumes_acquired, series.regressors, run.warnings) == (70, [], [])
    assert series.mean_fd == pytest.approx(FD[1:].mean())


@pytest.mark.parametrize("in_image", [np.ones(70, bool), ~OUTLIERS], ids=["interpolated", "censored"])
def test_flags_denoise_again_at_the_volumes_true_times(root, in_image):
    data = noise() - 1000
    xcpd_run(root, data=data[..., in_image])
    (run,) = extract(root, confounds=("trans_x",), low_pass=0.15)
    expected = clean(
        data[ATLAS == 1].T.astype(float),
        confounds=np.sin(np.arange(70)),
        sample_mask=np.flatnonzero(~OUTLIERS),
        low_pass=0.15,
        t_r=2,
        detrend=False,
        standardize=None,
        extrapolate=False,
    )
    np.testing.assert_allclose(np.load(run.series("a").path).T, expected - expected.mean(axis=0), atol=1e-3)
    (run,) = extract(root, fd_thresh=0.15, dummy_scans=2)
    kept = (FD <= 0.15) & (np.arange(70) >= 2)
    np.testing.assert_array_equal(np.load(run.series("a").path), data[ATLAS == 1][:, kept])


def test_filtered_motion_under_its_new_and_its_old_name(root):
    motion = xcpd_run(root).with_name("sub-01_task-rest_motion.tsv")
    table(motion).assign(framewise_displacement_filtered=0.05).to_csv(motion, sep="\t", index=False)
    assert extract(root)[0].series("a").mean_fd == pytest.approx(0.05)
    xcpd_run(root, desc="interpolated")
    motion.rename(motion.with_name("sub-01_task-rest_desc-filtered_motion.tsv"))
    (run,) = extract(root)
    assert run.series("a").mean_fd == pytest.approx(FD[1:].mean())


def test_a_concatenation_counts_only_where_it_is_all_there_is(root):
    xcpd_run(root, "sub-01_task-a")
    xcpd_run(root, "sub-02_task-a")
    assert [run.status for run in extract(root)] == ["done", "done"]
    xcpd_run(root, "sub-02_task-a_dir-AP_run-1")
    xcpd_run(root, "sub-02_task-a_dir-PA_run-1")
    xcpd_run(root, "sub-02_task-a_dir-PA")
    assert len(extract(root)) == 2
    assert list(cohort_of(root).quality.n_runs) == [1, 2]
    xcpd_run(root, "sub-01_task-rest")  # no concatenation, says its sidecar
    xcpd_run(root, "sub-01_task-rest_run-2")
    assert len(chosen(root, task_id="rest")) == 2


def test_smoothed_images_serve_everyone_or_nobody(root):
    for person in "12":
        xcpd_run(root, f"sub-0{person}_task-rest", desc="denoisedSmoothed")
    runs = extract(root)
    assert [run.series("a").repetition_time for run in runs] == [2, 2]
    assert "is smoothed" in runs[0].warnings[0]
    unsmoothed = xcpd_run(root)
    assert [run.bold for run in chosen(root)] == [unsmoothed]


@pytest.mark.parametrize("key", ["hash", "proc", "variant"])
def test_two_treatments_of_a_scan_are_never_pooled(root, tmp_path, key):
    for label in ("a1", "b2"):
        xcpd_run(root, f"sub-01_task-rest_{key}-{label}")
    with pytest.raises(UsageError, match=rf'versions of one run.*"{key}": "a1"'):
        chosen(root)
    filters = tmp_path / "filter.json"
    for label in ("a1", "b2"):
        filters.write_text(json.dumps({"bold": {key: label}}))
        (run,) = extract(root, bids_filter_file=filters)
        assert f"{key}-{label}" in run.series("a").path.name
    with pytest.raises(UsageError, match="versions of one run"):
        cohort_of(root)
    (source,) = cohort_of(root, names=["a"], bids_filter_file=filters).sources
    assert f"{key}-b2" in source


@pytest.mark.parametrize(
    ("makers", "versions"),
    [
        ([], {"XCP-D": ""}),
        (["XCP-D", "fMRIPrep"], {"XCP-D": "1", "fMRIPrep": "1"}),
        (["tedana"], {"DenoisedBy": "tedana 1"}),
        (["tedana", "fMRIPrep"], {"DenoisedBy": "tedana 1", "fMRIPrep": "1"}),
    ],
)
def test_the_program_that_the_dataset_names_gets_the_credit(root, makers, versions):
    xcpd_run(root)
    described = {"GeneratedBy": [{"Name": name, "Version": "1"} for name in makers]}
    (root / "dataset_description.json").write_text(json.dumps(described))
    extract(root)
    assert cohort_of(root).input_versions == versions
    text = origin(SimpleNamespace(summary={"versions": versions}), str)
    assert ("denoised with tedana 1" in text) == ("tedana" in makers)


def test_faults_are_named(root):
    outliers = xcpd_run(root, data=noise(69)).with_name("sub-01_task-rest_outliers.tsv")
    assert "70 rows, 6 of them outliers, which does not fit the 69 volumes" in extract(root)[0].reason
    bold = xcpd_run(root)
    assert "denoised already" in extract(root, denoise_strategy="simple")[0].reason
    outliers.write_text(outliers.read_text().replace("1\t1", "n/a\t1", 1))
    assert "line 7 is neither 0 nor 1" in extract(root)[0].reason
    outliers.unlink()
    assert "interpolated volumes cannot be told from real ones" in extract(root)[0].reason
    xcpd_run(root, outliers=None)
    (run,) = extract(root)
    assert (run.series("a").n_volumes, run.warnings) == (70, [])
    next(bold.parent.glob("*.json")).unlink()
    assert "bold.json at the top" in extract(root)[0].reason
    (root / "bold.json").write_text('{"RepetitionTime": 2}')
    assert "some may be interpolated" in extract(root)[0].warnings[0]


def test_fmriprep_wins_under_derivatives_and_kinds_are_never_mixed(tmp_path):
    raw = tmp_path / "raw"
    bold = xcpd_run(raw / "derivatives" / "xcp_d")
    assert [run.bold for run in chosen(raw)] == [bold]
    preprocessed = make_run(raw / "derivatives" / "fmriprep")
    assert [run.bold for run in chosen(raw)] == [preprocessed]
    extract(raw, denoise_strategy="none")
    out = {"output_dir": tmp_path / "out", "atlas": str(tmp_path / "atlas.nii.gz")}
    with pytest.raises(UsageError, match=r"came from fMRIPrep.*--denoise-label"):
        extract(raw / "derivatives" / "xcp_d", **out)
    (run,) = extract(raw / "derivatives" / "xcp_d", denoise_label="xcpd", **out)
    assert run.series("a").n_volumes == 64
    assert cohort_of(raw, denoise_label="xcpd").warnings == []
    assert "XCP-D had denoised" in write_participant_report(tmp_path / "out", "01", "xcpd").read_text()
    preprocessed.unlink()
    assert not extracts(make_settings(raw, "group"))
    assert extracts(make_settings(raw / "derivatives" / "xcp_d", "group", **out))

    regions = {"a": save(tmp_path / "a.nii.gz", (ATLAS == 1).astype(np.uint8))}
    (series,) = (
        ExtractVoxels(bold=bold, bids_dir=raw, regions=regions, out_dir=tmp_path / "n").run().outputs.series
    )
    np.testing.assert_array_equal(np.load(series), np.load(run.series("a").path))
    shutil.copytree(tmp_path / "n", tmp_path / "out", dirs_exist_ok=True)
    make_run(raw / "derivatives" / "fmriprep", "sub-02_task-rest")
    extract(raw, denoise_strategy="none", output_dir=tmp_path / "other", roi=("a=1",))
    shutil.copytree(tmp_path / "other", tmp_path / "out", dirs_exist_ok=True)
    with pytest.raises(DataError, match=r"XCP-D: sub-01\s+fMRIPrep: sub-02"):
        cohort_of(raw, ["a"], keep_deleted=True)


def as_xcpd(truth, root, *, interpolated):
    """Twelve people without their confounds. Interpolated volumes hold what would hide the planted pair."""
    rng = np.random.default_rng(0)
    for path in sorted(truth.folder.glob("sub-*/func/*_bold.*nii*"))[:12]:
        start = path.name.split("_space-")[0]
        func = root / path.parent.relative_to(truth.folder)
        func.mkdir(parents=True)
        confounds = table(path.with_name(f"{start}_desc-confounds_timeseries.tsv"))
        image = nb.load(path)
        cifti = isinstance(image, nb.Cifti2Image)
        data = image.get_fdata(dtype="f4").T if cifti else image.get_fdata(dtype="f4")
        design = confounds.filter(regex="^(trans_.|rot_.|csf|white_matter|cosine.*)$").assign(intercept=1)
        basis = np.linalg.qr(design.to_numpy())[0].astype("f4")
        data = data - data @ basis @ basis.T
        outliers = (rng.random(len(design)) < 0.05) | (np.arange(len(design)) < 3)
        data[..., outliers] = 1000 * rng.standard_normal(outliers.sum())
        data = data if interpolated else data[..., ~outliers]
        name = re.sub("(_desc-preproc)?_bold.*", "_desc-denoised_bold", path.name)
        if cifti:
            axes = image.header.get_axis(0)[: data.shape[-1]], image.header.get_axis(1)
            nb.Cifti2Image(data.T, axes).to_filename(func / f"{name}.dtseries.nii")
        else:
            nb.Nifti1Image(data, image.affine).to_filename(func / f"{name}.nii")
        (func / f"{name}.json").write_text('{"RepetitionTime": 2}')
        write_tables(func / start, confounds[FD_NAME].fillna(0), outliers)
    shutil.copy(truth.folder / "participants.tsv", root)
    makers = [{"Name": "xcp_d", "Version": "0.14.1"}, {"Name": "fMRIPrep", "Version": "22.0.0"}]
    (root / "dataset_description.json").write_text(json.dumps({"GeneratedBy": makers}))
    return Study(replace(truth, folder=root), root.parent / "out")


def test_a_planted_pair_in_volumes_with_the_images_gone(extracted, no_reports, tmp_path):
    study = as_xcpd(extracted.truth, tmp_path / "xcpd", interpolated=True)
    assert study.participant() == 0
    for path in [*study.truth.folder.glob("sub-*"), study.truth.folder / "dataset_description.json"]:
        shutil.move(path, tmp_path)
    assert study.group("--covariates", "mean_fd") == 0
    assert best_dice(study) >= 0.8
    assert "--denoise-strategy none" in summary(study.result())["command"]
    methods = write_up(SavedStudy(load_results(study.result()))).markdown
    assert "with fMRIPrep 22.0.0" in methods and "with XCP-D 0.14.1 (Mehta et al., 2024)" in methods
    assert "10.1162/imag_a_00257" in methods


def test_a_planted_pair_in_censored_cifti(no_reports, tmp_path):
    sizes = {"n_subjects": 12, "n_volumes": 200, "region_size": 60, "effect": 1}
    truth = simulate_dataset(tmp_path / "data", file_format="cifti", **sizes)
    study = as_xcpd(truth, tmp_path / "xcpd", interpolated=False)
    assert study.group(*truth.participant_flags, "--n-permutations", 39) == 0
    assert best_dice(study) >= 0.8
    series = next(study.out.glob("sub-01/func/*seg-insula*.npy"))
    mask = nb.load(str(series).replace("timeseries.npy", "mask.dscalar.nii")).get_fdata()[0] > 0
    bold = nb.load(next(study.truth.folder.glob("sub-01/func/*.dtseries.nii"))).get_fdata(dtype="f4")
    np.testing.assert_array_equal(np.load(series), bold[:, mask].T)
