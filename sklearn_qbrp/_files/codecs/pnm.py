"""PBM, PGM and PPM files."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from PIL import PpmImagePlugin

from ..depth import change_depth, rescale
from ..frame import Frame, Metadata, Output, check_pixel_count, name_trailer
from . import pillow

NAME = "PNM"
_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10})"
_HEADER = re.compile(rb"P([14])%s%s()\s|P([2356])%s%s%s\s" % ((_NUMBER,) * 5))


def read(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read a PNM file at its full depth."""
    data = file.read()
    header = _HEADER.match(data)
    if not header:
        raise ValueError("its header is damaged")
    kind, width, height, top = (int(n or 1) for n in header.groups() if n is not None)
    if not 0 < top < 65536:
        raise ValueError(f"its white is {top}, and must be from 1 to 65535")
    check_pixel_count(width * height, max_pixels)
    # Pillow would cut colours to 8 bits. It is shown a grey picture thrice as wide.
    n_channels, full = 3 if kind in (3, 6) else 1, 255 if top < 256 else 65535
    bilevel, body = kind in (1, 4), data[header.end() :]
    plain = b"P%d %d %d " % (kind - (n_channels == 3), width * n_channels, height)
    plain += b"" if bilevel else b"%d " % full
    image = pillow.open_with(PpmImagePlugin.PpmImageFile, plain + body, None)
    samples = pillow.decode(image).reshape(height, width, n_channels)
    pixels = samples.copy() if bilevel else rescale(np.minimum(samples, top), top, full)

    length = -(-width // 8) * height if bilevel else pixels.nbytes
    left_out = name_trailer(body[length:]) if kind > 3 else ()
    whole_bits = top & (top + 1) == 0
    if not whole_bits:
        left_out += (
            f"the scale of the samples, whose white goes from {top} to {full}",
        )
    metadata = Metadata(
        bit_depth=top.bit_length() if whole_bits and top != full else None,
        comments=tuple(re.findall(rb"# ?([^\r\n]*)", header[0])),
        left_out=left_out,
    )
    return [Frame(pixels, metadata)]


def write(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write a binary PNM file, of the kind that the pixels need."""
    pixels, metadata = frames[0]
    height, width, n_channels = pixels.shape
    bits = metadata.bit_depth or 8 * pixels.itemsize
    if (bits, n_channels) == (1, 1):
        kind, top, samples = 4, b"", np.packbits(pixels[..., 0] < 128, axis=1)
    else:
        kind, top = 5 if n_channels == 1 else 6, b"%d\n" % (2**bits - 1)
        samples = change_depth(pixels, 8 * pixels.itemsize, bits)
    lines = [line for comment in metadata.comments for line in comment.splitlines()]
    file.writelines([b"P%d\n" % kind, *(b"# %s\n" % line for line in lines)])
    file.write(b"%d %d\n%s" % (width, height, top))
    file.write(samples.astype(samples.dtype.newbyteorder(">")).tobytes())
