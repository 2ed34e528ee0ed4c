import errno
import json
import os
import shutil
import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest

from sccn_bids.errors import DataError, OutputError
from sccn_bids.extraction.series.plan import plan_extraction
from sccn_bids.extraction.series.stored import find_runs, find_series
from sccn_bids.interfaces import ExtractVoxels, PairRegions
from sccn_bids.settings import Denoising
from sccn_bids.workflows.engine.resources import resolve_resources
from sccn_bids.workflows.participant import check_participant, init_participant_wf, run_participant
from tests.fmriprep import AFFINE, ATLAS, cohort_of, extract, make_run, make_settings, noise, save


def run(root, **flags):
    settings = make_settings(root, **flags)
    run_participant(settings, resolve_resources(settings.running, settings.output_dir))


def stamps(folder, pattern="*"):
    return {path: path.stat().st_mtime_ns for path in folder.rglob(pattern)}


def stored(root, region="a"):
    (record,) = find_runs(root.parent / "out", "denoised")
    return np.load(record.series(region).path)


@pytest.fixture
def quick_reports(monkeypatch):
    """Drawing takes most of a tiny run's time. Forked workers inherit this stand-in."""
    monkeypatch.setattr(
        "sccn_bids.report.participant.page.write_participant_report",
        lambda folder, participant_id, label: (folder / f"{participant_id}.html").write_text(label),
    )


def test_the_graph_has_a_node_for_each_run_and_report(root):
    for name in ("sub-01_task-rest_run-1", "sub-01_task-rest_run-2", "sub-a+b_task-rest"):
        make_run(root, name)
    workflow = init_participant_wf(plan_extraction(make_settings(root)), Denoising())
    assert sorted((a.name, b.name) for a, b in workflow._graph.edges) == [
        ("extract_person_1_1", "report_person_1"),
        ("extract_sub_01_1", "report_sub_01"),
        ("extract_sub_01_2", "report_sub_01"),
    ]


def test_one_cut_off_image_spoils_nothing_else(root, tmp_path, quick_reports):
    bold = make_run(root)
    whole = bold.read_bytes()
    bold.write_bytes(whole[: len(whole) // 2])
    make_run(root, "sub-02_task-rest_run-1")
    make_run(root, "sub-02_task-rest_run-2")
    inputs = stamps(root)
    with pytest.raises(DataError, match=f"1 of 3 runs.*\n.*{bold.name}"):
        run(root, nprocs=2)
    assert stamps(root) == inputs
    assert cohort_of(root, allow_missing=True).quality.n_runs.to_dict() == {"sub-02": 2}
    run(root, level="group", allow_missing=True)

    finished = stamps(tmp_path / "out", "sub-02*")
    bold.write_bytes(whole)
    run(root)
    assert stamps(tmp_path / "out", "sub-02*") == finished
    assert cohort_of(root).participants == ["sub-01", "sub-02"]


def test_a_change_in_the_middle_of_an_image_is_never_stale(root, quick_reports):
    data = noise(400)
    make_run(root, data=data)
    run(root, denoise_strategy="none")
    data[2, 3, 3, 200] += 1
    bold = next(root.rglob("*bold.nii.gz"))
    before = bold.stat()
    save(bold, data)
    os.utime(bold, ns=(before.st_atime_ns, before.st_mtime_ns))
    run(root, denoise_strategy="none")
    np.testing.assert_array_equal(stored(root), data[ATLAS == 1])


def test_a_change_inside_a_named_file_is_never_stale(root, tmp_path, quick_reports):
    bold = make_run(root, data=noise())
    run(root, denoise_strategy="none", fd_thresh=0.5)
    save(tmp_path / "atlas.nii.gz", ATLAS[::-1])
    run(root, denoise_strategy="none", fd_thresh=0.5, overwrite=True)
    np.testing.assert_array_equal(stored(root), noise()[ATLAS[::-1] == 1])
    next(bold.parent.glob("*.tsv")).write_text("framewise_displacement\n" + "0\n" * 69 + "1\n")
    run(root, denoise_strategy="none", fd_thresh=0.5)
    np.testing.assert_array_equal(stored(root), noise()[ATLAS[::-1] == 1][:, :69])


def test_a_new_way_of_extracting_is_never_stale(root, monkeypatch, quick_reports):
    make_run(root)
    run(root)
    monkeypatch.setattr("sccn_bids.extraction.series.extract.EXTRACTION_VERSION", 99)
    monkeypatch.setattr(
        "sccn_bids.extraction.denoising.cleaner.Cleaner.__call__", lambda self, series: -series[:, self.kept]
    )
    run(root)
    assert stored(root).max() < 0


def test_a_deleted_output_is_made_again(root, tmp_path, quick_reports):
    make_run(root)
    run(root)
    for pattern in ("*seg-a*.npy", "*seg-b*mask.nii.gz", "*qc.npz", "*.html", "*voxels.json"):
        path = next((tmp_path / "out").rglob(pattern))
        content = path.read_bytes()
        path.unlink()
        run(root)
        assert path.read_bytes() == content, pattern


def test_a_report_older_than_its_series_is_drawn_again(root, tmp_path, quick_reports):
    make_run(root)
    extract(root)
    (report := tmp_path / "out/sub-01.html").write_text("old")
    os.utime(report, (1, 1))
    run(root)
    assert report.read_text() == "denoised"


def test_a_large_study_is_run_as_several_graphs(root, monkeypatch, quick_reports):
    monkeypatch.setattr("sccn_bids.workflows.participant.PEOPLE_PER_GRAPH", 2)
    for person in "123":
        make_run(root, f"sub-0{person}_task-rest")
    run(root)
    assert cohort_of(root).participants == ["sub-01", "sub-02", "sub-03"]


def test_a_removed_run_is_forgotten_if_it_failed(root):
    _, done, failed = (make_run(root, f"sub-01_task-rest_run-{number}") for number in "123")
    failed.write_bytes(b"")
    extract(root)
    failed.unlink()
    done.unlink()
    extract(root)
    assert cohort_of(root, keep_deleted=True).quality.n_runs.tolist() == [2]


@pytest.mark.parametrize(
    ("level", "change"),
    [
        ("participant", {"high_pass": 0.01}),
        ("group", {"roi": ("a=1,3", "b=2")}),
        ("group", {"voxel_size": 4}),
    ],
)
def test_series_of_other_settings_are_replaced_only_when_asked(three, tmp_path, level, change):
    before = stamps(tmp_path / "out")
    refusal = r"(?s)sub-01, sub-02, sub-03: .*--denoise-label.*--overwrite"
    with pytest.raises(OutputError, match=refusal):
        run(three, level=level, **change)
    other_level = "group" if level == "participant" else "participant"
    with pytest.raises(OutputError, match=refusal):
        check_participant(make_settings(three, other_level, **change))
    assert stamps(tmp_path / "out") == before
    for way_out in ({"denoise_label": "other"}, {"overwrite": True}):
        assert len(plan_extraction(make_settings(three, level, **change, **way_out)).pending) == 3


def test_new_images_and_new_labels_need_no_flag(root, tmp_path):
    make_run(root)
    extract(root, denoise_strategy="none")
    shifted = AFFINE + 3 * np.eye(4, k=3)
    make_run(root, data=noise(seed=7), affine=shifted)
    extract(root, denoise_strategy="none", overwrite=False)
    np.testing.assert_array_equal(stored(root), noise(seed=7)[np.roll(ATLAS, -1, axis=0) == 1])
    (tmp_path / "atlas.tsv").write_text("index\tname\n1\tfirst\n2\tsecond\n")
    extract(root, denoise_strategy="none", overwrite=False)
    assert set(cohort_of(root).regions["a"].labels) == {"first"}


def test_the_interfaces_refuse_what_the_command_does(root, tmp_path):
    regions = {"a": save(tmp_path / "a.nii.gz", (ATLAS == 1).astype(np.uint8))}

    def series_of(bold, **inputs):
        interface = ExtractVoxels(
            bold=bold, bids_dir=root, regions=regions, out_dir=tmp_path / "out", **inputs
        )
        return interface.run().outputs.series

    first, copy = (make_run(root, f"sub-0{person}_task-rest", noise()) for person in "12")
    series = [series_of(first), series_of(copy)]
    with pytest.raises(DataError, match="same data"):
        PairRegions(region_a="a", region_b="a", series=series).run()
    with pytest.raises(OutputError, match="other settings"):
        series_of(first, denoise_strategy="none")
    (replaced,) = series_of(first, denoise_strategy="none", overwrite=True)
    np.testing.assert_array_equal(np.load(replaced), noise()[ATLAS == 1])
    with pytest.raises(DataError, match="own space"):
        series_of(make_run(root, space="T1w"))


def test_a_moved_dataset_is_not_extracted_again(root, tmp_path):
    make_run(root)
    extract(root)
    shutil.copytree(root, tmp_path / "mounted", copy_function=shutil.copyfile)
    assert extract(tmp_path / "mounted") == []


@pytest.mark.parametrize("files_written", [0, 1, 2, 3, 4, 7])
def test_a_full_disk_leaves_nothing_that_looks_finished(
    root, tmp_path, monkeypatch, files_written, quick_reports
):
    make_run(root, data=noise())
    extract(root)
    calls = iter(range(99))

    def fsync(descriptor):
        if next(calls) > files_written:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OutputError, match="No space left"):
            run(root, denoise_strategy="none", overwrite=True)
    assert [record.status for record in find_runs(tmp_path / "out", "denoised")] == ["unfinished"]
    assert not list(tmp_path.rglob(".tmp-*"))
    for sidecar in tmp_path.glob("out/**/*_timeseries.json"):
        described = json.loads(sidecar.read_text())
        assert np.load(sidecar.with_suffix(".npy")).shape == (described["NVoxels"], described["NVolumes"])


def test_a_killed_worker_leaves_the_run_unfinished(root, monkeypatch, quick_reports):
    make_run(root)
    parent = os.getpid()
    with monkeypatch.context() as patch:
        patch.setattr(
            "sccn_bids.extraction.series.extract.paint", lambda *_: os.getpid() == parent or os._exit(9)
        )
        with pytest.raises(Exception, match="worker"):
            run(root)
    with pytest.raises(DataError, match="unfinished for sub-01"):
        cohort_of(root)


def test_a_dry_run_writes_nothing_and_finds_what_would_fail(root, tmp_path):
    make_run(root)
    bold = make_run(root, "sub-02_task-rest", noise(30))
    text = check_participant(make_settings(root))
    assert "a (36 voxels), b (48 voxels)" in text
    assert "Excluded: sub-02" in text
    next(bold.parent.glob("*.tsv")).write_text("")
    with pytest.raises(DataError, match="is empty"):
        check_participant(make_settings(root))
    assert not (tmp_path / "out").exists()


def test_jobs_share_one_output_folder_without_a_home(root, tmp_path):
    for person in "12":
        make_run(root, f"sub-0{person}_task-rest", noise(seed=int(person)))
    atlas = save(tmp_path / "atlas.nii.gz", ATLAS)
    command = [sys.executable, "-m", "sccn_bids", root, tmp_path / "out", "participant", "--atlas", atlas]
    command += ["--roi", "a=1", "--roi", "b=2", "--denoise-strategy", "none", "--participant-label"]
    environment = {"HOME": str(atlas / "home"), "PATH": os.environ["PATH"]}
    jobs = [
        subprocess.Popen([*command, label], env=environment, stderr=subprocess.PIPE, text=True)
        for label in ("01", "02")
    ]
    errors = [job.communicate()[1] for job in jobs]
    assert [job.returncode for job in jobs] == [0, 0], errors
    assert cohort_of(root).participants == ["sub-01", "sub-02"]
    for series in find_series(tmp_path / "out", "denoised"):
        mask = np.asarray(nb.load(series.mask_paths[0]).dataobj) > 0
        np.testing.assert_array_equal(np.load(series.path), noise(seed=int(series.participant_id[-1]))[mask])
        assert (tmp_path / "out" / f"{series.participant_id}.html").stat().st_size
