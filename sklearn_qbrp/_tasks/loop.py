"""The one loop of inpainting and deblurring, which is known as plug-and-play."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._arrays import Images, Mask, Planes
from .._constants import default_settings
from .._engine.passes import mix, run_plan
from .._engine.plan import Plan
from .._engine.presets import Method, Settings
from .._noise.cells import cell_shape
from .._noise.decoding import decode
from .._noise.encoding import Encoded, Encoding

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
    method: Method
    n_steps: int | None
    _made: dict[float, list[Step]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[object, ...]:
        # Dask sends it to other processes, and plans cannot be pickled.
        return Schedule, (self.task, self.method, self.n_steps)

    def settings(self, level: float = 25) -> Settings:
        """Return the constants at a level; those of the loop itself do not vary."""
        return default_settings(f"{self.task}-{self.method.name}", level)

    def steps(self, noise_level: float) -> list[Step]:
        """Return the steps for data whose own noise has this level."""
        if noise_level in self._made:
            return self._made[noise_level]
        loop = self.settings()
        last = max(loop["last_level"], loop["last_factor"] * noise_level)
        first = max(loop["first_level"], _LEAST_FALL * last)
        count = self.n_steps or round(loop["n_steps"])
        momenta = np.linspace(loop["first_momentum"], loop["last_momentum"], count)
        # A grid that stayed put would print itself on the result.
        random, steps = np.random.RandomState(self.method.given.seed), []
        for index, level in enumerate(np.geomspace(last, first, count)[::-1]):
            passes = self.method.plan_from(self.settings(level)).passes
            # Late in the loop, the last estimate is a better pilot than BRP would make.
            piloted = len(passes) > 1 and index >= loop["brp_share"] * count
            down, across = random.randint(_MOST_SHIFT, size=2).tolist()
            plan = Plan(passes[1:] if piloted else passes)
            steps.append(Step(level, momenta[index], plan, piloted, (down, across)))
        return self._made.setdefault(noise_level, steps)


class Loop:
    """Fits an estimate to some encoded images and denoises it, in turn.

    Masks and blurs act on the channels as they were, so ``data`` and the estimates are
    not mixed into luma and chroma. They are in the unit of the levels, of which one
    unit of the encoding makes ``unit``. The images must share their basis.
    """

    def __init__(self, encoding: Encoding, unit: float) -> None:
        self._encoding, self._basis, self._unit = encoding, encoding.basis[0], unit

    def data(self) -> Planes:
        """Return the images."""
        return mix(self._basis.T * self._unit, self._encoding.encode().planes)

    def run(
        self,
        steps: list[Step],
        estimate: Planes,
        fit: Callable[[Planes, float], Planes],
        work: float,
        wanted: Mask | None = None,
    ) -> Planes:
        """Improve an estimate; see ``run_pass`` for ``work`` and ``wanted``.

        ``fit`` turns an estimate, at a level, into one that is nearer to the data.
        """
        variance = np.broadcast_to(np.float32(1), cell_shape(estimate.shape))
        basis, previous = self._basis, estimate
        for level, momentum, plan, piloted, origin in steps:
            ahead = estimate - previous
            ahead *= np.float32(momentum)
            ahead += estimate
            cleaned = run_plan(
                plan,
                Encoded(mix(basis / level, fit(ahead, level)), variance, variance),
                origin,
                self._encoding.workers,
                work / len(steps),
                mix(basis / level, estimate) if piloted else None,
                wanted,
            )
            previous, estimate = estimate, mix(basis.T * level, cleaned)
        return estimate

    def decode(self, estimate: Planes) -> Images:
        """Return an estimate as pixels."""
        change = mix(self._basis / self._unit, estimate)
        change -= self._encoding.encode().planes  # which would take memory to keep
        return decode(self._encoding, change)
