"""A table of 24 people."""

import numpy as np
import pandas as pd

IDS = [f"sub-{k:02d}" for k in range(1, 25)]
RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "participant_id": IDS,
        "group": ["patient", "control"] * 12,
        "sex": ["F", "F", "M", "M"] * 6,
        "site": ["a"] * 8 + ["b"] * 8 + ["c"] * 8,
        "scanner": [1, 2, 10] * 8,
        "age": RANDOM.uniform(20, 60, 24).round(2),
        "iq": RANDOM.integers(80, 130, 24),
    }
)
FD = pd.Series(RANDOM.uniform(0, 0.4, 24), index=IDS)
GROUPS = {"test": "group", "compare": ("patient", "control")}


def changed(**cells):
    """DATA with the first values of some columns replaced."""
    return DATA.assign(**{name: [*new, *DATA[name][len(new) :]] for name, new in cells.items()})
