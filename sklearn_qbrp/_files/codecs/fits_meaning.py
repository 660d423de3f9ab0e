"""What a FITS file means beyond its planes: colours, errors and bad pixels."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._warnings import warn
from ..frame import Frame, with_note
from . import arrays
from .fits_names import INVERSE_VARIANCE, QUALITY, SIGMA, VARIANCE, companion, role_of
from .fits_reading import NAME, astropy_fits, axes_of, open_units

# The CTYPE of an axis of colours, by their number.
COLOURS = {2: "GRAYA", 3: "RGB", 4: "RGBA"}
# The power that gives a standard deviation, by the name or by a card.
_POWERS = {
    **dict.fromkeys((SIGMA, "StdDevUncertainty", "RMSE"), 1),
    **dict.fromkeys((VARIANCE, "VarianceUncertainty", "MSE"), 0.5),
    **dict.fromkeys((INVERSE_VARIANCE, "InverseVariance", "INVMSE"), -0.5),
    "INVRMSE": -1,
}
_MOST_FLAGGED = 0.5  # A mask of more pixels is more likely to mark the good ones.


class _Picture(NamedTuple):
    """What is needed of a unit that has become frames."""

    header: Any
    shape: tuple[int, ...]
    name: str
    ver: int


def _units(frames: Sequence[Frame]) -> tuple[list[_Picture], list[Any]]:
    """Return a file's pictures, and its other images."""
    fits, pictures, copied = astropy_fits(), [], []
    for entry in arrays.header_of(frames, NAME):
        if isinstance(entry, bytes):
            copied.append(entry)
            continue
        header = fits.Header.fromstring(entry[0])
        name, version = str(header.get("EXTNAME", "")), header.get("EXTVER", 1)
        pictures.append(_Picture(header, entry[1], name, version))
    if not (copied and copied[0].startswith(b"SIMPLE")):
        copied.insert(0, fits.PrimaryHDU().header.tostring().encode())
    others = open_units(io.BytesIO(b"".join(copied)))
    return pictures, [unit for unit in others if unit.is_image]


def _sigma(unit: Any) -> NDArray[np.float32]:
    """Return the standard deviations in an image of errors, or NaN."""
    kinds = unit.header.get("UTYPE"), unit.header.get("HDUCLAS3"), role_of(unit)
    power = next(_POWERS[kind] for kind in kinds if kind in _POWERS)
    with np.errstate(all="ignore"):
        sigma = (unit.data.astype(float) ** power).astype(np.float32)
    return np.where(np.isfinite(sigma) & (sigma >= 0), sigma, np.nan)


def _is_webb(primary: Any) -> bool:
    return bool(primary.header.get("TELESCOP") == "JWST")


def _notes(
    picture: _Picture, pictures: list[_Picture], others: list[Any]
) -> dict[str, Any]:
    """Return the name and the values of a picture's errors, and of its bad pixels."""
    notes = {}
    errors = companion(picture, pictures, others, (SIGMA, VARIANCE, INVERSE_VARIANCE))
    # A pipeline may leave an extension empty, for a later step to fill.
    if errors is not None and np.mean((sigma := _sigma(errors)) > 0) > _MOST_FLAGGED:
        notes["sigma"] = errors.name, sigma
    if (quality := companion(picture, pictures, others, [QUALITY])) is not None:
        flags = quality.data != 0
        if _is_webb(others[0]) and quality.data.dtype.kind in "iu":
            flags = quality.data % 2 == 1  # Its other bits only inform.
        if flags.mean() > _MOST_FLAGGED:
            warn(f"{quality.name} flags most of the pixels, and is not used.")
        else:
            notes["flags"] = quality.name, flags
    return notes


def _is_colour(picture: _Picture, is_bare: bool) -> bool:
    """Tell whether its planes are named as colours, or are three with no name.

    Exposures, unlike colours, come with errors or flags, and so are not bare.
    """
    if len(picture.shape) < 3 or picture.shape[-3] not in COLOURS:
        return False
    kind = str(picture.header.get("CTYPE3", "")).strip().upper()
    unnamed = is_bare and not kind and picture.shape[:-2] == (3,)
    return unnamed or kind == COLOURS[picture.shape[-3]]


def as_meant(frames: list[Frame], path: Path, stack: str | None) -> list[Frame]:
    """Join the planes of a colour picture, and note its errors and its bad pixels."""
    pictures, others = _units(frames)
    meant, stacks = [], []
    for picture in pictures:
        *leading, height, width = picture.shape
        axes, count = axes_of(picture.header, len(leading)), math.prod(leading)
        own, frames = frames[:count], frames[count:]
        notes, n_colours = _notes(picture, pictures, others), 1
        # For a cube of three planes, --stack says what they are.
        if _is_colour(picture, not notes) and not (stack and len(leading) == 1):
            axes, n_colours = axes[:-1], leading.pop()
            runs = (own[i : i + n_colours] for i in range(0, count, n_colours))
            own = [Frame(np.dstack([f.pixels for f in r]), r[0].metadata) for r in runs]
        for key, (name, values) in notes.items():
            planes = np.moveaxis(values.reshape(-1, n_colours, height, width), 1, 3)
            own = [
                Frame(pixels, with_note(metadata, key, (name, plane)))
                for (pixels, metadata), plane in zip(own, planes, strict=True)
            ]
        meant += own
        stacks.append((axes, leading))
    return arrays.with_axes(meant, stacks)
