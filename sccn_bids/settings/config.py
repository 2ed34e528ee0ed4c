"""Settings as a TOML file, and as the command line that repeats a run."""

import logging
import os
import shlex
import tomllib
from argparse import ArgumentTypeError
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from sccn_bids._version import __version__
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.settings import Running, Settings, values
from sccn_bids.settings.catalogue import MATRICES, OPTIONS, SECTIONS, Option, Section
from sccn_bids.settings.relocation import Move

log = logging.getLogger(__name__)
FORMAT_VERSION = 1
RUN_KEYS = ("bids_dir", "output_dir", "analysis_level")
RECORD_KEYS = ("format_version", "sccn_bids_version", *RUN_KEYS)
INPUT_PREFIX = "input_"  # of the options of `sccn matrices`, whose --space is not that of `sccn-bids`
INPUT_KEYS = {INPUT_PREFIX + option.key: option for option in MATRICES.options}
NEVER_SAVED = ("shard", "overwrite", "dry_run", "reports_only")  # these ask for one action, once
REPLACED_METHODS = ("scan", "brainwide")  # in the settings of releases 0.1.0 and 0.2.0
ALIASES = {alias.lstrip("-").replace("-", "_"): o.key for o in OPTIONS.values() for alias in o.aliases}


def read_config(path: Path) -> dict[str, Any]:
    """The file's options by their fields' names, checked as flags are. [Tables] only group them."""
    content = _load(path)
    chosen, move = {}, Move.of(path, content)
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
    run, move = {key: content[key] for key in RUN_KEYS if key in content}, Move.of(path, content)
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
        value = (
            [move.follow(str(item)) for item in value] if isinstance(value, list) else move.follow(str(value))
        )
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
    near = get_close_matches(name, OPTIONS, n=1)
    hint = f"Did you mean {near[0]}?" if near else "`sccn-bids --help` lists the options."
    raise UsageError(f"{path}: there is no option {key!r}. {hint}")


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

    record = (
        FORMAT_VERSION,
        __version__,
        str(settings.bids_dir),
        str(settings.output_dir),
        settings.analysis_level,
    )
    plain = plain_settings(settings) | {INPUT_PREFIX + key: value for key, value in (matrices or {}).items()}
    options = {key: value for key, value in plain.items() if value not in (None, [])}
    if _series_decide_distance(settings) and "min_distance" not in settings.stated:
        del options["min_distance"]
    return tomli_w.dumps(dict(zip(RECORD_KEYS, record, strict=True)) | options)


def option_words(settings: Settings, *, running: bool = False) -> list[str]:
    """The flags that differ from the defaults; those that cannot change a result only with `running`."""
    if not running:
        settings = replace(settings, running=Running(analysis_label=settings.running.analysis_label))
    words = [word for one in SECTIONS for word in section_words(one, getattr(settings, one.field))]
    if _series_decide_distance(settings) and "min_distance" in settings.stated:
        words += _words(OPTIONS["min_distance"], settings.analysis.min_distance)
    return words


def _series_decide_distance(settings: Settings) -> bool:
    """Whether --min-distance is 0, which a whole brain, given or stored, would change if it is unstated."""
    return not settings.analysis.min_distance and (settings.regions.whole_brain or not settings.regions.roi)


def section_words(section: Section, chosen: Any) -> list[str]:
    """The flags that give `chosen` again, an instance of the section's dataclass."""
    plain, default, words = plain_options(section, chosen), section.kind(), []
    for option in section.options:
        if option.key in plain and getattr(chosen, option.field) != getattr(default, option.field):
            words += _words(option, plain[option.key])
    return words


def stated_words(settings: Settings, sections: Sequence[Section]) -> list[str]:
    """The flags that were given at their default, for a command whose defaults lie elsewhere."""
    words = []
    for section in sections:
        for option in section.options:
            value = getattr(getattr(settings, section.field), option.field)
            if option.field in settings.stated and value and value == getattr(section.kind(), option.field):
                words += _words(option, value)
    return words


def _words(option: Option, value: Any) -> list[str]:
    flag = f"--{option.name}"
    if option.count == 0:
        return [flag] * int(value)
    items = [str(item) for item in (value if isinstance(value, list | tuple) else [value])]
    if option.count == 2 or (option.count == "+" and not any(item[:1] == "-" for item in items)):
        return [flag, *items]
    return [word for item in items for word in ([f"{flag}={item}"] if item[:1] == "-" else [flag, item])]


def command_line(settings: Settings, start: Sequence[str] = ()) -> str:
    """The command that repeats a run. `start` replaces the program and its positional arguments."""
    start = start or ("sccn-bids", str(settings.bids_dir), str(settings.output_dir), settings.analysis_level)
    return shlex.join([*start, *option_words(settings)])
