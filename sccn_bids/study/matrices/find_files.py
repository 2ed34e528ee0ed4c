"""Which files `sccn matrices` was given: for which region, or region pair."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from sccn_bids._utils.messages import quoted, suggest
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.extraction.regions.pairs import Pair
from sccn_bids.files.bids.names import parse_entities
from sccn_bids.files.matrices.array_files import SUFFIXES, ArrayFile, npz_shapes, reading
from sccn_bids.files.tables.opening import require
from sccn_bids.settings import MatrixInputs
from sccn_bids.settings.values import check_utf8

# What XCP-D, C-PAC and giga_connectome call them. XCP-D writes the same values as text and as CIFTI.
SERIES_ENDINGS = ("_timeseries.tsv", "_timeseries.1D", ".ptseries.nii")
MATRIX_ENDINGS = ("_relmat.tsv", "_conmat.tsv", ".pconn.nii")


def parse_coords(texts: Sequence[str]) -> dict[str, ArrayFile]:
    """`[NAME=]FILE[:VARIABLE]` for each region. Unnamed regions are A, B, ... by their position."""
    if not texts:
        raise UsageError("Give each region's coordinates, mask or label image with --coords FILE [FILE].")
    regions: dict[str, ArrayFile] = {}
    for index, text in enumerate(texts):
        name, file = _named(text, chr(ord("A") + index))
        if not re.fullmatch(r"[A-Za-z0-9]+", name) or name.casefold() in map(str.casefold, regions):
            raise UsageError(f"--coords {text}: each region needs a different name, in letters and digits.")
        regions[name] = _array_file(file)
    return regions


def parse_adjacency(texts: Sequence[str], regions: Sequence[str]) -> dict[str, ArrayFile]:
    """`[NAME=]FILE[:VARIABLE]` for some regions. With one for each, unnamed files follow their order."""
    files: dict[str, ArrayFile] = {}
    for index, text in enumerate(texts):
        name, file = _named(text, regions[index] if len(texts) == len(regions) else "")
        if not name:
            raise UsageError(
                f"--adjacency {text}: say whose neighbours it holds, as in {regions[0]}=FILE, or give one "
                f"file for each region. --coords names {quoted(regions)}."
            )
        _check_region("--adjacency", name, regions)
        if name in files:
            raise UsageError(f"--adjacency gives the neighbours of {name} twice. Keep one.")
        files[name] = _array_file(file)
    return files


def _check_region(flag: str, name: str, regions: Sequence[str]) -> None:
    if name not in regions:
        raise UsageError(
            f"{flag}: there is no region {name!r}.{suggest(name, regions)} --coords names {quoted(regions)}."
        )


def _named(text: str, default: str) -> tuple[str, str]:
    """The name and the file in NAME=FILE. A path may hold an equals sign too."""
    name, equals, file = text.partition("=")
    if not equals or "/" in name or os.path.lexists(text):
        return default, text
    return name, file


def _array_file(text: str, variable: str | None = None) -> ArrayFile:
    if not os.path.lexists(text) and (named := re.fullmatch(r"(?is)(.+\.(?:mat|npz)):([\w-]+)", text)):
        text, variable = named.groups()
    return ArrayFile(Path(os.path.expanduser(text)).absolute(), variable)  # noqa: PTH111 (Path's can raise)


def parse_matrices(inputs: MatrixInputs, regions: Sequence[str]) -> dict[Pair, list[ArrayFile]]:
    """`[A:B=]FILE[:VARIABLE]`; FILE may be a folder or a pattern. A pair holds until the next one."""
    if not inputs.matrices:
        raise UsageError("Give the connectivity with --matrices FILE.")
    pairs: dict[Pair, list[ArrayFile]] = {}
    pair = (regions[0], regions[-1]) if len(regions) <= 2 else None
    for text in inputs.matrices:
        if not os.path.lexists(text) and (named := re.fullmatch(r"(?s)(\w+):(\w+)=(.+)", text)):
            pair = named[1], named[2]
            text = named[3]
        if pair is None:
            raise UsageError(
                f"--matrices {text}: say which regions it connects, as in {':'.join(regions[:2])}=FILE."
            )
        for name in pair:
            _check_region("--matrices", name, regions)
        if pair[0] != pair[1] and pair[::-1] in pairs:
            raise UsageError(f"--matrices: {':'.join(pair)} and its reverse are the same edges. Keep one.")
        files = _expand(_array_file(text, inputs.mat_variable), inputs.values == "series")
        files = [array for file in files for array in _keyed_arrays(file)]
        pairs[pair] = list(dict.fromkeys([*pairs.get(pair, []), *files]))
    if unused := [name for name in regions if not any(name in pair for pair in pairs)]:
        raise UsageError(f"--coords names {quoted(unused)}, which none of the --matrices has. Leave it out.")
    check_utf8(" ".join(str(file) for files in pairs.values() for file in files))  # a folder's files too
    return pairs


def _expand(file: ArrayFile, is_series: bool) -> list[ArrayFile]:
    if file.path.is_dir():
        found = _files_in(file.path, is_series)
    elif not os.path.lexists(file.path) and re.search(r"[*?[]", file.path.as_posix()):
        found = list(map(Path, glob.glob(str(file.path), recursive=True)))  # noqa: PTH207 (an absolute pattern)
        if not found:
            raise MissingInputError(f"No file matches {file.path}. Check the pattern.")
    else:
        found = [file.path]
    return [ArrayFile(path, file.variable) for path in sorted(found)]


def _files_in(folder: Path, is_series: bool) -> list[Path]:
    """Those named sub-* at any depth, else all in the folder. A pipeline's other outputs are passed over."""
    found = _readable(folder.rglob("sub-*")) or _readable(folder.glob("[!.]*"))
    if not found:
        raise MissingInputError(f"{folder} holds no file that ends in {', '.join(SUFFIXES)}. Check the path.")
    by_person: dict[str, list[Path]] = {}
    for path in found:
        by_person.setdefault(parse_entities(path.name).get("sub", path.name), []).append(path)
    return [path for paths in by_person.values() for path in _likeliest(paths, is_series)]


def _likeliest(paths: list[Path], is_series: bool) -> list[Path]:
    for ending in SERIES_ENDINGS if is_series else MATRIX_ENDINGS:
        if fitting := [path for path in paths if path.name.endswith(ending)]:
            return fitting
    return paths


def _readable(paths: Iterable[Path]) -> list[Path]:
    others = ("_sessions.tsv", "_scans.tsv", "_motion.tsv", "_outliers.tsv", "participants.tsv")
    return [path for path in paths if path.name.lower().endswith(SUFFIXES) and not path.name.endswith(others)]


def _keyed_arrays(file: ArrayFile) -> list[ArrayFile]:
    """Each person's array in an .npz file that is keyed by ID; else the file itself."""
    if file.variable or file.path.suffix.lower() != ".npz" or "sub-" in file.path.name:
        return [file]
    require(file.path)
    with reading(file):
        shapes = npz_shapes(file.path)
    if any(shape and len(shape) > 2 for shape in shapes.values()):
        return [file]
    keys = [key for key, shape in shapes.items() if shape and len(shape) == 2]
    numbered = [key for key in keys if re.search(r"\d", key) and not key.startswith("arr_")]
    ids = [key for key in keys if "sub-" in key] or (numbered if len(numbered) > 1 else [])
    return [ArrayFile(file.path, key, is_keyed=True) for key in sorted(ids)] or [file]
