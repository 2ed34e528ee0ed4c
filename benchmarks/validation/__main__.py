"""Measure validity and power beside the peers. Finished studies are kept, so a stopped run resumes."""

import argparse
import json
import os
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.validation.cells import Cell, cells
from sccn_bids._utils.files import fingerprint, write_json

ROOT = Path(__file__).parents[2]
PARTS = tuple(dict.fromkeys(cell.part for cell in cells(False, 100, False)))
STUDIES_A_FILE = {
    **dict.fromkeys(("validity", "published", "surface", "design-errors", "design-effects"), 50),
    **dict.fromkeys(("networks", "causes"), 50),
    **dict.fromkeys(("strays", "relative", "brain-strays", "held-out"), 25),
    "applied": 250,
    "paper": 1,
}


def parse() -> argparse.Namespace:
    data = Path(os.environ.get("SCCN_DATA", ROOT.parent / "shared" / "data"))
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validation", description=__doc__)
    parser.add_argument(
        "--out", type=Path, default=ROOT / "scratch" / "validation", help="empty it after changing code"
    )
    parser.add_argument(
        "--data", type=Path, default=data, help="holds sherlock, abide, hands, reward and surface"
    )
    parser.add_argument("--simulated", action="store_true", help="use simulated noise instead")
    parser.add_argument("--quick", action="store_true", help="a few studies a cell, in a few minutes")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--nprocs", type=int, default=2, help="how many studies run at once")
    parser.add_argument("--largest", type=int, default=100, help="most people in the paper's grid")
    parser.add_argument("--docs", action="store_true", help="put the tables into docs/validation.md")
    args = parser.parse_args()
    if not (args.simulated or args.data.is_dir()):
        parser.error(f"{args.data} is not a folder. Name it with --data, or use --simulated.")
    return args


def work(cell: Cell, data: Path | None, seeds: list[int], path: Path) -> None:
    with threadpool_limits(1):
        rows = [
            {"part": cell.part, "cell": cell.name, "seed": seed, "method": method, **measures}
            for seed in seeds
            for method, measures in cell.run(data, seed, *cell.arguments).items()
        ]
    write_json(path, rows)


def main() -> None:
    args = parse()
    data, tasks = None if args.simulated else args.data, {}
    for cell in cells(args.quick, args.largest, args.simulated):
        step = STUDIES_A_FILE.get(cell.part, 5)
        for start in range(0, cell.repeats if cell.part in args.only else 0, step):
            seeds = [cell.seed(args.seed, repeat) for repeat in range(start, min(start + step, cell.repeats))]
            key = fingerprint([cell.name, cell.arguments, seeds, args.simulated])
            tasks[args.out / "studies" / f"{cell.part}-{key}.json"] = cell, data, seeds
    with ProcessPoolExecutor(args.nprocs) as pool:
        futures = {
            pool.submit(work, *task, path): task[0] for path, task in tasks.items() if not path.exists()
        }
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            print(f"{done}/{len(futures)} {futures[future].part} {futures[future].name}", flush=True)

    from benchmarks.validation.tables import publish

    rows = pd.DataFrame([row for path in tasks for row in json.loads(path.read_bytes())])
    publish(rows, args.out, ROOT / "docs" if args.docs else None)


if __name__ == "__main__":
    main()
