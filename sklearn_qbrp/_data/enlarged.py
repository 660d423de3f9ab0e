"""A batch whose pixels are repeated to a larger size, without the memory for it."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from .._arrays import Batch, Indices
from .containers import is_lazy, take_crossings


def nearest_lines(length: int, new_length: int) -> Indices:
    """Return the old line in which the middle of each new one lies."""
    return (2 * np.arange(new_length) + 1) * length // (2 * new_length)


class _Repeated:
    """As much of an array as the driver needs. Only what is indexed is made."""

    def __init__(self, batch: Batch, lines: list[Indices]) -> None:
        self._batch, self._lines = batch, lines
        self.shape = (*batch.shape[:3], *map(len, lines), batch.shape[5])
        self.dtype = batch.dtype

    def __len__(self) -> int:
        return len(self._batch)

    def __getitem__(self, index: Any) -> Batch:
        *outer, rows, columns, channels = (slice(None),) * 6 if index is ... else index
        part = self._batch[*outer, :, :, channels]
        return part[:, :, :, self._lines[0][rows, None], self._lines[1][columns]]

    def astype(self, dtype: np.dtype[Any], order: str) -> Batch:
        return _Repeated(self._batch.astype(dtype, copy=False), self._lines)[...]


def enlarged(batch: Batch, sides: tuple[int, ...]) -> Batch:
    """Repeat the pixels of a batch, for images of a new height and width."""
    if sides == batch.shape[3:5]:
        return batch
    lines = list(map(nearest_lines, batch.shape[3:5], sides))
    if is_lazy(batch):
        return take_crossings(batch, *lines)
    return cast(Batch, _Repeated(batch, lines))
