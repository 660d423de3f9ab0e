"""Fitting images to what a format can hold, and saying what that loses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import measurements
from .codecs import jpeg_trailer, png
from .depth import full_scale_for, to_type
from .formats import FITS, JPEG, MRC, PNG, TIFF, WEBP, Format
from .frame import ALPHA, BAND, Frame, Metadata, extra_samples, label, report_loss
from .tags import exif, xmp

_FIELDS = {
    "icc_profile": "the ICC profile",
    "exif": "EXIF data",
    "xmp": "XMP data",
    "dpi": "the resolution",
    "iptc": "IPTC data",
    "photoshop": "Photoshop's resources",
    "comments": "comments",
    "no_data": "the no-data value",
}
_USUAL_DURATION = 100.0


def _pictures(frames: Sequence[Frame], target: Format) -> list[Frame]:
    """Return the frames, less any preview, mask or cover that a format cannot mark."""
    roles = {TIFF: ("preview", "mask", "cover"), PNG: ("cover",)}.get(target, ())
    return [f for f in frames if f.metadata.role in ("", *roles)] or list(frames)


def check_fits(frames: Sequence[Frame], target: Format) -> None:
    """Refuse what could only be written by leaving pictures out."""
    frames = _pictures(frames, target)
    shapes = {frame.pixels.shape for frame in frames}
    if max(max(shape[:2]) for shape in shapes) > target.longest_side:
        raise ValueError(
            f"{target.name} cannot hold a side of over {target.longest_side} pixels. "
            "Write a PNG or TIFF file."
        )
    if target is TIFF or target is FITS:
        return
    if len(frames) > 1 and (len(shapes) > 1 or not target.frames):
        other = "a TIFF file" if len(shapes) > 1 else "a PNG, WebP or TIFF file"
        raise ValueError(
            f"{target.name} cannot hold these {len(frames)} frames. Write {other}."
        )
    if target is MRC and frames[0].pixels.shape[2] > 1:
        raise ValueError("MRC cannot hold colours or bands. Write a TIFF file.")
    for extra in () if target.measurements else map(extra_samples, frames):
        if BAND in extra or len(extra) > 1:
            raise ValueError(
                f"{target.name} cannot hold bands that are neither colour nor alpha. "
                "Write a TIFF file."
            )


def _unheld(metadata: Metadata, target: Format) -> Iterator[str]:
    """Name what the format has no place for."""
    for name, words in _FIELDS.items():
        value = getattr(metadata, name)
        if name in target.fields or value in (None, (), b""):
            continue
        if (
            name != "dpi"
            or "exif" not in target.fields
            or value != exif.dpi_of(exif.parse(metadata.exif).tags)
        ):
            yield words
    yield from (p.name for p in metadata.parts if p.name and p.format != target.name)
    # Viewers take an untagged image for sRGB, so that chunk is no loss.
    kinds = dict(metadata.png_chunks)
    for kind, data in () if target is PNG else metadata.png_chunks:
        if kind in png.TEXT_CHUNKS:
            yield f"PNG's text '{label(data)}'"
        elif kind == b"cICP" and not target.colour_codes:
            yield "the colour space (cICP)"
        elif kind != b"cICP" and not kinds.keys() & {b"sRGB", b"cICP"}:
            yield "PNG's gamma and colour space chunks"


def _fit_metadata(metadata: Metadata, target: Format, alone: bool) -> Metadata:
    for name in metadata.left_out:
        report_loss(f"This is left out: {name}.")
    for name in dict.fromkeys(_unheld(metadata, target)):
        report_loss(f"{target.name} cannot hold {name}.")
    if not target.animated and metadata.duration:
        report_loss(f"{target.name} cannot hold the timing of an animation.")
    elif target.animated and not alone and metadata.duration is None:
        metadata = replace(metadata, duration=_USUAL_DURATION)
    if target is JPEG:
        return metadata
    packet = metadata.xmp
    if metadata.extended_xmp:
        merged = xmp.merge(packet, metadata.extended_xmp)
        if not merged:
            report_loss("The extended XMP is malformed, and is left out.")
        packet = merged or packet
    if packet and jpeg_trailer.part_of(metadata):
        packet = xmp.without_pointers(packet)
    return replace(metadata, xmp=packet)


def _fit_lookup_table(frame: Frame, target: Format, alone: bool) -> Frame:
    pixels, metadata = frame
    if not metadata.lookup_table:
        return frame
    plain = replace(metadata, lookup_table=())
    table = (np.reshape(metadata.lookup_table, (3, -1)).T >> 8).astype(np.uint8)
    is_grey_ramp = np.all(table == np.arange(256)[:, None])
    if pixels.dtype != np.uint8 or pixels.shape[2] > 1 or target.measurements:
        if not is_grey_ramp:
            report_loss(f"{target.name} cannot hold a lookup table for these samples.")
        return Frame(pixels, plain)
    if target is TIFF or (
        alone and "lookup_table" in target.fields and not is_grey_ramp
    ):
        return frame
    if is_grey_ramp:
        return Frame(pixels, plain)
    report_loss(
        f"{target.name} cannot hold the lookup table: it is applied to the pixels."
    )
    return Frame(table[pixels[..., 0]], plain)


def _fit_types(frames: list[Frame], target: Format) -> list[Frame]:
    types = {frame.pixels.dtype.name for frame in frames}
    if target is PNG and len(frames) > 1 and not find_spec("imagecodecs"):
        target = replace(target, name="PNG without the io extra", types=("uint8",))
    if target is TIFF or (len(types) == 1 and types <= set(target.types)):
        return frames
    if "float32" in target.types:
        if types - {"float16"}:
            report_loss(
                f"{target.name} cannot hold {max(types)}, and is written as float32."
            )
        return to_type(frames, np.dtype(np.float32), target.name)
    deep = "uint16" in types or (len(frames) == 1 and full_scale_for(frames, 16) != 255)
    deep &= "uint16" in target.types
    if "uint16" in types and not deep:
        report_loss(
            f"{target.name} cannot hold 16 bits a sample, and is written with 8."
        )
    return to_type(frames, np.dtype(np.uint16 if deep else np.uint8), target.name)


def _fit_alpha(frame: Frame, target: Format) -> NDArray[Any]:
    pixels, extra = frame.pixels, extra_samples(frame)
    if not extra or target is TIFF or (target.alpha and extra == (ALPHA,)):
        return pixels
    top = np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1
    colour, alpha = pixels[..., :-1], pixels[..., -1:] / np.float32(top)
    if target.alpha:
        result = np.dstack([colour / np.maximum(alpha, 1 / 65535), pixels[..., -1]])
    else:
        report_loss(f"{target.name} cannot hold alpha: the picture is laid on white.")
        result = colour * (alpha if extra == (ALPHA,) else 1) + top * (1 - alpha)
    if pixels.dtype.kind == "u":
        result = np.rint(np.minimum(result, top))
    return result.astype(pixels.dtype)


def _fit_rest(frame: Frame, target: Format, alone: bool) -> Frame:
    pixels, metadata = _fit_alpha(frame, target), frame.metadata
    bits, size = metadata.bit_depth or 0, 8 * pixels.itemsize
    possible = pixels.dtype.kind == "u" and size - 8 < bits < size <= 16
    plain_grey = alone and pixels.shape[2] == 1 and not metadata.lookup_table
    if not (
        possible and (target.any_depth or (plain_grey and bits in target.grey_depths))
    ):
        metadata = replace(metadata, bit_depth=None)
    if target is WEBP and pixels.shape[2] < 3 and metadata.icc_profile:
        report_loss("WebP has no grey, so the grey ICC profile is left out.")
        metadata = replace(metadata, icc_profile=None)
    return Frame(pixels, metadata)


def fit(frames: Sequence[Frame], target: Format) -> list[Frame]:
    """Change frames into what a format can hold, and report what that loses."""
    check_fits(frames, target)
    pictures = _pictures(frames, target)
    for role in {f.metadata.role for f in frames} - {f.metadata.role for f in pictures}:
        report_loss(f"{target.name} cannot hold the file's {role} picture.")
    alone, fitted = len(pictures) == 1, []
    for pixels, metadata in pictures:
        if pixels.dtype == bool:
            pixels, metadata = pixels * np.uint8(255), replace(metadata, bit_depth=1)
        metadata = _fit_metadata(metadata, target, alone)
        fitted.append(_fit_lookup_table(Frame(pixels, metadata), target, alone))
    if target.animated and len({(m.icc_profile, m.exif, m.xmp) for _, m in fitted}) > 1:
        report_loss(f"{target.name} holds the metadata of the first frame only.")
    if target.measurements:
        return measurements.fit(fitted, target)
    return [_fit_rest(frame, target, alone) for frame in _fit_types(fitted, target)]
