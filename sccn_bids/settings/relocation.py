"""Finds the files that a run's saved settings name, after its study has been moved or copied."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Move:
    """Where the output folder was when a settings file was written, and where it is now."""

    then: Path
    now: Path

    @classmethod
    def of(cls, file: Path, content: Mapping[str, Any]) -> "Move | None":
        """Only a file that a run wrote, and that still lies in `logs` or `group/<label>`, can tell."""
        then = content.get("output_dir")
        if "sccn_bids_version" not in content or not (isinstance(then, str) and Path(then).is_absolute()):
            return None
        folder = Path(os.path.normpath(file.absolute())).parent
        for inner, name in ((folder.parent, "group"), (folder, "logs")):
            now = inner.parent
            if inner.name == name and os.path.isfile(now / "dataset_description.json"):  # noqa: PTH113
                stayed = os.path.realpath(then) == os.path.realpath(now)
                return None if stayed else cls(Path(then), now)
        return None

    def follow(self, text: str) -> str:
        """`[NAME=]PATH`, at the same place relative to the output folder if it is there; else as it is."""
        if not (found := re.fullmatch(r"(?s)([^/=]+=)?(/.*)", text)):
            return text
        moved = os.path.normpath(self.now / os.path.relpath(found[2], self.then))
        return (found[1] or "") + moved if _is_there(moved) else text


def _is_there(path: str) -> bool:
    """Ready matrices may be named by a pattern, or as FILE:VARIABLE."""
    file = re.sub(r":\w+$", "", path)
    return os.path.exists(path) or os.path.exists(file) or any(glob.iglob(file, recursive=True))  # noqa: PTH110, PTH207
