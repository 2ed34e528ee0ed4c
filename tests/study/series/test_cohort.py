import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.extraction.series.plan import plan_extraction
from sccn_bids.settings import Variables
from sccn_bids.study.forecast import forecast_inputs
from sccn_bids.study.inputs import load_inputs
from sccn_bids.study.series.cohort import SeriesCohort
from sccn_bids.study.series.gather_runs import stored_participants, stored_regions
from tests.fmriprep import AFFINE, ATLAS, SHAPE, cohort_of, extract, make_run, make_settings, noise


def standard(series):
    series = series.astype(float)
    return (series - series.mean(axis=1, keepdims=True)) / series.std(axis=1, keepdims=True)


def test_runs_are_standardised_one_by_one_and_joined_on_the_common_voxels(root):
    first, second = noise(40, 1), 50 * noise(30, 2) + 1e6
    first[1, 2, 2] = 0
    mask = np.ones(SHAPE)
    mask[3, 5, 4] = 0
    make_run(root, "sub-01_task-rest_run-1", first, fd=0.1)
    make_run(root, "sub-01_task-rest_run-2", second, fd=0.3)
    make_run(root, "sub-02_task-rest", mask=mask)
    extract(root, denoise_strategy="none")
    cohort = cohort_of(root)
    kept = (ATLAS == 1) & (mask > 0) & (first[..., 0] != 0)
    region, series = cohort.regions["a"], cohort.series("a")[0]
    assert region.voxels.tolist() == np.argwhere(kept).tolist()
    assert region.n_covering.tolist() == [1] + [2] * 34 + [1]
    expected = np.hstack([standard(first[kept]), standard(second[kept])])
    assert series.shape == (34, 70)
    for index in (slice(None), slice(3, 9), np.array([33, 0, 5]), 4):
        np.testing.assert_allclose(series[index], expected[index], atol=1e-5)
    quality = cohort.quality.loc["sub-01"]
    assert (quality.n_volumes, quality.seconds, quality.coverage_a) == (70, 140, 35 / 36)
    assert quality.mean_fd == pytest.approx((39 * 0.1 + 29 * 0.3) / 68)
    (warning,) = cohort.warnings
    assert warning.startswith("a: 2 of 36 voxels") and "sub-01 lacks 1, sub-02 lacks 1." in warning


def test_a_cohort_survives_json(root):
    next(make_run(root).parent.glob("*.tsv")).unlink()
    extract(root, denoise_strategy="none")
    cohort = cohort_of(root)
    again = SeriesCohort.from_json(json.loads(json.dumps(cohort.to_json(), allow_nan=False)))
    pd.testing.assert_frame_equal(again.quality, cohort.quality)
    assert np.isnan(again.quality.mean_fd).all()
    np.testing.assert_array_equal(again.series("b")[0][:], cohort.series("b")[0][:])
    np.testing.assert_array_equal(again.regions["b"].voxels, np.argwhere(ATLAS == 2))
    with pytest.raises(DataError, match="--max-mean-fd needs framewise displacement"):
        cohort_of(root, max_mean_fd=0.3)


def test_everyone_left_out_has_a_reason_and_costs_no_voxels(root):
    make_run(root)
    make_run(root, "sub-02_task-rest", noise(50))
    make_run(root, "sub-03_task-rest", fd=0.6)
    make_run(root, "sub-04_task-rest", mask=np.indices(SHAPE)[0] > 1)
    make_run(root, "sub-05_task-rest", noise(30))
    make_run(root, "sub-07_task-rest")
    extract(root)
    cohort = cohort_of(root, eligible=[f"sub-0{n}" for n in range(1, 7)], max_mean_fd=0.5)
    assert cohort.participants == ["sub-01"]
    assert cohort.excluded.pop("sub-05").startswith("no usable run: too few degrees of freedom")
    assert cohort.excluded == {
        "sub-02": "98 s of usable data, under --min-time 120",
        "sub-03": "mean FD 0.6 mm, over --max-mean-fd 0.5",
        "sub-04": "covers 66.7% of a, under --min-coverage 0.9",
        "sub-06": "no images",
    }
    assert cohort.regions["a"].kept.all()
    assert "sub-04" in cohort_of(root, names=["b"]).participants
    assert len(cohort_of(root, min_coverage=0.5).regions["a"].voxels) == 24
    assert cohort_of(root, participant_label=("sub-07", "01")).participants == ["sub-01", "sub-07"]
    with pytest.raises(DataError, match=r"Nobody is left.*\n.*--min-time 900"):
        cohort_of(root, min_time=900)


def test_sessions_are_never_pooled_unasked(root):
    data = {"pre": noise(seed=1), "post": noise(seed=2)}
    for session in data:
        make_run(root, f"sub-01_ses-{session}_task-rest", data[session])
    make_run(root, "sub-02_ses-pre_task-rest")
    extract(root, denoise_strategy="none")
    with pytest.raises(UsageError, match=r"post, pre.*--session-label.*--paired.*--combine-sessions"):
        cohort_of(root)
    pooled = cohort_of(root, combine_sessions=True)
    assert pooled.sessions == {"sub-01": ["post", "pre"], "sub-02": ["pre"]}
    assert pooled.quality.n_volumes.tolist() == [140, 70]
    assert cohort_of(root, session_label=("ses-pre",)).quality.n_volumes.tolist() == [70, 70]

    paired = cohort_of(root, paired=("ses-pre", "post"))
    assert paired.excluded == {"sub-02": "no usable run in session post"}
    for session in data:
        np.testing.assert_allclose(
            paired.series("a", reference=session == "post")[0][:],
            standard(data[session][ATLAS == 1]),
            atol=1e-5,
        )
    assert type(paired.connectivity("a", "b")).__name__ == "Difference"
    assert paired.fingerprint != cohort_of(root, paired=("post", "pre")).fingerprint
    with pytest.raises(UsageError, match="no series of session later"):
        cohort_of(root, paired=("later", "pre"))


def test_a_dry_run_leaves_out_the_same_people_for_the_same_reasons(root):
    for person in range(1, 10):
        for session in ("pre", "post")[: 1 if person == 1 else 2]:
            volumes = {(2, "pre"): 50, (3, "post"): 20}.get((person, session), 70)
            data = noise(volumes, 9 * person + len(session))
            bold = make_run(root, f"sub-0{person}_ses-{session}_task-rest", data)
    next(bold.parent.glob("*.tsv")).unlink()  # so the extraction of sub-09 fails
    (root / "sub-10").mkdir()
    rows = "".join(f"sub-{person:02}\t{20 + person**2}\n" for person in range(1, 11))
    (root / "participants.tsv").write_text(f"participant_id\tage\n{rows}")
    analyses = [
        replace(make_settings(root, "group", allow_missing=True, **flags), variables=Variables(test="age"))
        for flags in ({"paired": ("post", "pre")}, {"combine_sessions": True, "min_time": 200})
    ]
    forecasts = [forecast_inputs(settings, plan_extraction(settings)) for settings in analyses]
    extract(root)
    for settings, expected in zip(analyses, forecasts, strict=True):
        found = load_inputs(settings)
        assert {"sub-01", "sub-03", "sub-09", "sub-10"} <= set(found.data.excluded)
        assert (expected.data.excluded, expected.data.participants) == (
            found.data.excluded,
            found.data.participants,
        )


def test_only_those_who_are_analysed_are_said_to_be_interpolated(three):
    shifted = AFFINE + 0.5 * np.eye(4, k=3)
    make_run(three, "sub-04_task-rest", affine=shifted, fd=3)
    extract(three)
    assert "Images of sub-04 were interpolated" in cohort_of(three).warnings[0]
    assert cohort_of(three, max_mean_fd=2).warnings == []


def test_tasks_extracted_one_after_another_are_not_pooled(three):
    make_run(three, "sub-01_task-movie", noise(80))
    extract(three, task_id="movie")
    with pytest.raises(UsageError, match=r"movie, rest.*--task-id"):
        cohort_of(three)
    assert cohort_of(three, task_id="rest").quality.n_volumes.tolist() == [69] * 3


@pytest.mark.parametrize("lost", ["*seg-b*.npy", "*seg-b*.json", "*extraction.json", "*"])
def test_unfinished_extraction_is_refused_unless_allowed(three, tmp_path, lost):
    for path in (tmp_path / "out/sub-02/func").glob(lost):
        path.unlink()
    with pytest.raises(DataError, match=r"(?s)unfinished for sub-02:.*--allow-missing"):
        cohort_of(three, eligible=["sub-01", "sub-02", "sub-03"])
    cohort = cohort_of(three, eligible=["sub-01", "sub-02", "sub-03"], allow_missing=True)
    assert (cohort.participants, list(cohort.excluded)) == (["sub-01", "sub-03"], ["sub-02"])
    assert cohort_of(three, eligible=["sub-01"]).excluded == {}
    assert [run.files.entities["sub"] for run in extract(three)] == ["02"]


def test_a_failed_run_hides_its_older_series(three):
    bold = make_run(three, "sub-03_task-rest")
    bold.write_bytes(bold.read_bytes()[:5000])
    extract(three)
    assert bold.name in cohort_of(three, allow_missing=True).excluded["sub-03"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"denoise_strategy": "36p"}, "strategy = simple: sub-01, sub-03\n  strategy = 36p: sub-02"),
        ({"smoothing_fwhm": 5}, "smoothing_fwhm = 5.0: sub-02"),
        ({"roi": ("a=1,3", "b=2")}, "1,3 of atlas.nii.gz, 44 voxels: sub-02"),
    ],
)
def test_a_mixture_is_refused_and_names_who_differs(three, change, message):
    before = cohort_of(three).fingerprint
    extract(three, participant_label=("02",), **change)
    with pytest.raises(DataError, match=message):
        cohort_of(three, allow_missing=True)
    assert len(extract(three, **change)) == 2
    assert cohort_of(three).fingerprint != before


def test_a_region_left_over_from_other_settings_or_sources_is_not_used(three):
    make_run(three, data=noise(seed=9))
    extract(three, roi=("a=1",))
    with pytest.raises(DataError, match="series of b are out of date for sub-01"):
        cohort_of(three)
    extract(three, roi=("a=1",), denoise_strategy="none")
    with pytest.raises(DataError, match="denoised in different ways"):
        cohort_of(three)
    assert cohort_of(three, names=["a"]).denoising["strategy"] == "none"


def test_variants_and_added_regions_stand_side_by_side(three, tmp_path):
    before = cohort_of(three).fingerprint
    extract(three, denoise_strategy="none", denoise_label="raw")
    extract(three, roi=("both=1,2",))
    assert cohort_of(three, names=["a", "b"]).fingerprint == before
    assert cohort_of(three, denoise_label="raw").denoising["strategy"] == "none"
    assert stored_regions(tmp_path / "out", "denoised") == ["a", "b", "both"]
    assert stored_participants(tmp_path / "out", "raw") == ["sub-01", "sub-02", "sub-03"]
    with pytest.raises(UsageError, match="overlap"):
        cohort_of(three).connectivity("a", "both")
    with pytest.raises(UsageError, match="Did you mean 'both'"):
        cohort_of(three, names=["bath"])
    with pytest.raises(MissingInputError, match="choose denoised, raw with --denoise-label"):
        cohort_of(three, denoise_label="other")


def test_damaged_or_newer_stored_files_are_named_and_redone(three, tmp_path):
    sidecar = next(tmp_path.glob("out/sub-01/func/*seg-a*.json"))
    sidecar.write_text(sidecar.read_text().replace('"FormatVersion": 2', '"FormatVersion": 7'))
    array = next(tmp_path.glob("out/sub-02/func/*seg-a*.npy"))
    array.write_bytes(array.read_bytes()[:-8])
    with pytest.raises(DataError, match=r"(?s)sub-01, sub-02:.*has format 7"):
        cohort_of(three)
    assert len(extract(three)) == 2
    next(tmp_path.glob("out/regions/*")).write_bytes(b"PK")
    with pytest.raises(DataError, match="missing or damaged"):
        cohort_of(three)
    assert extract(three) == []
    assert len(cohort_of(three).participants) == 3
