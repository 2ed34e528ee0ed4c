"""What the user sees of a command: its log, its tables, its error message and its exit status."""

import logging
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from sccn_bids._utils.signals import on_stop
from sccn_bids.errors import CANNOT_WRITE, OutputError, UsageError, UserError
from sccn_bids.settings.values import check_utf8
from sccn_bids.workflows.engine.environment import temporary_environment, thread_limits
from sccn_bids.workflows.engine.resources import MEMORY_ADVICE

logger = logging.getLogger("sccn_bids")


class Stopped(BaseException):
    """Ctrl-C or SIGTERM arrived. It unwinds the command, which stops its workers and tidies up."""


class _Console(logging.Handler):
    """Says each thing once; an input that is read twice would repeat its warnings."""

    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.shown: dict[str, logging.LogRecord] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "file_only", False) or record.getMessage() in self.shown:
            return
        self.shown[record.getMessage()] = record
        is_warning = record.levelno >= logging.WARNING
        text = f"{time.strftime('%H:%M:%S')} {'Warning: ' if is_warning else ''}{record.getMessage()}"
        with suppress(OSError):  # a closed terminal is no reason to lose the work
            if sys.stderr.isatty() and sys.stdout.isatty():
                from rich import get_console  # prints above the progress bar

                get_console().out(text, style="yellow" if is_warning else None, highlight=False)
            else:
                print(text, file=sys.stderr, flush=True)


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported once, by whatever fails to write a result."""


def run_command(program: str, command: Callable[[], None]) -> int:
    """Run the command with its log on the console, and return its exit status."""
    console = _Console(logging.INFO)
    level = logger.level
    logger.addHandler(console)
    logger.setLevel(logging.DEBUG)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    arrived: list[signal.Signals] = []

    def stop(number: signal.Signals) -> None:
        arrived.append(number)
        raise Stopped

    try:
        # NumPy may load before a run knows its resources, and would start a thread for every core.
        # Workers raise the limit to --omp-nthreads.
        with on_stop(stop), temporary_environment(thread_limits(1)):
            command()
    except (Exception, Stopped) as error:
        if arrived:  # whatever the error is: Nipype makes another of one that is raised inside a node
            status = 128 + arrived[0]
            message = f"Stopped by {arrived[0].name}. The same command resumes from the finished work."
        else:
            status, message = _explain(error, verbose=console.level < logging.INFO)
        logger.error("%s", message, extra={"file_only": True})
        print(f"{program}: error: {message}", file=sys.stderr)
        return status
    finally:
        _close_log()
        logger.removeHandler(console)
        logger.setLevel(level)
    return 0


def _explain(error: BaseException, *, verbose: bool) -> tuple[int, str]:
    if isinstance(error, UserError):
        return error.status, str(error)
    if isinstance(error, UnicodeEncodeError):
        try:
            check_utf8(error.object)
        except UsageError as cause:
            return cause.status, str(cause)
    if isinstance(error, OSError) and error.errno in CANNOT_WRITE:
        where = error.filename or "a file"
        return OutputError.status, f"Cannot write {where}: {error.strerror}. Mend that, and run again."
    if isinstance(error, MemoryError):
        return 1, f"Out of memory. {MEMORY_ADVICE}"
    details = "".join(traceback.format_exception(error)).rstrip()
    log_file = _log_file()
    if verbose or not log_file:
        return 1, f"An unexpected error, which is worth reporting:\n{details}"
    logger.error("%s", details, extra={"file_only": True})
    last_line = details.splitlines()[-1].strip()
    return 1, f"An unexpected error: {last_line}\nThe details are in {log_file.baseFilename}"


def set_verbosity(verbose: int) -> None:
    """Show each step on the console too."""
    for handler in logger.handlers:
        if isinstance(handler, _Console):
            handler.setLevel(logging.DEBUG if verbose else logging.INFO)


def log_to(path: Path) -> None:
    """Send the whole log, with Nipype's warnings, to this file until the command ends."""
    had_log = _log_file() is not None
    _close_log()
    try:
        handler = _LogFile(path, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise OutputError(
            f"Cannot write {path}: {error.strerror}. Check the folder's permissions."
        ) from error
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S"))
    if not had_log:  # what was said while the options were read belongs in the log too
        for console in logger.handlers:
            if isinstance(console, _Console):
                for record in console.shown.values():
                    handler.handle(record)
    for name in ("sccn_bids", "nipype"):
        logging.getLogger(name).addHandler(handler)


def _log_file() -> _LogFile | None:
    return next((handler for handler in logger.handlers if isinstance(handler, _LogFile)), None)


def _close_log() -> None:
    if handler := _log_file():
        for name in ("sccn_bids", "nipype"):
            logging.getLogger(name).removeHandler(handler)
        with suppress(OSError):
            handler.close()


@contextmanager
def last_output() -> Iterator[None]:
    """For what is printed once the work is done. It is no error if `head` or a pager has had enough of it."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:  # Python would flush once more at its exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Print aligned columns, indented."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (str(cell).ljust(width) for cell, width in zip(row, widths, strict=True))
        print(f"  {'  '.join(cells)}".rstrip())
