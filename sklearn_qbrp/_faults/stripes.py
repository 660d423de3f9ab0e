"""Removing a fixed offset from each column or row, and finding dead lines.

A stripe adds the same amount to the *step* from one column to the next in every row,
and a scene does not. So the steps are measured in several horizontal *strips*, whose
disagreement shows how much of a step is due to the scene. Offsets that repeat, lone
stripes and random stripes are then estimated from the steps, in that order.

A *channel* here has the shape (H, W), is NaN where it has no data, and is scaled so
that most of its values lie between 0 and 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from .._arrays import Array, Floats, Mask, Singles
from .._constants import TUNED
from .._workers import share

_TUNED = TUNED.stripes
LINE_AXES = {"columns": (1,), "rows": (0,), "both": (1, 0)}  # of an image, in order
_ROWS_AT_A_TIME = 256  # This bounds the memory.
_SAMPLING = 7  # Quantiles are taken of every seventh pixel, to save time.
_TINY = 1e-12


class _Steps(NamedTuple):
    """The steps from each column of a channel to the next, and their errors."""

    means: Floats  # (W - 1,)
    # Each strip's departure from the mean step, (strips, W - 1).
    departures: Floats
    # The same, weighted so that the squares add up to the variance of the mean.
    errors: Floats
    # The variance that noise alone gives to the mean, (W - 1,).
    noise_variance: Floats

    def without(self, offsets: Floats) -> _Steps:
        """Return the steps that remain when some offsets (W,) are removed."""
        return self._replace(means=self.means - np.diff(offsets))


def _strip_sums(values: Array) -> Floats:
    """Sum values (H, W) over the rows of each strip, to give (strips, W)."""
    starts = np.arange(_TUNED.strips) * len(values) // _TUNED.strips
    return np.add.reduceat(values, starts, dtype=float)


def _median(values: Array) -> Array:
    """Return each column's lower median without its NaN, or 0 if all are NaN."""
    middle = (np.sum(~np.isnan(values), axis=0, keepdims=True) - 1) // 2
    return np.nan_to_num(np.take_along_axis(np.sort(values, 0), middle, 0)[0])


def _dead_columns(channel: Singles) -> Mask:
    """Mark the columns (W,) that are stuck at one value, or hold nothing but noise."""
    jumps = np.abs(np.diff(channel, axis=0))
    n_pairs = np.sum(~np.isnan(jumps), axis=0).clip(1)

    # A stuck column seldom changes from row to row, though those beside it mostly do.
    changing = np.sum(jumps > 0, axis=0) / n_pairs
    beside = scipy.ndimage.grey_closing(changing, _TUNED.widest + 1)
    stuck = (changing < _TUNED.stuck * beside) & (beside > 0.5)

    # A blank column lacks the vertical profile that the columns on both sides share.
    profiles = _strip_sums(np.nan_to_num(channel - _median(channel)))
    profiles /= _strip_sums(~np.isnan(channel)).clip(1)
    profiles -= profiles.mean(axis=0)
    left = np.roll(profiles, 2, axis=1)
    right = np.roll(profiles, -2, axis=1)
    shared = np.median(np.abs(left + right) - np.abs(left - right), axis=0) / 2
    noise = _median(jumps) * np.sqrt(len(profiles) / n_pairs)  # of a strip's mean
    limit = np.minimum(_TUNED.blank_noise * noise, _TUNED.blank * shared)
    blank = profiles.std(axis=0) < limit
    blank[:2] = blank[-2:] = False  # They have only one side.

    dead = (stuck | blank) & (n_pairs >= _TUNED.least_rows - 1)
    # Many such columns are a part of the scene, such as a fence.
    n_suspects = np.sum(dead | (beside - changing > 0.5))
    return dead & (n_suspects <= max(2, _TUNED.most_dead * len(dead)))


def _measure_steps(across: Singles) -> _Steps:
    """Average the steps (H, W - 1) down each column, mostly where the scene is flat."""
    medians = _median(across)
    residuals = across - medians
    noise = float(_median(np.abs(residuals.ravel()[::_SAMPLING, None]))[0])
    noise = max(noise, _TUNED.invisible)
    residuals = np.nan_to_num(residuals)

    slopes = scipy.ndimage.gaussian_filter(residuals / noise, _TUNED.smoothing)
    activity = scipy.ndimage.uniform_filter(slopes**2, _TUNED.window).clip(0)
    weights = ~np.isnan(across) / (1 + activity / _TUNED.calm) ** 2

    sums = _strip_sums(weights * residuals)
    by_strip = _strip_sums(weights) + _TINY
    total = by_strip.sum(axis=0)
    shift = sums.sum(axis=0) / total
    departures = sums / by_strip - shift
    errors = departures * by_strip / np.sqrt(total * (total - by_strip + _TINY))
    # This counts most where one strip has all the weight, and so none disagrees.
    variance = noise**2 * np.sum((by_strip / total) ** 2, axis=0) / (total + _TINY)
    return _Steps(medians + shift, departures, errors, variance)


def _runs_through(offsets: Floats, across: Array) -> bool:
    """Tell whether removing some offsets (W,) smooths nearly every strip.

    That holds for stripes, but not for an object that fills only a part of the height.
    ``across`` holds the steps (H, W - 1) between the columns, and may hold NaN.
    """
    if not offsets.any():
        return False
    corrected = across - np.diff(offsets).astype(across.dtype)
    change = _strip_sums(np.nan_to_num(np.abs(corrected) - np.abs(across))).sum(axis=1)
    return bool(change.min() < 0 and change.max() <= 0)


def _periodic(steps: _Steps) -> Floats:
    """Return the offsets (W,) that repeat every few columns, if the steps show any."""
    means = steps.means
    weights = 1 / (steps.departures.var(axis=0) + np.median(means**2) + _TINY)
    offsets = np.zeros(len(means) + 1)
    best = _TUNED.evidence
    longest = min(_TUNED.longest_period, len(means) // _TUNED.least_repeats)
    for period in range(2, longest + 1):
        phases = np.arange(len(means)) % period
        pattern = np.bincount(phases, weights * means) / np.bincount(phases, weights)
        fitted = (pattern - pattern.mean())[phases]
        before, after = np.square([means, means - fitted]) @ weights + _TINY
        # Twice the log likelihood ratio, less the BIC's penalty for each parameter.
        score = len(means) * np.log(before / after) - period * np.log(len(means))
        if score > best:
            best = score
            offsets = np.cumsum(np.r_[0, fitted])
    return offsets


def _lone(steps: _Steps, across: Singles) -> Floats:
    """Return the offsets (W,) of narrow stripes whose steps are far above the rest."""
    sizes = np.abs(steps.means)
    least = _TUNED.jump * max(float(np.median(sizes)), _TUNED.invisible)
    steady = sizes > _TUNED.steady * steps.departures.std(axis=0)
    profile = np.cumsum(np.r_[0, steps.means * (steady & (sizes > least))])
    # A running median follows the scene's edges, but not a jump that is soon undone.
    side = 2 * _TUNED.widest + 1
    offsets = profile - scipy.ndimage.median_filter(profile, side, mode="nearest")
    offsets[np.abs(offsets) < least / 2] = 0  # Errors leave a little between stripes.
    unexplained = np.abs(steps.means - np.diff(offsets))
    for (run,) in scipy.ndimage.find_objects(scipy.ndimage.label(offsets)[0]):
        # A stripe is one step up and one down. A lens blurs a line into several.
        own = np.pad(offsets[run], 1)
        jumps = np.abs(np.diff(own))
        beside = unexplained[max(run.start - 2, 0) : run.stop + 1]
        is_sharp = jumps.sum() + beside.sum() < _TUNED.sharp * jumps.max()
        edges = across[:, run.start - 1 : run.stop]
        if not (is_sharp and _runs_through(own, edges)):
            offsets[run] = 0
    return offsets


def _random(steps: _Steps) -> Floats:
    """Return the posterior mean (W,) of random offsets, or 0 if there is no evidence.

    The steps are taken as Gaussian. Their covariance is banded, and is the sum of the
    scene's and the stripes'. The stripes' size and width maximise the likelihood.
    """
    means = steps.means
    nothing = np.zeros(len(means) + 1)
    # The larger a scene's step is, the more the strips disagree. Not so for a stripe's.
    ranks = np.argsort(np.argsort([np.abs(means), steps.departures.std(axis=0)]))
    if np.corrcoef(*ranks).min() > _TUNED.unsteady:
        return nothing

    lags = np.arange(_TUNED.widest + 1)
    padded = np.pad(steps.errors, [(0, 0), (0, len(lags))])
    shifted = np.array([padded[:, lag : lag + len(means)] for lag in lags])
    scene = np.sum(steps.errors * shifted, axis=1)  # (lags, W - 1)
    scene = scipy.ndimage.gaussian_filter1d(scene, _TUNED.pooling, mode="constant")
    scene *= 1 - lags[:, None] / len(lags)  # The taper keeps it positive definite.
    scene[0] += steps.noise_variance

    def fit(variance: float, width: int) -> tuple[float, Floats]:
        """Return -2 log likelihood, and the steps times their inverse covariance."""
        covariance = scene.copy()
        covariance[0] += 2 * variance
        covariance[width] -= variance
        factor, solved, failed = scipy.linalg.lapack.dpbsv(covariance, means, lower=1)
        if failed:
            return np.inf, solved
        # The strips miss the errors that they all share, so the covariance may be too
        # small by a factor. Its likeliest value has a closed form.
        distance = means @ solved
        scale = min(max(distance / len(means), 1), _TUNED.most_doubt)
        log_determinant = 2 * np.log(factor[0]).sum() + len(means) * np.log(scale)
        return distance / scale + log_determinant, solved

    # A stripe is a sum of ``width`` successive white numbers of this variance.
    variances = np.mean(means**2) * 2.0 ** np.arange(-10, 2)
    trials = product(variances, range(1, _TUNED.widest // 2 + 1))
    variance, width = min(trials, key=lambda trial: fit(*trial)[0])
    cost, solved = fit(variance, width)
    if cost + _TUNED.evidence > fit(0, 1)[0]:
        return nothing
    autocovariance = variance * (width - np.abs(np.arange(1 - width, width)))
    return np.convolve(-np.diff(solved, prepend=0, append=0), autocovariance, "same")


def _offsets(channel: Singles, clipped: Mask) -> Floats:
    """Estimate the offset (W,) of each column of a channel, from unclipped pixels."""
    # A column without data repeats the one before, so that the next step spans it.
    empty = np.isnan(channel).all(axis=0)
    sources = np.maximum.accumulate(np.where(empty, 0, np.arange(len(empty))))
    every_step = np.diff(channel[:, sources])
    clipped = clipped[:, sources]
    across = np.where(clipped[:, 1:] | clipped[:, :-1], np.nan, every_step)
    steps = _measure_steps(across)

    offsets = _periodic(steps)
    if not _runs_through(offsets, across):
        offsets[:] = 0
    # A line of print has flat paper along it, even if that is clipped.
    remaining = every_step - np.diff(offsets).astype(np.float32)
    offsets += _lone(steps.without(offsets), remaining)
    with_random = offsets + _random(steps.without(offsets))
    if _runs_through(with_random, across):
        offsets = with_random
    offsets -= offsets.mean()
    return offsets * (np.abs(offsets).max() > _TUNED.invisible)


def shown_box(image: Array) -> tuple[slice, slice]:
    """Return the rows and columns of an image (H, W, C) within its masked edges."""
    if not np.ma.is_masked(image):
        return slice(None), slice(None)
    hidden = np.ma.getmaskarray(image)
    box = []
    for other_axes in ((1, 2), (0, 2)):
        empty = hidden.all(axis=other_axes)
        box.append(slice(empty.argmin(), len(empty) - empty[::-1].argmin()))
    return box[0], box[1]


def _measure(image: Array) -> tuple[Floats, Mask, Floats]:
    """Measure the columns of an image (H, W, C), which may be masked.

    Returns
    -------
    offsets : ndarray of shape (W, C)
        In the image's units. Their mean is 0.
    dead : ndarray of bool, of shape (W, C)
    limits : ndarray of shape (2, C)
        The values at which each channel is clipped, below and above, or NaN.
    """
    height, width, n_channels = image.shape
    offsets = np.zeros((width, n_channels))
    dead = np.zeros((width, n_channels), bool)
    limits = np.full((2, n_channels), np.nan)
    if min(height, width) < _TUNED.least_rows:
        return offsets, dead, limits

    rows = image[:: -(-height // _TUNED.rows)]

    def measure(c: int) -> None:
        values = np.ma.filled(rows[..., c].astype(float, order="C"), np.nan)
        sample = values.ravel()[::_SAMPLING]
        sample = sample[~np.isnan(sample)]
        if not sample.size:
            return
        low, high = np.quantile(sample, [0.01, 0.99], method="nearest")
        unit = high - low or np.ptp(sample) or 1.0
        reach = _TUNED.outlier * unit
        channel = ((values - low).clip(-reach, reach) / unit).astype(np.float32)
        dead[:, c] = _dead_columns(channel)
        channel[:, dead[:, c]] = np.nan
        clipped = np.zeros(channel.shape, bool)
        # The darkest or the brightest value is clipped if two neighbours have it.
        for end, limit in enumerate((np.nanmin(values), np.nanmax(values))):
            at_limit = values == limit
            if (at_limit[:, 1:] & at_limit[:, :-1]).any():
                limits[end, c] = limit
                clipped |= at_limit
        offsets[:, c] = _offsets(channel, clipped) * unit

    share(measure, range(n_channels))
    return offsets, dead, limits


def subtract_offsets(target: Array, offsets: Floats, where: Mask) -> None:
    """Subtract offsets from some pixels in place. Integers are rounded and clipped."""
    values = np.where(where, target, 0) - offsets
    if target.dtype.kind != "f":
        limits = np.iinfo(target.dtype)
        values = np.rint(values).clip(limits.min, limits.max)
    np.copyto(target, values, "unsafe", where)


def remove_stripes(image: Array, direction: str) -> tuple[Array, Mask]:
    """Return an image (H, W, C) without its offsets, and the mask of its dead lines.

    Pixels that are masked, dead or clipped keep their values.
    """
    box = shown_box(image)
    # Measuring takes the most memory, so it comes before the result is made.
    measured = {
        axis: _measure(image[box].swapaxes(1, axis)) for axis in LINE_AXES[direction]
    }
    result = np.array(np.ma.getdata(image))
    hidden = np.ma.getmaskarray(image)
    dead = np.zeros(image.shape, bool)
    for axis, (offsets, dead_lines, limits) in measured.items():
        views = [array[box].swapaxes(1, axis) for array in (result, dead, hidden)]
        for top in range(0, len(views[0]), _ROWS_AT_A_TIME):
            pixels, marks, gaps = (view[top : top + _ROWS_AT_A_TIME] for view in views)
            if dead_lines.any():
                marks |= dead_lines & ~gaps
            if offsets.any():
                clipped = (pixels == limits[0]) | (pixels == limits[1])
                subtract_offsets(pixels, offsets, ~(gaps | marks | clipped))
    return result, dead


def as_keyword(directions: Sequence[str]) -> str | None:
    """Return the value of ``stripes`` for "columns", "rows", both or neither."""
    return "both" if len(directions) == 2 else next(iter(directions), None)


def stripes_in_words(keyword: str) -> str:
    """Say what a value of ``stripes`` treats."""
    return f"stripes along its {'rows and columns' if keyword == 'both' else keyword}"


def find_stripes(image: Array) -> str | None:
    """Return the direction in which an image (H, W, C) has stripes, if it has any."""
    image = image[shown_box(image)]
    found = []
    for name, view in (("columns", image), ("rows", image.swapaxes(0, 1))):
        # A quarter of the rows is quicker, and shows only the stripes that matter.
        offsets, dead, _ = _measure(view[:: -(-4 * len(view) // _TUNED.rows)])
        if offsets.any() or dead[1:-1].any():
            found.append(name)
    return as_keyword(found)
