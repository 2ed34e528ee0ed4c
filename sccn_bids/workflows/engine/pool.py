"""A Nipype plugin for one machine.

Nipype's MultiProc polls every two seconds, hangs when a worker is killed, and leaves its workers running
when it is killed itself. This one waits on the workers' pipes, and they die with their parent. Unlike
`ProcessPoolExecutor`, it can stop a busy worker, and can tell at which node and by which signal one died.
"""

import ctypes
import logging
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection, wait
from types import SimpleNamespace
from typing import Any

from nipype.pipeline.plugins.base import DistributedPluginBase
from threadpoolctl import threadpool_limits

from sccn_bids.errors import UserError
from sccn_bids.interfaces.base import PROGRESS_LOGGER
from sccn_bids.workflows.engine.progress import GraphProgress
from sccn_bids.workflows.engine.resources import MEMORY_ADVICE

PR_SET_PDEATHSIG = 1


@dataclass
class _Worker:
    process: multiprocessing.process.BaseProcess
    pipe: Connection
    task: int | None = None  # None while it is idle
    node: str = ""


class PoolPlugin(DistributedPluginBase):
    """Runs nodes in up to `n_workers` lasting processes of `n_threads` threads each."""

    def __init__(self, n_workers: int, n_threads: int, progress: GraphProgress) -> None:
        super().__init__({"status_callback": progress.node_changed})
        self._n_workers = n_workers
        self._n_threads = n_threads
        self._progress = progress
        self._workers: list[_Worker] = []
        self._results: dict[int, dict[str, Any]] = {}
        self._task_numbers = count(1)

    def close(self) -> None:
        """End the workers. Until then they serve one graph after another, with their kernels loaded."""
        for worker in self._workers:
            worker.process.kill()
        for worker in self._workers:
            worker.process.join()
            worker.pipe.close()

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        # The limit holds for this call only: Nipype's loop would skip it, and spin, while the pool is full.
        self.max_jobs: float = self._n_workers
        super()._send_procs_to_workers(updatehash, graph)
        self.max_jobs = float("inf")
        while self.pending_tasks and not self._results:
            self._listen()

    def _clean_queue(self, jobid: int, graph: Any, result: dict[str, Any] | None = None) -> Any:
        # For a node that failed in this process Nipype passes no result, and then trips over that itself.
        if result is None and (error := sys.exception()):
            raise error
        return super()._clean_queue(jobid, graph, result)

    def _submit_job(self, node: Any, updatehash: bool = False) -> int:
        idle = [worker for worker in self._workers if worker.task is None]
        worker = idle[0] if idle else self._start_worker()
        worker.task = next(self._task_numbers)
        worker.node = node.itername
        with suppress(OSError):  # a dead worker is noticed when listening
            worker.pipe.send(node)
        return worker.task

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        return self._results.get(taskid)

    def _clear_task(self, taskid: int) -> None:
        del self._results[taskid]

    def _start_worker(self) -> _Worker:
        # A forked worker inherits the imports and shares their memory, but forking is safe on Linux only.
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        parent_end, worker_end = context.Pipe()
        process = context.Process(target=_serve, args=(worker_end, self._n_threads), daemon=True)
        process.start()
        worker_end.close()
        self._workers.append(_Worker(process, parent_end))
        return self._workers[-1]

    def _listen(self) -> None:
        ready = wait([worker.pipe for worker in self._workers], timeout=0.5)
        for worker in self._workers:
            try:
                while worker.pipe in ready and worker.pipe.poll():
                    self._receive(worker, worker.pipe.recv())
            except (EOFError, OSError):
                raise _death(worker) from None
            if not worker.process.is_alive():
                raise _death(worker)
        self._progress.show()

    def _receive(self, worker: _Worker, message: logging.LogRecord | list[str] | None) -> None:
        if not isinstance(message, logging.LogRecord):
            assert worker.task is not None
            self._results[worker.task] = {"result": None, "traceback": message}
            worker.task = None
        elif message.name == PROGRESS_LOGGER:
            self._progress.advance(worker.node, vars(message)["fraction"])
        elif (logger := logging.getLogger(message.name)).isEnabledFor(message.levelno):
            logger.handle(message)


def _death(worker: _Worker) -> UserError:
    worker.process.join(timeout=5)
    code = worker.process.exitcode or 0
    how = f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with {code}"
    return UserError(
        f"A worker {how} at {worker.node}. The usual cause is lack of memory. {MEMORY_ADVICE} "
        "Finished work is kept, and the same command resumes from it."
    )


def _serve(pipe: Connection, n_threads: int) -> None:
    """A worker's life: run each node that arrives, send its log, and answer with its traceback or None."""
    if sys.platform == "linux":  # unlike the thread, the kernel also ends a call that holds the GIL
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    to_parent = QueueHandler(SimpleNamespace(put_nowait=pipe.send))
    for name, level in (("sccn_bids", "DEBUG"), ("nipype", "WARNING"), ("py.warnings", "WARNING")):
        logger = logging.getLogger(name)
        logger.handlers = [to_parent]
        logger.propagate = False
        logger.setLevel(level)
    threadpool_limits(n_threads)  # for libraries already loaded; later ones read the environment
    while True:
        node = pipe.recv()
        try:
            node.run()
        except Exception as error:
            pipe.send(traceback.format_exception(error))
        else:
            pipe.send(None)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
