"""Running a plan: its passes in turn, then its half-size pass."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._kernels import _pixels
from .._noise.cells import cell_means
from .._noise.model import Floats, Planes
from .._workers import Workers
from .plan import Feedback, Plan
from .tiling import run_pass

# A smaller image has no frequencies that its patches cannot see.
_MIN_SIDE_TO_HALVE = 24
_FILTER_REACH = 3  # half-size pixels
_LEAST_VARIANCE = 1e-6


def mix(matrix: Floats, planes: Planes) -> Planes:
    """Multiply the channels of each pixel by a matrix."""
    columns = planes.reshape(*planes.shape[:2], -1)
    mixed = matrix.astype(np.float32) @ columns
    return mixed.reshape(len(planes), -1, *planes.shape[2:])


def run_plan(
    plan: Plan,
    noisy: Planes,
    variance: Planes,
    origin: tuple[int, int],
    workers: Workers,
    work: float,
    pilot: Planes | None = None,
    wanted: NDArray[np.bool_] | None = None,
) -> Planes:
    """Denoise a stack of planes; see ``run_pass`` for the arguments.

    A ``pilot`` stands in for the result of a pass before the first.
    """
    half = plan.half_size if min(noisy.shape[2:]) >= _MIN_SIDE_TO_HALVE else None
    half_work = work / 5 if half else 0
    pass_work = (work - half_work) / len(plan.passes)

    estimate = noisy if pilot is None else pilot
    for step in plan.passes:
        source, guide, left = noisy, estimate, variance
        if step.feedback:
            source, left = _feed_back(
                noisy, estimate, variance, step.feedback, step.luma_only
            )
            guide = source
        estimate = run_pass(
            step, source, estimate, guide, left, origin, workers, pass_work, wanted
        )

    if half:
        coarse = run_plan(
            half.plan,
            _pixels.halve(noisy),
            variance[:, :, ::2, ::2],
            (origin[0] // 2, origin[1] // 2),
            workers,
            half_work,
        )
        taps = _doubling_taps(half.cutoffs, half.gains)
        workers.map(
            lambda c: _merge(coarse[:, c], taps[c], estimate[:, c]),
            [slice(c, c + 1) for c in range(estimate.shape[1])],
        )
    return estimate


def _merge(coarse: Planes, taps: NDArray[np.float32], estimate: Planes) -> None:
    """Move the low frequencies of ``estimate`` towards ``coarse``; both change."""
    coarse -= _pixels.halve(estimate)
    _pixels.add_doubled(coarse, taps, estimate)


def _feed_back(
    noisy: Planes,
    estimate: Planes,
    variance: Planes,
    feedback: Feedback,
    luma_only: bool,
) -> tuple[Planes, Planes]:
    """Return the blend that the next pass takes, and the variance of its noise."""
    fed = slice(1 if luma_only else None)
    residual = noisy[:, fed] - estimate[:, fed]
    blend = estimate.copy()
    blend[:, fed] += feedback.share * residual
    removed = (1 - feedback.share) ** 2 * cell_means(residual * residual)
    # The channels of a pass share one noise level.
    left = np.abs(variance - removed.mean(axis=1, keepdims=True))
    left = feedback.factor**2 * left + feedback.floor**2 * variance
    return blend, np.maximum(left, _LEAST_VARIANCE)


@lru_cache(maxsize=64)
def _doubling_taps(
    cutoffs: tuple[float, float], gains: tuple[float, float]
) -> NDArray[np.float32]:
    """Return windowed sinc filters, (channel, phase, tap), that also undo halving."""
    cutoff, gain = (np.array(pair)[[0, 1, 1], None, None] for pair in (cutoffs, gains))
    # A full-size pixel lies a quarter of a half-size one to either side of it.
    distance = np.arange(-_FILTER_REACH, _FILTER_REACH + 1) + np.array(
        [[0.25], [-0.25]]
    )
    window = np.cos(np.pi * distance / (2 * _FILTER_REACH + 1))
    taps = np.sinc(cutoff * distance) * window
    taps *= np.sqrt(gain / 2) / taps.sum(axis=-1, keepdims=True)
    return taps.astype(np.float32)
