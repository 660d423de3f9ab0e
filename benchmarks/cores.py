"""Measure how two threads speed up each task, and predict its speed on many cores.

A task is run on one thread, while every job that it could share out is timed. The jobs
are then replayed on simulated cores, in the order in which the threads would take them.
py-spy measures how much of the work holds the GIL, which no two cores can do at once.
The prediction knows nothing of memory bandwidth, caches or the time to wake a thread.
"""

import argparse
import heapq
import json
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import count
from pathlib import Path
from unittest.mock import patch

import scipy
from protocol import Results, print_table, timed
from workloads import LARGE, SMALL, WORKLOADS

from sklearn_qbrp import _workers

RATE = 100  # of py-spy's samples, a second


@dataclass(eq=False)
class Batch:
    """Jobs that were shared out. Each is a list of seconds and of further batches."""

    n_bytes: int  # that a job holds
    is_ordered: bool
    jobs: list = field(default_factory=list)
    commits: list = field(default_factory=list)  # the seconds of each


def record(call):
    """Run a call on this thread alone, and return it as a job."""
    open_jobs, last = [[]], time.perf_counter()

    def lap():
        nonlocal last
        start, last = last, time.perf_counter()
        return last - start

    def run_in_order(workers, compute, commit, n_jobs, n_bytes=1):
        batch = Batch(max(n_bytes, 1), commit is not None)
        open_jobs[-1] += [lap(), batch]
        for index in range(n_jobs):
            open_jobs.append([])
            result = compute(index)
            batch.jobs.append([*open_jobs.pop(), lap()])
            if commit:
                commit(index, result)
            batch.commits.append(lap())

    with patch.object(_workers.Workers, "run_in_order", run_in_order):
        call(n_threads=1)
    return [*open_jobs[0], lap()]


def replay(job, n_cores):
    """Return the seconds that a recorded job would take on some cores."""
    now, free, order = 0.0, n_cores, count()
    room, open_batches = _workers.MEMORY_BUDGET, []
    running, waiting = [], []  # heaps, by the time of their end and by their age

    def start(steps, age, then):
        """Take the steps of a job in turn, and then call ``then``."""
        if not steps:
            return then()
        rest = partial(start, steps[1:], age, then)
        if isinstance(steps[0], Batch):
            return fork(steps[0], rest)
        heapq.heappush(waiting, (age, next(order), steps[0], rest))

    def admit():
        """Start the jobs that the budget allows, the oldest batch's first."""
        nonlocal room
        for age, batch, jobs in list(open_batches):
            while jobs.n_waiting(room):
                room, jobs.taken = room - jobs.n_bytes, jobs.taken + 1
                start(
                    batch.jobs[jobs.taken - 1],
                    age,
                    partial(jobs.compute, jobs.taken - 1),
                )

    def fork(batch, then):
        def finished(index):
            if not batch.is_ordered:
                return committed()
            jobs.ready[index] = None
            if index == jobs.committed:
                start([batch.commits[index]], -1, committed)

        def committed():
            nonlocal room
            room, jobs.committed = room + jobs.n_bytes, jobs.committed + 1
            if jobs.committed == jobs.n_jobs:
                open_batches.remove(entry)
                then()
            elif jobs.committed in jobs.ready:
                finished(jobs.committed)

        if not batch.jobs:
            return then()
        at_once = _workers.jobs_at_once(n_cores + _workers._LEAD, batch.n_bytes)
        jobs = _workers._Batch(
            finished, None, len(batch.jobs), at_once, batch.n_bytes, ()
        )
        open_batches.append(entry := (next(order), batch, jobs))

    start(job, -1, lambda: None)
    while running or waiting:
        while free and waiting:
            _, number, seconds, then = heapq.heappop(waiting)
            heapq.heappush(running, (now + seconds, number, then))
            free -= 1
        now, _, then = heapq.heappop(running)
        free += 1
        then()
        admit()
    return now


def record_to(path, data, name):
    """Record a task in this process, which py-spy watches."""
    call = WORKLOADS[name](data)
    scipy.fft, scipy.ndimage, scipy.sparse.csgraph  # noqa: B018 - This imports them.
    job = record(call)
    times = [replay(job, n_cores) for n_cores in (1, 16, 10_000)]
    path.write_text(json.dumps(times))


def predicted(data, name):
    """Return the seconds on one core, the serial share, the GIL's, and the gain."""
    with tempfile.TemporaryDirectory() as folder:
        samples, times = Path(folder, "samples.txt"), Path(folder, "times.json")
        spy = ["py-spy", "record", "--gil", "--nonblocking", "-f", "raw", "-o", samples]
        task = [sys.executable, __file__, data, "--only", name, "--record", times]
        subprocess.run([*spy, "-r", str(RATE), "--", *task], capture_output=True)
        stacks = [line.rsplit(" ", 1) for line in samples.read_text().splitlines()]
        whole, on_16, serial = json.loads(times.read_text())
    held = sum(int(count) for stack, count in stacks if "record (cores.py" in stack)
    gil = held / RATE
    return whole, serial / whole, gil / whole, whole / max(on_16, gil)


@cache
def prepared(data, name):
    warnings.simplefilter("ignore")
    call = WORKLOADS[name](data)
    call(n_threads=2)
    return call


def seconds_of(data, name, n_threads):
    return timed(prepared(data, name), n_threads=n_threads)[1]


def measured(data, name, repeat):
    """Return the median gains of two threads, and of two processes that share nothing.

    The second is the most that this machine can give.
    """
    gains = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(seconds_of, data, name, 1).result()
        for _ in range(repeat):
            two, one = (seconds_of(data, name, n) for n in (2, 1))
            other = pool.submit(seconds_of, data, name, 1)
            both = seconds_of(data, name, 1) + other.result()
            gains.append((one / two, 4 * one / both))
    return [statistics.median(column) for column in zip(*gains, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="with kodak/, real/ and stacks/")
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=WORKLOADS)
    parser.add_argument("--repeat", type=int, default=7)
    parser.add_argument("--results", help="a file that lets a stopped run go on")
    parser.add_argument("--record", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.record:
        return record_to(args.record, args.data, *args.only)
    get = Results(args.results).get
    rows = (
        [
            name,
            *(f"{x:.2f}" for x in get((name,), measured, args.data, name, args.repeat)),
        ]
        for name in filter(args.only.__contains__, SMALL)
    )
    print_table(["over one thread, measured", "two threads", "two processes"], rows)
    print()
    rows = []
    for name in filter(args.only.__contains__, LARGE):
        seconds, serial, gil, gain = get((name,), predicted, args.data, name)
        shares = (f"{share:.1%}" for share in (serial, gil))
        rows.append([name, f"{seconds:.1f}", *shares, f"{gain:.1f}"])
    header = [
        "task",
        "seconds on one",
        "serial",
        "holds the GIL",
        "16 cores, predicted",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()
