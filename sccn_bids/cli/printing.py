"""What an analysis prints on standard output: its findings, or a dry run's plan."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sccn_bids.cli.console import last_output, print_table
from sccn_bids.extraction.regions.cohort_regions import unit_of
from sccn_bids.report.directions import RELATIVE_MEANS
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.answer import contrast_rows
from sccn_bids.report.text.story import story
from sccn_bids.report.words import all_of, count, unbroken
from sccn_bids.results.load import SavedResults, load_results
from sccn_bids.study.design.description import contrasts_of
from sccn_bids.study.design.design import Design
from sccn_bids.study.study import Study
from sccn_bids.workflows.workload import Workload

MOST_ROWS = 20


def describe_sub_area(region: str, size: int, centre: Sequence[float], unit: str = "voxel") -> str:
    """A sub-area in a few words."""
    return f"{region}: {count(size, unit)} at ({', '.join(str(round(value)) for value in centre)})"


def describe_sign(finding: Mapping[str, Any]) -> str:
    """A finding's direction, and whether it is relative."""
    return f"{finding['direction']} (relative)" if finding["relative"] else str(finding["direction"])


@last_output()
def print_findings(folder: Path, *, report: bool = True) -> None:
    """The report's story, the significant findings or else the best one, and where the report is."""
    saved = load_results(folder)
    study = SavedStudy(saved)
    _print_story(study)
    if study.several:
        _print_contrasts(study)

    shown = study.shown[:MOST_ROWS]
    if shown:
        if not study.significant:
            print("\nThe strongest candidate, which is not significant:")
        elif not study.several:
            print(f"\n+ means that {study.claim(1)}.")
        print()
        _print_finding_rows(saved, shown, with_contrast=study.several)
    print_remainder(len(study.significant), "findings.tsv")
    if any(finding["relative"] for finding in shown):
        print(f"\n{wrapped(RELATIVE_MEANS)}")
    if report:
        print(f"\nReport: {folder / 'report.html'}")


def _print_story(study: SavedStudy) -> None:
    told = story(study)
    sizes = f"{study.summary['n_subjects']} people, {study.permutations_in_words}"
    print(f"\n{wrapped(f'{told.headline} ({sizes}).')}")
    if study.method_error:
        print(wrapped(f"Warning: {study.method_error}"))
    print()
    width = max(map(len, told.parts))
    for heading, text in told.parts.items():
        print(wrapped(text, f"  {heading:{width}}  "))
    print(f"\n{wrapped(told.note)}")


def wrapped(text: str, start: str = "") -> str:
    """Lines that hang after `start`, and are not broken within a name or the likes of "p = 0.01"."""
    indent = " " * len(start)
    lines = textwrap.fill(
        unbroken(text), 100, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False
    )
    return lines.replace("\u00a0", " ")


def _print_contrasts(study: SavedStudy) -> None:
    covered = all_of(len(study.contrasts), "contrasts")
    print(f"\np_fwe covers {covered}. Not significant is no proof of sameness.\n")
    rows: list[list[object]] = [["contrast", "pattern p_fwe", "best p_fwe", "findings", "what they say"]]
    for row in contrast_rows(study):
        p_values = row.pattern_p, row.best["p_fwe"] if row.best else None
        cells = ("n/a" if p is None else f"{p:.3g}" for p in p_values)
        rows.append([row.name, *cells, row.n_significant, row.outcome])
    print_table(rows)


def _print_finding_rows(saved: SavedResults, findings: list[dict[str, Any]], *, with_contrast: bool) -> None:
    """A line for each sub-area."""
    unit = "in mm" if saved.summary["in_mm"] else "on the grid"
    rows: list[list[object]] = [["", "contrast", "sign", "p_fwe", f"sub-areas (centre {unit})"]]
    for finding in findings:
        first, second = (
            describe_sub_area(side["name"], side["size"], side["centre"], side["unit"])
            for side in finding["sides"]
        )
        cells = [finding["finding"], finding["contrast"], describe_sign(finding), f"{finding['p_fwe']:.3g}"]
        if finding["is_single"]:
            rows.append([*cells, f"within {first}"])
        else:
            rows += [[*cells, first], [*[""] * len(cells), second]]
    if not with_contrast:
        for row in rows:
            del row[1]
    print_table(rows)


def print_remainder(n_rows: int, file: str) -> None:
    if n_rows > MOST_ROWS:
        print(f"  and {n_rows - MOST_ROWS} more in {file}")


@last_output()
def print_workload(study: Study, workload: Workload, *, finished: bool) -> None:
    """Who is in, the model, the edges, and the memory, disk and time that the run would take."""
    job = workload.job
    budget = workload.budget
    description = study.design.description
    print_people_and_model(study.design, study.data.excluded)
    if len(contrasts := contrasts_of(description)) == 1:
        print(f"  + will mean that {description['positive']}")
    else:
        print(f"Contrasts, all covered by p_fwe: {len(contrasts)}")
        print_table(
            [[contrast["name"], f"+ will mean that {contrast['positive']}"] for contrast in contrasts]
        )
    if family := description.get("family"):
        sizes = ", ".join(f"{n} of size {size}" for size, n in family["sizes"].items())
        print(f"Families, by {family['column']}: {sizes}")
    print(f"Region pairs, all covered by p_fwe: {len(job.pairs)}")
    print_table(
        [
            [pair.name, _pair_size(study, regions, pair.shape), f"{pair.n_edges:,} edges"]
            for regions, pair in zip(study.pairs, job.pairs, strict=True)
        ]
    )
    print(f"Test: {job.search.method}, {job.permutations.count:,} permutations")
    print(f"Memory: about {budget.memory_mb:,.0f} MB on {budget.n_cores} core(s)")
    print(f"Scratch space: {workload.scratch_mb:,} MB")
    print("Time: none, the result is finished" if finished else f"Time: about {_duration(workload.seconds)}")
    print(f"Result folder: {study.folder.path}")


def print_people_and_model(design: Design, excluded: Mapping[str, str]) -> None:
    groups = ", ".join(f"{size} {level}" for level, size in design.description["groups"].items())
    print(f"In: {len(design.participants)} people" + (f" ({groups})" if groups else ""))
    print(wrapped(" ".join(design.participants), "  "))
    print_left_out(excluded)
    terms = list(design.model.names)
    if design.model.mean_connectivity:
        terms.append("mean_connectivity")
    print(f"Model: {' + '.join(terms)}")


def print_left_out(excluded: Mapping[str, str]) -> None:
    print(f"Left out: {len(excluded) or 'nobody'}")
    print_table(list(excluded.items()))


def _pair_size(study: Study, regions: tuple[str, str], shape: tuple[int, int]) -> str:
    unit_a, unit_b = (unit_of(study.data.regions[name]) for name in regions)
    rows = f"{shape[0]:,}" if unit_a == unit_b else count(shape[0], unit_a)
    return f"{rows} x {count(shape[1], unit_b)}"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
