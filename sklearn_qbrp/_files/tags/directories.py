"""Directories of tags, of which both TIFF files and EXIF data are made.

Values stay the bytes that they were, so no text is recoded and no type changes.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np

BYTE, ASCII, SHORT, LONG, UNDEFINED, LONG8 = 1, 2, 3, 4, 7, 16
_IFD, _IFD8 = 13, 18
# What one value of each type is made of. 129 is EXIF 3's UTF-8.
_TYPES = {
    **{1: "B", 2: "B", 3: "H", 4: "I", 5: "II", 6: "b", 7: "B", 8: "h", 9: "i"},
    **{10: "ii", 11: "f", 12: "d", 13: "I", 16: "Q", 17: "q", 18: "Q", 129: "B"},
}
EXIF, GPS, INTEROPERABILITY, SUB_IMAGES, MAKER_NOTE = 34665, 34853, 40965, 330, 37500
_POINTERS = (EXIF, GPS, INTEROPERABILITY, 400)
_DEEPEST = 3


class Tag(NamedTuple):
    """An entry of a directory."""

    code: int
    type: int
    data: bytes
    order: str = "<"
    offset: int = 0  # where the data stood
    children: tuple[Tag, ...] | None = None  # the directory that it points to

    @classmethod
    def of(cls, code: int, type: int, *values: Any) -> Tag:
        """Make a tag from numbers."""
        return cls(code, type, np.array(values, "<" + _TYPES[type][0]).tobytes())

    def numbers(self) -> list[Any]:
        """Return the values; a fraction counts as two."""
        values = np.frombuffer(self.data, self.order + _TYPES[self.type][0])
        return list(values.tolist())

    def first(self) -> Any:
        """Return the first value, or None."""
        start = self._replace(data=self.data[:8]).numbers()
        if len(_TYPES[self.type]) == 2 and start:
            return start[0] / start[1] if start[1] else None
        return start[0] if start else None

    def data_in(self, order: str) -> bytes:
        """Return the data in a byte order."""
        if order == self.order:
            return self.data
        return np.frombuffer(self.data, "<" + _TYPES[self.type][0]).byteswap().tobytes()


def find(tags: Iterable[Tag], *codes: int) -> Tag | None:
    """Return a tag; further codes lead into the directories that it points to."""
    found = next((tag for tag in tags if tag.code == codes[0]), None)
    return find(found.children or (), *codes[1:]) if found and codes[1:] else found


def value_of(tags: Iterable[Tag], code: int, default: Any = None) -> Any:
    """Return the first value of a tag."""
    tag = find(tags, code)
    return default if tag is None else tag.first()


class Structure(NamedTuple):
    """The byte order of a file, and whether its offsets have 64 bits."""

    order: str = "<"
    big: bool = False

    @property
    def offset(self) -> struct.Struct:
        """The form of an offset."""
        return struct.Struct(self.order + "IQ"[self.big])

    @property
    def count_of_tags(self) -> struct.Struct:
        """The form of a directory's length."""
        return struct.Struct(self.order + "HQ"[self.big])

    @property
    def entry(self) -> struct.Struct:
        """The form of a tag: code, type, count, and its data or their offset."""
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def header(self) -> bytes:
        """Return the start of a file, up to the offset of its first directory."""
        words = (43, 8, 0) if self.big else (42,)
        mark = b"II" if self.order == "<" else b"MM"
        return mark + struct.pack(self.order + "H" * len(words), *words)


class Reader:
    """Reads directories. Tags that cannot be read are noted in ``damaged``."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, file.seek(0, io.SEEK_END)
        start = self._at(0, 4)
        if start[:2] not in (b"II", b"MM"):
            raise ValueError("it has no byte order mark")
        self.structure = Structure("<" if start[:2] == b"II" else ">", 43 in start)
        self.first = self._number(self.structure.offset, len(self.structure.header()))
        self.damaged: list[int] = []
        self._allowance = 0

    def _at(self, offset: int, length: int) -> bytes:
        if offset + length > self.size:
            raise ValueError("it points past its end")
        self.file.seek(offset)
        return self.file.read(length)

    def _number(self, form: struct.Struct, offset: int) -> int:
        return int(form.unpack(self._at(offset, form.size))[0])

    def directory(self, offset: int, depth: int = 0) -> tuple[tuple[Tag, ...], int]:
        """Return the tags of a directory, and the offset of the next, or 0."""
        if depth == 0:
            # Tags may share their data, but not so as to fill the memory.
            self._allowance = 4 * self.size
        count_form, entry = self.structure.count_of_tags, self.structure.entry
        start, length = offset + count_form.size, self._number(count_form, offset)
        entries = self._spend(start, length * entry.size)
        tags = []
        for index, (code, *fields) in enumerate(entry.iter_unpack(entries), 1):
            try:
                tags.append(self._tag(start + index * entry.size, depth, code, *fields))
            except (KeyError, ValueError):
                self.damaged.append(code)
        link, form = start + len(entries), self.structure.offset
        following = self._number(form, link) if link + form.size <= self.size else 0
        return tuple(tags), following

    def _spend(self, offset: int, length: int) -> bytes:
        if length > self._allowance:
            raise ValueError("its tags overlap")
        data = self._at(offset, length)
        self._allowance -= length
        return data

    def _tag(
        self, end: int, depth: int, code: int, type: int, count: int, field: bytes
    ) -> Tag:
        length, offset = count * struct.calcsize("<" + _TYPES[type]), end - len(field)
        if length > len(field):
            (offset,) = self.structure.offset.unpack(field)
            field = self._spend(offset, length)
        tag = Tag(code, type, field[:length], self.structure.order, offset)
        if code == SUB_IMAGES or not (code in _POINTERS or type in (_IFD, _IFD8)):
            return tag
        if depth == _DEEPEST or count != 1 or type not in (LONG, LONG8, _IFD, _IFD8):
            raise ValueError("it is no pointer to a directory")
        children = self.directory(tag.first(), depth + 1)[0] if tag.first() else ()
        return tag._replace(children=children)


class Writer:
    """Lays out data and directories, one after another, around pinned tags.

    A pinned tag gets the offset that it had, since its data may depend on that.
    """

    def __init__(
        self, file: BinaryIO, structure: Structure, pins: Iterable[Tag]
    ) -> None:
        self.file, self.structure = file, structure
        self._link = file.write(structure.header())
        self._end = self._link + file.write(bytes(structure.offset.size))
        self.pinned: dict[bytes, int] = {}  # the offset of each tag's data
        for tag in pins:
            free = self._room(max(tag.offset, self._end), len(tag.data)) == tag.offset
            if free and tag.data not in self.pinned:
                self.pinned[tag.data] = tag.offset
                self._write(tag.offset, tag.data)

    def _write(self, offset: int, data: bytes | memoryview) -> None:
        self.file.seek(offset)
        self.file.write(data)

    def _room(self, offset: int, length: int) -> int:
        """Return the first offset from here on at which data meets no pinned tag."""
        for data, start in sorted(self.pinned.items(), key=lambda pin: pin[1]):
            if offset < start + len(data) and start < offset + length:
                offset = start + len(data) + (start + len(data)) % 2
        return offset

    def append(self, data: bytes | memoryview, even: bool = True) -> int:
        """Write data, and return its offset."""
        offset = self._room(self._end + (self._end % 2 if even else 0), len(data))
        self._write(offset, data)
        self._end = offset + len(data)
        return offset

    def add_page(self, tags: Sequence[Tag]) -> None:
        """Write a directory, and link it to the last that this wrote."""
        offset, link = self._directory(tags)
        self._write(self._link, self.structure.offset.pack(offset))
        self._link = link

    def _directory(self, tags: Sequence[Tag]) -> tuple[int, int]:
        entries = [self._entry(tag) for tag in sorted(tags, key=lambda tag: tag.code)]
        table = self.structure.count_of_tags.pack(len(entries)) + b"".join(entries)
        offset = self.append(table + bytes(self.structure.offset.size))
        return offset, offset + len(table)

    def _entry(self, tag: Tag) -> bytes:
        structure = self.structure
        if tag.children is not None:
            offset = self._directory(tag.children)[0]
            wide = _IFD8 if structure.big else _IFD
            plain = LONG8 if structure.big else LONG
            tag = Tag.of(tag.code, wide if tag.type in (_IFD, _IFD8) else plain, offset)
        data = tag.data_in(structure.order)
        count = len(data) // struct.calcsize("<" + _TYPES[tag.type])
        if len(data) > structure.offset.size:
            offset = self.pinned.get(data) or self.append(data)
            data = structure.offset.pack(offset)
        return structure.entry.pack(tag.code, tag.type, count, data)
