"""What a picture's spectrum says of its blur.

A sharp scene's power falls with frequency, about as a power law. A blur multiplies that
by the square of its transfer function, and noise adds to it. Power beyond those two was
not made by this blur: it is an error, such as JPEG's, or the sign of a narrower blur.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Floats, Planes
from ..._constants import TUNED
from .grid import SPACE, frequencies, radius
from .psf import narrowed
from .welch import kept_power, measure_power, window_for

_TUNED = TUNED.misfit
_LEAST_SIDE = 16  # of a window; a smaller one has too few frequencies
_LEAST_WAVES = 1.9  # in a window; the taper spreads its mean over longer ones
_BLOCK = 8  # the side of JPEG's
_LONGEST_STEP = 1.5  # of the solver, in the logarithm of a power


class Misfit(NamedTuple):
    """How a picture differs from one that a kernel blurred."""

    # The standard deviation of the noise and the error together, at the frequencies
    # where the blurred scene fades into them.
    level: float
    width: float = 1.0  # the share of the kernel's width that the picture bears out
    doubt: float = 0.0  # how much better a kernel that is a little narrower would fit
    error: tuple[float, float] = (-np.inf, 0.0)  # its power is exp(a - b * frequency)

    def power(self, waves: list[Array]) -> Array:
        """Return the power of the error."""
        return np.exp(self.error[0] - self.error[1] * radius(waves))


def _terms(deep: Floats, down: Floats, across: Floats) -> tuple[Floats, Floats]:
    """Return the terms of the logarithm of the scene's power, and of the error's.

    They are in the order of the rows of ``priors`` in the table of constants.
    """
    f = radius([deep, down, across])
    one, diagonal = np.ones_like(f), 2 * down * across / f**2
    directions = (down**2 - across**2) / f**2, diagonal, 2 * diagonal**2 - 1
    scene = [one, -np.log(10 * f), -(f**2), *directions, (deep / f) ** 2]
    return np.array(scene), np.array([one, -f])


class _Fit:
    """Fits the scene and the error to a spectrum, for each of some kernels at once."""

    def __init__(
        self, power: Floats, noise: Floats, kept: Floats, waves: Floats
    ) -> None:
        self._seen, self._noise = np.log(np.maximum(power, noise)), noise
        self._kept, (self._scene, self._error) = np.log(kept), _terms(*waves)
        f, self._split = -self._error[1], len(self._scene)
        # Each frequency counts alike, however many directions it has.
        self.weights = f ** -(1.0 + waves[0].any())
        self.weights /= self.weights.sum()
        usual, spread, self._low, self._high = np.array(_TUNED.priors, float).T
        self._stiffness, self._usual = spread**-2, np.tile(usual, (len(kept), 1))
        rest = self._seen - self._kept - usual[: self._split] @ self._scene
        self._usual[:, 0] = rest[:, f <= 2 * f.min()].mean(axis=1)
        self._usual[:, self._split] = self._seen[f >= np.quantile(f, 0.7)].mean()
        self.values = self._usual.copy()
        for _ in range(_TUNED.rounds):
            self._improve()

    def shares(self) -> tuple[Floats, Floats, Floats]:
        """Return the shares of the scene and of the error in the power, and that."""
        of_scene, of_error = np.split(self.values, [self._split], axis=1)
        scene = np.exp((of_scene @ self._scene + self._kept).clip(-200, 200))
        error = np.exp(of_error @ self._error)
        total = scene + error + self._noise
        return scene / total, error / total, total

    def _improve(self) -> None:
        """Take a step of Gauss and Newton's method, in which outliers count less."""
        scene, error, total = self.shares()
        misses = self._seen - np.log(total)
        slopes = np.hstack([scene[:, None] * self._scene, error[:, None] * self._error])
        say = self.weights / np.hypot(1, misses / _TUNED.robust) / _TUNED.scatter**2
        push = (slopes @ (say * misses)[..., None])[..., 0]
        push += self._stiffness * (self._usual - self.values)
        push[:, self._split] -= _TUNED.error_cost * error @ self.weights
        stuck = np.where(push < 0, self.values <= self._low, self.values >= self._high)
        normal = (slopes * say[:, None]) @ slopes.swapaxes(1, 2)
        normal += np.eye(len(stuck.T)) * (self._stiffness + 1e9 * stuck + 0.05)[:, None]
        step = np.linalg.solve(normal, push[..., None])[..., 0]
        length = np.abs(step[:, [0, 1, self._split]]).max(axis=1, keepdims=True)
        step /= np.maximum(length / _LONGEST_STEP, 1)
        self.values = (self.values + step).clip(self._low, self._high)

    def costs(self) -> Floats:
        """Return how badly each kernel fits, as a negative log likelihood."""
        scene, _, total = self.shares()
        misses = np.hypot(1, (self._seen - np.log(total)) / _TUNED.robust) - 1
        costs = misses * (_TUNED.robust / _TUNED.scatter) ** 2
        # An error could mimic any scene, so the less of one the better.
        costs -= _TUNED.error_cost * np.log(scene + self._noise / total)
        odd = (self.values - self._usual) ** 2 @ self._stiffness / 2
        return costs @ self.weights + odd


def _blockiness(luma: Planes) -> float:
    """Return the mean jump between JPEG's blocks, wherever their grid lies, or 0."""
    jumps = []
    for axis in (2, 3):
        # A third difference passes a jump, and little of a blurred scene.
        steps = np.abs(np.diff(luma, 3, axis)).swapaxes(axis, 3) / 2
        steps = steps[..., : steps.shape[3] // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
        by_phase = steps.mean(axis=0, dtype=float)
        by_chance = 1 + _TUNED.sure / np.sqrt(len(steps))
        excess = by_phase.max() ** 2 - (by_chance * np.median(by_phase)) ** 2
        jumps.append(np.sqrt(max(excess, 0)))
    return float(np.sqrt(np.prod(jumps)))


def find_misfit(
    luma: Planes, kernel: Floats, noise_power: Callable[[list[Array]], Array]
) -> Misfit:
    """Fit a scene, a width and an error to the spectrum of a noisy picture."""
    shape = window_for(luma.shape)
    waves = frequencies(shape)
    noise = noise_power(waves)
    if min(shape[2:]) < _LEAST_SIDE:
        return Misfit(float(np.sqrt(noise.mean())))
    used = (
        radius([w * shape[a] for w, a in zip(waves, SPACE, strict=True)]) > _LEAST_WAVES
    )
    widths = np.array(_TUNED.widths)
    fit = _Fit(
        measure_power(luma, shape)[used],
        noise[used],
        np.array([kept_power(narrowed(kernel, w), shape)[used] for w in widths]),
        np.array([w[used] for w in np.broadcast_arrays(*waves)], float),
    )
    costs = fit.costs()
    best = int(np.argmin(costs + _TUNED.narrowing_cost * np.sqrt(1 - widths)))
    scene, error, total = (rows[best] for rows in fit.shares())
    fading = fit.weights * scene * (1 - scene) + 1e-30
    level = np.exp(fading @ np.log(error * total + noise[used]) / fading.sum() / 2)
    level = max(level, _TUNED.of_jumps * _blockiness(luma))
    narrower = np.argmin(np.abs(widths - TUNED.overdoing.narrower * widths[best]))
    doubt = costs[best] - costs[narrower]
    return Misfit(float(level), widths[best], doubt, tuple(fit.values[best, -2:]))
