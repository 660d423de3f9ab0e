"""From the ``sigma`` parameter to the noise of every image of a batch."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from math import prod
from typing import Any, Literal

import numpy as np

from .._arrays import Array, Batch, Floats
from .._data.pixels import count_colours
from .._data.regions import GROUP_PIXELS, SLABS
from .._workers import Workers
from .estimation.sampling import Starts
from .estimation.slabs import estimate_pooled, model_slab
from .model import NoiseModel, as_table
from .profile import check_fields
from .table import NoiseTable, median_noise

SigmaLike = float | Sequence[float] | Array | NoiseModel | Literal["auto"]
# What it is once it has been checked: a keyword, a model, or white noise by channel.
Sigma = str | NoiseModel | Floats

# A smaller stack is too small to be measured alone.
_LEAST_PIXELS = 256
# Values that differ in size by this factor are in other units, as 8 and 16 bits are.
_OTHER_UNITS = 100


def check_sigma(sigma: Any, keywords: Sequence[str]) -> Sigma:
    """Validate the parameter."""
    if isinstance(sigma, NoiseModel):
        try:
            return NoiseModel(**check_fields(vars(sigma)))
        except ValueError as error:
            raise ValueError(
                f"The NoiseModel given as sigma is impossible: {error}. "
                "Take it from estimate_noise."
            ) from None
    if isinstance(sigma, str) and sigma in keywords:
        return sigma
    message = (
        f"sigma must be {', '.join(map(repr, keywords))}, or a finite number of 0 or "
        f"more, or one such number for each channel; got {sigma!r}."
    )
    values = np.atleast_1d(np.asarray(sigma))
    if values.dtype.kind not in "iuf" and not isinstance(sigma, str):
        raise TypeError(message)
    if isinstance(sigma, str) or values.ndim > 1 or not len(values):
        raise ValueError(message)
    if not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(message)
    return values.astype(np.float64)


def known_noise(sigma: Sigma, shape: tuple[int, ...]) -> NoiseTable | None:
    """Return the noise of each band of a batch, unless it is to be estimated."""
    if isinstance(sigma, str):
        return None
    n_bands, given = shape[2], len(np.asarray(sigma))
    wanted = n_bands * count_colours(shape[5])
    if not isinstance(sigma, NoiseModel):
        if given not in (1, wanted, n_bands * shape[5]):
            raise ValueError(
                f"sigma has {given} values, but the image has {wanted} colour "
                "channel(s) or bands. Give one number, or one for each channel."
            )
        noise = NoiseTable.white(np.resize(sigma, (1, wanted)))
    elif given == wanted:
        noise = as_table(sigma)
    elif given == 1 and n_bands > 1:
        return NoiseTable.join([as_table(sigma)] * n_bands)
    else:
        warnings.warn(
            f"The noise was measured on {given} channel(s) or bands, but this image "
            f"has {wanted}, so it is taken as white noise of sigma {float(sigma):.4g} "
            "in each. Measure the noise on an image like this one.",
            UserWarning,
            stacklevel=2,
        )
        noise = NoiseTable.white(np.full((1, wanted), float(sigma)), sigma.extent[None])
    return noise.channels_as_bands() if n_bands > 1 else noise


def slabs(shape: tuple[int, ...]) -> list[tuple[slice, slice]]:
    """Return the stacks and the planes of each part that is measured in one go."""
    size = max(GROUP_PIXELS // prod(shape[3:5]), 1) if shape[1:3] == (1, 1) else 1
    return [
        (slice(first, first + size), span.written)
        for first in range(0, shape[0], size)
        for span in SLABS.spans(shape[1])
    ]


def slab_noise(
    slab: Batch, known: NoiseTable | None, starts: Starts | None = None
) -> NoiseTable:
    """Model a slab, and warn if its noise was measured on very different values."""
    noise = model_slab(slab, known, starts)
    sizes = np.abs(noise.extent).max(), np.abs(noise.scene).max()
    if 0 < min(sizes) < max(sizes) / _OTHER_UNITS:
        warnings.warn(
            f"The noise was measured on values up to {sizes[0]:.4g}, but this image's "
            f"reach {sizes[1]:.4g}. If its units or bit depth differ, the result is "
            "wrong: measure the noise on an image like this one.",
            UserWarning,
            stacklevel=2,
        )
    return noise


def is_measurable(batch: Batch) -> bool:
    """Tell whether each stack is large enough to be measured alone."""
    return bool(batch.shape[1] * prod(batch.shape[3:5]) >= _LEAST_PIXELS)


def model_noise(
    batches: Sequence[Batch],
    sigma: Sigma,
    workers: Workers,
    fitted: NoiseModel | None = None,
) -> list[NoiseTable]:
    """Return the noise of each batch. ``fitted`` is what an estimator has learned."""
    groups = []
    for batch in batches:
        wanted = sigma
        if fitted and isinstance(sigma, str):
            wanted = sigma if sigma == "auto" and is_measurable(batch) else fitted
        known = known_noise(wanted, batch.shape)
        groups.append([(batch[index], known) for index in slabs(batch.shape)])
    jobs = [job for group in groups for job in group]
    tables = iter(workers.map(lambda job: slab_noise(*job), jobs))
    return [NoiseTable.join([next(tables) for _ in group]) for group in groups]


def common_noise(batches: Sequence[Batch], tables: Sequence[NoiseTable]) -> NoiseTable:
    """Return one row for the noise that the batches have in common: their median."""
    pairs = zip(tables, batches, strict=True)
    return median_noise([table.bands_as_channels(b.shape[2]) for table, b in pairs])


def pooled_noise(batches: Sequence[Batch], workers: Workers) -> NoiseTable:
    """Estimate that, from the stacks that are large enough if there are any."""
    if large := list(filter(is_measurable, batches)):
        return common_noise(large, model_noise(large, "auto", workers))
    return common_noise(batches, list(map(estimate_pooled, batches)))
