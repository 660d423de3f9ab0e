"""Labelled pictures side by side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from .._arrays import Array
from .._files.codecs.pillow import to_image
from .._files.depth import missing, sample_colours
from .._files.frame import Frame, Metadata, count_colours
from .groups import alphas_of

_GAP = 6
_LEAST_WIDTH = 160  # room for a label
_MOST_CANDIDATES = 64  # frames, among which one is chosen
_IGNORED = 0.001  # the share of values that lie beyond each end of the stretch


def side_by_side(
    panels: Sequence[tuple[str, Array]],
    ends: tuple[float, float],
    n_columns: int,
) -> NDArray[np.uint8]:
    """Lay out labelled images (H, W, C) of one size, unscaled, as 8-bit RGB.

    ``ends`` are the values that become black and white. Alpha is from 0 to 255.
    """
    height, width = panels[0][1].shape[:2]
    font = ImageFont.load_default(max(width // 36, 14))
    bar = 2 * int(font.getbbox("Ag")[3])
    cell = (max(width, _LEAST_WIDTH) + _GAP, height + bar)
    size = (n_columns * cell[0] - _GAP, -(-len(panels) // n_columns) * cell[1])
    sheet = Image.new("RGB", size, "white")
    for index, (label, pixels) in enumerate(panels):
        left, top = index % n_columns * cell[0], index // n_columns * cell[1]
        scaled = np.interp(np.nan_to_num(pixels, nan=ends[0]), ends, (0, 255))
        if pixels.shape[2] in (2, 4):
            scaled[..., -1] = pixels[..., -1]
        image = to_image(np.rint(scaled).astype(np.uint8)).convert("RGBA")
        sheet.paste(image, (left, top + bar), image)
        ImageDraw.Draw(sheet).text((left + _GAP, top + bar // 4), label, "black", font)
    return np.asarray(sheet)


def _ends(frame: Frame) -> tuple[float, float]:
    """Return the range of a frame's data, or 0 and 255 for an ordinary photograph."""
    values = sample_colours(frame)
    values = values[~np.isnan(values)]
    if not len(values) or values.min() == values.max():
        return 0, max(255 * (frame.pixels.dtype == np.uint8), *values[:1], 1)
    low, high = np.quantile(values, [_IGNORED, 1 - _IGNORED], method="nearest")
    if frame.pixels.dtype == np.uint8 and high - low >= 128:
        return 0, 255
    return (low, high) if low < high else (values.min(), values.max())


def most_contrast(frames: Sequence[Frame]) -> int:
    """Choose a frame like the first to show; much of a stack may be empty."""
    shape = frames[0].pixels.shape
    alike = [i for i, frame in enumerate(frames) if frame.pixels.shape == shape]

    def contrast(index: int) -> float:
        values = sample_colours(frames[index])
        halves = values[~np.isnan(values)] / 2  # whose range cannot overflow
        return float(np.ptp(halves)) if halves.size else -1

    return max(alike[:: -(-len(alike) // _MOST_CANDIDATES)], key=contrast)


def comparison(before: Frame, after: Frame) -> Frame:
    """Draw two frames of one type, both stretched to the range of the first."""
    panels = []
    for label, frame in (("before", before), ("after", after)):
        n_colours, gaps = count_colours(frame), missing(frame)
        pixels = frame.pixels if gaps is None else np.where(gaps, np.nan, frame.pixels)
        pixels = pixels[..., :n_colours]
        if alphas := alphas_of(frame):
            alpha = frame.pixels[..., alphas[0]]
            top = np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else 1
            pixels = np.dstack(
                [pixels, np.nan_to_num(alpha * (255 / top)).clip(0, 255)]
            )
        panels.append((label, pixels))
    profile = before.metadata.icc_profile if n_colours == 3 else None
    return Frame(side_by_side(panels, _ends(before), 2), Metadata(icc_profile=profile))
