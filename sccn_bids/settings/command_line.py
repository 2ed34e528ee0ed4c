"""Settings as the command line that repeats a run."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sccn_bids.settings import Running, Settings
from sccn_bids.settings.catalogue import OPTIONS, SECTIONS, Section
from sccn_bids.settings.config_file import plain_options, series_decide_distance
from sccn_bids.settings.option import Option


def option_words(settings: Settings, *, running: bool = False) -> list[str]:
    """The flags that differ from the defaults; those that cannot change a result only with `running`."""
    if not running:
        settings = replace(settings, running=Running(analysis_label=settings.running.analysis_label))
    words = []
    for section in SECTIONS:
        words += section_words(section, getattr(settings, section.field))
    if series_decide_distance(settings) and "min_distance" in settings.stated:
        words += _words(OPTIONS["min_distance"], settings.analysis.min_distance)
    return words


def section_words(section: Section, chosen: Any) -> list[str]:
    """The flags that give `chosen` again, an instance of the section's dataclass."""
    plain = plain_options(section, chosen)
    words = []
    for option in section.options:
        if option.key in plain and getattr(chosen, option.field) != option.default:
            words += _words(option, plain[option.key])
    return words


def stated_words(settings: Settings, sections: Sequence[Section]) -> list[str]:
    """The flags that were given at their default, for a command whose defaults lie elsewhere."""
    words = []
    for section in sections:
        for option in section.options:
            value = getattr(getattr(settings, section.field), option.field)
            if option.field in settings.stated and value and value == option.default:
                words += _words(option, value)
    return words


def _words(option: Option, value: Any) -> list[str]:
    flag = f"--{option.name}"
    if option.count == 0:
        return [flag] * int(value)
    items = [str(item) for item in (value if isinstance(value, list | tuple) else [value])]
    if option.count == 2 or (option.count == "+" and not any(item.startswith("-") for item in items)):
        return [flag, *items]
    words = []
    for item in items:
        words += [f"{flag}={item}"] if item.startswith("-") else [flag, item]
    return words


def command_line(settings: Settings, start: Sequence[str] = ()) -> str:
    """The command that repeats a run. `start` replaces the program and its positional arguments."""
    start = start or ("sccn-bids", str(settings.bids_dir), str(settings.output_dir), settings.analysis_level)
    return shlex.join([*start, *option_words(settings)])
