"""What both levels need of a dataset, whichever program made it."""

import json
import logging
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.extraction.datasets.run import Run
from sccn_bids.files.bids.names import (
    bare,
    by_task,
    check_names,
    is_like,
    parse_entities,
    participant_of,
    task_and_template,
    template_of,
)
from sccn_bids.files.bids.selection import choose_runs, named_people
from sccn_bids.settings import Selection

log = logging.getLogger(__name__)
# By their names in a dataset_description.json, in lower case.
PROGRAMS = {"fmriprep": "fMRIPrep", "xcp_d": "XCP-D", "xcp-d": "XCP-D"}


@dataclass(frozen=True)
class Dataset(ABC):
    """The runs under `root`. Unless a reader says otherwise, each person has a BIDS folder there."""

    root: Path

    # A reader must provide these.

    KIND: ClassVar[str]  # the reader's name, which the stored series record

    @property
    @abstractmethod
    def default_strategy(self) -> str:
        """The denoising where --denoise-strategy is not given."""

    @abstractmethod
    def runs_of(self, participant_id: str) -> list[Run]:
        """All of someone's runs, found without an index."""

    @abstractmethod
    def run_at(self, image: Path) -> Run:
        """The run that an image is, or is a hemisphere of."""

    @abstractmethod
    def _candidates(self, people: list[str], selection: Selection) -> list[Run]:
        """These people's runs in a template's space. Raises, with the way out, if there are none."""

    # A reader may replace these.

    @property
    def source(self) -> Path:
        """What names the runs, for messages."""
        return self.root

    @property
    def program(self) -> str:
        """What made the runs, for messages."""
        return self.KIND

    def participants(self) -> list[str]:
        """With their `sub-`, sorted."""
        return sorted(path.name for path in self.root.glob("sub-*") if path.is_dir())

    def sessions_of(self, participant_id: str) -> set[str]:
        """The labels of someone's sessions with any run; empty text for runs outside a session."""
        return {parse_entities(run.stem).get("ses", "") for run in self.runs_of(participant_id)}

    def like(self, participant_id: str, example: str) -> list[Run]:
        """Someone's runs of the task and template that the stem `example` has."""
        return [run for run in self.runs_of(participant_id) if is_like(run.stem, example)]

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
            programs = description.get("GeneratedBy") or [description["PipelineDescription"]]
            versions = {}
            for program in reversed(programs):
                name = program["Name"]
                version = str(program.get("Version") or "")
                if name.lower() in PROGRAMS:
                    versions[PROGRAMS[name.lower()]] = version
                else:
                    versions["GeneratedBy"] = f"{name} {version}".strip()
            return versions
        return {}

    def _review(self, runs: list[Run], selection: Selection) -> None:  # noqa: B027
        """Warn of, or refuse, what only this kind of dataset can tell about the chosen runs of a task."""

    # These are the same for all readers.

    def choose(
        self, selection: Selection, atlas_spaces: Sequence[str] = (), tasks: Sequence[str] = ()
    ) -> list[Run]:
        """The runs that the flags choose, sorted by name. Never empty. `tasks` are those of --paired."""
        present = self.participants()
        named = named_people(selection)
        if unknown := sorted(named - set(present)):
            raise MissingInputError(
                f"--participant-label: {self.source} has no {shortlist(unknown)}. "
                f"It has {shortlist(present)}."
            )
        people = sorted(named) or present
        by_stem = defaultdict(set)
        for run in self._candidates(people, selection):
            by_stem[run.stem].add(run)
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
            _log_gaps(of_task, people, selection)
            self._review(of_task, selection)
        return runs

    def never_extracted(
        self, people: Collection[str], begun: Collection[str], used: list[str], selection: Selection
    ) -> list[str]:
        """Those with images of a session that the analysis uses, but no extraction begun for that session.

        `begun` names all stored runs, and `used` those of one task that the analysis chose.
        """

        def visit(stem: str) -> tuple[str | None, ...]:
            entities = parse_entities(stem)
            return entities["sub"], entities.get("ses"), entities.get("task"), template_of(entities)

        begun_visits = set(map(visit, begun))
        used_sessions = {parse_entities(stem).get("ses") for stem in used}
        analysed = set(map(participant_of, used))
        absent = []
        for person in sorted(people):
            stems = [run.stem for run in self.like(person, used[0])]
            with suppress(UsageError):  # the flags choose none of this person's runs
                stems = choose_runs(stems, selection)
                lacking = {
                    parse_entities(stem).get("ses") for stem in stems if visit(stem) not in begun_visits
                }
                if lacking & used_sessions or (lacking and person not in analysed):
                    absent.append(person)
        return absent


class PipelineOutput(Dataset):
    """A dataset that is known by the names of its files. A reader must provide these too."""

    FOLDERS: ClassVar[tuple[str, ...]]  # globs for where it may lie under BIDS_DIR

    @abstractmethod
    def is_there(self) -> bool:
        """Whether `root` holds this pipeline's output, with or without images."""


def _log_gaps(runs: list[Run], people: list[str], selection: Selection) -> None:
    what = task_and_template(runs[0].stem)
    if without := sorted(set(people) - {run.participant_id for run in runs}):
        log.info("No chosen run of %s for %s.", what, shortlist(without))
    sessions = {parse_entities(run.stem).get("ses") for run in runs}
    if unused := [label for label in bare(selection.session_label, "ses") if label not in sessions]:
        log.warning("--session-label %s matches no run of %s.", shortlist(unused), what)
