"""The `key-value` parts of BIDS file names. Unlike pybids, this keeps every one, `cohort-` included."""

from collections.abc import Iterable, Mapping

Entities = Mapping[str, str]
SPATIAL = ("space", "cohort", "res", "den")


def parse_entities(name: str) -> dict[str, str]:
    """A file name's entities, in order."""
    parts = (part.partition("-") for part in name.split(".")[0].split("_"))
    return {key: value for key, dash, value in parts if dash}


def join_entities(entities: Entities, without: Iterable[str] = ()) -> str:
    """The start of a file name."""
    dropped = set(without)
    return "_".join(f"{key}-{value}" for key, value in entities.items() if key not in dropped)


def unpadded(label: str) -> str:
    """A label in which `02` and `2` are the same."""
    return label.lstrip("0") or "0" if label.isdecimal() else label


def template_of(entities: Entities) -> str | None:
    """The space as fMRIPrep's `--output-spaces` spells it, such as `MNIPediatricAsym:cohort-2`."""
    space, _, cohort = entities.get("space", "").partition("+")
    cohort = entities.get("cohort", cohort)
    return f"{space}:cohort-{unpadded(cohort)}" if cohort else space or None
