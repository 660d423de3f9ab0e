"""From pixels of any type and range to the planes of the loop, and back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._engine.regions import Stack
from .._noise.model import Floats, Planes

_FARTHEST = 1e9  # from the centre; float32 must hold sums of squares


class Units(NamedTuple):
    """A value for 0 and one for each step of 1, both as (n, 1, 1, 1 or C)."""

    centre: Floats
    step: Floats

    def planes(self, pixels: Stack) -> Planes:
        """Return planes (n, C, H, W). Halving keeps the largest floats finite."""
        values = np.multiply(pixels, 0.5, dtype=float)
        values -= self.centre / 2
        with np.errstate(over="ignore"):
            values /= self.step / 2
        values.clip(-_FARTHEST, _FARTHEST, out=values)
        return np.ascontiguousarray(np.moveaxis(values, 3, 1), np.float32)

    def pixels(self, planes: Planes, dtype: np.dtype[Any]) -> Stack:
        """Return pixels (n, H, W, C), rounded and clipped to fit a type."""
        limits = np.iinfo(dtype) if dtype.kind == "u" else np.finfo(dtype)
        with np.errstate(over="ignore"):
            values = np.moveaxis(planes, 1, 3) * (self.step / 2) + self.centre / 2
            values *= 2
        values.clip(limits.min, limits.max, out=values)
        return (np.rint(values) if dtype.kind == "u" else values).astype(dtype)
