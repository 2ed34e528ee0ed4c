"""Which node each row and column of a person's file is: by its name, its label, or else its place."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError
from sccn_bids.files.matrices.array_files import ArrayFile
from sccn_bids.files.matrices.labelled import Header, Labelled, is_count

log = logging.getLogger(__name__)

MAX_UNLISTED = 0.05  # of the nodes: resampling loses a few small parcels, and another atlas lacks many
_NUMBERED = re.compile(r"(\D*)(\d+)(?:\.0+)?(?:e\+00)?")


@dataclass(frozen=True, eq=False)
class NodeList:
    """The nodes of --coords in their order, as far as a header could name them.

    Attributes
    ----------
    description : the region, its file and its size, for messages.
    labels : each parcel's value in the image; empty for other nodes.
    names : each node's; empty if none has one.
    absent : the names, by label, that the atlas's table has and its image lacks.
    fault : why the atlas's table could not be read.
    """

    description: str
    size: int
    labels: Sequence[int] = ()
    names: Sequence[str] = ()
    absent: Mapping[int, str] = field(default_factory=dict)
    fault: str = ""

    @classmethod
    def joined(cls, parts: Sequence["NodeList"]) -> "NodeList":
        """Several regions, one after the other."""
        return cls(
            "; ".join(part.description for part in parts),
            sum(part.size for part in parts),
            [label for part in parts for label in part.labels] if all(part.labels for part in parts) else (),
            [name for part in parts for name in part.names] if all(part.names for part in parts) else (),
            {label: name for part in parts for label, name in part.absent.items()},
            "".join(part.fault for part in parts),
        )

    @cached_property
    def _keys(self) -> list[str]:
        return [_key(name) for name in self.names]

    def n_named(self, header: Header | None) -> int:
        """How many of the header's names are those of these nodes."""
        return len(set(self._keys).intersection(map(_key, header or ())))

    def find(self, header: Header) -> np.ndarray | None:
        """Each node's place in the header, or -1. None if it only counts, or nothing has a name here."""
        numbers = _numbers(header)
        if self.names and (numbers is None or 2 * self.n_named(header) > len(header)):
            absent = list(map(_key, self.absent.values()))
            return self._places(header, list(map(_key, header)), self._keys, absent)
        if numbers is None:
            if self.fault:
                raise DataError(f"its names cannot be checked: {self.fault}")
            return None
        are_labels = set(numbers) in (set(self.labels), {*self.labels, *self.absent})
        if is_count(numbers) and not are_labels:
            in_order = numbers == sorted(numbers) or len(numbers) != self.size
            return None if in_order else np.argsort(numbers)
        return self._places(header, numbers, self.labels, list(self.absent)) if self.labels else None

    def _places(
        self, header: Header, found: Sequence[object], wanted: Sequence[object], absent: Sequence[object]
    ) -> np.ndarray:
        if list(found) == list(wanted):
            return np.arange(self.size)
        known = {*wanted, *absent}
        if unknown := [name for name, key in zip(header, found, strict=True) if key not in known]:
            raise DataError(
                f"it names {quoted(unknown, 3)}, which --coords does not have: {self.description}, such as "
                f"{quoted(self.names or self.labels, 3)}. Give the atlas that the file was made with, and "
                "the file's names in the atlas's table."
            )
        places = {key: place for place, key in enumerate(found)}
        if len(places) < len(found) or len(set(wanted)) < len(wanted):
            raise DataError(
                "its names are not in the order of --coords, and some are there twice, so they cannot be "
                "matched. Give each node a different name, in the file and in the atlas's table."
            )
        return np.array([places.get(key, -1) for key in wanted])


def _key(name: str) -> str:
    """A name without what tools do to it.

    That is its case and punctuation, Python's b'', the X that R and MATLAB put before a digit, and the
    `7Networks_` that half of the copies of Schaefer's atlas have.
    """
    name = re.sub(r"^(b')?(x(?=\d))?(\d+networks_)?", "", name.casefold())
    return re.sub(r"[\W_]+", "_", name).strip("_")


def _numbers(header: Header) -> list[int] | None:
    """The numbers in a header such as 1, 2, 5, or R's V1, V2, V3, or AFNI's Mean_1, Mean_2, Mean_5."""
    matches = [match for name in header if (match := _NUMBERED.fullmatch(name))]
    if len(matches) < len(header) or len({match[1] for match in matches}) > 1:
        return None
    return [int(match[2]) for match in matches]


def _only_counts(header: Header | None) -> bool:
    """Whether there is no header, or one that just numbers its lines."""
    numbers = _numbers(header) if header else []
    return numbers is not None and numbers == sorted(numbers) and is_count(numbers)


class AxisMatch(NamedTuple):
    """Where along one axis of a file each node is, or -1. `by_header`: the header said so."""

    places: np.ndarray
    header: Header | None = None
    by_header: bool = False

    def take(self, values: np.ndarray, axis: int) -> np.ndarray:
        """The values in the nodes' order, with NaN for the nodes that the file lacks."""
        taken = values.take(self.places, axis).astype(float)
        np.moveaxis(taken, axis, 0)[self.places < 0] = np.nan
        return taken


def match_axis(nodes: NodeList, table: Labelled, axis: int, header: Header | None) -> AxisMatch | None:
    """None if the axis has another size. Raises DataError, without the file's name, for wrong names."""
    lines = table.lines(axis, len(header) if header else nodes.size)
    if header and len(header) == len(lines) and (places := nodes.find(header)) is not None:
        return AxisMatch(np.where(places < 0, -1, lines[places]), header, True)
    return AxisMatch(lines, header, False) if len(lines) == nodes.size else None


def header_error(file: ArrayFile, fault: DataError) -> DataError:
    """What `match_axis` raised, with the file's name."""
    return DataError(f"The header of {file} does not fit: {fault}")


@dataclass
class HeaderCheck:
    """What the headers of all files say about one `NodeList`, which no single file can show."""

    nodes: NodeList
    unmatched: dict[Header, ArrayFile] = field(default_factory=dict)
    headerless: ArrayFile | None = None
    reordered: ArrayFile | None = None
    listed: set[int] = field(default_factory=set)

    def add(self, file: ArrayFile, match: AxisMatch) -> None:
        """Note how one axis of a file was matched."""
        self.listed.update(np.flatnonzero(match.places >= 0).tolist())
        if (np.diff(match.places[match.places >= 0]) < 0).any():
            self.reordered = self.reordered or file
        elif match.header is None:
            self.headerless = self.headerless or file
        elif not (match.by_header or _only_counts(match.header)):
            self.unmatched.setdefault(tuple(map(_key, match.header)), file)

    def finish(self) -> None:
        """Refuse files whose orders may differ, and those of another atlas."""
        nodes = self.nodes
        files = list(self.unmatched.values())
        if len(files) > 1:
            raise DataError(
                f"{files[0]} and {files[1]} have different headers, which cannot be matched to --coords: "
                f"{nodes.description}, without these names. Name the nodes in a table beside the label "
                "image, or write all files in the order of --coords."
            )
        if self.reordered and (unnamed := self.headerless or next(iter(files), None)):
            raise DataError(
                f"{self.reordered} has the nodes in another order than --coords, and {unnamed} does not say "
                "which order it has. Give every file a header."
            )
        unlisted = [name for node, name in enumerate(nodes.names or nodes.labels) if node not in self.listed]
        if self.listed and len(unlisted) > MAX_UNLISTED * nodes.size:
            raise DataError(
                f"No file's header has {quoted(unlisted, 3)}, so the files seem to be of another atlas: "
                f"{nodes.description}. Give --coords an atlas of just the parcels that the files hold."
            )
        if self.reordered:
            log.info(
                "Nodes are put in the order of --coords, by the headers of files like %s.", self.reordered
            )
        elif files:
            log.info("--coords has no names to check the header of %s by; its order is used.", files[0])


def match_matrix(
    file: ArrayFile, table: Labelled, nodes: tuple[NodeList, NodeList], axes: str | None
) -> tuple[np.ndarray, AxisMatch, AxisMatch] | None:
    """The matrix in the nodes' order, and the matches of its two axes. None if its size does not fit.

    Either region may be in the file's rows: `axes` says which, else the names, else the sizes.
    """
    tables = {"ab": table, "ba": table.transposed()}

    def n_named(order: str) -> int:
        return sum(map(NodeList.n_named, nodes, tables[order].headers))

    faults = []
    for order in [axes] if axes else sorted(tables, key=n_named, reverse=True):
        turned = tables[order]
        headers = _shared(*turned.headers) if nodes[0] is nodes[1] else turned.headers
        try:
            rows = match_axis(nodes[0], turned, 0, headers[0])
            columns = match_axis(nodes[1], turned, 1, headers[1])
        except DataError as error:
            faults.append(error)
            continue
        if rows and columns:
            return columns.take(rows.take(turned.values, 0), 1), rows, columns
    if faults:
        raise header_error(file, faults[0])
    return None


def _shared(rows: Header | None, columns: Header | None) -> tuple[Header | None, Header | None]:
    """Within a region, the names of one axis hold for the other too, if that has none."""
    if _only_counts(rows) and not _only_counts(columns):
        return columns, columns
    if _only_counts(columns) and not _only_counts(rows):
        return rows, rows
    return rows or columns, columns or rows
