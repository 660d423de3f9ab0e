"""Quaternion linear algebra on real arrays.

A quaternion matrix is an array (..., m, n, 4) in the order 1, i, j, k. A last axis of
3 means a pure matrix, such as an RGB image, and the numpy-quaternion dtype is taken
too. Leading axes are batches, which may be empty. float32 stays float32; all else
becomes float64. The functions follow the conventions of :mod:`numpy.linalg`.
"""

from __future__ import annotations

from functools import partial
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._algebra import complex_form, decompositions, low_rank, products
from ._algebra.arrays import as_floats, as_quaternions, check_range, largest
from ._algebra.batches import map_matrices
from ._typing import Seed
from ._validation import check_finite, check_flag, check_integer, check_number

__all__ = [
    "adjoint",
    "from_complex",
    "qbrp",
    "qeigh",
    "qmatmul",
    "qpinv",
    "qqr",
    "qsolve",
    "qsvd",
    "to_complex",
]

_Triplets = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]


def _as_square(a: ArrayLike, advice: str) -> NDArray[Any]:
    matrix = as_quaternions(a, "a")
    if matrix.shape[-3] != matrix.shape[-2]:
        raise np.linalg.LinAlgError(
            f"a must be square, got shape {matrix.shape}. {advice}"
        )
    return matrix


def _is_vector(a: NDArray[Any]) -> bool:
    return a.ndim == 2 and a.shape[1] in (3, 4)


def _first(faulty: NDArray[np.bool_], name: str = "a") -> str:
    """Name the first matrix of a batch that is at fault."""
    return f"{name}{np.argwhere(faulty)[0].tolist()}" if faulty.ndim else name


def _differ(a: NDArray[Any], b: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell which pairs of matrices agree in less than half of their digits."""
    size = np.maximum(largest(a), largest(b))
    return largest(a / 2 - b / 2) > np.sqrt(np.finfo(a.dtype).eps) / 2 * size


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
    a : array-like of shape (..., m, n, 3 or 4) or (n, 3 or 4)
        The left factor. A vector is taken for a row.
    b : array-like of shape (..., n, p, 3 or 4) or (n, 3 or 4)
        The right factor. A vector is taken for a column. Batch axes broadcast.

    Returns
    -------
    ndarray of shape (..., m, p, 4)
        The product. As in :func:`numpy.matmul`, a vector adds no axis to it.

    Notes
    -----
    All but the smallest matrices take 8 real products in place of 16. The error of a
    part is then small beside the whole quaternion, and not beside that part.

    Examples
    --------
    >>> from sklearn_qbrp.linalg import qmatmul
    >>> i, j = [[[0, 1, 0, 0]]], [[[0, 0, 1, 0]]]
    >>> qmatmul(i, j).tolist(), qmatmul(j, i).tolist()
    ([[[0.0, 0.0, 0.0, 1.0]]], [[[0.0, 0.0, 0.0, -1.0]]])
    """
    left, right = as_floats(a, "a", finite=False), as_floats(b, "b", finite=False)
    if _is_vector(right):
        return qmatmul(left, right[:, None])[..., 0, :]
    if _is_vector(left):
        return qmatmul(left[None], right)[..., 0, :, :]
    left = as_quaternions(left, "a", finite=False)
    right = as_quaternions(right, "b", finite=False)
    _check_chain(left, right, "b")
    dtype = np.result_type(left, right)
    try:
        return products.multiply(np.asarray(left, dtype), np.asarray(right, dtype))
    except ValueError:
        # Searching the factors first would take longer than a product of small ones.
        check_finite(left, "a")
        check_finite(right, "b")
        raise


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
    return products.conjugate_transpose(as_quaternions(a, "a"))


@overload
def qsvd(a: ArrayLike, *, compute_uv: Literal[True] = ...) -> _Triplets: ...
@overload
def qsvd(a: ArrayLike, *, compute_uv: Literal[False]) -> NDArray[Any]: ...
@overload
def qsvd(a: ArrayLike, *, compute_uv: bool) -> _Triplets | NDArray[Any]: ...
def qsvd(a: ArrayLike, *, compute_uv: bool = True) -> _Triplets | NDArray[Any]:
    """Compute the thin singular value decomposition of a quaternion matrix.

    Parameters
    ----------
    a : array-like of shape (..., m, n, 3 or 4)
        The matrix. Below, k is min(m, n).
    compute_uv : bool, default=True
        If false, return ``s`` alone, in less than half the time.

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
    >>> np.allclose(qsvd(a, compute_uv=False), s)
    True
    """
    matrix = as_quaternions(a, "a")
    if check_flag(compute_uv, "compute_uv"):
        return low_rank.exactly(matrix, None)
    return map_matrices(decompositions.singular_values, matrix)[0]


def qbrp(
    a: ArrayLike,
    rank: int,
    *,
    n_iter: int = 3,
    n_oversamples: int = 10,
    sketch: ArrayLike | None = None,
    random_state: Seed = None,
) -> _Triplets:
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
    The cost is ``2 * n_iter + 1`` products of ``a`` with the sketch. A batch shares
    the cores, and one sketch.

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
    matrix = as_quaternions(a, "a", finite=False)
    rank = check_integer(rank, "rank", 1)
    n_iter = check_integer(n_iter, "n_iter", 1)
    width = rank + check_integer(n_oversamples, "n_oversamples", 0)
    if sketch is None:
        start = low_rank.gaussian_sketch(matrix, width, random_state)
    else:
        start = as_quaternions(sketch, "sketch")
        _check_chain(matrix, start, "sketch")
        if start.shape[-2] < min(rank, *matrix.shape[-3:-1]):
            raise ValueError(
                f"sketch needs at least rank={rank} columns, got {start.shape[-2]}."
            )
    return low_rank.approximate(matrix, rank, start, n_iter)


def qqr(a: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    """Compute the reduced QR decomposition of a quaternion matrix.

    Parameters
    ----------
    a : array-like of shape (..., m, n, 3 or 4)
        The matrix, of any rank. Below, k is min(m, n).

    Returns
    -------
    q : ndarray of shape (..., m, k, 4)
        Orthonormal columns.
    r : ndarray of shape (..., k, n, 4)
        Upper triangular. Its diagonal is real and not negative, which makes the
        decomposition unique if the first k columns of ``a`` are independent.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp.linalg import qmatmul, qqr
    >>> a = np.random.default_rng(0).normal(size=(5, 3, 4))
    >>> q, r = qqr(a)
    >>> q.shape, r.shape, np.allclose(qmatmul(q, r), a)
    ((5, 3, 4), (3, 3, 4), True)
    """
    q, r = map_matrices(decompositions.qr, as_quaternions(a, "a"))
    return q, r


def qeigh(a: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    """Compute the eigenvalues and eigenvectors of a Hermitian quaternion matrix.

    Parameters
    ----------
    a : array-like of shape (..., n, n, 3 or 4)
        A matrix that equals its :func:`adjoint`. Both triangles are read.

    Returns
    -------
    w : ndarray of shape (..., n)
        The real eigenvalues, smallest first.
    v : ndarray of shape (..., n, n, 4)
        Orthonormal columns, also for repeated values. Column i belongs to ``w[i]``.

    Raises
    ------
    numpy.linalg.LinAlgError
        If ``a`` and its adjoint agree in less than half of their digits.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp.linalg import qeigh, qmatmul
    >>> a = [[[2, 0, 0, 0], [0, 0, 1, 0]], [[0, 0, -1, 0], [2, 0, 0, 0]]]
    >>> w, v = qeigh(a)
    >>> w.round(6).tolist(), np.allclose(qmatmul(a, v), v * w[:, None])
    ([1.0, 3.0], True)
    """
    matrix = products.with_real_part(_as_square(a, "qsvd takes any shape."))
    if (faulty := _differ(matrix, products.conjugate_transpose(matrix))).any():
        raise np.linalg.LinAlgError(
            f"{_first(faulty)} is not Hermitian: it differs from its adjoint. Pass "
            "(a + adjoint(a)) / 2 if that is only rounding error, or else use qsvd."
        )
    w, v = map_matrices(decompositions.eigh, matrix)
    return w, v


def qpinv(a: ArrayLike, rcond: float | None = None) -> NDArray[Any]:
    """Compute the Moore-Penrose pseudo-inverse of a quaternion matrix.

    Parameters
    ----------
    a : array-like of shape (..., m, n, 3 or 4)
        The matrix, of any rank.
    rcond : float, optional
        Singular values up to this share of the largest count as 0. The default is
        max(m, n) times the precision of the type, as in :func:`scipy.linalg.pinv`.

    Returns
    -------
    ndarray of shape (..., n, m, 4)
        Its product with ``b`` is the shortest least-squares solution of ``a x = b``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp.linalg import qmatmul, qpinv
    >>> rng = np.random.default_rng(0)
    >>> a, x = rng.normal(size=(6, 2, 4)), rng.normal(size=(2, 1, 4))
    >>> np.allclose(qmatmul(qpinv(a), qmatmul(a, x)), x)
    True
    """
    matrix = as_quaternions(a, "a")
    if rcond is None:
        rcond = max(matrix.shape[-3:-1]) * float(np.finfo(matrix.dtype).eps)
    invert = partial(decompositions.pseudo_inverse, rcond=check_number(rcond, "rcond"))
    return map_matrices(invert, matrix)[0]


def qsolve(a: ArrayLike, b: ArrayLike) -> NDArray[Any]:
    """Solve ``qmatmul(a, x) = b`` for ``x``.

    Parameters
    ----------
    a : array-like of shape (..., n, n, 3 or 4)
        An invertible matrix.
    b : array-like of shape (..., n, p, 3 or 4) or (n, 3 or 4)
        The right-hand sides, a column each, or one vector. Batch axes broadcast.

    Returns
    -------
    ndarray of shape (..., n, p, 4), or (..., n, 4) for a vector
        The solution.

    Raises
    ------
    numpy.linalg.LinAlgError
        If ``a`` is singular, or so nearly that its rounding would decide the solution.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp.linalg import qmatmul, qsolve
    >>> rng = np.random.default_rng(0)
    >>> a, b = rng.normal(size=(3, 3, 4)), rng.normal(size=(3, 2, 4))
    >>> np.allclose(qmatmul(a, qsolve(a, b)), b)
    True
    """
    cure = "Use qpinv for a least-squares solution."
    matrix, sides = _as_square(a, cure), as_floats(b, "b")
    if _is_vector(sides):
        return qsolve(matrix, sides[:, None])[..., 0, :]
    _check_chain(matrix, as_quaternions(sides, "b", finite=False), "b")
    x, singular = map_matrices(complex_form.solve, matrix, sides)
    if singular.any():
        name = _first(singular) if singular.shape == matrix.shape[:-3] else "a"
        raise np.linalg.LinAlgError(
            f"{name} is singular to the precision of {matrix.dtype}. {cure}"
        )
    return check_range(x)


def to_complex(a: ArrayLike) -> NDArray[Any]:
    """Return the complex matrix that stands for a quaternion one.

    Write the matrix as A + B j, where A and B are complex. Its complex form is
    ``[[A, B], [-conj(B), conj(A)]]``. Sums, products, adjoints and inverses carry over,
    so NumPy and SciPy can compute functions of it, such as its exponential.

    Parameters
    ----------
    a : array-like of shape (..., m, n, 3 or 4)
        The matrix.

    Returns
    -------
    ndarray of shape (..., 2 * m, 2 * n)
        complex64 for float32, and otherwise complex128. It has each singular value of
        ``a`` twice.

    Examples
    --------
    >>> from sklearn_qbrp.linalg import to_complex
    >>> to_complex([[[1, 2, 3, 4]]]).tolist()
    [[(1+2j), (3+4j)], [(-3+4j), (1-2j)]]
    """
    return complex_form.to_complex(as_quaternions(a, "a"))


def from_complex(c: ArrayLike) -> NDArray[Any]:
    """Return the quaternion matrix that a complex one stands for.

    Parameters
    ----------
    c : array-like of shape (..., 2 * m, 2 * n)
        A matrix in the form that :func:`to_complex` gives, up to rounding error.

    Returns
    -------
    ndarray of shape (..., m, n, 4)
        float32 for complex64, and otherwise float64.

    Raises
    ------
    ValueError
        If the two copies of the matrix in ``c`` agree in less than half of their
        digits. The factors of a complex decomposition seldom have this form.

    Examples
    --------
    The exponential of π i / 2 is i.

    >>> import numpy as np
    >>> from scipy.linalg import expm
    >>> from sklearn_qbrp.linalg import from_complex, to_complex
    >>> power = from_complex(expm(to_complex([[[0, np.pi / 2, 0, 0]]])))
    >>> np.allclose(power, [0, 1, 0, 0])
    True
    """
    array = np.asanyarray(c)
    real, imaginary = (
        as_floats(part[..., None], "c")[..., 0] for part in (array.real, array.imag)
    )
    if array.ndim < 2 or array.shape[-2] % 2 or array.shape[-1] % 2:
        raise ValueError(
            f"c must have shape (..., 2 * m, 2 * n), as to_complex gives; got "
            f"{array.shape}."
        )
    upper, lower = complex_form.from_complex(real + 1j * imaginary)
    if (faulty := _differ(upper, lower)).any():
        raise ValueError(
            f"{_first(faulty, 'c')} stands for no quaternion matrix. Its four blocks "
            "must be [[A, B], [-conj(B), conj(A)]], as to_complex gives them. "
            "If rounding spoilt them, average the two copies of A and of B."
        )
    return upper + (lower - upper) / 2
