"""Accepting quaternion arrays, and keeping them within the range of their type."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._arrays import Array
from .._validation import as_real_array


def unpack_quaternion_dtype(data: Any) -> Any:
    """View a numpy-quaternion array as floats; return anything else unchanged."""
    if isinstance(data, np.ndarray) and data.dtype.name == "quaternion":
        return np.ascontiguousarray(data).view(np.float64).reshape(*data.shape, 4)
    return data


def _is_empty_batch(data: Any) -> bool:
    """Tell whether an array holds no matrix, though it says what shape they have."""
    is_real = isinstance(data, np.ndarray) and data.dtype.kind in "biuf"
    return is_real and 0 in data.shape[:-3] and 0 not in data.shape[-3:]


def as_floats(data: Any, name: str, *, finite: bool = True) -> Array:
    """Validate an array, keep float32, and make anything else float64."""
    data = unpack_quaternion_dtype(data)
    if not _is_empty_batch(data):
        data = as_real_array(data, name, finite=finite)
    array = np.asarray(data)
    return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)


def as_quaternions(data: Any, name: str, *, finite: bool = True) -> Array:
    """Validate a quaternion matrix or a batch of them."""
    array = as_floats(data, name, finite=finite)
    if array.ndim < 3 or array.shape[-1] not in (3, 4):
        raise ValueError(
            f"{name} must have shape (..., m, n, 4), or (..., m, n, 3) if it is pure; "
            f"got {array.shape}."
        )
    return array


def check_range(result: Array) -> Array:
    """Return a result, unless it overflowed."""
    if not (np.isfinite(result.min(initial=0)) and np.isfinite(result.max(initial=0))):
        raise ValueError(
            f"The result is too large for {result.dtype}. Scale the input down."
        )
    return result


def largest(a: Array) -> Array:
    """Return the size of the largest part in each matrix."""
    axes = (-3, -2, -1)
    return np.maximum(a.max(axes), -a.min(axes))


def normalized(a: Array) -> tuple[Array, Array]:
    """Scale extreme matrices by a power of 2, and return the exponent of each."""
    exponent = np.frexp(largest(a))[1]
    if np.abs(exponent).max() < 30:
        return a, 0 * exponent
    return np.ldexp(a, -exponent[..., None, None, None]), exponent


def rescaled(result: Array, exponent: Array, dtype: DTypeLike) -> Array:
    """Undo ``normalized`` on a result for each matrix, and give it a type."""
    with np.errstate(over="ignore"):
        if exponent.any():
            own_axes = (1,) * (result.ndim - exponent.ndim)
            result = np.ldexp(result, exponent.reshape(exponent.shape + own_axes))
        return check_range(result.astype(dtype, copy=False))
