"""GIF files."""

from __future__ import annotations

import io
import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from PIL import GifImagePlugin, Image

from ..frame import (
    Frame,
    Metadata,
    Output,
    Part,
    check_pixel_count,
    label,
    name_trailer,
    report_loss,
)
from . import pillow

NAME = "GIF"
_CONTROL, _COMMENT, _APPLICATION = b"!\xf9", b"!\xfe", b"!\xff"
_PICTURE, _END = b",", b";"
_LOOP, _ICC, _XMP = b"NETSCAPE2.0", b"ICCRGBG1012", b"XMP DataXMP"
# XMP is stored as it is. This ramp leads a reader of blocks to their end.
_XMP_RAMP = bytes([1, *range(255, -1, -1), 0])
_SCREEN = 13  # bytes before the first table of colours
_CLEAR_INDEX = 255
_CLEAR_AFTERWARDS = 2  # a disposal method

_Block = tuple[bytes, bytes, bytes]


def _table_size(flags: int) -> int:
    return 3 << (flags & 7) + 1 if flags & 128 else 0


def _split(data: bytes) -> tuple[list[_Block], bytes]:
    """Return each block's kind, its bytes and its content, and what follows them."""
    blocks, position = [], _SCREEN + _table_size(data[10])
    try:
        while (kind := data[position : position + 1]) not in (_END, b""):
            start = position
            if kind == _PICTURE:
                position += 11 + _table_size(data[position + 9])
            elif kind == b"!":
                kind, position = data[position : position + 2], position + 2
            else:
                position += 1  # Some encoders leave stray bytes between blocks.
                continue
            content = []
            while length := data[position]:
                content.append(data[position + 1 : position + 1 + length])
                position += 1 + length
            position += 1
            blocks.append((kind, data[start:position], b"".join(content)))
    except IndexError:
        raise ValueError("the file is truncated") from None
    return blocks, data[position + 1 :]


def _open(data: bytes, blocks: Sequence[_Block], max_pixels: int | None) -> Image.Image:
    """Open the pictures alone, on a screen that is large enough for each of them."""
    width, height = struct.unpack_from("<HH", data, 6)
    pictures = [whole for kind, whole, _ in blocks if kind == _PICTURE]
    for picture in pictures:
        left, top, across, down = struct.unpack_from("<4H", picture, 1)
        width, height = max(width, left + across), max(height, top + down)
    check_pixel_count(len(pictures) * width * height, max_pixels)
    pieces = [
        data[:6] + struct.pack("<HH", min(width, 65535), min(height, 65535)),
        data[10 : _SCREEN + _table_size(data[10])],
        *(
            whole
            for kind, whole, content in blocks
            if kind == _PICTURE or (kind == _CONTROL and content)
        ),
        _END,
    ]
    return GifImagePlugin.GifImageFile(io.BytesIO(b"".join(pieces)))


def read(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read every frame of a GIF file."""
    data = file.read()
    blocks, trailer = _split(data)
    metadata = Metadata(loop=1, left_out=name_trailer(trailer))
    for kind, whole, content in blocks:
        name = content[:11] if kind == _APPLICATION else b""
        if kind == _COMMENT:
            metadata = replace(metadata, comments=(*metadata.comments, content))
        elif name == _LOOP:
            repeats = int.from_bytes(content[12:14], "little")
            metadata = replace(metadata, loop=repeats and repeats + 1)
        elif name == _ICC:
            metadata = replace(metadata, icc_profile=content[11:])
        elif name == _XMP and whole.endswith(_XMP_RAMP):
            metadata = replace(metadata, xmp=whole[14 : -len(_XMP_RAMP)])
        elif kind not in (_PICTURE, _CONTROL):
            part = Part(NAME, kind, whole, f"the extension '{label(name) or kind[1]}'")
            metadata = replace(metadata, parts=(*metadata.parts, part))

    count = sum(kind == _PICTURE for kind, _, _ in blocks)
    image = _open(data, blocks, max_pixels)
    pictures, durations = [], []
    for index in range(count):
        image.seek(index)
        pictures.append(np.array(image.convert("RGBA")))
        durations.append(float(image.info.get("duration", 0)) if count > 1 else None)
    grey = all((pixels[..., :3] == pixels[..., :1]).all() for pixels in pictures)
    opaque = all(pixels[..., 3].all() for pixels in pictures)
    channels = [0, 1, 2][: 1 if grey else 3] + [3] * (not opaque)
    return [
        Frame(pixels.take(channels, axis=2), replace(metadata, duration=duration))
        for pixels, duration in zip(pictures, durations, strict=True)
    ]


def _block(start: bytes, content: bytes) -> bytes:
    pieces = (content[at : at + 255] for at in range(0, len(content), 255))
    return b"".join([start, *(bytes([len(piece)]) + piece for piece in pieces), b"\0"])


def _picture(frame: Frame) -> list[bytes]:
    """Encode a frame with a palette of its own."""
    pixels = frame.pixels
    rgba = np.asarray(pillow.to_image(pixels).convert("RGBA"))
    clear = rgba[..., 3] < 128
    if np.any(rgba[..., 3] % 255):
        report_loss("GIF cannot hold partial transparency, which is rounded.")
    # Up to the room that it has, Pillow's palette holds each colour exactly.
    shown, room = Image.fromarray(rgba[None, ~clear, :3]), 256 - int(clear.any())
    if shown.getcolors(room) is None:
        report_loss("GIF cannot hold more than 256 colours, so they are reduced.")
    reduced, indices = (
        shown.quantize(room),
        np.full(clear.shape, _CLEAR_INDEX, np.uint8),
    )
    indices[~clear] = np.asarray(reduced).ravel()
    image = Image.fromarray(indices)
    image.putpalette(bytes(reduced.getpalette() or ()).ljust(768, b"\0"))
    return GifImagePlugin.getdata(
        image,
        offset=(0, 0),
        duration=10 * min(round((frame.metadata.duration or 0) / 10), 65535),
        disposal=_CLEAR_AFTERWARDS,
        include_color_table=True,
        **({"transparency": _CLEAR_INDEX} if clear.any() else {}),
    )


def write(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write a GIF file. Frames are encoded one by one, so that none are merged."""
    pixels, metadata = frames[0]
    file.write(b"GIF89a" + struct.pack("<HHB2x", *pixels.shape[1::-1], 0x70))
    application = _APPLICATION + b"\x0b"
    if len(frames) > 1 and metadata.loop != 1:
        repeats = min(max((metadata.loop or 0) - 1, 0), 65535)
        file.write(_block(application + _LOOP, struct.pack("<BH", 1, repeats)))
    if metadata.icc_profile:
        file.write(_block(application + _ICC, metadata.icc_profile))
    if metadata.xmp:
        file.write(application + _XMP + metadata.xmp.replace(b"\0", b"") + _XMP_RAMP)
    file.writelines(_block(_COMMENT, comment) for comment in metadata.comments)
    file.writelines(part.value for part in metadata.parts if part.format == NAME)
    for frame in frames:
        file.writelines(_picture(frame))
    file.write(_END)
