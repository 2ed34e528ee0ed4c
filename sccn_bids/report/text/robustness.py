"""Whether site or head motion explains a result, in the same sentences for the answer and for a paper."""

import math
from collections.abc import Callable, Sequence

from sccn_bids._utils.messages import capitalised
from sccn_bids.report.saved.robustness import ENOUGH, Checked
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.words import count, decimal, listing, p_value, percent

MOST_NAMED = 6  # findings


def site_and_motion(study: SavedStudy) -> list[str]:
    """The verdict, then the figures behind it. Nothing, where there is no effect to explain."""
    rows = [row for row in study.checked if not row.is_reversed]
    if not rows:
        return []
    text = []
    survivors: dict[str, list[Checked]] = {}
    if study.site and any(math.isfinite(row.site_out_share) for row in rows):
        survivors["site"] = [row for row in rows if row.survives_site]
        text += _sites(rows)
    elif study.site:
        text.append(
            "Site could not be checked: with one site left out, too few people remained for the model, "
            "or the tested variable hardly varied within their sites."
        )
    if any(math.isfinite(row.adjusted_share) for row in rows):
        survivors["head motion"] = [row for row in rows if row.survives_motion]
        text += _motion(study, rows)
    if survivors and not all(row.cells["held_out"] for row in rows):
        text.append("The search had inflated these effects, which makes such checks easy to pass.")
    return [*_verdict(study, rows, survivors), *text]


def _verdict(study: SavedStudy, rows: list[Checked], survivors: dict[str, list[Checked]]) -> list[str]:
    if not survivors:
        return []
    text = []
    if safe := [row for row in rows if all(row in kept for kept in survivors.values())]:
        subject = f"Neither {' nor '.join(survivors)} explained"
        if len(survivors) == 1:
            subject = f"{capitalised(*survivors)} did not explain"
        text.append(f"{subject} {_counted(study, safe)}.")
    for cause, kept in survivors.items():
        if doubted := [row for row in rows if row not in kept]:
            text.append(f"{capitalised(cause)} may explain {_named(doubted)}.")
    return text


def _sites(rows: list[Checked]) -> list[str]:
    least = _range([row.site_out_share for row in rows])[0]
    n_sites = len(rows[0].sites)
    which = "either" if n_sites == 2 else "any one"
    left_out = f"of the {n_sites:,} sites left out"
    text = f"With {which} {left_out}, {_subject(rows)} kept at least {least} of its size"
    link = "but"
    if any(row.site_out_share < ENOUGH for row in rows):
        fallen = "an effect" if len(rows) > 1 else "the effect"
        text, link = f"With one {left_out}, {fallen} fell to {least} of its size", "and"
    if varying := [row for row in rows if row.varies_by_site]:
        text += f", {link} the size differed between sites for {_named(varying)} ({_heterogeneity(varying)})"
    elif tested := [row for row in rows if math.isfinite(row.cells["heterogeneity_p"])]:
        text += f"; the sites did not differ significantly ({_heterogeneity(tested)})"
    return [f"{text}."]


def _motion(study: SavedStudy, rows: list[Checked]) -> list[str]:
    checks: dict[str, Callable[[Checked], float]] = {
        f"In the half {study.stiller_half}": lambda row: row.low_motion_share
    }
    if study.motion != "adjusted":
        checks["Adjusted for motion"] = lambda row: row.adjusted_share
    text = []
    for where, share_of in checks.items():
        if shares := _range(list(map(share_of, rows))):
            text.append(f"{where}, {_subject(rows)} had {' to '.join(shares)} of its size.")
    if study.motion != "adjusted" and (following := [row for row in rows if row.follows_motion]):
        strongest = max(abs(row.cells["motion_r"]) for row in following)
        text.append(
            f"The scores of {_named(following)} followed motion (correlations up to {decimal(strongest)})."
        )
    return text


def _subject(rows: list[Checked]) -> str:
    return "each effect" if len(rows) > 1 else "the effect"


def _range(shares: list[float]) -> list[str]:
    """The smallest and the largest of those that are known, if they differ. A reversed effect keeps 0%."""
    known = [max(share, 0) for share in shares if math.isfinite(share)]
    return list(dict.fromkeys(percent(round(end(known), 2)) for end in (min, max))) if known else []


def _heterogeneity(rows: list[Checked]) -> str:
    """The smallest p, after Bonferroni's correction for all that were checked."""
    p = min(row.cells["heterogeneity_p"] * row.n_checked for row in rows)
    return f"{'smallest ' * (len(rows) > 1)}{'corrected ' * (rows[0].n_checked > 1)}p = {p_value(min(p, 1))}"


def _counted(study: SavedStudy, rows: Sequence[Checked]) -> str:
    """Such as "the signature or 10 of the 11 findings"."""
    parts = []
    for noun, is_finding in (("signature", False), ("finding", True)):
        n, n_all = (sum(bool(row.finding) == is_finding for row in among) for among in (rows, study.checked))
        if n:
            part = f"{n:,} of the" if n < n_all else "any of the"
            parts.append(f"{part} {count(n_all, noun)}" if n_all > 1 else f"the {noun}")
    return " or ".join(parts)


def _named(rows: Sequence[Checked]) -> str:
    """Such as "the signature and findings 3 and 7"."""
    names = [row.name for row in rows if not row.finding]
    if len(names) > 1:
        names = [count(len(names), "signature")]
    numbers = [str(row.finding["number"]) for row in rows if row.finding]
    if len(numbers) > MOST_NAMED:
        names.append(count(len(numbers), "finding"))
    elif numbers:
        names.append(f"finding{'s' * (len(numbers) > 1)} {listing(numbers)}")
    return " and ".join(names)
