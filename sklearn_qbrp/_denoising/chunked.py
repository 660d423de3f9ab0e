"""Denoising a Dask array lazily, through overlapping chunks."""

from __future__ import annotations

from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from .._engine.stacks import ALIGNMENT, HALO, REGION_SIDE, denoise_stacks
from .._layouts import as_pixels, image_layout, kept_type
from .._noise.sampling import BLOCK, Starts, block_starts, sample_blocks
from .._noise.stack import NoiseStack
from .._workers import Workers
from .options import Options
from .sigma import Sigma, model_from_blocks

Lines = NDArray[np.intp]

# Smaller chunks would spend most of their time on their overlap.
_LEAST_SIDE = 256


def _channels_last(image: Any, channel_axis: int | None) -> tuple[Any, int]:
    """Return the image as (H, W, C), and where its channels were."""
    if np.isnan(image.shape).any():
        raise ValueError(
            "The image's shape is unknown. Call compute_chunk_sizes() first."
        )
    # A stand-in without memory lets a wrong shape or type fail now, not on compute.
    as_pixels(np.zeros(np.minimum(image.shape, 1), image.dtype), "image")
    image_layout(np.broadcast_to(0, image.shape), channel_axis)
    if image.ndim == 2:
        return image[..., None], -1
    assert channel_axis is not None
    return da.moveaxis(image, channel_axis, -1), channel_axis


def _take_lines(
    chunk: NDArray[Any], lines: list[list[Lines]], block_id: tuple[int, ...]
) -> NDArray[Any]:
    return chunk[np.ix_(lines[0][block_id[0]], lines[1][block_id[1]])]


def _model(mosaic: NDArray[Any], starts: Starts, sigma: Sigma) -> NoiseStack:
    """Model the noise from the lines that hold blocks, which lie at ``starts``."""
    blocks = sample_blocks(as_pixels(mosaic, "image")[None], starts)
    return model_from_blocks(blocks, sigma)


def delayed_model(image: Any, sigma: Sigma, channel_axis: int | None) -> Any:
    """Model the noise from the very blocks that an image in memory would give."""
    source = _channels_last(image, channel_axis)[0]
    places, lines = [], []
    height, width, _ = source.shape
    for axis, starts in enumerate(block_starts(height, width)):
        wanted = starts[:, None] + np.arange(min(BLOCK, source.shape[axis]))
        kept = np.unique(wanted)
        places.append(np.searchsorted(kept, starts))
        edges = pairwise(accumulate(source.chunks[axis], initial=0))
        lines.append([kept[(kept >= a) & (kept < b)] - a for a, b in edges])
    mosaic = source.map_blocks(
        partial(_take_lines, lines=lines),
        chunks=(*(tuple(map(len, parts)) for parts in lines), source.chunks[2]),
        meta=np.empty((0, 0, 0), source.dtype),
    )
    # Optimised alone, this reads the source for itself. Chunks that it shared with
    # the denoising would all be held in memory until the model was known.
    (mosaic,) = dask.optimize(mosaic)
    return dask.delayed(partial(_model, starts=places, sigma=sigma))(mosaic)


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
    origins: list[list[int]],
    block_id: tuple[int, int, int],
) -> NDArray[Any]:
    origin = (origins[0][block_id[0]], origins[1][block_id[1]])
    with Workers(options.n_threads) as workers:
        stacks = denoise_stacks(
            [as_pixels(chunk, "image")[None]],
            [noise],
            options.method,
            options.strength,
            workers,
            origin,
        )
    return stacks[0][0]


def denoise_chunked(
    image: Any, sigma: Sigma, channel_axis: int | None, options: Options
) -> Any:
    """Return the lazy result, in the input's chunks."""
    source, axis = _channels_last(image, channel_axis)
    noise = delayed_model(image, sigma, channel_axis)
    # Dask fuses this with the reading of each chunk, which then waits for the model.
    source = source.map_blocks(_wait_for, noise, meta=np.empty((0, 0, 0), source.dtype))
    chunks = [_aligned(sizes) for sizes in source.chunks[:2]]
    depth = {index: HALO * (len(sizes) > 1) for index, sizes in enumerate(chunks)}
    wide = da.overlap.overlap(source.rechunk((*chunks, -1)), depth, "none")
    if wide.npartitions > 1 and options.n_threads is None:
        options = options._replace(n_threads=1)  # Dask already uses every core.
    origins = [[max(x - HALO, 0) for x in accumulate(c, initial=0)] for c in chunks]
    result = da.map_blocks(
        partial(_denoise_chunk, options=options, origins=origins),
        wide,
        noise,
        meta=np.empty((0, 0, 0), kept_type(image.dtype)),
    )
    result = da.overlap.trim_internal(result, depth, "none")
    result = result[..., 0] if image.ndim == 2 else da.moveaxis(result, -1, axis)
    return result.rechunk(image.chunks)
