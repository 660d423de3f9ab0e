"""Writing TIFF files. tifffile encodes each page, which is then given its own tags.

All pixels come first and in one run, as ImageJ requires, and then the directories.
"""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..depth import change_depth
from ..frame import (
    Frame,
    Output,
    count_colours,
    extra_samples,
    note,
    parts_of,
    report_loss,
    require,
)
from ..tags import exif
from ..tags.directories import (
    ASCII,
    BYTE,
    LONG,
    LONG8,
    UNDEFINED,
    Reader,
    Structure,
    Tag,
    Writer,
    find,
    value_of,
)
from ..tags.exif import CODE, RESOLUTION
from . import tiff_maps, tiff_stacks, tiff_tags
from .tiff_reading import invert
from .tiff_tags import BLOBS, LAYOUT, NAME, NO_DATA, PLACES

# Past this many bytes, a file needs BigTIFF's offsets.
_CLASSIC_LIMIT = 2**32 - 2**26
_NONE, _DEFLATE = 1, 8
# A file keeps these compressions: LZW, Deflate, PackBits, LZMA and Zstandard.
_LOSSLESS = (_NONE, 5, _DEFLATE, 32946, 32773, 34925, 50000)
_WITH_PREDICTOR = (5, _DEFLATE, 32946, 34925, 50000)
_WHITE_IS_ZERO, _PALETTE, _SEPARATE_PLANES = 0, 3, 2
_BLOB_TYPES = {CODE.XMLPacket: BYTE, tiff_tags.PHOTOSHOP: BYTE}


def old_tags(frame: Frame) -> list[Tag]:
    return [
        p.value
        for p in frame.metadata.parts
        if p.format == NAME and isinstance(p.key, int)
    ]


def takes_quality(frame: Frame) -> bool:
    """Tell whether a frame may be compressed as JPEG: only if its TIFF was lossy."""
    metadata = frame.metadata
    exact = metadata.bit_depth or metadata.lookup_table or metadata.no_data is not None
    plain = frame.pixels.dtype == np.uint8 and not (exact or extra_samples(frame))
    return bool(plain and metadata.lossy and old_tags(frame))


def _storage(frame: Frame, old: Sequence[Tag], quality: int | None) -> dict[str, Any]:
    """Choose the compression and the strips or tiles: if possible, the old ones."""
    pixels, bits = frame.pixels, frame.metadata.bit_depth
    options: dict[str, Any] = {"rowsperstrip": value_of(old, CODE.RowsPerStrip)}
    tile = (value_of(old, CODE.TileLength), value_of(old, CODE.TileWidth))
    if all(side and side % 16 == 0 for side in tile):
        options = {"tile": tile}
    if quality and takes_quality(frame):
        return options | {"compression": "jpeg", "compressionargs": {"level": quality}}
    if bits and (bits, pixels.shape[2]) != (1, 1):
        require("imagecodecs", f"TIFF of {bits} bits")
        return {"bitspersample": bits}
    compression = value_of(old, CODE.Compression, _NONE if old else _DEFLATE)
    options["compression"] = compression if compression in _LOSSLESS else _DEFLATE
    predicted = value_of(old, CODE.Predictor, 1) != 1 or frame.metadata.lossy
    if predicted and not bits and options["compression"] in _WITH_PREDICTOR:
        options["predictor"] = pixels.itemsize < 8 or pixels.dtype.kind == "f"
    return options


def _photometric(frame: Frame) -> str:
    if frame.metadata.lookup_table:
        return "palette"
    if count_colours(frame) == 3:
        return "rgb"
    old = value_of(old_tags(frame), CODE.PhotometricInterpretation)
    return "miniswhite" if old == _WHITE_IS_ZERO else "minisblack"


def stored_samples(frame: Frame) -> NDArray[Any]:
    """Return the values (H, W, C) that the file is to hold."""
    pixels, bits = frame.pixels, frame.metadata.bit_depth
    if _photometric(frame) == "miniswhite":
        pixels = pixels.copy()
        invert(pixels)
    if bits:
        pixels = change_depth(pixels, 8 * pixels.itemsize, bits)
    return pixels.astype(bool) if (bits, pixels.shape[2]) == (1, 1) else pixels


def _encode(frame: Frame, order: str, big: bool, quality: int | None) -> io.BytesIO:
    """Return a file of one page that has the pixels, and a new resolution."""
    pixels, metadata, old = stored_samples(frame), frame.metadata, old_tags(frame)
    options = _storage(frame, old, quality)
    if metadata.lookup_table:
        options["colormap"] = np.array(metadata.lookup_table, np.uint16).reshape(3, -1)
    if pixels.shape[2] == 1:
        pixels = pixels[..., 0]
    elif value_of(old, CODE.PlanarConfiguration) == _SEPARATE_PLANES:
        pixels, options["planarconfig"] = np.moveaxis(pixels, 2, 0), "separate"
    else:
        options["planarconfig"] = "contig"
    buffer, dpi = io.BytesIO(), metadata.dpi
    require("tifffile", NAME).imwrite(
        buffer,
        pixels,
        bigtiff=big,
        byteorder=order,
        photometric=_photometric(frame),
        extrasamples=extra_samples(frame) or None,
        resolution=dpi if dpi and 2**-32 < min(dpi) <= max(dpi) < 2**32 else None,
        metadata=None,
        software=False,
        **options,
    )
    return buffer


def _has_deep_palette(frame: Frame) -> bool:
    """Tell whether 16-bit grey data still has its colour for every value."""
    table = find(old_tags(frame), CODE.ColorMap)
    grey = frame.pixels.dtype == np.uint16 and frame.pixels.shape[2] == 1
    return bool(grey and table and len(table.data) == 6 << 16)


def _store_pixels(writer: Writer, frame: Frame, quality: int | None) -> list[Tag]:
    """Write the pixels of a page, and return the tags that say how."""
    buffer = _encode(frame, *writer.structure, quality)
    # Python 3.12.1 crashes if a traceback keeps a view of the buffer itself.
    reader, data = Reader(buffer), memoryview(buffer.getvalue())
    tags = {tag.code: tag for tag in reader.directory(reader.first)[0]}
    starts, lengths = (tags[code] for code in PLACES if code in tags)
    offsets = [
        writer.append(data[start : start + length], even=False)
        for start, length in zip(starts.numbers(), lengths.numbers(), strict=True)
    ]
    tags[starts.code] = Tag.of(
        starts.code, LONG8 if writer.structure.big else LONG, *offsets
    )
    photometric = find(old_tags(frame), CODE.PhotometricInterpretation)
    if photometric and (frame.metadata.role == "mask" or _has_deep_palette(frame)):
        tags[photometric.code] = photometric
    return list(tags.values())


def _carried_tags(frame: Frame, count: int, file_name: str) -> list[Tag]:
    """Return the old tags that are still true."""
    old, notes = old_tags(frame), parts_of(frame.metadata, NAME)
    remade = {*LAYOUT, *BLOBS.values(), NO_DATA}
    palette = value_of(old, CODE.PhotometricInterpretation) == _PALETTE
    if palette and count_colours(frame) == 3:
        remade.add(CODE.ColorMap)
    tags = [tag for tag in old if tag.code not in remade]
    if tags and notes.get("shape") != (count, *frame.pixels.shape):
        stale = [
            t
            for t in tags
            if tiff_stacks.is_description(t) or t.code in tiff_stacks.IMAGEJ_TAGS
        ]
        for name in filter(None, map(tiff_stacks.name_of, stale)):
            report_loss(f"The stack has a new shape, so this is left out: {name}.")
        tags = [tag for tag in tags if tag not in stale]
        resized = notes.get("shape", ())[1:3] != frame.pixels.shape[:2]
        if resized and any(tag.code in tiff_maps.GEOREFERENCING for tag in tags):
            report_loss(
                "The map has a new size, so its georeferencing is wrong unless its "
                "first pixel and the size of a pixel are as they were."
            )
    dtype, gain = frame.pixels.dtype, note(frame.metadata, "gain", 1)
    if notes.get("type") != dtype.name or gain != 1:
        tags = list(tiff_stacks.retyped(tags, dtype))
    tags = tiff_maps.rescaled(tags, gain, frame.pixels.shape[2])
    return list(tiff_stacks.renamed(tags, notes.get("name", file_name), file_name))


def _field_tags(frame: Frame) -> list[Tag]:
    """Return the tags for the fields, as they were unless a field has been changed."""
    metadata, old, tags = frame.metadata, old_tags(frame), []
    for name, code in BLOBS.items():
        tag, data = find(old, code), getattr(metadata, name)
        if data and tag and tag.data == data:
            tags.append(tag)
        elif data:
            tags.append(Tag(code, _BLOB_TYPES.get(code, UNDEFINED), data))
    if metadata.no_data is not None:
        tag, value = find(old, NO_DATA), metadata.no_data
        same = repr(tiff_tags.no_data_of(old)) == repr(value) or metadata.bit_depth
        tags.append(tag if tag and same else Tag(NO_DATA, ASCII, b"%.17g\0" % value))
    return tags


def _exif_tags(found: exif.Exif) -> list[Tag]:
    if found.damaged:
        report_loss("Part of the EXIF data is damaged, and is left out.")
    if found.thumbnail:
        report_loss("TIFF cannot hold the EXIF thumbnail, which is left out.")
    return [
        tag for tag in found.tags if tag.code not in LAYOUT and tag.code != CODE.SubIFDs
    ]


def _merge(
    frame: Frame, stored: list[Tag], carried: list[Tag], described: list[Tag]
) -> list[Tag]:
    """Join the tags of a page. The encoder's come first, then fields, then the rest."""
    tags = stored + _field_tags(frame)
    others = carried + described
    # The old resolution stays, with its unit, unless the field has been changed.
    if exif.dpi_of(others) == frame.metadata.dpi and (
        old_tags(frame) or frame.metadata.dpi
    ):
        tags = [tag for tag in tags if tag.code not in RESOLUTION]
    taken = {tag.code for tag in tags}
    return sorted(
        tags + [tag for tag in others if tag.code not in taken], key=tiff_stacks.rank
    )


def write(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write a TIFF file, a frame a page."""
    exifs = [exif.parse(frame.metadata.exif) for frame in frames]
    notes = [parts_of(frame.metadata, NAME) for frame in frames]
    order, big = notes[0].get("structure", (exifs[0].order, False))
    if not big and sum(frame.pixels.nbytes for frame in frames) > _CLASSIC_LIMIT:
        big = True
        if any(
            tiff_stacks.name_of(tag).startswith("the ImageJ")
            for tag in old_tags(frames[0])
        ):
            report_loss(
                "A stack of over 4 GB is written as BigTIFF. Open it with Bio-Formats."
            )
    described = [_exif_tags(found) for found in exifs]
    pins = []
    for tags, known in zip(described, notes, strict=True):
        if maker := exif.anchored_note(tags):
            original = known.get("maker note", maker)
            pins.append(original if original.data == maker.data else maker)
    writer = Writer(file, Structure(order, big), pins)
    if any(writer.pinned.get(pin.data) != pin.offset for pin in pins):
        report_loss("A maker note had to move, and may be unreadable.")

    stored = [_store_pixels(writer, frame, output.quality) for frame in frames]
    for index, frame in enumerate(frames):
        carried = _carried_tags(frame, len(frames), output.file_name)
        writer.add_page(_merge(frame, stored[index], carried, described[index]))
