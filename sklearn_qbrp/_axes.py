"""What the axes of an array stand for."""

from __future__ import annotations

from typing import Any, NamedTuple

from ._validation import check_choice, check_integer

MAX_CHANNELS = 4
FOR_STACKS = (
    'For spectral bands or stains pass channels="bands", and for the slices of a '
    "volume or the frames of a video pass depth_axis."
)


class Places(NamedTuple):
    """Where an array has its planes and its channels, counted from its end."""

    depth: int | None
    channel: int | None


class Axes(NamedTuple):
    """The parameters ``channel_axis``, ``channels`` and ``depth_axis``."""

    channel_axis: int | None = -1
    bands: bool = False
    depth_axis: int | None = None

    @property
    def cubes(self) -> bool:
        """Whether an item is a *cube*: planes or bands that are denoised together."""
        return self.bands or self.depth_axis is not None

    @property
    def grey_ndim(self) -> int:
        """The axes of an item that has no channels."""
        return 2 if self.depth_axis is None else 3

    def places(self, shape: tuple[int, ...], batch: bool = False) -> Places:
        """Find the axes of one item, or of the items along a first axis."""
        ndim = len(shape) - batch
        if ndim not in (self.grey_ndim, self.grey_ndim + 1):
            raise ValueError(self._wrong_shape(shape))

        def place(axis: Any, name: str) -> int:
            axis = check_integer(axis, name, -ndim, len(shape) - 1)
            # In a batch, 0 can only mean the first axis of each item.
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
                f"channels. {FOR_STACKS}"
            )
        return Places(depth, channel)

    def _wrong_shape(self, shape: tuple[int, ...]) -> str:
        if self.depth_axis is None:
            return (
                f"An image must be 2-D or 3-D, got shape {shape}. {FOR_STACKS} "
                "For a batch, use CLQABRPDenoiser."
            )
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


def check_axes(
    channel_axis: Any, channels: Any = "color", depth_axis: Any = None
) -> Axes:
    """Validate the parameters, as far as can be done without an array."""
    bands = check_choice(channels, "channels", ("color", "bands")) == "bands"
    if depth_axis is not None:
        depth_axis = check_integer(depth_axis, "depth_axis (None for images)", -4, 4)
    return Axes(channel_axis, bands, depth_axis)
