"""A result as a table, an image and a file, whichever way it came."""

import shutil
from dataclasses import replace

import nibabel as nb
import numpy as np
import pandas as pd
import pytest

import sccn_bids
from sccn_bids import load_results
from sccn_bids.errors import UserError
from tests.commands import table
from tests.promises.release import OLDEST_FOLDER

AFFINE = np.array([[-2.0, 0, 0, 10], [0, 2, 0, -20], [0, 0, 2, 30], [0, 0, 0, 1]])
PLANE = np.argwhere(np.ones((4, 4)))


def planted(**options):
    group, edges = np.arange(20) % 2, np.random.default_rng(0).normal(size=(20, 16, 16))
    edges[group == 1, :8, 12:] += 2
    return sccn_bids.analyze(edges, PLANE, PLANE, group, n_permutations=19, **options)


def image(shape=(5, 4, 2), affine=AFFINE):
    return nb.Nifti1Image(np.zeros(shape), affine)


@pytest.mark.parametrize("label", ["series", "matrices"])
def test_a_released_result_gives_its_folders_table_and_masks(label, tmp_path):
    folder = OLDEST_FOLDER / "out" / "group" / label
    (path,), findings = folder.glob("*_result.npz"), table(folder / "findings.tsv")
    sccn_bids.load_result(path).save(str(tmp_path / "again"))
    results = [*load_results(folder).results.values(), sccn_bids.load_result(tmp_path / "again")]
    for result in (*results, replace(results[0], by_contrast=(replace(results[0].by_contrast[0], t=None),))):
        assert isinstance(result, sccn_bids.Result)
        assert result.participants == tuple(table(folder / "scores.tsv").participant_id)
        expected = findings.drop(columns=["finding", "labels_a", "labels_b", "mask_a", "mask_b"])
        frame = result.to_frame()
        pd.testing.assert_frame_equal(frame[expected.columns], expected, check_dtype=False)
        assert (
            frame.drop(columns=[*expected.columns, "contrast"]).isna().all(axis=None)
        )  # it had no resamples
        for side in "ab":
            made, written = result.to_image(0, side), nb.load(folder / findings[f"mask_{side}"][0])
            np.testing.assert_array_equal(made.dataobj, written.dataobj)
            np.testing.assert_array_equal(made.affine, written.affine)


def test_the_summary_of_another_analysis_is_not_believed(tmp_path):
    shutil.copy(OLDEST_FOLDER / "out" / "group" / "matrices" / "summary.json", tmp_path)
    planted().save(tmp_path / "pair-A+B_result.npz")
    result = sccn_bids.load_result(tmp_path / "pair-A+B_result.npz")
    assert (result.name, result.shape, result.participants) == ("A:B", None, None)


def test_a_result_of_arrays_takes_its_grid_from_an_image(tmp_path):
    result, expected = planted(), np.zeros((5, 4, 2))
    expected[:2, :, 0] = 1
    image().to_filename(tmp_path / "like.nii")
    for like in (image(), tmp_path / "like.nii"):
        made = result.to_image(result.findings[0], "a", like=like)
        np.testing.assert_array_equal(made.dataobj, expected)
        np.testing.assert_array_equal(made.affine, AFFINE)
    assert isinstance(result, sccn_bids.Result)
    assert result.to_frame().loc[0, ["x_a", "y_a", "z_a"]].tolist() == [0.5, 1.5, 0]
    assert planted(affine=AFFINE).to_frame().loc[0, ["x_a", "y_a", "z_a"]].tolist() == [9, -17, 30]
    empty = replace(result, findings=()).to_frame()
    assert list(empty[empty.significant]) == list(result.to_frame())


def test_nodes_in_mm_have_a_centre_unless_they_are_parcels():
    result = replace(planted(affine=AFFINE), on_grid=(False, True))
    assert result.to_frame().loc[0, ["x_a", "y_a", "z_a"]].tolist() == [0.5, 1.5, 0]
    assert replace(result, shape=(4, 4, 1)).to_frame().x_a.isna().all()


def test_an_image_that_cannot_be_made_is_refused():
    result = planted(affine=AFFINE)
    foreign = replace(result.findings[0], voxels_a=np.array([15]))
    for call, message in (
        (lambda: result.to_image(0, "a"), "Add like=IMAGE"),
        (lambda: result.to_image(0, "c"), "'a' or 'b'"),
        (lambda: result.to_image(99, "a"), "no finding at index 99"),
        (lambda: result.to_image(foreign, "a"), "is not of A:B"),
        (lambda: result.to_image(0, "a", like=image((3, 4, 2))), "reach beyond"),
        (lambda: result.to_image(0, "a", like=image(affine=np.eye(4))), "another affine"),
        (lambda: result.to_image(0, "a", like="absent.nii"), "absent.nii"),
        (lambda: result.to_image(0, "a", like=np.zeros((4, 4, 4))), "a volume with an affine"),
        (lambda: replace(result, on_grid=(False, True)).to_image(0, "a"), "not voxels of a grid"),
    ):
        with pytest.raises(UserError, match=message):
            call()
