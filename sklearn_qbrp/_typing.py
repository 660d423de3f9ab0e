"""The types of the public parameters."""

from collections.abc import Sequence
from typing import Literal, Protocol, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike

OurPreset = Literal["fast", "balanced", "best"]
Preset = Literal["fast", "balanced", "best", "paper"]
Baseline = Literal["wnnm", "qnnm", "qwnnm", "lrqa-wsnn"]
Channels = Literal["color", "bands"]
NoiseKind = Literal["auto", "jpeg", "periodic", "rician", "speckle"]
Gamma = float | Literal["srgb"] | None
Stripes = Literal["columns", "rows", "both"] | None
Axis = int | str | None  # A string names a dimension of a DataArray.
Sizes = int | Sequence[int]  # one for all the axes, or one for each
Seed = int | np.random.RandomState | np.random.Generator | None
ImagesLike = ArrayLike | Sequence[ArrayLike]


# Neither library need be installed, so their arrays are known by their methods.
class _DaskOrDataArray(Protocol):
    def __dask_graph__(self) -> object: ...


class _DataArray(Protocol):
    @property
    def coords(self) -> object: ...


Container = TypeVar("Container", bound=_DaskOrDataArray)
Labelled = TypeVar("Labelled", bound=_DataArray)


# The overloads of the public functions take their keywords from these.
class AxisKeywords(TypedDict, total=False):
    channel_axis: Axis
    channels: Channels
    depth_axis: Axis


class TaskKeywords(AxisKeywords, total=False):
    noise_kind: NoiseKind
    stripes: Stripes
    hot_pixels: bool
    preset: Preset
    rank: int | None
    patch_size: int | None
    n_neighbors: int | None
    search_radius: int | None
    stride: int | None
    n_threads: int | None
    random_state: Seed
    verbose: bool
