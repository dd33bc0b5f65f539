"""Run independent tasks on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager
from itertools import chain, islice
from typing import TypeVar

from calib import __version__
from calib.errors import InputError, RunError

Task = TypeVar("Task")
Result = TypeVar("Result")


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[Task, Result | Exception]]:
    """Yield each task with its result or its error, as they finish.

    Only a few tasks are in hand at once, so memory does not grow with their number. A task
    carries all that it needs, so workers need no shared files.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}.")
    waiting = iter(tasks)
    first = list(islice(waiting, 2))
    waiting = chain(first, waiting)
    jobs = (
        jobs
        or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count())
        or 1
    )
    if scheduler and first:
        with _cluster(scheduler) as (executor, threads):
            yield from _drain(executor, function, waiting, 2 * threads)
    elif jobs == 1 or len(first) < 2:
        for task in waiting:
            try:
                yield task, function(task)
            except Exception as error:
                yield task, error
    else:
        yield from _on_processes(function, waiting, jobs)


def _on_processes(
    function: Callable[[Task], Result], waiting: Iterator[Task], jobs: int
) -> Iterator[tuple[Task, Result | Exception]]:
    """A worker that dies takes its pool along, so the tasks in hand are tried again one by one."""
    while True:
        lost = []
        with _pool(jobs) as pool:
            for task, outcome in _drain(pool, function, waiting, 2 * jobs):
                if isinstance(outcome, BrokenExecutor):
                    lost.append(task)
                else:
                    yield task, outcome
        if not lost:
            return
        for task in lost:
            with _pool(1) as pool:
                yield from _drain(pool, function, iter([task]), 1)


def _drain(
    executor: Executor, function: Callable[[Task], Result], waiting: Iterator[Task], room: int
) -> Iterator[tuple[Task, Result | Exception]]:
    running: dict[Future[Result], Task] = {}
    while True:
        for task in islice(waiting, max(0, room - len(running))):
            try:
                running[executor.submit(function, task)] = task
            except BrokenExecutor as error:
                room = 0
                yield task, error
                break
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            try:
                outcome: Result | Exception = future.result()
            except Exception as error:
                outcome = error
            yield running.pop(future), outcome


@contextmanager
def _pool(jobs: int) -> Iterator[Executor]:
    # Spawned workers inherit no lock and no open database.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and exit if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            '--scheduler needs the cluster extra: pip install ".[cluster]".'
        ) from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError as error:
            raise RunError(
                f"The cluster has no workers. Start one with `dask worker {address}`."
            ) from error
        versions = set(map(str, client.run(_version, on_error="return").values()))
        if versions != {__version__}:
            raise RunError(
                f"Every worker needs calib {__version__}, but they report {sorted(versions)}."
            )
        yield client.get_executor(pure=False), max(2, sum(client.nthreads().values()))


def _version() -> str:
    return __version__
