"""Quaternion linear algebra on real arrays.

A quaternion matrix is an array (..., m, n, 4) in the order 1, i, j, k. A last axis of
3 means a pure matrix, such as an RGB image, and the numpy-quaternion dtype is taken
too. Leading axes are batches. float32 stays float32; all else becomes float64.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._algebra import decompositions, products
from ._algebra.arrays import as_quaternions, check_range
from ._typing import Seed
from ._validation import check_integer

__all__ = ["adjoint", "qbrp", "qmatmul", "qsvd"]


def _check_chain(a: NDArray[Any], b: NDArray[Any], name: str) -> None:
    if a.shape[-2] != b.shape[-3]:
        raise ValueError(
            f"a has {a.shape[-2]} columns, so {name} must have as many rows; "
            f"got shapes {a.shape} and {b.shape}."
        )
    try:
        np.broadcast_shapes(a.shape[:-3], b.shape[:-3])
    except ValueError as error:
        raise ValueError(
            f"The batch axes of a and {name} must broadcast, got {a.shape[:-3]} "
            f"and {b.shape[:-3]}."
        ) from error


def qmatmul(a: ArrayLike, b: ArrayLike) -> NDArray[Any]:
    """Multiply two quaternion matrices.

    Parameters
    ----------
    a : array-like of shape (..., m, n, 3 or 4)
        The left factor.
    b : array-like of shape (..., n, p, 3 or 4)
        The right factor. Batch axes broadcast.

    Returns
    -------
    ndarray of shape (..., m, p, 4)
        The product.

    Notes
    -----
    Large matrices take 8 real products in place of 16. The error of a part is then
    small beside the whole quaternion, and not beside that part.

    Examples
    --------
    >>> from sklearn_qbrp.linalg import qmatmul
    >>> i, j = [[[0, 1, 0, 0]]], [[[0, 0, 1, 0]]]
    >>> qmatmul(i, j).tolist(), qmatmul(j, i).tolist()
    ([[[0.0, 0.0, 0.0, 1.0]]], [[[0.0, 0.0, 0.0, -1.0]]])
    """
    left, right = as_quaternions(a, "a"), as_quaternions(b, "b")
    _check_chain(left, right, "b")
    dtype = np.result_type(left, right)
    with np.errstate(over="ignore", invalid="ignore"):
        return check_range(
            products.multiply(np.asarray(left, dtype), np.asarray(right, dtype))
        )


def adjoint(a: ArrayLike) -> NDArray[Any]:
    """Return the conjugate transpose of a quaternion matrix.

    Parameters
    ----------
    a : array-like of shape (..., m, n, 3 or 4)
        The matrix.

    Returns
    -------
    ndarray of shape (..., n, m, 4)
        A new array.

    Examples
    --------
    >>> from sklearn_qbrp.linalg import adjoint
    >>> adjoint([[[1, 2, 3, 4], [5, 6, 7, 8]]]).tolist()
    [[[1.0, -2.0, -3.0, -4.0]], [[5.0, -6.0, -7.0, -8.0]]]
    """
    return products.with_real_part(products.conjugate_transpose(as_quaternions(a, "a")))


def qsvd(a: ArrayLike) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Compute the thin singular value decomposition of a quaternion matrix.

    Parameters
    ----------
    a : array-like of shape (..., m, n, 3 or 4)
        The matrix. Below, k is min(m, n).

    Returns
    -------
    u : ndarray of shape (..., m, k, 4)
        Orthonormal columns, also for repeated and zero singular values.
    s : ndarray of shape (..., k)
        The real singular values, largest first.
    vh : ndarray of shape (..., k, n, 4)
        Orthonormal rows.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp.linalg import qmatmul, qsvd
    >>> a = np.random.default_rng(0).normal(size=(5, 3, 4))
    >>> u, s, vh = qsvd(a)
    >>> np.allclose(qmatmul(u * s[:, None], vh), a)
    True
    """
    return decompositions.svd(as_quaternions(a, "a"))


def qbrp(
    a: ArrayLike,
    rank: int,
    *,
    n_iter: int = 3,
    n_oversamples: int = 10,
    sketch: ArrayLike | None = None,
    random_state: Seed = None,
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Approximate a truncated QSVD by quaternion bilateral random projections.

    Parameters
    ----------
    a : array-like of shape (..., m, n, 3 or 4)
        The matrix.
    rank : int
        The most singular triplets to return. It is reduced to the rank of ``a``, or
        the highest in a batch, and is at least 1. Below, r is what is left.
    n_iter : int, default=3
        Bilateral projections, the paper's T.
    n_oversamples : int, default=10
        Spare columns in the sketch. ``n_iter=1, n_oversamples=0`` is the paper's
        Table I.
    sketch : array-like of shape (n, at least rank, 4), optional
        The paper's A1, in place of a Gaussian one.
    random_state : int, RandomState or Generator, optional
        Seeds the sketch. ``None`` is a fixed seed.

    Returns
    -------
    u : ndarray of shape (..., m, r, 4)
        Orthonormal columns.
    s : ndarray of shape (..., r)
        The singular values of the approximation, largest first.
    vh : ndarray of shape (..., r, n, 4)
        Orthonormal rows.

    Notes
    -----
    The cost is ``2 * n_iter + 1`` products of ``a`` with the sketch.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp.linalg import qbrp, qmatmul
    >>> rng = np.random.default_rng(0)
    >>> a = qmatmul(rng.normal(size=(40, 3, 4)), rng.normal(size=(3, 30, 4)))
    >>> u, s, vh = qbrp(a, rank=5)
    >>> len(s), np.allclose(qmatmul(u * s[:, None], vh), a)
    (3, True)
    """
    matrix = as_quaternions(a, "a")
    rank = check_integer(rank, "rank", 1)
    n_iter = check_integer(n_iter, "n_iter", 1)
    width = rank + check_integer(n_oversamples, "n_oversamples", 0)
    if sketch is None:
        start = decompositions.gaussian_sketch(matrix, width, random_state)
    else:
        start = as_quaternions(sketch, "sketch").astype(matrix.dtype)
        _check_chain(matrix, start, "sketch")
        if start.shape[-2] < min(rank, *matrix.shape[-3:-1]):
            raise ValueError(
                f"sketch needs at least rank={rank} columns, got {start.shape[-2]}."
            )
    return decompositions.truncate(decompositions.brp(matrix, start, n_iter), rank)
