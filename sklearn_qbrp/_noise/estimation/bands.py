"""Estimating the noise of bands, each of which is a grey image.

What the other bands cannot predict of a band is mostly its noise. So a cube measures
the level of its own noise, and the network only says what kind it is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Floats, Indices, Mask, Singles
from ..._constants import TUNED
from ..._workers import by_parts, share, side_by_side
from ..between_bands import fit_noise, is_shared, scatter_of
from ..derived import Derivation, find_derived
from ..rings import RING_SHARES, SIDE, SMALLEST, quarter_terms
from ..table import NoiseTable
from .blocks import Blocks
from .images import estimate_images, measure_images
from .laws import Measurements, fit_curve, fit_shot_noise
from .pure import with_spectrum
from .white import estimate_white, high_terms

_TUNED = TUNED.bands
_CLEAN = 1e-3  # of the noisiest band's share of noise
_BLOCKS_COMPARED = 32  # in the search for derived bands
# The spectrum of the residuals is measured in so many blocks, of so many bands.
_MOST_PURE, _MOST_BANDS = 1024, 16
_LEAST_SAMPLES = 3  # that regression needs for each band


class _Residuals(NamedTuple):
    """The residual of each band that varies, from its regression on the others."""

    sigma: Floats  # from the finest detail, if the noise is white and even
    share: Floats  # of that detail's power
    # The deviation of the whole residual, over that sigma, in the places where it holds
    # no scene.
    coarser: Floats
    power: Floats  # (bands, blocks): of the finest detail, over its mean
    means: Floats  # (bands, blocks)
    pure: Singles  # (some blocks, 1, h, w): of the noisier bands, each of variance 1
    related: bool  # Most bands show the same scene, or they are too many not to.
    inferred: float  # the noise over the residual, if neighbours share it; or 1

    @property
    def trusted(self) -> bool:
        """Whether the bands show one scene and have independent noise."""
        return self.related and self.inferred == 1

    @property
    def weight(self) -> float:
        """Their credit, up to 1. With few bands, they hold some of the scene."""
        return min(len(self.sigma) / _TUNED.many, 1)

    @property
    def copies(self) -> Mask:
        """The bands that are copies of others, and so show none of their noise."""
        return (self.share < 1e-6) & (np.median(self.share) > 1e-6)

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


def _without_scene(residuals: Singles, finest: Floats) -> tuple[Mask, float]:
    """Mark the places at which residuals (bands, places, 1, h, w) hold only noise.

    What regression leaves of the scene is coarse, and lies in a few places. ``finest``
    is the power of the finest detail. Also returns the noise's share of the power.
    """
    whole = np.square(quarter_terms(residuals)[..., 1:]).mean(axis=(0, 2, 3, 4))
    fine = finest.mean(axis=0)
    calm = whole / fine <= _TUNED.scene_left * np.quantile(whole / fine, 0.25)
    kept = whole[calm].sum() / fine[calm].sum() / (whole.sum() / fine.sum() + 1e-30)
    return calm, min(float(kept), 1)


def _regress(blocks: Blocks) -> _Residuals | None:
    """Regress each band on the others, unless they are too small for that."""
    usable = blocks.usable_in_most()
    if not usable.any():
        return None
    high = high_terms((1, 1, 1, *np.minimum(blocks.values.shape[3:], SIDE)))

    def transform(some: Blocks) -> tuple[Array, ...]:
        values, unit = some.scaled()
        terms = quarter_terms(values := values[:, usable])
        return values, unit, terms[..., 1:], terms.compress(high, -1), some.means()

    parts = zip(*blocks.by_parts(transform), strict=True)
    values, unit, terms, fine, means = share(np.concatenate, list(parts))
    if fine[0].size < _LEAST_SAMPLES * len(values):
        return None
    finest, whole = share(lambda t: scatter_of(t.reshape(len(t), -1)), (fine, terms))
    to_residuals = _residual_mixtures(finest)

    def power_of(places: slice) -> Floats:
        left = np.tensordot(to_residuals, fine[:, places], 1)
        return np.square(left).reshape(*left.shape[:2], -1).mean(axis=2) + 1e-30

    power, own = side_by_side(
        lambda: np.hstack(by_parts(power_of, fine.shape[1], fine[:, 0].size)),
        lambda: np.diag(fit_noise(finest, whole, fine[0].size)),
    )

    mixtures = _residual_mixtures(whole)
    left_whole = np.sum(mixtures @ whole * mixtures, axis=1).clip(1e-30)
    inferred = float(np.median(own / power.mean(axis=1)))
    left_share = float(np.median(left_whole / np.diag(whole).clip(1e-30)))
    shared = is_shared(finest) and inferred > _TUNED.mostly_shared
    of_noise = own / np.diag(finest).clip(1e-30)
    relative = power / power.mean(axis=1)[:, None]

    noisier = np.flatnonzero(of_noise >= np.median(of_noise))
    noisier = noisier[:: len(noisier) // _MOST_BANDS + 1]
    places = np.s_[:: usable.sum() * len(noisier) // _MOST_PURE + 1]
    normalised = (mixtures[noisier] / np.sqrt(left_whole[noisier, None])).astype("f")
    pure = np.tensordot(normalised, values[:, places], 1)
    calm, kept = _without_scene(pure, relative[noisier][:, places])
    return _Residuals(
        pure=np.concatenate(pure[:, calm]),
        sigma=np.sqrt(own / blocks.visible) * unit,
        share=of_noise,
        coarser=np.sqrt(kept * left_whole / np.minimum(own, power.mean(axis=1))),
        power=relative,
        means=means[:, usable, 0],
        related=left_share < _TUNED.related or len(values) >= _TUNED.many,
        inferred=inferred if shared else 1,
    )


def _from_residuals(blocks: Blocks, residuals: _Residuals) -> NoiseTable:
    """Give all the bands the spectrum and the law that their residuals show.

    Alone, a small band shows too little. And each encoded in its own way, the bands
    would no longer be a few mixtures.
    """
    sigma = residuals.sigma[:, None]
    noise = NoiseTable.white(sigma, blocks.extent)
    if residuals.is_uneven():
        low, high = blocks.extent.min(), blocks.extent.max()
        unit = (high - low) / 4
        means, variances = (
            (residuals.means - low) / unit,
            residuals.power * (sigma / unit) ** 2,
        )
        measured = Measurements(means.T, variances.T, np.ones(means.shape[1]))
        law = fit_shot_noise(measured) or fit_curve(measured)
        noise = law.to_table(np.array([low, high]), unit).channels_as_bands()
        noise = noise._replace(scene=blocks.extent)
    shown = with_spectrum(noise.take(slice(1)), residuals.pure)
    sigma = noise.sigma * (1 if shown.is_white else residuals.coarser[:, None])
    # A band with a scene of its own keeps that in its residual, which is then coarser.
    usual = np.median(residuals.coarser)
    if len(own := np.flatnonzero(residuals.coarser > _TUNED.scene_left * usual)):
        alone = measure_images(blocks.take(own)).noise.sigma
        sigma[own] = alone.clip(sigma[own] / _TUNED.most_scene, sigma[own])
    return noise._replace(
        sigma=sigma,
        spectrum=shown.spectrum.repeat(len(sigma), axis=0),
        directivity=shown.directivity.repeat(len(sigma), axis=0),
    )


def _blended(measured: NoiseTable, alone: NoiseTable, weight: float) -> NoiseTable:
    """Move the residuals' noise towards the less that the bands show alone."""
    ratios = alone.sigma / np.maximum(measured.sigma, SMALLEST)
    ratios = ratios.clip(1 / _TUNED.most_scene, 1)
    # One band's estimate is rough. It counts only where the others cannot predict it.
    ratios = np.where(2 * ratios < np.median(ratios), ratios, np.median(ratios))
    spectrum = measured.spectrum**weight * alone.spectrum ** (1 - weight)
    spectrum /= np.where(np.ptp(spectrum), spectrum @ RING_SHARES, 1)[..., None]
    return measured._replace(
        sigma=measured.sigma * ratios ** (1 - weight),
        spectrum=measured.spectrum if measured.is_white.all() else spectrum,
    )


def _bounded(noise: NoiseTable, residuals: _Residuals) -> NoiseTable:
    """Correct the level of bands that were measured alone, where it cannot be right."""
    alone, own = noise.sigma[:, 0], residuals.sigma_by(noise)
    # The residual bounds the noise, unless the bands share some that it cannot show.
    most = np.where(noise.is_white, own, own * residuals.coarser)
    most *= np.sqrt(residuals.inferred)
    # White noise is measured best in a band alone, unless the band hides it.
    weights = np.where(alone > 0, residuals.weight, 1)
    missed = residuals.trusted & (alone < _TUNED.missed * own)
    sigma = np.clip(alone, missed * alone ** (1 - weights) * own**weights, most)
    sigma = np.where(residuals.copies | noise.clipped, alone, sigma)
    return noise._replace(sigma=sigma[:, None])


def _estimate(blocks: Blocks, residuals: _Residuals) -> NoiseTable:
    """Ask a few bands what kind the noise is, and measure that kind as is best."""
    # From the band whose detail is least noise, to the one where it is most.
    places = np.linspace(0, len(blocks.values) - 1, _TUNED.n_probes).round()
    probes: Indices = np.argsort(residuals.share)[places.astype(int)]
    probed = measure_images(blocks.take(probes)).noise
    # If even the noisiest band is clean, what the others show alone is texture.
    if not probed.sigma.any():
        return NoiseTable.white(np.zeros((len(blocks.values), 1)), blocks.extent)
    if not residuals.related:
        return _bounded(measure_images(blocks).alike().cheapest(), residuals)

    # Texture can pass for noise that depends on the light, but a pure residual cannot.
    is_pure = residuals.trusted and residuals.weight == 1
    may_be_lit = is_pure or probed.gain.any() or np.any(probed.brightness != 1)
    if probed.is_white.all() and not (may_be_lit and residuals.is_uneven()):
        return _bounded(estimate_white(blocks), residuals)
    if is_pure and not residuals.copies.any():
        return _from_residuals(blocks, residuals)
    alone = _of_one_kind(measure_images(blocks).noise, residuals)
    if residuals.trusted and not residuals.copies.any():
        return _blended(_from_residuals(blocks, residuals), alone, residuals.weight)
    return _bounded(alone, residuals)


def _of_one_kind(noise: NoiseTable, residuals: _Residuals) -> NoiseTable:
    """Give bands that were measured alone one spectrum, and no law unless it shows."""
    # What a clean band shows alone is its scene.
    noisy = noise.take(
        np.flatnonzero(residuals.share >= _CLEAN * residuals.share.max())
    )
    spectrum = np.median(noisy.spectrum[:, 0], axis=0)
    if np.ptp(spectrum):
        spectrum /= spectrum @ RING_SHARES
    noise = noise._replace(
        spectrum=np.zeros_like(noise.spectrum) + spectrum,
        directivity=np.full_like(noise.directivity, np.median(noisy.directivity, 0)),
    )
    if residuals.is_uneven():
        return noise
    return noise._replace(
        brightness=np.ones_like(noise.brightness), shot=0 * noise.shot
    )


def _find_derived(blocks: Blocks) -> Derivation | None:
    """Find the bands that were copied or interpolated from their neighbours."""
    bends = np.diff(np.diff(blocks.values[:, :_BLOCKS_COMPARED, 0], axis=2), axis=3)
    return (
        find_derived(scatter_of(bends.reshape(len(bends), -1))) if bends.size else None
    )


def estimate_bands(blocks: Blocks) -> NoiseTable:
    """Estimate the noise of each band, with the others' help if there are many."""
    varies = np.ptp(blocks.values, axis=(1, 2, 3, 4)) > 0
    live, dead = np.flatnonzero(varies), np.flatnonzero(~varies)
    if len(live) <= _TUNED.n_probes:
        return estimate_images(blocks)
    if len(dead):
        silent = NoiseTable.white(np.zeros((len(dead), 1)), blocks.extent[dead])
        noise = NoiseTable.join([estimate_bands(blocks.take(live)), silent])
        return noise.take(np.argsort(np.r_[live, dead]))
    if made := _find_derived(blocks):
        own = estimate_bands(blocks.take(made.own))
        sigma = np.hypot.reduce(made.matrix * own.sigma[:, 0], axis=1, keepdims=True)
        nearest = own.take(np.abs(made.matrix).argmax(axis=1))
        return nearest._replace(sigma=sigma, scene=blocks.extent)
    residuals = _regress(blocks)
    return _estimate(blocks, residuals) if residuals else estimate_images(blocks)
