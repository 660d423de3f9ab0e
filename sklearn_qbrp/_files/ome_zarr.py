"""OME-Zarr stores, through zarr and Dask.

A result is a copy of the store, in which only the chunks of its images are new. So
its metadata, labels and tables stay byte for byte as they were.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator, Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .codecs.arrays import check_real
from .formats import is_store
from .frame import require
from .refusals import ZARR

_NAME = "OME-Zarr"
_METADATA = ("zarr.json", ".zarray", ".zattrs")
_BLOCK_VALUES, _BLOCK_SIDE = 1 << 21, 512
_BY_TYPE = {"time": "T", "channel": "C", "space": "Z"}


class Image(NamedTuple):
    """A pyramid."""

    levels: list[Path]  # within the store, the largest first
    axes: str  # each is T, C, Z, Y, X or ?


def open_array(path: Path, mode: str = "r") -> Any:
    """Open a level. Its whole path lets a cluster's workers find it too."""
    return require("zarr", _NAME).open_array(path.absolute(), mode=mode)


def _axes_of(multiscale: dict[str, Any]) -> str:
    """Give each axis a letter. Before version 0.4, they had no type."""
    axes = multiscale.get("axes", "tczyx")
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
    names = [str(axis["name"]).upper() for axis in axes]
    letters = [
        _BY_TYPE.get(axis.get("type", ""), name if name in {*"TCZ"} else "?")
        for axis, name in zip(axes, names, strict=True)
    ]
    # The rows and the columns are the last axes of space, unless others are named so.
    space = [i for i, name in enumerate(names) if name in ("Y", "X")]
    if len(space) != 2:
        space = [i for i, letter in enumerate(letters) if letter in "Z?"][-2:]
    letters[space[0]], letters[space[1]] = "YX"
    return "".join(letters)


def _pyramid(store: Path, group: Path, multiscale: dict[str, Any]) -> Image:
    paths = [Path(os.path.normpath(group / d["path"])) for d in multiscale["datasets"]]
    if any(path.is_absolute() or ".." in path.parts for path in paths):
        raise ValueError("a level lies outside the store")
    arrays = {path: open_array(store / path) for path in paths}
    axes = _axes_of(multiscale)
    for array in arrays.values():
        check_real(np.dtype(array.dtype))
        if array.ndim != len(axes):
            raise ValueError(f"it names {len(axes)} axes, but has {array.ndim}")
    return Image(sorted(arrays, key=lambda path: -arrays[path].size), axes)


def _images_in(store: Path, group: Path) -> Iterator[Image]:
    folder = store / group
    zarr = require("zarr", _NAME)
    node = zarr.open(folder, mode="r") if is_store(folder) else None
    if isinstance(node, zarr.Array):
        return
    attributes = {} if node is None else node.attrs.get("ome", node.attrs)
    if "labels" in attributes or "image-label" in attributes or group.name == "labels":
        return
    for multiscale in attributes.get("multiscales", ()):
        yield _pyramid(store, group, multiscale)
    for child in sorted(folder.iterdir()):
        if child.is_dir() and not folder.resolve().is_relative_to(child.resolve()):
            yield from _images_in(store, group / child.name)


def find_images(store: Path) -> list[Image]:
    """List the images of a store, such as the fields of a plate, but not its labels."""
    try:
        images = list(_images_in(store, Path()))
    except (ValueError, LookupError, TypeError, AttributeError, OSError) as error:
        raise ValueError(f"cannot read this {_NAME}: {error}") from error
    if not images:
        raise ValueError(
            "it is a Zarr store with no OME image in it. For a level of a pyramid, "
            f"give the folder above. {ZARR.advice}"
        )
    return images


def copy_all_but_pixels(store: Path, images: Sequence[Image], target: Path) -> None:
    """Copy a store, but leave its images empty."""
    levels = {store / level for image in images for level in image.levels}

    def chunks_in(folder: str, names: list[str]) -> list[str]:
        return (
            [n for n in names if n not in _METADATA] if Path(folder) in levels else []
        )

    shutil.copytree(
        store,
        target,
        ignore=chunks_in,
        copy_function=shutil.copyfile,
        dirs_exist_ok=True,
    )
    for folder, _, _ in os.walk(target):  # The source may have been read-only.
        os.chmod(folder, os.stat(folder).st_mode | 0o700)


def block_shape(array: Any) -> tuple[int, ...]:
    """Join an array's chunks or shards into the blocks that one task reads or writes.

    The last axes grow first. Tasks for small chunks would cost more than their work.
    """
    sizes = list(array.shards or array.chunks)
    for axis in reversed(range(array.ndim)):
        room = min(_BLOCK_VALUES // prod(sizes), _BLOCK_SIDE // sizes[axis])
        sizes[axis] *= max(min(room, -(-array.shape[axis] // sizes[axis])), 1)
    return tuple(sizes)


class _Source:
    """An array whose errors say what they mean."""

    def __init__(self, array: Any) -> None:
        self.array = array
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, index: Any) -> Any:
        try:
            return self.array[index]
        except Exception as error:  # Codecs raise many kinds.
            place = ", ".join(f"{part.start}:{part.stop}" for part in index)
            raise ValueError(
                f"a chunk is damaged, within [{place}] ({error}). Copy it again."
            ) from error


def lazily(array: Any) -> Any:
    """Return an array as a Dask array."""
    meta = np.empty((0,) * array.ndim, array.dtype)
    da = require("dask.array", _NAME)
    return da.from_array(_Source(array), block_shape(array), name=False, meta=meta)


def _edges(old: int, new: int) -> Indices:
    """Return where each pixel of a level begins in the one above, and the last ends."""
    exact = old / new
    whole = [
        n
        for n in (2, 4, round(exact), int(exact))
        if n and old // n <= new <= -(-old // n)
    ]
    step = whole[0] if whole and new < old else exact
    return np.minimum((np.arange(new + 1) * step + 1e-6).astype(np.intp), old)


def _block_means(
    block: Array,
    edges: list[Indices],
    sizes: Sequence[int],
    dtype: Any,
    block_id: Sequence[int],
) -> Array:
    means = block
    for axis, (all_edges, size, index) in enumerate(
        zip(edges, sizes, block_id, strict=True)
    ):
        own = all_edges[index * size : (index + 1) * size + 1]
        if len(own) - 1 < block.shape[axis]:
            counts = np.expand_dims(np.diff(own), tuple(range(1, block.ndim - axis)))
            means = np.add.reduceat(means, own[:-1] - own[0], axis, float) / counts
    return (means if dtype.kind == "f" else np.rint(means)).astype(dtype)


def reduced(larger: Any, smaller: Any) -> Any:
    """Return, lazily, the means of blocks of one level that make up the next."""
    da = require("dask.array", _NAME)
    if any(np.greater(smaller.shape, larger.shape)):
        raise ValueError("its levels are no pyramid, since none is the largest.")
    edges, sizes = (
        list(map(_edges, larger.shape, smaller.shape)),
        block_shape(smaller),
    )
    chunks = tuple(
        tuple(np.diff([*own[:-1:size], own[-1]]).tolist())
        for own, size in zip(edges, sizes, strict=True)
    )
    used = lazily(larger)[tuple(slice(own[-1]) for own in edges)].rechunk(chunks)
    dtype = np.dtype(smaller.dtype)
    return used.map_blocks(
        partial(_block_means, edges=edges, sizes=sizes, dtype=dtype),
        chunks=da.core.normalize_chunks(sizes, smaller.shape),
        meta=np.empty((0,) * used.ndim, dtype),
    )
