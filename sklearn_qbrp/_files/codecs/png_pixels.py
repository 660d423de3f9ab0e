"""The pixels of a PNG file, and the frames of an animated one, from and to chunks."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, PngImagePlugin

from ..depth import change_depth
from ..frame import Frame, Metadata, check_pixel_count, require
from . import pillow

SIGNATURE = b"\x89PNG\r\n\x1a\n"
KINDS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND", b"acTL", b"fcTL", b"fdAT")
GREY, _RGB = 0, 2  # colour types
# A frame's number, width, height, left, top, delay as a fraction, disposal and blend.
_CONTROL = struct.Struct(">5I2H2B")
_CLEAR, _RESTORE = 1, 2
_DEEP_COLOUR = "16-bit colour PNG"
# zlib's level and strategy. Its usual search for repeats takes most of the time, and in
# a photograph finds next to nothing. Large pictures get a short search, or none.
_Effort = tuple[int, int]
_USUAL, _SHORT, _NONE = (6, zlib.Z_FILTERED), (4, zlib.Z_FILTERED), (1, zlib.Z_RLE)
_LARGE = 1 << 20  # samples
_SAMPLE_ROWS, _SAMPLE_EVERY = 6, 250

Chunk = tuple[bytes, bytes]


def _checksum(kind: bytes, data: bytes) -> bytes:
    return zlib.crc32(data, zlib.crc32(kind)).to_bytes(4)


def split(data: bytes) -> tuple[list[Chunk], bytes, list[bytes]]:
    """Return the chunks, what follows them, and the types of damaged ones."""
    chunks, damaged, position = [], [], len(SIGNATURE)
    while position + 12 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, position)
        body = data[position + 8 : position + 8 + length]
        position += 12 + length
        if position > len(data):
            break
        if _checksum(kind, body) == data[position - 4 : position]:
            chunks.append((kind, body))
        elif kind in KINDS and kind != b"IEND":
            raise ValueError(f"its {kind.decode()} chunk is damaged")
        elif kind != b"IEND":
            damaged.append(kind)
        if kind == b"IEND":
            return chunks, data[position:], damaged
    raise ValueError("the file is truncated")


def join(chunks: Iterable[Chunk]) -> Iterator[bytes]:
    """Yield the pieces of a file."""
    yield SIGNATURE
    for kind, data in (*chunks, (b"IEND", b"")):
        yield from (struct.pack(">I4s", len(data), kind), data, _checksum(kind, data))


def _apply_colour_key(pixels: NDArray[Any], key: bytes, depth: int) -> NDArray[Any]:
    """Turn the one transparent colour into an alpha channel."""
    full = np.iinfo(pixels.dtype).max
    colour = (np.frombuffer(key, ">u2") & (2**depth - 1)) * (full // (2**depth - 1))
    opaque = (pixels != colour).any(axis=2, keepdims=True)
    return np.concatenate([pixels, opaque.astype(pixels.dtype) * full], axis=2)


def _decode(shared: dict[bytes, bytes], size: bytes, data: list[bytes]) -> NDArray[Any]:
    """Decode one picture, by making a file of it."""
    header = size + shared[b"IHDR"][8:]
    depth, colour_type = header[8:10]
    chunks = [(kind, shared[kind]) for kind in (b"PLTE", b"tRNS") if kind in shared]
    still = b"".join(join([(b"IHDR", header), *chunks, *((b"IDAT", d) for d in data)]))
    # Pillow also checks the data of the files that it cuts to 8 bits.
    pixels = pillow.decode(pillow.open_with(PngImagePlugin.PngImageFile, still, None))
    if depth == 16 and colour_type != GREY:
        pixels = require("imagecodecs", _DEEP_COLOUR).png_decode(still)
    if (
        shared.get(b"tRNS")
        and colour_type in (GREY, _RGB)
        and pixels.shape[2] in (1, 3)
    ):
        pixels = _apply_colour_key(pixels, shared[b"tRNS"], depth)
    return pixels


def _lay_over(top: NDArray[Any], bottom: NDArray[Any]) -> NDArray[Any]:
    full = np.iinfo(top.dtype).max
    upper = top[..., -1:] / full
    lower = bottom[..., -1:] / full * (1 - upper)
    colour = (top[..., :-1] * upper + bottom[..., :-1] * lower) / np.maximum(
        upper + lower, 1e-9
    )
    return np.rint(np.dstack([colour, full * (upper + lower)])).astype(top.dtype)


def decode(
    chunks: Sequence[Chunk], max_pixels: int | None
) -> Iterator[tuple[NDArray[Any], float | None]]:
    """Yield each whole frame with its duration, which a still or a cover lacks."""
    shared = dict(chunks)
    if len(shared.get(b"IHDR", b"")) != 13:
        raise ValueError("it has no header")
    width, height = struct.unpack_from(">II", shared[b"IHDR"])
    pictures: list[tuple[bytes | None, list[bytes]]] = []
    for kind, data in chunks:
        if kind == b"fcTL" and b"acTL" in shared:
            pictures.append((data, []))
        elif kind == b"IDAT" or (kind == b"fdAT" and b"acTL" in shared):
            pictures = pictures or [(None, [])]
            pictures[-1][1].append(data if kind == b"IDAT" else data[4:])
    check_pixel_count(len(pictures) * width * height, max_pixels)

    canvas = None
    for control, pieces in pictures:
        if control is None:
            yield _decode(shared, shared[b"IHDR"][:8], pieces), None
            continue
        _, w, h, left, top, ticks, rate, disposal, blend = _CONTROL.unpack(control)
        if left + w > width or top + h > height:
            raise ValueError("a frame lies outside the picture")
        patch = _decode(shared, control[4:12], pieces)
        if canvas is None:
            canvas = np.zeros((height, width, patch.shape[2]), patch.dtype)
        frame, area = canvas.copy(), np.s_[top : top + h, left : left + w]
        over = blend and patch.shape[2] in (2, 4)
        frame[area] = _lay_over(patch, frame[area]) if over else patch
        if disposal != _RESTORE:
            canvas[area] = 0 if disposal == _CLEAR else frame[area]
        yield frame, 1000 * ticks / (rate or 100)


def _encode_deep(pixels: NDArray[Any], effort: _Effort) -> bytes:
    codec, (level, strategy) = require("imagecodecs", _DEEP_COLOUR), effort
    return codec.png_encode(np.ascontiguousarray(pixels), level, strategy=strategy)


def _encode_plain(metadata: Metadata, pixels: NDArray[Any], effort: _Effort) -> bytes:
    image = pillow.to_image(pixels, metadata.bit_depth)
    if metadata.lookup_table:
        colours = np.reshape(metadata.lookup_table, (3, -1)).T >> 8
        image.putpalette(colours.astype(np.uint8).tobytes())
    level, strategy = effort
    return pillow.encode(image, "PNG", compress_level=level, compress_type=strategy)


def _quickly(
    encode: Callable[[NDArray[Any], _Effort], bytes], pixels: NDArray[Any]
) -> bytes:
    """Encode a picture; a large one in the quick way that packs a sample best."""
    if pixels.size < _LARGE:
        return encode(pixels, _USUAL)
    sample = pixels[np.arange(len(pixels)) % _SAMPLE_EVERY < _SAMPLE_ROWS]
    return encode(pixels, min(_NONE, _SHORT, key=lambda e: len(encode(sample, e))))


def _encode_still(frame: Frame) -> list[Chunk]:
    pixels, metadata = frame
    if pixels.dtype == np.uint16 and pixels.shape[2] > 1:
        data = _quickly(_encode_deep, pixels)
    elif metadata.bit_depth in (2, 4):
        # Pillow packs these depths only as a palette's indices, which are laid out
        # just as grey levels are.
        levels = change_depth(pixels[..., 0], 8, metadata.bit_depth)
        image = Image.frombytes("P", levels.shape[::-1], levels.tobytes())
        image.putpalette(range(3 * 2**metadata.bit_depth))
        (_, header), *rest = split(
            pillow.encode(image, "PNG", bits=metadata.bit_depth)
        )[0]
        header = header[:9] + bytes([GREY]) + header[10:]
        return [(b"IHDR", header), *(chunk for chunk in rest if chunk[0] == b"IDAT")]
    else:
        data = _quickly(partial(_encode_plain, metadata), pixels)
    return [
        chunk for chunk in split(data)[0] if chunk[0] in (b"IHDR", b"PLTE", b"IDAT")
    ]


def encode(frames: Sequence[Frame]) -> Iterator[Chunk]:
    """Yield the header, then the other chunks of the pixels. No frames are merged."""
    first = _encode_still(frames[0])
    yield from (chunk for chunk in first if chunk[0] != b"IDAT")
    covered = frames[0].metadata.role == "cover"
    if len(frames) > 1:
        yield (
            b"acTL",
            struct.pack(">II", len(frames) - covered, frames[0].metadata.loop or 0),
        )
    number = 0
    for index, frame in enumerate(frames):
        if len(frames) > 1 and (index or not covered):
            seconds = Fraction(min((frame.metadata.duration or 0) / 1000, 65535))
            delay = seconds.limit_denominator(65535 // max(ceil(seconds), 1))
            size = frame.pixels.shape[1::-1]
            yield (
                b"fcTL",
                _CONTROL.pack(number, *size, 0, 0, *delay.as_integer_ratio(), 0, 0),
            )
            number += 1
        for kind, data in _encode_still(frame) if index else first:
            if kind == b"IDAT":
                yield (b"fdAT", number.to_bytes(4) + data) if index else (kind, data)
                number += bool(index)
