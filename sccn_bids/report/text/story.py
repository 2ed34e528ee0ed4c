"""The one story that the report and the terminal begin with: whether, where, how strongly, how surely."""

import math
from collections import Counter
from dataclasses import dataclass, replace

from sccn_bids._utils.messages import capitalised, plural
from sccn_bids.report.directions import basis_clause, reversal
from sccn_bids.report.saved.patterns import PatternRow, beats_chance
from sccn_bids.report.saved.study import SavedStudy, joined
from sccn_bids.report.text.headline import headline
from sccn_bids.report.text.networks import between, strongest_by_sign, the_network
from sccn_bids.report.text.power import power_in_words
from sccn_bids.report.text.robustness import site_and_motion
from sccn_bids.report.words import count, decimal, listing, p_value
from sccn_bids.results.anatomy.names import main_names, read_shares
from sccn_bids.stats.signature.accuracy import Accuracy

MOST_NAMED = 3  # nodes, networks, or pairs of networks


@dataclass(frozen=True)
class Story:
    """`parts` has a heading and a few sentences for each question. `note` says how they belong together."""

    headline: str
    parts: dict[str, str]
    note: str


def story(study: SavedStudy) -> Story:
    """Tell what the pattern test, the profile map, the findings and the signature show."""
    if not study.pattern_rows:
        note = (
            "This result is from an earlier release. Running the analysis again adds the pattern test, the "
            "profile map and the signature."
        )
        return Story(headline(study), {"Where": _findings(study), "Power": power_in_words(study)}, note)
    parts = {
        "Whether": _pattern(study),
        "Where": _findings(study),
        "Networks": _networks(study),
        "Profiles": _profiles(study),
        "How strongly": _signature(study),
        "Site and motion": _site_and_motion(study),
        "Power": power_in_words(study),
    }
    tests, chances = ["The pattern test", "the search", "the profile map"], "three"
    if study.network_rows:
        tests, chances = [*tests, "the networks"], "four"
    note = (
        f"{listing(tests)} each have their own α of {study.alpha:g}: {chances} chances of a false positive."
    )
    if not (study.has_anatomy or study.summary["space"]) and study.summary["in_mm"]:
        note += " If the nodes lie in MNI152, --space MNI152NLin6Asym gives them anatomical names."
    return Story(headline(study), {heading: text for heading, text in parts.items() if text}, note)


def _networks(study: SavedStudy) -> str:
    if not study.network_rows:
        return ""
    n_pairs = len(study.network_rows) // len(study.contrasts)
    if not study.significant_networks:
        best = p_in_words(study, study.network_rows[0]["p_fwe"])
        return (
            f"{_networks_of_findings(study)}No pair of networks is significant as a whole: at best, {best}."
        )
    text = []
    for name, contrast in study.contrasts.items():
        lead = f"For {name}, " if contrast.needs_name else ""
        for sign, (rows, n_more) in strongest_by_sign(contrast, 1 if study.several else MOST_NAMED).items():
            places = [*map(between, rows), *[f"in {n_more:,} more of the {n_pairs:,} pairs"] * bool(n_more)]
            text.append(f"{lead}{contrast.claim(sign)} {listing(places)}.")
    limit = "" if study.covers_brain else " Only the networks’ parts in these regions were tested."
    return " ".join(map(capitalised, text[:MOST_NAMED])) + limit


def _networks_of_findings(study: SavedStudy) -> str:
    """A sentence, and a space, on the network that holds most of the findings' ends; or nothing."""
    ends = [side for row in study.significant for side in row["sides"]]
    counts = Counter(name for side in ends for name in main_names(side["network"])[:1])
    if not counts:
        return ""
    ((name, n),) = counts.most_common(1)
    return f"Of the findings’ {len(ends):,} ends, {count(n, 'lies', 'lie')} mainly in {the_network(name)}. "


def _site_and_motion(study: SavedStudy) -> str:
    text = site_and_motion(study)
    if study.checked and not study.site:
        text.append("No sites are named, so none was checked (that takes a column “site”).")
    if study.checked and not study.motion:
        text.append("Head motion is not known, so it may play a part (its check takes a column “mean_fd”).")
    return " ".join(text)


def p_in_words(study: SavedStudy, p: float) -> str:
    """Such as "p = 0.001 (the smallest possible)"."""
    least = " (the smallest possible)" if study.is_least(p) else ""
    return f"p = {p_value(p, study.alpha)}{least}"


def row_in_words(study: SavedStudy, row: PatternRow) -> str:
    """What sets a row apart from the others, such as "for age between insula and cingulate"; or nothing."""
    contrast = [f"for {row.contrast}"] if study.several else []
    place = [study.place(row.pair)] if len(study.pairs) > 1 else []
    return " ".join(contrast + place)


def _rows(study: SavedStudy) -> str:
    """What the rows of an analysis that has several are."""
    if not study.several:
        return "region pairs"
    return "contrasts" if len(study.pairs) == 1 else "combinations of contrast and region pair"


def _pattern(study: SavedStudy) -> str:
    rows, n_significant = study.pattern_rows, len(study.significant_patterns)
    best = rows[0]
    p = p_in_words(study, best.p_fwe)
    if len(rows) > 1:
        p += f", corrected for {'both' if len(rows) == 2 else f'all {len(rows):,}'}"
    if not n_significant:
        among = f" in any of the {_rows(study)}: at best," if len(rows) > 1 else ":"
        text = f"The pattern test, of all connections at once, is not significant{among} {p}."
        if study.significant or study.significant_maps:
            text += " An effect in a small part can be lost among the rest."
        return text
    contrast = study.contrasts[best.contrast]
    claim = contrast.claim(0, relative=False, subject="the pattern")
    if len(rows) == 1:
        return f"Over all connections at once, {claim}: {p}."
    lead = "Most clearly" if n_significant > 1 else "That is"
    which = row_in_words(study if contrast.needs_name else contrast, best)
    return (
        f"The pattern test, of all connections at once, is significant in {n_significant:,} of the "
        f"{len(rows):,} {_rows(study)}. {lead} {f'{which}, ' if which else ''}where {claim}: {p}."
    )


def _profiles(study: SavedStudy) -> str:
    test = f"The profile map, which tests each {study.unit}’s connections together,"
    maps = study.significant_maps
    if not maps:
        best_p = min(row.profile_p_fwe for row in study.pattern_rows)
        return f"{test} marks no {study.unit} (at best, p = {p_value(best_p, study.alpha)})."
    best = maps[0]
    if len(study.pattern_rows) == 1:
        return f"{test} marks {marked_in_words(study, best)}."
    return (
        f"{test} marks {plural(study.unit)} in {len(maps):,} of the {len(study.pattern_rows):,} "
        f"{_rows(study)}. {'The strongest map' if len(maps) > 1 else 'That map'}, "
        f"{row_in_words(study, best)}, has {marked_in_words(study, best)}."
    )


def marked_in_words(study: SavedStudy, row: PatternRow) -> str:
    """Such as "12 of the 200 parcels of left (mostly left insula) and 3 of the 60 voxels of right"."""
    sides = []
    for side, n_marked in enumerate(row.n_profiles):
        if not n_marked:
            continue
        region = study.regions_in(row.pair)[side]
        nodes = count(study.pairs[row.pair][f"size_{'ab'[side]}"], study.saved.unit(region))
        text = f"{n_marked:,} of the {nodes}"
        if len(study.summary["regions"]) > 1:
            text += f" of {'the brain' if study.is_whole_brain(region) else region}"
        if where := _where_marked(study, row, side):
            text += f" ({'; '.join(where)})"
        sides.append(text)
    return listing(sides)


def _where_marked(study: SavedStudy, row: PatternRow, side: int) -> list[str]:
    """By anatomy, or else by the strongest nodes' own names; and by network."""
    where = []
    if names := main_names(row.anatomy[side]):
        where.append(f"mostly {joined(names)}")
    elif len(nodes := study.marked_nodes(row, side)["name"][:MOST_NAMED]) and nodes.notna().all():
        where.append("above all " * (row.n_profiles[side] > MOST_NAMED) + listing(nodes))
    if study.network_rows and (networks := read_shares(row.networks[side])[:MOST_NAMED]):
        where.append(f"by network, {listing(f'{share:.0%} {name}' for name, share in networks)}")
    return where


def _findings(study: SavedStudy) -> str:
    if not study.findings:
        return "The search for pairs of sub-areas found no candidate to test."
    rows = study.significant
    corrected = f"corrected for the whole search{study.covered(' in ')}"
    if not rows:
        best = study.findings[0]
        contrast = f"for {best['contrast']} " if study.several else ""
        return (
            f"The search finds no significant pair of sub-areas. Its strongest candidate, {contrast}"
            f"{study.place(best['pair'])}, has {p_in_words(study, best['p_fwe'])}, {corrected}."
        )
    text = f"The search finds {count(len(rows), 'significant pair')} of sub-areas"
    if len(study.pairs) > 1 and len(rows) > 1:
        text += f" in {len({row['pair'] for row in rows})} of the region pairs"
    if study.several:
        text += f", for {len({row['contrast'] for row in rows})} of the {len(study.contrasts)} contrasts"
    text += f" (p ≤ {study.alpha:g}, {corrected})"
    if not study.several:
        signs = [row["sign"] for row in rows]
        outcome = study.outcome(signs)
        each = "each" if len(rows) > 1 else "it"
        text += f". In {each}, {outcome}" if len(set(signs)) == 1 else f". {capitalised(outcome)}"
    return f"{text}{basis_clause(rows)}.{reversal(rows)}"


def _signature(study: SavedStudy) -> str:
    rows = study.signature_rows
    if not rows:
        return f"There is no signature to measure that, as {_why_no_signature(study)}."
    best = rows[0]
    assert best.accuracy is not None
    outcome = accuracy_in_words(best.accuracy)
    if len(study.pattern_rows) == 1:
        text = [f"In people whom it had not seen, a signature learnt from all connections {outcome}."]
    else:
        text = [
            f"In people whom it had not seen, the signature of the strongest pattern, "
            f"{row_in_words(study, best)}, {outcome}."
        ]
    if len(rows) > 1:
        text.append(_among_signatures(rows))
    if beats_chance(best.accuracy):
        text += [*_between_sites(study, best), _motion(best)]
        if not best.significant:
            text.append("The pattern test does not back it up, and the interval is no further test.")
    return " ".join([*filter(None, text), "A signature is a research measure and no diagnosis."])


def _why_no_signature(study: SavedStudy) -> str:
    if not study.settings["n_resamples"]:
        return "the analysis was run with --n-resamples 0"
    if not study.n_resamples:
        return "the sample is too small to leave people out"
    return "too few of the connections were tested"


def accuracy_in_words(accuracy: Accuracy, past: bool = False) -> str:
    """What follows a signature's name in a sentence. Of one that may be chance, it gives no accuracy."""
    interval = f"{decimal(accuracy.low)} to {decimal(accuracy.high)}"
    if not beats_chance(accuracy):
        return f"{'did' if past else 'does'} no better than chance (95% interval of r: {interval})"
    auc = "" if accuracy.auc is None else f" and an AUC of {decimal(accuracy.auc)}"
    return f"{'reached' if past else 'reaches'} r = {decimal(accuracy.r)} (95% interval {interval}){auc}"


def _among_signatures(rows: list[PatternRow]) -> str:
    if beats_chance(rows[0].accuracy):
        return f"As it was chosen among {len(rows):,}, that is likely an overestimate."
    if n_better := sum(beats_chance(row.accuracy) for row in rows):
        return f"Of all {len(rows):,}, {count(n_better, 'does', 'do')} better, if their number is ignored."
    return "Nor does any other."


def _between_sites(study: SavedStudy, row: PatternRow) -> list[str]:
    if not row.between_sites:
        return []
    accuracy = accuracy_in_words(replace(row.between_sites, auc=None))
    return [f"With each {study.site} left out in turn, it {accuracy}."]


def _motion(row: PatternRow) -> str:
    if math.isnan(row.motion_r):
        return ""
    assert row.accuracy is not None
    alone = f"Head motion alone would give r = {decimal(abs(row.motion_r))}"
    if math.isclose(row.beyond_motion_r, row.accuracy.r):
        return f"{alone}, and is adjusted for."
    return f"{alone}; adjusted for it, the signature has r = {decimal(row.beyond_motion_r)}."
