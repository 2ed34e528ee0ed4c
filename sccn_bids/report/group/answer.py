"""The answer in plain sentences: what was asked, what was found, and what simpler tests would have said."""

import math
from dataclasses import dataclass
from typing import Any

from sccn_bids._utils.messages import plural
from sccn_bids.report.caveats import RELATIVE, RELATIVE_MEANS, basis_clause, is_reversed, reversal
from sccn_bids.report.study import SavedStudy
from sccn_bids.report.words import count, decimal, estimate, listing, p_value

MOST_LISTED = 4


@dataclass(frozen=True)
class Answer:
    """`listed` holds the number and a sentence of each of the strongest findings.

    `contrasts` has each of several, the strongest first: its `name`, `n_significant`, their `outcome`, and
    any `best` row.
    """

    headline: str
    asked: str
    found: str
    contrasts: list[dict[str, Any]]
    listed: list[tuple[int, str]]
    meaning: str
    others: list[tuple[str, str]]


def answer(study: SavedStudy) -> Answer:
    """Put a study's result into words."""
    found = study.significant
    if found:
        subject = f"{len(found):,} pairs of sub-areas are" if len(found) > 1 else "One pair of sub-areas is"
        headline = f"{subject} significant{basis_clause(found)}"
        meaning = (
            f"A finding says that its pair of sub-areas holds an effect: not that each of its "
            f"{plural(study.unit)} does, nor that the rest of the regions has none."
        )
        if any(row["relative"] for row in found):
            meaning += f" {RELATIVE_MEANS}"
        if study.several:
            meaning += " One place can be found in several contrasts."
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
        ("BH-FDR", _fdr(study)),
        ("Max-T", _edges(study, "n_max_t", "a family-wise error rate", "over all contrasts")),
    ]
    contrasts = [_contrast(name, one) for name, one in study.contrasts.items()] if study.several else []
    contrasts.sort(key=lambda one: one["best"]["number"] if one["best"] else math.inf)
    headline = _overall(study) if study.several else headline
    if 1 / (1 + study.summary["n_permutations"]) > study.alpha:
        headline = f"Nothing can be significant with {study.draws}"
    return Answer(headline, _asked(study), _found(study), contrasts, listed, meaning, others)


def _overall(study: SavedStudy) -> str:
    """The question that several contrasts ask together. The smallest corrected p of all is its test."""
    first, *others = study.terms
    changing = bool(study.slope or study.pairing.labels)
    if others:
        question = f"Does {'the change in ' * changing}connectivity follow any of these variables?"
    elif len(first.factors) == 2:
        inner = min(first.factors, key=lambda factor: len(factor.levels))
        question = f"Do the groups differ in the effect of {inner.name}?"
    else:
        question = f"Do the groups differ{' in how they change' * changing}?"
    if not study.findings:
        return f"{question} No candidate was found"
    p = p_value(study.findings[0]["p_fwe"], study.alpha)
    if not study.significant:
        return f"{question} No, not significantly (p = {p})"
    relative = f", in a finding that is {RELATIVE}" * study.findings[0]["relative"]
    return f"{question} Yes (p = {p}){relative}"


def _contrast(name: str, study: SavedStudy) -> dict[str, Any]:
    signs = [row["sign"] for row in study.significant]
    best = study.findings[0] if study.findings else None
    outcome = study.outcome(signs) + basis_clause(study.significant)
    return {"name": name, "n_significant": len(signs), "outcome": outcome, "best": best}


def _asked(study: SavedStudy) -> str:
    design, where = study.design, study.searched
    text = f"In {study.people}, we looked {where} for sub-areas where {study.claim(0)}"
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
    found, pairs = study.significant, study.pairs
    corrected = f"corrected for the whole search{study.covered(' in ')} with {study.draws}"
    if not study.findings:
        return "The search found no candidate to test."
    if not found:
        best = study.findings[0]
        of = f"for {best['contrast']} " * study.several
        return (
            f"The strongest candidate, {of}{study.place(best['pair'])}, has "
            f"{_p(study, best['p_fwe'])}, {corrected}. Significance needs p ≤ {study.alpha:g}."
        )
    signs = [row["sign"] for row in found]
    if study.several:
        pairs_found = count(len(found), "pair of sub-areas is", "pairs of sub-areas are")
        n = len({row["contrast"] for row in found})
        text = f"{pairs_found} significant, in {n} of the {len(study.contrasts)} contrasts"
    elif len(set(signs)) == 1:
        which = {1: "In this finding", 2: "In both findings"}.get(len(found), f"In all {len(found)} findings")
        text = f"{which}, {study.outcome(signs)}"
    else:
        text = "I" + study.outcome(signs)[1:]
    text += f"{basis_clause(found)} (p ≤ {study.alpha:g}, {corrected}).{reversal(found)}"
    if len(pairs) > 1 and len(found) > 1:
        text += f" The findings lie in {len({row['pair'] for row in found})} of the region pairs."
    return text + (" The strongest are:" if len(found) > MOST_LISTED and not study.several else "")


def _finding(study: SavedStudy, row: dict[str, Any]) -> str:
    scene = study.scene
    a, b = (
        f"{count(side['size'], side['unit'])} of {side['name']} at {scene.position(side['centre'])}"
        for side in row["sides"]
    )
    direction, claim = "+" if row["sign"] > 0 else "−", ""
    if study.several:
        direction, claim = f"{row['contrast']}, {direction}", f": {study.of(row).claim(row['sign'])}"
    text = f"({direction}) {a}, with {b}{claim}{basis_clause([row])}; {_p(study, row['p_fwe'])}."
    if not (held := row["held_out"]):
        return text
    effect = estimate(held.effect, held.low, held.high, "95% interval ")
    opposite = ", which is the opposite direction" * is_reversed(row)
    return f"{text} Held-out effect {effect}, d = {decimal(held.d)}{opposite}."


def _p(study: SavedStudy, p: float) -> str:
    least = " (the smallest possible)" if study.is_least(p) else ""
    return f"p = {p_value(p, study.alpha)}{least}"


def _averaging(study: SavedStudy) -> str:
    tests = {
        (pair, contrast): totals["whole_pair"]
        for contrast, one in study.contrasts.items()
        for pair, totals in one.pairs.items()
    }
    best = min(tests, key=lambda key: tests[key]["p"])
    p, sign = tests[best]["p"], 1 if tests[best]["effect"] > 0 else -1
    shown = _p(study, p)
    edges = "all edges" if study.fits_all_edges else "an even sample of the edges"
    if len(tests) == 1:
        if p > study.alpha:
            return f"would have found nothing: the mean over {edges} has {shown}."
        claim = study.claim(sign, relative=False)
        return f"finds an effect: in the mean over {edges}, {claim}; {shown}."
    alone = sum(test["p"] <= study.alpha for test in tests.values())
    corrected = sum(test["p"] <= study.alpha / len(tests) for test in tests.values())
    kind, where = "region pair", study.place(best[0])
    if study.several:
        kind, where = "contrast", f"for {best[1]}"
        if len(study.pairs) > 1:
            kind, where = "test", f"{where} {study.place(best[0])}"
    if not alone:
        return f"would have found nothing in any {kind}, even uncorrected: at best, {shown}."
    each = " (each contrast in each region pair)" * (kind == "test")
    return (
        f"finds an effect in {alone} of the {len(tests)} {kind}s{each} uncorrected, and in "
        f"{corrected or 'none'} with Bonferroni’s correction. The smallest is {shown}, {where}."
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
    kept = {name: sum(pair[key] for pair in one.with_edges.values()) for name, one in study.contrasts.items()}
    level = f"at {rate} of {study.alpha:g}{' within each region pair' * (len(study.pairs) > 1)}"
    if not study.several:
        (n,) = kept.values()
        return f"keeps {f'{n:,}' if n else 'none'} of the {edges}, {level}."
    some = [f"{n:,} for {name}" for name, n in kept.items() if n]
    if not some:
        return f"keeps none of the {edges} for any contrast, {level}, {of_several}."
    rest = ["none for any other"] * (len(some) < len(kept))
    return f"keeps, of the {edges}, {listing(some + rest)}, {level}, {of_several}."
