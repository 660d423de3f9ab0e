"""Estimating the noise of each image from its own blocks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Mask
from ..._constants import TUNED
from ..._workers import share
from ..clipping import full_scale_of
from ..directivity import measure_directivity
from ..rings import RING_SHARES, SMALLEST, is_noisy
from ..spectra import is_from_a_camera
from ..table import NoiseTable, root_mean_square
from . import network
from .blocks import Blocks
from .features import CHANNELS, LOG_SCALE, ByPlace, Description, describe
from .laws import Measurements, fit_curve, fit_shot_noise
from .sampling import BLOCK
from .white import estimate_white, measure_white, sigma_left

_MOST_BLOCKS = 256  # that the network is shown


class Measured(NamedTuple):
    """The noise that some images seem to have, and the risk in removing it."""

    noise: NoiseTable
    costs: Floats  # (n, shares): of removing each of ``network.SHARES``
    uneven: bool = False  # The evidence for a map, if any was given, is convincing.

    @classmethod
    def sure(cls, noise: NoiseTable) -> Measured:
        """Take a noise that is not in doubt."""
        return cls(noise, np.zeros((len(noise.sigma), len(network.SHARES))))

    def alike(self) -> Measured:
        """Judge the images as one, as the bands of one scene."""
        return self._replace(costs=np.zeros_like(self.costs) + self.costs.sum(axis=0))

    def cheapest(self) -> NoiseTable:
        """Return the part of each image's noise that is best removed.

        Faint noise gets the benefit of the doubt, since removing it hardly shows.
        """
        sigma = np.maximum(root_mean_square(self.noise.sigma), SMALLEST)
        faint = TUNED.estimate.faint * np.ptp(self.noise.scene, axis=1)
        factors = np.sqrt(np.take(network.SHARES, self.costs.argmin(axis=1)))
        factors = np.maximum(factors, np.minimum(faint, sigma) / sigma)
        return self.noise._replace(
            sigma=self.noise.sigma * factors[:, None], share=factors
        )


def estimate_images(blocks: Blocks) -> NoiseTable:
    """Estimate the noise that is to be removed from each image."""
    return measure_images(blocks).cheapest()


def measure_images(blocks: Blocks) -> Measured:
    """Measure the noise of each image."""
    if min(blocks.values.shape[3:]) < BLOCK:
        return Measured.sure(estimate_white(blocks))
    each = share(lambda i: measure_image(blocks.image(i)), range(len(blocks.values)))
    noises, costs, _ = zip(*each, strict=True)
    return Measured(NoiseTable.join(noises), np.concatenate(costs))


def measure_image(blocks: Blocks, by_place: ByPlace | None = None) -> Measured:
    """Measure the noise of one image, all of whose blocks are usable."""
    channels = blocks.values[0].swapaxes(0, 1)
    live = np.array([(channel != channel.flat[0]).any() for channel in channels])
    if not live.any():
        return Measured.sure(estimate_white(blocks))
    first, *others = np.flatnonzero(live)
    copies = all(np.array_equal(channels[first], channels[c]) for c in others)
    if len(live) > 1 and copies:
        grey = measure_image(
            blocks._replace(values=blocks.values[:, :, [first]]), by_place
        )
        return grey._replace(noise=_as_colour(grey.noise, live))

    seen = describe(blocks.thinned(_MOST_BLOCKS), by_place)
    answer = network.predict(seen.by_block, seen.whole)
    if answer.odds["none"] > TUNED.estimate.odds_of_none:
        silent = NoiseTable.white(np.zeros((1, len(live))), blocks.extent)
        measured = Measured.sure(silent)
    elif answer.odds["plain"] > 0:
        measured = Measured.sure(measure_white(blocks))
    else:
        regret, harm = np.exp(answer.log_costs.clip(-20, 20), dtype=float)
        costs = regret + TUNED.estimate.harm * harm
        measured = Measured(_fit_answer(answer, seen, blocks, live), costs[None])
    return measured._replace(uneven=bool(by_place and answer.odds["uneven"] > 0))


def _as_colour(grey: NoiseTable, live: Mask) -> NoiseTable:
    """Model a grey image that is stored in some channels of a colour one."""
    spectrum = grey.spectrum * np.array([[live.sum()], [0], [0]])
    if grey.is_white and live.sum() == 1:
        spectrum = np.ones_like(spectrum)
    return grey._replace(
        sigma=grey.sigma * live, spectrum=spectrum, shot=grey.shot * live[:, None]
    )


def _fit_answer(
    answer: network.Prediction, seen: Description, blocks: Blocks, live: Mask
) -> NoiseTable:
    """Fit the kind of noise that the network names to the variances that it gives."""
    odds, n_channels = answer.odds, len(live)
    log_variances = answer.log_variance[:, :n_channels].clip(-40, 40)
    variances = np.exp(log_variances, dtype=float) * live
    variances *= seen.reference / blocks.visible
    weights = np.exp(-answer.log_doubt.clip(-6, 6), dtype=float)
    measured = Measurements(seen.means.astype(float), variances, weights)
    law = (odds["shot"] > 0 and fit_shot_noise(measured)) or fit_curve(measured)
    noise = law.to_table(blocks.extent[0], seen.unit)
    if odds["white"] > 0:
        is_counted = odds["shot"] >= TUNED.estimate.odds_of_counts
        return noise if is_counted else _clipped_instead(noise, blocks)

    spectrum = np.exp(answer.log_spectrum[:n_channels].clip(-20, 20), dtype=float)
    spectrum *= is_noisy(noise.sigma).mean() / (spectrum @ RING_SHARES).mean()
    noise = noise._replace(spectrum=spectrum[None])
    # A camera's slight directions gain nothing, and their filter is slow.
    if odds["directed"] > 0 and not is_from_a_camera(noise.spectrum)[0]:
        # The blocks that hold little but noise show its directions.
        whole = LOG_SCALE * seen.by_block[:, CHANNELS][:, :n_channels]
        purity = np.exp((log_variances - whole)[:, live].mean(axis=1).clip(-6, 0))
        directivity = measure_directivity(seen.values, purity**TUNED.spectra.purity)
        noise = noise._replace(directivity=directivity[None])
    if odds["developed"] > TUNED.estimate.odds_of_gamma and not noise.gain.any():
        black = blocks.extent[0, 0] + seen.unit * seen.black
        shadows = [black, *answer.darkening.clip(-5, 5)]
        noise = noise._replace(shadows=np.array([shadows]))
    return noise


def _clipped_instead(noise: NoiseTable, blocks: Blocks) -> NoiseTable:
    """Return even noise that was clipped, if that explains a law of brightness."""
    if not full_scale_of(blocks.dtype):
        return noise
    exact = measure_white(blocks)
    lost, excess = TUNED.estimate.if_clipped
    most = min(lost * exact.sigma.max(), excess * root_mean_square(noise.sigma)[0])
    return exact if exact.clipped and sigma_left(exact, blocks) <= most else noise
