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
# A Hann taper leaks a window's mean into the frequencies of under two cycles.
_LEAST_CYCLES = 1.9
_BLOCK = 8  # the side of JPEG's blocks
_FROZEN = 1e9  # a curvature so large that the solver leaves a parameter where it is


class Misfit(NamedTuple):
    """How a picture differs from one that a kernel blurred."""

    # The standard deviation of the noise and the error together, at the frequencies
    # where the blurred scene fades into them.
    level: float
    width: float = 1.0  # the share of the kernel's width that the picture supports
    doubt: float = 0.0  # how much better a kernel that is a little narrower would fit


class _Fit:
    """A regression of a spectrum's logarithm, for each of several kernels at once.

    The model of the power is ``scene * kept + error + noise``. The logarithms of the
    scene and of the error are linear in the parameters, which are those of ``priors``
    in the table of constants, in that order.

    Parameters
    ----------
    power, noise : (n_frequencies,)
        The picture's spectrum, and that of its noise.
    kept : (n_kernels, n_frequencies)
        The share of the scene's power that each kernel passes.
    waves : (3, n_frequencies)
        The frequencies in depth, down and across, in cycles per pixel.
    """

    def __init__(
        self, power: Floats, noise: Floats, kept: Floats, waves: Floats
    ) -> None:
        self._seen = np.log(np.maximum(power, noise))
        self._noise = noise
        self._kept = np.log(kept)

        deep, down, across = waves
        frequency = radius([deep, down, across])
        one = np.ones_like(frequency)
        diagonal = 2 * down * across / frequency**2
        self._scene_terms = np.array(
            [
                one,
                -np.log(10 * frequency),
                -(frequency**2),
                (down**2 - across**2) / frequency**2,
                diagonal,
                2 * diagonal**2 - 1,
                (deep / frequency) ** 2,
            ]
        )
        self._error_terms = np.array([one, -frequency])
        self._split = split = len(self._scene_terms)
        # Each ring of frequencies counts alike, however many it holds.
        self.weights = frequency ** -(1.0 + deep.any())
        self.weights /= self.weights.sum()

        means, deviations, self._low, self._high = np.array(_TUNED.priors, float).T
        self._precision = deviations**-2
        self._means = np.tile(means, (len(kept), 1))
        # The scene's power starts from the lowest octave, the error's from the median.
        residual = self._seen - self._kept - means[:split] @ self._scene_terms
        self._means[:, 0] = residual[:, frequency <= 2 * frequency.min()].mean(axis=1)
        self._means[:, split] = np.median(self._seen)
        self._parameters = self._means.copy()
        for _ in range(_TUNED.rounds):
            self._improve()

    def shares(self) -> tuple[Floats, Floats, Floats]:
        """Return the scene's and the error's shares of the power, and that power."""
        of_scene, of_error = np.split(self._parameters, [self._split], axis=1)
        scene = np.exp(of_scene @ self._scene_terms + self._kept)
        error = np.exp(of_error @ self._error_terms)
        total = scene + error + self._noise
        return scene / total, error / total, total

    def _improve(self) -> None:
        """Take one Gauss-Newton step on a robust loss, within the bounds."""
        scene, error, total = self.shares()
        residual = self._seen - np.log(total)
        jacobian = np.hstack(
            [scene[:, None] * self._scene_terms, error[:, None] * self._error_terms]
        )
        weights = self.weights / np.hypot(1, residual / _TUNED.robust)
        weighted = jacobian * (weights / _TUNED.scatter**2)[:, None]
        descent = (weighted @ residual[..., None])[..., 0]
        descent += self._precision * (self._means - self._parameters)
        descent[:, self._split] -= _TUNED.error_cost * error @ self.weights

        at_bound = np.where(
            descent < 0, self._parameters <= self._low, self._parameters >= self._high
        )
        diagonal = self._precision + _FROZEN * at_bound + _TUNED.damping
        hessian = weighted @ jacobian.swapaxes(1, 2)
        hessian += np.eye(len(self._precision)) * diagonal[:, None]
        step = np.linalg.solve(hessian, descent[..., None])[..., 0]
        length = np.abs(step[:, [0, 1, self._split]]).max(axis=1, keepdims=True)
        step /= np.maximum(length / _TUNED.longest_step, 1)
        self._parameters = (self._parameters + step).clip(self._low, self._high)

    def costs(self) -> Floats:
        """Return how badly each kernel fits, as a negative log posterior."""
        scene, _, total = self.shares()
        losses = np.hypot(1, (self._seen - np.log(total)) / _TUNED.robust) - 1
        costs = losses * (_TUNED.robust / _TUNED.scatter) ** 2
        # An error could mimic any scene, so the less of one the better.
        costs -= _TUNED.error_cost * np.log(scene + self._noise / total)
        of_priors = (self._parameters - self._means) ** 2 @ self._precision / 2
        return costs @ self.weights + of_priors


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
    """Fit a scene, a width and an error to the spectrum of a noisy picture.

    Parameters
    ----------
    luma : (D, 1, H, W)
        The picture, in the unit of the levels.
    kernel : (d, 1 or C, h, w)
        The blur that it is said to have.
    noise_power : callable
        From ``frequencies`` to the power of the noise at each.
    """
    shape = window_for(luma.shape)
    waves = frequencies(shape)
    noise = noise_power(waves)
    if min(shape[2:]) < _LEAST_SIDE:
        return Misfit(float(np.sqrt(noise.mean())))

    cycles = [wave * shape[axis] for wave, axis in zip(waves, SPACE, strict=True)]
    used = radius(cycles) > _LEAST_CYCLES
    widths = np.array(_TUNED.widths)
    kept = [kept_power(narrowed(kernel, width), shape)[used] for width in widths]
    fit = _Fit(
        power=measure_power(luma, shape)[used],
        noise=noise[used],
        kept=np.array(kept),
        waves=np.array([wave[used] for wave in np.broadcast_arrays(*waves)], float),
    )
    costs = fit.costs()
    best = int(np.argmin(costs + _TUNED.narrowing_cost * np.sqrt(1 - widths)))

    # The level matters most where the scene has about half of the power.
    scene, error, total = (rows[best] for rows in fit.shares())
    fading = fit.weights * scene * (1 - scene) + 1e-30
    level = np.exp(fading @ np.log(error * total + noise[used]) / fading.sum() / 2)
    level = max(level, _TUNED.of_jumps * _blockiness(luma))
    narrower = np.argmin(np.abs(widths - TUNED.overdoing.narrower * widths[best]))
    return Misfit(float(level), widths[best], costs[best] - costs[narrower])
