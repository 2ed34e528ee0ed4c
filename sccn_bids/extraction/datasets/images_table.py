"""The runs that --images-table lists: any program's images, under any names."""

import os
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sccn_bids.errors import MissingInputError, UsageError, UserError
from sccn_bids.extraction.datasets.dataset import Dataset
from sccn_bids.extraction.datasets.run import Run
from sccn_bids.extraction.datasets.table_rows import ImageRow, read_image_rows
from sccn_bids.extraction.denoising.confound_tables import UserConfoundTable
from sccn_bids.extraction.denoising.confounds import Confounds, is_fmripreps, load_confounds
from sccn_bids.extraction.denoising.strategies import DEFAULT_STRATEGY, Recipe
from sccn_bids.files.bids.names import (
    SPATIAL,
    as_template,
    join_entities,
    named_template,
    parse_entities,
    participant_of,
    template_of,
)
from sccn_bids.files.images.gifti import other_hemisphere
from sccn_bids.settings import Selection


@dataclass(frozen=True)
class ListedRun(Run):
    """One row of the table, with its images in `template`."""

    row: ImageRow
    template: str

    HOW_TO_GIVE_TR = "Give it, in seconds, in a column repetition_time of the --images-table."

    @property
    def stem(self) -> str:
        return f"{self.row.name}_space-{self.template.replace(':', '_')}"

    @property
    def images(self) -> list[Path]:
        return list(self.row.images)

    @property
    def mask(self) -> Path | None:
        return self.row.mask

    @property
    def tables(self) -> list[Path]:
        return [self.row.confounds] if self.row.confounds else []

    def load_confounds(self, recipe: Recipe, n_volumes: int) -> Confounds:
        return load_confounds(self.row.confounds, recipe, n_volumes, self.bold, UserConfoundTable)

    def sidecars(self) -> list[Path]:
        """The JSON file of the image's name. The table's repetition time makes it needless."""
        name = re.sub(r"(\.dtseries|\.func)?\.(nii|gii)(\.gz)?$", ".json", self.bold.name)
        path = self.bold.with_name(name)
        return [path] if self.row.repetition_time is None and os.path.lexists(path) else []

    def repetition_time(self) -> float | None:
        return self.row.repetition_time or super().repetition_time()

    def source_digests(self) -> list[str]:
        """The name of a confounds file counts, since it can say what the columns are."""
        names = [table.name for table in self.tables]
        return [*super().source_digests(), repr(self.row.repetition_time), *names]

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

    @cached_property
    def rows(self) -> list[ImageRow]:
        """The table's runs."""
        return read_image_rows(self.path, self.root)

    @cached_property
    def _by_person(self) -> dict[str, list[ImageRow]]:
        by_person = defaultdict(list)
        for row in self.rows:
            by_person[participant_of(row.name)].append(row)
        return dict(by_person)

    @cached_property
    def template(self) -> str:
        """--space; else what every file's name states, or the usual one of CIFTI."""
        if self.space:
            template = as_template(self.space) or ""
            if not re.fullmatch(r"[A-Za-z0-9]+(:cohort-[A-Za-z0-9]+)?", template) or "." in self.space:
                raise UsageError(f"--space {self.space!r} must be a template's name, of letters and digits.")
            return template
        stated = {named_template(row.images[0].name) for row in self.rows}
        if stated == {None} and self.rows[0].format == "CIFTI":
            return "fsLR"
        if len(stated) == 1 and None not in stated:
            return str(stated.pop())
        raise UsageError(
            f"Name the template of the images in {self.path} with --space, such as MNI152NLin6Asym (FSL and "
            "HCP), IXI549Space (SPM and CONN), fsLR or fsaverage5."
        )

    @cached_property
    def default_strategy(self) -> str:
        """Judged by the first file that opens, so that all jobs of a study agree.

        A file with fMRIPrep's name comes first, because all of its columns must not be removed by default.
        """
        tables = [row.confounds for row in self.rows if row.confounds]
        for path in sorted(tables, key=lambda path: "_desc-confounds_" not in path.name):
            with suppress(UserError):
                return DEFAULT_STRATEGY if is_fmripreps(UserConfoundTable(path)) else "all"
        return "all" if tables else "none"

    def participants(self) -> list[str]:
        return sorted(self._by_person)

    def _run(self, row: ImageRow, template: str) -> ListedRun:
        return ListedRun(self.root, row.images[0], row, template)

    def runs_of(self, participant_id: str) -> list[Run]:
        return [self._run(row, self.template) for row in self._by_person.get(participant_id, ())]

    def sessions_of(self, participant_id: str) -> set[str]:
        return {parse_entities(row.name).get("ses", "") for row in self._by_person.get(participant_id, ())}

    def like(self, participant_id: str, example: str) -> list[Run]:
        """The runs take the example's template, so the group level needs no --space."""
        wanted = parse_entities(example)
        return [
            self._run(row, str(template_of(wanted)))
            for row in self._by_person.get(participant_id, ())
            if parse_entities(row.name).get("task") == wanted.get("task")
        ]

    def run_at(self, image: Path) -> Run:
        for row in self.rows:
            if os.path.normpath(image) in map(os.path.normpath, row.images):
                return self._run(row, self.template)
        raise UsageError(f"{self.path} does not list {image}. Add a row for it.")

    def has_images(self) -> bool:
        return any(os.path.lexists(row.images[0]) for row in self.rows)

    def named_files(self) -> list[Path]:
        """The table and all that it lists, which a container must be able to see."""
        return [self.path, *(path for row in self.rows for path in row.files)]

    def rules_out(self, stem: str) -> str:
        """A run is dropped by taking its row out."""
        name = join_entities(parse_entities(stem), SPATIAL)
        listed = any(row.name == name for row in self._by_person.get(participant_of(stem), ()))
        return "" if listed else f"not listed in the images table {self.path.name}"

    def versions(self) -> dict[str, str]:
        """The files may come from anywhere, whatever the folder's description says."""
        return {}

    def _candidates(self, people: list[str], selection: Selection) -> list[Run]:
        return [run for person in people for run in self.runs_of(person)]

    def _review(self, runs: list[Run], selection: Selection) -> None:
        """A wrong path is refused before any stored series is given up for it."""
        rows = [run.row for run in runs if isinstance(run, ListedRun)]
        absent = [(row.line, path) for row in rows for path in row.files if not os.path.lexists(path)]
        if absent:
            lines = "".join(f"\n  line {line}: {path}" for line, path in absent[:3])
            more = f"\n  and {len(absent) - 3:,} more" if len(absent) > 3 else ""
            raise MissingInputError(
                f"{self.path} lists files that do not exist:{lines}{more}\n"
                "Paths start at BIDS_DIR. Mend them, or take those rows out."
            )
