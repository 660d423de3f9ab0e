"""Noise, and the axes of a file, in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._noise.model import NoiseModel
from .._noise.rings import RING_SHARES
from .groups import Group

# Under this share of the scene's extent, noise is less than one step of 8 bits.
_FAINT = 0.004
_MOST_LISTED = 6


def by_channel(values: Floats) -> str:
    """List a number for each channel, one if they are alike, or the range of many."""
    texts = [f"{value:.4g}" for value in values]
    if len(set(texts)) > 1 and len(texts) > _MOST_LISTED:
        return f"{values.min():.4g} to {values.max():.4g}"
    return texts[0] if len(set(texts)) == 1 else ",".join(texts)


def taken_for(groups: Sequence[Group]) -> str:
    """Say what a file's axes were taken for, as the end of a sentence."""
    words = [words for words in dict.fromkeys(g.words for g in groups) if words]
    if not words and len({int(group.frames[0, 0]) for group in groups}) > 1:
        words = ["each plane alone (see --stack)"]
    return "".join(f"; took {part}" for part in words)


def kind_of(noise: NoiseModel) -> str:
    """Name the kind of noise."""
    kind = "white" if noise.is_white else "correlated"
    if noise.gain.any() or noise.kind != "auto":
        kind += {"auto": " shot noise", "rician": " Rician noise"}.get(
            noise.kind, " speckle"
        )
    return f"uneven {kind}" if noise.map_grid.size else kind


def describe(noise: NoiseModel, unit: float, bands: bool) -> list[str]:
    """Describe noise, a sentence a line, in a file's own units."""
    if noise.looks:
        return [
            f"sigma {by_channel(noise.sigma)} in the logarithm ({kind_of(noise)})",
            f"An intensity with that noise has {noise.looks:.3g} look(s).",
        ]
    low, high = noise.extent / unit
    headline = f"sigma {by_channel(noise.sigma / unit)} ({kind_of(noise)})"
    if low or high:
        headline += f", in a scene from {low:.4g} to {high:.4g}"
    if float(noise) / unit <= _FAINT * high - _FAINT * low and not noise.gain.any():
        return [headline, "There is next to no noise."]
    lines = [headline, "Each pixel's noise is independent of its neighbours'."]
    if not noise.is_white:
        luma = noise.spectrum[0]
        fall = luma[0] / max(luma[-1], 1e-6)
        lines[1] = f"Its coarsest grain has {fall:.3g} times the power of its finest."
        if len(noise.sigma) == 3 and not bands:
            power = noise.spectrum @ RING_SHARES
            share = power[1:].sum() / max(power.sum(), 1e-6)
            lines.append(f"{share:.0%} of its power is colour noise.")
    if noise.gain.any():
        lines.append(
            f"It grows with the light: one photon adds about "
            f"{by_channel(noise.gain / unit)}, counted from a dark level of "
            f"{by_channel(noise.shot[:, 0] / unit)}."
        )
    elif np.ptp(noise.brightness):
        place = ("shadows", "middle tones", "highlights")[
            (noise.brightness.argmax() * 3 + 1) // len(noise.brightness)
        ]
        ratio = np.sqrt(noise.brightness.max() / max(noise.brightness.min(), 1e-6))
        lines.append(f"It is strongest in the {place}, {ratio:.1f} times its weakest.")
    elif noise.kind == "auto":
        lines.append("It is the same at every brightness.")
    if noise.anisotropy:
        more, less = ("down", "across")[:: 1 if noise.anisotropy > 0 else -1]
        lines.append(f"It is correlated more {more} than {less}.")
    if noise.map_grid.size:
        low, high = np.quantile(noise.map_grid, [0.02, 0.98]) * float(noise) / unit
        lines.append(f"Across the picture it runs from {low:.3g} to {high:.3g}.")
    if noise.clipped:
        lines.append("It was cut off at black and white, which denoising corrects.")
    if noise.shadows.any():
        lines.append("It has shifted the shadows' tones, which denoising corrects.")
    return lines
