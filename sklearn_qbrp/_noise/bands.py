"""Estimating the noise of bands, each of which is a grey image of one survey."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._constants import TUNED
from .estimate import estimate_stack
from .model import Floats
from .rings import SIDE, quarter_terms
from .stack import NoiseStack
from .survey import Survey
from .white import estimate_white, high_terms

_LEAST_SAMPLES = 3  # that regression needs for each band
_N_REFINEMENTS = 16


class _Left(NamedTuple):
    """What is left of each band's finest detail, once the others have predicted it."""

    live: NDArray[np.intp]  # the bands that vary
    power: Floats  # (live, blocks), over its mean
    blocks: NDArray[np.bool_]  # those of the survey that were used
    sigma: Floats  # of every band, if its noise is white and even
    share: Floats  # of the detail's power

    def _means(self, found: Survey) -> Floats:
        return found.values.mean(axis=(2, 3, 4))[self.live][:, self.blocks]

    def is_uneven(self, found: Survey) -> bool:
        """Tell whether the darker and the brighter blocks differ in their noise."""
        order = np.argsort(self._means(found), axis=1)
        ranked, third = np.take_along_axis(self.power, order, 1), -(-len(order.T) // 3)
        ratios = ranked[:, -third:].mean(axis=1) / ranked[:, :third].mean(axis=1)
        return bool(np.abs(np.log(ratios).mean()) > np.log(TUNED.bands.uneven))

    def sigma_by(self, found: Survey, noise: NoiseStack) -> Floats:
        """Return sigma as a model means it, by its law of brightness."""
        expected = noise.take(self.live).variance_at(self._means(found)[..., None])
        sigma = self.sigma.copy()
        sigma[self.live] *= np.sqrt(np.mean(self.power / expected[..., 0], axis=1))
        return sigma


def _own_shares(correlation: Floats, left: Floats, n_samples: int) -> Floats:
    """Return the share of what regression has left of each band that is its own noise.

    The rest is the other bands' noise, which came in with the prediction. This is the
    fixed point of factor analysis.
    """
    edge, shares = (1 + np.sqrt(len(left) / n_samples)) ** 2, np.ones(len(left))
    for _ in range(_N_REFINEMENTS):
        scale = np.sqrt(left * shares)
        values, vectors = np.linalg.eigh(correlation / np.outer(scale, scale))
        strong = np.flatnonzero(values > edge)[::-1][: len(left) // 3]
        shares = (1 - vectors[:, strong] ** 2 @ (1 - 1 / values[strong])).clip(0.25)
    return shares


def _regress(found: Survey) -> _Left | None:
    """Regress each band on the others, unless they are too small or share noise."""
    blocks, unit = found.scaled()
    live = np.flatnonzero(np.ptp(blocks, axis=(1, 2, 3, 4)) > 0)
    usable = 2 * found.usable[live].sum(axis=0) > len(live)
    high = high_terms((1, 1, 1, *np.minimum(blocks.shape[3:], SIDE)))
    terms = quarter_terms(blocks[live][:, usable])[..., high].astype(float)
    if len(live) < 2 or terms[0].size < _LEAST_SAMPLES * len(live):
        return None
    rows = terms.reshape(len(live), -1)
    scale = np.sqrt(np.mean(rows**2, axis=1)).clip(1e-30)
    rows = rows / scale[:, None]
    correlation = rows @ rows.T / rows.shape[1] + 1e-9 * np.eye(len(live))
    inverse = np.linalg.inv(correlation)
    residuals = (inverse / np.diag(inverse)[:, None]) @ rows
    power = np.square(residuals).reshape(*terms.shape[:2], -1).mean(axis=2) + 1e-30
    left = power.mean(axis=1) * rows.shape[1] / (rows.shape[1] - len(live) + 1)
    mixtures = min(len(live) // 2, TUNED.bands.most_mixtures)
    outside = np.linalg.eigvalsh(correlation)[:-mixtures].sum() / len(live)
    if outside > 0.05 and np.median(left) < TUNED.bands.least_left * outside:
        return None

    own = left * _own_shares(correlation, left + 1e-9, rows.shape[1])
    sigma, share = np.zeros(len(unit)), np.ones(len(unit))
    sigma[live] = np.sqrt(own / found.visible[live]) * scale * unit[live]
    share[live] = left
    return _Left(live, power / power.mean(axis=1)[:, None], usable, sigma, share)


def estimate_bands(found: Survey) -> NoiseStack:
    """Estimate each band alone, and then use the others to tell detail from noise."""
    n_bands = len(found.values)
    if n_bands <= TUNED.bands.n_probes:
        return estimate_stack(found)
    probes = (
        np.linspace(0, n_bands - 1, 2 * TUNED.bands.n_probes + 1)[1::2]
        .round()
        .astype(int)
    )
    probed, left = estimate_stack(found.take(probes)), _regress(found)
    plain = bool(np.all(probed.spectrum == 1))
    if plain and (probed.gain.any() or np.any(probed.brightness != 1)):
        # Texture can pass for noise that depends on the light; what is left cannot.
        plain = left is not None and not left.is_uneven(found)
    noise = estimate_white(found) if plain else estimate_stack(found)
    alone = noise.sigma[:, 0] * probed.sigma.any()
    if left is None:
        return noise._replace(sigma=alone[:, None])

    own = left.sigma_by(found, noise)
    white = noise.white_and_unclipped
    finest = noise.spectrum[:, 0].min(axis=1).clip(1e-6)
    most = np.minimum(alone, own / np.sqrt(TUNED.bands.least_left * finest))
    sigma = np.where(white, np.minimum(own, alone), most)
    # A band that is a copy of others says nothing of its noise.
    copies = (left.share < 1e-6) & (np.median(left.share) > 1e-6)
    sigma = np.where(copies, alone, sigma)
    sigma = np.where(alone == 0, own * (left.share < 1 - TUNED.bands.explained), sigma)
    return noise._replace(sigma=sigma[:, None])
