"""Makes a message fit to share, by keeping only the words that are known to be public.

Cautions and reasons for exclusion are free text, also in the results of earlier releases. They name people,
runs, families, files and a table's cells in every spelling, so no list of what to remove could be complete.
"""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

WITHHELD = "[…]"
WORD = re.compile(r"\w(?:[\w-]*\w)?")
PROSE = re.compile(r'""".*?"""|# [^\n]*', re.DOTALL)
PUNCTUATION = ".,;:!?()[]'\"“”‘’"
WITHHELD_LIST = re.compile(r"\[…\](?:(?:[,;]| and| or)? \[…\](?: more)?)+")


class PublicWords:
    """The program's words and an analysis's `names`, such as its regions and groups.

    No number is among them, since an ID can be a number; nor are the `ids`, even if they are ordinary words.
    """

    def __init__(self, names: Iterable[str], ids: Iterable[str]) -> None:
        text = " ".join(names)
        named = {*WORD.findall(text), *(part.strip(PUNCTUATION) for part in text.split())}
        self._words = (_program_words() | {word for word in named if not word.isdigit()}) - set(ids)

    def mask(self, message: str) -> str:
        """The message with `WITHHELD` in place of all that is not public, and of each list of such things."""
        return WITHHELD_LIST.sub(WITHHELD, " ".join(map(self._masked, message.split())))

    def _masked(self, part: str) -> str:
        core = part.strip(PUNCTUATION)
        is_path = "/" in core or "\\" in core
        if core in self._words or (not is_path and self._words.issuperset(WORD.findall(core))):
            return part
        return re.sub("['\"“”‘’]", "", part.replace(core, WITHHELD))


@cache
def _program_words() -> frozenset[str]:
    """The words of the source that writes the messages, and those of the messages of 0.1.0 and 0.2.0.

    A cited author may be a participant's namesake. So the report's source is left out, with its references,
    and so are the capitalised words of docstrings and comments.
    """
    report = Path(__file__).parent
    parts = set((report / "earlier_words.txt").read_text(encoding="utf-8").split())
    for path in report.parent.rglob("*.py"):
        if not path.is_relative_to(report):
            source = path.read_text(encoding="utf-8")
            parts.update(PROSE.sub("", source).split(), filter(str.islower, source.split()))
    return frozenset(word for word in WORD.findall(" ".join(parts)) if not re.search(r"\d", word))
