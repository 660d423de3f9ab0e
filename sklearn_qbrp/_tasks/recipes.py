"""From a call's parameters to its recipe: the checked settings, and a list of tasks."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Batch
from .._data.axes import Axes
from .._data.containers import is_lazy
from .._data.labels import transposed_like, uncertainty_of
from .._data.layouts import Layout
from .._data.pixels import count_colours
from .._engine.presets import PRESETS, Method, Overrides
from .._faults.jpeg.coding import Tables
from .._faults.marking import Faults
from .._noise.encoding import Strength
from .._noise.kinds import KINDS, Kind
from .._noise.model import NoiseModel
from .._noise.sigma import Sigma
from .._typing import Gamma, NoiseKind, OurPreset, Preset, Seed, Stripes
from .._validation import (
    as_generator,
    check_choice,
    check_integer,
    check_number,
    check_threads,
)
from .._workers import Workers
from .blur.psf import check_psf
from .deblocking import Deblock
from .deblurring import Deblur
from .denoising import Denoise
from .driver import count_pixels
from .inpainting import Inpaint
from .loop import Schedule
from .published import DenoiseAsPublished
from .task import AnyTask
from .upscaling import Upscale, enlarged_sides

# So few make a single tile, which takes less time than counting the cores does.
_FEW_PIXELS = 128 * 128
_MOST_STEPS = 10_000


class Recipe(NamedTuple):
    """The checked parameters of a call."""

    method: Method
    sigma: Sigma
    kind: Kind
    faults: Faults
    axes: Axes
    n_threads: int | None
    verbose: bool
    tasks: Sequence[AnyTask]  # They run in turn, under the same model of the noise.
    fills_masks: bool = False  # Masked pixels are holes, unless others are given.
    is_jpeg: bool = False  # JPEG's errors are to be removed.

    @property
    def takes_own_errors(self) -> bool:
        """Tell whether the errors that an input states may stand in for an estimate."""
        is_blind = isinstance(self.sigma, str) and self.sigma == "auto"
        is_plain = self.kind is KINDS["auto"] and not self.is_jpeg
        return is_blind and is_plain and not self.method.published

    @property
    def is_local(self) -> bool:
        """Tell whether all is given that the parts of a stack must agree on."""
        if isinstance(self.sigma, str) or self.kind.takes_patterns:
            return False
        # Where a map has gaps, the whole image must show that it has no data there.
        has_gaps = np.isnan(np.asarray(self.sigma)).any()
        return not has_gaps and all(task.is_local for task in self.tasks)

    def sigma_for(self, original: Any) -> Sigma:
        """Return the sigma of one input, which may bring its own."""
        own = uncertainty_of(original) if self.takes_own_errors else None
        return self.sigma if own is None else own

    def workers(self, batches: Sequence[Batch], n_runs: int = 1) -> Workers:
        """Start threads, with a progress bar for so many runs over the batches."""
        if is_lazy(batches[0]):  # Each of its chunks has its own.
            return Workers(1)
        n_pixels = count_pixels(batches)
        label = self.tasks[0 if self.fills_masks else -1].label
        return Workers(
            self.n_threads or (1 if n_pixels <= _FEW_PIXELS else None),
            n_runs * len(self.tasks) * n_pixels,
            label if self.verbose and n_runs else "",
        )


def draw_seed(random_state: Seed) -> int:
    """Return the seed of the sketches."""
    return int.from_bytes(as_generator(random_state).bytes(4), "little")


def check_preset(preset: Preset, sizes: Overrides) -> Method:
    """Return a preset, with the sizes that the user gave."""
    return Method(check_choice(preset, "preset", PRESETS), sizes)


def check_our_preset(preset: Preset, sizes: Overrides) -> Method:
    """Do the same for a task that the paper's method does not serve."""
    return Method(check_choice(preset, "preset", get_args(OurPreset)), sizes)


def check_kind(name: NoiseKind, sigma: Sigma = "auto") -> Kind:
    """Return the kind of noise that is asked for, or that of a given model."""
    choices = (*KINDS, "jpeg")
    check_choice(name, "noise_kind ('auto' finds Gaussian and Poisson noise)", choices)
    name = "auto" if name == "jpeg" else name  # That is a task of its own.
    if not isinstance(sigma, NoiseModel):
        return KINDS[name]
    if name not in ("auto", sigma.kind):
        raise ValueError(
            f'noise_kind="{name}" contradicts the NoiseModel, which was measured as '
            f'"{sigma.kind}". Measure it with the same noise_kind.'
        )
    return KINDS[sigma.kind]


def check_measurable(name: NoiseKind) -> Kind:
    """Do the same for a noise that is to be measured."""
    if isinstance(name, str) and name == "jpeg":
        raise ValueError(
            "JPEG's errors have no noise model. Leave noise_kind out, or pass it to "
            "denoise."
        )
    return check_kind(name)


def _check_faults(stripes: Stripes, hot_pixels: bool) -> Faults:
    if stripes is not None:
        check_choice(stripes, "stripes, unless None,", ("columns", "rows", "both"))
    if not isinstance(hot_pixels, bool | np.bool_):
        raise TypeError(
            "hot_pixels must be True or False. For a mask of your own, call inpaint."
        )
    return Faults(stripes, bool(hot_pixels))


def _check_published(name: str, sigma: Sigma, axes: Axes) -> None:
    """Refuse what the published methods are not defined for."""
    if axes.bands or axes.depth_axis is not None:
        setting = 'channels="bands"' if axes.bands else "depth_axis"
        raise ValueError(
            f'preset="{name}" is defined for single colour images, and cannot serve '
            f'{setting}. Use "fast", "balanced" or "best".'
        )
    if np.ndim(sigma) > 1:
        raise ValueError(
            f'"{name}" knows only one level, so sigma cannot be a map. '
            'Use preset="balanced".'
        )


def start_recipe(
    method: Method,
    sigma: Sigma,
    axes: Axes,
    *,
    noise_kind: NoiseKind = "auto",
    stripes: Stripes = None,
    hot_pixels: bool = False,
    n_threads: int | None = None,
    verbose: bool = False,
) -> Recipe:
    """Check what all tasks share. The only task so far mends the faults, if asked."""
    n_threads = check_threads(n_threads)
    if not isinstance(verbose, bool | np.bool_):
        check_integer(verbose, "verbose, unless True or False,", 0)
    if method.published:
        _check_published(method.name, sigma, axes)
    faults = _check_faults(stripes, hot_pixels)
    mender = Method("balanced", Overrides(seed=method.given.seed))
    return Recipe(
        method=method,
        sigma=sigma,
        kind=check_kind(noise_kind, sigma),
        faults=faults,
        axes=axes,
        n_threads=n_threads,
        verbose=bool(verbose),
        tasks=[Inpaint(Schedule("inpaint", mender, None))] if any(faults) else [],
        is_jpeg=noise_kind == "jpeg",
    )


def _check_strength(strength: Any) -> Strength:
    if not isinstance(strength, list | tuple) and np.ndim(strength) == 0:
        return Strength(*[check_number(strength, "strength")] * 2)
    if len(strength) != 2:
        raise ValueError(
            f"strength must be a number, or a pair (luma, chroma), got {strength!r}."
        )
    return Strength(*(check_number(value, "Each strength") for value in strength))


def denoising(
    recipe: Recipe,
    strength: float | Sequence[float] = 1.0,
    tables: Tables | None = None,
) -> Recipe:
    """Add the task that removes the noise; for a JPEG, only what ``sigma`` gives."""
    checked = _check_strength(strength)
    if recipe.is_jpeg:
        recipe = deblocking(recipe, strength, tables)
        if isinstance(recipe.sigma, str):
            recipe = recipe._replace(sigma=np.zeros(1))
    if recipe.axes.bands and checked.luma != checked.chroma:
        raise ValueError(
            'channels="bands" has no luma and chroma, so '
            f"strength={strength!r} cannot serve. Give one number."
        )
    task = DenoiseAsPublished if recipe.method.published else Denoise
    return recipe._replace(tasks=[*recipe.tasks, task(recipe.method, checked)])


def deblocking(
    recipe: Recipe,
    strength: float | Sequence[float] = 1.0,
    tables: Tables | None = None,
) -> Recipe:
    """Add the task that removes JPEG's errors. A file may give its own ``tables``.

    Unless the recipe asks for that, it passes over a stack that has other noise.
    """
    method = check_our_preset(cast(Preset, recipe.method.name), recipe.method.given)
    schedule = check_schedule("deblock", method, None)
    task = Deblock(schedule, _check_strength(strength), recipe.is_jpeg, tables)
    return recipe._replace(tasks=[*recipe.tasks, task])


def cleaning(
    recipe: Recipe,
    strength: float | Sequence[float] = 1.0,
    tables: Tables | None = None,
) -> Recipe:
    """Denoise; but in a blind call, deblock a JPEG that has no other noise."""
    is_blind = isinstance(recipe.sigma, str) and recipe.kind is KINDS["auto"]
    if is_blind and not (recipe.is_jpeg or recipe.method.published):
        recipe = deblocking(recipe, strength, tables)
    return denoising(recipe, strength, tables)


def upscaling(
    recipe: Recipe,
    layout: Layout,
    factor: float,
    *,
    strength: float | Sequence[float] = 1.0,
    n_steps: int | None = None,
    tables: Tables | None = None,
) -> Recipe:
    """Remove the noise or a JPEG's errors, and enlarge the one batch of a layout."""
    recipe = cleaning(recipe, strength, tables)
    sides = layout.batches[0].shape[3:5]
    schedule = check_schedule("upscale", recipe.method, n_steps)
    task = Upscale(schedule, sides, enlarged_sides(sides, factor))
    return recipe._replace(tasks=[*recipe.tasks, task])


def check_schedule(task: str, method: Method, n_steps: int | None) -> Schedule:
    """Return the steps of a task's loop."""
    if n_steps is not None:
        n_steps = check_integer(n_steps, "n_steps", 1, _MOST_STEPS)
    return Schedule(task, method, n_steps)


def inpainting(recipe: Recipe, n_steps: int | None = None) -> Recipe:
    """Fill the holes and the faults, and then remove the noise, unless sigma is 0."""
    inpaint = Inpaint(check_schedule("inpaint", recipe.method, n_steps))
    recipe = recipe._replace(tasks=[inpaint], fills_masks=True)
    noisy = (
        recipe.is_jpeg
        or isinstance(recipe.sigma, str)
        or np.any(np.asarray(recipe.sigma))
    )
    return denoising(recipe) if noisy else recipe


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


def deblurring(
    recipe: Recipe,
    layout: Layout,
    psf: ArrayLike | Literal["auto"],
    *,
    gamma: Gamma,
    strength: float,
    n_steps: int | None = None,
) -> Recipe:
    """Add the task that undoes the blur, or only denoises if it is a single point."""
    strengths = np.ravel(np.asarray(strength, object))
    if len(strengths) not in (1, 2) or any(s != strengths[0] for s in strengths[1:]):
        raise ValueError("Deblurring has one strength, and not a pair. Give one.")
    luma, _ = _check_strength(strength)
    schedule = check_schedule("deblur", recipe.method, n_steps)
    _, _, n_bands, _, _, n_channels = layout.batches[0].shape
    kernel = None
    if not (isinstance(psf, str) and psf == "auto"):
        psf = transposed_like(psf, layout.originals[0], "psf")
        kernel = check_psf(psf, layout.places, n_bands * count_colours(n_channels))
    gamma = _check_gamma(gamma)
    if kernel is not None and kernel[:, 0].size == 1:
        return denoising(recipe, strength)
    if recipe.is_jpeg:
        raise ValueError(
            'deblur allows for JPEG by itself. Leave noise_kind="jpeg" out.'
        )
    task = Deblur(schedule, kernel, luma, gamma)
    if task.n_panes:  # A picture that turns out to be sharp is only denoised.
        recipe = denoising(recipe, luma)
    return recipe._replace(tasks=[*recipe.tasks, task])
