"""Colour spaces that are given by ITU-T H.273's code numbers, and not by a profile."""

from __future__ import annotations

from ..frame import Metadata

BT709, SRGB_CURVE, LINEAR = 1, 13, 8
SRGB = (BT709, SRGB_CURVE)
_UNSPECIFIED = 2


def codes_of(metadata: Metadata) -> tuple[int, int]:
    """Return the primaries and the transfer curve; without any, those of sRGB."""
    data = dict(metadata.png_chunks).get(b"cICP", b"")
    return (data[0], data[1]) if len(data) >= 2 else SRGB


def as_chunks(primaries: int, transfer: int) -> tuple[tuple[bytes, bytes], ...]:
    """Return ``png_chunks`` for a colour space; none for sRGB, which is assumed."""
    codes = [
        usual if code == _UNSPECIFIED or not 0 < code < 256 else code
        for code, usual in zip((primaries, transfer), SRGB, strict=True)
    ]
    return () if tuple(codes) == SRGB else ((b"cICP", bytes([*codes, 0, 1])),)
