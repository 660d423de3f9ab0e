"""Scoring an inpainting without the clean image, by hiding some known pixels."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._arrays import Batch, Mask
from .._constants import TUNED
from .._data.pixels import as_images, kept_type, split_alpha
from .._quality import psnr, usual_range


def _choose(missing: Mask, random: np.random.RandomState) -> Mask:
    """Choose known values of an image (H, W, C), in the shapes of its own holes."""
    known, draws = ~missing, random.random_sample(missing.shape[:2])[..., None]
    like_holes = np.roll(missing, np.floor_divide(missing.shape[:2], 3), (0, 1)) & known
    most, least = TUNED.scoring.most_hidden, TUNED.scoring.least_hidden
    chosen = like_holes & (draws * like_holes.sum() < most * known.sum())
    if chosen.sum() < least * known.sum():
        chosen |= known & (draws <= max(least, np.where(known, draws, 1).min()))
    # Each channel must keep something to be filled from.
    return chosen & (known & ~chosen).any(axis=(0, 1))


def hidden_psnr(
    batches: Sequence[Batch], fill: Callable[[list[Batch]], Sequence[Batch]]
) -> float:
    """Return the PSNR with which known pixels come back. Each call hides the same."""
    random, batches = np.random.RandomState(0), [split_alpha(b)[0] for b in batches]
    masks = [np.ma.getmaskarray(batch) for batch in batches]
    chosen = [
        np.reshape([_choose(image, random) for image in as_images(mask)], mask.shape)
        for mask in masks
    ]
    if not any(map(np.any, chosen)):
        raise ValueError(
            "X has too few known pixels to hide any. Pass clean images as y."
        )
    values = list(map(np.ma.getdata, batches))
    rows = zip(values, masks, chosen, strict=True)
    results = fill([np.ma.MaskedArray(v, mask | hidden) for v, mask, hidden in rows])
    true, found = (
        np.concatenate([a[hidden] for a, hidden in zip(arrays, chosen, strict=True)])
        for arrays in (values, results)
    )
    peak = float(np.abs(true, dtype=float).max())
    return psnr(true, found, data_range=usual_range(kept_type(true.dtype), peak))
