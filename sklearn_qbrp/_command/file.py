"""Reading, treating and writing one file of a batch."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from .._faults.jpeg.coding import Tables
from .._files import formats
from .._files.codecs import jpeg
from .._files.codecs.arrays import outline
from .._files.codecs.tiff_writing import takes_quality
from .._files.depth import to_type
from .._files.frame import Frame, note, parts_of, with_note
from .._files.measurements import as_floats
from .._files.storage import output_format, read_as_meant, rehearse, write_frames
from .frames import treat_frames, widen
from .job import Job
from .picture import most_contrast

_TYPES = {"8": "uint8", "16": "uint16", "float": "float32"}
# The quality of a lossy file is lowered, within limits, until it is at most this many
# times the size of its lossy input. A small file may always have the other size.
_MOST_GROWTH, _SMALL = 3, 2000
# Files with more pixels than this are in memory one at a time.
_MOST_BYTES_ASIDE, _USUAL_COMPRESSION = 400_000_000, 5


def _at_depth(
    frames: Sequence[Frame], depth: str | None, kind: formats.Format
) -> Sequence[Frame]:
    if not depth:
        return frames
    if kind.measurements:
        return as_floats(frames)
    return to_type(frames, np.dtype(_TYPES[depth]), f"--depth {depth}")


def _qualities(
    frames: Sequence[Frame], kind: formats.Format, given: int | None
) -> Sequence[int | None]:
    """Return the qualities to try. Only what was lossy is written so unasked."""
    if given:
        return [given]
    lossy = all(
        takes_quality(f) if kind is formats.TIFF else f.metadata.lossy for f in frames
    )
    return kind.qualities if lossy and kind.qualities else [None]


def _with_tables(frames: list[Frame], source: Path) -> list[Frame]:
    """Note a JPEG file's tables. If that fails, they are found from its pixels."""
    pixels, metadata = frames[0]
    with (
        suppress(OSError, SyntaxError, ValueError, LookupError),
        source.open("rb") as file,
    ):
        if metadata.lossy and (found := jpeg.tables_of(file)):
            tables = Tables(tuple(found[0]), found[1])
            return [Frame(pixels, with_note(metadata, "tables", tables)), *frames[1:]]
    return frames


class File(Job):
    """A file of pictures, which is in memory whole."""

    frames: Sequence[Frame] = ()  # as read, and then as treated

    def is_small(self) -> bool:
        """Tell whether it may be in memory beside another file."""
        held = sum(frame.pixels.nbytes for frame in self.frames)
        with suppress(OSError):
            held = held or _USUAL_COMPRESSION * self.source.stat().st_size
        return held <= _MOST_BYTES_ASIDE

    def _read(self) -> None:
        args = self.args
        frames = read_as_meant(self.source, args.max_pixels, args.stack)
        frames = _with_tables(frames, self.source)
        kind = output_format(self.output)
        check_depth(kind, args.depth)
        earlier = dict(self.case.warnings)
        convert = partial(_at_depth, depth=args.depth, kind=kind)
        rehearse(self.output, frames, convert, args.quality)
        self.case.warnings = earlier
        self.frames = frames

    def _treat(self) -> None:
        frames, self.frames, args = self.frames, (), self.args
        depth = np.dtype(_TYPES[args.depth]) if args.depth else None
        results, self.report = treat_frames(
            frames, self.treatment, depth, self.profile, args
        )
        pixels, metadata = results[0]
        metadata = with_note(metadata, "tables", None)
        results[0] = Frame(pixels, with_note(metadata, "history", args.command))
        kind = output_format(self.output)
        final = _at_depth(results, args.depth, kind)
        is_alike = note(metadata, "outline") in (None, outline(results))
        is_kept = is_alike and parts_of(metadata, kind.name)
        if (remark := note(metadata, "remark")) and is_kept:
            self.report += f"; {remark}"
        if (gain := note(final[0].metadata, "gain", 1)) != 1:
            self.report += f"; --depth multiplied its values by {gain:.6g}"
        if self.picture:
            shown = most_contrast(frames)
            before = self.treatment.resize(widen(frames[shown], depth)[0])
            self._draw(before, results[shown])
        self.frames = final

    def _write(self) -> None:
        frames, self.frames, args = self.frames, (), self.args
        qualities = _qualities(frames, output_format(self.output), args.quality)
        growth = _MOST_GROWTH * getattr(args, "factor", 1) ** 2
        most_bytes = max(round(growth * self.source.stat().st_size), _SMALL)
        write_frames(self.output, frames, args.overwrite, qualities, most_bytes)


def check_depth(kind: formats.Format, depth: str | None) -> None:
    """Refuse a depth that a format cannot be given."""
    if kind.measurements and depth in ("8", "16"):
        raise ValueError(
            f"--depth {depth} would change the values, which {kind.name} keeps. Leave "
            "it out, or give --depth float."
        )
    if depth and _TYPES[depth] not in kind.types:
        able = formats.listed([f for f in formats.PICTURES if _TYPES[depth] in f.types])
        raise ValueError(
            f"{kind.name} cannot hold --depth {depth}. "
            f"Write {able}, with -o or --format."
        )
