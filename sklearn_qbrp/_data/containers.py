"""Treating arrays in memory and Dask arrays alike, without importing Dask."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._arrays import Indices
from .._warnings import for_this_caller
from .labels import without_labels


def is_lazy(data: object) -> bool:
    """Tell whether this is a Dask array."""
    return type(data).__module__.startswith("dask.array")


def is_masked_array(data: Any) -> bool:
    """Tell whether this is a masked array, or a Dask array of them."""
    data = without_labels(data)
    return bool(np.ma.isMaskedArray(data._meta if is_lazy(data) else data))


def portable(chunk: Any) -> Any:
    """Let a masked chunk travel between Dask's workers.

    NumPy's default fill value does not fit small integers, and a cluster that is to
    rebuild such an array hangs.
    """
    if np.ma.isMaskedArray(chunk) and chunk.dtype.kind in "iu":
        chunk = chunk.view()
        chunk.fill_value = np.array(chunk.fill_value).astype(chunk.dtype)
    return chunk


def _on_chunks(function: Callable[..., Any], *chunks: Any) -> Any:
    return portable(function(*chunks))


def blockwise(
    function: Callable[..., Any], dtype: Any, first: Any, *others: Any, like: Any = None
) -> Any:
    """Call a function on arrays of one shape, or lazily on each of their chunks.

    A lazy result then gets the chunks of ``like``, if that is given.
    """
    if not is_lazy(first):
        return function(first, *others)
    meta = np.empty((0,) * first.ndim, dtype)
    result = first.map_blocks(partial(_on_chunks, function), *others, meta=meta)
    return result if like is None else result.rechunk(like.chunks)


def with_halo(
    function: Callable[..., Any], dtype: Any, halos: dict[int, int], *arrays: Any
) -> Any:
    """Do the same for a function that looks so far along some axes."""
    first = arrays[0]
    if not is_lazy(first):
        return function(*arrays)
    from dask.array import map_overlap

    depth = {axis: min(halo, first.shape[axis]) for axis, halo in halos.items()}
    meta = np.empty((0,) * first.ndim, dtype)
    result = map_overlap(function, *arrays, depth=depth, boundary="none", meta=meta)
    return result.rechunk(first.chunks)


def by_chunk(indices: Indices, sizes: Sequence[int]) -> list[Indices]:
    """Split rising indices among chunks of these sizes, as places within each."""
    edges = pairwise(accumulate(sizes, initial=0))
    return [
        indices[(indices >= start) & (indices < stop)] - start for start, stop in edges
    ]


def _take_from_chunk(
    chunk: Any, *, wanted: dict[int, list[Indices]], block_id: Sequence[int]
) -> dict[int, Any]:
    return {
        axis: portable(chunk[(slice(None),) * axis + (indices[block_id[axis]],)])
        for axis, indices in wanted.items()
    }


def _joined(parts: Any, key: int, axis: int = 0) -> Any:
    """Join one entry of the chunks' dictionaries, which come in nested lists."""
    if isinstance(parts, dict):
        return parts[key]
    arrays = [_joined(part, key, axis + 1) for part in parts]
    return portable(np.ma.concatenate(arrays, axis))


def take_lines(array: Any, wanted: dict[int, Indices]) -> list[Any]:
    """Return, for each axis, the part of an array at some rising indices along it.

    The parts of a Dask array are delayed, and read it only once between them.
    """
    if not is_lazy(array):
        return [array[(slice(None),) * axis + (at,)] for axis, at in wanted.items()]
    own = {axis: by_chunk(at, array.chunks[axis]) for axis, at in wanted.items()}
    function = partial(_take_from_chunk, wanted=own)
    parts = array.map_blocks(function, meta=np.empty((0,) * array.ndim, object))
    nested = sys.modules["dask"].delayed(parts.to_delayed().tolist())
    return [gather(_joined, nested, axis) for axis in wanted]


def take_crossings(batch: Any, rows: Indices, columns: Indices) -> Any:
    """Return the pixels of a batch in some rows and columns; lazily, if it is lazy."""
    if (len(rows), len(columns)) == batch.shape[3:5]:
        return batch
    if is_lazy(batch):
        return batch[:, :, :, rows][:, :, :, :, columns]
    return batch[:, :, :, rows[:, None], columns]


def gather(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function on whole arrays, which must be small; later, if any is lazy."""
    dask = sys.modules.get("dask")
    if dask is None or not any(map(dask.is_dask_collection, arguments)):
        return function(*arguments)
    # Optimised alone, an argument reads its source for itself. Chunks that it shared
    # with the tasks would all be held in memory until this result was known.
    alone = [dask.optimize(a)[0] if is_lazy(a) else a for a in arguments]
    return dask.delayed(for_this_caller(function))(*alone)


def chunked_like(values: Any, like: Any) -> Any:
    """Broadcast an array to the shape of another, and to its chunks if it has any."""
    if not is_lazy(like):
        return np.broadcast_to(values, like.shape)
    from dask.array import asarray, broadcast_to

    return broadcast_to(asarray(values), like.shape).rechunk(like.chunks)
