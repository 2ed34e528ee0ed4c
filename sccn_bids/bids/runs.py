"""Finding fMRIPrep's output, its runs, and the files that belong to each."""

import hashlib
import json
import logging
import math
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sccn_bids._utils.messages import shortlist
from sccn_bids.bids.entities import SPATIAL, join_entities, parse_entities, template_of
from sccn_bids.bids.index import bold_files, func_files, index_bold, is_surface
from sccn_bids.bids.selection import NATIVE_SPACES, bare, choose_runs, resolution_of
from sccn_bids.errors import DataError, MissingInputError, UsageError, UserError
from sccn_bids.images.nifti import reading, require
from sccn_bids.settings import Selection

log = logging.getLogger(__name__)
UNREADABLE = "unreadable"  # in place of a file's digest


@dataclass(frozen=True)
class Run:
    """A preprocessed BOLD image in a template's space, under fMRIPrep's output folder `root`.

    Of a pair of GIFTI files, `bold` is the left.
    """

    root: Path
    bold: Path

    @classmethod
    def of(cls, root: Path, image: Path) -> "Run":
        """The run that an image is, or is a hemisphere of."""
        return cls(root, image.with_name(image.name.replace("_hemi-R_", "_hemi-L_")))

    @property
    def images(self) -> list[Path]:
        """The files that hold the series: one, or the left and the right."""
        right = self.bold.with_name(self.bold.name.replace("_hemi-L_", "_hemi-R_"))
        return list(dict.fromkeys([self.bold, right]))

    @property
    def stem(self) -> str:
        """What its outputs' names start with."""
        return stem_of(self.bold)

    @property
    def participant_id(self) -> str:
        """With its `sub-`."""
        return self.stem.split("_")[0]

    @property
    def mask(self) -> Path | None:
        """The brain mask in the same space."""
        return self._beside((), ["desc-brain_mask.nii.gz", "desc-brain_mask.nii"])

    @property
    def confounds(self) -> Path | None:
        """The confounds table, under its name since fMRIPrep 20.2 or the one before."""
        return self._beside(SPATIAL, ["desc-confounds_timeseries.tsv", "desc-confounds_regressors.tsv"])

    def _beside(self, without: Sequence[str], endings: list[str]) -> Path | None:
        """Some versions leave `echo-` or `part-` out of a companion's name, or put `part-` after `desc-`.

        No rule of BIDS links these files, and pybids' nearest match can be another space's or resolution's.
        """
        entities = parse_entities(self.stem)
        if part := entities.get("part"):
            endings = [*(ending.replace("_", f"_part-{part}_") for ending in endings), *endings]
        names = (
            f"{join_entities(entities, [*without, *dropped])}_{ending}"
            for dropped in ((), ("echo",), ("part",), ("echo", "part"))
            for ending in endings
        )
        return next((path for name in names if os.path.lexists(path := self.bold.with_name(name))), None)

    def sidecars(self) -> list[Path]:
        """The image's own sidecar if it has one, then those that it inherits, the nearest first.

        pybids' `get_metadata` does not name the files, which `source_digests` needs, and one damaged sidecar
        would stop its index for everyone. Its `get_nearest` also returns sidecars with entities that the
        image lacks, such as another `res-`, and is 70 times slower for 330 runs.
        """
        own = parse_entities(self.bold.name).items()
        folders = [folder for folder in self.bold.parents if folder.is_relative_to(self.root)]
        return [
            path
            for folder in folders
            for path in sorted(folder.glob("*bold.json"), key=lambda path: -len(path.name))
            if parse_entities(path.name).items() <= own and not path.name.startswith(".")
        ]

    def repetition_time(self) -> float | None:
        """In seconds, from the sidecars."""
        for path in self.sidecars():
            require(path)
            with reading(path):
                content = json.loads(path.read_bytes())
            if isinstance(content, dict) and (value := content.get("RepetitionTime")) is not None:
                with suppress(TypeError, ValueError):
                    if math.isfinite(tr := float(value)) and 0 < tr <= 30:
                        return tr
                raise DataError(f"{path} has RepetitionTime {value!r}. Give it in seconds, up to 30.")
        return None

    def source_digests(self) -> list[str]:
        """What identifies the content of each input, wherever the dataset is mounted or copied."""
        table = self.confounds
        small = [self.mask, table, table and table.with_suffix(".json"), *self.sidecars()]
        images = [_digest(path, whole=False) for path in self.images]
        return [*images, *(_digest(path, whole=True) for path in small if path)]


def _digest(path: Path, whole: bool) -> str:
    """A gzip file ends with a checksum of all its content, so its two ends and its size identify it."""
    try:
        with path.open("rb") as file:
            if whole:
                return hashlib.file_digest(file, "sha256").hexdigest()
            status, start = os.fstat(file.fileno()), file.read(2**16)
            file.seek(max(status.st_size - 2**16, 0))
            changed = "" if path.suffix == ".gz" else status.st_mtime_ns
            return f"{hashlib.sha256(start + file.read()).hexdigest()}:{status.st_size}:{changed}"
    except OSError:
        return UNREADABLE


def stem_of(path: Path) -> str:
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


def _participants(root: Path) -> list[str]:
    return sorted(path.name for path in root.glob("sub-*") if path.is_dir())


def _is_preprocessed(folder: Path) -> bool:
    patterns = ("sub-*_desc-confounds_*", "sub-*_boldref.nii*", "sub-*_xfm.txt")
    return any(bold_files(folder)) or any(any(func_files(folder, pattern)) for pattern in patterns)


def find_fmriprep(bids_dir: Path) -> Path:
    """`bids_dir` if it is fMRIPrep's output, else the one such folder in it or under its `derivatives`."""
    if not bids_dir.is_dir():
        raise MissingInputError(
            f"BIDS_DIR {bids_dir} is not a folder. Check the path, and in a container its mounts."
        )
    bids_dir = bids_dir.absolute()
    if _is_preprocessed(bids_dir):
        return bids_dir
    patterns = ("fmriprep*", "derivatives", "derivatives/*", "derivatives/*/fmriprep")
    found = sorted(
        {path for pattern in patterns for path in bids_dir.glob(pattern) if _is_preprocessed(path)}
    )
    found = [path for path in found if any(bold_files(path))] or found
    if len(found) > 1:
        raise UsageError(
            f"There are several preprocessed datasets: {shortlist(found)}. Give one as BIDS_DIR."
        )
    if not found:
        raise MissingInputError(
            f"There is no fMRIPrep output in {bids_dir} or under its derivatives folder. Give the folder "
            "that holds sub-*/func/*_desc-preproc_bold.nii.gz, *_bold.dtseries.nii or *_bold.func.gii, "
            "or run fMRIPrep first."
        )
    return found[0]


def _in_template(path: Path) -> bool:
    return template_of(parse_entities(path.name)) not in NATIVE_SPACES


def find_bold_runs(bids_dir: Path, selection: Selection, atlas_spaces: Sequence[str] = ()) -> list[Run]:
    """The runs that the flags choose, sorted by name. Never empty."""
    root = find_fmriprep(bids_dir)
    present = _participants(root)
    named = [f"sub-{label}" for label in bare(selection.participant_label, "sub")]
    if unknown := sorted(set(named) - set(present)):
        raise MissingInputError(
            f"--participant-label: {root} has no {shortlist(unknown)}. It has {shortlist(present)}."
        )
    people = named or present
    images = index_bold(root, people, selection.bids_database_dir)
    by_stem: dict[str, set[Path]] = {}
    for path in filter(_in_template, images):
        by_stem.setdefault(stem_of(path), set()).add(Run.of(root, path).bold)
    if not by_stem:
        raise MissingInputError(_what_to_rerun(root, images, named))
    runs = []
    for stem in choose_runs(by_stem, selection, atlas_spaces):
        path, *others = sorted(by_stem[stem])
        if others:
            raise DataError(f"{others[0]} and {path} are the same run twice. Remove one of them.")
        runs.append(Run(root, path))
    if not runs:
        raise MissingInputError(f"{root} has no magnitude images. Run fMRIPrep on the part-mag images.")
    _warn_of_gaps(runs, people, selection)
    return runs


def _what_to_rerun(root: Path, images: list[Path], named: list[str]) -> str:
    where = f"{root}" + (f" (for {shortlist(named)})" if named else "")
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


def _warn_of_gaps(runs: list[Run], people: list[str], selection: Selection) -> None:
    entities = parse_entities(runs[0].stem)
    what = f"task-{entities.get('task')} in {template_of(entities)}"
    if without := sorted(set(people) - {run.participant_id for run in runs}):
        log.warning("No chosen run of %s for %s.", what, shortlist(without))
    sessions = {parse_entities(run.stem).get("ses") for run in runs}
    if unused := [label for label in bare(selection.session_label, "ses") if label not in sessions]:
        log.warning("--session-label %s matches no run of %s.", shortlist(unused), what)
    if selection.bids_filter_file is None:
        used = {run.confounds for run in runs}
        pattern = f"sub-*_task-{entities.get('task')}_*desc-confounds_*.tsv"
        tables = {path for folder in {run.bold.parent for run in runs} for path in folder.glob(pattern)}
        if lacking := sorted({stem_of(path) for path in tables} - {stem_of(path) for path in used if path}):
            log.warning("Runs with confounds but no image of %s are not used: %s.", what, shortlist(lacking))


def _like(root: Path, participant_id: str, example: str) -> list[Path]:
    """Someone's images of the example's task and template, found without an index."""
    wanted = parse_entities(example)
    return [
        path
        for path in sorted(bold_files(root, participant_id))
        if (own := parse_entities(path.name)).get("task") == wanted.get("task")
        and template_of(own) == template_of(wanted)
    ]


def runs_like(example: Run, resolution: str | None) -> Iterator[list[Run]]:
    """Each participant's runs of the example's task, template and density, whoever this job is to do."""
    wanted = parse_entities(example.stem)
    for participant_id in _participants(example.root):
        runs = []
        for path in _like(example.root, participant_id, example.stem):
            own = parse_entities(path.name)
            if own.get("den") == wanted.get("den") and (
                resolution is None or resolution_of(own) == resolution_of(wanted)
            ):
                runs.append(Run.of(example.root, path))
        yield list(dict.fromkeys(runs))


def never_extracted(
    bids_dir: Path,
    people: Collection[str],
    begun: Collection[str],
    used: list[str],
    selection: Selection,
) -> list[str]:
    """Those with images of a session that the analysis uses, but no extraction begun for that session.

    `begun` names all stored runs, and `used` those that the analysis chose.
    """
    try:
        root = find_fmriprep(bids_dir)
    except UserError:
        return []  # the group level does not need the images

    def visit(stem: str) -> tuple[str | None, ...]:
        entities = parse_entities(stem)
        return entities["sub"], entities.get("ses"), entities.get("task"), template_of(entities)

    visited, absent = set(map(visit, begun)), []
    sessions = {parse_entities(stem).get("ses") for stem in used}
    analysed = {stem.split("_")[0] for stem in used}
    for participant_id in sorted(people):
        stems = [stem_of(path) for path in _like(root, participant_id, used[0])]
        with suppress(UsageError):  # the flags choose none of this person's runs
            stems = choose_runs(stems, selection)
            lacking = {visit(stem)[1] for stem in stems if visit(stem) not in visited}
            if lacking & sessions or (lacking and participant_id not in analysed):
                absent.append(participant_id)
    return absent
