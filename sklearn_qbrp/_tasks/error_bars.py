"""The error to expect in each pixel of a denoised image.

For the best denoiser, the variance of a pixel's error is that of its noise, times the
share of a change to the pixel that reaches the result (Tweedie's formula). One nudge
of all the pixels shows that share, once it is averaged over a few of them.
"""

from __future__ import annotations

from operator import methodcaller
from typing import Any

import numpy as np

from .._arrays import Batch, Images, Planes
from .._constants import TUNED
from .._data.containers import blockwise, gather, is_masked_array, with_halo
from .._data.labels import is_labelled
from .._data.layouts import Layout
from .._data.pixels import as_images, kept_type
from .._data.regions import Cut, group_size
from .._data.scaling import unscale
from .._noise.cells import blur
from .._noise.table import NoiseTable
from .nudging import nudge
from .pipeline import Outcome, run_tasks
from .recipes import Recipe

_TUNED = TUNED.error_bars
_STRIPS = Cut(512, 16)  # of rows, which bound the memory


def _undoubted(noise: NoiseTable) -> NoiseTable:
    """Return all the noise that was measured, even if only a share was removed."""
    return noise._replace(sigma=noise.sigma / noise.share[:, None])


def _variance(probe: Planes, response: Planes) -> Planes:
    """Return the variance of the error, from a draw of the noise and its effect."""
    power = blur(probe * probe, _TUNED.width)
    passed = blur(probe * response, _TUNED.width) / np.maximum(power, 1e-30)
    # The channels are denoised together, and each is a sample of the same share.
    n_noisy = np.maximum(np.count_nonzero(power, axis=1, keepdims=True), 1)
    passed = passed.sum(axis=1, keepdims=True) / n_noisy.astype(np.float32)
    return power * (_TUNED.factor * passed.clip(0, 1) + _TUNED.least_share)


def _of_images(noisy: Images, nudged: Images, first: Images, second: Images) -> Images:
    """Return the standard deviation, given two inputs and their two results."""
    hidden = np.ma.getmaskarray(noisy)
    with np.errstate(invalid="ignore"):  # Anything may lie under a mask.
        probe, response = (
            np.moveaxis(np.where(hidden, 0, np.ma.getdata(b) - np.ma.getdata(a)), 3, 1)
            for a, b in ((noisy, nudged), (first, second))
        )
    unit = np.abs(probe).max(axis=(2, 3), keepdims=True)
    unit[unit == 0] = np.inf
    variance = _variance(*((x / unit).astype(np.float32) for x in (probe, response)))
    if hidden.any():
        known = np.moveaxis(~hidden, 3, 1).astype(np.float32)
        variance /= np.maximum(blur(known, _TUNED.width), 1e-6)
    std = np.sqrt(variance)
    std = std * np.where(unit < np.inf, unit / _TUNED.step, 0)
    if first.dtype.kind == "u":
        std = np.hypot(std, (std > 0) / np.sqrt(np.float32(12)))
    std = np.moveaxis(std, 1, 3)
    kept = np.ma.getmask(first)
    return np.where(kept, np.where(np.isnan(np.ma.getdata(first)), np.nan, 0), std)


def _of_batches(*batches: Batch) -> Batch:
    """Do that a strip at a time."""
    images = list(map(as_images, batches))
    std = np.empty(images[0].shape, images[0].dtype)
    size = group_size((len(std), 1, 1, *batches[0].shape[3:]))
    for first in range(0, len(std), size):
        chosen = slice(first, first + size)
        for written, read, inner in _STRIPS.spans(batches[0].shape[3]):
            strips = (each[chosen, read] for each in images)
            std[chosen, written] = _of_images(*strips)[:, inner]
    return std.reshape(batches[0].shape)


def _masked_like(std: Batch, given: Batch) -> Batch:
    return np.ma.MaskedArray(std, np.ma.getmaskarray(given).copy())


def error_bars(recipe: Recipe, layout: Layout, outcome: Outcome) -> Any:
    """Return the standard deviation of the error of a recipe's result, in its form."""
    (subject,), (first,), (given,) = outcome.subjects, outcome.batches, layout.batches
    dtype = np.result_type(kept_type(given.dtype), np.float32)
    noisy = blockwise(methodcaller("astype", dtype, copy=False), dtype, subject.pixels)
    measured = [gather(_undoubted, noise) for noise in outcome.noises]
    (nudged,) = nudge(recipe, [noisy], measured, _TUNED.step)
    with recipe.workers(layout.batches) as workers:
        (second,) = run_tasks(recipe, [nudged], outcome.noises, workers, outcome.holes)
    halos = {3: _STRIPS.halo, 4: _STRIPS.halo}
    std = with_halo(_of_batches, dtype, halos, noisy, nudged, first, second)
    std = blockwise(unscale, std.dtype, std, subject.units)
    if is_masked_array(given):
        std = blockwise(_masked_like, std.dtype, std, given)
    result = layout.restore([std])
    if is_labelled(result):  # Its other attributes, such as a valid range, do not hold.
        result.attrs = {key: result.attrs[key] for key in {"units"} & {*result.attrs}}
        result.name, result.encoding = result.name and f"{result.name}_std", {}
    return result
