"""What a file says of the size of its pixels, and keeping that true if they shrink."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from .._arrays import Floats
from .codecs import arrays, nifti, tiff_stacks
from .codecs.tiff_tags import NAME as TIFF
from .frame import Frame, Metadata, Part, report_loss
from .tags import exif
from .tags.directories import EXIF, Tag, find, value_of
from .tags.exif import CODE, RESOLUTION

_SCALE, _TIES, _MATRIX, _KEYS, _POLYNOMIALS = 33550, 33922, 34264, 34735, 50844
_RASTER_TYPE, _IS_POINT = 1025, 2  # of GeoTIFF's keys
_MICROMETRES = {
    **dict.fromkeys(("µm", "μm", "um", "micron", "microns", r"\u00B5m"), 1),
    **{"nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "Å": 1e-4},
}
_MRC_CELL = np.dtype([("before", "V28"), ("counts", "<i4", 3), ("lengths", "<f4", 3)])


def _tiff_tags(metadata: Metadata) -> list[Tag]:
    return [
        p.value for p in metadata.parts if p.format == TIFF and isinstance(p.value, Tag)
    ]


def _of_tiff(tags: Sequence[Tag]) -> list[float]:
    descriptions = [tag.data for tag in tags if tiff_stacks.is_description(tag)]
    text = b"\n".join(descriptions).decode(errors="replace")

    def value(pattern: str, default: str) -> str:
        return found[1] if (found := re.search(pattern, text)) else default

    if "PhysicalSize" in text:
        return [
            float(value(rf'PhysicalSize{axis}="([^"]*)', "nan"))
            * _MICROMETRES.get(value(rf'PhysicalSize{axis}Unit="([^"]*)', "um"), np.nan)
            for axis in "ZYX"
        ]
    counts = (value_of(tags, code) or np.nan for code in RESOLUTION[1::-1])
    unit = _MICROMETRES.get(value(r"(?m)^unit=(.*)", ""), np.nan)
    return [
        unit * float(value(r"(?m)^spacing=(.*)", "nan")),
        *(unit / n for n in counts),
    ]


def voxel_size(frames: Sequence[Frame]) -> Floats:
    """Return the micrometres between planes, rows and columns; NaN where unknown."""
    sizes = np.full(3, np.nan)
    with suppress(ValueError), np.errstate(all="ignore"):
        if (affine := nifti.affine_of(frames)) is not None:
            sizes = 1e3 * np.linalg.norm(affine[:3, 2::-1], axis=0)
        elif header := arrays.header_of(frames, "MRC"):
            (cell,) = np.frombuffer(header, _MRC_CELL, 1)
            sizes = 1e-4 * (cell["lengths"] / cell["counts"])[::-1]
        else:
            sizes = np.array(_of_tiff(_tiff_tags(frames[0].metadata)))
    return np.where((sizes > 0) & (sizes < np.inf), sizes, np.nan)


def _with_numbers(tag: Tag, numbers: Sequence[float]) -> Tag:
    """Give a tag other values, in its own type and byte order."""
    return tag._replace(data=Tag.of(tag.code, tag.type, *numbers).data_in(tag.order))


def _finer_resolution(tag: Tag, factor: float) -> Tag:
    if len(tag.numbers()) != 2 or not tag.first():
        return tag
    value = min(tag.first() * factor, 2**31 - 1)
    exact = Fraction(value).limit_denominator(max(int(2**31 / (value + 1)), 1))
    return _with_numbers(tag, exact.as_integer_ratio())


def _finer_description(text: bytes, sides: Sequence[int], factors: Floats) -> bytes:
    """Bring OME's description of a stack, or tifffile's, up to date."""
    for axis, side, factor in zip((b"Y", b"X"), sides, factors, strict=True):
        text = re.sub(rb"""(\sSize%s=["'])\d+""" % axis, rb"\g<1>%d" % side, text)
        for found in set(
            re.findall(rb"""(\sPhysicalSize%s=["'])([-+.\deE]+)(.)""" % axis, text)
        ):
            before, size, quote = found
            text = text.replace(
                b"".join(found), b"%s%.12g%s" % (before, float(size) / factor, quote)
            )
    if re.search(rb"<(\w+:)?ROI\b", text):
        report_loss("The OME regions of interest still lie where the old pixels did.")
    with suppress(ValueError, KeyError, TypeError):
        described = json.loads(text.strip(b"\0"))
        shape, old = described["shape"], np.rint(np.divide(sides, factors)).tolist()
        first = max(i for i in range(len(shape)) if shape[i : i + 2] == old)
        shape[first : first + 2] = sides
        return json.dumps(described).encode() + b"\0"
    return text


def _finer_map(tag: Tag, tags: Sequence[Tag], factors: Floats) -> Tag:
    """Scale one of GeoTIFF's tags, so that the picture covers the same ground."""
    keys = np.reshape(getattr(find(tags, _KEYS), "numbers", list)(), (-1, 4))
    # Places are counted from the first pixel's corner, or from its middle.
    middle = 0.5 * any(key[0] == _RASTER_TYPE and key[3] == _IS_POINT for key in keys)
    values, scales = np.array(tag.numbers(), float), factors[::-1]
    if tag.code == _SCALE:
        values[:2] /= scales
    elif tag.code == _TIES:
        places = values.reshape(-1, 6)[:, :2]
        places[:] = (places + middle) * scales - middle
    else:
        matrix = values.reshape(4, 4)
        matrix[:, 3] += matrix[:, :2] @ (middle / scales - middle)
        matrix[:, :2] /= scales
    return _with_numbers(tag, values.tolist())


def _finer_parts(
    metadata: Metadata, sides: Sequence[int], factors: Floats
) -> Iterator[Part]:
    tags = _tiff_tags(metadata)
    for part in metadata.parts:
        tag = part.value
        if part[:2] == (TIFF, "shape"):  # The writer drops what is for another shape.
            yield part._replace(value=(part.value[0], *sides, *part.value[3:]))
        elif part.format != TIFF or not isinstance(tag, Tag):
            yield part
        elif tag.code in (_POLYNOMIALS, *tiff_stacks.IMAGEJ_TAGS):
            report_loss(
                f"The picture has a new size, so this is left out: {part.name}."
            )
        elif tag.code in RESOLUTION[:2]:
            factor = factors[int(tag.code == CODE.XResolution)]
            yield part._replace(value=_finer_resolution(tag, factor))
        elif tag.code in (_SCALE, _TIES, _MATRIX):
            yield part._replace(value=_finer_map(tag, tags, factors))
        elif tiff_stacks.is_description(tag):
            text = _finer_description(tag.data, sides, factors)
            yield part._replace(value=tag._replace(data=text))
        else:
            yield part


def _finer_exif(data: bytes, sides: Sequence[int], factors: Floats) -> bytes:
    tags, patched = exif.parse(data).tags, bytearray(data.removeprefix(exif.PREFIX))
    for code, factor in zip(RESOLUTION[1::-1], factors, strict=True):
        if tag := find(tags, code):
            new = _finer_resolution(tag, factor).data
            patched[tag.offset : tag.offset + len(new)] = new
    lengths = (
        (CODE.ImageLength, CODE.ExifImageHeight),
        (CODE.ImageWidth, CODE.ExifImageWidth),
    )
    for (plain, detailed), side in zip(lengths, sides, strict=True):
        exif.patch(patched, find(tags, plain), side)
        exif.patch(patched, find(tags, EXIF, detailed), side)
    return exif.PREFIX + patched


def with_finer_pixels(
    metadata: Metadata, old: Sequence[int], sides: Sequence[int]
) -> Metadata:
    """Return the metadata of a picture that is enlarged to a new height and width.

    The formats of measurements drop a header whose data has a new shape, and say so.
    """
    down, across = factors = np.divide(sides, old)
    dpi = metadata.dpi and (
        metadata.dpi[0] * float(across),
        metadata.dpi[1] * float(down),
    )
    try:
        parts = tuple(_finer_parts(metadata, sides, factors))
    except ValueError as error:
        raise ValueError(
            "its georeferencing is malformed, and cannot be scaled."
        ) from error
    data = metadata.exif and _finer_exif(metadata.exif, sides, factors)
    return replace(metadata, dpi=dpi, exif=data, parts=parts)
