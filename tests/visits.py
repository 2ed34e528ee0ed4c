"""A study whose people miss visits, and its analysis by other programs."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

from sccn_bids import load_result


def make_visits(n_people):
    """A row for each visit that took place: two to four a person, at uneven ages."""
    rng, rows = np.random.default_rng(0), []
    for number in range(n_people):
        missed = [(), (2,), (1, 3), (4,), (2, 3)][number % 5]
        ages = rng.uniform(8, 12) + np.cumsum(rng.uniform(0.7, 1.6, 4))
        rows += [
            (f"sub-{number + 1:02}", f"0{visit}", round(age, 2), "ab"[number % 2])
            for visit, age in enumerate(ages, 1)
            if visit not in missed
        ]
    return pd.DataFrame(rows, columns=["participant_id", "session_id", "age", "group"])


def save_table(table, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


def polyfit_slopes(visits, matrices, time="age"):
    """(people, edges), from a matrix for each label in the index of `visits`."""
    return np.array(
        [
            np.polyfit(of_person[time].astype(float), [matrices[row].ravel() for row in of_person.index], 1)[
                0
            ]
            for _, of_person in visits.groupby("participant_id")
        ]
    )


def ols_t(slopes, *columns):
    """Of the first column; without any, of the mean."""
    design = np.column_stack([*columns, np.ones(len(slopes))]).astype(float)
    return np.array([sm.OLS(edge, design).fit().tvalues[0] for edge in slopes.T])


def saved_t(folder):
    (path,) = folder.glob("pair-*_result.npz")
    return load_result(path).t.ravel()
