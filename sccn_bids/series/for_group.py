"""Which series a group run uses, and whether it extracts them. It never replaces another denoising."""

import logging
from contextlib import suppress
from dataclasses import replace

from sccn_bids._utils.files import fingerprint
from sccn_bids.bids.index import bold_files
from sccn_bids.bids.runs import find_fmriprep
from sccn_bids.bids.selection import bare
from sccn_bids.denoising.strategies import describe_recipe, laid_over, make_recipe
from sccn_bids.errors import MissingInputError
from sccn_bids.series.mixtures import refuse_mixed_denoising
from sccn_bids.series.options import regions_are_stored
from sccn_bids.series.stored import LONGEST_LABEL, StoredRun, find_runs
from sccn_bids.settings import Settings

log = logging.getLogger(__name__)
HASH_LENGTH = 6


def extracts(settings: Settings) -> bool:
    """Regions ask for an extraction, unless the images are gone and just these regions are stored."""
    if not (settings.regions.roi or settings.regions.atlas or settings.regions.surface):
        return False
    with suppress(MissingInputError):
        if any(bold_files(find_fmriprep(settings.bids_dir))):
            return True
    return not regions_are_stored(settings)


def settle_denoising(settings: Settings) -> Settings:
    """Spell out the denoising, and give it a label of its own if the stored series have another."""
    asked, extracting = settings.denoising, extracts(settings)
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
    log.warning(
        "The series labelled %s were made with %s, and are left as they are. Those of this run, with %s, "
        "are stored under --denoise-label %s.",
        *(asked.denoise_label, describe_recipe(other), describe_recipe(recipe), label),
    )
    return replace(settings, denoising=replace(denoising, denoise_label=label))


def _stored_runs(settings: Settings) -> list[StoredRun]:
    """The label's runs of the chosen people, sessions and task, else all. A failed one has no series."""
    selection = settings.selection
    runs = find_runs(settings.output_dir, settings.denoising.denoise_label)
    runs = [run for run in runs if run.denoising and run.status != "failed"]
    wanted = {
        "sub": bare(selection.participant_label, "sub"),
        "ses": bare(settings.inclusion.paired or selection.session_label, "ses"),
        "task": [selection.task_id] if selection.task_id else [],
    }
    chosen = [
        run
        for run in runs
        if all(run.files.entities.get(key) in labels for key, labels in wanted.items() if labels)
    ]
    return chosen or runs
