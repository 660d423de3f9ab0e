"""Threads, their progress bar and their stop flag."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache, partial
from queue import Empty, SimpleQueue
from typing import Any, Generic, Self, TypeVar

import numpy as np

from ._warnings import for_this_caller

Job = TypeVar("Job")
Result = TypeVar("Result")
Work = Callable[[], object]

# Results for each thread that may wait for an earlier one; this bounds the memory.
_LEAD = 4
_POLL_SECONDS = 0.1
# The size of a strip; its lines come in whole pairs of vectors.
_STRIP_VALUES, _LEAST_LINES = 1 << 17, 32
# A job may call the package again, as a user's rule for ``map_groups`` does.
_IN_A_JOB = ContextVar("in_a_job", default=False)


class StoppedError(Exception):
    """Ends a thread's work once the call has failed or was interrupted."""


def _usable_cores() -> int:
    try:
        from joblib import cpu_count
    except RuntimeError:  # It cannot be imported once the main thread has ended.
        return os.cpu_count() or 1
    return int(cpu_count())


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """Find the libraries that have threads: a slow search, redone after an import."""
    return sys.modules["threadpoolctl"].ThreadpoolController()


def _pool_limits() -> list[int]:
    """Return what ``threadpool_limits`` allows OpenMP, or BLAS where there is none."""
    if not hasattr(sys.modules.get("threadpoolctl"), "ThreadpoolController"):
        return []
    pools = _thread_pools(len(sys.modules))
    found = pools.select(user_api="openmp").info()
    # These variables are for BLAS alone, and would hide a limit that is for all.
    if not (found or {"OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"} & {*os.environ}):
        found = pools.select(user_api="blas").info()
    return [pool["num_threads"] for pool in found if pool["num_threads"]]


def default_threads() -> int:
    """Count the usable cores, up to OpenMP's limits. A job has only its own."""
    if _IN_A_JOB.get():
        return 1
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    cores = min([_usable_cores(), *_pool_limits()])
    return min(cores, int(limit)) if limit.isdecimal() and int(limit) else cores


class _Batch(Generic[Result]):
    """Numbered jobs, whose results are committed one by one, in order."""

    def __init__(
        self,
        compute: Callable[[int], Result],
        commit: Callable[[int, Result], object],
        n_jobs: int,
        submit: Callable[[Work], None],
    ) -> None:
        self._compute, self._commit, self._submit = compute, commit, submit
        self._n_jobs, self._committed = n_jobs, 0
        self._ready: dict[int, Result] = {}
        self._lock = threading.Lock()
        self._outcome: SimpleQueue[BaseException | None] = SimpleQueue()

    def run(self, at_once: int, check: Work) -> None:
        """Keep so many jobs submitted, until all are committed or one fails."""
        for index in range(min(at_once, self._n_jobs)):
            self._submit(partial(self._run_job, index, at_once, check))
        while True:
            # A wait without a timeout misses a signal that lands on another thread.
            with suppress(Empty):
                error = self._outcome.get(timeout=_POLL_SECONDS)
                break
            check()
        if error:
            raise error

    def _run_job(self, index: int, at_once: int, check: Work) -> None:
        try:
            check()
            self._ready[index] = self._compute(index)
            with self._lock:
                while (first := self._committed) in self._ready:
                    self._commit(first, self._ready.pop(first))
                    self._committed += 1
                    if self._committed == self._n_jobs:
                        self._outcome.put(None)
                    elif (later := first + at_once) < self._n_jobs:
                        self._submit(partial(self._run_job, later, at_once, check))
        except BaseException as error:
            self._outcome.put(error)


class Workers:
    """The threads of one call. Leaving the ``with`` block stops them all.

    The calling thread only waits, so it is always free to take Ctrl-C. These are plain
    threads, since an executor takes no work once the main thread has ended. They last
    for the whole call, since a core lies idle whenever it passes to another thread.
    """

    def __init__(
        self, n_threads: int | None, n_pixels: int = 0, label: str = ""
    ) -> None:
        self.n_threads = n_threads or default_threads()
        self.stop = np.zeros(1, np.uint8)
        self._leaders = {threading.get_ident()}  # the threads that may share out jobs
        self._threads: list[threading.Thread] = []
        self._jobs: SimpleQueue[Work] = SimpleQueue()
        self._n_serving = 0  # of the threads, those that take jobs from the queue
        self._lock = threading.Lock()
        self.done = 0.0
        self._bar = None
        if label:
            from tqdm.auto import tqdm

            self._bar = tqdm(total=n_pixels, desc=label, unit="px", unit_scale=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.stop[0] = 1
        for _ in range(self._n_serving):
            self._jobs.put(lambda: None)
        # A thread is listed before the one that started it ends.
        while self._threads:
            self._threads.pop().join()
        if self._bar is not None:
            self._bar.close()

    @property
    def threads_here(self) -> int:
        """The threads that the current one may use: inside a job, only itself."""
        return self.n_threads if threading.get_ident() in self._leaders else 1

    def check(self) -> None:
        """Raise if the call was stopped, which leaves a kernel's output unfinished."""
        if self.stop[0]:
            raise StoppedError

    def advance(self, n_pixels: float) -> None:
        """Report that work worth this many pixels is done."""
        if self._bar is not None:
            with self._lock:
                self.done += n_pixels
                self._bar.update(min(round(self.done), self._bar.total) - self._bar.n)

    def map(
        self, function: Callable[[Job], Result], jobs: Sequence[Job]
    ) -> list[Result]:
        """Return the result of each job."""
        results: list[Result] = []
        self.run_in_order(
            lambda index: function(jobs[index]),
            lambda _, result: results.append(result),
            len(jobs),
        )
        return results

    def spread(
        self, function: Callable[[Job], object], jobs: Sequence[Job], least: int = 1
    ) -> None:
        """Give each thread whole jobs if it gets ``least``, or else share each job."""
        if len(jobs) >= least * self.threads_here:
            self.map(function, jobs)
        else:
            for job in jobs:
                function(job)

    def by_strips(
        self, function: Callable[[slice], object], count: int, length: int
    ) -> None:
        """Share out so many lines of a length, in strips that stay in the cache."""
        step = -(-_STRIP_VALUES // (_LEAST_LINES * length)) * _LEAST_LINES
        ends = [*range(0, count, step), count]
        self.spread(function, list(map(slice, ends, ends[1:])))

    def interleave(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """Run tasks that share out jobs. Each takes the cores that the others leave."""
        if self.threads_here == 1 or not tasks:
            return [task() for task in tasks]
        results: list[Result] = []
        _Batch(
            lambda index: tasks[index](),
            lambda _, result: results.append(result),
            len(tasks),
            self._start_leader,
        ).run(len(tasks), self.check)
        return results

    def run_in_order(
        self,
        compute: Callable[[int], Result],
        commit: Callable[[int, Result], object],
        n_jobs: int,
    ) -> None:
        """Compute jobs side by side, and commit their results one by one, in order.

        Inside a job, the work stays on that job's thread.
        """
        if n_jobs and threading.get_ident() in self._leaders and self._hire(n_jobs):
            batch = _Batch(compute, commit, n_jobs, self._jobs.put)
            batch.run(_LEAD * self.n_threads, self.check)
        else:
            for index in range(n_jobs):
                self.check()
                commit(index, compute(index))

    def _hire(self, count: int) -> bool:
        """Start up to so many more threads for the queue; tell whether it has any."""
        with self._lock:
            for _ in range(min(count, self.n_threads - self._n_serving)):
                self._n_serving += self._start(self._serve)
            return self._n_serving > 0

    def _serve(self) -> None:
        _IN_A_JOB.set(True)
        while not self.stop[0]:
            with suppress(Empty):
                self._jobs.get(timeout=_POLL_SECONDS)()

    def _start_leader(self, work: Work) -> None:
        def lead() -> None:
            self._leaders.add(threading.get_ident())
            work()
            self._leaders.discard(threading.get_ident())

        if not self._start(lead):
            work()

    def _start(self, work: Work) -> bool:
        thread = threading.Thread(target=for_this_caller(work), name="sklearn-qbrp")
        try:
            thread.start()
        except RuntimeError:  # Python may refuse while it shuts down, or the system.
            return False
        self._threads.append(thread)
        return True
