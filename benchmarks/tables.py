"""Markdown tables, and the manual's page that holds those of all benchmarks."""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "tables.md"


def markdown(header: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, line)) + " |" for line in [header, ["---"] * len(header), *lines]
    )


def add_docs_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--docs", action="store_true", help="put the tables into docs/tables.md")


def show(name: str, table: str, in_docs: bool) -> None:
    """Print a table. `in_docs`, it also replaces what stands between `<!-- name -->` and `<!-- end -->`."""
    print(f"## {name}\n\n{table}\n", flush=True)
    if in_docs:
        place = re.compile(f"(?s)(<!-- {name} -->).*?(<!-- end -->)")
        page, count = place.subn(lambda old: f"{old[1]}\n\n{table}\n\n{old[2]}", PAGE.read_text("utf-8"))
        if count != 1:
            raise LookupError(f"{PAGE} has {count} places for the table {name}.")
        PAGE.write_text(page, "utf-8")
