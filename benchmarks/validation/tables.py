"""The benchmark's tables. Rates have Wilson intervals, and means t intervals, at 95%."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.tables import markdown
from benchmarks.validation import applied, brain, checks, designs, held_out, patterns, planning, real, surface
from benchmarks.validation.cells import SCENARIOS
from benchmarks.validation.power import SHAPES
from benchmarks.validation.validity import CASES

ALPHA = 0.05
WITHOUT_EFFECT = {"validity", "surface", "design-errors", "brain-errors"}
TESTS = {"error": "Findings", "pattern": "Pattern test", "profiles": "Profile map"}
CHECKS = {
    "heterogeneous": "Heterogeneity p ≤ 0.05",
    "site": "Site may explain it",
    "motion": "Motion may explain it",
}


def rate(values: pd.Series, digits: int = 3) -> str:
    low, high = stats.binomtest(int(values.sum()), len(values)).proportion_ci(method="wilson")
    return f"{values.mean():.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def margin(values: pd.Series) -> float:
    return values.sem() * stats.t.ppf(0.975, len(values) - 1) if len(values) > 1 else np.nan


def mean(values: pd.Series, digits: int = 2) -> str:
    return f"{values.mean():.{digits}f}" + (f" ± {margin(values):.{digits}f}" if len(values) > 1 else "")


def errors(rows: pd.DataFrame, titles: dict[str, str], tests: dict[str, str] = TESTS) -> str:
    lines = [
        [titles[case], *(rate(group[test]) for test in tests), len(group)]
        for case, group in rows.groupby("cell", sort=False)
    ]
    return markdown(["Case", *tests.values(), "Studies"], lines)


def strays(rows: pd.DataFrame) -> str:
    """A cell's name ends in its edge t."""
    rows = rows.join(rows.cell.str.extract(r"(?P<case>.*) (?P<t>\d+)"))
    lines = [
        [case, *(rate(subset.stray, 2) for _, subset in group.groupby("t", sort=False)), rate(group.stray)]
        for case, group in [*rows.groupby("case", sort=False), ("**all**", rows)]
    ]
    by_t = [group for _, group in rows.groupby("t", sort=False)]
    lines += [
        ["*true effect found*", *(f"{group['any'].mean():.2f}" for group in by_t), ""],
        [
            "**a false node in the profile map**",
            *(rate(group.false_node, 2) for group in by_t),
            rate(rows.false_node),
        ],
        ["*true nodes in it*", *(f"{group.true_nodes.mean():.2f}" for group in by_t), ""],
    ]
    return markdown(["", *(f"Edge t = {t}" for t in rows.t.unique()), "All"], lines)


def detection(rows: pd.DataFrame) -> str:
    cases = rows.cell.unique()
    lines = [
        [method, *(rate(group["any"][group.cell == case], 2) for case in cases)]
        for method, group in rows.groupby("method", sort=False)
    ]
    lines.append(["*samples*", *(rows.seed[rows.cell == case].nunique() for case in cases)])
    return markdown(["", *(patterns.DETECTION[case][0] for case in cases)], lines)


def signatures(rows: pd.DataFrame) -> str:
    measures = {
        "estimate": "Its own r",
        "between_sites": "With each site left out",
        "others": "r in the others",
        "auc": "AUC there",
        "cpm": "CPM's r there",
        "covered": "Intervals that hold",
        "incomplete": f"Agreement without {patterns.N_MISSING} parcels",
    }
    lines = [
        [patterns.SIGNATURES[case][0], *(mean(group[measure].dropna()) for measure in measures)]
        for case, group in rows.groupby("cell", sort=False)
    ]
    return markdown(["People", *measures.values()], lines)


def real_effects(rows: pd.DataFrame) -> str:
    lines = []
    for name, group in rows.groupby("cell", sort=False):
        found = group.pivot(index="seed", columns="method", values="any")
        rates = (f"{found[method].mean():.2f}" for method in ("sccn", "max-T", "BH-FDR"))
        lines.append([*real.EFFECTS[name], len(found), *rates, mean(found["sccn"] - found["max-T"])])
    return markdown(["Effect", "People", "Samples", "`sccn`", "max-T", "BH-FDR", "`sccn` less max-T"], lines)


def design_effects(rows: pd.DataFrame) -> str:
    lines = [
        [designs.CASES[case].title, len(group), f"{group.found.sum():.0f}", f"{group.named.sum():.0f}"]
        for case, group in rows.groupby("cell", sort=False)
    ]
    return markdown(["Case", "Studies", "Found", "With a true contrast and direction"], lines)


def applied_errors(rows: pd.DataFrame) -> str:
    lines = [
        [applied.CASES[case], rate(group.error), f"{group.covered.mean():.3f}", f"{len(group):,}"]
        for case, group in rows.groupby("cell", sort=False)
    ]
    return markdown(["Case", "Family-wise error", "Intervals that hold the truth", "Studies"], lines)


def brain_power(rows: pd.DataFrame) -> str:
    lines, methods = [], rows.method.unique()
    for name, group in rows.groupby("cell", sort=False):
        found = group[group.method == "sccn"]["any"]
        dice = (mean(group.dice[group.method == method]) for method in methods)
        lines.append([name, brain.EFFECTS[name][0], f"{found.sum():.0f} of {len(found)}", *dice])
    return markdown(["Effect", "Edge t", "Found", "Dice, `sccn`", *methods[1:]], lines)


def abide(rows: pd.DataFrame) -> str:
    lines = [
        [method, f"{group['any'].mean():.2f}", mean(group.r), f"{group.edges.median():,.0f}"]
        for method, group in rows.groupby("method", sort=False)
    ]
    return markdown(["", "Found", "r in the other people", "Median edges"], lines)


def held_out_effects(rows: pd.DataFrame) -> str:
    rows = rows.assign(effect=rows.cell.str.rpartition(", ")[2])
    lines = [
        [
            title,
            effect,
            len(subset),
            mean(subset.in_sample),
            mean(subset.bias),
            rate(subset.covered, 2),
            mean(subset.stability),
        ]
        for title, group in (("every study", rows), ("significant only", rows[rows.significant > 0]))
        for effect in held_out.EDGE_T
        if len(subset := group[group.effect == effect])
    ]
    measures = ["Bias of `effect`", "Bias held out", "Coverage", "Stability"]
    return markdown(["Best finding of", "Effect", "Studies", *measures], lines)


def held_out_abide(rows: pd.DataFrame) -> str:
    lines = [
        [
            title,
            size,
            len(subset),
            *map(mean, (subset.in_sample, subset.held_out, subset.others, subset.held_out - subset.others)),
        ]
        for title, group in (("every study", rows), ("significant only", rows[rows.significant > 0]))
        for size, subset in group.groupby("cell")
    ]
    measures = ["d in the sample", "Held-out d", "d in the others", "Held-out less others"]
    return markdown(["Best finding of", "People", "Studies", *measures], lines)


def _dice(rows: pd.DataFrame, cells, overall: bool) -> str:
    lines = [
        [
            method,
            *(mean(group.dice[group.cell == cell]) for cell in cells),
            *[f"**{mean(group.dice)}**"] * overall,
        ]
        for method, group in rows.groupby("method", sort=False)
    ]
    return markdown(["", *cells, *["mean"] * overall], lines)


def findings(rows: pd.DataFrame) -> str:
    # In these two, every edge holds some effect.
    rows = rows[(rows.method == "sccn") & ~rows.cell.isin(["whole", "wandering"])]
    cases = rows.cell.where(rows.part == "scenarios", "five shapes")
    lines = [
        [
            case,
            len(group),
            f"{group.once.mean():.2f}",
            f"{group.findings.mean():.2f}",
            f"{group.stray.sum():.0f}",
        ]
        for case, group in rows.groupby(cases, sort=False)
    ]
    return markdown(["", "Studies", "Blocks found once", "Findings", "Studies with a stray one"], lines)


def paper(rows: pd.DataFrame) -> str:
    lines = [
        [method, *(f"{row.tpr:.2f}; {row.fpr:.3f}" for row in group.itertuples())]
        for method, group in rows.groupby("method", sort=False)
    ]
    return markdown(["", *("S = {}, σ² = {}".format(*cell.split()) for cell in rows.cell.unique())], lines)


def search_power(rows: pd.DataFrame) -> str:
    """A row's method is its setting. Each pilot is held against the rate in all studies of that."""
    lines = []
    for name, case in planning.CASES.items():
        pilots, studies = (rows[rows.cell == f"{name}: {kind}"] for kind in ("pilots", "studies"))
        real = pilots.method.map(studies.groupby("method").found.mean())
        error = (pilots.predicted - real).abs()
        by_people = (f"{size:.2f}" for size in error.groupby(pilots.people).mean())
        overall = f"**{error.mean():.2f}**", f"{error[real.between(0.3, 0.7)].mean():.2f}"
        lines.append(
            [case.title, case.pilot, *by_people, *overall, f"{(pilots.predicted - real).mean():+.2f}"]
        )
    multiples = (f"{multiple:g} ×" for multiple in planning.MULTIPLES)
    return markdown(
        ["Noise and design", "Pilot", *multiples, "All", "At a rate of 0.3 to 0.7", "Bias"], lines
    )


def pattern_power(rows: pd.DataFrame) -> str:
    """A row's cell is the people of its sample, and its method those of the study that it predicts."""
    rates = rows.groupby("cell", sort=False).found.mean().round(2)
    rows = rows.assign(holds=rows.method.map(rates).between(rows.low.round(2), rows.high.round(2)))
    lines = [["The real rate", "", *(f"{value:.2f}" for value in rates), ""]]
    for people in planning.PATTERN_PILOTS:
        pilots = rows[rows.cell == str(people)]
        for title, subset in {
            f"Pilots of {people}": pilots,
            "those that give a number": pilots[pilots.told > 0],
        }.items():
            held = (f"{share:.2f}" for share in subset.groupby("method", sort=False).holds.mean())
            lines.append([title, subset.seed.nunique(), *held, f"**{subset.holds.mean():.2f}**"])
    return markdown(["", "Pilots", *(f"{people} people" for people in rates.index), "All"], lines)


def replication_power(rows: pd.DataFrame) -> str:
    lines = [
        [*claim.split(", "), len(group), mean(group.predicted), mean(group.found)]
        for claim, group in rows.groupby("method", sort=False)
    ]
    return markdown(["What is replicated", "New people", "Pilots", "Predicted power", "Confirmed"], lines)


def demo(rows: pd.DataFrame) -> str:
    lines = [
        [method, f"{group['any'].sum():.0f} of {len(group)}", mean(group.dice) if method == "sccn" else ""]
        for method, group in rows.groupby("method", sort=False)
    ]
    return markdown(["", "Studies with a finding", "Dice"], lines)


def pooled_errors(rows: pd.DataFrame) -> str:
    """All cases without an effect, and those of them that err more than chance allows one of so many."""
    rows = rows[rows.cell != "strangers"]  # the wrong analysis, which is there for contrast
    cases, lines = rows.groupby(["part", "cell"]), []
    for test, title in TESTS.items():
        too_many = stats.binom.sf(cases[test].sum() - 1, cases.size(), ALPHA) < ALPHA / cases.ngroups
        lines.append(
            [title, f"{len(rows):,}", rate(rows[test]), f"{cases[test].mean().max():.3f}", too_many.sum()]
        )
    header = [
        "Test",
        f"Studies, in {cases.ngroups} cases",
        "Error rate",
        "In the worst case",
        "Cases above α",
    ]
    return markdown(header, lines)


def make_tables(rows: pd.DataFrame) -> dict[str, str]:
    """Every table that the rows allow, by its name."""
    makers = {
        "validity": partial(errors, titles=CASES),
        "published": partial(errors, titles=CASES, tests={"error": "Findings"}),
        "surface": partial(errors, titles=surface.CASES),
        "design-errors": partial(errors, titles={name: case.title for name, case in designs.CASES.items()}),
        "brain-errors": partial(errors, titles={name: title for name, (title, _) in brain.CASES.items()}),
        "applied": applied_errors,
        "design-effects": design_effects,
        **dict.fromkeys(("strays", "relative", "brain-strays"), strays),
        "brain-power": brain_power,
        "real": real_effects,
        "abide": abide,
        "patterns": detection,
        "signature": signatures,
        "networks": partial(errors, titles=CASES, tests={"error": "Any pair of networks"}),
        "causes": partial(errors, titles=checks.CAUSES, tests=CHECKS),
        "held-out": held_out_effects,
        "held-out-abide": held_out_abide,
        **dict.fromkeys(("weak", "shapes"), partial(_dice, cells=SHAPES, overall=True)),
        "scenarios": partial(_dice, cells=SCENARIOS, overall=False),
        "paper": paper,
        "demo": demo,
        "power-search": search_power,
        "power-pattern": pattern_power,
        "power-replication": replication_power,
    }
    tables = {part: makers[part](group) for part, group in rows.groupby("part", sort=False)}
    if tables.keys() >= {"shapes", "scenarios"}:
        tables["findings"] = findings(rows[rows.part.isin(["shapes", "scenarios"])])
    if tables.keys() >= WITHOUT_EFFECT:
        tables["pooled"] = pooled_errors(rows[rows.part.isin(WITHOUT_EFFECT)])
    return tables
