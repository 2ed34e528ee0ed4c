"""The files of the commands that only read results. They go beside a result's folder, and never into one."""

import argparse
import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from sccn_bids.errors import OutputError
from sccn_bids.settings import values

logger = logging.getLogger("sccn_bids")


def add_output(parser: argparse.ArgumentParser, content: str, prefix: str) -> None:
    """Add --output, whose default name begins with the `prefix`."""
    parser.add_argument(
        "--output",
        metavar="FILE",
        type=_table_path,
        help=f"the .tsv file for {content} (default: {prefix}_<label>.tsv beside the first RESULT)",
    )


def _table_path(text: str) -> Path:
    if not text.endswith(".tsv"):
        raise argparse.ArgumentTypeError(f"takes a file whose name ends in .tsv, not {text!r}")
    return values.path(text)


def write_beside(
    results: Sequence[Path], prefix: str, output: Path | None, write: Callable[[Path], list[Path]]
) -> list[Path]:
    """Returns what `write` has made. Results may be read-only, so only a named `output` is a must."""
    from sccn_bids.study.folder import SEAL

    folders = [folder.resolve() for folder in results]
    path = output or folders[0].with_name(f"{prefix}_{folders[0].name}.tsv")
    try:
        for parent in (path.parent.resolve() / path.name).parents:
            if parent in folders or (parent / SEAL).is_file():
                raise OutputError(
                    f"{path} would lie in the result {parent}, which this command never changes."
                )
        return write(path)
    except OutputError as error:
        if output:
            raise
        logger.warning("No file is written; --output FILE chooses another place. %s", error)
        return []
