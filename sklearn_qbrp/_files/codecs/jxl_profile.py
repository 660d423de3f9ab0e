"""An ICC profile as a JPEG XL codestream holds it (ISO/IEC 18181-1).

pylibjxl embeds a profile only in 8-bit pictures of 1, 3 or 4 channels. This codes one
for any picture, in the plainest way that the format has, which compresses nothing.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

Field = tuple[int, int]  # a number, and its count of bits
_HEADER = 128  # bytes
_NO_TAGS, _INSERT = b"\0", b"\1"  # commands to the decoder
# From these initials, a decoder predicts the rest of a platform's signature.
_PLATFORMS = {b"A": b"APPL", b"M": b"MSFT", b"SG": b"SGI ", b"SU": b"SUNW"}
_D50 = bytes.fromhex("0000f6d6 00010000 0000d32d")
# An entropy code in which each byte stands for itself.
_PLAIN_CODE = (
    (0, 1),  # no LZ77
    (1, 3),  # All contexts share one code,
    (1, 1),  # which is a prefix code.
    (8, 12),  # A symbol under 2**8 is the value itself.
    *((1, 1), (7, 4), (127, 7)),  # There are 1 + 2**7 + 127 symbols.
    # Brotli's list of the lengths that occur. Only the eleventh does, which is 8 bits.
    *((0, 2), (0, 2 * 10), (7, 4), (0, 2 * 7)),
)


def _varint(number: int) -> bytes:
    rest, low = divmod(number, 128)
    return bytes([128 + low]) + _varint(rest) if rest else bytes([low])


def _long_number(number: int) -> Iterator[Field]:
    """Yield a number under 2**36 in the longest form of the standard's ``U64``."""
    yield from ((3, 2), (number & 4095, 12))
    for shift in range(12, number.bit_length(), 8):
        yield from ((1, 1), (number >> shift & 255, 8))
    yield 0, 1


def _predicted_header(profile: bytes) -> bytearray:
    header = bytearray(_HEADER)
    header[:4] = len(profile).to_bytes(4)
    header[8], header[12:24], header[36:40] = 4, b"mntrRGB XYZ ", b"acsp"
    header[68:80], header[80:84] = _D50, profile[4:8]
    for initials, name in _PLATFORMS.items():
        if profile.startswith(initials, 40):
            header[40 + len(initials) : 44] = name[len(initials) :]
    return header


def encode(profile: bytes) -> Iterator[Field]:
    """Yield the fields of a well-formed profile."""
    header, body = profile[:_HEADER], profile[_HEADER:]
    pairs = zip(header, _predicted_header(profile), strict=True)
    errors = bytes((actual - predicted) % 256 for actual, predicted in pairs)
    commands = _NO_TAGS + _INSERT + _varint(len(body))
    data = _varint(len(profile)) + _varint(len(commands)) + commands + errors + body
    yield from _long_number(len(data))
    yield from _PLAIN_CODE
    # The codes start with their highest bit, and all other fields with their lowest.
    codes = np.packbits(np.unpackbits(np.frombuffer(data, np.uint8)), bitorder="little")
    yield int.from_bytes(codes.tobytes(), "little"), 8 * len(data)
