"""The noise of a stack of images, as arrays that serve all of them at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .model import FIELDS, Floats, NoiseModel, shot_gain, white_noise


class NoiseStack(NamedTuple):
    """The fields of a ``NoiseModel`` for each image, along a first axis."""

    sigma: Floats
    spectrum: Floats
    brightness: Floats
    extent: Floats
    clipped: NDArray[np.bool_]
    shot: Floats
    shadows: Floats
    # The image's own extent. The other is that of the image that was measured.
    scene: Floats

    @classmethod
    def repeat(cls, model: NoiseModel, scene: Floats) -> NoiseStack:
        """Give one model to each image, whose extents are ``scene``."""
        rows = (np.asarray(getattr(model, name))[None] for name in FIELDS)
        return cls._make([*(row.repeat(len(scene), axis=0) for row in rows), scene])

    @classmethod
    def white(cls, sigma: Floats, scene: Floats) -> NoiseStack:
        """Model white noise of standard deviations (n, n_channels)."""
        stack = cls.repeat(white_noise(sigma[0]), scene)
        return stack._replace(sigma=sigma, extent=scene)

    @classmethod
    def join(cls, stacks: Sequence[NoiseStack]) -> NoiseStack:
        """Join several stacks."""
        return cls._make(map(np.concatenate, zip(*stacks, strict=True)))

    @property
    def gain(self) -> Floats:
        """See ``NoiseModel.gain``."""
        return shot_gain(self.sigma, self.shot)

    def take(self, index: NDArray[np.intp] | slice) -> NoiseStack:
        """Return the stack of some of the images."""
        return NoiseStack._make(array[index] for array in self)

    def model(self, index: int) -> NoiseModel:
        """Return one image's model."""
        return NoiseModel(*(np.array(getattr(self, name)[index]) for name in FIELDS))


def median_model(stacks: Sequence[NoiseStack]) -> NoiseModel:
    """Return the noise that images have in common; colour ones decide, if any."""
    n_colours = max(stack.sigma.shape[1] for stack in stacks)
    noise = NoiseStack.join([s for s in stacks if s.sigma.shape[1] == n_colours])

    def median(values: Floats) -> Floats:
        return 2 * np.median(values / 2, axis=0)

    model = white_noise(median(noise.sigma))
    model = replace(model, spectrum=median(noise.spectrum))
    counted = noise.gain.any(axis=1)
    if counted.mean() <= 0.5:
        return model
    gain, zero = median(noise.gain[counted]), median(noise.shot[counted, :, 0])
    light = model.sigma * (model.sigma / np.where(gain > 0, gain, np.inf))
    return replace(model, shot=np.column_stack([zero, zero + light]))
