"""Which series a group run uses, and whether it extracts them. It never replaces another denoising."""

import logging
from dataclasses import replace

from sccn_bids._utils.files import fingerprint
from sccn_bids._utils.messages import shortlist
from sccn_bids.extraction.datasets.find import dataset_if_present, find_dataset
from sccn_bids.extraction.denoising.strategies import describe_recipe, laid_over, make_recipe
from sccn_bids.extraction.regions.atlas import surface_spaces
from sccn_bids.extraction.regions.pairs import names_in_pair
from sccn_bids.extraction.regions.region import BRAIN
from sccn_bids.extraction.regions.syntax import parse_rois
from sccn_bids.extraction.series.reuse import common_options, regions_are_stored, with_options
from sccn_bids.extraction.series.stored import (
    LONGEST_LABEL,
    StoredRun,
    StoredSeries,
    find_runs,
    find_whole_brain,
    stored_kind,
)
from sccn_bids.files.bids.names import bare, template_of
from sccn_bids.files.bids.selection import Pairing
from sccn_bids.settings import Settings, with_brain_defaults
from sccn_bids.study.series.check_alike import refuse_mixed_denoising
from sccn_bids.study.series.check_dataset import current_runs

log = logging.getLogger(__name__)
HASH_LENGTH = 6


def extracts(settings: Settings) -> bool:
    """Regions ask for an extraction, unless the images are gone and just these regions are stored."""
    regions = settings.regions
    if not (regions.named or regions.atlas or regions.surface or regions.voxel_size):
        return False
    bids_dir = settings.bids_dir.absolute()
    kind = stored_kind(settings.output_dir, settings.denoising.denoise_label)
    dataset = find_dataset(bids_dir, settings.selection, kind)
    if dataset and dataset.has_images():
        return True
    # Another kind of input, which the plan refuses. It counts only if it was named, and not merely found.
    other = dataset_if_present(bids_dir, settings.selection)
    if other and other.root == bids_dir and other.has_images():
        return True
    return not regions_are_stored(settings)


def settle_whole_brain(settings: Settings) -> Settings:
    """An analysis of a stored whole brain gets its defaults, and is extracted like it."""
    asked = settings.regions
    paired = {name for text in settings.analysis.pair for name in names_in_pair(text)}
    implied = BRAIN in paired.difference(parse_rois(asked.roi)) if paired else not asked.roi
    if not (asked.whole_brain or implied):
        return settings
    if (stored := find_whole_brain(settings.output_dir, settings.denoising.denoise_label)) is None:
        return settings
    settings = with_brain_defaults(settings)
    return _like_stored(settings, stored) if asked.named else settings


def _like_stored(settings: Settings, stored: StoredSeries) -> Settings:
    """Where no flag names a grid or an atlas, take the stored one, so that its series are not replaced."""
    asked = replace(settings.regions, whole_brain=True)
    space = str(template_of(stored.files.entities))
    spaces = [settings.selection.space] if settings.selection.space else surface_spaces(asked) or [space]
    if space not in spaces or not (options := common_options([stored])):
        return replace(settings, regions=asked)
    made = with_options(settings, options)
    keys = ["voxel_size", "surface"]
    if not asked.atlas:
        keys += ["atlas", "atlas_space", "atlas_labels"]
    taken = {key: value for key in keys if not getattr(asked, key) and (value := getattr(made.regions, key))}
    if taken:
        log.info(
            "As for the stored whole brain: %s", shortlist(f"--{key.replace('_', '-')}" for key in taken)
        )
    selection = replace(settings.selection, space=made.selection.space, resolution=made.selection.resolution)
    return replace(settings, regions=replace(asked, **taken), selection=selection)


def settle_surface(settings: Settings) -> Settings:
    """Regions on a surface mean the series on that surface, even if volumes are stored beside them."""
    if settings.selection.space or not (wanted := surface_spaces(settings.regions)):
        return settings
    runs = find_runs(settings.output_dir, settings.denoising.denoise_label)
    stored = {template_of(run.files.entities) for run in runs}
    space = next((space for space in wanted if space in stored), None)
    return replace(settings, selection=replace(settings.selection, space=space))


def settle_denoising(settings: Settings) -> Settings:
    """Spell out the denoising, and give it a new label if the stored series were denoised otherwise."""
    asked = settings.denoising
    extracting = extracts(settings)
    stored = _stored_runs(settings)
    if not stored:
        return settings
    if not asked.denoise_strategy and any(run.denoising != stored[0].denoising for run in stored):
        if not extracting:
            return settings  # the people who are analysed may still agree, which the cohort checks
        refuse_mixed_denoising([], stored)
    denoising = laid_over(asked, stored[0].denoising)
    recipe = make_recipe(denoising).to_json()
    other = next((run.denoising for run in stored if run.denoising != recipe), None)
    if other is None:
        log.info("Denoising, as stored: %s", describe_recipe(recipe))
        return replace(settings, denoising=denoising)
    label = asked.denoise_label[: LONGEST_LABEL - HASH_LENGTH] + fingerprint(recipe)[:HASH_LENGTH]
    if not extracting and not find_runs(settings.output_dir, label):
        return settings  # the cohort names the difference
    log.info(
        "The series labelled %s were made with %s, and are left as they are. Those of this run, with %s, "
        "are stored under --denoise-label %s.",
        asked.denoise_label,
        describe_recipe(other),
        describe_recipe(recipe),
        label,
    )
    return replace(settings, denoising=replace(denoising, denoise_label=label))


def _stored_runs(settings: Settings) -> list[StoredRun]:
    """The label's runs of the chosen people, sessions and task, else all. A failed one has no series."""
    selection = settings.selection
    pairing = Pairing.of(settings.inclusion.paired)
    runs = [run for run in current_runs(settings).records if run.denoising and run.status != "failed"]
    wanted = {
        "sub": bare(selection.participant_label, "sub"),
        "ses": bare(pairing.sessions or selection.session_label, "ses"),
        "task": [selection.task_id] if selection.task_id else list(pairing.tasks),
    }
    chosen = [
        run
        for run in runs
        if all(run.files.entities.get(key) in labels for key, labels in wanted.items() if labels)
    ]
    return chosen or runs
