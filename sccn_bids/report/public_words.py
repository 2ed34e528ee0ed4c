"""Makes a message fit to share, by keeping only the words that are known to be public.

Cautions and reasons for exclusion are free text, also in the results of earlier releases. They name people,
runs, families, files and a table's cells in every spelling, so no list of what to remove could be complete.
"""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import sccn_bids

WITHHELD = "[…]"
WORD = re.compile(r"\w(?:[\w-]*\w)?")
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
    """Every message is written in the program's source, so its words are those of the source."""
    words: set[str] = set()
    for path in Path(sccn_bids.__file__).parent.rglob("*.py"):
        words.update(WORD.findall(path.read_text(encoding="utf-8")))
    return frozenset(word for word in words if not re.search(r"\d", word))
