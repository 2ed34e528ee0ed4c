import json
import shutil
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn import signal
from nilearn.interfaces.fmriprep import load_confounds as nilearn_confounds
from nilearn.interfaces.fmriprep import load_confounds_strategy
from nilearn.interfaces.fmriprep.load_confounds_scrub import optimize_scrub
from scipy.interpolate import CubicSpline

from sccn_bids.errors import DataError, UsageError
from sccn_bids.extraction.denoising.cleaner import Cleaner, UnusableRunError
from sccn_bids.extraction.denoising.confound_tables import UserConfoundTable
from sccn_bids.extraction.denoising.confounds import Confounds, load_confounds
from sccn_bids.extraction.denoising.strategies import STRATEGIES, Recipe, flags_of, make_recipe
from sccn_bids.settings import Denoising
from tests.fmriprep import ATLAS, extract, make_run, noise

NILEARN = {
    "simple": lambda bold: load_confounds_strategy(bold, "simple"),
    "simple+gsr": lambda bold: load_confounds_strategy(bold, "simple", global_signal="basic"),
    "scrubbing": lambda bold: load_confounds_strategy(bold, "scrubbing"),
    "scrubbing+gsr": lambda bold: load_confounds_strategy(bold, "scrubbing", global_signal="full"),
    "acompcor": lambda bold: load_confounds_strategy(
        bold, "compcor", motion="derivatives", compcor="anat_separated", n_compcor=5
    ),
    "36p": lambda bold: nilearn_confounds(
        bold, ("high_pass", "motion", "wm_csf", "global_signal"), wm_csf="full", global_signal="full"
    ),
}


def table_of(bold):
    return next(bold.parent.glob("*confounds*.tsv"))


def edit_table(bold, change):
    table = change(pd.read_csv(table_of(bold), sep="\t"))
    table.to_csv(table_of(bold), sep="\t", index=False, na_rep="n/a")


@pytest.mark.filterwarnings("ignore:All volumes")
@pytest.mark.parametrize("strategy", NILEARN)
def test_strategies_match_nilearn_on_every_real_table(shared_data, tmp_path, strategy):
    tables = sorted((shared_data / "fmriprep").rglob("*desc-confounds_*.tsv"))
    assert len(tables) == 11
    assert set(NILEARN) == set(STRATEGIES) - {"all", "none"}
    compared = 0
    for table in tables:
        for path in (table, table.with_suffix(".json")):
            shutil.copyfile(path, tmp_path / path.name)
        bold = tmp_path / f"{table.name.split('_desc-')[0]}_space-MNI152NLin6Asym_desc-preproc_bold.nii.gz"
        bold.touch()
        theirs, sample_mask = NILEARN[strategy](str(bold))
        kept = np.arange(len(theirs)) if sample_mask is None else sample_mask
        ours = load_confounds(table, STRATEGIES[strategy], len(theirs), bold)
        assert sorted(ours.names) == sorted(theirs.columns)
        assert np.flatnonzero(ours.kept).tolist() == kept.tolist()
        fd = pd.read_csv(table, sep="\t", usecols=["framewise_displacement"]).framewise_displacement
        assert ours.mean_fd == pytest.approx(fd.mean())

        if len(kept) - theirs.shape[1] - 1 < 10:
            with pytest.raises(UnusableRunError, match="too few"):
                Cleaner(ours, STRATEGIES[strategy], 2.0)
            continue
        series = noise(len(theirs), shape=(5,)) + 20 * (theirs / theirs.std()).sum(axis=1).to_numpy()
        expected = signal.clean(
            series.T, detrend=False, standardize=None, confounds=theirs, sample_mask=sample_mask
        )
        cleaned = Cleaner(ours, STRATEGIES[strategy], 2.0)(series)
        np.testing.assert_allclose(cleaned, (expected - expected.mean(axis=0)).T, atol=1e-3)
        compared += 1
    assert compared >= 9


@pytest.mark.parametrize("band", [(0.01, 0.1), (None, 0.12), (0.02, None)])
def test_filters_match_nilearn_at_the_sidecars_tr(root, band):
    data = noise(160)
    bold = make_run(root, data=data, tr=1.5)
    names = ("csf", "trans_x")
    (run,) = extract(root, confounds=names, dummy_scans=0, high_pass=band[0], low_pass=band[1])
    expected = signal.clean(
        data[ATLAS == 1].T.astype(float),
        confounds=pd.read_csv(table_of(bold), sep="\t")[list(names)],
        **{"detrend": False, "standardize": None, "high_pass": band[0], "low_pass": band[1], "t_r": 1.5},
    )
    np.testing.assert_allclose(np.load(run.series("a").path), (expected - expected.mean(axis=0)).T, atol=1e-3)


def test_filtering_bridges_inner_gaps_and_never_extrapolates_the_ends():
    kept = np.ones(120, bool)
    kept[:6] = kept[40:43] = kept[-9:] = False
    series = noise(120, shape=(4,))
    inner = CubicSpline(np.flatnonzero(kept), series[:, kept].T.astype(float))(np.arange(6, 111))
    expected = signal.butterworth(inner, 0.5, low_pass=0.1, high_pass=0.01)[kept[6:111]]
    series[:, ~kept] = np.nan
    confounds = Confounds([], np.zeros((120, 0)), kept, np.zeros(120))
    cleaned = Cleaner(confounds, Recipe("none", high_pass=0.01, low_pass=0.1), 2.0)(series)
    np.testing.assert_allclose(cleaned, (expected - expected.mean(axis=0)).T, atol=1e-3)


@given(st.sets(st.integers(1, 39), min_size=1, max_size=10))
def test_short_segments_are_censored_as_in_nilearn(tmp_path_factory, moving):
    path = tmp_path_factory.getbasetemp() / "motion.tsv"
    path.write_text("framewise_displacement\nn/a\n" + "".join(f"{int(t in moving)}\n" for t in range(1, 40)))
    kept = load_confounds(path, Recipe("scrubbing", fd_thresh=0.5, min_segment=5), 40, path).kept
    assert np.flatnonzero(~kept).tolist() == optimize_scrub(np.array(sorted(moving)), 40, 5).tolist()


def test_none_changes_nothing_and_needs_no_table(root):
    data = noise()
    table_of(make_run(root, data=data)).unlink()
    (run,) = extract(root, denoise_strategy="none")
    np.testing.assert_array_equal(np.load(run.series("a").path), data[ATLAS == 1])
    assert run.series("a").mean_fd is None
    (run,) = extract(root, denoise_strategy="none", dummy_scans=4)
    np.testing.assert_array_equal(np.load(run.series("a").path), data[ATLAS == 1][:, 4:])
    (run,) = extract(root)
    assert (run.status, run.exit_status) == ("failed", 66)
    assert "--denoise-strategy none" in run.reason


def test_fd_thresh_alone_censors_just_the_volumes_over_it(root):
    data, fd = noise(), np.full(69, 0.1)
    fd[[9, 11]] = 0.4
    make_run(root, data=data, fd=fd)
    (run,) = extract(root, denoise_strategy="none", fd_thresh=0.3)
    np.testing.assert_array_equal(np.load(run.series("a").path), np.delete(data[ATLAS == 1], [10, 12], 1))
    assert run.series("a").mean_fd == pytest.approx(fd.mean())


def test_named_confounds_take_globs_and_a_misspelt_one_suggests(root):
    make_run(root)
    (run,) = extract(root, confounds=("trans_?", "cosine*", "motion_outlier*"))
    assert sorted(run.series("a").regressors) == ["cosine00", "cosine01", "trans_x", "trans_y", "trans_z"]
    assert run.series("a").degrees_of_freedom == 69 - 5 - 1
    (run,) = extract(root, confounds=("white_mater",))
    assert "Did you mean 'white_matter'" in run.reason


def test_a_short_run_has_no_cosine_columns(root):
    edit_table(make_run(root, tr=0.7), lambda table: table.drop(columns=["cosine00", "cosine01"]))
    (run,) = extract(root)
    assert len(run.series("a").regressors) == 26


def test_runs_with_too_little_left_are_excluded_and_the_others_go_on(root):
    make_run(root, "sub-01_task-rest_run-1", noise(35))
    make_run(root, "sub-01_task-rest_run-2", fd=2.0)
    make_run(root, "sub-01_task-rest_run-3")
    short, moving, good = extract(root, fd_thresh=0.5)
    assert [run.status for run in (short, moving, good)] == ["excluded", "excluded", "done"]
    assert "too few degrees of freedom: 34 of 35" in short.reason
    assert "too few volumes: 0 of 70" in moving.reason
    assert short.regions() == []
    assert extract(root, fd_thresh=0.5) == []


def test_a_narrow_band_counts_against_the_degrees_of_freedom(root):
    make_run(root)
    (run,) = extract(root, high_pass=0.01, low_pass=0.08)
    assert run.status == "excluded"
    assert "28% of their frequencies" in run.reason
    (run,) = extract(root, low_pass=0.3)
    assert run.status == "failed"
    assert "0.25 Hz" in run.reason


def test_tr_comes_from_the_sidecar_then_an_inherited_one_and_is_never_guessed(root):
    bold = make_run(root, tr=0.8)
    assert extract(root)[0].series("a").repetition_time == 0.8
    next(bold.parent.glob("*bold.json")).unlink()
    (run,) = extract(root)
    assert run.status == "failed"
    assert "RepetitionTime" in run.reason
    (root / "task-rest_bold.json").write_text(json.dumps({"RepetitionTime": 2000}))
    assert "in seconds" in extract(root)[0].reason
    (root / "task-rest_bold.json").write_text(json.dumps({"RepetitionTime": 1.25}), encoding="utf-8-sig")
    assert extract(root)[0].series("a").repetition_time == 1.25


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda table: table[:-3], "67 rows, but its image has 70"),
        (lambda table: table.drop(columns="csf"), "no column 'csf'"),
        (lambda table: table.assign(csf=table.csf.mask(table.index == 7)), "csf has no value in line 9"),
        (lambda table: table.assign(csf="1,5"), "csf is '1,5'"),
    ],
)
def test_a_damaged_table_is_named(root, change, cause):
    edit_table(bold := make_run(root), change)
    (run,) = extract(root)
    assert (run.status, run.exit_status) == ("failed", 65)
    assert cause in run.reason
    assert str(table_of(bold)) in run.reason


def test_a_column_of_remarks_is_refused_with_the_way_around_it(tmp_path):
    (path := tmp_path / "nuisance.csv").write_text("csf,remarks\n1.5,checked\n2.5,checked\n")
    with pytest.raises(DataError, match=r"'remarks'.*name the others with --confounds"):
        load_confounds(path, make_recipe(Denoising("all")), 2, path, UserConfoundTable)
    read = load_confounds(path, make_recipe(Denoising("all", ("csf",))), 2, path, UserConfoundTable)
    assert read.matrix.tolist() == [[1.5], [2.5]]


def test_a_table_saved_on_windows_with_empty_lines_gives_the_same_series(root):
    table = table_of(make_run(root))
    clean = np.load(extract(root)[0].series("a").path)
    table.write_text(table.read_text().replace("\n", "\n \n", 2) + "\n", encoding="utf-8-sig", newline="\r\n")
    np.testing.assert_array_equal(np.load(extract(root)[0].series("a").path), clean)


@pytest.mark.parametrize(
    "flags",
    [
        {"high_pass": 0.1, "low_pass": 0.01},
        {"fd_thresh": -1},
        {"low_pass": np.nan},
        {"denoise_strategy": "x"},
    ],
)
def test_impossible_settings_are_refused(flags):
    with pytest.raises(UsageError):
        make_recipe(Denoising(**flags))


@pytest.mark.parametrize("ending", ["", "\n", "\r\n\r\n"])
def test_confounds_may_end_in_empty_cells(root, ending):
    table = next(make_run(root).parent.glob("*timeseries.tsv"))
    rows = [f"{k % 7}\t{k % 2 / 10}\t\t" for k in range(70)]
    table.write_text("\n".join(["trans_x\tframewise_displacement\tpulse\tbreath", *rows]) + ending)
    (run,) = extract(root, denoise_strategy="none", confounds=("trans_x",))
    assert run.series("a").regressors == ["trans_x"]
    assert run.series("a").mean_fd == pytest.approx(3.5 / 69)


def test_a_stored_recipe_gives_back_flags_that_make_it():
    choices = {
        "confounds": [(), ("csf", "rot_*")],
        "fd_thresh": [None, 0, 0.5],
        "dummy_scans": [None, 0, 3],
        "high_pass": [None, 0, 0.01],
        "smoothing_fwhm": [None, 6],
    }
    for strategy, *values in product(STRATEGIES, *choices.values()):
        recipe = make_recipe(replace(Denoising(strategy), **dict(zip(choices, values, strict=True))))
        assert make_recipe(flags_of(json.loads(json.dumps(recipe.to_json())))) == recipe
