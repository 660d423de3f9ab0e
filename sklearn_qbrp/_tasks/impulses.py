"""Telling dense impulses from the scene, by how likely each pixel is as either."""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import Mask, Singles
from .._constants import TUNED

_TUNED = TUNED.hot_pixels
# Luma and two chromas, in which the errors of a prediction are nearly independent.
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_SQUARES = np.square(np.indices((5, 5)) - 2).sum(axis=0)
_CIRCLES = np.array([_SQUARES == square for square in (1, 2, 4, 5, 8)], np.float32)
_CIRCLES /= _CIRCLES.sum(axis=(1, 2), keepdims=True)


def _first_guess(plane: Singles) -> Singles:
    """Return the 3 x 3 median, except on thin lines, which it would wipe out."""
    guess = scipy.ndimage.median_filter(plane, 3)
    error, across = plane - guess, np.ones((1, _TUNED.line))
    for line in (across, across.T, np.eye(across.size), np.eye(across.size)[::-1]):
        light = scipy.ndimage.grey_opening(plane, footprint=line)
        dark = scipy.ndimage.grey_closing(plane, footprint=line)
        on_line = np.where(error > 0, plane - light, dark - plane) < np.abs(error) / 2
        guess[on_line] = plane[on_line]
    return guess


def _predict(mended: Singles, plane: Singles, trust: Singles) -> Singles:
    """Predict each pixel from those around it, with weights that fit the trusted."""
    windows = np.lib.stride_tricks.sliding_window_view(mended, (5, 5))[::3, ::3]
    means = np.tensordot(_CIRCLES, windows, ((1, 2), (2, 3))).reshape(5, -1)
    centres, weights = (a[2:-2:3, 2:-2:3].ravel() for a in (plane, trust))
    terms = (means[1:] - means[0]).astype(float) * weights
    fit = np.linalg.lstsq(terms.T, (centres - means[0]) * weights)[0]
    kernel = np.tensordot([1 - fit.sum(), *fit], _CIRCLES, 1)
    return np.asarray(scipy.ndimage.correlate(mended, kernel, mode="mirror"))


def _sum_around(planes: Singles) -> Singles:
    """Sum the neighbours of each pixel, the nearer ones with more weight."""
    total = planes
    for axis in (-2, -1):
        total = scipy.ndimage.correlate1d(total, _TUNED.window, axis)
    return np.maximum(total - planes * max(_TUNED.window) ** 2, 0)


def _log_student(squares: Singles, n_axes: int) -> Singles:
    """Return the log density of Student's t, at some squared distances."""
    half, gammaln = _TUNED.freedom / 2, scipy.special.gammaln
    peak = gammaln(half + n_axes / 2) - gammaln(half)
    peak -= n_axes / 2 * np.log(np.pi * _TUNED.freedom)
    return float(peak) - (half + n_axes / 2) * np.log1p(squares / _TUNED.freedom)


def _weigh(
    errors: Singles, variances: Singles, directions: Singles
) -> tuple[Singles, Singles]:
    """Return the likelihoods of no impulse, one in each direction, and one of any colour.

    Also return how far each pixel lies out in each direction.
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


def _how_usual(values: Singles, weights: Singles) -> Singles:
    """Return the density of each pixel's values (C, H, W) among the weighted pixels."""
    shape = (_TUNED.bins[len(values) > 1],) * len(values)
    bins = np.ravel_multi_index(tuple((values * shape[0]).astype(int)), shape, "clip")
    counts = np.bincount(bins.ravel(), weights.ravel(), np.prod(shape)) + 1
    return np.asarray(np.maximum(counts / counts.mean(), 1)[bins], np.float32)


def find_impulses(colours: Singles, least: float, density: float) -> Mask:
    """Mark the impulses in a strip (C, H, W), in whose units their values span 1.

    The scene is a prediction from the neighbours, with an error like theirs, or of
    ``least`` at least. An impulse hits one colour, the luma or all. The share of each
    kind is learned from ``density`` on, by expectation and maximisation.
    """
    basis = (_OPPONENT if len(colours) == 3 else np.eye(1)).astype(np.float32)
    hits = np.float32([*np.eye(3), np.ones(3)] if len(colours) == 3 else np.ones((0, 1)))
    directions = hits @ basis.T
    planes = np.tensordot(basis, colours, 1)
    mended = np.tensordot(basis, [*map(_first_guess, colours)], 1)
    distance = np.abs(planes - mended).sum(axis=0)
    trust = np.float32(distance <= np.quantile(distance, 1 - density))
    shares = np.float32([1, *[density / (len(hits) + 1)] * (len(hits) + 1)])
    for _ in range(_TUNED.rounds):
        predicted = np.array([_predict(*pair, trust) for pair in zip(mended, planes)])
        errors = planes - predicted
        variances = _sum_around(trust * errors**2) / (_sum_around(trust) + 1e-3)
        variances = _TUNED.scale * variances + least**2
        chances, heights = _weigh(errors, variances, directions)
        chances *= shares[:, None, None]
        plain = (1 - trust) * (np.square(errors).mean(axis=0) > _TUNED.plain**2)
        chances[-1] *= _how_usual(colours, plain)
        if len(hits):
            chances[-2] *= _how_usual(colours.mean(axis=0)[None], plain)
        chances /= chances.sum(axis=0)
        shares, trust = chances.mean(axis=(1, 2)) + 1e-6, chances[0]
        mended = planes - chances[-1] * errors
        mended -= np.tensordot(directions.T, chances[1:-1] * heights, 1)
    return np.asarray(np.tensordot(hits.T, chances[1:-1], 1) + chances[-1] > _TUNED.chance)
