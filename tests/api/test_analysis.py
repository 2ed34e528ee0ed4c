"""`analyze_images` against a planted truth, nibabel and nilearn, and the command."""

import gzip
import io
import re
import tracemalloc
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from nilearn import image as nilearn_image
from nilearn import signal
from nilearn.interfaces.fmriprep import load_confounds

import sccn_bids
from sccn_bids.api.image_series import PersonImage, read_regions
from sccn_bids.api.volumes import GivenImage
from sccn_bids.errors import UserError

AFFINE = np.array([[-3.0, 0, 0, 12], [0, 3, 0, -9], [0, 0, 3, 6], [0, 0, 0, 1]])
SHAPE, N = (8, 4, 4), 12
A, B = np.s_[:3, :3, :3], np.s_[4:7, :3, :3]


def box(where, affine=AFFINE):
    values = np.zeros(SHAPE, np.uint8)
    values[where] = 1
    return nb.Nifti1Image(values, affine)


@pytest.fixture
def arguments():
    rng = np.random.default_rng(0)
    people = [f"sub-{number}" for number in range(1, N + 1)]
    table = pd.DataFrame({"participant_id": people, "age": rng.normal(40, 9, N), "site": list("xy") * 6})
    images = [nb.Nifti1Image(rng.normal(100, 5, (*SHAPE, 30)), AFFINE) for _ in people]
    return {"images": images, "mask_a": box(A), "mask_b": box(B), "table": table, "test": "age"}


def analyze(arguments, **changes):
    return sccn_bids.analyze_images(**(arguments | {"n_permutations": 19, "n_resamples": 0} | changes))


def series_of(images, mask, fwhm=None, **cleaning):
    scans = [PersonImage.of(str(number), image, **cleaning) for number, image in enumerate(images)]
    return read_regions(scans, [GivenImage.of(mask, "mask_a")], fwhm, None, None)


def simulated(truth):
    """The table, the images and the two regions of a simulated dataset."""
    table = pd.read_csv(truth.folder / "participants.tsv", sep="\t")
    images = [next(truth.folder.glob(f"{person}/func/*_bold.nii.gz")) for person in table.participant_id]
    atlas = nb.load(truth.atlas)
    return table, images, [nb.Nifti1Image(np.uint8(atlas.get_fdata() == k), atlas.affine) for k in (1, 2)]


def test_it_finds_the_planted_pair_and_the_commands_result(extracted, reference, tmp_path):
    table, images, masks = simulated(extracted.truth)
    confounds, kept = load_confounds(list(map(str, images)))
    model = {"test": "diagnosis", "compare": ("patient", "control"), "name": extracted.pair}
    result = sccn_bids.analyze_images(
        images,
        *masks,
        table,
        confounds=confounds,
        sample_masks=kept,
        n_permutations=19,
        n_resamples=0,
        **model,
    )
    for side in "ab":
        result.to_image(result.findings[0], side).to_filename(tmp_path / f"{side}.nii.gz")
    assert result.findings[0].significant
    assert extracted.truth.edge_dice(tmp_path / "a.nii.gz", tmp_path / "b.nii.gz") >= 0.8

    findings, scores, null = (
        pd.read_csv(io.StringIO(reference[f"{name}.tsv"]), sep="\t")
        for name in ("findings", "scores", "null")
    )
    frame = result.to_frame()
    pd.testing.assert_frame_equal(frame, findings[frame.columns], rtol=1e-3, atol=1e-4, check_dtype=False)
    assert result.participants == tuple(scores.participant_id)
    np.testing.assert_allclose(result.findings[0].scores, scores.finding_01, atol=1e-5)
    np.testing.assert_allclose(result.null, null[result.name], atol=1e-2)


def test_the_manual_goes_from_files_to_a_plot_in_ten_lines(extracted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, images, masks = simulated(extracted.truth)
    table.to_csv("participants.tsv", sep="\t", index=False)
    for person, image in zip(table.participant_id, images, strict=True):
        Path(f"{person}_bold.nii.gz").symlink_to(image)
    for name, mask in zip(("insula", "cingulate"), masks, strict=True):
        mask.to_filename(f"{name}.nii.gz")
    whole = sccn_bids.analyze_images
    monkeypatch.setattr(
        sccn_bids, "analyze_images", lambda *a, **k: whole(*a, **k, n_permutations=19, n_resamples=0)
    )
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    example, scores = re.findall(r"(?s)```python\n(.*?)```", page.partition("## From arrays")[0])
    *lines, plot = example.splitlines()
    exec("\n".join([*lines, f"figure = {plot}", scores]), names := {})
    assert len(lines) < 10
    assert names["figure"].axes
    means = names["analysed"].groupby("diagnosis").score.mean()
    assert np.sign(means["patient"] - means["control"]) == names["result"].findings[0].direction


@pytest.mark.parametrize("form", ["memory", "loaded", "a.nii.gz", "a.img", "a.mgz"])
def test_series_are_nilearns(form, tmp_path):
    rng = np.random.default_rng(1)
    image = nb.Nifti1Image(rng.normal(100, 5, (*SHAPE, 40)).astype(np.float32), AFFINE)
    confounds, kept = pd.DataFrame(rng.normal(size=(40, 3))), np.delete(np.arange(40), [0, 7])
    path = tmp_path / (form if "." in form else "a.nii")
    nb.save(image, path)
    given = {"memory": image, "loaded": nb.load(path)}.get(form, str(path))
    fine = nilearn_image.resample_img(box(A), np.diag([1.0, 1, 1]), interpolation="nearest")

    plain = series_of([given], fine)
    np.testing.assert_array_equal(plain.voxels[0], np.argwhere(box(A).get_fdata()))
    np.testing.assert_array_equal(plain.series[0][0], image.get_fdata()[A].reshape(27, 40))
    smooth = nilearn_image.smooth_img(image, 5).get_fdata()[A].reshape(27, 40)
    expected = signal.clean(smooth.T, confounds=confounds, sample_mask=kept, detrend=False, standardize=None)
    cleaned = series_of([given], fine, 5, confounds=confounds, sample_mask=kept).series[0][0]
    np.testing.assert_allclose(cleaned.T, expected - expected.mean(axis=0), atol=1e-3)


def test_an_image_counts_as_it_is_now_and_wherever_its_axes_point(arguments, tmp_path):
    first = arguments["images"][0]
    flipped = nb.as_closest_canonical(first)
    nb.Nifti1Image(first.get_fdata(), np.eye(4)).to_filename(tmp_path / "misplaced.nii")
    mended = nb.load(tmp_path / "misplaced.nii")
    mended.set_sform(AFFINE)
    rounding = nb.Nifti1Image(first.get_fdata(), AFFINE, dtype=np.uint8)
    for series in series_of([first, flipped, mended, rounding], box(A)).series[0]:
        np.testing.assert_allclose(series, first.get_fdata()[A].reshape(27, 30), rtol=1e-6)


def test_only_the_regions_series_stay_in_memory(tmp_path):
    values = np.random.default_rng(0).normal(size=(24, 24, 24, 100)).astype(np.float32)
    nb.Nifti1Image(values, AFFINE).to_filename(tmp_path / "a.nii")
    images = [nb.load(tmp_path / "a.nii") for _ in range(4)]
    tracemalloc.start()
    series_of(images, box(A))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4
    assert not any(image.in_memory for image in images)


def test_people_and_voxels_are_left_out_and_the_scores_keep_their_owners(arguments, tmp_path):
    data = [image.dataobj for image in arguments["images"]]
    data[4][0, 0, 0] = 7
    data[5][0, 0, 1, 3] = np.nan
    data[7][4] = 0
    arguments["table"].loc[1, "age"] = np.nan
    arguments["images"][2] = None
    with pytest.warns(UserWarning) as caught:
        result = analyze(arguments, exchange_blocks="site")
    messages = [str(warning.message) for warning in caught]
    assert messages == [
        "Left out 1 of 12 people (sub-2): missing value in age.",
        "Left out 1 of 12 people (sub-3): no image.",
        "Left out sub-8: covers 66.7% of mask_b, under `min_coverage` 0.9.",
        "mask_a: 2 of 27 voxels are left out for lack of data in some people. Of those that most people "
        "have, sub-5 lacks 1, sub-6 lacks 1. A higher `min_coverage` leaves such people out.",
    ]
    assert list(result.warnings[:4]) == messages
    assert list(result.rows) == [0, 3, 4, 5, 6, 8, 9, 10, 11]

    result.save(tmp_path / "result.npz")
    result = sccn_bids.load_result(tmp_path / "result.npz")
    analysed = arguments["table"].iloc[result.rows]
    assert result.participants == tuple(analysed.participant_id)
    a, b = (result.to_image(0, side).get_fdata() > 0 for side in "ab")
    scores = [np.corrcoef(data[row][a], data[row][b])[: a.sum(), a.sum() :] for row in result.rows]
    scores = np.arctanh(scores).mean(axis=(1, 2))
    np.testing.assert_allclose(result.findings[0].scores, scores, atol=1e-5)
    fit = np.linalg.lstsq(np.c_[analysed.age, pd.get_dummies(analysed.site)].astype(float), scores)[0]
    assert result.findings[0].effect == pytest.approx(fit[0], rel=1e-3)


def test_one_region_with_a_distance_in_mm_and_the_mean_as_a_covariate(arguments):
    result = analyze(arguments, mask_b=None, min_distance=4, covariates="mean_connectivity")
    neighbours = 3 * 2 * 9
    assert (result.name, result.within, result.n_edges) == ("A:A", True, 27 * 26 // 2 - neighbours)
    assert result.dof == N - 3


BLANK = nb.Nifti1Image(np.zeros((*SHAPE, 30)), AFFINE)


def first_is(image):
    return lambda arguments: {"images": [image, *arguments["images"][1:]]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arguments: {"images": arguments["images"][1:]}, "11 items, but the table has 12 rows"),
        (lambda arguments: {"images": "bold"}, "must be a list or a column"),
        (lambda arguments: {"images": pd.Series(["a.nii"] * N)[::-1]}, "another index than the table"),
        (first_is("absent.nii"), "absent.nii"),
        (first_is(box(A)), "sub-1 has shape .* three axes and time"),
        (first_is(np.zeros((*SHAPE, 30))), "must be a nibabel volume or its path"),
        (first_is(nb.Nifti1Image(np.zeros((*SHAPE, 30)), None)), "where its voxels lie"),
        (first_is(nb.Nifti1Image(np.zeros((*SHAPE, 3)), AFFINE)), "sub-1 has too few volumes"),
        (
            lambda arguments: first_is(BLANK)(arguments) | {"min_coverage": 0},
            "No voxel of mask_a .* everyone; sub-1,",
        ),
        (lambda arguments: first_is(arguments["images"][1])(arguments), "sub-1.*sub-2"),
        (lambda arguments: {"min_coverage": 90}, "from 0 to 1"),
        (first_is(nb.GiftiImage()), "sub-1 is on a surface"),
        (first_is("a.dtseries.nii"), "sub-1 is on a surface"),
        (lambda arguments: {"mask_b": box(A)}, "overlap in 27 voxels"),
        (lambda arguments: {"mask_b": box(np.s_[:0])}, "mask_b has no voxel .* is empty"),
        (lambda arguments: {"mask_b": box(B, AFFINE + 99 * np.eye(4, k=3))}, "outside their field of view"),
        (lambda arguments: {"mask_a": arguments["images"][0].slicer[..., 0]}, "mask_a has values from"),
        (lambda arguments: {"mask_a": arguments["images"][0]}, "^mask_a holds 30 volumes"),
        (lambda arguments: {"table": "participants.tsv"}, "must be a pandas DataFrame"),
        (lambda arguments: {"sites": ["a"] * N}, "Leave `sites` out"),
        (lambda arguments: {"smoothing_fwhm": -1}, "from 0 to 50"),
        (lambda arguments: {"confounds": np.zeros((N, 29, 2))}, "sub-1 have 29 rows"),
        (lambda arguments: {"confounds": np.full((N, 30), np.nan)}, "sub-1 lack a value in row 0"),
        (lambda arguments: {"confounds": ["confounds.tsv"] * N}, "load_confounds"),
        (lambda arguments: {"sample_masks": [[30]] * N}, "from 0 to 29"),
        (lambda arguments: {"images": ["absent.nii"] * N, "method": "best"}, "Unknown method"),
    ],
)
def test_bad_input_is_refused(arguments, change, message):
    with pytest.raises(UserError, match=message):
        analyze(arguments, **change(arguments))


@pytest.mark.parametrize(
    ("voxel_mm", "min_coverage", "left_out"), [(3, None, []), (15, None, ["sub-3"]), (15, 0.9, [])]
)
def test_a_small_field_of_view_leaves_a_mask_as_large_as_a_brain(arguments, voxel_mm, min_coverage, left_out):
    values, affine = [image.dataobj for image in arguments["images"]], np.diag([*[voxel_mm] * 3, 1])
    values[3][0, 0] = 0
    scans = [
        PersonImage.of(f"sub-{number}", nb.Nifti1Image(data, affine)) for number, data in enumerate(values)
    ]
    regions = read_regions(scans, [GivenImage.of(box(np.s_[:], affine), "mask_a")], None, None, min_coverage)
    assert list(regions.left_out) == left_out
    kept = values[-1].reshape(128, 30)[0 if left_out else 4 :]
    np.testing.assert_allclose(regions.series[0][-1], kept, rtol=1e-6)


@pytest.mark.parametrize("space", ["T1w", "MNI152NLin6Asym"])
def test_files_whose_names_say_another_space_are_refused(arguments, tmp_path, space):
    for row, name in enumerate((space, "MNI152NLin2009cAsym")):
        arguments["images"][row].to_filename(path := tmp_path / f"a_space-{name}_bold.nii")
        arguments["images"][row] = path
    with pytest.raises(UserError, match=f"a_space-{space}_bold.nii is in"):
        analyze(arguments)


def test_files_in_another_order_than_the_table_are_refused(arguments, tmp_path):
    for person, image in zip(arguments["table"].participant_id, arguments["images"], strict=True):
        image.to_filename(tmp_path / f"{person}_bold.nii")
    with pytest.raises(UserError, match=r"of sub-2 is .*sub-11_bold\.nii|of sub-1 is .*sub-10_bold\.nii"):
        analyze(arguments, images=sorted(tmp_path.iterdir()))


def test_a_value_that_changed_in_a_compressed_image_is_noticed(arguments, tmp_path):
    values = np.random.default_rng(0).integers(100, 200, (*SHAPE, 9000), np.uint8)
    values[:4, 0, 0, 0] = (2, 3, 4, 5)
    content = gzip.compress(nb.Nifti1Image(values, AFFINE).to_bytes(), compresslevel=0)
    (tmp_path / "bold.nii.gz").write_bytes(content.replace(bytes([2, 3, 4, 5]), bytes([2, 3, 4, 4])))
    moved = nb.Nifti1Image(nb.load(tmp_path / "bold.nii.gz").dataobj, AFFINE)  # still read from that file
    with pytest.raises(UserError, match="cut off or damaged"):
        analyze(arguments, images=[moved, *arguments["images"][1:]])
