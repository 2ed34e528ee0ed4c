"""The page that lists an output folder's reports, through which they lead to each other.

A participant's page may be drawn before its neighbours' and before any analysis. So its links ask this page,
which is rewritten with every report, where to go.
"""

import re
from pathlib import Path

from sccn_bids.report.page import write_page

CONTENTS = "reports.html"


def write_contents(output_dir: Path) -> None:
    """List the reports that are there. If another job adds one meanwhile, list them again."""
    written = None
    while (found := _reports(output_dir)) != written:
        write_page(output_dir / CONTENTS, "contents.html", **found)
        written = found


def _reports(output_dir: Path) -> dict[str, list[str]]:
    labels = (path.parent.name for path in output_dir.glob("group/*/report.html"))
    return {
        "analyses": sorted(label for label in labels if not label.startswith(".")),
        "participants": sorted((path.stem for path in output_dir.glob("sub-*.html")), key=_as_counted),
    }


def _as_counted(name: str) -> tuple[str, str]:
    """sub-2 comes before sub-10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name), name
