"""Reading FITS files, through astropy.

A file is a row of units (HDUs). Its pictures become frames. Every other unit, such as a
table or a map of errors, is copied byte for byte.
"""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any, BinaryIO

from numpy.typing import NDArray

from ..._warnings import warn
from ..frame import (
    Frame,
    Metadata,
    Part,
    check_pixel_count,
    require,
    with_note,
)
from . import arrays
from .arrays import Storage
from .fits_names import choose_pictures

NAME = "FITS"
BLOCK = 2880  # bytes
# The meaning of an axis, by the start of its CTYPE.
_AXES = {
    "C": re.compile("FREQ|ENER|WAV|AWAV|LAMB|VRAD|VOPT|VELO|FELO|ZOPT|BETA|RGB|BAND"),
    "T": re.compile("TIME|UTC|TAI|TT$|TDB|MJD|JD"),
}
# FITS stores these types as others, with an offset.
SHIFTED = {
    "int8": Storage("uint8", 1, -(2**7)),
    **{f"uint{n}": Storage(f"int{n}", 1, 2 ** (n - 1)) for n in (16, 32, 64)},
}


def astropy_fits() -> Any:
    """Import the library."""
    return require("astropy.io.fits", NAME)


def open_units(file: BinaryIO, **options: Any) -> Any:
    """Return a file's units, whose data is not yet read."""
    file.seek(0)
    return astropy_fits().open(file, memmap=False, **options)


def shift(values: NDArray[Any], dtype: str) -> NDArray[Any]:
    """Move integers by half their range, into the type of the other sign."""
    bits = values.astype(values.dtype.name).view(f"u{values.itemsize}")
    return (bits ^ bits.dtype.type(1 << 8 * values.itemsize - 1)).view(dtype)


def frames_of(unit: Any, lossy: bool) -> list[Frame]:
    """Return the planes of a unit that was opened without its scaling."""
    header, values, metadata = unit.header, unit.data, Metadata(lossy=lossy)
    blank = header.get("BLANK") if values.dtype.kind != "f" else None
    storage = Storage(
        values.dtype.name, header.get("BSCALE", 1), header.get("BZERO", 0)
    )
    shifted = next((name for name, kind in SHIFTED.items() if kind == storage), None)
    if shifted or storage[1:3] == (1, 0):
        values = shift(values, shifted) if shifted else values
        no_data = float(blank + storage.offset) if isinstance(blank, int) else None
        metadata = replace(metadata, no_data=no_data)
    else:
        storage = storage._replace(blank=blank if isinstance(blank, int) else None)
        values = storage.values(values)
        metadata = with_note(metadata, "storage", tuple(storage))
    return arrays.to_frames(values[..., None], metadata, bands=False)


def axes_of(header: Any, count: int) -> str:
    """Name the axes before the rows, the slowest first."""
    kinds = (str(header.get(f"CTYPE{n}", "")).upper() for n in range(count + 2, 2, -1))
    return "".join(
        next((axis for axis, pattern in _AXES.items() if pattern.match(kind)), "?")
        for kind in kinds
    )


def _compression(unit: Any, table: Any) -> dict[str, Any]:
    """Return how a unit is compressed. A level of 0 says that nothing is rounded."""
    if not isinstance(unit, astropy_fits().CompImageHDU):
        return {}
    rounded = "ZSCALE" in table.header or "ZSCALE" in table.columns.names
    return {
        "compression_type": unit.compression_type,
        "tile_shape": tuple(map(int, unit.tile_shape)),
        "quantize_level": unit.quantize_level if rounded else 0,
        "quantize_method": unit.quantize_method,
        "dither_seed": unit.dither_seed or 1,
    }


def _check_whole(file: BinaryIO, last: Any) -> None:
    """Refuse a file that ends within a unit, which astropy only warns of."""
    place = last.fileinfo()
    file.seek(place["datLoc"] + max(last.size - 1, 0))
    has_data = not last.size or file.read(1)
    file.seek(place["datLoc"] + place["datSpan"])
    if not has_data or file.read(8) == b"XTENSION":
        raise ValueError("the file is truncated")


def _as_stored(file: BinaryIO, unit: Any) -> bytes:
    place = unit.fileinfo()
    length = place["datLoc"] + place["datSpan"] - place["hdrLoc"]
    file.seek(place["hdrLoc"])
    return file.read(length).ljust(length, b"\0")


def read(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read the pictures of a FITS file, with their scaling applied."""
    units = open_units(file, do_not_scale_image_data=True)
    pictures = choose_pictures(list(units))
    # What is only copied is in memory too, and counts as 64-bit pixels would.
    count = sum(math.prod(u.shape) if u in pictures else u.size // 8 for u in units)
    check_pixel_count(count, max_pixels, sum(math.prod(u.shape[:-2]) for u in pictures))
    tables = list(open_units(file, disable_image_compression=True))
    _check_whole(file, tables[-1])

    frames: list[Frame] = []
    kept: list[Any] = []
    stacks, copied = [], []
    for unit, table in zip(units, tables, strict=True):
        if "DATASUM" in table.header and not table.verify_datasum():
            warn(
                f"The data of {unit.name or 'an extension'} does not match its "
                "checksum (DATASUM). It is damaged, or a program has changed it since."
            )
        if unit in pictures:
            if unit.header.get("BAYERPAT") and len(unit.shape) == 2:
                warn(
                    "Its header names a colour mosaic (BAYERPAT), which denoising "
                    "would blur. Develop it into three planes first."
                )
            compression = _compression(unit, table)
            kept.append((unit.header.tostring(), unit.shape, compression))
            stacks.append((axes_of(unit.header, len(unit.shape) - 2), unit.shape[:-2]))
            frames += frames_of(unit, bool(compression.get("quantize_level")))
        else:
            kept.append(_as_stored(file, table))
            if unit.size:
                copied.append(unit.name or "an unnamed one")
    name = "the FITS headers, with any WCS"
    if copied and frames:
        name += ", and the other extensions"
        (pixels, metadata), listed = frames[0], ", ".join(dict.fromkeys(copied))
        remark = f"copied the extensions {listed} as they were"
        frames[0] = Frame(pixels, with_note(metadata, "remark", remark))
    return arrays.with_axes(frames, stacks, Part(NAME, "header", tuple(kept), name))
