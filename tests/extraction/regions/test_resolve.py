"""Regions on a grid, from atlases, masks and spheres."""

import gzip

import nibabel as nb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.image import resample_img

from sccn_bids.cli import tools
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.extraction.regions.atlas import load_atlas
from sccn_bids.extraction.regions.resolve import make_regions
from sccn_bids.extraction.series.bold import open_bold
from sccn_bids.files.images.grid import Grid
from sccn_bids.settings import Regions
from tests.fmriprep import AFFINE, ATLAS, SHAPE, SPACE, extract, make_run, save

GRID = Grid.of(SHAPE, AFFINE)


def region(spec, atlas=None, grid=GRID, **flags):
    (made,) = make_regions(Regions(atlas and str(atlas), roi=(f"r={spec}",), **flags), grid, SPACE)
    return made


@pytest.fixture
def atlas(tmp_path):
    (tmp_path / "atlas.tsv").write_text("index\tname\n0\tBackground\n1\tinsula\n2\tcingulate\n4\tgone\n")
    return save(tmp_path / "atlas.nii.gz", ATLAS)


@given(st.tuples(*[st.floats(-8, 8)] * 3), st.floats(3, 14), st.sampled_from([1, -1]))
def test_a_sphere_holds_the_voxel_centres_within_its_radius(centre, radius, flip):
    affine = np.array([[3.0 * flip, 0, 0, -15 * flip], *AFFINE[1:]])
    made = region(f"sphere:{','.join(map(repr, (*centre, radius)))}", grid=Grid.of(SHAPE, affine))
    voxels = np.argwhere(np.ones((30, 30, 30))) - 10
    near = voxels[np.linalg.norm(nb.affines.apply_affine(affine, voxels) - centre, axis=1) <= radius + 1e-6]
    inside = ((near >= 0) & (near < SHAPE)).all(axis=1)
    assert (made.voxels.tolist(), made.n_outside) == (near[inside].tolist(), (~inside).sum())


def test_regions_by_name_number_and_mask_are_the_same(atlas, tmp_path):
    mask = save(tmp_path / "my mask,1.nii", np.where(ATLAS == 2, 255, np.nan)[..., None])
    made = [region(spec, atlas) for spec in ("cingulate", "2", "cing*", mask)]
    assert made[0].voxels.tolist() == np.argwhere(ATLAS == 2).tolist()
    assert len({same.fingerprint for same in made}) == 1
    assert set(region("1-3", atlas).labels) == {"insula", "cingulate", "3"}
    assert set(region("sphere:-6,0,0,4", atlas).labels) == {"insula", ""}


@pytest.mark.parametrize("size", [1.1, 4.3])
def test_an_atlas_on_another_grid_is_resampled_as_in_nilearn(tmp_path, size):
    affine = np.diag([-size, size, size, 1])
    affine[:3, 3] = (20.23, -19.31, -17.47)
    labels = np.random.default_rng(0).integers(0, 3, [int(48 / size)] * 3).astype(np.int16)
    expected = resample_img(nb.Nifti1Image(labels, affine), AFFINE, SHAPE, "nearest").get_fdata()
    made = region("2", save(tmp_path / "other.nii.gz", labels, affine))
    assert made.voxels.tolist() == np.argwhere(expected == 2).tolist()


def test_ties_between_atlas_voxels_do_not_depend_on_its_orientation(tmp_path):
    affine = AFFINE.copy()
    affine[0, 3] += 1.5
    flipped = nb.Nifti1Image(ATLAS, affine).as_reoriented(np.array([[0, -1], [1, 1], [2, 1]]))
    flipped.to_filename(tmp_path / "las.nii")
    assert (
        region("1", tmp_path / "las.nii").fingerprint
        == region("1", save(tmp_path / "ras.nii", ATLAS, affine)).fingerprint
    )


def test_float_atlases(tmp_path):
    made = region("2", save(tmp_path / "float.nii", np.where(ATLAS, ATLAS - 1e-4, np.nan).astype("f4")))
    assert made.voxels.tolist() == np.argwhere(ATLAS == 2).tolist()
    with pytest.raises(DataError, match=r"blurred\.nii.*whole numbers"):
        region("2", save(tmp_path / "blurred.nii", ATLAS * 0.7))
    with pytest.raises(DataError, match="2 volumes"):
        region("2", save(tmp_path / "probseg.nii", np.ones((*SHAPE, 2))))


@pytest.mark.parametrize(("name", "kind"), [("atlas.nii.gz", nb.Nifti1Image), ("atlas.mgz", nb.MGHImage)])
def test_a_label_that_changed_in_a_compressed_file_is_noticed(tmp_path, name, kind):
    labels = np.ones((64, 64, 64), "u1")
    labels[20:24, 20, 20] = (2, 3, 4, 5)
    content = gzip.compress(kind(labels, AFFINE).to_bytes(), compresslevel=0)
    (tmp_path / name).write_bytes(content.replace(bytes([2, 3, 4, 5]), bytes([2, 3, 4, 4])))
    with pytest.raises(DataError, match="cut off or damaged"):
        region("1", tmp_path / name)


def test_regions_that_cannot_be_used(atlas, tmp_path):
    for spec, error, message in [
        ("gone", DataError, "has no voxel"),
        ("sphere:90,0,0,5", DataError, "outside their field of view"),
        (save(tmp_path / "empty.nii", ATLAS * 0), DataError, "has no voxel"),
        (atlas, DataError, "not a mask"),
        (tmp_path / "absent.nii.gz", MissingInputError, "absent.nii.gz does not exist"),
        ("insual", UsageError, "--roi r=insual.*Did you mean 'insula'"),
        ("sphere:0,0,5", UsageError, "x,y,z,radius"),
    ]:
        with pytest.raises(error, match=message):
            region(spec, atlas)
    with pytest.raises(UsageError, match="needs an --atlas"):
        region("1")


def test_names_counted_from_zero_are_shifted_where_that_is_certain(atlas, tmp_path):
    regions = Regions(str(atlas), atlas_labels=tmp_path / "fsl.tsv")
    regions.atlas_labels.write_text("index\tname\n0\tfirst\n1\tsecond\n2\tthird\n")
    assert load_atlas(regions).names == {1: "first", 2: "second", 3: "third"}
    regions.atlas_labels.write_text("0 first\n1 second\n2 third\n3 fourth\n")
    with pytest.raises(DataError, match=r"label 0 'first'.*one label off"):
        load_atlas(regions)
    regions.atlas_labels.write_text("0 No label\n1 second\n2 third\n3 fourth\n")
    assert load_atlas(regions).names == {1: "second", 2: "third", 3: "fourth"}


def test_only_another_adult_mni_template_is_taken_for_the_datas(atlas, tmp_path, caplog):
    for space in (SPACE, "MNI152NLin6Asym", "MNI", "IXI549Space", "MNIColin27"):
        assert region("1", atlas, atlas_space=space).voxels.tolist() == np.argwhere(ATLAS == 1).tolist()
    assert not caplog.text
    for space in ("Talairach", "MNIInfant"):
        with pytest.raises(DataError, match=f"is in {space}, so.*add --atlas-space {SPACE}"):
            region("1", save(tmp_path / f"tpl-{space}_dseg.nii", ATLAS))


@pytest.mark.parametrize(
    "name",
    ["sub-01_space-T1w_dseg.nii", "sub-01_desc-aseg_dseg.nii", "space-orig_dseg.nii", "sub-01/mri/aseg.nii"],
)
def test_an_image_in_a_persons_own_space_is_refused(tmp_path, name):
    path, expected = save(tmp_path / name, (ATLAS == 1).astype("u1")), np.argwhere(ATLAS == 1).tolist()
    with pytest.raises(DataError, match=f"own space.*add --atlas-space {SPACE}"):
        region("1", path)
    assert region("1", path, atlas_space=SPACE).voxels.tolist() == expected
    with pytest.raises(DataError, match=f"own space.*put space-{SPACE} in its name"):
        region(path)
    assert region(path.rename(path.with_name(f"sub-01_space-{SPACE}_mask.nii"))).voxels.tolist() == expected


@pytest.mark.parametrize(
    ("flips", "qform_code", "sform_code", "refused"),
    [
        ((-1, 1, 1), 1, 2, True),
        ((-1, 1, 1), 4, 4, True),
        ((-1, 1, 1), 4, 1, True),
        ((-1, -1, 1), 4, 4, True),
        ((1, -1, 1), 1, 1, True),
        ((-1, 1, 1), 1, 4, False),
        ((-1, 1, 1), 0, 2, False),
        ((1, 1, 1), 1, 2, False),
    ],
)
def test_a_qform_that_mirrors_the_sform(tmp_path, caplog, flips, qform_code, sform_code, refused):
    for name, data in (("image.nii", ATLAS == 1), ("bold.nii", np.ones((*SHAPE, 3)))):
        image = nb.Nifti1Image(data.astype("u1"), AFFINE)
        image.set_qform(np.diag([*flips, 1]) @ AFFINE, qform_code)
        image.set_sform(AFFINE, sform_code)
        image.to_filename(tmp_path / name)
    path, bold = tmp_path / "image.nii", [tmp_path / "bold.nii"]
    if refused:
        for read in (lambda: region("1", path), lambda: region(path), lambda: open_bold(bold)):
            with pytest.raises(DataError, match=r"mirrors its sform.*fslorient"):
                read()
    else:
        assert region("1", path).voxels.tolist() == np.argwhere(ATLAS == 1).tolist()
        assert open_bold(bold).layout == GRID and not caplog.text


def test_the_command_that_lists_the_labels_has_their_names(atlas, tmp_path):
    (names := tmp_path / "my names.txt").write_text("1 insula\n")
    with pytest.raises(UsageError, match=r"regions \S+ --atlas-labels '.*my names.txt'`"):
        region("amygdala", atlas, atlas_labels=names)


def test_overlapping_regions_are_refused_only_as_a_pair(root, caplog):
    make_run(root)
    rois = ("a=1", "b=2", "both=1,2")
    with pytest.raises(UsageError, match="a and both overlap in 36 voxels"):
        extract(root, roi=rois, level="group")
    assert extract(root, roi=rois, level="group", pair=("a:b", "both:both"))[0].status == "done"
    extract(root, roi=rois)
    assert "overlap" in caplog.text


def test_the_regions_command(atlas, capsys):
    for glob in ([], ["ins*"]):
        assert tools.main(["regions", str(atlas), *glob]) == 0
    lines = [line.split("\t") for line in capsys.readouterr().out.splitlines()]
    assert [line[:3] for line in lines[1:5]] == [
        ["1", "insula", "36"],
        ["2", "cingulate", "48"],
        ["3", "n/a", "8"],
        ["4", "gone", "0"],
    ]
    assert lines[6:] == [["1", "insula", "36", "972", "-9,-2,0"]]
