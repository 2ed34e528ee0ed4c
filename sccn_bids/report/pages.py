"""Writes pages from the HTML templates. Every value is escaped, so a user's text stays text."""

import base64
import re
from collections import Counter
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from sccn_bids._utils.files import write_text
from sccn_bids._utils.messages import capitalised, plural
from sccn_bids._version import __version__
from sccn_bids.extraction.series.qc import CAUTIONS, Caution
from sccn_bids.report import directions, words
from sccn_bids.report.public_words import WITHHELD

CAUTION_FOLDER = Path("logs", "cautions")


def write_page(path: Path, template: str, **values: Any) -> Path:
    """Write a page, whole or not at all."""
    text = _environment().get_template(template).render(version=__version__, **values)
    write_text(path, text.encode(errors="replace").decode())
    return path


def write_contents(output_dir: Path) -> None:
    """Write reports.html, which lists the reports. If another job adds one meanwhile, list them again.

    A participant's page may be drawn before its neighbours' and before any analysis. So its links ask this
    page, which is rewritten with every report, where to go.
    """
    written = None
    while (reports := _find_reports(output_dir)) != written:
        counts = Counter(key for keys in reports["participants"].values() for key in keys or ())
        write_page(output_dir / "reports.html", "contents.html", cautions=CAUTIONS, counts=counts, **reports)
        written = reports


def list_cautions(output_dir: Path, participant_id: str, cautions: Collection[Caution]) -> None:
    """Tell `write_contents` which cautions a participant's page has.

    They are the name of an empty file, such as sub-01_jolts_gaps. So the list of thousands of people, which
    is rewritten for each of them, reads one folder and opens no file, and no two jobs write the same one.
    """
    folder = output_dir / CAUTION_FOLDER
    keys = [caution.key for caution in CAUTIONS if caution in cautions]
    path = folder / "_".join([participant_id, *keys])
    write_text(path, "")
    for earlier in {folder / participant_id, *folder.glob(f"{participant_id}_*")} - {path}:
        earlier.unlink(missing_ok=True)


def _find_reports(output_dir: Path) -> dict[str, Any]:
    """`participants` has the keys of each one's cautions; None if the page did not list them."""
    labels = [path.parent.name for path in output_dir.glob("group/*/report.html")]
    people = sorted((path.stem for path in output_dir.glob("sub-*.html")), key=_as_counted)
    names = (path.name.split("_") for path in (output_dir / CAUTION_FOLDER).glob("sub-*"))
    cautions = {person: keys for person, *keys in names}
    return {
        "analyses": sorted(label for label in labels if not label.startswith(".")),
        "participants": {person: cautions.get(person) for person in people},
    }


def _as_counted(name: str) -> tuple[str, str]:
    """A key by which sub-2 comes before sub-10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name), name


def data_uri(content: bytes, image_type: str) -> str:
    """An image as a link that holds it."""
    return f"data:image/{image_type};base64,{base64.b64encode(content).decode()}"


@cache  # templates are then compiled once, not for each participant
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sccn_bids.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )
    numbers = (words.decimal, words.figures, words.p_value, words.percent, words.point)
    phrases = (
        capitalised,
        words.estimate,
        words.estimate_parts,
        words.listing,
        words.unbroken,
        plural,
        directions.basis_clause,
        directions.reversal,
    )
    environment.filters |= {function.__name__: function for function in (*numbers, *phrases)}
    environment.filters["counted"] = words.count
    environment.globals["withheld"] = WITHHELD
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
