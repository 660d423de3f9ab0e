"""Comparing what a library finds in a file just written with what was meant."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .frame import report_loss

INCHES_A_METRE = 1 / 0.0254
_RESOLUTION_TOLERANCE = 0.005
_MOST_COMPARED = 200_000  # values


class MismatchError(ValueError):
    """A written file is not what it was meant to be."""


def compare(what: str, found: Any, meant: Any) -> None:
    """Raise unless a property of the file is as meant. NaN equals NaN."""
    if found != meant and repr(found) != repr(meant):
        raise MismatchError(f"its {what} came out as {found}, and not as {meant}")


def compare_pixels(found: ArrayLike, meant: ArrayLike, tolerance: float = 0) -> None:
    """Raise unless an even sample of the values is as meant."""
    found, meant = np.asarray(found), np.asarray(meant)
    compare("shape", found.shape, meant.shape)
    places = np.linspace(0, found.size - 1, min(found.size, _MOST_COMPARED))
    index = np.unravel_index(places.astype(np.intp), found.shape)
    found, meant = found[index], meant[index]
    with np.errstate(over="ignore", invalid="ignore"):
        same = (found == meant) | (np.isnan(found) & np.isnan(meant))
        if tolerance:
            same |= np.abs(found.astype(float) - meant) <= tolerance
    if not same.all():
        raise MismatchError(
            f"a pixel came out as {found[~same][0]}, and not as {meant[~same][0]}"
        )


def whole_resolution(
    dpi: tuple[float, float] | None, inches: float, most: int
) -> tuple[int, int] | None:
    """Return the pixels in so many inches, if whole numbers up to ``most`` will do."""
    exact = np.multiply(dpi or (0, 0), inches)
    if not 0 < exact.min() <= exact.max() < most + 0.5:
        return None
    across, down = map(round, exact)
    close = np.allclose((across, down), exact, _RESOLUTION_TOLERANCE, 0)
    return (across, down) if close else None


def compare_resolution(
    format: str, found: tuple[float, float] | None, meant: tuple[float, float] | None
) -> None:
    """Report a resolution that the file lacks, and raise if it has another."""
    if not meant or (found and np.allclose(found, meant, _RESOLUTION_TOLERANCE, 0)):
        return
    if found and all(found):
        compare("resolution", found, meant)
    report_loss(
        f"{format} cannot hold the resolution of {max(meant):.4g} pixels an inch."
    )
