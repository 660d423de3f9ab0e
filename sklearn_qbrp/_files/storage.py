"""Reading frames from a path, and writing them so that nothing is lost."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from .._writing import replacing
from . import fitting, formats
from .frame import Frame


def read_frames(path: Path, max_pixels: int | None) -> list[Frame]:
    """Read every picture of a file, whatever its extension says."""
    if path.exists() and not path.is_file() and not path.is_dir():
        raise ValueError(f"{path}: not a regular file.")
    with path.open("rb") as file:
        kind = formats.by_content(file)
        if kind is None:
            raise ValueError(f"{path}: not a {formats.NAMES} image.")
        try:
            frames = kind.read(file, max_pixels)
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # Codecs raise many kinds on a damaged file.
            raise ValueError(
                f"{path}: cannot read this {kind.name}: {error}"
            ) from error
    if not frames or not all(frame.pixels.size for frame in frames):
        raise ValueError(f"{path}: this {kind.name} holds no picture.")
    return frames


def output_format(path: Path) -> formats.Format:
    """Return the format that a file of this name is written in."""
    kind = formats.by_suffix(path)
    if kind is None:
        raise ValueError(f"{path}: the extension must be that of {formats.NAMES}.")
    return kind


def write_frames(path: Path, frames: Sequence[Frame], overwrite: bool) -> None:
    """Write pictures in the format that the extension names."""
    kind = output_format(path)
    fitting.check_fits(frames, kind)
    fitted = [fitting.fit(frame, kind, len(frames) == 1) for frame in frames]
    with replacing(path, overwrite) as file:
        kind.write(file, fitted)
