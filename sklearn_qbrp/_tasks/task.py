"""What a task is, and what the driver gives it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from .._arrays import Batch, Images, Mask, Planes
from .._data.pixels import as_images, copy_into, count_colours, for_kernels, kept_type
from .._data.regions import Box, Cut, Region, Span
from .._noise.kinds import Kind
from .._noise.table import NoiseTable
from .._workers import Workers
from .overview import fill_squares, square_means
from .series import mean_from, plane_sums

# What a task's ``transform`` makes of a piece, for its other steps.
Problem = TypeVar("Problem")


@dataclass
class Source:
    """A batch, or a chunk of one, with what is known about it."""

    pixels: Batch
    noise: NoiseTable
    # Those of the masked pixels that are to be filled, if not all are.
    holes: Mask | None = None
    # Where a chunk's first plane, row and column lie in the whole stack.
    origin: tuple[int, int, int] = (0, 0, 0)

    @property
    def to_fill(self) -> Mask:
        """Mark the holes."""
        return np.ma.getmaskarray(self.pixels) if self.holes is None else self.holes

    @cached_property
    def overview(self) -> Batch:
        """The whole images, small and without holes; see ``fill_squares``."""
        return fill_squares(square_means(self.pixels))

    @cached_property
    def n_planes(self) -> int:
        """The number of planes in each whole stack."""
        return int(self.pixels.shape[1])

    @cached_property
    def mean(self) -> Batch:
        """The mean of all those planes, masked where none has data."""
        return mean_from(plane_sums(self.pixels))

    def corner(self, box: Box) -> tuple[int, int]:
        """Return where a box's first row and column lie in the whole image."""
        _, top, left = self.origin
        return top + box.rows.read.start, left + box.columns.read.start

    def read(self, region: Region, work: float) -> Piece:
        """Take a region's images, and their noise."""
        pixels = self.pixels[region.read]
        return Piece(
            source=self,
            region=region,
            shape=pixels.shape,
            images=for_kernels(as_images(pixels)),
            noise=self.noise.take_box(self.pixels.shape, region.read),
            origin=self.corner(region.box),
            work=work,
        )


class Piece(NamedTuple):
    """A region, as it was read from its source."""

    source: Source
    region: Region
    shape: tuple[int, ...]  # the six axes that were read
    images: Images  # masked where they have no data
    noise: NoiseTable
    origin: tuple[int, int]  # of its first row and column, in the whole image
    work: float  # the progress that it stands for


# A finding, which is true if another task than ``Denoise`` removes a stack's noise.
HANDLED = "handled"


class Task(ABC, Generic[Problem]):
    """Something to do to pixels, a region at a time, in the steps of the pipeline."""

    label: ClassVar[str]  # of the progress bar
    # The memory that a region in work takes, for each value that it reads.
    bytes_a_value: ClassVar[int] = 50
    # A Dask image's chunks may be this small; smaller ones would be mostly overlap.
    least_side: ClassVar[int] = 256
    reads_overview: ClassVar[bool] = False
    allows_for_jpeg: ClassVar[bool] = False

    @property
    def is_local(self) -> bool:
        """Tell whether a large part of a stack can be treated without the rest."""
        return False

    @property
    def n_panes(self) -> int:
        """With so many panes down and across, ``examine`` is shown each stack."""
        return 0

    def examine(self, images: Images, noise: NoiseTable) -> NoiseTable:
        """Add to a stack's noise what all its regions must agree on.

        ``images`` are the bands of its middle plane, or a mosaic of panes of them.
        """
        return noise

    def resized(self, batch: Batch) -> Batch:
        """Return a batch on the grid of the result."""
        return batch

    def reads_mean(self, n_planes: int) -> bool:
        """Tell whether it needs the mean of a stack that has so many planes."""
        return False

    @abstractmethod
    def cuts(self, shape: tuple[int, ...]) -> tuple[Cut, Cut, Cut, Cut]:
        """Say how to cut the planes, bands, rows and columns of a batch into boxes."""

    @abstractmethod
    def regions(self, source: Source, boxes: Sequence[Box]) -> Iterator[Region]:
        """Yield the regions within some boxes that need work."""

    @abstractmethod
    def assumed(self, noise: NoiseTable) -> tuple[NoiseTable, Kind]:
        """Return the noise as the task sees it, and the kind to transform by."""

    @abstractmethod
    def transform(self, piece: Piece, workers: Workers) -> Problem | None:
        """Encode a piece as planes, or return None if it needs no work."""

    @abstractmethod
    def restore(self, problem: Problem) -> Planes:
        """Return the restored planes."""

    def give_back(self, problem: Problem, estimate: Planes) -> None:
        """Add the signal that ``restore`` has lost, in place."""

    @abstractmethod
    def invert(self, problem: Problem, estimate: Planes) -> Images:
        """Return the new images, masked where they are to stay as they were."""

    def copy(self, source: Source) -> Batch:
        """Return the result as it is before any region is written."""
        pixels = source.pixels
        result = np.empty_like(pixels, kept_type(pixels.dtype))  # with any mask
        copy_into(np.ma.getdata(result), pixels)
        return result

    def for_scoring(self) -> AnyTask:
        """Return the task whose result is the input as it would be without noise."""
        return self


AnyTask = Task[Any]


def each_band_alone(source: Source, boxes: Sequence[Box]) -> Iterator[Region]:
    """Yield the colours of each band of each box of each stack."""
    n_stacks, _, n_bands, _, _, n_channels = source.pixels.shape
    colours = slice(count_colours(n_channels))
    for index, box in product(range(n_stacks), boxes):
        for band in range(n_bands)[box.bands.written]:
            alone = box._replace(bands=Span.between(band, band + 1, 0))
            yield Region(slice(index, index + 1), alone, colours)
