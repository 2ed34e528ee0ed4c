"""TemplateFlow's atlases, in a folder that the tests fill. Nothing is downloaded."""

import logging

import nibabel as nb
import numpy as np
import pytest

from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.extraction.regions import atlas_archive
from sccn_bids.extraction.regions.atlas import atlas_spaces
from sccn_bids.extraction.regions.resolve import make_regions
from sccn_bids.files.images.grid import Grid
from sccn_bids.settings import Regions
from tests.fmriprep import AFFINE, ATLAS, SHAPE, SPACE, extract, make_run, save


def region(spec, atlas, **flags):
    (made,) = make_regions(Regions(str(atlas), roi=(f"r={spec}",), **flags), Grid.of(SHAPE, AFFINE), SPACE)
    return made


@pytest.fixture
def archive(tmp_path, monkeypatch):
    """An empty TemplateFlow folder, from which nothing can be downloaded."""

    def offline(file):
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
    np.testing.assert_array_equal(nb.load(run.series("a").mask_paths[0]).dataobj, ATLAS == 2)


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
    atlas = "Schaefer2018:100Parcels7Networks"
    names = tmp_path / "order.txt"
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
    with pytest.raises(UsageError, match=f"no HOCPAL:th25 in --atlas-space MNI152Lin, only in.*{SPACE}"):
        region("1", "HOCPAL:th25", atlas_space="MNI152Lin")
    with pytest.raises(UsageError, match="HOCPAL:th0, HOCPAL:th25, HOCPAL:th50"):
        atlas_spaces(Regions("HOCPAL"))
    with pytest.raises(UsageError, match="Did you mean 'Schaefer2018:400Parcels7Networks'"):
        atlas_spaces(Regions("Shaefer2018:400Parcels7Networks"))


def test_a_download_asks_for_one_file_and_half_of_one_is_not_kept(tmp_path, monkeypatch):
    def break_off(config, path):
        path.write_bytes(b"half")
        raise ConnectionError

    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    in_archive(tmp_path, SPACE, "Other", ATLAS)  # or TemplateFlow would fill the folder with empty files
    monkeypatch.setattr("templateflow.client._s3_get", break_off)
    with pytest.raises(MissingInputError, match="ConnectionError"):
        atlas_archive.fetch_image("HOSPA:th25", "MNI152NLin6Asym")
    monkeypatch.setattr("templateflow.client._s3_get", lambda config, path: path.write_bytes(b"whole"))
    path = atlas_archive.fetch_image("HOSPA:th25", "MNI152NLin6Asym").local_path
    assert path.name == "tpl-MNI152NLin6Asym_res-02_atlas-HOSPA_desc-th25_dseg.nii.gz"
    assert (path.read_bytes(), list(path.parent.iterdir())) == (b"whole", [path])
