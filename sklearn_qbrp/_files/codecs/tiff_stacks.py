"""The descriptions by which ImageJ, OME and tifffile make a stack of a file's pages.

Pages are written back one for one, so a description stays true, byte for byte, unless
the file's name or the type of its samples has changed.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..frame import Frame, Part, parts_of, report_loss
from ..tags.directories import ASCII, Tag
from ..tags.exif import CODE

IMAGEJ_TAGS = (50838, 50839)
_OWN_UUID = rb"""<(?:\w+:)?OME\b[^>]*\sUUID=["']([^"']+)"""
_RANGE_RECORD = rb"(?s)^((?:.{8})*?.{4})(?:rang|gnar)"  # in either byte order
_OME_TYPES = {"float32": "float", "float64": "double"}
# The least and the greatest sample, and a palette, which hold for one type only.
_BY_TYPE = (280, 281, 340, 341, CODE.ColorMap)


def _kind(tag: Tag) -> str:
    text = tag.data.strip(b"\0 \t\r\n") if tag.code == CODE.ImageDescription else b""
    if text.startswith((b"ImageJ=", b"SCIFIO=")):
        return "ImageJ"
    if text.endswith(b"OME>"):
        return "OME"
    shaped = text.startswith(b"shape=") or (
        text.startswith(b"{") and b'"shape":' in text
    )
    return "shaped" if shaped else ""


def is_description(tag: Tag) -> bool:
    """Tell whether a tag describes the stack, and not the picture."""
    return bool(_kind(tag))


def name_of(tag: Tag) -> str:
    """Name a description of the stack, unless it only gives a shape."""
    kind = _kind(tag)
    if kind == "shaped":
        more = re.search(rb'"(?!shape"|truncated")[^"]*":', tag.data)
        return "the description of the stack" if more else ""
    return kind and f"the {kind} description: axes, pixel size and channels"


def rank(tag: Tag) -> int:
    """Order the descriptions of one page as their readers expect."""
    return {"ImageJ": 0, "OME": 0, "": 1, "shaped": 2}[_kind(tag)]


def description_of(series: Any) -> Tag:
    """Describe a series whose own description cannot be written."""
    text = json.dumps({"shape": series.shape, "axes": series.axes})
    return Tag(CODE.ImageDescription, ASCII, text.encode() + b"\0")


def _is_in_one_file(xml: str) -> bool:
    own = re.search(_OWN_UUID.decode(), xml)
    named = set(re.findall(r"<(?:\w+:)?UUID\b[^>]*>\s*([^<\s]*)", xml))
    return "BinaryOnly" not in xml and named <= {own and own[1]}


def arrangements(tiff: Any, firsts: dict[int, int], count: int) -> Part:
    """Note the axes along which each series of a file has its ``count`` frames.

    ``firsts`` gives the first frame of each page, by the page's offset.
    """
    found = []
    described = tiff.is_imagej or tiff.is_shaped or tiff.is_lsm or tiff.is_stk
    # The series of some OME files would lead into other files.
    usable = _is_in_one_file(tiff.ome_metadata) if tiff.is_ome else described
    for series in tiff.series if usable else ():
        page = series.keyframe
        sizes = dict(zip(series.axes, series.shape, strict=True))
        # A page holds the rows, the columns and the samples, which may be channels.
        for axis in "YXS" if "S" in sizes or page.samplesperpixel == 1 else "YXC":
            sizes.pop(axis, None)
        size, start = math.prod(sizes.values()), firsts.get(page.offset, count)
        frames: Sequence[int] = range(start, start + size)
        if tiff.is_ome:  # Only its planes need not follow each other.
            frames = [firsts.get(p.offset, count) if p else count for p in series.pages]
        if size * math.prod(page.shaped) // page.imagedepth == series.size:
            found.append(("".join(sizes), tuple(sizes.values()), tuple(frames)))
    found = [entry for entry in found if len(entry[2]) == math.prod(entry[1])]
    return Part("TIFF", "axes", tuple(found))


def arrangements_of(frame: Frame) -> list[tuple[str, NDArray[np.intp]]]:
    """Return each series' axes and the frames along them, from a first frame."""
    found = parts_of(frame.metadata, "TIFF").get("axes", ())
    return [(axes, np.reshape(frames, shape)) for axes, shape, frames in found]


def _rename(xml: bytes, file_name: str) -> bytes:
    """Change the name under which OME-XML looks for its own planes."""
    own = re.search(_OWN_UUID, xml)
    if not own:
        return xml
    from xml.sax.saxutils import quoteattr  # It is slow to import.

    name = b"FileName=" + quoteattr(file_name).encode(errors="replace")
    pattern = rb"""FileName=(?:"[^"]*"|'[^']*')(?=\s*>\s*%s)""" % re.escape(own[1])
    return re.sub(pattern, lambda _: name, xml)


def _retype(xml: bytes, dtype: np.dtype[Any]) -> bytes:
    values = {
        b"Type": _OME_TYPES.get(dtype.name, dtype.name),
        b"SignificantBits": 8 * dtype.itemsize,
    }
    for name, value in values.items():
        pattern = rb"""(<(?:\w+:)?Pixels\b[^>]*\s%s=["'])[^"']*""" % name
        xml = re.sub(pattern, rb"\g<1>" + str(value).encode(), xml)
    return xml


def update(
    tags: Sequence[Tag], file_name: str, new_type: np.dtype[Any] | None
) -> Iterator[Tag]:
    """Bring tags up to date with the file's name, and any new type of its samples."""
    for tag in tags:
        kind, data = _kind(tag), tag.data
        if kind == "shaped":
            data = data.replace(b'"truncated": true', b'"truncated": false')
        elif kind == "OME":
            data = _rename(data, file_name)
            data = data if new_type is None else _retype(data, new_type)
        elif new_type is not None:
            if kind == "ImageJ":
                data = re.sub(rb"(?m)^(?:min|max|cf|c\d|vunit)=.*\n", b"", data)
            elif tag.code == IMAGEJ_TAGS[1]:
                # ImageJ skips a record of a type that it does not know.
                data = re.sub(_RANGE_RECORD, rb"\1none", data[:128]) + data[128:]
            if data != tag.data or tag.code in _BY_TYPE:
                report_loss(
                    "The samples have a new type, so their display range and "
                    "calibration are left out."
                )
            if tag.code in _BY_TYPE:
                continue
        yield tag._replace(data=data)
