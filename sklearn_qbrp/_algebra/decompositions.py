"""The exact and the randomised singular value decomposition."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._kernels import _gram_schmidt
from .._validation import as_generator
from .arrays import check_range
from .products import conjugate_transpose, multiply, with_real_part

Factors = tuple[Array, Array, Array]


def orthonormal_rows(rows: Array, count: int, tolerance: float | None = None) -> Array:
    """Return ``count`` orthonormal rows, by Gram-Schmidt on the given ones in order.

    A row is passed over if no more than ``tolerance`` of its squared norm is new.
    Where too few are left, unit vectors make up the number.
    """
    if rows.shape[-1] == 1:
        return np.linalg.qr(rows[..., 0].swapaxes(-1, -2))[0].swapaxes(-1, -2)[
            ..., None
        ]
    if tolerance is None:
        tolerance = float(16 * np.finfo(rows.dtype).eps) ** 2
    stack = np.ascontiguousarray(rows).reshape(-1, *rows.shape[-3:])
    basis = np.empty((len(stack), count, *rows.shape[-2:]), rows.dtype)
    _gram_schmidt.orthonormalize(stack, tolerance, basis)
    return basis.reshape(*rows.shape[:-3], *basis.shape[1:])


def _normalized(a: Array) -> tuple[Array, Array]:
    """Scale extreme matrices by a power of 2, and return the exponents (..., 1)."""
    axes = (-3, -2, -1)
    exponent = np.frexp(np.maximum(a.max(axes), -a.min(axes)))[1][..., None]
    if np.abs(exponent).max() < 30:
        return a, 0 * exponent
    return np.ldexp(a, -exponent[..., None, None]), exponent


def _rescaled(s: Array, exponent: Array) -> Array:
    with np.errstate(over="ignore"):
        return check_range(np.ldexp(s, exponent))


def _right_vectors(a: Array, rank: int) -> tuple[Array, Array]:
    """Return s and vh of a quaternion matrix that is not wide, from LAPACK."""
    *lead, m, n, _ = a.shape
    # As pairs of complex numbers, the rows of a and of j a form the complex adjoint.
    rows = np.concatenate(
        [a, a[..., [2, 3, 0, 1]] * np.array([-1, 1, 1, -1], np.int8)], axis=-3
    )
    adjoint = np.ascontiguousarray(rows).view(np.result_type(a, np.complex64))
    triangle = np.linalg.qr(adjoint.reshape(*lead, 2 * m, 2 * n), mode="r")
    _, s, vh = np.linalg.svd(triangle)
    # Every quaternion vector is there twice. Where values repeat, the two may lie
    # anywhere in their cluster, so keep each row that brings enough that is new.
    # The rows passed over cannot hide a whole vector: together they hold under 1/2.
    candidates = np.ascontiguousarray(vh).view(a.dtype).reshape(*lead, 2 * n, n, 4)
    return s[..., : 2 * rank : 2], orthonormal_rows(candidates, rank, 1 / (4 * n))


def svd(a: Array, rank: int | None = None) -> Factors:
    """Return the leading ``rank`` singular triplets, or all of them."""
    m, n, n_parts = a.shape[-3:]
    rank = min(m, n, rank or m)
    if m < n:
        v, s, uh = svd(conjugate_transpose(a), rank)
        return conjugate_transpose(uh), s, conjugate_transpose(v)
    a, exponent = _normalized(with_real_part(a))
    if n_parts == 1:
        u, s, vh = np.linalg.svd(a[..., 0], full_matrices=False)
        u, s, vh = u[..., :rank, None], s[..., :rank], vh[..., :rank, :, None]
    else:
        s, vh = _right_vectors(a, rank)
        scores = multiply(a, conjugate_transpose(vh))
        u = conjugate_transpose(orthonormal_rows(conjugate_transpose(scores), rank))
    return u, _rescaled(s, exponent), vh


def brp(a: Array, sketch: Array, n_iter: int) -> Factors:
    """Decompose the projection of ``a`` that bilateral random projections find.

    In the paper's letters, the sketch is A1, and each iteration forms P1 = Y A1 and
    P2 = Y^H P1. Both are orthonormalised, which leaves the projection as it is.
    """
    a, exponent = _normalized(np.ascontiguousarray(a))
    count = min(sketch.shape[-2], *a.shape[-3:-1])
    right = _normalized(sketch[..., :count, :])[0]
    for _ in range(n_iter):
        left = orthonormal_rows(conjugate_transpose(multiply(a, right)), count)
        rows = orthonormal_rows(multiply(left, a), count)
        right = conjugate_transpose(rows)
    u, s, rotation = svd(multiply(a, right))
    return u, _rescaled(s, exponent), multiply(rotation, rows)


def truncate(factors: Factors, rank: int) -> Factors:
    """Keep ``rank`` triplets, or as many as stand above rounding error; at least 1."""
    u, s, vh = factors
    size = max(u.shape[-3], vh.shape[-2])
    floor = s[..., :1] * (4 * np.sqrt(size) * np.finfo(s.dtype).eps)
    rank = int(np.clip((s > floor).sum(axis=-1).max(), 1, rank))
    return u[..., :rank, :].copy(), s[..., :rank].copy(), vh[..., :rank, :, :].copy()


def gaussian_sketch(a: Array, width: int, random_state: object) -> Array:
    """Draw a sketch for ``a``, no wider than is of use."""
    m, n, n_parts = a.shape[-3:]
    shape = (n, min(width, m, n), 1 if n_parts == 1 else 4)
    return as_generator(random_state).standard_normal(shape).astype(a.dtype)
