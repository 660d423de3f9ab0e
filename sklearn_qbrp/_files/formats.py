"""The formats: how each is recognised, and what it can hold."""

from __future__ import annotations

import gzip
import os
import re
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from .codecs import (
    bmp,
    fits_meaning,
    fits_reading,
    fits_writing,
    gif,
    heif,
    jpeg,
    jxl,
    mrc,
    nifti,
    npy,
    picture_checks,
    png,
    pnm,
    tiff_checks,
    tiff_reading,
    tiff_writing,
    webp,
)
from .frame import Frame, Output
from .refusals import PACKED, VIDEO, ZARR, refusal
from .unpacking import GZIP

_USUAL = ("icc_profile", "exif", "xmp")
_PHOTOSHOP = ("iptc", "photoshop")
_START = 348  # bytes that tell any kind of file
SIDECARS = (".aux.xml", ".msk", ".ovr")  # GDAL adds these to a file's whole name.
_INTEGERS = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64")
_MRC_MODE = rb".{12}(?:[\0-\x10e]\0\0\0|\0\0\0[\0-\x10e])"

Writer = Callable[[BinaryIO, Sequence[Frame], Output], None]


@dataclass(frozen=True)
class Format:
    """A file format, and the limits of what is written in it."""

    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # a pattern
    read: Callable[[BinaryIO, int | None], list[Frame]]
    write: Writer | None
    check: Writer | None  # opens what was written, and raises unless it is as meant
    fields: tuple[str, ...] = _USUAL  # of Metadata
    types: tuple[str, ...] = ("uint8",)
    grey_depths: Sequence[int] = ()  # under 8 bits, for one frame without alpha
    any_depth: bool = False
    alpha: bool = False
    frames: bool = False
    animated: bool = False
    measurements: bool = False  # Its values count, and it has no white.
    colour_codes: bool = False  # H.273's
    # What the command tries in turn, when the input was lossy, to keep a file small.
    qualities: tuple[int, ...] = ()
    longest_side: int = 2**31 - 1
    # How the command sees the frames that were read, given their file and --stack.
    as_meant: Callable[[list[Frame], Path, str | None], list[Frame]] | None = None


def _brands(*names: bytes) -> bytes:
    """Match a HEIF file that has one of these brands."""
    return rb"....ftyp(?:....){0,12}?(?:%s)" % b"|".join(names)


PNG = Format(
    "PNG",
    (".png", ".apng"),
    rb"\x89PNG\r\n\x1a\n",
    png.read,
    png.write,
    picture_checks.check_png,
    (*_USUAL, *_PHOTOSHOP, "dpi", "comments", "lookup_table"),
    ("uint8", "uint16"),
    grey_depths=(1, 2, 4),
    alpha=True,
    frames=True,
    animated=True,
)
JPEG = Format(
    "JPEG",
    (".jpg", ".jpeg", ".jpe", ".jfif"),
    rb"\xff\xd8\xff",
    jpeg.read,
    jpeg.write,
    picture_checks.check_jpeg,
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
    tiff_checks.check,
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
    picture_checks.check_webp,
    alpha=True,
    frames=True,
    animated=True,
    qualities=(95, 88, 75),
    longest_side=16383,
)
AVIF = Format(
    "AVIF",
    (".avif",),
    _brands(b"avif", b"avis"),
    heif.read_avif,
    heif.write_avif,
    picture_checks.check_avif,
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
    None,
)
JXL = Format(
    "JPEG XL",
    (".jxl",),
    rb"\xff\x0a|\0\0\0\x0cJXL ",
    jxl.read,
    jxl.write,
    picture_checks.check_jxl,
    _USUAL,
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
    picture_checks.check_gif,
    ("icc_profile", "xmp", "comments"),
    alpha=True,
    frames=True,
    animated=True,
    longest_side=65535,
)
BMP = Format(
    "BMP",
    (".bmp",),
    rb"BM.{12}[\x0c-\x7c]\0",
    bmp.read,
    bmp.write,
    picture_checks.check_bmp,
    ("dpi",),
    grey_depths=(1,),
)
PNM = Format(
    "PNM",
    (".pnm", ".pbm", ".pgm", ".ppm"),
    rb"P[1-6]\s+[#\d]",
    pnm.read,
    pnm.write,
    picture_checks.check_pnm,
    ("comments",),
    ("uint8", "uint16"),
    any_depth=True,
)
NIFTI = Format(
    "NIfTI",
    (".nii", ".nii.gz"),
    rb".{344}n\+1\0|....n\+2\0",
    nifti.read,
    nifti.write,
    nifti.check,
    (),
    (*_INTEGERS, "float32", "float64"),
    frames=True,
    measurements=True,
)
FITS = Format(
    "FITS",
    (".fits", ".fit", ".fts", ".fits.fz", ".fz", ".fits.gz", ".fit.gz", ".fts.gz"),
    rb"SIMPLE  =",
    fits_reading.read,
    fits_writing.write,
    fits_writing.check,
    ("no_data",),
    NIFTI.types,
    frames=True,
    measurements=True,
    qualities=(95,),  # Any but 100 has tile-compressed floats rounded as they were.
    as_meant=fits_meaning.as_meant,
)
MRC = Format(
    "MRC",
    (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".mrc.gz", ".map.gz"),
    _MRC_MODE + rb".{192}MAP[ \0]",
    mrc.read,
    mrc.write,
    mrc.check,
    (),
    ("uint8", "int8", "uint16", "int16", "float16", "float32"),
    frames=True,
    measurements=True,
    as_meant=mrc.as_meant,
)
NPY = Format(
    "NumPy",
    (".npy",),
    rb"\x93NUMPY",
    npy.read,
    npy.write,
    npy.check,
    (),
    ("bool", "float16", *NIFTI.types),
    frames=True,
    measurements=True,
    as_meant=npy.as_meant,
)
PICTURES = (PNG, JPEG, TIFF, WEBP, AVIF, HEIC, JXL, GIF, BMP, PNM)
MEASUREMENTS = (NIFTI, FITS, MRC, NPY)
FORMATS = PICTURES + MEASUREMENTS


def listed(formats: Sequence[Format]) -> str:
    """Name formats in a sentence."""
    return ", ".join(f.name for f in formats[:-1]) + f" or {formats[-1].name}"


NAMES = listed(FORMATS)


def _start_of(path: Path) -> tuple[bytes, Sequence[Format], bool]:
    """Return a file's first bytes, its possible formats, and whether it is gzipped."""
    with path.open("rb") as file:
        start = file.read(_START)
    if start.startswith(GZIP):
        with suppress(OSError, EOFError, zlib.error), gzip.open(path) as inner:
            return inner.read(_START), MEASUREMENTS, True
    # An MRC file starts with its width, which may look like any short signature.
    return start, MEASUREMENTS + PICTURES, False


def is_store(path: Path) -> bool:
    """Tell whether a folder is a Zarr store, and so holds no files of its own."""
    return any(
        os.path.isfile(path / name) for name in ("zarr.json", ".zgroup", ".zarray")
    )


def is_film(path: Path) -> bool:
    """Tell whether a file is a video."""
    with suppress(OSError):
        return path.is_file() and identify(path)[1] == VIDEO.message()
    return False


def identify(path: Path) -> tuple[Format | None, str | None]:
    """Recognise a file by its first bytes, or say why its kind is not read."""
    if is_store(path):
        return None, ZARR.message()
    start, kinds, is_packed = _start_of(path)
    kind = next((f for f in kinds if re.match(f.signature, start, re.DOTALL)), None)
    if not kind and by_suffix(path) is MRC and re.match(_MRC_MODE, start, re.DOTALL):
        kind = MRC  # Old files have no signature.
    reason = refusal(path, start, kind.name if kind else None)
    if is_packed and not (kind or reason):
        reason = PACKED.message()
    return (None, reason) if reason else (kind, None)


def split_name(path: Path) -> tuple[str, str]:
    """Return a file's stem and its extension, which may be one such as .nii.gz."""
    double = "".join(path.suffixes[-2:])
    known = any(double.lower() in f.suffixes for f in FORMATS)
    suffix = double if known else path.suffix
    return path.name.removesuffix(suffix), suffix


def by_suffix(path: Path) -> Format | None:
    """Return the format that a name asks for."""
    suffix = split_name(path)[1].lower()
    return next((f for f in FORMATS if suffix in f.suffixes), None)
