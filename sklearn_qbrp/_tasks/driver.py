"""The one driver: it cuts batches into regions, and puts a task's results back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product
from math import prod

import numpy as np

from .._arrays import Batch
from .._data.regions import Box, Cut, Region, is_huge
from .._workers import Workers
from .task import AnyTask, Piece, Source

# From a piece to its new pixels; see ``restore_region``.
Restore = Callable[[AnyTask, Piece, Workers], Batch | None]

# Larger regions are never worked on side by side, which bounds the memory.
_MOST_SIDE_BY_SIDE, _MOST_IF_HUGE = 3 << 19, 3 << 18


def count_pixels(batches: Sequence[Batch]) -> int:
    """Count the pixels of all the images, which is the measure of progress."""
    return sum(prod(batch.shape[:5]) for batch in batches)


def _boxes(task: AnyTask, shape: tuple[int, ...]) -> list[Box]:
    spans = map(Cut.spans, task.cuts(shape), shape[1:])
    return [Box(*box) for box in product(*spans)]


def _area(shape: tuple[int, ...], region: Region) -> int:
    """Count the pixels that a region reads."""
    stacks = region.stacks
    n_stacks = stacks.stop - stacks.start if isinstance(stacks, slice) else len(stacks)
    spans = zip(shape[1:], region.box, strict=False)
    return n_stacks * prod(len(range(length)[span.read]) for length, span in spans)


def run_task(
    task: AnyTask,
    restore: Restore,
    sources: Sequence[Source],
    workers: Workers,
    box: Box | None = None,
) -> list[Batch]:
    """Return each source as the task leaves it, or as it does within one ``box``."""
    results = [task.copy(source) for source in sources]
    jobs = [
        (source, region, np.ma.getdata(result))
        for source, result in zip(sources, results, strict=True)
        for region in task.regions(source, [box] if box else _boxes(task, result.shape))
    ]
    areas = [_area(out.shape, region) for _, region, out in jobs]
    finished = workers.done + count_pixels(results)
    work_a_pixel = count_pixels(results) / max(sum(areas), 1)

    def run(index: int) -> None:
        source, region, out = jobs[index]
        piece = source.read(region, areas[index] * work_a_pixel)
        result = restore(task, piece, workers)
        if result is None:
            return
        result = result[region.inner]
        if np.ma.is_masked(result):
            result = np.where(np.ma.getmask(result), out[region.written], result.data)
        out[region.written] = np.ma.getdata(result)

    huge = any(is_huge(result.shape) for result in results)
    large = np.greater(areas, _MOST_IF_HUGE if huge else _MOST_SIDE_BY_SIDE)
    for index in np.flatnonzero(large).tolist():
        run(index)
    workers.spread(run, np.flatnonzero(~large).tolist(), task.regions_a_thread)
    workers.advance(finished - workers.done)  # A task may pass over some pixels.
    return results
