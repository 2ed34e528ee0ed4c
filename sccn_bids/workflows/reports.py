"""Redraws reports from the saved outputs."""

import logging
from pathlib import Path

from sccn_bids._utils.files import write_text
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.settings import MatrixInputs, Regions, Settings

logger = logging.getLogger("sccn_bids")


def redraw_group_reports(settings: Settings, matrices: MatrixInputs | None = None) -> None:
    """Redraw the analysis of --analysis-label, or all of them, with the labels of any atlas that is given."""
    from sccn_bids.study.folder import finished_results

    output_dir, label = settings.output_dir, settings.running.analysis_label
    found = finished_results(output_dir)
    chosen = [folder for folder in found if label in (None, folder.name)]
    if not chosen:
        names = ", ".join(folder.name for folder in found)
        way_out = f"--analysis-label can be: {names}." if found else "Run the group level first."
        raise MissingInputError(
            f"There is no finished result in {output_dir / 'group' / (label or '')}. {way_out}"
        )
    for folder in chosen:
        _add_labels(folder, settings.regions, matrices)
        redraw_group_report(folder)


def _add_labels(folder: Path, regions: Regions, matrices: MatrixInputs | None) -> None:
    """From --atlas, or from the table of names beside a label image of --coords.

    The atlas that a result was made with is mostly just part of the repeated command, and may be gone.
    """
    from sccn_bids.extraction.regions.atlas import load_atlas, table_beside
    from sccn_bids.report.labels import add_labels
    from sccn_bids.results.load import load_results
    from sccn_bids.study.matrices.find_files import parse_coords

    if regions.atlas_labels and not regions.atlas:
        raise UsageError("--atlas-labels names the labels of an image. Give that image too, as --atlas.")
    if not (matrices or regions.atlas):
        return
    saved = load_results(folder)
    if matrices:
        for name, file in parse_coords(matrices.coords).items():
            region = saved.summary["regions"].get(name, {})
            if region.get("has_image") and region["definition"] == file.path.name and table_beside(file.path):
                add_labels(load_results(folder), load_atlas(Regions(atlas=str(file.path))), name)
        return
    used = [saved.summary["settings"].get(key) for key in ("atlas", "atlas_labels")]
    if [regions.atlas, regions.atlas_labels and str(regions.atlas_labels)] != used:
        add_labels(saved, load_atlas(regions, saved.space))


def redraw_group_report(folder: Path) -> None:
    """Redraw one analysis's report, figures and methods text."""
    from sccn_bids.report.group.page import write_group_report

    write_group_report(folder)
    list_report(folder)
    logger.info("Redrew %s", folder / "report.html")


def list_report(folder: Path) -> None:
    """List an analysis among the reports, and copy its methods to logs/, where BIDS Apps have them."""
    from sccn_bids.report.pages import write_contents

    write_contents(folder.parents[1])
    for name in ("methods.md", "citations.bib"):
        text = (folder / name).read_text(encoding="utf-8")
        write_text(folder.parents[1] / "logs" / f"{folder.name}_{name}", text)


def redraw_participant_reports(settings: Settings) -> None:
    """Redraw the reports of the chosen participants, or of all with stored series."""
    from sccn_bids.files.bids.selection import named_people
    from sccn_bids.report.participant.page import write_participant_report
    from sccn_bids.study.series.gather_runs import stored_participants

    label = settings.denoising.denoise_label
    stored = stored_participants(settings.output_dir, label)
    wanted = sorted(named_people(settings.selection)) or stored
    if (absent := sorted(set(wanted) - set(stored))) or not wanted:
        raise MissingInputError(
            f"{settings.output_dir} has no series labelled {label!r} of {', '.join(absent) or 'anyone'}. "
            "Run the participant level first."
        )
    for person in wanted:
        write_participant_report(settings.output_dir, person, label)
        logger.info("Redrew the report of %s", person)
