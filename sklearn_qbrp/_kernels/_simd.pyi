# Describes every build of _simd.pyx: _simd_baseline, _simd_avx2 and _simd_avx512.

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arrays import Indices

_Singles: TypeAlias = NDArray[np.float32]

N_LANES: int

class Rule: ...

class MixingBRP(Rule):
    def __init__(
        self, sketch: _Singles, n_iter: int, edge: float, thresholds: Sequence[float]
    ) -> None: ...

class Ridge(Rule):
    def __init__(self, ridges: Sequence[float], mean_ridge: float) -> None: ...

class QuaternionBRP(Rule):
    def __init__(self, pool: _Singles, n_iter: int) -> None: ...

class SpectralRule(Rule):
    def __init__(self, constant: float) -> None: ...

class SoftThreshold(SpectralRule): ...
class WeightedThreshold(SpectralRule): ...

class SchattenThreshold(SpectralRule):
    def __init__(self, constant: float, power: float) -> None: ...

class Tile:
    def __init__(
        self,
        rule: Rule,
        n_channels: int,
        n_patches: int,
        n_updated: int,
        n_images: int,
        length: int,
        room: Sequence[int],
        candidates: Sequence[int],
        followed: Sequence[int],
        window: Sequence[_Singles],
        weights: Sequence[float],
        steps: Sequence[int],
        details: tuple[float, float],
        chroma_thinning: int,
        origin: tuple[int, int],
    ) -> None: ...
    def run(
        self,
        places: Sequence[NDArray[np.int32]],
        noisy: _Singles,
        pilot: _Singles,
        guide: _Singles,
        variance: _Singles,
        wanted: NDArray[np.uint8] | None,
        stop: NDArray[np.uint8],
    ) -> None: ...
    def add_to(self, sums: _Singles, weights: _Singles) -> None: ...

class FourierTransform:
    def __init__(self, length: int) -> None: ...
    def apply(
        self, source: _Singles, target: _Singles, inverse: bool = False
    ) -> None: ...

class RealTransform:
    def apply(
        self, source: _Singles, target: _Singles, inverse: bool = False
    ) -> None: ...

class RealFourierTransform(RealTransform):
    def __init__(self, length: int) -> None: ...

class CosineTransform(RealTransform):
    def __init__(self, length: int) -> None: ...

def find_neighbors(
    pixels: _Singles,
    references: NDArray[np.int32],
    corners: NDArray[np.int32],
    patch: Sequence[int],
    candidates: Sequence[int],
    positions: Indices,
    distances: _Singles,
    stop: NDArray[np.uint8],
) -> None: ...
def mix(matrix: _Singles, planes: _Singles, out: _Singles) -> None: ...
def halve(planes: _Singles) -> _Singles: ...
def correlate(planes: _Singles, taps: _Singles) -> _Singles: ...
def add_doubled(coarse: _Singles, taps: _Singles, planes: _Singles) -> None: ...
def lane_product(a: _Singles, b: _Singles, out: _Singles, repeat: int = 1) -> None: ...
def quaternion_product(
    a: _Singles, b: _Singles, out: _Singles, repeat: int = 1
) -> None: ...
