"""The benchmark's tables and its figure. Rates have Wilson intervals, and means t intervals, at 95%."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from benchmarks.validation import applied, brain, designs, held_out, surface
from benchmarks.validation.cells import METHODS, SCENARIOS
from benchmarks.validation.power import SHAPES, SIZES
from benchmarks.validation.validity import CASES

FIXED = "sccn at λ = 0.7"
COLOURS = ("#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#999999", "#000000", "#8C6D31")


def rate(values: pd.Series, digits: int = 3) -> str:
    low, high = stats.binomtest(int(values.sum()), len(values)).proportion_ci(method="wilson")
    return f"{values.mean():.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def margin(values: pd.Series) -> float:
    return values.sem() * stats.t.ppf(0.975, len(values) - 1) if len(values) > 1 else np.nan


def mean(values: pd.Series, digits: int = 2) -> str:
    return f"{values.mean():.{digits}f}" + (f" ± {margin(values):.{digits}f}" if len(values) > 1 else "")


def markdown(header: list[str], lines: list[list]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, line)) + " |" for line in [header, ["---"] * len(header), *lines]
    )


def validity(rows: pd.DataFrame, cases: dict[str, str]) -> str:
    errors = rows.groupby(["cell", "method"]).error
    lines = []
    for case in (case for case in cases if case in set(rows.cell)):
        cells = [errors.get_group((case, method)) for method in METHODS]
        lines.append([cases[case], *map(rate, cells), ", ".join(f"{len(cell):,}" for cell in cells)])
    return markdown(["Case", *(f"`{method}`" for method in METHODS), "Studies"], lines)


def strays(rows: pd.DataFrame) -> str:
    rows = rows.join(rows.cell.str.extract(r"(?P<noise>.*) (?P<t>\d+)"))
    lines = [
        [noise, f"`{method}`", *(rate(one.stray, 2) for _, one in own.groupby("t", sort=False))]
        for (noise, method), own in rows.groupby(["noise", "method"], sort=False)
    ]
    for method, own in rows.groupby("method", sort=False):
        by_effect = [one for _, one in own.groupby("t", sort=False)]
        lines.append(["**all four**", f"`{method}`", *(rate(one.stray) for one in by_effect)])
        lines.append(
            ["*true effect found*", f"`{method}`", *(f"{one['any'].mean():.2f}" for one in by_effect)]
        )
    return markdown(["Noise", "", *(f"Edge t = {t}" for t in rows.t.unique())], lines)


def brain_errors(rows: pd.DataFrame) -> str:
    lines = [
        [brain.CASES[case][0], f"{sum(brain.CASES[case][1]):,}", rate(own.error), len(own)]
        for case, own in rows.groupby("cell", sort=False)
    ]
    return markdown(["Case", "Vertices", "Family-wise error", "Studies"], lines)


def design_errors(rows: pd.DataFrame) -> str:
    def cell(one: pd.DataFrame, n_studies: int) -> str:
        return rate(one.error) + f", in {len(one)}" * (len(one) < n_studies)

    return _by_design(rows.assign(cell=rows.case), cell, studies=True)


def design_effects(rows: pd.DataFrame) -> str:
    return _by_design(rows, lambda one, _: f"{one.named.sum():.0f} / {one.found.sum():.0f} / {len(one)}")


def _by_design(rows: pd.DataFrame, cell: Callable[[pd.DataFrame, int], str], studies: bool = False) -> str:
    lines, methods = [], (*METHODS, "brainwide")
    for case, own in rows.groupby("cell", sort=False):
        count, each = own.seed.nunique(), (own[own.method == method] for method in methods)
        cells = [cell(one, count) if len(one) else "refused" for one in each]
        lines.append([designs.CASES[case].title, *cells, *[f"{count:,}"] * studies])
    return markdown(["Case", *(f"`{method}`" for method in methods), *["Studies"] * studies], lines)


def applied_errors(rows: pd.DataFrame) -> str:
    lines = [
        [applied.CASES[case], rate(own.error), f"{own.covered.mean():.3f}", f"{len(own):,}"]
        for case, own in rows.groupby("cell", sort=False)
    ]
    return markdown(["Case", "Family-wise error", "Intervals that hold the truth", "Studies"], lines)


def brain_strays(rows: pd.DataFrame) -> str:
    rows = rows.join(rows.cell.str.extract(r"(?P<layout>.*) (?P<t>\d+)"))
    lines = []
    for layout, own in rows.groupby("layout", sort=False):
        by_effect = [one for _, one in own.groupby("t", sort=False)]
        lines.append([layout, *(rate(one.stray, 2) for one in by_effect), rate(own.stray)])
        lines.append(["*true effect found*", *(f"{one['any'].mean():.2f}" for one in by_effect), ""])
    return markdown(["", *(f"Edge t = {t}" for t in rows.t.unique()), "All"], lines)


def brain_power(rows: pd.DataFrame) -> str:
    lines, methods = [], rows.method.unique()
    for name, own in rows.groupby("cell", sort=False):
        found = own[own.method == "brainwide"]["any"]
        dice = (mean(own.dice[own.method == method]) for method in methods)
        lines.append([name, brain.EFFECTS[name][0], f"{found.sum():.0f} of {len(found)}", *dice])
    return markdown(["Effect", "Edge t", "Found", "Dice, `brainwide`", *methods[1:]], lines)


def abide(rows: pd.DataFrame) -> dict[str, str]:
    header = ["", *(f"{size} people" for size in rows.cell.unique())]
    measures = {
        "found": lambda one: rate(one["any"], 2),
        "elsewhere": lambda one: f"{mean(one.r, 3)} ({one.edges.median():,.0f})",
    }
    return {
        f"abide-{name}": markdown(
            header,
            [
                [method, *(measure(one) for _, one in own.groupby("cell", sort=False))]
                for method, own in rows.groupby("method", sort=False)
            ],
        )
        for name, measure in measures.items()
    }


def held_out_effects(rows: pd.DataFrame) -> dict[str, str]:
    rows = rows.join(rows.cell.str.extract(r"(?P<case>.*), (?P<effect>.*)"))
    cases = [
        [
            f"{held_out.CASES[case][0]}, `{held_out.CASES[case][1]}`",
            *(f"{mean(one.bias)}; {one.covered.mean():.0%}" for _, one in own.groupby("effect", sort=False)),
            len(own) // len(held_out.EDGE_T),
        ]
        for case, own in rows.groupby("case", sort=False)
    ]
    pooled = [
        [
            title,
            effect,
            len(one),
            mean(one.in_sample),
            mean(one.bias),
            rate(one.covered, 2),
            mean(one.stability),
        ]
        for title, own in (("every study", rows), ("significant only", rows[rows.significant > 0]))
        for effect in held_out.EDGE_T
        if len(one := own[own.effect == effect])
    ]
    header = [
        "Best finding of",
        "Effect",
        "Studies",
        "Bias of `effect`",
        "Bias held out",
        "Coverage",
        "Stability",
    ]
    return {
        "held-out": markdown(header, pooled),
        "held-out-cases": markdown(["Case", "No effect", "Faint", "Weak", "Strong", "Studies each"], cases),
    }


def held_out_abide(rows: pd.DataFrame) -> str:
    lines = [
        [
            title,
            size,
            len(one),
            *map(mean, (one.in_sample, one.held_out, one.others, one.held_out - one.others)),
        ]
        for title, own in (("every study", rows), ("significant only", rows[rows.significant > 0]))
        for size, one in own.groupby("cell")
    ]
    measures = ["d in the sample", "Held-out d", "d in the others", "Held-out less others"]
    return markdown(["Best finding of", "People", "Studies", *measures], lines)


def held_out_time(rows: pd.DataFrame) -> str:
    lines = [
        [
            "{}, `{}`".format(*held_out.CASES[row.cell]),
            *(f"{row[name]:.1f}" for name in ("without", "with")),
            f"{row['with'] / row.without - 1:.0%}",
        ]
        for _, row in rows.iterrows()
    ]
    return markdown(["Case", "Seconds without", "With resamples", "More"], lines)


def _dice(rows: pd.DataFrame, cells, overall: bool) -> str:
    lines = [
        [method, *(mean(own.dice[own.cell == cell]) for cell in cells), *[f"**{mean(own.dice)}**"] * overall]
        for method, own in rows[rows.method != FIXED].groupby("method", sort=False)
    ]
    return markdown(["", *cells, *["mean"] * overall], lines)


def findings(rows: pd.DataFrame) -> str:
    rows = rows[rows.method.isin(["sccn", "scan"])]
    lines = []
    for cell, own in rows.assign(cell=rows.cell.where(rows.part != "shapes", "five shapes")).groupby(
        "cell", sort=False
    ):
        if cell not in ("whole", "wandering"):  # in these, every edge holds some effect
            both = [own[own.method == method] for method in ("sccn", "scan")]
            lines.append([cell, *(mean(one.once) for one in both), *(rate(one.stray, 2) for one in both)])
    return markdown(
        ["", "Blocks found once, `sccn`", "`scan`", "Studies with a stray finding, `sccn`", "`scan`"], lines
    )


def lambdas(rows: pd.DataFrame) -> str:
    lines = []
    for cell in ("small", "ball", "large", "huge", None):
        own = rows[rows.cell == cell] if cell else rows
        chosen, fixed = (own[own.method == method].set_index("seed") for method in ("sccn", FIXED))
        title = "{} × {}".format(*SIZES.get(cell, (40, 60))) if cell else "all shapes and sizes"
        at_an_end = f"{chosen['lambda'].isin([0.55, 0.95]).sum()} of {len(chosen)}"
        dice = mean(chosen.dice), mean(chosen.dice - fixed.dice, 3)
        lines.append([title, mean(chosen["lambda"]), at_an_end, f"{chosen.clusters.median():.0f}", *dice])
    return markdown(
        ["Block", "Chosen λ", "At an end of the grid", "Median √(CD)", "Dice", "Gain over λ = 0.7"], lines
    )


def paper(rows: pd.DataFrame) -> dict[str, str]:
    is_control = rows.cell.str.endswith("control")
    cells = dict(list(rows[~is_control].groupby("cell", sort=False)))
    header = ["", *("S = {}, σ² = {}".format(*cell.split()) for cell in cells)]
    repeats = ["repeats", *(own.seed.nunique() for own in cells.values())]
    tables = {}
    for name, digits in (("tpr", 2), ("fpr", 4)):
        lines = [
            [method, *(mean(own[name][own.method == method], digits) for own in cells.values())]
            for method in rows.method.unique()
        ]
        tables[f"paper-{name}"] = markdown(header, [*lines, repeats])
    lines = [
        [method, f"{own['any'].sum():.0f} of {len(own)}", f"{own.fpr.mean():.2g}"]
        for method, own in rows[is_control].groupby("method", sort=False)
    ]
    return tables | {"control": markdown(["", "Studies with a finding", "Mean FPR"], lines)}


def draw_curves(rows: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    effects = rows.part.map({"shapes": "3", "weak": "2"}).fillna(rows.cell).astype(float)
    rows = rows.assign(effect=effects, power=(rows.tpr > 0).astype(float))
    methods = rows.method[rows.part == "curves"].unique()
    for axes, column in zip(figure.subplots(1, 2, sharey=True), ("power", "dice"), strict=True):
        for method, colour in zip(methods, COLOURS, strict=True):
            values = rows[rows.method == method].groupby("effect")[column]
            centre, half = values.mean(), values.apply(margin)
            axes.plot(centre, "o-" if method in METHODS else ".--", color=colour, label=method)
            axes.fill_between(
                centre.index,
                (centre - half).clip(0),
                (centre + half).clip(upper=1),
                color=colour,
                alpha=0.1,
                lw=0,
            )
        title = "Studies in which a true edge is reported" if column == "power" else "Edge Dice"
        axes.set(title=title, xlabel="Expected t of one edge")
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=130)


def publish(rows: pd.DataFrame, out: Path, docs: Path | None) -> None:
    """Write every table that the rows allow. With `docs`, also replace those on the validation page."""

    def of(*parts: str) -> pd.DataFrame:
        return rows[rows.part.isin(parts)]

    makers = {
        ("validity",): lambda own: {"validity": validity(own, CASES)},
        ("surface",): lambda own: {"surface": validity(own, surface.CASES)},
        ("applied",): lambda own: {"applied": applied_errors(own)},
        ("design-errors",): lambda own: {"design-errors": design_errors(own)},
        ("design-effects",): lambda own: {"design-effects": design_effects(own)},
        ("brain-errors",): lambda own: {"brain-errors": brain_errors(own)},
        ("brain-strays",): lambda own: {"brain-strays": brain_strays(own)},
        ("brain-power",): lambda own: {"brain-power": brain_power(own)},
        ("brain-pairs",): lambda own: {"brain-pairs": _dice(own, own.cell.unique(), True)},
        ("strays",): lambda own: {"strays": strays(own)},
        ("relative",): lambda own: {"relative": strays(own)},
        ("abide",): abide,
        ("held-out-time",): lambda own: {"held-out-time": held_out_time(own)},
        ("held-out",): held_out_effects,
        ("held-out-abide",): lambda own: {"held-out-abide": held_out_abide(own)},
        ("weak",): lambda own: {"weak": _dice(own, SHAPES, True)},
        ("shapes",): lambda own: {"shapes": _dice(own, SHAPES, True)},
        ("scenarios",): lambda own: {"scenarios": _dice(own, SCENARIOS, False)},
        ("shapes", "scenarios"): lambda own: {"findings": findings(own)},
        ("shapes", "lambda"): lambda own: {"lambda": lambdas(own)},
        ("cuts",): lambda own: {
            "cuts": markdown(
                ["Cut", "Dice of the best block", "Milliseconds for both regions"],
                [[name, mean(one.dice), mean(one.ms, 0)] for name, one in own.groupby("method")],
            )
        },
        ("paper",): paper,
    }
    tables, done = {}, set(rows.part)
    for parts, make in makers.items():
        tables |= make(of(*parts)) if done >= set(parts) else {}
    text = "\n\n".join(f"## {name}\n\n{table}" for name, table in tables.items())
    (out / "tables.md").write_text(text + "\n")
    rows.to_csv(out / "studies.tsv", sep="\t", index=False)
    print(text)
    if done >= {"shapes", "weak", "curves"}:
        curves = rows[(rows.part == "curves") | (rows.part.isin(["shapes", "weak"]) & (rows.cell == "ball"))]
        draw_curves(curves, (docs / "images" if docs else out) / "power.png")
    if docs:
        page = (docs / "validation.md").read_text()
        for name, table in tables.items():
            page = re.sub(f"(?s)(<!-- {name} -->).*?(<!-- end -->)", f"\\1\n\n{table}\n\n\\2", page)
        (docs / "validation.md").write_text(page)
