"""One picture of a file, with what the file says about it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._warnings import warn

# TIFF's codes for a sample past the colours.
BAND, PREMULTIPLIED_ALPHA, ALPHA = 0, 1, 2
_EXTRAS = {
    **dict.fromkeys(("nibabel", "astropy", "mrcfile"), "science"),
    **dict.fromkeys(("dask", "distributed", "zarr"), "dask"),
    "av": "video",
}
# A frame's own bookkeeping takes about the memory of this many pixels.
_PIXELS_A_FRAME, _FEW_FRAMES = 500, 1000


class LossWarning(UserWarning):
    """A file's format could not hold everything that the image had."""


class Part(NamedTuple):
    """Something in a file that only a file of the same format can take."""

    format: str  # or "" for a note that any format may use
    key: Any  # how that format knows it: a marker, a chunk's type, a tag's number
    value: Any
    name: str = ""  # for the user; a detail of the encoding has none, and is no loss


@dataclass(frozen=True)
class Metadata:
    """What :func:`read_image` finds beside the pixels, for :func:`write_image`.

    Attributes
    ----------
    icc_profile : bytes or None
        The colour profile.
    exif : bytes or None
        EXIF data, byte for byte. Pixels are turned upright when read, so its
        orientation is 1.
    xmp : bytes or None
        The XMP packet.
    dpi : (float, float) or None
        Pixels an inch, across and down.
    bit_depth : int or None
        Bits a sample in the file, where that is fewer than the array's type has.
        The array uses its type's whole range all the same.
    png_chunks : tuple of (bytes, bytes)
        The gamma, chromaticity, colour space and text chunks of a PNG file. The colour
        space of an AVIF, HEIC or JPEG XL file is here too, as a ``cICP`` chunk.
    premultiplied : bool
        Whether the colours are multiplied by the alpha, as a TIFF's can be.
    duration, loop : float or None, int or None
        The milliseconds for which a frame of an animation shows, and how often the
        animation plays; 0 is for ever.
    extended_xmp : bytes or None
        XMP that did not fit in a JPEG file's first packet.
    iptc, photoshop : bytes or None
        IPTC records, such as captions and keywords, and Photoshop's other resources.
    comments : tuple of bytes
        The comments of a JPEG, GIF or PNM file.
    lookup_table : tuple of int
        How 8-bit grey data is shown: 256 reds, greens, then blues, of 16 bits.
    no_data : float or None
        The value that marks pixels without data.
    extra_samples : tuple of int
        What each channel past the grey or RGB ones is: 0 for a band of data, 1 for
        premultiplied alpha, 2 for alpha. It is empty if no channel is such a band.
    role : str
        ``"preview"``, ``"mask"`` or ``"cover"`` for a frame that only serves the
        others. A cover is what a program shows if it cannot play the animation.
    lossy : bool
        Whether the file's compression had changed the pixels.
    parts : tuple
        All other segments, chunks, tags and headers. They go into a file of the same
        format.
    left_out : tuple of str
        The names of what could not be read. Writing reports them.

    Examples
    --------
    >>> from sklearn_qbrp.io import Metadata
    >>> Metadata(dpi=(300, 300)).icc_profile is None
    True
    """

    icc_profile: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    bit_depth: int | None = None
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()
    premultiplied: bool = False
    duration: float | None = None
    loop: int | None = None
    # Older pickles lack the rest, and find these defaults on the class.
    extended_xmp: bytes | None = None
    iptc: bytes | None = None
    photoshop: bytes | None = None
    comments: tuple[bytes, ...] = ()
    lookup_table: tuple[int, ...] = ()
    no_data: float | None = None
    extra_samples: tuple[int, ...] = ()
    role: str = ""
    lossy: bool = False
    parts: tuple[Part, ...] = field(default=(), repr=False)
    left_out: tuple[str, ...] = ()


class Frame(NamedTuple):
    """Pixels (H, W, C) and their metadata."""

    pixels: NDArray[Any]
    metadata: Metadata


class Output(NamedTuple):
    """How a file is to be written."""

    file_name: str
    quality: int | None  # None is lossless, or the best that the format does


def parts_of(metadata: Metadata, format: str) -> dict[Any, Any]:
    """Return the values of a format's parts by key; of several, the first."""
    return {p.key: p.value for p in reversed(metadata.parts) if p.format == format}


def note(metadata: Metadata, key: str, default: Any = None) -> Any:
    """Return a note, whichever format left it.

    ``axes``
        For each stack, its axes and their lengths, and the frames along them.
    ``flags``, ``sigma``
        The name of a FITS extension, and the frame's bad pixels or errors from it.
    ``gain``
        What the file's own values have been multiplied by.
    ``history``
        What has been done to the pixels.
    ``tables``
        Those of a JPEG file, which only the command reads.
    ``remark``
        What the user should know of how the file was read.
    """
    return next((p.value for p in metadata.parts if p.key == key), default)


def with_note(metadata: Metadata, key: str, value: Any) -> Metadata:
    """Set a note, or with None remove it."""
    others = tuple(part for part in metadata.parts if part.key != key)
    new = () if value is None else (Part("", key, value),)
    return replace(metadata, parts=others + new)


def arrangements_of(frame: Frame) -> list[tuple[str, NDArray[np.intp]]]:
    """Return each stack's axes and the frames along them, from a first frame."""
    found = note(frame.metadata, "axes", ())
    return [(axes, np.reshape(frames, shape)) for axes, shape, frames in found]


def file_unit(frame: Frame) -> float:
    """Return the step between a file's values, which are stretched to their type."""
    if not frame.metadata.bit_depth or frame.pixels.dtype.kind != "u":
        return 1.0
    return float(np.iinfo(frame.pixels.dtype).max / (2**frame.metadata.bit_depth - 1))


def extra_samples(frame: Frame) -> tuple[int, ...]:
    """Say what each channel past the grey or RGB ones is."""
    n_channels, known = frame.pixels.shape[2], frame.metadata.extra_samples
    if known and n_channels - len(known) in (1, 3):
        return known
    alpha = PREMULTIPLIED_ALPHA if frame.metadata.premultiplied else ALPHA
    return (alpha,) if n_channels in (2, 4) else ()


def count_colours(frame: Frame) -> int:
    """Return 1 for a grey picture and 3 for an RGB one."""
    return int(frame.pixels.shape[2]) - len(extra_samples(frame))


def label(data: bytes) -> str:
    """Return the printable text with which something starts, to name it by."""
    found = re.match(rb"[ -~]{0,48}", data)
    return found[0].decode().strip() if found else ""


def name_trailer(data: bytes) -> tuple[str, ...]:
    """Name what follows the end of a picture, unless it is padding."""
    if not data.strip(b"\0\xff \t\r\n"):
        return ()
    return (f"the {len(data):,} bytes that follow the picture",)


def report_loss(message: str) -> None:
    """Say what a file will lack."""
    warn(message, LossWarning)


def require(module: str, purpose: str) -> Any:
    """Import a library of one of the extras."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        extra = _EXTRAS.get(package, "io")
        raise ImportError(
            f"{purpose} needs {package}. Install it with: "
            f"pip install 'sklearn-qbrp[{extra}]'"
        ) from error


def count_pixels(n_values: int, n_samples: int) -> int:
    """Count colour and alpha as one pixel, but each of more samples as a plane."""
    return n_values // n_samples if 0 < n_samples <= 4 else n_values


def check_pixel_count(count: int, max_pixels: int | None, n_frames: int = 1) -> None:
    """Refuse a file whose header promises too many pixels, or too many frames."""
    if max_pixels is None:
        return
    most_frames = max(max_pixels // _PIXELS_A_FRAME, _FEW_FRAMES)
    for found, most, name in (
        (count, max_pixels, "pixels"),
        (n_frames, most_frames, "frames"),
    ):
        if found > most:
            raise ValueError(
                f"it has {found:,} {name}, more than the limit of {most:,}. "
                "Raise max_pixels (--max-pixels) to read it."
            )


def refuse_colour_space(name: str) -> ValueError:
    """Return the error for colours that are neither grey nor RGB."""
    return ValueError(
        f"its colours are {name}, which is not supported. Convert it to RGB."
    )
