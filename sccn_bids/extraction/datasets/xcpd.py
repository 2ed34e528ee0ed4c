"""XCP-D's output: series that are denoised already, with the tables of their motion and censoring."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, MissingInputError, UserError
from sccn_bids.extraction.datasets.dataset import PipelineOutput
from sccn_bids.extraction.datasets.run import Run
from sccn_bids.extraction.denoising.confound_tables import FD, ConfoundTable
from sccn_bids.extraction.denoising.confounds import Confounds, load_confounds
from sccn_bids.extraction.denoising.strategies import Recipe
from sccn_bids.files.bids.dataset_files import func_files, read_sidecar
from sccn_bids.files.bids.names import (
    NATIVE_SPACES,
    SPATIAL,
    join_entities,
    parse_entities,
    participant_of,
    template_of,
)
from sccn_bids.settings import Selection

# Releases before 0.8 also write `desc-interpolated`, which holds the same kept volumes again.
DENOISED = re.compile(r"sub-.*_desc-denoised(Smoothed)?_bold\.(nii|nii\.gz|dtseries\.nii)$")
JOINED_OVER = {"run", "dir"}  # by --combine-runs


class _XcpdTable(ConfoundTable):
    """A motion or outliers table. Of filtered and plain FD, the former is what XCP-D censors by."""

    IF_ABSENT = "has no *_motion.tsv beside it. Copy it there from XCP-D's output."
    IF_DAMAGED = "Copy it again from XCP-D's output."
    IF_OTHER_LENGTH = "Use them as XCP-D wrote them, with the *_outliers.tsv beside them."
    IF_NO_COLUMN = (
        "XCP-D's series are denoised already, and only their motion is known: leave --denoise-strategy "
        "out, or give fMRIPrep's output as BIDS_DIR."
    )

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.names = [name.partition("_hash-")[0] for name in self.names]

    def column(self, name: str) -> np.ndarray:
        return super().column(f"{FD}_filtered" if name == FD and f"{FD}_filtered" in self.names else name)


@dataclass(frozen=True)
class XcpdRun(Run):
    """A denoised image, in which the outliers are either interpolated or cut out."""

    by_xcpd: bool = True  # other programs write neither motion nor outliers

    HOW_TO_GIVE_TR = 'Write {"RepetitionTime": SECONDS} into a file bold.json at the top of the dataset.'

    @property
    def stem(self) -> str:
        return self.bold.name.partition("_desc-")[0]

    @property
    def motion(self) -> Path | None:
        """Before release 0.10, filtered parameters had another name."""
        return self._beside("motion.tsv") or self._beside("desc-filtered_motion.tsv")

    @property
    def outliers(self) -> Path | None:
        """Not written with `--fd-thresh 0`."""
        return self._beside("outliers.tsv")

    @property
    def tables(self) -> list[Path]:
        return [path for path in (self.motion, self.outliers) if path]

    def _beside(self, ending: str) -> Path | None:
        path = self.bold.with_name(f"{join_entities(parse_entities(self.stem), SPATIAL)}_{ending}")
        return path if os.path.lexists(path) else None

    def sidecars(self) -> list[Path]:
        """That of a smoothed or joined image lacks the TR, so those of its sources follow."""
        sidecars = super().sidecars()
        for path in sorted(self.bold.parent.glob("sub-*_desc-denoised_bold.json")):
            stem = path.name.partition("_desc-")[0]
            if path not in sidecars and (stem == self.stem or _joins(self.stem, stem)):
                sidecars.append(path)
        return sidecars

    def _made_from(self) -> list[str]:
        """The BIDS URIs in the unsmoothed image's sidecar, if there is one."""
        path = self.bold.with_name(f"{self.stem}_desc-denoised_bold.json")
        sources = read_sidecar(path).get("Sources") if path.exists() else None
        return list(map(str, sources)) if isinstance(sources, list) else []

    def is_one_scan(self) -> bool:
        """Whether its sidecar shows that it is no concatenation."""
        with suppress(UserError):  # reported when the run is extracted
            return any(uri.startswith("bids:preprocessed:") for uri in self._made_from())
        return False

    def load_confounds(self, recipe: Recipe, n_volumes: int) -> Confounds:
        """No file states the mode, so the lengths tell whether the outliers are still in the image."""
        warnings = []
        if path := self.outliers:
            outliers = _read_outliers(path)
            if n_volumes not in (len(outliers), (~outliers).sum()):
                raise DataError(
                    f"{path} has {len(outliers)} rows, {outliers.sum()} of them outliers, which does not fit "
                    f"the {n_volumes} volumes of {self.bold.name}. Use both from the same run of XCP-D."
                )
        else:
            outliers = np.zeros(n_volumes, bool)
            warnings += self._warnings_without_outliers()
        if "_desc-denoisedSmoothed_" in self.bold.name:
            warnings.append(f"{self.bold.name} is smoothed, and is used as there are no unsmoothed images.")
        if self.by_xcpd and not self.motion:
            warnings.append(f"Head motion is unknown: {self.bold.name} {_XcpdTable.IF_ABSENT}")
        confounds = load_confounds(self.motion, recipe, len(outliers), self.bold, _XcpdTable)
        return replace(
            confounds,
            kept=confounds.kept & ~outliers,
            cut_out=outliers if n_volumes < len(outliers) else None,
            warnings=warnings + confounds.warnings,
        )

    def _warnings_without_outliers(self) -> list[str]:
        """Nothing to say if XCP-D did not censor, and a warning if that is not known."""
        if any(uri.endswith("_outliers.tsv") for uri in self._made_from()):
            raise MissingInputError(
                f"XCP-D censored {self.bold}, but its *_outliers.tsv is not beside it, so interpolated "
                "volumes cannot be told from real ones. Copy it there from XCP-D's output."
            )
        if self.is_one_scan() or not self.by_xcpd:
            return []
        return [
            f"{self.bold.name} has no *_outliers.tsv, so all its volumes are used. If XCP-D censored it, "
            "some may be interpolated: copy that file beside it."
        ]


def _read_outliers(path: Path) -> np.ndarray:
    flags = _XcpdTable(path).column(FD)
    if len(wrong := np.flatnonzero(~np.isin(flags, (0, 1)))):
        raise DataError(f"{path}, line {wrong[0] + 2} is neither 0 nor 1. {_XcpdTable.IF_DAMAGED}")
    return flags == 1


def _joins(whole: str, part: str) -> bool:
    """Whether the stem `whole` is what `part` and other runs are called once they are concatenated."""
    of_whole = parse_entities(whole).items()
    of_part = parse_entities(part).items()
    return of_whole < of_part and {key for key, _ in of_part - of_whole} <= JOINED_OVER


@dataclass(frozen=True)
class Xcpd(PipelineOutput):
    """The output folder of XCP-D 0.3 or later in any mode, or of a program with such names, like tedana."""

    KIND = "XCP-D"
    FOLDERS = ("xcp*", "derivatives", "derivatives/*", "derivatives/*/xcp_d")

    @property
    def default_strategy(self) -> str:
        return "none"

    def is_there(self) -> bool:
        return any(self._images("denoised*"))

    def _images(self, desc: str, participant_id: str = "sub-*") -> Iterable[Path]:
        found = func_files(self.root, f"sub-*_desc-{desc}_bold.*", participant_id)
        return (path for path in found if DENOISED.match(path.name))

    @cached_property
    def _desc(self) -> str:
        """The same for everyone, since smoothing raises correlations."""
        return "denoised" if any(self._images("denoised")) else "denoisedSmoothed"

    def run_at(self, image: Path) -> XcpdRun:
        return XcpdRun(self.root, image, by_xcpd=not self._other_program)

    def runs_of(self, participant_id: str) -> list[Run]:
        """A concatenation counts only where none of its runs is left."""
        runs = [self.run_at(path) for path in sorted(self._images(self._desc, participant_id))]
        return [
            run for run in runs if not any(_joins(run.stem, part.stem) for part in runs) or run.is_one_scan()
        ]

    def rules_out(self, stem: str) -> str:
        """A concatenation may have been extracted before its runs were fetched."""
        if "run" in parse_entities(stem):
            return ""
        stems = [run.stem for run in self.runs_of(participant_of(stem))]
        is_joined = stem not in stems and any(_joins(stem, part) for part in stems)
        return "it joins runs that are there on their own" if is_joined else ""

    def versions(self) -> dict[str, str]:
        """Without a description that names the program, only its tables of motion speak for XCP-D."""
        versions = super().versions()
        if self.KIND in versions:
            return versions
        if "GeneratedBy" not in versions and any(func_files(self.root, "sub-*_motion.tsv")):
            return {self.KIND: ""} | versions
        versions["DenoisedBy"] = versions.pop("GeneratedBy", "")
        return versions

    @cached_property
    def _other_program(self) -> str:
        return self.versions().get("DenoisedBy", "")

    @property
    def program(self) -> str:
        return self._other_program or self.KIND

    def _candidates(self, people: list[str], selection: Selection) -> list[Run]:
        runs = [run for person in people for run in self.runs_of(person)]
        if usable := [run for run in runs if template_of(parse_entities(run.stem)) not in NATIVE_SPACES]:
            return usable
        raise MissingInputError(
            f"{self.root} has no *_desc-{self._desc}_bold image in a template's space for "
            f"{shortlist(people, 4)}. See in XCP-D's log whether it left too little of their runs."
        )
