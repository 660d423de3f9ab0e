"""Metadata and files for the tests, made independently of the code under test."""

import io
import struct

import numpy as np
from PIL import Image, ImageCms

from sklearn_qbrp.cli import main

SUFFIXES = [".png", ".jpg", ".tif", ".webp", ".avif", ".jxl", ".gif", ".bmp", ".ppm"]
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
COPYRIGHT = "© 2024 Société d'été".encode() + b"\0"
NOTE_TEXT, NOTE_PLACE = b"firmware one\0\0", 700
IPTC = b"\x1c\x02\x78\x00\x0bharbour fog"


def packet(attributes="", elements=""):
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/">'
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<rdf:Description rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/" '
        f"{attributes}>{elements}</rdf:Description></rdf:RDF></x:xmpmeta>"
    ).encode()


XMP = packet('xmp:Rating="4"')


def copy(source, name=None, *options):
    """Pass a file through the command, with its pixels unchanged unless told."""
    target = source.with_name(name or "out" + source.suffix)
    options = options or ("--sigma", "0")
    assert main(["denoise", str(source), "-o", str(target), *options]) == 0
    return target


def jpeg_bytes(pixels, **options):
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "JPEG", **options)
    return buffer.getvalue()


def segment(marker, data):
    return bytes([0xFF, marker]) + (len(data) + 2).to_bytes(2) + data


def with_segments(jpeg, *segments):
    return jpeg[:2] + b"".join(segments) + jpeg[2:]


def directory(order, *entries, following=0):
    """Pack entries of a code, a type, a count, and one short or a long."""
    packed = (
        struct.pack(order + ("HHIH2x" if e[1] == 3 else "HHII"), *e) for e in entries
    )
    count, link = (
        struct.pack(order + "H", len(entries)),
        struct.pack(order + "I", following),
    )
    return count + b"".join(packed) + link


def rich_exif(order="<", orientation=1, thumbnail=None):
    """Lay out EXIF data with gaps, UTF-8, and a maker note with an absolute offset."""
    note = directory(order, (7, 2, len(NOTE_TEXT), NOTE_PLACE + 18)) + NOTE_TEXT
    small = (
        b""
        if thumbnail is None
        else jpeg_bytes(np.ascontiguousarray(thumbnail), quality=95)
    )
    pieces = {
        0: (b"II*\0" if order == "<" else b"MM\0*") + struct.pack(order + "I", 8),
        8: directory(
            order,
            (271, 2, 6, 100),
            (274, 3, 1, orientation),
            (33432, 2, len(COPYRIGHT), 120),
            (34665, 4, 1, 200),
            following=400 * bool(small),
        ),
        100: b"Canon\0",
        120: COPYRIGHT,
        200: directory(
            order,
            (33434, 5, 1, 300),
            (34855, 3, 1, 3200),
            (37500, 7, len(note), NOTE_PLACE),
            (40962, 3, 1, 40),
            (40963, 4, 1, 24),
            (40965, 4, 1, 320),
        ),
        300: struct.pack(order + "II", 10, 1250),
        320: directory(
            order,
            (1, 2, 4, int.from_bytes(b"R98\0", "little" if order == "<" else "big")),
        ),
        400: directory(
            order, (259, 3, 1, 6), (513, 4, 1, 800), (514, 4, 1, len(small))
        ),
        NOTE_PLACE: note,
        800: small,
    }
    data = b""
    for offset, piece in pieces.items():
        data = data.ljust(offset, b"\0") + piece
    return b"Exif\0\0" + data
