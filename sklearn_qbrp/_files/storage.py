"""Reading frames from a path, and writing them so that nothing is lost."""

from __future__ import annotations

import gzip
import io
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, cast

from .._writing import check_writable, replacing
from . import fitting, formats
from .comparing import MismatchError
from .frame import Frame, Output
from .unpacking import open_unpacked

BEST_QUALITY = 100  # lossless, where a format can be
_UNCLEAR = (ArithmeticError, AttributeError, LookupError, TypeError)
_GZIP_LEVEL = 1  # More takes several times as long, and saves a few per cent.


def _sidecars(path: Path) -> list[str]:
    """Name the files in which GDAL keeps a map's place, its scale or its mask."""
    letters = path.suffix[1:]
    worlds = (letters[:1] + letters[-1:] + "w", letters + "w", "wld", "prj")
    names = [f"{path.stem}.{suffix}" for suffix in worlds]
    names += [path.name + suffix for suffix in formats.SIDECARS]
    return [name for name in names if os.path.isfile(path.with_name(name))]


def read_frames(path: Path, max_pixels: int | None) -> list[Frame]:
    """Read every picture of a file, whatever its extension says."""
    if path.exists() and not path.is_file() and not path.is_dir():
        raise ValueError(f"{path}: not a regular file.")
    kind, reason = formats.identify(path)
    if kind is None:
        raise ValueError(f"{path}: {reason or f'not a {formats.NAMES} image.'}")
    try:
        with open_unpacked(path, max_pixels) as file:
            frames = kind.read(file, max_pixels)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # Codecs raise many kinds on a damaged file.
        cause = "it is damaged." if isinstance(error, _UNCLEAR) else error
        raise ValueError(f"{path}: cannot read this {kind.name}: {cause}") from error
    if not frames or not all(frame.pixels.size for frame in frames):
        raise ValueError(f"{path}: this {kind.name} holds no picture.")
    if beside := tuple(f"the file {name} beside it" for name in _sidecars(path)):
        pixels, metadata = frames[0]
        frames[0] = Frame(
            pixels, replace(metadata, left_out=metadata.left_out + beside)
        )
    return frames


def read_as_meant(path: Path, max_pixels: int | None, stack: str | None) -> list[Frame]:
    """Do the same for the command, which needs to know what the axes stand for."""
    frames, (kind, _) = read_frames(path, max_pixels), formats.identify(path)
    return kind.as_meant(frames, path, stack) if kind and kind.as_meant else frames


def output_format(path: Path) -> formats.Format:
    """Return the format that a file of this name is written in."""
    kind = formats.by_suffix(path)
    if kind is None or kind.write is None:
        names = formats.listed([f for f in formats.FORMATS if f.write])
        cause = f"{kind.name} can only be read, so " if kind else ""
        raise ValueError(f"{path}: {cause}the extension must be that of {names}.")
    return kind


def _output(path: Path, quality: int | None) -> Output:
    lossless = quality == BEST_QUALITY and output_format(path) is not formats.JPEG
    return Output(path.name, None if lossless else quality)


def _encode(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    kind = output_format(Path(output.file_name))
    assert kind.write
    if not output.file_name.lower().endswith(".gz"):
        return kind.write(file, frames, output)
    with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as packed:
        kind.write(cast(BinaryIO, packed), frames, output)


def _check(written: Path, frames: Sequence[Frame], output: Output) -> None:
    """Open a file again with its format's own library, before it takes its name."""
    kind = output_format(Path(output.file_name))
    assert kind.check
    try:
        with open_unpacked(written) as file:
            kind.check(file, frames, output)
    except (MemoryError, Warning):
        raise
    except Exception as error:  # Codecs raise many kinds.
        known = isinstance(error, MismatchError)
        cause = error if known else f"it could not be opened again ({error})"
        raise ValueError(
            f"{output.file_name} was not written, since {cause}. Write another format, "
            "and please report this."
        ) from error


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
    _encode(io.BytesIO(), fitting.fit(convert(corners), kind), _output(path, quality))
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
            output = _output(path, quality)
            _encode(file, fitted, output)
            if file.seek(0, io.SEEK_END) <= most_bytes:
                break
        file.flush()
        _check(Path(file.name), fitted, output)
