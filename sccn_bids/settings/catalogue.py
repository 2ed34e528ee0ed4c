"""The options in sections, as the help and the manual list them."""

from dataclasses import dataclass

from sccn_bids import settings
from sccn_bids.settings.option import Option, options_of


@dataclass(frozen=True)
class Section:
    """Options that fill the dataclass `kind`, which is the attribute `field` of the `Settings`."""

    field: str
    kind: type
    title: str
    options: tuple[Option, ...]


def _section(field: str, kind: type, title: str) -> Section:
    return Section(field, kind, title, options_of(kind))


SELECTION = _section("selection", settings.Selection, "choosing data")
REGIONS = _section("regions", settings.Regions, "regions")
DENOISING = _section("denoising", settings.Denoising, "denoising")
INCLUSION = _section("inclusion", settings.Inclusion, "who is analysed")
VARIABLES = _section("variables", settings.Variables, "model")
ANALYSIS = _section("analysis", settings.Analysis, "search and test")
RUNNING = _section("running", settings.Running, "running")
SECTIONS = (SELECTION, REGIONS, DENOISING, INCLUSION, VARIABLES, ANALYSIS, RUNNING)
OPTIONS = {option.key: option for section in SECTIONS for option in section.options}

# The input of `sccn matrices`. It is not part of `Settings`.
MATRICES = _section("matrices", settings.MatrixInputs, "matrices")
