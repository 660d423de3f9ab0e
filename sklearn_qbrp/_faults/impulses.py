"""Telling dense impulses from the scene, with a mixture model of each pixel.

A clean pixel is a linear prediction from its neighbours, plus an error that follows
Student's t. An impulse replaces one colour, the luma or all colours by uniform values.
Images here have the shape (C, H, W), and the impulses' values lie between 0 and 1.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import Mask, Singles
from .._constants import TUNED
from .._data.covering import count_around
from .._noise.rings import OPPONENT

_TUNED = TUNED.impulses
_HITS = np.array([*np.eye(3), np.ones(3)], np.float32)  # each colour, and the luma
# Five kernels, each of which averages the pixels at one distance from the centre.
_SQUARES = np.square(np.indices((5, 5)) - 2).sum(axis=0)
_CIRCLES = np.array([square == _SQUARES for square in (1, 2, 4, 5, 8)], np.float32)
_CIRCLES /= _CIRCLES.sum(axis=(1, 2), keepdims=True)
_TINY = 1e-6


def most_by_chance(density: float) -> int:
    """Return the most of a pixel's 24 neighbours that impulses plausibly hit."""
    tails = scipy.special.bdtrc(np.arange(25), 24, density)
    return int(np.count_nonzero(tails > _TUNED.coincidence))


def _find_strokes(colours: Singles, distances: Singles, density: float) -> Mask:
    """Mark the outliers (H, W) that belong to thin lines, such as those of text.

    ``distances`` (H, W) says how far each pixel is from the median around it.
    """
    padded = np.pad(colours, [(0, 0), (2, 2), (2, 2)], "reflect")
    views = np.lib.stride_tricks.sliding_window_view(padded, distances.shape, (1, 2))
    tolerance = _TUNED.alike * distances
    n_alike = np.zeros(distances.shape, np.int8)
    for y, x in np.argwhere(_SQUARES):
        n_alike += np.abs(views[:, y, x] - colours).max(axis=0) < tolerance
    outliers = distances > _TUNED.outlier
    # A stroke has more like it nearby than chance allows.
    strokes = outliers & (n_alike > most_by_chance(_TUNED.alike * density))
    # Chance still makes a few. Amid many, their ends and bends are spared as well.
    n_strokes = count_around(strokes, _TUNED.stroke_window)
    n_outliers = count_around(outliers, _TUNED.stroke_window)
    return np.asarray((n_strokes > _TUNED.stroke_share * n_outliers) & (n_alike > 1))


def _predict(channel: Singles, mended: Singles, trust: Singles) -> Singles:
    """Predict each pixel of a channel from its neighbours in a mended copy.

    The kernel is isotropic, and is fitted by least squares to every ninth pixel, with
    ``trust`` as the weights. All arrays are (H, W).
    """
    windows = np.lib.stride_tricks.sliding_window_view(mended, (5, 5))[::3, ::3]
    means = np.tensordot(_CIRCLES, windows, ((1, 2), (2, 3))).reshape(5, -1)
    centres = channel[2:-2:3, 2:-2:3].ravel()
    weights = trust[2:-2:3, 2:-2:3].ravel()
    # Taking differences from the first circle makes the kernel sum to 1.
    predictors = (means[1:] - means[0]).astype(float) * weights
    targets = (centres - means[0]) * weights
    ridge = _TINY * len(centres) * np.eye(4)  # for a flat scene
    fit = np.linalg.solve(predictors @ predictors.T + ridge, predictors @ targets)
    kernel = np.tensordot([1 - fit.sum(), *fit], _CIRCLES, 1)
    return np.asarray(scipy.ndimage.correlate(mended, kernel, mode="mirror"))


def _sum_around(values: Singles) -> Singles:
    """Sum the 24 neighbours of each pixel, along the last two axes."""
    total = values
    for axis in (-2, -1):
        total = scipy.ndimage.correlate1d(total, np.ones(5), axis)
    return np.maximum(total - values, 0)


def _log_student(squares: Singles, n_axes: int) -> Singles:
    """Return the log density of Student's t, at some squared distances."""
    exponent = (_TUNED.freedom + n_axes) / 2
    peak = scipy.special.gammaln(exponent) - scipy.special.gammaln(_TUNED.freedom / 2)
    peak -= n_axes / 2 * np.log(np.pi * _TUNED.freedom)
    return float(peak) - exponent * np.log1p(squares / _TUNED.freedom)


def _likelihoods(
    errors: Singles, variances: Singles, directions: Singles
) -> tuple[Singles, Singles]:
    """Weigh the explanations of each pixel's prediction error.

    Parameters
    ----------
    errors, variances : ndarray of shape (C, H, W)
        The errors, and their variances for a clean pixel.
    directions : ndarray of shape (D, C)
        The directions in colour space along which an impulse may lie.

    Returns
    -------
    likelihoods : ndarray of shape (D + 2, H, W)
        Of no impulse, of one in each direction, and of one in all colours. The largest
        at each pixel is 1.
    heights : ndarray of shape (D, H, W)
        The impulse's height, if it lies in each direction.
    """
    n_axes = len(errors)
    weighted = errors / variances
    squares = (errors * weighted).sum(axis=0)
    log_volume = np.log(variances).sum(axis=0) / 2
    precisions = np.tensordot(directions**2, 1 / variances, 1)
    heights = np.tensordot(directions, weighted, 1) / precisions
    remaining = np.maximum(squares - heights**2 * precisions, 0)
    clean = _log_student(squares, n_axes) - log_volume
    along = _log_student(remaining, n_axes - 1) - log_volume - np.log(precisions) / 2
    logs = np.array([clean, *along, np.zeros_like(clean)])
    return np.exp(logs - logs.max(axis=0)), heights


def find_impulses(colours: Singles, density: float) -> tuple[Mask, Mask]:
    """Return the impulses (C, H, W) of an image, and the strokes (H, W) it spares.

    The share of each kind of impulse is learned by expectation-maximisation, starting
    from the ``density`` of the obvious ones.
    """
    # In luma and chroma, the errors of a prediction are nearly independent.
    basis = (OPPONENT if len(colours) == 3 else np.eye(1)).astype(np.float32)
    hits = _HITS if len(colours) == 3 else _HITS[:0, :1]
    directions = hits @ basis.T
    channels = np.tensordot(basis, colours, 1)

    medians = scipy.ndimage.median_filter(colours, (1, 3, 3))
    distances = np.abs(colours - medians).max(axis=0)
    strokes = _find_strokes(colours, distances, density)
    mended = np.tensordot(basis, np.where(strokes, colours, medians), 1)
    share = min(_TUNED.unseen * density, 0.5)  # A median needs a clean majority.
    # The probability that each pixel is clean.
    trust = strokes | (distances <= np.quantile(distances, 1 - share))
    trust = trust.astype(np.float32)
    n_kinds = len(hits) + 1
    priors = np.array([1, *[share / n_kinds] * n_kinds], np.float32)

    for _ in range(_TUNED.rounds):
        pairs = zip(channels, mended, strict=True)
        errors = channels - np.array([_predict(*pair, trust) for pair in pairs])
        variances = _sum_around(trust * errors**2) / (_sum_around(trust) + _TINY)
        variances += _TUNED.least_error**2
        posteriors, heights = _likelihoods(errors, variances, directions)
        posteriors *= priors[:, None, None]
        posteriors[0, strokes] = 1
        posteriors[1:, strokes] = 0
        posteriors /= posteriors.sum(axis=0)
        priors = posteriors.mean(axis=(1, 2)) + _TINY
        trust = posteriors[0]
        mended = channels - posteriors[-1] * errors
        mended -= np.tensordot(directions.T, posteriors[1:-1] * heights, 1)
    by_colour = np.tensordot(hits.T, posteriors[1:-1], 1) + posteriors[-1]
    return np.asarray(by_colour > _TUNED.chance), strokes
