"""AVIF and HEIC files, which share their container, HEIF."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..depth import change_depth, fill_type
from ..frame import (
    Frame,
    Metadata,
    Output,
    check_pixel_count,
    label,
    name_trailer,
    report_loss,
    require,
)
from ..tags import colour, exif, xmp
from ..tags.orientation import after_turning, orientation_of
from . import av1, boxes
from .boxes import Item

_XMP_TYPE = b"application/rdf+xml"
_ALPHA = (b"auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1")
_KNOWN_BOXES = (b"ftyp", b"meta", b"mdat", b"free", b"skip")
_KNOWN_PROPERTIES = (
    *(b"ispe", b"pixi", b"colr", b"clap", b"irot", b"imir"),
    *(b"av1C", b"hvcC", b"a1op", b"a1lx", b"lsel"),
)
_PICTURES = (b"av01", b"hvc1", b"grid", b"iden", b"iovl", b"jpeg")
_VIDEO, GAIN_MAP = "the video", "the HDR gain map"
_MONOCHROME = 16  # a flag in av1C
_LOSSLESS_BITS = 1  # a pixel; no photograph is coded without loss in fewer
_SPEED = 8  # of 10; slower settings take minutes on a photograph and save little


def exif_in(data: bytes) -> bytes:
    """Return the EXIF data in an item or a box, which starts with where that is."""
    return exif.with_prefix(data[4 + int.from_bytes(data[:4]) :])


def exif_box(tags: bytes | None) -> bytes | None:
    """Return the content of the item or the box for EXIF data."""
    return tags and bytes(4) + tags.removeprefix(exif.PREFIX)


def _name(item: Item) -> str:
    purpose = label(b"".join(item.values(b"auxC"))[4:])
    if item.type == b"tmap" or "gainmap" in purpose:
        return GAIN_MAP
    if purpose:
        return f"the auxiliary picture '{purpose}'"
    if b"thmb" in item.references:
        return "the thumbnail"
    if item.type in _PICTURES:
        return "the further pictures"
    names = label(item.names.replace(b"\0", b" "))
    return f"the {label(item.type)} item" + f" '{names}'" * bool(names)


def _name_boxes(data: bytes, known: Sequence[bytes]) -> Iterator[str]:
    for kind, content in boxes.split(data):
        if kind in (b"mpvd", b"moov") and kind not in known:
            yield _VIDEO
        elif kind not in known:
            yield from [f"the {label(kind)} box"] if kind else name_trailer(content)


def _is_alpha(item: Item) -> bool:
    return any(word in b"".join(item.values(b"auxC")) for word in _ALPHA)


def _check_size(items: dict[int, Item], main: Item, max_pixels: int | None) -> None:
    """Check the size that is declared, and those at which AV1 would be decoded.

    libheif compares the two for HEVC, but libavif decodes first and then shrinks.
    """
    width, height = struct.unpack_from(">4xII", main.values(b"ispe")[0])
    check_pixel_count(width * height, max_pixels)
    for picture in (main, *filter(_is_alpha, items.values())):
        tiles = [items[number] for number in set(picture.references.get(b"dimg", ()))]
        for item in tiles or [picture]:
            if item.type == b"av01":
                check_pixel_count(av1.coded_area(item.data), max_pixels)


def _is_lossy_grey(coded: Item) -> bool:
    """Tell whether a grey AV1 picture is lossy; in doubt, by its size."""
    quantised = av1.is_quantised(coded.data)
    if quantised is not None:
        return quantised
    return 8 * len(coded.data) < _LOSSLESS_BITS * av1.coded_area(coded.data)


def _open(
    data: bytes, max_pixels: int | None, known: Sequence[bytes]
) -> tuple[Item, Item, Metadata]:
    """Return the main picture, the item that codes it or a tile of it, and the rest."""
    items, primary = boxes.read_items(data)
    main = items[primary]
    coded = items[main.references.get(b"dimg", [primary])[0]]
    _check_size(items, main, max_pixels)

    fields: dict[str, Any] = {"lossy": True}
    for content in coded.values(b"colr") + main.values(b"colr"):
        if content.startswith(b"nclx"):
            primaries, transfer, matrix = struct.unpack_from(">4x3H", content)
            # Only a lossless file stores RGB as it is.
            fields |= {
                "png_chunks": colour.as_chunks(primaries, transfer),
                "lossy": matrix != 0,
            }
        else:
            fields["icc_profile"] = content[4:]
    if any(settings[2] & _MONOCHROME for settings in coded.values(b"av1C")):
        fields["lossy"] = _is_lossy_grey(coded)
    if "icc_profile" in fields:
        fields["png_chunks"] = ()

    left_out = list(_name_boxes(data, known))
    for (kind, content), _ in main.properties:
        square_pixels = kind == b"pasp" and content[:4] == content[4:]
        if kind not in _KNOWN_PROPERTIES and not square_pixels:
            left_out.append(f"the picture's {label(kind)} property")
    tiles = {n for item in items.values() for n in item.references.get(b"dimg", ())}
    for number, item in items.items():
        subjects = item.references.get(b"cdsc", [primary])
        in_picture = number == primary or number in tiles or _is_alpha(item)
        if in_picture or primary not in subjects:
            continue
        if item.type == b"Exif" and "exif" not in fields:
            fields["exif"] = exif_in(item.data)
        elif _XMP_TYPE in item.names and "xmp" not in fields:
            fields["xmp"] = item.data
        else:
            left_out.append(_name(item))
    if "xmp" in fields and {_VIDEO, GAIN_MAP} & set(left_out):
        fields["xmp"] = xmp.without_pointers(fields["xmp"])
    return main, coded, Metadata(left_out=tuple(dict.fromkeys(left_out)), **fields)


def _transform(pixels: NDArray[Any], main: Item) -> NDArray[Any]:
    """Crop, turn and mirror pixels as their item says."""
    for (kind, content), _ in main.properties:
        if kind == b"irot":
            pixels = np.rot90(pixels, content[0] & 3)
        elif kind == b"imir":
            pixels = np.flip(pixels, content[0] & 1)
        elif kind == b"clap":
            numbers = np.frombuffer(content, ">i4", 8)
            size, shift = (numbers[::2] / numbers[1::2].clip(1)).reshape(2, 2)[:, ::-1]
            start = np.floor((pixels.shape[:2] - size) / 2 + shift).clip(0)
            (top, left), (bottom, right) = np.array([start, start + size], int)
            pixels = pixels[top:bottom, left:right]
    return pixels


def _durations(data: bytes, max_pixels: int | None, area: int) -> list[float]:
    """Return the milliseconds of each frame of the first track."""
    found = dict(boxes.split(data))
    for kind in (b"moov", b"trak", b"mdia", b"minf", b"stbl"):
        found = dict(reversed(list(boxes.split(found[kind]))))
        if b"mdhd" in found:
            rate = int.from_bytes(found[b"mdhd"][20 if found[b"mdhd"][0] else 12 :][:4])
    counts, ticks = np.frombuffer(found[b"stts"][8:], ">u4").reshape(-1, 2).T
    check_pixel_count(int(counts.sum()) * area, max_pixels)
    return list((1000 / rate * ticks.repeat(counts)).tolist())


def read_avif(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read an AVIF file at its full depth."""
    data = file.read()
    main, coded, metadata = _open(data, max_pixels, (*_KNOWN_BOXES, b"moov"))
    width, height = struct.unpack_from(">4xII", main.values(b"ispe")[0])
    durations: Sequence[float | None] = [None]
    if data[8:12] == b"avis":
        durations = _durations(data, max_pixels, width * height)
    flags = coded.values(b"av1C")[0][2]
    bits = 12 if flags & 32 else 10 if flags & 64 else 8
    samples = require("imagecodecs", "AVIF").avif_decode(data)
    stack, bit_depth = fill_type(
        samples.reshape(len(durations), height, width, -1), bits
    )
    return [
        after_turning(
            _transform(pixels, main),
            replace(metadata, bit_depth=bit_depth, duration=duration),
            orientation_of(metadata),
        )
        for pixels, duration in zip(stack, durations, strict=True)
    ]


def read_heic(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read the main picture of a HEIC file at its full depth."""
    data = file.read()
    metadata = _open(data, max_pixels, _KNOWN_BOXES)[2]
    codec = require("pillow_heif", "HEIC")
    # libheif crops, turns and mirrors the picture itself.
    image = codec.open_heif(
        io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False
    )
    pixels, bit_depth = fill_type(
        np.atleast_3d(np.asarray(image)), image.info["bit_depth"]
    )
    metadata = replace(
        metadata, bit_depth=bit_depth, premultiplied=image.premultiplied_alpha
    )
    return [after_turning(pixels, metadata, orientation_of(metadata))]


def write_avif(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write an AVIF file."""
    pixels, metadata = frames[0]
    bits = 8
    if pixels.dtype == np.uint16:
        bits = 10 if (metadata.bit_depth or 16) <= 10 else 12
        if (metadata.bit_depth or 16) > 12:
            report_loss("AVIF cannot hold 16 bits a sample, and is written with 12.")
        pixels = change_depth(pixels, 16, bits)
    options: dict[str, Any] = {}
    if pixels.shape[2] < 3 and output.quality:
        # The codec writes a single channel without loss, whatever it is asked.
        pixels = pixels[..., [0, 0, *range(pixels.shape[2])]]
        options["pixelformat"] = "yuv400"
    primaries, transfer = colour.codes_of(metadata)
    data = require("imagecodecs", "AVIF").avif_encode(
        np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels),
        output.quality,
        speed=_SPEED,
        bitspersample=bits,
        primaries=primaries,
        transfer=transfer,
        **options,
    )
    items, primary = boxes.read_items(data)
    if metadata.icc_profile:
        items[primary].properties.append(
            ((b"colr", b"prof" + metadata.icc_profile), False)
        )
    for kind, names, content in (
        (b"Exif", b"Exif\0", exif_box(metadata.exif)),
        (b"mime", b"XMP\0" + _XMP_TYPE + b"\0", metadata.xmp),
    ):
        if content:
            items[max(items) + 1] = Item(kind, names, content, [], {b"cdsc": [primary]})
    file.write(boxes.write_items(dict(boxes.split(data))[b"ftyp"], items, primary))
