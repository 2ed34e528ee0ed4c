"""A Nipype plugin for one machine.

Nipype's MultiProc polls every two seconds, hangs when a worker is killed, and leaves its workers running
when it is killed itself. This one waits on the workers' pipes, and they die with their parent.

An interface may have a static method `warm_up`, which loads what its node needs whatever the inputs are.
A worker with nothing to do calls it ahead of time, and is then given that node.
"""

import ctypes
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection, wait
from typing import Any

from nipype.pipeline.plugins.base import DistributedPluginBase
from threadpoolctl import threadpool_limits

from sccn_bids.errors import UserError
from sccn_bids.interfaces.base import PROGRESS_LOGGER
from sccn_bids.workflows.engine.progress import REDRAW_SECONDS, GraphProgress

PR_SET_PDEATHSIG = 1


@dataclass
class _Worker:
    process: multiprocessing.process.BaseProcess
    pipe: Connection
    task: int | None = None
    node: str = ""
    warm: bool = False


class PoolPlugin(DistributedPluginBase):
    """Runs nodes in up to `workers` lasting processes of `threads` threads each."""

    def __init__(self, workers: int, threads: int, progress: GraphProgress) -> None:
        super().__init__({"status_callback": progress.node_changed})
        self._size = workers
        self._threads = threads
        self._progress = progress
        self._workers: list[_Worker] = []
        self._results: dict[int, dict[str, Any]] = {}
        self._tasks: Iterator[int] = count(1)

    def close(self) -> None:
        """End the workers. Until then they serve one graph after another, with their kernels loaded."""
        for worker in self._workers:
            worker.process.kill()
        for worker in self._workers:
            worker.process.join()
            worker.pipe.close()

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        # The limit holds for this call only: Nipype's loop would skip it, and spin, while the pool is full.
        self.max_jobs: float = self._size
        super()._send_procs_to_workers(updatehash, graph)
        self.max_jobs = float("inf")
        self._warm_up_idle_worker()
        while self.pending_tasks and not self._results:
            self._listen()

    def _clean_queue(self, jobid: int, graph: Any, result: dict[str, Any] | None = None) -> Any:
        # For a node that failed in this process Nipype passes no result, and then trips over that itself.
        if result is None and (error := sys.exception()):
            raise error
        return super()._clean_queue(jobid, graph, result)

    def _submit_job(self, node: Any, updatehash: bool = False) -> int:
        idle = self._idle_workers() or [self._start_worker()]
        wants_warm = hasattr(node.interface, "warm_up")
        worker = next((worker for worker in idle if worker.warm == wants_warm), idle[0])
        worker.task, worker.node = next(self._tasks), node.itername
        with suppress(OSError):  # a dead worker is noticed when listening
            worker.pipe.send(node)
        return worker.task

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        return self._results.get(taskid)

    def _clear_task(self, taskid: int) -> None:
        del self._results[taskid]

    def _idle_workers(self) -> list[_Worker]:
        return [worker for worker in self._workers if worker.task is None]

    def _warm_up_idle_worker(self) -> None:
        idle = self._idle_workers()
        if not idle or any(worker.warm for worker in self._workers):
            return
        for node, started in zip(self.procs, self.proc_done, strict=True):
            if not started and hasattr(node.interface, "warm_up"):
                idle[-1].warm = True
                with suppress(OSError):
                    idle[-1].pipe.send(node.interface.warm_up)
                return

    def _start_worker(self) -> _Worker:
        # A forked worker inherits the imports and shares their memory, but forking is safe on Linux only.
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, self._threads, os.getpid()), daemon=True)
        process.start()
        theirs.close()
        self._workers.append(_Worker(process, ours))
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
        f"A worker {how} at {worker.node}. The usual cause is lack of memory: lower --mem-mb or --nprocs, "
        "or give the job more. Finished work is kept, and the same command resumes from it."
    )


class _Forward(QueueHandler):
    _progress_due = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == PROGRESS_LOGGER:  # each message wakes the parent, which takes a worker's core
            if time.monotonic() < self._progress_due:
                return
            self._progress_due = time.monotonic() + REDRAW_SECONDS
        super().emit(record)

    def enqueue(self, record: logging.LogRecord) -> None:
        pipe: Any = self.queue
        pipe.send(record)


def _serve(pipe: Any, threads: int, parent: int) -> None:
    """A worker's life: run each node that arrives, and answer with its traceback or None."""
    _die_with(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for name, level in (("sccn_bids", "DEBUG"), ("nipype", "WARNING"), ("py.warnings", "WARNING")):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [_Forward(pipe)], False
        logger.setLevel(level)
    threadpool_limits(threads)  # for libraries already loaded; later ones read the environment
    while True:
        work = pipe.recv()
        if callable(work):  # a warm-up; if it fails, so will its node, which is then reported
            with suppress(Exception):
                work()
            continue
        try:
            work.run()
        except Exception as error:
            pipe.send(traceback.format_exception(error))
        else:
            pipe.send(None)


def _die_with(parent: int) -> None:
    def watch() -> None:
        if process := multiprocessing.parent_process():
            process.join()
            os._exit(1)

    if sys.platform == "linux":  # the kernel's signal also stops compiled code that holds the GIL
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    else:
        threading.Thread(target=watch, daemon=True).start()
    if os.getppid() != parent:
        os._exit(1)
