"""A result's `.npz` file, in every format since 1. R and MATLAB read its arrays by name, so those never move.

The first contrast's values stand beside the result's, as `t`, and the others' in a list, as `further_1_t`.
What an earlier format lacks has a default in its dataclass.
"""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from sccn_bids.files import archive
from sccn_bids.stats.contrasts import UNNAMED
from sccn_bids.stats.findings import ContrastResult, Finding, HeldOut, MeanTest, Partition, Pattern
from sccn_bids.stats.power import PatternExcess, Sensitivity
from sccn_bids.stats.signature.accuracy import SIGNATURE_TYPES

_PER_CONTRAST = tuple(field.name for field in fields(ContrastResult) if field.name != "name")


def write(result: Mapping[str, Any], path: Path) -> None:
    """Write a `Result`'s fields."""
    stored = dict(result)
    contrasts = stored.pop("by_contrast")
    first, *others = ({key: getattr(contrast, key) for key in _PER_CONTRAST} for contrast in contrasts)
    stored |= first
    stored["contrasts"] = [contrast.name for contrast in contrasts]
    stored["further"] = [archive.Fields("Further", values) for values in others]
    archive.save(archive.Fields("Result", stored), path)


def read(path: Path) -> dict[str, Any]:
    """The fields of the `Result` in a file."""
    result: dict[str, Any] = archive.load(
        path,
        Finding,
        HeldOut,
        MeanTest,
        Partition,
        Pattern,
        PatternExcess,
        Sensitivity,
        *SIGNATURE_TYPES,
        Result=_gather_contrasts,
        Further=dict,
    )
    return result


def _gather_contrasts(
    contrasts: tuple[str, ...] = (UNNAMED,), further: tuple[dict[str, Any], ...] = (), **stored: Any
) -> dict[str, Any]:
    first = {key: stored.pop(key) for key in _PER_CONTRAST if key in stored}
    named = zip(contrasts, (first, *further), strict=True)
    return stored | {"by_contrast": tuple(ContrastResult(name, **values) for name, values in named)}
