"""Denoising strategies as data, and the recipe that a strategy and its flags come to."""

import math
import shlex
from dataclasses import asdict, dataclass, replace
from typing import Any

from sccn_bids._utils.messages import shortlist, suggest_longer
from sccn_bids.errors import UsageError
from sccn_bids.settings import Denoising

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
TISSUE = ("csf", "white_matter")
GLOBAL = ("global_signal",)
EVERY_COLUMN = ("*",)  # but framewise displacement
EXPANSIONS = ("", "_derivative1", "_power2", "_derivative1_power2")
DEFAULT_STRATEGY = "simple"
MAX_FWHM = 50  # mm
NUMBERS = ("fd_thresh", "dummy_scans", "high_pass", "low_pass", "smoothing_fwhm")  # that flags can set


def _expand(names: tuple[str, ...], endings: tuple[str, ...] = EXPANSIONS) -> tuple[str, ...]:
    return tuple(name + ending for name in names for ending in endings)


@dataclass(frozen=True)
class Recipe:
    """Exactly what is done to a run. Equal recipes give equal series."""

    strategy: str
    regressors: str = ""  # in words, for the methods text
    columns: tuple[str, ...] = ()  # the strategy's
    confounds: tuple[str, ...] = ()  # the user's, which may be globs
    n_compcor: int = 0  # components from each of white matter and CSF
    cosines: bool = True  # fMRIPrep's high-pass regressors
    fd_thresh: float | None = None
    std_dvars_thresh: float | None = None
    min_segment: int = 0  # shorter stretches between censored volumes are censored too
    dummy_scans: int | str = "auto"
    high_pass: float | None = None
    low_pass: float | None = None
    smoothing_fwhm: float | None = None

    @property
    def needs_table(self) -> bool:
        """Whether anything is taken from the confounds table."""
        return bool(self.columns or self.confounds or self.fd_thresh or self.dummy_scans == "auto")

    @property
    def filters(self) -> bool:
        """Whether the series pass through a Butterworth filter."""
        return bool(self.high_pass or self.low_pass)

    def to_json(self) -> dict[str, Any]:
        """As the sidecars hold it."""
        return {
            key: list(value) if isinstance(value, tuple) else value for key, value in asdict(self).items()
        }

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Recipe":
        """The inverse of `to_json`."""
        return replace(
            cls(**content), columns=tuple(content["columns"]), confounds=tuple(content["confounds"])
        )


_MOTION = "24 motion parameters"
_EXPANDED = "with their derivatives and squares"
_SCRUB: dict[str, Any] = {"fd_thresh": 0.5, "std_dvars_thresh": 1.5, "min_segment": 5}
_SIMPLE = _expand(MOTION) + TISSUE
_36P = (
    f"{_MOTION} and the white-matter, CSF and global signals {_EXPANDED}",
    _expand(MOTION + TISSUE + GLOBAL),
)
STRATEGIES = {
    recipe.strategy: recipe
    for recipe in (
        Recipe("simple", f"{_MOTION} and the white-matter and CSF signals", _SIMPLE),
        Recipe("simple+gsr", f"{_MOTION} and the white-matter, CSF and global signals", _SIMPLE + GLOBAL),
        Recipe(
            "scrubbing",
            f"{_MOTION} and the white-matter and CSF signals {_EXPANDED}",
            _expand(MOTION + TISSUE),
            **_SCRUB,
        ),
        Recipe("scrubbing+gsr", *_36P, **_SCRUB),
        Recipe(
            "acompcor",
            "12 motion parameters and five aCompCor components from each of white matter and CSF",
            _expand(MOTION, EXPANSIONS[:2]),
            n_compcor=5,
        ),
        Recipe("36p", *_36P),
        Recipe(
            "all", "every column of the run’s confounds table", EVERY_COLUMN, cosines=False, dummy_scans=0
        ),
        Recipe("none", cosines=False, dummy_scans=0),
    )
}


def make_recipe(denoising: Denoising, default_strategy: str = DEFAULT_STRATEGY) -> Recipe:
    """The strategy, changed by whichever flags were given. A threshold or cut-off of 0 turns it off."""
    name = denoising.denoise_strategy or default_strategy
    if name not in STRATEGIES:
        raise UsageError(
            f"There is no --denoise-strategy {name}.{suggest_longer(name, STRATEGIES)} "
            f"Choose from {shortlist(STRATEGIES)}."
        )
    changes: dict[str, Any] = {}
    for field in NUMBERS:
        if (value := getattr(denoising, field)) is not None:
            if not (math.isfinite(value) and value >= 0):
                raise UsageError(f"--{field.replace('_', '-')} must be 0 or more, not {value}.")
            changes[field] = int(value) if field == "dummy_scans" else (float(value) or None)
    recipe = replace(STRATEGIES[name], **changes)
    if columns := tuple(sorted(set(denoising.confounds))):
        words = f"the confounds {', '.join(columns)}"
        recipe = replace(recipe, regressors=words, columns=(), confounds=columns, n_compcor=0, cosines=False)
    # A filter replaces the cosines, unless there is CompCor, which was computed after them.
    if "high_pass" in changes and not recipe.n_compcor:
        recipe = replace(recipe, cosines=False)
    if recipe.high_pass and recipe.low_pass and recipe.high_pass >= recipe.low_pass:
        raise UsageError(
            f"--high-pass {recipe.high_pass:g} must be below --low-pass {recipe.low_pass:g}: "
            "the band between them, in Hz, is what is kept."
        )
    if (recipe.smoothing_fwhm or 0) > MAX_FWHM:
        raise UsageError(
            f"--smoothing-fwhm {recipe.smoothing_fwhm:g} is in mm, and may be at most {MAX_FWHM}."
        )
    return recipe


def flags_of(stored: dict[str, Any], label: str = Denoising.denoise_label) -> Denoising:
    """The inverse of `make_recipe`, for a recipe as the sidecars hold it."""
    plain = make_recipe(Denoising(stored["strategy"])).to_json()
    recipe = plain | stored
    changes = {field: recipe[field] or 0 for field in NUMBERS if recipe[field] != plain[field]}
    if plain["cosines"] and not recipe["cosines"] and not recipe["confounds"]:
        changes.setdefault("high_pass", 0)
    return Denoising(recipe["strategy"], tuple(recipe["confounds"]), denoise_label=label, **changes)


def laid_over(asked: Denoising, stored: dict[str, Any]) -> Denoising:
    """A strategy starts afresh. Without one, the flags that were given change the stored recipe."""
    if asked.denoise_strategy:
        return asked
    return replace(flags_of(stored), **_given(asked))


def describe_recipe(stored: dict[str, Any]) -> str:
    """A stored recipe as the flags that make it."""
    words = []
    for field, value in _given(flags_of(stored)).items():
        if field != "denoise_label":
            words += [f"--{field.replace('_', '-')}", *(value if isinstance(value, tuple) else [str(value)])]
    return shlex.join(words)


def _given(denoising: Denoising) -> dict[str, Any]:
    return {field: value for field, value in asdict(denoising).items() if value not in (None, ())}
