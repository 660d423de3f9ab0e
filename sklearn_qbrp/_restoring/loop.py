"""The one loop of inpainting and deblurring, which is known as plug-and-play."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._constants import default_settings
from .._engine.passes import mix, run_plan
from .._engine.plan import Plan
from .._engine.presets import Overrides, Settings, plan_from
from .._noise.cells import cell_shape
from .._noise.model import Floats, Planes
from .._noise.rings import opponent_basis
from .._workers import Workers

# The first level is at least this many times the last.
_LEAST_FALL = 3.0
_MOST_SHIFT = 1 << 10  # of the grid of references, in pixels


class Step(NamedTuple):
    """One turn of the loop."""

    level: float
    momentum: float
    plan: Plan
    piloted: bool  # The last estimate is its pilot, and it has no BRP.
    origin: tuple[int, int]  # of the grid of references


@dataclass(frozen=True)
class Schedule:
    """The steps of a task, ``"inpaint"`` or ``"deblur"``, by a preset's table."""

    task: str
    preset: str
    given: Overrides
    n_steps: int | None
    _made: dict[float, list[Step]] = field(default_factory=dict)

    def settings(self, level: float = 25) -> Settings:
        """Return the constants at a level; those of the loop itself do not vary."""
        return default_settings(f"{self.task}-{self.preset}", level)

    def steps(self, noise_level: float) -> list[Step]:
        """Return the steps for data whose own noise has this level."""
        if noise_level not in self._made:
            self._made[noise_level] = list(self._make_steps(noise_level))
        return self._made[noise_level]

    def _make_steps(self, noise_level: float) -> Iterator[Step]:
        loop = self.settings()
        last = max(loop["last_level"], loop["last_factor"] * noise_level)
        first = max(loop["first_level"], _LEAST_FALL * last)
        count = self.n_steps or round(loop["n_steps"])
        momenta = np.linspace(loop["first_momentum"], loop["last_momentum"], count)
        # A grid that stayed put would print itself on the result.
        random = np.random.RandomState(self.given.seed)
        for index, level in enumerate(np.geomspace(last, first, count)[::-1]):
            passes = plan_from(self.preset, self.settings(level), self.given).passes
            # Late in the loop, the last estimate is a better pilot than BRP would make.
            piloted = len(passes) > 1 and index >= loop["brp_share"] * count
            down, across = random.randint(_MOST_SHIFT, size=2).tolist()
            plan = Plan(passes[piloted:])
            yield Step(level, momenta[index], plan, piloted, (down, across))


def alternate(
    start: Planes,
    fit: Callable[[Planes, float], Planes],
    schedule: Schedule,
    noise_level: float,
    basis_sigma: Floats,
    workers: Workers,
    work: float,
    wanted: NDArray[np.bool_] | None = None,
) -> Planes:
    """Fit an estimate to the data and denoise it, in turn, at a falling level.

    Parameters
    ----------
    start : ndarray of shape (n, C, H, W)
        A first estimate, in the unit of the levels.
    fit : callable
        From an estimate and a level, to one that agrees better with the data.
    schedule : Schedule
    noise_level : float
        That of the data.
    basis_sigma : ndarray of shape (C,)
        What each channel was divided by, so that the luma can follow grey.
    workers, work, wanted
        See ``run_pass``.
    """
    steps = schedule.steps(noise_level)
    (basis,) = opponent_basis(basis_sigma[None])
    variance = np.broadcast_to(np.float32(1), cell_shape(start.shape))
    estimate = previous = start
    for level, momentum, plan, piloted, origin in steps:
        ahead = estimate - previous
        ahead *= np.float32(momentum)
        ahead += estimate
        cleaned = run_plan(
            plan,
            mix(basis / level, fit(ahead, level)),
            variance,
            origin,
            workers,
            work / len(steps),
            mix(basis / level, estimate) if piloted else None,
            wanted,
        )
        previous, estimate = estimate, mix(basis.T * level, cleaned)
    return estimate
