"""Cutting a batch into regions that overlap."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Indices

# Small images are worked on this many pixels at a time, so that Python's share of the
# time stays small.
GROUP_PIXELS = 1 << 16
# Regions start on multiples of this, so that their half-size grids agree.
ALIGNMENT = 16


class Span(NamedTuple):
    """A region along one axis."""

    written: slice
    read: slice  # that, with its halo
    inner: slice  # where the first lies within the second

    @classmethod
    def between(cls, start: int, stop: int, halo: int) -> Span:
        """Return the span that writes from ``start`` to ``stop``."""
        first = max(start - halo, 0)
        inner = slice(start - first, stop - first)
        return cls(slice(start, stop), slice(first, stop + halo), inner)

    def part(self, start: int, stop: int) -> Span | None:
        """Return the span that reads only this part, unless that writes nothing."""
        first, last = max(start, self.inner.start), min(stop, self.inner.stop)
        if first >= last:
            return None
        offset = self.read.start
        return Span(
            written=slice(offset + first, offset + last),
            read=slice(offset + start, offset + stop),
            inner=slice(first - start, last - start),
        )


class Cut(NamedTuple):
    """How to cut an axis: the usual length of a span at most, and its halo."""

    most: int
    halo: int = 0
    alignment: int = ALIGNMENT

    def spans(self, length: int) -> list[Span]:
        """Cut an axis into spans that are nearly equal."""
        count, step = -(-length // self.most), self.alignment
        starts = [i * length // count // step * step for i in range(count)]
        return [Span.between(*ends, self.halo) for ends in pairwise([*starts, length])]


EACH_ALONE = Cut(1, alignment=1)
# The planes that are measured together, and denoised together.
SLABS = Cut(32, 4, alignment=1)


class Box(NamedTuple):
    """A part of a stack."""

    planes: Span
    bands: Span
    rows: Span
    columns: Span


class Region(NamedTuple):
    """The same box in some stacks of a batch. Each property is an index."""

    stacks: slice | Indices
    box: Box
    channels: slice = slice(None)

    @property
    def read(self) -> tuple[Any, ...]:
        """The pixels that a task sees."""
        return self.stacks, *(span.read for span in self.box), self.channels

    @property
    def written(self) -> tuple[Any, ...]:
        """The pixels that it changes."""
        return self.stacks, *(span.written for span in self.box), self.channels

    @property
    def inner(self) -> tuple[slice, ...]:
        """Where the written pixels lie among the read ones."""
        return slice(None), *(span.inner for span in self.box)


def group_size(shape: tuple[int, ...]) -> int:
    """Say how many stacks of a batch to take at once; only single images share."""
    return max(GROUP_PIXELS // prod(shape[3:5]), 1) if shape[1:3] == (1, 1) else 1


def groups(stacks: Indices, labels: Any, size: int) -> Iterator[slice | Indices]:
    """Yield up to ``size`` of some stacks at a time, which have the same label."""
    for label in np.unique(labels[stacks]):
        alike = stacks[labels[stacks] == label]
        for start in range(0, len(alike), max(size, 1)):
            chosen = alike[start : start + max(size, 1)]
            # A slice, unlike a list of indices, does not copy a large stack.
            yield chosen if len(chosen) > 1 else slice(chosen[0], chosen[0] + 1)
