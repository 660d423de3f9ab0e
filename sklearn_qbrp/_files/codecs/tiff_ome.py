"""OME-XML, which says in which file each plane lies. It is edited as text.

A file finds its own planes by a UUID: that of the root element, or where there is none,
the one that stands beside the file's name.
"""

from __future__ import annotations

import html
import math
import re
from typing import Any

import numpy as np

from ..frame import report_loss

_ROOT_UUID = rb"""<(?:\w+:)?OME\b[^>]*\sUUID=["']([^"']+)"""
# An element that points to a file: its attributes, and the file's UUID.
_LINK = re.compile(rb"<(?:\w+:)?UUID\b([^>]*)(?<!/)>\s*([^<\s]*)\s*</(?:\w+:)?UUID>")
_FILE_NAME = re.compile(rb"""FileName\s*=\s*("[^"]*"|'[^']*')""")
_IMAGE = re.compile(rb"<(?:\w+:)?Image\b.*?</(?:\w+:)?Image>", re.DOTALL)
_NOT_IN_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")
_TYPES = {"float32": "float", "float64": "double"}


def _links(xml: bytes) -> dict[bytes, str]:
    """Return the name of each file that is pointed to, by its UUID."""
    names = {}
    for attributes, uuid in set(_LINK.findall(xml)):
        name = _FILE_NAME.search(attributes)
        text = name[1][1:-1].decode(errors="replace") if name else ""
        names[uuid] = html.unescape(text)
    return names


def _own_uuid(xml: bytes, file_name: str) -> bytes | None:
    if root := re.search(_ROOT_UUID, xml):
        return root[1]
    links = _links(xml)
    named = (uuid for uuid, name in links.items() if name.lower() == file_name.lower())
    # A file that was renamed by hand still holds its planes, if no other is named.
    return next(named, next(iter(links)) if len(links) == 1 else None)


def other_files(xml: bytes, file_name: str) -> set[str]:
    """Name the other files of the set that a file belongs to."""
    own = _own_uuid(xml, file_name)
    names = {name for uuid, name in _links(xml).items() if uuid != own}
    master = re.search(rb"""BinaryOnly\b[^>]*MetadataFile=["']([^"']*)""", xml)
    return names | {master[1].decode(errors="replace")} if master else names


def alone(xml: bytes, file_name: str) -> bytes | None:
    """Describe a file without pointing to any, unless it holds part of an image."""
    if not other_files(xml, file_name):
        return _LINK.sub(b"", xml)
    own, kept = _own_uuid(xml, file_name), 0
    for image in _IMAGE.findall(xml):
        uuids = set(_links(image))
        if uuids <= {own}:
            kept += 1
        elif own in uuids:
            return None
        else:
            xml = xml.replace(image, b"")
    return _LINK.sub(b"", xml) if kept else None


def count_planes(xml: bytes) -> float:
    """Return the most planes that a reader would make room for."""

    def numbers(names: bytes, text: bytes) -> list[float]:
        pattern = rb"""\s(?:%s)\s*=\s*["']([^"']*)""" % names
        return [abs(float(number)) for number in re.findall(pattern, text)]

    sizes = sum(math.prod(numbers(rb"Size[CZT]", x)) for x in _IMAGE.findall(xml))
    counts = sum(numbers(rb"PlaneCount|NumPlanes", xml))
    labels = [
        sum(numbers(rb"Start|End", modulo)) / min(numbers(rb"Step", modulo), default=1)
        for modulo in re.findall(rb"ModuloAlong\w\b[^>]*", xml)
    ]
    return max(sizes, counts, *(count / 1000 for count in labels))


def renamed(xml: bytes, old: str, new: str) -> bytes | None:
    """Return the description for a file's new name, if it can have one."""
    if others := other_files(xml, old):
        if new == old:
            return xml
        rest = alone(xml, old)
        lost = "the other files' images" if rest else "the OME description"
        report_loss(
            f"It is one of a set of files, with {min(others)}, that know each other by "
            f"name. Under a new name this is left out: {lost}. To keep the set, give "
            "its folder, and write to another folder."
        )
        return rest
    if _NOT_IN_XML.search(new):
        return alone(xml, old)
    name = b'FileName="%s"' % html.escape(new).encode("ascii", "xmlcharrefreplace")
    return _LINK.sub(lambda link: _FILE_NAME.sub(lambda _: name, link[0]), xml)


def retyped(xml: bytes, dtype: np.dtype[Any]) -> bytes:
    """Give the samples a new type."""
    values = {
        b"Type": _TYPES.get(dtype.name, dtype.name),
        b"SignificantBits": 8 * dtype.itemsize,
    }
    for name, value in values.items():
        pattern = rb"""(<(?:\w+:)?Pixels\b[^>]*\s%s=["'])[^"']*""" % name
        xml = re.sub(pattern, rb"\g<1>" + str(value).encode(), xml)
    return xml
