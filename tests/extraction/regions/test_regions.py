import argparse
import logging
import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.image import resample_img

from sccn_bids.cli.commands import regions as command
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.extraction.regions import atlas_archive
from sccn_bids.extraction.regions.atlas import atlas_spaces, load_atlas
from sccn_bids.extraction.regions.resolve import make_regions
from sccn_bids.extraction.regions.syntax import parse_rois, parse_sphere, select_labels
from sccn_bids.extraction.series.scans import open_scan
from sccn_bids.files.images.grid import Grid
from sccn_bids.settings import Regions
from tests.fmriprep import AFFINE, ATLAS, SHAPE, SPACE, extract, make_run, save

GRID = Grid.of(SHAPE, AFFINE)
NAMES = {
    1: "Left Insular Cortex",
    2: "Right Insular Cortex",
    3: "Cingulate Gyrus, anterior division",
    4: "Cingulate Gyrus, posterior division",
    5: "Cingulate Gyrus",
    7: "A1/2/3 [upper limb]",
    9: "",
}


def region(spec, atlas=None, grid=GRID, **flags):
    (made,) = make_regions(Regions(atlas and str(atlas), roi=(f"r={spec}",), **flags), grid, SPACE)
    return made


@pytest.fixture
def atlas(tmp_path):
    (tmp_path / "atlas.tsv").write_text("index\tname\n0\tBackground\n1\tinsula\n2\tcingulate\n4\tgone\n")
    return save(tmp_path / "atlas.nii.gz", ATLAS)


@pytest.mark.parametrize(
    ("spec", "labels"),
    [
        ("1, 3-5,", [1, 3, 4, 5]),
        ("4 – 9", [4, 5, 7, 9]),
        ("*insular*", [1, 2]),
        ("Left*, Right*", [1, 2]),
        ("cingulate gyrus", [5]),
        ("Cingulate Gyrus, anterior division,2", [2, 3]),
        ("Cingulate Gyrus, Left Insular Cortex", [1, 5]),
        ("*Gyrus, post*", [4]),
        ("*Gyrus,*anterior*", [3, 5]),
        ("A1/2/3 [upper limb]", [7]),
    ],
)
def test_label_lists(spec, labels):
    assert select_labels(spec, NAMES) == labels


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("Left Insullar Cortex", "Did you mean 'Left Insular Cortex'"),
        ("insular", "Did you mean .*Insular Cortex"),
        ("1,6", "no label 6"),
        ("1-90", "no label 90"),
        ("0-2", "no label 0"),
        ("5-3", "Write 3-5"),
        (",", "no label"),
    ],
)
def test_every_item_must_match(spec, message):
    with pytest.raises(UsageError, match=message):
        select_labels(spec, NAMES)


@given(
    st.lists(st.tuples(st.integers(1, 246), st.integers(0, 20)), min_size=1), st.sampled_from([",", " , "])
)
def test_numbers_and_ranges_give_their_union(items, comma):
    ranges = [(low, min(low + more, 246)) for low, more in items]
    spec = comma.join(f"{low}-{high}" if high > low else f"{low:03}" for low, high in ranges)
    expected = {label for low, high in ranges for label in range(low, high + 1)}
    assert select_labels(spec, dict.fromkeys(range(1, 247), "")) == sorted(expected)


@given(st.lists(st.sampled_from([1, 2, 3, 4, 5, 7]), min_size=1), st.data())
def test_names_and_numbers_mix_in_any_order_and_case(labels, data):
    spell = st.sampled_from([str, NAMES.get, lambda label: f" {NAMES[label].upper()} "])
    assert select_labels(",".join(data.draw(spell)(label) for label in labels), NAMES) == sorted(set(labels))


@given(st.text("019,-–*?[]!:= .ae²\n") | st.text() | st.text("019,-.enaif ").map("r=sphere:{}".format))
def test_any_text_is_read_or_refused_plainly(text):
    for roi in (text, f"r={text}"):
        try:
            ((name, spec),) = parse_rois([roi]).items()
            assert name.isascii() and name.isalnum()
            sphere = parse_sphere(spec)
            assert (
                np.isfinite([*sphere[0], sphere[1]]).all()
                if sphere
                else set(select_labels(spec, NAMES)) <= set(NAMES)
            )
        except UsageError as error:
            assert str(error)


@given(st.tuples(*[st.floats(-8, 8)] * 3), st.floats(3, 14), st.sampled_from([1, -1]))
def test_a_sphere_holds_the_voxel_centres_within_its_radius(centre, radius, flip):
    affine = np.array([[3.0 * flip, 0, 0, -15 * flip], *AFFINE[1:]])
    made = region(f"sphere:{','.join(map(repr, (*centre, radius)))}", grid=Grid.of(SHAPE, affine))
    voxels = np.argwhere(np.ones((30, 30, 30))) - 10
    near = voxels[np.linalg.norm(nb.affines.apply_affine(affine, voxels) - centre, axis=1) <= radius + 1e-6]
    inside = ((near >= 0) & (near < SHAPE)).all(axis=1)
    assert (made.voxels.tolist(), made.n_outside) == (near[inside].tolist(), (~inside).sum())


@pytest.mark.parametrize("rois", [["a"], ["a="], ["a_b=1"], ["../a=1"], ["é=1"], ["a=1", "A=2"]])
def test_bad_region_names(rois):
    with pytest.raises(UsageError):
        parse_rois(rois)


def test_regions_by_name_number_and_mask_are_the_same(atlas, tmp_path):
    mask = save(tmp_path / "my mask,1.nii", np.where(ATLAS == 2, 255, np.nan)[..., None])
    made = [region(spec, atlas) for spec in ("cingulate", "2", "cing*", mask)]
    assert made[0].voxels.tolist() == np.argwhere(ATLAS == 2).tolist()
    assert len({one.fingerprint for one in made}) == 1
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
        for read in (lambda: region("1", path), lambda: region(path), lambda: open_scan(bold)):
            with pytest.raises(DataError, match=r"mirrors its sform.*fslorient"):
                read()
    else:
        assert region("1", path).voxels.tolist() == np.argwhere(ATLAS == 1).tolist()
        assert open_scan(bold).layout == GRID and not caplog.text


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
    parser = argparse.ArgumentParser()
    command.add_parser(parser.add_subparsers())
    for extra in ([], ["ins*"]):
        args = parser.parse_args(["regions", str(atlas), *extra])
        args.func(args)
    lines = [line.split("\t") for line in capsys.readouterr().out.splitlines()]
    assert [line[:3] for line in lines[1:5]] == [
        ["1", "insula", "36"],
        ["2", "cingulate", "48"],
        ["3", "n/a", "8"],
        ["4", "gone", "0"],
    ]
    assert lines[6:] == [["1", "insula", "36", "972", "-9,-2,0"]]


@pytest.fixture
def archive(tmp_path, monkeypatch):
    """An empty TemplateFlow folder, from which nothing can be downloaded."""

    def offline(entry):
        raise ConnectionError

    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))
    monkeypatch.setattr(atlas_archive, "_download", offline)
    return tmp_path / "templateflow"


def in_archive(home, template, atlas, labels):
    return save(home / f"tpl-{template}/tpl-{template}_res-02_atlas-{atlas}_dseg.nii.gz", labels)


def test_a_named_atlas_comes_in_the_datas_template_with_its_names(root, archive):
    in_archive(archive, SPACE, "Schaefer2018_desc-400Parcels7Networks", ATLAS[::-1])
    in_archive(archive, "MNI152NLin6Asym", "Schaefer2018_desc-400Parcels7Networks", ATLAS)
    make_run(root, space="MNI152NLin6Asym")
    make_run(root, space="MNI152Lin")
    (run,) = extract(root, atlas="Schaefer2018:400Parcels7Networks", roi=("a=*_LH_Vis_2",))
    np.testing.assert_array_equal(nb.load(run.series("a").mask_path).dataobj, ATLAS == 2)


def test_harvard_oxford_names_are_counted_from_one_and_whole(archive, caplog):
    in_archive(archive, SPACE, "HOCPAL_desc-th25", np.array([0, 3, 57, 4], np.int16)[ATLAS])
    with caplog.at_level(logging.WARNING):
        for spec, label in [("Left Insular Cortex", 1), ("Left Cingulate Gyrus, anterior division", 2)]:
            assert region(spec, "HOCPAL:th25").voxels.tolist() == np.argwhere(label == ATLAS).tolist()
        assert set(region("*Insular*", "hocpal:th25").labels) == {
            "Left Insular Cortex",
            "Right Insular Cortex",
        }
    assert not caplog.text


@pytest.mark.parametrize(
    ("atlas", "spec", "labels"),
    [("HOCPA", "*Cingulate*", [28, 29, 30]), ("HOCPAL", "Left *Cingulate*", [55, 57, 59])],
)
@pytest.mark.parametrize("by_path", [False, True])
def test_a_table_left_by_an_older_client_is_not_used(archive, atlas, spec, labels, by_path):
    path = in_archive(archive, "MNI152NLin6Asym", f"{atlas}_desc-th25", np.array([0, *labels], "i2")[ATLAS])
    for name in ("HOCPA", "HOCPAL"):
        old = path.with_name(f"tpl-MNI152NLin6Asym_atlas-{name}_dseg.tsv")
        old.write_text("index\tname\n0\tFrontal Pole\n27\tParacingulate Gyrus\n")
    made = region(spec, path if by_path else f"{atlas}:th25", atlas_space="MNI152NLin6Asym")
    assert made.voxels.tolist() == np.argwhere(ATLAS).tolist()


def test_schaefers_old_names_choose_only_what_the_correction_left_alone(archive, tmp_path, caplog):
    labels = np.array([0, 49, 38, 40], "i2")[ATLAS]  # Default_PCC_1, and Default_Temp_1 and _3
    for version in ("100Parcels7Networks", "1000Parcels17Networks"):
        in_archive(archive, SPACE, f"Schaefer2018_desc-{version}", labels)
    atlas, names = "Schaefer2018:100Parcels7Networks", tmp_path / "order.txt"
    names.write_text(
        "49 7Networks_LH_Default_pCunPCC_1\n38 7Networks_LH_Default_Temp_1\n40 7Networks_LH_Default_Par_1"
    )
    assert region("*Default_PCC*", atlas).voxels.tolist() == np.argwhere(labels == 49).tolist()
    corrected = region("*Default_Temp*", atlas, atlas_labels=names)
    assert corrected.voxels.tolist() == np.argwhere(labels == 38).tolist() and not caplog.text
    for spec in ("*LH_Default*", "38-49"):
        assert region(spec, atlas).voxels.tolist() == np.argwhere(labels).tolist()
    with pytest.raises(UsageError, match=r"correction of 2019.*by number, or give --atlas-labels"):
        region("*Default_Temp*", atlas)
    with pytest.raises(UsageError, match="would fall on other parcels"):
        region("38", "Schaefer2018:1000Parcels17Networks", atlas_labels=names)


def test_a_named_atlas_that_is_not_there(archive):
    in_archive(archive, SPACE, "HOCPAL_desc-th25", ATLAS).write_bytes(b"")
    with pytest.raises(MissingInputError, match=f"sccn regions HOCPAL:th25 --atlas-space {SPACE}"):
        region("1", "HOCPAL:th25")
    with pytest.raises(UsageError, match="HOCPAL:th0, HOCPAL:th25, HOCPAL:th50"):
        atlas_spaces(Regions("HOCPAL"))
    with pytest.raises(UsageError, match="Did you mean 'Schaefer2018:400Parcels7Networks'"):
        atlas_spaces(Regions("Shaefer2018:400Parcels7Networks"))


DOWNLOAD = """
import sys, pathlib, templateflow.client
from sccn_bids.extraction.regions import atlas_archive
from sccn_bids.errors import MissingInputError

def broken(config, path):
    path.write_bytes(b"half")
    raise ConnectionError

images = [one for one in atlas_archive.find_images("HOSPA:th25") if one.template == "MNI152NLin6Asym"]
templateflow.client._s3_get = broken
try:
    atlas_archive.fetch_image(images)
except MissingInputError:
    templateflow.client._s3_get = lambda config, path: path.write_bytes(b"whole")
    path = atlas_archive.fetch_image(images)[1]
    print(path.name, path.read_text())
"""


def test_a_download_asks_for_one_file_and_half_of_one_is_not_kept(archive):
    in_archive(archive, SPACE, "Other", ATLAS)
    done = subprocess.run([sys.executable, "-c", DOWNLOAD], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["tpl-MNI152NLin6Asym_res-02_atlas-HOSPA_desc-th25_dseg.nii.gz", "whole"]
