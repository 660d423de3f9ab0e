"""Reading TIFF files. tifffile decodes the pixels, and every tag is taken as it is."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..depth import fill_type
from ..frame import (
    BAND,
    PREMULTIPLIED_ALPHA,
    Frame,
    Part,
    check_pixel_count,
    count_pixels,
    parts_of,
    refuse_colour_space,
    report_loss,
    require,
)
from ..refusals import RAW
from ..tags import exif
from ..tags.directories import SUB_IMAGES, Reader, Tag, find, value_of
from ..tags.exif import CODE
from ..tags.orientation import after_turning, turn
from . import tiff_ome, tiff_palettes, tiff_segments, tiff_stacks, tiff_tags
from .arrays import check_real
from .tiff_tags import NAME

_DNG_VERSION, _RAW_COLOURS = 50706, (32803, 34892)
_PREVIEW, _MASK = 1, 4  # bits of NewSubfileType
# Files with records that lie outside any tag, by tifffile's flag for them.
_WITH_HEADERS = {"micromanager": "Micro-Manager", "scanimage": "ScanImage"}
_LARGE_TILE = 1 << 24  # values


def _refuse_raw(reader: Reader, tags: tuple[Tag, ...]) -> None:
    directories, pointers = [tags], find(tags, SUB_IMAGES)
    for offset in pointers.numbers()[:16] if pointers else ():
        with suppress(ValueError):
            directories.append(reader.directory(offset)[0])
    colours = {value_of(d, CODE.PhotometricInterpretation) for d in directories}
    if find(tags, _DNG_VERSION) or colours & set(_RAW_COLOURS):
        raise ValueError(RAW.message("DNG" if find(tags, _DNG_VERSION) else None))


def invert(pixels: NDArray[Any]) -> None:
    """Swap black and white in the first channel."""
    grey = pixels[..., 0]
    grey[...] = 1 - grey if grey.dtype.kind == "f" else ~grey


def is_saved_boolean(frame: Frame) -> bool:
    """Tell whether tifffile saved a frame from booleans, with True as black."""
    space = parts_of(frame.metadata, NAME).get(CODE.PhotometricInterpretation)
    tags = exif.parse(frame.metadata.exif).tags
    program = getattr(find(tags, CODE.Software), "data", b"")
    bilevel = frame.metadata.bit_depth == 1 and space and space.first() == 0
    return bool(bilevel and program.startswith(b"tifffile"))


def _colour_space(page: Any) -> str:
    space = str(getattr(page.photometric, "name", "unknown"))
    if space == "YCBCR" and page.compression in tiff_segments.JPEG:
        return "RGB"  # The codec converts it.
    if space not in ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE", "MASK"):
        raise refuse_colour_space("CMYK" if space == "SEPARATED" else space)
    if space == "PALETTE" and page.samplesperpixel > 1:
        if tiff_palettes.is_lookup_table(page):
            return "MINISBLACK"
        raise refuse_colour_space("a palette with further planes")
    return "MINISBLACK" if space == "RGB" and page.samplesperpixel < 3 else space


def _planes_of(page: Any, source: Any) -> tuple[NDArray[Any], dict[str, Any]]:
    """Decode a page or its series as (n, H, W, C), with the fields this settles."""
    key = page.keyframe
    space = _colour_space(key)
    if key.compression != 1 or key.bitspersample % 8:
        require("imagecodecs", "Compressed TIFF")
    ends = np.add(page.dataoffsets, page.databytecounts)
    if not len(ends) or ends.max() > page.parent.filehandle.size:
        raise ValueError("the file is truncated")
    height, width = key.shaped[2:4]
    masked = key.compression == tiff_segments.LERC and key.dtype.kind == "f"
    samples = tiff_segments.decode_lerc(page) if masked else source.asarray()
    pixels = np.moveaxis(samples.reshape(-1, *key.shaped), 1, -1)
    pixels = pixels.reshape(-1, height, width, key.samplesperpixel)
    check_real(pixels.dtype)

    if space == "PALETTE":
        return tiff_palettes.apply_palette(key, pixels)
    n_extra = pixels.shape[3] - (3 if space == "RGB" else 1)
    extra = tuple(map(int, (*key.extrasamples, *[BAND] * n_extra)[:n_extra]))
    fields: dict[str, Any] = {
        "premultiplied": PREMULTIPLIED_ALPHA in extra,
        "extra_samples": extra if BAND in extra or n_extra > 1 else (),
    }
    bits = key.bitspersample
    if pixels.dtype.kind in "bu" and bits not in (8, 16, 32, 64):
        if not isinstance(bits, int) or bits > 16:
            raise ValueError(f"samples of {bits} bits are not supported.")
        pixels, fields["bit_depth"] = fill_type(pixels.astype(np.uint16), bits)
    if space == "MINISWHITE":
        invert(pixels)
    return pixels, fields


def _frames_of(
    page: Any, source: Any, tags: tuple[Tag, ...], order: str
) -> Iterator[Frame]:
    planes, fields = _planes_of(page, source)
    orientation = value_of(tags, CODE.Orientation)
    anchored = tiff_tags.is_anchored(tags)
    if orientation in (5, 6, 7, 8) and not anchored:
        across, down = map(int, exif.RESOLUTION[:2])
        other = {across: down, down: across}
        tags = tuple(tag._replace(code=other.get(tag.code, tag.code)) for tag in tags)
    if "lookup_table" in fields or "left_out" in fields:  # The palette has been used.
        tags = tuple(tag for tag in tags if tag.code != CODE.ColorMap)
    metadata = tiff_tags.describe(tags, order)
    fields["left_out"] = metadata.left_out + fields.get("left_out", ())
    kind = value_of(tags, CODE.NewSubfileType) or 0
    no_data, bits = fields.pop("no_data", metadata.no_data), fields.get("bit_depth")
    if no_data is not None and no_data.is_integer() and bits and 0 <= no_data < 2**bits:
        no_data = float(fill_type(np.array(int(no_data)), bits)[0])
    metadata = replace(
        metadata,
        no_data=no_data,
        role="mask" if kind & _MASK else "preview" if kind & _PREVIEW else "",
        lossy=tiff_segments.is_lossy(page),
        **fields,
    )
    for pixels in planes:
        if anchored:
            yield Frame(np.ascontiguousarray(pixels), metadata)
        else:
            # The resolution was swapped with its tags.
            pixels, turned = after_turning(
                turn(pixels, orientation), metadata, orientation
            )
            yield Frame(pixels, replace(turned, dpi=metadata.dpi))
        # What describes the whole stack stands on its first page alone.
        metadata = replace(
            metadata, parts=tuple(filter(_is_for_every_page, metadata.parts))
        )


def _is_for_every_page(part: Part) -> bool:
    return part.key not in (CODE.ImageDescription, *tiff_stacks.IMAGEJ_TAGS)


def _check_page_chain(tiff: Any) -> None:
    """Refuse a file that lost its later pages, which tifffile only logs."""
    handle, layout = tiff.filehandle, tiff.tiff
    handle.seek(tiff.pages.next_page_offset)
    if handle.read(layout.offsetsize) != bytes(layout.offsetsize):
        raise ValueError("the file is truncated")


def _sources(tiff: Any) -> list[tuple[Any, Any]]:
    """Pair each page with what to decode: itself, or a stack that has no other page."""
    pages = list(tiff.pages)
    _check_page_chain(tiff)
    if tiff.is_lsm:
        return [(page, page) for page in tiff.series[0].pages]
    # OME's series would lead into other files, and never lack their pages.
    described = tiff.is_imagej or tiff.is_shaped or tiff.is_stk
    series = tiff.series if described and not tiff.is_ome else []
    stacks = {
        s.keyframe.offset: s
        for s in series
        if s.is_truncated or s.size > len(pages) * s.keyframe.size
    }
    if tiff.is_imagej and not stacks and not tiff.is_ome:
        planes = sum(page.keyframe.samplesperpixel for page in pages)
        if tiff.imagej_metadata.get("images", 1) > planes:
            raise ValueError("the file is truncated")
    return [(page, stacks.get(page.offset, page)) for page in pages]


def _check_size(sources: Sequence[tuple[Any, Any]], max_pixels: int | None) -> None:
    count = n_frames = 0
    for page, source in sources:
        key = page.keyframe
        # A tile is decoded whole, however little of it the picture uses.
        tile = math.prod(key.chunks)
        n_values = max(source.size, tile if tile > _LARGE_TILE else 0)
        count += count_pixels(n_values, key.samplesperpixel)
        n_frames += source.size * key.imagedepth // max(key.size, 1)
    check_pixel_count(count, max_pixels, n_frames)


def _substitute(tiff: Any, indexed: tiff_stacks.Arrangement | None) -> tuple[Tag, ...]:
    """Describe the axes that only a maker's own records hold, since those are lost."""
    if tiff.is_lsm or tiff.is_stk:
        return (tiff_stacks.description_of(tiff.series[0].shape, tiff.series[0].axes),)
    if indexed is None or list(indexed[2]) != sorted(indexed[2]):
        return ()
    (axes, shape, _), page = indexed, tiff.pages.first
    return (tiff_stacks.description_of((*shape, *page.shape), axes + page.axes),)


def read(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read every plane of a TIFF file."""
    reader, file_name = Reader(file), os.path.basename(file.name)
    _refuse_raw(reader, reader.directory(reader.first)[0])
    frames: list[Frame] = []
    with tiff_stacks.open_tiff(file) as tiff:
        sources = _sources(tiff)
        _check_size(sources, max_pixels)
        described = tiff.is_ome or tiff.is_imagej or tiff.is_shaped
        indexed = tiff_stacks.from_index_map(tiff, [page.offset for page, _ in sources])
        substitute = () if described else _substitute(tiff, indexed)
        firsts = {}
        for page, source in sources:
            firsts[page.offset] = len(frames)
            tags = reader.directory(page.offset)[0]
            if find(tags, SUB_IMAGES):
                report_loss("The TIFF's sub-images, such as previews, are left out.")
            tags += () if frames else substitute
            frames += _frames_of(page, source, tags, reader.structure.order)
        left_out = [
            f"{exif.name_of(code)}, which is damaged" for code in set(reader.damaged)
        ]
        for flag, program in _WITH_HEADERS.items():
            if getattr(tiff.pages.first, "is_" + flag):
                axes_too = len(frames) > 1 and not (described or substitute)
                more = ", with the axes of the stack" * axes_too
                left_out.append(f"{program}'s own header{more}")
        others = tiff_ome.other_files(tiff_stacks.ome_xml(tiff), file_name)
    axes = tiff_stacks.arrangements(file, file_name, firsts, len(frames))
    if indexed and not axes:
        axes = (indexed,)
    notes = [Part(NAME, "axes", axes), Part(NAME, "name", file_name)]
    if others:
        remark = f"its OME set has {len(others)} more file(s), to be kept beside it"
        notes.append(Part("", "remark", remark))
    for index, (pixels, metadata) in enumerate(frames):
        # The form of the file, and of the stack that its descriptions are true of.
        notes += [
            Part(NAME, "structure", tuple(reader.structure)),
            Part(NAME, "shape", (len(frames), *pixels.shape)),
            Part(NAME, "type", pixels.dtype.name),
        ]
        parts, lost = (*metadata.parts, *notes), (*metadata.left_out, *left_out)
        frames[index] = Frame(pixels, replace(metadata, parts=parts, left_out=lost))
        notes = []
    return frames
