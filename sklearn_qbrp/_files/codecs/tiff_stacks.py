"""The descriptions by which ImageJ, OME and tifffile make a stack of a file's pages.

Pages are written back one for one, so a description stays true, byte for byte, unless
the file's name or the type of its samples has changed.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from ..frame import report_loss, require
from ..tags.directories import ASCII, Tag
from ..tags.exif import CODE
from . import tiff_ome

Arrangement = tuple[str, tuple[int, ...], tuple[int, ...]]
IMAGEJ_TAGS = (50838, 50839)
_RANGE_RECORD = rb"(?s)^((?:.{8})*?.{4})(?:rang|gnar)"  # in either byte order
# The least and the greatest sample, and a palette, which hold for one type only.
_BY_TYPE = (280, 281, 340, 341, CODE.ColorMap)
_SPARE_PLANES = 100_000  # that a recording which was cut short may have promised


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


def description_of(shape: Sequence[int], axes: str) -> Tag:
    """Describe a series whose own description cannot be written."""
    text = json.dumps({"shape": shape, "axes": axes})
    return Tag(CODE.ImageDescription, ASCII, text.encode() + b"\0")


def open_tiff(file: BinaryIO, **options: Any) -> Any:
    """Open a file with tifffile, which is kept from looking for other files."""
    file.seek(0)
    alone = {"is_scanimage": False, "is_mmstack": False, "is_ndtiff": False}
    return require("tifffile", "TIFF").TiffFile(file, **alone, **options)


def ome_xml(tiff: Any) -> bytes:
    """Return a file's OME-XML, if it has any."""
    return (tiff.ome_metadata or "").encode()


def _arrangements(tiff: Any, firsts: dict[int, int], count: int) -> list[Arrangement]:
    found = []
    for series in tiff.series:
        page = series.keyframe
        sizes = dict(zip(series.axes, series.shape, strict=True))
        # A page holds the rows, the columns and the samples, which may be channels.
        for axis in "YXS" if "S" in sizes or page.samplesperpixel == 1 else "YXC":
            sizes.pop(axis, None)
        size, start = math.prod(sizes.values()), firsts.get(page.offset, count)
        frames: Sequence[int] = range(start, start + size)
        if tiff.is_ome:  # Only its planes need not follow each other.
            frames = [firsts.get(p.offset, count) if p else count for p in series.pages]
        whole = size * math.prod(page.shaped) // page.imagedepth == series.size
        if whole and len(frames) == size <= count and max(frames) < count:
            found.append(("".join(sizes), tuple(sizes.values()), tuple(frames)))
    return found


def arrangements(
    file: BinaryIO, file_name: str, firsts: dict[int, int], count: int
) -> tuple[Arrangement, ...]:
    """Return the axes of each series, their lengths, and the frames along them.

    ``firsts`` gives the first of a page's frames, by the page's offset.
    """
    # Axes that cannot be read cost only the gain from denoising planes together.
    with suppress(Exception), open_tiff(file) as tiff:
        if not tiff.is_ome:
            described = tiff.is_imagej or tiff.is_shaped or tiff.is_lsm or tiff.is_stk
            return tuple(_arrangements(tiff, firsts, count)) if described else ()
        xml = tiff_ome.alone(ome_xml(tiff), file_name)
        most = _SPARE_PLANES + count * tiff.pages.first.samplesperpixel
        if xml and tiff_ome.count_planes(xml) <= most:
            with open_tiff(file, omexml=xml.decode()) as own:
                return tuple(_arrangements(own, firsts, count))
    return ()


def from_index_map(tiff: Any, offsets: Sequence[int]) -> Arrangement | None:
    """Return the axes in Micro-Manager's header, if the pages there fill a grid.

    They come in the order in which they were recorded, the slowest first.
    """
    rows = (tiff.micromanager_metadata or {}).get("IndexMap", np.empty((0, 5)))
    places = {offset: place for *place, offset in rows.tolist()}
    if not places.keys() >= set(offsets):
        return None
    columns = np.transpose([places[offset] for offset in offsets])
    ranks = np.array([np.unique(c, return_inverse=True)[1] for c in columns])
    changes = np.count_nonzero(np.diff(ranks), axis=1)
    order = [axis for axis in np.argsort(changes, kind="stable") if changes[axis]]
    shape = tuple(int(ranks[axis].max()) + 1 for axis in order)
    if not order or not math.prod(shape) == len({*zip(*ranks, strict=True)}) == len(
        offsets
    ):
        return None
    frames = np.argsort(np.ravel_multi_index(tuple(ranks[order]), shape))
    return "".join("CZTR"[axis] for axis in order), shape, tuple(frames.tolist())


def renamed(tags: Sequence[Tag], old: str, new: str) -> Iterator[Tag]:
    """Bring tags up to date with a file of a new name, in which no page is missing."""
    for tag in tags:
        kind, data = _kind(tag), tag.data
        if kind == "shaped":
            data = data.replace(b'"truncated": true', b'"truncated": false')
        elif kind == "OME" and not (data := tiff_ome.renamed(data, old, new) or b""):
            continue
        yield tag._replace(data=data)


def retyped(tags: Sequence[Tag], dtype: np.dtype[Any]) -> Iterator[Tag]:
    """Bring tags up to date with samples of a new type or depth."""
    for tag in tags:
        kind, data = _kind(tag), tag.data
        if kind == "OME":
            data = tiff_ome.retyped(data, dtype)
        elif kind == "ImageJ":
            data = re.sub(rb"(?m)^(?:min|max|cf|c\d|vunit)=.*\n", b"", data)
        elif tag.code == IMAGEJ_TAGS[1]:
            # ImageJ skips a record of a type that it does not know.
            data = re.sub(_RANGE_RECORD, rb"\1none", data[:128]) + data[128:]
        if (data != tag.data and kind != "OME") or tag.code in _BY_TYPE:
            report_loss(
                "The samples have a new type, so their display range and "
                "calibration are left out."
            )
        if tag.code not in _BY_TYPE:
            yield tag._replace(data=data)
