"""Writes a result folder, from top to bottom."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sccn_bids._utils.files import write_json, write_text
from sccn_bids.results.findings import rank_findings
from sccn_bids.results.maps import write_maps, write_masks, write_stability
from sccn_bids.results.result import load_result
from sccn_bids.results.summary import summarise
from sccn_bids.results.tables import write_tables
from sccn_bids.study.study import Study


def write_results(study: Study, files: Sequence[Path]) -> None:
    """Write the images, the tables and the summary beside each region pair's result, and seal the folder."""
    folder = files[0].parent
    results = []
    for pair, path in zip(study.pairs, files, strict=True):
        result = load_result(path)
        write_maps(folder, study, pair, result)
        # Only one pair's edges are in memory at a time.
        without_t = tuple(replace(contrast, t=None) for contrast in result.by_contrast)
        results.append(replace(result, by_contrast=without_t))
    findings = rank_findings(study.pairs, results)
    write_masks(folder, study, findings)
    write_stability(folder, study, findings)
    write_tables(folder, study, results, findings)
    write_text(folder / "settings.toml", study.record.toml)
    write_json(folder / "summary.json", summarise(study, results))
    study.folder.seal(folder)
