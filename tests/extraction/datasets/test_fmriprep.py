"""fMRIPrep's output in its real layouts, found through pybids."""

import json
import re
import shutil
from itertools import product

import nibabel as nb
import numpy as np
import pytest
from bids.layout import BIDSLayout, Query

from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.extraction.datasets.find import open_dataset
from sccn_bids.settings import Selection
from sccn_bids.simulate.bold import make_confounds
from tests.fmriprep import AFFINE, ATLAS, SHAPE, SPACE, find_bold_runs, make_run, noise, save
from tests.fmriprep import extract_with_pybids as extract


def lay_out(source, root):
    """Every file of a real layout: the real one where it is kept, else empty."""
    for name in [*(source / "files.txt").read_text().split(), "dataset_description.json"]:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes((source / name).read_bytes() if (source / name).is_file() else b"")


def fill(root, pattern):
    """Give content to the files that should be used and to no others, so that a wrong choice fails."""
    volumes = {}
    for bold in root.rglob(f"{pattern}_desc-preproc_bold.nii.gz"):
        (table,) = bold.parent.glob(f"{bold.name.split('_space-')[0]}_desc-confounds_*.tsv")
        if not table.stat().st_size:
            make_confounds(60, 1, np.random.default_rng(0))[0].to_csv(
                table, sep="\t", index=False, na_rep="n/a"
            )
        volumes[bold.name.split("_desc-")[0]] = n_volumes = len(table.read_text().splitlines()) - 1
        image = nb.Nifti1Image(noise(n_volumes), AFFINE)
        image.header["pixdim"][4] = 0
        image.to_filename(bold)
        save(bold.with_name(bold.name.replace("preproc_bold", "brain_mask")), np.ones(SHAPE, np.uint8))
    return volumes


@pytest.mark.parametrize(
    ("layout", "pattern", "flags", "n_runs", "trs"),
    [
        ("ds006185-25.2", "*task-rat*NLin6Asym_res-2", {"task_id": "rat", "resolution": "02"}, 2, {1.761}),
        ("ds000228-21.0", f"*{SPACE}_res-2", {}, 2, {2}),
        ("ds000001-20.2", f"*{SPACE}_res-2", {}, 6, {2}),
        ("ds002799-1.5", f"*task-rest*{SPACE}", {"task_id": "task-rest"}, 3, {2}),
        ("ds002799-1.5", f"*task-es*{SPACE}", {"session_label": ("ses-postop",)}, 7, {3, 3.1}),
    ],
)
def test_real_layouts_run_on_the_right_files(shared_data, root, layout, pattern, flags, n_runs, trs):
    lay_out(shared_data / "fmriprep" / layout, root)
    volumes = fill(root, pattern)
    runs = extract(root, **flags)
    assert [(run.status, run.warnings) for run in runs] == [("done", [])] * n_runs
    assert {run.files.stem: run.series("a").n_volumes_acquired for run in runs} == volumes
    assert {run.series("a").repetition_time for run in runs} == trs


@pytest.mark.parametrize(
    ("layout", "error", "message"),
    [
        ("ds007088-25.0", MissingInputError, "--level full"),
        ("ds003752-23.2", MissingInputError, "--level full"),
        ("ds005639-23.1", MissingInputError, "T1w.*--output-spaces MNI152NLin2009cAsym"),
        ("ds006185-25.2", UsageError, "bao, rat.*--task-id"),
        ("ds002799-1.5", UsageError, "es, rest.*--task-id"),
    ],
)
def test_real_layouts_say_what_to_do(shared_data, root, layout, error, message):
    lay_out(shared_data / "fmriprep" / layout, root)
    with pytest.raises(error, match=message):
        extract(root)


def test_sherlock_is_cropped_and_its_atlas_is_not(shared_data, tmp_path):
    sherlock = shared_data / "sherlock"
    (run,) = extract(
        sherlock / "fmriprep",
        output_dir=tmp_path,
        atlas=str(sherlock / "regions_dseg.nii.gz"),
        roi=("pmc=posterior_medial", "aud=2"),
        denoise_strategy="none",
        participant_label=("01",),
    )
    bold = nb.load(next((sherlock / "fmriprep/sub-01/func").glob("*bold.nii.gz"))).get_fdata(dtype="f4")
    atlas = np.asarray(nb.load(sherlock / "regions_dseg.nii.gz").dataobj)[6:55, 18:45, 19:39]
    assert (run.series("pmc").n_voxels, run.series("aud").n_voxels) == (481, 1018)
    np.testing.assert_array_equal(np.load(run.series("aud").path), bold[atlas == 2])


def test_each_cohort_is_a_template(root):
    data = noise()
    make_run(root, space="MNIPediatricAsym_cohort-1_res-2")
    make_run(root, data=data, space="MNIPediatricAsym_cohort-2_res-2")
    with pytest.raises(UsageError, match="MNIPediatricAsym:cohort-1, MNIPediatricAsym:cohort-2"):
        extract(root, space="MNIPediatricAsym")
    (run,) = extract(root, space="MNIPediatricAsym:cohort-2", denoise_strategy="none", fd_thresh=9)
    np.testing.assert_array_equal(np.load(run.series("a").path), data[ATLAS == 1])


@pytest.mark.parametrize(("wanted", "name"), [("01", "run-01"), ("1", "run-1"), (1, "run-1")])
def test_of_two_spellings_of_a_run_the_filters_is_extracted(root, tmp_path, wanted, name):
    data = {"run-01": noise(seed=1), "run-1": noise(seed=2)}
    for run, values in data.items():
        make_run(root, f"sub-01_task-rest_{run}", values)
    (path := tmp_path / "filter.json").write_text(json.dumps({"bold": {"run": wanted}}))
    (run,) = extract(root, bids_filter_file=path, denoise_strategy="none")
    np.testing.assert_array_equal(np.load(run.series("a").path), data[name][ATLAS == 1])


def test_part_after_desc_reads_like_part_before_space(root, tmp_path):
    for part in ("mag", "phase"):
        func = make_run(root, f"sub-01_task-rest_part-{part}", mask=ATLAS != 3).parent
    (expected,) = extract(root, output_dir=tmp_path / "usual")
    for path in list(func.iterdir()):
        path.rename(func / re.sub(r"(_part-[a-z]+)(.*_desc-[a-z]+)", r"\2\1", path.name))
    (run,) = extract(root, bids_database_dir=tmp_path / "db")
    assert (run.files.stem, run.warnings) == (expected.files.stem, [])
    assert ["_part-mag_" in source.split("_desc-")[1] for source in run.series("a").sources] == [True] * 3
    np.testing.assert_array_equal(np.load(run.series("a").path), np.load(expected.series("a").path))
    assert extract(root) == []


def test_filters_and_inherited_sidecars_mean_what_they_mean_to_pybids(root):
    for person, session, acquisition, run in product("12", "ab", ("", "_acq-mb", "_acq-sb"), "123"):
        stem = f"sub-0{person}_ses-{session}_task-rest{acquisition}_run-0{run}_space-{SPACE}"
        (func := root / f"sub-0{person}/ses-{session}/func").mkdir(parents=True, exist_ok=True)
        (func / f"{stem}_desc-preproc_bold.nii.gz").touch()
        if run == "3":
            (func / f"{stem}_desc-preproc_bold.json").write_text('{"RepetitionTime": 0.5}')
    names = [
        "task-rest",
        "sub-01/sub-01_acq-mb",
        "sub-02/ses-a/sub-02_ses-a_task-rest",
        "sub-02/sub-02_task-x",
    ]
    for tr, name in enumerate(names, 1):
        (root / f"{name}_bold.json").write_text(json.dumps({"RepetitionTime": tr}))
    layout = BIDSLayout(root, validate=False, config=["bids", "derivatives"])
    for query in (
        {"acquisition": None},
        {"acquisition": Query.ANY, "session": "a"},
        {"acquisition": ["mb", Query.NONE], "run": [1, 3]},
        {"run": Query.OPTIONAL, "subject": "02"},
        {"run": "2"},
    ):
        (path := root.parent / "filter.json").write_text(json.dumps({"bold": query}, default=repr))
        runs = find_bold_runs(root, Selection(bids_filter_file=path))
        images = layout.get(extension="nii.gz", **query)
        expected = {image.path: image.get_metadata()["RepetitionTime"] for image in images}
        assert {str(run.bold): run.repetition_time() for run in runs} == expected, query


def test_fmriprep_is_found_under_a_raw_dataset(tmp_path):
    save(tmp_path / "sub-01/func/sub-01_task-rest_bold.nii.gz", noise(2))
    with pytest.raises(MissingInputError, match="no fMRIPrep output"):
        open_dataset(tmp_path, Selection())
    make_run(tmp_path / "derivatives/fmriprep")
    (run,) = extract(
        tmp_path, atlas=None, roi=("a=sphere:0,0,0,5",), output_dir=tmp_path / "derivatives/sccn"
    )
    assert run.series("a").sources[0].startswith("bids:preprocessed:derivatives/fmriprep/sub-01/func/")
    assert open_dataset(tmp_path, Selection()).root == tmp_path / "derivatives/fmriprep"
    make_run(tmp_path / "derivatives/older/fmriprep")
    with pytest.raises(UsageError, match=r"derivatives/fmriprep, .*older/fmriprep"):
        open_dataset(tmp_path, Selection())


def test_labels_odd_folders_and_stray_files(tmp_path):
    root = tmp_path / ".hidden" / "sub-study tsv [1]" / "derivatives" / "func"
    bold = make_run(root, "sub-1_task-rest")
    make_run(root, "sub-10_task-rest")
    make_run(root / "sourcedata", "sub-1_task-other")
    bold.with_name(f"._{bold.name}").write_bytes(b"\0\5")
    (root / "dataset_description.json").write_text("{}")
    (tmp_path / "link").symlink_to(root)
    for folder in (root, tmp_path / "link"):
        (run,) = find_bold_runs(folder, Selection(participant_label=("sub-1",)))
        assert run.bold == folder / bold.relative_to(root)
    with pytest.raises(MissingInputError, match=r"no sub-2\. It has sub-1, sub-10"):
        find_bold_runs(root, Selection(participant_label=("2",)))


def test_participants_that_are_links_to_folders_elsewhere(root, tmp_path):
    make_run(tmp_path / "elsewhere")
    root.mkdir()
    (root / "sub-01").symlink_to(tmp_path / "elsewhere/sub-01")
    assert [run.status for run in extract(root)] == ["done"]


def test_a_database_is_made_reused_and_never_stale(root, tmp_path):
    make_run(root)
    make_run(root, "sub-02_ses-1_task-rest")
    assert len(find_bold_runs(root, Selection(("01",), bids_database_dir=tmp_path / "db"))) == 1
    selection = Selection(bids_database_dir=tmp_path / "db")
    assert find_bold_runs(root, selection) == find_bold_runs(root, Selection())
    shutil.copytree(root, tmp_path / "copy")
    with pytest.raises(UsageError, match="indexes"):
        find_bold_runs(tmp_path / "copy", selection)
    make_run(root, "sub-03_task-rest")
    with pytest.raises(DataError, match="out of date for sub-03"):
        find_bold_runs(root, selection)


@pytest.mark.parametrize("unlocked", [False, True])
def test_datalad_files_without_content_say_datalad_get(root, unlocked):
    make_run(root)
    dropped = []
    for person, ending in enumerate(["bold.nii.gz", "mask.nii.gz", "timeseries.tsv", "bold.json"], 2):
        path = next(make_run(root, f"sub-0{person}_task-rest").parent.glob(f"*{ending}"))
        path.unlink()
        if unlocked:
            path.write_text("/annex/objects/MD5E-s1--0.nii.gz\n")
        else:
            path.symlink_to("../../.git/annex/objects/00/MD5E-s1--0.nii.gz")
        dropped.append(path)
    good, *others = extract(root)
    assert good.status == "done"
    for run, path in zip(others, dropped, strict=True):
        assert (run.status, run.exit_status) == ("failed", 66)
        assert "datalad get" in run.reason and str(path) in run.reason


def test_series_outlive_datalad_drop(root):
    make_run(root)
    bold = make_run(root, "sub-02_task-rest")
    extract(root)
    bold.unlink()
    bold.symlink_to("../../.git/annex/objects/00/MD5E-s1--0.nii.gz")
    assert extract(root) == []
