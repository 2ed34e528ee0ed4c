"""Which runs the flags choose. The same rules serve every reader's images and the stored series.

That is why they filter names, and are no pybids queries: the group level must choose the same runs when the
images and their index are gone. pybids also has no `cohort-`, and takes `res-02` and `res-2` for different
resolutions. A filter file means what it means to pybids, which a test compares.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sccn_bids._utils.messages import shortlist, suggest_longer
from sccn_bids.errors import UsageError
from sccn_bids.files.bids.names import (
    NATIVE_SPACES,
    PREFERRED_TEMPLATES,
    SPATIAL,
    SURFACE_TEMPLATES,
    Entities,
    as_template,
    bare,
    join_entities,
    parse_entities,
    resolution_of,
    template_of,
    unpadded,
)
from sccn_bids.files.tables.opening import require
from sccn_bids.settings import Selection

# The entity that each key of a filter file stands for.
FILTER_KEYS = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "resolution": "res",
    "density": "den",
    **{key: key for key in ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "part")},
    **{key: key for key in ("space", "cohort", "res", "den", "hash", "proc", "reg")},
}
ALWAYS_TRUE = {"datatype": "func", "suffix": "bold", "desc": "preproc"}  # filters that every run passes
SCAN_ENTITIES = ("sub", "ses", "task", "acq", "ce", "dir", "run")  # any other marks a version of one scan


def named_people(selection: Selection) -> set[str]:
    """The IDs that --participant-label names."""
    return {f"sub-{label}" for label in bare(selection.participant_label, "sub")}


class Pairing(NamedTuple):
    """The entity that tells two conditions apart, and their bare labels with the reference last."""

    key: str
    labels: tuple[str, ...]

    @classmethod
    def of(cls, paired: Sequence[str] | None) -> "Pairing":
        """From the values of --paired, where tasks keep their prefix. Without any, it has no labels."""
        key = "task" if paired and paired[0].startswith("task-") else "ses"
        return cls(key, tuple(bare(paired or (), key)))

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


def choose_runs(
    stems: Iterable[str], selection: Selection, atlas_spaces: Sequence[str] = (), tasks: Sequence[str] = ()
) -> list[str]:
    """Of file names up to `_desc-`, those of one task or the paired `tasks`, in one template and once each.

    Raises UsageError, with the choices, where a flag matches nothing or a choice is left open.
    """
    runs: list[Entities] = [parse_entities(stem) for stem in sorted(set(stems))]
    runs = [run for run in runs if run.get("part", "mag") == "mag"]
    filters = _read_filters(selection.bids_filter_file, runs) if selection.bids_filter_file else {}
    runs = _filtered(runs, filters, selection.bids_filter_file)
    runs = _with_labels(runs, "ses", selection.session_label, "--session-label")
    runs = _paired_tasks(runs, tasks, selection) if tasks else _one_task(runs, selection.task_id)
    runs = _one_template(runs, selection.space, atlas_spaces)
    runs = _one_resolution(runs, selection.resolution)
    return [join_entities(run) for run in _one_version_of_each_scan(runs, filters)]


def _with_labels(runs: list[Entities], key: str, labels: Sequence[str], flag: str) -> list[Entities]:
    present = sorted({run[key] for run in runs if key in run})
    kept = [run for run in runs if not labels or run.get(key) in bare(labels, key)]
    if runs and not kept:
        raise UsageError(f"{flag} {' '.join(labels)} matches no run. The choices are: {shortlist(present)}.")
    return kept


def _one_task(runs: list[Entities], task: str | None) -> list[Entities]:
    runs = _with_labels(runs, "task", [task] if task else [], "--task-id")
    tasks = sorted({run.get("task", "") for run in runs})
    if len(tasks) > 1:
        raise UsageError(f"There are several tasks: {shortlist(tasks)}. Choose one with --task-id.")
    return runs


def _paired_tasks(runs: list[Entities], tasks: Sequence[str], selection: Selection) -> list[Entities]:
    """A job for some of the people may find that they lack a task, which only leaves them out later."""
    if selection.task_id:
        raise UsageError(
            f"--task-id chooses one task, but --paired compares {' and '.join(tasks)}. Leave --task-id out."
        )
    present = sorted({run["task"] for run in runs if "task" in run})
    absent = [task for task in tasks if task not in present]
    may_be_absent = 1 if selection.participant_label else 0
    if runs and len(absent) > may_be_absent:
        raise UsageError(
            f"--paired: no run is of task {shortlist(absent)}. The choices are: {shortlist(present)}. "
            "If it has images but no series yet, give the regions too, and it is extracted."
        )
    return [run for run in runs if run.get("task") in tasks]


def _one_template(runs: list[Entities], space: str | None, atlas_spaces: Sequence[str]) -> list[Entities]:
    present = sorted({str(template_of(run)) for run in runs})
    if space:
        wanted = as_template(space)
        if wanted in NATIVE_SPACES:
            raise UsageError(
                f"--space {space} differs between people. Choose a template: {shortlist(present)}."
            )
        choices = [name for name in present if wanted in (name, name.partition(":")[0])]
        if runs and not choices:
            raise UsageError(
                f"No run is in --space {space}. Choose from {shortlist(present)}, "
                f"or rerun fMRIPrep with --output-spaces {wanted}."
            )
    else:
        volumes = [name for name in present if name.partition(":")[0] not in SURFACE_TEMPLATES]
        preferred = [name for name in (*atlas_spaces, *PREFERRED_TEMPLATES) if name in present]
        choices = preferred[:1] or volumes or present
    if len(choices) > 1:
        raise UsageError(f"There are several templates: {shortlist(choices)}. Choose one with --space.")
    return [run for run in runs if template_of(run) in choices]


def _one_resolution(runs: list[Entities], resolution: str | None) -> list[Entities]:
    present = sorted({resolution_of(run) for run in runs})
    if resolution is None:
        for versions in _grouped(runs, SPATIAL):
            if len({resolution_of(run) for run in versions}) > 1:
                raise UsageError(
                    f"There are several resolutions: {shortlist(present)}. Choose one with --resolution."
                )
        return runs
    wanted = unpadded(resolution)
    if runs and wanted not in present:
        raise UsageError(f"--resolution {resolution} matches no run. The choices are: {shortlist(present)}.")
    return [run for run in runs if resolution_of(run) == wanted]


def _grouped(runs: list[Entities], without: Collection[str]) -> list[list[Entities]]:
    """The runs that differ only in the entities `without`, or in the padding of their numbers."""
    groups = defaultdict(list)
    for run in runs:
        numbered = {key: unpadded(value) if key == "run" else value for key, value in run.items()}
        groups[join_entities(numbered, without)].append(run)
    return list(groups.values())


def _one_version_of_each_scan(runs: list[Entities], filters: dict[str, Any]) -> list[Entities]:
    """Versions of one scan, such as its echoes, reconstructions or other treatments, are never pooled."""
    version_entities = {key for run in runs for key in run if key not in SCAN_ENTITIES}
    chosen = []
    for versions in _grouped(runs, version_entities):
        versions = [run for run in versions if "echo" not in run] or versions  # the echoes combined
        most = max(_n_exact_matches(run, filters) for run in versions)
        versions = [run for run in versions if _n_exact_matches(run, filters) == most]
        if len({join_entities(run, ["res"]) for run in versions}) > 1:
            raise UsageError(
                f"These are versions of one run: {shortlist(map(join_entities, versions))}. Choose one with "
                f"--bids-filter-file, for example {json.dumps({'bold': _filter_for(versions, runs)})}."
            )
        chosen.append(versions[0])  # res-2 and res-02 are the same image
    return chosen


def _n_exact_matches(run: Entities, filters: dict[str, Any]) -> int:
    """How many labels are to the letter in the filters, which is all that tells run-01 from run-1."""
    count = 0
    for key, wanted in filters.items():
        values = wanted if isinstance(wanted, list) else [wanted]
        labels = [None if value is None else str(value).removeprefix(f"{key}-") for value in values]
        count += labels.count(run.get(key))
    return count


def _filter_for(versions: list[Entities], runs: list[Entities]) -> dict[str, Any]:
    """A query that chooses the first version, and keeps the runs with other numbers."""
    names = {key: name for name, key in reversed(FILTER_KEYS.items())}
    keys = dict.fromkeys(key for run in versions for key in run if key != "res")
    differing = [key for key in keys if len({run.get(key) for run in versions}) > 1]
    query: dict[str, Any] = {names.get(key, key): versions[0].get(key) for key in differing}
    if "run" in query:
        labels = sorted({run["run"] for run in runs if "run" in run}, key=len)
        query["run"] = sorted({unpadded(label): label for label in labels}.values())
        if any("run" not in run for run in runs):
            query["run"].append(None)
    return query


def _filtered(runs: list[Entities], filters: dict[str, Any], path: Path | None) -> list[Entities]:
    kept = runs
    for key, wanted in filters.items():
        kept = [run for run in kept if _passes(key, run.get(key), wanted)]
    if runs and not kept:
        raise UsageError(f"{path} leaves no run. Compare it with a name such as {join_entities(runs[0])}.")
    return kept


def _passes(key: str, label: str | None, wanted: Any) -> bool:
    """Whether a run's label, or its lack of one, is what a filter asks for."""
    if isinstance(wanted, list):
        return any(_passes(key, label, value) for value in wanted)
    if wanted == "<Query.OPTIONAL: 3>":
        return True
    if wanted in (None, "<Query.NONE: 1>"):
        return label is None
    if label is None:
        return False
    if wanted in ("*", "<Query.ANY: 2>", "<Query.REQUIRED: 2>"):
        return True
    text = str(wanted).removeprefix(f"{key}-")
    numbered = key in ("run", "echo", "res", "cohort") or isinstance(wanted, int)
    return unpadded(label) == unpadded(text) if numbered else label == text


def _read_filters(path: Path, runs: list[Entities]) -> dict[str, Any]:
    """The `bold` query of a filter file in fMRIPrep's format. It may name any entity that the runs have."""
    require(path)
    keys = {key: key for run in runs for key in run} | FILTER_KEYS
    example = 'It should look like {"bold": {"acquisition": "mb4", "run": [1, 2]}}.'
    try:
        query = dict(json.loads(path.read_bytes())["bold"])
    except (ValueError, KeyError, TypeError) as error:
        cause = f"is not valid JSON ({error})" if isinstance(error, ValueError) else 'has no "bold" query'
        raise UsageError(f"{path} {cause}. {example}") from error
    for key, value in query.items():
        if key not in keys and key != "extension" and (key, value) not in ALWAYS_TRUE.items():
            raise UsageError(
                f"{path}: cannot filter by {key} = {value}.{suggest_longer(key, keys)} {example}"
            )
    return {keys[key]: value for key, value in query.items() if key in keys}
