"""Estimating the noise of bands, each of which is a grey image.

What the other bands cannot predict of a band is mostly its noise. So a cube measures
the level of its own noise, and the network only says what kind it is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices
from ..._constants import TUNED
from ..between_bands import fit_noise, is_shared, scatter_of
from ..rings import RING, RING_SHARES, SIDE, quarter_terms
from ..table import NoiseTable
from .blocks import Blocks
from .images import estimate_images
from .white import estimate_white, high_terms

_TUNED = TUNED.bands
_CLEAN = 1e-3  # of the noisiest band's share of noise
_LEAST_SAMPLES = 3  # that regression needs for each band


class _Residuals(NamedTuple):
    """The residual of each band that varies, from its regression on the others."""

    sigma: Floats  # from the finest detail, if the noise is white and even
    share: Floats  # of that detail's power
    coarser: (
        Floats  # the deviation of the whole residual, over that of its finest detail
    )
    power: Floats  # (bands, blocks): of the finest detail, over its mean
    means: Floats  # (bands, blocks)
    related: bool  # Most bands show the same scene, or they are too many not to.
    inferred: float  # the noise over the residual, if neighbours share it; or 1

    def is_uneven(self) -> bool:
        """Tell whether the darker and the brighter blocks differ in their noise."""
        order = np.argsort(self.means, axis=1)
        ranked, third = np.take_along_axis(self.power, order, 1), -(-len(order.T) // 3)
        ratios = ranked[:, -third:].mean(axis=1) / ranked[:, :third].mean(axis=1)
        return bool(np.abs(np.log(ratios).mean()) > np.log(_TUNED.uneven))

    def sigma_by(self, noise: NoiseTable) -> Floats:
        """Return that sigma as a model means it, by its law of brightness."""
        expected = noise.variance_at(self.means[..., None])[..., 0]
        return self.sigma * np.sqrt(np.mean(self.power / expected, axis=1))


def _residual_mixtures(scatter: Floats) -> Floats:
    """Return the mixtures that give each band's residual, a row for each."""
    inverse = np.linalg.inv(scatter + np.diag(1e-9 * np.diag(scatter) + 1e-30))
    return inverse / np.diag(inverse)[:, None]


def _regress(blocks: Blocks) -> _Residuals | None:
    """Regress each band on the others, unless they are too small for that."""
    values, unit = blocks.scaled()
    usable = 2 * blocks.usable.sum(axis=0) > len(values)
    if not usable.any():
        return None
    terms = quarter_terms(values[:, usable])
    fine = terms[..., high_terms((1, 1, 1, *np.minimum(values.shape[3:], SIDE)))]
    if fine[0].size < _LEAST_SAMPLES * len(values):
        return None
    finest, whole = (scatter_of(t.reshape(len(t), -1)) for t in (fine, terms[..., 1:]))
    left = np.tensordot(_residual_mixtures(finest), fine, 1)
    power = np.square(left).reshape(*fine.shape[:2], -1).mean(axis=2) + 1e-30
    own = np.diag(fit_noise(finest, whole, fine[0].size))

    mixtures = _residual_mixtures(whole)
    left_whole, left_fine = (
        np.sum(mixtures @ scatter * mixtures, axis=1).clip(1e-30)
        for scatter in (whole, finest)
    )
    inferred = float(np.median(own / power.mean(axis=1)))
    left_share = float(np.median(left_whole / np.diag(whole).clip(1e-30)))
    shared = is_shared(finest) and inferred > _TUNED.mostly_shared
    return _Residuals(
        sigma=np.sqrt(own / blocks.visible) * unit,
        share=own / np.diag(finest).clip(1e-30),
        coarser=np.sqrt(left_whole / left_fine),
        power=power / power.mean(axis=1)[:, None],
        means=blocks.means()[:, usable, 0],
        related=left_share < _TUNED.related or len(values) >= _TUNED.many,
        inferred=inferred if shared else 1,
    )


def _of_one_kind(noise: NoiseTable, residuals: _Residuals) -> NoiseTable:
    """Give all the bands one spectrum, and no law of brightness unless it shows.

    Each encoded in its own way, they would no longer be a few mixtures.
    """
    # What a clean band shows alone is its scene.
    noisy = noise.take(
        np.flatnonzero(residuals.share >= _CLEAN * residuals.share.max())
    )
    spectrum = np.median(noisy.spectrum[:, 0], axis=0)
    if np.ptp(spectrum):
        spectrum /= spectrum @ RING_SHARES
    noise = noise._replace(
        spectrum=np.zeros_like(noise.spectrum) + spectrum,
        anisotropy=np.full_like(noise.anisotropy, np.median(noisy.anisotropy)),
    )
    if residuals.is_uneven():
        return noise
    return noise._replace(
        brightness=np.ones_like(noise.brightness), shot=0 * noise.shot
    )


def _kind_of_noise(blocks: Blocks, residuals: _Residuals) -> tuple[NoiseTable, bool]:
    """Estimate each band alone. Also tell whether the noise is white and even."""
    # From the band whose detail is least noise, to the one where it is most.
    places = np.linspace(0, len(blocks.values) - 1, _TUNED.n_probes).round()
    probes: Indices = np.argsort(residuals.share)[places.astype(int)]
    probed = estimate_images(blocks.take(probes))
    plain = bool(np.all(probed.is_white))
    if plain and (probed.gain.any() or np.any(probed.brightness != 1)):
        # Texture can pass for noise that depends on the light, but the residual cannot.
        plain = not residuals.is_uneven()
    noise = estimate_white(blocks) if plain else estimate_images(blocks)
    if not plain and residuals.related:
        noise = _of_one_kind(noise, residuals)
    # If even the noisiest band is clean, what the others show alone is texture.
    return noise._replace(sigma=noise.sigma * probed.sigma.any()), plain


def _estimate(blocks: Blocks, residuals: _Residuals) -> NoiseTable:
    noise, plain = _kind_of_noise(blocks, residuals)
    alone, own = noise.sigma[:, 0], residuals.sigma_by(noise)
    rings = RING[high_terms((1, 1, 1, SIDE, SIDE))]
    expected = noise.spectrum[:, 0, rings].mean(axis=1).clip(1e-6) ** -0.5
    # The residual bounds the noise, and its finest part gives it by the spectrum.
    most = np.where(noise.is_white, own, own * residuals.coarser)
    measured = np.minimum(own * expected, most)
    # Noise that bands share is hardly seen in the residual, and may be far more.
    most *= np.sqrt(residuals.inferred)

    # A band alone may hide its noise. Where the bands show one scene and have
    # independent noise, the residual of the regression is the better measure.
    trusted = np.full(len(alone), residuals.related and residuals.inferred == 1)
    if plain:
        trusted &= alone < _TUNED.missed * measured
    # The fewer the bands, the more of the scene stays in the residual.
    say = np.where(alone > 0, min(len(alone) / _TUNED.many, 1), 1)
    sigma = np.clip(alone, trusted * alone ** (1 - say) * measured**say, most)
    # A band that is a copy of others says nothing of its noise.
    copies = (residuals.share < 1e-6) & (np.median(residuals.share) > 1e-6)
    return noise._replace(sigma=np.where(copies | noise.clipped, alone, sigma)[:, None])


def estimate_bands(blocks: Blocks) -> NoiseTable:
    """Estimate the noise of each band, with the others' help if there are many."""
    varies = np.ptp(blocks.values, axis=(1, 2, 3, 4)) > 0
    live, dead = np.flatnonzero(varies), np.flatnonzero(~varies)
    residuals = _regress(blocks.take(live)) if len(live) > _TUNED.n_probes else None
    if residuals is None:
        return estimate_images(blocks)
    silent = NoiseTable.white(np.zeros((len(dead), 1)), blocks.extent[dead])
    noise = NoiseTable.join([_estimate(blocks.take(live), residuals), silent])
    return noise.take(np.argsort(np.r_[live, dead]))
