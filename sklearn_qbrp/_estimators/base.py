"""Fitting the noise, running a recipe, and scoring its result."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import partial
from itertools import repeat
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._data.axes import Axes, check_axes
from .._data.layouts import Layout, batch_layout
from .._data.pixels import as_pixels
from .._noise.model import NoiseModel, as_model
from .._noise.sigma import common_noise, is_measurable, model_noise, pooled_noise
from .._noise.table import NoiseTable
from .._quality import psnr
from .._tasks.recipes import Prepared, Recipe, denoising, draw_seed
from .._typing import Axis, Channels, ImagesLike, NoiseKind, Preset, Seed, Stripes
from .._workers import Workers
from .scoring import blind_psnr, count_probes, holds_images, mean_quality
from .transformer import ImageTransformer

# The fields of the fitted NoiseModel that are attributes, as noise_NAME_.
_KEPT = (
    "spectrum",
    "brightness",
    "extent",
    "shot",
    "shadows",
    "anisotropy",
    "map_grid",
    "map_sides",
)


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
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the attributes that an older pickle lacks their defaults."""
        if "sigma_" in state:
            plain = as_model(NoiseTable.white(state["sigma_"][None]))
            state = {f"noise_{name}_": getattr(plain, name) for name in _KEPT} | state
        super().__setstate__(state)

    def _parameters(self, **more: Any) -> dict[str, Any]:
        # Unlike get_params, this also serves a subclass with its own __init__.
        return {field.name: getattr(self, field.name) for field in fields(self)} | more

    def _recipe(self, seed: int, layout: Layout) -> Recipe:
        """Check the parameters, and say what to do with images of this layout."""
        return denoising(self._parameters(seed=seed))

    def _check_pixels(self, data: Any, name: str) -> Array:
        return as_pixels(data, name)

    def _axes(self) -> Axes:
        return check_axes(self._parameters())

    def _layout(self, X: Any, reset: bool) -> Layout:
        self._check_features(X, reset)
        return batch_layout(X, self.image_shape, self._axes(), self._check_pixels)

    def _noise_of(
        self, prepared: Prepared, recipe: Recipe, workers: Workers
    ) -> list[NoiseTable]:
        """Model the noise, by what ``fit`` learned where that is called for."""
        kept = {name: getattr(self, f"noise_{name}_") for name in _KEPT}
        if not np.ptp(kept["brightness"]) and recipe.kind == "auto":
            # Without an extent, each image shows whether its white noise was clipped.
            kept["extent"] = np.zeros(2)
        fitted = NoiseModel(
            self.sigma_, clipped=np.array(False), kind=recipe.kind, **kept
        )
        return model_noise(
            prepared.batches, prepared.sigmas, recipe.kind, workers, fitted
        )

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
        layout = self._layout(X, reset=True)
        recipe = self._recipe(draw_seed(self.random_state), layout)
        prepared = recipe.prepare(layout)
        with recipe.workers(prepared.batches, n_runs=0) as workers:
            self._learn(prepared, recipe, workers)
        return self

    def _learn(
        self, prepared: Prepared, recipe: Recipe, workers: Workers
    ) -> list[NoiseTable] | None:
        """Set the attributes; return the images' own noise if that is to be used."""
        own, kind, (batches, _, sigmas) = None, recipe.kind, prepared
        if not isinstance(recipe.sigma, str):
            first = [batches[0][:1]]
            common = common_noise(first, model_noise(first, sigmas, kind, workers))
        elif recipe.sigma == "auto" and all(map(is_measurable, batches)):
            own = model_noise(batches, sigmas, kind, workers)
            common = common_noise(batches, own)
        else:
            common = pooled_noise(batches, kind, workers)
        noise, self.seed_ = as_model(common), recipe.method.given.seed
        self.sigma_ = noise.sigma
        for name in _KEPT:
            setattr(self, f"noise_{name}_", getattr(noise, name))
        return own

    def _apply(self, X: Any, fit: bool) -> Any:
        if not fit:
            check_is_fitted(self, "sigma_")
        layout = self._layout(X, reset=fit)
        seed = draw_seed(self.random_state) if fit else self.seed_
        recipe = self._recipe(seed, layout)
        batches, holes, _ = prepared = recipe.prepare(layout)
        with recipe.workers(batches) as workers:
            own = self._learn(prepared, recipe, workers) if fit else None
            noises = own or self._noise_of(prepared, recipe, workers)
            return layout.restore(recipe.run(batches, noises, workers, holes))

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
        layout = self._layout(X, reset=False)
        recipe = self._recipe(self.seed_, layout)
        if recipe.kind != "auto":
            raise ValueError(
                f'Without clean images, score cannot judge noise_kind="{recipe.kind}", '
                "since it takes the noise to be added and to average 0. Pass them as y."
            )
        batches, _, _ = prepared = recipe.prepare(layout)
        recipe = recipe._replace(tasks=[task.for_scoring() for task in recipe.tasks])
        with recipe.workers(batches, 1 + count_probes(batches)) as workers:
            # The score takes the noise to average 0, so it cannot judge lifted shadows.
            assumed = [
                noise._replace(shadows=0 * noise.shadows)
                for noise in self._noise_of(prepared, recipe, workers)
            ]
            pooled = None
            if not all(map(is_measurable, batches)):
                pooled = as_model(pooled_noise(batches, "auto", workers))
            measured = model_noise(batches, repeat("auto"), "auto", workers, pooled)
            restore = partial(recipe.run, noises=assumed, workers=workers)
            return blind_psnr(batches, measured, restore, workers)


@dataclass(kw_only=True, eq=False, repr=False)
class PresetRestorer(BaseRestorer):
    """The same by one of the presets, which also take stacks."""

    noise_kind: NoiseKind = "auto"
    stripes: Stripes = None
    hot_pixels: bool = False
    preset: Preset = "balanced"
    rank: int | None = None
    channels: Channels = "color"
    depth_axis: Axis = None
