"""Denoising a Dask array lazily, through overlapping chunks."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from .._axes import Axes
from .._engine import cubes
from .._engine.regions import ALIGNMENT, Span, spans_between
from .._engine.stacks import HALO, REGION_SIDE, denoise_stacks
from .._layouts import Layout, as_pixels, image_layout, kept_type
from .._noise.sampling import BLOCK, Starts, block_starts
from .._noise.slabs import slab_starts
from .._noise.stack import NoiseStack
from .._workers import Workers
from .options import Options
from .sigma import Sigma, model_part

Lines = NDArray[np.intp]

# Smaller chunks would spend most of their time on their overlap.
_LEAST_SIDE = 256


def lazy_layout(image: Any, axes: Axes) -> Layout:
    """Lay out a Dask array. A wrong shape or type fails now, and not on compute."""
    if np.isnan(image.shape).any():
        raise ValueError(
            "The image's shape is unknown. Call compute_chunk_sizes() first."
        )
    as_pixels(np.zeros(np.minimum(image.shape, 1), image.dtype), "image")
    return image_layout(image, axes)


def _like(dtype: np.dtype[Any]) -> NDArray[Any]:
    return np.empty((0, 0, 0, 0), dtype)


def _take_lines(
    chunk: NDArray[Any], lines: list[list[Lines]], block_id: tuple[int, ...]
) -> NDArray[Any]:
    return chunk[:, lines[0][block_id[1]][:, None], lines[1][block_id[2]]]


def _model(
    mosaic: NDArray[Any], starts: Starts, sigma: Sigma, axes: Axes
) -> NoiseStack:
    """Model the noise from the lines that hold blocks, which lie at ``starts``."""
    return model_part(as_pixels(mosaic, "image"), starts, sigma, axes)


def _delayed_part(part: Any, sigma: Sigma, axes: Axes) -> Any:
    places, lines = [], []
    grid = slab_starts(part.shape) if axes.cubes else block_starts(*part.shape[1:3])
    for axis, starts in enumerate(grid, 1):
        wanted = starts[:, None] + np.arange(min(BLOCK, part.shape[axis]))
        kept = np.unique(wanted)
        places.append(np.searchsorted(kept, starts))
        edges = pairwise(accumulate(part.chunks[axis], initial=0))
        lines.append([kept[(kept >= a) & (kept < b)] - a for a, b in edges])
    sizes = (tuple(map(len, parts)) for parts in lines)
    mosaic = part.map_blocks(
        partial(_take_lines, lines=lines),
        chunks=(part.chunks[0], *sizes, part.chunks[3]),
        meta=_like(part.dtype),
    )
    # Optimised alone, this reads the source for itself. Chunks that it shared with
    # the denoising would all be held in memory until the model was known.
    (mosaic,) = dask.optimize(mosaic)
    return dask.delayed(partial(_model, starts=places, sigma=sigma, axes=axes))(mosaic)


def delayed_model(stack: Any, sigma: Sigma, axes: Axes) -> Any:
    """Model the noise from the very blocks that a stack in memory would give."""
    slabs = cubes.slabs(len(stack))
    parts = [_delayed_part(stack[slab.written], sigma, axes) for slab in slabs]
    return dask.delayed(NoiseStack.join)(parts)


def _wait_for(chunk: NDArray[Any], _: NoiseStack) -> NDArray[Any]:
    return chunk


def _aligned(chunks: tuple[int, ...]) -> tuple[int, ...]:
    """Return chunks of about the same size that start on the alignment."""
    side = int(np.clip(max(chunks), _LEAST_SIDE, REGION_SIDE - 2 * HALO))
    side -= side % ALIGNMENT
    count, rest = divmod(sum(chunks), side)
    if count and rest < 2 * HALO:
        return (side,) * (count - 1) + (side + rest,)
    return (side,) * count + (rest,)


def _denoise_chunk(
    chunk: NDArray[Any],
    noise: NoiseStack,
    options: Options,
    spans: list[list[Span]],
    block_id: tuple[int, ...],
) -> NDArray[Any]:
    """Denoise a chunk that has its halos, and return it without them."""
    part = [axis[index] for axis, index in zip(spans, block_id, strict=False)]
    inner = tuple(span.inner for span in part)
    pixels = as_pixels(chunk, "image")
    method, axes, strength = options.method, options.axes, options.strength
    with Workers(options.n_threads) as workers:
        if not axes.cubes:
            origin = (part[1].read.start, part[2].read.start)
            stacks = denoise_stacks(
                [pixels], [noise], method, strength, workers, origin
            )
            return stacks[0][inner]
        result = pixels[inner].astype(kept_type(pixels.dtype))
        rows = noise.of_planes(part[0].read, spans[0][-1].written.stop)
        denoiser = cubes.CubeDenoiser(method, strength, axes.bands, workers)
        denoiser.denoise_part(pixels, rows, part, result)
        return result


def denoise_chunked(image: Any, sigma: Sigma, options: Options) -> Any:
    """Return the lazy result, in the input's chunks."""
    layout = lazy_layout(image, options.axes)
    source: Any = layout.stacks[0]
    noise = delayed_model(source, sigma, options.axes)
    if options.axes.cubes:
        spans, halos = cubes.cube_spans(source.shape), cubes.HALOS
    else:
        halos = (0, HALO, HALO)
        cuts = [(1,), *map(_aligned, source.chunks[1:3])]
        spans = [
            spans_between(accumulate(sizes, initial=0), halo)
            for sizes, halo in zip(cuts, halos, strict=True)
        ]
    chunks = [tuple(s.written.stop - s.written.start for s in axis) for axis in spans]
    depth = {axis: halo * (len(spans[axis]) > 1) for axis, halo in enumerate(halos)}
    # Dask fuses this with the reading of each chunk, which then waits for the model.
    source = source.map_blocks(_wait_for, noise, meta=_like(source.dtype))
    wide = da.overlap.overlap(source.rechunk((*chunks, -1)), depth, "none")
    if wide.npartitions > 1 and options.n_threads is None:
        options = replace(options, n_threads=1)  # Dask already uses every core.
    result = da.map_blocks(
        partial(_denoise_chunk, options=options, spans=spans),
        wide,
        noise,
        chunks=(*chunks, wide.chunks[3]),
        meta=_like(kept_type(image.dtype)),
    )
    return layout.restore([result]).rechunk(image.chunks)
