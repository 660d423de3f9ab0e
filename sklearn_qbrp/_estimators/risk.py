"""Estimating the error of a result from the noisy images alone.

This is Monte-Carlo SURE (Ramani, Blu and Unser, 2008). With f the denoiser, b a draw of
the noise and v its variance, the mean squared error of f(y) is about

    |f(y) - y|^2 - v + 2 b . (f(y + e b) - f(y)) / e

A good result keeps a few percent of the noise, so the draw must be nearly exact. One
that is a fifth too weak at some frequency prefers to leave a fifth of the noise there.
A model of correlated noise is not that good, so the draw and v are corrected first.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from .._arrays import Batch, Floats, Mask
from .._constants import TUNED
from .._data.covering import cover
from .._data.pixels import (
    as_images,
    constant_channels,
    for_kernels,
    kept_type,
    split_alpha,
)
from .._engine.presets import Method
from .._noise.encoding import Strength
from .._noise.kinds import scaled
from .._noise.outliers import mask_outliers
from .._noise.rings import OPPONENT
from .._noise.sigma import Subject
from .._noise.table import NoiseTable
from .._quality import usual_range
from .._tasks.denoising import Denoise
from .._tasks.nudging import nudge
from .._tasks.pipeline import examined, run_tasks
from .._tasks.recipes import Recipe
from .._warnings import warn

_TUNED = TUNED.scoring
# Probes are repeated until they have touched this many values, within a limit.
_PROBED_VALUES, _MOST_PROBES = 400_000, 4
_WITHIN_A_STACK = (1, 2, 3, 4, 5)


class _Sample(NamedTuple):
    """The colours of a batch, with its gaps and outliers covered."""

    noisy: Floats
    shown: Mask  # the values that count

    @classmethod
    def of(cls, batch: Batch, noise: NoiseTable) -> _Sample:
        colours = split_alpha(batch)[0]
        masked = mask_outliers(for_kernels(as_images(colours)), noise)
        return cls(
            noisy=cover(masked).reshape(colours.shape).astype(np.float64),
            shown=~np.ma.getmaskarray(masked).reshape(colours.shape),
        )

    @property
    def sizes(self) -> Floats:
        """The number of those values in each stack."""
        return self.shown.sum(axis=_WITHIN_A_STACK, dtype=float).clip(1)

    def mean(self, values: Floats) -> Floats:
        """Average over each stack."""
        return values.sum(axis=_WITHIN_A_STACK, where=self.shown) / self.sizes


def _terms(batch: Floats) -> Floats:
    """Return the cosine transform of each image's luma and chroma."""
    turned = batch @ OPPONENT.T if batch.shape[5] == 3 else batch
    return scipy.fft.dctn(turned, axes=(3, 4), norm="ortho")


def _pixels(terms: Floats) -> Floats:
    turned = scipy.fft.idctn(terms, axes=(3, 4), norm="ortho")
    return turned @ OPPONENT if terms.shape[5] == 3 else turned


def _smoothed(power: Floats) -> Floats:
    """Average a spectrum over the planes of a stack, and over nearby frequencies."""
    power = power.mean(axis=1, keepdims=True)
    for axis in (3, 3, 4, 4):
        width = max(round(_TUNED.smoothing * power.shape[axis]), _TUNED.least_terms)
        power = scipy.ndimage.uniform_filter1d(power, width | 1, axis)
    return power


def _corrected(
    probe: Floats, response: Floats, residual: Floats
) -> tuple[Floats, Floats]:
    """Give a probe the spectrum that a denoiser's residual shows, and its response too.

    The noise is what was removed, plus what passed. This is one step of expectation
    maximisation, at a far finer resolution than the model has.
    """
    drawn, passed, removed = map(_terms, (probe, response, residual))
    found = _smoothed(removed**2 + drawn * passed)
    assumed = _smoothed(drawn**2)
    ratios = np.divide(found, assumed, out=np.ones_like(found), where=assumed > 0)
    gains = np.sqrt(ratios.clip(*_TUNED.corrections))
    return _pixels(gains * drawn), _pixels(gains * passed)


def _errors(
    recipe: Recipe, sample: _Sample, assumed: NoiseTable, measured: NoiseTable
) -> Floats:
    """Estimate the mean squared error of each stack of one batch."""
    noisy, step = sample.noisy, _TUNED.probe_step
    n_probes = min(-(-_PROBED_VALUES // noisy.size), _MOST_PROBES)
    # The same quick denoiser corrects the probes of every candidate.
    quick = recipe._replace(tasks=[Denoise(Method("fast"), Strength())])
    with recipe.workers([noisy], 2 + 2 * n_probes) as workers:

        def by_candidate(batch: Floats) -> Floats:
            return run_tasks(recipe, [batch], [assumed], workers)[0]

        def by_reference(batch: Floats) -> Floats:
            return run_tasks(quick, [batch], [measured], workers)[0]

        result, reference = by_candidate(noisy), by_reference(noisy)
        residual = noisy - reference
        left = followed = np.zeros(len(noisy))
        for seed in range(n_probes):
            (nudged,) = nudge(recipe, [noisy], [measured], step, seed)
            probe = (nudged - noisy) / step
            response = (by_reference(nudged) - reference) / step
            if not measured.is_white.all():
                probe, response = _corrected(probe, response, residual)
            left = left + sample.mean(probe * response) / n_probes
            response = (by_candidate(noisy + step * probe) - result) / step
            followed = followed + sample.mean(probe * response) / n_probes
    variance = sample.mean(residual**2) + left
    errors = sample.mean((result - noisy) ** 2) - variance + 2 * followed
    doubt = np.abs(variance) * (_TUNED.least_doubt + 1 / np.sqrt(sample.sizes))
    return _made_positive(errors, doubt)


def _made_positive(errors: Floats, doubt: Floats) -> Floats:
    """Bend estimates that are under their own uncertainty, and keep their order."""
    root = np.hypot(errors, 2 * doubt)
    with np.errstate(invalid="ignore"):
        bent = 2 * doubt * (doubt / (root + np.abs(errors)))
    return np.where(errors >= 0, (root + errors) / 2, bent)


def _averaging_zero(noise: NoiseTable) -> NoiseTable:
    """Leave out the corrections of the noise's mean, which SURE cannot judge."""
    return noise._replace(
        shadows=0 * noise.shadows, clipped=np.zeros_like(noise.clipped)
    )


def blind_psnr(
    recipe: Recipe,
    subjects: Sequence[Subject],
    assumed: Sequence[NoiseTable],
    measured: Sequence[NoiseTable],
) -> float:
    """Estimate the mean PSNR of a recipe that assumes one noise, under another.

    The draws are the same in every call, so that most of their error is common to all
    candidates. The images of a stack have one error between them.
    """
    shares = np.hstack([noise.share for noise in measured])
    if np.mean(shares < 1) > 0.5:
        warn(
            "The noise of X can hardly be told from its texture, so the score may "
            "favour too little denoising. If you have clean images, pass them as y."
        )
    recipe = recipe._replace(tasks=[task.for_scoring() for task in recipe.tasks])
    levels, is_noisy, full_scale = [], [], 0.0
    for (batch, units, _), given, noise in zip(
        subjects, assumed, measured, strict=True
    ):
        peak = float(np.abs(scaled(noise, units).scene).max())
        full_scale = max(full_scale, usual_range(kept_type(batch.dtype), peak))
        sample = _Sample.of(batch, noise)
        (given,) = examined(recipe, [batch], [given])
        errors = _errors(recipe, sample, _averaging_zero(given), _averaging_zero(noise))
        with np.errstate(divide="ignore"):
            levels.append(10 * np.log10(errors) + 20 * np.log10(units))
        varies = ~constant_channels(as_images(sample.noisy))
        is_noisy.append((varies * noise.sigma).reshape(len(batch), -1).any(axis=1))
    # One image without noise, such as a blank one, would make every score infinite.
    counted = np.hstack(is_noisy)
    mean = np.hstack(levels).mean(where=counted | ~counted.any())
    return float(20 * np.log10(full_scale) - mean)
