"""Fitting the noise, running a recipe, and scoring its result."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._data.axes import Axes, check_axes
from .._data.columns import without_column
from .._data.layouts import Layout, batch_layout, is_image_list
from .._data.pixels import as_pixels
from .._engine.presets import Method, Overrides, Settings
from .._faults.leftovers import warn_of_leftovers
from .._noise.kinds import Kind
from .._noise.levels import noise_levels
from .._noise.model import NoiseModel, as_model, as_table
from .._noise.sigma import SigmaLike, Subject, check_sigma
from .._noise.spectra import is_from_a_camera
from .._noise.table import NoiseTable
from .._quality import psnr
from .._tasks.pipeline import prepare_input, run
from .._tasks.recipes import Recipe, check_kind, check_preset, draw_seed, start_recipe
from .._typing import Axis, Channels, ImagesLike, NoiseKind, Preset, Seed, Stripes
from .._validation import check_flag
from .._workers import Workers
from .learning import NO_RANGE, Learned, Memory, noise_of
from .risk import blind_psnr
from .scoring import holds_images, mean_quality
from .transformer import ImageTransformer, is_table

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
# What a pickle of an earlier release did, and knew, by the attributes that it lacks.
_ADDED = {
    "detail_range_": NO_RANGE,
    "n_samples_seen_": 1,
    "image_shape_": np.zeros(5, np.intp),
    "column_name_": "image",
}
KEYWORDS = ("auto", "fit")  # that sigma may be


# Each field is a parameter. Its default also serves the pickles that lack it.
@dataclass(kw_only=True, eq=False, repr=False)
class BaseRestorer(ImageTransformer, BaseEstimator):
    """A transformer from damaged images to whole ones."""

    patch_size: int | None = None
    n_neighbors: int | None = None
    search_radius: int | None = None
    stride: int | None = None
    image_shape: tuple[int, ...] | None = None
    flatten: bool = False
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
        """Give the attributes that an older pickle lacks their values."""
        if "sigma_" in state:
            plain = as_model(NoiseTable.white(state["sigma_"][None]))
            added = {f"noise_{name}_": getattr(plain, name) for name in _KEPT}
            state = added | _ADDED | state
        super().__setstate__(state)
        if "sigma_" in state and "patch_size_" not in state:
            # Parameters are checked only when they are used, and may be wrong.
            with suppress(TypeError, ValueError):
                self._show_sizes()

    def _sizes(self, seed: int) -> Overrides:
        return Overrides(
            patch_size=self.patch_size,
            n_neighbors=self.n_neighbors,
            search_radius=self.search_radius,
            stride=self.stride,
            seed=seed,
        )

    @abstractmethod
    def _method(self, seed: int) -> Method:
        """Check the parameters that say how to restore."""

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
        layout = batch_layout(X, self.image_shape, self._axes(), self._check_pixels)
        shapes = {batch.shape[1:] for batch in layout.batches}
        if not reset:
            shapes.add(tuple(self.image_shape_.tolist()))
        if check_flag(self.flatten, "flatten") and len(shapes) > 1:
            raise ValueError(
                "flatten=True needs images that all have one shape, in fit and after "
                "it. Crop or resize them."
            )
        if reset:
            self.image_shape_ = np.array(min(shapes)) * (len(shapes) == 1)
        return layout

    def _clean_images(self, X: Any, y: Any) -> Any:
        """Return ``y`` in the form of ``X``, or None if it holds labels or nothing."""
        if not holds_images(y):
            return None
        if not is_table(y) or is_table(X):
            return y
        images = without_column(X)
        if not is_image_list(images) and np.size(y) == np.size(images):
            return np.reshape(np.asarray(y), np.shape(images))
        is_labels = np.asarray(y).dtype != object and len(y) == len(images)
        return None if is_labels else y

    def _settings(self, method: Method, level: float, variant: str) -> Settings:
        """Return the constants by which noise of a level is treated."""
        return method.settings(level, variant)

    def _fitted_noise(self, kind: NoiseKind = "auto") -> NoiseModel:
        kept = {name: getattr(self, f"noise_{name}_") for name in _KEPT}
        return NoiseModel(self.sigma_, clipped=np.array(False), kind=kind, **kept)

    def _learned(self, kind: Kind) -> Learned:
        return Learned(self._fitted_noise(kind.name), self.detail_range_)

    def _noise_of(
        self, subjects: Sequence[Subject], kind: Kind, workers: Workers
    ) -> list[NoiseTable]:
        """Model the noise, by what ``fit`` learned where that is called for."""
        return noise_of(subjects, self._learned(kind), kind, workers)

    def _show_sizes(self) -> None:
        """Set the attributes that say what the method chooses for the fitted noise."""
        noise, axes = as_table(self._fitted_noise()), self._axes()
        if axes.bands:
            noise = noise.channels_as_bands()
        variant = "camera" if is_from_a_camera(noise.spectrum)[0] else ""
        if axes.depth_axis is not None:
            variant = "steady-colour" if noise.sigma.shape[1] == 3 else "steady"
        level = float(np.median(noise_levels(noise, float(np.max(self.strength)))))
        method = self._method(self.seed_)
        sizes = method.sizes(self._settings(method, max(level, 1), variant))
        for name in sizes.keys() & self.get_params().keys():
            setattr(self, f"{name}_", sizes[name])

    def _learn(
        self,
        recipe: Recipe,
        subjects: Sequence[Subject],
        memory: Memory,
        workers: Workers,
    ) -> list[NoiseTable | None]:
        """Set the attributes, and return what ``Memory.add`` has measured."""
        measured = memory.add(subjects, recipe.kind, workers)
        learned = memory.learned(recipe.kind)
        self.sigma_ = learned.noise.sigma
        for name in _KEPT:
            setattr(self, f"noise_{name}_", getattr(learned.noise, name))
        self.detail_range_ = learned.detail_range
        self.n_samples_seen_ = memory.n_seen
        self.seed_ = recipe.method.given.seed
        self.__dict__.pop("memory_", None)
        self._show_sizes()
        return measured

    def _fit(self, X: Any, memory: Memory, seed: int) -> Layout:
        layout = self._layout(X, reset=not memory.n_seen)
        recipe = self._recipe(seed, layout)
        subjects, _ = prepare_input(recipe, layout)
        with recipe.workers(layout.batches, n_runs=0) as workers:
            self._learn(recipe, subjects, memory, workers)
        return layout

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
        self._fit(X, Memory(), draw_seed(self.random_state))
        return self

    def partial_fit(self, X: ImagesLike, y: object = None) -> Self:
        """Learn from one more part of a data set that does not fit in memory.

        An even sample of a few megabytes is kept in ``memory_``, so the parts together
        give what :meth:`fit` gives for the whole. After ``fit``, which keeps no sample,
        the fitted noise stands in for the images that it saw.

        Parameters
        ----------
        X : array-like or list of arrays
            Noisy images, in any form that :meth:`transform` takes.
        y : object
            Ignored.

        Returns
        -------
        self
        """
        if not hasattr(self, "sigma_"):
            memory, seed = Memory(), draw_seed(self.random_state)
        elif hasattr(self, "memory_"):
            memory, seed = Memory(**self.memory_), self.seed_
        else:
            learned = self._learned(check_kind(self.noise_kind))
            memory, seed = Memory.of(learned, self.n_samples_seen_), self.seed_
        shapes = {batch.shape[1:] for batch in self._fit(X, memory, seed).batches}
        if shapes != {tuple(self.image_shape_.tolist())}:
            self.image_shape_ = 0 * self.image_shape_
        self.memory_: dict[str, Any] = vars(memory)
        return self

    def _apply(self, X: Any, fit: bool) -> Any:
        if not fit:
            check_is_fitted(self, "sigma_")
        layout = self._layout(X, reset=fit)
        recipe = self._recipe(
            draw_seed(self.random_state) if fit else self.seed_, layout
        )

        def model(
            subjects: Sequence[Subject], kind: Kind, workers: Workers
        ) -> list[NoiseTable]:
            measured = self._learn(recipe, subjects, Memory(), workers) if fit else ()
            return noise_of(subjects, self._learned(kind), kind, workers, measured)

        return run(recipe, layout, model=model).result

    def score(self, X: ImagesLike, y: ImagesLike | None = None) -> float:
        """Return the mean PSNR of the restored images, or an estimate of it.

        Parameters
        ----------
        X : array-like or list of arrays
            Noisy images.
        y : array-like or list of arrays, optional
            The clean images, in the form of ``X``. Without them, or with class
            labels, the PSNR is estimated from ``X`` alone. The noise is then always
            measured from ``X``, whatever ``sigma`` and ``strength`` are, so that all
            the candidates of a search face the same level.

        Returns
        -------
        float
            Decibels; see :func:`metrics.psnr` for the full scale.
        """
        if (clean := self._clean_images(X, y)) is not None:
            result = self._apply(X, fit=False)
            return mean_quality(psnr, clean, result, self.image_shape, self._axes())
        check_is_fitted(self, "sigma_")
        layout = self._layout(X, reset=False)
        recipe = self._recipe(self.seed_, layout)
        kind = recipe.kind
        if recipe.is_jpeg or not kind.has_free_law:
            name = "jpeg" if recipe.is_jpeg else kind.name
            raise ValueError(
                f'Without clean images, score cannot judge noise_kind="{name}", '
                "since it takes the noise to be added and to average 0. Pass them as y."
            )
        subjects, _ = prepare_input(recipe, layout)
        with recipe.workers(layout.batches, n_runs=0) as workers:
            assumed = self._noise_of(subjects, kind, workers)
            blind = [subject._replace(sigma="auto") for subject in subjects]
            memory = Memory()
            own = memory.add(blind, kind, workers)
            measured = noise_of(blind, memory.learned(kind), kind, workers, own)
        batches = [subject.pixels for subject in subjects]
        warn_of_leftovers(batches, measured, recipe.faults)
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

    def _method(self, seed: int) -> Method:
        return check_preset(self.preset, self._sizes(seed))

    def _start_recipe(self, seed: int, sigma: SigmaLike | Literal["fit"]) -> Recipe:
        return start_recipe(
            self._method(seed),
            check_sigma(sigma, KEYWORDS),
            self._axes(),
            noise_kind=self.noise_kind,
            stripes=self.stripes,
            hot_pixels=self.hot_pixels,
            n_threads=self.n_threads,
            verbose=self.verbose,
        )
