"""Seeing the faults that are removed only if the user asks."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Batch
from .._constants import TUNED
from .._data.pixels import for_kernels, split_alpha
from .._faults.hot_pixels import find_in_batch
from .._faults.stripes import find_stripes
from .._noise.estimation.sampling import sample_blocks
from .._noise.rings import split_blocks

_SIDE = 1024  # of the part that is searched for hot pixels


def _is_speckled(image: Array) -> bool:
    """Tell whether an image varies, nearly all over, by one share of its light."""
    blocks = np.ma.filled(sample_blocks(image[None])[0].astype(float), 0)
    if blocks.min() < 0 or not blocks.max():
        return False
    parts = split_blocks(blocks / blocks.max())
    means, deviations = (
        measure(parts, axis=(3, 4)).ravel() for measure in (np.mean, np.std)
    )
    means, deviations = means[deviations > 0], deviations[deviations > 0]
    if len(means) < 64:
        return False
    low, middle, high = np.quantile(deviations / means, [0.1, 0.5, 0.75])
    dark, bright = np.quantile(means, [0.05, 0.95])
    even = middle > TUNED.hints.least_speckle and high < TUNED.hints.most_spread * low
    if not even or bright < TUNED.hints.least_contrast * dark:
        return False
    return bool(
        np.polyfit(np.log(means), np.log(deviations), 1)[0] > TUNED.hints.least_slope
    )


def find_hints(batch: Batch) -> list[str]:
    """Return a sentence for each fault in a stack's middle image, with its option."""
    image = for_kernels(
        split_alpha(batch[0, batch.shape[1] // 2, batch.shape[2] // 2])[0]
    )
    hints = []
    if direction := find_stripes(image):
        along = "rows and columns" if direction == "both" else direction
        hints.append(f"It has stripes along its {along}: use --stripes {direction}.")
    if _is_speckled(image):
        return [*hints, "It looks like speckle: use --noise-kind speckle."]
    share = find_in_batch(image[None, None, None, :_SIDE, :_SIDE]).any(axis=5).mean()
    if share > TUNED.hints.least_hot:
        hints.append(f"{share:.2%} of its pixels look stuck or hit: use --hot-pixels.")
    return hints
