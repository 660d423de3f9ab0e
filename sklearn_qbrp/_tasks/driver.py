"""The one driver: it cuts batches into regions, and puts a task's results back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product
from math import prod

import numpy as np

from .._arrays import Batch
from .._data.pixels import copy_into
from .._data.regions import Box, Cut, Region
from .._workers import Workers
from .task import AnyTask, Piece, Source

# From a piece to its new pixels; see ``restore_region``.
Restore = Callable[[AnyTask, Piece, Workers], Batch | None]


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
        if isinstance(region.stacks, slice):
            copy_into(out[region.written], result)
        else:
            out[region.written] = np.ma.getdata(result)

    n_values = [a * out.shape[5] for a, (*_, out) in zip(areas, jobs, strict=True)]
    workers.map(run, range(len(jobs)), task.bytes_a_value * max(n_values, default=0))
    workers.advance(finished - workers.done)  # A task may pass over some pixels.
    return results
