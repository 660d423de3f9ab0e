"""The header of a JPEG XL codestream (ISO/IEC 18181-1), which the codec does not show.

It gives the size before anything is decoded, the depth, and the colour space.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from ..tags.colour import BT709, SRGB
from . import jxl_profile
from .jxl_profile import Field

# A number takes one of four forms, each an offset and a count of bits.
Forms = Sequence[tuple[int, int]]
_ENUM = ((0, 0), (1, 0), (2, 4), (18, 6))
_SIDE = ((1, 9), (1, 13), (1, 18), (1, 30))
_PREVIEW_SIDE = (
    ((1, 6), (65, 8), (321, 10), (1345, 12)),
    ((16, 0), (32, 0), (1, 5), (33, 9)),
)
_ANIMATION = (
    ((100, 0), (1000, 0), (1, 10), (1, 30)),
    ((1, 0), (1001, 0), (1, 8), (1, 10)),
    ((0, 0), (0, 3), (0, 16), (0, 32)),
)
_DEPTH = (((8, 0), (10, 0), (12, 0), (1, 6)), ((32, 0), (16, 0), (24, 0), (1, 6)))
_CHROMATICITY = ((0, 19), (1 << 19, 19), (1 << 20, 20), (1 << 21, 21))
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_RGB, _GREY, _CUSTOM, _D65, _DCI, _RELATIVE_INTENT = 0, 1, 2, 1, 11, 1
# H.273 has two codes for the primaries of P3, by their white.
_P3, _DISPLAY_P3 = 11, 12
PRIMARIES, CURVES = (BT709, 9, _P3, _DISPLAY_P3), (1, 8, 13, 16, 17, 18)
_ENDING = (4, 3)  # No extensions, and the default transform; then the header ends.
_LONGEST = 2048  # bytes, up to the end of the colour space


class _Bits:
    def __init__(self, data: bytes) -> None:
        self.value, self.position = int.from_bytes(data[:_LONGEST], "little"), 16

    def read(self, count: int = 1) -> int:
        self.position += count
        return self.value >> self.position - count & (1 << count) - 1

    def number(self, forms: Forms = _ENUM) -> int:
        offset, count = forms[self.read(2)]
        return offset + self.read(count)


@dataclass
class Header:
    """What the header says. Places are in bits from the start of the codestream."""

    area: int
    orientation: int = 1
    animated: bool = False
    has_preview: bool = False
    bits: int = 8
    has_alpha: bool = False
    premultiplied: bool = False
    lossy: bool = True  # The colours are stored as XYB.
    grey: bool = False
    has_profile: bool = False
    codes: tuple[int, int] | None = SRGB  # None if H.273 has none
    depth_place: int = 0
    colour_places: tuple[int, int] = (0, 0)


def _area(bits: _Bits) -> int:
    small = bits.read()

    def side() -> int:
        return 8 * bits.read(5) + 8 if small else bits.number(_SIDE)

    height, ratio = side(), bits.read(3)
    across, down = _RATIOS[ratio - 1]
    return height * (height * across // down if ratio else side())


def _read_extra_fields(bits: _Bits, header: Header) -> None:
    header.orientation = bits.read(3) + 1
    if bits.read():
        _area(bits)  # at which to show the picture
    if bits.read():
        header.has_preview, forms = True, _PREVIEW_SIDE[bits.read()]
        bits.number(forms)
        if not bits.read(3):
            bits.number(forms)
    if bits.read():
        header.animated = True
        for forms in _ANIMATION:
            bits.number(forms)
        bits.read()


def _depth(bits: _Bits) -> int:
    floating = bits.read()
    depth = bits.number(_DEPTH[floating])
    bits.read(4 * floating)
    return depth


def _read_alpha(bits: _Bits, header: Header) -> None:
    count = bits.number(((0, 0), (1, 0), (2, 4), (1, 12)))
    header.has_alpha = count > 0
    if count == 0 or (count == 1 and bits.read()):
        return
    if count > 1 or bits.number():
        raise ValueError(
            "it has channels other than colour and alpha, such as black or depth. "
            "Convert it to RGB, for example with djxl."
        )
    _depth(bits)
    bits.number(((0, 0), (3, 0), (4, 0), (1, 3)))
    bits.read(8 * bits.number(((0, 0), (0, 4), (16, 5), (48, 10))))  # its name
    header.premultiplied = bool(bits.read())


def _read_colour(bits: _Bits, header: Header) -> None:
    header.has_profile, header.grey = bool(bits.read()), bits.number() == _GREY
    if header.has_profile:
        return

    def choice(n_coordinates: int) -> int:
        code = bits.number()
        for _ in range(n_coordinates if code == _CUSTOM else 0):
            bits.number(_CHROMATICITY)
        return code

    illuminant, primaries = choice(2), BT709 if header.grey else choice(6)
    has_gamma = bits.read()
    curve = bits.read(24) if has_gamma else bits.number()
    bits.number()  # the rendering intent
    if (primaries, illuminant) == (_P3, _D65):
        primaries = _DISPLAY_P3
    known = not has_gamma and illuminant == (_DCI if primaries == _P3 else _D65)
    header.codes = (
        (primaries, curve)
        if known and primaries in PRIMARIES and curve in CURVES
        else None
    )


def parse(stream: bytes) -> Header:
    """Read the header of a codestream."""
    if not stream.startswith(b"\xff\x0a"):
        raise ValueError("it holds no codestream")
    bits = _Bits(stream)
    header = Header(_area(bits))
    if bits.read():
        return header
    if bits.read():
        _read_extra_fields(bits, header)
    header.depth_place = bits.position
    header.bits = _depth(bits)
    bits.read()
    _read_alpha(bits, header)
    header.lossy, start = bool(bits.read()), bits.position
    if not bits.read():
        _read_colour(bits, header)
    header.colour_places = (start, bits.position)
    return header


def with_twelve_bits(stream: bytes, header: Header) -> bytes:
    """Have a lossy picture of 8 or 10 bits decoded with 12; the field is as long."""
    length, shift = header.depth_place // 8 + 2, header.depth_place + 1
    value = int.from_bytes(stream[:length], "little") & ~(3 << shift) | 2 << shift
    return value.to_bytes(length, "little") + stream[length:]


def _enum(code: int) -> Iterator[Field]:
    form = sum(code >= offset for offset, _ in _ENUM[1:])
    offset, count = _ENUM[form]
    yield from ((form, 2), (code - offset, count))


def _replace_colour(stream: bytes, header: Header, fields: Iterable[Field]) -> bytes:
    """Replace all from the colour space to the first frame, which starts on a byte."""
    start, end = header.colour_places
    value, length = _Bits(stream).value & (1 << start) - 1, start
    for number, count in fields:
        value, length = value | number << length, length + count
    frames = stream[-(-(end + _ENDING[1]) // 8) :]
    return value.to_bytes(-(-length // 8), "little") + frames


def with_colour(stream: bytes, codes: tuple[int, int]) -> bytes:
    """Change the colour space that is named in a codestream from our own encoder."""
    header = parse(stream)
    if header.codes == codes:
        return stream
    primaries, curve = codes
    fields = [
        (0, 2),  # neither the default, nor a profile
        *_enum(_GREY if header.grey else _RGB),
        *_enum(_DCI if primaries == _P3 else _D65),
        *(() if header.grey else _enum(min(primaries, _P3))),
        (0, 1),  # no plain gamma
        *_enum(curve),
        *_enum(_RELATIVE_INTENT),
        _ENDING,
    ]
    return _replace_colour(stream, header, fields)


def with_profile(stream: bytes, profile: bytes) -> bytes:
    """Put an ICC profile into a lossless codestream from our own encoder."""
    header = parse(stream)
    fields = [
        (2, 2),  # not the default, but a profile
        *_enum(_GREY if header.grey else _RGB),
        _ENDING,
        *jxl_profile.encode(profile),
    ]
    return _replace_colour(stream, header, fields)
