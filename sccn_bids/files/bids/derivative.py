"""The files that make the output folder a BIDS derivative."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sccn_bids._utils.files import write_json, write_text
from sccn_bids._version import __version__
from sccn_bids.errors import OutputError, UsageError
from sccn_bids.settings import Settings

NAME = "sccn-bids"
BIDS_VERSION = "1.11.0"
IGNORED = (
    *("group", "logs", "regions", "figures"),
    *("*.html", "*_timeseries.*", "*_extraction.json", "*_qc.*", "*_mask.nii.gz"),
)
IGNORED_ON_SURFACES = ("*_mask.dscalar.nii", "*_mask.shape.gii")


def prepare_output(settings: Settings, *, linked: bool = True) -> None:
    """Write dataset_description.json and .bidsignore, and make logs/. Safe for many jobs at once.

    `linked` is false where the input is no BIDS dataset.
    """
    folder = settings.output_dir
    description = check_output(settings, linked=linked)
    try:
        (folder / "logs").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(
            f"Cannot write to {folder}: {error.strerror}. Choose a writable output folder."
        ) from error
    wanted = {
        "Name": "Sub-area connectivity (SCCN)",
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "derivative",
        **description,
        "GeneratedBy": [{"Name": NAME, "Version": __version__}],
    }
    if linked and settings.bids_dir.is_dir() and "DatasetLinks" not in wanted:
        wanted["DatasetLinks"] = {"preprocessed": settings.bids_dir.resolve().as_uri()}
    if wanted != description:
        write_json(folder / "dataset_description.json", wanted)
    add_to_bidsignore(folder, IGNORED)


def add_to_bidsignore(folder: Path, patterns: Sequence[str]) -> None:
    """Add those that it lacks, and keep the user's lines."""
    ignore = folder / ".bidsignore"
    lines = ignore.read_text(encoding="utf-8", errors="replace").splitlines() if ignore.exists() else []
    if absent := [pattern for pattern in patterns if pattern not in lines]:
        write_text(ignore, "\n".join([*lines, *absent]) + "\n")


def check_output(settings: Settings, *, linked: bool = True) -> dict[str, Any]:
    """Refuse an output folder that is another dataset, or unwritable; return its description so far."""
    folder = settings.output_dir
    existing = next(filter(os.path.exists, [folder.absolute(), *folder.absolute().parents]))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        cause = "is not writable" if existing.is_dir() else "is a file"
        raise OutputError(f"Cannot write to {folder}: {existing} {cause}. Choose another output folder.")
    path = folder / "dataset_description.json"
    try:
        description: dict[str, Any] = json.loads(path.read_text(encoding="utf-8-sig"))
        if description["GeneratedBy"][0]["Name"] == NAME and "Simulation" not in description:
            return description
    except FileNotFoundError:
        if not linked or folder.resolve() != settings.bids_dir.resolve():
            return {}
    except (OSError, ValueError, LookupError, TypeError):
        pass
    raise UsageError(
        f"{folder} is an input or holds another dataset, and {NAME} never writes into one. "
        "Choose an output folder of its own, such as derivatives/sccn."
    )
