"""The noise in a table's first row, in words."""

from __future__ import annotations

import numpy as np

from .._arrays import Floats
from .directivity import within_rings
from .periodograms import ACROSS, DOWN, RADIUS
from .table import NoiseTable
from .waves import AMPLITUDE, REACH

_MOST_LISTED = 6
_KINDS = {"rician": " Rician noise", "speckle": " speckle"}
# Noise is smeared along one direction if this share of its power lies across that.
_SMEARED = 0.1


def by_channel(values: Floats, digits: int = 4) -> str:
    """List a number for each channel, one if they are alike, or the range of many."""
    texts = [f"{value:.{digits}g}" for value in values]
    if len(set(texts)) > 1 and len(texts) > _MOST_LISTED:
        return f"{values.min():.{digits}g} to {values.max():.{digits}g}"
    return texts[0] if len(set(texts)) == 1 else ",".join(texts)


def kind_of(noise: NoiseTable) -> str:
    """Name the kind of noise."""
    kind = "white" if noise.is_white[0] else "correlated"
    kind += _KINDS.get(noise.kind[0], " shot noise" if noise.gain[0].any() else "")
    return f"uneven {kind}" if noise.map[0] else kind


def direction_of(noise: NoiseTable) -> str:
    """Say how the noise depends on the direction, as the rest of a sentence."""
    if not noise.is_directed[0]:
        return ""
    # The frequencies of a streak lie across it. Inner columns count twice.
    weights = np.where(ACROSS % 0.5, 2, 1) * (RADIUS > 0) * (RADIUS < 0.5)
    turns = np.exp(2j * np.arctan2(ACROSS, DOWN))
    mean = np.average(turns, weights=weights * within_rings(noise.directivity[0]))
    if abs(mean) < _SMEARED:
        return "is stronger in some directions"
    angle = round(np.degrees(np.angle(mean)) / 30) * 15 % 180
    named = {0: "along the rows", 90: "along the columns"}
    return "is smeared " + named.get(angle, f"at {angle}° anticlockwise from the rows")


def waves_of(noise: NoiseTable, unit: float = 1) -> list[str]:
    """Describe the strongest wave in a sentence, if there is any."""
    waves = noise.waves[0][noise.waves[0].any(axis=1)]
    if not len(waves):
        return []
    wave = waves[waves[:, AMPLITUDE].argmax()]
    size = (
        f"an amplitude of {wave[AMPLITUDE] / unit:.3g} and a period of "
        f"{1 / np.hypot(*wave[:2]):.3g} pixels"
    )
    if wave[REACH]:
        return [f"There is periodic noise too, with {size}."]
    return [f"A pattern with {size} is left alone, since it may be part of the scene."]


def summary(noise: NoiseTable) -> str:
    """Describe the noise in a sentence or two."""
    if not noise.sigma[0].any():
        return " ".join(["No noise.", *waves_of(noise)])
    kind = kind_of(noise)
    kind += "" if kind.endswith(("noise", "speckle")) else " noise"
    sigma = by_channel(noise.sigma[0], 3).replace(",", ", ")
    where = " in the logarithm" if noise.kind[0] == "speckle" else ""
    clauses = [direction_of(noise)]
    if noise.gain[0].any():
        clauses.append(
            f"has a gain of {by_channel(noise.gain[0], 3).replace(',', ', ')}"
        )
    elif np.ptp(noise.brightness[0]):
        clauses.append("depends on the brightness")
    if noise.clipped[0]:
        clauses.append("is cut off at black and white")
    rest = " and ".join(filter(None, clauses))
    first = f"{kind[0].upper()}{kind[1:]} of sigma {sigma}{where}"
    return " ".join(
        [f"{first}, which {rest}." if rest else f"{first}.", *waves_of(noise)]
    )
