"""Which person and session a row of a table, or a file, belongs to."""

import logging
import re
from collections.abc import Iterable, Sequence

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError
from sccn_bids.files.tables.cell_values import is_missing
from sccn_bids.files.tables.reader import Table

logger = logging.getLogger(__name__)

ID_COLUMNS = (
    *("participant_id", "participant_label", "bids_id", "subject_id", "participant", "subject"),
    *("sub_id", "subj_id", "subj", "sub", "eid", "id"),
)
_ID_WORD = re.compile(r"ID\b|(?i:(\b|_)id\b|subj|particip|patient|proband)")
SESSION_COLUMNS = ("session_id", "session", "ses")
VISIT_COLUMNS = (*SESSION_COLUMNS, "eventname", "redcap_event_name", "visit_id", "visit", "timepoint")


def id_column(table: Table, known_ids: Sequence[str] = ()) -> str:
    """The column of IDs. Where some columns match the data's `known_ids`, it is one of those.

    `participant_id` comes first, then those of sub-... texts, of a like name, or any other, if they agree.
    """
    named = [table.header.index(name) for name in dict.fromkeys(map(table.find, ID_COLUMNS)) if name]
    prefixed = [index for index in range(len(table.header)) if _is_prefixed(table, index)]
    if matching := _matching_columns(table, [*named, *prefixed], known_ids):
        prefixed = [index for index in prefixed if index in matching]
        named = [index for index in matching if index in named or index not in prefixed]
    if (name := table.find(ID_COLUMNS[0])) and table.header.index(name) in named:
        return name
    if any(table.header[index].startswith("sub-") and index not in named for index in prefixed):
        raise DataError(f"{table.path} has no header. Add a first row that names the columns.")
    # Between spaces, `Study ID` heads two columns, and each later name stands over the wrong one.
    for columns in [prefixed + named] if table.separator == " " else [prefixed, named]:
        if _agree(table, columns):
            return table.header[columns[0]]
    if rivals := [table.header[index] for index in dict.fromkeys(prefixed + named)]:
        raise DataError(
            f"{table.path}: the columns {quoted(rivals)} could each hold the IDs, and they differ. Name the "
            "right one 'participant_id'"
            + (", and put double quotes around names with spaces." if table.separator == " " else ".")
        )
    unmatched = f", and none clearly holds the data's IDs ({quoted(known_ids, 3)})" if known_ids else ""
    raise DataError(
        f"{table.path} has no column 'participant_id'; its columns are {quoted(table.names)}{unmatched}. "
        "Give that name to the column of IDs."
    )


def _matching_columns(table: Table, usual: list[int], known_ids: Sequence[str]) -> list[int]:
    """The `usual` columns that hold any of the data's IDs, or else the others that hold most of them."""
    known = set(map(_likeness, known_ids))
    if not known or table.separator == " ":  # there a name that fell in two shifts all later ones
        return []

    def n_found(index: int) -> int:
        return len(known.intersection(_likeness(row.cells[index]) for row in table.rows))

    if matching := list(filter(n_found, dict.fromkeys(usual))):
        return matching
    others = (index for index in range(len(table.header)) if _may_hold_ids(table, index))
    return [index for index in others if 2 * n_found(index) > min(len(known), len(table.rows))]


def _may_hold_ids(table: Table, index: int) -> bool:
    """Row numbers, ranks and ages match sub-01, sub-02 and so on by chance, so small numbers need a name."""
    name = table.header[index]
    first = next((row.cells[index] for row in table.rows if not is_missing(row.cells[index])), "")
    is_small = re.fullmatch(r"(0|[1-9]\d{0,2})?([.,]\d*)?", first)
    return name != table.find(*VISIT_COLUMNS) and (not is_small or bool(_ID_WORD.search(name)))


def _likeness(text: str) -> str:
    """Equal for the ways to write one ID."""
    return loose_label(bids_label(bare_label(text)))


def _is_prefixed(table: Table, index: int) -> bool:
    """Whether most of a column are `sub-` IDs, and no paths that start with one."""
    cells = [row.cells[index] for row in table.rows]
    ids = [text for text in cells if text.startswith("sub-") and not re.search(r"[/\\]|\.[ng]ii", text)]
    return 2 * len(ids) > len(cells)


def _agree(table: Table, columns: list[int]) -> bool:
    """Whether these columns name the same person in every row."""
    for row in table.rows:
        if len({loose_label(bare_label(row.cells[index])) for index in columns}) != 1:
            return False
    return True


def bare_label(text: str, prefix: str = "sub") -> str:
    """A label without its prefix, or the apostrophe or ="..." that protects zeros in a spreadsheet."""
    text = re.sub(r"""^="(.*)"$|^'(.*?)'?$""", lambda match: match[1] or match[2] or "", text)
    return re.sub(rf"^{prefix}(?:\s*[-_–]\s*|\s+)", "", text, flags=re.IGNORECASE)


def bids_label(text: str) -> str:
    """A label without the separators that BIDS does not allow in one: `NDAR_INV01` is `NDARINV01`."""
    return re.sub(r"[-_ ]", "", text)


def loose_label(label: str, prefix: str = "sub") -> str:
    """What is left of a label after a spreadsheet has made a number of it, or a typist changed its case."""
    label = re.sub(rf"^{prefix}(?=\d)", "", label.casefold())
    label = re.sub(r"^(\d+)[.,]0+$", r"\1", label)
    return re.sub(r"(?<!\d)0+(?=\d)", "", label)


def find_session(label: str, labels: Iterable[str]) -> str | None:
    """The one of `labels` that `label` means, whatever its prefix, case, zeros or separators."""
    label = bare_label(label, "ses")
    labels = list(labels)
    if label in labels:
        return label
    alike = [other for other in labels if loose_label(other, "ses") == loose_label(label, "ses")]
    if not alike:
        alike = [other for other in labels if bids_label(other).casefold() == bids_label(label).casefold()]
    return alike[0] if len(alike) == 1 else None


def match_ids(written: Sequence[str], known_ids: Iterable[str], source: object) -> dict[str, str]:
    """Map each written ID to a known `sub-` ID, or else to its `sub-` form.

    An exact label wins. Case, leading zeros and separators are forgiven where they leave a single choice.
    """
    known = set(known_ids)
    alike: dict[str, list[str]] = {}
    for person in sorted(known):
        alike.setdefault(loose_label(person.removeprefix("sub-")), []).append(person)
    exact = {text: text if text in known else f"sub-{bare_label(text)}" for text in written}
    taken = known.intersection(exact.values())
    in_full = known.intersection(written)
    matched = {}
    for text, person in exact.items():
        label = person.removeprefix("sub-")
        choices = alike.get(loose_label(label), [])
        if person in known:
            may_lack_zeros = text != person and label.isdigit() and not label.startswith("0")  # 1 for sub-01
            choices = [
                other for other in choices if other == person or (may_lack_zeros and other not in taken)
            ]
        elif text == person:  # a whole BIDS ID is somebody else than a look-alike who has a row too
            choices = [other for other in choices if other not in in_full]
        joined = f"sub-{bids_label(bare_label(text))}"
        if not choices and joined in known and joined not in taken:
            choices = [joined]
        if len(choices) > 1:
            raise DataError(f"{source}: the ID {text!r} could be any of {quoted(choices)}. Write it in full.")
        matched[text] = choices[0] if choices else person
    if mended := [text for text in matched if matched[text] != exact[text]]:
        example = f"{mended[0]!r} is {matched[mended[0]]}"
        logger.info(
            "%s: %d ID(s) matched despite case, zeros or separators, e.g. %s.", source, len(mended), example
        )
    return matched


def row_ids(table: Table, known_ids: Sequence[str]) -> list[str | None]:
    """Each row's person, or None where the row has no ID."""
    name = id_column(table, known_ids)
    index = table.header.index(name)
    texts = table.text(name) if name else [row.cells[index] for row in table.rows]
    written = [text for text in texts if text and (not is_missing(text) or f"sub-{text}" in known_ids)]
    matched = match_ids(written, known_ids, table.path)
    if known_ids and not set(matched.values()) & set(known_ids):
        shown = quoted(written, 3) if written else "all missing"
        raise DataError(
            f"{table.path}: none of the IDs in column {name!r} ({shown}) "
            f"matches the data ({quoted(known_ids, 3)}). Check that this is the study's table."
        )
    return [matched.get(text) for text in texts]
