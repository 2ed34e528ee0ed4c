"""Series as earlier releases stored them. tests/promises has a whole folder of release 0.1.0."""

import json
import shutil

import numpy as np
import pytest

from sccn_bids.errors import DataError
from sccn_bids.extraction.series.reuse import regions_are_stored
from tests.fmriprep import as_format_1, cohort_of, extract, make_run, make_settings
from tests.surfaces import make_surface_run


def edit_sidecars(root, change):
    for path in root.parent.glob("out/**/*_timeseries.json"):
        sidecar = json.loads(path.read_text())
        change(sidecar)
        path.write_text(json.dumps(sidecar))


def test_series_of_format_1_open_unchanged(three):
    before = cohort_of(three)
    as_format_1(three.parent / "out")
    assert extract(three) == []
    assert cohort_of(three).fingerprint == before.fingerprint
    np.testing.assert_array_equal(cohort_of(three).series("b")[2][:], before.series("b")[2][:])
    shutil.copyfile(*sorted(three.parent.glob("out/sub-0[12]/func/*seg-a*.npy")))
    with pytest.raises(DataError, match="the same data"):
        cohort_of(three)


def test_series_whose_first_volume_was_a_node_index_count_as_absent(root):
    data = np.random.default_rng(0).normal(size=(20_484, 70)).astype("f4")
    data[:, 0] = np.tile(np.arange(10_242), 2)
    make_surface_run(root, "gifti", data)
    (run,) = extract(root, atlas=None, roi=("a=sphere:-44,-16,42,8",), denoise_strategy="none")
    assert run.regions() == ["a"] and run.series("a") is None


def test_an_option_that_is_newer_than_the_sidecar_had_its_default(root):
    make_run(root)
    extract(root)
    edit_sidecars(root, lambda sidecar: sidecar["Options"].pop("voxel_size"))
    assert regions_are_stored(make_settings(root))
    assert not regions_are_stored(make_settings(root, voxel_size=4))


def test_xcpd_loses_the_credit_that_it_got_for_the_images_of_another_program(root):
    make_run(root)
    (run,) = extract(root)
    edit_sidecars(root, lambda sidecar: sidecar.update(InputVersions={"XCP-D": "", "GeneratedBy": "tedana"}))
    assert run.series("a").input_versions == {"DenoisedBy": "tedana"}
