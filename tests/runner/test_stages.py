"""The stages between files, and the budget, give what the statistics give in memory."""

import numpy as np
import pytest

from sccn_bids import RegionPair, TimeSeries, load_result
from sccn_bids.errors import DataError, UsageError
from sccn_bids.runner import in_process, stages, stores
from sccn_bids.runner.budget import make_budget
from sccn_bids.stats import edges
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import make_model
from sccn_bids.stats.search.store import make_store
from tests.stats import made
from tests.stats.made import null_batch

SHAPE, PEOPLE = (16, 8, 5), 30
COORDS, GROUP = np.argwhere(np.ones(SHAPE)), np.arange(PEOPLE) % 2
AGE = np.random.default_rng(9).normal(size=PEOPLE)


@pytest.fixture(scope="module", params=["sccn", "published"])
def case(request):
    study = made.study(3)
    return study, request.param, study.analyze(method=request.param)


@pytest.fixture
def series(monkeypatch):
    """Of a region that is searched between clumps."""
    made.force_clumps(monkeypatch, 100)
    return made.smooth_series(np.random.default_rng(0), PEOPLE, SHAPE, 40)


def test_files_in_any_split_give_the_result_from_memory(case, tmp_path, monkeypatch):
    study, method, expected = case
    monkeypatch.setattr(edges, "tile_length", lambda n_subjects: 30)
    pair = RegionPair(study.edges, study.coords_a, study.coords_b)
    job = Job([pair], make_model(study.group, study.covariates), Search(method), 19)
    stores.write_store(pair, job.model, tmp_path)
    batches = []
    with stores.opened_store(pair, [tmp_path]) as store:
        stages.search_observed(job, store, tmp_path / "observed.npz")
        for start, stop in ((8, 20), (1, 2), (2, 10)):
            batches.append(tmp_path / f"{start}.npz")
            stages.permute(job, store, range(start, stop), 5, batches[-1])
    stages.infer([pair], [tmp_path / "observed.npz"], batches, 0.05)[0].save(tmp_path / "result.npz")
    result = load_result(tmp_path / "result.npz")
    np.testing.assert_array_equal(result.null, expected.null)
    assert made.blocks(result) == made.blocks(expected)
    assert [f.p_fwe for f in result.findings] == [f.p_fwe for f in expected.findings]
    with pytest.raises(ValueError, match="6 of the 19 permutations are missing"):
        stages.infer([pair], [tmp_path / "observed.npz"], batches[:2], 0.05)
    (tmp_path / "result.npz").write_bytes((tmp_path / "result.npz").read_bytes()[:999])
    with pytest.raises(DataError, match="damaged"):
        load_result(tmp_path / "result.npz")


def test_little_memory_sends_the_store_to_disk_and_changes_nothing(tmp_path, monkeypatch):
    study, calls, fit = made.study(n_subjects=100, shapes=((6, 6, 6), (6, 6, 6))), [], stores.write_store
    study.edges = study.edges.astype(np.float32)
    monkeypatch.setattr(in_process, "write_store", lambda *given, **named: calls.append(fit(*given, **named)))
    expected = study.analyze(5)
    assert not calls
    np.testing.assert_array_equal(study.analyze(5, mem_mb=150, work_dir=tmp_path).null, expected.null)
    assert calls
    assert not list(tmp_path.iterdir())


def test_the_null_is_the_same_from_disk_in_threads_and_in_any_batches(series, tmp_path):
    pair, model = RegionPair(TimeSeries(series), COORDS), make_model(GROUP, AGE)
    expected = null_batch(Job([pair], model, Search(), 9), make_store(pair, model), range(1, 10)).largest
    stores.write_store(pair, model, tmp_path, n_threads=2)
    job = Job([pair], model, Search(), 9, n_threads=2)
    with stores.opened_store(pair, [tmp_path]) as on_disk:
        batches = [
            null_batch(job, on_disk, permutations).largest for permutations in ([1], [2, 3, 4], range(5, 10))
        ]
    np.testing.assert_array_equal(np.concatenate(batches), expected)


def test_the_budget_fits_the_papers_studies_and_gives_up_workers_before_it_refuses():
    def job(n_subjects, n, m):
        series = [[np.broadcast_to(np.float32(0), (k, 490))] * n_subjects for k in (n, m)]
        coords = [np.argwhere(np.ones((20, 20, 20)))[:k] for k in (n, m)]
        return Job(
            [RegionPair(TimeSeries(*series), *coords)], make_model(np.arange(n_subjects) % 2), Search()
        )

    for study in (job(330, 1762, 5768), job(3269, 2345, 1762)):
        roomy, tight = make_budget(study, 2, 8000), make_budget(study, 2, 2000)
        assert roomy.n_cores == 2 and tight.nprocs == 1
        assert roomy.memory_mb <= 8000
        assert tight.memory_mb <= 2000
        with pytest.raises(UsageError, match=r"needs at least [12],\d{3} MB"):
            make_budget(study, 2, 900)
