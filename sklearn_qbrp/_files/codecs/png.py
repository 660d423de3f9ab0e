"""PNG files, and the metadata in their chunks."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO

from ..comparing import INCHES_A_METRE, whole_resolution
from ..frame import (
    Frame,
    Metadata,
    Output,
    Part,
    label,
    name_trailer,
    parts_of,
    report_loss,
)
from ..tags import exif, photoshop
from ..tags.orientation import upright
from . import png_pixels
from .png_pixels import Chunk

NAME = "PNG"
COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
# An editor may copy a chunk that it does not know only if the type ends in a small
# letter. These end in a capital, and stay true of denoised pixels.
_LASTING = (b"tIME", b"sCAL", b"pCAL", b"sPLT", b"sTER", b"mDCV", b"cLLI")
_BY_COLOUR_TYPE = (b"bKGD", b"sBIT")  # these too, while the samples keep their form
_XMP_KEYWORD = b"XML:com.adobe.xmp\0"
_EXIF_KEYWORD = b"Raw profile type exif\0"  # as ImageMagick writes it
_MOST_INFLATED = 1 << 27


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    result = inflater.decompress(data, _MOST_INFLATED)
    if not inflater.eof:
        raise ValueError
    return result


def _text(kind: bytes, data: bytes) -> bytes:
    rest = data.split(b"\0", 1)[1]
    if kind == b"iTXt":
        text = rest[2:].split(b"\0", 2)[2]
        return _inflate(text) if rest[0] else text
    return _inflate(rest[1:]) if kind == b"zTXt" else rest


def _field(kind: bytes, data: bytes) -> tuple[str, Any] | None:
    """Return the field of ``Metadata`` that a chunk stands for, and its value."""
    if kind == b"iCCP":
        return "icc_profile", _text(b"zTXt", data)
    if kind == b"eXIf":
        return "exif", exif.with_prefix(data)
    if (
        kind == b"pHYs"
        and data[8:] == b"\1"
        and all(sizes := struct.unpack(">IIx", data))
    ):
        return "dpi", tuple(size * 0.0254 for size in sizes)
    if kind in TEXT_CHUNKS and data.startswith(_XMP_KEYWORD):
        return "xmp", _text(kind, data)
    if kind in TEXT_CHUNKS and data.startswith(_EXIF_KEYWORD):
        digits = b"".join(_text(kind, data).split()[2:])
        return "exif", exif.with_prefix(bytes.fromhex(digits.decode()))
    return None


def _describe(chunks: Sequence[Chunk], left_out: list[str]) -> Metadata:
    depth, colour_type = form = dict(chunks)[b"IHDR"][8:10]
    fields: dict[str, Any] = {}
    kept, parts = [], [Part(NAME, b"IHDR", form)]
    for kind, data in chunks:
        name = f"the {label(kind)} chunk"
        try:
            field = _field(kind, data)
        except (ValueError, IndexError, zlib.error):
            left_out.append(f"{name}, which is damaged")
            continue
        if field:
            if fields.setdefault(*field) != field[1]:
                left_out.append(f"a second copy of the {field[0]} data, in {name}")
            if kind == b"iCCP":
                parts.append(Part(NAME, "profile name", data.split(b"\0")[0]))
        elif kind in COLOUR_CHUNKS + TEXT_CHUNKS:
            kept.append((kind, data))
        elif kind == b"acTL":
            fields["loop"] = int.from_bytes(data[4:8])
        elif kind == b"PLTE" and colour_type != 3:
            left_out.append("the suggested palette")
        elif kind in _LASTING + _BY_COLOUR_TYPE or kind[3:].islower():
            square = kind == b"pHYs" and data[:4] == data[4:8]
            parts.append(Part(NAME, kind, data, "" if square else name))
        elif kind not in png_pixels.KINDS:
            left_out.append(f"{name}, which depends on the old pixels")
    return Metadata(
        bit_depth=depth if depth < 8 and colour_type == png_pixels.GREY else None,
        png_chunks=tuple(kept),
        parts=tuple(parts),
        left_out=tuple(left_out),
        **fields,
    )


def read(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read a PNG file at its full depth."""
    chunks, trailer, damaged = png_pixels.split(file.read())
    pictures = list(png_pixels.decode(chunks, max_pixels))
    left_out = [f"the {label(kind)} chunk, which is damaged" for kind in damaged]
    metadata = _describe(chunks, [*left_out, *name_trailer(trailer)])
    frames = []
    for pixels, duration in pictures:
        role = "cover" if duration is None and len(pictures) > 1 else ""
        frames.append(upright(pixels, replace(metadata, duration=duration, role=role)))
    return frames


def _chunks(metadata: Metadata, form: bytes) -> Iterator[Chunk]:
    memo = parts_of(metadata, NAME)
    yield from metadata.png_chunks
    if metadata.icc_profile:
        name = memo.get("profile name", b"ICC profile")
        yield b"iCCP", name + b"\0\0" + zlib.compress(metadata.icc_profile)
    if sizes := whole_resolution(metadata.dpi, INCHES_A_METRE, 2**31 - 1):
        yield b"pHYs", struct.pack(">IIB", *sizes, 1)
    if metadata.exif:
        yield b"eXIf", metadata.exif.removeprefix(exif.PREFIX)
    if metadata.xmp:
        yield b"iTXt", _XMP_KEYWORD + bytes(4) + metadata.xmp
    for comment in metadata.comments:
        text = comment.rstrip(b"\0")
        if not text.isascii() and text.decode(errors="ignore").encode() == text:
            yield b"iTXt", b"Comment" + bytes(5) + text
        else:
            yield b"tEXt", b"Comment\0" + text
    if resources := photoshop.join_iptc(metadata.iptc, metadata.photoshop):
        # PNG has no place for these. ImageMagick and ExifTool agree on this one.
        text = f"\niptc\n{len(resources):8}\n{resources.hex(chr(10), -36)}\n".encode()
        yield b"zTXt", b"Raw profile type iptc\0\0" + zlib.compress(text)
    for format, kind, data, name in metadata.parts:
        if format != NAME or not isinstance(kind, bytes) or kind == b"IHDR":
            continue
        if kind in _BY_COLOUR_TYPE and form != memo.get(b"IHDR"):
            report_loss(f"The samples have a new form, so {name} is left out.")
        elif not (kind == b"pHYs" and metadata.dpi):
            yield kind, data


def write(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write a PNG file, animated if there are several frames."""
    header, *rest = png_pixels.encode(frames)
    described = _chunks(frames[0].metadata, header[1][8:10])
    file.writelines(png_pixels.join([header, *described, *rest]))
