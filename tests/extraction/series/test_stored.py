"""A series is what its sidecar says, and no copy of another."""

import gzip
import shutil

import nibabel as nb
import numpy as np
import pytest

from sccn_bids.errors import DataError
from tests.fmriprep import as_format_1, cohort_of, extract, make_run


def array(root, person):
    return next(root.parent.glob(f"out/sub-0{person}/func/*seg-a*.npy"))


@pytest.mark.parametrize("damage", ["copied", "flipped"])
def test_a_changed_array_is_refused_and_redone(three, damage):
    whole = array(three, 2).read_bytes()
    flipped = whole[:1000] + bytes([whole[1000] ^ 1]) + whole[1001:]
    array(three, 2).write_bytes(array(three, 1).read_bytes() if damage == "copied" else flipped)
    with pytest.raises(DataError, match=r"sub-02: .*timeseries.npy is damaged or was replaced"):
        cohort_of(three)
    assert cohort_of(three, allow_missing=True).participants == ["sub-01", "sub-03"]
    assert len(extract(three)) == 1
    assert array(three, 2).read_bytes() == whole


@pytest.mark.parametrize("old", [False, True])
def test_series_that_are_extracted_again_during_an_analysis_are_not_read(three, old):
    if old:
        as_format_1(three.parent / "out")
    series = cohort_of(three).series("a")[0]
    before = series[:]
    array(three, 1).unlink()
    extract(three)
    np.testing.assert_array_equal(series[:], before)
    extract(three, denoise_strategy="simple+gsr")
    with pytest.raises(DataError, match="changed during the analysis"):
        series[:3]


@pytest.mark.parametrize("old", [False, True])
def test_two_people_with_one_image_are_refused(three, old):
    first, second, _ = sorted(three.rglob("*bold.nii.gz"))
    second.write_bytes(gzip.compress(gzip.decompress(first.read_bytes()), 9))
    extract(three)
    if old:
        as_format_1(three.parent / "out")
    else:
        shutil.rmtree(three)
    with pytest.raises(DataError, match=r"(?s)same data.*sub-01_.*sub-02_.*'participant_id!=sub-02'"):
        cohort_of(three)
    assert cohort_of(three, eligible=["sub-01", "sub-03"]).participants == ["sub-01", "sub-03"]


def test_one_scan_twice_within_a_person_is_refused_until_one_is_deleted(three):
    copy = make_run(
        three, "sub-03_task-rest_run-2", nb.load(next(three.rglob("sub-03*bold.nii.gz"))).get_fdata()
    )
    extract(three)  # with other confounds, so that the series differ
    with pytest.raises(DataError, match=r"sub-03_task-rest_run-2_\S*, sub-03_task-rest_space"):
        cohort_of(three)
    copy.unlink()
    assert cohort_of(three).quality.n_runs.tolist() == [1, 1, 1]


def test_series_that_are_made_in_another_way_are_redone_and_never_mixed(three, monkeypatch):
    monkeypatch.setattr("sccn_bids.extraction.series.extract.EXTRACTION_VERSION", 99)
    monkeypatch.setattr("sccn_bids.extraction.series.extract.__version__", "7.0")
    assert cohort_of(three).warnings == []
    assert len(extract(three, participant_label=("02",))) == 1
    with pytest.raises(DataError, match=r"(?s)extract them differently.*sub-01, sub-03.*7\.0: sub-02"):
        cohort_of(three)
    assert len(extract(three)) == 2
    assert cohort_of(three).warnings == []
