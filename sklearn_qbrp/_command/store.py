"""Denoising an OME-Zarr store, on this machine's threads or on a Dask cluster."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import pairwise, product, repeat
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Floats
from .._data.containers import blockwise, gather
from .._data.layouts import lazy_layout
from .._data.rounding import to_whole_type
from .._files import ome_zarr
from .._files.formats import is_store
from .._files.frame import Frame, Metadata, require
from .._files.ome_zarr import Image, open_array
from .._noise.kinds import scaled
from .._noise.model import as_model
from .._noise.table import NoiseTable, median_noise
from .._tasks.pipeline import result_of, run
from .._tasks.recipes import denoising
from .._warnings import TOPIC, warn
from .._workers import default_threads
from .._writing import replacing_folder
from .frames import Request
from .groups import Group, roles_of
from .job import Job

Compute = Callable[..., Any]
_STACKS_AT_ONCE = 16  # in one graph, whose own memory grows with their number
_SHOWN = 1024  # pixels a side, in the comparison


@contextmanager
def _on_threads(count: int | None, verbose: bool) -> Iterator[Compute]:
    """Compute here. Leaving waits for the threads, so that none writes afterwards."""
    dask = require("dask", "OME-Zarr")
    with ThreadPoolExecutor(count or default_threads()) as pool, ExitStack() as stack:
        if verbose:
            from tqdm.dask import TqdmCallback

            stack.enter_context(TqdmCallback(unit="task", leave=False))
        yield partial(dask.compute, scheduler="threads", pool=pool)


@contextmanager
def _on_a_cluster(address: str, paths: list[Path]) -> Iterator[Compute]:
    """Compute on a cluster, and repeat here the warnings that its workers give."""
    distributed = require("distributed", "--scheduler")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"no Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` prints."
        ) from error
    with client:
        # A worker that cannot see a store would take its chunks for empty ones.
        seen = [client.run(os.path.isdir, str(path.absolute())) for path in paths]
        if not all(answers and all(answers.values()) for answers in seen):
            raise ValueError(
                f"the cluster at {address} has no workers, or they cannot see the "
                "input and the output. Each needs one path on all machines."
            )
        before = {event[0] for event in client.get_events(TOPIC)}
        yield partial(require("dask", "OME-Zarr").compute, scheduler=client)
        for when, message in client.get_events(TOPIC):
            if when not in before:
                warn(message["text"])


class StoreJob(Job):
    """An OME-Zarr, which is streamed."""

    images: list[Image]

    def _is_done(self) -> bool:
        return is_store(self.output)

    def _read(self) -> None:
        source, output = self.source.resolve(), self.output.resolve()
        if self.args.depth or self.args.quality:
            raise ValueError(
                "an OME-Zarr keeps its type and its compression. Leave out --depth and "
                "--quality."
            )
        if source != output and (
            output.is_relative_to(source) or source.is_relative_to(output)
        ):
            raise ValueError(
                f"it and {self.output} lie within each other. Write elsewhere."
            )
        if output.exists() and not is_store(output):
            raise ValueError(f"{self.output} is no Zarr store, and is not replaced.")
        self.images = ome_zarr.find_images(self.source)

    def _treat(self) -> None:
        args = self.args
        with (
            replacing_folder(self.output, args.overwrite) as folder,
            ExitStack() as stack,
        ):
            compute = stack.enter_context(
                _on_a_cluster(args.scheduler, [self.source, folder])
                if args.scheduler
                else _on_threads(args.threads, args.verbose)
            )
            ome_zarr.copy_all_but_pixels(self.source, self.images, folder)
            for image in self.images:
                levels = [open_array(folder / level, "r+") for level in image.levels]
                source = open_array(self.source / image.levels[0])
                self._denoise(source, levels[0], image.axes, compute)
                for larger, smaller in pairwise(levels):
                    compute(_stored(ome_zarr.reduced(larger, smaller), smaller))
                if self.picture and image is self.images[0]:
                    self._draw(*(_middle(x, image.axes) for x in (source, levels[0])))
        if len(self.images) > 1:
            self.report += f", in the first of {len(self.images)} images"

    def _roles(self, axes: str, shape: tuple[int, ...]) -> tuple[str, str, str]:
        sizes = {a: n for a, n in zip(axes, shape, strict=True) if a not in "YX"}
        if self.args.stack == "planes":
            return "", "", "each plane alone"
        return roles_of(sizes, bands=True)

    def _denoise(self, source: Any, target: Any, axes: str, compute: Compute) -> None:
        """Denoise each stack of an image. Its other axes, such as time, come first."""
        da = require("dask.array", "OME-Zarr")
        deep, across, words = self._roles(axes, source.shape)
        inner = [axes.rindex(axis) for axis in (deep, "Y", "X", across) if axis]
        outer = [index for index in range(len(axes)) if index not in inner]
        pixels, sizes = ome_zarr.lazily(source), ome_zarr.block_shape(target)
        for region in _regions(source.shape, sizes, outer):
            stacks = pixels[region].transpose(outer + inner)
            counts = stacks.shape[: len(outer)]
            results, reports = zip(
                *(
                    self._lazy(stacks[i], bool(deep), bool(across))
                    for i in np.ndindex(counts)
                ),
                strict=True,
            )
            for count in reversed(counts):
                results = tuple(
                    da.stack(results[i : i + count])
                    for i in range(0, len(results), count)
                )
            result = results[0].transpose(np.argsort(outer + inner).tolist())
            stored = _stored(result.rechunk(sizes), target, region)
            if self.report:
                compute(stored)
            else:
                self.report = (
                    compute(stored, reports[0])[1] + f"; took {words or 'one plane'}"
                )

    def _lazy(self, stack: Any, is_deep: bool, has_bands: bool) -> tuple[Any, Any]:
        """Return a stack's result and the words for its noise; neither is computed."""
        image = stack if has_bands else stack[..., None]
        planes = np.zeros((len(stack) if is_deep else 1, 1), np.intp)
        request = self._request(Group(planes, [0], has_bands))
        recipe = denoising(request.recipe(), self.args.strength)
        if self.args.threads or self.args.scheduler:
            recipe = recipe._replace(n_threads=1)
        layout = lazy_layout(image, recipe.axes)
        if isinstance(recipe.sigma, str):
            result, (subject,), _, (noise,), _ = run(recipe, layout)
            words = gather(
                partial(_describe, request, subject.pixels.shape[2]),
                noise,
                subject.units,
            )
        else:
            result, words = result_of(recipe, layout), request.describe_given()
        result = blockwise(to_whole_type, stack.dtype, result, stack.dtype)
        return result.reshape(stack.shape), words


def _regions(
    shape: tuple[int, ...], sizes: tuple[int, ...], outer: list[int]
) -> Iterator[tuple[slice, ...]]:
    """Cut an array along some axes, between its chunks, into a few stacks at a time."""
    steps, count = list(shape), prod(sizes[axis] for axis in outer)
    for axis in reversed(outer):
        factor = min(max(_STACKS_AT_ONCE // count, 1), -(-shape[axis] // sizes[axis]))
        steps[axis], count = factor * sizes[axis], factor * count
    for corner in product(*map(range, repeat(0), shape, steps)):
        yield tuple(
            slice(a, min(a + n, most))
            for a, n, most in zip(corner, steps, shape, strict=True)
        )


def _stored(lazy: Any, array: Any, region: tuple[slice, ...] | None = None) -> Any:
    return lazy.store(array, regions=region, lock=False, compute=False)


def _describe(request: Request, n_bands: int, noise: NoiseTable, units: Floats) -> str:
    found = as_model(median_noise([scaled(noise, units).bands_as_channels(n_bands)]))
    return request.describe_found(found)


def _middle(array: Any, axes: str) -> Frame:
    """Return the middle of an image's middle plane."""
    index = tuple(
        slice(max(n - _SHOWN, 0) // 2, (n + _SHOWN) // 2) if axis in "YX" else n // 2
        for axis, n in zip(axes, array.shape, strict=True)
    )
    return Frame(array[index][..., None], Metadata())
