"""Writing FITS files through astropy, and opening them again."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..comparing import compare, compare_pixels
from ..depth import missing
from ..frame import (
    Frame,
    Output,
    report_loss,
)
from . import arrays
from .arrays import Storage
from .fits_meaning import COLOURS
from .fits_reading import (
    BLOCK,
    NAME,
    SHIFTED,
    astropy_fits,
    frames_of,
    open_units,
    shift,
)

_CALIBRATION = re.compile(r"(C(TYPE|UNIT|RVAL|RPIX|DELT|ROTA|D)|P[CV])\d|BUNIT|RADESYS")
_LOSSLESS = {"compression_type": "GZIP_2", "quantize_level": 0}  # for floats too


class _Picture(NamedTuple):
    """A unit that is written anew."""

    header: str
    shape: tuple[int, ...]
    compression: dict[str, Any]  # the arguments of CompImageHDU, if it is one
    third_axis: str = ""  # its CTYPE, in a new header


def _new_units(frames: Sequence[Frame]) -> Iterator[_Picture]:
    """Describe a unit for each run of like frames. Colours become planes."""
    for _, run in groupby(frames, lambda f: (f.pixels.shape, f.pixels.dtype)):
        alike = list(run)
        *leading, height, width, n_samples = arrays.to_array(alike)[1].shape
        # Three planes that have no name are taken for colours.
        kind = "PLANE" if leading == [3] else ""
        if n_samples > 1:
            kind = "BAND" if alike[0].metadata.extra_samples else COLOURS[n_samples]
        shape = (*leading, *[n_samples] * (n_samples > 1), height, width)
        yield _Picture("", shape, {}, kind)


def _new_compression(
    old: dict[str, Any], dtype: np.dtype[Any], output: Output
) -> dict[str, Any]:
    """Keep a compression, unless it would round floats that are to be exact."""
    if not old:
        return _LOSSLESS if output.file_name.lower().endswith(".fz") else {}
    rounded = old["quantize_level"] and output.quality
    if dtype.kind != "f" or rounded:
        return old
    exact = old["compression_type"].startswith("GZIP") and not old["quantize_level"]
    return old if exact else old | _LOSSLESS


def _units(
    frames: Sequence[Frame], output: Output
) -> Iterator[bytes | tuple[_Picture, Frame]]:
    """Yield each unit to copy, or its description with all its values as one frame."""
    for entry in arrays.header_of(frames, NAME) or list(_new_units(frames)):
        if isinstance(entry, bytes):
            yield entry
            continue
        picture, (pixels, metadata) = _Picture(*entry), frames[0]
        count = math.prod(picture.shape) // pixels.size
        planes, frames = arrays.to_array(frames[:count])[1], frames[count:]
        values = np.moveaxis(planes, -1, -3).reshape(picture.shape)
        if values.dtype.kind == "f" and metadata.no_data is not None:
            values = np.where(values == metadata.no_data, np.nan, values)
        compression = _new_compression(picture.compression, values.dtype, output)
        yield picture._replace(compression=compression), Frame(values, metadata)


def _stored(whole: Frame) -> tuple[NDArray[Any], Storage]:
    """Return what a unit stores, and how."""
    values, no_data = whole.pixels, whole.metadata.no_data
    if storage := arrays.storage_of(whole):
        return storage.stored(values), storage
    storage = SHIFTED.get(values.dtype.name, Storage(values.dtype.name))
    if values.dtype.kind != "f" and no_data is not None and no_data.is_integer():
        storage = storage._replace(blank=int(no_data) - int(storage.offset))
    return shift(values, storage.type) if storage.offset else values, storage


def _update(header: Any, whole: Frame, storage: Storage) -> None:
    """Bring the cards that follow from the data up to date, each in its place."""
    dtype = np.dtype(storage.type)
    header["BITPIX"] = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    for key, value, usual in (
        ("BSCALE", storage.scale, 1),
        ("BZERO", storage.offset, 0),
        ("BLANK", storage.blank, None),
    ):
        if value is None:
            header.remove(key, ignore_missing=True)
        elif header.get(key, usual) != value:
            header[key] = value
    if "DATAMIN" in header or "DATAMAX" in header:
        gaps = missing(whole)
        values = whole.pixels if gaps is None else whole.pixels[~gaps]
        for key, measure in (("DATAMIN", np.min), ("DATAMAX", np.max)):
            if key in header and len(values):
                header[key] = float(measure(values))


def _encode(picture: _Picture, whole: Frame, first: bool, history: str) -> bytes:
    """Return a unit; a compressed one that comes first gets an empty one before it."""
    fits, (stored, storage) = astropy_fits(), _stored(whole)
    old = fits.Header.fromstring(picture.header) if picture.header else None
    summed = bool(old and ("CHECKSUM" in old or "DATASUM" in old))
    if picture.compression:
        unit = fits.CompImageHDU(stored, old, **picture.compression)
        for key in ("CHECKSUM", "DATASUM"):
            unit.header.remove(key, ignore_missing=True)
        if picture.compression["quantize_level"]:
            report_loss(
                "Its compression rounds the floats, as it did before. With --quality "
                "100 they are exact."
            )
    else:
        unit = (fits.PrimaryHDU if first else fits.ImageHDU)(stored)
        unit.header = old or unit.header
    if picture.third_axis:
        unit.header["CTYPE3"] = picture.third_axis
    _update(unit.header, whole, storage)
    unit.header.add_history(history)
    units = [unit] if isinstance(unit, fits.PrimaryHDU) else [fits.PrimaryHDU(), unit]
    buffer = io.BytesIO()
    fits.HDUList(units).writeto(buffer, output_verify="ignore", checksum=summed)
    return buffer.getvalue()[0 if first else BLOCK :]


def write(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write a FITS file, with a line of history in each picture's header."""
    for index, unit in enumerate(_units(frames, output)):
        if not isinstance(unit, bytes):
            unit = _encode(*unit, index == 0, arrays.history(frames[0]))
        file.write(unit)


def _cards(header: Any) -> dict[str, Any]:
    """Return the values of the cards that describe the sky and the units."""
    return {c.keyword: c.value for c in header.cards if _CALIBRATION.match(c.keyword)}


def _scaling(frame: Frame) -> str | None:
    """Describe a storage, to fewer digits than a card holds."""
    storage = arrays.storage_of(frame)
    return storage and "{} * {:.12g} + {:.12g}, blank {}".format(*storage)


def check(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check each picture of a FITS file."""
    meant = list(_units(frames, output))
    found = list(open_units(file, do_not_scale_image_data=True))
    if not isinstance(meant[0], bytes) and meant[0][0].compression:
        del found[0]
    compare("number of units", len(found), len(meant))
    for unit, entry in zip(found, meant, strict=True):
        if isinstance(entry, bytes):
            continue
        picture, whole = entry
        old = _cards(astropy_fits().Header.fromstring(picture.header))
        old |= {"CTYPE3": picture.third_axis} if picture.third_axis else {}
        compare("calibration", _cards(unit.header), old)
        compare("shape", unit.shape, picture.shape)
        storage, values = arrays.storage_of(whole), whole.pixels
        again = frames_of(unit, False)
        compare("scaling", *map(_scaling, (again[0], whole)))
        compare("type", again[0].pixels.dtype.kind, values.dtype.kind)
        if not picture.compression.get("quantize_level"):
            last = values.reshape(-1, *values.shape[-2:], 1)[-1]
            compare_pixels(
                again[-1].pixels, last, storage.tolerance(last) if storage else 0
            )
