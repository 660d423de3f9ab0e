"""Denoising an OME-Zarr store, on this machine's threads or on a Dask cluster."""

from __future__ import annotations

from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
from tqdm import trange

from .._arrays import Floats
from .._data.containers import blockwise, gather
from .._data.layouts import lazy_layout
from .._data.regions import SLABS, Span
from .._data.rounding import to_whole_type
from .._files import ome_zarr
from .._files.formats import is_store
from .._files.frame import Frame, Metadata
from .._files.ome_zarr import Image, open_array
from .._noise.kinds import scaled
from .._noise.model import as_model
from .._noise.table import NoiseTable, median_noise
from .._tasks.pipeline import result_of, run
from .._tasks.recipes import denoising
from .._writing import replacing_folder
from .frames import Request
from .groups import Group, roles_of
from .job import Job
from .schedulers import Scheduler, on_a_cluster, on_threads

# A long stack is cut into runs of planes, since a graph's memory grows with its size.
_MOST_PLANES = 88
_SHOWN = 1024  # pixels a side, in the comparison


def _spans(length: int, block: int, most: int, halo: int) -> list[Span]:
    """Cut an axis between its blocks, into nearly equal runs of about ``most``."""
    n_blocks = -(-length // block)
    count = 1 if length <= most else -(-n_blocks // max(most // block, 1))
    edges = [min(i * n_blocks // count * block, length) for i in range(count + 1)]
    return [Span.between(*ends, halo) for ends in pairwise(edges)]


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
            on_a_cluster(args.scheduler, [self.source, folder])
            if args.scheduler
            else on_threads(args.threads, args.verbose) as scheduler,
        ):
            ome_zarr.copy_all_but_pixels(self.source, self.images, folder)
            for image in self.images:
                levels = [open_array(folder / level, "r+") for level in image.levels]
                source = open_array(self.source / image.levels[0])
                self._denoise(source, levels[0], image.axes, scheduler)
                for larger, smaller in pairwise(levels):
                    means = ome_zarr.reduced(larger, smaller)
                    scheduler.compute(_stored(means, smaller))
                if self.picture and image is self.images[0]:
                    self._draw(*(_middle(x, image.axes) for x in (source, levels[0])))
        if len(self.images) > 1:
            self.report += f", in the first of {len(self.images)} images"

    def _denoise(
        self, source: Any, target: Any, axes: str, scheduler: Scheduler
    ) -> None:
        """Denoise one level, as many regions at a time as there are threads."""
        sizes = {a: n for a, n in zip(axes, source.shape, strict=True) if a not in "YX"}
        deep, across, words = roles_of(sizes, bands=True)
        if self.args.stack == "planes":
            deep, across, words = "", "", "each plane alone"
        inner = [axes.rindex(axis) for axis in (deep, "Y", "X", across) if axis]

        pixels, blocks = ome_zarr.lazily(source), ome_zarr.block_shape(target)
        most = [source.shape[i] if i in inner else 1 for i in range(source.ndim)]
        halos = [0] * source.ndim
        # A map with a plane for each of the stack's cannot serve a part of them.
        if deep and getattr(self.profile, "ndim", 0) < 3:
            most[inner[0]], halos[inner[0]] = _MOST_PLANES, SLABS.halo
        regions = list(product(*map(_spans, source.shape, blocks, most, halos)))

        step, hidden = scheduler.n_threads, not self.args.verbose
        for first in trange(
            0, len(regions), step, desc=self.source.name, disable=hidden
        ):
            stores, reports = [], []
            for region in regions[first : first + step]:
                written, read, kept = zip(*region, strict=True)
                result, report = self._lazy(
                    pixels[read], inner, bool(deep), bool(across)
                )
                stores.append(_stored(result[kept].rechunk(blocks), target, written))
                reports.append(report)
            report, *_ = scheduler.compute(self.report or reports[0], *stores)
            self.report = self.report or f"{report}; took {words or 'one plane'}"

    def _lazy(
        self, pixels: Any, inner: list[int], is_deep: bool, has_bands: bool
    ) -> tuple[Any, Any]:
        """Return a region's result and the words for its noise, both to be computed.

        ``inner`` are the axes of a stack: its planes, rows, columns and bands.
        """
        outer = [axis for axis in range(pixels.ndim) if axis not in inner]
        if outer:
            axis = outer[0]
            rest = [a - (a > axis) for a in inner]
            parts = np.moveaxis(pixels, axis, 0)
            results, words = zip(
                *(self._lazy(part, rest, is_deep, has_bands) for part in parts),
                strict=True,
            )
            return np.stack(results, axis), words[0]

        stack = pixels.transpose(inner)
        planes = np.zeros((len(stack) if is_deep else 1, 1), np.intp)
        request = self._request(Group(planes, [0], has_bands))
        recipe = denoising(request.recipe(), self.args.strength)._replace(n_threads=1)
        layout = lazy_layout(stack, recipe.axes)
        if isinstance(recipe.sigma, str):
            result, (subject,), _, (noise,), _ = run(recipe, layout)
            describe = partial(_describe, request, subject.pixels.shape[2])
            report = gather(describe, noise, subject.units)
        else:
            result, report = result_of(recipe, layout), request.describe_given()
        result = blockwise(to_whole_type, stack.dtype, result, stack.dtype)
        return result.transpose(np.argsort(inner).tolist()), report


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
