"""Linear problems on planes: conjugate gradients, and the smoothest fill of holes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Mask, Planes
from .._constants import TUNED
from .._kernels import _pixels

Operator = Callable[[Planes], Planes]


def _dot(first: Planes, second: Planes) -> Planes:
    return np.einsum("nchw,nchw->nc", first, second)[..., None, None]


def _ratio(top: Planes, bottom: Planes) -> Planes:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 1e-20)


def descend(
    solution: Planes,
    residual: Planes,
    operator: Operator,
    n_steps: int,
    precondition: Operator = np.asarray,
) -> None:
    """Take steps of conjugate gradients on each channel, in place."""
    direction, energy = np.zeros_like(residual), np.zeros((), np.float32)
    for _ in range(n_steps):
        eased = precondition(residual)
        before, energy = energy, _dot(residual, eased)
        direction *= _ratio(energy, before)
        direction += eased
        response = operator(direction)
        length = _ratio(energy, _dot(direction, response))
        solution += length * direction
        residual -= length * response


def _roughness(planes: Planes) -> Planes:
    """Return the negative Laplacian, with nothing flowing over the edges."""
    result = np.zeros_like(planes)
    for before, after in (
        (np.s_[..., :-1, :], np.s_[..., 1:, :]),
        (np.s_[..., :-1], np.s_[..., 1:]),
    ):
        slope = planes[after] - planes[before]
        result[after] += slope
        result[before] -= slope
    return result


def fill_smoothly(planes: Planes, unknown: Mask) -> None:
    """Stretch a thin sheet over the unknown values, from coarse scales to fine."""
    height, width = planes.shape[2:]
    if not unknown.any() or height * width == 1:
        return
    known = np.ascontiguousarray(~unknown, np.float32)
    planes *= known
    weights = _pixels.halve(known)
    coarse = _ratio(_pixels.halve(planes), weights)
    fill_smoothly(coarse, weights == 0)
    free = 1 - known
    planes += free * coarse.repeat(2, axis=2).repeat(2, axis=3)[..., :height, :width]

    def force(values: Planes) -> Planes:
        rough = _roughness(values)
        return free * (_roughness(rough) + np.float32(TUNED.inpainting.tension) * rough)

    descend(planes, -force(planes), force, TUNED.inpainting.steps_a_scale)
