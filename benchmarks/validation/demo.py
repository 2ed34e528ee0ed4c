"""How often each test finds the effect of `sccn demo`, whose runs are here denoised in memory."""

from dataclasses import replace

import numpy as np
import pandas as pd

import sccn_bids
from benchmarks.planted_edges import dice, edge_mask
from sccn_bids.extraction.denoising.strategies import DEFAULT_STRATEGY, STRATEGIES
from sccn_bids.simulate.dataset import DEMO, anatomy_of, make_people, make_run


def run(data, seed, n_permutations):
    """Whether each test finds anything, how many edges it keeps, and the best candidate's Dice overlap."""
    simulation = replace(DEMO, random_seed=seed)
    anatomy, people = anatomy_of(simulation), make_people(simulation)
    regions = [anatomy.atlas == label for label in (1, 2)]
    runs = []
    for person in people.itertuples():
        bold, confounds, _ = make_run(simulation, anatomy, person, 1, 1)
        runs.append([_denoised(bold[region], confounds) for region in regions])
    result = sccn_bids.analyze(
        sccn_bids.TimeSeries(*map(list, zip(*runs, strict=True))),
        *map(np.argwhere, regions),
        people.diagnosis == "patient",
        np.column_stack([people.age, people.sex == "M"]),
        n_permutations=n_permutations,
        n_resamples=0,
    )
    planted = np.outer(*(mask[region] for mask, region in zip(anatomy.planted, regions, strict=True)))
    best = result.findings[0]
    return {
        "sccn": {
            "any": float(best.significant),
            "dice": dice(edge_mask(planted.shape, [best]), planted),
            "planted_t": float(result.t[planted].mean()),
        },
        "region means": {"any": float(result.whole_pair.p <= result.alpha)},
        "BH-FDR": {"any": float(result.n_fdr > 0), "edges": float(result.n_fdr)},
        "max-T": {"any": float(result.n_max_t > 0), "edges": float(result.n_max_t)},
    }


def _denoised(series: np.ndarray, confounds: pd.DataFrame) -> np.ndarray:
    """The default strategy's residuals, without the first volume, which is not steady."""
    names = [*STRATEGIES[DEFAULT_STRATEGY].columns, *confounds.filter(like="cosine")]
    regressors = confounds[names][1:]
    basis = np.linalg.qr(((regressors - regressors.mean()) / regressors.std()).assign(intercept=1))[0]
    return (series[:, 1:] - series[:, 1:] @ basis @ basis.T).astype(np.float32)
