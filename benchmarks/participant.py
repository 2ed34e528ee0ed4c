"""Time the participant level on one full-size run, beside decompressing that run once.

    python -m benchmarks.participant [--cases two many ...] [--folder DIR]

The run has 97×115×97 voxels of 2 mm and 300 float32 volumes and, like fMRIPrep's, is not skull-stripped.
Each case is the whole `sccn-bids ... participant` command with one process: start-up and report included.

The case `surface` has another run: a dtseries of 91,282 grayordinates and 1,200 volumes, beside reading
it once with nibabel. It takes the real axis, meshes and atlas from the folder `surface` of --data.
The case `readers` times the whole command on that run with the package's CIFTI reader, and with nibabel's.
"""

import argparse
import gzip
import json
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nibabel as nb
import numpy as np
from isal import igzip

from benchmarks.performance.measure import Run, run_module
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
SURFACE_ATLAS = "Schaefer2018_400Parcels_7Networks_order_Tian_Subcortex_S2.dlabel.nii"
SURFACE_VOLUMES = 1200
CASES = {
    "two": ("2 regions", TWO),
    "many": (f"{N_LABELS} regions, the whole brain", MANY),
    "two-smoothed": ("2 regions, smoothed by 6 mm", [*TWO, "--smoothing-fwhm", "6"]),
    "many-smoothed": (f"{N_LABELS} regions, smoothed by 6 mm", [*MANY, "--smoothing-fwhm", "6"]),
}


def write_confounds(root: Path, n_volumes: int, rng: np.random.Generator) -> None:
    table = make_confounds(n_volumes, 1.0, rng)[0]
    table.to_csv(root / f"{STEM}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a")


def make_run(root: Path) -> Path:
    """Write the run and an atlas, unless they are there, and return the image's path."""
    bold, sidecar = (root / f"{IMAGE}_desc-preproc_bold{ending}" for ending in (".nii.gz", ".json"))
    if sidecar.exists():
        return bold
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


def make_surface_run(root: Path, atlas: Path) -> Path:
    """Write a dtseries on the atlas's axis, unless it is there, and return its path."""
    stem = f"{STEM}_space-fsLR_den-91k_bold"
    bold, sidecar = root / f"{stem}.dtseries.nii", root / f"{stem}.json"
    if not sidecar.exists():
        rng = np.random.default_rng(0)
        axis = open_cifti(atlas).axis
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


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds on the clock, and of processor time."""
    start, processor = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - start, time.process_time() - processor


def print_floor(title: str, floor: tuple[float, float]) -> None:
    print("\n| Case | Seconds | Ratio | Processor seconds | Ratio | Peak MB |")
    print("| --- | --- | --- | --- | --- | --- |")
    print_row(title, floor, floor)


def print_row(title: str, times: tuple[float, float], floor: tuple[float, float], peak: str = "") -> None:
    cells = [f"{seconds:.2f} | {seconds / least:.2f}" for seconds, least in zip(times, floor, strict=True)]
    print(f"| {title} | {' | '.join(cells)} | {peak} |", flush=True)


def run_command(module: str, root: Path, output: Path, *flags: object) -> Run:
    shutil.rmtree(output, ignore_errors=True)
    return run_module(module, root, output, "participant", "--nprocs", 1, *flags)


def print_command(title: str, floor: tuple[float, float], root: Path, output: Path, *flags: object) -> None:
    run = run_command("sccn_bids", root, output, *flags)
    print_row(title, (run.seconds, run.processor_seconds), floor, f"{run.peak_mb:.0f}")


def surface_flags(data: Path) -> list[object]:
    meshes = [data / f"S1200.{side}.midthickness_MSMAll.32k_fs_LR.surf.gii" for side in "LR"]
    return ["--atlas", data / SURFACE_ATLAS, "--surface", *meshes, "--roi=a=*LH_SalVent*", "--roi=b=*THA*"]


def time_surface(root: Path, output: Path, data: Path) -> None:
    """The extraction alone, which is what each further run of a study costs, and the whole command."""
    bold = make_surface_run(root, data / SURFACE_ATLAS)
    floor = min(timed(lambda: nb.load(bold, mmap=False).get_fdata(dtype=np.float32)) for _ in range(2))
    print_floor("Reading a 91k run with nibabel", floor)
    for title, smoothing in (("2 regions", []), ("2 regions, smoothed by 6 mm", ["--smoothing-fwhm", 6])):
        flags = [*surface_flags(data), *smoothing]
        shutil.rmtree(output, ignore_errors=True)
        plan = plan_extraction(parse_settings(list(map(str, [root, output, "participant", *flags]))))
        plan.begin()
        print_row(f"{title}: the extraction alone", timed(partial(extract_run, plan.runs[0])), floor)
        print_command(f"{title}: the whole command", floor, root, output, *flags)


def time_readers(root: Path, output: Path, data: Path) -> None:
    """The whole command with either reader of CIFTI files. Each takes its best of three runs."""
    make_surface_run(root, data / SURFACE_ATLAS)
    print("\n| CIFTI reader | Seconds | Processor seconds | Peak MB |\n| --- | --- | --- | --- |")
    for title, module in (("sccn-bids", "sccn_bids"), ("nibabel", "benchmarks.nibabel_reader")):
        runs = [run_command(module, root, output, *surface_flags(data)) for _ in range(3)]
        best = min(runs, key=lambda run: run.seconds)
        print(f"| {title} | {best.seconds:.2f} | {best.processor_seconds:.2f} | {best.peak_mb:.0f} |")


def main() -> None:
    data = Path(os.environ.get("SCCN_DATA", Path(__file__).parents[2] / "shared" / "data"))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=[*CASES, "surface", "readers"], default=list(CASES))
    parser.add_argument("--folder", type=Path, help="keep the runs (1.2 and 0.4 GB) here for next time")
    parser.add_argument("--data", type=Path, default=data, help="holds the folder surface")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, output = args.folder or Path(scratch), Path(scratch) / "out"
        if volumes := [CASES[case] for case in args.cases if case in CASES]:
            root = folder / "fmriprep"
            floor = timed(partial(decompress, make_run(root)))
            print_floor("Decompressing with gzip", floor)
            for title, flags in volumes:
                print_command(title, floor, root, output, "--atlas", root / "atlas.nii.gz", *flags)
        if "surface" in args.cases:
            time_surface(folder / "fmriprep-91k", output, args.data / "surface")
        if "readers" in args.cases:
            time_readers(folder / "fmriprep-91k", output, args.data / "surface")


if __name__ == "__main__":
    main()
