"""The boxes of ISO base media files, and the items in those that hold pictures."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

Box = tuple[bytes, bytes]
_FULL = bytes(4)  # the version and flags with which a "full box" starts


def split(data: bytes) -> Iterator[Box]:
    """Yield the type and the content of each box."""
    position = 0
    while position + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, position)
        header = 16 if size == 1 else 8
        if size == 1:
            size = int.from_bytes(data[position + 8 : position + 16])
        size = size or len(data) - position
        if size < header or position + size > len(data):
            if position and kind not in (b"meta", b"mdat", b"jxlc", b"jxlp"):
                yield b"", data[position:]  # What follows the last box has no type.
                return
            raise ValueError("the file is truncated")
        yield kind, data[position + header : position + size]
        position += size


def box(kind: bytes, *content: bytes) -> bytes:
    """Make a box."""
    return b"".join([(8 + sum(map(len, content))).to_bytes(4), kind, *content])


class _Fields(io.BytesIO):
    """The content of a full box, read a number at a time."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self.version, self.flags = self.number(1), self.number(3)

    def number(self, size: int) -> int:
        data = self.read(size)
        if len(data) < size:
            raise ValueError("a box is too short")
        return int.from_bytes(data)

    def short(self, long_from: int) -> int:
        """Read a number that has 16 bits, and 32 from some version on."""
        return self.number(4 if self.version >= long_from else 2)


@dataclass
class Item:
    """A picture, a tile of one, or a piece of metadata."""

    type: bytes
    names: bytes = b"\0"  # its name and perhaps its media type, each ended by a 0
    data: bytes = b""
    properties: list[tuple[Box, bool]] = field(default_factory=list)  # essential?
    references: dict[bytes, list[int]] = field(default_factory=dict)

    def values(self, kind: bytes) -> list[bytes]:
        """Return the content of its properties of one type."""
        return [content for (other, content), _ in self.properties if other == kind]


def _read_data(items: dict[int, Item], meta: dict[bytes, bytes], file: bytes) -> None:
    fields = _Fields(meta[b"iloc"])
    (offset_size, length_size), (base_size, index_size) = (
        divmod(fields.number(1), 16) for _ in range(2)
    )
    allowance = 2 * len(file)
    for _ in range(fields.short(2)):
        item = items.get(fields.short(2), Item(b""))
        inline = fields.version and fields.number(2) & 15
        fields.number(2)
        base = fields.number(base_size)
        source = meta.get(b"idat", b"") if inline else file
        pieces = []
        for _ in range(fields.number(2)):
            fields.number(index_size if fields.version else 0)
            start = base + fields.number(offset_size)
            length = fields.number(length_size)
            pieces.append(source[start : start + length if length else None])
            allowance -= len(pieces[-1]) + 1
            if allowance < 0:
                raise ValueError("its items overlap")
        item.data = b"".join(pieces)


def _read_properties(items: dict[int, Item], content: bytes) -> None:
    properties = list(split(dict(split(content))[b"ipco"]))
    for fields in (_Fields(data) for kind, data in split(content) if kind == b"ipma"):
        size = 1 + fields.flags % 2
        for _ in range(fields.number(4)):
            item = items.get(fields.short(1), Item(b""))
            for _ in range(fields.number(1)):
                essential, index = divmod(fields.number(size), 256**size // 2)
                if index:
                    item.properties.append((properties[index - 1], bool(essential)))


def read_items(file: bytes) -> tuple[dict[int, Item], int]:
    """Return a HEIF file's items by their numbers, and that of the main picture."""
    meta = dict(split(dict(split(file)).get(b"meta", b"")[4:]))
    if not {b"iinf", b"iloc", b"iprp", b"pitm"} <= set(meta):
        raise ValueError("it holds no still picture")
    items = {}
    listing = _Fields(meta[b"iinf"])
    listing.short(1)
    for entry in (_Fields(data) for _, data in split(listing.read())):
        number, _ = entry.short(3), entry.number(2)
        items[number] = Item(entry.read(4), entry.read())
    _read_data(items, meta, file)
    _read_properties(items, meta[b"iprp"])
    references = meta.get(b"iref", _FULL)
    for kind, data in split(references[4:]):
        fields = _Fields(references[:4] + data)
        item = items.get(fields.short(1), Item(b""))
        item.references[kind] = [fields.short(1) for _ in range(fields.number(2))]
    return items, _Fields(meta[b"pitm"]).short(1)


def write_items(brands: bytes, items: dict[int, Item], primary: int) -> bytes:
    """Make a HEIF file of a few items."""
    count = len(items).to_bytes(2)
    entries, references, links = [], [], []
    properties: list[bytes] = []
    for number, item in items.items():
        name = number.to_bytes(2)
        entries.append(box(b"infe", b"\2\0\0\0", name, bytes(2), item.type, item.names))
        for kind, others in item.references.items():
            numbers = (n.to_bytes(2) for n in (len(others), *others))
            references.append(box(kind, name, *numbers))
        link = bytearray([*name, len(item.properties)])
        for content, essential in item.properties:
            properties.append(box(*content))
            link.append(128 * essential + len(properties))
        if item.properties:
            links.append(bytes(link))

    def head(start: int) -> bytes:
        places = []
        for number, item in items.items():
            places.append(struct.pack(">3H2I", number, 0, 1, start, len(item.data)))
            start += len(item.data)
        associations = box(b"ipma", _FULL, len(links).to_bytes(4), *links)
        return box(b"ftyp", brands) + box(
            b"meta",
            _FULL,
            box(b"hdlr", _FULL, bytes(4), b"pict", bytes(13)),
            box(b"pitm", _FULL, primary.to_bytes(2)),
            box(b"iloc", _FULL, b"\x44\0", count, *places),
            box(b"iinf", _FULL, count, *entries),
            box(b"iref", _FULL, *references) if references else b"",
            box(b"iprp", box(b"ipco", *properties), associations),
        )

    return head(len(head(0)) + 8) + box(
        b"mdat", *(item.data for item in items.values())
    )
