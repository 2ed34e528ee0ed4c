"""What `sccn apply` prints on standard output: its outcome, people's scores, or a dry run's plan."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from sccn_bids.cli.console import last_output, print_table
from sccn_bids.cli.printing import MOST_ROWS, print_left_out, print_people_and_model, print_remainder, wrapped
from sccn_bids.replication.claims import TestedClaims
from sccn_bids.replication.counterparts import Counterparts, orientation
from sccn_bids.replication.original import Original
from sccn_bids.replication.outcome import AppliedResult
from sccn_bids.replication.sample import Sample
from sccn_bids.replication.score_only import NO_DIAGNOSIS, ScoredPeople
from sccn_bids.replication.signatures import meaning_of, place_signatures
from sccn_bids.replication.verdicts import NOT_TESTED
from sccn_bids.report.words import count, percent
from sccn_bids.study.design.description import contrasts_of
from sccn_bids.study.inputs import Inputs

MOST_SCORES = 6


@last_output()
def print_outcome(applied: AppliedResult, folder: Path) -> None:
    """What became of the signatures and of each finding in the new sample, and where the report is."""
    alpha = applied.analysis.alpha
    if applied.signature_headline:
        _print_headline(applied.signature_headline, applied.signatures.tested, alpha)
    if applied.signatures.tested:
        _print_signatures(applied.signatures.table)
    _print_headline(applied.findings_headline, applied.findings.tested, alpha)
    if applied.findings.tested.tests:
        for name, clause in applied.meanings.items():
            print(f"{name}: + means that {clause}.")
        _print_findings(applied.findings.table)
        if applied.power_in_words:
            print(f"\n{wrapped(applied.power_in_words)}")
    if why := applied.original.why_no_signature:
        print(f"\n{why}")
    print(f"\nReport: {folder / 'report.html'}")


def _print_headline(headline: str, tested: TestedClaims | None, alpha: float) -> None:
    if tested and tested.tests:
        headline += f" ({len(tested.design.participants)} people; one-sided p_fwe of at most {alpha:g})"
    print(f"\n{headline}.")


def _print_signatures(table: pd.DataFrame) -> None:
    rows = []
    for row in table.head(MOST_ROWS).itertuples():
        cells = {"pair": row.pair, "contrast": row.contrast, "outcome": row.outcome}
        if row.outcome != NOT_TESTED:
            cells["p_fwe"] = f"{row.p_fwe:.3g}"
            cells["r (95% interval)"] = f"{row.r:.2f} ({row.low:.2f} to {row.high:.2f})"
            cells["original r"] = f"{row.original_r:.2f}"
            cells["power"] = f"{row.power:.2f}"
        if pd.notna(row.auc):
            cells["AUC"] = f"{row.auc:.2f}"
        if (table["coverage"] < 1).any():
            cells["covered"] = percent(row.coverage)
        rows.append(cells)
    _print_cells(rows)
    print_remainder(len(table), "pattern.tsv")


def _print_findings(table: pd.DataFrame) -> None:
    is_partial = (table[["coverage_a", "coverage_b"]] < 1).any(axis=None)
    rows = []
    for row in table.head(MOST_ROWS).itertuples():
        cells = {"": row.finding}
        if table["contrast"].nunique() > 1:
            cells["contrast"] = row.contrast
        cells |= {"outcome": row.outcome, "expected": row.direction}
        if row.outcome != NOT_TESTED:
            cells["seen (95% interval)"] = (
                f"{row.effect:+.3g} ({row.effect_low:.3g} to {row.effect_high:.3g})"
            )
            cells |= {"d": f"{row.d:+.2f}", "p_fwe": f"{row.p_fwe:.3g}"}
        if pd.notna(row.power):
            cells["power"] = f"{row.power:.2f}" + " (effect may be 0)" * row.may_be_zero
        if is_partial:
            cells["covered"] = f"{percent(row.coverage_a)}, {percent(row.coverage_b)}"
        rows.append(cells)
    _print_cells(rows)
    print_remainder(len(table), "findings.tsv")


def _print_cells(rows: Sequence[Mapping[str, str]]) -> None:
    """A table from each row's cells by their headings. Any row has some of those of the fullest."""
    headings = max((list(row) for row in rows), key=len)
    print()
    print_table([headings, *([row.get(heading, "") for heading in headings] for row in rows)])


@last_output()
def print_scores(scored: ScoredPeople, folder: Path) -> None:
    """The first people's scores, what those mean, and where all of them are."""
    original, table = scored.original, scored.scores
    print(f"\nScored {count(len(table), 'person', 'people')}. {NO_DIAGNOSIS}")
    for row in original.signatures[:MOST_SCORES]:
        print(f"{row['signature']} ({row['pair']}): {meaning_of(original, row)}")
    if original.significant:
        print("A finding's score is the person's mean connectivity between its two sub-areas.")
    if original.why_no_signature:
        print(original.why_no_signature)
    names = [row["signature"] for row in original.signatures]
    names += [row["finding"] for row in original.significant]
    rows: list[list[object]] = [["", *names[:MOST_SCORES]]]
    for person, *values in table[["participant_id", *names[:MOST_SCORES]]].head(MOST_ROWS).to_numpy():
        rows.append([person, *(f"{value:.3g}".replace("nan", "n/a") for value in values)])
    print()
    print_table(rows)
    print(f"\nAll scores: {folder / 'scores.tsv'}")


@last_output()
def print_apply_plan(
    original: Original, sample: Sample, inputs: Inputs, counterparts: Counterparts, folder: Path
) -> None:
    """Who is in, the model, whether each signature fits, and what each contrast's findings are tested for."""
    print_people_and_model(inputs.design, inputs.data.excluded)
    _print_signature_plan(original, sample, counterparts.reasons)
    for old in original.described.values():
        name = old["name"]
        n_findings = sum(row["contrast"] == name for row in original.significant)
        if n_findings and name in counterparts.places:
            new = contrasts_of(inputs.design.description)[counterparts.places[name]]
            turned = ", with the signs turned round" if orientation(old, new) < 0 else ""
            print(f"{count(n_findings, 'finding')} of {name}: tested as {new['name']}{turned}")
            print(f"  + will mean that {new['positive']}")
        elif n_findings:
            print(f"{count(n_findings, 'finding')} of {name}: not tested; {counterparts.reasons[name]}")
    print(f"Result folder: {folder}")


@last_output()
def print_scoring_plan(original: Original, sample: Sample, folder: Path) -> None:
    """Who would be scored, and whether each signature fits."""
    print(f"In: {count(len(sample.data.participants), 'person', 'people')}")
    print_left_out(sample.data.excluded)
    _print_signature_plan(original, sample, {})
    print(f"Result folder: {folder}")


def _print_signature_plan(original: Original, sample: Sample, untested: Mapping[str, str]) -> None:
    for signature in place_signatures(original, sample):
        row = signature.row
        why = signature.reason or untested.get(row["contrast"])
        fate = (
            f"not used, since {why}"
            if why
            else f"these data cover {percent(signature.coverage())} of its weights"
        )
        print(f"Signature of {row['pair']} ({row['contrast']}): {fate}")
    if original.why_no_signature:
        print(original.why_no_signature)
