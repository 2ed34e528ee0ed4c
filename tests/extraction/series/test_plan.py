import tracemalloc

import pytest

from sccn_bids._utils.memory import MB
from sccn_bids.extraction.series.extract import extract_run
from sccn_bids.extraction.series.plan import PROGRAM_MB, plan_extraction
from tests.fmriprep import make_run, make_settings, noise


def test_the_estimate_of_memory_is_within_a_half_of_the_peak(root):
    make_run(root, data=noise(100, shape=(30, 30, 30)).astype("i2"))
    plan = plan_extraction(make_settings(root, atlas=None, roi=("a=sphere:28,31,34,44",)))
    plan.begin()
    (work,) = plan.pending
    tracemalloc.start()
    try:
        assert extract_run(work).status == "done"
        peak_mb = tracemalloc.get_traced_memory()[1] / MB
    finally:
        tracemalloc.stop()
    assert plan.memory_mb(work) - PROGRAM_MB == pytest.approx(peak_mb, rel=0.5)
