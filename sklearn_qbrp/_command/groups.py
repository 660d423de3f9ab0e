"""Which samples of a file's frames are denoised together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._data.axes import MAX_CHANNELS, Axes
from .._files.depth import missing
from .._files.frame import (
    BAND,
    Frame,
    arrangements_of,
    count_colours,
    extra_samples,
    note,
)
from .._warnings import warn

_AXIS_NAMES = {
    "Z": "planes (Z)",
    "T": "times (T)",
    "C": "channels (C)",
    "R": "positions",
}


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

    @property
    def _indices(self) -> list[int]:
        return self.frames.ravel().tolist()

    def _stacked(self, arrays: Mapping[int, Array]) -> Array:
        """Take its samples from an array for each frame of the file."""
        first = arrays[self.frames[0, 0]]
        if self.frames.size == 1 and len(self.samples) == first.shape[2]:
            return first
        rows = [[arrays[i][..., self.samples] for i in row] for row in self.frames]
        stacked: Array = np.moveaxis(np.array(rows), 1, 3).reshape(
            len(rows), *first.shape[:2], -1
        )
        return stacked if len(rows) > 1 else stacked[0]

    def noted(self, frames: Sequence[Frame], key: str) -> tuple[str, Array] | None:
        """Return a name and a value for each sample, if its frames have such a note."""
        notes = {i: note(frames[i].metadata, key) for i in self._indices}
        if not all(notes.values()):
            return None
        name, _ = notes[self.frames[0, 0]]
        return name, self._stacked({i: values for i, (_, values) in notes.items()})

    def gather(self, frames: Sequence[Frame]) -> Array:
        """Return the samples, masked where they have no data or are flagged as bad."""
        pixels = self._stacked({i: frames[i].pixels for i in self._indices})
        gaps = missing(frames[self.frames[0, 0]]._replace(pixels=pixels))
        flags = self.noted(frames, "flags")
        if flags and flags[1].shape == pixels.shape:
            gaps = flags[1] if gaps is None else flags[1] | gaps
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


def _joined(*parts: str) -> str:
    return " and ".join(filter(None, parts))


def roles_of(sizes: Mapping[str, int], bands: bool) -> tuple[str, str, str]:
    """Choose the axis of the planes and that of the bands, and say so in words.

    ``sizes`` has the length of each axis before the rows. Z, T and C have a meaning.
    """
    sizes = {axis: count for axis, count in sizes.items() if count > 1}
    deep = next((axis for axis in "ZT" if axis in sizes), "")
    across = "C" if bands and "C" in sizes else ""
    roles = {deep: "as a volume" if deep == "Z" else "as a video", across: "as bands"}
    words = (
        f"{sizes[axis]} {_AXIS_NAMES.get(axis, 'stacks')} "
        + roles.get(axis, "one by one")
        for axis in sorted(sizes, key=lambda axis: (axis != deep, axis != across))
        if deep or across
    )
    return deep, across, _joined(*words)


def _by_samples(
    frame: Frame, planes: Indices, stack: str | None, depth: str
) -> Iterator[Group]:
    """Group the samples of frames (planes, 1) that are like ``frame``."""
    n_colours, alphas = count_colours(frame), alphas_of(frame)
    data = [i for i in range(frame.pixels.shape[2]) if i not in alphas]
    all_bands = stack == "bands" or n_colours == 1 or len(data) > MAX_CHANNELS
    if len(data) > 1 and all_bands and stack != "planes":
        yield Group(planes, data, True, _joined(depth, f"{len(data)} samples as bands"))
        return
    # Unlike a picture, an array does not say that it holds colours.
    guesses = (
        "3 channels as colour" * (n_colours == 3),
        "the last channel as alpha" * bool(alphas),
    )
    words = _joined(depth, *guesses) if note(frame.metadata, "outline") else depth
    yield Group(planes, [*range(n_colours), *alphas[:1]], False, words)
    for sample in data[n_colours:]:
        yield Group(planes, [sample], False, depth)


def _by_axes(
    frames: Sequence[Frame], axes: str, indices: Indices, stack: str | None
) -> Iterator[Group]:
    """Group frames that are arranged along axes, of which Z, T and C have a meaning."""
    first = frames[indices.item(0)]
    sizes = dict(zip(axes, indices.shape, strict=True))
    deep, across, words = roles_of(sizes, bands=first.pixels.shape[2] == 1)
    inner = [axes.index(axis) for axis in (deep, across) if axis]
    shape = (-1, sizes.get(deep, 1), sizes.get(across, 1))
    for members in np.moveaxis(indices, inner, range(-len(inner), 0)).reshape(shape):
        if across:
            yield Group(members, [0], True, words)
        else:
            yield from _by_samples(first, members, stack, words)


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
