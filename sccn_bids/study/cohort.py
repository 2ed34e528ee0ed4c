"""What a study needs of its people's connectivity, whether from stored series or from ready matrices."""

import base64
import io
import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from sccn_bids.extraction.regions.cohort_regions import CohortRegion, NodeRegion
from sccn_bids.files.bids.selection import Pairing
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid
from sccn_bids.stats.connectivity import Source
from sccn_bids.study.design.visits import Timelines

NodesByRegion = Mapping[str, np.ndarray]  # (all nodes,) booleans for each region


@dataclass(frozen=True, eq=False, kw_only=True)
class Cohort(ABC):
    """The people who are analysed, and their regions. What a kind of input does not know is empty."""

    kind: ClassVar[str]  # "series" or "matrices"

    participants: list[str]  # in the order of the values
    excluded: dict[str, str]  # the reason for each person who is left out
    sessions: dict[str, list[str]]  # those that are used of each person
    quality: pd.DataFrame  # each person's coverage and, where known, motion and amount of data
    regions: Mapping[str, CohortRegion | NodeRegion]  # each with its nodes that are valid in everyone
    affine: np.ndarray
    shape: tuple[int, ...]  # empty where no region has voxels
    space: str | None  # the template's name
    fingerprint: str  # changes with any value that is analysed, but not with its file's format
    warnings: list[str]  # what the result should say of its input
    node_warnings: list[str] = field(default_factory=list)  # those of them that are on lost nodes
    excluded_runs: dict[str, str] = field(default_factory=dict)  # and visits of a slope, with the reason
    times: Timelines = field(default_factory=dict)  # of each person's visits in a slope, earliest first
    sources: list[str] = field(default_factory=list)  # the files that hold the values
    options: dict[str, Any] = field(default_factory=dict)  # that gave this input, named with underscores
    denoising: dict[str, Any] = field(default_factory=dict)  # the recipe, as the sidecars hold it
    input_versions: dict[str, str] = field(default_factory=dict)  # of programs such as fMRIPrep
    task: str = ""  # empty if two are paired
    in_mm: bool = True  # whether the affine leads to millimetres, and not just back to the user's indices

    @property
    def geometry(self) -> Geometry:
        """The grid or the surface that the regions lie on."""
        return Grid.of(self.shape, self.affine)

    @property
    def kept(self) -> NodesByRegion:
        """The nodes that everyone has."""
        return {name: region.kept for name, region in self.regions.items()}

    @abstractmethod
    def connectivity(self, a: str, b: str) -> Source:
        """Between two regions or within one, read on demand; or else its paired change, or its slope."""

    @abstractmethod
    def between(self, a: str, b: str, rows: np.ndarray, columns: np.ndarray) -> Source:
        """The same between the nodes that two masks mark, whether or not those could be searched."""

    @abstractmethod
    def nodes_of(self, person: int) -> dict[str, np.ndarray]:
        """For each region, (all its nodes,) whether this person has the node, going by their data alone."""

    @abstractmethod
    def _values_of(self, entries: Sequence[int]) -> dict[str, Any]:
        """The field that holds the values, with just these people or visits."""

    def _entries(self, people: Sequence[int]) -> list[int]:
        """Where these people's values are. With `times`, each visit has an entry."""
        if not self.times:
            return list(people)
        starts = np.cumsum([0, *map(len, self.times.values())])
        return [entry for person in people for entry in range(starts[person], starts[person + 1])]

    @cached_property
    def by_nodes(self) -> list[tuple[np.ndarray, NodesByRegion]]:
        """Each set of people who have the very same nodes, with those nodes."""
        groups: dict[bytes, tuple[list[int], NodesByRegion]] = {}
        for person in range(len(self.participants)):
            nodes = self.nodes_of(person)
            key = np.packbits(np.concatenate(list(nodes.values()))).tobytes()
            groups.setdefault(key, ([], nodes))[0].append(person)
        return [(np.array(people), nodes) for people, nodes in groups.values()]

    def of_people(self, people: Sequence[int], kept: NodesByRegion) -> Self:
        """The values of these people, given in ascending order, at nodes that all of them have."""
        names = [self.participants[person] for person in people]
        return replace(
            self,
            participants=names,
            quality=self.quality.iloc[list(people)],
            regions={name: replace(region, kept=kept[name]) for name, region in self.regions.items()},
            times={name: self.times[name] for name in names if self.times},
            **self._values_of(self._entries(people)),
        )

    def to_json(self) -> dict[str, Any]:
        """Plain data for `json.dumps`, without NaN."""
        return _plain_fields(self) | {
            "regions": {name: _plain_fields(region) for name, region in self.regions.items()},
            "quality": self.quality.astype(object).where(self.quality.notna(), None).to_dict("list"),
        }

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        """The inverse of `to_json`."""
        restored = {
            "affine": _unpacked(content["affine"]),
            "shape": tuple(content["shape"]),
            "quality": quality_table(content["quality"], content["participants"]),
            "regions": {name: _restored_region(region) for name, region in content["regions"].items()},
        }
        return cls(**(content | restored))


def with_entries(values: Mapping[str, list[list[Any]]], entries: Sequence[int]) -> dict[str, list[list[Any]]]:
    """Values that are listed by name, paired condition, and person or visit: just these of the last."""
    return {
        name: [[visits[entry] for entry in entries] for visits in conditions]
        for name, conditions in values.items()
    }


def quality_table(values: Any, people: Sequence[str]) -> pd.DataFrame:
    """A cohort's `quality`, from a dict of columns or a list of rows. Columns named n_… are counts."""
    table = pd.DataFrame(values, index=pd.Index(people, name="participant_id"), dtype=float)
    return table.astype({column: int for column in table if column.startswith("n_")})


def condition_columns(column: str, paired: Sequence[str] | None) -> list[str]:
    """The columns of `quality` that hold a measure in each condition of --paired: mean_fd_ses-post, say."""
    key, labels = Pairing.of(paired)
    return [f"{column}_{key}-{label}" for label in labels]


def _plain_fields(instance: Any) -> dict[str, Any]:
    values = {item.name: getattr(instance, item.name) for item in fields(instance)}
    arrays = {name: _packed(value) for name, value in values.items() if isinstance(value, np.ndarray)}
    return values | arrays


def _restored_region(content: dict[str, Any]) -> CohortRegion | NodeRegion:
    arrays: dict[str, Any] = {
        name: _unpacked(value) for name, value in content.items() if isinstance(value, dict)
    }
    kind = NodeRegion if "file" in content else CohortRegion
    return kind(**(content | arrays))


def _packed(array: np.ndarray) -> dict[str, str]:
    """As lists, the whole brain's nodes would take seconds to write and to read."""
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return {"npy": base64.b64encode(zlib.compress(file.getvalue(), 1)).decode()}


def _unpacked(packed: dict[str, str]) -> np.ndarray:
    return np.load(io.BytesIO(zlib.decompress(base64.b64decode(packed["npy"]))))
