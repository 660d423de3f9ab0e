"""Opening a written picture again, with Pillow or imagecodecs."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import (
    BmpImagePlugin,
    GifImagePlugin,
    Image,
    JpegImagePlugin,
    PngImagePlugin,
    PpmImagePlugin,
    WebPImagePlugin,
)

from ..._workers import default_threads
from ..comparing import compare, compare_pixels, compare_resolution
from ..depth import change_depth
from ..frame import Frame, Output, require
from ..tags import exif
from . import jpeg, pillow, png_pixels

_ROWS = 16  # that are compared, where a codec can stop early
# Pillow refuses a file in which one of these is long, as PNG allows them to be.
_PACKED_CHUNKS = (b"zTXt", b"iTXt", b"iCCP")


def _compare_size(image: Image.Image, frames: Sequence[Frame]) -> None:
    compare("size", image.size, frames[0].pixels.shape[1::-1])
    compare("number of frames", getattr(image, "n_frames", 1), len(frames))


def _as_shown(pixels: NDArray[Any]) -> NDArray[Any]:
    """Return 8-bit pixels as RGBA, for formats that choose their own channels."""
    rgba = np.asarray(pillow.to_image(pixels[:_ROWS]).convert("RGBA"))
    return rgba * (rgba[..., 3:] > 0)


def _top_rows(image: Any) -> NDArray[Any]:
    """Decode no more than the top of a picture that is stored from the top down."""
    box = (0, 0, image.width, min(image.height, _ROWS))
    image.tile = [image.tile[0]._replace(extents=box)]
    top = image.crop(box)
    return np.atleast_3d(np.asarray(top)) if top.mode == "P" else pillow.decode(top)


def check_png(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check a PNG file, and the checksum of each chunk."""
    pixels, metadata = frames[0]
    chunks, _, damaged = png_pixels.split(file.read())
    compare("list of damaged chunks", damaged, [])
    first = next(i for i, (kind, _) in enumerate(chunks) if kind == b"IDAT")
    # Even if they did not compress at all, these chunks would hold the top rows.
    sizes = np.cumsum([len(data) for _, data in chunks[first:]])
    end = first + 1 + int(np.searchsorted(sizes, 2 * pixels[:_ROWS].nbytes + 4096))
    start = [c for c in chunks[:end] if c[0] not in (*_PACKED_CHUNKS, b"IEND")]
    image = PngImagePlugin.PngImageFile(io.BytesIO(b"".join(png_pixels.join(start))))
    _compare_size(image, frames)
    bits = metadata.bit_depth or 8 * pixels.itemsize
    compare("depth", dict(chunks)[b"IHDR"][8], bits)
    compare_resolution("PNG", image.info.get("dpi"), metadata.dpi)
    found, meant = _top_rows(image), pixels[:_ROWS]
    if bits == 16 and pixels.shape[2] > 1:  # Pillow gives the high bytes.
        found, meant = _as_shown(found), _as_shown((meant >> 8).astype(np.uint8))
    elif bits < 8:
        found, meant = change_depth(found, 8, bits), change_depth(meant, 8, bits)
    compare_pixels(found, meant)


def check_jpeg(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check the header of a JPEG file."""
    pixels, metadata = frames[0]
    # The other segments are copies, and may have been malformed from the start.
    image = JpegImagePlugin.JpegImageFile(io.BytesIO(jpeg.take_apart(file.read())[1]))
    _compare_size(image, frames)
    compare("number of channels", len(image.getbands()), pixels.shape[2])
    dpi = image.info.get("dpi")
    if not dpi and exif.dpi_of(exif.parse(metadata.exif).tags) == metadata.dpi:
        dpi = metadata.dpi
    compare_resolution("JPEG", dpi, metadata.dpi)


def check_webp(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check a WebP file."""
    pixels, metadata = frames[0]
    image = WebPImagePlugin.WebPImageFile(file)
    _compare_size(image, frames)
    length = len(image.info.get("icc_profile") or b"")
    compare("ICC profile's length", length, len(metadata.icc_profile or b""))
    if not output.quality:
        compare_pixels(_as_shown(pillow.decode(image)), _as_shown(pixels))


def check_gif(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check a GIF file, and its pixels unless they had to be reduced."""
    image, pixels = GifImagePlugin.GifImageFile(file), frames[0].pixels
    _compare_size(image, frames)
    opaque = pixels.shape[2] in (1, 3) or pixels[..., -1].min() == 255
    if opaque and pillow.to_image(pixels).getcolors(256):
        compare_pixels(_as_shown(pillow.decode(image)), _as_shown(pixels))


def check_bmp(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check a BMP file."""
    pixels, metadata = frames[0]
    image = BmpImagePlugin.BmpImageFile(io.BytesIO(file.read()))
    compare_resolution("BMP", image.info.get("dpi"), metadata.dpi)
    bits = metadata.bit_depth or 8
    found = pillow.decode(image)
    compare_pixels(change_depth(found, 8, bits), change_depth(pixels, 8, bits))


def check_pnm(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check a PNM file. Pillow rounds other depths than 8 bits in its own way."""
    pixels, metadata = frames[0]
    image = PpmImagePlugin.PpmImageFile(io.BytesIO(file.read()))
    _compare_size(image, frames)
    found, bits = _top_rows(image), metadata.bit_depth or 8 * pixels.itemsize
    shares = found / (255 if found.dtype == np.uint8 else 65535)
    meant = pixels[:_ROWS] / np.iinfo(pixels.dtype).max
    compare_pixels(shares, meant, 0.51 / (2**bits - 1) + 0.51 / 255 * (bits != 8))


def _check_samples(
    found: NDArray[Any], frames: Sequence[Frame], bits: int | None
) -> None:
    """Compare what imagecodecs decodes; with ``bits``, its values too."""
    found, pixels = np.atleast_3d(found), frames[0].pixels
    compare("shape", found.shape, pixels.shape)
    compare("type", found.dtype, pixels.dtype)
    if bits:
        meant = pixels[::_ROWS]
        if bits < 8 * pixels.itemsize:
            meant = change_depth(meant, 16, bits)
        compare_pixels(found[::_ROWS], meant)


def check_avif(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check an AVIF file."""
    decode = require("imagecodecs", "AVIF").avif_decode
    found = decode(file.read(), numthreads=default_threads())
    depth = 10 if (frames[0].metadata.bit_depth or 16) <= 10 else 12
    bits = depth if found.dtype == np.uint16 else 8
    _check_samples(found, frames, None if output.quality else bits)


def check_jxl(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check a JPEG XL file."""
    decode = require("imagecodecs", "JPEG XL").jpegxl_decode
    found = decode(file.read(), numthreads=default_threads())
    depth = frames[0].metadata.bit_depth if found.dtype == np.uint16 else None
    bits = depth or 8 * found.itemsize
    _check_samples(found, frames, None if output.quality else bits)
