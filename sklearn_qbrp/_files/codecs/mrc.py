"""MRC files, of electron microscopy and crystallography, through mrcfile."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..comparing import compare, compare_pixels
from ..frame import Frame, Metadata, Output, Part, check_pixel_count, require
from . import arrays

NAME = "MRC"
_HEADER_SIZE, _MOST_LABELS = 1024, 10
# IMOD's stamp and flags, within the header's second spare field.
_IMOD, _IMOD_PLACE, _SIGNED_BYTES = 1146047817, 40, 1
_EXTENDED_SIZE = slice(92, 96)  # the bytes of the header that give it
_LAST_SPACE_GROUP = 230  # Higher ones mark a stack of volumes.
_STACKS = (".mrcs", ".st", ".ali")  # of particles or tilts
_SAMPLE = 1 << 20  # values
_CALIBRATION = (
    *("mx", "my", "mz", "cella", "cellb", "mapc", "mapr", "maps"),
    *("nxstart", "nystart", "nzstart", "origin", "ispg", "nsymbt"),
)


def _open(file: BinaryIO, header_only: bool) -> Any:
    """Read a file leniently, as older ones need."""
    file.seek(0)

    class Reader(require("mrcfile.mrcinterpreter", NAME).MrcInterpreter):  # type: ignore[misc]
        def flush(self) -> None:
            """Write nothing back."""

    return Reader(file, permissive=True, header_only=header_only)


def _plain_header(file: BinaryIO) -> Any:
    """Return the header, without making room for the extended one that it announces."""
    file.seek(0)
    data = file.read(_HEADER_SIZE)
    blanked = bytearray(data)
    blanked[_EXTENDED_SIZE] = bytes(4)
    dtype = _open(io.BytesIO(blanked), True).header.dtype
    return np.frombuffer(data, dtype).reshape(()).view(np.recarray)


def _has_unsigned_bytes(header: Any) -> bool:
    """Tell the files of IMOD and older programs from those that follow MRC2014."""
    order = header.mode.dtype.str[0]
    stamp, flags = np.frombuffer(header.extra2.tobytes(), order + "i4", 2, _IMOD_PLACE)
    unsigned = not flags & _SIGNED_BYTES if stamp == _IMOD else header.dmax > 127
    return bool(header.mode == 0 and unsigned)


def _values(opened: Any) -> NDArray[Any]:
    if not _has_unsigned_bytes(opened.header):
        return opened.data
    # A header may be stale. Read in the wrong way, values jump where they wrap around.
    signed, unsigned = opened.data, opened.data.view(np.uint8)
    jumps = [
        np.abs(np.diff(v.flat[:_SAMPLE].astype(int))).sum() for v in (signed, unsigned)
    ]
    return signed if jumps[0] < jumps[1] / 2 else unsigned


def read(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read an MRC file."""
    utils, header = require("mrcfile.utils", NAME), _plain_header(file)
    dtype = utils.data_dtype_from_header(header)
    arrays.check_real(dtype)
    shape = utils.data_shape_from_header(header)
    check_pixel_count(math.prod(shape), max_pixels, math.prod(shape[:-2]))
    n_bytes = math.prod(shape) * dtype.itemsize
    arrays.check_length(file, _HEADER_SIZE + int(header.nsymbt) + n_bytes)
    values = _values(_open(file, False))
    frames = arrays.to_frames(values[..., None], Metadata(), bands=False)
    file.seek(0)
    data = file.read(_HEADER_SIZE + int(header.nsymbt))
    kept = Part(NAME, "header", data, "the MRC header, with the voxel size")
    # Space group 0 is a stack of images, such as tilts or particles.
    axes = {2: "", 3: "Z" if header.ispg else "?", 4: "?Z"}[len(shape)]
    return arrays.with_axes(frames, [(axes, shape[:-2])], kept)


def as_meant(frames: list[Frame], path: Path, stack: str | None) -> list[Frame]:
    """Tell a volume from a stack of images, where the space group does not.

    RELION and IMOD give a volume the space group 0 too. Its cell then spans all its
    sections, and it has no extended header to describe each of them.
    """
    header = _old(frames).header
    if len(frames) == 1 or header.ispg > _LAST_SPACE_GROUP:
        return frames
    spans_all = header.mz == header.nz and not header.nsymbt
    is_volume = (header.ispg or spans_all) and path.suffix.lower() not in _STACKS
    return arrays.with_axes(frames, [("Z" if is_volume else "?", [len(frames)])])


def _old(frames: Sequence[Frame]) -> Any:
    data = arrays.header_of(frames, NAME)
    return data and _open(io.BytesIO(data), True)


def _new_header(axes: str, shape: tuple[int, ...]) -> Any:
    """Return a header that says no more than the shape."""
    header = np.zeros((), require("mrcfile.dtypes", NAME).HEADER_DTYPE).view(
        np.recarray
    )
    header.nx, header.ny, header.nz = *shape[:-3:-1], math.prod(shape[:-2])
    header.ispg = axes == "Z"
    header.mx, header.my, header.mz = (
        header.nx,
        header.ny,
        header.nz if header.ispg else 1,
    )
    header.cellb, header.nversion = (90, 90, 90), 20141
    header.mapc, header.mapr, header.maps = 1, 2, 3
    return header


def _volume(frames: Sequence[Frame], old: Any) -> tuple[str, NDArray[Any]]:
    """Return the values, with bytes widened unless the file has unsigned ones."""
    axes, planes = arrays.to_array(frames)
    if planes.dtype == np.uint8 and not (old and _has_unsigned_bytes(old.header)):
        planes = planes.astype(np.uint16)
    return axes, planes[..., 0]


def write(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write an MRC file, with a label if there is room for one."""
    utils, old = require("mrcfile.utils", NAME), _old(frames)
    axes, volume = _volume(frames, old)
    header = old.header if old else _new_header(axes, volume.shape)
    order = header.mode.dtype.str[0]
    header.map, header.machst = b"MAP ", utils.machine_stamp_from_byte_order(order)
    header.mode = 0 if volume.itemsize == 1 else utils.mode_from_dtype(volume.dtype)
    is_finite = np.isfinite(volume)
    finite = volume if is_finite.all() else volume[is_finite]
    if finite.size:
        header.dmin, header.dmax = finite.min(), finite.max()
        header.dmean, header.rms = finite.mean(dtype=float), finite.std(dtype=float)
    if 0 <= header.nlabl < _MOST_LABELS:
        header.label[header.nlabl] = arrays.history(frames[0])
        header.nlabl += 1
    extended = (arrays.header_of(frames, NAME) or b"")[_HEADER_SIZE:]
    stored = volume.astype(volume.dtype.newbyteorder(order), copy=False)
    file.writelines(
        [header.tobytes(), extended, stored.reshape(-1).view(np.uint8).data]
    )


def check(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check an MRC file."""
    new, old = _open(file, False), _old(frames)
    meant = _volume(frames, old)[1]
    compare("size", new.data.shape[-2:], meant.shape[-2:])
    compare("item size", new.data.itemsize, meant.itemsize)
    for field in _CALIBRATION if old else ():
        compare(field, new.header[field].tolist(), old.header[field].tolist())
    found = new.data.view(meant.dtype) if meant.itemsize == 1 else new.data
    compare_pixels(found.reshape(-1), meant.reshape(-1))
