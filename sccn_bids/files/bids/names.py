"""What the names of images give away: another space than the analysis's, or one scan in two treatments."""

import re
from collections.abc import Mapping

from sccn_bids.errors import DataError
from sccn_bids.files.bids.entities import SPATIAL, join_entities, parse_entities, template_of
from sccn_bids.files.bids.selection import NATIVE_SPACES

TREATMENTS = (*SPATIAL, "echo", "rec", "proc", "reg", "hash", "desc")
COMPLEX_PARTS = ("mag", "phase", "real", "imag")  # in a table, another part- may be a part of a film
ANY_TEMPLATE = ("standard", "std", "template")
_NATIVE = {space.casefold() for space in NATIVE_SPACES if space}


def check_names(names: Mapping[str, str]) -> None:
    """`names` gives the file name of each run's image, by the run's stem."""
    for stem, name in names.items():
        check_space(name, template_of(parse_entities(stem)))
    _refuse_versions(names)


def named_template(name: str) -> str | None:
    """The space that a file's name states, if any."""
    return template_of(_entities(name))


def check_space(name: str, template: str | None) -> None:
    """Refuse an image that is named for a person's own space, or for another template than this one."""
    if (named := named_template(name)) is None or named.casefold() in ANY_TEMPLATE:
        return
    if_misnamed = "If only its name is wrong, rename it."
    if named.casefold() in _NATIVE:
        raise DataError(
            f"{name} is in a person's own space ({named}), where a voxel is another place in each brain. "
            f"Give images that are registered to one template. {if_misnamed}"
        )
    family = re.sub(r"\d+(mm|k)$", "", named.casefold())  # space-MNI and space-MNI2mm fit any MNI template
    if template and not template.casefold().startswith(family):
        raise DataError(
            f"{name} is in {named}, but the analysis is in {template}. Give images of one template only; "
            f"--space, where it is given, must name that one. {if_misnamed}"
        )


def _refuse_versions(names: Mapping[str, str]) -> None:
    """Only runs that would be pooled count, so two treatments can still be compared as two tasks."""
    seen: dict[tuple[str | None, ...], str] = {}
    for stem, name in names.items():
        run, entities = parse_entities(stem), _entities(name)
        if "sub" not in entities:
            continue
        if entities.get("part") in COMPLEX_PARTS:
            del entities["part"]
        words = [word for word in name.replace(".", "_").split("_") if "-" not in word]
        scan = (run["sub"], run.get("ses"), run.get("task"), join_entities(entities, TREATMENTS), *words)
        if (first := seen.setdefault(scan, name)) != name:
            raise DataError(
                f"{first} and {name} are two treatments of one scan, which are never pooled. "
                "Keep one of them for each scan."
            )


def _entities(name: str) -> dict[str, str]:
    """Outside BIDS, a dot need not start the extension."""
    return parse_entities(name.replace(".", "_"))
