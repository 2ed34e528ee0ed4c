"""private.html: all that a report leaves out because it names people or files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sccn_bids.report.gallery import Picture
from sccn_bids.report.page import write_page
from sccn_bids.report.study import SavedStudy
from sccn_bids.study.folder import PRIVATE_PAGE


def write_private_page(
    folder: Path,
    study: SavedStudy,
    pictures: Mapping[str, Picture],
    *,
    linked: bool = False,
    outliers: Sequence[tuple[int, str, float]] = (),
    measures: Mapping[str, str] | None = None,
    losses: Mapping[str, list[dict[str, Any]]] | None = None,
) -> None:
    """Write it into `folder`, from the study with its IDs.

    Parameters
    ----------
    pictures : by their headings, the report's figures that have a dot for each person.
    linked : whether each person has a report of their own.
    outliers : a finding's number, who lies far from its model, and by how many SDs.
    measures : the columns of quality.tsv to list for everyone, with their titles.
    losses : by region, to whom its nodes were lost.
    """
    values = {"pictures": pictures, "linked": linked, "outliers": outliers}
    values |= {"measures": measures or {}, "losses": losses or {}}
    write_page(folder / PRIVATE_PAGE, "private.html", study=study, summary=study.summary, **values)
