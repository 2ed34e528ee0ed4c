import base64
import io
import shutil

import numpy as np
from PIL import Image

from sccn_bids.report.anatomy import Volume
from sccn_bids.report.participant.images import carpet, mosaic
from sccn_bids.report.participant.page import write_participant_report
from tests.fmriprep import extract, make_run


def pixels(source):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(source.split(",")[1])))).astype(int)


def test_a_left_front_region_is_drawn_top_left_though_the_grid_is_flipped():
    flipped = np.diag([-4.0, 4, 4, 1])
    labels = np.zeros((20, 20, 20), np.int16)
    labels[15:18, 15:18, 8:12] = 1
    axial = mosaic(Volume(np.ones(labels.shape), flipped), Volume(labels, flipped), [np.argwhere(labels)])[0][
        0
    ]
    picture = pixels(axial.source)
    coloured = np.argwhere(picture[..., 0] - picture[..., 2] > 60)
    assert len(coloured) > 400
    assert (coloured.max(axis=0) < np.array(picture.shape[:2]) / 3).all()


def test_a_carpet_is_scaled_by_its_kept_volumes():
    series = np.array([[900.0, 1, -1, 1, -1], [5, 5, 5, 5, 5], [np.nan, 30, 10, 30, 10]])
    white, light, middle, dark = 248, 184, 128, 64
    assert pixels(carpet(series, np.arange(5) > 0)).tolist() == [
        [white, light, dark, light, dark],
        [middle] * 5,
        [middle, light, dark, light, dark],
    ]


def test_a_damaged_quality_file_costs_only_the_figures(participant_page, tmp_path):
    copy = shutil.copytree(participant_page.parent, tmp_path / "out")
    (qc,) = copy.glob("sub-01/func/*run-1*_qc.npz")
    qc.write_bytes(qc.read_bytes()[:200])
    text = write_participant_report(copy, "01", "denoised").read_text(encoding="utf-8")
    assert f"{qc.name} is missing or damaged" in text
    assert "67 of 70" in text


def test_large_jolts_that_stay_in_the_series_are_pointed_out(tmp_path):
    fd = np.full(69, 0.1)
    fd[[10, 30, 50]] = 2.0, 0.9, 1.3
    make_run(tmp_path / "fmriprep", fd=fd)
    extract(tmp_path / "fmriprep")
    text = write_participant_report(tmp_path / "out", "sub-01", "denoised").read_text(encoding="utf-8")
    assert "2 large jolts were not censored" in text and text.count('class="jolt"') == 2


def test_a_run_without_confounds_says_that_it_has_no_motion(tmp_path):
    make_run(tmp_path / "fmriprep")
    for table in tmp_path.rglob("*confounds*"):
        table.unlink()
    extract(tmp_path / "fmriprep", denoise_strategy="none")
    text = write_participant_report(tmp_path / "out", "sub-01", "denoised").read_text(encoding="utf-8")
    assert "This run has no framewise displacement" in text
    assert "70 of 70" in text
