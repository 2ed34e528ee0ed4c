"""Fills the HTML templates. Every value is escaped, so a user's text stays text."""

import base64
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from sccn_bids._utils.files import write_text
from sccn_bids._utils.messages import plural
from sccn_bids._version import __version__
from sccn_bids.report import caveats, words
from sccn_bids.report.public_words import WITHHELD


def data_uri(content: bytes, image_type: str) -> str:
    """An image as a link that holds it."""
    return f"data:image/{image_type};base64,{base64.b64encode(content).decode()}"


def render(template: str, **values: Any) -> str:
    """The text of a page."""
    return _environment().get_template(template).render(version=__version__, **values)


def compile_templates(*prefixes: str) -> None:
    """Compile the templates whose names start so, ahead of their use."""
    for name in _environment().list_templates():
        if name.startswith(prefixes):
            _environment().get_template(name)


def write_page(path: Path, template: str, **values: Any) -> Path:
    """Write a page, whole or not at all."""
    write_text(path, render(template, **values).encode(errors="replace").decode())
    return path


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sccn_bids.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )
    helpers = (words.decimal, words.figures, words.p_value, words.percent, words.point, words.unbroken)
    phrases = (words.estimate, words.listing, plural, caveats.basis_clause, caveats.reversal)
    environment.filters |= {helper.__name__: helper for helper in (*helpers, *phrases)}
    environment.filters["counted"] = words.count
    environment.globals["withheld"] = WITHHELD
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
