import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sccn_bids.errors import DataError
from sccn_bids.extraction.series.plan import plan_extraction
from sccn_bids.files.tables.times import Times
from sccn_bids.settings import Variables
from sccn_bids.study.forecast import forecast_inputs
from sccn_bids.study.inputs import load_inputs
from sccn_bids.study.series.cohort import SeriesCohort
from sccn_bids.study.series.quality import drift_warnings
from tests.commands import numbers, sccn, sccn_bids, summary, table
from tests.fmriprep import ATLAS, SHAPE, SPACE, extract, make_run, make_settings, noise
from tests.visits import make_visits, ols_t, polyfit_slopes, save_table, saved_t

VISITS = make_visits(12)
VISITS.index = VISITS.participant_id + "_ses-" + VISITS.session_id
VISITS["fd"] = 0.02 * VISITS.age
SHORT, RESTLESS, CROPPED, UNTIMED = "sub-01_ses-02", "sub-02_ses-04", "sub-04_ses-01", "sub-06_ses-03"
VISITS.loc[RESTLESS, "fd"] = 0.9
TIMED = VISITS.assign(age=VISITS.age.mask(VISITS.index.isin([UNTIMED, "sub-03_ses-02"])))
USED = TIMED.dropna().drop([SHORT, RESTLESS, CROPPED, "sub-03_ses-04"])
FLAGS = {"slope": "age", "max_mean_fd": 0.5, "denoise_strategy": "none"}


def scan(name):
    """The lowest slices of the two regions come to share a signal as people age."""
    data = noise(40 if name == SHORT else 70, seed=VISITS.index.get_loc(name))
    years = VISITS.age[name] - VISITS.age[VISITS.participant_id == name[:6]].min()
    data[:, :, 2] += 7 * years * np.random.default_rng(list(name.encode())).normal(size=data.shape[3])
    return data


def fisher_z(name):
    data = scan(name)
    return np.arctanh(np.corrcoef(data[ATLAS == 1], data[ATLAS == 2])[:36, 36:])


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    root = tmp_path_factory.mktemp("visits") / "fmriprep"
    for name, fd in VISITS.fd.items():
        mask = np.indices(SHAPE)[0] > 1 if name == CROPPED else None
        make_run(root, f"{name}_task-rest", scan(name), fd=fd, mask=mask)
    save_table(VISITS[["participant_id", "group"]].drop_duplicates(), root / "participants.tsv")
    for person, visits in TIMED.groupby("participant_id"):
        save_table(visits[["session_id", "age"]], root / person / f"{person}_sessions.tsv")
    extract(root, denoise_strategy="none")
    return root


@pytest.fixture
def root(original, tmp_path):
    """A copy of the extracted study, to write into."""
    return shutil.copytree(original.parent, tmp_path / "study") / "fmriprep"


def settings_for(root, variables=None, **flags):
    return replace(make_settings(root, "group", **FLAGS | flags), variables=variables or Variables())


def group(root, label, *words):
    quick = ("--n-permutations", 19, "--n-resamples", 0, "--nprocs", 1, "--analysis-label", label)
    return sccn_bids(
        root, root.parent / "out", "group", "--slope", "age", "--max-mean-fd", 0.5, *quick, *words
    )


def test_a_group_difference_in_slopes_is_that_of_polyfit_and_statsmodels(root, no_reports):
    model = ("--test", "group", "--compare", "b", "a", "--covariates", "age@mean")
    assert group(root, "a", *model) == 0
    result, people = root.parent / "out/group/a", USED.groupby("participant_id")
    slopes = polyfit_slopes(USED, {name: fisher_z(name) for name in USED.index})
    np.testing.assert_allclose(
        saved_t(result), ols_t(slopes, people.group.first() == "b", people.age.mean()), atol=1e-3
    )
    saved, quality = summary(result), table(result / "quality.tsv")
    assert saved["excluded"] == {"sub-03": "only one usable visit; session 02: missing value in age"}
    assert saved["excluded_runs"] == {
        SHORT: "80 s of usable data, under --min-time 120",
        RESTLESS: "mean FD 0.9 mm, over --max-mean-fd 0.5",
        CROPPED: "covers 66.7% of a, under --min-coverage 0.9",
        UNTIMED: "missing value in age",
    }
    assert quality.n_visits.tolist() == people.size().tolist()
    np.testing.assert_allclose(quality.time_span, people.age.max() - people.age.min())
    np.testing.assert_allclose(quality.mean_fd_slope, 0.02, atol=1e-6)
    assert "mean_fd_change" not in quality
    assert any(
        "Motion rises with age: mean FD rises in 11 of 11 people" in text for text in saved["warnings"]
    )


def test_a_planted_rise_is_found_alike_by_shards_from_the_saved_settings(root, no_reports):
    assert group(root, "a") == 0
    result = root.parent / "out/group/a"
    best = table(result / "findings.tsv").iloc[0]
    assert (best.significant, best.direction, best.size_a, best.size_b) == (True, "+", 12, 12)
    again = ("--config-file", result / "settings.toml", "--analysis-label", "again")
    assert sccn_bids(*again, "--shard", "2/2") == 0
    assert sccn_bids(*again) == 0
    assert numbers(result.with_name("again")) == numbers(result)


def test_the_cohort_keeps_its_times_and_its_fingerprint_follows_them(root):
    cohort = load_inputs(settings_for(root)).data
    expected = {
        person: dict(zip(visits.session_id, visits.age, strict=True))
        for person, visits in USED.groupby("participant_id")
    }
    again = SeriesCohort.from_json(json.loads(json.dumps(cohort.to_json(), allow_nan=False)))
    assert cohort.times == again.times == expected
    pd.testing.assert_frame_equal(again.quality, cohort.quality)
    save_table(TIMED.assign(age=TIMED.age.mask(TIMED.index == "sub-05_ses-04", 20)), root / "sessions.tsv")
    assert load_inputs(settings_for(root)).data.fingerprint != cohort.fingerprint
    chosen = load_inputs(settings_for(root, slope="session_id", session_label=("01", "04")))
    assert chosen.data.times == {f"sub-{n:02}": {"01": 1, "04": 4} for n in (1, 5, 6, 7, 10, 11, 12)}


def test_the_table_judges_people_by_the_visits_that_are_used(root):
    score = pd.Series(np.arange(len(TIMED), dtype=float), TIMED.index)
    score[[SHORT, "sub-02_ses-01", "sub-02_ses-03"]] = np.nan
    save_table(TIMED.assign(score=score), root / "sessions.tsv")
    inputs = load_inputs(settings_for(root, Variables(test="score@mean")))
    assert inputs.data.excluded["sub-02"] == "missing value in score@mean"
    means = score[USED.index].groupby(USED.participant_id).mean().dropna()
    assert inputs.data.participants == means.index.tolist()
    assert inputs.design.tested == pytest.approx(means.tolist())


@pytest.mark.parametrize("flags", [{}, {"slope": None, "session_label": ("01",)}])
def test_where_may_name_a_level_that_only_those_who_are_left_out_have(root, flags):
    scanners = np.where(TIMED.participant_id == "sub-07", "old", "new")
    save_table(TIMED.assign(scanner=scanners), root / "sessions.tsv")
    inputs = load_inputs(settings_for(root, Variables(test="age@mean", where=("scanner!=old",)), **flags))
    assert inputs.data.excluded["sub-07"] == "scanner is old: left out by --where"


def test_only_a_visit_with_a_time_must_be_finished(root):
    next((root.parent / "out").rglob(f"{UNTIMED}*seg-a*.npy")).unlink()
    assert "sub-06" in load_inputs(settings_for(root)).data.participants
    with pytest.raises(DataError, match="unfinished for sub-06"):
        load_inputs(settings_for(root, slope="session"))


def test_a_forecast_keeps_someone_whose_damaged_visit_has_no_time(root):
    for name in (UNTIMED, "sub-07_ses-01"):
        next(root.rglob(f"{name}*_timeseries.tsv")).unlink()
    settings = settings_for(root, denoise_strategy="simple", output_dir=root.parent / "new")
    cohort = forecast_inputs(settings, plan_extraction(settings)).data
    assert list(cohort.times["sub-06"]) == ["01", "02", "04"]
    assert cohort.excluded["sub-07"].startswith("extraction failed")


def test_a_table_of_images_can_hold_the_times_too(root):
    listed = TIMED.assign(bold=[str(next(root.rglob(f"{name}*_bold.nii.gz"))) for name in TIMED.index])
    listed = listed.assign(session_id="visit_" + listed.session_id).query("participant_id > 'sub-07'")
    path = save_table(listed, root.parent / "images.tsv")
    flags = {"images_table": path, "output_dir": root.parent / "listed"}
    extract(root, space=SPACE, **flags)
    cohort = load_inputs(settings_for(root, Variables(path), max_mean_fd=None, **flags)).data
    assert [time for times in cohort.times.values() for time in times.values()] == listed.age.tolist()
    assert cohort.quality.mean_fd_slope.isna().all()


def test_the_forecast_and_slurm_expect_the_same_visits(original, tmp_path):
    variables = Variables(test="age@mean")
    found = load_inputs(settings_for(original, variables, max_mean_fd=None, min_coverage=0))
    settings = settings_for(original, variables, output_dir=tmp_path / "new")
    expected = forecast_inputs(settings, plan_extraction(settings))
    assert (expected.data.excluded, expected.data.times) == (found.data.excluded, found.data.times)
    assert expected.design.tested == found.design.tested
    assert expected.data.connectivity("a", "b").volumes == found.data.connectivity("a", "b").volumes
    regions = ("--atlas", settings.regions.atlas, "--roi", "a=1", "--roi", "b=2")
    assert sccn("slurm", original, settings.output_dir, *regions, "--slope", "age") == 0
    scripts = "".join(
        path.read_text()
        for path in settings.output_dir.rglob("*")
        if path.is_file() and path.suffix != ".log"
    )
    assert re.findall(r"--participant-label (\d+)", scripts) == [
        person[4:] for person in found.data.participants
    ]
    assert "--slope age" in scripts


def test_motion_that_drifts_is_told_from_motion_that_does_not():
    sizes = np.linspace(0.01, 0.03, 9)
    (warning,) = drift_warnings([*-sizes, np.nan], Times("acq_time", {}, {}, from_dates=True))
    assert "mean FD falls in 9 of 9 people, by a median of 0.02 mm per year" in warning
    assert not drift_warnings([*sizes, *-sizes], Times("age", {}, {}, from_dates=False))
