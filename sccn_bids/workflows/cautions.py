"""Warnings in the log: a result's cautions, and any list that may be too long for the console."""

import logging
from collections.abc import Sequence
from pathlib import Path

logger = logging.getLogger("sccn_bids")

MOST_LINES = 10  # of one list, on the console


def log_warnings(texts: Sequence[str]) -> None:
    """The first few on the console, and all in the log file."""
    for number, text in enumerate(texts):
        logger.warning(text, extra={"file_only": number >= MOST_LINES})
    if len(texts) > MOST_LINES:
        logger.warning("%d more such warnings are in the log file.", len(texts) - MOST_LINES)


def log_cautions(result: Path) -> None:
    """Those of the result's report. Many are known only after the search; the console repeats no other."""
    from sccn_bids.report.saved.study import SavedStudy
    from sccn_bids.report.text.diagnostics import run_checks
    from sccn_bids.results.load import load_results

    log_warnings(run_checks(SavedStudy(load_results(result))).warnings)
