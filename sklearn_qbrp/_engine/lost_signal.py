"""The last stage of denoising, which gives back signal that the passes removed."""

from __future__ import annotations

from .._arrays import Planes
from .._noise.encoding import Encoded
from .._workers import Workers
from .points import restore_points


def give_back(
    noisy: Encoded, result: Planes, n_planes: int, n_bands: int, workers: Workers
) -> None:
    """Add the lost signal to ``result``, in place.

    Both are (stacks * planes * bands, C, H, W). Only single images come in numbers.
    """
    if n_planes * n_bands == 1 and result.shape[1] == 1:
        restore_points(noisy.planes, result, noisy.variance)
