"""summary.json: who and what was analysed, how, and each region pair's totals."""

import math
import platform
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from sccn_bids._version import __version__
from sccn_bids.extraction.regions.cohort_regions import CohortRegion, NodeRegion, unit_of
from sccn_bids.extraction.regions.pairs import Pair
from sccn_bids.files.images.surface import Surface
from sccn_bids.results.anatomy.names import StudyNames
from sccn_bids.results.load import FORMAT_VERSION, PATTERN_FILE
from sccn_bids.results.names import contrast_labels, result_name
from sccn_bids.results.power import BLOCKS, detectable
from sccn_bids.results.result import Result
from sccn_bids.results.robustness import motion_role
from sccn_bids.study.study import Study

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "nibabel", "nilearn", "nipype", "pybids", "matplotlib")


def summarise(study: Study, results: Sequence[Result], names: StudyNames) -> dict[str, Any]:
    """The content of summary.json."""
    data = study.data
    design = study.design
    analysis = study.analysis
    geometry = data.geometry
    warnings = [*data.warnings, *design.warnings, *(text for result in results for text in result.warnings)]
    pairs = {result.name: _pair(pair, result) for pair, result in zip(study.pairs, results, strict=True)}
    return {
        "format_version": FORMAT_VERSION,
        "label": study.label,
        "fingerprint": study.folder.fingerprint,
        "input": data.kind,
        "command": study.record.command,
        "method": analysis.method,
        "alpha": analysis.alpha,
        "seed": analysis.random_seed,
        "n_permutations": len(results[0].null),
        "n_resamples": max(contrast.n_resamples for contrast in results[0].by_contrast),
        "exhaustive": bool(results[0].exhaustive),
        "n_subjects": len(design.participants),
        "design": design.description,
        "contrast_labels": contrast_labels(results[0].contrasts),
        "tested_is_text": any(isinstance(value, str) for value in design.tested_values or ()),
        "pairs": pairs,
        "detectable_d": _detectable_everywhere(pairs),
        "pattern": PATTERN_FILE,
        "has_anatomy": names.has_anatomy,
        "networks_from": names.networks_from,
        "site": design.site_column if design.model.has_sites else None,
        "motion": motion_role(design),
        "regions": {name: _region(region) for name, region in data.regions.items()},
        "warnings": list(dict.fromkeys(warnings)),
        "excluded": data.excluded,
        "excluded_runs": data.excluded_runs,
        "settings": study.record.settings,
        "denoising": data.denoising or None,
        "versions": _versions() | study.record.input_versions,
        "task": data.task or None,
        "space": data.space or None,
        "in_mm": data.in_mm,
        "affine": geometry.affine.tolist(),
        "shape": [int(size) for size in geometry.shape],
        "surface": _surface(geometry) if isinstance(geometry, Surface) else None,
        "participants": design.participants,
        "sessions": data.sessions,
        **({"times": data.times} if data.times else {}),
        "sources": [str(source) for source in data.sources],
    }


def _detectable_everywhere(pairs: dict[str, Any]) -> dict[str, float] | None:
    """The largest d of any region pair and contrast, so that each of them has the power for it."""
    known = [totals["detectable_d"] for pair in pairs.values() for totals in pair["contrasts"].values()]
    return {block: max(d[block] for d in known) for block in BLOCKS} if all(known) else None


def _surface(surface: Surface) -> dict[str, Any]:
    axis = surface.axis
    return {"format": axis.format, "n_vertices": list(axis.n_vertices), "meshes": surface.source}


def _region(region: CohortRegion | NodeRegion) -> dict[str, Any]:
    entry = {"definition": region.definition, "unit": unit_of(region), "n_kept": int(region.kept.sum())}
    if isinstance(region, NodeRegion):
        nodes = region.nodes
        return entry | {"n_nodes": len(nodes), "neighbours": nodes.neighbours, "has_image": nodes.has_image}
    if region.whole_brain:
        entry["whole_brain"] = True
    if region.finer_mm:
        entry["averaged_from_mm"] = region.finer_mm
    return entry | {"n_voxels": len(region.all_voxels) + region.n_outside}


def _pair(pair: Pair, result: Result) -> dict[str, Any]:
    """With several contrasts, the findings are counted over all, and the other totals are the first's."""
    by_contrast = {
        contrast.name: _totals(result.for_contrast(contrast.name)) | {"n_resamples": contrast.n_resamples}
        for contrast in result.by_contrast
    }
    return {
        "roi_a": pair[0],
        "roi_b": pair[1],
        "size_a": len(result.coords_a),
        "size_b": len(result.coords_b),
        "n_edges": int(result.n_edges),
        **_totals(result),
        "result": result_name(pair),
        "contrasts": by_contrast,
    }


def _totals(result: Result) -> dict[str, Any]:
    partition, blocks = result.partition, detectable(result)
    return {
        "lambda": float(partition.lambda_) if partition else None,
        "C": int(partition.n_clusters[0]) if partition else None,
        "D": int(partition.n_clusters[1]) if partition else None,
        "whole_pair": {
            name: float(value) if math.isfinite(value) else None
            for name, value in asdict(result.whole_pair).items()
        },
        "n_fdr": None if result.n_fdr is None else int(result.n_fdr),
        "n_max_t": None if result.n_max_t is None else int(result.n_max_t),
        "n_findings": len(result.findings),
        "n_significant": sum(bool(finding.significant) for finding in result.findings),
        "detectable_d": {name: round(block.d, 3) for name, block in blocks.items()} or None,
        "detectable_sizes": {name: block.sizes for name, block in blocks.items()} or None,
    }


def _versions() -> dict[str, str]:
    versions = {"sccn-bids": __version__, "python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions
