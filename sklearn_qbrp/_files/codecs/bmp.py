"""BMP files."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from PIL import BmpImagePlugin

from ..comparing import INCHES_A_METRE, whole_resolution
from ..frame import Frame, Metadata, Output, name_trailer
from . import pillow

NAME = "BMP"
_FILE_HEADER = 14
# The sizes from which a header has a colour space, and a profile.
_WITH_SPACE, _WITH_PROFILE = 108, 124


def read(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read a BMP file."""
    data = file.read()
    image = pillow.open_with(BmpImagePlugin.BmpImageFile, data, max_pixels)
    pixels = np.array(pillow.decode(image))
    end, start, header_size = struct.unpack_from("<I4xII", data, 2)
    header, profile = data[_FILE_HEADER : _FILE_HEADER + header_size], None
    left_out = name_trailer(data[end:]) if end > start else ()
    space = header[56:60][::-1] if header_size >= _WITH_SPACE else b"sRGB"
    if space == b"MBED" and header_size >= _WITH_PROFILE:
        offset, length = struct.unpack_from("<II", header, 112)
        profile = data[_FILE_HEADER + offset :][:length]
    elif space not in (b"sRGB", b"Win ") and any(header[56:_WITH_SPACE]):
        left_out += ("the calibrated or linked colour space",)
    across, down = map(float, image.info.get("dpi", (0, 0)))
    metadata = Metadata(
        icc_profile=profile or None,
        dpi=(across, down) if across > 0 and down > 0 else None,
        bit_depth=1 if image.mode == "1" else None,
        left_out=left_out,
    )
    return [Frame(pixels, metadata)]


def write(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write a BMP file."""
    pixels, metadata = frames[0]
    image = pillow.to_image(pixels, metadata.bit_depth)
    held = whole_resolution(metadata.dpi, INCHES_A_METRE, 2**31 - 1)
    file.write(pillow.encode(image, NAME, dpi=metadata.dpi if held else (0, 0)))
