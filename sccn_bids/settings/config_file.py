"""Settings as a TOML file: reading a --config-file, and writing the one that repeats a run."""

import logging
import os
import tomllib
from argparse import ArgumentTypeError
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sccn_bids._utils.messages import suggest
from sccn_bids._version import __version__
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.settings import Settings, values
from sccn_bids.settings.catalogue import MATRICES, OPTIONS, SECTIONS, Section
from sccn_bids.settings.option import Option
from sccn_bids.settings.relocation import Move

log = logging.getLogger(__name__)
FORMAT_VERSION = 1
RUN_KEYS = ("bids_dir", "output_dir", "analysis_level")
RECORD_KEYS = ("format_version", "sccn_bids_version", *RUN_KEYS)
INPUT_PREFIX = "input_"  # of the options of `sccn matrices`, whose --space is not that of `sccn-bids`
INPUT_KEYS = {INPUT_PREFIX + option.key: option for option in MATRICES.options}
NEVER_SAVED = ("shard", "overwrite", "dry_run", "reports_only")  # these ask for one action, once
REPLACED_METHODS = ("scan", "brainwide")  # in the settings of releases 0.1.0 and 0.2.0
ALIASES = {alias.lstrip("-").replace("-", "_"): key for key in OPTIONS for alias in OPTIONS[key].aliases}


def read_config(path: Path) -> dict[str, Any]:
    """The file's options by their fields' names, checked as flags are. [Tables] only group them."""
    content = _load(path)
    move = Move.of(path, content)
    chosen = {}
    for key, value in _entries(content):
        option = _option(key, path)
        if option.field in chosen:
            raise UsageError(f"{path} sets {option.key} twice. Keep one.")
        if option.key == "method" and value in REPLACED_METHODS:
            log.warning("%s names the method %s. It is read as sccn, which has replaced it.", path, value)
            chosen["method"] = "sccn"
        else:
            chosen[option.field] = _checked(option, key, value, path, move)
    return chosen


def read_run(path: Path) -> dict[str, Any]:
    """Those of `bids_dir`, `output_dir` and `analysis_level` that the file has, as they are now."""
    content = _load(path)
    move = Move.of(path, content)
    run = {key: content[key] for key in RUN_KEYS if key in content}
    for key, value in run.items():
        if not (isinstance(value, str) and value):
            raise UsageError(f"{path}: {key} takes text in quotes, not {value!r}.")
        if key != "analysis_level":
            folder = Path(os.path.expanduser(move.follow(value) if move else value))  # noqa: PTH111
            run[key] = folder.absolute() if os.path.exists(folder) else path.parent / folder  # noqa: PTH110
    return run


def read_matrix_inputs(path: Path) -> dict[str, Any]:
    """The input of the `sccn matrices` that wrote the file, by the keys in it. Empty for any other run."""
    content = _load(path)
    move = Move.of(path, content)
    saved = (key for key in INPUT_KEYS if key in content)
    return {key: _checked(INPUT_KEYS[key], key, content[key], path, move) for key in saved}


def _load(path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise MissingInputError(f"Cannot read the --config-file {path}: {error.strerror}.") from error
    except ValueError as error:
        raise UsageError(f'{path} is not TOML in UTF-8: {error}. A line looks like: test = "age"') from error
    if content.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise UsageError(
            f"{path} has settings format {content['format_version']!r}, and this version reads format "
            f"{FORMAT_VERSION}. Use the version that wrote it."
        )
    return content


def _checked(option: Option, key: str, value: Any, path: Path, move: Move | None) -> Any:
    if move and (_names_files(option) or option.convert is values.named_path):
        if isinstance(value, list):
            value = [move.follow(str(item)) for item in value]
        else:
            value = move.follow(str(value))
    try:
        return _value(option, value, path.parent)
    except ArgumentTypeError as error:
        raise UsageError(f"{path}: {key} {error}.") from error


def _entries(table: Mapping[str, Any]) -> list[tuple[str, Any]]:
    entries = []
    for key, value in table.items():
        if isinstance(value, dict) and key in ("roi", "where"):
            entries.append((key, [f"{name}={_joined(spec)}" for name, spec in value.items()]))
        elif isinstance(value, dict):
            entries += _entries(value)
        elif key not in (*RECORD_KEYS, *INPUT_KEYS):
            entries.append((key, value))
    return entries


def _joined(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _option(key: str, path: Path) -> Option:
    name = key.strip("-_").replace("-", "_")
    if option := OPTIONS.get(ALIASES.get(name, name)):
        return option
    hint = suggest(name, OPTIONS) or " `sccn-bids --help` lists the options."
    raise UsageError(f"{path}: there is no option {key!r}.{hint}")


def _value(option: Option, value: Any, folder: Path) -> Any:
    if option.count == 0:
        if not isinstance(value, int if option.name == "verbose" else bool):
            raise ArgumentTypeError(f"takes true or false, not {value!r}")
        return value
    items = value if isinstance(value, list) else [value]
    if isinstance(option.count, int) and len(items) != option.count:
        raise ArgumentTypeError(f"takes {'one value' if option.count == 1 else 'two values'}, not {value!r}")
    if any(isinstance(item, bool | list | dict) for item in items):
        raise ArgumentTypeError(f"takes numbers or text in quotes, not {value!r}")
    converted = [option.convert(_located(option, str(item), folder)) for item in items]
    if option.choices and converted[0] not in option.choices:
        raise ArgumentTypeError(f"takes one of {', '.join(option.choices)}, not {value!r}")
    return converted[0] if option.count == 1 else converted


def _names_files(option: Option) -> bool:
    return option.convert is values.path or option.name in ("atlas", "roi")


def _located(option: Option, text: str, folder: Path) -> str:
    """Make a file's name absolute: from the current folder if it is there, else from `folder`."""
    if not _names_files(option):
        return text
    name, equals, file = text.partition("=") if option.name == "roi" else ("", "", text)
    exists = os.path.exists if option.convert is values.path else os.path.isfile
    found = [base / file for base in (Path.cwd(), folder) if file and exists(base / file)]
    return f"{name}{equals}{found[0]}" if found else text


def plain_settings(settings: Settings) -> dict[str, Any]:
    """Every option by its key, as JSON can hold it, with absolute paths."""
    parts = [plain_options(section, getattr(settings, section.field)) for section in SECTIONS]
    return {key: value for part in parts for key, value in part.items()}


def plain_options(section: Section, chosen: Any) -> dict[str, Any]:
    """The same for one section. `chosen` is an instance of its dataclass."""
    saved = (option for option in section.options if option.key not in NEVER_SAVED)
    return {option.key: _plain(option, getattr(chosen, option.field)) for option in saved}


def _plain(option: Option, value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(option, item) for item in value]
    return _located(option, str(value), Path.cwd()) if isinstance(value, str | Path) else value


def settings_toml(settings: Settings, matrices: Mapping[str, Any] | None = None) -> str:
    """A file that --config-file can run alone. `matrices` holds the plain options of ready matrices."""
    import tomli_w

    record = {
        "format_version": FORMAT_VERSION,
        "sccn_bids_version": __version__,
        "bids_dir": str(settings.bids_dir),
        "output_dir": str(settings.output_dir),
        "analysis_level": settings.analysis_level,
    }
    plain = plain_settings(settings) | {INPUT_PREFIX + key: value for key, value in (matrices or {}).items()}
    options = {key: value for key, value in plain.items() if value not in (None, [])}
    if series_decide_distance(settings) and "min_distance" not in settings.stated:
        del options["min_distance"]
    return tomli_w.dumps(record | options)


def series_decide_distance(settings: Settings) -> bool:
    """Whether --min-distance is 0, which a whole brain, given or stored, would change if it is unstated."""
    return not settings.analysis.min_distance and (settings.regions.whole_brain or not settings.regions.roi)
