"""What `sccn apply` takes over from the original analysis, where the user has not said it again."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from sccn_bids.errors import UsageError
from sccn_bids.extraction.datasets.dataset import Dataset
from sccn_bids.extraction.datasets.images_table import ImagesTable
from sccn_bids.extraction.datasets.xcpd import Xcpd
from sccn_bids.extraction.denoising.strategies import (
    DEFAULT_STRATEGY,
    describe_recipe,
    laid_over,
    make_recipe,
)
from sccn_bids.extraction.series.stored import find_runs
from sccn_bids.files.bids.pairing import Pairing
from sccn_bids.replication.saved import Original
from sccn_bids.settings import Denoising, Inclusion, MatrixInputs, Settings, Variables
from sccn_bids.settings.catalogue import INCLUSION, VARIABLES
from sccn_bids.settings.config import INPUT_PREFIX, section_words
from sccn_bids.study.design.families import UNRELATED

log = logging.getLogger(__name__)
QUESTION = ("test", "compare", "where")  # what --test starts afresh
ADJUSTMENT = ("covariates", "exchange_blocks", "family")  # what the word none drops
READING = ("categorical", "continuous", "missing_values")
LIMITS = ("min_time", "max_mean_fd", "min_coverage")
SESSIONS = ("paired", "slope", "combine_sessions")


def with_model(settings: Settings, original: Original, *, from_series: bool) -> Settings:
    """The settings with the original's model and inclusion rules beneath their own."""
    keys = [*QUESTION] * ("test" not in settings.stated) + [*ADJUSTMENT, *READING]
    keys += [*LIMITS] * (from_series and original.from_series)
    keys += _session_keys(settings, original, from_series=from_series)
    saved = {key: original.settings.get(key) for key in keys if key not in settings.stated}
    taken = {key: tuple(value) if isinstance(value, list) else value for key, value in saved.items()}

    def part(kind: type) -> dict[str, Any]:
        return {one.name: taken[one.name] for one in fields(kind) if taken.get(one.name) is not None}

    model, inclusion = _fitting(part(Variables), settings.variables, original), part(Inclusion)
    flags = section_words(VARIABLES, Variables(**model)) + section_words(INCLUSION, Inclusion(**inclusion))
    if flags:
        log.info("As in the original analysis: %s", shlex.join(flags))
    variables = _without_dropped(replace(settings.variables, **model))
    return replace(settings, variables=variables, inclusion=replace(settings.inclusion, **inclusion))


def _fitting(model: dict[str, Any], own: Variables, original: Original) -> dict[str, Any]:
    """What is taken over, made to fit the user's `own` options."""
    model = dict(model)
    if own.tests and "covariates" in model:
        # Each contrast was adjusted for the other tested columns, also for those that are not tested here.
        tested_then = Variables(test=original.settings["test"]).tests
        adjusted = (*model["covariates"], *(tested_then if len(tested_then) > 1 else ()))
        model["covariates"] = tuple(name for name in adjusted if name not in own.tests)
    if model.get("family") == UNRELATED:  # that was said of other people
        del model["family"]
    merged = replace(own, **model)
    in_use = " ".join([*merged.tests, *merged.covariates, *merged.where])
    for key in model.keys() & {"categorical", "continuous"}:
        settled = (*own.categorical, *own.continuous)
        model[key] = tuple(name for name in model[key] if name in in_use and name not in settled)
    return model


def _without_dropped(variables: Variables) -> Variables:
    if variables.covariates == ("none",):
        variables = replace(variables, covariates=())
    return replace(variables, exchange_blocks=None) if variables.exchange_blocks == "none" else variables


@contextmanager
def naming_the_original(settings: Settings) -> Iterator[None]:
    """An error about an option that the user did not give says where it comes from, and the way out."""
    try:
        yield
    except UsageError as error:
        flag = str(error).partition(":")[0]
        key = flag.removeprefix("--").replace("-", "_")
        if key not in (*QUESTION, *ADJUSTMENT) or key in settings.stated:
            raise
        way_out = f"Give {flag} yourself" + f", or {flag} none to go without" * (key in ADJUSTMENT)
        raise UsageError(f"{error} That option is taken from the original analysis. {way_out}.") from None


def with_values(matrices: MatrixInputs, settings: Settings, original: Original) -> MatrixInputs:
    """The original's --values, so that both samples' effects are on one scale."""
    if f"{INPUT_PREFIX}values" in settings.stated or original.values == matrices.values:
        return matrices
    log.info("As in the original analysis: --values %s", original.values)
    return replace(matrices, values=original.values)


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
    if asked.smoothing_fwhm is None and recipe:  # that suits any input
        asked = replace(asked, smoothing_fwhm=recipe["smoothing_fwhm"])
    return replace(settings, denoising=replace(asked, denoise_strategy=dataset.default_strategy))


def check_stored_denoising(asked: Denoising, original: Original, stored: dict[str, Any]) -> None:
    """Series without their images cannot be denoised again, so flags must name what differs in them."""
    if not original.from_series:
        return
    wanted = make_recipe(laid_over(asked, original.summary["denoising"])).to_json()
    if describe_recipe(wanted) != describe_recipe(stored):
        raise UsageError(
            f"The stored series were made with {describe_recipe(stored)}, and the original's with "
            f"{describe_recipe(original.summary['denoising'])}. Extract them alike or, to test them as they "
            f"are, add {describe_recipe(stored)}."
        )


def _suits(original: Original, dataset: Dataset) -> bool:
    """XCP-D's images are not denoised again, and fMRIPrep's are not left as they are because XCP-D's were."""
    from_table = original.settings.get("images_table")
    from_xcpd = bool({Xcpd.KIND, "DenoisedBy"} & original.summary["versions"].keys())
    if isinstance(dataset, Xcpd):
        return from_xcpd
    took_confounds = original.summary["denoising"]["strategy"] not in ("none", "all")
    if dataset.default_strategy == DEFAULT_STRATEGY:
        return took_confounds or not (from_xcpd or (from_table and not isinstance(dataset, ImagesTable)))
    return bool(from_table) and original.summary["denoising"]["strategy"] in (
        "none",
        dataset.default_strategy,
    )
