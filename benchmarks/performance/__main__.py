"""Time and peak memory of whole `sccn-bids ... group` commands, against the floor and beside peers.

The floor is the time of the bare float32 products, 2·S·edges·(T + H) operations, measured before each case.
"""

import argparse
import os
import re
import shutil
import tempfile
from pathlib import Path

from benchmarks.performance.brain import GRAYORDINATES, Brain
from benchmarks.performance.measure import Run, product_rate, run_module
from benchmarks.performance.power_cost import seconds_for_power
from benchmarks.performance.studies import Size, write_study

SCHIZOPHRENIA = Size(330, 1762, 5768)
BASE = Size(100, 600, 1000)
MODEL = "--test", "group", "--compare", "patient", "control", "--covariates", "age", "sex"
SCCN = "sccn", 2, 8000
DATA = Path(os.environ.get("SCCN_DATA", Path(__file__).parents[3] / "shared" / "data"))
# For each part: a size, and for each run on it a method or peer, the processes and --mem-mb.
PARTS = {
    "schizophrenia": [(SCHIZOPHRENIA, [SCCN])],
    "scaling": [
        (BASE, [SCCN]),
        (BASE._replace(people=1000), [SCCN]),
        (BASE._replace(n=1900, m=3160), [("sccn", 2, 2000)]),
    ],
    "processes": [(Size(200, 1000, 2000), [("sccn", 1, 8000), SCCN])],
    "peers": [
        (
            Size(100, 400, 500),
            [SCCN, ("published", 2, 8000), ("permuted_ols", 2, 0)],
        ),
        (Size(100, 60, 80, permutations=50), [SCCN, ("nbs_bct", 1, 0)]),
    ],
    "biobank": [(Size(3269, 2345, 1762, 490), [SCCN])],
    "brain": [(Brain(100, 60_000, 3), [SCCN])],
    "brain-peer": [(Brain(100, 10_000, 5), [SCCN, ("edgewise", 2, 0)])],
    "brain-fine": [
        (Brain(100, GRAYORDINATES, permutations=200), [SCCN]),
        (Brain(100, 200_000, 2, permutations=200), [SCCN]),
    ],
    "brain-people": [(Brain(people, 20_000, 4, permutations=100), [SCCN]) for people in (100, 1000)],
}


# Of 13 and of 40 regions: 78 and 780 pairs.
PAIRS = Size(30, 16, 16, 100, 100, n_regions=13), Size(30, 16, 16, 100, 100, n_regions=40)
FOR_POWER = Size(100, 60, 80), BASE, Brain(100, 20_000, 4), PAIRS[0]._replace(permutations=1000)
# The same people and design matrix, with all three of its variables tested.
THREE = "--test", "group", "--compare", "patient", "control", "--test", "age", "--test", "sex"


def run_group(
    folder: Path, size: Size | Brain, method: str, nprocs: int, mem_mb: int, model: tuple[str, ...] = MODEL
) -> tuple[Run, str]:
    """A whole command, and the memory and time that its dry run promised."""
    shutil.rmtree(folder / "out" / "group", ignore_errors=True)
    command = "sccn_bids", folder / "bids", folder / "out", "group", *model, "--method", method
    command += "--n-permutations", size.permutations, "--nprocs", nprocs, "--mem-mb", mem_mb
    command += ("--min-distance", 20) * isinstance(size, Brain)
    forecast = run_module(*command, "--dry-run").output
    estimate = re.findall(r"(?m)^(?:Time|Memory): +(?:about |up to )?([^(;\n]+?(?:s|min|h|MB))\b", forecast)
    run = run_module(*command)
    (folder.parent / f"{folder.name}-{method}-{nprocs}.log").write_text(forecast + run.output)
    return run, ", ".join(estimate)


def measure(folder: Path, size: Size | Brain, name: str, nprocs: int, mem_mb: int) -> list[str]:
    floor = size.operations / product_rate(nprocs)
    if mem_mb:
        run, estimate = run_group(folder, size, name, nprocs, mem_mb)
    else:
        run, estimate = run_module("benchmarks.performance.peer", name, *size), ""
    figures = (
        f"{run.seconds:.0f}",
        f"{floor:,.1f}",
        f"{run.seconds / floor:,.{2 + (run.seconds < floor)}f}",
        f"{run.peak_mb:,.0f}",
    )
    return [str(size), f"`{name}`", str(nprocs), f"{mem_mb:,}" if mem_mb else "", *figures, estimate]


def print_sizes(root: Path, parts: list[str], keep: bool) -> None:
    print("| Study | Method | Processes | `--mem-mb` | Seconds | Floor, s | Floors | Peak MB | Estimated |")
    print("| --- " * 9 + "|")
    for size, runs in (case for part in parts for case in PARTS[part]):
        folder = root / "-".join(map(str, size[:4]))
        write_study(folder, size, DATA)
        for run in runs:
            print("| " + " | ".join(measure(folder, size, *run)) + " |", flush=True)
        if not keep:
            shutil.rmtree(folder)
    print()


def print_pairs(root: Path) -> None:
    """Many small region pairs, where the time goes to anything but the products."""
    print("| Region pairs | Each | Processes | Seconds | Estimated | Peak MB | Report, MB |")
    print("| --- " * 7 + "|")
    for size in PAIRS:
        folder = root / f"pairs-{size.n_pairs}"
        write_study(folder, size, DATA)
        run, estimate = run_group(folder, size, "sccn", 2, 8000)
        (report,) = folder.glob("out/group/*/report.html")
        figures = f"{run.seconds:.0f} | {estimate} | {run.peak_mb:,.0f} | {report.stat().st_size / 1e6:.1f}"
        print(f"| {size.n_pairs} | {size} | 2 | {figures} |", flush=True)


def print_contrasts(root: Path) -> None:
    write_study(folder := root / "-".join(map(str, BASE[:4])), BASE, DATA)
    (single, _), (three, estimate) = (run_group(folder, BASE, *SCCN, model) for model in (MODEL, THREE))
    print("| Study | One contrast, s | Three, s | Ratio | Peak MB | Estimated |")
    print("| --- " * 6 + "|")
    figures = f"{single.seconds:.0f} | {three.seconds:.0f} | {three.seconds / single.seconds:.2f}"
    print(f"| {BASE} | {figures} | {three.peak_mb:,.0f} | {estimate} |", flush=True)


def print_power(root: Path) -> None:
    """On one core. The profiler slows the code that it times, and so overstates its share."""
    print("| Study | Region pairs | The command, s | For power, s | Share |")
    print("| --- " * 5 + "|")
    seconds_for_power(Size(12, 30, 30), DATA)  # loads the kernels
    for size in FOR_POWER:
        write_study(folder := root / "-".join(map(str, size[:4])), size, DATA)
        whole, part = run_group(folder, size, "sccn", 1, 8000)[0].seconds, seconds_for_power(size, DATA)
        n_pairs = size.n_pairs if isinstance(size, Size) else 1
        print(f"| {size} | {n_pairs} | {whole:.0f} | {part:.2f} | {part / whole:.1%} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.performance", description=__doc__)
    parts = [*PARTS, "pairs", "contrasts", "power"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="biobank takes 54 GB of disk")
    parser.add_argument("--folder", type=Path, help="keep the studies and logs here")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root = args.folder or Path(scratch)
        warm_up = Size(12, 30, 30, permutations=2)
        write_study(root / "warm-up", warm_up, DATA)
        for method in ("sccn", "published"):  # compiles, if need be
            measure(root / "warm-up", warm_up, method, 1, 8000)
        if sized := [part for part in args.only if part in PARTS]:
            print_sizes(root, sized, keep=bool(args.folder))
        if "pairs" in args.only:
            print_pairs(root)
        if "contrasts" in args.only:
            print_contrasts(root)
        if "power" in args.only:
            print_power(root)


if __name__ == "__main__":
    main()
