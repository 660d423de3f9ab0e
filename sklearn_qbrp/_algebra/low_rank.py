"""The leading singular triplets: by projections, and none from rounding error."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import cast

import numpy as np

from .._arrays import Array, Mask
from .._kernels import doubles, singles
from .._validation import as_generator, check_finite
from .arrays import check_range, largest, normalized, rescaled
from .batches import empty_like_parts, map_chunks, map_matrices, stacked
from .decompositions import Factors, orthonormal_rows, svd
from .products import conjugate_transpose, multiply

# A value counts if it is so many times what rounding might have made of 0.
_MARGIN = 4
# float32 arithmetic is trusted with the values down to this share of the largest.
_LEAST_SHARE_IN_FLOAT32 = 1e-3
# The kernel squares the values, and so resolves fewer: in float32, and in float64.
_LEAST_SHARE_IN_KERNEL = {"f": 0.01, "d": 1e-3}
_MOST_ENTRIES_IN_KERNEL = 1 << 16
_MOST_ITERATIONS_IN_KERNEL = 100  # It cannot be interrupted.


def gaussian_sketch(a: Array, width: int, random_state: object) -> Array:
    """Draw a sketch for ``a``, no wider than is of use."""
    m, n, n_parts = a.shape[-3:]
    shape = (n, min(width, m, n), 1 if n_parts == 1 else 4)
    if random_state is None and m * n <= _MOST_ENTRIES_IN_KERNEL:
        return _usual_sketch(shape)
    return as_generator(random_state).standard_normal(shape)


@lru_cache(maxsize=1)
def _usual_sketch(shape: tuple[int, int, int]) -> Array:
    """Draw it once for many calls, since seeding costs as much as a small matrix."""
    return as_generator(None).standard_normal(shape)


def _project(a: Array, sketch: Array, rank: int, n_iter: int) -> Factors:
    a, exponent = normalized(a)
    right = normalized(sketch[:, :, : min(a.shape[1:3])])[0].astype(a.dtype)
    for iteration in range(n_iter):
        left = conjugate_transpose(multiply(a, right))
        if iteration == 0:
            left = orthonormal_rows(left)
        rows = orthonormal_rows(multiply(left, a))
        right = conjugate_transpose(rows)
    u, s, rotation = svd(multiply(a, right), rank)
    return u, rescaled(s, exponent, a.dtype), multiply(rotation, rows)


def by_projections(a: Array, rank: int, sketch: Array, n_iter: int) -> Factors:
    """Decompose the projection of ``a`` that bilateral random projections find.

    In the paper's letters, the sketch is A1, and each iteration forms P1 = Y A1 and
    P2 = Y^H P1. Orthonormalising them leaves the projection as it is, and keeps small
    singular values from being lost to rounding. P1 needs that only once: later, its
    columns lie near different singular vectors, and so are nearly orthogonal.
    """
    project = partial(_project, rank=rank, n_iter=n_iter)
    return cast(Factors, map_matrices(project, a, sketch))


def _by_kernel(a: Array, rank: int, sketch: Array, n_iter: int) -> tuple[Factors, Mask]:
    """Project small matrices (count, m, n, parts), and mark the failures."""
    count, m, n, _ = a.shape
    u, vh = empty_like_parts(a, count, m, rank), empty_like_parts(a, count, rank, n)
    s = np.empty((count, rank), a.dtype)
    rows = conjugate_transpose(
        normalized(sketch[None, :, : min(m, n)])[0].astype(a.dtype)
    )
    kernels = singles if a.dtype == np.float32 else doubles

    def run(chunk: slice) -> None:
        projections = kernels.Projections(a.shape[1:], rows, rank, n_iter)
        projections.run(a[chunk], u[chunk], s[chunk], vh[chunk])

    map_chunks(run, count, a[0].size)
    is_resolved = s[:, -1] > _LEAST_SHARE_IN_KERNEL[a.dtype.char] * s[:, 0]
    return (u, s, vh), ~is_resolved


def approximate(a: Array, rank: int, sketch: Array, n_iter: int) -> Factors:
    """Return the significant triplets that projections find; NaN is refused here.

    A kernel takes small matrices. Those whose values span more than it can resolve are
    done again in float64, by Householder reflections. If it resolves any, the batch has
    the full rank. Otherwise all goes the slow way, which may lower the rank.
    """
    *lead, m, n, _ = a.shape
    rank = min(rank, m, n)
    carefully = partial(by_projections, rank=rank, sketch=sketch, n_iter=n_iter)
    if not a.size:
        return carefully(a)
    is_small = m * n <= _MOST_ENTRIES_IN_KERNEL and n_iter <= _MOST_ITERATIONS_IN_KERNEL
    if is_small and sketch.ndim == 3:
        matrices = stacked(a)
        factors, failed = _by_kernel(matrices, rank, sketch, n_iter)
        if not failed.all():
            if failed.any():
                _do_again(matrices, factors, failed, sketch, n_iter)
            return cast(Factors, tuple(x.reshape(*lead, *x.shape[1:]) for x in factors))
    check_finite(a, "a")
    return significant(carefully, a)


def _do_again(
    a: Array, factors: Factors, failed: Mask, sketch: Array, n_iter: int
) -> None:
    """Put better factors in the place of those that failed."""
    rest = a[failed].astype(np.float64)
    check_finite(rest, "a")
    again = by_projections(rest, factors[1].shape[1], sketch, n_iter)
    for factor, better in zip(factors, again, strict=True):
        with np.errstate(over="ignore"):
            factor[failed] = check_range(better.astype(factor.dtype))


def exactly(a: Array, rank: int | None) -> Factors:
    """Truncate the full decomposition."""
    return cast(Factors, map_matrices(partial(svd, rank=rank), a))


def _moved_by_rounding(a: Array, factors: Factors) -> Array:
    """Return how far each singular value may have moved when ``a`` was rounded.

    Each entry is off by a share of its own size, so only those entries count on which
    the two vectors lie. A column in small units keeps its component beside large ones.
    """
    u, s, vh = factors
    unit = largest(a)[..., None].astype(np.float64)
    reach = np.sqrt(sum(a.shape[-3:-1])) * np.finfo(a.dtype).eps * unit
    if (s > 2 * _MARGIN * reach).all():  # No modulus is more than 2 units.
        return reach
    entries, left, right = (
        np.square(x).sum(axis=-1)
        for x in (a / np.where(unit, unit, 1)[..., None, None], u, vh)
    )
    return reach * np.sqrt(np.sum(left * (entries @ right.swapaxes(-1, -2)), axis=-2))


def significant(decompose: Callable[[Array], Factors], a: Array) -> Factors:
    """Decompose ``a``, and drop the last triplets if they are rounding error.

    At least one is kept, and in a batch as many as any matrix needs.
    """
    u, s, vh = decompose(a)
    if a.dtype == np.float32 and (s < _LEAST_SHARE_IN_FLOAT32 * s[..., :1]).any():
        u, s, vh = decompose(a.astype(np.float64))
    by_arithmetic = np.sqrt(max(a.shape[-3:-1])) * np.finfo(float).eps * s[..., :1]
    error = np.maximum(by_arithmetic, _moved_by_rounding(a, (u, s, vh)))
    rank = 1 + np.nonzero(s > _MARGIN * error)[-1].max(initial=0)
    u, s, vh = u[..., :rank, :], s[..., :rank], vh[..., :rank, :, :]
    return u.astype(a.dtype), s.astype(a.dtype), vh.astype(a.dtype)
