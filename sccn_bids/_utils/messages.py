"""Lists, suggestions and word forms for warnings and error messages."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches


def shortlist(items: Iterable[object], most: int = 12) -> str:
    """The first few items and how many more there are, or "none"."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more if texts else "none"


def quoted(items: Iterable[object], most: int = 8) -> str:
    """A `shortlist` of a user's values, with text in quotes so that spaces and commas show."""
    return shortlist((repr(clip(item)) if isinstance(item, str) else item for item in items), most)


def clip(text: str) -> str:
    """A cell of any length, cut to fit a message."""
    return text if len(text) <= 60 else text[:57] + "..."


def suggest(name: str, choices: Iterable[str]) -> str:
    """' Did you mean ...?' for the choices that are near `name`, or nothing."""
    choices = list(dict.fromkeys(choices))
    near = get_close_matches(name.casefold(), {choice.casefold() for choice in choices}, 3, 0.6)
    found = [choice for folded in near for choice in choices if choice.casefold() == folded]
    return f" Did you mean {' or '.join(repr(clip(choice)) for choice in found)}?" if found else ""


def suggest_longer(part: str, choices: Iterable[str]) -> str:
    """Like `suggest`, but the choices that hold `part` come first, if they are few."""
    part = part.strip("*")
    choices = list(dict.fromkeys(choices))
    holding = [repr(choice) for choice in choices if part and part.casefold() in choice.casefold()]
    return f" Did you mean {' or '.join(holding)}?" if 0 < len(holding) <= 4 else suggest(part, choices)


def capitalised(text: str) -> str:
    """With a capital first, and the rest as it is."""
    return text[:1].upper() + text[1:]


def plural(noun: str) -> str:
    """Of "voxel", "vertex" and the like."""
    return "vertices" if noun == "vertex" else f"{noun}s"


def cause_of(error: Exception) -> str:
    """The first line of a library's error, or its kind if it has no text."""
    return (str(error) or type(error).__name__).splitlines()[0]


def reason_lines(reasons: Mapping[str, str]) -> str:
    """The first ten reasons, as indented lines for the end of a message."""
    return "".join(f"\n  {name}: {reason}" for name, reason in sorted(reasons.items())[:10])
