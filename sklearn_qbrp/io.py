"""Reading and writing image files at their full depth, with all their metadata.

TIFF, AVIF, HEIC, JPEG XL and 16-bit colour PNG need the ``io`` extra. NIfTI, FITS and
MRC need the ``science`` extra.
"""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import NDArray

from ._files import formats
from ._files.codecs import npy
from ._files.frame import Frame, LossWarning, Metadata, count_colours
from ._files.storage import BEST_QUALITY, read_frames, write_frames
from ._typing import ImagesLike
from ._validation import as_real_array, check_integer

__all__ = ["LossWarning", "Metadata", "read_image", "write_image"]


_Pixels = NDArray[Any] | list[NDArray[Any]]
_Described = tuple[_Pixels, Metadata | list[Metadata]]


@overload
def read_image(
    path: str | PathLike[str],
    *,
    return_metadata: Literal[False] = ...,
    max_pixels: int | None = ...,
) -> _Pixels: ...
@overload
def read_image(
    path: str | PathLike[str],
    *,
    return_metadata: Literal[True],
    max_pixels: int | None = ...,
) -> _Described: ...
@overload
def read_image(
    path: str | PathLike[str], *, return_metadata: bool, max_pixels: int | None = ...
) -> _Pixels | _Described: ...
def read_image(
    path: str | PathLike[str],
    *,
    return_metadata: bool = False,
    max_pixels: int | None = 500_000_000,
) -> _Pixels | _Described:
    """Read an image file, upright and at its full depth.

    Parameters
    ----------
    path : str or path
        The format is found from the content, whatever the extension.
    return_metadata : bool, default=False
        Also return what :func:`write_image` needs to keep all else that the file
        holds, from its colour profile to the axes of a stack.
    max_pixels : int or None, default=500 million
        A file with more is refused before it is decoded. Every frame counts, and so
        does every band if there are more than four.

    Returns
    -------
    image : ndarray of shape (H, W) or (H, W, C)
        Grey, grey and alpha, RGB or RGBA. A palette becomes RGB and a transparent
        colour becomes alpha. A TIFF can also have further bands, and NaN; see
        :class:`Metadata`. Several pages or frames come as a batch along a new first
        axis, or as a list if they differ in size or type. NIfTI and FITS values come
        with their scaling applied, a NIfTI volume as (Z, Y, X) or (Z, Y, X, bands),
        and a .npy array in its own shape.
    metadata : Metadata, or a list with one for each frame
        Only with ``return_metadata``.

    Raises
    ------
    ValueError
        If the file is damaged, too large, not an image, or neither grey nor RGB.

    Examples
    --------
    >>> import numpy as np, tempfile
    >>> from sklearn_qbrp.io import read_image, write_image
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_image(f"{folder}/grey.png", np.full((2, 3), 40000, np.uint16))
    ...     read_image(f"{folder}/grey.png").tolist()
    [[40000, 40000, 40000], [40000, 40000, 40000]]
    """
    if max_pixels is not None:
        check_integer(max_pixels, "max_pixels", 1)
    frames = read_frames(Path(path), max_pixels)
    images = [p[..., 0] if p.shape[2] == 1 else p for p, _ in frames]
    result: _Described = (images[0], frames[0].metadata)
    if len(frames) > 1:
        alike = len({(image.shape, image.dtype) for image in images}) == 1
        if alike and images[0].shape[1] <= 4:
            # Without their channel axis these would read as one colour image.
            images = [frame.pixels for frame in frames]
        result = (np.stack(images) if alike else images, [f.metadata for f in frames])
    if shape := npy.shape_of(frames):
        result = (np.reshape(result[0], shape), result[1])
    return result if return_metadata else result[0]


def write_image(
    path: str | PathLike[str],
    image: ImagesLike,
    metadata: Metadata | Sequence[Metadata] | None = None,
    *,
    overwrite: bool = True,
    quality: int | None = None,
) -> None:
    """Write an image file, whole or not at all.

    Parameters
    ----------
    path : str or path
        Its extension chooses the format.
    image : array-like, or list of arrays
        In any form that :func:`read_image` returns.
    metadata : Metadata, or one for each frame, optional
        From :func:`read_image`.
    overwrite : bool, default=True
        If false, an existing file raises :class:`FileExistsError`.
    quality : int, optional
        From 1 to 100, for JPEG, WebP, AVIF and JPEG XL, and for a TIFF or FITS
        file whose compression was lossy. By default JPEG has 97, and the others are
        lossless, as they also are at 100.

    Raises
    ------
    ValueError
        If the format cannot hold the frames, or the file, opened again, is not what
        was meant.

    Warns
    -----
    LossWarning
        For each thing that the format cannot hold.

    Examples
    --------
    >>> import numpy as np, tempfile
    >>> from sklearn_qbrp.io import Metadata, read_image, write_image
    >>> image = np.zeros((8, 8, 3), np.uint8)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_image(f"{folder}/a.jpg", image, Metadata(dpi=(300, 300)))
    ...     read_image(f"{folder}/a.jpg", return_metadata=True)[1].dpi
    (300.0, 300.0)
    """
    if quality is not None:
        check_integer(quality, "quality", 1, BEST_QUALITY)
    if formats.by_suffix(Path(path)) is formats.NPY and _is_array(image, metadata):
        frames = npy.frames_of(as_real_array(image, "image", finite=False))
    else:
        frames = _as_frames(image, metadata)
    write_frames(Path(path), frames, overwrite, [quality])


def _is_array(image: Any, metadata: Metadata | Sequence[Metadata] | None) -> bool:
    """Tell whether there is nothing to write but one array, of whatever shape."""
    return metadata is None and not isinstance(image, list | tuple)


def _as_frames(
    image: Any, metadata: Metadata | Sequence[Metadata] | None
) -> list[Frame]:
    if isinstance(image, list | tuple) and image and getattr(image[0], "ndim", 0) >= 2:
        images = [as_real_array(frame, "image", finite=False) for frame in image]
    else:
        array = as_real_array(image, "image", finite=False)
        first = (
            next(iter(metadata), None) if isinstance(metadata, Sequence) else metadata
        )
        if (
            isinstance(first, Metadata)
            and npy.shape_of([Frame(array, first)]) == array.shape
        ):
            return npy.frames_of(array)
        # Only its metadata tells one picture of many bands from a stack of grey ones.
        bands = isinstance(metadata, Metadata) and metadata.extra_samples
        batch = array.ndim == 4 or (
            array.ndim == 3 and array.shape[2] > 4 and not bands
        )
        images = list(array) if batch else [array]
    described = (
        metadata
        if isinstance(metadata, Sequence)
        else [metadata or Metadata()] * len(images)
    )
    if len(described) != len(images) or not all(
        isinstance(m, Metadata) for m in described
    ):
        raise TypeError("metadata must be one Metadata, or one for each frame.")
    frames = []
    for pixels, known in zip(images, described, strict=True):
        frames.append(Frame(np.atleast_3d(pixels), known))
        if pixels.ndim not in (2, 3) or count_colours(frames[-1]) not in (1, 3):
            raise ValueError(
                f"An image must be (H, W) or (H, W, 1 to 4), got shape {pixels.shape}."
            )
    return frames
