"""The answer in plain sentences: what was asked, what was found, and what simpler tests would have said."""

from dataclasses import dataclass
from typing import Any

from sccn_bids._utils.messages import plural
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.words import count, listing, p_value

MOST_LISTED = 4


@dataclass(frozen=True)
class Answer:
    """`listed` holds the number and a sentence of each of the strongest findings."""

    headline: str
    asked: str
    found: str
    listed: list[tuple[int, str]]
    meaning: str
    others: list[tuple[str, str]]


def answer(study: SavedStudy) -> Answer:
    """Put a study's result into words."""
    found = study.significant
    if found:
        several = f"{len(found)} pairs of sub-areas are"
        headline = f"{several if len(found) > 1 else 'One pair of sub-areas is'} significant"
        meaning = (
            f"A finding says that its pair of sub-areas holds an effect: not that each of its "
            f"{plural(study.unit)} does, nor that the rest of the regions has none."
        )
    else:
        headline = "No pair of sub-areas is significant"
        meaning = (
            "This does not show that there is no effect: one may be too weak for this sample, "
            "or too scattered to form a pair of sub-areas."
        )
    listed = [(row["number"], _finding(study, row)) for row in found[:MOST_LISTED]]
    others = [
        ("Region averaging", _averaging(study)),
        ("BH-FDR", _edges(study, "n_fdr", "a false discovery rate")),
        ("Max-T", _edges(study, "n_max_t", "a family-wise error rate")),
    ]
    return Answer(headline, _asked(study), _found(study), listed, meaning, others)


def _asked(study: SavedStudy) -> str:
    pairs, design = list(study.pairs), study.design
    where = listing(map(study.place, pairs)) if len(pairs) < 3 else f"in {len(pairs)} region pairs"
    text = f"In {study.people}, we looked {where} for sub-areas where {study.claim(0)}"
    if design["covariates"]:
        text += f", adjusting for {listing(design['covariates'])}"
    if design["exchange_blocks"]:
        text += f", within each {design['exchange_blocks']}"
    if excluded := len(study.summary["excluded"]):
        text += f". {count(excluded, 'other person was', 'other people were')} left out"
    return f"{text}."


def _found(study: SavedStudy) -> str:
    found, pairs = study.significant, study.pairs
    search = "the whole search" + (f" in all {len(pairs)} region pairs" if len(pairs) > 1 else "")
    corrected = f"corrected for {search} with {count(study.summary['n_permutations'], 'permutation')}"
    if not study.findings:
        return "The search found no candidate to test."
    if not found:
        best = study.findings[0]
        return (
            f"The strongest candidate, {study.place(best['pair'])}, has "
            f"p = {p_value(best['p_fwe'], study.alpha)}, {corrected}. Significance needs p ≤ {study.alpha:g}."
        )
    rising = sum(row["sign"] > 0 for row in found)
    if rising in (0, len(found)):
        which = {1: "In this finding", 2: "In both findings"}.get(len(found), f"In all {len(found)} findings")
        text = f"{which}, {study.claim(found[0]['sign'])}"
    else:
        text = f"In {count(rising, 'finding')}, {study.claim(1)}; in {len(found) - rising}, {study.claim(-1)}"
    text += f" (p ≤ {study.alpha:g}, {corrected})."
    if len(pairs) > 1 and len(found) > 1:
        text += f" They lie in {len({row['pair'] for row in found})} of the region pairs."
    return text + (" The strongest are:" if len(found) > MOST_LISTED else "")


def _finding(study: SavedStudy, row: dict[str, Any]) -> str:
    a, b = (
        f"{count(side['size'], side['unit'])} of {side['name']} at {study.scene.position(side['centre'])}"
        for side in row["sides"]
    )
    direction = "+" if row["sign"] > 0 else "−"
    return f"({direction}) {a}, with {b}; p = {p_value(row['p_fwe'], study.alpha)}."


def _averaging(study: SavedStudy) -> str:
    tests = {name: pair["whole_pair"] for name, pair in study.pairs.items()}
    best = min(tests, key=lambda name: tests[name]["p"])
    p, sign = tests[best]["p"], 1 if tests[best]["effect"] > 0 else -1
    shown = f"p = {p_value(p, study.alpha)}"
    edges = "all edges" if study.fits_edges else "an even sample of the edges"
    if len(tests) == 1:
        if p > study.alpha:
            return f"would have found nothing: the mean over {edges} has {shown}."
        return f"finds an effect: in the mean over {edges}, {study.claim(sign, relative=False)} ({shown})."
    alone = sum(test["p"] <= study.alpha for test in tests.values())
    corrected = sum(test["p"] <= study.alpha / len(tests) for test in tests.values())
    if not alone:
        return f"would have found nothing in any region pair, even uncorrected (the smallest {shown})."
    return (
        f"finds an effect in {alone} of the {len(tests)} region pairs uncorrected, and in "
        f"{corrected or 'none'} with Bonferroni’s correction. The smallest is {shown}, {study.place(best)}."
    )


def _edges(study: SavedStudy, key: str, rate: str) -> str:
    edges = count(sum(pair["n_edges"] for pair in study.pairs.values()), "edge")
    if not study.fits_edges:
        return f"was not run: it needs a test of each of the {edges}, and this method fits none singly."
    kept = sum(pair[key] for pair in study.pairs.values())
    scope = " within each region pair" if len(study.pairs) > 1 else ""
    return f"keeps {f'{kept:,}' if kept else 'none'} of the {edges}, at {rate} of {study.alpha:g}{scope}."
