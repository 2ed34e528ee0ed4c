"""Whether the new sample holds people of the original one. Every study has a sub-01, so IDs say little."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from sccn_bids._utils.messages import shortlist
from sccn_bids.errors import DataError, UserError
from sccn_bids.extraction.series.stored import read_series
from sccn_bids.replication.original import Original
from sccn_bids.report.words import count
from sccn_bids.study.design.conditions import ID
from sccn_bids.study.inputs import Inputs
from sccn_bids.study.series.cohort import SeriesCohort

EQUAL = 5e-6  # of the scores' SD; above what rounding does to a mean of float32 values
CHANCE = 0.001  # evidence counts if independent samples would give it less often than this
LEAST_DOF = 4


@dataclass(frozen=True)
class SharedPeople:
    """The new sample's IDs: those with the very data of an original person, and other IDs that both have.

    `correlation` is that of the latter's scores in the two samples, if it is beyond chance.
    """

    same_data: list[str]
    same_id: list[str]
    correlation: float | None

    @property
    def is_dependent(self) -> bool:
        return bool(self.people)

    @property
    def people(self) -> list[str]:
        """Those who are in both samples, as far as the evidence goes."""
        return sorted([*self.same_data, *(self.same_id if self.correlation else ())])

    def refusal(self, where: Sequence[str]) -> DataError:
        """`where` holds the model's conditions, which a new --where would replace."""
        evidence = []
        if self.same_data:
            evidence.append(f"the same data were analysed for {shortlist(self.same_data, 4)}")
        if self.correlation:
            evidence.append(
                f"both have {shortlist(self.same_id, 4)}, whose scores here follow those there "
                f"(r = {self.correlation:.2f})"
            )
        return DataError(
            f"The two samples share {count(len(self.people), 'participant')}: {'; '.join(evidence)}. Who "
            f"helped to choose a finding cannot confirm it. Leave them out with {_flags(where, self.people)}"
        )

    def warnings(self, where: Sequence[str]) -> list[str]:
        """About IDs that both samples have, with no other sign that they are the same people."""
        if self.is_dependent or not self.same_id:
            return []
        return [
            f"Both samples use {count(len(self.same_id), 'ID')} ({shortlist(self.same_id, 4)}). Their data "
            "differ, so this may just be how each study numbers its participants. If an ID is one person in "
            f"both, leave that person out with {_flags(where, ['ID'])}."
        ]


def _flags(where: Sequence[str], people: Sequence[str]) -> str:
    conditions = (*where, f"{ID}!={','.join(people)}")
    return shlex.join(word for condition in conditions for word in ("--where", condition))


def find_shared(original: Original, inputs: Inputs, scores: Mapping[str, np.ndarray]) -> SharedPeople:
    """From the checksums of the images, if the original's series are still there, and from the scores."""
    new_people = inputs.design.participants
    old_people = list(original.saved.scores["participant_id"])
    new = np.array(list(scores.values())).reshape(len(scores), len(new_people)).T  # (people, findings)
    old = original.saved.scores[list(scores)].to_numpy(float)

    same_data = set()
    if isinstance(inputs.data, SeriesCohort) and original.from_series:
        old_images = _checksums(original.folder.resolve().parent.parent, original.summary["sources"])
        new_images = _checksums(inputs.data.output_dir, inputs.data.sources)
        same_data = {person for checksum, person in new_images.items() if checksum in old_images}
    if scores:
        same_data |= _with_equal_scores(new_people, new, old_people, old)

    same_id = sorted(set(new_people).intersection(old_people) - same_data)
    correlation = None
    if scores and same_id:
        model = inputs.design.model
        new_rows = [new_people.index(person) for person in same_id]
        old_rows = [old_people.index(person) for person in same_id]
        design = np.column_stack([model.matrix[new_rows], original.regressors.to_numpy()[old_rows]])
        correlation = _correlation(new[new_rows], old[old_rows], design, model.relatives.of_person[new_rows])
    return SharedPeople(sorted(same_data), same_id, correlation)


def _checksums(folder: Path, sources: Iterable[str]) -> dict[str, str]:
    """The person of each image's checksum. Series that are gone, or too old to have one, give none."""
    found = {}
    by_run = {source.partition("_seg-")[0]: source for source in sources}  # one region of a run is enough
    for source in by_run.values():
        with suppress(UserError, OSError, LookupError):
            series = read_series(folder / source)
            if series.first_volume_checksum:
                found[series.first_volume_checksum] = series.participant_id
    return found


def _with_equal_scores(
    new_people: list[str], new: np.ndarray, old_people: list[str], old: np.ndarray
) -> set[str]:
    """Under another ID, one score can be equal by chance, so those count only if there are too many."""
    spread = np.maximum(old.std(axis=0), 1e-300)
    distances, nearest = KDTree(old / spread).query(new / spread, p=np.inf)
    equal = {new_people[row]: old_people[nearest[row]] for row in np.flatnonzero(distances <= EQUAL)}
    renamed = [person for person, other in equal.items() if person != other]
    expected = len(new) * len(old) * EQUAL ** min(new.shape[1], 2)
    could_be_chance = stats.poisson.sf(len(renamed) - 1, expected) >= CHANCE
    return set(equal) - set(renamed) if could_be_chance else set(equal)


def _correlation(new: np.ndarray, old: np.ndarray, design: np.ndarray, families: np.ndarray) -> float | None:
    """The best among the findings, beyond both models: like groups alone would make the scores correlate.

    Relatives count as one, since two studies of twins may both number them in pairs.
    """
    dof = len(set(families)) - np.linalg.matrix_rank(design) - 1
    if dof < LEAST_DOF:
        return None
    new, old = (values - design @ np.linalg.lstsq(design, values)[0] for values in (new, old))
    lengths = np.linalg.norm(new, axis=0) * np.linalg.norm(old, axis=0)
    r = min(float(np.max(np.sum(new * old, axis=0) / np.maximum(lengths, 1e-300))), 1 - 1e-12)
    p = stats.t.sf(r * np.sqrt(dof / (1 - r**2)), dof)
    return r if new.shape[1] * p < CHANCE else None
