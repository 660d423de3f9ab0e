"""The tags of a TIFF page: which field of ``Metadata`` each belongs to."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..frame import Metadata, Part, require
from ..tags import exif
from ..tags.directories import EXIF, GPS, SUB_IMAGES, Tag, find, value_of
from ..tags.exif import CODE, RESOLUTION
from . import tiff_stacks
from .tiff_maps import GDAL, GEOREFERENCING

NAME = "TIFF"
IPTC, PHOTOSHOP, NO_DATA = 33723, 34377, 42113
# The fields that are the bytes of a tag.
BLOBS = {
    "icc_profile": CODE.InterColorProfile,
    "xmp": CODE.XMLPacket,
    "iptc": IPTC,
    "photoshop": PHOTOSHOP,
}
# These say how the pixels are stored. The encoder makes its own.
LAYOUT = frozenset(
    {256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293, 317}
    | {*range(322, 326), 338, 339, 347, *range(512, 522), 529, 530, 532}
    | {32997, 32998, 50674}
)
PLACES = (
    CODE.StripOffsets,
    CODE.StripByteCounts,
    CODE.TileOffsets,
    CODE.TileByteCounts,
)
# EXIF data has these too, so they can go into a file of any format.
_DESCRIPTIVE = frozenset(
    {269, 270, 271, 272, 274, 285, 305, 306, 315, 316, 18246, 18249, 33432, EXIF, GPS}
    | {*range(40091, 40096)}
)
_NAMES = {
    **dict.fromkeys(GEOREFERENCING, "the georeferencing"),
    **dict.fromkeys(
        tiff_stacks.IMAGEJ_TAGS, "ImageJ's labels, lookup tables and overlays"
    ),
    GDAL: "GDAL's metadata, such as a scale",
}
# These hold offsets that only their maker can follow, or the old pixels.
_UNMOVABLE = {
    **dict.fromkeys(range(33628, 33632), "MetaMorph's records, such as the pixel size"),
    **dict.fromkeys((33471, 33560), "Olympus SIS's records"),
    34412: "Zeiss LSM's records, such as the pixel size",
    37724: "Photoshop's layers",
    52545: "the Content Credentials (C2PA), which sign the old pixels",
    **dict.fromkeys(range(65420, 65480), "Hamamatsu NDPI's records"),
}
# EXIF data that is longer than this no longer fits in one segment of a JPEG file.
_MOST_EXIF = 60_000


def _name(tag: Tag, tags: Sequence[Tag]) -> str:
    """Name a tag, unless a field stands for it or it says nothing."""
    if tag.code in LAYOUT or tag.code in (*BLOBS.values(), NO_DATA, 254, 255, 297, 531):
        return ""
    if tag.code in RESOLUTION:
        plain = exif.dpi_of(tags) or value_of(tags, CODE.XResolution) in (None, 0, 1)
        return "" if plain else "the pixel size"
    if tag.code == CODE.ImageDescription:
        return tiff_stacks.name_of(tag)
    if tag.code == CODE.ColorMap:
        return "the lookup table"
    known = require("tifffile", NAME).TIFF.TAGS.get(tag.code, tag.code)
    return _NAMES.get(tag.code, f"the tag {known}")


def is_anchored(tags: Sequence[Tag]) -> bool:
    """Tell whether tags refer to rows and columns, which must then not be turned."""
    return any(t.code in GEOREFERENCING or tiff_stacks.name_of(t) for t in tags)


def no_data_of(tags: Sequence[Tag]) -> float | None:
    """Return GDAL's value for pixels without data."""
    tag = find(tags, NO_DATA)
    try:
        return float(tag.data.strip(b"\0").replace(b",", b".")) if tag else None
    except ValueError:
        return None


def describe(tags: Sequence[Tag], order: str) -> Metadata:
    """Sort a page's tags into fields, parts, and what cannot be carried over."""
    descriptive, parts, left_out = [], [], []
    for tag in tags:
        if tag.code in _UNMOVABLE:
            left_out.append(_UNMOVABLE[tag.code])
        elif tag.code in _DESCRIPTIVE and not tiff_stacks.is_description(tag):
            descriptive.append(tag)
        elif tag.code not in (*PLACES, SUB_IMAGES):
            parts.append(Part(NAME, tag.code, tag, _name(tag, tags)))
    note = exif.anchored_note(descriptive)
    pins = [note] if note and note.offset + len(note.data) < _MOST_EXIF else []
    if note and not pins:
        name = "the place of the maker note, without which it may be unreadable"
        parts.append(Part(NAME, "maker note", note, name))
    blobs: dict[str, Any] = {
        name: getattr(find(tags, code), "data", None) or None
        for name, code in BLOBS.items()
    }
    return Metadata(
        exif=exif.build(descriptive, order, pins),
        dpi=exif.dpi_of(tags),
        no_data=no_data_of(tags),
        parts=tuple(parts),
        left_out=tuple(dict.fromkeys(left_out)),
        **blobs,
    )
