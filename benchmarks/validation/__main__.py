"""Measure validity and power beside the peers. Finished studies are kept, so a stopped run resumes."""

import argparse
import json
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.data import DATA
from benchmarks.tables import add_docs_flag, show
from benchmarks.validation.analysis import without_power
from benchmarks.validation.cells import Cell, cells
from benchmarks.validation.tables import make_tables
from sccn_bids._utils.files import fingerprint, write_json

ROOT = Path(__file__).parents[2]
PARTS = tuple(dict.fromkeys(cell.part for cell in cells(False, 100, False)))
STUDIES_A_FILE = {
    **dict.fromkeys(("validity", "published", "surface", "design-errors", "design-effects"), 50),
    **dict.fromkeys(("networks", "causes"), 50),
    **dict.fromkeys(("strays", "relative", "brain-strays", "held-out"), 25),
    "applied": 250,
    **dict.fromkeys(("paper", "brain-power"), 1),
}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validation", description=__doc__)
    parser.add_argument(
        "--out", type=Path, default=ROOT / "scratch" / "validation", help="empty it after changing code"
    )
    parser.add_argument(
        "--data", type=Path, default=DATA, help="holds sherlock, abide, hands, reward and surface"
    )
    parser.add_argument("--simulated", action="store_true", help="use simulated noise instead")
    parser.add_argument("--quick", action="store_true", help="a few studies a cell, in a few minutes")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--nprocs", type=int, default=2, help="how many studies run at once")
    parser.add_argument("--largest", type=int, default=100, help="most people in the paper's grid")
    add_docs_flag(parser)
    args = parser.parse_args()
    if not (args.simulated or args.data.is_dir()):
        parser.error(f"{args.data} is not a folder. Name it with --data, or use --simulated.")
    return args


def work(cell: Cell, data: Path | None, seeds: list[int], path: Path) -> None:
    with threadpool_limits(1), nullcontext() if cell.part == "power-search" else without_power():
        rows = [
            {"part": cell.part, "cell": cell.name, "seed": seed, "method": method, **measures}
            for seed in seeds
            for method, measures in cell.run(data, seed, *cell.arguments).items()
        ]
    write_json(path, rows)


def run_all(tasks: dict[Path, tuple], nprocs: int) -> None:
    """Do the tasks whose files are missing. The first failure stops the others."""
    start = time.monotonic()
    with ProcessPoolExecutor(nprocs) as pool:
        cells_by_future = {
            pool.submit(work, *task, path): task[0] for path, task in tasks.items() if not path.exists()
        }
        try:
            for done, future in enumerate(as_completed(cells_by_future), 1):
                future.result()
                cell, minutes = cells_by_future[future], (time.monotonic() - start) / 60
                print(
                    f"{done}/{len(cells_by_future)} {cell.part} {cell.name} ({minutes:.1f} min)", flush=True
                )
        finally:
            pool.shutdown(cancel_futures=True)


def main() -> None:
    args = parse()
    data, tasks = None if args.simulated else args.data, {}
    for cell in cells(args.quick, args.largest, args.simulated):
        step = STUDIES_A_FILE.get(cell.part, 5)
        for start in range(0, cell.repeats if cell.part in args.only else 0, step):
            seeds = [cell.seed(args.seed, repeat) for repeat in range(start, min(start + step, cell.repeats))]
            key = fingerprint([cell.name, cell.arguments, seeds, args.simulated])
            tasks[args.out / "studies" / f"{cell.part}-{key}.json"] = cell, data, seeds
    run_all(tasks, args.nprocs)

    rows = pd.DataFrame([row for path in tasks for row in json.loads(path.read_bytes())])
    rows.to_csv(args.out / "studies.tsv", sep="\t", index=False)
    for name, table in make_tables(rows).items():
        show(name, table, args.docs)


if __name__ == "__main__":
    main()
