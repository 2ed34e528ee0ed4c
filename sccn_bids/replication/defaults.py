"""What `sccn apply` takes over from the original analysis, where the user has not said it again."""

import logging
import shlex
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from sccn_bids.bids.pairing import Pairing
from sccn_bids.denoising.strategies import DEFAULT_STRATEGY, describe_recipe, laid_over
from sccn_bids.options.catalogue import INCLUSION, VARIABLES
from sccn_bids.options.config import section_words
from sccn_bids.readers.dataset import Dataset
from sccn_bids.readers.images_table import ImagesTable
from sccn_bids.readers.xcpd import Xcpd
from sccn_bids.replication.saved import Original
from sccn_bids.series.stored import find_runs
from sccn_bids.settings import Inclusion, Settings, Variables

log = logging.getLogger(__name__)
MODEL = (
    "test",
    "compare",
    "covariates",
    "categorical",
    "where",
    "exchange_blocks",
    "missing_values",
    "family",
)
LIMITS = ("min_time", "max_mean_fd", "min_coverage")
SESSIONS = ("paired", "slope", "combine_sessions")


def with_model(settings: Settings, original: Original, *, from_series: bool) -> Settings:
    """The settings with the original's model and inclusion rules beneath their own.

    --test starts a model afresh, since the other options name columns that the new table may not have.
    """
    keys = [*MODEL] * ("test" not in settings.stated) + [*LIMITS] * (from_series and original.from_series)
    keys += _session_keys(settings, original, from_series=from_series)
    saved = {key: original.settings.get(key) for key in keys if key not in settings.stated}
    taken = {key: tuple(value) if isinstance(value, list) else value for key, value in saved.items()}

    def part(kind: type) -> dict[str, Any]:
        return {one.name: taken[one.name] for one in fields(kind) if taken.get(one.name) is not None}

    model, inclusion = part(Variables), part(Inclusion)
    flags = shlex.join(
        section_words(VARIABLES, Variables(**model)) + section_words(INCLUSION, Inclusion(**inclusion))
    )
    if flags:
        log.info("As in the original analysis: %s%s", flags, " (--test starts a model afresh)" * bool(model))
    variables = replace(settings.variables, **model)
    return replace(settings, variables=variables, inclusion=replace(settings.inclusion, **inclusion))


def _session_keys(settings: Settings, original: Original, *, from_series: bool) -> Sequence[str]:
    """Which options on sessions are taken over. They exclude each other, so that one replaces them all."""
    stated = settings.stated & {*SESSIONS, "session_label"}
    if not stated:
        return SESSIONS if from_series else SESSIONS[:2]
    if stated == {"session_label"} and original.settings.get("slope"):
        # Several choose its visits. Ready matrices have no other use for them.
        return ["slope"] * (len(settings.selection.session_label) > 1 or not from_series)
    # A choice of sessions does not replace paired tasks.
    return ["paired"] if Pairing.of(original.settings.get("paired")).tasks and "slope" not in stated else []


def with_denoising(settings: Settings, original: Original, dataset: Dataset) -> Settings:
    """The settings with the original's denoising beneath their own, if that suits this input."""
    asked, recipe = settings.denoising, original.summary["denoising"]
    label = original.settings["denoise_label"]
    if "denoise_label" not in settings.stated and find_runs(settings.output_dir, label):
        asked = replace(asked, denoise_label=label)
    if asked.denoise_strategy:
        return replace(settings, denoising=asked)
    if recipe and _suits(original, dataset):
        log.info("Denoising, as in the original analysis: %s", describe_recipe(recipe))
        return replace(
            settings, denoising=replace(laid_over(asked, recipe), denoise_label=asked.denoise_label)
        )
    log.info("Denoising, as is usual for this input: --denoise-strategy %s", dataset.default_strategy)
    return replace(settings, denoising=replace(asked, denoise_strategy=dataset.default_strategy))


def _suits(original: Original, dataset: Dataset) -> bool:
    """XCP-D's images are not denoised again, and fMRIPrep's are not left as they are because XCP-D's were."""
    from_table, from_xcpd = original.settings.get("images_table"), Xcpd.KIND in original.summary["versions"]
    if isinstance(dataset, Xcpd):
        return from_xcpd
    took_confounds = original.summary["denoising"]["strategy"] not in ("none", "all")
    if dataset.default_strategy == DEFAULT_STRATEGY:
        return took_confounds or not (from_xcpd or (from_table and not isinstance(dataset, ImagesTable)))
    return bool(from_table) and original.summary["denoising"]["strategy"] in (
        "none",
        dataset.default_strategy,
    )
