"""`sccn apply` in samples without the effect: blocks and directions that were chosen elsewhere."""

import numpy as np

from benchmarks.validation import validity
from sccn_bids.stats.given_blocks import run_block_tests
from sccn_bids.stats.permutations import Permutations

N_BLOCKS = 8
BORROWED = ("random", "covariate", "unequal", "sites", "paired 20", "paired 12", "paired covariate", "mean")
CASES = {
    "one": "A single finding; random labels, 26 against 26",
    **{case: validity.CASES[case] for case in (*BORROWED, "extreme", "abide")},
    "true": "Four of the eight findings are true (d = 2); errors among the others",
}


def run(data, seed, case):
    """Whether any block without an effect is confirmed at α = 0.05, and how many intervals hold the truth."""
    rng = np.random.default_rng(seed)
    (pair,), model = validity.null_study(data, "random" if case in ("one", "true") else case, rng)
    edges, n_blocks = pair.connectivity.stack, 1 if case == "one" else N_BLOCKS
    scores = np.array(
        [
            edges[:, _run_of(pair.shape[0], rng), _run_of(pair.shape[1], rng)].mean(axis=(1, 2), dtype=float)
            for _ in range(n_blocks)
        ]
    )
    # Real findings mostly share their direction. Half of the studies have them at random.
    directions = rng.choice([-1, 1], n_blocks if rng.random() < 0.5 else 1) * np.ones(n_blocks, int)
    truth = 2 * directions * scores.std(axis=1) * (np.arange(n_blocks) < 4) * (case == "true")
    scores += np.outer(truth, model.matrix[:, model.tested_column])
    fitted = model.for_pair(edges.mean(axis=(1, 2), dtype=float))
    tests = run_block_tests(
        list(scores), list(directions), [fitted] * n_blocks, [Permutations(model, 99, seed)] * n_blocks
    )
    error = any(test.p_fwe <= 0.05 for test, effect in zip(tests, truth, strict=True) if not effect)
    covered = [
        test.effect_low <= effect <= test.effect_high for test, effect in zip(tests, truth, strict=True)
    ]
    return {"apply": {"error": float(error), "covered": float(np.mean(covered))}}


def _run_of(n_nodes, rng):
    """3 to 20 nodes that follow each other, so that blocks often overlap."""
    size = rng.integers(3, 21)
    return slice(start := rng.integers(n_nodes - size + 1), start + size)
