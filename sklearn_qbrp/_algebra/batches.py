"""Batches of matrices, in chunks that stay in the cache and share the cores."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._arrays import Array
from .._workers import Workers, default_threads

Result = TypeVar("Result")

_CHUNK_VALUES = 2**18
# Each may call BLAS, and OpenBLAS has buffers for only so many callers.
_MOST_THREADS = 16


def listed(a: Array) -> Array:
    """Return matrices as the kernels take them: contiguous, on one batch axis."""
    return np.require(a, requirements=["C", "A"]).reshape(-1, *a.shape[-3:])


def stacked(a: Array) -> Array:
    """Return matrices on one batch axis, where they lie if that can be done."""
    return np.require(a, requirements="A").reshape(-1, *a.shape[-3:])


def empty_like_parts(a: Array, *shape: int) -> Array:
    """Allocate matrices (count, m, n, 4) whose parts lie apart if those of ``a`` do.

    So the layout that ``patches`` gives lasts through a rule, as it does through NumPy.
    """
    count, m, n = shape
    if min(a.shape[-3:-1]) == 1 or a.strides[-1] <= max(np.abs(a.strides[-3:-1])):
        return np.empty((count, m, n, 4), a.dtype)
    return np.moveaxis(np.empty((count, 4, m, n), a.dtype), 1, 3)


def map_chunks(
    function: Callable[[slice], Result], count: int, n_values: int
) -> list[Result]:
    """Call a function on slices of so many items, which have ``n_values`` each."""
    step = max(_CHUNK_VALUES // n_values, 1)
    chunks = [slice(start, start + step) for start in range(0, count, step)]
    # BLAS itself shares out the work on matrices that are larger than a chunk.
    if len(chunks) <= 2 or n_values > _CHUNK_VALUES or default_threads() == 1:
        return [function(chunk) for chunk in chunks]
    with Workers(min(default_threads(), _MOST_THREADS)) as workers:
        return workers.map(function, chunks)


def map_matrices(
    function: Callable[..., tuple[Array, ...]], *batches: Array
) -> tuple[Array, ...]:
    """Broadcast batches, and call a function whose arrays have one batch axis."""
    lead = np.broadcast_shapes(*(a.shape[:-3] for a in batches))
    if 0 in lead:  # One matrix of zeros shows the shapes and the types of the results.
        zeros = (np.zeros((1, *a.shape[-3:]), a.dtype) for a in batches)
        return tuple(np.empty(lead + r.shape[1:], r.dtype) for r in function(*zeros))
    stacks = [
        np.broadcast_to(a, lead + a.shape[-3:]).reshape(-1, *a.shape[-3:])
        for a in batches
    ]
    chunks = map_chunks(
        lambda chunk: function(*(listed(stack[chunk]) for stack in stacks)),
        math.prod(lead),
        max(stack[0].size for stack in stacks),
    )
    joined = (
        np.concatenate(p) if len(p) > 1 else p[0] for p in zip(*chunks, strict=True)
    )
    return tuple(result.reshape(lead + result.shape[1:]) for result in joined)
