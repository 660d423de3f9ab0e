"""Running the driver on a Dask array, in chunks that overlap as its regions do."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import isqrt, prod
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._arrays import Batch, Indices, Mask
from .._data.containers import by_chunk, gather, portable
from .._data.pixels import kept_type
from .._data.regions import EACH_ALONE, Box, Cut, Region, Span
from .._noise.estimation.slabs import model_slab, slab_lines
from .._noise.kinds import Kind
from .._noise.sigma import Subject, slabs
from .._noise.table import NoiseTable
from .._warnings import for_this_caller
from .._workers import Workers
from .driver import Restore, run_task
from .overview import fill_squares, square_means
from .recipes import Recipe
from .series import mean_from, plane_sums
from .task import AnyTask, Source
from .windows import SQUARE

Spans = list[list[Span]]  # of the planes, bands, rows and columns
RestorePart = Callable[[Recipe, Source, Workers], Batch]

# A part must be large enough to show its own padding and range, and to pool its planes.
# With their halos, these planes make three slabs.
_PART_PLANES, _PART_SIDE, _PART_VALUES = 88, 1024, 1 << 24
_LEAST_HALOS = 6  # across a part


def _like(dtype: Any) -> Batch:
    return np.empty((0,) * 6, dtype)


def _take_crossings(
    chunk: Batch, lines: list[list[Indices]], block_id: Sequence[int]
) -> Batch:
    return chunk[:, :, :, lines[0][block_id[3]][:, None], lines[1][block_id[4]]]


def sampled_lines(slab: Any) -> Any:
    """Return those of a slab's rows and columns from which its noise is measured."""
    lines = list(map(by_chunk, slab_lines(slab.shape), slab.chunks[3:5]))
    sizes = (tuple(map(len, parts)) for parts in lines)
    return slab.map_blocks(
        partial(_take_crossings, lines=lines),
        chunks=(*slab.chunks[:3], *sizes, slab.chunks[5]),
        meta=_like(slab.dtype),
    )


def _delayed_slab(slab: Any, units: Any, known: NoiseTable | None, kind: Kind) -> Any:
    model = partial(model_slab, known=known, kind=kind, shape=slab.shape)
    return gather(model, sampled_lines(slab), units)


def delayed_noise(subject: Subject, kind: Kind) -> Any:
    """Model the noise from the very blocks that a batch in memory would give."""
    batch, units, sigma = subject
    tables = [
        _delayed_slab(batch[index], units, known, kind)
        for index, known in slabs(batch.shape, sigma)
    ]
    return dask.delayed(NoiseTable.join)(tables)


def _lazy_overview(batch: Any) -> Any:
    """Return the overview of each image as one chunk. The batch's are whole squares."""
    chunks = list(batch.chunks)
    chunks[3:5] = (tuple(-(-n // SQUARE) for n in sizes) for sizes in chunks[3:5])
    means = batch.map_blocks(square_means, chunks=tuple(chunks), meta=_like(float))
    return means.rechunk({3: -1, 4: -1}).map_blocks(fill_squares, meta=_like(float))


def _lazy_mean(batch: Any) -> Any:
    """Return the mean of each stack's planes, in the batch's chunks."""
    chunks = list(batch.chunks)
    chunks[1] = (2,) * len(chunks[1])
    sums = batch.map_blocks(plane_sums, chunks=tuple(chunks), meta=_like(float))
    total = da.stack([sums[:, 0::2].sum(axis=1), sums[:, 1::2].sum(axis=1)], axis=1)
    chunks[1] = (1,)
    whole = total.rechunk({1: -1})
    return whole.map_blocks(mean_from, chunks=tuple(chunks), meta=_like(float))


def _spans(task: AnyTask, batch: Any) -> Spans:
    """Cut as in memory, but a single image no coarser than its owner has."""
    cuts = list(task.cuts(batch.shape))
    for axis in (2, 3) if batch.shape[1:3] == (1, 1) else ():
        most = max(*batch.chunks[axis + 1], task.least_side)
        cuts[axis] = cuts[axis]._replace(most=min(cuts[axis].most, most))
    return list(map(Cut.spans, cuts, batch.shape[1:]))


def _chunks_of(spans: Spans, batch: Any) -> tuple[tuple[int, ...], ...]:
    sizes = (tuple(s.written.stop - s.written.start for s in axis) for axis in spans)
    return (1,), *sizes, batch.shape[5:]


def _with_halos(array: Any, spans: Spans) -> Any:
    """Give a batch a chunk for each box, with all that the box reads."""
    halos = {i: axis[-1].inner.start for i, axis in enumerate(spans, 1)}
    return da.overlap.overlap(array.rechunk(_chunks_of(spans, array)), halos, "none")


def _located(
    chunk: Batch, noise: NoiseTable, spans: Spans, block_id: Sequence[int]
) -> tuple[Source, Region]:
    """Return a chunk that has its halos, with its own noise, and its place."""
    box = Box(*(axis[index] for axis, index in zip(spans, block_id[1:5], strict=True)))
    region = Region(slice(None), box)
    shape = (1, *(axis[-1].written.stop for axis in spans))
    origin = (box.planes.read.start, box.rows.read.start, box.columns.read.start)
    return Source(chunk, noise.take_box(shape, region.read), origin=origin), region


def _run_chunk(
    chunk: Batch,
    noise: NoiseTable,
    holes: Mask | None,
    overview: Batch | None,
    mean: Batch | None,
    *,
    task: AnyTask,
    restore: Restore,
    spans: Spans,
    n_threads: int | None,
    block_id: Sequence[int],
) -> Batch:
    """Run a task on a chunk that has its halos, and return it without them."""
    source, region = _located(chunk, noise, spans, block_id)
    source.holes = holes
    if overview is not None:
        source.overview = overview
    if mean is not None:
        source.mean = mean
    source.n_planes = spans[0][-1].written.stop
    within = Box(*(Span(span.inner, slice(0, None), span.inner) for span in region.box))
    with Workers(n_threads) as workers:
        (result,) = run_task(task, restore, [source], workers, within)
    return portable(result[region.inner])


def _wait_for(chunk: Batch, _: object) -> Batch:
    return chunk


def _run_task(
    task: AnyTask,
    restore: Restore,
    batch: Any,
    noise: Any,
    holes: Any,
    n_threads: int | None,
) -> Any:
    spans = _spans(task, batch)
    chunks = _chunks_of(spans, batch)
    overview = None
    if task.reads_overview:
        (overview,) = dask.optimize(_lazy_overview(batch.rechunk(chunks)))
    mean = None
    if task.reads_mean(batch.shape[1]):
        (mean,) = dask.optimize(_lazy_mean(batch.rechunk(chunks)))
        mean = _with_halos(mean, [EACH_ALONE.spans(1), *spans[1:]])
    # Dask fuses this with the reading of each chunk, which then waits for all that is
    # taken from the whole source. It would otherwise lie in memory until then.
    needed = [a.to_delayed(False).tolist() for a in (overview, mean) if a is not None]
    ready = dask.delayed(len)([noise, needed])
    waiting = batch.map_blocks(_wait_for, ready, meta=_like(batch.dtype))
    wide = _with_halos(waiting, spans)
    if wide.npartitions > 1:
        n_threads = n_threads or 1  # Dask already uses every core.
    return da.map_blocks(
        partial(
            _run_chunk, task=task, restore=restore, spans=spans, n_threads=n_threads
        ),
        wide,
        noise,
        None if holes is None else _with_halos(holes, spans),
        overview,
        mean,
        chunks=chunks,
        meta=_like(kept_type(batch.dtype)),
    )


def run_lazily(
    recipe: Recipe, restore: Restore, batch: Any, noise: Any, holes: Any
) -> Any:
    """Return the lazy result of a recipe's tasks, in the batch's own chunks."""
    result, restore = batch, for_this_caller(restore)
    for task in recipe.tasks:
        resized = task.resized(result)
        if resized is not result:  # An earlier task has filled the holes.
            batch, holes = resized, None
        result = _run_task(task, restore, resized, noise, holes, recipe.n_threads)
    return result.rechunk(batch.chunks)


def _part_spans(recipe: Recipe, batch: Any) -> Spans:
    """Cut a stack into parts, which overlap as far as all the tasks look."""
    cuts = [task.cuts(batch.shape) for task in recipe.tasks]
    deep, _, *halos = (
        sum(cut.halo for cut in axis) for axis in zip(*cuts, strict=True)
    )
    planes = Cut(max(_PART_PLANES, _LEAST_HALOS * deep), deep, alignment=1)
    n_planes, n_bands, _, _, n_channels = batch.shape[1:]
    depth = prod([min(n_planes, planes.most), n_bands, n_channels])
    side = min(isqrt(_PART_VALUES // depth), _PART_SIDE)
    down, across = (Cut(max(side, _LEAST_HALOS * halo), halo) for halo in halos)
    return list(map(Cut.spans, (planes, Cut(n_bands), down, across), batch.shape[1:]))


def _run_part(
    chunk: Batch,
    noise: NoiseTable,
    *,
    recipe: Recipe,
    restore: RestorePart,
    spans: Spans,
    block_id: Sequence[int],
) -> Batch:
    part, region = _located(chunk, noise, spans, block_id)
    with Workers(recipe.n_threads) as workers:
        return portable(restore(recipe, part, workers)[region.inner])


def run_by_parts(recipe: Recipe, restore: RestorePart, batch: Any, noise: Any) -> Any:
    """Return a lazy result, each part of which needs only its own source."""
    spans = _part_spans(recipe, batch)
    wide = _with_halos(batch, spans)
    if wide.npartitions > 1:
        recipe = recipe._replace(n_threads=recipe.n_threads or 1)
    result = da.map_blocks(
        partial(
            _run_part, recipe=recipe, restore=for_this_caller(restore), spans=spans
        ),
        wide,
        dask.delayed(noise, traverse=False),
        chunks=_chunks_of(spans, batch),
        meta=_like(kept_type(batch.dtype)),
    )
    return result.rechunk(batch.chunks)
