"""--images-table: the manual's examples, the table as people write it, and its faults."""

import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from nilearn.signal import clean

from sccn_bids.cli import tools
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.extraction.series.stored import find_series
from sccn_bids.files.images.cifti import open_cifti, save_cifti
from sccn_bids.files.images.nifti import save_image
from sccn_bids.interfaces import ExtractVoxels
from sccn_bids.simulate.dataset import simulate_dataset
from tests.commands import Study, best_dice, numbers, sccn_bids, summary, table, validator_errors
from tests.fmriprep import AFFINE, ATLAS, SPACE, cohort_of, extract, make_run, noise, save
from tests.surfaces import real_files

MANUAL = (Path(__file__).parents[3] / "docs" / "data.md").read_text()
MOTION = np.cumsum(np.random.default_rng(0).normal(0, 1, (70, 6)) * np.repeat([0.05, 0.001], 3), axis=0)
MOTION[40:, 0] += 2
STEPS = np.abs(np.diff(MOTION, axis=0))
FD = STEPS[:, :3].sum(axis=1) + 50 * STEPS[:, 3:].sum(axis=1)
HCP = np.hstack([degrees := MOTION * np.repeat([1, 180 / np.pi], 3), np.diff(degrees, axis=0, prepend=0)])


def example(name):
    """Write the manual's table into the current folder, and return it with the words of its command."""
    rows, command = re.search(rf'title="{name}"\n(.*?)```\s+```bash\n(.*?)```', MANUAL, re.DOTALL).groups()
    Path(name).write_text(rows)
    return pd.read_csv(name, dtype=str), shlex.split(command.replace("\\\n", ""))[1:]


def listed(root, text, **flags):
    """Extract with this table."""
    root.mkdir(exist_ok=True)
    (root.parent / "images.csv").write_text(text)
    return extract(root, **{"images_table": root.parent / "images.csv", "space": SPACE} | flags)


def residuals(series, confounds):
    cleaned = clean(series.T.astype(float), confounds=confounds, detrend=False, standardize=None)
    return (cleaned - cleaned.mean(axis=0)).T


def test_the_hcp_example(shared_data, no_reports, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows, words = example("hcp.csv")
    for name in (shared_data / "layouts" / "hcp" / "100307_MNINonLinear_files.txt").read_text().split():
        (path := Path("HCP_1200/100307", name)).parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    with pytest.raises(MissingInputError, match=r"(?s)HCP pipelines.*CIFTI series: \d+, .*--images-table"):
        extract(tmp_path / "HCP_1200")
    atlas, meshes = real_files(shared_data)
    for side, mesh in zip("LR", meshes, strict=True):
        Path(f"{side}.midthickness.surf.gii").symlink_to(mesh)
    axis, rng = open_cifti(atlas).axis, np.random.default_rng(0)
    for row in rows.itertuples():
        assert Path("HCP_1200", row.bold).exists() and Path("HCP_1200", row.confounds).exists()
        data = rng.random((len(axis), 70), np.float32)
        save_cifti(Path("HCP_1200", row.bold), axis, data, tr=0.72)
        np.savetxt(Path("HCP_1200", row.confounds), HCP, fmt="%10.6f")
    assert sccn_bids(*words, "--nprocs", 1) == 0
    series = find_series(Path("out"), "denoised")[-1]
    assert series.path.name.startswith("sub-100307_run-1RL_space-fsLR_seg-thalamus_")
    np.testing.assert_array_equal(
        np.load(series.path), data[nb.load(series.mask_paths[0]).get_fdata()[0] > 0]
    )
    assert (series.mean_fd, series.repetition_time) == (pytest.approx(FD.mean(), rel=1e-4), 0.72)


def test_the_conn_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows, words = example("conn.csv")
    save(tmp_path / "atlas.nii.gz", ATLAS)
    for seed, row in enumerate(rows.itertuples()):
        save(Path("project", row.bold), np.where(ATLAS[..., None] > 0, noise(seed=seed), np.nan))
        np.savetxt(Path("project", row.confounds), MOTION, fmt="%16.7e", delimiter="")
    assert sccn_bids(*words, "--dry-run") == 0
    assert "Runs: 2, 2 to extract" in capsys.readouterr().out and not Path("out").exists()
    assert sccn_bids(*words, "--nprocs", 1) == 0
    series = find_series(Path("out"), "denoised")[0]
    assert (series.files.entities["ses"], series.region) == ("post", "cingulate")
    np.testing.assert_array_equal(np.load(series.path), np.delete(noise(seed=1)[ATLAS == 2], 40, axis=1))
    assert series.sources == [
        f"bids:preprocessed:sub-01/post/{name}" for name in ("dwaurest.nii", "rp_rest.txt")
    ]
    page = Path("out/sub-01.html").read_text()
    assert "69 of 70" in page and f"{FD.mean():.2f}" in page
    assert validator_errors(Path("out")) == []


def test_the_plain_example_recovers_a_planted_pair(extracted, no_reports, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows, words = example("study.csv")
    truth = extracted.truth
    people = table(truth.folder / "participants.tsv")[:12]
    names = [f"{'HC' if index % 2 == 0 else 'SZ'}_{index // 2 + 1:02}" for index in range(len(people))]
    for name, person in zip(names, people.participant_id, strict=True):
        image = nb.load(next(truth.folder.glob(f"{person}/func/*_bold.nii.gz")))
        confounds = table(next(truth.folder.glob(f"{person}/func/*_timeseries.tsv")))
        design = confounds.filter(regex="^(trans_.|rot_.|csf|white_matter|cosine.*|non_steady.*)$")
        basis = np.linalg.qr(design.assign(intercept=1).to_numpy())[0].astype("f4")
        data = image.get_fdata(dtype="f4")
        save_image(Path(f"images/{name}_rest.nii.gz"), data - data @ basis @ basis.T, image.affine)
    whole = people.assign(participant_id=names, repetition_time=2, bold=[f"{n}_rest.nii.gz" for n in names])
    assert set(rows.bold) < set(whole.bold)
    whole[rows.columns].to_csv("study.csv", index=False)
    shutil.copy(truth.atlas, "atlas.nii.gz")
    options = shlex.split(
        "--pair insula:cingulate --n-permutations 19 --n-resamples 0 --nprocs 1 --analysis-label a"
    )
    assert sccn_bids(*words, *options) == 0
    study = Study(truth, tmp_path / "out")
    assert best_dice(study) >= 0.8

    # With the images gone, and from elsewhere, the recorded command and settings give the same.
    shutil.rmtree("images")
    Path("images").mkdir()
    monkeypatch.chdir(tmp_path / "images")
    command = shlex.split(summary(study.result())["command"])[1:]
    assert command[command.index("--images-table") + 1] == str(tmp_path / "study.csv")
    assert sccn_bids(*command, "--analysis-label", "b", "--nprocs", 1) == 0
    assert sccn_bids(*command[:3], "--config-file", study.result() / "settings.toml") == 0
    assert numbers(study.result("b")) == numbers(study.result())


def test_paired_gifti_and_its_slurm_jobs(no_reports, tmp_path, capsys, monkeypatch):
    sizes = {"n_subjects": 5, "n_volumes": 70, "n_sessions": 2, "region_size": 30}
    truth = simulate_dataset(tmp_path / "elsewhere", file_format="gifti", **sizes)
    rows = [
        (*path.parts[-4:-2], path, next(path.parent.glob("*_timeseries.tsv")))
        for path in sorted(truth.folder.rglob("*.func.gii"))
        if "hemi-R" in path.name or "sub-01" in path.name  # either hemisphere, or both
    ]
    (root := tmp_path / "empty").mkdir()
    (images := tmp_path / "lists" / "images.xlsx").parent.mkdir()
    pd.DataFrame(rows, columns=["Subject", "Session", "BOLD", "Confounds"]).to_excel(images, index=False)
    shutil.copy(truth.folder / "participants.tsv", root)
    shutil.copytree(truth.atlas.parent, tmp_path / "atlas", ignore=shutil.ignore_patterns("sub-*"))
    regions = [
        word.replace(str(truth.atlas.parent), str(tmp_path / "atlas")) for word in truth.participant_flags
    ]
    study, paired = Study(replace(truth, folder=root), tmp_path / "out"), ("--paired", 2, 1)
    monkeypatch.setattr("sccn_bids.cli.slurm.apptainer.MOST_LISTED", 6)
    (tmp_path / "sccn.sif").touch()
    words = (root, study.out, "--images-table", images, *regions, *paired, "--image", tmp_path / "sccn.sif")
    assert tools.main(["slurm", *map(str, words)]) == 0
    script = next(study.out.glob("logs/slurm/*/participants.sh")).read_text()
    mounts = re.findall(r"--bind (/[^:]*):", script)
    for path in (images, *(path for row in rows for path in row[2:])):
        assert any(path.is_relative_to(folder) for folder in mounts)
    assert f"--images-table {images}" in script and len(mounts) < 10 and str(tmp_path) not in mounts

    assert study.participant("--images-table", images, "--participant-label", "01") == 0
    assert study.group("--images-table", images, model=paired) == 65
    assert "sub-02: has images that were never extracted" in capsys.readouterr().err
    assert study.group("--images-table", images, *regions, model=paired) == 0
    assert summary(study.result())["denoising"]["strategy"] == "simple"
    direct = {"atlas": str(truth.atlas), "roi": ("insula=1",), "output_dir": tmp_path / "direct"}
    (run,) = extract(truth.folder, participant_label=("05",), session_label=("2",), **direct)
    (stored,) = study.out.glob("sub-05/ses-2/func/*_seg-insula_*.npy")
    np.testing.assert_array_equal(np.load(stored), np.load(run.series("insula").path))


@pytest.mark.parametrize(
    ("name", "values", "options", "has_fd"),
    [
        ("Movement_Regressors.txt", HCP, {"fmt": "%11.6f"}, True),
        ("rp_rest.txt", MOTION, {"fmt": "%16.7e", "delimiter": "", "newline": "\r\n"}, True),
        ("prefiltered_func_data_mcf.par", np.roll(MOTION, 3, axis=1), {"newline": "  \n"}, True),
        ("nuisance.1D", MOTION, {"header": "written by 3dvolreg"}, False),
        ("wm.txt", MOTION[:, :1], {}, False),
        ("nuisance.csv", MOTION, {"delimiter": ",", "header": "a,b,c,d,e,f", "comments": ""}, False),
    ],
)
def test_every_column_of_a_users_confounds_is_removed(root, name, values, options, has_fd):
    save(root / "a.nii", noise())
    save(root / "mask.nii", np.indices(ATLAS.shape, np.uint8)[2] // 3)
    np.savetxt(root / name, values, **options)
    (run,) = listed(root, f"participant_id,bold,confounds,mask,TR\n1,a.nii,{name},mask.nii,2\n")
    series, inside = run.series("a"), (ATLAS == 1) & (np.indices(ATLAS.shape)[2] >= 3)
    np.testing.assert_allclose(np.load(series.path), residuals(noise()[inside], values), atol=0.01)
    assert series.mean_fd == (pytest.approx(FD.mean(), rel=1e-4) if has_fd else None)
    assert run.warnings == []


def test_motion_under_another_name_censors_and_is_no_regressor(root):
    save(root / "sub-1" / "a.nii", noise())
    nuisance = pd.DataFrame({"wm": MOTION[:, 1], "Framewise Displacement": [np.nan, *FD]})
    nuisance.to_csv(root / "sub-1" / "nuisance.csv", sep=";", decimal=",")
    (run,) = listed(root, "Subject,bold,confounds,TR\n1,sub-1/a.nii,sub-1/nuisance.csv,2\n", fd_thresh=1)
    expected = residuals(np.delete(noise()[ATLAS == 1], 40, axis=1), np.delete(MOTION[:, 1], 40))
    np.testing.assert_allclose(np.load(run.series("a").path), expected, atol=0.01)
    assert run.series("a").regressors == ["wm"]


def test_fmripreps_files_give_the_same_series_in_a_table(root, tmp_path):
    bold = make_run(root)
    (direct,) = extract(root, output_dir=tmp_path / "direct")
    confounds = next(root.rglob("*_timeseries.tsv"))
    (run,) = listed(root, f"participant_id,task,bold,confounds\n01,rest,{bold},{confounds}\n", space=None)
    assert (run.files.stem, run.series("a").checksum) == (direct.files.stem, direct.series("a").checksum)
    (run,) = listed(root, f"participant_id,task,bold\n01,rest,{bold}\n")
    np.testing.assert_array_equal(np.load(run.series("a").path), nb.load(bold).get_fdata()[ATLAS == 1])
    regions = {"a": save(tmp_path / "a.nii.gz", (ATLAS == 1).astype(np.uint8))}
    inputs = {"images_table": tmp_path / "images.csv", "space": SPACE, "out_dir": tmp_path / "nipype"}
    (series,) = ExtractVoxels(bold=bold, bids_dir=root, regions=regions, **inputs).run().outputs.series
    assert Path(series).read_bytes() == run.series("a").path.read_bytes()


def test_the_table_decides_what_is_current_and_what_counts(root, tmp_path):
    for seed, name in enumerate("abc"):
        save(root / "runs" / f"{name}.nii.gz", noise(seed=seed))
    rows = ["ID;run;bold;TR", r"1.0;1;runs\a.nii.gz;2", "1;2;runs/b.nii.gz;2", "2;1;runs/c.nii.gz;2"]
    assert len(listed(root, "\n".join(rows))) == 3
    assert listed(root, "\n".join([rows[0], *rows[:0:-1]])) == []
    with pytest.raises(MissingInputError, match=r"(?s)do not exist:.*line 3: .*runs/d.nii.gz.*BIDS_DIR"):
        listed(root, "\n".join(rows).replace("b.nii", "d.nii"), smoothing_fwhm=4)
    assert list(cohort_of(root, keep_deleted=True).quality.n_runs) == [2, 1]

    images = tmp_path / "images.csv"
    images.write_text("\n".join([*rows[:2], rows[3] + ",5"]))
    with pytest.raises(DataError, match=r"sub-2_run-1.* have changed"):
        cohort_of(root)
    (run,) = listed(root, images.read_text())
    assert run.series("a").repetition_time == 2.5
    for flags in ({"images_table": images, "keep_deleted": True}, {}):  # the series remember their table
        cohort = cohort_of(root, **flags)
        assert list(cohort.quality.n_runs) == [1, 1]
        assert cohort.excluded_runs == {
            f"sub-1_run-2_space-{SPACE}": "not listed in the images table images.csv"
        }
    for mistyped in (tmp_path / "imags.csv", root / "images.csv"):
        with pytest.raises(MissingInputError, match="does not exist"):
            cohort_of(root, images_table=mistyped)
    images.unlink()
    assert cohort_of(root, images_table=images).participants == ["sub-1", "sub-2"]


def test_a_table_cannot_choose_among_a_pipelines_series(three, tmp_path):
    (tmp_path / "passed.csv").write_text("participant_id,bold\n01,a.nii\n")
    with pytest.raises(UsageError, match="came from fMRIPrep"):
        cohort_of(three, images_table=tmp_path / "passed.csv")


@pytest.mark.parametrize(
    ("names", "space", "message"),
    [
        (["a_space-T1w", "b_space-T1w"], None, "own space"),
        (["a", "b.rest_space-anat_bold"], SPACE, "own space"),
        ([f"a_space-{SPACE}", "b_space-MNI152NLin6Asym"], SPACE, "is in MNI152NLin6Asym, but"),
        (["sub-1_proc-x_bold", "sub-1_proc-y_bold"], SPACE, "two treatments"),
        (["sub-1_desc-preproc_bold", "sub-1_desc-smoothAROMAnonaggr_bold"], SPACE, "two treatments"),
        (["a_space-MNI2mm", "b_space-standard"], SPACE, None),
        (["sub-1_scan-1_proc-x_bold", "sub-1_scan-2_proc-x_bold"], SPACE, None),
        (["sub-1_part-1_bold", "sub-1_part-2_bold"], SPACE, None),
    ],
)
def test_what_the_names_speak_against_is_refused_at_both_levels(root, monkeypatch, names, space, message):
    for seed, name in enumerate(names):
        save(root / f"{name}.nii", noise(seed=seed))
    text = f"participant_id,run,tr,bold\n1,1,2,{names[0]}.nii\n1,2,2,{names[1]}.nii\n"
    if not message:
        listed(root, text, space=space)
        assert list(cohort_of(root).quality.n_runs) == [2]
        return
    with pytest.raises(DataError, match=message):
        listed(root, text, space=space)
    # Release 0.2.0 stored such series.
    monkeypatch.setattr("sccn_bids.extraction.datasets.dataset.check_names", lambda names: None)
    listed(root, text, space=space)
    shutil.rmtree(root)
    with pytest.raises(DataError, match=message):
        cohort_of(root)


def test_fmripreps_confounds_are_never_all_removed_by_default(root):
    bold = make_run(root, "sub-2_task-rest")
    save(root / "a.nii", noise())
    np.savetxt(root / "rp_a.txt", MOTION)
    rows = f"1,2,a.nii,rp_a.txt\n2,2,{bold},{next(root.rglob('*_timeseries.tsv'))}\n"
    spms, fmripreps = listed(root, f"participant_id,tr,bold,confounds\n{rows}")
    assert (spms.status, fmripreps.denoising["strategy"]) == ("failed", "simple")


def test_a_filter_does_not_trust_a_header_that_says_one_second(root):
    image = nb.Nifti1Image(noise(), AFFINE)
    image.header.set_xyzt_units("mm", "sec")
    root.mkdir()
    image.to_filename(root / "a.nii")
    assert listed(root, "participant_id,bold\n1,a.nii\n")[0].status == "done"
    assert (
        "column repetition_time" in listed(root, "participant_id,bold\n1,a.nii\n", high_pass=0.01)[0].reason
    )
    assert listed(root, "participant_id,bold,tr\n1,a.nii,1\n", high_pass=0.01)[0].status == "done"


def test_runs_that_lack_something_fail_alone(root):
    for seed, name in enumerate("abcd"):
        save(root / f"{name}.nii", noise(seed=seed))
    (root / "a.json").write_text(json.dumps({"RepetitionTime": 1.5}))
    np.savetxt(root / "rp_a.txt", MOTION)
    np.savetxt(root / "rp_d.txt", MOTION[4:])
    rows = "1,a.nii,rp_a.txt,\n2,b.nii,rp_a.txt,n/a\n3,c.nii,,2\n4,d.nii,rp_d.txt,2\n"
    first, *others = listed(root, f"participant_id,bold,confounds,repetition_time\n{rows}")
    assert first.series("a").repetition_time == 1.5
    causes = ("a column repetition_time", "no file in the column confounds", "66 rows, but its image has 70")
    assert [cause in run.reason for run, cause in zip(others, causes, strict=True)] == [True] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("participant_id,file\n1,a.nii", "no column 'bold'"),
        ("name,bold\n1,a.nii", "no column 'participant_id'"),
        ("participant_id,bold\n1,a.nii\n2,./a.nii", "a.nii twice, in lines 2 and 3"),
        ("participant_id,bold\n1,a.nii\nsub-1,b.nii", "run sub-1 twice, in lines 2 and 3.*column run"),
        ("participant_id,run,bold\n1,1,a.nii\n1,01,b.nii", "twice"),
        ("participant_id,bold\n1,a.nii\n01,b.nii", "'1' in line 2 and '01' in line 3"),
        ("participant_id,bold\nA_1,a.nii\nA-1,b.nii", "'A_1' in line 2 and 'A-1' in line 3"),
        ("participant_id,bold\n../1,a.nii", "line 2.*cannot go into file names"),
        ("participant_id,bold\n1,a.nii\n2,n/a", "line 3 has no bold file"),
        ("participant_id,bold\n1,a.nii\n,b.nii", "line 3 has no participant_id"),
        ("participant_id,task,bold\n1,rest,a.nii\n2,,b.nii", "line 3 has no task"),
        ("participant_id,bold,TR\n1,a.nii,2000", "line 2: the TR is 2000. Give it in seconds"),
        ("participant_id,bold,confound\n1,a.nii,c.txt", "'confound'. Name it 'confounds'"),
        ("participant_id,bold\n1,a.img", "line 2: 'a.img' is no .nii"),
        ("participant_id,bold\n1,a.func.gii", "other hemisphere"),
        ("participant_id,bold\n1,a.nii\n2,b.dtseries.nii", r"NIfTI \(line 2\) and CIFTI \(line 3\)"),
    ],
)
def test_a_faulty_table_is_refused(root, text, message):
    with pytest.raises(DataError, match=message):
        listed(root, text + "\n")


@pytest.mark.parametrize(
    ("space", "message"), [(None, "Name the template"), ("T1w", "differs between"), ("a/b", "letters")]
)
def test_the_template_must_be_named(root, space, message):
    with pytest.raises(UsageError, match=message):
        listed(root, "participant_id,bold\n1,a.nii\n", space=space)
