"""Checking the arguments of ``patches``, and viewing them in the layout used here."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Floats, Indices
from .._data.axes import Axes
from .._engine.tiling import Grid
from .._typing import Sizes
from .._validation import as_real_array, check_integer, check_real

Triple = tuple[int, int, int]  # planes, rows and columns

_LEAST_WEIGHT = 1e-280
_ADVICE = "For a volume or a video, pass depth_axis."


class Form(NamedTuple):
    """Where the user's image has its planes and its channels, if it has them."""

    depth: int | None
    channel: int | None

    @property
    def n_coordinates(self) -> int:
        """The length of a position, as the user sees it."""
        return 2 if self.depth is None else 3

    def volume(self, image: Array) -> Array:
        """View an image as (channels, planes, rows, columns)."""
        leading = [axis for axis in (self.channel, self.depth) if axis is not None]
        view = np.moveaxis(image, leading, range(len(leading)))
        view = view[..., None, :, :] if self.depth is None else view
        return view[None] if self.channel is None else view

    def shown(self, groups: Array) -> Array:
        """View groups as the user sees them: (groups, pixels, patches[, channels])."""
        return groups[:, 0] if self.channel is None else np.moveaxis(groups, 1, 3)

    def taken(self, groups: Array) -> Array:
        """Undo ``shown``."""
        return groups[:, None] if self.channel is None else np.moveaxis(groups, 3, 1)


def float_type(array: Array) -> np.dtype[Any]:
    """Return the type of an array's groups: float32 stays, and all else is float64."""
    return np.dtype(np.float32 if array.dtype.char == "f" else np.float64)


def as_floats(array: Array) -> Array:
    """Give an array the type of its groups, as the kernels can read it."""
    return np.require(array, float_type(array), "A")


def find_form(shape: tuple[int, ...], axes: Axes) -> Form:
    """Find the axes of an image, which may have any number of channels."""
    axes = axes._replace(bands=len(shape) > axes.grey_ndim, advice=_ADVICE)
    return Form(*axes.places(shape))


def check_image(image: Any, name: str, axes: Axes) -> tuple[Array, Form]:
    """Return an image as an array, and its form."""
    is_masked = np.ma.is_masked(image)
    array = check_real(image.data if is_masked else image, name, finite=False)
    if is_masked or not np.isfinite([array.min(), array.max()]).all():
        raise ValueError(
            f"{name} has NaN, infinity or masked pixels, and patches must be whole. "
            "Fill the gaps first, with sklearn_qbrp.inpaint."
        )
    return array, find_form(array.shape, axes.numbered_for(image))


def check_shape(shape: Any) -> tuple[int, ...]:
    """Return the shape of an image."""
    if np.ndim(shape) != 1:
        raise TypeError("shape must be the image's shape, such as (H, W) or (H, W, 3).")
    return tuple(check_integer(side, "Each side in shape", 1) for side in shape)


def check_guide(guide: Any, axes: Axes, sides: tuple[int, ...]) -> Array:
    """Return a guide as a volume, which must have the image's sides."""
    array, form = check_image(guide, "guide", axes)
    volume = form.volume(array)
    if volume.shape[1:] != sides:
        raise ValueError(
            f"guide has shape {array.shape}, but the image has "
            f"{sides[-form.n_coordinates :]} pixels. They may differ only in channels."
        )
    return volume


def _triple(value: Sizes, name: str, form: Form, least: int) -> Triple:
    """Spell out a size. One number is for the rows and the columns, of one plane."""
    if np.ndim(value) == 0:
        side = check_integer(value, name, least)
        return 1, side, side
    sizes = [check_integer(size, name, least) for size in np.ravel(value).tolist()]
    if len(sizes) != form.n_coordinates:
        raise ValueError(
            f"{name} must be one integer, or (rows, columns), or with a depth_axis "
            f"(planes, rows, columns). Got {value!r}."
        )
    planes, rows, columns = [1, *sizes][-3:]
    return planes, rows, columns


def check_patch(patch_size: Sizes, form: Form, sides: tuple[int, ...]) -> Triple:
    """Return a patch's size, which must fit a volume of these sides."""
    patch = _triple(patch_size, "patch_size", form, least=1)
    if any(size > side for size, side in zip(patch, sides, strict=True)):
        raise ValueError(
            f"patch_size={patch_size!r} does not fit an image of "
            f"{sides[-form.n_coordinates :]} pixels. Lower it, or check which axis "
            "holds the channels."
        )
    return patch


def check_grids(
    patch: Triple,
    search_radius: Sizes,
    stride: Sizes | None,
    form: Form,
    sides: tuple[int, ...],
) -> list[Grid]:
    """Return the search through the planes, down and across."""
    radii = _triple(search_radius, "search_radius", form, least=0)
    if np.ndim(search_radius) == 0:  # The search does reach through the planes.
        radii = radii[1], radii[1], radii[1]
    strides = [(size + 1) // 2 for size in patch]
    if stride is not None:
        strides = list(_triple(stride, "stride", form, least=1))
    return list(map(Grid, patch, radii, map(min, strides, sides)))


def check_positions(positions: Any, form: Form) -> Indices:
    """Return positions with three coordinates each."""
    array = np.asarray(positions)
    if array.ndim != 3 or array.shape[2] != form.n_coordinates or not array.shape[1]:
        raise ValueError(
            f"positions must have shape (groups, neighbours, {form.n_coordinates}), as "
            f"find_neighbors gives them; got {array.shape}. For one group, pass "
            "positions[None]."
        )
    if array.dtype.kind not in "iu":
        raise TypeError(f"positions must be integers, got dtype {array.dtype}.")
    result = np.zeros((*array.shape[:2], 3), np.intp)
    result[..., -form.n_coordinates :] = array
    return result


def check_inside(
    positions: Indices, patch: Triple, sides: tuple[int, ...], form: Form
) -> None:
    """Refuse a patch that reaches outside the image."""
    last = np.subtract(sides, patch)
    outside = (positions < 0) | (positions > last)
    if outside.any():
        group, index, _ = np.argwhere(outside)[0].tolist()
        position = positions[group, index, -form.n_coordinates :].tolist()
        raise ValueError(
            f"positions[{group}, {index}] is {position}, which puts a patch outside "
            "the image. A position is a patch's first row and column, from 0 to "
            f"{last[-form.n_coordinates :].tolist()} here. Is patch_size the one that "
            "the positions were found with?"
        )


def check_groups(
    groups: Array, positions: Indices, n_channels: int, form: Form
) -> None:
    """Refuse groups that do not go with the positions and the image."""
    count, n_patches = positions.shape[:2]
    wanted = (count, n_patches, *[n_channels] * (form.channel is not None))
    if groups.shape[:1] + groups.shape[2:] != wanted:
        spelt = ", ".join(map(str, (count, "pixels", *wanted[1:])))
        raise ValueError(
            f"groups has shape {groups.shape}, but these positions and this shape of "
            f"the image need ({spelt})."
        )


def check_patch_of(
    n_pixels: int, patch_size: Sizes | None, form: Form, sides: tuple[int, ...]
) -> Triple:
    """Return the size of patches with so many pixels, which by default are square."""
    size = math.isqrt(n_pixels) if patch_size is None else patch_size
    patch = check_patch(size, form, sides)
    if math.prod(patch) != n_pixels:
        raise ValueError(
            f"The patches have {n_pixels} pixels, which is not "
            f"{' x '.join(map(str, patch[-form.n_coordinates :]))}. Pass the "
            "patch_size that they were gathered with."
        )
    return patch


def check_filling(fill_value: Any, shape: tuple[int, ...]) -> Array:
    """Return a value for each pixel."""
    filling = check_real(fill_value, "fill_value", finite=False)
    try:
        return np.broadcast_to(filling, shape)
    except ValueError:
        raise ValueError(
            f"fill_value must be a number or an image of shape {shape}, got shape "
            f"{filling.shape}."
        ) from None


def check_weights(weights: Any, shape: tuple[int, ...], name: str) -> Floats:
    """Return a weight for each of (groups, pixels, patches)."""
    if weights is None:
        return np.broadcast_to(1.0, shape)
    given = as_real_array(weights, name).astype(np.float64)
    if given.min() < 0:
        raise ValueError(f"{name} must not be negative, got {given.min()}.")
    # The products of smaller weights would lose their digits.
    given[given < _LEAST_WEIGHT] = 0
    is_by_group = given.ndim in (1, 2)
    spread = given.reshape(len(given), 1, -1) if is_by_group else given
    try:
        return np.broadcast_to(spread, shape)
    except ValueError:
        raise ValueError(
            f"{name} must have shape {shape[:1]}, {shape[::2]} or {shape}: one for "
            f"each group, patch or pixel. Got {given.shape}. A window over each "
            f"patch has shape (1, {shape[1]}, 1)."
        ) from None


def check_answer(answer: Any, shape: tuple[int, ...]) -> tuple[Array, Floats]:
    """Return the estimates and the weights that a rule gave for groups of a shape."""
    has_weights = isinstance(answer, tuple) and len(answer) == 2
    estimates, weights = answer if has_weights else (answer, None)
    if answer is None or isinstance(estimates, tuple):
        raise TypeError(
            "The rule must return the groups, or a tuple of them and their weights; "
            f"got {'None' if answer is None else 'another tuple'}."
        )
    array = check_real(estimates, "The rule's result", finite=False)
    if array.shape != shape:
        is_full = shape[3:] == (3,) and array.shape == (*shape[:3], 4)
        raise ValueError(
            f"The rule took groups of shape {shape}, and must return that shape; got "
            f"{array.shape}." + " Drop the real part, with [..., 1:]." * is_full
        )
    return as_floats(array), check_weights(weights, shape[:3], "The rule's weights")
