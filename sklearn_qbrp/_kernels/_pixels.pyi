from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Singles: TypeAlias = NDArray[np.float32]
_Doubles: TypeAlias = NDArray[np.float64]

def encode(
    images: NDArray[Any],
    shot: _Doubles,
    offset: _Doubles,
    sigma: _Doubles,
    basis: _Doubles,
    planes: _Singles,
    start: int,
    stop: int,
) -> None: ...
def decode(
    images: NDArray[Any],
    shot: _Doubles,
    sigma: _Doubles,
    unit: _Doubles,
    basis: _Doubles,
    limit: float,
    unbiasing: float,
    change: _Singles,
    start: int,
    stop: int,
) -> None: ...
def add_change(
    images: NDArray[Any],
    change: _Singles,
    unit: _Doubles,
    low: float,
    high: float,
    curve: _Singles | None,
    out: NDArray[Any],
    start: int,
    stop: int,
) -> None: ...
def divide(
    sums: _Singles,
    weights: _Singles,
    unweighted: _Singles,
    others: _Singles,
    out: _Singles,
    start: int,
    stop: int,
) -> None: ...
