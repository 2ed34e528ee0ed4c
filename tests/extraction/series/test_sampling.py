import gzip

import nibabel as nb
import numpy as np
import pytest
from nilearn.image import resample_img, smooth_img

from sccn_bids.extraction.series.stored import find_series
from tests.fmriprep import AFFINE, ATLAS, SHAPE, as_image, cohort_of, extract, make_run, noise


def raw(root, **flags):
    return extract(root, denoise_strategy="none", **flags)


def with_two_usual_runs(root, data, affine, **flags):
    """Region a of a third person, on the grid of the first two."""
    make_run(root, "sub-02_task-rest")
    make_run(root, "sub-03_task-rest")
    make_run(root, data=data, affine=affine, **flags)
    (run,) = raw(root, participant_label=("01",))
    np.testing.assert_array_equal(nb.load(run.series("a").mask_paths[0]).affine, AFFINE)
    return run.series("a")


@pytest.mark.parametrize("axes", [[[0, -1], [1, 1], [2, 1]], [[2, -1], [0, 1], [1, -1]]])
def test_flipped_and_swapped_axes_give_the_same_series(root, axes):
    data = noise()
    turned = nb.Nifti1Image(data, AFFINE).as_reoriented(np.array(axes))
    series = with_two_usual_runs(root, turned.get_fdata(dtype="f4"), turned.affine)
    np.testing.assert_array_equal(np.load(series.path), data[ATLAS == 1])
    assert not series.resampled


def test_a_grid_that_differs_by_rounding_is_not_interpolated(root):
    affine = AFFINE.copy()
    affine[:3] += 3e-4
    series = with_two_usual_runs(root, noise(), affine)
    np.testing.assert_array_equal(np.load(series.path), noise()[ATLAS == 1])


@pytest.mark.parametrize("size", [2.0, 3.0, 4.0])
def test_another_grid_is_interpolated_as_in_nilearn(root, size):
    affine = np.diag([-size, size, size, 1])
    affine[:3, 3] = (17.3, -14.1, -10.5)
    data = noise(shape=(18, 15, 13))
    series = with_two_usual_runs(root, data, affine)
    expected = resample_img(nb.Nifti1Image(data, affine), AFFINE, SHAPE, "linear").get_fdata()
    np.testing.assert_allclose(np.load(series.path), expected[ATLAS == 1], atol=2e-3)
    assert series.resampled


def test_interpolation_gives_invalid_neighbours_no_weight(root):
    affine = AFFINE.copy()
    affine[0, 3] += 1
    data = noise()
    data[1, 3, 3] = np.nan
    image = as_image(with_two_usual_runs(root, data, affine))
    assert np.isnan(image[1, 3, 3]).all()
    np.testing.assert_allclose(image[2, 3, 3], data[2, 3, 3], rtol=1e-6)
    np.testing.assert_allclose(image[3, 3, 3], (2 * data[3, 3, 3] + data[2, 3, 3]) / 3, rtol=1e-6)


def test_the_grid_does_not_depend_on_who_ran_first(root, tmp_path):
    make_run(root, data=noise(shape=(14, 12, 10)), affine=AFFINE @ np.diag([2 / 3, 2 / 3, 2 / 3, 1]))
    make_run(root, "sub-02_task-rest")
    for order in ("12", "21"):
        for digit in order:
            raw(root, participant_label=(f"0{digit}",), output_dir=tmp_path / order)
    first, second = (cohort_of(root, output_dir=tmp_path / order) for order in ("12", "21"))
    assert first.fingerprint == second.fingerprint
    assert first.shape == SHAPE  # the wider of two equally common grids
    assert "sub-01 were interpolated" in first.warnings[0]


def test_a_tight_field_of_view_loses_only_what_it_cuts_off(root):
    affine = AFFINE.copy()
    affine[2, 3] += 9
    series = with_two_usual_runs(root, noise()[:, :, 3:], affine)
    inside = (ATLAS == 1) & (np.arange(SHAPE[2]) >= 3)
    np.testing.assert_array_equal(as_image(series)[inside], noise()[inside])
    assert series.coverage == pytest.approx(2 / 3)


def test_what_lies_beyond_everyones_field_of_view_counts_against_coverage(root, caplog):
    make_run(root, data=noise()[:, :, :4])
    assert raw(root)[0].series("a").coverage == pytest.approx(2 / 3)
    assert "12 of the 36 voxels of a lie outside" in caplog.text


@pytest.mark.parametrize("strategy", ["none", "simple"])
def test_masked_constant_and_non_finite_voxels_are_invalid(root, strategy):
    data, mask = noise(), np.ones(SHAPE)
    data[1, 2, 2, 30], data[1, 2, 3, 5], data[2, 2, 2], data[3, 3, 3], mask[3, 5, 4] = np.nan, np.inf, 7, 0, 0
    data[1, 4, 4, 0] = np.nan  # a dummy scan
    make_run(root, data=data, mask=mask)
    image = as_image(extract(root, denoise_strategy=strategy, dummy_scans=1)[0].series("a"))
    invalid = np.argwhere(~np.isfinite(image).all(axis=3) & (ATLAS == 1))
    assert invalid.tolist() == [[1, 2, 2], [1, 2, 3], [2, 2, 2], [3, 3, 3], [3, 5, 4]]


@pytest.mark.parametrize("flags", [{}, {"smoothing_fwhm": 4, "low_pass": 0.2}])
def test_a_run_that_misses_the_regions_stores_no_voxels(root, flags):
    make_run(root, mask=ATLAS == 3)
    series = extract(root, **flags)[0].series("a")
    assert np.load(series.path).shape == (0, 69)


@pytest.mark.parametrize("fwhm", [2, 7])
def test_smoothing_matches_nilearn(root, fwhm):
    data, affine = noise(), AFFINE @ np.diag([1, 1, 1.001, 1])
    make_run(root, data=data, affine=affine)
    (run,) = raw(root, smoothing_fwhm=fwhm)
    expected = smooth_img(nb.Nifti1Image(data, affine), fwhm).get_fdata()
    for name, label in (("a", 1), ("b", 2)):
        np.testing.assert_allclose(np.load(run.series(name).path), expected[label == ATLAS], atol=2e-3)


def test_smoothing_neither_revives_nor_spreads_broken_voxels(root):
    data = noise()
    data[2, 3, 3, 40], data[1, 2, 2] = np.nan, 5
    make_run(root, data=data)
    image = as_image(raw(root, smoothing_fwhm=6)[0].series("a"))
    data[2, 3, 3] = 0
    valid = np.isfinite(image[..., 0])
    assert np.argwhere(~valid & (ATLAS == 1)).tolist() == [[1, 2, 2], [2, 3, 3]]
    np.testing.assert_allclose(
        image[valid], smooth_img(nb.Nifti1Image(data, AFFINE), 6).get_fdata()[valid], atol=2e-3
    )


@pytest.mark.parametrize(
    ("kind", "dtype", "extension"),
    [(nb.Nifti1Image, "<i2", ".nii.gz"), (nb.Nifti1Image, ">f8", ".nii"), (nb.Nifti2Image, "<f4", ".nii.gz")],
)
def test_every_way_of_storing_an_image_reads_as_in_nibabel(root, kind, dtype, extension):
    bold = make_run(root)
    bold.unlink()
    bold = bold.with_name(bold.name.replace(".nii.gz", extension))
    image = kind(noise(), AFFINE, kind.header_class(endianness=dtype[0]))
    image.set_data_dtype(dtype)
    image.header.extensions.append(nb.nifti1.Nifti1Extension("comment", b"moves the data" * 9))
    image.to_filename(bold)
    np.testing.assert_allclose(
        np.load(raw(root)[0].series("b").path), nb.load(bold).get_fdata()[ATLAS == 2], rtol=1e-6
    )


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


def test_a_damaged_image_is_named_and_leaves_no_series(root, tmp_path):
    whole = make_run(root, "sub-9_task-rest").read_bytes()
    damaged = [
        whole[: len(whole) // 2],
        whole[:-4],
        whole[:30],
        b"",
        b"<html>Not found</html>",
        gzip.compress(gzip.decompress(whole)[:-100]),
        flip_a_bit(whole),
    ]
    images = [make_run(root, f"sub-{person}_task-rest") for person in range(len(damaged))]
    for bold, content in zip(images, damaged, strict=True):
        bold.write_bytes(content)
    *others, good = raw(root)
    assert good.status == "done"
    for run, bold in zip(others, images, strict=True):
        assert (run.status, run.exit_status) == ("failed", 65)
        assert f"{bold} is cut off or damaged" in run.reason
    assert {series.participant_id for series in find_series(tmp_path / "out", "denoised")} == {"sub-9"}


def test_the_report_gets_the_mean_image_motion_and_carpets(root):
    data = noise(20)
    make_run(root, data=data, fd=0.25)
    with np.load(raw(root, dummy_scans=2)[0].files.qc) as qc:
        np.testing.assert_allclose(qc["mean_bold"], data[..., 2:].mean(axis=3), rtol=0.01)
        np.testing.assert_array_equal(qc["carpet_raw"][qc["carpet_region"] == "b"], data[ATLAS == 2])
        assert np.isnan(qc["carpet_clean"]).all(axis=0).tolist() == (~qc["kept"]).tolist()
        assert qc["kept"].sum() == 18
        assert np.nanmean(qc["fd"]) == 0.25
