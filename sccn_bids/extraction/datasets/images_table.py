"""The runs that --images-table lists: any program's images, under any names."""

import os
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sccn_bids.errors import MissingInputError, UsageError, UserError
from sccn_bids.extraction.datasets.dataset import Dataset
from sccn_bids.extraction.datasets.listing import Entry, read_listing
from sccn_bids.extraction.datasets.run import Run
from sccn_bids.extraction.denoising.confound_tables import OwnTable
from sccn_bids.extraction.denoising.confounds import Confounds, is_fmripreps, load_confounds
from sccn_bids.extraction.denoising.strategies import DEFAULT_STRATEGY, Recipe
from sccn_bids.files.bids.entities import SPATIAL, join_entities, parse_entities, template_of
from sccn_bids.files.bids.names import named_template
from sccn_bids.files.bids.selection import as_template
from sccn_bids.files.images.gifti import other_hemisphere
from sccn_bids.settings import Selection


@dataclass(frozen=True)
class ListedRun(Run):
    """One row of the table, with its images in `template`."""

    entry: Entry
    template: str

    HOW_TO_GIVE_TR = "Give it, in seconds, in a column repetition_time of the --images-table."

    @property
    def stem(self) -> str:
        return f"{self.entry.name}_space-{self.template.replace(':', '_')}"

    @property
    def images(self) -> list[Path]:
        return list(self.entry.images)

    @property
    def mask(self) -> Path | None:
        return self.entry.mask

    @property
    def tables(self) -> list[Path]:
        return [self.entry.confounds] if self.entry.confounds else []

    def load_confounds(self, recipe: Recipe, n_volumes: int) -> Confounds:
        return load_confounds(self.entry.confounds, recipe, n_volumes, self.bold, OwnTable)

    def sidecars(self) -> list[Path]:
        """The JSON file of the image's own name. The table's repetition time makes it needless."""
        path = self.bold.with_name(
            re.sub(r"(\.dtseries|\.func)?\.(nii|gii)(\.gz)?$", ".json", self.bold.name)
        )
        return [path] if self.entry.repetition_time is None and os.path.lexists(path) else []

    def repetition_time(self) -> float | None:
        return self.entry.repetition_time or super().repetition_time()

    def source_digests(self) -> list[str]:
        """The name of a confounds file counts, since it can say what the columns are."""
        return [*super().source_digests(), repr(self.entry.repetition_time), *(t.name for t in self.tables)]

    def _small_files(self) -> list[Path | None]:
        mask = self.mask
        others = [other_hemisphere(mask)] if mask and mask.suffix == ".gii" else []
        others += [table.with_suffix(".json") for table in self.tables]
        return [*super()._small_files(), *(path for path in others if path and path.exists())]


@dataclass(frozen=True)
class ImagesTable(Dataset):
    """The table at `path`, whose paths start at `root`. `space` is --space, if that was given."""

    path: Path
    space: str | None = None

    KIND = "--images-table"

    @property
    def source(self) -> Path:
        return self.path

    @property
    def selecting(self) -> dict[str, Any]:
        return {"images_table": self.path, "space": self.template}

    @cached_property
    def entries(self) -> list[Entry]:
        """The table's runs."""
        return read_listing(self.path, self.root)

    @cached_property
    def _by_person(self) -> dict[str, list[Entry]]:
        by_person = defaultdict(list)
        for entry in self.entries:
            by_person[entry.name.split("_")[0]].append(entry)
        return dict(by_person)

    @cached_property
    def template(self) -> str:
        """--space; else what every file's name states, or the usual one of CIFTI."""
        if self.space:
            template = as_template(self.space) or ""
            if not re.fullmatch(r"[A-Za-z0-9]+(:cohort-[A-Za-z0-9]+)?", template) or "." in self.space:
                raise UsageError(f"--space {self.space!r} must be a template's name, of letters and digits.")
            return template
        names = [entry.images[0].name for entry in self.entries]
        if len(stated := set(map(named_template, names))) == 1:
            (named,) = stated
            if named or self.entries[0].format == "CIFTI":
                return named or "fsLR"
        raise UsageError(
            f"Name the template of the images in {self.path} with --space, such as MNI152NLin6Asym (FSL and "
            "HCP), IXI549Space (SPM and CONN), fsLR or fsaverage5."
        )

    @cached_property
    def default_strategy(self) -> str:
        """Judged by the first file that opens, so that all jobs of a study agree.

        A file with fMRIPrep's name comes first, because all of its columns must not be removed by default.
        """
        tables = [entry.confounds for entry in self.entries if entry.confounds]
        for path in sorted(tables, key=lambda path: "_desc-confounds_" not in path.name):
            with suppress(UserError):
                return DEFAULT_STRATEGY if is_fmripreps(OwnTable(path)) else "all"
        return "all" if tables else "none"

    def participants(self) -> list[str]:
        return sorted(self._by_person)

    def _run(self, entry: Entry, template: str) -> ListedRun:
        return ListedRun(self.root, entry.images[0], entry, template)

    def runs_of(self, participant_id: str) -> list[Run]:
        return [self._run(entry, self.template) for entry in self._by_person.get(participant_id, ())]

    def sessions_of(self, participant_id: str) -> set[str]:
        return {parse_entities(one.name).get("ses", "") for one in self._by_person.get(participant_id, ())}

    def like(self, participant_id: str, example: str) -> list[Run]:
        """The runs take the example's template, so the group level needs no --space."""
        wanted = parse_entities(example)
        return [
            self._run(entry, str(template_of(wanted)))
            for entry in self._by_person.get(participant_id, ())
            if parse_entities(entry.name).get("task") == wanted.get("task")
        ]

    def run_at(self, image: Path) -> Run:
        for entry in self.entries:
            if os.path.normpath(image) in map(os.path.normpath, entry.images):
                return self._run(entry, self.template)
        raise UsageError(f"{self.path} does not list {image}. Add a row for it.")

    def has_images(self) -> bool:
        return any(os.path.lexists(entry.images[0]) for entry in self.entries)

    def named_files(self) -> list[Path]:
        """The table and all that it lists, which a container must be able to see."""
        return [self.path, *(path for entry in self.entries for path in entry.files)]

    def rules_out(self, stem: str) -> str:
        """A run is dropped by taking its row out."""
        name = join_entities(parse_entities(stem), SPATIAL)
        listed = any(entry.name == name for entry in self._by_person.get(stem.split("_")[0], ()))
        return "" if listed else f"not listed in the images table {self.path.name}"

    def versions(self) -> dict[str, str]:
        """The files may come from anywhere, whatever the folder's description says."""
        return {}

    def _candidates(self, people: list[str], selection: Selection) -> list[Run]:
        return [run for person in people for run in self.runs_of(person)]

    def _review(self, runs: list[Run], selection: Selection) -> None:
        """A wrong path is refused before any stored series is given up for it."""
        entries = [run.entry for run in runs if isinstance(run, ListedRun)]
        absent = [(one.line, path) for one in entries for path in one.files if not os.path.lexists(path)]
        if absent:
            lines = "".join(f"\n  line {line}: {path}" for line, path in absent[:3])
            more = f"\n  and {len(absent) - 3:,} more" if len(absent) > 3 else ""
            raise MissingInputError(
                f"{self.path} lists files that do not exist:{lines}{more}\n"
                "Paths start at BIDS_DIR. Mend them, or take those rows out."
            )
