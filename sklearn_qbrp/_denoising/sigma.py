"""From the ``sigma`` parameter to a noise model for every image."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._axes import MAX_CHANNELS, Axes
from .._constants import TUNED
from .._engine.cubes import slabs
from .._engine.regions import Stack
from .._engine.stacks import STACK_PIXELS
from .._noise.bands import estimate_bands
from .._noise.clipping import looks_clipped
from .._noise.estimate import estimate_stack
from .._noise.model import Floats, NoiseModel, check_model, white_noise
from .._noise.sampling import Starts, close_ranks, sample_blocks
from .._noise.slabs import (
    check_by_differences,
    even_runs,
    slab_starts,
    survey_planes,
    survey_together,
)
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


def check_sigma(sigma: Any, keywords: Sequence[str], axes: Axes) -> Sigma:
    """Validate the parameter."""
    checked = _check_values(sigma, keywords)
    count = 0 if isinstance(checked, str) else len(np.asarray(checked))
    if count > MAX_CHANNELS and not axes.bands:
        raise ValueError(
            f"sigma has {count} values, but an image has at most {MAX_CHANNELS} "
            'channels. Give one for each, or pass channels="bands".'
        )
    return checked


def _check_values(sigma: Any, keywords: Sequence[str]) -> Sigma:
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
    if isinstance(sigma, str) or values.ndim > 1 or not len(values):
        raise ValueError(message)
    if not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(message)
    return values.astype(np.float64)


def is_measurable(stack: Stack, axes: Axes) -> bool:
    """Tell whether each image, or the cube, is large enough to be measured alone."""
    return bool(np.prod(stack.shape[0 if axes.cubes else 1 : 3]) >= _LEAST_PIXELS)


def _per_channel(sigma: Floats, n_colours: int, n_channels: int) -> Floats:
    if len(sigma) not in (1, n_colours, n_channels):
        raise ValueError(
            f"sigma has {len(sigma)} values, but the image has {n_colours} colour "
            "channel(s) or bands. Give one number, or one for each channel."
        )
    return np.resize(sigma, n_colours)


def _apply(known: NoiseModel, found: Survey, bands: bool) -> NoiseStack:
    """Give every image a known model, as white noise if its channels are not theirs."""
    n_colours = len(found.values) if bands else found.values.shape[2]
    if len(known.sigma) != n_colours and not (bands and len(known.sigma) == 1):
        known = replace(
            white_noise(np.full(n_colours, float(known))), extent=known.extent
        )
    noise = (NoiseStack.of_bands if bands else NoiseStack.repeat)(known, found.extent)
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


def _model(found: Survey, sigma: Sigma, n_channels: int, bands: bool) -> NoiseStack:
    if isinstance(sigma, str):
        return estimate_bands(found) if bands else estimate_stack(found)
    if not isinstance(sigma, NoiseModel):
        n_colours = n_channels if bands else found.values.shape[2]
        sigma = white_noise(_per_channel(sigma, n_colours, n_channels))
    _warn_of_other_units(sigma, found.extent)
    return _apply(sigma, found, bands)


def model_part(
    part: Stack, starts: Starts | None, sigma: Sigma, axes: Axes
) -> NoiseStack:
    """Model some images of a stack, or a slab of a cube, from blocks at ``starts``."""
    if not axes.cubes:
        found = survey(sample_blocks(part, starts))
        visible = found.visible.max()
        if (
            isinstance(sigma, str)
            and np.ma.isMaskedArray(part)
            and visible < TUNED.sampling.sparse
        ):
            found = survey(sample_blocks(close_ranks(part, visible)))
        return _model(found, sigma, part.shape[3], False)
    starts, blind = starts or slab_starts(part.shape), isinstance(sigma, str)
    rows = []
    for run in even_runs(part, starts, axes.bands) if blind else [slice(None)]:
        found = survey_planes(part[run], starts, axes.bands)
        noise = _model(found, sigma, part.shape[3], axes.bands)
        if blind:
            noise = check_by_differences(noise, part[run], starts, axes.bands)
        rows += [noise] * len(part[run])
    return NoiseStack.join(rows)


def by_plane(noise: NoiseStack, stack: Stack, axes: Axes) -> NoiseStack:
    """Return a stack's noise with one row for each of its planes or images."""
    return noise.by_plane(stack.shape[3]) if axes.bands else noise


def _estimate_together(stacks: Sequence[Stack], axes: Axes) -> list[NoiseStack]:
    """Estimate small images or cubes as though they were the blocks of one."""
    if axes.cubes:
        alike = [cube for cube in stacks if cube.shape[1:] == stacks[0].shape[1:]]
        stacks = [np.ma.concatenate(alike)]
    noises = []
    for stack in stacks:
        blocks = sample_blocks(stack[:: -(-stack.size // (16 * STACK_PIXELS))])
        found = survey_together(blocks, axes.bands)
        noise = estimate_bands(found) if axes.bands else estimate_white(found)
        noises.append(by_plane(noise, stack, axes))
    return noises


def median_of(
    stacks: Sequence[Stack], noises: Sequence[NoiseStack], axes: Axes
) -> NoiseModel:
    """Return the noise that the stacks have in common."""
    pairs = zip(noises, stacks, strict=True)
    return median_model([by_plane(noise, stack, axes) for noise, stack in pairs])


def pool(stacks: Sequence[Stack], axes: Axes, workers: Workers) -> NoiseModel:
    """Estimate one model for all the images or cubes: their median."""
    large = [stack for stack in stacks if is_measurable(stack, axes)]
    if large:
        return median_of(large, noise_models(large, axes, "auto", None, workers), axes)
    return median_model(_estimate_together(stacks, axes))


def _parts(stack: Stack, axes: Axes) -> list[Stack]:
    if axes.cubes:
        return [stack[slab.written] for slab in slabs(len(stack))]
    size = max(STACK_PIXELS // (stack.shape[1] * stack.shape[2]), 1)
    return [stack[i : i + size] for i in range(0, len(stack), size)]


def noise_models(
    stacks: Sequence[Stack],
    axes: Axes,
    sigma: Sigma,
    fitted: NoiseModel | None,
    workers: Workers,
) -> list[NoiseStack]:
    """Return the models of each stack's images. ``fitted`` is what ``fit`` learned."""

    def source(stack: Stack) -> Sigma:
        if not isinstance(sigma, str) or not fitted:
            return sigma
        return sigma if sigma == "auto" and is_measurable(stack, axes) else fitted

    groups = [[(part, source(s)) for part in _parts(s, axes)] for s in stacks]
    jobs = [job for group in groups for job in group]
    models = iter(workers.map(lambda job: model_part(job[0], None, job[1], axes), jobs))
    return [NoiseStack.join([next(models) for _ in group]) for group in groups]
