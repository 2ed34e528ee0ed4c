"""How far a graph has come: a bar on a terminal, and a line now and then in the log."""

import logging
import time
from datetime import timedelta
from typing import Any

from rich import get_console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

logger = logging.getLogger("sccn_bids")

LEAST_SECONDS_APART = 10.0
MOST_SECONDS_APART = 60.0
REDRAW_SECONDS = 0.1


class GraphProgress:
    """Adds up the nodes' progress, each weighted by its interface's `cost`. Starts no thread."""

    def __init__(self, title: str, nodes: list[Any]) -> None:
        self._title = title
        self._total = sum(map(_cost, nodes)) or 1.0
        self._finished = 0.0
        self._running: dict[str, float] = {}  # the fraction that is done, by the node's name
        self._costs: dict[str, float] = {}
        self._started = self._logged_at = self._drawn_at = time.monotonic()
        self._logged_share = 0.0
        self._bar = Progress(
            TextColumn(title),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.description}"),
            TimeElapsedColumn(),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not get_console().is_terminal,
        )
        self._task = self._bar.add_task("", total=1.0)

    def __enter__(self) -> "GraphProgress":
        self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def node_changed(self, node: Any, status: str) -> None:
        """Nipype's status callback."""
        if status == "start":
            self._running[node.itername] = 0.0
            self._costs[node.itername] = _cost(node)
        else:
            self._running.pop(node.itername, None)
            self._finished += _cost(node)
        logger.debug("%s: %s", node.itername, status)
        self.show()

    def advance(self, name: str, fraction: float) -> None:
        """Note how far one running node has come."""
        if name in self._running:
            self._running[name] = fraction

    def show(self) -> None:
        """Redraw the bar, and log a line if one is due."""
        done = self._finished + sum(self._costs[name] * fraction for name, fraction in self._running.items())
        share = min(done / self._total, 1.0)
        now = time.monotonic()
        steps = ", ".join(sorted({name.rpartition(".")[2].partition("_")[0] for name in self._running}))
        if now - self._drawn_at >= REDRAW_SECONDS:
            self._drawn_at = now
            self._bar.update(self._task, completed=share, description=steps, refresh=True)
        due = LEAST_SECONDS_APART if share - self._logged_share >= 0.05 else MOST_SECONDS_APART
        if steps and now - self._logged_at >= due:
            self._logged_at = now
            self._logged_share = share
            elapsed = timedelta(seconds=round(now - self._started))
            message = f"{self._title}: {share:.0%} after {elapsed} ({steps})"
            logger.info("%s", message, extra={"file_only": not self._bar.disable})


def _cost(node: Any) -> float:
    return 0.0 if node.run_without_submitting else float(getattr(node.interface, "cost", 1.0))
