"""The group report: report.html, its figures and tables as files, the texts for a paper, and private.html."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from sccn_bids._utils.files import free_name, write_text
from sccn_bids.report.anonymous import anonymous
from sccn_bids.report.directions import RELATIVE_MEANS, basis_clause
from sccn_bids.report.figures.connectogram import MOST_FINDINGS
from sccn_bids.report.figures.finding import finding_figure
from sccn_bids.report.figures.gallery import Gallery, Picture
from sccn_bids.report.figures.matrix import MOST_CELLS
from sccn_bids.report.group.check_figures import CheckFigures, draw_checks
from sccn_bids.report.group.overview import draw_forests, draw_overviews
from sccn_bids.report.group.pairs import draw_pairs
from sccn_bids.report.group.patterns import PatternFigures, draw_patterns
from sccn_bids.report.pages import write_page
from sccn_bids.report.saved.patterns import beats_chance
from sccn_bids.report.saved.robustness import ENOUGH
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.report.shapes.bodies import Bodies
from sccn_bids.report.text.answer import answer
from sccn_bids.report.text.diagnostics import Checks, run_checks
from sccn_bids.report.text.methods.write_up import write_up
from sccn_bids.report.text.paper_tables import Peaks, find_peaks, participants_table, results_table
from sccn_bids.report.text.results import results_markdown, results_paragraphs
from sccn_bids.report.text.story import row_in_words
from sccn_bids.report.words import decimals_for, label, verdict
from sccn_bids.results.load import load_results
from sccn_bids.results.result import Result
from sccn_bids.study.folder import PRIVATE_PAGE, RESULTS_TEXT, is_users_notes

MOST_CARDS = 60
MOST_LARGE_CARDS = 12  # for the whole brain, where the glass brain shows all findings at once
MOST_ROWS = 1000  # of findings that are not significant
MOST_PAIR_ROWS = 1000  # one for each region pair and contrast


class Card(NamedTuple):
    """A finding in full. `outliers` are in SDs, and `shaded` says whether its picture shows its stability."""

    row: dict[str, Any]
    picture: Picture
    outliers: list[float]
    shaded: bool


def write_group_report(folder: Path | str) -> Path:
    """Draw the report of the result in `folder` from its files alone.

    Parameters
    ----------
    folder : `OUTPUT_DIR/group/<label>`. Its report, private page, figures, paper tables, texts and
        citations are replaced. Only the private page names participants or folders.

    Returns
    -------
    Path : the page, `report.html` in that folder.

    Examples
    --------
    >>> page = write_group_report("out/group/my-analysis")
    """
    folder = Path(folder)
    with_ids = load_results(folder)
    study = SavedStudy(anonymous(with_ids))
    checks = run_checks(study)
    methods = write_up(study)
    results = results_paragraphs(study)

    gallery = Gallery(folder / "figures")
    overviews = draw_overviews(study, gallery)
    forests = draw_forests(study, gallery)
    check_figures = draw_checks(study, checks, gallery)
    patterns = draw_patterns(study, gallery)
    cards, peaks = _draw_findings(study, gallery)
    pairs = draw_pairs(study, gallery)
    gallery.remove_stale()

    if is_users_notes(path := folder / RESULTS_TEXT):
        path.rename(free_name(path))
    write_text(path, results_markdown(results))
    write_text(folder / "methods.md", methods.markdown)
    write_text(folder / "citations.bib", methods.bibtex)
    tables = participants_table(study), results_table(study, peaks)
    for table in tables:
        table.save(folder)
    _write_private_page(SavedStudy(with_ids), patterns, cards, checks, check_figures)
    return write_page(
        folder / "report.html",
        "group.html",
        study=study,
        summary=study.summary,
        answer=answer(study),
        beats_chance=beats_chance,
        rows=study.findings[: len(study.significant) + MOST_ROWS],
        relative_means=RELATIVE_MEANS,
        overviews=overviews,
        most_in_ring=MOST_FINDINGS,
        forests=forests,
        enough=ENOUGH,
        decimals_for=decimals_for,
        patterns=patterns,
        most_pattern_rows=MOST_PAIR_ROWS,
        cards=cards,
        pairs=pairs,
        pair_rows=pairs[: max(MOST_PAIR_ROWS // len(study.contrasts), 1)],
        most_cells=MOST_CELLS,
        checks=checks,
        tables=tables,
        results=results,
        methods=methods,
        **check_figures._asdict(),
    )


def _draw_findings(study: SavedStudy, gallery: Gallery) -> tuple[list[Card], dict[int, Peaks]]:
    """Cards for the strongest findings, and by their numbers the peaks of all that are shown.

    They are taken pair by pair, since only one pair's edges are in memory at a time.
    """
    most_cards = MOST_LARGE_CARDS if study.is_large else MOST_CARDS
    rows_by_pair = defaultdict(list)
    for rank, row in enumerate(study.shown):
        rows_by_pair[row["pair"]].append((rank, row))
    cards, peaks = {}, {}
    for pair, rows in rows_by_pair.items():
        result, bodies = study.saved.results[pair], study.bodies(pair)
        for rank, row in rows:
            peaks[row["number"]] = find_peaks(result, study.finding(row), bodies)
            if rank < most_cards:
                cards[rank] = _draw_card(study.of(row), result, bodies, row, gallery)
    return [cards[rank] for rank in sorted(cards)], peaks


def _draw_card(
    contrast: SavedStudy, result: Result, bodies: Bodies, row: dict[str, Any], gallery: Gallery
) -> Card:
    finding = contrast.finding(row)
    heading = verdict(finding.p_fwe, contrast.alpha)
    if contrast.is_least(finding.p_fwe):
        heading += f", the smallest possible with {contrast.permutations_in_words}"
    if row["relative"]:
        heading += "; relative"
    if contrast.contrast is not None:
        heading = f"{label(contrast.contrast, 40)}. {heading}"
    scores = contrast.to_plot(result.name, finding.scores, result.pair_means)
    names = [side["name"] for side in row["sides"]]
    figure = finding_figure(result, finding, contrast.scene, bodies, scores, heading, names)
    claim = contrast.claim(row["sign"]) + basis_clause([row])
    alt = f"Where the finding {row['place']} lies, and each person’s score: {claim}."
    picture = gallery.add(f"finding-{row['number']:02d}", figure, alt)
    outliers = [distance for _, distance in contrast.outliers(result.name, finding.scores)]
    return Card(row, picture, outliers, finding.stability_a is not None)


def _write_private_page(
    study: SavedStudy, patterns: PatternFigures, cards: list[Card], checks: Checks, drawn: CheckFigures
) -> None:
    """The page that says who the report's dots, outliers and letters are. `study` still has its IDs."""
    pictures = {
        f"Signature {row_in_words(study, row)}".rstrip(): picture
        for row, picture in patterns.signatures.items()
    }
    pictures |= {f"Finding {card.row['number']}": card.picture for card in cards}
    for term, picture in zip(study.terms, drawn.quality, strict=False):
        pictures[f"Data quality by {term.tested}" if term.tested else "Data quality"] = picture
    outliers = []
    for card in cards:
        scores = study.saved.scores[card.row["finding"]].to_numpy(float)
        for person, distance in study.outliers(card.row["pair"], scores):
            outliers.append((card.row["number"], person, distance))
    write_page(
        study.saved.folder / PRIVATE_PAGE,
        "private.html",
        study=study,
        pictures=pictures,
        linked=study.from_series,
        outliers=outliers,
        measures={measure.column: measure.title for measure in checks.quality},
        losses={region["name"]: region["losses"] for region in drawn.coverage if "losses" in region},
    )
