"""The whole brain as a region, coarser voxels, and what coverage loses."""

from dataclasses import replace

import nibabel as nb
import numpy as np
import pytest

from sccn_bids.errors import OutputError, UsageError
from sccn_bids.extraction.regions.brain import analysis_grid, whole_brain
from sccn_bids.extraction.regions.meshes import make_geometry
from sccn_bids.extraction.series.plan import plan_extraction
from sccn_bids.files.images.axis import Axis
from sccn_bids.files.images.grid import Grid
from sccn_bids.study.inputs import load_inputs
from tests.fmriprep import SPACE, as_image, cohort_of, extract, make_run, make_settings, noise

# A box in the left frontal lobe, of 2 mm voxels.
AFFINE = np.array([[2.0, 0, 0, -56], [0, 2, 0, 0], [0, 0, 2, -10], [0, 0, 0, 1]])
SHAPE = (12, 12, 12)
RAW = {"denoise_strategy": "none", "atlas": None, "min_time": 0}
BOX = {"roi": ("a=sphere:-45,11,1,40",), **RAW}


def test_grey_matter_is_nilearns():
    from nilearn.datasets import load_mni152_gm_template

    template = load_mni152_gm_template(resolution=1)
    fine = template.get_fdata()[:195, :231, :189]
    means = fine.reshape(65, 3, 77, 3, 63, 3).mean(axis=(1, 3, 5))
    grid = analysis_grid(Grid.of(fine.shape, template.affine), 3)
    found = np.zeros(grid.shape, bool)
    found[tuple(whole_brain(grid, SPACE)[0].T)] = True
    clear = np.abs(means - 0.2) > 1e-3
    assert found[clear & (means > 0.2)].all()
    added = grid.to_mm(np.argwhere(found & clear & (means < 0.2)))  # the deep nuclei
    assert len(added) < 0.01 * found.sum() and np.abs(added[:, 0]).max() < 45 and added[:, 2].max() < 20


def test_what_cannot_be_a_whole_brain_or_coarser_is_refused():
    grid = Grid.of(SHAPE, AFFINE)
    with pytest.raises(UsageError, match=r"does not fit MNIPediatricAsym.*--roi brain=MASK"):
        whole_brain(grid, "MNIPediatricAsym:cohort-1")
    with pytest.raises(UsageError, match="finer than the images"):
        analysis_grid(grid, 1.5)
    with pytest.raises(UsageError, match="averages the voxels of a volume"):
        analysis_grid(make_geometry(Axis.of_hemispheres(10_242, 10_242), "fsaverage5", None), 4)
    assert analysis_grid(grid, 2) == grid


@pytest.mark.parametrize("size", [3, 4, 6])
@pytest.mark.parametrize("flipped", [False, True])
def test_coarser_voxels_average_the_valid_finer_ones(root, size, flipped):
    data, mask = noise(20, shape=SHAPE), np.ones(SHAPE, bool)
    mask[:, :, 8:] = False
    data[3, 3, 3, 7], data[6, 6, 2] = np.nan, 5
    valid = mask & (np.ptp(data, axis=3) > 0)
    for person in "12":  # they decide the grid
        make_run(root, f"sub-0{person}_task-rest", data, affine=AFFINE, mask=mask)
    flip = np.array([[-1, 0, 0, 11], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]) if flipped else np.eye(4)
    step = -1 if flipped else 1
    make_run(root, "sub-03_task-rest", data[::step], affine=AFFINE @ flip, mask=mask[::step])
    series = extract(root, voxel_size=size, **BOX)[2].series("a")

    def sums(values):
        """Cut into cubes of 1 mm, and add those up."""
        fine = values.repeat(2, 0).repeat(2, 1).repeat(2, 2)
        return fine.reshape(*(24 // size, size) * 3, -1).sum(axis=(1, 3, 5), dtype=float)

    filled = sums(valid)
    with np.errstate(invalid="ignore"):
        expected = np.where(filled >= size**3 / 2, sums(np.where(valid[..., None], data, 0)) / filled, np.nan)
    np.testing.assert_allclose(as_image(series), expected, rtol=1e-5)
    corner = nb.affines.apply_affine(nb.load(series.mask_paths[0]).affine, [-0.5] * 3)
    np.testing.assert_allclose(corner, [-57, -1, -11])
    assert not series.resampled


def test_with_a_slope_a_small_field_of_view_is_that_of_a_visit(root):
    for person, session in np.ndindex(4, 3):
        mask = np.ones(SHAPE, bool)
        mask[:, 0] = (person, session) != (1, 2)
        data = noise(20, 3 * person + session, SHAPE)
        make_run(root, f"sub-0{person}_ses-{session}_task-rest", data, affine=AFFINE, mask=mask)
    flags = {"whole_brain": True, "roi": (), "slope": "session", **RAW}
    extract(root, **flags)
    wide = load_inputs(make_settings(root, "group", min_coverage=0.8, **flags)).data
    usual = load_inputs(make_settings(root, "group", **flags)).data
    assert (usual.participants, list(usual.excluded_runs)) == (wide.participants, ["sub-01_ses-2"])
    assert usual.excluded_runs["sub-01_ses-2"].startswith("small field of view")
    back = (usual.regions["brain"].voxels[:, 1] == 0).sum()
    assert usual.regions["brain"].kept.sum() - wide.regions["brain"].kept.sum() == back > 0
    assert f"sub-01_ses-2 lacks {back}." in wide.warnings[-1]


def test_a_small_field_of_view_is_left_out_unless_a_limit_is_stated(root):
    for person in range(1, 6):
        mask = np.ones(SHAPE, bool)
        mask[:, 0] = person != 4
        mask[:, :, 11] = False
        make_run(root, f"sub-0{person}_task-rest", noise(20, person, SHAPE), affine=AFFINE, mask=mask)
    flags = {"whole_brain": True, "roi": ("a=sphere:-45,11,1,5",), **RAW}
    extract(root, **flags)
    cohort = cohort_of(root, min_coverage=0.8, **flags)
    brain, seed = cohort.regions["brain"], cohort.regions["a"]
    top, back = brain.all_voxels[:, 2] == 11, brain.all_voxels[:, 1] == 0
    np.testing.assert_array_equal(brain.lost_to, np.where(top, -1, 4 * back))
    lost = (back & ~top).sum()
    assert cohort.quality["coverage_brain"].tolist() == pytest.approx([1, 1, 1, 1 - lost / (~top).sum(), 1])
    assert f"sub-04 lacks {lost}." in cohort.warnings[-1]
    without = cohort_of(root, **flags)
    assert without.excluded["sub-04"].startswith(f"small field of view: lacks {lost} voxels")
    assert list(without.excluded) == ["sub-04"]
    assert without.regions["brain"].kept.sum() == brain.kept.sum() + lost

    # The rest of the brain has the brain's series, without the seed's voxels.
    apart = [tuple(voxel) not in set(map(tuple, seed.voxels)) for voxel in brain.voxels]
    assert not all(apart)
    rest = cohort.connectivity("a", "brain").series_b[0][:]
    np.testing.assert_array_equal(rest, cohort.series("brain")[0][:][apart])


def test_a_study_goes_on_with_the_brain_that_another_release_stored(root, monkeypatch):
    for person in (1, 2):
        make_run(root, f"sub-0{person}_task-rest", noise(20, person, SHAPE), affine=AFFINE)
    flags = {"whole_brain": True, "roi": (), **RAW}
    (today,) = plan_extraction(make_settings(root, **flags)).regions
    earlier = replace(today, voxels=today.voxels[5:], labels=today.labels[5:])
    with monkeypatch.context() as patch:
        patch.setattr("sccn_bids.extraction.series.plan.make_regions", lambda *_: {earlier: "grey matter"})
        extract(root, participant_label=("01",), **flags)
    assert len(extract(root, overwrite=False, **flags)) == 1
    np.testing.assert_array_equal(cohort_of(root, **flags).regions["brain"].voxels, earlier.voxels)
    with pytest.raises(OutputError, match="--overwrite"):
        extract(root, overwrite=False, voxel_size=4, **flags)
    assert len(extract(root, overwrite=True, **flags)) == 2
    np.testing.assert_array_equal(cohort_of(root, **flags).regions["brain"].voxels, today.voxels)
