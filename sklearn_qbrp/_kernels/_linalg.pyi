# Describes every build of _linalg.pyx: _linalg_baseline, _linalg_avx2 and so on.

from .._arrays import Array, Floats, Indices

def multiply(
    a: Array, b: Array, pairs: Indices, out: Array, scratch: Floats
) -> bool: ...
def conjugate_transpose(a: Array, out: Array) -> None: ...
def triangularize(a: Floats, turns: Floats, diagonal: Floats) -> None: ...
def bidiagonalize(
    a: Floats,
    right_turns: Floats,
    left: Floats,
    left_turns: Floats,
    band: Floats,
    scratch: Floats,
) -> None: ...
def tridiagonalize(
    a: Floats, reflectors: Floats, turns: Floats, band: Floats, scratch: Floats
) -> None: ...
def undo_reflectors(
    reflectors: Floats, turns: Floats, weights: Floats, out: Floats
) -> None: ...
