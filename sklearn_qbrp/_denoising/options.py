"""Validating the parameters that the estimators and ``denoise`` share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._axes import Axes
from .._engine.cubes import CubeDenoiser
from .._engine.plan import Method
from .._engine.presets import Overrides, make_method
from .._engine.regions import Stack
from .._engine.stacks import denoise_stacks
from .._layouts import image_layout
from .._noise.stack import NoiseStack
from .._noise.whitening import Strength
from .._validation import as_generator, check_integer, check_number
from .._workers import Workers
from .sigma import Sigma, noise_models

# So few make a single tile, which takes less time than counting the cores does.
_FEW_PIXELS = 128 * 128


@dataclass(frozen=True)
class Options:
    """How to denoise, apart from the noise level. Other tasks extend this."""

    method: Method
    axes: Axes
    strength: Strength
    n_threads: int | None
    verbose: bool

    task: ClassVar[str] = "Denoising"

    def workers(self, stacks: list[Stack], n_runs: int = 1) -> Workers:
        """Start threads, with a progress bar for so many runs over the stacks."""
        n_pixels = sum(stack[..., 0].size for stack in stacks)
        small = n_pixels <= _FEW_PIXELS and not self.axes.cubes
        return Workers(
            self.n_threads or (1 if small else None),
            n_runs * n_pixels,
            self.task * (self.verbose and n_runs > 0),
        )

    def run(
        self, stacks: list[Stack], noises: list[NoiseStack], workers: Workers
    ) -> list[Stack]:
        """Denoise stacks of images, or cubes."""
        if not self.axes.cubes:
            return denoise_stacks(stacks, noises, self.method, self.strength, workers)
        cubes = CubeDenoiser(self.method, self.strength, self.axes.bands, workers)
        return list(map(cubes.denoise, stacks, noises))

    def predict(
        self, stacks: list[Stack], noises: list[NoiseStack], workers: Workers
    ) -> list[Stack]:
        """Return the stacks as they would be without noise."""
        return self.run(stacks, noises, workers)

    def run_on(self, image: Stack, sigma: Sigma) -> Any:
        """Lay out one image or cube, model its noise, run, and restore its form."""
        stacks, restore = image_layout(image, self.axes)
        with self.workers(stacks) as workers:
            noises = noise_models(stacks, self.axes, sigma, None, workers)
            return restore(self.run(stacks, noises, workers))


def draw_seed(random_state: Any) -> int:
    """Return the seed of the sketches."""
    return int.from_bytes(as_generator(random_state).bytes(4), "little")


def _check_strength(strength: Any) -> Strength:
    if not isinstance(strength, list | tuple) and np.ndim(strength) == 0:
        return Strength(*[check_number(strength, "strength")] * 2)
    if len(strength) != 2:
        raise ValueError(
            f"strength must be a number, or a pair (luma, chroma), got {strength!r}."
        )
    return Strength(*(check_number(value, "Each strength") for value in strength))


def check_options(
    name: str, given: Overrides, axes: Axes, strength: Any, n_threads: Any, verbose: Any
) -> Options:
    """Validate the options for the preset or baseline called ``name``."""
    if n_threads is not None:
        n_threads = check_integer(n_threads, "n_threads (None for all cores)", 1, 4096)
    if not isinstance(verbose, bool | np.bool_):
        check_integer(verbose, "verbose, unless True or False,", 0)
    method, pair = make_method(name, given), _check_strength(strength)
    if method.published and axes.cubes:
        setting = 'channels="bands"' if axes.bands else "depth_axis"
        raise ValueError(
            f'preset="{name}" is defined for single colour images, and cannot serve '
            f'{setting}. Use "fast", "balanced" or "best".'
        )
    if axes.bands and pair.luma != pair.chroma:
        raise ValueError(
            f'channels="bands" has no luma and chroma, so strength={strength!r} cannot '
            "serve. Give one number."
        )
    return Options(method, axes, pair, n_threads, bool(verbose))
