"""fMRIPrep's output: its runs, and the files that belong to each."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.extraction.datasets.dataset import PipelineOutput
from sccn_bids.extraction.datasets.run import Run
from sccn_bids.extraction.denoising.confounds import Confounds, load_confounds
from sccn_bids.extraction.denoising.strategies import DEFAULT_STRATEGY, Recipe
from sccn_bids.files.bids.dataset_files import bold_files, func_files, index_bold, is_surface
from sccn_bids.files.bids.names import (
    NATIVE_SPACES,
    SPATIAL,
    join_entities,
    parse_entities,
    task_and_template,
    template_of,
)
from sccn_bids.settings import Selection

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FmriprepRun(Run):
    """A preprocessed image, with its mask and confounds table beside it."""

    HOW_TO_GIVE_TR = "Copy fMRIPrep's .json file of the same name beside it."
    EXPECTS_MASK = True

    @property
    def images(self) -> list[Path]:
        right = self.bold.with_name(self.bold.name.replace("_hemi-L_", "_hemi-R_"))
        return list(dict.fromkeys([self.bold, right]))

    @property
    def stem(self) -> str:
        return _stem_of(self.bold)

    @property
    def mask(self) -> Path | None:
        return self._beside((), ["desc-brain_mask.nii.gz", "desc-brain_mask.nii"])

    @property
    def confounds(self) -> Path | None:
        """The confounds table, under its name since fMRIPrep 20.2 or the one before."""
        return self._beside(SPATIAL, ["desc-confounds_timeseries.tsv", "desc-confounds_regressors.tsv"])

    @property
    def tables(self) -> list[Path]:
        return [table] if (table := self.confounds) else []

    def load_confounds(self, recipe: Recipe, n_volumes: int) -> Confounds:
        return load_confounds(self.confounds, recipe, n_volumes, self.bold)

    def _small_files(self) -> list[Path | None]:
        table = self.confounds
        return [self.mask, table, table and table.with_suffix(".json"), *self.sidecars()]

    def _beside(self, without: Sequence[str], endings: list[str]) -> Path | None:
        """The first file that has the image's name `without` some entities, and one of these endings.

        Some versions leave `echo-` or `part-` out of such a name, or put `part-` after `desc-`.
        No rule of BIDS links these files, and pybids' nearest match can be another space's or resolution's.
        """
        entities = parse_entities(self.stem)
        if part := entities.get("part"):
            endings = [*(ending.replace("_", f"_part-{part}_") for ending in endings), *endings]
        for dropped in ((), ("echo",), ("part",), ("echo", "part")):
            for ending in endings:
                path = self.bold.with_name(f"{join_entities(entities, [*without, *dropped])}_{ending}")
                if os.path.lexists(path):
                    return path
        return None


def _stem_of(path: Path) -> str:
    """A file's name up to `_desc-`. A `part-` that follows is put where BIDS has it, before the space.

    A surface's name has no `desc-`, and both hemispheres have one stem.
    """
    if is_surface(path):
        return join_entities(parse_entities(path.name), ["hemi", "desc"])
    stem, _, rest = path.name.partition("_desc-")
    if part := parse_entities(rest).get("part"):
        run, space, template = stem.partition("_space-")
        return f"{run}_part-{part}{space}{template}"
    return stem


@dataclass(frozen=True)
class Fmriprep(PipelineOutput):
    """The output folder of fMRIPrep, or of a program that names its files alike."""

    KIND = "fMRIPrep"
    FOLDERS = ("fmriprep*", "derivatives", "derivatives/*", "derivatives/*/fmriprep")

    @property
    def default_strategy(self) -> str:
        return DEFAULT_STRATEGY

    def is_there(self) -> bool:
        """With `--level minimal`, fMRIPrep writes no images."""
        patterns = ("sub-*_desc-confounds_*", "sub-*_boldref.nii*", "sub-*_xfm.txt")
        return self.has_images() or any(any(func_files(self.root, pattern)) for pattern in patterns)

    def has_images(self) -> bool:
        return any(bold_files(self.root))

    def run_at(self, image: Path) -> Run:
        return FmriprepRun(self.root, image.with_name(image.name.replace("_hemi-R_", "_hemi-L_")))

    def runs_of(self, participant_id: str) -> list[Run]:
        return list(dict.fromkeys(map(self.run_at, sorted(bold_files(self.root, participant_id)))))

    def _candidates(self, people: list[str], selection: Selection) -> list[Run]:
        images = index_bold(self.root, people, selection.bids_database_dir)
        usable = [path for path in images if template_of(parse_entities(path.name)) not in NATIVE_SPACES]
        if not usable:
            for_whom = f" (for {shortlist(people)})" if selection.participant_label else ""
            raise MissingInputError(_what_to_rerun(f"{self.root}{for_whom}", images))
        return list(map(self.run_at, usable))

    def _review(self, runs: list[Run], selection: Selection) -> None:
        # C-PAC names its images as fMRIPrep does, and writes each run once for every set of regressors.
        if len(versions := {parse_entities(run.stem).get("reg", "none") for run in runs}) > 1:
            raise UsageError(
                f"{self.root} looks like C-PAC's output, with runs denoised in several ways (reg- "
                f"{shortlist(sorted(versions))}). List the images of one of them in an --images-table."
            )
        if selection.bids_filter_file is None:
            _log_runs_without_images(runs)


def _log_runs_without_images(runs: list[Run]) -> None:
    """Name the runs beside these that have a confounds table, but no image in this template."""
    pattern = f"sub-*_task-{parse_entities(runs[0].stem).get('task')}_*desc-confounds_*.tsv"
    folders = {run.bold.parent for run in runs}
    with_table = {_stem_of(path) for folder in folders for path in folder.glob(pattern)}
    used = {_stem_of(path) for run in runs for path in run.tables}
    if lacking := sorted(with_table - used):
        what = task_and_template(runs[0].stem)
        log.info("Runs with confounds but no image of %s are not used: %s.", what, shortlist(lacking))


def _what_to_rerun(where: str, images: list[Path]) -> str:
    spaces = "--output-spaces MNI152NLin2009cAsym:res-2"
    if not images:
        return (
            f"{where} has no preprocessed BOLD images (*_desc-preproc_bold.nii.gz). "
            f"Rerun fMRIPrep with --level full and {spaces}."
        )
    found = sorted({template_of(parse_entities(path.name)) or "the scanner's" for path in images})
    return (
        f"{where} has BOLD images only in each person's own space ({shortlist(found)}), not in a template's. "
        f"Rerun fMRIPrep with {spaces}."
    )
