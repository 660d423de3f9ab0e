"""EXIF data. It is patched in place, so that no offset within it changes."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import ExifTags, Image, ImageOps

from .directories import (
    EXIF,
    LONG,
    MAKER_NOTE,
    SHORT,
    Reader,
    Structure,
    Tag,
    Writer,
    find,
    value_of,
)

PREFIX = b"Exif\0\0"
CODE = ExifTags.Base
RESOLUTION = (CODE.XResolution, CODE.YResolution, CODE.ResolutionUnit)
UNITS_AN_INCH = {2: 1.0, 3: 2.54}
# Maker notes that start so count their offsets from themselves, and can be moved.
_MOVABLE_NOTES = (
    *(b"Apple iOS", b"FUJIFILM", b"Nikon\0\2"),
    *(b"OLYMPUS\0", b"OM SYSTEM", b"PENTAX \0"),
)


class Exif(NamedTuple):
    """The tags of EXIF data, as far as they can be read."""

    tags: tuple[Tag, ...] = ()
    thumbnail: tuple[Tag, ...] = ()
    order: str = "<"
    damaged: bool = False


def with_prefix(data: bytes) -> bytes:
    """Return EXIF data as ``Metadata`` holds it, whether it had its prefix or not."""
    return PREFIX + data.removeprefix(PREFIX)


def parse(data: bytes | None) -> Exif:
    """Read EXIF data."""
    found = Exif()
    if not data:
        return found
    try:
        reader = Reader(io.BytesIO(data.removeprefix(PREFIX)))
        tags, following = reader.directory(reader.first)
        found = Exif(tags, (), reader.structure.order, bool(reader.damaged))
        return found._replace(
            thumbnail=reader.directory(following)[0] if following else ()
        )
    except ValueError:
        return found._replace(damaged=True)


def build(tags: Sequence[Tag], order: str, pins: Sequence[Tag]) -> bytes | None:
    """Make EXIF data of the tags of a TIFF file."""
    if not tags:
        return None
    buffer = io.BytesIO()
    Writer(buffer, Structure(order), pins).add_page(tags)
    return PREFIX + buffer.getvalue()


def anchored_note(tags: Sequence[Tag]) -> Tag | None:
    """Return the maker note, if moving it could break the offsets within it."""
    note = find(tags, EXIF, MAKER_NOTE)
    if note and len(note.data) > 8 and not note.data.startswith(_MOVABLE_NOTES):
        return note
    return None


def dpi_of(tags: Sequence[Tag]) -> tuple[float, float] | None:
    """Return the resolution, if the tags give one with a unit."""
    scale = UNITS_AN_INCH.get(value_of(tags, CODE.ResolutionUnit, 2))
    across = value_of(tags, CODE.XResolution)
    down = value_of(tags, CODE.YResolution, across)
    if (
        scale
        and across
        and down
        and 0 < min(across, down) <= max(across, down) < np.inf
    ):
        return scale * across, scale * down
    return None


def name_of(code: int) -> str:
    """Name a tag."""
    return f"the tag {ExifTags.TAGS.get(code, code)}"


def patch(data: bytearray, tag: Tag | None, value: Any) -> None:
    """Overwrite the one integer of a tag."""
    if tag and tag.type in (SHORT, LONG) and tag.data:
        new = Tag.of(tag.code, tag.type, min(value, 256 ** (2 * tag.type - 4) - 1))
        encoded = new.data_in(tag.order)
        data[tag.offset : tag.offset + len(encoded)] = encoded


def _swap(data: bytearray, first: Tag | None, second: Tag | None) -> None:
    if not first or not second:
        return
    for tag, other in ((first, second), (second, first)):
        if (tag.type, len(tag.data)) == (other.type, len(other.data)):
            data[tag.offset : tag.offset + len(tag.data)] = other.data
        elif other.type in (SHORT, LONG) and other.data:
            patch(data, tag, other.first())


def _turn_thumbnail(data: bytearray, tags: Sequence[Tag], orientation: int) -> bool:
    """Turn the thumbnail within the room that it has, and tell whether that worked."""
    start, room = (
        value_of(tags, c, 0) for c in (CODE.JpegIFOffset, CODE.JpegIFByteCount)
    )
    if not (isinstance(start, int) and isinstance(room, int) and start > 0 < room):
        return False
    try:
        with Image.open(
            io.BytesIO(data[start : start + room]), formats=["JPEG"]
        ) as small:
            small.getexif()[CODE.Orientation] = orientation
            turned = ImageOps.exif_transpose(small)
    except (OSError, ValueError, Image.DecompressionBombError):
        return False
    for quality in (90, 80, 70, 50, 30, 10):
        buffer = io.BytesIO()
        turned.save(buffer, "JPEG", quality=quality, optimize=True)
        if buffer.tell() <= room:
            data[start : start + room] = buffer.getvalue().ljust(room, b"\0")
            return True
    return False


def upright(data: bytes, orientation: Any, shape: Sequence[int]) -> tuple[bytes, bool]:
    """Patch EXIF data for pixels that were turned upright, and now have ``shape``.

    Also tell whether its thumbnail, if it has one, is upright too.
    """
    found, patched = parse(data), bytearray(data.removeprefix(PREFIX))
    details = getattr(find(found.tags, EXIF), "children", None) or ()
    patch(patched, find(found.tags, CODE.Orientation), 1)
    if orientation in (5, 6, 7, 8):
        _swap(patched, *(find(found.tags, code) for code in RESOLUTION[:2]))
        for tags, codes in (
            (found.tags, (CODE.ImageLength, CODE.ImageWidth)),
            (details, (CODE.ExifImageHeight, CODE.ExifImageWidth)),
        ):
            if [value_of(tags, code) for code in codes] != list(shape[:2]):
                _swap(patched, *(find(tags, code) for code in codes))
    thumbnail_upright = not found.thumbnail or orientation not in range(2, 9)
    if not thumbnail_upright and _turn_thumbnail(patched, found.thumbnail, orientation):
        patch(patched, find(found.thumbnail, CODE.Orientation), 1)
        thumbnail_upright = True
    return PREFIX + patched, thumbnail_upright
