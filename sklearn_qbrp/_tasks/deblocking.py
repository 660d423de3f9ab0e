"""Deblocking: removing the blocks and the ringing that JPEG's rounding leaves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Images, Mask, Planes, Singles
from .._constants import TUNED
from .._data.covering import cover
from .._data.pixels import split_alpha
from .._data.regions import EACH_ALONE, Box, Cut, Region
from .._engine.passes import mix
from .._faults.jpeg.coding import (
    GREY,
    WHITE,
    Coding,
    Tables,
    from_terms,
    to_terms,
)
from .._faults.jpeg.evidence import find_coding
from .._noise.encoding import Strength
from .._noise.kinds import KINDS, Kind
from .._noise.table import NoiseTable, root_mean_square
from .._warnings import warn
from .._workers import Workers
from .loop import Loop, Schedule
from .task import Piece, Source, Task, each_band_alone

_TUNED = TUNED.deblocking
_CUT = Cut(768, 32)
_UNCLIPPING_ROUNDS = 4


class StoredTerms:
    """Fits an estimate by keeping each of its terms near the one that was stored.

    The estimate holds the luma and the chromas, each times its ``gains``.
    """

    def __init__(
        self, coding: Coding, image: Images, origin: tuple[int, int], gains: Singles
    ) -> None:
        self._grids = [grid.moved(origin) for grid in coding.grids]
        self._steps = [steps.astype(np.float32) for steps in coding.steps]
        self._gains, self._matrix = gains, coding.matrix
        planes = coding.planes(image)
        self.start = (planes * gains)[None]
        values = np.moveaxis(image, 2, 0) / np.float32(coding.unit) - GREY
        dark, bright = values < 0.5 - GREY, values > WHITE - GREY - 0.5
        self._is_clipped = bool(dark.any() or bright.any())
        self._stored = self._terms(planes)
        # The decoder cut off what lay beyond black and white, which moved the terms.
        # Rounding them again shows what was there.
        for _ in range(_UNCLIPPING_ROUNDS if self._is_clipped else 0):
            decoded = [
                grid.pixels(
                    from_terms(np.rint(terms / steps) * steps), planes.shape[1:], True
                )
                for grid, terms, steps in zip(
                    self._grids, self._stored, self._steps, strict=True
                )
            ]
            unclipped = mix(np.linalg.inv(self._matrix), np.array([decoded]))[0]
            beyond = (dark & (unclipped < values)) | (bright & (unclipped > values))
            guess = np.where(beyond, unclipped, values)
            self._stored = self._terms(mix(self._matrix, guess[None])[0])

    def _terms(self, planes: Singles) -> list[Singles]:
        rows = zip(self._grids, planes, strict=True)
        return [to_terms(grid.samples(plane, decoded=True)) for grid, plane in rows]

    def __call__(self, estimate: Planes, level: float) -> Planes:
        """Move the terms softly to within a share of their step."""
        planes = estimate / self._gains
        if self._is_clipped:
            colours = mix(np.linalg.inv(self._matrix), planes)
            planes = mix(self._matrix, colours.clip(-GREY, WHITE - GREY))
        rows = zip(planes[0], self._grids, self._stored, self._steps, strict=True)
        for index, (plane, grid, stored, steps) in enumerate(rows):
            room = steps * np.float32(_TUNED.chroma_room if index else _TUNED.luma_room)
            misses = to_terms(grid.samples(plane)) - stored
            change = from_terms(room * np.tanh(misses / room) - misses)
            plane += grid.pixels(change, plane.shape, decoded=True)
        return planes * self._gains


class Blocky(NamedTuple):
    """A piece that is ready to be deblocked."""

    piece: Piece
    coding: Coding
    fit: StoredTerms
    gains: Singles  # (C, 1, 1)
    workers: Workers


def _with_data(images: Images) -> Images:
    """Cover only what is no number. Padding went through the JPEG as the rest did."""
    values = np.ma.getdata(images)
    if not np.ma.is_masked(images) or values.dtype == np.uint8:
        return values
    with np.errstate(invalid="ignore"):
        strange: Mask = ~((values >= 0) & (values <= 2 * images.max()))
    return cover(np.ma.MaskedArray(values, strange & np.ma.getmask(images)))


@dataclass(frozen=True)
class Deblock(Task[Blocky]):
    """Removes JPEG's errors. Unless ``asked``, it passes over a noisy picture."""

    schedule: Schedule
    strength: Strength
    asked: bool
    tables: Tables | None  # the file's own

    label = "Deblocking"
    n_panes = 3
    allows_for_jpeg = True

    def examine(self, images: Images, noise: NoiseTable) -> NoiseTable:
        """Find each band's grid and tables."""
        colours = _with_data(split_alpha(images)[0])
        codings = [find_coding(image, self.tables) for image in colours]
        if self.asked:
            if not all(codings):
                warn(
                    "No JPEG grid was found, so the picture is left as it is. It was "
                    "not compressed, or hardly, or was resized or edited afterwards. "
                    'For any other noise, leave noise_kind="jpeg" out.'
                )
            return noise.with_finding(self.label, codings)
        levels = [coding.unit * coding.level if coding else -1 for coding in codings]
        if root_mean_square(noise.sigma).max() > _TUNED.most_noise * min(levels):
            return noise.with_finding(self.label, [None] * len(codings))
        return noise._replace(sigma=0 * noise.sigma).with_finding(self.label, codings)

    def cuts(self, shape: tuple[int, ...]) -> tuple[Cut, Cut, Cut, Cut]:
        """Take each plane alone, and keep the bands together."""
        return EACH_ALONE, Cut(shape[2]), _CUT, _CUT

    def regions(self, source: Source, boxes: Sequence[Box]) -> Iterator[Region]:
        """Yield the colours of each band that has a grid."""
        found = source.noise.found.reshape(len(source.pixels), -1)[:, 0]
        for region in each_band_alone(source, boxes):
            if found[region.stacks][0][self.label][region.box.bands.read.start]:
                yield region

    def assumed(self, noise: NoiseTable) -> tuple[NoiseTable, Kind]:
        """Work on the pixels themselves."""
        return noise, KINDS["auto"]

    def transform(self, piece: Piece, workers: Workers) -> Blocky | None:
        """Recover the terms that were stored."""
        coding = piece.noise.found[0][self.label][piece.region.box.bands.read.start]
        strength = self.strength.of(piece.images.shape[3])
        if not max(strength):
            return None
        # The loop has one level, so a weaker part is made larger.
        weaker = max(strength) / np.maximum(strength, 0.01 * max(strength))
        gains = (
            np.multiply([3**0.5, _TUNED.chroma], weaker)[[0, 1, 1]]
            if len(coding.grids) == 3
            else [1]
        )
        gains = np.array(gains, np.float32)[:, None, None]
        fit = StoredTerms(coding, _with_data(piece.images)[0], piece.origin, gains)
        return Blocky(piece, coding, fit, gains, workers)

    def restore(self, problem: Blocky) -> Planes:
        """Denoise, and go back to what could have been stored, in turn."""
        piece, coding, fit, gains, workers = problem
        level = coding.level * min(max(self.strength.of(len(gains))), 100)
        loop = Loop(np.eye(len(gains)), workers)
        estimate = loop.run(self.schedule.steps(level), fit.start, fit, piece.work)
        return fit(estimate, 0)

    def invert(self, problem: Blocky, estimate: Planes) -> Images:
        """Return the colours, within black and white."""
        piece, coding, fit, gains, _ = problem
        is_kept = np.array(self.strength.of(len(gains)))[[0, 1, 1][: len(gains)]] == 0
        estimate[:, is_kept] = fit.start[:, is_kept]
        colours = mix(np.linalg.inv(coding.matrix), estimate / gains) + GREY
        images = np.moveaxis(colours.clip(0, WHITE), 1, 3) * coding.unit
        images = images.astype(np.result_type(images, piece.images), copy=False)
        return np.ma.MaskedArray(images, np.ma.getmask(piece.images))
