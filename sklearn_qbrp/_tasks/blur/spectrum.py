"""How well each blur explains a picture's spectrum, as that of a usual scene.

A blur multiplies the scene's power by the square of its transfer function. A defocus or
a shake leaves rings or stripes of zeros, which no scene has.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..._arrays import Floats, Singles
from ..._constants import TUNED
from .families import Blur, all_blurs
from .grid import frequencies, radius
from .welch import kept_power

_TUNED = TUNED.unknown_blur
WINDOW = (1, 1, 64, 64)
_, _DOWN, _ACROSS = np.broadcast_arrays(*frequencies(WINDOW))
_RADIUS = radius([_DOWN, _ACROSS])
# The lowest frequencies hold the windows' means. Of the fine ones, half will do.
_IS_EVEN = np.rint(WINDOW[2] * (_DOWN + _ACROSS)) % 2 == 0
_USED = (_RADIUS > 0.035) & (_RADIUS < 0.5) & (_IS_EVEN | (_RADIUS < 0.25))


def _scene_terms() -> Singles:
    """Return the terms (n, frequencies) of the logarithm of a scene's power."""
    frequency, angle = _RADIUS[_USED], np.arctan2(_DOWN, _ACROSS)[_USED]
    fall = -np.log(10 * frequency)
    turns = [wave(k * angle) for k in (2, 4, 6, 8) for wave in (np.cos, np.sin)]
    # Straight edges put their power along lines, at all frequencies.
    axes = [
        np.exp(-((WINDOW[2] * along[_USED] / 1.2) ** 2)) for along in (_DOWN, _ACROSS)
    ]
    terms = [np.ones_like(fall), fall, -(frequency**2), *turns, *axes]
    return np.array([*terms, fall * turns[0], fall * turns[1]], np.float32)


_TERMS = _scene_terms()


def _log_kept(kernels: Sequence[Floats]) -> Singles:
    powers = [kept_power(kernel[None, None], WINDOW)[_USED] for kernel in kernels]
    return np.log(powers, dtype=np.float32)


@cache
def _grid() -> tuple[list[Blur], Singles]:
    blurs = all_blurs()
    return blurs, _log_kept([blur.kernel() for blur in blurs])


def noise_floors(power: Floats) -> list[float]:
    """Return the powers that a picture's noise may have, the least first.

    White noise shows at the finest scales. JPEG and cameras have removed it there, so
    the others are taken from coarser rings.
    """
    floors = [max(1e-9 * power[_USED].max(), 1e-30)]
    for inner, outer in _TUNED.noise_rings:
        ring = power[(inner < _RADIUS) & (outer > _RADIUS)]
        floor = float(np.quantile(ring, _TUNED.noise_quantile))
        if floor > 1.3 * floors[-1]:
            floors.append(floor)
    return floors[1:] or floors


class Spectrum:
    """A picture's power in ``WINDOW``, as that of a blurred scene and some noise."""

    def __init__(self, power: Floats, noise: float) -> None:
        self.noise = noise
        seen = power[_USED] / self.noise
        self._seen = np.log(np.maximum(seen, 1), dtype=np.float32)
        self._signal = np.log(np.maximum(seen - 1, 0.1), dtype=np.float32)
        weights = np.where(_RADIUS < 0.25, 1, 2)[_USED] / _RADIUS[_USED]
        self._weights = (weights / weights.sum()).astype(np.float32)
        # What lies under the noise is not explained, and so is charged for.
        hidden = np.log(np.clip(seen, 1e-9, 1)) @ self._weights
        self._charge = -_TUNED.hiding * float(hidden)
        means, deviations = np.array(_TUNED.priors, np.float32).T
        counts = [1, 1, 1, 4, 4, 2, 2]
        self._means = means.repeat(counts)
        self._precision = (_TUNED.scatter / deviations.repeat(counts)) ** 2
        # One Hessian serves all the blurs, since they agree on where the noise rules.
        self._clear = self._weights * np.square(1 - np.exp(-self._seen))
        hessian = (_TERMS * self._clear) @ _TERMS.T + np.diag(self._precision)
        self._inverse = np.linalg.inv(hessian.astype(float)).astype(np.float32)

    def _costs(self, kept: Singles, n_rounds: int) -> Singles:
        """Return the negative log posterior of blurs with these log gains."""
        pull = self._precision * self._means
        scenes = (
            ((self._signal - kept) * self._clear) @ _TERMS.T + pull
        ) @ self._inverse
        for index in range(n_rounds + 1):
            total = 1 + np.exp((scenes @ _TERMS + kept).clip(max=40))
            residual = self._seen - np.log(total)
            size = np.sqrt(1 + np.square(residual / _TUNED.robust))
            if index < n_rounds:
                descent = (residual / size * (1 - 1 / total) * self._weights) @ _TERMS.T
                scenes += (descent + pull - self._precision * scenes) @ self._inverse
        misfit = _TUNED.robust**2 * (size - 1) @ self._weights
        strain = np.square(scenes - self._means) @ self._precision / 2
        return (misfit + strain) / _TUNED.scatter**2 + self._charge

    def costs(self, kernels: Sequence[Floats]) -> Singles:
        """Return how badly each of some 2-D kernels fits."""
        return self._costs(_log_kept(kernels), n_rounds=4)

    def best_of_each_family(self) -> list[tuple[Blur, float]]:
        """Return no blur, and the best Gaussian, disc and line, each with its cost."""
        blurs, kept = _grid()
        rough = self._costs(kept, n_rounds=1)
        families = np.array([blur.family if blur.size else "" for blur in blurs])
        found = []
        for family in "", "gaussian", "disc", "line":
            members = np.flatnonzero(families == family)
            chosen = members[rough[members].argsort()[:5]]
            costs = self._costs(kept[chosen], n_rounds=4)
            found.append((blurs[chosen[costs.argmin()]], float(costs.min())))
        return found

    def refined(self, blur: Blur) -> tuple[Blur, float]:
        """Return the best blur near one of the grid, and its cost."""
        for step in 0.04, 0.02:
            nearby = blur.nearby(step * max(blur.width, 1) * 12**0.5)
            costs = self.costs([each.kernel() for each in nearby])
            blur = nearby[costs.argmin()]
        return blur, float(costs.min())
