"""Quaternion products: small ones by kernels, and large ones as real ones by BLAS."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array
from .._kernels import doubles, singles
from .._kernels import linalg as kernels
from .arrays import check_range
from .batches import empty_like_parts, listed, map_chunks, stacked

# The product of units a and b is SIGNS[a, b] times unit a ^ b.
_SIGNS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]])
_UNITS = np.arange(4)
_TABLE = _SIGNS[..., None] * ((_UNITS[:, None] ^ _UNITS)[..., None] == _UNITS)

# Eight products in place of sixteen (Howell and Lafon, 1975). Four give the product
# without its signs, which a Hadamard transform makes diagonal; four mend the signs.
_HADAMARD = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
_LEFT = np.vstack([_HADAMARD, np.eye(4)[[0, 3, 1, 2]]])
_RIGHT = np.vstack([_HADAMARD, np.eye(4)[[0, 2, 3, 1]]])
_OUT = np.vstack([_HADAMARD / 4, -2 * np.eye(4)]) * [-1, 1, 1, 1]
# Below this size along any axis, the sums cost more than the products that they save.
_LEAST_SIDE_FOR_EIGHT = 96
# Up to this many products of entries, the kernel is faster than BLAS.
_MOST_PRODUCTS_FOR_KERNEL = 2**20
# From these sizes on, it pays to copy the parts apart, as the denoiser holds them.
_LEAST_IN_PLANES = (8, 6, 16)


def conjugate_transpose(a: Array) -> Array:
    """Return the adjoint as a new array: real for a real matrix, or with four parts."""
    *lead, m, n, n_parts = a.shape
    if n_parts == 1:
        return a.swapaxes(-2, -3).copy()
    result = np.empty((*lead, n, m, 4), a.dtype)
    kernels.conjugate_transpose(listed(a), listed(result))
    return result


def with_real_part(a: Array) -> Array:
    """Give a pure matrix its real part of 0."""
    if a.shape[-1] != 3:
        return a
    return np.concatenate([np.zeros_like(a[..., :1]), a], axis=-1)


def _pairs(a: Array, b: Array) -> Array:
    """Return (..., 2): the numbers of the matrices that broadcasting pairs."""
    numbers = (np.arange(math.prod(x.shape[:-3])).reshape(x.shape[:-3]) for x in (a, b))
    return np.stack(np.broadcast_arrays(*numbers), axis=-1, dtype=np.intp)


def _by_eight_products(a: Array, b: Array) -> Array:
    m, n, p = *a.shape[-3:-1], b.shape[-2]
    pairs = _pairs(a, b)
    result = np.empty((*pairs.shape[:-1], m, p, 4), a.dtype)
    # Fresh memory is slow, so each product overwrites the left factor of the last one.
    lefts, rights = np.empty((9, m * max(n, p)), a.dtype), np.empty((8, n * p), a.dtype)
    factors = (listed(a), _LEFT, lefts[1:, : m * n]), (listed(b), _RIGHT, rights)
    for pair, out in zip(pairs.reshape(-1, 2), listed(result), strict=True):
        for index, (matrices, mixing, mixtures) in zip(pair, factors, strict=True):
            parts = matrices[index].reshape(-1, matrices.shape[-1]).T
            np.matmul(mixing[:, -len(parts) :].astype(a.dtype), parts, out=mixtures)
        for k in range(8):
            left, product = lefts[k + 1, : m * n], lefts[k, : m * p].reshape(m, p)
            np.matmul(left.reshape(m, n), rights[k].reshape(n, p), out=product)
        np.matmul(lefts[:8, : m * p].T, _OUT.astype(a.dtype), out=out.reshape(-1, 4))
    return result


def _by_one_product(a: Array, b: Array) -> Array:
    """Expand the smaller factor to a real matrix, and use the larger where it lies."""
    (m, n, left), (_, p, right) = a.shape[-3:], b.shape[-3:]
    table = _TABLE[4 - left :, 4 - right :].astype(a.dtype)
    if p <= m:
        expanded = np.tensordot(b, table, (-1, 1)).swapaxes(-2, -3)
        expanded = expanded.reshape(*b.shape[:-3], n * left, p * 4)
        result = a.reshape(*a.shape[:-2], n * left) @ expanded
        return result.reshape(*result.shape[:-1], p, 4)
    rows = a.swapaxes(-1, -2).reshape(*a.shape[:-3], m * left, n)
    pairs = rows @ b.reshape(*b.shape[:-2], p * right)
    pairs = pairs.reshape(*pairs.shape[:-2], m, left, p, right)
    return np.tensordot(pairs, table, ((-3, -1), (0, 1)))


def _by_kernel(a: Array, b: Array) -> tuple[Array, bool]:
    m, n, p = *a.shape[-3:-1], b.shape[-2]
    pairs = _pairs(a, b)
    result = np.empty((*pairs.shape[:-1], m, p, 4), a.dtype)
    a, b, pairs, out = listed(a), listed(b), pairs.reshape(-1, 2), listed(result)

    def run(chunk: slice) -> bool:
        return kernels.multiply(
            a, b, pairs[chunk], out[chunk], np.empty(4 * n * (m + p))
        )

    return result, all(map_chunks(run, len(out), 4 * max(m * n, n * p, m * p)))


def _in_planes(a: Array, b: Array) -> tuple[Array, bool]:
    m, n, p = *a.shape[-3:-1], b.shape[-2]
    pairs = _pairs(a, b)
    lead = pairs.shape[:-1]
    a, b, pairs = stacked(a), stacked(b), pairs.reshape(-1, 2)
    out = empty_like_parts(b, len(pairs), m, p)
    kernel = singles.multiply if a.dtype == np.float32 else doubles.multiply

    def run(chunk: slice) -> bool:
        return kernel(a, b, pairs[chunk], out[chunk])

    finite = all(map_chunks(run, len(out), 4 * max(m * n, n * p, m * p)))
    return out.reshape(*lead, m, p, 4), finite


def multiply(a: Array, b: Array) -> Array:
    """Multiply two matrices of one type, both real or both quaternion.

    A product that is not finite is an error. NaN in a factor makes it so too.
    """
    m, n, p = *a.shape[-3:-1], b.shape[-2]
    with np.errstate(over="ignore", invalid="ignore"):
        if a.shape[-1] == 1:
            result = (a[..., 0] @ b[..., 0])[..., None]
        elif min(m, n, p) >= _LEAST_SIDE_FOR_EIGHT:
            result = _by_eight_products(a, b)
        elif m * n * p > _MOST_PRODUCTS_FOR_KERNEL:
            result = _by_one_product(a, b)
        else:
            if all(np.greater_equal((m, n, p), _LEAST_IN_PLANES)):
                result, finite = _in_planes(a, b)
                # Its sums may overflow where the product would not.
                if finite:
                    return result
            result, finite = _by_kernel(a, b)
            return result if finite else check_range(result)
        # One quick pass clears all but extreme results.
        return result if np.isfinite(np.vdot(result, result)) else check_range(result)
