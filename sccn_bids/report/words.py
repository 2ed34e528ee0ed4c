"""Numbers and lists as they read in a sentence."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence

from sccn_bids._utils.messages import plural

_CONTROL = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def count(number: int, noun: str, several: str | None = None) -> str:
    """Such as "1 voxel" or "1,762 voxels"."""
    return f"{number:,} {noun if number == 1 else several or plural(noun)}"


def all_of(number: int, nouns: str) -> str:
    """Such as "both contrasts" or "all 3 contrasts"."""
    return f"both {nouns}" if number == 2 else f"all {number:,} {nouns}"


def listing(items: Iterable[str], joint: str = "and") -> str:
    """Such as "age, sex and site"."""
    *rest, last = list(items) or [""]
    return f"{', '.join(rest)} {joint} {last}" if rest else last


def decimal(value: float | None, digits: int = 2) -> str:
    """A fixed number of decimals with a true minus sign; a dash where there is no value."""
    if value is None or not math.isfinite(value):
        return "–"
    return f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−")


def figures(value: float | None) -> str:
    """Three significant figures, for values of unknown scale."""
    if value is None or not math.isfinite(value):
        return "–"
    return decimal(value, 0) if abs(value) >= 999.5 else f"{value + 0.0:.3g}".replace("-", "−")


def p_value(p: float | None, alpha: float = 0.05) -> str:
    """A p-value with as many decimals as it takes to stay on its own side of alpha."""
    if p is None or not math.isfinite(p):
        return "–"
    if p < 0.00001:
        return f"{p:.0e}".replace("-", "−")
    digits = max(3 if p < 0.1 else 2, -math.floor(math.log10(p) + 0.001))
    while (round(p, digits) <= alpha) != (p <= alpha) and digits < 12:
        digits += 1
    return f"{p:.{digits}f}"


def verdict(p: float, alpha: float) -> str:
    """A corrected p, and whether it is significant."""
    return f"{'Significant' if p <= alpha else 'Not significant'}: p (FWE) = {p_value(p, alpha)}"


def decimals_for(spread: float) -> int:
    """How many decimals give two significant figures of a spread."""
    return max(1 - math.floor(math.log10(spread)), 0) if 0 < spread < math.inf else 2


def estimate_parts(effect: float, low: float, high: float) -> tuple[str, str]:
    """Such as "0.083" and "0.021 to 0.145"."""
    digits = decimals_for((high - low) / 2)
    return decimal(effect, digits), f"{decimal(low, digits)} to {decimal(high, digits)}"


def estimate(effect: float, low: float, high: float) -> str:
    """Such as "0.083 (0.021 to 0.145)"."""
    return "{} ({})".format(*estimate_parts(effect, low, high))


def point(centre: Iterable[float]) -> str:
    """Coordinates, to the nearest unit."""
    return ", ".join(str(round(value)).replace("-", "−") for value in centre)


def label(text: object, width: int = 30, lines: int = 1) -> str:
    """A user's text made fit for a figure: bounded in size, and free of characters that XML forbids."""
    plain = _CONTROL.sub(" ", str(text))
    if lines > 1:
        return "\n".join(textwrap.wrap(plain, width, max_lines=lines, placeholder="…"))
    half = (width - 1) // 2
    return plain if len(plain) <= width else f"{plain[:half]}…{plain[-half:]}"


def region_names(pair: str) -> tuple[str, str]:
    """The two regions in a pair's name, such as "insula:cingulate"."""
    first, colon, second = pair.partition(":")
    return (first, second) if colon else ("A", "B")


def file_stems(names: Sequence[str]) -> list[str]:
    """Parts of file names, one for each name, that differ even where a file system ignores case."""
    stems: list[str] = []
    taken = set()
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:80] or "unnamed"
        while stem.lower() in taken:
            stem += f"-{len(stems) + 1}"
        stems.append(stem)
        taken.add(stem.lower())
    return stems


def percent(share: float | None) -> str:
    """A share as a percentage, which reads 100% or 0% only if it is."""
    if share is None or not math.isfinite(share):
        return "–"
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "<1%" if share < 0.5 else ">99%"
    return f"{share:.0%}"


def unbroken(text: str) -> str:
    """Keep the likes of "p = 0.01" on one line."""
    return re.sub(r"\b([prd]) ([=<≤]) ", "\\1\u00a0\\2\u00a0", text)
