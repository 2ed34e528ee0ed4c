"""`sccn apply`, from the settings to the published folder."""

import logging
import shutil
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from sccn_bids.errors import DataError
from sccn_bids.extraction.datasets.find import dataset_if_present, open_dataset
from sccn_bids.extraction.regions.cohort_regions import has_image
from sccn_bids.extraction.regions.region import Region
from sccn_bids.files.bids.derivative import add_to_bidsignore
from sccn_bids.files.images.surface import Surface
from sccn_bids.replication.applied_tables import result_folder, write_tables
from sccn_bids.replication.areas import Area, places_of
from sccn_bids.replication.counterparts import Counterparts, find_counterparts
from sccn_bids.replication.inherited import naming_the_original, narrow_model, with_model, with_values
from sccn_bids.replication.original import Original
from sccn_bids.replication.outcome import AppliedFindings, apply_findings
from sccn_bids.replication.page import write_report
from sccn_bids.replication.sample import load_sample, testable_findings
from sccn_bids.replication.sub_area_series import (
    SERIES_FOLDER,
    check_stored_denoising,
    plan_series,
    regions_in_output,
    with_denoising,
)
from sccn_bids.report.pages import write_contents
from sccn_bids.settings import MatrixInputs, Settings
from sccn_bids.study.design.description import contrasts_of
from sccn_bids.study.design.terms import MEAN_CONNECTIVITY
from sccn_bids.study.forecast import forecast_inputs
from sccn_bids.study.inputs import Inputs, check_denoising, load_matrix_inputs
from sccn_bids.study.series.choose_people import eligible_roster
from sccn_bids.study.series.gather_runs import stored_participants
from sccn_bids.workflows.engine.resources import Resources
from sccn_bids.workflows.participant import check_participant, run_participant
from sccn_bids.workflows.publishing import publish

logger = logging.getLogger("sccn_bids")


def run_apply(
    original: Original,
    settings: Settings,
    matrices: MatrixInputs | None,
    resources: Resources,
    command: str,
    path: Path,
) -> AppliedFindings:
    """Test the original's findings in the sample that the settings name, and write the outcome to `path`."""
    overwrite = settings.running.overwrite

    # The new people, their connectivity and their model. Series that are missing are extracted.
    inputs, counterparts = prepare_apply(original, settings, matrices, resources)

    # Scores and tests take seconds, so they have no checkpoints.
    applied = apply_findings(original, inputs, settings.analysis, counterparts)
    for warning in applied.warnings:
        logger.warning(warning)

    # A finished result stays as it is.
    folder = result_folder(applied, path)
    if not overwrite and folder.is_finished() and (path / "report.html").is_file():
        logger.info("This result is finished already; --overwrite would write it again.")
        return applied

    # The tables and the report take their place together.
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
    return applied


def prepare_apply(
    original: Original, settings: Settings, matrices: MatrixInputs | None, resources: Resources
) -> tuple[Inputs, Counterparts]:
    """The people, their connectivity and the model, with its contrast for each of the original's.

    In a dry run nothing is extracted, and a forecast stands in for series that are missing.
    """
    settings = with_model(settings, original, from_series=matrices is None)
    with naming_the_original(settings):
        if matrices:
            settings, lacking = narrow_model(_with_table(settings), original, None)
            inputs = _from_matrices(original, settings, with_values(matrices, settings, original), resources)
        else:
            _check_kind(original, has_dots=False)
            dataset = dataset_if_present(settings.bids_dir, settings.selection)
            imaged = dataset.participants() if dataset and dataset.has_images() else []
            stored = stored_participants(settings.output_dir, settings.denoising.denoise_label)
            settings, lacking = narrow_model(settings, original, imaged or stored)
            if not imaged and (regions := regions_in_output(settings, original)):
                inputs = _from_stored_series(original, settings, regions, lacking)
            else:
                inputs = _from_images(original, settings, resources, lacking)
    new_model = [contrast["factors"] for contrast in contrasts_of(inputs.design.description)]
    return inputs, find_counterparts(original, new_model, settings, lacking)


def _from_matrices(
    original: Original, settings: Settings, matrices: MatrixInputs, resources: Resources
) -> Inputs:
    original.check_fits(matrices.space, on_surface=False, in_mm=original.summary["in_mm"])
    inputs = load_matrix_inputs(matrices, settings, resources.work_dir, resources.mem_mb)
    original.check_fits(inputs.data.space, on_surface=False, in_mm=inputs.data.in_mm)
    _check_kind(original, has_dots=not all(map(has_image, inputs.data.regions.values())))
    return inputs


def _from_images(
    original: Original, settings: Settings, resources: Resources, lacking: Mapping[str, str]
) -> Inputs:
    """Extract the sub-areas, unless the output folder has series of these images that hold them."""
    areas = _needed_areas(original, settings)
    dataset = open_dataset(settings.bids_dir, settings.selection)
    settings = with_denoising(settings, original, dataset)
    people = eligible_roster(settings).people if dataset.participants() else []
    series_settings, plan = plan_series(settings, original, areas, people, dataset.KIND)
    if not plan.runs:
        raise DataError(f"Nobody whom the model lets in has images in {dataset.source}. Check the options.")
    findings = testable_findings(original, settings, lacking)
    if settings.running.dry_run:
        logger.info("%s", check_participant(series_settings, resources, plan))
        if plan.pending:
            logger.info("After the extraction, motion or coverage may leave out more people.")
            return forecast_inputs(series_settings, plan)
    elif series_settings.output_dir != settings.output_dir:
        add_to_bidsignore(settings.output_dir, [SERIES_FOLDER])
        run_participant(series_settings, resources, plan)
    names = [region.name for region in plan.regions]
    return load_sample(_in_space(series_settings, plan.space), findings, names, plan.people)


def _from_stored_series(
    original: Original, settings: Settings, regions: Mapping[Region, str], lacking: Mapping[str, str]
) -> Inputs:
    """Where the images are gone, the output folder's series stand for them, as at the group level."""
    areas = _needed_areas(original, settings)
    first, space = next(iter(regions.items()))
    original.check_fits(space, on_surface=isinstance(first.geometry, Surface))
    logger.info("%s has no images, so the series in %s are used.", settings.bids_dir, settings.output_dir)

    def coverage(area: Area, region: Region) -> float:
        return area.on(region.geometry).among(places_of(region.voxels, region.geometry)).coverage

    names = {max(regions, key=partial(coverage, area)).name for area in areas}
    settings = _in_space(settings, space)
    inputs = load_sample(settings, testable_findings(original, settings, lacking), sorted(names), None)
    check_stored_denoising(settings.denoising, original, inputs.data.denoising)
    check_denoising(settings.denoising, inputs.data)
    return inputs


def _needed_areas(original: Original, settings: Settings) -> list[Area]:
    """The findings' sub-areas, and their whole regions if the mean of those is a covariate."""
    areas = [area for finding in original.located for area in finding.areas]
    if MEAN_CONNECTIVITY in settings.variables.covariates:
        for pair in dict.fromkeys(row["pair"] for row in original.significant):
            areas += original.regions_of(pair)
    return areas


def _with_table(settings: Settings) -> Settings:
    """Beside ready matrices, a BIDS_DIR serves for its participants table."""
    table = settings.bids_dir / "participants.tsv"
    if not settings.variables.participants_file and settings.bids_dir.is_absolute() and table.is_file():
        return replace(settings, variables=replace(settings.variables, participants_file=table))
    return settings


def _in_space(settings: Settings, space: str) -> Settings:
    return replace(settings, selection=replace(settings.selection, space=space))


def _check_kind(original: Original, *, has_dots: bool) -> None:
    if original.has_dots != has_dots:
        raise DataError(
            f"{original.folder} cannot be applied here: only one of the two samples has bare "
            "positions as nodes, which do not say how much of the brain each stands for. Give --coords of "
            "the same kind in both, such as a label image."
        )
