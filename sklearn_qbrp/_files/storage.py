"""Reading frames from a path, and writing them so that nothing is lost."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

from .._writing import check_writable, replacing
from . import fitting, formats
from .frame import Frame, Output

BEST_QUALITY = 100  # lossless, where a format can be


def read_frames(path: Path, max_pixels: int | None) -> list[Frame]:
    """Read every picture of a file, whatever its extension says."""
    if path.exists() and not path.is_file() and not path.is_dir():
        raise ValueError(f"{path}: not a regular file.")
    kind, reason = formats.identify(path)
    if kind is None:
        raise ValueError(f"{path}: {reason or f'not a {formats.NAMES} image.'}")
    with path.open("rb") as file:
        try:
            frames = kind.read(file, max_pixels)
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # Codecs raise many kinds on a damaged file.
            unclear = isinstance(error, LookupError | TypeError | ArithmeticError)
            cause = "it is damaged." if unclear else error
            raise ValueError(
                f"{path}: cannot read this {kind.name}: {cause}"
            ) from error
    if not frames or not all(frame.pixels.size for frame in frames):
        raise ValueError(f"{path}: this {kind.name} holds no picture.")
    return frames


def output_format(path: Path) -> formats.Format:
    """Return the format that a file of this name is written in."""
    kind = formats.by_suffix(path)
    if kind is None or kind.write is None:
        names = formats.listed([f for f in formats.FORMATS if f.write])
        cause = f"{kind.name} can only be read, so " if kind else ""
        raise ValueError(f"{path}: {cause}the extension must be that of {names}.")
    return kind


def _encode(
    file: BinaryIO, path: Path, frames: Sequence[Frame], quality: int | None
) -> None:
    kind = output_format(path)
    assert kind.write
    lossless = quality == BEST_QUALITY and kind is not formats.JPEG
    kind.write(file, frames, Output(path.name, None if lossless else quality))


def rehearse(
    path: Path,
    frames: Sequence[Frame],
    convert: Callable[[Sequence[Frame]], Sequence[Frame]],
    quality: int | None,
) -> None:
    """Raise what writing the converted frames would raise, as far as can be known.

    Its warnings are about a corner of the picture, and should be dropped.
    """
    kind = output_format(path)
    fitting.check_fits(frames, kind)
    corners = [frame._replace(pixels=frame.pixels[:16, :16]) for frame in frames[:2]]
    _encode(io.BytesIO(), path, fitting.fit(convert(corners), kind), quality)
    check_writable(path)


def write_frames(
    path: Path,
    frames: Sequence[Frame],
    overwrite: bool,
    qualities: Sequence[int | None] = (None,),
    most_bytes: int = 0,
) -> None:
    """Write pictures in the format that the extension names.

    The qualities are tried in turn, until the file has at most ``most_bytes``.
    """
    fitted = fitting.fit(frames, output_format(path))
    with replacing(path, overwrite) as file:
        for quality in qualities:
            file.seek(0)
            file.truncate()
            _encode(file, path, fitted, quality)
            if file.seek(0, io.SEEK_END) <= most_bytes:
                break
