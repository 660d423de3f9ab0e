"""The formats: how each is recognised, and what it can hold."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from .codecs import (
    bmp,
    gif,
    heif,
    jpeg,
    jxl,
    png,
    pnm,
    tiff_reading,
    tiff_writing,
    webp,
)
from .frame import Frame, Output
from .refusals import refusal

_USUAL = ("icc_profile", "exif", "xmp")
_PHOTOSHOP = ("iptc", "photoshop")
_START = 144  # bytes that tell any kind of file


@dataclass(frozen=True)
class Format:
    """A file format, and the limits of what is written in it."""

    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # a pattern
    read: Callable[[BinaryIO, int | None], list[Frame]]
    write: Callable[[BinaryIO, Sequence[Frame], Output], None] | None
    fields: tuple[str, ...] = _USUAL  # of Metadata
    types: tuple[str, ...] = ("uint8",)
    grey_depths: Sequence[int] = ()  # under 8 bits, for one frame without alpha
    any_depth: bool = False
    alpha: bool = False
    frames: bool = False
    colour_codes: bool = False  # H.273's
    # What the command tries in turn, when the input was lossy, to keep a file small.
    qualities: tuple[int, ...] = ()
    longest_side: int = 2**31 - 1


def _brands(*names: bytes) -> bytes:
    """Match a HEIF file that has one of these brands."""
    return rb"....ftyp(?:....){0,12}?(?:%s)" % b"|".join(names)


PNG = Format(
    "PNG",
    (".png", ".apng"),
    rb"\x89PNG\r\n\x1a\n",
    png.read,
    png.write,
    (*_USUAL, *_PHOTOSHOP, "dpi", "comments", "lookup_table"),
    ("uint8", "uint16"),
    grey_depths=(1, 2, 4),
    alpha=True,
    frames=True,
)
JPEG = Format(
    "JPEG",
    (".jpg", ".jpeg", ".jpe", ".jfif"),
    rb"\xff\xd8\xff",
    jpeg.read,
    jpeg.write,
    (*_USUAL, *_PHOTOSHOP, "dpi", "comments", "extended_xmp"),
    qualities=(97, 93, 88, 80, 70),
    longest_side=65500,
)
TIFF = Format(
    "TIFF",
    (".tif", ".tiff", ".btf"),
    rb"II[*+]\0|MM\0[*+]",
    tiff_reading.read,
    tiff_writing.write,
    (*_USUAL, *_PHOTOSHOP, "dpi", "lookup_table", "no_data"),
    ("uint8", "uint16", "float32"),  # and any other, as it is
    any_depth=True,
    alpha=True,
    frames=True,
    qualities=(95, 88, 80),
)
WEBP = Format(
    "WebP",
    (".webp",),
    rb"RIFF....WEBP",
    webp.read,
    webp.write,
    alpha=True,
    frames=True,
    qualities=(95, 88, 75),
    longest_side=16383,
)
AVIF = Format(
    "AVIF",
    (".avif",),
    _brands(b"avif", b"avis"),
    heif.read_avif,
    heif.write_avif,
    types=("uint8", "uint16"),
    any_depth=True,
    alpha=True,
    colour_codes=True,
    qualities=(88, 75, 60),
    longest_side=16384,
)
HEIC = Format(
    "HEIC",
    (".heic", ".heif", ".hif"),
    _brands(b"hei[cxms]", b"hev[cx]", b"mif1"),
    heif.read_heic,
    None,  # Its only free encoder is under the GPL.
)
JXL = Format(
    "JPEG XL",
    (".jxl",),
    rb"\xff\x0a|\0\0\0\x0cJXL ",
    jxl.read,
    jxl.write,
    ("exif", "xmp"),
    ("uint8", "uint16", "float32"),
    any_depth=True,
    alpha=True,
    colour_codes=True,
    qualities=(95, 88, 75),
    longest_side=2**18,
)
GIF = Format(
    "GIF",
    (".gif",),
    rb"GIF8[79]a",
    gif.read,
    gif.write,
    ("icc_profile", "xmp", "comments"),
    alpha=True,
    frames=True,
    longest_side=65535,
)
BMP = Format(
    "BMP",
    (".bmp",),
    rb"BM.{12}[\x0c-\x7c]\0",
    bmp.read,
    bmp.write,
    ("dpi",),
    grey_depths=(1,),
)
PNM = Format(
    "PNM",
    (".pnm", ".pbm", ".pgm", ".ppm"),
    rb"P[1-6]\s+[#\d]",
    pnm.read,
    pnm.write,
    ("comments",),
    ("uint8", "uint16"),
    any_depth=True,
)
FORMATS = (PNG, JPEG, TIFF, WEBP, AVIF, HEIC, JXL, GIF, BMP, PNM)


def listed(formats: Sequence[Format]) -> str:
    """Name formats in a sentence."""
    return ", ".join(f.name for f in formats[:-1]) + f" or {formats[-1].name}"


NAMES = listed(FORMATS)


def identify(path: Path) -> tuple[Format | None, str | None]:
    """Recognise a file by its first bytes, or say why its kind is not read."""
    with path.open("rb") as file:
        start = file.read(_START)
    kind = next((f for f in FORMATS if re.match(f.signature, start, re.DOTALL)), None)
    reason = refusal(path, start, kind.name if kind else None)
    return (None, reason) if reason else (kind, None)


def by_suffix(path: Path) -> Format | None:
    """Return the format that a name asks for."""
    return next((f for f in FORMATS if path.suffix.lower() in f.suffixes), None)
