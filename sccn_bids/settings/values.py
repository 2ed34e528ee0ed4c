"""Turns an option's text into its value, or says what the option takes."""

import math
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sccn_bids.errors import UsageError
from sccn_bids.stats import METHODS


def frozen(value: Any) -> Any:
    """An option's value as the settings hold it: a list becomes a tuple."""
    return tuple(value) if isinstance(value, list) else value


def whole(least: int, most: int | None = None) -> Callable[[str], int]:
    """A whole number within limits."""

    def convert(text: str) -> int:
        value = int(text) if re.fullmatch(r"-?\d{1,20}", text.strip()) else None
        if value is None or value < least or (most is not None and value > most):
            limits = f"of at least {least}" if most is None else f"from {least} to {most}"
            raise ArgumentTypeError(f"takes a whole number {limits}, not {text!r}")
        return value

    return convert


def number(least: float, most: float = math.inf, *, exclusive: bool = False) -> Callable[[str], float]:
    """A finite number within limits, which `exclusive` rules out themselves."""

    def convert(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and least <= value <= most) or (exclusive and value in (least, most)):
            lower = f"above {least:g}" if exclusive else f"of at least {least:g}"
            upper = "" if most == math.inf else f" and {'below' if exclusive else 'at most'} {most:g}"
            raise ArgumentTypeError(f"takes a number {lower}{upper}, not {text!r}")
        return value

    return convert


def entity(key: str) -> Callable[[str], str]:
    """A BIDS label, with or without its `key-` prefix."""

    def convert(text: str) -> str:
        label = text.strip().rstrip("/").removeprefix(f"{key}-")
        if not re.fullmatch(r"[A-Za-z0-9+]+", label):
            raise ArgumentTypeError(f"takes a label of letters and digits, not {text!r}")
        return label

    return convert


def condition(text: str) -> str:
    """A session's label, or a task's, which keeps its `task-` prefix."""
    return f"task-{entity('task')(text)}" if text.strip().startswith("task-") else entity("ses")(text)


def method_name(text: str) -> str:
    """The name of a search."""
    if text not in METHODS:
        raise ArgumentTypeError(
            f"takes {' or '.join(METHODS)}, not {text!r}. Leave it out to use sccn, which searches regions "
            "of any size"
        )
    return text


def path(text: str) -> Path:
    """An absolute path."""
    if not text:
        raise ArgumentTypeError("takes a path, not an empty text")
    try:
        return Path(text).expanduser().absolute()
    except RuntimeError:  # a name that starts with ~ and is nobody's home
        return Path(text).absolute()


def named_path(text: str) -> str:
    """[NAME=]FILE, with the file's path made absolute."""
    named = None if os.path.lexists(text) else re.fullmatch(r"(?s)([^/=]+=)(.+)", text)
    prefix, file = named.groups() if named else ("", text)
    return prefix + str(path(file or "."))


def check_utf8(text: str) -> None:
    """Refuse a name whose bytes are not UTF-8, since no settings file or result can hold it."""
    if found := re.search(r"""[^\s"']*[\udc80-\udcff][^\s"']*""", text):
        shown = found[0].encode(errors="surrogateescape").decode(errors="backslashreplace")
        raise UsageError(
            f"{shown} has a byte that is not UTF-8, so it cannot be recorded in the logs and results. "
            "Rename the file or folder, or type the option in UTF-8."
        )


def folder_name(text: str) -> str:
    """A name that is one folder, on any file system."""
    if not re.fullmatch(r"\w[\w.+=-]*", text) or len(text.encode()) > 180:
        raise ArgumentTypeError(
            f"takes up to 180 letters, digits and _ . + = -, starting with a letter or digit, not {text!r}"
        )
    return text


def megabytes(text: str) -> int:
    """Megabytes, or a size such as 8G."""
    found = re.fullmatch(r"(\d{1,12}(?:\.\d*)?)\s*([MGT]?)B?", text.strip().upper())
    size = int(float(found[1]) * 1024 ** "MGT".index(found[2] or "M")) if found else 0
    if size < 1:
        raise ArgumentTypeError(f"takes megabytes, or a size such as 8G, not {text!r}")
    return size


def shard_of(text: str) -> tuple[int, int]:
    """K/N, with K from 1."""
    found = re.fullmatch(r"(\d{1,6})/(\d{1,6})", text.strip())
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise ArgumentTypeError(f"takes K/N with K from 1 to N, such as 2/8, not {text!r}")
    return int(found[1]), int(found[2])
