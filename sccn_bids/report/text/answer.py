"""The answer in plain sentences: what was asked, what was found, and what simpler tests would have said."""

import math
from dataclasses import dataclass
from typing import Any

from sccn_bids._utils.messages import plural
from sccn_bids.report.directions import basis_clause, is_reversed
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.headline import what_stands_out
from sccn_bids.report.text.story import Story, p_in_words, story
from sccn_bids.report.words import count, decimal, listing, p_value

MOST_LISTED = 3  # findings. The strongest in the other direction joins them


@dataclass(frozen=True)
class ContrastRow:
    """One of several contrasts: its pattern test's smallest p, its `best` finding, and what they say."""

    name: str
    pattern_p: float | None
    best: dict[str, Any] | None
    n_significant: int
    outcome: str


@dataclass(frozen=True)
class Answer:
    """`listed` holds the number and a sentence of each of the strongest findings, in both directions.

    `simpler_tests` has each test's name, and the rest of a sentence on it.
    """

    story: Story
    asked: str
    contrasts: list[ContrastRow]
    listed: list[tuple[int, str]]
    meaning: str
    simpler_tests: list[tuple[str, str]]


def answer(study: SavedStudy) -> Answer:
    """Put a study's result into words."""
    rows = study.significant[:MOST_LISTED]
    rows += [row for row in study.significant if row["sign"] not in {first["sign"] for first in rows}][:1]
    listed = [(row["number"], _finding(study, row)) for row in rows]
    simpler_tests = [
        ("Region averaging", _averaging(study)),
        ("BH-FDR", _fdr(study)),
        ("Max-T", _edges(study, "n_max_t", "a family-wise error rate", "over all contrasts")),
    ]
    return Answer(story(study), _asked(study), contrast_rows(study), listed, _meaning(study), simpler_tests)


def _meaning(study: SavedStudy) -> str:
    if study.significant_maps and not study.significant:
        return (
            "A profile marks one end of an effect. Its other ends may be too faint or too scattered to form "
            "a pair of sub-areas."
        )
    if study.significant_patterns and not study.significant:
        return (
            "An effect can be clear as a whole, and yet too faint in each place to be found there. That does "
            "not show that it lies everywhere, nor that any place is without it."
        )
    if study.significant_networks and not study.significant:
        return "A faint effect that is spread over whole networks can show in their mean alone."
    if not study.significant:
        return "This does not show that there is no effect: one may be weak, or widely scattered."
    text = (
        f"A finding says that its pair of sub-areas holds an effect: not that each of its "
        f"{plural(study.unit)} does, nor that the rest of the regions has none."
    )
    return f"{text} One place can be found in several contrasts." if study.several else text


def contrast_rows(study: SavedStudy) -> list[ContrastRow]:
    """Each of several contrasts, in the order of their best findings; none where there is only one."""
    if not study.several:
        return []
    rows = [_contrast_row(name, contrast) for name, contrast in study.contrasts.items()]
    return sorted(rows, key=lambda row: row.best["number"] if row.best else math.inf)


def _contrast_row(name: str, contrast: SavedStudy) -> ContrastRow:
    signs = [row["sign"] for row in contrast.significant]
    outcome = contrast.outcome(signs) + basis_clause(contrast.significant)
    if not signs and contrast.has_effect:
        outcome = what_stands_out(contrast)
    pattern_p = contrast.pattern_rows[0].p_fwe if contrast.pattern_rows else None
    return ContrastRow(name, pattern_p, next(iter(contrast.findings), None), len(signs), outcome)


def _asked(study: SavedStudy) -> str:
    text = f"In {study.people}, we looked at the connections {study.searched}"
    text += f", to see whether and where {study.claim(0)}{study.adjustment}"
    if study.family_sizes:
        text += f". They come from {study.families_in_words}, which the test allows for"
    if excluded := len(study.summary["excluded"]):
        text += f". {count(excluded, 'other person was', 'other people were')} left out"
    return f"{text}."


def _finding(study: SavedStudy, row: dict[str, Any]) -> str:
    """What follows a finding's number."""
    text = f"({'+' if row['sign'] > 0 else '−'}) {row['place']}"
    if study.several:
        contrast = study.of(row)
        name = f", for {row['contrast']}" if contrast.needs_name else ""
        text += f"{name}: {contrast.claim(row['sign'])}"
    text += f"{basis_clause([row])}; p = {p_value(row['p_fwe'], study.alpha)}"
    if held_out := row["held_out"]:
        text += f", held-out d = {decimal(held_out.d)}{', the opposite direction' * is_reversed(row)}"
    return f"{text}."


def _averaging(study: SavedStudy) -> str:
    tests = {
        (pair, name): totals["whole_pair"]
        for name, contrast in study.contrasts.items()
        for pair, totals in contrast.pairs.items()
    }
    (best_pair, best_contrast), best = min(tests.items(), key=lambda entry: entry[1]["p"])
    best_p = p_in_words(study, best["p"])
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
