"""BIDS file names: their `key-value` entities, the templates that they state, and what they speak against.

Unlike pybids, this keeps every entity, `cohort-` included.
"""

import re
from collections.abc import Iterable, Mapping

from sccn_bids.errors import DataError

LONGEST_LABEL = 40  # of a user's label that goes into our file names
Entities = Mapping[str, str]
SPATIAL = ("space", "cohort", "res", "den")
TREATMENTS = (*SPATIAL, "echo", "rec", "proc", "reg", "hash", "desc")
COMPLEX_PARTS = ("mag", "phase", "real", "imag")  # in a table, another part- may be a part of a film

PREFERRED_TEMPLATES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
SURFACE_TEMPLATES = ("fsLR", "fsaverage5", "fsaverage6", "fsaverage", "fsaverage4", "fsaverage3", "onavg")
ANY_TEMPLATE = ("standard", "std", "template")
NATIVE_SPACES = {None, "T1w", "T2w", "anat", "func", "run", "boldref", "sbref", "fsnative", "individual"}
NATIVE_SPACES |= {"native", "orig", "scanner", "subject", "ACPC", "T1", "EPI"}


def parse_entities(name: str) -> dict[str, str]:
    """A file name's entities, in order."""
    parts = (part.partition("-") for part in name.split(".")[0].split("_"))
    return {key: value for key, dash, value in parts if dash}


def join_entities(entities: Entities, without: Iterable[str] = ()) -> str:
    """The start of a file name."""
    dropped = set(without)
    return "_".join(f"{key}-{value}" for key, value in entities.items() if key not in dropped)


def participant_of(stem: str) -> str:
    """The `sub-<label>` that a run's name starts with."""
    return stem.split("_")[0]


def bare(labels: Iterable[str], key: str) -> list[str]:
    """Labels without their prefix."""
    return [label.removeprefix(f"{key}-") for label in labels]


def unpadded(label: str) -> str:
    """A label in which `02` and `2` are the same."""
    return (label.lstrip("0") or "0") if label.isdecimal() else label


def resolution_of(entities: Entities) -> str:
    """The `res-` label without padding, or `native` if there is none."""
    return unpadded(entities.get("res", "native"))


def template_of(entities: Entities) -> str | None:
    """The space as fMRIPrep's `--output-spaces` spells it, such as `MNIPediatricAsym:cohort-2`."""
    space, _, cohort = entities.get("space", "").partition("+")
    cohort = entities.get("cohort", cohort)
    return f"{space}:cohort-{unpadded(cohort)}" if cohort else space or None


def as_template(text: str) -> str | None:
    """`--space` as `template_of` spells it. It may be given as in a file name."""
    return template_of(parse_entities("space-" + text.removeprefix("space-").replace(":", "_")))


def named_template(name: str) -> str | None:
    """The space that a file's name states, if any."""
    return template_of(_entities_of_any_name(name))


def _entities_of_any_name(name: str) -> dict[str, str]:
    """Outside BIDS, a dot need not start the extension."""
    return parse_entities(name.replace(".", "_"))


def by_task(stems: Iterable[str]) -> list[list[str]]:
    """The runs' names, in one list for each task."""
    groups: dict[str | None, list[str]] = {}
    for stem in stems:
        groups.setdefault(parse_entities(stem).get("task"), []).append(stem)
    return list(groups.values())


def task_and_template(stem: str) -> str:
    """Such as "task-rest in fsLR"."""
    entities = parse_entities(stem)
    task = f"task-{entities['task']}" if "task" in entities else "any task"
    return f"{task} in {template_of(entities)}"


def is_like(stem: str, example: str) -> bool:
    """Whether two runs have the same task and template."""
    return task_and_template(stem) == task_and_template(example)


def check_names(names: Mapping[str, str]) -> None:
    """Refuse images that are named for another space, or as two treatments of one scan.

    `names` gives the file name of each run's image, by the run's stem.
    """
    for stem, name in names.items():
        check_space(name, template_of(parse_entities(stem)))
    _refuse_two_treatments(names)


def check_space(name: str, template: str | None) -> None:
    """Refuse an image that is named for a person's own space, or for another template than this one."""
    named = named_template(name)
    if named is None or named.casefold() in ANY_TEMPLATE:
        return
    if_misnamed = "If only its name is wrong, rename it."
    if named.casefold() in {space.casefold() for space in NATIVE_SPACES if space}:
        raise DataError(
            f"{name} is in a person's own space ({named}), where a voxel is another place in each brain. "
            f"Give images that are registered to one template. {if_misnamed}"
        )
    prefix = re.sub(r"\d+(mm|k)$", "", named.casefold())  # space-MNI and space-MNI2mm fit any MNI template
    if template and not template.casefold().startswith(prefix):
        raise DataError(
            f"{name} is in {named}, but the analysis is in {template}. Give images of one template only; "
            f"--space, where it is given, must name that one. {if_misnamed}"
        )


def _refuse_two_treatments(names: Mapping[str, str]) -> None:
    """Only runs that would be pooled count, so two treatments can still be compared as two tasks."""
    name_by_scan: dict[tuple[str | None, ...], str] = {}
    for stem, name in names.items():
        entities = _entities_of_any_name(name)
        if "sub" not in entities:
            continue
        if entities.get("part") in COMPLEX_PARTS:
            del entities["part"]
        run = parse_entities(stem)
        words = [word for word in name.replace(".", "_").split("_") if "-" not in word]
        scan = (run["sub"], run.get("ses"), run.get("task"), join_entities(entities, TREATMENTS), *words)
        first = name_by_scan.setdefault(scan, name)
        if first != name:
            raise DataError(
                f"{first} and {name} are two treatments of one scan, which are never pooled. "
                "Keep one of them for each scan."
            )
