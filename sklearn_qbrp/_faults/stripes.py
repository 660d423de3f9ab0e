"""Removing a fixed offset from each column or row, and finding dead lines."""

from __future__ import annotations

from itertools import product

import numpy as np
import scipy

from .._arrays import Array, Floats, Mask, Singles
from .._constants import TUNED
from .._noise.rings import OPPONENT

LINE_AXES = {"columns": (1,), "rows": (0,), "both": (1, 0)}  # of an image, in order
_ROWS_AT_A_TIME = 256  # This bounds the memory
_TINY = 1e-12


def _strip_sums(values: Array) -> Floats:
    """Sum (n, W) values over each of a few strips of rows."""
    starts = np.arange(TUNED.stripes.strips) * len(values) // TUNED.stripes.strips
    return np.add.reduceat(values, starts, dtype=float)


def _median(values: Array) -> Array:
    """Return each column's lower median without its NaN, or 0 if all are NaN."""
    middle = (np.sum(~np.isnan(values), axis=0, keepdims=True) - 1) // 2
    return np.nan_to_num(np.take_along_axis(np.sort(values, 0), middle, 0)[0])


def _dead_columns(channel: Singles) -> Mask:
    """Mark the narrow runs of columns that lack what lies on both sides of them."""
    beside, steps = scipy.ndimage.grey_closing, np.abs(np.diff(channel, axis=0))
    pairs = np.sum(~np.isnan(steps), axis=0).clip(1)
    changes = np.sum(steps > 0, axis=0) / pairs
    usual = beside(changes, TUNED.stripes.widest + 1)
    stuck = (changes < TUNED.stripes.stuck * usual) & (usual > 0.5)
    means = _strip_sums(np.nan_to_num(channel - _median(channel)))
    means /= _strip_sums(~np.isnan(channel)).clip(1)
    noise = _median(steps) * np.sqrt(len(means) / pairs)  # in such a mean
    means -= means.mean(0)
    left, right = np.roll(means, 2, axis=1), np.roll(means, -2, axis=1)
    picture = np.median(np.abs(left + right) - np.abs(left - right), axis=0) / 2
    picture = np.minimum(picture, beside(means.std(0), 3))
    # A blank column holds noise alone, between columns that share a picture.
    blank = means.std(0) < np.minimum(2 * noise, TUNED.stripes.blank * picture)
    blank[:2] = blank[-2:] = False
    dead = (stuck | blank) & (pairs >= TUNED.stripes.least_rows - 1)
    first, last = np.minimum.accumulate(dead), np.minimum.accumulate(dead[::-1])[::-1]
    if changes[[0, -1]].max() < TUNED.stripes.stuck or np.sum(first | last) > 2:
        dead &= ~(first | last)  # a border
    suspects = np.sum(dead | (usual - changes > 0.5))
    return dead & (suspects <= max(2, TUNED.stripes.most_dead * len(dead)))


def _steps(channel: Singles) -> tuple[Floats, Floats, Floats, float]:
    """Measure the step from each column to the next, where the scene is smoothest.

    Also return each strip's departure from it, each strip's weight, and the noise.
    """
    across = np.diff(channel)
    shown, steps = ~np.isnan(across), _median(across)
    rest = np.nan_to_num(across - steps)
    noise = float(_median(np.abs(across - steps).ravel()[::7, None])[0])
    noise = max(noise, TUNED.stripes.least_noise)
    for _ in range(TUNED.stripes.rounds):
        slope = scipy.ndimage.gaussian_filter(rest / noise, TUNED.stripes.smoothing)
        busy = scipy.ndimage.uniform_filter(slope**2, TUNED.stripes.window).clip(0)
        weights = shown / (1 + busy / TUNED.stripes.calm) ** 1.5
        sums, totals = _strip_sums(weights * rest), _strip_sums(weights) + _TINY
        change = sums.sum(0) / totals.sum(0)
        steps, rest = steps + change, shown * (rest - change.astype(np.float32))
    return steps, sums / totals - change, totals, noise


def _periodic(steps: Floats, departures: Floats, least: float) -> Floats:
    """Return the offsets that repeat every few columns, if there clearly are some."""
    best, offsets = TUNED.stripes.evidence, np.zeros(len(steps) + 1)
    weights = 1 / (departures.var(0) + np.median(steps**2) + least**2)
    for period in range(2, min(TUNED.stripes.longest_period, len(steps) // 6) + 1):
        phase = np.arange(len(steps)) % period
        sums = [np.bincount(phase, weights * row) for row in (steps, *departures)]
        means, *by_strip = np.array(sums) / np.bincount(phase, weights)
        means -= means.mean()
        before, after = np.square([steps, steps - means[phase]]) @ weights + _TINY
        score = len(steps) * np.log(before / after) - TUNED.stripes.phase_cost * period
        sure = means.std() > TUNED.stripes.sure * np.std(by_strip)
        if score > best and sure and np.cumsum(means).std() > least:
            best, offsets = score, np.cumsum(np.r_[0, means[phase]])
    return offsets


def _isolated(steps: Floats, spread: Floats, least: float) -> Floats:
    """Return the offsets of narrow stripes: sharp jumps that soon add up to nothing."""
    offsets, size = np.zeros(len(steps) + 1), np.abs(steps)
    large = size > TUNED.stripes.jump * max(np.quantile(size, 0.8), 3 * least)
    jumps = np.flatnonzero(large & (size > TUNED.stripes.sure * spread))
    for count, index in product((2, 3), range(len(jumps))):
        run = jumps[index : index + count]
        heights, inside = np.cumsum(steps[run]), offsets[run[0] + 1 : run[-1] + 1]
        closed = abs(heights[-1]) < TUNED.stripes.blur * size[run].max()
        taken = offsets[run].any() or offsets[run + 1].any()
        if closed and len(inside) <= TUNED.stripes.widest and not taken:
            inside[:] = np.repeat(heights[:-1] - heights[-1] / 2, np.diff(run))
    # A lens blurs the scene's lines, which leaves steps beside them.
    rest = scipy.ndimage.maximum_filter1d(np.abs(steps - np.diff(offsets)), 3)
    for (run,) in scipy.ndimage.find_objects(scipy.ndimage.label(offsets)[0]):
        blur = rest[run.start - 1 : run.stop].max()
        if blur > TUNED.stripes.blur * np.abs(offsets[run]).max():
            offsets[run] = 0
    # Among many other jumps, these are just the strongest of random stripes.
    explained = np.count_nonzero(np.diff(offsets)) > len(jumps) / 2
    return offsets if explained else np.zeros_like(offsets)


def _random(steps: Floats, errors: Floats, variance: Floats, least: float) -> Floats:
    """Return the expected offsets, for the likeliest size and width of stripes.

    The steps are Gaussian, with a banded covariance: the scene's plus the stripes'.
    """
    lags = np.arange(min(TUNED.stripes.lags, len(steps)))
    padded = np.pad(errors, [(0, 0), (0, len(lags))])
    scene = np.array([(errors * padded[:, k : k + len(steps)]).sum(0) for k in lags])
    scene = scipy.ndimage.gaussian_filter1d(
        scene, TUNED.stripes.pooling, mode="constant"
    )
    scene *= 1 - lags[:, None] / len(lags)  # The taper keeps it positive definite.
    scene[0] += variance

    def fit(size: float, width: int, doubt: float) -> tuple[float, Floats]:
        covariance = doubt * scene
        covariance[[0, width]] += np.array([[2], [-1]]) * size**2 / width
        factor = scipy.linalg.cholesky_banded(covariance, lower=True)
        solved = scipy.linalg.cho_solve_banded((factor, True), steps)
        cost = steps @ solved + 2 * np.log(factor[0]).sum()
        return cost + TUNED.stripes.evidence * (size > 0), solved * size**2 / width

    sizes = np.sqrt(np.mean(steps**2)) * 2 ** np.arange(-4, 1.1, 0.5)
    # The doubt scales the scene's part, as the strips miss what they all share.
    trials = [(0.0, 1, doubt) for doubt in (1, 2, 4, 8, 16)]
    trials += product(sizes, TUNED.stripes.widths, (1, 2, 4))
    size, width, doubt = min(trials, key=lambda trial: fit(*trial)[0])
    error = np.sqrt(np.median(scene[0]))
    if size < max(least, TUNED.stripes.distinct * error) * np.sqrt(width):
        return np.zeros(len(steps) + 1)
    pulls = -np.diff(fit(size, width, doubt)[1], prepend=0, append=0)
    return np.convolve(pulls, width - np.abs(np.arange(1 - width, width)), "same")


def _offsets(channel: Singles, faintest: float) -> Floats:
    """Estimate each column's offset, unless the stripes are faint beside the noise."""
    steps, departures, weights, noise = _steps(channel)
    total, least = weights.sum(0), max(faintest * noise, TUNED.stripes.invisible)
    # How far each strip sways each step: the squares add up to the step's variance.
    errors = departures * weights / np.sqrt(total * (total - weights + _TINY))
    offsets = _periodic(steps, departures, least)
    # The strips cannot show the error of a step that one of them holds alone.
    variance = noise**2 * np.sum((weights / total) ** 2, axis=0) / (total + 1e-3)
    spread = np.sqrt(departures.var(0) + TUNED.stripes.strips * variance)
    spread[: TUNED.stripes.frame] = spread[-TUNED.stripes.frame :] = np.inf
    offsets += _isolated(steps - np.diff(offsets), spread, least)
    steps -= np.diff(offsets)
    # Unlike a stripe, the scene's step is the less steady the larger it is.
    size = np.abs(steps)
    ranks = np.argsort(np.argsort([size, departures.std(0)]))
    if np.corrcoef(*ranks).min() > TUNED.stripes.unsteady:
        return offsets
    unsure = size < TUNED.stripes.sure * spread
    usual = np.where(unsure, np.median(size), np.sqrt(np.mean(size**2)))
    variance += size**2 * (size > TUNED.stripes.edge * usual)  # the scene's edges
    return offsets + _random(steps, errors, variance, least)


def _checked(offsets: Floats, channel: Singles) -> Floats:
    """Return the offsets if they calm nearly every strip, as a scene's would not."""
    across = np.diff(channel)
    before, after = (
        _strip_sums(np.nan_to_num(np.abs(steps))).sum(axis=1)
        for steps in (across, across - np.diff(offsets).astype(np.float32))
    )
    calmer = (after < before).sum() / max(int(np.count_nonzero(before)), 1)
    return offsets if calmer >= TUNED.stripes.calmer else np.zeros_like(offsets)


def _measure(image: Array, faintest: float) -> tuple[Floats, Mask, Floats]:
    """Return the columns' offsets (W, C), the dead ones, and the clipped values (2, C).

    Offsets and values are halved, so that no difference overflows.
    """
    height, width, n_channels = image.shape
    nothing = np.zeros((width, n_channels))
    rows = image[:: -(-height // TUNED.stripes.rows)].transpose(2, 0, 1)
    halves = np.ma.filled(rows.astype(float, order="C"), np.nan) / 2
    known = np.ma.masked_invalid(halves.ravel()[::7]).compressed()
    if min(height, width) < TUNED.stripes.least_rows or not known.size:
        return nothing, nothing > 0, np.full((2, n_channels), np.nan)
    low, high = np.quantile(known, [0.01, 0.99], method="nearest")
    unit = high - low or np.ptp(known) or 1.0
    with np.errstate(over="ignore"):
        channels = ((halves - low) / unit).clip(-1e3, 1e3).astype(np.float32)
    dead = np.array([_dead_columns(channel) for channel in channels])
    # A channel's darkest or brightest value is clipped if neighbours share it.
    ends = np.array([f.reduce(halves, axis=(1, 2)) for f in (np.fmin, np.fmax)])
    at_end = halves == ends[..., None, None]
    clipped = (at_end[..., 1:] & at_end[..., :-1]).any(axis=(2, 3), keepdims=True)
    del halves  # It is large.
    channels[(at_end & clipped).any(0) | dead[:, None]] = np.nan
    for channel in channels:  # An empty column repeats the last, so that steps span it.
        places = np.where(np.isnan(channel).all(0), 0, np.arange(width))
        channel[:] = channel[:, np.maximum.accumulate(places)]
    shown = ~np.isnan(channels)
    mixed = n_channels == 3 and 2 * shown.all(0).sum() > shown.any(0).sum()
    if mixed:  # Chroma holds little of the scene.
        channels = np.tensordot(OPPONENT.astype(np.float32), channels, 1)
    offsets = np.column_stack([_checked(_offsets(c, faintest), c) for c in channels])
    offsets = offsets @ OPPONENT if mixed else offsets
    ends[~clipped[..., 0, 0]] = np.nan
    return (offsets - offsets.mean(0)) * unit, dead.T, ends


def _within_border(image: Array) -> tuple[slice, ...]:
    """Return the picture without a border of one value, or of masked pixels."""
    box = []
    for view in (image, image.swapaxes(0, 1)):
        some = view[:, :: view.shape[1] // 256 + 1]
        varies = np.ma.filled((some.max(axis=1) > some.min(axis=1)).any(axis=1), False)
        first, last = varies.argmax(), varies[::-1].argmax()
        # One or two such lines may be dead ones.
        box.append(slice(first * (first > 2), len(view) - last * (last > 2)))
    return tuple(box)


def subtract_offsets(
    target: Array, halves: Array, offsets: Floats, where: Mask
) -> None:
    """Store twice ``halves - offsets`` in a target, as near as its type allows."""
    is_float = target.dtype.kind == "f"
    limits = np.finfo(target.dtype) if is_float else np.iinfo(target.dtype)
    with np.errstate(over="ignore"):
        values = ((halves - offsets) * 2).clip(limits.min, limits.max)
    np.copyto(target, values if is_float else np.rint(values), "unsafe", where)


def remove_stripes(image: Array, direction: str) -> tuple[Array, Mask]:
    """Return an image (H, W, C) without its offsets, and the mask of its dead lines."""
    box, hidden = _within_border(image), np.ma.getmaskarray(image)
    # Measuring takes the most memory, so it comes before the result is made.
    measured = {
        axis: _measure(image[box].swapaxes(1, axis), TUNED.stripes.faintest)
        for axis in LINE_AXES[direction]
    }
    result, dead = np.array(np.ma.getdata(image)), np.zeros(image.shape, bool)
    for axis, (offsets, lines, ends) in measured.items():
        target, marks, gaps = (a[box].swapaxes(1, axis) for a in (result, dead, hidden))
        for top in range(0, len(target), _ROWS_AT_A_TIME):
            rows = slice(top, top + _ROWS_AT_A_TIME)
            if lines.any():
                marks[rows] |= lines & ~gaps[rows]
            if offsets.any():
                halves = np.where(gaps[rows], 0, target[rows]) / 2
                clipped = (halves == ends[0]) | (halves == ends[1])
                stay = gaps[rows] | marks[rows] | clipped
                subtract_offsets(target[rows], halves, offsets, ~stay)
    return result, dead


def find_stripes(image: Array) -> str | None:
    """Return the direction in which an image (H, W, C) clearly has stripes, if any."""
    found, image = [], image[_within_border(image)]
    for name, view in (("columns", image), ("rows", image.swapaxes(0, 1))):
        sample = view[:: -(-4 * len(view) // TUNED.stripes.rows)]
        offsets, dead, _ = _measure(sample, TUNED.stripes.clear)
        if offsets.any() or dead[TUNED.stripes.frame : -TUNED.stripes.frame].any():
            found.append(name)
    return "both" if len(found) == 2 else next(iter(found), None)
