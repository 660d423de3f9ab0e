"""The complex matrix that stands for a quaternion one, and solving through it."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .products import with_real_part

_N_PROBES = 4
# Rounding leaves a singular matrix with a condition number of about 1 / eps, or more.
_MOST_CONDITION_TIMES_EPS = 0.25


def _halves(a: Array) -> tuple[Array, Array]:
    """Return the complex A and B of A + B j."""
    pairs = np.ascontiguousarray(with_real_part(a)).view(np.result_type(a, np.csingle))
    return pairs[..., 0], pairs[..., 1]


def _from_halves(first: Array, second: Array) -> Array:
    return np.stack([first, second], axis=-1).view(first.real.dtype)


def to_complex(a: Array) -> Array:
    """Return [[A, B], [-conj(B), conj(A)]] for A + B j."""
    first, second = _halves(a)
    return np.block([[first, second], [-second.conj(), first.conj()]])


def from_complex(c: Array) -> tuple[Array, Array]:
    """Return the matrices that the upper and the lower half of ``c`` stand for."""
    m, n = c.shape[-2] // 2, c.shape[-1] // 2
    return (
        _from_halves(c[..., :m, :n], c[..., :m, n:]),
        _from_halves(c[..., m:, n:].conj(), -c[..., m:, :n].conj()),
    )


def _balance(a: Array, rows_first: bool) -> tuple[Array, Array]:
    """Return the powers of 2 that bring each row's and column's largest part near 1."""
    sizes = np.maximum.reduce([np.abs(x) for x in np.moveaxis(a, 3, 0)])[..., None]
    powers = {}
    for axis in (2, 1) if rows_first else (1, 2):
        powers[axis] = np.frexp(sizes.max(axis, keepdims=True))[1]
        sizes = np.ldexp(sizes, -powers[axis])
    return powers[2], powers[1]


def _solve(a: Array, b: Array) -> tuple[Array, Array]:
    """Return the solutions, and an estimate of each matrix's condition number.

    Random columns are solved for along with ``b``. The size of their solutions is about
    that of the inverse.
    """
    count, n, p, _ = b.shape
    probes = np.random.default_rng(0).normal(0, 0.5, (n, _N_PROBES, 4))
    probes = np.broadcast_to(probes, (count, *probes.shape))
    first, second = _halves(np.concatenate([b, probes], axis=2))
    # The left half of the complex form holds all of a solution.
    matrices, sides = to_complex(a), np.hstack([first, -second.conj()])
    size = np.linalg.norm(a.reshape(count, -1), axis=1)
    try:
        x = np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:  # A pivot is exactly 0. Stand in for those matrices.
        with np.errstate(divide="ignore"):  # On ARM, NumPy warns of the logarithm of 0.
            singular = np.linalg.slogdet(matrices)[0] == 0
        matrices[singular], size[singular] = np.eye(2 * n), np.inf
        x = np.linalg.solve(matrices, sides)
    inverse = np.linalg.norm(x[..., p:], axis=(1, 2)) / np.sqrt(_N_PROBES)
    return _from_halves(x[:, :n, :p], -x[:, n:, :p].conj()), size * inverse


def solve(a: Array, b: Array) -> tuple[Array, Array]:
    """Solve a x = b, and tell where ``a`` is singular to the precision of its type.

    The units of rows and columns would make a matrix look singular, so they are
    balanced: the rows first, or if that fails, the columns.
    """
    dtype, most = (
        np.result_type(a, b),
        _MOST_CONDITION_TIMES_EPS / np.finfo(a.dtype).eps,
    )
    a, b = a.astype(float, copy=False), with_real_part(b).astype(float, copy=False)
    solution, singular = np.empty(b.shape, dtype), np.ones(len(a), bool)
    with np.errstate(over="ignore", invalid="ignore"):
        for rows_first in (True, False):
            by_row, by_column = _balance(a, rows_first)
            x, condition = _solve(
                np.ldexp(a, -by_row - by_column), np.ldexp(b, -by_row)
            )
            solution[singular] = np.ldexp(x, -by_column.swapaxes(1, 2))[singular]
            singular &= ~(condition < most)
            if not singular.any():
                break
    return solution, singular
