"""design.tsv is the matrix that was fitted."""

import numpy as np
import pytest
import statsmodels.api as sm

from sccn_bids import load_results
from tests import parcels
from tests.commands import sccn


@pytest.mark.parametrize("test", [(), ("--test", "x")])
def test_a_fit_of_the_saved_design_gives_the_effect_beside_mean_connectivity(no_reports, tmp_path, test):
    """The pair's mean changes too, so that centring it would move the effect of a change alone."""
    before, after = (parcels.symmetric_noise(20, 24, seed) for seed in (0, 1))
    after += np.random.default_rng(2).normal(0.2, 0.2, (20, 1, 1))
    after[:, :6, :6] += 1
    np.save(tmp_path / "ses-1.npy", before)
    np.save(tmp_path / "ses-2.npy", after)
    parcels.save(tmp_path / "atlas.nii.gz", parcels.label_image())
    parcels.write_people(tmp_path / "p.tsv", 20)
    inputs = "--matrices", tmp_path / "ses-1.npy", tmp_path / "ses-2.npy"
    inputs += "--coords", tmp_path / "atlas.nii.gz"
    people = "--matrix-ids", tmp_path / "p.tsv", "--participants-file", tmp_path / "p.tsv"
    model = *test, "--paired", 2, 1, "--covariates", "mean_connectivity", "--analysis-label", "m"
    effort = "--n-permutations", 9, "--n-resamples", 0, "--nprocs", 1
    assert sccn("matrices", tmp_path / "out", *inputs, *people, *model, *effort) == 0

    saved = load_results(tmp_path / "out/group/m")
    fit = sm.OLS(saved.scores.finding_01, saved.design.drop(columns="participant_id")).fit()
    assert fit.params["x" if test else "intercept"] == pytest.approx(saved.findings.effect[0], abs=1e-5)
