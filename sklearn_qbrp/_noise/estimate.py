"""Estimating the noise of each image from its own blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._constants import TUNED
from . import network
from .features import describe
from .laws import Measurements, fit_curve, fit_shot_noise
from .model import NoiseModel, white_noise
from .rings import RING_SHARES, is_noisy, quarter_terms
from .sampling import BLOCK
from .stack import NoiseStack
from .survey import Survey
from .white import estimate_white

# Fewer blocks cannot tell a spectrum from texture, and are taken to hold white noise.
LEAST_BLOCKS = 12


def estimate_stack(found: Survey) -> NoiseStack:
    """Estimate the noise of each image of a stack."""
    if found.usable.shape[1] < LEAST_BLOCKS or min(found.values.shape[3:]) < BLOCK:
        return estimate_white(found)
    return NoiseStack.join(
        [
            NoiseStack.repeat(estimate_image(found.image(index)), extent[None])
            for index, extent in enumerate(found.extent)
        ]
    )


def estimate_image(found: Survey) -> NoiseModel:
    """Estimate the noise of one image, all of whose blocks are usable."""
    values = found.values[0]
    live = np.array([(plane != plane.flat[0]).any() for plane in values.swapaxes(0, 1)])
    if len(values) < LEAST_BLOCKS or not live.any():
        return estimate_white(found).model(0)
    first, *others = np.flatnonzero(live)
    if len(live) > 1 and all(
        np.array_equal(values[:, first], values[:, c]) for c in others
    ):
        grey = found._replace(values=found.values[:, :, [first]])
        return _as_colour(_judge(grey, live[[first]]), live)
    return _judge(found, live)


def _as_colour(grey: NoiseModel, live: NDArray[np.bool_]) -> NoiseModel:
    """Model a grey image that is stored in some channels of a colour one."""
    spectrum = grey.spectrum * np.array([[live.sum()], [0], [0]])
    return replace(
        grey,
        sigma=grey.sigma * live,
        spectrum=np.ones_like(spectrum)
        if grey.is_white and live.sum() == 1
        else spectrum,
        shot=grey.shot * live[:, None],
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


def _judge(found: Survey, live: NDArray[np.bool_]) -> NoiseModel:
    """Ask the network what kind of noise this is, and fit that kind."""
    (blocks,), (unit,) = found.scaled()
    terms = quarter_terms(blocks)
    seen = describe(blocks, terms, found)
    verdict = network.judge(seen.features)
    odds = dict(zip(network.KINDS, verdict.odds, strict=True))
    if odds["none"] >= TUNED.estimate.odds_if_faint[1]:
        return replace(white_noise(np.zeros(len(live))), extent=found.extent[0])

    variances = np.exp(verdict.log_variance[:, : len(live)].clip(-40, 40), dtype=float)
    variances *= live * seen.reference / found.visible
    variances *= _share_believed(odds["none"], variances.mean())
    weights = np.exp(-verdict.log_doubt.clip(-6, 6), dtype=float)
    measured = Measurements(seen.means.astype(float), variances, weights)
    law = (odds["shot"] > 0 and fit_shot_noise(measured)) or fit_curve(measured)
    model = law.to_model(found.extent[0], unit)
    if odds["plain"] > 0 and not model.gain.any():
        exact = estimate_white(found, (blocks[None], terms[None], unit[None])).model(0)
        # Faint noise under dense texture misleads it, as does an uneven variance.
        agrees = float(exact) <= TUNED.estimate.most_excess * float(model)
        if exact.clipped or (
            agrees and law.curve.max() < TUNED.estimate.uneven * law.curve.min()
        ):
            return exact
    if odds["white"] > 0:
        return model

    spectrum = np.exp(verdict.log_spectrum[: len(live)].clip(-20, 20), dtype=float)
    spectrum *= is_noisy(model.sigma).mean() / (spectrum @ RING_SHARES).mean()
    model = replace(model, spectrum=spectrum)
    if odds["developed"] < 0 or model.gain.any():
        return model
    black = 2 * (found.extent[0, 0] / 2 + unit / 2 * seen.black)
    return replace(model, shadows=np.array([black, *verdict.darkening.clip(-5, 5)]))
