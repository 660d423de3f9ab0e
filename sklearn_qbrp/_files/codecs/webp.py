"""WebP files."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

from PIL import WebPImagePlugin

from ..frame import Frame, Metadata, Output, Part, label, name_trailer, parts_of
from ..tags import exif
from ..tags.orientation import upright
from . import pillow

NAME = "WebP"
_PIXELS = (b"ALPH", b"VP8 ", b"VP8L")
_KNOWN = (*_PIXELS, b"VP8X", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP ")
_FRAME_HEADER = 16
_NO_BLENDING = b"\2"


def _split(data: bytes) -> list[tuple[bytes, bytes]]:
    chunks, position = [], 0
    while position + 8 <= len(data):
        kind, length = struct.unpack_from("<4sI", data, position)
        chunks.append((kind, data[position + 8 : position + 8 + length]))
        position += 8 + length + length % 2
    return chunks


def _chunk(kind: bytes, data: bytes | None) -> bytes:
    if data is None:
        return b""
    return struct.pack("<4sI", kind, len(data)) + data + bytes(len(data) % 2)


def read(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read a WebP file."""
    data = file.read()
    image = pillow.open_with(WebPImagePlugin.WebPImageFile, data, max_pixels)
    end = 8 + int.from_bytes(data[4:8], "little")
    chunks = _split(data[12:end])
    found = dict(reversed(chunks))
    parts = [Part(NAME, b"ANIM", found[b"ANIM"][:4])] if b"ANIM" in found else []
    for kind, body in list(chunks):
        if kind == b"ANMF":
            chunks += _split(body[_FRAME_HEADER:])
    parts += [
        Part(NAME, kind, body, f"the {label(kind)} chunk")
        for kind, body in chunks
        if kind not in _KNOWN
    ]
    metadata = Metadata(
        icc_profile=found.get(b"ICCP") or None,
        exif=exif.with_prefix(found[b"EXIF"]) if found.get(b"EXIF") else None,
        xmp=found.get(b"XMP ") or None,
        loop=image.info.get("loop"),
        lossy=b"VP8 " in dict(chunks),
        parts=tuple(parts),
        left_out=name_trailer(data[end:]),
    )
    frames = []
    for index in range(getattr(image, "n_frames", 1)):
        image.seek(index)
        pixels = pillow.decode(image)
        frames.append(
            upright(pixels, replace(metadata, duration=image.info.get("duration")))
        )
    return frames


def _encode(frame: Frame, quality: int | None) -> bytes:
    options = {"quality": quality} if quality else {"lossless": True}
    data = pillow.encode(pillow.to_image(frame.pixels), NAME, exact=True, **options)
    return b"".join(
        _chunk(*chunk) for chunk in _split(data[12:]) if chunk[0] in _PIXELS
    )


def write(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write a WebP file. Frames are encoded one by one, so that none are merged."""
    pixels, metadata = frames[0]
    size = b"".join((side - 1).to_bytes(3, "little") for side in pixels.shape[1::-1])
    pictures = [_encode(frame, output.quality) for frame in frames]
    if len(frames) > 1:
        background = parts_of(metadata, NAME).get(b"ANIM", bytes(4))
        loop = min(metadata.loop or 0, 65535).to_bytes(2, "little")
        for index, frame in enumerate(frames):
            duration = min(round(frame.metadata.duration or 0), 2**24 - 1)
            header = bytes(6) + size + duration.to_bytes(3, "little") + _NO_BLENDING
            pictures[index] = _chunk(b"ANMF", header + pictures[index])
        pictures.insert(0, _chunk(b"ANIM", background + loop))
    transparent = pixels.shape[2] in (2, 4) and any(
        f.pixels[..., -1].min() < 255 for f in frames
    )
    present = (
        metadata.icc_profile,
        transparent,
        metadata.exif,
        metadata.xmp,
        len(frames) > 1,
    )
    flags = sum(32 >> bit for bit, item in enumerate(present) if item)
    others = [
        _chunk(p.key, p.value) for p in metadata.parts if p.format == NAME and p.name
    ]
    body = [
        _chunk(b"VP8X", bytes([flags, 0, 0, 0]) + size if flags or others else None),
        _chunk(b"ICCP", metadata.icc_profile),
        *pictures,
        _chunk(b"EXIF", metadata.exif and metadata.exif.removeprefix(exif.PREFIX)),
        _chunk(b"XMP ", metadata.xmp),
        *others,
    ]
    file.write(_chunk(b"RIFF", b"".join([b"WEBP", *body])))
