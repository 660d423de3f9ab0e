"""Removing periodic noise, such as hum: waves of known frequency and unknown phase.

A wave is a row of four numbers: its frequencies down and across, in cycles a pixel;
its amplitude; and its reach, the distance in pixels over which its amplitude and phase
hold. A reach of 0 marks a pattern that may be part of the scene, and is left alone.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Floats, Images, Mask, Planes
from .cells import CELL, add_cells, blur, cell_averages

MOST_WAVES = 8  # of one image
LONGEST = 64  # period, and reach, that a model may hold
AMPLITUDE, REACH = 2, 3  # their columns
_RIDGE = 1e-3  # At the Nyquist frequency, a wave has no sine.


def to_remove(waves: Floats) -> Floats:
    """Return those of an image's waves that are noise."""
    return waves[waves[:, REACH] > 0]


def _phases(wave: Floats, shape: tuple[int, ...]) -> Array:
    """Return ``exp(i * phase)`` at each pixel."""
    down, across = (
        np.exp(2j * np.pi * frequency * np.arange(length)).astype(np.complex64)
        for frequency, length in zip(wave[:2], shape[-2:], strict=True)
    )
    return np.outer(down, across)


def project_out(blocks: Floats, waves: Floats) -> Floats:
    """Return blocks (..., h, w) without what the waves explain of each."""
    phases = np.array([_phases(wave, blocks.shape).ravel() for wave in waves])
    basis = np.vstack([phases.real, phases.imag]).astype(float)
    basis -= basis.mean(axis=1, keepdims=True)
    inverse = np.linalg.inv(basis @ basis.T + _RIDGE * np.eye(len(basis))) @ basis
    pixels = blocks.reshape(*blocks.shape[:-2], -1)
    return blocks - (pixels @ inverse.T @ basis).reshape(blocks.shape)


def _fitted_wave(planes: Planes, known: Planes, wave: Floats) -> Planes:
    """Fit a wave's cosine and sine around each pixel, by weighted least squares."""
    phases = _phases(wave, planes.shape)
    cosine, sine = np.array([phases.real, phases.imag])

    def around(values: Planes) -> Planes:
        return blur(cell_averages(values * known), wave[REACH] / CELL)

    # Without the broad scene, whose edge at the border would pass for a wave.
    period = 1 / np.hypot(*wave[:2])
    detail = planes - blur(planes * known, period / 2) / (
        blur(known, period / 2) + 1e-6
    )
    first, second = around(detail * cosine), around(detail * sine)
    cc, ss = around(cosine * cosine) + _RIDGE, around(sine * sine) + _RIDGE
    cs = around(cosine * sine)
    determinant = cc * ss - cs * cs
    parts = np.zeros((2, *planes.shape), np.float32)
    add_cells((ss * first - cs * second) / determinant, parts[0])
    add_cells((cc * second - cs * first) / determinant, parts[1])
    return parts[0] * cosine + parts[1] * sine


def remove_waves(images: Images, hidden: Mask | np.bool_, waves: Floats) -> Images:
    """Return images (n, H, W, C) without their waves (n, MOST_WAVES, 4), as floats."""
    if not waves[..., REACH].any():
        return images
    result = images.astype(np.result_type(images, np.float32), order="C")
    masks = np.broadcast_to(hidden, images.shape)
    for image, gaps, own in zip(result, masks, waves, strict=True):
        known = np.moveaxis(~gaps, 2, 0)[None].astype(np.float32, order="C")
        # Float32 keeps the detail of values that are near 0.
        centred = image - np.median(image[::8, ::8], axis=(0, 1))
        planes = np.moveaxis(centred, 2, 0)[None].astype(np.float32, order="C")
        for wave in to_remove(own):
            fitted = _fitted_wave(planes, known, wave)
            planes -= fitted
            image -= np.moveaxis(fitted[0], 0, 2)
    return result
