"""How a field of the settings is declared as an option."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Option:
    """One flag.

    Attributes
    ----------
    metavar : what its values are called in the help.
    convert : turns the text of a value into the value, or says what the option takes.
    count : how many values it takes: 0 for a switch, "+" for several after one flag, and "each" for one
        after each use of the flag.
    unset : what happens without it, where its default is no value.
    once : whether a second use with another value is refused, rather than winning.
    field, annotation : its name and type in the settings' dataclass, which `options_of` fills in.
    """

    default: Any
    metavar: str | tuple[str, ...] | None
    help: str
    convert: Callable[[str], Any] = str
    count: int | Literal["+", "each"] = 1
    unset: str = "none"
    choices: tuple[str, ...] | None = None
    aliases: tuple[str, ...] = ()
    required: bool = False
    once: bool = False
    field: str = ""
    annotation: Any = None

    @property
    def key(self) -> str:
        """Its name in a settings file."""
        return self.field.rstrip("_")

    @property
    def name(self) -> str:
        """Its flag, without the leading dashes."""
        return self.key.replace("_", "-")

    @property
    def described(self) -> str:
        """Its help, ending with its default."""
        if self.required:
            return self.help
        if self.count != 1 or self.default is None:
            return f"{self.help} (default: {self.unset})"
        shown = f"{self.default:g}" if isinstance(self.default, float) else self.default
        return f"{self.help} (default: {shown})"


def option(default: Value, *details: Any, **named: Any) -> Value:
    """A dataclass's field that is an option. The arguments are those of `Option`."""
    return dataclasses.field(default=default, metadata={"option": Option(default, *details, **named)})


def switch(text: str) -> bool:
    """A field that is an option without a value, and off by default."""
    return option(False, None, text, count=0, unset="off")


def options_of(kind: type) -> tuple[Option, ...]:
    """The options that a dataclass declares, in its order."""
    return tuple(
        dataclasses.replace(field.metadata["option"], field=field.name, annotation=field.type)
        for field in dataclasses.fields(kind)
    )
