"""What the axes of an array stand for."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._typing import Axis, Channels
from .._validation import check_choice, check_integer
from .labels import is_labelled

MAX_CHANNELS = 4
_FOR_STACKS = (
    'For spectral bands or stains pass channels="bands", and for the slices of a '
    "volume or the frames of a video pass depth_axis."
)


class Places(NamedTuple):
    """Where an array has its planes and its channels, counted from its end."""

    depth: int | None
    channel: int | None


class Axes(NamedTuple):
    """The parameters ``channel_axis``, ``channels`` and ``depth_axis``."""

    channel_axis: Axis = -1
    bands: bool = False
    depth_axis: Axis = None
    # What an error tells a user who has passed a stack for an image.
    advice: str = _FOR_STACKS

    @property
    def grey_ndim(self) -> int:
        """The axes of a stack that has no channels."""
        return 2 if self.depth_axis is None else 3

    def numbered_for(self, data: Any) -> Axes:
        """Replace the names of a DataArray's dimensions by their numbers."""
        dims = list(data.dims) if is_labelled(data) else []

        def number(axis: Axis, name: str) -> Axis:
            if not isinstance(axis, str):
                return axis
            if axis not in dims:
                raise ValueError(
                    f"{name}={axis!r} names no dimension of the data. Give an integer"
                    + (f", or one of {dims}." if dims else ", or pass a DataArray.")
                )
            return dims.index(axis) - len(dims)

        return self._replace(
            channel_axis=number(self.channel_axis, "channel_axis"),
            depth_axis=number(self.depth_axis, "depth_axis"),
        )

    def places(self, shape: tuple[int, ...], n_leading: int = 0) -> Places:
        """Find the axes of one stack, or of the stacks along a leading axis."""
        ndim = len(shape) - n_leading
        if ndim not in (self.grey_ndim, self.grey_ndim + 1):
            raise ValueError(self._wrong_shape(shape))

        def place(given: Axis, name: str) -> int:
            axis = check_integer(given, name, -ndim, len(shape) - 1)
            # In a batch, 0 can only mean the first axis of each stack.
            return axis if axis < 0 else max(axis - len(shape), -ndim)

        depth = None if self.grey_ndim == 2 else place(self.depth_axis, "depth_axis")
        if ndim == self.grey_ndim:
            named = self.channel_axis not in (None, -1)
            if depth and (
                self.bands or (named and self.channel_axis == self.depth_axis)
            ):
                raise ValueError(self._clash(shape))
            return Places(depth, None)
        if self.channel_axis is None:
            raise ValueError(
                f"channel_axis=None means grey, but the shape is {shape}. "
                "Give the axis of the channels."
            )
        channel = place(self.channel_axis, "channel_axis")
        if channel == depth:
            raise ValueError(self._clash(shape))
        if shape[channel] > MAX_CHANNELS and not self.bands:
            raise ValueError(
                f"An image has 1 to 4 channels, but shape {shape} has {shape[channel]} "
                f"on channel_axis={self.channel_axis}. Set it to the axis of the "
                "channels, such as 0. An estimator takes None for a grey batch. "
                f"{self.advice}"
            )
        return Places(depth, channel)

    def _wrong_shape(self, shape: tuple[int, ...]) -> str:
        if self.depth_axis is None:
            return f"An image must be 2-D or 3-D, got shape {shape}. {self.advice}"
        return (
            f"With depth_axis, an array must be 3-D, or 4-D with channels, got shape "
            f"{shape}. For one image, leave depth_axis out."
        )

    def _clash(self, shape: tuple[int, ...]) -> str:
        bands = ' for channels="bands"' if self.bands else ""
        return (
            f"depth_axis={self.depth_axis} and channel_axis={self.channel_axis}{bands} "
            f"clash: in shape {shape} they need two axes beside the rows and columns. "
            "Give each its own, or leave one out."
        )


def with_all_axes(array: Any, name: str, shape: tuple[int, ...], places: Places) -> Any:
    """Give a mask or a map the axis of the channels or the planes, if it lacks it."""
    depth, channel = places
    # From each shape that it may have, to the axes that it then lacks.
    forms: dict[tuple[int, ...], list[int]] = {}
    for shared in ((), (channel,), (depth, channel), (depth,)):
        lacking = [axis + len(shape) for axis in shared if axis is not None]
        forms.setdefault(
            tuple(n for i, n in enumerate(shape) if i not in lacking), lacking
        )
    for form, lacking in forms.items():
        ones = tuple(1 if i in lacking else n for i, n in enumerate(shape))
        if array.shape in (form, ones):
            return array.reshape(ones)
    raise ValueError(
        f"{name} has shape {array.shape}, but the image has {shape}. Give one of shape "
        f"{' or '.join(map(str, forms))}, or check which axis holds the channels."
    )


def check_axes(channel_axis: Axis, channels: Channels, depth_axis: Axis) -> Axes:
    """Validate a call's parameters, as far as can be done without an array."""
    bands = check_choice(channels, "channels", ("color", "bands")) == "bands"
    if not isinstance(depth_axis, str | None):
        depth_axis = check_integer(depth_axis, "depth_axis (None for images)", -4, 4)
    return Axes(channel_axis, bands, depth_axis)
