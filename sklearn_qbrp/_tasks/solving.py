"""Linear problems on planes: conjugate gradients, and the smoothest fill of holes."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Mask, Planes
from .._constants import TUNED
from .._kernels import simd

Operator = Callable[[Planes], Planes]

_MOST_LAG = 8


def _dot(first: Planes, second: Planes, axes: tuple[int, ...]) -> Planes:
    products = np.einsum("nchw,nchw->nc", first, second)[..., None, None]
    return products.sum(axis=axes, keepdims=True)


def _ratio(top: Planes, bottom: Planes) -> Planes:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 1e-20)


def conjugate_steps(
    residual: Planes,
    operator: Operator,
    n_steps: int,
    precondition: Operator = np.asarray,
    axes: tuple[int, ...] = (2, 3),
    enough: float = 0,
) -> Iterator[tuple[Planes, Planes]]:
    """Yield the length and the direction of each step of conjugate gradients.

    Each problem spans ``axes``, and the residual is overwritten. After two steps, it
    stops once no value of the residual has ``enough`` energy.
    """
    direction, energy = np.zeros_like(residual), np.zeros((), np.float32)
    for index in range(n_steps):
        eased = precondition(residual)
        if index > 1 and enough and (residual * eased).max() < enough:
            break
        before, energy = energy, _dot(residual, eased, axes)
        direction *= _ratio(energy, before)
        direction += eased
        response = operator(direction)
        length = _ratio(energy, _dot(direction, response, axes))
        yield length, direction
        response *= length
        residual -= response


def _roughness(planes: Planes, tie: float) -> Planes:
    """Return the negative Laplacian, with nothing flowing over the edges."""
    result = np.zeros_like(planes)
    for axis in (0, 2, 3) if tie else (2, 3):
        slope, along = np.diff(planes, axis=axis), result.swapaxes(0, axis)
        if axis == 0:
            slope *= np.float32(tie)
        along[1:] += slope.swapaxes(0, axis)
        along[:-1] -= slope.swapaxes(0, axis)
    return result


def _mean_square_step(planes: Planes, known: Mask, axis: int) -> float:
    """Measure it between known values, at the least distance that has any."""
    planes, known = planes.swapaxes(0, axis), known.swapaxes(0, axis)
    for lag in range(1, min(len(planes), _MOST_LAG + 1)):
        if (both := known[lag:] & known[:-lag]).any():
            steps = (planes[lag:] - planes[:-lag])[both]
            return float(np.mean(np.square(steps), dtype=float)) / lag
    return 0


def _tie(planes: Planes, known: Mask) -> float:
    """Return how much a value should follow the next plane, beside the next pixel."""
    deep, down, across = (_mean_square_step(planes, known, axis) for axis in (0, 2, 3))
    ratio = (down + across) / 2 / max(deep, 1e-20)
    return float(np.clip(ratio, *TUNED.inpainting.ties))


def _lines_near(unknown: Mask, axis: int) -> Mask:
    """Mark the rows or columns that pull on unknown values: those within two of one."""
    lines = unknown.any(axis=tuple({0, 1, 2, 3} - {axis}))
    # A plain inpainting needs scipy.ndimage for nothing else, and it is slow to import.
    return np.convolve(lines, np.ones(5))[2:-2] > 0


def fill_smoothly(planes: Planes, unknown: Mask, is_volume: bool = False) -> None:
    """Stretch a thin sheet over the unknown values, from coarse scales to fine.

    In a volume, the sheets of planes that are alike pull on each other.
    """
    height, width = planes.shape[2:]
    if not unknown.any():
        return
    known = np.ascontiguousarray(~unknown, np.float32)
    planes *= known
    if height * width > 1:
        weights = simd.halve(known)
        coarse = _ratio(simd.halve(planes), weights)
        fill_smoothly(coarse, weights == 0, is_volume)
        planes += unknown * coarse.repeat(2, 2).repeat(2, 3)[..., :height, :width]
    tie = _tie(planes, ~unknown) if is_volume else 0
    if height * width == 1:  # Whole planes are missing, and only others can fill them.
        tie = float(is_volume)
    rows, columns = np.ix_(_lines_near(unknown, 2), _lines_near(unknown, 3))
    near = ..., rows, columns
    sheet, free = (np.ascontiguousarray(a[near], np.float32) for a in (planes, unknown))

    def force(values: Planes) -> Planes:
        rough = _roughness(values, tie)
        tension = np.float32(TUNED.inpainting.tension) * rough
        return free * (_roughness(rough, tie) + tension)

    axes = (0, 2, 3) if is_volume else (2, 3)
    n_steps = TUNED.inpainting.steps_a_scale
    for length, direction in conjugate_steps(-force(sheet), force, n_steps, axes=axes):
        sheet += length * direction
    planes[near] = sheet
