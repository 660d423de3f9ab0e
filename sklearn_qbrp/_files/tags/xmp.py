"""XMP packets. They are edited as text, so that the rest stays byte for byte."""

from __future__ import annotations

import hashlib
import re

_NOTE = b"http://ns.adobe.com/xmp/note/"
_RDF = b"http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))(\d)""")
# The properties that point to a video, a gain map or a depth map beside the picture.
_POINTERS = {
    b"http://ns.google.com/photos/1.0/camera/": rb"(?:MicroVideo|MotionPhoto)\w*",
    b"http://ns.google.com/photos/1.0/container/": rb"Directory",
    b"http://ns.google.com/photos/dd/1.0/device/": rb"Container",
    b"http://ns.adobe.com/hdr-gain-map/1.0/": rb"\w+",
    b"http://ns.apple.com/HDRGainMap/1.0/": rb"\w+",
}


def orientation_of(packet: bytes | None) -> int | None:
    """Return the orientation that a packet gives."""
    found = _ORIENTATION.search(packet or b"")
    return int(found[2]) if found else None


def upright(packet: bytes) -> bytes:
    """Set the orientation to 1."""
    return _ORIENTATION.sub(rb"\g<1>1", packet)


def _without(packet: bytes, namespace: bytes, names: bytes) -> bytes:
    """Remove properties, written as attributes or as elements."""
    declared = rb"""xmlns:([\w.-]+)\s*=\s*["']%s["']""" % re.escape(namespace)
    for prefix in set(re.findall(declared, packet)):
        name = re.escape(prefix) + b":" + names
        for pattern in (
            rb"""\s%s\s*=\s*(?:"[^"]*"|'[^']*')""" % name,
            rb"<%s(?:\s[^<>]*)?/>" % name,
            rb"<(%s)[\s>].*?</\1\s*>" % name,
        ):
            packet = re.sub(pattern, b"", packet, flags=re.DOTALL)
    return packet


def without_pointers(packet: bytes) -> bytes:
    """Remove what tells of a video or a map that the file no longer has."""
    for namespace, names in _POINTERS.items():
        packet = _without(packet, namespace, names)
    return packet


def extension_id(packet: bytes | None) -> bytes | None:
    """Return the name by which a packet refers to its extension."""
    found = re.search(rb"""HasExtendedXMP(?:\s*=\s*["']|>)(\w{32})""", packet or b"")
    return found[1] if found else None


def merge(packet: bytes | None, extension: bytes) -> bytes | None:
    """Return one packet with the properties of both, if they are well formed."""
    if not packet:
        return extension
    more = re.search(rb"<rdf:RDF\b([^>]*)>(.*)</rdf:RDF>", extension, re.DOTALL)
    head, end, tail = _without(packet, _NOTE, b"HasExtendedXMP").rpartition(
        b"</rdf:RDF>"
    )
    if not more or not end:
        return None
    # Namespaces that the extension declares at its root must come along.
    for declaration in re.finditer(rb"""\s(xmlns:[\w.-]+)=["'][^"']*["']""", more[1]):
        if not re.search(rb"<rdf:RDF\b[^>]*%s=" % re.escape(declaration[1]), head):
            head = head.replace(b"<rdf:RDF", b"<rdf:RDF" + declaration[0], 1)
    return head + more[2] + end + tail


def pointing_to(extension: bytes) -> bytes:
    """Return a packet that holds nothing but the name of its extension."""
    name = hashlib.md5(extension, usedforsecurity=False).hexdigest().upper().encode()
    return (
        b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="%s">'
        b'<rdf:Description rdf:about="" xmlns:xmpNote="%s" '
        b'xmpNote:HasExtendedXMP="%s"/></rdf:RDF></x:xmpmeta>'
    ) % (_RDF, _NOTE, name)
