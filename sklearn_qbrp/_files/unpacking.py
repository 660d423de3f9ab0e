"""Reading a gzipped file in one pass, however a codec moves about in it."""

from __future__ import annotations

import gzip
import io
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, BinaryIO

GZIP = b"\x1f\x8b"
_STEP, _MOST_IN_MEMORY = 1 << 20, 1 << 26  # bytes
_MOST_BYTES_A_PIXEL = 32  # four samples of 64 bits


class _Unpacked(io.RawIOBase):
    """Unpacks as far as it is read, and keeps that, since gzip cannot go back."""

    def __init__(self, packed: gzip.GzipFile, kept: IO[bytes], most: float) -> None:
        self._packed, self._kept, self._most = packed, kept, most
        self._place = 0
        self._is_whole = False
        self._damage: ValueError | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def unpack_to(self, end: float) -> int:
        """Return how many bytes are at hand. The checksum is tested at the last."""
        length = self._kept.seek(0, io.SEEK_END)
        while length < end and not self._is_whole:
            if self._damage:  # A codec may have overlooked it the first time.
                raise self._damage
            if length > self._most:
                raise ValueError(
                    f"it unpacks to over {self._most:,} bytes, more than the limit "
                    "allows. Raise max_pixels (--max-pixels) to read it."
                )
            try:
                count = self._kept.write(self._packed.read1(_STEP))
                length, self._is_whole = length + count, not count
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                # Like gzip itself, overlook what follows the packed data.
                self._is_whole = str(error).startswith("Not a gzipped file")
                cause = "truncated" if isinstance(error, EOFError) else "damaged"
                self._damage = ValueError(
                    f"the file is {cause}, as gzip reports ({error}). Fetch or copy it "
                    "again."
                )
        return length

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            offset += self.unpack_to(math.inf)
        self._place = offset + self._place * (whence == io.SEEK_CUR)
        return self._place

    def readinto(self, buffer: Any) -> int:
        wanted = min(len(buffer), _STEP)
        self._kept.seek(min(self._place, self.unpack_to(self._place + wanted)))
        data = self._kept.read(wanted)
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)


@contextmanager
def open_unpacked(path: Path, max_pixels: int | None = None) -> Iterator[BinaryIO]:
    """Open a file to read it. If it is gzipped, its checksum is tested at the end."""
    with path.open("rb") as file:
        if not file.peek(3).startswith(GZIP + b"\x08"):
            yield file
            return
        most = _MOST_IN_MEMORY + _MOST_BYTES_A_PIXEL * (max_pixels or math.inf)
        with gzip.open(file) as packed, SpooledTemporaryFile(_MOST_IN_MEMORY) as kept:
            raw = _Unpacked(packed, kept, most)
            reader = io.BufferedReader(raw)
            yield reader
            raw.unpack_to(math.inf)
