"""Denoising: images one by one, and the planes and bands of a stack together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Images, Mask, Planes
from .._constants import TUNED
from .._data.covering import cover
from .._data.pixels import as_images, constant_channels, count_colours, for_kernels
from .._data.regions import (
    ALIGNMENT,
    SLABS,
    Box,
    Cut,
    Region,
    group_size,
    groups,
)
from .._engine.lost_signal import give_back
from .._engine.passes import run_plan
from .._engine.plan import Plan
from .._engine.presets import Method
from .._engine.stacks import StackDenoiser
from .._noise.decoding import decode
from .._noise.encoding import Encoded, Encoding, Strength
from .._noise.kinds import Kind, kind_of
from .._noise.levels import noise_levels
from .._noise.maps import levels_at
from .._noise.outliers import mask_outliers
from .._noise.spectra import is_from_a_camera
from .._noise.table import NoiseTable
from .._noise.waves import remove_waves
from .._workers import Workers
from .task import HANDLED, Piece, Source, Task

# An image's regions bound the memory. Past their halo, a pixel's influence is too faint
# to see.
IMAGE_CUT = Cut(1280, 48)
# A stack's regions hold so many values, unless their side would be less than this.
STACK_VALUES, _LEAST_SIDE, _STACK_HALO = 10_000_000, 128, 24


class Noisy(NamedTuple):
    """A piece that is ready to be denoised."""

    piece: Piece
    encoding: Encoding
    encoded: Encoded
    levels: Floats  # of the images of one plane
    untouched: Mask  # broadcasts with the images

    def decode(self, estimate: Planes, limit: float, weighted: bool) -> Images:
        """Return denoised planes as images; see ``decode``. They are overwritten."""
        estimate -= self.encoded.planes
        weights = self.encoding.strength if weighted else None
        result = decode(self.encoding, estimate, limit, weights)
        if not self.untouched.any():
            return result
        return np.ma.MaskedArray(result, np.broadcast_to(self.untouched, result.shape))


def _split_at_steps(source: Source, region: Region) -> Iterator[Region]:
    """Split a region into runs of planes whose noise is about equally strong."""
    if source.pixels.shape[1] == 1:
        yield region
        return
    pixels = source.pixels[region.read]
    noise = source.noise.take_box(source.pixels.shape, region.read)
    constant = [constant_channels(for_kernels(plane)) for plane in pixels[0]]
    sigma = (noise.sigma * ~np.concatenate(constant))[:, None, None]
    if noise.map.any():
        shape = (len(sigma), *pixels.shape[3:])
        sigma = sigma * levels_at(
            noise.map, source.corner(region.box), shape, ALIGNMENT
        )
    sigma = sigma.reshape(pixels.shape[1], -1)
    low, high = np.sort([sigma[:-1], sigma[1:]], axis=0)
    steps = (low < high / TUNED.planes.most_step).any(axis=1)
    for start, stop in pairwise(np.flatnonzero([True, *steps, True]).tolist()):
        if planes := region.box.planes.part(start, stop):
            yield region._replace(box=region.box._replace(planes=planes))


@dataclass(frozen=True)
class Denoise(Task[Noisy]):
    """Removes the noise, by a preset whose plan follows its level."""

    method: Method
    strength: Strength

    label = "Denoising"
    bytes_a_value = 25

    @property
    def is_local(self) -> bool:
        """A pixel depends only on those near it."""
        return True

    def cuts(self, shape: tuple[int, ...]) -> tuple[Cut, Cut, Cut, Cut]:
        """Keep all the bands together, and a slab of the planes."""
        _, n_planes, n_bands, _, _, n_channels = shape
        cut = IMAGE_CUT
        if n_planes * n_bands > 1:
            area = STACK_VALUES / (min(n_planes, SLABS.most) * n_bands * n_channels)
            cut = Cut(int(np.clip(np.sqrt(area), _LEAST_SIDE, cut.most)), _STACK_HALO)
        return SLABS, Cut(n_bands), cut, cut

    def reads_mean(self, n_planes: int) -> bool:
        """Pool a long series. A short one's mean adds little to its patches."""
        return n_planes > SLABS.most

    def assumed(self, noise: NoiseTable) -> tuple[NoiseTable, Kind]:
        """Take the noise as it is."""
        return noise, kind_of(noise)

    def _levels(self, noise: NoiseTable) -> Floats:
        return noise_levels(noise, max(self.strength.of(noise.sigma.shape[1])))

    def regions(self, source: Source, boxes: Sequence[Box]) -> Iterator[Region]:
        """Group the small images that share a plan, and pass over the clean ones."""
        shape, (noise, _) = source.pixels.shape, self.assumed(source.noise)
        level = self._levels(noise).reshape(shape[0], -1).max(axis=1)
        level *= [
            not found.get(HANDLED)
            for found in noise.found[:: len(noise.found) // shape[0]]
        ]
        camera = is_from_a_camera(noise.spectrum).reshape(shape[0], -1).max(axis=1)
        plans = np.where(camera, -level, level)
        alike = groups(np.flatnonzero(level), plans, group_size(shape))
        for stacks, box in product(alike, boxes):
            colours = slice(count_colours(shape[5]))
            yield from _split_at_steps(source, Region(stacks, box, colours))

    def _masked(self, images: Images, noise: NoiseTable) -> Images:
        """Return the images with all that is to stay as it is masked."""
        return mask_outliers(images, noise)

    def transform(self, piece: Piece, workers: Workers) -> Noisy | None:
        """Cover what is masked, remove any hum, and make the noise white."""
        masked = self._masked(piece.images, piece.noise)
        images = cover(masked)
        # Whatever sigma says, a constant channel has no noise.
        constant = constant_channels(images)
        images = remove_waves(images, np.ma.getmask(masked), piece.noise.waves)
        noise = piece.noise.of_channels(piece.region.channels)
        noise = noise._replace(sigma=noise.sigma * ~constant)
        levels = np.where(noise.sigma.any(axis=1), self._levels(piece.noise), 0)

        # To be matched with each other, the planes must be encoded alike.
        n_planes, inner = piece.shape[1], piece.region.box.planes.inner
        each = len(images) // n_planes
        middle = (inner.start + inner.stop) // 2 * each + np.arange(each)
        if not levels[middle].any():
            return None
        shared = noise.take(np.tile(middle, n_planes))._replace(map=noise.map)
        images = kind_of(piece.source.noise).tamed(images)
        encoding = Encoding(
            images, shared, self.strength, piece.origin, workers, n_planes
        )
        untouched = np.ma.getmask(masked) | constant[:, None, None]
        return Noisy(piece, encoding, encoding.encode(), levels[middle], untouched)

    def _encoded_mean(self, piece: Piece, like: Encoding) -> Encoded:
        """Encode the mean of the piece's series, as one of its planes is encoded."""
        stacks, _, *within = piece.region.read
        images = for_kernels(as_images(piece.source.mean[stacks, :, *within]))
        noise = like.noise.take(slice(len(images)))
        masked = self._masked(kind_of(noise).forward(images), noise)
        images = remove_waves(cover(masked), np.ma.getmask(masked), noise.waves)
        return Encoding(
            images, noise, self.strength, piece.origin, like.workers
        ).encode()

    def restore(self, problem: Noisy) -> Planes:
        """Run a plan on single images, or on the mixtures and scenes of a stack."""
        piece, encoding, noisy, levels, _ = problem
        (_, n_planes, n_bands), workers = piece.shape[:3], encoding.workers
        alone = "camera" if is_from_a_camera(encoding.noise.spectrum[:1]) else ""
        if n_planes * n_bands == 1:
            plan = self.method.plan(levels.max(), alone)
            return run_plan(plan, noisy, piece.origin, workers, piece.work)

        suffix = "-colour" if noisy.planes.shape[1] == 3 else ""

        def make_plan(level: float, motion: str) -> Plan:
            return self.method.plan(level, motion + suffix if motion else alone)

        true_share = encoding.true_share(noisy.planes)
        true_share = true_share.reshape(n_planes, n_bands, -1).mean(axis=0)
        stack = StackDenoiser(make_plan, true_share, piece.origin, workers)
        still = None
        if self.reads_mean(piece.source.n_planes) and n_planes > 1:
            mean = self._encoded_mean(piece, encoding)
            still = stack.find_still(noisy, levels, mean, piece.source.n_planes)
        return stack.denoise(noisy, levels, piece.work, still)

    def give_back(self, problem: Noisy, estimate: Planes) -> None:
        """Add the faint stars, flashes and spectra that the passes took for noise."""
        _, n_planes, n_bands = problem.piece.shape[:3]
        # A camera leaves blotches of noise in a photograph that would pass for spots.
        if n_planes == 1 and is_from_a_camera(problem.encoding.noise.spectrum[:1]):
            return
        give_back(problem.encoded, estimate, n_planes, n_bands)

    def invert(self, problem: Noisy, estimate: Planes) -> Images:
        """Decode. The passes have obeyed two strengths, unless one of them is 0."""
        low, high = sorted(problem.encoding.strength)
        return problem.decode(estimate, TUNED.encoding.most_change, low == 0 < high)
