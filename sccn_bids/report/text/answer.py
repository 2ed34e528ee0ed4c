"""The answer in plain sentences: what was asked, what was found, and what simpler tests would have said."""

import math
from dataclasses import dataclass
from typing import Any

from sccn_bids._utils.messages import plural
from sccn_bids.report.directions import RELATIVE, RELATIVE_MEANS, basis_clause, is_reversed, reversal
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.words import count, decimal, estimate, listing, p_value

MOST_LISTED = 4


@dataclass(frozen=True)
class Answer:
    """`listed` holds the number and a sentence of each of the strongest findings.

    `contrasts` has each of several, the strongest first: its `name`, `n_significant`, their `outcome`, and
    any `best` row. `simpler_tests` has each test's name, and the rest of a sentence on it.
    """

    headline: str
    asked: str
    found: str
    contrasts: list[dict[str, Any]]
    listed: list[tuple[int, str]]
    meaning: str
    simpler_tests: list[tuple[str, str]]


def answer(study: SavedStudy) -> Answer:
    """Put a study's result into words."""
    contrasts = []
    if study.several:
        contrasts = [_contrast(name, contrast) for name, contrast in study.contrasts.items()]
        contrasts.sort(key=lambda contrast: contrast["best"]["number"] if contrast["best"] else math.inf)
    listed = [(row["number"], _finding(study, row)) for row in study.significant[:MOST_LISTED]]
    simpler_tests = [
        ("Region averaging", _averaging(study)),
        ("BH-FDR", _fdr(study)),
        ("Max-T", _edges(study, "n_max_t", "a family-wise error rate", "over all contrasts")),
    ]
    return Answer(
        _headline(study), _asked(study), _found(study), contrasts, listed, _meaning(study), simpler_tests
    )


def _headline(study: SavedStudy) -> str:
    rows = study.significant
    if 1 / (1 + study.summary["n_permutations"]) > study.alpha:
        return f"Nothing can be significant with {study.permutations_in_words}"
    if study.several:
        return f"{_overall_question(study)} {_overall_answer(study)}"
    if not rows:
        return "No pair of sub-areas is significant"
    subject = f"{len(rows):,} pairs of sub-areas are" if len(rows) > 1 else "One pair of sub-areas is"
    return f"{subject} significant{basis_clause(rows)}"


def _overall_question(study: SavedStudy) -> str:
    """The question that several contrasts ask together."""
    first, *other_terms = study.terms
    changing = study.slope or study.pairing.labels
    if other_terms:
        subject = "the change in connectivity" if changing else "connectivity"
        return f"Does {subject} follow any of these variables?"
    if len(first.factors) == 2:
        inner = min(first.factors, key=lambda factor: len(factor.levels))
        return f"Do the groups differ in the effect of {inner.name}?"
    return "Do the groups differ in how they change?" if changing else "Do the groups differ?"


def _overall_answer(study: SavedStudy) -> str:
    """The smallest corrected p of all contrasts is the test of that question."""
    if not study.findings:
        return "No candidate was found"
    best = study.findings[0]
    p = p_value(best["p_fwe"], study.alpha)
    if not study.significant:
        return f"No, not significantly (p = {p})"
    return f"Yes (p = {p}), in a finding that is {RELATIVE}" if best["relative"] else f"Yes (p = {p})"


def _meaning(study: SavedStudy) -> str:
    if not study.significant:
        return (
            "This does not show that there is no effect: one may be too weak for this sample, "
            "or too scattered to form a pair of sub-areas."
        )
    text = (
        f"A finding says that its pair of sub-areas holds an effect: not that each of its "
        f"{plural(study.unit)} does, nor that the rest of the regions has none."
    )
    if study.has_relative:
        text += f" {RELATIVE_MEANS}"
    if study.several:
        text += " One place can be found in several contrasts."
    if study.has_held_out:
        text += (
            f" An effect is {study.effect_in_words}. Held out, it is measured in "
            "people who had no part in choosing the sub-areas."
        )
    return text


def _contrast(name: str, contrast: SavedStudy) -> dict[str, Any]:
    signs = [row["sign"] for row in contrast.significant]
    best = contrast.findings[0] if contrast.findings else None
    outcome = contrast.outcome(signs) + basis_clause(contrast.significant)
    return {"name": name, "n_significant": len(signs), "outcome": outcome, "best": best}


def _asked(study: SavedStudy) -> str:
    design = study.design
    text = f"In {study.people}, we looked {study.searched} for sub-areas where {study.claim(0)}"
    if design["covariates"]:
        text += f", adjusting for {listing(design['covariates'])}"
    if design["exchange_blocks"]:
        text += f", within each {design['exchange_blocks']}"
    if study.family_sizes:
        text += f". They come from {study.families_in_words}, which the test allows for"
    if excluded := len(study.summary["excluded"]):
        text += f". {count(excluded, 'other person was', 'other people were')} left out"
    return f"{text}."


def _found(study: SavedStudy) -> str:
    if not study.findings:
        return "The search found no candidate to test."
    rows = study.significant
    corrected = f"corrected for the whole search{study.covered(' in ')} with {study.permutations_in_words}"
    if not rows:
        best = study.findings[0]
        contrast = f"for {best['contrast']} " if study.several else ""
        return (
            f"The strongest candidate, {contrast}{study.place(best['pair'])}, has "
            f"{_p(study, best['p_fwe'])}, {corrected}. Significance needs p ≤ {study.alpha:g}."
        )
    signs = [row["sign"] for row in rows]
    if study.several:
        subject = count(len(rows), "pair of sub-areas is", "pairs of sub-areas are")
        n_contrasts = len({row["contrast"] for row in rows})
        text = f"{subject} significant, in {n_contrasts} of the {len(study.contrasts)} contrasts"
    elif len(set(signs)) == 1:
        which = {1: "In this finding", 2: "In both findings"}.get(len(rows), f"In all {len(rows)} findings")
        text = f"{which}, {study.outcome(signs)}"
    else:
        text = "I" + study.outcome(signs)[1:]
    text += f"{basis_clause(rows)} (p ≤ {study.alpha:g}, {corrected}).{reversal(rows)}"
    if len(study.pairs) > 1 and len(rows) > 1:
        text += f" The findings lie in {len({row['pair'] for row in rows})} of the region pairs."
    if len(rows) > MOST_LISTED and not study.several:
        text += " The strongest are:"
    return text


def _finding(study: SavedStudy, row: dict[str, Any]) -> str:
    a, b = (
        f"{count(side['size'], side['unit'])} of {side['name']} at {study.scene.position(side['centre'])}"
        for side in row["sides"]
    )
    direction = "+" if row["sign"] > 0 else "−"
    if study.several:
        text = f"({row['contrast']}, {direction}) {a}, with {b}: {study.of(row).claim(row['sign'])}"
    else:
        text = f"({direction}) {a}, with {b}"
    text += f"{basis_clause([row])}; {_p(study, row['p_fwe'])}."
    if held_out := row["held_out"]:
        effect = estimate(held_out.effect, held_out.low, held_out.high, "95% interval ")
        opposite = ", which is the opposite direction" if is_reversed(row) else ""
        text += f" Held-out effect {effect}, d = {decimal(held_out.d)}{opposite}."
    return text


def _p(study: SavedStudy, p: float) -> str:
    least = " (the smallest possible)" if study.is_least(p) else ""
    return f"p = {p_value(p, study.alpha)}{least}"


def _averaging(study: SavedStudy) -> str:
    tests = {
        (pair, name): totals["whole_pair"]
        for name, contrast in study.contrasts.items()
        for pair, totals in contrast.pairs.items()
    }
    (best_pair, best_contrast), best = min(tests.items(), key=lambda entry: entry[1]["p"])
    best_p = _p(study, best["p"])
    if len(tests) == 1:
        edges = "all edges" if study.fits_all_edges else "an even sample of the edges"
        if best["p"] > study.alpha:
            return f"would have found nothing: the mean over {edges} has {best_p}."
        claim = study.claim(1 if best["effect"] > 0 else -1, relative=False)
        return f"finds an effect: in the mean over {edges}, {claim}; {best_p}."
    if not study.several:
        kind, where = "region pair", study.place(best_pair)
    elif len(study.pairs) == 1:
        kind, where = "contrast", f"for {best_contrast}"
    else:
        kind, where = "test", f"for {best_contrast} {study.place(best_pair)}"
    n_uncorrected = sum(test["p"] <= study.alpha for test in tests.values())
    n_corrected = sum(test["p"] <= study.alpha / len(tests) for test in tests.values())
    if not n_uncorrected:
        return f"would have found nothing in any {kind}, even uncorrected: at best, {best_p}."
    kinds = "tests (each contrast in each region pair)" if kind == "test" else f"{kind}s"
    return (
        f"finds an effect in {n_uncorrected} of the {len(tests)} {kinds} uncorrected, and in "
        f"{n_corrected or 'none'} with Bonferroni’s correction. The smallest is {best_p}, {where}."
    )


def _fdr(study: SavedStudy) -> str:
    if study.family_sizes and study.with_edges:
        return "was not run: its p-values would take relatives for strangers."
    return _edges(study, "n_fdr", "a false discovery rate", "for each contrast on its own")


def _edges(study: SavedStudy, key: str, rate: str, of_several: str) -> str:
    edges = count(sum(pair["n_edges"] for pair in (study.with_edges or study.pairs).values()), "edge")
    if not study.with_edges:
        return f"was not run: it needs a test of each of the {edges}, and none was fitted singly."
    if not study.fits_all_edges:
        edges += f" in {count(len(study.with_edges), 'region pair')} small enough for it"
    level = f"at {rate} of {study.alpha:g}"
    if len(study.pairs) > 1:
        level += " within each region pair"
    n_kept = {
        name: sum(pair[key] for pair in contrast.with_edges.values())
        for name, contrast in study.contrasts.items()
    }
    if not study.several:
        (n,) = n_kept.values()
        return f"keeps {f'{n:,}' if n else 'none'} of the {edges}, {level}."
    kept = [f"{n:,} for {name}" for name, n in n_kept.items() if n]
    if not kept:
        return f"keeps none of the {edges} for any contrast, {level}, {of_several}."
    if len(kept) < len(n_kept):
        kept.append("none for any other")
    return f"keeps, of the {edges}, {listing(kept)}, {level}, {of_several}."
