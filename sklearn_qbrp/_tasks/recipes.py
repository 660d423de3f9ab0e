"""From a call's parameters to its recipe, and from a recipe and a layout to a result.

A function passes its ``locals()``. An estimator passes its parameters and its ``seed``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Batch, Mask
from .._data.axes import Axes, check_axes
from .._data.containers import is_lazy
from .._data.layouts import Layout
from .._engine.presets import BASELINES, PRESETS, Method, Overrides
from .._noise.encoding import Strength
from .._noise.sigma import Sigma, check_sigma, model_noise
from .._noise.table import NoiseTable
from .._validation import as_generator, check_choice, check_integer, check_number
from .._workers import Workers
from .deblurring import Deblur
from .denoising import Denoise
from .driver import count_pixels, run_task
from .inpainting import Inpaint
from .loop import Schedule
from .psf import check_psf
from .task import Source, Task

Parameters = Mapping[str, Any]

# So few make a single tile, which takes less time than counting the cores does.
_FEW_PIXELS = 128 * 128
_MOST_STEPS = 10_000


class Recipe(NamedTuple):
    """The checked parameters of a call."""

    tasks: Sequence[Task]  # They run in turn, under the same model of the noise.
    method: Method
    sigma: Sigma
    axes: Axes
    n_threads: int | None
    verbose: bool

    def workers(self, batches: Sequence[Batch], n_runs: int = 1) -> Workers:
        """Start threads, with a progress bar for so many runs over the batches."""
        n_pixels = count_pixels(batches)
        return Workers(
            self.n_threads or (1 if n_pixels <= _FEW_PIXELS else None),
            n_runs * len(self.tasks) * n_pixels,
            self.tasks[0].label if self.verbose and n_runs else "",
        )

    def run(
        self,
        batches: Sequence[Batch],
        noises: Sequence[NoiseTable],
        workers: Workers,
        holes: Mask | None = None,
    ) -> Sequence[Batch]:
        """Run the tasks on batches whose noise is known; see ``Source`` for holes."""
        for task in self.tasks:
            sources = list(map(partial(Source, holes=holes), batches, noises))
            batches = run_task(task, sources, workers)
        return batches

    def apply(self, layout: Layout, holes: Mask | None = None) -> Any:
        """Model the noise of one stack, run the tasks, and restore its form."""
        batches, restore = layout
        if is_lazy(batches[0]):
            from .lazy import run_lazily

            lazy = run_lazily(self.tasks, batches[0], self.sigma, holes, self.n_threads)
            return restore([lazy])
        with self.workers(batches) as workers:
            noises = model_noise(batches, self.sigma, workers)
            return restore(self.run(batches, noises, workers, holes))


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


def denoising(given: Parameters) -> Recipe:
    """Check the parameters that all tasks share."""
    if "method" in given:
        name = check_choice(given["method"], "method", BASELINES)
    else:
        name = check_choice(given["preset"], "preset", PRESETS)
    sizes = {f.name: given.get(f.name) for f in fields(Overrides) if f.metadata}
    seed = given["seed"] if "seed" in given else draw_seed(given["random_state"])
    method, axes = Method(name, Overrides(**sizes, seed=seed)), check_axes(given)
    n_threads, verbose = given["n_threads"], given["verbose"]
    if n_threads is not None:
        n_threads = check_integer(n_threads, "n_threads (None for all cores)", 1, 4096)
    if not isinstance(verbose, bool | np.bool_):
        check_integer(verbose, "verbose, unless True or False,", 0)
    strength = _check_strength(given.get("strength", 1))
    if method.published and (axes.bands or axes.depth_axis is not None):
        setting = 'channels="bands"' if axes.bands else "depth_axis"
        raise ValueError(
            f'preset="{name}" is defined for single colour images, and cannot serve '
            f'{setting}. Use "fast", "balanced" or "best".'
        )
    if axes.bands and strength.luma != strength.chroma:
        raise ValueError(
            'channels="bands" has no luma and chroma, so '
            f"strength={given['strength']!r} cannot serve. Give one number."
        )
    sigma = check_sigma(
        given["sigma"], ["auto", "fit"] if "seed" in given else ["auto"]
    )
    tasks = [Denoise(method, strength)]
    return Recipe(tasks, method, sigma, axes, n_threads, bool(verbose))


def _schedule(task: str, method: Method, n_steps: Any) -> Schedule:
    if n_steps is not None:
        n_steps = check_integer(n_steps, "n_steps", 1, _MOST_STEPS)
    return Schedule(task, method, n_steps)


def inpainting(given: Parameters) -> Recipe:
    """Fill the holes, and then remove the noise if there is said to be any."""
    recipe = denoising(given)
    inpaint = Inpaint(_schedule("inpaint", recipe.method, given["n_steps"]))
    noisy = isinstance(recipe.sigma, str) or np.any(np.asarray(recipe.sigma))
    return recipe._replace(tasks=[inpaint, *recipe.tasks] if noisy else [inpaint])


def deblurring(given: Parameters) -> Recipe:
    """Undo the blur, or only denoise if the kernel is a single point."""
    strengths = np.ravel(np.asarray(given["strength"], object))
    if len(strengths) not in (1, 2) or any(s != strengths[0] for s in strengths[1:]):
        raise ValueError("Deblurring has one strength, and not a pair. Give one.")
    recipe = denoising(given)
    schedule = _schedule("deblur", recipe.method, given["n_steps"])
    kernel = check_psf(given["psf"])
    if kernel.size == 1:
        return recipe
    return recipe._replace(tasks=[Deblur(schedule, kernel, float(strengths[0]))])
