"""Estimating the noise of bands, each of which is a grey image."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._constants import TUNED
from ..rings import SIDE, quarter_terms
from ..table import NoiseTable
from .blocks import Blocks
from .images import estimate_images
from .white import estimate_white, high_terms

_LEAST_SAMPLES = 3  # that regression needs for each band
_N_REFINEMENTS = 16


class _Residuals(NamedTuple):
    """What is left of each band's finest detail, once the others have predicted it."""

    live: Indices  # the bands that vary
    power: Floats  # (live, blocks), over its mean
    used: Mask  # of the blocks
    sigma: Floats  # of every band, if its noise is white and even
    share: Floats  # of the detail's power

    def _means(self, blocks: Blocks) -> Floats:
        return blocks.values.mean(axis=(2, 3, 4))[self.live][:, self.used]

    def is_uneven(self, blocks: Blocks) -> bool:
        """Tell whether the darker and the brighter blocks differ in their noise."""
        order = np.argsort(self._means(blocks), axis=1)
        ranked, third = np.take_along_axis(self.power, order, 1), -(-len(order.T) // 3)
        ratios = ranked[:, -third:].mean(axis=1) / ranked[:, :third].mean(axis=1)
        return bool(np.abs(np.log(ratios).mean()) > np.log(TUNED.bands.uneven))

    def sigma_by(self, blocks: Blocks, noise: NoiseTable) -> Floats:
        """Return sigma as a model means it, by its law of brightness."""
        expected = noise.take(self.live).variance_at(self._means(blocks)[..., None])
        sigma = self.sigma.copy()
        sigma[self.live] *= np.sqrt(np.mean(self.power / expected[..., 0], axis=1))
        return sigma


def _own_shares(correlation: Floats, unexplained: Floats, n_samples: int) -> Floats:
    """Return the share of what regression has left of each band that is its own noise.

    The rest is the other bands' noise, which came in with the prediction. This is the
    fixed point of factor analysis.
    """
    n_bands = len(unexplained)
    edge, shares = (1 + np.sqrt(n_bands / n_samples)) ** 2, np.ones(n_bands)
    for _ in range(_N_REFINEMENTS):
        scale = np.sqrt(unexplained * shares)
        values, vectors = np.linalg.eigh(correlation / np.outer(scale, scale))
        strong = np.flatnonzero(values > edge)[::-1][: n_bands // 3]
        shares = (1 - vectors[:, strong] ** 2 @ (1 - 1 / values[strong])).clip(0.25)
    return shares


def _regress(blocks: Blocks) -> _Residuals | None:
    """Regress each band on the others, unless they are too small or share noise."""
    values, unit = blocks.scaled()
    live = np.flatnonzero(np.ptp(values, axis=(1, 2, 3, 4)) > 0)
    usable = 2 * blocks.usable[live].sum(axis=0) > len(live)
    if len(live) < 2 or not usable.any():
        return None
    high = high_terms((1, 1, 1, *np.minimum(values.shape[3:], SIDE)))
    terms = quarter_terms(values[live][:, usable])[..., high].astype(float)
    if terms[0].size < _LEAST_SAMPLES * len(live):
        return None
    rows = terms.reshape(len(live), -1)
    scale = np.sqrt(np.mean(rows**2, axis=1)).clip(1e-30)
    rows = rows / scale[:, None]
    correlation = rows @ rows.T / rows.shape[1] + 1e-9 * np.eye(len(live))
    inverse = np.linalg.inv(correlation)
    residuals = (inverse / np.diag(inverse)[:, None]) @ rows
    power = np.square(residuals).reshape(*terms.shape[:2], -1).mean(axis=2) + 1e-30
    unexplained = power.mean(axis=1) * rows.shape[1] / (rows.shape[1] - len(live) + 1)
    mixtures = min(len(live) // 2, TUNED.bands.most_mixtures)
    outside = np.linalg.eigvalsh(correlation)[:-mixtures].sum() / len(live)
    if outside > 0.05 and np.median(unexplained) < TUNED.bands.least_left * outside:
        return None

    own = unexplained * _own_shares(correlation, unexplained + 1e-9, rows.shape[1])
    sigma, share = np.zeros(len(unit)), np.ones(len(unit))
    sigma[live] = np.sqrt(own / blocks.visible[live]) * scale * unit[live]
    share[live] = unexplained
    return _Residuals(live, power / power.mean(axis=1)[:, None], usable, sigma, share)


def estimate_bands(blocks: Blocks) -> NoiseTable:
    """Estimate each band alone, and then use the others to tell detail from noise."""
    n_bands = len(blocks.values)
    if n_bands <= TUNED.bands.n_probes:
        return estimate_images(blocks)
    places = np.linspace(0, n_bands - 1, 2 * TUNED.bands.n_probes + 1)
    probes = places[1::2].round().astype(int)
    probed, residuals = estimate_images(blocks.take(probes)), _regress(blocks)
    plain = bool(np.all(probed.is_white))
    if plain and (probed.gain.any() or np.any(probed.brightness != 1)):
        # Texture can pass for noise that depends on the light; what is left cannot.
        plain = residuals is not None and not residuals.is_uneven(blocks)
    noise = estimate_white(blocks) if plain else estimate_images(blocks)
    # If every probe is clean, what the other bands show alone is texture.
    alone = noise.sigma[:, 0] if probed.sigma.any() else np.zeros(n_bands)
    if residuals is None:
        return noise._replace(sigma=alone[:, None])

    own = residuals.sigma_by(blocks, noise)
    white = noise.is_white & ~noise.clipped
    finest = noise.spectrum[:, 0].min(axis=1).clip(1e-6)
    most = np.minimum(alone, own / np.sqrt(TUNED.bands.least_left * finest))
    sigma = np.where(white, np.minimum(own, alone), most)
    # A band that is a copy of others says nothing of its noise.
    copies = (residuals.share < 1e-6) & (np.median(residuals.share) > 1e-6)
    sigma = np.where(copies, alone, sigma)
    explained = residuals.share < 1 - TUNED.bands.explained
    sigma = np.where(alone == 0, own * explained, sigma)
    return noise._replace(sigma=sigma[:, None])
