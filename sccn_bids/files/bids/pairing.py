"""What --paired compares: two sessions, or two tasks."""

from collections.abc import Sequence
from typing import NamedTuple


class Pairing(NamedTuple):
    """The entity that tells two conditions apart, and their bare labels with the reference last."""

    key: str
    labels: tuple[str, ...]

    @classmethod
    def of(cls, paired: Sequence[str] | None) -> "Pairing":
        """From the values of --paired, where tasks keep their prefix. Without any, it has no labels."""
        key = "task" if paired and paired[0].startswith("task-") else "ses"
        return cls(key, tuple(label.removeprefix(f"{key}-") for label in paired or ()))

    @property
    def sessions(self) -> tuple[str, ...]:
        """The labels, if they are of sessions."""
        return self.labels if self.key == "ses" else ()

    @property
    def tasks(self) -> tuple[str, ...]:
        """The labels, if they are of tasks."""
        return self.labels if self.key == "task" else ()

    @property
    def noun(self) -> str:
        """What a sentence calls one condition."""
        return "task" if self.tasks else "session"

    @property
    def names(self) -> list[str]:
        """Such as "session post" and "session pre"."""
        return [f"{self.noun} {label}" for label in self.labels]

    @property
    def change(self) -> str:
        """Such as "from session pre to post"."""
        return f"from {self.noun} {self.labels[1]} to {self.labels[0]}"
