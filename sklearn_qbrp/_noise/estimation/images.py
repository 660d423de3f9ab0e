"""Estimating the noise of each image from its own blocks."""

from __future__ import annotations

import numpy as np

from ..._arrays import Mask
from ..._constants import TUNED
from ..rings import RING_SHARES, is_noisy, quarter_terms
from ..table import NoiseTable, root_mean_square
from . import network
from .blocks import Blocks
from .directions import with_anisotropy
from .features import describe
from .laws import Measurements, fit_curve, fit_shot_noise
from .sampling import BLOCK
from .white import estimate_white, sigma_left

# Fewer blocks cannot tell a spectrum from texture, and are taken to hold white noise.
LEAST_BLOCKS = 12


def estimate_images(blocks: Blocks) -> NoiseTable:
    """Estimate the noise of each image."""
    if blocks.usable.shape[1] < LEAST_BLOCKS or min(blocks.values.shape[3:]) < BLOCK:
        return estimate_white(blocks)
    indices = range(len(blocks.values))
    return NoiseTable.join([estimate_image(blocks.image(index)) for index in indices])


def estimate_image(blocks: Blocks) -> NoiseTable:
    """Estimate the noise of one image, all of whose blocks are usable."""
    channels = blocks.values[0].swapaxes(0, 1)
    live = np.array([(channel != channel.flat[0]).any() for channel in channels])
    if channels.shape[1] < LEAST_BLOCKS or not live.any():
        return estimate_white(blocks)
    first, *others = np.flatnonzero(live)
    copies = all(np.array_equal(channels[first], channels[c]) for c in others)
    if len(live) > 1 and copies:
        grey = blocks._replace(values=blocks.values[:, :, [first]])
        return _as_colour(_ask_network(grey, live[[first]]), live)
    return _ask_network(blocks, live)


def _as_colour(grey: NoiseTable, live: Mask) -> NoiseTable:
    """Model a grey image that is stored in some channels of a colour one."""
    spectrum = grey.spectrum * np.array([[live.sum()], [0], [0]])
    if grey.is_white and live.sum() == 1:
        spectrum = np.ones_like(spectrum)
    return grey._replace(
        sigma=grey.sigma * live, spectrum=spectrum, shot=grey.shot * live[:, None]
    )


def _share_believed(odds_of_none: float, variance: float) -> float:
    """Return the share of a variance, in an extent of 4, that is taken for noise."""
    strong, faint = (
        np.interp(odds_of_none, odds, (1, 0))
        for odds in (TUNED.estimate.odds_of_none, TUNED.estimate.odds_if_faint)
    )
    return float(
        max(strong, faint / max(variance / (4 * TUNED.estimate.faint) ** 2, 1))
    )


def _ask_network(blocks: Blocks, live: Mask) -> NoiseTable:
    """Ask the network what kind of noise this is, and fit that kind."""
    (values,), (unit,) = blocks.scaled()
    terms, n_channels = quarter_terms(values), len(live)
    seen = describe(values, terms, blocks)
    answer = network.predict(seen.features)
    odds = dict(zip(network.KINDS, answer.odds, strict=True))
    if odds["none"] >= TUNED.estimate.odds_if_faint[1]:
        return NoiseTable.white(np.zeros((1, n_channels)), blocks.extent)

    variances = np.exp(answer.log_variance[:, :n_channels].clip(-40, 40), dtype=float)
    variances *= live * seen.reference / blocks.visible
    variances *= _share_believed(odds["none"], variances.mean())
    weights = np.exp(-answer.log_doubt.clip(-6, 6), dtype=float)
    measured = Measurements(seen.means.astype(float), variances, weights)
    law = (odds["shot"] > 0 and fit_shot_noise(measured)) or fit_curve(measured)
    noise = law.to_table(blocks.extent[0], unit)
    if odds["plain"] > 0 and not noise.gain.any():
        exact = estimate_white(blocks, (values[None], terms[None], unit[None]))
        # Faint noise under dense texture misleads it, as does an uneven variance.
        factor = TUNED.estimate.most_excess[int(exact.clipped[0])]
        most = factor * root_mean_square(noise.sigma)
        even = law.curve.max() < TUNED.estimate.uneven * law.curve.min()
        if (even or exact.clipped) and sigma_left(exact, blocks) <= most:
            return exact
    if odds["white"] > 0:
        return noise

    spectrum = np.exp(answer.log_spectrum[:n_channels].clip(-20, 20), dtype=float)
    spectrum *= is_noisy(noise.sigma).mean() / (spectrum @ RING_SHARES).mean()
    noise = with_anisotropy(noise._replace(spectrum=spectrum[None]), blocks)
    if odds["developed"] < 0 or noise.gain.any():
        return noise
    black = blocks.extent[0, 0] + unit * seen.black
    return noise._replace(shadows=np.array([[black, *answer.darkening.clip(-5, 5)]]))
