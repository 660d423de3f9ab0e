from collections.abc import Sequence

from .._arrays import Array, Floats, Indices

def read_patches(
    volume: Array, positions: Indices, patch: Sequence[int], groups: Array
) -> None: ...
def add_weights(
    weights: Floats, positions: Indices, patch: Sequence[int], totals: Floats
) -> None: ...
def add_patches(
    groups: Array,
    weights: Floats,
    positions: Indices,
    patch: Sequence[int],
    sums: Floats,
) -> None: ...
