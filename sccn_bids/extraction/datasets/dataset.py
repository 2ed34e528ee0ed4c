"""What both levels need of a dataset, whichever program made it."""

import json
import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.extraction.datasets.run import Run
from sccn_bids.files.bids.entities import parse_entities, template_of
from sccn_bids.files.bids.names import check_names
from sccn_bids.files.bids.selection import bare, choose_runs, resolution_of
from sccn_bids.settings import Selection

log = logging.getLogger(__name__)
# By their names in a dataset_description.json, in lower case.
PROGRAMS = {"fmriprep": "fMRIPrep", "xcp_d": "XCP-D", "xcp-d": "XCP-D"}


@dataclass(frozen=True)
class Dataset(ABC):
    """The runs under `root`. Unless a reader says otherwise, each person has a BIDS folder there."""

    root: Path

    KIND: ClassVar[str]  # the stored series record it

    @property
    def source(self) -> Path:
        """What names the runs, for messages."""
        return self.root

    @property
    def program(self) -> str:
        """What made the runs, for messages."""
        return self.KIND

    @property
    def selecting(self) -> dict[str, Any]:
        """The fields of a `Selection` without which `open_dataset` would not give this dataset again."""
        return {}

    @property
    @abstractmethod
    def default_strategy(self) -> str:
        """The denoising where --denoise-strategy is not given."""

    def participants(self) -> list[str]:
        """With their `sub-`, sorted."""
        return sorted(path.name for path in self.root.glob("sub-*") if path.is_dir())

    @abstractmethod
    def runs_of(self, participant_id: str) -> list[Run]:
        """All of someone's runs, found without an index."""

    @abstractmethod
    def run_at(self, image: Path) -> Run:
        """The run that an image is, or is a hemisphere of."""

    def sessions_of(self, participant_id: str) -> set[str]:
        """The labels of someone's sessions with any run; empty text for runs outside a session."""
        return {parse_entities(run.stem).get("ses", "") for run in self.runs_of(participant_id)}

    def has_images(self) -> bool:
        """Whether there is anything to extract. People delete the images once they have the series."""
        return any(map(self.runs_of, self.participants()))

    def rules_out(self, stem: str) -> str:
        """Why stored series of this name must not be analysed, whether or not their image is there."""
        return ""

    def versions(self) -> dict[str, str]:
        """Of the known programs that dataset_description.json names; `GeneratedBy` is the first other one."""
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            description = json.loads((self.root / "dataset_description.json").read_bytes())
            makers = description.get("GeneratedBy") or [description["PipelineDescription"]]
            found = {}
            for maker in reversed(makers):
                name, release = maker["Name"], str(maker.get("Version") or "")
                if name.lower() in PROGRAMS:
                    found[PROGRAMS[name.lower()]] = release
                else:
                    found["GeneratedBy"] = f"{name} {release}".strip()
            return found
        return {}

    def choose(
        self, selection: Selection, atlas_spaces: Sequence[str] = (), tasks: Sequence[str] = ()
    ) -> list[Run]:
        """The runs that the flags choose, sorted by name. Never empty. `tasks` are those of --paired."""
        present = self.participants()
        named = [f"sub-{label}" for label in bare(selection.participant_label, "sub")]
        if unknown := sorted(set(named) - set(present)):
            raise MissingInputError(
                f"--participant-label: {self.source} has no {shortlist(unknown)}. "
                f"It has {shortlist(present)}."
            )
        people = named or present
        by_stem: dict[str, set[Run]] = {}
        for run in self._candidates(people, selection):
            by_stem.setdefault(run.stem, set()).add(run)
        runs = []
        for stem in choose_runs(by_stem, selection, atlas_spaces, tasks):
            run, *others = sorted(by_stem[stem], key=lambda run: run.bold)
            if others:
                raise DataError(
                    f"{others[0].bold} and {run.bold} are the same run twice. Remove one of them."
                )
            runs.append(run)
        if not runs:
            raise MissingInputError(f"{self.source} has no magnitude images. Preprocess the part-mag images.")
        check_names({run.stem: run.bold.name for run in runs})
        for stems in by_task(run.stem for run in runs):
            of_task = [run for run in runs if is_like(run.stem, stems[0])]
            _report_gaps(of_task, people, selection)
            self._review(of_task, selection)
        return runs

    @abstractmethod
    def _candidates(self, people: list[str], selection: Selection) -> Iterable[Run]:
        """These people's runs in a template's space. Raises, with the way out, if there are none."""

    def _review(self, runs: list[Run], selection: Selection) -> None:  # noqa: B027
        """Warn of, or refuse, what only this kind of dataset can tell about the chosen runs."""

    def like(self, participant_id: str, example: str) -> list[Run]:
        """Someone's runs of the task and template that the stem `example` has."""
        return [run for run in self.runs_of(participant_id) if is_like(run.stem, example)]

    def everyones_like(self, example: str, resolution: str | None) -> Iterator[list[Run]]:
        """Each participant's runs of the example's task, template and density, whoever this job is to do."""
        wanted = parse_entities(example)
        for participant_id in self.participants():
            yield [
                run
                for run in self.like(participant_id, example)
                if (own := parse_entities(run.stem)).get("den") == wanted.get("den")
                and (resolution is None or resolution_of(own) == resolution_of(wanted))
            ]

    def never_extracted(
        self, people: Collection[str], begun: Collection[str], used: list[str], selection: Selection
    ) -> list[str]:
        """Those with images of a session that the analysis uses, but no extraction begun for that session.

        `begun` names all stored runs, and `used` those of one task that the analysis chose.
        """

        def visit(stem: str) -> tuple[str | None, ...]:
            entities = parse_entities(stem)
            return entities["sub"], entities.get("ses"), entities.get("task"), template_of(entities)

        visited, absent = set(map(visit, begun)), []
        sessions = {parse_entities(stem).get("ses") for stem in used}
        analysed = {stem.split("_")[0] for stem in used}
        for participant_id in sorted(people):
            stems = [run.stem for run in self.like(participant_id, used[0])]
            with suppress(UsageError):  # the flags choose none of this person's runs
                stems = choose_runs(stems, selection)
                lacking = {visit(stem)[1] for stem in stems if visit(stem) not in visited}
                if lacking & sessions or (lacking and participant_id not in analysed):
                    absent.append(participant_id)
        return absent


def by_task(stems: Iterable[str]) -> list[list[str]]:
    """The runs' names, in one list for each task."""
    groups: dict[str | None, list[str]] = {}
    for stem in stems:
        groups.setdefault(parse_entities(stem).get("task"), []).append(stem)
    return list(groups.values())


def is_like(stem: str, example: str) -> bool:
    """Whether two runs have the same task and template."""
    own, wanted = parse_entities(stem), parse_entities(example)
    return own.get("task") == wanted.get("task") and template_of(own) == template_of(wanted)


def task_and_template(stem: str) -> str:
    """Such as "task-rest in fsLR"."""
    entities = parse_entities(stem)
    task = f"task-{entities['task']}" if "task" in entities else "any task"
    return f"{task} in {template_of(entities)}"


def _report_gaps(runs: list[Run], people: list[str], selection: Selection) -> None:
    what = task_and_template(runs[0].stem)
    if without := sorted(set(people) - {run.participant_id for run in runs}):
        log.info("No chosen run of %s for %s.", what, shortlist(without))
    sessions = {parse_entities(run.stem).get("ses") for run in runs}
    if unused := [label for label in bare(selection.session_label, "ses") if label not in sessions]:
        log.warning("--session-label %s matches no run of %s.", shortlist(unused), what)
