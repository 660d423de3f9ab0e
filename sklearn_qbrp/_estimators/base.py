"""Fitting the noise, running a recipe, and scoring its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array, Batch
from .._data.axes import Axes, check_axes
from .._data.layouts import Layout, batch_layout
from .._data.pixels import as_pixels
from .._noise.model import NoiseModel, as_model
from .._noise.sigma import Sigma, common_noise, is_measurable, model_noise, pooled_noise
from .._noise.table import N_BRIGHTNESSES, NoiseTable
from .._quality import psnr
from .._tasks.recipes import Recipe, denoising, draw_seed
from .._typing import Axis, Channels, ImagesLike, Preset, Seed
from .._workers import Workers
from .scoring import blind_psnr, count_probes, holds_images, mean_quality
from .transformer import ImageTransformer


# Each field is a parameter. Its default also serves the pickles that lack it.
@dataclass(kw_only=True, eq=False, repr=False)
class BaseRestorer(ImageTransformer, BaseEstimator):
    """A transformer from damaged images to whole ones."""

    patch_size: int | None = None
    n_neighbors: int | None = None
    search_radius: int | None = None
    stride: int | None = None
    image_shape: tuple[int, ...] | None = None
    channel_axis: Axis = -1
    n_threads: int | None = None
    random_state: Seed = None
    verbose: bool = False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the attributes that an older pickle lacks their defaults."""
        if "sigma_" in state:
            state = {
                "noise_shot_": np.zeros((len(state["sigma_"]), 2)),
                "noise_brightness_": np.ones(N_BRIGHTNESSES),
                "noise_extent_": np.zeros(2),
                "noise_shadows_": np.zeros(3),
            } | state
        super().__setstate__(state)

    def _parameters(self, **more: Any) -> dict[str, Any]:
        # Unlike get_params, this also serves a subclass with its own __init__.
        return {field.name: getattr(self, field.name) for field in fields(self)} | more

    def _recipe(self, seed: int) -> Recipe:
        """Check the parameters, and say what to do."""
        return denoising(self._parameters(seed=seed))

    def _check_pixels(self, data: Any, name: str) -> Array:
        return as_pixels(data, name)

    def _axes(self) -> Axes:
        return check_axes(self._parameters())

    def _layout(self, X: Any, reset: bool) -> Layout:
        self._check_features(X, reset)
        return batch_layout(X, self.image_shape, self._axes(), self._check_pixels)

    def _noise_of(
        self, batches: Sequence[Batch], sigma: Sigma, workers: Workers
    ) -> list[NoiseTable]:
        """Model the noise, by what ``fit`` learned where that is called for."""
        # Without an extent, each image shows whether its white noise was clipped.
        uneven = np.ptp(self.noise_brightness_) > 0
        fitted = NoiseModel(
            self.sigma_,
            self.noise_spectrum_,
            self.noise_brightness_,
            self.noise_extent_ if uneven else np.zeros(2),
            np.array(False),
            self.noise_shot_,
            self.noise_shadows_,
        )
        return model_noise(batches, sigma, workers, fitted)

    def fit(self, X: ImagesLike, y: object = None) -> Self:
        """Check the parameters, and learn the noise that the images have in common.

        Parameters
        ----------
        X : array-like or list of arrays
            Noisy images, in any form that :meth:`transform` takes.
        y : object
            Ignored; in a pipeline it holds the class labels.

        Returns
        -------
        self
        """
        recipe = self._recipe(draw_seed(self.random_state))
        batches = self._layout(X, reset=True).batches
        with recipe.workers(batches, n_runs=0) as workers:
            self._learn(batches, recipe, workers)
        return self

    def _learn(
        self, batches: list[Batch], recipe: Recipe, workers: Workers
    ) -> list[NoiseTable] | None:
        """Set the attributes; return the images' own noise if that is to be used."""
        own = None
        if not isinstance(recipe.sigma, str):
            first = [batches[0][:1, :1]]
            common = common_noise(first, model_noise(first, recipe.sigma, workers))
        elif recipe.sigma == "auto" and all(map(is_measurable, batches)):
            own = model_noise(batches, "auto", workers)
            common = common_noise(batches, own)
        else:
            common = pooled_noise(batches, workers)
        noise, self.seed_ = as_model(common), recipe.method.given.seed
        self.sigma_, self.noise_spectrum_ = noise.sigma, noise.spectrum
        self.noise_brightness_, self.noise_extent_ = noise.brightness, noise.extent
        self.noise_shot_, self.noise_shadows_ = noise.shot, noise.shadows
        return own

    def _apply(self, X: Any, fit: bool) -> Any:
        if not fit:
            check_is_fitted(self, "sigma_")
        recipe = self._recipe(draw_seed(self.random_state) if fit else self.seed_)
        batches, restore = self._layout(X, reset=fit)
        with recipe.workers(batches) as workers:
            own = self._learn(batches, recipe, workers) if fit else None
            noises = own or self._noise_of(batches, recipe.sigma, workers)
            return restore(recipe.run(batches, noises, workers))

    def score(self, X: ImagesLike, y: ImagesLike | None = None) -> float:
        """Return the mean PSNR of the denoised images, or an estimate of it.

        Parameters
        ----------
        X : array-like or list of arrays
            Noisy images.
        y : array-like or list of arrays, optional
            The clean images, in the form of ``X``. Without them, or with 1-D class
            labels, the PSNR is estimated from ``X`` alone. The noise is then always
            measured from ``X``, whatever ``sigma`` and ``strength`` are, so that all
            the candidates of a search face the same level.

        Returns
        -------
        float
            Decibels; see :func:`metrics.psnr` for the full scale.
        """
        if holds_images(y):
            result = self._apply(X, fit=False)
            return mean_quality(psnr, y, result, self.image_shape, self._axes())
        check_is_fitted(self, "sigma_")
        recipe, batches = self._recipe(self.seed_), self._layout(X, reset=False).batches
        recipe = recipe._replace(tasks=[task.for_scoring() for task in recipe.tasks])
        with recipe.workers(batches, 1 + count_probes(batches)) as workers:
            # The score takes the noise to average 0, so it cannot judge lifted shadows.
            assumed = [
                noise._replace(shadows=0 * noise.shadows)
                for noise in self._noise_of(batches, recipe.sigma, workers)
            ]
            pooled = None
            if not all(map(is_measurable, batches)):
                pooled = as_model(pooled_noise(batches, workers))
            measured = model_noise(batches, "auto", workers, pooled)
            restore = partial(recipe.run, noises=assumed, workers=workers)
            return blind_psnr(batches, measured, restore, workers)


@dataclass(kw_only=True, eq=False, repr=False)
class PresetRestorer(BaseRestorer):
    """The same by one of the presets, which also take stacks."""

    preset: Preset = "balanced"
    rank: int | None = None
    channels: Channels = "color"
    depth_axis: Axis = None
