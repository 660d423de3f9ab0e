"""The one loop of every task but denoising, which is known as plug-and-play.

It fits an estimate to the data and denoises it, in turn, at a falling noise level. The
tasks differ only in their ``Fit``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import iadd
from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import Floats, Images, Mask, Planes
from .._constants import TABLES, default_settings
from .._engine.components import leading_components
from .._engine.passes import mix, run_plan
from .._engine.plan import Plan
from .._engine.presets import Method, Settings
from .._noise.cells import cell_shape
from .._noise.decoding import decode
from .._noise.encoding import Encoded, Encoding
from .._workers import Workers, by_parts, share

# The first level is at least this many times the last, unless a table says otherwise.
_LEAST_FALL = 3.0
_FAR = 1e8  # levels; it stands for any value that is further away
_MOST_SHIFT = 1 << 10  # of the grid of references, in pixels


class Fit(Protocol):
    """Says how to fit the data of one task."""

    def __call__(self, estimate: Planes, level: float, /) -> Planes:
        """Move an estimate, whose error is about ``level``, towards the data."""


class Step(NamedTuple):
    """One turn of the loop."""

    level: float
    momentum: float
    memory: float  # the share of what was removed that the next turn gets back
    weight: float  # of its estimate in the result
    plan: Plan
    piloted: bool  # The last estimate is its pilot, and it has no BRP.
    origin: tuple[int, int]  # of the grid of references


@dataclass(frozen=True)
class Schedule:
    """The steps of a task, such as ``"inpaint"``, by a preset's table."""

    task: str
    method: Method
    n_steps: int | None
    _made: dict[tuple[float, str], list[Step]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[object, ...]:
        # Dask sends it to other processes, and plans cannot be pickled.
        return Schedule, (self.task, self.method, self.n_steps)

    def settings(self, level: float = 25, variant: str = "") -> Settings:
        """Return the constants at a level; those of the loop itself do not vary.

        A ``variant`` may have rows of its own, for all presets or for one. It is a
        motion, as from ``find_scenes``, or ``"soft"`` for such a blur.
        """
        preset = f"{self.task}-{self.method.name}"
        settings = default_settings(preset, level)
        for table in (f"{self.task}-{variant}", f"{preset}-{variant}"):
            if table in TABLES:
                settings |= default_settings(table, level)
        return settings

    def _last_level(self, noise_level: float, variant: str) -> float:
        loop = self.settings(variant=variant)
        return max(loop["last_level"], loop["last_factor"] * noise_level)

    def last_settings(self, noise_level: float, variant: str = "") -> Settings:
        """Return the constants of the last step, for noise of this level."""
        return self.settings(self._last_level(noise_level, variant), variant)

    def steps(self, noise_level: float, variant: str = "") -> list[Step]:
        """Return the steps for data whose own noise has this level."""
        if (noise_level, variant) in self._made:
            return self._made[noise_level, variant]
        loop = self.settings(variant=variant)
        last = self._last_level(noise_level, variant)
        first = max(loop["first_level"], loop.get("least_fall", _LEAST_FALL) * last)
        count = self.n_steps or round(loop["n_steps"])
        momenta = np.linspace(loop["first_momentum"], loop["last_momentum"], count)
        # The steps' errors differ, so their mean can be better than the last one.
        weights = loop.get("fading", 0.0) ** np.arange(count)[::-1]
        weights /= weights.sum()
        # A grid that stayed put would print itself on the result.
        random, steps = np.random.RandomState(self.method.given.seed), []
        for index, level in enumerate(np.geomspace(last, first, count)[::-1].tolist()):
            whole = self.method.plan_from(self.settings(level, variant))
            # Late in the loop, the last estimate is a better pilot than BRP would make.
            piloted = len(whole.passes) > 1 and index >= loop["brp_share"] * count
            # Coarse noise need only be gone by the end.
            halved = count - index <= loop["half_share"] * count
            plan = Plan(
                whole.passes[1:] if piloted else whole.passes,
                whole.half_size if halved else None,
            )
            down, across = random.randint(_MOST_SHIFT, size=2).tolist()
            steps.append(
                Step(
                    level=level,
                    momentum=momenta[index],
                    memory=loop["memory"],
                    weight=weights[index],
                    plan=plan,
                    piloted=piloted,
                    origin=(down, across),
                )
            )
        return self._made.setdefault((noise_level, variant), steps)


def _by_rows(function: Callable[..., object], *planes: Planes) -> None:
    """Share out a function that works in place, on planes of one shape."""
    height, size = planes[0].shape[2], planes[0][:, :, 0].size
    by_parts(lambda rows: function(*(p[:, :, rows] for p in planes)), height, size // 2)


def _look_ahead(
    step: Step, ahead: Planes, estimate: Planes, previous: Planes, removed: Planes
) -> None:
    np.subtract(estimate, previous, out=ahead)
    ahead *= np.float32(step.momentum)
    ahead += estimate
    ahead -= removed


def _remember(step: Step, noisy: Planes, estimate: Planes) -> None:
    noisy -= estimate
    noisy *= np.float32(step.memory)


def _add_times(weight: float, total: Planes, estimate: Planes) -> None:
    total += np.float32(weight) * estimate


class Loop:
    """Fits an estimate (planes, channels, H, W) to the data and denoises it, in turn.

    Damage acts on the channels as they were, so an estimate is mixed by ``basis`` into
    luma and chroma only while it is denoised. More channels than that has are bands.
    The unit of the levels gives a usual scene the extent ``TYPICAL_EXTENT``.
    """

    def __init__(self, basis: Floats, workers: Workers) -> None:
        self._basis, self._workers = basis, workers

    def run(
        self,
        steps: list[Step],
        estimate: Planes,
        fit: Fit,
        work: float,
        wanted: Mask | None = None,
        variance: Planes | float = 1,
    ) -> Planes:
        """Improve an estimate; see ``run_pass`` for the last three arguments."""
        previous, removed = estimate, np.zeros_like(estimate)
        is_averaged = any(0 < step.weight < 1 for step in steps)
        mean = np.zeros_like(estimate) if is_averaged else None
        for step in steps:
            ahead = np.empty_like(estimate)
            _by_rows(partial(_look_ahead, step), ahead, estimate, previous, removed)
            previous = estimate
            _by_rows(iadd, removed, fit(ahead, step.level))
            del ahead
            own = work / len(steps)
            estimate = self._denoise(step, removed, previous, own, wanted, variance)
            _by_rows(partial(_remember, step), removed, estimate)
            if mean is not None:
                _by_rows(partial(_add_times, step.weight), mean, estimate)
        return estimate if mean is None else mean

    def _denoise(
        self,
        step: Step,
        noisy: Planes,
        last: Planes,
        work: float,
        wanted: Mask | None,
        variance: Planes | float,
    ) -> Planes:
        """Denoise the luma and chroma, or the bands' components three at a time."""
        basis, parts = self._basis, []
        if noisy.shape[1] > len(basis):  # They are bands.
            basis, faint = leading_components(noisy, step.level)
            parts.append(faint)

        def denoise(rows: Floats) -> Planes:
            planes = mix(rows / step.level, noisy)
            cells = np.broadcast_to(np.float32(variance), cell_shape(planes.shape))
            cleaned = run_plan(
                step.plan,
                Encoded(planes, cells, cells),
                step.origin,
                self._workers,
                work * len(rows) / len(basis),
                mix(rows / step.level, last) if step.piloted else None,
                wanted,
            )
            return mix(rows.T * step.level, cleaned)

        parts += share(denoise, np.split(basis, len(basis) // 3 or len(basis)))
        return reduce(iadd, parts)


class ImageLoop(Loop):
    """The loop for some encoded images, which must share their basis.

    One unit of the encoding makes ``unit`` of the levels. If each ``n_bands`` of the
    images are the bands of one plane, those are its channels here.
    """

    def __init__(self, encoding: Encoding, unit: float, n_bands: int = 1) -> None:
        super().__init__(encoding.basis[0], encoding.workers)
        self._encoding, self._unit, self._n_bands = encoding, unit, n_bands

    def data(self) -> Planes:
        """Return the images."""
        planes = mix(self._basis.T * self._unit, self._encoding.encode().planes)
        return planes.reshape(len(planes) // self._n_bands, -1, *planes.shape[2:])

    def place_of(self, values: Floats | float) -> Planes:
        """Return where a pixel value of each channel lies in ``data``, as (C, 1, 1)."""
        offset, divisor = self._encoding.offset[0], self._encoding.divisor[0]
        places = (values - offset) / divisor * self._unit
        return places.clip(-_FAR, _FAR).astype(np.float32)[:, None, None]

    def decode(self, estimate: Planes) -> Images:
        """Return an estimate as pixels."""
        images = estimate.reshape(-1, len(self._basis), *estimate.shape[2:])
        change = mix(self._basis / self._unit, images)
        change -= self._encoding.encode().planes  # which would take memory to keep
        return decode(self._encoding, change)
