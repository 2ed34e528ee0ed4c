"""The group level against a dataset that has changed since the extraction."""

import gzip
import os
import shutil
from dataclasses import replace

import nibabel as nb
import numpy as np
import pytest

from sccn_bids.errors import DataError, MissingInputError
from sccn_bids.settings import Variables
from sccn_bids.study.series.choose_people import eligible_roster
from tests.fmriprep import (
    ATLAS,
    SHAPE,
    SPACE,
    as_format_1,
    cohort_of,
    extract,
    make_run,
    make_settings,
    noise,
    save,
)

PEOPLE = ["sub-01", "sub-02", "sub-03"]


def third(root, ending="bold.nii.gz"):
    return next(root.glob(f"sub-03/func/*{ending}"))


def one_value_changed(root):
    data = nb.load(third(root)).get_fdata(dtype="f4")
    data[2, 3, 3, 40] += 5
    save(third(root), data)


def without_confounds_sidecar(root):
    third(root, "timeseries.json").unlink()
    extract(root)
    one_value_changed(root)


def with_dropped_mask(root):
    save(third(root), noise(seed=5))
    drop(third(root, "mask.nii.gz"))


def drop(path):
    path.unlink()
    path.symlink_to("../../.git/annex/objects/absent")


@pytest.mark.parametrize(
    "change",
    [
        one_value_changed,
        without_confounds_sidecar,
        with_dropped_mask,
        lambda root: save(third(root, "mask.nii.gz"), (np.indices(SHAPE)[0] > 1).astype(np.uint8)),
        lambda root: third(root, "bold.json").write_text('{"RepetitionTime": 2.5}'),
        lambda root: shutil.copy(next(root.glob("sub-01/func/*.tsv")), third(root, ".tsv")),
    ],
)
def test_series_of_replaced_files_are_refused(three, change):
    change(three)
    with pytest.raises(DataError, match=r"out of date.* of sub-03_task-rest.*participant level again"):
        cohort_of(three, allow_missing=True, keep_deleted=True)
    assert cohort_of(three, eligible=PEOPLE[:2]).participants == PEOPLE[:2]


def test_a_run_that_was_too_short_and_is_replaced_is_renewed(three):
    make_run(three, "sub-03_task-rest", noise(30))
    extract(three)
    assert list(cohort_of(three).excluded) == ["sub-03"]
    make_run(three, "sub-03_task-rest", noise(seed=5))
    with pytest.raises(DataError, match="out of date"):
        cohort_of(three)
    assert len(extract(three, overwrite=False)) == 1
    assert cohort_of(three).participants == PEOPLE


@pytest.mark.parametrize("old", [False, True])
def test_files_that_were_only_copied_or_compressed_again_still_serve(root, old):
    for person in PEOPLE:
        packed = make_run(root, f"{person}_task-rest")
    plain = packed.with_suffix("")
    plain.write_bytes(gzip.decompress(packed.read_bytes()))
    packed.unlink()
    extract(root, smoothing_fwhm=4)
    if old:
        as_format_1(root.parent / "out")
    before = cohort_of(root).fingerprint
    os.utime(plain, (1, 1))
    first = next(root.glob("sub-01/func/*bold.nii.gz"))
    first.write_bytes(gzip.compress(gzip.decompress(first.read_bytes()), 9))
    next(root.glob("sub-02/func/*bold.json")).write_text('{"RepetitionTime": 2, "TaskName": "rest"}')
    cohort = cohort_of(root)
    assert (cohort.fingerprint, cohort.warnings) == (before, [])


def test_deleted_runs_and_people_are_left_out_with_the_reason(root):
    for person in PEOPLE:
        make_run(root, f"{person}_task-rest_run-1", noise(seed=int(person[-1])))
    deleted = make_run(root, "sub-01_task-rest_run-2")
    extract(root, denoise_strategy="none")
    deleted.unlink()
    shutil.rmtree(root / "sub-03")
    cohort = cohort_of(root)
    assert (cohort.participants, cohort.warnings) == (PEOPLE[:2], [])
    assert list(cohort.excluded_runs) == [f"sub-01_task-rest_run-2_space-{SPACE}"]
    assert "deleted from the dataset; --keep-deleted" in cohort.excluded["sub-03"]
    np.testing.assert_allclose(
        np.corrcoef(cohort.series("a")[0][:]), np.corrcoef(noise(seed=1)[ATLAS == 1]), atol=1e-4
    )
    assert cohort_of(root, keep_deleted=True).quality.n_runs.tolist() == [2, 1, 1]


def test_a_deleted_session_does_not_choose_the_tables_row(root):
    for person in range(1, 7):
        make_run(root, f"sub-0{person}_ses-1_task-rest")
    make_run(root, "sub-01_ses-2_task-rest")
    extract(root)
    shutil.rmtree(root / "sub-01" / "ses-1")
    rows = "".join(f"sub-0{k}\tses-{s}\t{20.5 + k * k + s}\n" for k in range(1, 7) for s in (1, 2))
    (root / "participants.tsv").write_text(f"participant_id\tsession_id\tage\n{rows}")
    settings = replace(make_settings(root, "group"), variables=Variables(test="age"))
    assert list(eligible_roster(settings).table.sessions["sub-01"]) == ["2"]
    assert cohort_of(root).sessions["sub-01"] == ["2"]


def test_an_image_under_a_new_name_must_be_extracted(three):
    third(three).unlink()
    make_run(three, "sub-03_task-rest_run-1")
    with pytest.raises(DataError, match="sub-03: has images that were never extracted"):
        cohort_of(three)


def only_surfaces_are_kept(root):
    for path in list(root.rglob("*bold.nii.gz")):
        path.rename(path.with_name(f"{path.name[:16]}_space-fsLR_den-91k_bold.dtseries.nii"))


@pytest.mark.parametrize(
    "leave",
    [
        shutil.rmtree,
        only_surfaces_are_kept,
        lambda root: drop(third(root)),
        lambda root: drop(third(root, ".tsv")),
        lambda root: third(root).write_text("/annex/objects/MD5E-s1--0.nii.gz\n"),
    ],
)
def test_series_stay_usable_where_the_dataset_is_gone_or_dropped(three, leave):
    before = cohort_of(three).fingerprint
    leave(three)
    cohort = cohort_of(three, eligible=[*PEOPLE, "sub-09"])
    assert (cohort.fingerprint, cohort.excluded, cohort.warnings) == (before, {"sub-09": "no images"}, [])


def test_a_new_region_does_not_cost_a_dropped_image_its_series(three):
    drop(third(three))
    assert extract(three) == []
    with pytest.raises(MissingInputError, match="datalad get"):
        extract(three, roi=("c=3",))
    assert cohort_of(three).participants == PEOPLE
