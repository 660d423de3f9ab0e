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


def _balance(a: Array) -> tuple[Array, Array]:
    """Return the powers of 2 that the rows have, and then the columns have left."""
    sizes = np.maximum.reduce([np.abs(part) for part in np.moveaxis(a, -1, 0)])[
        ..., None
    ]
    by_row = np.frexp(sizes.max(axis=2, keepdims=True))[1]
    return by_row, np.frexp(np.ldexp(sizes, -by_row).max(axis=1, keepdims=True))[1]


def solve(a: Array, b: Array) -> tuple[Array, Array]:
    """Solve a x = b, and tell where ``a`` is singular to the precision of its type.

    The arrays have one batch axis. Rows and columns are balanced first, so that their
    units do not make a matrix look singular. Random columns are solved for along with
    ``b``; the size of their solutions is about that of the inverse.
    """
    (count, n, p, _), dtype = b.shape, np.result_type(a, b)
    eps = np.finfo(a.dtype).eps
    a, b = a.astype(np.float64), with_real_part(b).astype(np.float64)
    by_row, by_column = _balance(a)
    np.ldexp(a, -by_row - by_column, out=a)
    with np.errstate(over="ignore", invalid="ignore"):
        probes = np.random.default_rng(0).normal(0, 0.5, (n, _N_PROBES, 4))
        probes = np.broadcast_to(probes, (count, *probes.shape))
        first, second = _halves(np.concatenate([np.ldexp(b, -by_row), probes], axis=2))
        # The left half of the complex form holds all of a solution.
        try:
            x = np.linalg.solve(to_complex(a), np.hstack([first, -second.conj()]))
        except np.linalg.LinAlgError:
            return b, np.linalg.slogdet(to_complex(a))[0] == 0
        inverse = np.linalg.norm(x[..., p:], axis=(1, 2)) / np.sqrt(_N_PROBES)
        condition = inverse * np.linalg.norm(a.reshape(count, -1), axis=1)
        solution = _from_halves(x[:, :n, :p], -x[:, n:, :p].conj())
        solution = np.ldexp(solution, -by_column.swapaxes(1, 2)).astype(dtype)
    return solution, ~(condition * eps < _MOST_CONDITION_TIMES_EPS)
