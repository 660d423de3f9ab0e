"""Exact decompositions. Reflections make a matrix real, and LAPACK finishes it.

Each function takes a contiguous batch (count, m, n, parts), computes in float64, and
returns the type that it was given.
"""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array
from .._kernels import linalg as kernels
from .arrays import normalized, rescaled
from .products import conjugate_transpose, multiply

Factors = tuple[Array, Array, Array]


def _zeros(*shape: int) -> Array:
    """Return quaternions that never straddle two cache lines, which saves a fifth."""
    size = 4 * math.prod(shape)
    memory = np.zeros(size + 3)
    start = -memory.ctypes.data % 32 // 8
    return memory[start : start + size].reshape(*shape, 4)


def _working_copy(a: Array) -> Array:
    copy = _zeros(*a.shape[:3])
    copy[..., -a.shape[3] :] = a
    return copy


class _Reflectors:
    """A unitary matrix Q for each of a batch, in the form of ``householder.pxi``."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows
        self.turns = np.zeros((len(rows), min(rows.shape[1:3]), 4))
        self.turns[..., 0] = 1

    def mix(self, weights: Array, dtype: np.dtype[np.floating]) -> Array:
        """Return real matrices times the first rows of Q."""
        weights = np.broadcast_to(weights, (len(self.rows), *weights.shape[-2:]))
        result = _zeros(*weights.shape[:2], self.rows.shape[2])
        kernels.undo_reflectors(self.rows, self.turns, weights, result)
        return result.astype(dtype, copy=False)


def _lq(a: Array) -> Factors:
    """Return L below its diagonal (with reflectors above), that diagonal, and Q."""
    q = _Reflectors(_working_copy(a))
    diagonal = np.empty(q.turns.shape[:2])
    kernels.triangularize(q.rows, q.turns, diagonal)
    return q.rows, diagonal, q.mix(np.eye(diagonal.shape[1]), a.dtype)


def orthonormal_rows(rows: Array) -> Array:
    """Return as many orthonormal rows, whose span holds the given ones."""
    if rows.shape[-1] == 1:
        return np.linalg.qr(rows[..., 0].swapaxes(1, 2))[0].swapaxes(1, 2)[..., None]
    return _lq(rows)[2]


def qr(a: Array) -> tuple[Array, Array]:
    """Return the reduced Q and R. The diagonal of R is real, and not negative."""
    a, exponent = normalized(a)
    lower, diagonal, q = _lq(conjugate_transpose(a))
    size = diagonal.shape[1]
    r = conjugate_transpose(lower[:, :, :size])
    r[:, np.tri(size, a.shape[2], dtype=bool)] = 0
    r[:, range(size), range(size), 0] = diagonal
    return conjugate_transpose(q), rescaled(r, exponent, a.dtype)


def _bidiagonal(a: Array) -> tuple[_Reflectors, Array, _Reflectors]:
    """Return P, B^T and Q, where P^H B Q is ``a``, or its adjoint if ``a`` is tall."""
    right = _Reflectors(_working_copy(conjugate_transpose(a) if _is_tall(a) else a))
    count, m, n, _ = right.rows.shape
    left, band = _Reflectors(_zeros(count, m, m)), np.zeros((count, m, m))
    kernels.bidiagonalize(
        right.rows, right.turns, left.rows, left.turns, band, np.empty(4 * n)
    )
    # LAPACK has nothing left to reduce in an upper bidiagonal matrix.
    return left, band.swapaxes(1, 2), right


def _is_tall(a: Array) -> bool:
    return a.shape[1] > a.shape[2]


def singular_values(a: Array) -> tuple[Array]:
    """Return the singular values alone, largest first."""
    a, exponent = normalized(a)
    values = np.linalg.svd(_bidiagonal(a)[1], compute_uv=False)
    return (rescaled(values, exponent, a.dtype),)


def svd(a: Array, rank: int | None = None) -> Factors:
    """Return the leading ``rank`` singular triplets, or all of them."""
    a, exponent = normalized(a)
    if a.shape[-1] == 1:
        u, s, vh = np.linalg.svd(a[..., 0], full_matrices=False)
        u, vh = u[..., :rank, None], vh[:, :rank, :, None]
    else:
        left, band, right = _bidiagonal(a)
        v, s, uh = np.linalg.svd(band)
        uh = left.mix(uh[:, :rank], a.dtype)
        vh = right.mix(v.swapaxes(1, 2)[:, :rank], a.dtype)
        if _is_tall(a):
            uh, vh = vh, uh
        u = conjugate_transpose(uh)
    return u, rescaled(s[:, :rank], exponent, a.dtype), vh


def pseudo_inverse(a: Array, rcond: float) -> tuple[Array]:
    """Invert the singular values that are above ``rcond`` times the largest."""
    scaled, exponent = normalized(a.astype(np.float64, copy=False))
    u, s, vh = svd(scaled)
    with np.errstate(over="ignore", invalid="ignore"):
        inverse = 1 / np.where(s > rcond * s[:, :1], s, np.inf)
        result = conjugate_transpose(multiply(u * inverse[:, None, :, None], vh))
    return (rescaled(result, -exponent, a.dtype),)


def eigh(a: Array) -> tuple[Array, Array]:
    """Return the rising eigenvalues and the eigenvectors of the Hermitian part."""
    a, exponent = normalized(a)
    count, n = a.shape[:2]
    hermitian = _working_copy(a)
    hermitian += conjugate_transpose(a)
    hermitian /= 2
    q, band = _Reflectors(_zeros(count, n, n)), np.zeros((count, n, n))
    kernels.tridiagonalize(hermitian, q.rows, q.turns, band, np.empty(4 * n))
    values, vectors = np.linalg.eigh(band)
    rows = q.mix(vectors.swapaxes(1, 2), a.dtype)
    return rescaled(values, exponent, a.dtype), conjugate_transpose(rows)
