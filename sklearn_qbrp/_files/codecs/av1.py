"""The headers of an AV1 picture, which the codec does not show.

They give the size at which it is decoded, whatever its container says, and whether it
is quantised.
"""

from __future__ import annotations

from collections.abc import Iterator

_SEQUENCE, _FRAME_HEADER, _FRAME = 1, 3, 6  # types of units
_LONGEST = 512  # bytes of a header, as far as it is read
_TILE_WIDTH, _TILE_AREA, _MOST_TILES = 4096, 4096 * 2304, 64


class _Bits:
    def __init__(self, data: bytes) -> None:
        self.value, self.left = int.from_bytes(data), 8 * len(data)

    def read(self, count: int = 1) -> int:
        self.left -= count
        if self.left < 0:
            raise ValueError("an AV1 header is too short")
        return self.value >> self.left & (1 << count) - 1


def _units(data: bytes) -> Iterator[tuple[int, _Bits]]:
    """Yield the type and the start of each unit (OBU)."""
    position = 0
    while position < len(data):
        flags = data[position]
        position += 2 if flags & 4 else 1
        size = len(data) - position
        if flags & 2:
            size = 0
            for shift in range(0, 56, 7):
                size |= (data[position] & 127) << shift
                position += 1
                if data[position - 1] < 128:
                    break
        yield flags >> 3 & 15, _Bits(data[position : position + min(size, _LONGEST)])
        position += size


def _skip_operating_points(bits: _Bits) -> None:
    delay_length = 0
    if bits.read():  # timing
        bits.read(64)
        if bits.read():
            zeros = 0
            while not bits.read():
                zeros += 1
            bits.read(zeros if zeros < 32 else 0)
        if bits.read():  # a model of the decoder
            delay_length = bits.read(5) + 1
            bits.read(42)
    has_display_delays = bits.read()
    for _ in range(bits.read(5) + 1):
        bits.read(12)
        if bits.read(5) > 7:  # the level, which may have a tier
            bits.read()
        if delay_length and bits.read():
            bits.read(2 * delay_length + 1)
        if has_display_delays and bits.read():
            bits.read(4)


def _read_sequence(bits: _Bits) -> tuple[int, int, bool]:
    """Return the width, the height, and whether headers have a still's short form."""
    bits.read(4)
    if short := bool(bits.read()):
        bits.read(5)
    else:
        _skip_operating_points(bits)
    width_bits, height_bits = bits.read(4) + 1, bits.read(4) + 1
    return bits.read(width_bits) + 1, bits.read(height_bits) + 1, short


def coded_area(data: bytes) -> int:
    """Return the most pixels that a frame may have."""
    sizes = (_read_sequence(bits) for kind, bits in _units(data) if kind == _SEQUENCE)
    return max((width * height for width, height, _ in sizes), default=0)


def _doublings(start: int, target: int) -> int:
    return (-(-target // start) - 1).bit_length()


def _skip_even_tiles(bits: _Bits, width: int, height: int, block: int) -> None:
    columns, rows = -(-width // block), -(-height // block)
    across = _doublings(_TILE_WIDTH // block, columns)
    while across < _doublings(1, min(columns, _MOST_TILES)) and bits.read():
        across += 1
    down = max(_doublings(_TILE_AREA // block**2, columns * rows) - across, 0)
    while down < _doublings(1, min(rows, _MOST_TILES)) and bits.read():
        down += 1
    if across + down:
        bits.read(across + down + 2)


def is_quantised(data: bytes) -> bool | None:
    """Tell whether a picture is coded with loss; None unless it is a plain still."""
    units = dict(_units(data))
    sequence, frame = units.get(_SEQUENCE), units.get(_FRAME, units.get(_FRAME_HEADER))
    if not sequence or not frame:
        return None
    width, height, short = _read_sequence(sequence)
    if not short:
        return None
    block = 128 if sequence.read() else 64
    sequence.read(2)
    may_be_enlarged = sequence.read()

    frame.read()
    screen_tools = frame.read()
    frame.read(screen_tools)
    if may_be_enlarged and frame.read():
        return True
    frame.read(32 * frame.read())  # the size at which to show it
    frame.read(screen_tools)
    if not frame.read():  # Its tiles are uneven.
        return None
    _skip_even_tiles(frame, width, height, block)
    return frame.read(8) > 0
