"""From the ``sigma`` parameter to a noise model for every image."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine.stacks import STACK_PIXELS, Stack
from .._noise.clipping import looks_clipped
from .._noise.estimate import estimate_stack
from .._noise.model import Floats, NoiseModel, check_model, white_noise
from .._noise.sampling import sample_blocks
from .._noise.stack import NoiseStack, median_model
from .._noise.survey import Survey, survey
from .._noise.white import estimate_white
from .._workers import Workers

# What a checked ``sigma`` is: a keyword, a whole model, or white noise by channel.
Sigma = str | NoiseModel | Floats

# A smaller image is too small to be measured alone.
_LEAST_PIXELS = 256
# Values that differ in size by this factor are in other units, as 8 and 16 bits are.
_OTHER_UNITS = 100


def check_sigma(sigma: Any, keywords: Sequence[str]) -> Sigma:
    """Validate the parameter."""
    if isinstance(sigma, NoiseModel):
        try:
            return check_model(vars(sigma))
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
    if isinstance(sigma, str) or values.ndim > 1 or not 1 <= len(values) <= 4:
        raise ValueError(message)
    if not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(message)
    return values.astype(np.float64)


def is_measurable(stack: Stack) -> bool:
    """Tell whether each image is large enough to have its own noise estimate."""
    return bool(stack.shape[1] * stack.shape[2] >= _LEAST_PIXELS)


def _per_channel(sigma: Floats, n_colours: int, n_channels: int) -> Floats:
    if len(sigma) not in (1, n_colours, n_channels):
        raise ValueError(
            f"sigma has {len(sigma)} values, but the image has {n_colours} colour "
            "channel(s). Give one number, or one for each channel."
        )
    return np.resize(sigma, n_colours)


def _apply(known: NoiseModel, found: Survey) -> NoiseStack:
    """Give every image a known model, as white noise if its channels are not theirs."""
    n_colours = found.values.shape[2]
    if len(known.sigma) != n_colours:
        known = replace(
            white_noise(np.full(n_colours, float(known))), extent=known.extent
        )
    noise = NoiseStack.repeat(known, found.extent)
    if known.extent.any() or not known.is_white or known.gain.any():
        return noise
    return noise._replace(
        extent=found.extent, clipped=looks_clipped(found, noise.sigma)
    )


def _warn_of_other_units(known: NoiseModel, scene: Floats) -> None:
    sizes = np.abs(known.extent).max(), np.abs(scene).max()
    if 0 < min(sizes) < max(sizes) / _OTHER_UNITS:
        warnings.warn(
            f"The noise was measured on values up to {sizes[0]:.4g}, but this image's "
            f"reach {sizes[1]:.4g}. If its units or bit depth differ, the result is "
            "wrong: measure the noise on an image like this one.",
            UserWarning,
            stacklevel=2,
        )


def model_from_blocks(blocks: NDArray[Any], sigma: Sigma) -> NoiseStack:
    """Model the noise of images from their blocks (n, B, C, h, w)."""
    found = survey(blocks)
    if isinstance(sigma, str):
        return estimate_stack(found)
    if not isinstance(sigma, NoiseModel):
        sigma = white_noise(_per_channel(sigma, found.values.shape[2], blocks.shape[2]))
    _warn_of_other_units(sigma, found.extent)
    return _apply(sigma, found)


def _estimate_together(stack: Stack) -> NoiseStack:
    """Estimate small images as though they were the blocks of one."""
    blocks = sample_blocks(stack[:: -(-stack.size // (16 * STACK_PIXELS))])
    return estimate_white(survey(blocks.reshape(1, -1, *blocks.shape[2:])))


def pool(stacks: Sequence[Stack], workers: Workers) -> NoiseModel:
    """Estimate one model for all the images: their median."""
    large = [stack for stack in stacks if is_measurable(stack)]
    if large:
        return median_model(noise_models(large, "auto", None, workers))
    return median_model([_estimate_together(stack) for stack in stacks])


def noise_models(
    stacks: Sequence[Stack], sigma: Sigma, fitted: NoiseModel | None, workers: Workers
) -> list[NoiseStack]:
    """Return the models of each stack's images. ``fitted`` is what ``fit`` learned."""

    def measure(part: Stack) -> NoiseStack:
        source = sigma
        if (
            isinstance(sigma, str)
            and fitted
            and (sigma == "fit" or not is_measurable(part))
        ):
            source = fitted
        return model_from_blocks(sample_blocks(part), source)

    parts = []
    for stack in stacks:
        size = max(STACK_PIXELS // (stack.shape[1] * stack.shape[2]), 1)
        parts.append([stack[i : i + size] for i in range(0, len(stack), size)])
    models = iter(workers.map(measure, [part for group in parts for part in group]))
    return [NoiseStack.join([next(models) for _ in group]) for group in parts]
