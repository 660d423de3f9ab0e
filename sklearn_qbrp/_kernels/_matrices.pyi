# Describes every build of _matrices.pyx: _matrices_float32_baseline and so on.

from .._arrays import Array, Indices

def multiply(a: Array, b: Array, pairs: Indices, out: Array) -> bool: ...

class Projections:
    def __init__(
        self, shape: tuple[int, ...], sketch: Array, rank: int, n_iter: int
    ) -> None: ...
    def run(self, a: Array, u: Array, s: Array, vh: Array) -> None: ...
