"""results.md: a paragraph for a paper's results section. Several contrasts get one each."""

from typing import Any

from sccn_bids._utils.messages import capitalised, plural
from sccn_bids.report.directions import RELATIVE, reversal
from sccn_bids.report.saved.patterns import beats_chance
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.text.methods.write_up import escaped
from sccn_bids.report.text.networks import between, strongest_by_sign
from sccn_bids.report.text.power import detectable_in_words
from sccn_bids.report.text.robustness import site_and_motion
from sccn_bids.report.text.story import accuracy_in_words, marked_in_words, row_in_words
from sccn_bids.report.words import count, decimal, estimate_parts, listing, p_value
from sccn_bids.study.folder import RESULTS_MARK

MOST_NAMED = 3  # findings, and pairs of networks, in each direction


def results_paragraphs(study: SavedStudy) -> list[str]:
    """Who was tested and how, what each test found, and whether site or motion explains that."""
    opening, closing = _opening(study), [*site_and_motion(study), *_notes(study)]
    if not study.several:
        return [" ".join([*opening, *_outcome(study), *closing])]
    outcomes = [f"For {name}: {' '.join(_outcome(contrast))}" for name, contrast in study.contrasts.items()]
    return list(filter(None, [" ".join(opening), *outcomes, " ".join(closing)]))


def results_markdown(paragraphs: list[str]) -> str:
    return "\n\n".join(["# Results", *map(escaped, paragraphs), RESULTS_MARK]) + "\n"


def _opening(study: SavedStudy) -> list[str]:
    text = [f"We tested connectivity {study.searched} in {study.people}{study.adjustment}."]
    if study.family_sizes:
        text.append(f"They came from {study.families_in_words}.")
    each = "each test was" if study.pattern_rows else "the search was"
    return [
        *text,
        f"With {study.permutations_in_words}, {each} corrected for family-wise error at "
        f"α = {study.alpha:g}{study.covered(' over ')}.",
        *filter(None, [study.method_error]),
    ]


def _outcome(contrast: SavedStudy) -> list[str]:
    return [*_pattern(contrast), *_findings(contrast), *_networks(contrast), *_signature(contrast)]


def _p(study: SavedStudy, p: float) -> str:
    return f"p = {p_value(p, study.alpha)}"


def _pattern(contrast: SavedStudy) -> list[str]:
    if not contrast.pattern_rows:
        return []
    best, n_rows = contrast.pattern_rows[0], len(contrast.pattern_rows)
    claim = contrast.claim(0, relative=False, subject="the pattern of connectivity", past=True)
    if not best.significant:
        p = "smallest " * (n_rows > 1) + _p(contrast, best.p_fwe)
        text = f"There was no significant evidence that {claim} ({p})."
    elif n_rows == 1:
        text = f"Over all connections, {claim} ({_p(contrast, best.p_fwe)})."
    else:
        text = (
            f"In {len(contrast.significant_patterns):,} of the {n_rows:,} region pairs, {claim}, most "
            f"clearly {row_in_words(contrast, best)} ({_p(contrast, best.p_fwe)})."
        )
    if not contrast.significant_maps:
        return [text, f"No {contrast.unit}’s connectivity profile was significant."]
    row = contrast.significant_maps[0]
    where = f" {row_in_words(contrast, row)}" if n_rows > 1 else ""
    return [text, f"The connectivity profile{where} was significant in {marked_in_words(contrast, row)}."]


def _findings(contrast: SavedStudy) -> list[str]:
    rows = contrast.significant
    if not rows:
        best = f" (smallest {_p(contrast, contrast.findings[0]['p_fwe'])})" if contrast.findings else ""
        return [f"The search found no significant pair of sub-areas{best}."]
    text = [f"The search found {count(len(rows), 'significant pair')} of sub-areas."]
    for sign in dict.fromkeys(row["sign"] for row in rows):
        alike = [row for row in rows if row["sign"] == sign]
        named = [f"{row['place']} ({_figures(contrast, row)})" for row in alike[:MOST_NAMED]]
        claim = contrast.claim(sign, past=True)
        if len(alike) > len(named):
            text.append(f"In {len(alike):,} of them, {claim}, most clearly {listing(named)}.")
        else:
            text.append(f"{capitalised(claim)} {listing(named)}.")
    return [*text, *filter(None, [reversal(rows).strip()])]


def _figures(contrast: SavedStudy, row: dict[str, Any]) -> str:
    parts = [f"finding {row['number']}{', relative' * row['relative']}"]
    if contrast.has_anatomy:  # or else its place has the sizes
        parts.append(_sizes(contrast, row))
    parts.append(_p(contrast, row["p_fwe"]))
    if held_out := row["held_out"]:
        effect, ends = estimate_parts(held_out.effect, held_out.low, held_out.high)
        parts.append(f"held-out effect {effect}, 95% interval {ends}, d = {decimal(held_out.d)}")
    return "; ".join(parts)


def _sizes(contrast: SavedStudy, row: dict[str, Any]) -> str:
    a, b = row["sides"]
    if row["is_single"]:
        return count(a["size"], a["unit"])
    return f"{a['size']:,} × {b['size']:,} {plural(contrast.unit)}"


def _networks(contrast: SavedStudy) -> list[str]:
    if not contrast.network_rows:
        return []
    n_all, n_significant = len(contrast.network_rows), len(contrast.significant_networks)
    verb = "were" if n_significant > 1 else "was"
    pairs = "pairs of networks" if contrast.covers_brain else "pairs of the networks’ parts in these regions"
    text = [f"Of the {n_all:,} {pairs}, {n_significant or 'none'} {verb} significant."]
    for sign, (rows, n_more) in strongest_by_sign(contrast, MOST_NAMED).items():
        named = [f"{between(row)} (d = {decimal(row['d'])}, {_p(contrast, row['p_fwe'])})" for row in rows]
        more = [f"in {count(n_more, 'more pair')}"] if n_more else []
        text.append(f"{capitalised(contrast.claim(sign, past=True))} {listing(named + more)}.")
    return text


def _signature(contrast: SavedStudy) -> list[str]:
    if not contrast.signature_rows:
        return []
    row = contrast.signature_rows[0]
    assert row.accuracy is not None
    chosen = (
        f" {row_in_words(contrast, row)}, the region pair with the strongest pattern,"
        if len(contrast.pattern_rows) > 1
        else ""
    )
    text = (
        f"A cross-validated signature of all connections{chosen} {accuracy_in_words(row.accuracy, past=True)}"
    )
    if row.between_sites and beats_chance(row.accuracy):
        text += f"; with each site left out in turn, it {accuracy_in_words(row.between_sites, past=True)}"
    return [f"{text}."]


def _notes(study: SavedStudy) -> list[str]:
    text = list(filter(None, [detectable_in_words(study)]))
    if study.checked and not study.motion:
        text.append("Head motion was not known, so its part in these effects could not be checked.")
    if study.significant and study.has_held_out:
        text.append(f"Effects are {study.effect_in_words}, in participants who were left out of the search.")
    if study.significant and study.has_relative:
        text.append(f"A relative finding was significant {RELATIVE}.")
    return text
