"""The answer in plain sentences: what was asked, what was found, and what simpler tests would have said."""

from dataclasses import dataclass
from typing import Any

from sccn_bids._utils.messages import plural
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.words import count, decimal, estimate, listing, p_value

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
        if study.has_held_out:
            meaning += (
                f" An effect is {study.effect_in_words}. Held out, it is measured in "
                "people who had no part in choosing the sub-areas."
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
    design, where = study.design, study.searched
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
    corrected = f"corrected for {search} with {study.draws}"
    if not study.findings:
        return "The search found no candidate to test."
    if not found:
        best = study.findings[0]
        return (
            f"The strongest candidate, {study.place(best['pair'])}, has "
            f"{_p(study, best['p_fwe'])}, {corrected}. Significance needs p ≤ {study.alpha:g}."
        )
    claim, rising = study.claim, sum(row["sign"] > 0 for row in found)
    if rising in (0, len(found)):
        which = {1: "In this finding", 2: "In both findings"}.get(len(found), f"In all {len(found)} findings")
        text = f"{which}, {claim(found[0]['sign'])}"
    else:
        text = f"In {count(rising, 'finding')}, {claim(1)}; in {len(found) - rising}, {claim(-1)}"
    text += f" (p ≤ {study.alpha:g}, {corrected})."
    if len(pairs) > 1 and len(found) > 1:
        text += f" They lie in {len({row['pair'] for row in found})} of the region pairs."
    return text + (" The strongest are:" if len(found) > MOST_LISTED else "")


def _finding(study: SavedStudy, row: dict[str, Any]) -> str:
    scene = study.scene
    a, b = (
        f"{count(side['size'], side['unit'])} of {side['name']} at {scene.position(side['centre'])}"
        for side in row["sides"]
    )
    direction = "+" if row["sign"] > 0 else "−"
    text = f"({direction}) {a}, with {b}; {_p(study, row['p_fwe'])}."
    if not (held := row["held_out"]):
        return text
    effect = estimate(held.effect, held.low, held.high, "95% interval ")
    return f"{text} Held-out effect {effect}, d = {decimal(held.d)}."


def _p(study: SavedStudy, p: float) -> str:
    least = " (the smallest possible)" if study.is_least(p) else ""
    return f"p = {p_value(p, study.alpha)}{least}"


def _averaging(study: SavedStudy) -> str:
    tests = {name: pair["whole_pair"] for name, pair in study.pairs.items()}
    best = min(tests, key=lambda name: tests[name]["p"])
    p, sign = tests[best]["p"], 1 if tests[best]["effect"] > 0 else -1
    shown = _p(study, p)
    edges = "all edges" if study.fits_edges else "an even sample of the edges"
    if len(tests) == 1:
        if p > study.alpha:
            return f"would have found nothing: the mean over {edges} has {shown}."
        claim = study.claim(sign, relative=False)
        return f"finds an effect: in the mean over {edges}, {claim}; {shown}."
    alone = sum(test["p"] <= study.alpha for test in tests.values())
    corrected = sum(test["p"] <= study.alpha / len(tests) for test in tests.values())
    if not alone:
        return f"would have found nothing in any region pair, even uncorrected: at best, {shown}."
    return (
        f"finds an effect in {alone} of the {len(tests)} region pairs uncorrected, and in "
        f"{corrected or 'none'} with Bonferroni’s correction. "
        f"The smallest is {shown}, {study.place(best)}."
    )


def _edges(study: SavedStudy, key: str, rate: str) -> str:
    edges = count(sum(pair["n_edges"] for pair in study.pairs.values()), "edge")
    if not study.fits_edges:
        return f"was not run: it needs a test of each of the {edges}, and this method fits none singly."
    kept = sum(pair[key] for pair in study.pairs.values())
    scope = " within each region pair" if len(study.pairs) > 1 else ""
    return f"keeps {f'{kept:,}' if kept else 'none'} of the {edges}, at {rate} of {study.alpha:g}{scope}."
