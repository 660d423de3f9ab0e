"""Denoising by the paper's method and its four baselines, with none of our stages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._arrays import Images, Planes
from .._data.regions import Box, Region
from .._noise.kinds import Kind, kind_of
from .._noise.table import NoiseTable
from .denoising import Denoise, Noisy
from .task import Source


class DenoiseAsPublished(Denoise):
    """Removes white noise of one level from single images."""

    def assumed(self, noise: NoiseTable) -> tuple[NoiseTable, Kind]:
        """Take the noise to be white and even."""
        return NoiseTable.white(noise.sigma, noise.scene), kind_of(noise)

    def regions(self, source: Source, boxes: Sequence[Box]) -> Iterator[Region]:
        """Yield each channel alone for WNNM, which is a method for grey images."""
        for region in super().regions(source, boxes):
            if self.method.name == "wnnm":
                for channel in range(region.channels.stop):
                    yield region._replace(channels=slice(channel, channel + 1))
            else:
                yield region

    def _masked(self, images: Images, noise: NoiseTable) -> Images:
        return images

    def give_back(self, problem: Noisy, estimate: Planes) -> None:
        """Give nothing back."""

    def invert(self, problem: Noisy, estimate: Planes) -> Images:
        """Decode. These methods have one rank, so two strengths act only here."""
        luma, chroma = problem.encoding.strength
        return problem.decode(estimate, np.inf, weighted=luma != chroma)
