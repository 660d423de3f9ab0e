"""Fitting the noise, running a recipe, and scoring its result."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._data.axes import Axes, check_axes
from .._data.layouts import Layout, batch_layout
from .._data.pixels import as_pixels
from .._engine.presets import Overrides
from .._noise.kinds import Kind
from .._noise.model import NoiseModel, as_model
from .._noise.sigma import (
    SigmaLike,
    Subject,
    check_sigma,
    common_noise,
    is_measurable,
    model_noise,
    pooled_noise,
)
from .._noise.table import NoiseTable
from .._quality import psnr
from .._tasks.pipeline import prepare_input, run
from .._tasks.recipes import Recipe, check_preset, draw_seed, start_recipe
from .._typing import Axis, Channels, ImagesLike, NoiseKind, Preset, Seed, Stripes
from .._workers import Workers
from .risk import blind_psnr
from .scoring import holds_images, mean_quality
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
    "directivity",
    "waves",
)
KEYWORDS = ("auto", "fit")  # that sigma may be


def _with_fitted(subjects: Sequence[Subject], fitted: NoiseModel) -> list[Subject]:
    """Give a model to the batches that ask for it, or are too small to be measured."""

    def needs_it(subject: Subject) -> bool:
        pixels, _, sigma = subject
        return isinstance(sigma, str) and (sigma == "fit" or not is_measurable(pixels))

    return [s._replace(sigma=fitted) if needs_it(s) else s for s in subjects]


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

    def _sizes(self, seed: int) -> Overrides:
        return Overrides(
            patch_size=self.patch_size,
            n_neighbors=self.n_neighbors,
            search_radius=self.search_radius,
            stride=self.stride,
            seed=seed,
        )

    @abstractmethod
    def _recipe(self, seed: int, layout: Layout) -> Recipe:
        """Check the parameters, and say what to do with images of this layout."""

    @abstractmethod
    def _axes(self) -> Axes:
        """Check the parameters that say what the axes stand for."""

    def _check_pixels(self, data: Any, name: str) -> Array:
        return as_pixels(data, name)

    def _layout(self, X: Any, reset: bool) -> Layout:
        self._check_features(X, reset)
        return batch_layout(X, self.image_shape, self._axes(), self._check_pixels)

    def _noise_of(
        self, subjects: Sequence[Subject], kind: Kind, workers: Workers
    ) -> list[NoiseTable]:
        """Model the noise, by what ``fit`` learned where that is called for."""
        kept = {name: getattr(self, f"noise_{name}_") for name in _KEPT}
        if not np.ptp(kept["brightness"]) and kind.has_free_law:
            # Without an extent, each image shows whether its white noise was clipped.
            kept["extent"] = np.zeros(2)
        fitted = NoiseModel(
            self.sigma_, clipped=np.array(False), kind=kind.name, **kept
        )
        return model_noise(_with_fitted(subjects, fitted), kind, workers)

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
        subjects, _ = prepare_input(recipe, layout)
        with recipe.workers(layout.batches, n_runs=0) as workers:
            self._learn(subjects, recipe.kind, workers)
        self.seed_ = recipe.method.given.seed
        return self

    def _learn(
        self, subjects: Sequence[Subject], kind: Kind, workers: Workers
    ) -> list[NoiseTable] | None:
        """Set the attributes; return the images' own noise if that is to be used."""
        own, (pixels, units, sigma) = None, subjects[0]
        if not isinstance(sigma, str):
            first = [Subject(pixels[:1], units[:1], sigma)]
            noise = common_noise(first, model_noise(first, kind, workers))
        elif sigma == "auto" and all(is_measurable(each.pixels) for each in subjects):
            own = model_noise(subjects, kind, workers)
            noise = common_noise(subjects, own)
        else:
            noise = pooled_noise(subjects, kind, workers)
        self.sigma_ = noise.sigma
        for name in _KEPT:
            setattr(self, f"noise_{name}_", getattr(noise, name))
        return own

    def _apply(self, X: Any, fit: bool) -> Any:
        if not fit:
            check_is_fitted(self, "sigma_")
        layout = self._layout(X, reset=fit)
        seed = draw_seed(self.random_state) if fit else self.seed_

        def model(
            subjects: Sequence[Subject], kind: Kind, workers: Workers
        ) -> list[NoiseTable]:
            if not fit:
                return self._noise_of(subjects, kind, workers)
            own = self._learn(subjects, kind, workers)
            self.seed_ = seed
            return own or self._noise_of(subjects, kind, workers)

        return run(self._recipe(seed, layout), layout, model=model).result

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
        kind = recipe.kind
        if not kind.has_free_law:
            raise ValueError(
                f'Without clean images, score cannot judge noise_kind="{kind.name}", '
                "since it takes the noise to be added and to average 0. Pass them as y."
            )
        subjects, _ = prepare_input(recipe, layout)
        with recipe.workers(layout.batches, n_runs=0) as workers:
            assumed = self._noise_of(subjects, kind, workers)
            blind = [subject._replace(sigma="auto") for subject in subjects]
            if not all(is_measurable(subject.pixels) for subject in subjects):
                blind = _with_fitted(blind, pooled_noise(blind, kind, workers))
            measured = model_noise(blind, kind, workers)
        return blind_psnr(recipe, subjects, assumed, measured)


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

    def _sizes(self, seed: int) -> Overrides:
        return replace(super()._sizes(seed), rank=self.rank)

    def _axes(self) -> Axes:
        return check_axes(self.channel_axis, self.channels, self.depth_axis)

    def _start_recipe(self, seed: int, sigma: SigmaLike | Literal["fit"]) -> Recipe:
        return start_recipe(
            check_preset(self.preset, self._sizes(seed)),
            check_sigma(sigma, KEYWORDS),
            self._axes(),
            noise_kind=self.noise_kind,
            stripes=self.stripes,
            hot_pixels=self.hot_pixels,
            n_threads=self.n_threads,
            verbose=self.verbose,
        )
