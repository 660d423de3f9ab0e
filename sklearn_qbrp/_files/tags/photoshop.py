"""Photoshop's image resources, among which a JPEG file keeps its IPTC records."""

from __future__ import annotations

_IPTC = b"8BIM\x04\x04"


def split_iptc(resources: bytes) -> tuple[bytes | None, bytes | None]:
    """Return the IPTC records, and all the other resources."""
    start = 0
    while start + 12 <= len(resources):
        # A signature, a number, a name padded to an even length, and a size.
        body = start + 6 + (resources[start + 6] + 2) // 2 * 2 + 4
        size = int.from_bytes(resources[body - 4 : body])
        end = body + size + size % 2
        if resources.startswith(_IPTC, start):
            others = resources[:start] + resources[end:]
            return resources[body : body + size], others or None
        start = end
    return None, resources or None


def join_iptc(iptc: bytes | None, resources: bytes | None) -> bytes:
    """Return resources with these IPTC records in place of any that they had."""
    if not iptc:
        return resources or b""
    block = _IPTC + bytes(2) + len(iptc).to_bytes(4) + iptc + bytes(len(iptc) % 2)
    return block + (split_iptc(resources or b"")[1] or b"")
