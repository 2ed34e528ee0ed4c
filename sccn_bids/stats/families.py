"""People who are not independent of each other, such as twins. A stranger is a family of one."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sccn_bids.stats.graph import members_of

MIN_FAMILIES = 5
_NO_FAMILY = re.compile(
    r"|n/a|nan|-\d+(\.0+)?|no(ne)?|nil|unknown|single(ton)?|unrelated|not (available|applicable)",
    re.IGNORECASE,
)
_CODE_OR_FAMILY = re.compile(r"(0+|9{2,}|8{3,}|7{3,})(\.0+)?")


def family_labels(labels: Sequence[str | None]) -> list[str | None]:
    """The labels, with None for each that means "no relatives".

    0 and 999 may also number a real family, so they mean that only where they are over twice as large as
    any other. To take a few strangers for a family costs a little power, and gives no false finding.
    """
    sizes = Counter(label for label in labels if label is not None and not _NO_FAMILY.fullmatch(label))
    codes = set(filter(_CODE_OR_FAMILY.fullmatch, sizes))
    largest = max((size for label, size in sizes.items() if label not in codes), default=1)
    families = {label for label, size in sizes.items() if size <= 2 * largest}
    return [label if label in families else None for label in labels]


@dataclass(frozen=True, eq=False)
class Families:
    """`of_person` is (people,): each person's family, numbered from 0 as they first appear."""

    of_person: np.ndarray

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.of_person)

    @cached_property
    def members(self) -> list[np.ndarray]:
        return members_of(self.of_person)

    @cached_property
    def _runs(self) -> tuple[np.ndarray, np.ndarray]:
        """The people in the order of their families, and where each family starts among them."""
        return np.argsort(self.of_person, kind="stable"), np.cumsum(self.sizes) - self.sizes

    def sums(self, values: np.ndarray) -> np.ndarray:
        """(..., families) each family's sum of (..., people) values."""
        order, starts = self._runs
        return values if len(self) == len(order) else np.add.reduceat(values[..., order], starts, axis=-1)

    def contents(self, *labels: np.ndarray) -> list[tuple]:
        """For each family, its members' (people,) labels in no particular order of people."""
        rows = list(zip(*(column.tolist() for column in labels), strict=True))
        return [tuple(sorted(rows[person] for person in members.tolist())) for members in self.members]

    def shapes(self, blocks: np.ndarray) -> np.ndarray:
        """(families,) equal for those that can change places: with as many members in each block."""
        contents = self.contents(blocks)
        numbers = {content: number for number, content in enumerate(sorted(set(contents)))}
        return np.array([numbers[content] for content in contents])
