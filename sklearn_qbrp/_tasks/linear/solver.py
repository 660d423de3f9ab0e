"""Running the loop on measurements: where to start, and how to fit them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Floats, Planes
from ..._constants import TUNED
from ..._noise.levels import TYPICAL_EXTENT
from ..._noise.rings import OPPONENT
from ..._warnings import warn
from ..._workers import Workers
from ..loop import Loop, Schedule
from .operators import Measurements, dot

_TUNED = TUNED.operators
_DIVERGED = (
    "The solver diverged. operator must be linear, must give the same result each "
    "time, and must have a true adjoint."
)


class Arrangement(NamedTuple):
    """Where the values of planes (planes, channels, H, W) lie in the user's vector."""

    places: Array  # of indices, in the planes' shape
    is_colour: bool

    def vector(self, planes: Planes) -> Floats:
        """Return the vector of some planes."""
        vector = np.empty(self.places.size)
        vector[self.places] = planes
        return vector

    def planes(self, vector: Floats) -> Planes:
        """Return the planes of a vector."""
        return np.ascontiguousarray(vector[self.places], np.float32)


def least_squares(
    seen: Measurements,
    misfit: Array,
    weight: float,
    n_steps: int,
    enough: float = 0,
) -> Floats:
    """Lower ``|A x - misfit|^2 + weight |x|^2`` by conjugate gradients.

    It stops once the first term is under ``enough``.
    """
    solution, direction = np.zeros((2, seen.size))
    residual, energy = misfit.copy(), 0.0
    for _ in range(n_steps):
        gradient = seen.adjoint(residual) - weight * solution
        before, energy = energy, dot(gradient, gradient)
        if energy <= 1e-10 * before or dot(residual, residual) <= enough or not energy:
            break
        direction *= energy / before if before else 0
        direction += gradient
        response = seen.forward(direction)
        curvature = dot(response, response) + weight * dot(direction, direction)
        # This length is the best one even if the adjoint is a little off.
        descent = dot(response, residual) - weight * dot(direction, solution)
        length = descent / curvature if curvature else 0
        solution += length * direction
        residual -= length * response
    return solution


class LinearData:
    """Fits an estimate to measurements, by least squares that stay near it.

    A vector is ``offset`` plus ``step`` times the planes.
    """

    def __init__(
        self,
        seen: Measurements,
        arrangement: Arrangement,
        offset: Floats,
        step: float,
        noise: float,
    ) -> None:
        self._seen, self._arrangement, self._noise = seen, arrangement, noise
        self._data = (seen.data - seen.forward(offset)) / step

    def misfit(self, estimate: Planes) -> Array:
        """Return what an estimate leaves of the data, in the unit of the levels."""
        return self._data - self._seen.forward(self._arrangement.vector(estimate))

    def __call__(self, estimate: Planes, level: float) -> Planes:
        """Weigh the estimate against the data, each by its variance."""
        change = least_squares(
            self._seen,
            self.misfit(estimate),
            weight=(self._noise / level) ** 2,
            n_steps=_TUNED.steps,
        )
        return estimate + self._arrangement.planes(change)


def _flat_image(seen: Measurements, arrangement: Arrangement) -> Floats:
    """Return the constant channels that fit best, which fill what no row sees."""
    channels = np.empty(seen.size, np.intp)
    channels[arrangement.places] = np.arange(arrangement.places.shape[1])[:, None, None]
    responses = [seen.forward(1.0 * (channels == c)) for c in range(channels.max() + 1)]
    gram = np.array([[dot(a, b) for a in responses] for b in responses])
    # An operator that takes differences sees no constant, only its rounding.
    gram += 1e-9 * seen.size * np.eye(len(gram))
    return np.linalg.solve(gram, [dot(a, seen.data) for a in responses])[channels]


def solve(
    seen: Measurements,
    arrangement: Arrangement,
    schedule: Schedule,
    strength: float,
    workers: Workers,
) -> Floats:
    """Return the image as a vector, in the user's units."""
    offset = _flat_image(seen, arrangement)
    start = least_squares(
        seen,
        misfit=seen.data - seen.forward(offset),
        weight=0,
        n_steps=_TUNED.first_steps,
        enough=seen.n_known * seen.sigma**2,
    )
    ends = np.quantile(start, [_TUNED.outliers, 1 - _TUNED.outliers])
    extent = max(np.ptp(ends), np.ptp(start) / 30, seen.sigma)
    if extent <= 1e-12 * np.abs(offset).max():  # The constant fits exactly.
        return offset * seen.unit

    step = extent / TYPICAL_EXTENT
    variant = "steady" if len(arrangement.places) > 1 else ""
    noise = strength * seen.sigma / step
    trust = schedule.settings(variant=variant)["trust"]
    fit = LinearData(seen, arrangement, offset, step, noise * trust**0.5)
    first = arrangement.planes(start / step)
    loop = Loop(OPPONENT if arrangement.is_colour else np.eye(1), workers)
    estimate = loop.run(schedule.steps(noise, variant), first, fit, first[:, 0].size)

    def size(values: Array) -> float:
        return step * float(np.sqrt(dot(values, values) / seen.n_known))

    left, whole = size(fit.misfit(estimate)), size(fit.misfit(0 * first))
    if not left <= 2 * whole + seen.sigma:
        raise ValueError(_DIVERGED)
    if left > _TUNED.most_misfit * max(strength, 1) * seen.sigma + 0.1 * whole:
        warn(
            f"The result leaves {left / whole:.0%} of the data's variation "
            "unexplained, which is far more than sigma. See that operator, shape and "
            "sigma are right. If the image has a phase, pass dtype=complex."
        )
    return (offset + step * arrangement.vector(estimate)) * seen.unit
