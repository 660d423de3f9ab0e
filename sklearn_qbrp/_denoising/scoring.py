"""Scoring a batch against clean images, or from the noisy ones alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._axes import Axes
from .._constants import TUNED
from .._engine.regions import Stack
from .._layouts import colour_items, for_kernels, is_image_list, kept_type, split_alpha
from .._noise import gaps
from .._noise.model import Floats
from .._noise.stack import NoiseStack
from .._noise.whitening import Strength, Whitening
from .._quality import data_range_of, psnr, usual_range
from .._workers import Workers

# Probes are repeated until they have touched this many values, within a limit.
_PROBED_VALUES, _MOST_PROBES = 400_000, 4


def holds_images(y: Any) -> bool:
    """Tell clean images from no target or class labels."""
    return y is not None and (is_image_list(y) or np.asarray(y).ndim > 1)


def mean_quality(
    measure: Callable[..., float],
    clean: Any,
    denoised: Any,
    image_shape: Any,
    axes: Axes,
) -> float:
    """Average a measure over the images or cubes of two batches, leaving alpha out."""
    references = colour_items(clean, image_shape, axes)
    images = colour_items(denoised, image_shape, axes)
    if len(references) != len(images):
        raise ValueError(
            f"X holds {len(images)} image(s) and y holds {len(references)}. "
            "Give one clean image for each noisy one, in the same form."
        )
    pairs = list(zip(references, images, strict=True))
    for reference, image in pairs:
        if reference.shape != image.shape:
            raise ValueError(
                "A clean image and its noisy one must have the same shape. In planes, "
                f"rows, columns and channels they are {reference.shape} and "
                f"{image.shape}."
            )
    if measure is psnr:
        pairs = [_unmasked(*pair) for pair in pairs]
    else:
        pairs = [planes for pair in pairs for planes in zip(*pair, strict=True)]
    white = max(data_range_of(reference) for reference, _ in pairs)
    return float(np.mean([measure(*pair, data_range=white) for pair in pairs]))


def _unmasked(reference: Stack, image: Stack) -> tuple[Stack, Stack]:
    """Return the pixels that neither image masks."""
    if not any(map(np.ma.is_masked, (reference, image))):
        return reference, image
    shown = ~(np.ma.getmaskarray(reference) | np.ma.getmaskarray(image))
    return np.ma.getdata(reference)[shown], np.ma.getdata(image)[shown]


def count_probes(stacks: Sequence[Stack]) -> int:
    """Return how many times ``blind_psnr`` probes the denoiser."""
    return min(-(-_PROBED_VALUES // sum(stack.size for stack in stacks)), _MOST_PROBES)


def blind_psnr(
    stacks: Sequence[Stack],
    noises: Sequence[NoiseStack],
    denoise: Callable[[list[Stack]], list[Stack]],
    cubes: bool,
    workers: Workers,
) -> float:
    """Estimate the mean PSNR by Monte-Carlo SURE (Ramani, Blu and Unser, 2008).

    With b a draw of the noise and f the denoiser, the squared error of f(y) is about
    ``|f(y) - y|^2 - |b|^2 + 2 b . (f(y + e b) - f(y)) / e``. The draws are the same
    in every call, so that most of their error is common to all candidates. With
    ``cubes``, the images of a stack have one error between them.
    """
    white = max(
        usual_range(kept_type(stack.dtype), float(np.abs(noise.scene).max()))
        for stack, noise in zip(stacks, noises, strict=True)
    )
    covered = [
        gaps.cover(for_kernels(split_alpha(stack)[0]), noise)
        for stack, noise in zip(stacks, noises, strict=True)
    ]
    colours = [colour for colour, _ in covered]
    shown = [True if hidden is None else ~hidden for _, hidden in covered]
    summed = (0, 1, 2, 3) if cubes else (1, 2, 3)
    sizes = np.hstack(
        [
            np.broadcast_to(where, colour.shape).sum(axis=summed).clip(1)
            for colour, where in zip(colours, shown, strict=True)
        ]
    )
    noisy = [colour.astype(np.float64) for colour in colours]
    denoised = denoise(noisy)
    # In units of the larger of the noise and the change, squares stay in range.
    unit = max(noise.sigma.max() for noise in noises)
    unit = max(
        unit, *(np.abs(f - y).max() for f, y in zip(denoised, noisy, strict=True))
    )
    if unit == 0:
        return np.inf

    def inner(first: Sequence[Stack], second: Sequence[Stack]) -> Floats:
        rows = zip(first, second, shown, strict=True)
        sums = [np.sum(a / unit * (b / unit), summed, where=w) for a, b, w in rows]
        return np.hstack(sums) / sizes

    def combine(
        first: Sequence[Stack], factor: float, second: Sequence[Stack]
    ) -> list[Stack]:
        return [a + factor * b for a, b in zip(first, second, strict=True)]

    residual = combine(denoised, -1, noisy)
    error = inner(residual, residual)
    random, n_probes = np.random.RandomState(0), count_probes(stacks)
    for _ in range(n_probes):
        probe = [
            Whitening(colour, noise, Strength(1, 1), workers).imitate_noise(random)
            for colour, noise in zip(colours, noises, strict=True)
        ]
        response = combine(
            denoise(combine(noisy, TUNED.scoring.probe_step, probe)), -1, denoised
        )
        variance = inner(probe, probe)
        error += (
            2 * inner(probe, response) / TUNED.scoring.probe_step - variance
        ) / n_probes

    # The estimate can fall below 0. Bend it, keeping its order, within its own
    # uncertainty.
    doubt = variance * (0.004 + 1 / np.sqrt(sizes)) + 1e-12
    root = np.hypot(error, 2 * doubt)
    error = np.where(
        error > 0, (root + error) / 2, 2 * doubt**2 / (root + np.abs(error))
    )
    return float(20 * (np.log10(white) - np.log10(unit)) - 10 * np.log10(error).mean())
