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
    def of_bands(cls, model: NoiseModel, scene: Floats) -> NoiseStack:
        """Give each channel of a model to a grey image, with an extent in ``scene``."""
        spectrum = model.spectrum.mean(axis=0, keepdims=True)
        grey = replace(
            model, sigma=np.ones(1), spectrum=spectrum, shot=np.zeros((1, 2))
        )
        return cls.repeat(grey, scene)._replace(
            sigma=np.resize(model.sigma, (len(scene), 1)),
            shot=np.resize(model.shot, (len(scene), 1, 2)),
        )

    @classmethod
    def join(cls, stacks: Sequence[NoiseStack]) -> NoiseStack:
        """Join several stacks."""
        return cls._make(map(np.concatenate, zip(*stacks, strict=True)))

    @property
    def gain(self) -> Floats:
        """See ``NoiseModel.gain``."""
        return shot_gain(self.sigma, self.shot)

    @property
    def white_and_unclipped(self) -> NDArray[np.bool_]:
        """Mark the images whose noise has its whole variance at the finest scale."""
        return (self.spectrum == 1).all(axis=(1, 2)) & ~self.clipped

    def variance_at(self, halves: Floats) -> Floats:
        """Return the variance over sigma squared, at half some values (n, B, C)."""
        zero, usual = np.moveaxis(self.shot[:, None], 3, 0) / 2
        light = (halves - zero) / np.where(usual > zero, usual - zero, 1)
        low, high = self.extent.T[..., None, None] / 2
        steps = self.brightness.shape[1]
        place = (halves - low) / np.where(high > low, high - low, 1) * steps
        index = place.clip(0, steps - 1).astype(int)
        curve = np.take_along_axis(self.brightness[..., None], index, 1)
        return np.where(usual > zero, light, curve).clip(0.01)

    def take(self, index: NDArray[np.intp] | slice) -> NoiseStack:
        """Return the stack of some of the images."""
        return NoiseStack._make(array[index] for array in self)

    def of_planes(self, planes: slice, n_planes: int) -> NoiseStack:
        """Return the rows for some planes of a cube, which may have several each."""
        each = len(self.sigma) // n_planes
        return self.take(slice(planes.start * each, planes.stop * each))

    def by_plane(self, n_bands: int) -> NoiseStack:
        """Turn the grey images of a cube of bands into the channels of its planes."""
        bands = NoiseStack._make(a.reshape(-1, n_bands, *a.shape[1:]) for a in self)
        scene = bands.scene
        extent = np.column_stack([scene[..., 0].min(axis=1), scene[..., 1].max(axis=1)])
        # With one spectrum for all, three bands cannot pass for a luma and two chromas.
        spectrum = np.median(bands.spectrum, axis=1).repeat(n_bands, axis=1)
        return NoiseStack.white(bands.sigma[..., 0], extent)._replace(
            spectrum=spectrum,
            shot=bands.shot[:, :, 0],
            clipped=np.asarray(bands.clipped.any(axis=1)),
        )

    def model(self, index: int) -> NoiseModel:
        """Return one image's model."""
        return NoiseModel(*(np.array(getattr(self, name)[index]) for name in FIELDS))


def common_model(noise: NoiseStack) -> NoiseModel:
    """Return the whole model of a cube's planes if they share it, or their median."""
    if np.all(noise.sigma == noise.sigma[0]):
        return noise.model(0)
    extent = np.array([noise.scene[:, 0].min(), noise.scene[:, 1].max()])
    clipped = np.array(noise.clipped.mean() > 0.5)
    return replace(median_model([noise]), extent=extent, clipped=clipped)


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
