"""Results and unfinished work as `.npz` files: arrays, and one JSON text that says how they fit together."""

import json
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sccn_bids._utils.files import atomic
from sccn_bids.errors import DataError, MissingInputError

FORMAT_VERSION = 6  # each version adds fields with defaults, so every earlier one opens unchanged
TAKEN = ("layout", "file", "allow_pickle")  # the JSON text, and the parameters of np.savez


@dataclass(frozen=True)
class Fields:
    """Values by name, to be stored like a dataclass called `kind`. It keeps a format apart from any class."""

    kind: str
    values: Mapping[str, Any]

    @classmethod
    def of(cls, instance: Any) -> "Fields":
        values = {field.name: getattr(instance, field.name) for field in fields(instance)}
        return cls(type(instance).__name__, values)


def save(record: Any, path: Path) -> None:
    """Save a dataclass of arrays, scalars, tuples and other dataclasses. Lists come back as tuples.

    An array is named by the way to it, with items counted from 1, such as `findings_1_scores`. That is a
    variable's name in R and MATLAB too. `load` goes by the layout alone, whatever the names are.
    """
    arrays: dict[str, Any] = {}

    def flatten(value: Any, *way: str) -> Any:
        if isinstance(value, np.ndarray):
            key = "_".join(way)
            while key in arrays or key in TAKEN:
                key += "_"
            arrays[key] = value
            return {"array": key}
        if is_dataclass(value):
            record = value if isinstance(value, Fields) else Fields.of(value)
            content = {name: flatten(item, *way, name) for name, item in record.values.items()}
            return {"type": record.kind, "fields": content}
        if isinstance(value, tuple | list):
            return [flatten(item, *way, str(number)) for number, item in enumerate(value, 1)]
        return value.item() if isinstance(value, np.generic) else value

    layout = json.dumps({"format_version": FORMAT_VERSION, "record": flatten(record)})
    with atomic(Path(path)) as temporary, temporary.open("wb") as file:
        np.savez(file, layout=np.frombuffer(layout.encode(), np.uint8), **arrays)


def load(path: Path, *types: type, **builders: Callable[..., Any]) -> Any:
    """Load what `save` wrote. It builds nothing but `types`, and by their names the kinds of `builders`."""
    known = {kind.__name__: kind for kind in types} | builders

    def build(value: Any, arrays: Any) -> Any:
        if isinstance(value, list):
            return tuple(build(item, arrays) for item in value)
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return arrays[value["array"]]
        return known[value["type"]](**{name: build(item, arrays) for name, item in value["fields"].items()})

    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            layout = json.loads(arrays["layout"].tobytes())
            if layout["format_version"] <= FORMAT_VERSION:
                return build(layout["record"], arrays)
    except FileNotFoundError:
        raise MissingInputError(f"{path} does not exist. Run the analysis again.") from None
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise DataError(f"{path} is damaged ({error}). Delete it and run the analysis again.") from error
    raise DataError(f"{path} was written by a newer sccn-bids (format {layout['format_version']}). Upgrade.")
