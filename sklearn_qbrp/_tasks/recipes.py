"""From a call's parameters to its recipe, and from a recipe and a layout to a result.

A function passes its ``locals()``. An estimator passes its parameters and its ``seed``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from itertools import zip_longest
from numbers import Real
from typing import Any, NamedTuple, cast, get_args

import numpy as np

from .._arrays import Batch, Floats, Mask
from .._data.axes import Axes, check_axes
from .._data.containers import blockwise, is_lazy
from .._data.layouts import Layout
from .._data.pixels import count_colours
from .._engine.presets import BASELINES, PRESETS, Method, Overrides
from .._faults.marking import Faults
from .._noise.encoding import Strength
from .._noise.model import NoiseModel
from .._noise.sigma import Sigma, check_sigma, model_noise, without_gaps
from .._noise.table import NoiseTable
from .._typing import Gamma, NoiseKind
from .._validation import as_generator, check_choice, check_integer, check_number
from .._workers import Workers
from .blur.psf import check_psf
from .deblurring import Deblur
from .denoising import Denoise
from .driver import count_pixels, run_task
from .inpainting import Inpaint
from .loop import Schedule
from .task import Source, Task

Parameters = Mapping[str, Any]

# So few make a single tile, which takes less time than counting the cores does.
_FEW_PIXELS = 128 * 128
_MOST_STEPS = 10_000


class Prepared(NamedTuple):
    """Batches that are ready for the tasks, with what is given for each."""

    batches: Sequence[Batch]
    holes: Sequence[Mask | None]  # see ``Source``
    sigmas: Sequence[Sigma]


def check_not_negative(batch: Batch, kind: str) -> Batch:
    """Refuse what a kind of noise cannot give; of a Dask array, once it is read."""

    def check(pixels: Batch) -> Batch:
        if pixels.size and np.ma.filled(pixels, 0).min() < 0:
            raise ValueError(
                f'noise_kind="{kind}" is for magnitudes or intensities, but the image '
                "has negative values. Undo any offset or logarithm, or mask them."
            )
        return pixels

    return batch if kind == "auto" else blockwise(check, batch.dtype, batch)


class Recipe(NamedTuple):
    """The checked parameters of a call."""

    tasks: Sequence[Task]  # They run in turn, under the same model of the noise.
    method: Method
    sigma: Sigma
    kind: NoiseKind
    faults: Faults
    axes: Axes
    n_threads: int | None
    verbose: bool
    fills_masks: bool = False  # Masked pixels are holes, unless others are given.

    @property
    def label(self) -> str:
        """That of the task which the call is for."""
        return self.tasks[0 if self.fills_masks else -1].label

    def prepare(self, layout: Layout, holes: Mask | None = None) -> Prepared:
        """Check the values, mark the faults, and lay out a map that is given."""
        batches, all_holes = list(layout.batches), [holes] * len(layout.batches)
        for index, batch in enumerate(batches):
            batches[index] = check_not_negative(batch, self.kind)
            if any(self.faults):
                batches[index], found = self.faults.mark(batches[index])
                if holes is not None or not self.fills_masks:
                    # Holes that are given come with a masked batch, so both are arrays.
                    all_holes[index] = (
                        found if holes is None else holes | cast(Mask, found)
                    )
        sigmas: Sequence[Sigma] = [self.sigma] * len(batches)
        if np.ndim(self.sigma) > 1:
            maps = layout.lay_out_map(
                cast(Floats, self.sigma), "The map given as sigma"
            )
            sigmas = list(map(without_gaps, maps, batches))
        return Prepared(batches, all_holes, sigmas)

    def workers(self, batches: Sequence[Batch], n_runs: int = 1) -> Workers:
        """Start threads, with a progress bar for so many runs over the batches."""
        n_pixels = count_pixels(batches)
        return Workers(
            self.n_threads or (1 if n_pixels <= _FEW_PIXELS else None),
            n_runs * len(self.tasks) * n_pixels,
            self.label if self.verbose and n_runs else "",
        )

    def run(
        self,
        batches: Sequence[Batch],
        noises: Sequence[NoiseTable],
        workers: Workers,
        holes: Sequence[Mask | None] = (),
    ) -> Sequence[Batch]:
        """Run the tasks on batches whose noise is known; see ``Source`` for holes."""
        for task in self.tasks:
            sources = [Source(*row) for row in zip_longest(batches, noises, holes)]
            batches = run_task(task, sources, workers)
        return batches

    def apply(self, layout: Layout, holes: Mask | None = None) -> Any:
        """Model the noise of one stack, run the tasks, and restore its form."""
        batches, all_holes, sigmas = self.prepare(layout, holes)
        if is_lazy(batch := batches[0]):
            from .lazy import delayed_noise, run_lazily

            noise = delayed_noise(batch, sigmas[0], self.kind)
            return layout.restore(
                [run_lazily(self.tasks, batch, noise, all_holes[0], self.n_threads)]
            )
        with self.workers(batches) as workers:
            noises = model_noise(batches, sigmas, self.kind, workers)
            return layout.restore(self.run(batches, noises, workers, all_holes))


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


def check_kind(kind: Any, sigma: Sigma = "auto") -> NoiseKind:
    """Return the kind of noise that is asked for, or that of a given model."""
    name = "noise_kind ('auto' finds Gaussian and Poisson noise)"
    check_choice(kind, name, get_args(NoiseKind))
    if not isinstance(sigma, NoiseModel) or kind == sigma.kind:
        return kind
    if kind != "auto":
        raise ValueError(
            f'noise_kind="{kind}" contradicts the NoiseModel, which was measured as '
            f'"{sigma.kind}". Measure it with the same noise_kind.'
        )
    return sigma.kind


def _check_faults(given: Parameters) -> Faults:
    stripes, hot_pixels = given.get("stripes"), given.get("hot_pixels", False)
    if stripes is not None:
        check_choice(stripes, "stripes, unless None,", ("columns", "rows", "both"))
    if not isinstance(hot_pixels, bool | np.bool_):
        raise TypeError(
            "hot_pixels must be True or False. For a mask of your own, call inpaint."
        )
    return Faults(stripes, bool(hot_pixels))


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
    if method.published and np.ndim(sigma) > 1:
        raise ValueError(
            f'"{name}" knows only one level, so sigma cannot be a map. '
            'Use preset="balanced".'
        )
    kind, faults = (
        check_kind(given.get("noise_kind", "auto"), sigma),
        _check_faults(given),
    )
    mend = (
        [Inpaint(Schedule("inpaint", Method("balanced", Overrides(seed=seed)), None))]
        if any(faults)
        else []
    )
    tasks = [*mend, Denoise(method, strength)]
    return Recipe(tasks, method, sigma, kind, faults, axes, n_threads, bool(verbose))


def _schedule(task: str, method: Method, n_steps: Any) -> Schedule:
    if n_steps is not None:
        n_steps = check_integer(n_steps, "n_steps", 1, _MOST_STEPS)
    return Schedule(task, method, n_steps)


def inpainting(given: Parameters) -> Recipe:
    """Fill the holes, and then remove the noise if there is said to be any."""
    recipe = denoising(given)
    inpaint = Inpaint(_schedule("inpaint", recipe.method, given["n_steps"]))
    noisy = isinstance(recipe.sigma, str) or np.any(np.asarray(recipe.sigma))
    tasks = [inpaint, recipe.tasks[-1]] if noisy else [inpaint]
    return recipe._replace(tasks=tasks, fills_masks=True)


def _check_gamma(gamma: Any) -> Gamma:
    if gamma is None:
        return None
    if isinstance(gamma, str) and gamma.lower() == "srgb":
        return "srgb"
    is_number = isinstance(gamma, Real) and not isinstance(gamma, bool)
    if not (is_number and 1 <= gamma <= 4):
        raise ValueError(
            f'gamma must be None, "srgb" or a number from 1 to 4, got {gamma!r}. It is '
            "the power that turns pixels into light, such as 2.2, and not its inverse."
        )
    return float(gamma) if gamma > 1 else None


def deblurring(given: Parameters, layout: Layout) -> Recipe:
    """Undo the blur, or only denoise if the kernel is a single point."""
    strengths = np.ravel(np.asarray(given["strength"], object))
    if len(strengths) not in (1, 2) or any(s != strengths[0] for s in strengths[1:]):
        raise ValueError("Deblurring has one strength, and not a pair. Give one.")
    recipe = denoising(given)
    schedule = _schedule("deblur", recipe.method, given["n_steps"])
    _, _, n_bands, _, _, n_channels = layout.batches[0].shape
    kernel = check_psf(given["psf"], layout.places, n_bands * count_colours(n_channels))
    gamma = _check_gamma(given["gamma"])
    if kernel[:, 0].size == 1:
        return recipe
    deblur = Deblur(schedule, kernel, float(strengths[0]), gamma)
    return recipe._replace(tasks=[*recipe.tasks[:-1], deblur])
