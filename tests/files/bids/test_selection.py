"""Which runs the flags and a filter file choose, by their names alone."""

import json
import re

import pytest

from sccn_bids.errors import UsageError
from sccn_bids.files.bids.selection import choose_runs
from sccn_bids.settings import Selection
from tests.fmriprep import SPACE


def chosen(endings, spaces=(), **flags):
    stems = [f"sub-01_task-a_{ending}" for ending in endings]
    return [stem.removeprefix("sub-01_task-a_") for stem in choose_runs(stems, Selection(**flags), spaces)]


def test_the_template_is_that_of_the_atlas_then_the_usual_ones():
    spaces = [f"space-{SPACE}", "space-MNI152NLin6Asym", "space-MNI152Lin", "space-OASIS30ANTs"]
    assert chosen(spaces) == spaces[:1]
    assert chosen(spaces[1:]) == spaces[1:2]
    assert chosen(spaces, ["MNI152Lin"]) == spaces[2:3]
    assert chosen(spaces, ["MNI152Lin"], space="space-MNI152NLin6Asym") == spaces[1:2]
    with pytest.raises(UsageError, match=r"MNI152Lin, OASIS30ANTs.*--space"):
        chosen(spaces[2:])
    with pytest.raises(UsageError, match="--output-spaces MNI305"):
        chosen(spaces, space="MNI305")
    with pytest.raises(UsageError, match="differs between people"):
        chosen(spaces, space="T1w")


def test_resolutions():
    both = ["space-X_res-02", "space-X"]
    assert chosen(both, resolution="2") == chosen(both, resolution="02") == both[:1]
    assert chosen(both, resolution="native") == both[1:]
    assert len(chosen(["run-1_space-X_res-2", "run-2_space-X_res-02"], resolution="2")) == 2
    assert len(chosen(["space-X_res-2", "space-X_res-02"])) == 1
    with pytest.raises(UsageError, match=r"2, native.*--resolution"):
        chosen(both)


def test_directions_are_runs_but_echoes_and_phases_are_not():
    assert len(chosen(["dir-AP_space-X", "dir-PA_space-X"])) == 2
    assert chosen(["part-mag_space-X", "part-phase_space-X"]) == ["part-mag_space-X"]
    assert chosen(["echo-1_space-X", "echo-2_space-X", "space-X"]) == ["space-X"]
    assert chosen(["echo-1_space-X"]) == ["echo-1_space-X"]
    for versions in (["echo-1_space-X", "echo-2_space-X"], ["rec-norm_space-X", "space-X"]):
        with pytest.raises(UsageError, match="--bids-filter-file"):
            chosen(versions)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["run-01", "run-1", "run-02", "run-2", "run-3", "acq-b"], ["acq-b", "run-01", "run-02", "run-3"]),
        (["echo-3", "echo-4"], ["echo-3"]),
        (["echo-01", "echo-1"], ["echo-01"]),
        (["rec-a", "rec-b"], ["rec-a"]),
        (["run-1_part-mag", "run-1"], ["run-1_part-mag"]),
        (["run-1", "rec-norm_run-01"], ["rec-norm_run-01"]),
        (["acq-a", "acq-a_rec-norm"], ["acq-a_rec-norm"]),
    ],
)
def test_the_filter_that_the_message_offers_works(tmp_path, names, expected):
    runs = [f"{name}_space-X" for name in names]
    with pytest.raises(UsageError, match="versions of one run") as refusal:
        chosen(runs)
    (tmp_path / "filter.json").write_text(re.search("{.*}", str(refusal.value))[0])
    assert chosen(runs, bids_filter_file=tmp_path / "filter.json") == [f"{name}_space-X" for name in expected]


def test_filter_file(tmp_path):
    path = tmp_path / "filter.json"
    runs = ["acq-mb_run-01_space-X", "acq-mb_run-02_space-X", "run-03_space-X"]
    for query, expected in [
        ({"acquisition": None, "suffix": "bold"}, runs[2:]),
        ({"acquisition": "*"}, runs[:2]),
        ({"run": [1, "3"], "datatype": "func"}, runs[::2]),
    ]:
        path.write_text(json.dumps({"bold": query, "t1w": {}}))
        assert chosen(runs, bids_filter_file=path) == expected
    for text, message in [
        ('{"bold": {"aquisition": "mb"}}', "Did you mean 'acquisition'"),
        ('{"bold": {"run": 9}}', "leaves no run"),
        ('{"bold": ', "not valid JSON"),
        ("[]", 'no "bold" query'),
    ]:
        path.write_text(text)
        with pytest.raises(UsageError, match=message):
            chosen(runs, bids_filter_file=path)
