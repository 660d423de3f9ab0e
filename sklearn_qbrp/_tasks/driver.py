"""The one driver: it cuts batches into regions, and puts a task's results back."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from math import prod

import numpy as np

from .._arrays import Batch
from .._data.pixels import as_images, for_kernels
from .._data.regions import Box, Cut, Region
from .._workers import Workers
from .task import Piece, Source, Task

# Larger regions are never worked on side by side, which bounds the memory.
_MOST_SIDE_BY_SIDE = 3 << 19


def count_pixels(batches: Sequence[Batch]) -> int:
    """Count the pixels of all the images, which is the measure of progress."""
    return sum(prod(batch.shape[:5]) for batch in batches)


def _boxes(task: Task, shape: tuple[int, ...]) -> list[Box]:
    spans = map(Cut.spans, task.cuts(shape), shape[1:])
    return [Box(*box) for box in product(*spans)]


def _area(shape: tuple[int, ...], region: Region) -> int:
    """Count the pixels that a region reads."""
    stacks = region.stacks
    n_stacks = stacks.stop - stacks.start if isinstance(stacks, slice) else len(stacks)
    spans = zip(shape[1:], region.box, strict=False)
    return n_stacks * prod(len(range(length)[span.read]) for length, span in spans)


def _restore(
    task: Task,
    source: Source,
    region: Region,
    out: Batch,
    work: float,
    workers: Workers,
) -> None:
    pixels, box = source.pixels[region.read], region.box
    noise = source.noise.take_box(source.pixels.shape, region.read)
    top, left = np.add(source.origin, (box.rows.read.start, box.columns.read.start))
    images = for_kernels(as_images(pixels))
    piece = Piece(source, region, pixels.shape, images, noise, (top, left), work)
    result = task.restore(piece, workers).reshape(pixels.shape)[region.inner]
    if np.ma.isMaskedArray(result):
        result = np.where(np.ma.getmask(result), out[region.written], result.data)
    out[region.written] = result


def run_task(
    task: Task, sources: Sequence[Source], workers: Workers, box: Box | None = None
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
        _restore(task, *jobs[index], areas[index] * work_a_pixel, workers)

    many = len(jobs) >= task.regions_a_thread * workers.threads_here
    side_by_side = []
    for index, area in enumerate(areas):
        if many and area <= _MOST_SIDE_BY_SIDE:
            side_by_side.append(index)
        else:
            run(index)
    workers.map(run, side_by_side)
    workers.advance(finished - workers.done)  # A task may pass over some pixels.
    return results
