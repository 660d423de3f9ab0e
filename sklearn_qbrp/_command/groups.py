"""Which samples of a file's frames are denoised together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._data.axes import MAX_CHANNELS, Axes
from .._files.depth import missing
from .._files.frame import BAND, Frame, arrangements_of, count_colours, extra_samples
from .._warnings import warn


class Group(NamedTuple):
    """An image, or a stack, within a file."""

    frames: Indices  # (planes, frames that are bands of one plane)
    samples: list[int]  # of each frame; without `bands`, the last may be alpha
    bands: bool
    words: str = ""  # what it was taken for, unless that is obvious

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments with which ``denoise`` reads what ``gather`` gives."""
        return ({"channels": "bands"} if self.bands else {}) | (
            {"depth_axis": 0} if len(self.frames) > 1 else {}
        )

    @property
    def axes(self) -> Axes:
        """The same, as the package holds it."""
        return Axes(-1, self.bands, self.settings.get("depth_axis"))

    def gather(self, frames: Sequence[Frame]) -> Array:
        """Return the samples, masked where they have no data."""
        first = frames[self.frames[0, 0]]
        shape = (len(self.frames), *first.pixels.shape[:2], -1)
        if self.frames.size == 1 and len(self.samples) == first.pixels.shape[2]:
            pixels = first.pixels
        else:
            rows = [
                [frames[i].pixels[..., self.samples] for i in r] for r in self.frames
            ]
            pixels = np.moveaxis(np.array(rows), 1, 3).reshape(shape)
            pixels = pixels if len(self.frames) > 1 else pixels[0]
        gaps = missing(first._replace(pixels=pixels))
        return pixels if gaps is None else np.ma.MaskedArray(pixels, gaps)

    def channels(
        self, array: Array, with_alpha: bool
    ) -> Iterator[tuple[int, int, Array]]:
        """Yield the frame, the sample and the values of each channel of each plane."""
        array = array if len(self.frames) > 1 else array[None]
        count = len(self.samples)
        n_data = count if self.bands or with_alpha else 3 if count > 2 else 1
        for (depth, place), index in np.ndenumerate(self.frames):
            for offset, sample in enumerate(self.samples[:n_data]):
                yield int(index), sample, array[depth, :, :, place * count + offset]


def alphas_of(frame: Frame) -> list[int]:
    """List the samples that are alpha."""
    extra = enumerate(extra_samples(frame), count_colours(frame))
    return [index for index, kind in extra if kind != BAND]


def main_picture(frame: Frame) -> Array:
    """Return the colours and their alpha, masked where they have no data."""
    samples = [*range(count_colours(frame)), *alphas_of(frame)[:1]]
    return Group(np.zeros((1, 1), np.intp), samples, False).gather([frame])


def _by_samples(
    frame: Frame, planes: Indices, stack: str | None, depth: str
) -> Iterator[Group]:
    """Group the samples of frames (planes, 1) that are like ``frame``."""
    n_colours, alphas = count_colours(frame), alphas_of(frame)
    data = [i for i in range(frame.pixels.shape[2]) if i not in alphas]
    all_bands = stack == "bands" or n_colours == 1 or len(data) > MAX_CHANNELS
    if len(data) > 1 and all_bands and stack != "planes":
        words = " and ".join(filter(None, (depth, f"{len(data)} samples as bands")))
        yield Group(planes, data, True, words)
        return
    yield Group(planes, [*range(n_colours), *alphas[:1]], False, depth)
    for sample in data[n_colours:]:
        yield Group(planes, [sample], False, depth)


def _by_axes(
    frames: Sequence[Frame], axes: str, indices: Indices, stack: str | None
) -> Iterator[Group]:
    """Group frames that are arranged along axes, of which Z, T and C have a meaning."""
    first = frames[indices.item(0)]
    sizes = {axis: n for axis, n in zip(axes, indices.shape, strict=True) if n > 1}
    deep = next((axis for axis in "ZT" if axis in sizes), None)
    across = "C" if "C" in sizes and first.pixels.shape[2] == 1 else None
    inner = [axes.index(axis) for axis in (deep, across) if axis]
    shape = (-1, sizes.get(deep or "", 1), sizes.get(across or "", 1))
    depth = f"{shape[1]} planes ({deep}) as a volume" if deep else ""
    if deep == "T":
        depth = f"{shape[1]} times (T) as a video"
    for members in np.moveaxis(indices, inner, range(-len(inner), 0)).reshape(shape):
        if across:
            words = " and ".join(
                filter(None, (depth, f"{shape[2]} channels (C) as bands"))
            )
            yield Group(members, [0], True, words)
        else:
            yield from _by_samples(first, members, stack, depth)


def find_groups(frames: Sequence[Frame], stack: str | None) -> list[Group]:
    """Group every sample that is not alpha or a mask. ``stack`` is the option."""

    def form(index: int) -> tuple[Any, ...]:
        pixels, metadata = frames[index]
        kinds = metadata.extra_samples, metadata.role, repr(metadata.no_data)
        return pixels.shape, pixels.dtype, *kinds

    groups: list[Group] = []
    ungrouped = {i for i, frame in enumerate(frames) if frame.metadata.role != "mask"}
    for axes, indices in arrangements_of(frames[0]) if stack != "planes" else []:
        members = set(indices.ravel().tolist())
        whole = members <= ungrouped and len(members) == indices.size
        if whole and set(axes) & set("ZTC") and len(set(map(form, members))) == 1:
            groups += _by_axes(frames, axes, indices, stack)
            ungrouped -= members
    axis = {"volume": "Z", "video": "T", "bands": "C"}.get(stack or "", "?")
    for _, alike in groupby(sorted(ungrouped), form):
        groups += _by_axes(frames, axis, np.array(list(alike)), stack)
    if len(frames) == 1 and axis in "ZT":
        alone = "its one frame alone, since --stack does not join files"
        groups = [group._replace(words=group.words or alone) for group in groups]
    return sorted(groups, key=lambda group: group.frames[0, 0])


def full_size_groups(frames: Sequence[Frame], stack: str | None) -> list[Group]:
    """Do the same without previews, for work that is measured in full-size pixels."""
    previews = {i for i, frame in enumerate(frames) if frame.metadata.role == "preview"}
    if len(previews) == len(frames):
        previews = set()
    if previews:
        warn("Its preview pictures are left as they were.")
    return [g for g in find_groups(frames, stack) if g.frames[0, 0] not in previews]
