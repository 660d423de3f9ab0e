"""GDAL's scale and offset, by which a map's counts become heights or temperatures."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree import ElementTree

from ..frame import report_loss
from ..tags.directories import ASCII, Tag, find

GEOREFERENCING = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
GDAL = 42112


def _parse(text: bytes) -> ElementTree.Element:
    return ElementTree.fromstring(text.strip(b"\0") or b"<GDALMetadata/>")


def scales_in(text: bytes, n_samples: int) -> list[float]:
    """Return the scale of each sample."""
    items = _parse(text).findall("Item[@role='scale']")
    scales = {item.get("sample"): float(item.text or 1) for item in items}
    return [scales.get(str(sample), 1.0) for sample in range(n_samples)]


def rescaled(tags: Sequence[Tag], gain: float, n_samples: int) -> list[Tag]:
    """Keep the meaning of a map's counts, which were multiplied by ``gain``."""
    old = find(tags, GDAL)
    if gain == 1 or not (old or any(tag.code in GEOREFERENCING for tag in tags)):
        return list(tags)
    others, text = [tag for tag in tags if tag is not old], old.data if old else b""
    try:
        root, scales = _parse(text), scales_in(text, n_samples)
    except (ElementTree.ParseError, ValueError):
        report_loss("GDAL's metadata is malformed, so it and its scale are left out.")
        return others
    for item in list(root):
        # GDAL works the statistics out again when they are missing.
        if item.get("role") == "scale" or "STATISTICS_" in item.get("name", ""):
            root.remove(item)
    for sample, scale in enumerate(scales):
        attributes = {"name": "SCALE", "sample": str(sample), "role": "scale"}
        ElementTree.SubElement(root, "Item", attributes).text = repr(scale / gain)
    text = ElementTree.tostring(root, "unicode").encode()
    return [*others, Tag(GDAL, ASCII, text + b"\0")]
