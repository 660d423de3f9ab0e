"""The axes of a file, and all that is known of its noise, in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._noise.model import NoiseModel, as_table
from .._noise.rings import RING_SHARES
from .._noise.words import by_channel, direction_of, kind_of, waves_of
from .groups import Group

# Under this share of the scene's extent, noise is less than one step of 8 bits.
_FAINT = 0.004


def taken_for(groups: Sequence[Group]) -> str:
    """Say what a file's axes were taken for, as the end of a sentence."""
    words = [words for words in dict.fromkeys(g.words for g in groups) if words]
    if len({int(g.frames[0, 0]) for g in groups if g.frames.size == 1}) > 1:
        words.append("each plane alone (see --stack)")
    return "".join(f"; took {part}" for part in words)


def describe(noise: NoiseModel, unit: float, bands: bool) -> list[str]:
    """Describe noise, a sentence a line, in a file's own units."""
    table = as_table(noise)
    if noise.looks:
        return [
            f"sigma {by_channel(noise.sigma)} in the logarithm ({kind_of(table)})",
            f"An intensity with that noise has {noise.looks:.3g} look(s).",
        ]
    low, high = noise.extent / unit
    headline = f"sigma {by_channel(noise.sigma / unit)} ({kind_of(table)})"
    if low or high:
        headline += f", in a scene from {low:.4g} to {high:.4g}"
    if float(noise) / unit <= _FAINT * high - _FAINT * low and not noise.gain.any():
        return [headline, "There is next to no noise.", *waves_of(table, unit)]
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
    if direction := direction_of(table):
        lines.append(f"It {direction}.")
    if noise.map_grid.size:
        low, high = np.quantile(noise.map_grid, [0.02, 0.98]) * float(noise) / unit
        lines.append(f"Across the picture it runs from {low:.3g} to {high:.3g}.")
    if noise.clipped:
        lines.append("It was cut off at black and white, which denoising corrects.")
    if noise.shadows.any():
        lines.append("It has shifted the shadows' tones, which denoising corrects.")
    return lines + waves_of(table, unit)
