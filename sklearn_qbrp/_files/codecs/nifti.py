"""NIfTI-1 and NIfTI-2 files, through nibabel.

The file's axes are X, Y, Z and any more. A frame is a slice (Y, X), and has the further
axes as its bands.
"""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import recfunctions
from numpy.typing import NDArray

from ..comparing import compare, compare_pixels
from ..frame import (
    Frame,
    Metadata,
    Output,
    Part,
    check_pixel_count,
    count_colours,
    count_pixels,
    require,
    with_note,
)
from . import arrays
from .arrays import Storage

NAME = "NIfTI"
_CIFTI = range(3000, 3100)  # codes of intent
_LONGEST_IN_NIFTI_1 = 32767


def _image_class(start: bytes) -> Any:
    nibabel = require("nibabel", NAME)
    return nibabel.Nifti2Image if start[4:7] == b"n+2" else nibabel.Nifti1Image


def _open(file: BinaryIO) -> Any:
    """Return the image, whose voxels are not yet read."""
    kind = _image_class(file.read(8))
    file.seek(0)
    return kind.from_file_map(kind.make_file_map({"image": file}), mmap=False)


def _old_header(frames: Sequence[Frame]) -> tuple[Any, Any]:
    """Return the class of the image that frames came from, and its header."""
    data = arrays.header_of(frames, NAME)
    kind = _image_class(data or b"")
    return kind, data and kind.header_class.from_fileobj(io.BytesIO(data))


def affine_of(frames: Sequence[Frame]) -> NDArray[Any] | None:
    """Return where the voxels lie in space, if frames came from a file that says."""
    header = arrays.header_of(frames, NAME) and _old_header(frames)[1]
    placed = header and (header["sform_code"] or header["qform_code"])
    return header.get_best_affine() if placed else None


def read(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read a NIfTI file, with its scaling applied."""
    kind = _image_class(file.read(8))
    file.seek(0)
    header = kind.header_class.from_fileobj(file)
    if header["intent_code"] in _CIFTI:
        raise ValueError("it is a CIFTI table. Denoise the volume that it came from.")
    dtype, shape = header.get_data_dtype(), header.get_data_shape()
    width, height, depth = (*shape, 1, 1)[:3]
    if min(width, height) == 1:  # One slice across another axis is still a picture.
        width, height, depth = width * height, depth, 1
    n_bands = math.prod(shape[3:])
    arrays.check_real(dtype[0] if dtype.names else dtype)
    check_pixel_count(count_pixels(math.prod(shape), n_bands), max_pixels, depth)
    n_bytes = math.prod(shape) * dtype.itemsize
    arrays.check_length(file, header.get_data_offset() + n_bytes)

    proxy, metadata = _open(file).dataobj, Metadata()
    values = proxy.get_unscaled()
    if dtype.names:
        values = recfunctions.structured_to_unstructured(values)
    elif (proxy.slope, proxy.inter) != (1, 0):
        storage = Storage(dtype.name, float(proxy.slope), float(proxy.inter))
        values = storage.values(values)
        metadata = with_note(metadata, "storage", tuple(storage))
    planes = values.reshape(width, height, depth, -1, order="F").transpose(2, 1, 0, 3)
    frames = arrays.to_frames(planes, metadata, bands=n_bands > 1)
    buffer = io.BytesIO()
    header.write_to(buffer)
    kept = Part(NAME, "header", buffer.getvalue(), "the NIfTI header, with the affine")
    return arrays.with_axes(frames, [("Z", [depth])], kept)


def _volume(frames: Sequence[Frame], header: Any) -> NDArray[Any]:
    """Return the values along the file's axes. Colours are records."""
    axes, planes = arrays.to_array(frames)
    if axes:
        planes = np.moveaxis(planes, axes.index("Z") if "Z" in axes else -4, -4)
    planes = planes.reshape(-1, *(1, *planes.shape)[-4:])
    volume = planes.transpose(3, 2, 1, 0, 4)  # X, Y, Z, further frames, samples
    n_samples = volume.shape[4]
    coloured = count_colours(frames[0]) == 3 and not frames[0].metadata.extra_samples
    if header and header.get_data_dtype().names:
        volume = volume.reshape(*header.get_data_shape(), -1, order="F")
        n_samples, coloured = volume.shape[-1], True
    if coloured and volume.dtype == np.uint8:
        colours = np.dtype([(name, "u1") for name in "RGBA"[:n_samples]])
        volume = np.ascontiguousarray(volume).view(colours)[..., 0]
    if header and volume.size == math.prod(header.get_data_shape()):
        return volume.reshape(header.get_data_shape(), order="F")
    volume = volume.reshape(*volume.shape[:3], -1, order="F")
    while volume.ndim > 2 and volume.shape[-1] == 1:
        volume = volume[..., 0]
    return volume


def write(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write a NIfTI file, with a comment in its header's extensions."""
    nibabel, (kind, header) = require("nibabel", NAME), _old_header(frames)
    volume, storage = _volume(frames, header), arrays.storage_of(frames[0])
    stored = storage.stored(volume) if storage else volume
    if max(stored.shape) > _LONGEST_IN_NIFTI_1 and not header:
        kind = nibabel.Nifti2Image
    image = kind(stored, None if header else np.eye(4), header, dtype=stored.dtype)
    image.header.set_slope_inter(*(storage[1:3] if storage else (1, 0)))
    comment = arrays.history(frames[0]).encode()
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", comment))
    file.write(image.to_bytes())


def check(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check a NIfTI file's header, and its last slice."""
    image, header = _open(file), _old_header(frames)[1]
    volume, storage = _volume(frames, header), arrays.storage_of(frames[0])
    compare("shape", image.shape, volume.shape)
    dtype = storage.type if storage else volume.dtype.name
    compare("type", image.get_data_dtype().name, dtype)
    if header:
        compare("affine", image.affine.tolist(), header.get_best_affine().tolist())
        zooms = header.get_zooms()
        compare("voxel size", image.header.get_zooms()[: len(zooms)], zooms)
    last: Any = (Ellipsis, *[-1] * (volume.ndim - 2))
    found, meant = image.dataobj[last], volume[last]
    if volume.dtype.names:
        found, meant = found["G"], meant["G"]
    compare_pixels(found, meant, storage.tolerance(meant) if storage else 0)
