"""What follows the picture in a JPEG file: a video, a gain map or further pictures.

XMP finds a video from the end of the file, so a trailer is copied whole. Pictures are
listed in a Multi-Picture segment (CIPA DC-007), whose offsets must be moved.
"""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Sequence
from dataclasses import replace

from ..frame import Frame, Metadata, Part, name_trailer, parts_of, report_loss
from ..tags import xmp
from ..tags.directories import Reader, find

_APP2 = 0xE2
_INDEX, _GAIN_MAP = b"MPF\0", b"urn:iso:std:iso:ts:21496"
_ENTRIES = 0xB002
_KEY = "trailer"

Segment = tuple[int, bytes]


def is_pointer(segment: Segment) -> bool:
    """Tell whether a segment means nothing without the trailer."""
    return segment[0] == _APP2 and segment[1].startswith((_INDEX, _GAIN_MAP))


def _moved(segment: bytes, main_size: int, shift: int) -> bytes:
    """Give an index the size of the main picture, and move the others' offsets."""
    if not segment.startswith(_INDEX):
        return segment
    reader = Reader(io.BytesIO(segment[len(_INDEX) :]))
    table = find(reader.directory(reader.first)[0], _ENTRIES)
    if table is None:
        return segment
    result, entry = bytearray(segment), struct.Struct(table.order + "II")
    first = len(_INDEX) + table.offset + 4
    for place in range(first, first + len(table.data) // 16 * 16, 16):
        size, offset = entry.unpack_from(result, place)
        moved = (size, (offset + shift) % 2**32) if offset else (main_size, 0)
        entry.pack_into(result, place, *moved)
    return bytes(result)


def take(
    trailer: bytes,
    start: int,
    pointers: Sequence[tuple[int, Segment]],
    packet: bytes | None,
    shape: tuple[int, ...] | None,
) -> tuple[Part, ...]:
    """Return the trailer as a part. ``shape`` is None if the picture gets turned."""
    names = name_trailer(trailer)
    if not names:
        return ()
    segments, distance = [], 0
    for offset, (_, data) in pointers:
        try:
            segments.append(_moved(data, 0, 0))
        except ValueError:
            shape = None  # A damaged index cannot be carried over.
        if data.startswith(_INDEX):
            distance = start - offset
    hints = b"".join([packet or b"", *segments, trailer[:65536]])
    has_gain_map = re.search(rb"(?i)gain-?map|" + _GAIN_MAP, hints)
    known = []
    if re.search(rb"\0\0\0.ftyp", trailer, re.DOTALL):
        known.append("the motion photo's video")
    if pointers or has_gain_map:
        known.append("the HDR gain map" if has_gain_map else "the further pictures")
        report_loss(f"Only the main picture of this JPEG is read, and not {known[-1]}.")
    # A video plays beside a picture of any shape, but a map must lie on it.
    fits = shape if pointers or has_gain_map else ()
    value = (trailer, tuple(segments), distance, fits)
    return (Part("JPEG", _KEY, value, " and ".join(known or names)),)


def part_of(metadata: Metadata) -> Part | None:
    """Return the trailer of the file that metadata came from."""
    return next((part for part in metadata.parts if part[:2] == ("JPEG", _KEY)), None)


def check(frame: Frame) -> Frame:
    """Leave out a trailer that no longer fits the picture, and the pointers to it."""
    pixels, metadata = frame
    part = part_of(metadata)
    if part is None or part.value[3] in ((), pixels.shape[:2]):
        return frame
    report_loss(f"The picture was turned or resized, so this is left out: {part.name}.")
    parts = tuple(other for other in metadata.parts if other is not part)
    packet = metadata.xmp and xmp.without_pointers(metadata.xmp)
    return Frame(pixels, replace(metadata, parts=parts, xmp=packet))


def place(metadata: Metadata, before: int, after: int) -> tuple[list[Segment], bytes]:
    """Return the pointers, to stand between so many bytes, and the trailer."""
    trailer, segments, distance, _ = parts_of(metadata, "JPEG").get(
        _KEY, (b"", (), 0, ())
    )
    size = before + sum(4 + len(segment) for segment in segments) + after
    pointers = []
    for segment in segments:
        pointers.append((_APP2, _moved(segment, size, size - (before + 4) - distance)))
        before += 4 + len(segment)
    return pointers, trailer
