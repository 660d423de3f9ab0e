"""Threads, their progress bar and their stop flag."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Collection, Sequence
from contextlib import nullcontext, suppress
from queue import Empty, SimpleQueue
from typing import Self, TypeVar

import numpy as np

Job = TypeVar("Job")
Result = TypeVar("Result")

# Results for each thread that may wait for an earlier one; this bounds the memory.
_LEAD = 4
_POLL_SECONDS = 0.1


class StoppedError(Exception):
    """Ends a thread's work once the call has failed or was interrupted."""


def _usable_cores() -> int:
    try:
        from joblib import cpu_count
    except RuntimeError:  # It cannot be imported once the main thread has ended.
        return os.cpu_count() or 1
    return int(cpu_count())


def default_threads() -> int:
    """Count the usable cores, up to ``OMP_NUM_THREADS``."""
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    cores = _usable_cores()
    return min(cores, int(limit)) if limit.isdecimal() and int(limit) else cores


class Workers:
    """The threads of one call. Leaving the ``with`` block stops them all.

    The calling thread only waits, so it is always free to take Ctrl-C. These are plain
    threads, since an executor takes no work once the main thread has ended.
    """

    def __init__(
        self, n_threads: int | None, n_pixels: int = 0, label: str = ""
    ) -> None:
        self.n_threads = n_threads or default_threads()
        self.stop = np.zeros(1, np.uint8)
        self._leaders = {threading.get_ident()}  # the threads that may share out jobs
        self._cores = threading.Semaphore(self.n_threads)
        self._threads: set[threading.Thread] = set()
        self._lock = threading.Lock()
        self._done = 0.0
        self._bar = None
        if label:
            from tqdm.auto import tqdm

            self._bar = tqdm(total=n_pixels, desc=label, unit="px", unit_scale=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop[0] = 1
        while threads := self._threads.copy():
            self._join(threads)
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
                self._done += n_pixels
                self._bar.update(min(round(self._done), self._bar.total) - self._bar.n)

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

    def spread(self, function: Callable[[Job], object], jobs: Sequence[Job]) -> None:
        """Give each thread whole jobs if there are enough, or else share each job."""
        if len(jobs) >= self.threads_here:
            self.map(function, jobs)
        else:
            for job in jobs:
                function(job)

    def interleave(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """Run tasks that share out jobs. Each takes the cores that the others leave."""
        if self.threads_here == 1:
            return [task() for task in tasks]
        results: dict[int, Result] = {}
        waiting = list(enumerate(tasks))

        def lead() -> None:
            self._leaders.add(threading.get_ident())
            try:
                while True:
                    with self._lock:
                        if not waiting:
                            return
                        index, task = waiting.pop(0)
                    results[index] = task()
            finally:
                self._leaders.discard(threading.get_ident())

        self._run_on_threads(lead, len(tasks))
        return [results[index] for index in range(len(tasks))]

    def run_in_order(
        self,
        compute: Callable[[int], Result],
        commit: Callable[[int, Result], object],
        n_jobs: int,
    ) -> None:
        """Compute jobs side by side, and commit their results one by one, in order.

        Inside a job, the work stays on that job's thread.
        """
        ready: dict[int, Result] = {}
        started = committed = 0
        progress = threading.Condition()
        leads = threading.get_ident() in self._leaders
        core = self._cores if leads else nullcontext()

        def work() -> None:
            nonlocal started, committed
            while True:
                with progress:
                    while started - committed >= _LEAD * self.n_threads:
                        self.check()
                        progress.wait(_POLL_SECONDS)
                    if started == n_jobs:
                        return
                    index, started = started, started + 1
                with core:
                    self.check()
                    ready[index] = compute(index)
                with progress:
                    while committed in ready:
                        commit(committed, ready.pop(committed))
                        committed += 1
                    progress.notify_all()

        if leads:
            self._run_on_threads(work, min(self.n_threads, n_jobs))
        else:
            work()

    def _run_on_threads(self, work: Callable[[], None], count: int) -> None:
        outcomes: SimpleQueue[BaseException | None] = SimpleQueue()

        def run() -> None:
            try:
                work()
            except BaseException as error:
                outcomes.put(error)
            else:
                outcomes.put(None)

        threads = []
        # Python may refuse new threads while it shuts down, and so may the system.
        with suppress(RuntimeError):
            for _ in range(count):
                thread = threading.Thread(target=run, name="sklearn-qbrp")
                thread.start()
                threads.append(thread)
                self._threads.add(thread)
        if count and not threads:
            self._leaders.discard(threading.get_ident())
            return work()
        for _ in threads:
            while True:
                # A wait without a timeout misses a signal that lands on another thread.
                with suppress(Empty):
                    error = outcomes.get(timeout=_POLL_SECONDS)
                    break
            if error:
                raise error
        self._join(threads)

    def _join(self, threads: Collection[threading.Thread]) -> None:
        for thread in threads:
            thread.join()
            self._threads.discard(thread)
