"""Denoising whitened bands (planes, bands, H, W) through their principal components."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._noise.cells import cell_averages
from .._noise.model import Floats, Planes
from .._workers import Workers
from .components import find_basis, find_families, rare_spectra, shared_noise
from .levels import level_of
from .passes import mix

# Denoises up to three channels. It takes their level, planes, variance and pooled
# variance (see run_plan), and their share of all the work.
Run = Callable[[float, Planes, Planes, Planes, float], Planes]


def run_bands(
    planes: Planes,
    variance: Planes,
    pooled: Planes,
    levels: Floats,
    true_share: Floats,
    run: Run,
    workers: Workers,
) -> Planes:
    """Denoise each family of bands together, and each unrelated band alone.

    ``levels`` are 0 for bands without noise, and ``true_share`` is the variance that
    each band's noise has over the one that the passes assume.
    """
    result = planes.copy()
    live = np.flatnonzero(levels)
    families = [live[members] for members in find_families(planes, variance, live)]

    def run_alone(band: int) -> None:
        noisy = np.ascontiguousarray(planes[:, band, None])
        cells = variance[:, band, None], pooled[:, band, None]
        result[:, band, None] = run(levels[band], noisy, *cells, 1 / len(live))

    workers.spread(run_alone, [f[0] for f in families if len(f) == 1])
    for family in (f for f in families if len(f) > 1):
        share = len(family) / len(live)
        result[:, family] = _run_family(
            planes[:, family],
            variance[:, family],
            pooled[:, family],
            true_share[family],
            run,
            share,
            workers,
        )
    return result


def _run_family(
    planes: Planes,
    variance: Planes,
    pooled: Planes,
    true_share: Floats,
    run: Run,
    share: float,
    workers: Workers,
) -> Planes:
    mean = planes.mean(axis=(0, 2, 3), dtype=float).astype(np.float32)[:, None, None]
    planes -= mean
    noise = variance.mean(axis=(0, 2, 3), dtype=float)
    basis, values = find_basis(planes, noise)
    in_threes = len(basis) // 3 * 3
    components = mix(basis, planes)
    shared = shared_noise(components, values, noise * true_share, planes[:, 0].size)
    variance, pooled = (mix(basis**2, cells) * shared for cells in (variance, pooled))

    def run_three(first: int) -> None:
        chosen = slice(first, first + (3 if first < in_threes else 1))
        noisy = np.ascontiguousarray(components[:, chosen])
        low, high = np.quantile(cell_averages(noisy[:, :1]), [0.002, 0.998])
        level = float(level_of(2 * np.sqrt(noisy.shape[1]) / max(high - low, 1e-6)))
        part = share * noisy.shape[1] / len(basis)
        cells = variance[:, chosen], pooled[:, chosen]
        components[:, chosen] = run(level, noisy, *cells, part)

    workers.spread(run_three, [*range(0, in_threes, 3), *range(in_threes, len(basis))])
    result = mix(basis.T, components)
    result += rare_spectra(planes - result, noise)
    result += mean
    return result
