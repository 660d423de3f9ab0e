"""Adding a little more of its own noise to an image, to see how a result follows it.

The blind score and the error bars both rest on that response.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Batch, Images, Indices, Planes
from .._noise.encoding import Strength
from .._noise.imitation import imitate_noise, random_signs
from .._noise.kinds import KINDS, Kind, kind_of
from .._noise.table import NoiseTable
from .._workers import Workers
from .denoising import Denoise, Noisy
from .pipeline import run_tasks
from .recipes import Recipe
from .task import Piece


def _image_numbers(piece: Piece, seed: int) -> Indices:
    """Give a piece's images numbers that do not depend on how the batch was cut."""
    stacks = np.arange(len(piece.source.pixels))[piece.region.stacks]
    first = piece.source.origin[0] + piece.region.box.planes.read.start
    planes = first + np.arange(piece.shape[1])
    numbers = (seed * len(piece.source.pixels) + stacks)[:, None]
    numbers = (numbers * piece.source.n_planes + planes)[..., None]
    return (numbers * piece.shape[2] + np.arange(piece.shape[2])).ravel()


@dataclass(frozen=True)
class Nudge(Denoise):
    """Adds ``step`` times a draw of the noise, wherever ``Denoise`` would remove it."""

    step: float
    seed: int

    def reads_mean(self, n_planes: int) -> bool:
        """Take each plane as it is."""
        return False

    def assumed(self, noise: NoiseTable) -> tuple[NoiseTable, Kind]:
        """Keep the kind's transform for ``transform``, since the noise is to stay."""
        return noise, KINDS["auto"]

    def transform(self, piece: Piece, workers: Workers) -> Noisy | None:
        """Encode the values to which the noise is added."""
        values = kind_of(piece.noise).forward(piece.images)
        return super().transform(piece._replace(images=values), workers)

    def restore(self, problem: Noisy) -> Planes:
        """Draw the noise."""
        piece, encoding, (planes, variance, _), *_ = problem
        signs = random_signs(
            _image_numbers(piece, self.seed), planes.shape, piece.origin
        )
        return imitate_noise(encoding, variance, signs)

    def give_back(self, problem: Noisy, estimate: Planes) -> None:
        """Give nothing back."""

    def invert(self, problem: Noisy, estimate: Planes) -> Images:
        """Add it."""
        piece, unit = problem.piece, problem.encoding.unit[:, None, None]
        values = np.moveaxis(estimate, 1, 3) * (self.step * unit)
        values += np.ma.filled(piece.images, 0)
        pixels = kind_of(piece.noise).backward(values)
        return np.ma.MaskedArray(
            pixels, np.broadcast_to(problem.untouched, pixels.shape)
        )


def nudge(
    recipe: Recipe,
    batches: Sequence[Batch],
    noises: Sequence[NoiseTable],
    step: float,
    seed: int = 0,
) -> list[Batch]:
    """Return batches of floats, with ``step`` times a draw of their noise added."""
    task = Nudge(recipe.method, Strength(), step, seed)
    recipe = recipe._replace(tasks=[task], verbose=False)
    with recipe.workers(batches) as workers:
        return run_tasks(recipe, batches, noises, workers, [None])
