"""Whether work fits the memory and the disk, and if not, which --voxel-size would."""

import math
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from sccn_bids._utils.memory import MB
from sccn_bids.errors import OutputError, UsageError
from sccn_bids.extraction.regions.brain import coarser_share
from sccn_bids.extraction.regions.cohort_regions import CohortRegion
from sccn_bids.extraction.series.plan import ExtractionPlan
from sccn_bids.files.images.geometry import Geometry
from sccn_bids.files.images.grid import Grid
from sccn_bids.runner.budget import Budget, least_mb, make_budget
from sccn_bids.runner.estimate import PairEstimate
from sccn_bids.stats.job import Job
from sccn_bids.study.study import Study
from sccn_bids.workflows.engine.resources import Resources

LARGEST_MM = 12  # coarser voxels are parcels


def free_mb(folder: Path) -> float:
    """On the disk where this folder is, or will be."""
    return shutil.disk_usage(_existing(folder)).free / MB


def _existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.parents) if path.exists())


def check_extraction(plan: ExtractionPlan, resources: Resources) -> None:
    """Refuse to extract a whole brain for which the memory or the output folder is too small."""
    if not (plan.whole_brain and plan.pending):
        return
    folder = plan.runs[0].files.output_dir
    largest = max(plan.pending, key=plan.memory_mb)
    free = free_mb(folder)

    def fits(size: float) -> bool:
        return plan.memory_mb(largest, size) <= resources.mem_mb and plan.disk_mb(size) <= free

    if (needed := plan.memory_mb(largest)) > resources.mem_mb:
        raise UsageError(
            f"Extracting {largest.run.stem} needs {needed:,} MB of memory, and {resources.mem_mb:,} MB are "
            f"allowed. Raise --mem-mb.{_coarser(plan.geometry, fits)}"
        )
    if plan.disk_mb() > free:
        raise OutputError(
            f"The series need {plan.disk_mb():,.0f} MB, and {_existing(folder)} has {free:,.0f} MB free. "
            f"Choose an output folder on a larger disk.{_coarser(plan.geometry, fits)}"
        )


def fitting_budget(
    study: Study, job: Job, workers: int, mem_mb: int, has_disk: Callable[[float, float], bool] | None = None
) -> Budget:
    """`make_budget`. `has_disk` says whether, with voxels of some size, so many MB of scratch are free."""
    try:
        return make_budget(job, workers, mem_mb)
    except UsageError as error:
        raise UsageError(f"{error}{_way_out(study, job, mem_mb, has_disk)}") from None


def check_search(
    study: Study, job: Job, resources: Resources, plan: ExtractionPlan | None = None, *, stores: bool = True
) -> Budget:
    """Refuse a search that the memory cannot hold or, if it `stores` anything, the work folder.

    `plan` is an extraction that comes first, and whose series may take room on the same disk.
    """
    folder = _existing(resources.work_dir.parent)
    free = free_mb(folder)
    shares_disk = folder.stat().st_dev == _existing(study.output_dir).stat().st_dev

    def series_mb(size: float | None) -> float:
        return plan.disk_mb(size) if plan and shares_disk else 0

    def has_disk(size: float, scratch_mb: float) -> bool:
        return scratch_mb + series_mb(size) <= free

    budget = fitting_budget(study, job, resources.workers, resources.mem_mb, has_disk)
    if stores and budget.disk_mb + series_mb(None) > free:
        beside = f" beside {series_mb(None):,.0f} MB of series" if series_mb(None) else ""
        raise OutputError(
            f"The search needs {budget.disk_mb:,.0f} MB of "
            f"scratch space{beside}, and {folder} has {free:,.0f} MB free. Name a folder on a larger disk "
            f"with --work-dir.{_way_out(study, job, resources.mem_mb, has_disk)}"
        )
    return budget


def _way_out(study: Study, job: Job, mem_mb: int, has_disk: Callable[[float, float], bool] | None) -> str:
    """What would make the search of a whole brain fit."""
    regions = study.data.regions.values()
    if not any(isinstance(region, CohortRegion) and region.whole_brain for region in regions):
        return ""
    if job.search.method == "published":
        return " --method sccn needs far less."
    geometry = study.data.geometry
    estimates = [PairEstimate.of(job, pair) for pair in job.pairs]

    def fits(size: float) -> bool:
        share = coarser_share(geometry, size)
        for estimate in estimates:
            n_a, n_b = (math.ceil(share * n_nodes) for n_nodes in estimate.shape)
            smaller = replace(estimate, shape=(n_a, n_b))
            if least_mb(smaller) > mem_mb:
                return False
            if has_disk and not has_disk(size, smaller.scratch_bytes / MB):
                return False
        return True

    return _coarser(geometry, fits)


def _coarser(geometry: Geometry, fits: Callable[[float], bool]) -> str:
    """A sentence that names the smallest whole number of mm that fits. A surface has no voxel size."""
    if not isinstance(geometry, Grid):
        return ""
    sizes = range(math.floor(geometry.voxel_mm.max() + 0.01) + 1, LARGEST_MM + 1)
    if size := next(filter(fits, sizes), None):
        return f" Or extract coarser voxels: --voxel-size {size} would fit."
    return f" No --voxel-size up to {LARGEST_MM} would fit."
