"""Validating the parameters that inpainting and deblurring add to denoising's."""

from __future__ import annotations

from typing import Any

from .._denoising.options import Options
from .._engine.presets import Overrides
from .._noise.gaps import Mask
from .._validation import check_integer
from .deblurring import Deblurring
from .inpainting import Inpainting
from .loop import Schedule
from .psf import check_psf

_MOST_STEPS = 10_000


def _schedule(task: str, preset: str, given: Overrides, n_steps: Any) -> Schedule:
    if n_steps is not None:
        n_steps = check_integer(n_steps, "n_steps", 1, _MOST_STEPS)
    return Schedule(task, preset, given, n_steps)


def inpainting(
    options: Options,
    preset: str,
    given: Overrides,
    n_steps: Any,
    only: Mask | None = None,
) -> Inpainting:
    """Extend the options of denoising."""
    schedule = _schedule("inpaint", preset, given, n_steps)
    return Inpainting(**vars(options), schedule=schedule, only=only)


def deblurring(
    options: Options, preset: str, given: Overrides, n_steps: Any, psf: Any
) -> Deblurring:
    """Extend the options of denoising."""
    if options.strength.luma != options.strength.chroma:
        raise ValueError(
            "Deblurring has one strength, and not a pair. Give one number."
        )
    schedule = _schedule("deblur", preset, given, n_steps)
    return Deblurring(**vars(options), schedule=schedule, kernel=check_psf(psf))
