"""Quaternion products, as real ones that BLAS computes."""

from __future__ import annotations

import numpy as np

from .._arrays import Array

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
_LEAST_SIDE_FOR_EIGHT = 128


def conjugate(a: Array) -> Array:
    """Return the conjugate of each entry."""
    result = -a
    if a.shape[-1] != 3:
        result[..., 0] = a[..., 0]
    return result


def conjugate_transpose(a: Array) -> Array:
    """Return the adjoint, with as many parts as ``a``."""
    return np.ascontiguousarray(conjugate(a).swapaxes(-2, -3))


def with_real_part(a: Array) -> Array:
    """Give a pure matrix its real part of 0."""
    if a.shape[-1] != 3:
        return a
    return np.concatenate([np.zeros_like(a[..., :1]), a], axis=-1)


def _mixtures(a: Array, mixing: Array) -> Array:
    """Return real matrices (..., 8, m, n), each a sum of parts of ``a``."""
    *lead, m, n, n_parts = a.shape
    parts = a.reshape(*lead, m * n, n_parts).swapaxes(-1, -2)
    mixtures: Array = mixing[:, 4 - n_parts :].astype(a.dtype) @ parts
    return mixtures.reshape(*lead, 8, m, n)


def _by_eight_products(a: Array, b: Array) -> Array:
    products = _mixtures(a, _LEFT) @ _mixtures(b, _RIGHT)
    *lead, _, m, p = products.shape
    result: Array = products.reshape(*lead, 8, m * p).swapaxes(-1, -2) @ _OUT.astype(
        a.dtype
    )
    return result.reshape(*lead, m, p, 4)


def multiply(a: Array, b: Array) -> Array:
    """Multiply two matrices of one type, both real or both quaternion."""
    (m, n, left), (_, p, right) = a.shape[-3:], b.shape[-3:]
    result: Array
    if left == 1:
        result = a[..., 0] @ b[..., 0]
        return result[..., None]
    if min(m, n, p) >= _LEAST_SIDE_FOR_EIGHT:
        return _by_eight_products(a, b)

    # One real product, in which the larger operand is used where it lies.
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
