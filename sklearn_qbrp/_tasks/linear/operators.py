"""Checking a user's operator and data, and bringing them to one scale."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array, Floats
from ..._constants import TUNED

_NO_ADJOINT = (
    "operator has no adjoint. Give the LinearOperator an rmatvec, which multiplies by "
    "the conjugate transpose."
)


def dot(first: Array, second: Array) -> float:
    """Return the real inner product, with the same bits on any number of threads."""
    parts = (np.ascontiguousarray(x).view(np.float64) for x in (first, second))
    return float(np.einsum("i,i->", *parts))


def _largest(values: Array) -> float:
    return float(np.abs(values).max())


def _as_operator(operator: Any) -> Any:
    if isinstance(operator, list | tuple):
        operator = np.asarray(operator)
    try:
        return scipy.sparse.linalg.aslinearoperator(operator)
    except (TypeError, ValueError) as error:
        raise TypeError(
            "operator must be a 2-D matrix, a sparse one, or a LinearOperator, got "
            f"{type(operator).__name__}. Wrap two functions as scipy.sparse.linalg."
            "LinearOperator((n_data, n_pixels), matvec=forward, rmatvec=adjoint)."
        ) from error


def _check_data(data: Any, sigma: Any) -> tuple[Array, Floats]:
    """Return the data and its sigma as vectors. Missing data has an infinite sigma."""
    values, levels = np.asanyarray(data), np.asarray(sigma)
    if values.dtype.kind not in "biufc":
        raise TypeError(f"data must hold numbers, got dtype {values.dtype}.")
    if levels.dtype.kind not in "iuf":
        raise TypeError(
            "sigma must be the standard deviation of the data's noise, or 0; it cannot "
            f"be estimated here. Got {sigma!r}."
        )
    if levels.size == values.size:
        levels = levels.reshape(values.shape)
    try:
        levels = np.broadcast_to(levels, values.shape).astype(float).ravel()
    except ValueError:
        raise ValueError(
            f"sigma has shape {levels.shape}, but data has {values.shape}. Give one "
            "number, or one for each value."
        ) from None
    values = np.ma.filled(values.astype(np.result_type(values, float)), np.nan).ravel()
    missing = np.isnan(values)
    if np.isinf(values).any() or missing.all():
        raise ValueError("data is infinite, or all missing. Mark a gap by NaN.")
    if not np.all(missing | ((levels >= 0) & (levels < np.inf))):
        raise ValueError("sigma must be finite, and 0 or more.")
    return np.where(missing, 0, values), np.where(missing, np.inf, levels)


class Measurements:
    """Data, and the operator that made it from a real vector, both of order 1.

    A complex image is the vector of its real and imaginary parts in turn. Each row is
    weighed so that all have the noise ``sigma``, and ``unit`` times a solution is in
    the user's units. What the operator sees of an image, it passes with a gain near 1.
    """

    def __init__(
        self,
        data: Any,
        operator: Any,
        sigma: Any,
        shape: tuple[int, ...],
        is_complex: bool,
    ) -> None:
        self._operator = _as_operator(operator)
        values, levels = _check_data(data, sigma)
        n_rows, n_columns = self._operator.shape
        if (n_rows, n_columns) != (len(values), prod(shape)):
            raise ValueError(
                f"operator has shape {(n_rows, n_columns)}, but data has {len(values)} "
                f"values and shape={shape} has {prod(shape)}. It needs a row for each "
                "value of the data, and a column for each of the image."
            )
        self._dtype = complex if is_complex else float
        self.size = n_columns * (1 + is_complex)
        self.n_known = int(np.isfinite(levels).sum()) * (1 + np.iscomplexobj(values))
        usual = float(np.median(levels[np.isfinite(levels)]))
        # No row may count so much more than the others that it alone is fitted.
        self._weights = (usual or 1) / np.maximum(levels, usual / 10 or 1)
        self._data_type = values.dtype
        gain = self._check_and_scale()
        size = _largest(values) or 1
        self.data = values / size * self._weights * gain
        self.sigma, self.unit = usual / size, size / gain

    def _call(self, name: str, vector: Array, size: int) -> Array:
        """Call the user's operator, which may write into its argument or its result."""
        dtype = np.result_type(vector, getattr(self._operator, "dtype", None) or float)
        try:
            result = np.array(getattr(self._operator, name)(vector.astype(dtype)))
        except NotImplementedError as error:
            raise ValueError(_NO_ADJOINT) from error
        except ValueError as error:
            raise ValueError(
                f"operator.{name} failed on a vector of {len(vector)} values. It must "
                f"reshape that itself, and return {size} values. ({error})"
            ) from error
        if not np.isfinite(result).all():
            raise ValueError(
                f"operator.{name} gave NaN or infinity for a finite input."
            )
        return result.ravel().astype(np.result_type(result, float), copy=False)

    def forward(self, vector: Floats) -> Array:
        """Return the data that an image would give."""
        image = np.ascontiguousarray(vector).view(self._dtype)
        result = self._call("matvec", image, len(self._weights)) * self._weights
        if self._data_type.kind == "f" and _largest(result.imag) > 1e-5 * _largest(
            result
        ):
            raise ValueError(
                "operator gives complex numbers, but data is real. Pass the complex "
                "data; its magnitudes are no linear measurement."
            )
        return result.real if self._data_type.kind == "f" else result.astype(complex)

    def adjoint(self, values: Array) -> Floats:
        """Apply the adjoint of ``forward``."""
        result = self._call("rmatvec", values * self._weights, self._operator.shape[1])
        result = result.real if self._dtype is float else result.astype(complex)
        return np.ascontiguousarray(result).view(np.float64)

    def _check_and_scale(self) -> float:
        """Make the dot test, and divide the weights by the gain, which is returned."""
        first = np.random.RandomState(0).standard_normal(self.size)
        if not (rough := _largest(self.forward(first))):
            raise ValueError("operator gives only zeros, where data is not missing.")
        self._weights = self._weights / rough
        seen = self.forward(first)
        second = self.adjoint(seen)
        # A random pair would be nearly orthogonal, and so test little.
        pairs = [
            (dot(first, second), dot(seen, seen)),
            (dot(second, second), dot(self.forward(second), seen)),
        ]
        ratios = [left / right if right else np.inf for left, right in pairs]
        if not np.allclose(ratios, 1, atol=TUNED.operators.most_mismatch):
            is_scaled = ratios[0] > 0 and abs(ratios[1] / ratios[0] - 1) < 0.1
            raise ValueError(
                "operator's rmatvec is not the adjoint of its matvec: <x, A^H y> is "
                f"{max(ratios, key=lambda r: abs(r - 1)):.3g} times <A x, y>. "
                + ("Divide it by that factor, or see" if is_scaled else "See")
                + " that it is the conjugate transpose, and not an inverse."
            )
        gain = np.sqrt(pairs[1][0] / pairs[0][1])
        self._weights = self._weights / gain
        return rough * float(gain)
