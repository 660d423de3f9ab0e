"""Giving back the light that noise, or its removal, took from a neighbourhood.

Both corrections work on planes (n, C, H, W) in units of sigma: ``heights`` are the
noisy values above black, and ``change`` is what denoising adds to them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Floats, Planes
from .._constants import TUNED
from .cells import add_cells, blur, cell_averages


def darkening(height: Any, variance: Any, first: Any, second: Any) -> Any:
    """Return how much darker noise has made a mean of ``height`` above black.

    A sensor's noise averages 0 in linear light, and less after the gamma curve. For a
    gamma of 2 the loss is the root mean square less the mean, which ``first`` scales.
    Near black, clipping works the other way, by ``second``.
    """
    square = height * height + variance
    return variance / (square**0.5 + height) * (first - second * variance / square)


def lift_shadows(heights: Planes, change: Planes, coefficients: Floats) -> None:
    """Add the ``darkening`` to ``change``; ``coefficients`` are (n, 2)."""
    mean = blur(cell_averages(heights), TUNED.light.shadow_width).clip(0)
    variance = blur(cell_averages(change * change), TUNED.light.shadow_width) + 1e-12
    first, second = coefficients.T.astype(np.float32)[..., None, None, None]
    add_cells(darkening(mean, variance, first, second), change)


def keep_light(heights: Planes, change: Planes, chosen: Any) -> None:
    """Scale the result so that each neighbourhood has the light that it had.

    This is one step of Richardson and Lucy's iteration, which keeps the total.
    ``chosen`` (n, C) marks the channels to do, and ``heights`` is overwritten.
    """
    width, most = TUNED.light.light_width, TUNED.light.most_factor
    before = blur(cell_averages(heights), width)
    # No pixel may end up darker than the darkest was, so counts stay positive.
    least = np.where(chosen, heights.min(axis=(2, 3)), -np.inf)[..., None, None]
    np.maximum(change, least.astype(np.float32) - heights, out=change)
    heights += change
    np.maximum(heights, 0, out=heights)
    after = blur(cell_averages(heights), width)
    ratio = (before / np.maximum(after, 1e-12)).clip(1 / most, most)
    excess = np.zeros_like(heights)
    add_cells(blur(ratio - 1, width) * chosen[..., None, None], excess)
    excess *= heights
    change += excess
