"""Threads, their progress bar and their stop flag.

Any job may share out jobs of its own. An idle thread takes the oldest job that waits,
so threads work on whole regions while there are enough, and help with each other's
tiles and strips once there are not. No result depends on who computes it.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any, Self, TypeVar

import numpy as np

from ._pools import BLAS, pool_limits
from ._warnings import for_this_caller

Job = TypeVar("Job")
Result = TypeVar("Result")

# The bytes that all the jobs in work may take, on any number of threads. One batch gets
# at most 70%, so that the regions leave room for their tiles and strips.
MEMORY_BUDGET = 420_000_000
_LEAD = 4  # results that may wait for an earlier one
_POLL_SECONDS = 0.1
_PART_VALUES, _LEAST_LINES = 1 << 17, 32
_BYTES_A_VALUE = 32  # of a part, for its temporary arrays
# The workers of the call in progress, and the batch that this thread has a job of.
_WORKERS: ContextVar[Workers | None] = ContextVar("workers", default=None)
_BATCH: ContextVar[_Batch | None] = ContextVar("batch", default=None)


class StoppedError(Exception):
    """Ends a thread's work once the call has failed or was interrupted."""


def _usable_cores() -> int:
    try:
        from joblib import cpu_count
    except RuntimeError:  # It cannot be imported once the main thread has ended.
        return os.cpu_count() or 1
    return int(cpu_count())


def default_threads() -> int:
    """Count the usable cores, up to OpenMP's limits. A job has only its own."""
    # A job may call the package again, as a rule for ``map_groups`` does.
    if _BATCH.get():
        return 1
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    cores = min([_usable_cores(), *pool_limits()])
    return min(cores, int(limit)) if limit.isdecimal() and int(limit) else cores


def jobs_at_once(wanted: int, n_bytes: int) -> int:
    """Return how many of a batch's jobs its share of the budget allows."""
    return max(min(wanted, MEMORY_BUDGET * 7 // 10 // max(n_bytes, 1)), 1)


@dataclass(eq=False)
class _Batch:
    """Numbered jobs, whose results are committed one by one, in order."""

    compute: Callable[[int], Any]
    commit: Callable[[int, Any], object] | None
    n_jobs: int
    at_once: int  # the most that are taken and not yet committed
    n_bytes: int  # that each of those holds
    above: tuple[_Batch, ...]  # whose jobs it is a part of
    taken: int = 0
    committed: int = 0
    ready: dict[int, Any] = field(default_factory=dict)
    bell: SimpleQueue[None] = field(default_factory=SimpleQueue)  # wakes its owner

    def n_waiting(self, room: int) -> int:
        """Count the jobs that may start, with so many bytes free. One always may."""
        fitting = max(room // self.n_bytes, self.taken == self.committed)
        return min(
            min(self.n_jobs, self.committed + self.at_once) - self.taken, fitting
        )

    def is_within(self, other: _Batch | None) -> bool:
        return other is None or other is self or other in self.above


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
        self._failure: BaseException | None = None
        self._threads: list[threading.Thread] = []
        self._lock = threading.Lock()
        self._room = MEMORY_BUDGET
        self._open: list[_Batch] = []  # the oldest first
        # The bell of each idle thread, and the batch that it waits for, if any.
        self._idle: dict[SimpleQueue[None], _Batch | None] = {}
        self.done = 0.0
        self._bar = None
        if label:
            from tqdm.auto import tqdm

            self._bar = tqdm(total=n_pixels, desc=label, unit="px", unit_scale=True)

    def __enter__(self) -> Self:
        self._undo = ExitStack()
        self._undo.enter_context(BLAS.on_one_thread())
        self._undo.callback(_WORKERS.reset, _WORKERS.set(self))
        return self

    def __exit__(self, *failure: object) -> None:
        with self._undo:
            self._halt()
            for thread in self._threads:
                thread.join()
        self._failure = None  # Its traceback holds the jobs' arrays.
        if self._bar is not None:
            self._bar.close()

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
        self, function: Callable[[Job], Result], jobs: Sequence[Job], n_bytes: int = 1
    ) -> list[Result]:
        """Return the result of each job. One that runs takes up to so many bytes."""
        results: list[Any] = [None] * len(jobs)

        def run(index: int) -> None:
            results[index] = function(jobs[index])

        self.run_in_order(run, None, len(jobs), n_bytes)
        return results

    def run_in_order(
        self,
        compute: Callable[[int], Result],
        commit: Callable[[int, Result], object] | None,
        n_jobs: int,
        n_bytes: int = 1,
    ) -> None:
        """Compute jobs side by side, and commit their results one by one, in order.

        A job holds ``n_bytes`` until then. Without ``commit``, none waits for another.
        """
        is_worker = threading.current_thread() in self._threads
        at_once = jobs_at_once(self.n_threads + _LEAD, n_bytes)
        if not n_jobs or (is_worker and min(n_jobs, at_once, self.n_threads) == 1):
            for index in range(n_jobs):
                self.check()
                result = compute(index)
                if commit:
                    commit(index, result)
            return
        parent = _BATCH.get()
        above = (*parent.above, parent) if parent else ()
        batch = _Batch(compute, commit, n_jobs, at_once, max(n_bytes, 1), above)
        with self._lock:
            self._open.append(batch)
            self._call(batch, batch.n_waiting(self._room) - is_worker)
        if is_worker or not self._threads:
            self._work(batch, batch.bell)
        while batch.committed < n_jobs and not self.stop[0]:
            # A wait without a timeout misses a signal that lands on another thread.
            with suppress(Empty):
                batch.bell.get(timeout=_POLL_SECONDS)
        if self._failure and not is_worker:
            raise self._failure
        self.check()

    def _call(self, batch: _Batch, count: int) -> None:
        """Wake or start up to so many threads for a batch. The lock is held."""
        free = [bell for bell, own in self._idle.items() if batch.is_within(own)]
        for bell in free[::-1][:count]:
            del self._idle[bell]
            bell.put(None)
        for _ in range(min(count - len(free), self.n_threads - len(self._threads))):
            if self.stop[0] or not self._start():
                return

    def _start(self) -> bool:
        def serve() -> None:
            _WORKERS.set(self)
            self._work(None, SimpleQueue())

        thread = threading.Thread(target=for_this_caller(serve), name="sklearn-qbrp")
        try:
            thread.start()
        except RuntimeError:  # Python may refuse while it shuts down, or the system.
            return False
        self._threads.append(thread)
        return True

    def _work(self, own: _Batch | None, bell: SimpleQueue[None]) -> None:
        """Take jobs until the call ends; or those within a batch, until it is done."""
        while not self.stop[0] and not (own and own.committed == own.n_jobs):
            with self._lock:
                within = (b for b in self._open if b.is_within(own))
                if batch := next((b for b in within if b.n_waiting(self._room)), None):
                    self._room -= batch.n_bytes
                    index = batch.taken
                    batch.taken += 1
                else:
                    self._idle[bell] = own
            if batch:
                self._run(batch, index)
                continue
            with suppress(Empty):
                bell.get(timeout=_POLL_SECONDS)
            with self._lock:
                self._idle.pop(bell, None)

    def _run(self, batch: _Batch, index: int) -> None:
        """Run a job, and commit all that was waiting for it."""
        outer = _BATCH.set(batch)
        try:
            result = batch.compute(index)
            with self._lock:
                if batch.commit and index > batch.committed:
                    batch.ready[index] = result
                    return
            while True:
                if batch.commit:
                    batch.commit(index, result)
                with self._lock:
                    index = batch.committed = batch.committed + 1
                    self._room += batch.n_bytes
                    if index == batch.n_jobs:
                        self._open.remove(batch)
                        return batch.bell.put(None)
                    if index not in batch.ready:
                        return self._call(batch, batch.n_waiting(self._room) - 1)
                    result = batch.ready.pop(index)
        except BaseException as error:
            self._halt(error)
        finally:
            _BATCH.reset(outer)

    def _halt(self, error: BaseException | None = None) -> None:
        """Stop all threads. The first error is the cause of any others."""
        with self._lock:
            if not self.stop[0]:
                self._failure = error
            self.stop[0] = 1
            for bell in [*self._idle, *(batch.bell for batch in self._open)]:
                bell.put(None)


def share(
    function: Callable[[Job], Result], jobs: Sequence[Job], n_bytes: int = 1
) -> list[Result]:
    """Return the result of each job, on the threads of the call in progress, if any."""
    workers = _WORKERS.get()
    if workers is None or len(jobs) < 2:
        return list(map(function, jobs))
    return workers.map(function, jobs, n_bytes)


def side_by_side(*tasks: Callable[[], Any]) -> list[Any]:
    """Do the same for some functions that take no arguments."""
    return share(lambda task: task(), tasks)


def by_parts(
    function: Callable[[slice], Result], count: int, size: int, multiple: int = 1
) -> list[Result]:
    """Share out so many items of a size, in parts that stay in the cache."""
    step = -(-_PART_VALUES // (multiple * max(size, 1))) * multiple
    ends = [*range(0, max(count, 1), step), count]
    return share(
        function, list(map(slice, ends, ends[1:])), _BYTES_A_VALUE * step * size
    )


def by_strips(
    function: Callable[[slice], Result], count: int, length: int
) -> list[Result]:
    """Do the same for lines, which then come in whole pairs of vectors."""
    return by_parts(function, count, length, _LEAST_LINES)
