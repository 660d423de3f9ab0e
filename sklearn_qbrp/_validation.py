"""Checks of arrays and numbers that every public entry point shares."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy

from ._arrays import Array


def as_real_array(data: Any, name: str, *, finite: bool = True) -> Array:
    """Return ``data`` as ``check_real`` does, in this machine's byte order."""
    array = check_real(data, name, finite=finite)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def check_real(data: Any, name: str, *, finite: bool = True) -> Array:
    """Return ``data`` as a dense, non-empty array of reals, by default finite."""
    # It is slow to import, and whoever has a sparse matrix has imported it.
    if "scipy.sparse" in sys.modules and scipy.sparse.issparse(data):
        raise TypeError(
            f"{name} is a sparse matrix, but dense data is required. "
            f"Pass {name}.toarray()."
        )
    if isinstance(data, str | os.PathLike):
        raise TypeError(
            f"{name} must hold real numbers, got {data!r}. If that is a file, read it "
            "with sklearn_qbrp.io.read_image."
        )
    if np.ma.is_masked(data):
        raise ValueError(
            f"{name} has masked values. Fill them first, with {name}.filled()."
        )
    try:
        array = np.asarray(data)
        if array.dtype.kind == "O" and array.ndim == 1:  # It may hold rows.
            array = np.asarray(array.tolist())
    except ValueError as error:
        raise ValueError(
            f"{name} is ragged: its rows must all have one shape."
        ) from error
    if array.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported: pass the real part or the modulus of {name}."
        )
    if array.dtype.kind == "O":
        if pandas := sys.modules.get("pandas"):  # Its NA is no float.
            array = np.where(pandas.isna(array), np.nan, array)
        try:
            array = array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"{name} must hold real numbers ({error}). Pass an array, or several "
                "images as a list or a Series. Of a table, select their column alone."
            ) from error
    if array.dtype.char == "g" and array.itemsize == 8:
        # On Windows and Apple's ARM it is float64, by a name that the kernels refuse.
        array = array.view(array.dtype.str)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}.")
    if array.size == 0:
        if array.ndim == 2 and len(array):
            raise ValueError(
                f"{name} is empty: it has 0 feature(s) (shape={array.shape}) "
                "while a minimum of 1 is required."
            )
        raise ValueError(f"{name} is empty (shape={array.shape}). Pass some data.")
    if finite:
        check_finite(array, name)
    return array


def check_finite(array: Array, name: str, mask: Any = False) -> None:
    """Refuse NaN and infinity, unless they are masked."""
    if array.dtype.kind != "f":
        return
    # The extremes reveal them without a mask the size of the data.
    ends = [array.min(), array.max()]
    if np.any(mask) and not all(map(math.isfinite, ends)):
        ends = [extreme(array, initial=0, where=~mask) for extreme in (np.min, np.max)]
    if not all(map(math.isfinite, ends)):
        raise ValueError(
            f"{name} contains NaN or infinity. Mask or replace those values first."
        )


def check_integer(value: Any, name: str, low: int, high: int | None = None) -> int:
    """Return ``value`` if it is an integer from ``low`` to ``high``."""
    wanted = f"of at least {low}" if high is None else f"from {low} to {high}"
    message = f"{name} must be an integer {wanted}, got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if int(value) < low or (high is not None and int(value) > high):
        raise ValueError(message)
    return int(value)


def check_threads(n_threads: Any) -> int | None:
    """Return a number of threads, or None for all the cores."""
    if n_threads is None:
        return None
    return check_integer(n_threads, "n_threads (None for all cores)", 1, 4096)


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


def check_flag(value: Any, name: str) -> bool:
    """Return ``value`` if it is a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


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
