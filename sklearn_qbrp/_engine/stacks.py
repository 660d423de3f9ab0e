"""Denoising the encoded planes of a stack: through its bands, and through its depth."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Planes
from .._constants import TUNED
from .._noise.cells import cell_averages
from .._noise.encoding import Encoded
from .._noise.levels import level_of
from .._noise.rings import RING_SHARES
from .._workers import Workers, by_parts, share, side_by_side
from .components import (
    derived_layers,
    find_basis,
    find_families,
    neighbour_whitening,
    shared_noise,
)
from .motion import find_scenes
from .passes import mix, run_plan
from .plan import Plan
from .still import still_part


def _centred(planes: Planes) -> tuple[Planes, Planes]:
    """Return the bands less their means, and those."""
    centred = np.empty_like(planes)
    means = np.empty((1, planes.shape[1], 1, 1), np.float32)

    def centre(bands: slice) -> None:
        some, mean, out = (array[:, bands] for array in (planes, means, centred))
        mean[:] = some.mean((0, 2, 3), float, keepdims=True)
        np.subtract(some, mean, out=out)

    by_parts(centre, planes.shape[1], planes[:, 0].size // 4)
    return centred, means


class StackDenoiser(NamedTuple):
    """Denoises one stack's planes. ``work`` is the progress that they stand for."""

    # From a level and a scene's motion; see ``find_scenes``.
    make_plan: Callable[[float, str], Plan]
    # The power of each band's noise in each ring, over what the passes assume.
    true_share: Floats
    origin: tuple[int, int]
    workers: Workers

    def denoise(
        self, noisy: Encoded, levels: Floats, work: float, still: Planes | None = None
    ) -> Planes:
        """Denoise each plane's images, given the level of each band.

        ``still`` is a clean part that all the planes have; see ``find_still``.
        """
        if still is None:
            still = np.zeros((len(levels), noisy.planes.shape[1], 1, 1), np.float32)
        if len(levels) == 1:
            return self._scenes(noisy, still, levels[0], work)
        by_plane = noisy.map(
            lambda array: array.reshape(-1, len(levels), *array.shape[2:])
        )
        result = self._bands(by_plane, still.swapaxes(0, 1), levels, work)
        return result.reshape(noisy.planes.shape)

    def find_still(
        self, noisy: Encoded, levels: Floats, mean: Encoded, length: int
    ) -> Planes:
        """Return what the planes share with the ``mean`` of a series of some length."""
        gain = np.float32(np.sqrt(length) / TUNED.still.margin)
        clean = self.denoise(mean._replace(planes=mean.planes * gain), levels / gain, 0)
        return still_part(noisy.planes.reshape(-1, *clean.shape), clean / gain)

    def _scenes(
        self, noisy: Encoded, still: Planes, level: float, work: float
    ) -> Planes:
        """Denoise up to three channels, a scene at a time."""
        power = self.true_share.min(axis=0) * noisy.variance[:, 0].mean()
        if made := derived_layers(noisy.planes[None, :, 0], power[-1]):
            own = noisy.map(itemgetter(made.own))
            change = self._scenes(own, still, level, work) - own.planes
            return noisy.planes + np.tensordot(made.matrix.astype("f"), change, 1)
        if len(noisy.planes) == 1:
            plan = self.make_plan(level, "")
            return run_plan(plan, noisy, self.origin, self.workers, work)
        result = np.empty_like(noisy.planes)

        def run(scene: slice, motion: str) -> None:
            part = noisy.map(itemgetter(scene)).map(np.ascontiguousarray)
            part = part._replace(planes=part.planes - still)
            plan = self.make_plan(level, motion)
            own = work * len(part.planes) / len(result)
            clean = run_plan(plan, part, self.origin, self.workers, own)
            np.add(clean, still, out=result[scene])

        share(lambda pair: run(*pair), find_scenes(noisy.planes[:, 0], power))
        return result

    def _bands(
        self, noisy: Encoded, still: Planes, levels: Floats, work: float
    ) -> Planes:
        """Denoise each family of bands together. A band whose level is 0 stays."""
        live = np.flatnonzero(levels)
        families = find_families(noisy.planes, noisy.variance, live)
        if len(families) == 1 and len(live) == len(levels):
            return self._family(noisy, still, self.true_share, work)
        result = noisy.planes.copy()

        def run(family: Indices) -> None:
            part = noisy.map(lambda array: array[:, family]), still[:, family]
            own = work * len(family) / len(live)
            if len(family) > 1:
                result[:, family] = self._family(*part, self.true_share[family], own)
            else:
                result[:, family] = self._scenes(*part, levels[family[0]], own)

        share(run, families)
        return result

    def _family(
        self, noisy: Encoded, still: Planes, true_share: Floats, work: float
    ) -> Planes:
        """Denoise the principal components of some bands, three at a time."""
        planes, variance, pooled = noisy
        if made := derived_layers(planes, true_share[:, -1].min() * variance.mean()):
            own = noisy.map(lambda array: array[:, made.own])
            clean = self._family(own, still[:, made.own], true_share[made.own], work)
            return planes + mix(made.matrix, clean - own.planes)
        planes, mean = _centred(planes)
        noise = variance.mean(axis=(0, 2, 3), dtype=float)
        (basis, values), whitening = side_by_side(
            partial(find_basis, planes, noise), partial(neighbour_whitening, planes)
        )
        if whitening is not None:  # That is rare, and needs another basis.
            planes, still = mix(whitening, planes), mix(whitening, still)
            basis, values = find_basis(planes, noise)
        still = mix(basis, still)
        mixed = mix(basis, planes)
        in_threes = len(basis) // 3 * 3
        true_noise = noise * (true_share @ RING_SHARES)
        shared = shared_noise(mixed, values, true_noise, planes[:, 0].size)
        components = Encoded(
            mixed, *(mix(basis**2, v) * shared for v in (variance, pooled))
        )

        def run(first: int) -> None:
            count = 3 if first < in_threes else 1
            chosen = np.s_[:, first : first + count]
            part = components.map(lambda array: np.ascontiguousarray(array[chosen]))
            averages = cell_averages(part.planes[:, :1])
            low, high = np.quantile(averages, TUNED.components.extent)
            level = float(level_of(2 * np.sqrt(count) / max(high - low, 1e-6)))
            mixed[chosen] = self._scenes(
                part, still[chosen], level, work * count / len(basis)
            )

        share(run, [*range(0, in_threes, 3), *range(in_threes, len(basis))])
        result = mix(basis.T, mixed)
        if whitening is not None:
            result = mix(np.linalg.inv(whitening).astype(float), result)
        result += mean
        return result
