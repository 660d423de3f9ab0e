"""Checks of arrays and numbers that every public entry point shares."""

from __future__ import annotations

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


def as_real_array(data: Any, name: str, *, finite: bool = True) -> NDArray[Any]:
    """Return ``data`` as a dense, non-empty array of reals, by default finite."""
    if sparse.issparse(data):
        raise TypeError(
            f"{name} is a sparse matrix, but dense data is required. "
            f"Pass {name}.toarray()."
        )
    if np.ma.is_masked(data):
        raise ValueError(
            f"{name} has masked values. Fill them first, with {name}.filled()."
        )
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(
            f"{name} is ragged: its rows must all have one shape."
        ) from error
    if array.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported: pass the real part or the modulus of {name}."
        )
    if array.dtype.kind == "O":
        array = array.astype(np.float64)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}.")
    if array.size == 0:
        if array.ndim == 2 and len(array):
            raise ValueError(
                f"{name} is empty: it has 0 feature(s) (shape={array.shape}) "
                "while a minimum of 1 is required."
            )
        raise ValueError(f"{name} is empty (shape={array.shape}). Pass some data.")
    # The extremes reveal NaN and infinity without a mask the size of the data.
    if (
        finite
        and array.dtype.kind == "f"
        and not (math.isfinite(array.min()) and math.isfinite(array.max()))
    ):
        raise ValueError(
            f"{name} contains NaN or infinity. Replace those values first, "
            "for example with numpy.nan_to_num."
        )
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def check_integer(value: Any, name: str, low: int, high: int | None = None) -> int:
    """Return ``value`` if it is an integer from ``low`` to ``high``."""
    wanted = f"of at least {low}" if high is None else f"from {low} to {high}"
    message = f"{name} must be an integer {wanted}, got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if int(value) < low or (high is not None and int(value) > high):
        raise ValueError(message)
    return int(value)


def check_number(value: Any, name: str, *, allow_zero: bool = True) -> float:
    """Return ``value`` if it is a finite number that is not negative."""
    wanted = "0 or more" if allow_zero else "above 0"
    message = f"{name} must be a finite number, {wanted}, got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    number = float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not allow_zero):
        raise ValueError(message)
    return number


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, got {value!r}.")
    return value


def as_generator(random_state: Any) -> np.random.RandomState | np.random.Generator:
    """Return a source of random numbers; without a seed, one that repeats."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return random_state
    name = "random_state, unless None, a RandomState or a Generator,"
    seed = 0 if random_state is None else random_state
    return np.random.RandomState(check_integer(seed, name, 0, 2**32 - 1))
