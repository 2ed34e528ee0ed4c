"""networks.tsv: the effect between every two networks."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids.results.anatomy.names import StudyNames
from sccn_bids.results.columns import CONTRAST, SIGNIFICANT
from sccn_bids.results.result import Result
from sccn_bids.stats.networks import MOST_NODES, NO_NETWORK, run_network_tests
from sccn_bids.study.study import Study

NETWORK_COLUMNS: dict[str, Any] = {
    "network_a": "One network.",
    "network_b": "The other; or the same, for the edges within it.",
    "contrast": CONTRAST,
    "n_edges": "How many tested edges join the two, in all region pairs together.",
    "effect": "The tested variable's coefficient on each person's mean over those edges. Of a network with "
    f"over {MOST_NODES} nodes in a region, an even sample counts. No search inflates it.",
    "effect_low": "The lower end of its 95% interval, which is not corrected.",
    "effect_high": "The upper end of that interval.",
    "d": "The effect in SDs of people's residuals.",
    "z": "The robust test of the effect, as a signed normal score.",
    "p": "Its two-sided permutation p, for this row alone.",
    "p_fwe": "The same, corrected for all rows. The findings and the pattern test do not count.",
    "significant": SIGNIFICANT,
}


def networks_table(study: Study, results: Sequence[Result], names: StudyNames) -> pd.DataFrame:
    """It has no rows where the networks are not known, or where all edges join the same two."""
    networks = sorted({name for region in names.regions.values() for name in region.networks.tolist()} - {""})
    rows = []
    if networks:
        numbers = {
            name: np.where(region.networks == "", NO_NETWORK, np.searchsorted(networks, region.networks))
            for name, region in names.regions.items()
        }
        memberships = [
            (numbers[a.name][a.kept], numbers[b.name][b.kept]) for a, b in map(study.sides, study.pairs)
        ]
        pair_means = [result.pair_means for result in results]
        for (a, b), contrast, n_edges, test in run_network_tests(study.job(), memberships, pair_means):
            row = {"network_a": networks[a], "network_b": networks[b], "contrast": contrast}
            rows.append(row | asdict(test) | {"n_edges": n_edges})
    table = pd.DataFrame(rows, columns=list(NETWORK_COLUMNS))
    return table.assign(significant=table["p_fwe"] <= study.analysis.alpha)
