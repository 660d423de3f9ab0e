"""Seeing the faults that are removed only if the user asks."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Batch
from .._constants import TUNED
from .._data.pixels import for_kernels, split_alpha
from .._faults.hot_pixels import find_in_batch
from .._faults.stripes import find_stripes, stripes_in_words
from .._noise.estimation.sampling import sample_blocks
from .._noise.rings import split_blocks

_SIDE = 1024  # of the part that is searched for hot pixels


def _is_speckled(image: Array) -> bool:
    """Tell whether the noise of an image (H, W, C) is in proportion to its light."""
    blocks = np.ma.filled(sample_blocks(image[None])[0].astype(float), 0)
    if blocks.min() < 0:
        return False
    parts = split_blocks(blocks)
    deviations = parts.std(axis=(3, 4)).ravel()
    means = parts.mean(axis=(3, 4)).ravel()[deviations > 0]
    deviations = deviations[deviations > 0]
    if len(means) < TUNED.hints.least_parts:
        return False
    # Edges raise the ratio in some parts, so more of its upper tail is left out.
    low, high = np.quantile(deviations / means, [0.1, 0.75])
    dark, bright = np.quantile(means, [0.05, 0.95])
    if high > TUNED.hints.most_spread * low:
        return False
    if bright < TUNED.hints.least_contrast * dark:
        return False
    slope = np.polyfit(np.log(means), np.log(deviations), 1)[0]
    return bool(slope > TUNED.hints.least_slope)


def find_hints(batch: Batch) -> list[str]:
    """Return a sentence for each fault in a stack's middle image, with its option."""
    image = for_kernels(
        split_alpha(batch[0, batch.shape[1] // 2, batch.shape[2] // 2])[0]
    )
    hints = []
    if direction := find_stripes(image):
        hints.append(
            f"It has {stripes_in_words(direction)}: use --stripes {direction}."
        )
    if _is_speckled(image):
        return [*hints, "It looks like speckle: use --noise-kind speckle."]
    share = find_in_batch(image[None, None, None, :_SIDE, :_SIDE]).any(axis=5).mean()
    if share > TUNED.hints.least_hot:
        hints.append(f"{share:.2%} of its pixels look stuck or hit: use --hot-pixels.")
    return hints
