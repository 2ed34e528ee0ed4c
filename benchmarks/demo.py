"""How often each test finds the effect of `sccn demo`, in studies that differ in their seed alone.

    python -m benchmarks.demo

The runs are simulated, denoised and analysed as in the demo, but in memory.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

import sccn_bids
from benchmarks.planted_edges import dice, edge_mask
from sccn_bids.extraction.denoising.strategies import DEFAULT_STRATEGY, STRATEGIES
from sccn_bids.simulate.dataset import DEMO, anatomy_of, make_people, make_run


def study(seed: int, n_permutations: int) -> dict[str, float]:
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
        "sccn": best.significant,
        "region means": result.whole_pair.p <= result.alpha,
        "BH-FDR": result.n_fdr > 0,
        "max-T": result.n_max_t > 0,
        "Dice": dice(edge_mask(planted.shape, [best]), planted),
        "BH-FDR's edges": result.n_fdr,
        "max-T's edges": result.n_max_t,
        "planted t": result.t[planted].mean(),
    }


def _denoised(series: np.ndarray, confounds: pd.DataFrame) -> np.ndarray:
    """The default strategy's residuals, without the first volume, which is not steady."""
    names = [*STRATEGIES[DEFAULT_STRATEGY].columns, *confounds.filter(like="cosine")]
    regressors = confounds[names][1:]
    basis = np.linalg.qr(((regressors - regressors.mean()) / regressors.std()).assign(intercept=1))[0]
    return (series[:, 1:] - series[:, 1:] @ basis @ basis.T).astype(np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", type=int, default=30, help="their seeds count from 0")
    parser.add_argument("--n-permutations", type=int, default=199)
    args = parser.parse_args()
    studies = pd.DataFrame([study(seed, args.n_permutations) for seed in range(args.studies)])
    studies["Dice"] = studies["Dice"].where(studies["sccn"])  # of the significant findings alone
    print(studies.astype(float).agg(["sum", "mean", "min", "max"]).round(2).to_string())


if __name__ == "__main__":
    main()
