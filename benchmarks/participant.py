"""Time the participant level on one full-size run, beside reading that run once.

volumes: a run of 97×115×97 voxels of 2 mm and 300 float32 volumes, which like fMRIPrep's is not
skull-stripped. Each case is the whole command with one process: start-up and report included.

grayordinates: a dtseries of 91,282 grayordinates and 1,200 volumes, with the real axis, meshes and atlas.

readers: the whole command on that dtseries, with the package's CIFTI reader and with nibabel's.
"""

import argparse
import gzip
import json
import shutil
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nibabel as nb
import numpy as np
from isal import igzip

from benchmarks.data import MESHES, SURFACE_ATLAS
from benchmarks.performance.measure import Run, run_module
from benchmarks.tables import add_docs_flag, markdown, show
from sccn_bids.cli.parser import parse_settings
from sccn_bids.extraction.series.extract import extract_run
from sccn_bids.extraction.series.plan import plan_extraction
from sccn_bids.files.images.cifti import open_cifti, save_cifti
from sccn_bids.files.images.nifti import save_image
from sccn_bids.simulate.bold import make_confounds

SHAPE = (97, 115, 97)
AFFINE = np.array([[2, 0, 0, -96.5], [0, 2, 0, -132.5], [0, 0, 2, -78.5], [0, 0, 0, 1]])
N_VOLUMES = 300
N_LABELS = 246
STEM = "sub-01/func/sub-01_task-rest"
IMAGE = f"{STEM}_space-MNI152NLin2009cAsym_res-2"
TWO = ["--roi", "a=1-3", "--roi", "b=101-107"]
MANY = [flag for label in range(1, N_LABELS + 1) for flag in ("--roi", f"r{label}={label}")]
SMOOTHED = ["--smoothing-fwhm", "6"]
CASES = {
    "2 regions": TWO,
    "2 regions, smoothed by 6 mm": [*TWO, *SMOOTHED],
    f"{N_LABELS} regions, the whole brain": MANY,
    f"{N_LABELS} regions, smoothed by 6 mm": [*MANY, *SMOOTHED],
}
SURFACE_VOLUMES = 1200
SURFACE_REGIONS = ["--atlas", SURFACE_ATLAS, "--surface", *MESHES, "--roi=a=*LH_SalVent*", "--roi=b=*THA*"]


def write_confounds(root: Path, n_volumes: int, rng: np.random.Generator) -> None:
    table = make_confounds(n_volumes, 1.0, rng)[0]
    table.to_csv(root / f"{STEM}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a")


def make_run(root: Path) -> Path:
    """Write the run and an atlas, and return the image's path."""
    bold, sidecar = (root / f"{IMAGE}_desc-preproc_bold{ending}" for ending in (".nii.gz", ".json"))
    rng = np.random.default_rng(0)
    mm = nb.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
    brain = np.linalg.norm((mm - (0, -18, 10)) / (70, 88, 70), axis=-1) < 1
    atlas = np.zeros(SHAPE, np.int16)
    cubes = np.ravel_multi_index((np.argwhere(brain) // 10).T, (10, 12, 10))
    atlas[brain] = np.argsort(np.argsort(cubes, kind="stable")) * N_LABELS // brain.sum() + 1
    save_image(root / "atlas.nii.gz", atlas, AFFINE)
    save_image(root / f"{IMAGE}_desc-brain_mask.nii.gz", brain, AFFINE)
    write_confounds(root, N_VOLUMES, rng)
    header = nb.Nifti1Header()
    header.set_data_shape((*SHAPE, N_VOLUMES))
    header.set_sform(AFFINE, "mni")
    baseline = np.where(brain, 1000, 50).astype(np.float32).ravel(order="F")
    with igzip.open(bold, "wb", compresslevel=1) as file:
        header.write_to(file)
        for _ in range(N_VOLUMES):
            file.write((baseline + 10 * rng.standard_normal(len(baseline), np.float32)).tobytes())
    sidecar.write_text(json.dumps({"RepetitionTime": 2.0}))
    return bold


def make_surface_run(root: Path) -> Path:
    """Write a dtseries on the atlas's axis, and return its path."""
    stem = f"{STEM}_space-fsLR_den-91k_bold"
    bold, sidecar = root / f"{stem}.dtseries.nii", root / f"{stem}.json"
    rng = np.random.default_rng(0)
    axis = open_cifti(SURFACE_ATLAS).axis
    series = rng.standard_normal((len(axis), SURFACE_VOLUMES), np.float32)
    series += 100
    save_cifti(bold, axis, series, tr=2.0)
    write_confounds(root, SURFACE_VOLUMES, rng)
    sidecar.write_text(json.dumps({"RepetitionTime": 2.0}))
    return bold


def decompress(bold: Path) -> None:
    """Read the file with Python's gzip, and keep nothing."""
    with gzip.open(bold) as file:
        while file.read(2**20):
            pass


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def run_command(module: str, root: Path, output: Path, *flags: object) -> Run:
    shutil.rmtree(output, ignore_errors=True)
    return run_module(module, root, output, "participant", "--nprocs", 1, *flags)


def ratios_table(lines: list[tuple[str, float, float | None]]) -> str:
    """From each case's title, seconds and peak memory. The first case only reads the file."""
    floor = lines[0][1]
    cells = [
        [title, f"{seconds:.1f}", f"{seconds / floor:.2f}", f"{peak:,.0f}" if peak else ""]
        for title, seconds, peak in lines
    ]
    return markdown(["Case", "Seconds", "Ratio", "Peak MB"], cells)


def volumes_table(root: Path, output: Path) -> str:
    lines = [("reading the file with Python's `gzip`", timed(partial(decompress, make_run(root))), None)]
    for title, flags in CASES.items():
        run = run_command("sccn_bids", root, output, "--atlas", root / "atlas.nii.gz", *flags)
        lines.append((title, run.seconds, run.peak_mb))
    return ratios_table(lines)


def grayordinates_table(root: Path, output: Path) -> str:
    """The extraction alone, which is what each further run of a study costs, and the whole command."""
    bold = make_surface_run(root)
    floor = min(timed(lambda: nb.load(bold, mmap=False).get_fdata(dtype=np.float32)) for _ in range(2))
    lines = [("reading the file with nibabel", floor, None)]
    for title, smoothing in (("2 regions", []), ("2 regions, smoothed by 6 mm", SMOOTHED)):
        flags = [*SURFACE_REGIONS, *smoothing]
        shutil.rmtree(output, ignore_errors=True)
        plan = plan_extraction(parse_settings(list(map(str, [root, output, "participant", *flags]))))
        plan.begin()
        lines.append((f"{title}: the extraction alone", timed(partial(extract_run, plan.runs[0])), None))
        run = run_command("sccn_bids", root, output, *flags)
        lines.append((f"{title}: the whole command", run.seconds, run.peak_mb))
    return ratios_table(lines)


def readers_table(root: Path, output: Path) -> str:
    """Each reader takes its best of three runs."""
    make_surface_run(root)
    lines = []
    for title, module in (("sccn-bids", "sccn_bids"), ("nibabel", "benchmarks.nibabel_reader")):
        runs = [run_command(module, root, output, *SURFACE_REGIONS) for _ in range(3)]
        best = min(runs, key=lambda run: run.seconds)
        lines.append([title, f"{best.seconds:.1f}", f"{best.peak_mb:,.0f}"])
    return markdown(["CIFTI reader", "Seconds", "Peak MB"], lines)


TABLES = {"volumes": volumes_table, "grayordinates": grayordinates_table, "readers": readers_table}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.participant",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES)
    add_docs_flag(parser)
    args = parser.parse_args()
    for name in args.only:
        with tempfile.TemporaryDirectory() as scratch:
            show(name, TABLES[name](Path(scratch, "fmriprep"), Path(scratch, "out")), args.docs)


if __name__ == "__main__":
    main()
