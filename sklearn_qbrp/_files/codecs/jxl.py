"""JPEG XL files."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..depth import change_depth, fill_type
from ..frame import (
    Frame,
    Metadata,
    Output,
    Part,
    check_pixel_count,
    count_colours,
    label,
    name_trailer,
    report_loss,
    require,
)
from ..tags import colour, xmp
from ..tags.orientation import after_turning, turn
from . import boxes, jpeg, jxl_header
from .heif import GAIN_MAP, exif_box, exif_in

NAME = "JPEG XL"
_START = boxes.box(b"JXL ", b"\r\n\x87\n") + boxes.box(
    b"ftyp", b"jxl ", bytes(4), b"jxl "
)
_ENCODING = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", b"jbrd")
# These are about the old pixels.
_STALE = {b"jhgm": GAIN_MAP, b"jumb": "the JUMBF data, such as Content Credentials"}
_EFFORT = 5  # of 10
_MOST_INFLATED = 1 << 26  # bytes, of all the compressed boxes together


def _take_apart(data: bytes) -> tuple[bytes, list[boxes.Box]]:
    """Return the codestream and the boxes."""
    if data.startswith(b"\xff\x0a"):
        return data, []
    found = list(boxes.split(data))
    pieces = [
        c[4 * (kind == b"jxlp") :] for kind, c in found if kind in (b"jxlc", b"jxlp")
    ]
    return b"".join(pieces), found


def _inflate(found: Sequence[boxes.Box], codec: Any) -> Iterator[boxes.Box]:
    """Yield the boxes, each compressed one as the box that it holds."""
    room = _MOST_INFLATED
    for kind, content in found:
        if kind == b"brob":
            kind, packed = content[:4], content[4:]
            try:
                content = bytes(codec.brotli_decode(packed, out=max(room, 1)))
            except codec.BrotliError:
                raise ValueError(
                    f"its {label(kind)} box is damaged, or its metadata inflates to "
                    f"more than {_MOST_INFLATED >> 20} MiB."
                ) from None
            room -= len(content)
        yield kind, content


def _describe(found: Iterable[boxes.Box]) -> Metadata:
    fields: dict[str, Any] = {}
    parts: list[Part] = []
    left_out: list[str] = []
    for kind, content in found:
        if kind == b"Exif" and "exif" not in fields:
            fields["exif"] = exif_in(content)
        elif kind == b"xml " and "xmp" not in fields:
            fields["xmp"] = content
        elif kind in _STALE or not kind:
            left_out += [_STALE[kind]] if kind else name_trailer(content)
        elif kind not in _ENCODING:
            parts.append(Part(NAME, kind, content, f"the {label(kind)} box"))
    if "xmp" in fields and GAIN_MAP in left_out:
        fields["xmp"] = xmp.without_pointers(fields["xmp"])
    return Metadata(parts=tuple(parts), left_out=tuple(left_out), **fields)


def _recode(pixels: NDArray[Any], to_linear: bool) -> NDArray[Any]:
    """Take the colours of (..., C) from sRGB's curve to linear light, or back."""
    integers = pixels.dtype.kind == "u"
    colours = pixels[..., : 3 if pixels.shape[-1] > 2 else 1]
    values = np.linspace(0, 1, np.iinfo(pixels.dtype).max + 1) if integers else colours
    size = np.abs(values)
    if to_linear:
        size = np.where(size > 0.04045, ((size + 0.055) / 1.055) ** 2.4, size / 12.92)
    else:
        size = np.where(
            size > 0.0031308, 1.055 * size ** (1 / 2.4) - 0.055, size * 12.92
        )
    if integers:
        recoded = np.rint(size * (len(size) - 1)).astype(pixels.dtype)[colours]
    else:
        recoded = np.copysign(size, values)
    return np.concatenate([recoded, pixels[..., colours.shape[-1] :]], axis=-1)


def _count_frames(stream: bytes, header: jxl_header.Header, codec: Any) -> int:
    """Count the frames without decoding them.

    The codec tells their number only when it refuses an array of the wrong shape.
    If it words that otherwise, the result is 1, and they are counted once decoded.
    """
    if not header.animated:
        return 1
    n_axes = 2 if header.grey and not header.has_alpha else 3
    for dtype in (np.uint8, np.uint16, np.float16, np.float32):
        try:
            codec.jpegxl_decode(stream, out=np.empty(0, dtype))
        except ValueError as error:
            if found := re.search(r" shape=\((.*)\)", str(error)):
                shape = found[1].split(",")
                return int(shape[0]) if len(shape) > n_axes else 1
    return 1


def _decode(
    stream: bytes, header: jxl_header.Header, codec: Any
) -> tuple[NDArray[Any], int | None]:
    """Return the frames (n, H, W, C), and their ``bit_depth``."""
    # The codec gives a lossy picture that has a profile as linear sRGB.
    linear, bits = header.lossy and header.has_profile, header.bits
    if linear and bits in (8, 10):
        stream, bits = jxl_header.with_twelve_bits(stream, header), 12
    samples = codec.jpegxl_decode(stream, keeporientation=True)
    n_channels = (1 if header.grey else 3) + header.has_alpha
    if n_channels == 1:
        samples = samples[..., None]
    stack, bit_depth = samples.reshape(-1, *samples.shape[-3:]), None
    if stack.dtype in (np.uint8, np.uint16):
        stack, bit_depth = fill_type(stack, bits)
    if linear:
        stack = _recode(stack, to_linear=False)
    if bits != header.bits:
        return fill_type(change_depth(stack, 16, header.bits), header.bits)
    return stack, bit_depth


def _read_profile(stream: bytes, header: jxl_header.Header) -> bytes | None:
    """Return the ICC profile, if the decoded pixels are in its colour space."""
    if not header.has_profile or header.lossy:
        return None
    try:
        return require("pylibjxl", NAME).decode(stream, metadata=True)[1].get("icc")
    except (ImportError, RuntimeError):
        return None


def read(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read a JPEG XL file at its full depth."""
    data = file.read()
    stream, found = _take_apart(data)
    header = jxl_header.parse(stream)
    check_pixel_count(header.area, max_pixels)
    codec = require("imagecodecs", NAME)
    metadata = _describe(_inflate(found, codec))
    if b"jbrd" in dict(found):
        # It is a JPEG file, repacked. Only as that does it show its profile.
        ((pixels, inner),) = jpeg.read(
            io.BytesIO(codec.jpegxl_decode_jpeg(data)), max_pixels
        )
        parts = inner.parts + metadata.parts
        left_out = inner.left_out + metadata.left_out
        return [Frame(pixels, replace(inner, parts=parts, left_out=left_out))]

    check_pixel_count(_count_frames(stream, header, codec) * header.area, max_pixels)
    stack, bit_depth = _decode(stream, header, codec)
    check_pixel_count(len(stack) * header.area, max_pixels)
    profile = _read_profile(stream, header)
    converted = " (the colours are converted to sRGB)" * header.lossy
    unread = {
        "the ICC profile" + converted: header.has_profile and not profile,
        "the custom primaries or gamma": not header.codes,
        "the preview": header.has_preview,
        "the timing of the animation": header.animated,
    }
    metadata = replace(
        metadata,
        icc_profile=profile,
        bit_depth=bit_depth,
        png_chunks=colour.as_chunks(*header.codes or colour.SRGB),
        premultiplied=header.premultiplied,
        lossy=header.lossy,
        left_out=metadata.left_out + tuple(name for name, so in unread.items() if so),
    )
    return [
        after_turning(turn(pixels, header.orientation), metadata, header.orientation)
        for pixels in stack
    ]


def _fit_profile(frame: Frame, codes: tuple[int, int]) -> bytes | None:
    """Return the ICC profile if it can be written, and report it if it cannot."""
    profile = frame.metadata.icc_profile
    if not profile:
        return None
    if codes != colour.SRGB:
        reason = "JPEG XL cannot hold it beside the colour space (cICP)"
    else:
        # With a profile that libjxl refuses, viewers would not open the file.
        pixel = np.zeros((1, 1, count_colours(frame)), np.uint8)
        try:
            require("pylibjxl", NAME).encode(pixel, effort=1, icc=profile)
        except ImportError:
            reason = "keeping it in JPEG XL needs pylibjxl"
        except RuntimeError:
            reason = "it is malformed, or for other channels than the picture has"
        else:
            return profile
    report_loss(f"The ICC profile is left out: {reason}.")
    return None


def _encode(frame: Frame, codes: tuple[int, int], quality: int | None) -> bytes:
    """Encode pixels. The colour space that the result names is yet to be corrected."""
    pixels, metadata = frame
    # The codec takes 8 bits for sRGB and more for linear light, and cannot be told
    # otherwise. Lossy coding relies on that.
    assumed = colour.SRGB if pixels.dtype == np.uint8 else (colour.BT709, colour.LINEAR)
    options: dict[str, Any] = {"lossless": True}
    if quality and codes in (assumed, colour.SRGB):
        options = {"level": quality, "lossless": False}
        pixels = pixels if codes == assumed else _recode(pixels, to_linear=True)
    elif metadata.bit_depth and pixels.dtype == np.uint16:
        options["bitspersample"] = metadata.bit_depth
        pixels = change_depth(pixels, 16, metadata.bit_depth)
    samples = np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    codec = require("imagecodecs", NAME)
    return bytes(codec.jpegxl_encode(samples, effort=_EFFORT, **options))


def _code_picture(frame: Frame, quality: int | None) -> tuple[bytes, list[boxes.Box]]:
    """Return the codestream with its colour space, and the encoder's boxes."""
    pixels, metadata = frame
    codes = colour.codes_of(metadata)
    if codes[0] not in jxl_header.PRIMARIES or codes[1] not in jxl_header.CURVES:
        report_loss("JPEG XL cannot hold this colour space, and is written as sRGB.")
        codes = colour.SRGB
    profile = _fit_profile(frame, codes)
    if not profile:
        stream, found = _take_apart(_encode(frame, codes, quality))
        return jxl_header.with_colour(stream, codes), found
    if quality and pixels.dtype == np.uint8 and pixels.shape[2] != 2:
        # Only this codec leaves lossy colours in the profile's space.
        data = require("pylibjxl", NAME).encode(
            np.ascontiguousarray(pixels),
            effort=_EFFORT,
            distance=0.1 + 0.09 * (100 - quality),  # libjxl's scale
            icc=profile,
        )
        return _take_apart(data)
    stream, found = _take_apart(_encode(frame, codes, quality=None))
    return jxl_header.with_profile(stream, profile), found


def write(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write a JPEG XL file."""
    metadata = frames[0].metadata
    stream, found = _code_picture(frames[0], output.quality)
    content = [
        (b"jxll", dict(found).get(b"jxll")),
        (b"Exif", exif_box(metadata.exif)),
        (b"xml ", metadata.xmp),
        *((part.key, part.value) for part in metadata.parts if part.format == NAME),
        (b"jxlc", stream),
    ]
    file.writelines(
        [_START, *(boxes.box(kind, body) for kind, body in content if body)]
    )
