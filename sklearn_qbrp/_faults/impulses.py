"""Telling dense impulses from the scene, by how likely each pixel is as either."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy

from .._arrays import Mask, Singles
from .._constants import TUNED
from .._data.covering import count_around
from .._noise.rings import OPPONENT

_TUNED = TUNED.hot_pixels
_HITS = np.array([*np.eye(3), np.ones(3)], np.float32)  # each colour, and the luma
_SQUARES = np.square(np.indices((5, 5)) - 2).sum(axis=0)
_CIRCLES = np.array([square == _SQUARES for square in (1, 2, 4, 5, 8)], np.float32)
_CIRCLES /= _CIRCLES.sum(axis=(1, 2), keepdims=True)


def _find_strokes(colours: Singles, distance: Singles, density: float) -> Mask:
    """Mark the outliers with more like them nearby than chance allows, as in text."""
    padded = np.pad(colours, [(0, 0), (2, 2), (2, 2)], "reflect")
    views = np.lib.stride_tricks.sliding_window_view(padded, distance.shape, (1, 2))
    alike, limit = np.empty(views.shape[1:], bool), _TUNED.alike * distance
    for y, x in np.ndindex(5, 5):
        alike[y, x] = np.abs(views[:, y, x] - colours).max(axis=0) < limit
    tails = scipy.special.bdtrc(np.arange(25), 24, _TUNED.akin * density)
    n_alike = alike.sum(axis=(0, 1), dtype=np.uint8) - 1
    strokes = n_alike > np.count_nonzero(tails > _TUNED.spared)
    plain, steps = distance > _TUNED.plain, np.arange(5)
    lines = (2, steps), (steps, 2), (steps, steps), (steps, 4 - steps)
    straight = plain & np.any([alike[line].all(axis=0) for line in lines], axis=0)
    # Chance makes a few strokes. Amid many, their ends and bends are spared as well.
    n_strokes = count_around(plain & (strokes | straight), 15)
    written = n_strokes > _TUNED.stroke_share * count_around(plain, 15)
    at_median = distance < _TUNED.alike * _TUNED.plain  # as where two strokes cross
    nearby = written | (count_around(straight, 5) > 1)
    return np.asarray(nearby & (at_median | (n_alike > 1)))


def _predict(trust: Singles, mended: Singles, channel: Singles) -> Singles:
    """Predict each pixel from those around it, with weights that fit the trusted."""
    windows = np.lib.stride_tricks.sliding_window_view(mended, (5, 5))[::3, ::3]
    means = np.tensordot(_CIRCLES, windows, ((1, 2), (2, 3))).reshape(5, -1)
    centres, weights = (a[2:-2:3, 2:-2:3].ravel() for a in (channel, trust))
    terms = (means[1:] - means[0]).astype(float) * weights
    ridge = len(centres) * (_TUNED.least_error / 4) ** 2 * np.eye(4)  # for a flat scene
    wanted = (centres - means[0]) * weights
    fit = np.linalg.solve(terms @ terms.T + ridge, terms @ wanted)
    kernel = np.tensordot([1 - fit.sum(), *fit], _CIRCLES, 1)
    return np.asarray(scipy.ndimage.correlate(mended, kernel, mode="mirror"))


def _sum_around(channels: Singles) -> Singles:
    """Sum the neighbours of each pixel, the nearer ones with more weight."""
    total = channels
    for axis in (-2, -1):
        total = scipy.ndimage.correlate1d(total, _TUNED.window, axis)
    return np.maximum(total - channels * max(_TUNED.window) ** 2, 0)


def _log_student(squares: Singles, n_axes: int) -> Singles:
    """Return the log density of Student's t, at some squared distances."""
    half, gammaln = _TUNED.freedom / 2, scipy.special.gammaln
    peak = gammaln(half + n_axes / 2) - gammaln(half)
    peak -= n_axes / 2 * np.log(np.pi * _TUNED.freedom)
    return float(peak) - (half + n_axes / 2) * np.log1p(squares / _TUNED.freedom)


def _weigh(
    errors: Singles, variances: Singles, directions: Singles
) -> tuple[Singles, Singles]:
    """Weigh no impulse, one in each direction, and one of any colour.

    Returns their likelihoods, and how far each pixel lies out in each direction.
    """
    n_axes, scaled = len(errors), errors / variances
    squares = (errors * scaled).sum(axis=0)
    log_volume = np.log(variances).sum(axis=0) / 2
    precisions = np.tensordot(directions**2, 1 / variances, 1)
    heights = np.tensordot(directions, scaled, 1) / precisions
    others = np.maximum(squares - heights**2 * precisions, 0)
    clean = _log_student(squares, n_axes) - log_volume
    along = _log_student(others, n_axes - 1) - log_volume - np.log(precisions) / 2
    logs = np.array([clean, *along, np.zeros_like(clean)])
    return np.exp(logs - logs.max(axis=0)), heights


def _how_usual(values: Singles, plain: Mask, trust: Singles) -> Singles:
    """Return how much the plain impulses favour each value, as salt does white."""
    shape = (_TUNED.bins[len(values) > 1],) * len(values)
    indices = (values[:, plain] * shape[0]).astype(int)
    bins, usual = (
        np.ravel_multi_index(tuple(indices), shape, "clip"),
        np.ones_like(trust),
    )
    counts = np.bincount(bins, 1 - trust[plain], np.prod(shape)) + 1
    usual[plain] = np.maximum(counts / counts.mean(), 1)[bins]
    return usual


def find_impulses(colours: Singles, density: float) -> tuple[Mask, Mask]:
    """Mark the impulses, of values 0 to 1, in a strip (C, H, W); and its strokes.

    The scene is a prediction from the neighbours, with an error like theirs.
    An impulse hits one colour, the luma or all. The share of each kind is learned by
    expectation and maximisation, starting from the ``density`` of the obvious ones.
    """
    # In luma and chroma, the errors of a prediction are nearly independent.
    basis = (OPPONENT if len(colours) == 3 else np.eye(1)).astype(np.float32)
    hits = _HITS if len(colours) == 3 else _HITS[:0, :1]
    directions = hits @ basis.T
    channels = np.tensordot(basis, colours, 1)
    medians = scipy.ndimage.median_filter(colours, (1, 3, 3))
    distance = np.abs(colours - medians).max(axis=0)
    plain = distance > _TUNED.plain
    strokes = _find_strokes(colours, distance, density)
    mended = np.tensordot(basis, np.where(strokes, colours, medians), 1)
    share = min(_TUNED.unseen * density, _TUNED.most_share)
    trust = (strokes | (distance <= np.quantile(distance, 1 - share))).astype(
        np.float32
    )
    shares = np.array([1, *[share / (len(hits) + 1)] * (len(hits) + 1)], np.float32)
    for _ in range(_TUNED.rounds):
        errors = channels - np.array([*map(partial(_predict, trust), mended, channels)])
        variances = _sum_around(trust * errors**2) / (_sum_around(trust) + 1e-3)
        variances = _TUNED.scale * variances + _TUNED.least_error**2
        chances, heights = _weigh(errors, variances, directions)
        chances *= shares[:, None, None]
        chances[-1] *= _how_usual(colours, plain, trust)
        if len(hits):
            chances[-2] *= _how_usual(colours.mean(axis=0)[None], plain, trust)
        chances[0, strokes], chances[1:, strokes] = 1, 0
        chances /= chances.sum(axis=0)
        shares, trust = chances.mean(axis=(1, 2)) + 1e-6, chances[0]
        mended = channels - chances[-1] * errors
        mended -= np.tensordot(directions.T, chances[1:-1] * heights, 1)
    by_colour = np.tensordot(hits.T, chances[1:-1], 1) + chances[-1]
    return np.asarray(by_colour > _TUNED.chance), strokes
