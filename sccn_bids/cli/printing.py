"""What the commands print on standard output: the findings, and a dry run's workload."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sccn_bids.extraction.regions.nodes import unit_of
from sccn_bids.report.caveats import RELATIVE_MEANS, is_relative, reversal
from sccn_bids.report.question import Question
from sccn_bids.report.words import all_of, count, main_label
from sccn_bids.results.load import SavedResults, load_results
from sccn_bids.study.design.description import contrasts_of

if TYPE_CHECKING:
    from sccn_bids.study.study import Study
    from sccn_bids.workflows.workload import Workload

MOST_ROWS = 20


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Print aligned columns, indented."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (str(cell).ljust(width) for cell, width in zip(row, widths, strict=True))
        print(f"  {'  '.join(cells)}".rstrip())


def sub_area(region: str, size: int, centre: Sequence[float], unit: str = "voxel") -> str:
    """A sub-area in a few words."""
    return f"{region}: {count(size, unit)} at ({', '.join(str(round(value)) for value in centre)})"


def print_findings(folder: Path, *, report: bool = True) -> None:
    """The significant findings, or the best one if there are none, and where the report is."""
    saved = load_results(folder)
    summary, findings = saved.summary, saved.findings
    significant = findings[findings.significant]
    how_many = {0: "No significant finding", 1: "1 significant finding"}.get(len(significant))
    print(
        f"\n{how_many or f'{len(significant)} significant findings'} at a family-wise alpha of "
        f"{summary['alpha']:g} ({summary['n_subjects']} people, {summary['n_permutations']:,} permutations)."
    )
    if (question := Question(saved)).method_error:
        print(textwrap.fill(f"Warning: {question.method_error}", 100))
    shown = significant.head(MOST_ROWS) if len(significant) else findings.head(1)
    several = ["contrast"] * question.several
    if several:
        _print_contrasts(question)
    if len(shown):
        if not len(significant):
            print("The nearest to one:\n")
        elif not several:
            print(f"+ means that {summary['design']['positive']}.\n")
        rows = [
            [
                row["finding"],
                *(row[column] for column in several),
                *(
                    sub_area(
                        _name(saved, name, row[f"labels_{s}"]),
                        row[f"size_{s}"],
                        [row[f"{x}_{s}"] for x in "xyz"],
                        saved.unit(name),
                    )
                    for s, name in (("a", row["roi_a"]), ("b", row["roi_b"]))
                ),
                row["direction"] + " (relative)" * is_relative(row),
                f"{row['p_fwe']:.3g}",
            ]
            for row in shown.to_dict("records")
        ]
        unit = "in mm" if summary["in_mm"] else "on the grid"
        print_table([["", *several, f"sub-area a (centre {unit})", "sub-area b", "sign", "p_fwe"], *rows])
    if len(significant) > MOST_ROWS:
        print(f"  and {len(significant) - MOST_ROWS} more in findings.tsv")
    records = shown.to_dict("records")
    if notes := (RELATIVE_MEANS * any(map(is_relative, records)) + reversal(records)).strip():
        print(f"\n{textwrap.fill(notes, 100)}")
    if report:
        print(f"\nReport: {folder / 'report.html'}")


def _print_contrasts(question: Question) -> None:
    covered = all_of(len(question.contrasts), "contrasts")
    print(f"p_fwe covers {covered}. Not significant is no proof of sameness.\n")
    findings = question.saved.findings
    rows: list[list[object]] = [["contrast", "best p_fwe", "significant", "what they say"]]
    for name, one in question.contrasts.items():
        own = findings[findings.contrast == name]
        signs = [1 if direction == "+" else -1 for direction in own.direction[own.significant]]
        rows.append([name, f"{own.p_fwe.min():.3g}" if len(own) else "n/a", len(signs), one.outcome(signs)])
    print_table(rows)
    print()


def _name(saved: SavedResults, region: str, labels: object) -> str:
    """In the whole brain, an atlas label says more than the region's name."""
    return (saved.summary["regions"][region].get("whole_brain") and main_label(labels)) or region


def print_workload(study: "Study", workload: "Workload", *, finished: bool) -> None:
    """Who is in, the model, the edges, and the memory, disk and time that the run would take."""
    job, budget = workload.job, workload.budget
    description = study.design.description
    groups = ", ".join(f"{count} {level}" for level, count in description["groups"].items())
    print(f"In: {len(study.design.participants)} people" + (f" ({groups})" if groups else ""))
    print(
        textwrap.indent(textwrap.fill(" ".join(study.design.participants), 98, break_on_hyphens=False), "  ")
    )
    print(f"Left out: {len(study.excluded) or 'nobody'}")
    print_table(list(study.excluded.items()))
    print(f"Model: {' + '.join([*job.model.names, *['mean_connectivity'] * job.model.mean_connectivity])}")
    if len(contrasts := contrasts_of(description)) == 1:
        print(f"  + will mean that {description['positive']}")
    else:
        print(f"Contrasts, all covered by p_fwe: {len(contrasts)}")
        print_table([[one["name"], f"+ will mean that {one['positive']}"] for one in contrasts])
    if family := description.get("family"):
        sizes = ", ".join(f"{n} of size {size}" for size, n in family["sizes"].items())
        print(f"Families, by {family['column']}: {sizes}")
    print(f"Region pairs, all covered by p_fwe: {len(job.pairs)}")
    print_table(
        [
            [one.name, _pair_size(study, pair, one.shape), f"{one.n_edges:,} edges"]
            for pair, one in zip(study.pairs, job.pairs, strict=True)
        ]
    )
    print(f"Test: {job.search.method}, {job.permutations.count:,} permutations")
    for warning in job.warnings[len(job.model.warnings) :]:
        print(f"  Warning: {warning}")
    print(f"Memory: about {budget.memory_mb:,.0f} MB on {budget.n_cores} core(s)")
    print(f"Scratch space: {budget.disk_mb * min(workload.n_stores, len(job.pairs)):,.0f} MB")
    print("Time: none, the result is finished" if finished else f"Time: about {_duration(workload.seconds)}")
    print(f"Result folder: {study.folder.path}")


def _pair_size(study: "Study", pair: tuple[str, str], shape: tuple[int, int]) -> str:
    a, b = (unit_of(study.data.regions[name]) for name in pair)
    return f"{f'{shape[0]:,}' if a == b else count(shape[0], a)} x {count(shape[1], b)}"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
