"""Running a plan: its passes in turn, and beside them its half-size plan."""

from __future__ import annotations

import numpy as np

from .._arrays import Floats, Mask, Planes
from .._kernels import simd
from .._noise.cells import cell_means
from .._noise.encoding import Encoded
from .._workers import Workers, by_parts, side_by_side
from .plan import Feedback, Plan
from .scales import merge
from .tiling import run_pass

# A smaller image has no frequencies that its patches cannot see.
_MIN_SIDE_TO_HALVE = 24
_LEAST_VARIANCE = 1e-6


def mix(matrix: Floats, planes: Planes) -> Planes:
    """Multiply the channels of each pixel by a matrix."""
    matrix32, planes = (np.ascontiguousarray(a, np.float32) for a in (matrix, planes))
    mixed = np.empty((len(planes), len(matrix), *planes.shape[2:]), np.float32)
    by_parts(
        lambda rows: simd.mix(matrix32, planes[:, :, rows], mixed[:, :, rows]),
        planes.shape[2],
        planes[:, :, :1].size // 4,
    )
    return mixed


def run_plan(
    plan: Plan,
    encoded: Encoded,
    origin: tuple[int, int],
    workers: Workers,
    work: float,
    pilot: Planes | None = None,
    wanted: Mask | None = None,
) -> Planes:
    """Denoise planes; see ``run_pass`` for the arguments.

    A ``pilot`` stands in for the result of a pass before the first.
    """
    noisy, variance, pooled = encoded
    half = plan.half_size if min(noisy.shape[2:]) >= _MIN_SIDE_TO_HALVE else None
    half_work = work / 5 if half else 0

    def at_full_size() -> Planes:
        share = (work - half_work) / len(plan.passes)
        estimate = noisy if pilot is None else pilot
        for step in plan.passes:
            if not step.n_siblings:
                start, source, guide, assumed = estimate, noisy, estimate, variance
                if step.feedback:
                    source, assumed = _feed_back(
                        noisy, start, variance, step.feedback, step.luma_only
                    )
                    guide = source
            grid = (origin[0] + 2 * step.n_siblings, origin[1] + step.n_siblings)
            result = run_pass(
                step, source, start, guide, assumed, grid, workers, share, wanted
            )
            if step.n_siblings:
                result -= (result - estimate) * (1 - 1 / (step.n_siblings + 1))
            estimate = result
        return estimate

    if not half:
        return at_full_size()

    def at_half_size() -> Planes:
        halved = Encoded(simd.halve(noisy), *[pooled[:, :, ::2, ::2]] * 2)
        corner = (origin[0] // 2, origin[1] // 2)
        return run_plan(half.plan, halved, corner, workers, half_work)

    fine, coarse = side_by_side(at_full_size, at_half_size)
    return merge(half, coarse, fine, pooled)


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
    remaining = np.abs(variance - removed.mean(axis=1, keepdims=True))
    remaining = feedback.factor**2 * remaining + feedback.floor**2 * variance
    return blend, np.maximum(remaining, _LEAST_VARIANCE)
