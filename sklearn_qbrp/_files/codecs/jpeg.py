"""JPEG files: a row of segments, the picture's own among them, and what follows."""

from __future__ import annotations

import re
import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import JpegImagePlugin

from ..comparing import whole_resolution
from ..frame import Frame, Metadata, Output, Part, label, parts_of, report_loss
from ..tags import exif, photoshop, xmp
from ..tags.orientation import orientation_of, upright
from . import jpeg_trailer, pillow
from .jpeg_trailer import Segment

NAME = "JPEG"
_START, _END, _SCAN, _COMMENT, _APP0 = 0xD8, 0xD9, 0xDA, 0xFE, 0xE0
_MARKER = re.compile(rb"\xff[^\0\x01\xd0-\xd7\xff]")
_ROOM = 65533  # in one segment
_BEST_QUALITY = 97
_FULL_CHROMA_FROM = 90

# Kinds of segment, by their marker and their first bytes.
_JFIF = (0xE0, b"JFIF\0")
_EXIF = (0xE1, exif.PREFIX)
_XMP = (0xE1, b"http://ns.adobe.com/xap/1.0/\0")
_MORE_XMP = (0xE1, b"http://ns.adobe.com/xmp/extension/\0")
_ICC = (0xE2, b"ICC_PROFILE\0")
_CREDENTIALS = (0xEB, b"JP")
_PHOTOSHOP = (0xED, b"Photoshop 3.0\0")
_ADOBE = (0xEE, b"Adobe")
_KINDS = (_JFIF, _EXIF, _XMP, _MORE_XMP, _ICC, _PHOTOSHOP, _ADOBE, (_COMMENT, b""))


def _segment(kind: Segment, data: bytes = b"") -> bytes:
    marker, prefix = kind
    return struct.pack(">BBH", 0xFF, marker, len(prefix + data) + 2) + prefix + data


def take_apart(data: bytes) -> tuple[list[tuple[int, Segment]], bytes, int]:
    """Return the segments of metadata with their offsets, the picture, and its end."""
    segments, picture, copied, position = [], [], 0, 2
    while found := _MARKER.search(data, position):
        marker, position = found[0][1], found.end()
        if marker == _END:
            break
        if marker == _START:
            continue
        body = position + 2
        position += int.from_bytes(data[position:body])
        if _APP0 <= marker < _APP0 + 16 or marker == _COMMENT:
            segment = (marker, data[body:position])
            segments.append((body, segment))
            # These two tell the decoder how the colours are stored.
            if not any(_is(segment, kind) for kind in (_JFIF, _ADOBE)):
                picture.append(data[copied : found.start()])
                copied = position
    else:
        position = len(data)
    return segments, b"".join([*picture, data[copied:position]]), position


def _is(segment: Segment, kind: Segment) -> bool:
    return segment[0] == kind[0] and segment[1].startswith(kind[1])


def _dpi(jfif: bytes | None, tags: bytes | None) -> tuple[float, float] | None:
    """Return the resolution in the JFIF segment, or else that in the EXIF data."""
    if jfif and len(jfif) >= 7:
        unit, across, down = struct.unpack(">BHH", jfif[2:7])
        if unit in (1, 2) and across and down:
            scale = 2.54 if unit == 2 else 1.0
            return scale * across, scale * down
    return exif.dpi_of(exif.parse(tags).tags)


def _describe(segments: Sequence[Segment]) -> Metadata:
    found: dict[Segment, list[bytes]] = defaultdict(list)
    others, left_out = [], []
    signed = any(_is(s, _CREDENTIALS) and b"c2pa" in s[1][:64] for s in segments)
    for segment in segments:
        marker, data = segment
        kind = next((kind for kind in _KINDS if _is(segment, kind)), None)
        # Only a continuation of EXIF data lacks a header of its own.
        again = kind in found and (
            kind == _XMP or (kind == _EXIF and data[6:10] in (b"II*\0", b"MM\0*"))
        )
        if kind and not again:
            found[kind].append(data[len(kind[1]) :])
        elif signed and _is(segment, _CREDENTIALS):
            left_out = ["the Content Credentials (C2PA), which sign the old pixels"]
        else:
            name = f"the APP{marker - _APP0} segment '{label(data)}'"
            others.append(Part(NAME, marker, data, name))
    others += [
        Part(NAME, kind, found[kind][0]) for kind in (_JFIF, _ADOBE) if found[kind]
    ]

    tags = exif.PREFIX + b"".join(found[_EXIF]) if found[_EXIF] else None
    # Pieces of the profile start with their number, and those of XMP with their place.
    profile = b"".join(piece[2:] for piece in sorted(found[_ICC]))
    packet = next(iter(found[_XMP]), None)
    wanted = xmp.extension_id(packet) or next(iter(found[_MORE_XMP]), b"")[:32]
    pieces = sorted(piece for piece in found[_MORE_XMP] if piece.startswith(wanted))
    if len(pieces) < len(found[_MORE_XMP]):
        left_out.append("extended XMP that the main packet does not refer to")
    iptc, resources = photoshop.split_iptc(b"".join(found[_PHOTOSHOP]))
    return Metadata(
        icc_profile=profile or None,
        exif=tags,
        xmp=packet,
        extended_xmp=b"".join(piece[40:] for piece in pieces) or None,
        dpi=_dpi(next(iter(found[_JFIF]), None), tags),
        iptc=iptc,
        photoshop=resources,
        comments=tuple(found[_COMMENT, b""]),
        lossy=True,
        parts=tuple(others),
        left_out=tuple(left_out),
    )


def read(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read a JPEG file."""
    data = file.read()
    placed, picture, end = take_apart(data)
    pixels = pillow.decode(
        pillow.open_with(JpegImagePlugin.JpegImageFile, picture, max_pixels)
    )
    pointers = [item for item in placed if jpeg_trailer.is_pointer(item[1])]
    metadata = _describe([item[1] for item in placed if item not in pointers])
    turned = orientation_of(metadata) in range(2, 9)
    shape = None if turned else pixels.shape[:2]
    trailer = jpeg_trailer.take(data[end:], end, pointers, metadata.xmp, shape)
    return [upright(pixels, replace(metadata, parts=metadata.parts + trailer))]


def tables_of(
    file: BinaryIO,
) -> tuple[list[NDArray[np.float64]], tuple[int, int]] | None:
    """Return each channel's steps and the chroma's subsampling, for upright pixels."""
    with JpegImagePlugin.JpegImageFile(file) as image:
        if image.info.get("adobe_transform") == 0 and image.mode == "RGB":
            return None  # It has no luma.
        (_, across, down, _), (_, wide, high, _) = image.layer[0], image.layer[-1]
        steps = [np.reshape(image.quantization[t], (8, 8)) for *_, t in image.layer]
        factors = max(down // high, 1), max(across // wide, 1)
        if image.getexif().get(exif.CODE.Orientation) in (5, 6, 7, 8):
            steps, factors = [table.T for table in steps], factors[::-1]
    return [table.ravel().clip(1).astype(float) for table in steps], factors


def _pieces(data: bytes | None, room: int) -> list[bytes]:
    data = data or b""
    return [data[start : start + room] for start in range(0, len(data), room)]


def _jfif(metadata: Metadata) -> Iterator[bytes]:
    """Keep the JFIF segment, or its absence, while it gives the right resolution."""
    jfif = parts_of(metadata, NAME).get(_JFIF)
    if metadata.dpi and metadata.dpi != _dpi(jfif, metadata.exif):
        dots = whole_resolution(metadata.dpi, 1, 65535)
        jfif = dots and b"\1\1" + struct.pack(">BHH", 1, *dots) + bytes(2)
    elif not metadata.dpi and _dpi(jfif, None):
        jfif = None
    if jfif or not metadata.exif:
        yield _segment(_JFIF, jfif or b"\1\1\0\0\1\0\1\0\0")


def _xmp(packet: bytes | None, extension: bytes | None) -> Iterator[bytes]:
    if packet and len(packet) > _ROOM - len(_XMP[1]):
        report_loss(
            "The XMP data is too long for one JPEG segment. It is written as extended "
            "XMP, which some programs do not read."
        )
        merged = extension and xmp.merge(packet, extension)
        if extension and not merged:
            report_loss("The extended XMP is malformed, and is left out.")
        extension = merged or packet
        packet = xmp.pointing_to(extension)
    if packet:
        yield _segment(_XMP, packet)
    if extension:
        name = xmp.extension_id(packet) or xmp.extension_id(xmp.pointing_to(extension))
        room = _ROOM - len(_MORE_XMP[1]) - 40
        for index, piece in enumerate(_pieces(extension, room)):
            place = struct.pack(">32sII", name, len(extension), index * room)
            yield _segment(_MORE_XMP, place + piece)


def _segments(metadata: Metadata, colour: bool) -> Iterator[bytes]:
    yield from _jfif(metadata)
    tags = _pieces((metadata.exif or b"").removeprefix(exif.PREFIX), _ROOM - 6)
    if len(tags) > 1:
        report_loss(
            "The EXIF data is too long for one JPEG segment. It is written as several, "
            "of which some programs read only the first."
        )
    yield from (_segment(_EXIF, piece) for piece in tags)
    yield from _xmp(metadata.xmp, metadata.extended_xmp)
    profile = _pieces(metadata.icc_profile, _ROOM - 14)
    if len(profile) > 255:
        report_loss("JPEG cannot hold an ICC profile of over 16 MB, so it is left out.")
        profile = []
    for number, piece in enumerate(profile, 1):
        yield _segment(_ICC, bytes([number, len(profile)]) + piece)
    resources = photoshop.join_iptc(metadata.iptc, metadata.photoshop)
    yield from (_segment(_PHOTOSHOP, piece) for piece in _pieces(resources, _ROOM - 14))
    for part in metadata.parts:
        if part.format == NAME and isinstance(part.key, int):
            yield _segment((part.key, part.value))
    if adobe := parts_of(metadata, NAME).get(_ADOBE):
        # Its last byte says whether the colours are stored as YCbCr.
        yield _segment(_ADOBE, adobe[:6].ljust(6, b"\0") + bytes([colour]))
    for comment in metadata.comments:
        for piece in _pieces(comment, _ROOM):
            yield _segment((_COMMENT, piece))


def write(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write a JPEG file."""
    pixels, metadata = jpeg_trailer.check(frames[0])
    quality = output.quality or _BEST_QUALITY
    subsampling = "4:4:4" if quality >= _FULL_CHROMA_FROM else "4:2:0"
    encoded = pillow.encode(
        pillow.to_image(pixels), NAME, quality=quality, subsampling=subsampling
    )
    # Past the start marker, Pillow's own JFIF segment comes first.
    picture = encoded[4 + int.from_bytes(encoded[4:6]) :]
    head = b"".join([encoded[:2], *_segments(metadata, pixels.shape[2] == 3)])
    pointers, trailer = jpeg_trailer.place(metadata, len(head), len(picture))
    file.writelines([head, *map(_segment, pointers), picture, trailer])
