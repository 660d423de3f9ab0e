"""Denoising: images one by one, and the planes and bands of a stack together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from .._arrays import Floats, Images
from .._constants import TUNED
from .._data.pixels import as_images, count_colours, for_kernels
from .._data.regions import (
    ALIGNMENT,
    SLABS,
    Box,
    Cut,
    Region,
    group_size,
    groups,
    is_huge,
)
from .._engine.lost_signal import give_back
from .._engine.passes import run_plan
from .._engine.plan import Plan
from .._engine.presets import Method
from .._engine.stacks import StackDenoiser
from .._noise import gaps
from .._noise.decoding import decode
from .._noise.encoding import Encoded, Encoding, Strength
from .._noise.kinds import (
    from_logarithms,
    from_magnitudes,
    logarithm,
    sigma_at,
    without_dips,
)
from .._noise.levels import noise_levels
from .._noise.maps import levels_at
from .._noise.spectra import is_from_a_camera
from .._noise.table import NoiseTable
from .._workers import Workers
from .task import Piece, Source, Task

# An image's regions bound the memory. Past their halo, a pixel's influence is too faint
# to see.
IMAGE_CUT = Cut(2048, 48)
_SIDE_IF_HUGE = 1024
# A stack's regions hold so many values, unless their side would be less than this.
STACK_VALUES, _LEAST_SIDE, _STACK_HALO = 10_000_000, 128, 24


def _even_runs(sigma: Floats) -> Iterator[tuple[int, int]]:
    """Yield the ends of each run of planes whose sigma (planes, ...) is about equal."""
    low, high = np.sort([sigma[:-1], sigma[1:]], axis=0)
    steps = (low < high / TUNED.planes.most_step).any(axis=1)
    return pairwise(np.flatnonzero([True, *steps, True]).tolist())


@dataclass(frozen=True)
class Denoise(Task):
    """Removes the noise, by a method whose plan follows its level."""

    method: Method
    strength: Strength

    label = "Denoising"
    regions_a_thread = 2

    def cuts(self, shape: tuple[int, ...]) -> tuple[Cut, Cut, Cut, Cut]:
        """Keep all the bands together, and a slab of the planes."""
        _, n_planes, n_bands, _, _, n_channels = shape
        cut = IMAGE_CUT._replace(most=_SIDE_IF_HUGE) if is_huge(shape) else IMAGE_CUT
        if n_planes * n_bands > 1:
            area = STACK_VALUES / (min(n_planes, SLABS.most) * n_bands * n_channels)
            cut = Cut(int(np.clip(np.sqrt(area), _LEAST_SIDE, cut.most)), _STACK_HALO)
        return SLABS, Cut(n_bands), cut, cut

    def reads_mean(self, n_planes: int) -> bool:
        """Pool a long series. A short one's mean adds little to its patches."""
        return n_planes > SLABS.most

    def _assumed(self, noise: NoiseTable) -> tuple[NoiseTable, Floats]:
        """Return the noise that the method knows of, and each image's level."""
        if self.method.published:
            noise = NoiseTable.white(noise.sigma, noise.scene)
        return noise, noise_levels(noise, max(self.strength.of(noise.sigma.shape[1])))

    def regions(self, source: Source, boxes: Sequence[Box]) -> Iterator[Region]:
        """Group the small images that share a plan, and pass over the clean ones."""
        shape, (noise, levels) = source.pixels.shape, self._assumed(source.noise)
        level, camera = (
            rows.reshape(shape[0], -1).max(axis=1)
            for rows in (levels, is_from_a_camera(noise.spectrum))
        )
        n_colours = count_colours(shape[5])
        channels = [slice(n_colours)]
        if self.method.name == "wnnm":  # It takes each channel for a grey image.
            channels = [slice(c, c + 1) for c in range(n_colours)]
        plans = np.where(camera, -level, level)
        alike = groups(np.flatnonzero(level), plans, group_size(shape))
        return (Region(*parts) for parts in product(alike, boxes, channels))

    def restore(self, piece: Piece, workers: Workers) -> Images:
        """Encode, denoise and decode each run of planes whose noise is alike."""
        (noise, levels), published = self._assumed(piece.noise), self.method.published
        kind = piece.noise.kind[0]
        images = logarithm(piece.images) if kind == "speckle" else piece.images
        images, hidden = gaps.cover(images, None if published else noise)
        # Whatever sigma says, a constant channel has no noise.
        sigma = noise.sigma[:, piece.region.channels] * ~gaps.constant_channels(images)
        levels = np.where(sigma.any(axis=1), levels, 0)
        noise = NoiseTable.white(sigma, noise.scene) if published else noise
        noise = noise._replace(sigma=sigma)

        if kind == "speckle":
            images = without_dips(images)

        n_planes, inner = piece.shape[1], piece.region.box.planes.inner
        each, results = len(images) // n_planes, []
        local = sigma[:, None, None]
        if n_planes > 1 and noise.map.any():
            local = local * levels_at(noise.map, piece.origin, images.shape, ALIGNMENT)
        for start, stop in _even_runs(local.reshape(n_planes, -1)):
            run = images[start * each : stop * each]
            first, last = max(start, inner.start), min(stop, inner.stop)
            # To be matched with each other, the planes must be encoded alike.
            middle = (first + last) // 2 * each + np.arange(each)
            if first < last and levels[middle].any():
                shared = noise.take(np.tile(middle, stop - start))
                shared = shared._replace(map=noise.map[start * each : stop * each])
                encoding = Encoding(
                    run, shared, self.strength, piece.origin, workers, stop - start
                )
                work = piece.work * (last - first) / (inner.stop - inner.start)
                run = self._denoise(encoding, levels[middle], piece._replace(work=work))
            results.append(run)
        result = np.concatenate(results) if len(results) > 1 else results[0]
        if kind == "speckle":
            local = sigma_at(noise, piece.origin, images.shape)
            result = from_logarithms(result, images, local, piece.images.dtype)
        elif kind == "rician":
            result = from_magnitudes(
                result, sigma_at(noise, piece.origin, images.shape)
            )
        return result if hidden is None else np.ma.MaskedArray(result, hidden)

    def _encoded_mean(self, piece: Piece, like: Encoding) -> Encoded:
        """Encode the mean of the piece's series, as one of its planes is encoded."""
        stacks, _, *within = piece.region.read
        images = for_kernels(as_images(piece.source.mean[stacks, :, *within]))
        noise = like.noise.take(slice(len(images)))
        images = logarithm(images) if noise.kind[0] == "speckle" else images
        images = gaps.cover(images, noise)[0]
        return Encoding(
            images, noise, self.strength, piece.origin, like.workers
        ).encode()

    def _denoise(self, encoding: Encoding, levels: Floats, piece: Piece) -> Images:
        """Denoise a run, given the levels of one plane's images."""
        (_, n_planes, n_bands), workers = piece.shape[:3], encoding.workers
        noisy, published = encoding.encode(), self.method.published
        alone = "camera" if is_from_a_camera(encoding.noise.spectrum[:1]) else ""
        if n_planes * n_bands == 1:
            plan = self.method.plan(levels.max(), alone)
            change = run_plan(plan, noisy, piece.origin, workers, piece.work)
        else:
            suffix = "-colour" if noisy.planes.shape[1] == 3 else ""

            def make_plan(level: float, motion: str) -> Plan:
                return self.method.plan(level, motion + suffix if motion else alone)

            stack = StackDenoiser(
                make_plan,
                encoding.true_share(noisy.planes).reshape(-1, n_bands).mean(axis=0),
                piece.origin,
                workers,
            )
            still = None
            if self.reads_mean(piece.source.n_planes) and len(noisy.planes) > n_bands:
                mean = self._encoded_mean(piece, encoding)
                still = stack.find_still(noisy, levels, mean, piece.source.n_planes)
            change = stack.denoise(noisy, levels, piece.work, still)
        if not published:
            in_run = len(change) // len(levels)
            give_back(noisy, change, in_run, n_bands, workers)
        change -= noisy.planes
        del noisy  # before the result is made

        low, high = sorted(encoding.strength)
        # Our presets obey two strengths above 0; the paper's have one rank.
        weights = encoding.strength if low < high and (published or not low) else None
        limit = np.inf if published else TUNED.encoding.most_change
        return decode(encoding, change, limit, weights)
