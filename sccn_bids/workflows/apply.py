"""`sccn apply`, from the settings to the published folder."""

import logging
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from sccn_bids.errors import DataError, OutputError
from sccn_bids.extraction.datasets.find import dataset_at_hand, open_dataset
from sccn_bids.extraction.regions.nodes import has_image
from sccn_bids.files.bids.derivative import add_to_bidsignore
from sccn_bids.files.images.surface import Surface
from sccn_bids.replication.areas import Area, places_of
from sccn_bids.replication.contrasts import Counterparts, find_counterparts
from sccn_bids.replication.defaults import (
    check_stored_denoising,
    naming_the_original,
    with_denoising,
    with_model,
    with_values,
)
from sccn_bids.replication.extraction import FOLDER, plan_series, stored_regions
from sccn_bids.replication.narrowing import narrowed
from sccn_bids.replication.outcome import Applied, apply_findings
from sccn_bids.replication.outputs import result_folder, write_tables
from sccn_bids.replication.page import write_report
from sccn_bids.replication.sample import load_sample, testable_findings
from sccn_bids.replication.saved import Original
from sccn_bids.report.contents import write_contents
from sccn_bids.settings import MatrixInputs, Settings
from sccn_bids.study.design.description import contrasts_of
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY
from sccn_bids.study.forecast import forecast_inputs
from sccn_bids.study.inputs import Inputs, check_denoising, eligible_people
from sccn_bids.study.series.cohort import stored_participants
from sccn_bids.workflows.engine.resources import Resources
from sccn_bids.workflows.participant import check_participant, run_participant
from sccn_bids.workflows.publishing import publish
from sccn_bids.workflows.ready_matrices import load_ready

logger = logging.getLogger("sccn_bids")


def check_apply(original: Original, settings: Settings) -> Path:
    """What is refused before anything is written. Returns the folder of the outcome."""
    if not original.significant:
        best = f" Its smallest p_fwe is {original.findings[0]['p_fwe']:.3g}." if original.findings else ""
        raise DataError(f"{original.folder} has no significant finding, so there is nothing to apply.{best}")
    label = settings.running.analysis_label or f"applied_{original.summary['label']}"
    folder, own = settings.output_dir / "group" / label, original.folder.resolve()
    written = filter(None, (folder, settings.output_dir, settings.running.work_dir))
    if any(path.resolve().is_relative_to(own) for path in written) or (
        folder.exists() and folder.samefile(own)
    ):
        raise OutputError(
            f"That would write into {original.folder}, which sccn apply never changes. Choose another "
            "--analysis-label, OUTPUT_DIR or --work-dir."
        )
    return folder


def run_apply(
    original: Original, settings: Settings, matrices: MatrixInputs | None, resources: Resources, command: str
) -> tuple[Applied, Path]:
    """Test the original's findings in the sample that the settings name, and write the outcome."""
    path, overwrite = check_apply(original, settings), settings.running.overwrite
    inputs, counterparts = prepare_apply(original, settings, matrices, resources)

    # Scores and tests take seconds, so they are not kept apart from the finished folder.
    applied = apply_findings(original, inputs, settings.analysis, counterparts)
    for warning in applied.warnings:
        logger.warning(warning)
    folder = result_folder(applied, path)
    if not overwrite and folder.is_finished() and (path / "report.html").is_file():
        logger.info("This result is finished already; --overwrite would write it again.")
        return applied, path
    staging = folder.staging()
    try:
        write_tables(staging, applied, command)
        folder.seal(staging)
        try:
            write_report(staging, applied, command)
        finally:  # a fault in a figure must not hold back the p-values
            publish(folder, staging, overwrite=overwrite)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    write_contents(settings.output_dir)
    return applied, path


def prepare_apply(
    original: Original, settings: Settings, matrices: MatrixInputs | None, resources: Resources
) -> tuple[Inputs, Counterparts]:
    """The people, their connectivity and the model, with its contrast for each of the original's.

    In a dry run nothing is extracted, and a forecast stands in for series that are missing.
    """
    settings = with_model(settings, original, from_series=matrices is None)
    with naming_the_original(settings):
        if matrices:
            settings, lacking = narrowed(_with_table(settings), original, None)
            inputs = _from_matrices(original, settings, with_values(matrices, settings, original), resources)
        else:
            dataset = dataset_at_hand(settings.bids_dir, settings.selection)
            imaged = dataset.participants() if dataset and dataset.has_images() else []
            stored = stored_participants(settings.output_dir, settings.denoising.denoise_label)
            settings, lacking = narrowed(settings, original, imaged or stored)
            inputs = _from_series(original, settings, resources, lacking, has_images=bool(imaged))
    now = [one["factors"] for one in contrasts_of(inputs.design.description)]
    return inputs, find_counterparts(original, now, settings, lacking)


def _with_table(settings: Settings) -> Settings:
    """Beside ready matrices, a BIDS_DIR serves for its participants table."""
    variables, table = settings.variables, settings.bids_dir / "participants.tsv"
    if not variables.participants_file and settings.bids_dir.is_absolute() and table.is_file():
        variables = replace(variables, participants_file=table)
    return replace(settings, variables=variables)


def _from_matrices(
    original: Original, settings: Settings, matrices: MatrixInputs, resources: Resources
) -> Inputs:
    original.check_fits(matrices.space, on_surface=False, in_mm=original.summary["in_mm"])
    inputs = load_ready(matrices, settings, resources)
    data = inputs.data
    original.check_fits(data.space, on_surface=False, in_mm=data.in_mm)
    _check_kind(original, any(not has_image(region) for region in data.regions.values()))
    return inputs


def _check_kind(original: Original, has_dots: bool) -> None:
    if original.has_dots != has_dots:
        raise DataError(
            f"{original.folder} cannot be applied here: only one of the two samples has bare "
            "positions as nodes, which do not say how much of the brain each stands for. Give --coords of "
            "the same kind in both, such as a label image."
        )


def _from_series(
    original: Original,
    settings: Settings,
    resources: Resources,
    lacking: Mapping[str, str],
    *,
    has_images: bool,
) -> Inputs:
    _check_kind(original, False)
    areas = [area for finding in original.located for area in finding.areas]
    if MEAN_CONNECTIVITY in settings.variables.covariates:
        pairs = dict.fromkeys(row["pair"] for row in original.significant)
        areas += [area for pair in pairs for area in original.regions_of(pair)]
    if not has_images and (inputs := _from_stored_alone(original, settings, areas, lacking)):
        return inputs
    dataset = open_dataset(settings.bids_dir, settings.selection)
    settings = with_denoising(settings, original, dataset)
    people = eligible_people(settings)[1] if dataset.participants() else []
    of_series, plan = plan_series(settings, original, areas, people, dataset.KIND)
    if not plan.runs:
        raise DataError(f"Nobody whom the model lets in has images in {dataset.source}. Check the options.")
    findings = testable_findings(original, settings, lacking)
    if settings.running.dry_run:
        logger.info("%s", check_participant(of_series, resources, plan))
        if plan.pending:
            logger.info("After the extraction, motion or coverage may leave out more people.")
            return forecast_inputs(of_series, plan)
    elif of_series.output_dir != settings.output_dir:
        add_to_bidsignore(settings.output_dir, [FOLDER])
        run_participant(of_series, resources, plan)
    of_series = replace(of_series, selection=replace(of_series.selection, space=plan.space))
    return load_sample(of_series, findings, [region.name for region in plan.regions], plan.people)


def _from_stored_alone(
    original: Original, settings: Settings, areas: list[Area], lacking: Mapping[str, str]
) -> Inputs | None:
    """Where the images are gone, the output folder's series stand for them, as at the group level."""
    if not (stored := stored_regions(settings, original)):
        return None
    first, space = next(iter(stored.items()))
    original.check_fits(space, on_surface=isinstance(first.geometry, Surface))
    logger.info("%s has no images, so the series in %s are used.", settings.bids_dir, settings.output_dir)
    names = {
        max(
            stored, key=lambda one: area.on(one.geometry).among(places_of(one.voxels, one.geometry)).coverage
        ).name
        for area in areas
    }
    settings = replace(settings, selection=replace(settings.selection, space=space))
    inputs = load_sample(settings, testable_findings(original, settings, lacking), sorted(names), None)
    check_stored_denoising(settings.denoising, original, inputs.data.denoising)
    check_denoising(settings.denoising, inputs.data)
    return inputs
