"""How the variance of noise depends on brightness, from that of sampled blocks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._constants import TUNED
from ..table import N_BRIGHTNESSES, NoiseTable

# How far under the darkest block the variance may reach 0, in extents.
_DEPTHS = np.geomspace(1e-7, 10, 24)


class Measurements(NamedTuple):
    """The noise of an image's blocks, in the units of ``Blocks.scaled``."""

    means: Floats  # (B, C)
    variances: Floats  # (B, C)
    weights: Floats  # (B,)

    def average(self, values: Floats) -> Floats:
        """Average (..., B, C) over the blocks."""
        return np.einsum("...bc,b->...c", values, self.weights / self.weights.sum())

    def misfit(self, variances: Floats) -> float:
        """Return the gamma likelihood's loss for a prediction (B, C)."""
        variances = variances + 1e-30
        return float(
            self.average(self.variances / variances + np.log(variances)).mean()
        )


class Law(NamedTuple):
    """A fit to ``Measurements``."""

    variances: Floats  # (B, C): what it gives the blocks
    typical: Floats  # (C,): sigma squared
    curve: Floats  # (steps,)
    shot: Floats  # (C, 2)

    def to_table(self, extent: Floats, unit: float) -> NoiseTable:
        """Express the law in the image's own units, as noise that is white."""
        noise = NoiseTable.white(unit * np.sqrt(self.typical)[None], extent[None])
        noise = noise._replace(brightness=self.curve[None])
        shot = extent[0] + unit * self.shot
        return noise._replace(shot=shot[None]) if self.shot.any() else noise


# The middle of each step of brightness, in the units of ``Blocks.scaled``.
_STEP = 4 / N_BRIGHTNESSES
_STEPS = (np.arange(N_BRIGHTNESSES) + 0.5) * _STEP


def fit_curve(measured: Measurements) -> Law:
    """Fit a variance for each channel, times one curve of brightness."""
    typical = measured.average(measured.variances)
    live = typical > 0
    curve = np.ones(N_BRIGHTNESSES)
    if live.any():
        distance = (measured.means[:, live] - _STEPS[:, None, None]) / _STEP
        say = np.exp(-0.5 * (distance / TUNED.laws.curve_width) ** 2)
        say *= (measured.weights / measured.weights.mean())[:, None]
        total = (say * measured.variances[:, live] / typical[live]).sum(axis=(1, 2))
        doubt = TUNED.laws.doubtful_blocks
        fitted = (total + doubt) / (say.sum(axis=(1, 2)) + doubt)
        if fitted.max() > TUNED.laws.least_effect * fitted.min():
            curve = fitted.clip(*TUNED.laws.curve_range)
    variances = typical * np.interp(measured.means, _STEPS, curve)
    return Law(variances, typical, curve, np.zeros((len(typical), 2)))


def _fit_lines(means: Floats, variances: Floats, weights: Floats) -> Floats:
    """Fit ``gain * (mean - zero)`` to the columns (B, K), which share their zero.

    Returns the gain, the zero and the misfit of each, as (K, 3).
    """
    weights = weights / weights.sum()
    heights, depths = means - means.min(), 4 * _DEPTHS
    for _ in range(2):
        light = heights + depths[:, None, None]
        gains = np.einsum("dbk,b->dk", variances / light, weights) + 1e-30
        misfits = np.log(gains) + np.einsum("dbk,b->dk", np.log(light), weights)
        best = misfits.sum(axis=1).argmin()
        depth = depths[best]
        depths = depth * np.geomspace(0.5, 2, 13)
    zeros = np.full(means.shape[1], means.min() - depth)
    return np.column_stack([gains[best], zeros, misfits[best]])


def fit_shot_noise(measured: Measurements) -> Law | None:
    """Fit a variance that grows in proportion to the light, if it does grow.

    The channels share a whole law, or their zero, unless their own fit clearly better.
    """
    live = np.flatnonzero(measured.variances.any(axis=0))
    if not len(live):
        return None
    means, variances = measured.means[:, live], measured.variances[:, live]
    weights, count = measured.weights, len(live)
    lines = _fit_lines(
        means.reshape(-1, 1), variances.reshape(-1, 1), weights.repeat(count)
    )
    lines = lines.repeat(count, axis=0)
    worth = np.dot(TUNED.laws.worth_own_laws, [1, 1 / len(weights)])
    together, apart = [np.arange(count)], np.arange(count)[:, None]
    for groups in (together, apart) if count > 1 else ():
        fits = [_fit_lines(means[:, g], variances[:, g], weights) for g in groups]
        if np.vstack(fits)[:, 2].mean() < lines[:, 2].mean() - worth:
            lines = np.vstack(fits)
    gain, zero = np.zeros((2, measured.means.shape[1]))
    gain[live], zero[live] = lines.T[:2]
    light = measured.means - zero
    if light[:, live].max() < TUNED.laws.least_effect * light[:, live].min():
        return None
    usual = light.mean(axis=0) * (gain > 0)
    curve = ((_STEPS[:, None] - zero[live]).clip(0) / usual[live]).mean(axis=1)
    shot = np.column_stack([zero, zero + usual])
    return Law(gain * light, gain * usual, curve.clip(0, 1e6), shot)
