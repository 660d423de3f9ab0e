"""Pixels to and from Pillow's codecs. They see no metadata, and no open file."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ..frame import check_pixel_count, refuse_colour_space


def open_with(plugin: Any, data: bytes, max_pixels: int | None) -> Image.Image:
    """Open a file if all its frames together are within the limit.

    ``Image.open`` would apply Pillow's own limit on size, which refuses ordinary large
    photographs and can only be lifted for everyone.
    """
    image: Image.Image = plugin(io.BytesIO(data))
    count = getattr(image, "n_frames", 1)
    check_pixel_count(count * image.width * image.height, max_pixels, count)
    return image


def decode(image: Image.Image) -> NDArray[Any]:
    """Return the current frame as (H, W, C), without a palette."""
    if image.mode in ("P", "PA"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    elif image.mode == "1":
        image = image.convert("L")
    elif image.mode not in ("L", "LA", "RGB", "RGBA", "I;16", "I"):
        raise refuse_colour_space(image.mode)
    return np.atleast_3d(np.asarray(image))


def to_image(pixels: NDArray[Any], bit_depth: int | None = None) -> Image.Image:
    """Wrap pixels (H, W, C)."""
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    return image.convert("1", dither=Image.Dither.NONE) if bit_depth == 1 else image


def encode(image: Image.Image, format: str, **options: Any) -> bytes:
    """Encode one picture.

    Given a real file, Pillow writes to its descriptor and overlooks a short write.
    """
    buffer = io.BytesIO()
    image.save(buffer, format, **options)
    return buffer.getvalue()
