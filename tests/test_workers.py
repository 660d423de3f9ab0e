"""Sharing jobs among threads."""

import threading
import time
from contextvars import copy_context
from functools import partial

import pytest
from numpy.testing import assert_array_equal
from pictures import as_file, pan, spectral_cube
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_qbrp import CLQABRPDenoiser, _workers, deblur, denoise
from sklearn_qbrp._pools import BLAS
from sklearn_qbrp._workers import (
    MEMORY_BUDGET,
    Workers,
    default_threads,
    share,
    side_by_side,
)


@pytest.mark.parametrize("n_threads", [1, 2, 5])
def test_nested_tasks_keep_their_order_on_the_same_few_threads(n_threads, rng):
    threads, delays = set(), rng.random(40) / 1000

    def job(number):
        threads.add(threading.current_thread())
        time.sleep(delays[number])
        return workers.map(abs, [-number])[0]

    def task(counts):
        if not counts:
            return []
        first, rest = side_by_side(
            lambda: workers.map(job, range(counts[0])), lambda: task(counts[1:])
        )
        return [first, *rest]

    counts = (40, 0, 1, 9, 8)
    with Workers(n_threads) as workers:
        assert task(counts) == [list(range(count)) for count in counts]
    assert len(threads) <= n_threads
    assert threading.current_thread() not in threads


def test_few_results_wait_for_a_slow_job():
    started, seen = [], []

    def job(index):
        started.append(index)
        time.sleep(0 if index else 0.1)
        return len(started)

    with Workers(2) as workers:
        workers.run_in_order(job, lambda _, count: seen.append(count), 100)
    assert seen[0] <= 8
    assert sorted(started) == list(range(100))


@pytest.mark.parametrize("failing", ["task", "job", "commit"])
def test_a_failure_stops_the_other_tasks(failing):
    def endless():
        while True:
            workers.map(time.sleep, [0.001] * 3)

    task = {
        "task": lambda: 1 / 0,
        "job": lambda: workers.map(lambda x: 1 / x, range(-20, 20)),
        "commit": lambda: workers.run_in_order(abs, lambda _, x: 1 / (x - 20), 40),
    }[failing]
    with pytest.raises(ZeroDivisionError), Workers(2) as workers:
        side_by_side(endless, task)
    assert not [t for t in threading.enumerate() if t.name == "sklearn-qbrp"]


def test_idle_threads_help_with_the_jobs_of_a_job():
    meeting = threading.Barrier(6, timeout=20)
    with Workers(6):
        found = share(lambda _: share(lambda _: meeting.wait(), range(3)), range(2))
    assert sorted(found[0] + found[1]) == list(range(6))


def test_jobs_that_run_at_once_stay_within_the_budget():
    running, counts = set(), []

    def job(index):
        running.add(index)
        time.sleep(0.01)
        counts.append(len(running))
        running.remove(index)

    with Workers(16) as workers:
        workers.map(job, range(12), MEMORY_BUDGET // 5)
        assert 1 < max(counts) <= 3
        workers.map(job, range(3), 2 * MEMORY_BUDGET)
        assert counts[12:] == [1, 1, 1]
        # Two regions leave room for three tiles, and each may always have one.
        counts.clear()
        tiles = partial(workers.map, job, n_bytes=MEMORY_BUDGET // 6)
        workers.map(tiles, [range(9), range(9, 18)], MEMORY_BUDGET // 4)
        assert 1 < max(counts) <= 4


def test_random_trees_of_jobs_give_what_one_thread_gives():
    def grow(seed, depth):
        count = seed * 2654435761 % 97 % 5 * (depth < 4)
        seeds = range(5 * seed + 1, 5 * seed + 1 + count)
        return [seed, share(lambda each: grow(each, depth + 1), seeds)]

    expected = [grow(seed, 0) for seed in range(12)]
    for n_threads in (1, 2, 3, 17):
        with Workers(n_threads):
            assert share(lambda seed: grow(seed, 0), range(12)) == expected


TASKS = {
    "cube": lambda x, **k: denoise(spectral_cube(x, 9), channels="bands", **k),
    "film": lambda x, **k: denoise(as_file(pan(x, (5, 70, 40), 1)), depth_axis=0, **k),
    "faults": partial(denoise, stripes="both", hot_pixels=True),
    "speckle": lambda x, **k: denoise(abs(x), noise_kind="speckle", **k),
    "deblur": partial(deblur, psf=1, n_steps=2),
    "batch": lambda x, **k: CLQABRPDenoiser(**k).fit_transform(
        x.reshape(-1, 20, 20, 3)
    ),
}


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_small_jobs_give_the_same_bits_on_any_threads(task, china, rng, monkeypatch):
    monkeypatch.setattr(_workers, "_PART_VALUES", 3000)
    noisy = rng.normal(china[150:230, 100:180], 15)
    noisy[rng.random(noisy.shape) < 0.003] = 900
    assert_array_equal(*(task(noisy, preset="fast", n_threads=n) for n in (1, 7)))


def test_blas_has_one_thread_until_the_last_call_ends():
    def counts():
        return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}

    with threadpool_limits(3):
        before, wanted = counts(), default_threads()
        first, second = copy_context(), copy_context()
        one, other = Workers(1), Workers(1)
        first.run(one.__enter__)
        second.run(other.__enter__)
        first.run(one.__exit__)
        assert counts() == {1 for _ in before}
        assert BLAS.limits() == [3] * len(BLAS.limits())
        assert default_threads() == wanted
        second.run(other.__exit__)
        assert counts() == before
