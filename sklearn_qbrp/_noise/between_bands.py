"""Telling the noise of bands from their signal, by the covariance of their detail.

The signal lies in a few mixtures of the bands, and the noise in all. So the mixtures
that stand above the noise are taken out, the noise is fitted to the rest, and that is
repeated. With independent bands, this is factor analysis.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import Array, Floats, Indices
from .._constants import TUNED
from .._workers import by_parts

_TUNED = TUNED.sharing
_N_ROUNDS = 16
_COLUMNS = 1024  # in one product, which then stays in the cache
_MOST_TIE = 0.497  # that of a correlation of 0.9
_TINY = 1e-9  # of a band's power


def scatter_of(columns: Array) -> Floats:
    """Average the columns' outer products. float32 would lose faint components."""

    def scatter(span: slice) -> Floats:
        total = np.zeros((len(columns), len(columns)))
        for start in range(span.start, span.stop, _COLUMNS):
            part = columns[:, start : start + _COLUMNS].astype(float)
            total += part @ part.T
        return total

    # A job has so many columns that its result is small beside them.
    totals = by_parts(scatter, columns.shape[1], len(columns), 8 * _COLUMNS)
    return np.sum(totals, axis=0) / max(columns.shape[1], 1)


def _chain(covariance: Floats, order: int) -> Floats:
    """Return the whitening that predicts each band from ``order`` bands before it."""
    n_bands = len(covariance)
    padded = np.eye(n_bands + order)
    padded[order:, order:] = covariance
    rows = np.arange(n_bands)[:, None] + np.arange(order + 1)
    windows = padded[rows[:, :, None], rows[:, None]]
    windows = windows * (1 + _TUNED.least_new * np.eye(order + 1))
    last = np.linalg.inv(windows)[:, -1]
    whitening = np.zeros((n_bands, n_bands + order))
    np.put_along_axis(whitening, rows, last / np.sqrt(last[:, -1:]), axis=1)
    return whitening[:, order:]


def _correlation(scatter: Floats) -> tuple[Floats, Floats]:
    """Return a scatter with 1 on its diagonal, and each band's deviation."""
    scale = np.sqrt(np.diag(scatter)).clip(1e-30)
    return scatter / np.outer(scale, scale) + _TINY * np.eye(len(scale)), scale


def _tie(inverse: Array, lag: int) -> float:
    """Return how bands so far apart are correlated, once all the others are known."""
    scale = np.sqrt(np.diag(inverse))
    return float(np.median(-np.diag(inverse, lag) / (scale[lag:] * scale[:-lag])))


def is_shared(scatter: Floats) -> bool:
    """Tell from their finest detail whether neighbouring bands share their noise.

    A signal ties each band to many others, and such noise mostly to the next.
    """
    if len(scatter) < _TUNED.least_bands:
        return False
    inverse = np.linalg.inv(_correlation(scatter)[0])
    exact = np.median(np.diag(inverse)) > 1 / _TUNED.exact
    return not exact and _tie(inverse, 1) - max(_tie(inverse, 2), 0) > _TUNED.least_tie


def _strong(values: Floats, n_samples: int) -> Indices:
    """Pick the rising eigenvalues that noise cannot reach, by Marchenko and Pastur."""
    edge = (1 + np.sqrt(len(values) / n_samples)) ** 2
    return np.flatnonzero(values > edge)[::-1][: len(values) // 3]


def _fit_independent(
    correlation: Floats, unexplained: Floats, n_samples: int
) -> Floats:
    """Rid what regression leaves of the other bands' noise, which came in with it."""
    own = unexplained
    for _ in range(_N_ROUNDS):
        values, vectors = np.linalg.eigh(correlation / np.sqrt(np.outer(own, own)))
        strong = _strong(values, n_samples)
        shares = 1 - vectors[:, strong] ** 2 @ (1 - 1 / values[strong])
        own = unexplained * shares.clip(0.25)
    return np.diag(own)


def _fit_shared(
    correlation: Floats, coarse: Floats, noise: Floats, n_samples: int
) -> Floats:
    """Improve a guess at the noise. Where the signal hides it, a chain fills it in."""
    order = min(_TUNED.order, len(noise) // 4)
    for _ in range(_N_ROUNDS):
        whitening = _chain(noise, order)
        values, vectors = np.linalg.eigh(whitening @ correlation @ whitening.T)
        # Noise that the chain has missed stands out too, but no more at a coarse scale.
        mixtures, strong = vectors.T @ whitening, _strong(values, n_samples)
        growth = np.sum(mixtures @ coarse * mixtures, axis=1) / values.clip(_TINY)
        signal = (growth > _TUNED.growth * np.median(growth)) | (values > _TUNED.beyond)
        values[strong[signal[strong]]] = 1
        spectra = np.linalg.solve(whitening, vectors)
        noise = (spectra * values) @ spectra.T
    return noise


def fit_noise(finest: Floats, coarse: Floats, n_samples: int) -> Floats:
    """Return the noise's covariance, from those of the finest detail and of coarser.

    It is diagonal unless neighbouring bands clearly share their noise.
    """
    correlation, scale = _correlation(finest)
    inverse, squares = np.linalg.inv(correlation), np.outer(scale, scale)
    unexplained = n_samples / max(n_samples - len(scale) + 1, 1) / np.diag(inverse)
    if not is_shared(finest):
        return squares * _fit_independent(correlation, unexplained, n_samples)
    # Noise whose correlation falls by r from band to band has ties of r / (1 + r**2).
    tie = min(_tie(inverse, 1), _MOST_TIE)
    r = 2 * tie / (1 + np.sqrt(1 - 4 * tie**2))
    sigma = np.sqrt(unexplained * (1 + r**2) / (1 - r**2)).clip(0, 1)
    guess = np.outer(sigma, sigma) * scipy.linalg.toeplitz(r ** np.arange(len(sigma)))
    return squares * _fit_shared(correlation, coarse / squares, guess, n_samples)
