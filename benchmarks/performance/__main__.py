"""Time and peak memory of whole `sccn-bids ... group` commands, against the floor and beside peers.

The floor is the time of the bare float32 products, 2·S·edges·(T + H) operations, measured before each case.
"""

import argparse
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.performance.brain import GRAYORDINATES, Brain
from benchmarks.performance.measure import Run, product_rate, run_module
from benchmarks.performance.power_cost import seconds_for_power
from benchmarks.performance.studies import Size, write_study
from benchmarks.tables import add_docs_flag, markdown, show

MODEL = "--test", "group", "--compare", "patient", "control", "--covariates", "age", "sex"
# The same people and design matrix, with all three of its variables tested.
THREE_CONTRASTS = "--test", "group", "--compare", "patient", "control", "--test", "age", "--test", "sex"


class Command(NamedTuple):
    """A group analysis, with what sets it apart from the usual one in its `title`."""

    title: str = ""
    method: str = "sccn"
    nprocs: int = 2
    mem_mb: int = 8000
    model: tuple[str, ...] = MODEL


USUAL, ONE_CORE = Command(), Command("one core", nprocs=1)
BASE = Size(100, 600, 1000)
MANY_PAIRS = Size(30, 16, 16, 100, 100, n_regions=13)
SIZES = {
    Size(330, 1762, 5768): [USUAL],
    BASE._replace(n=1900, m=3160): [Command("`--mem-mb 2000`", mem_mb=2000)],
    BASE._replace(people=1000): [USUAL],
    BASE: [USUAL, ONE_CORE, Command("three contrasts", model=THREE_CONTRASTS)],
    Brain(100, 60_000, 3): [USUAL],
    MANY_PAIRS: [USUAL],
}
LARGEST = {
    Size(3269, 2345, 1762, 490): [USUAL],  # the paper's UK Biobank study
    Brain(100, GRAYORDINATES, permutations=200): [USUAL],
    Brain(100, 200_000, 2, permutations=200): [USUAL],
    Brain(1000, 20_000, 4, permutations=100): [USUAL],
    MANY_PAIRS._replace(n_regions=40): [USUAL],
}
# For each study: our methods, and the peer's name and title.
PEERS = {
    Size(100, 400, 500): (("sccn", "published"), "permuted_ols", "max-T by nilearn's `permuted_ols`"),
    Size(100, 60, 80, permutations=50): (("sccn",), "nbs_bct", "NBS by bctpy's `nbs_bct`, on one core"),
    Brain(100, 10_000, 5): (("sccn",), "edgewise", "one fit of every edge, without any permutation"),
}
FOR_POWER = (
    Size(100, 60, 80),
    BASE,
    Brain(100, 20_000, 4),
    MANY_PAIRS._replace(permutations=1000, n_regions=6),
)


@contextmanager
def stored_study(size: Size | Brain) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        write_study(Path(scratch), size)
        yield Path(scratch)


def run_group(folder: Path, size: Size | Brain, command: Command, *flags: str) -> Run:
    shutil.rmtree(folder / "out" / "group", ignore_errors=True)
    words = "sccn_bids", folder / "bids", folder / "out", "group", *command.model, "--method", command.method
    words += "--n-permutations", size.permutations, "--nprocs", command.nprocs, "--mem-mb", command.mem_mb
    words += ("--min-distance", 20) if isinstance(size, Brain) else ()
    return run_module(*words, *flags)


def estimate(folder: Path, size: Size | Brain, command: Command) -> str:
    """The memory and time that a dry run promises."""
    forecast = run_group(folder, size, command, "--dry-run").output
    figures = r"(?m)^(?:Time|Memory): +(?:about |up to )?([^(;\n]+?(?:s|min|h|MB))\b"
    return ", ".join(re.findall(figures, forecast))


def cost(run: Run) -> tuple[str, str]:
    return f"{run.seconds:.0f}", f"{run.peak_mb:,.0f}"


def sizes_table(studies: dict[Size | Brain, list[Command]]) -> str:
    lines = []
    for size, commands in studies.items():
        with stored_study(size) as folder:
            for command in commands:
                floor = size.operations / product_rate(command.nprocs)
                promised = estimate(folder, size, command)
                run = run_group(folder, size, command)
                lines.append([size, command.title, *cost(run), promised, f"{floor:,.1f}"])
    return markdown(["Study", "With", "Seconds", "Peak MB", "Estimated", "Floor, s"], lines)


def peers_table() -> str:
    lines = []
    for size, (methods, peer, title) in PEERS.items():
        with stored_study(size) as folder:
            for method in methods:
                lines.append([size, f"`{method}`", *cost(run_group(folder, size, Command(method=method)))])
        lines.append([size, title, *cost(run_module("benchmarks.performance.peer", peer, *size))])
    return markdown(["Study", "Tool", "Seconds", "Peak MB"], lines)


def power_table() -> str:
    """On one core. The profiler slows the code that it times, and so overstates its share."""
    seconds_for_power(Size(12, 30, 30))  # loads the kernels
    lines = []
    for size in FOR_POWER:
        with stored_study(size) as folder:
            whole = run_group(folder, size, ONE_CORE).seconds
        part = seconds_for_power(size)
        lines.append([size, f"{whole:.0f}", f"{part:.2f}", f"{part / whole:.1%}"])
    return markdown(["Study", "The command, s", "For power, s", "Share"], lines)


TABLES = {
    "sizes": partial(sizes_table, SIZES),
    "peers": peers_table,
    "power-cost": power_table,
    "largest": partial(sizes_table, LARGEST),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.performance", description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=TABLES,
        default=[name for name in TABLES if name != "largest"],
        help="largest runs only if named, takes 54 GB of disk, and is not in the manual",
    )
    add_docs_flag(parser)
    args = parser.parse_args()
    with stored_study(warm_up := Size(12, 30, 30, permutations=2)) as folder:
        for method in ("sccn", "published"):  # compiles, if need be
            run_group(folder, warm_up, Command(method=method, nprocs=1))
    for name in args.only:
        show(name, TABLES[name](), args.docs and name != "largest")


if __name__ == "__main__":
    main()
