"""Scoring an inpainting without the clean image, by hiding some known pixels."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._constants import TUNED
from .._engine.regions import Stack
from .._layouts import kept_type, split_alpha
from .._noise.gaps import Mask
from .._quality import psnr, usual_range


def _choose(missing: Mask, random: np.random.RandomState) -> Mask:
    """Choose known values of an image (H, W, C), in the shapes of its own holes."""
    known, draws = ~missing, random.random_sample(missing.shape[:2])[..., None]
    like_holes = np.roll(missing, np.floor_divide(missing.shape[:2], 3), (0, 1)) & known
    chosen = like_holes & (
        draws * like_holes.sum() < TUNED.scoring.most_hidden * known.sum()
    )
    if chosen.sum() < TUNED.scoring.least_hidden * known.sum():
        least = np.where(known, draws, 1).min()
        chosen |= known & (draws <= max(TUNED.scoring.least_hidden, least))
    # Each channel must keep something to be filled from.
    return chosen & (known & ~chosen).any(axis=(0, 1))


def hidden_psnr(
    stacks: list[Stack], fill: Callable[[list[Stack]], list[Stack]]
) -> float:
    """Return the PSNR with which known pixels come back. Each call hides the same."""
    random, stacks = np.random.RandomState(0), [split_alpha(s)[0] for s in stacks]
    masks = [np.ma.getmaskarray(stack) for stack in stacks]
    chosen = [np.stack([_choose(image, random) for image in mask]) for mask in masks]
    if not any(map(np.any, chosen)):
        raise ValueError(
            "X has too few known pixels to hide any. Pass clean images as y."
        )
    values = list(map(np.ma.getdata, stacks))
    rows = zip(values, masks, chosen, strict=True)
    results = fill([np.ma.MaskedArray(v, mask | hidden) for v, mask, hidden in rows])
    true, found = (
        np.concatenate([s[hidden] for s, hidden in zip(arrays, chosen, strict=True)])
        for arrays in (values, results)
    )
    peak = float(np.abs(true, dtype=float).max())
    return psnr(true, found, data_range=usual_range(kept_type(true.dtype), peak))
