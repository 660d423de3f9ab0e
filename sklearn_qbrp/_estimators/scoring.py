"""Scoring a batch against clean images, or from the noisy ones alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import Batch, Floats
from .._constants import TUNED
from .._data.axes import Axes
from .._data.containers import aligned
from .._data.covering import cover
from .._data.layouts import batch_layout, is_image_list
from .._data.pixels import as_images, for_kernels, kept_type, split_alpha
from .._noise.encoding import Encoding, Strength
from .._noise.kinds import scaled
from .._noise.outliers import mask_outliers
from .._noise.sigma import Subject
from .._noise.table import NoiseTable
from .._quality import data_range_of, psnr, usual_range
from .._workers import Workers

# Probes are repeated until they have touched this many values, within a limit.
_PROBED_VALUES, _MOST_PROBES = 400_000, 4


def holds_images(y: Any) -> bool:
    """Tell clean images from no target or labels, which are one value a sample.

    What is neither counts as images, so that it is refused and not ignored.
    """
    if y is None or np.isscalar(y):
        return False
    if is_image_list(y) or getattr(y, "ndim", 1) > 1:
        return True
    items = np.asarray(y, dtype=object)
    return items.ndim != 1 or any(map(np.ndim, items))


def _stacks(X: Any, image_shape: Any, axes: Axes) -> list[Batch]:
    """List the stacks of ``X`` in their order, each as a batch without alpha."""
    items = [[x] for x in X] if is_image_list(X) else [X]
    batches = [batch_layout(item, image_shape, axes).batches[0] for item in items]
    return [stack[None] for batch in batches for stack in split_alpha(batch)[0]]


def mean_quality(
    measure: Callable[..., float],
    clean: Any,
    denoised: Any,
    image_shape: Any,
    axes: Axes,
) -> float:
    """Average a measure over the stacks of two inputs, leaving alpha out."""
    references = _stacks(aligned(clean, denoised, "y"), image_shape, axes)
    images = _stacks(denoised, image_shape, axes)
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
                f"bands, rows, columns and channels they are {reference.shape[1:]} and "
                f"{image.shape[1:]}."
            )
    if measure is psnr:
        pairs = [_unmasked(*pair) for pair in pairs]
    else:
        pairs = [two for p in pairs for two in zip(*map(as_images, p), strict=True)]
    full_scale = max(data_range_of(reference) for reference, _ in pairs)
    return float(np.mean([measure(*pair, data_range=full_scale) for pair in pairs]))


def _unmasked(reference: Batch, image: Batch) -> tuple[Batch, Batch]:
    """Return the pixels that neither image masks."""
    if not any(map(np.ma.is_masked, (reference, image))):
        return reference, image
    shown = ~(np.ma.getmaskarray(reference) | np.ma.getmaskarray(image))
    return np.ma.getdata(reference)[shown], np.ma.getdata(image)[shown]


def count_probes(batches: Sequence[Batch]) -> int:
    """Return how many times ``blind_psnr`` probes the denoiser."""
    return min(-(-_PROBED_VALUES // sum(batch.size for batch in batches)), _MOST_PROBES)


def blind_psnr(
    subjects: Sequence[Subject],
    noises: Sequence[NoiseTable],
    denoise: Callable[[list[Batch]], Sequence[Batch]],
    workers: Workers,
) -> float:
    """Estimate the mean PSNR by Monte-Carlo SURE (Ramani, Blu and Unser, 2008).

    With b a draw of the noise and f the denoiser, the squared error of f(y) is about
    ``|f(y) - y|^2 - |b|^2 + 2 b . (f(y + e b) - f(y)) / e``. The draws are the same
    in every call, so that most of their error is common to all candidates. The images
    of a stack have one error between them.
    """
    batches = [subject.pixels for subject in subjects]
    full_scale = max(
        usual_range(
            kept_type(batch.dtype), float(np.abs(scaled(noise, units).scene).max())
        )
        for (batch, units, _), noise in zip(subjects, noises, strict=True)
    )
    colours, shown, encodings = [], [], []
    for batch, noise in zip(batches, noises, strict=True):
        colour = split_alpha(batch)[0]
        masked = mask_outliers(for_kernels(as_images(colour)), noise)
        images = cover(masked)
        colours.append(images.reshape(colour.shape))
        encodings.append((Encoding(images, noise, Strength(), (0, 0), workers), colour))
        shown.append(~np.ma.getmaskarray(masked).reshape(colour.shape))
    summed = (1, 2, 3, 4, 5)
    sizes = np.hstack([where.sum(axis=summed).clip(1) for where in shown])
    noisy = [colour.astype(np.float64) for colour in colours]
    denoised = denoise(noisy)
    # In units of the larger of the noise and the change, squares stay in range.
    unit = max(noise.sigma.max() for noise in noises)
    unit = max(
        unit, *(np.abs(f - y).max() for f, y in zip(denoised, noisy, strict=True))
    )
    if unit == 0:
        return np.inf

    def inner(first: Sequence[Batch], second: Sequence[Batch]) -> Floats:
        rows = zip(first, second, shown, strict=True)
        sums = [np.sum(a / unit * (b / unit), summed, where=w) for a, b, w in rows]
        return np.hstack(sums) / sizes

    def combine(
        first: Sequence[Batch], factor: float, second: Sequence[Batch]
    ) -> list[Batch]:
        return [a + factor * b for a, b in zip(first, second, strict=True)]

    residual = combine(denoised, -1, noisy)
    error = inner(residual, residual)
    random, n_probes = np.random.RandomState(0), count_probes(batches)
    for _ in range(n_probes):
        probe = [e.imitate_noise(random).reshape(y.shape) for e, y in encodings]
        step = TUNED.scoring.probe_step
        response = combine(denoise(combine(noisy, step, probe)), -1, denoised)
        variance = inner(probe, probe)
        error += (2 * inner(probe, response) / step - variance) / n_probes

    # The estimate can fall below 0. Bend it, keeping its order, within its own
    # uncertainty.
    doubt = variance * (0.004 + 1 / np.sqrt(sizes)) + 1e-12
    root = np.hypot(error, 2 * doubt)
    error = np.where(
        error > 0, (root + error) / 2, 2 * doubt**2 / (root + np.abs(error))
    )
    units = np.hstack([subject.units for subject in subjects])
    scale = 20 * (np.log10(full_scale) - np.log10(unit) - np.log10(units).mean())
    return float(scale - 10 * np.log10(error).mean())
