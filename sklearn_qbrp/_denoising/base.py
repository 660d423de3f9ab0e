"""What the estimators that denoise, inpaint and deblur share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._axes import Axes, check_axes
from .._engine.presets import Overrides
from .._engine.regions import Stack
from .._layouts import Layout, as_cube, as_images, batch_layout
from .._noise.model import NoiseModel, white_noise
from .._noise.stack import NoiseStack
from .._quality import psnr
from .._workers import Workers
from .options import Options, check_options, draw_seed
from .scoring import blind_psnr, count_probes, holds_images, mean_quality
from .sigma import (
    Sigma,
    by_plane,
    check_sigma,
    is_measurable,
    median_of,
    noise_models,
    pool,
)
from .transformer import ImageTransformer


class BaseDenoiser(ImageTransformer, BaseEstimator, ABC):
    """A transformer from noisy images to clean ones, by the method that it names."""

    sigma: Any
    strength: Any
    n_threads: Any
    verbose: Any
    random_state: Any
    image_shape: tuple[int, ...] | None
    channel_axis: int | None
    # For estimators that take images alone, and for pickles that lack these.
    channels: str = "color"
    depth_axis: int | None = None

    @abstractmethod
    def _method_name(self) -> str:
        """Return the validated name of the preset or baseline."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the attributes that an older pickle lacks their defaults."""
        if "sigma_" in state:
            state = {"noise_shot_": np.zeros((len(state["sigma_"]), 2))} | state
        super().__setstate__(state)

    def _check_parameters(self, seed: int) -> tuple[Sigma, Options]:
        sizes = {
            size.name: getattr(self, size.name, None)
            for size in fields(Overrides)
            if size.metadata
        }
        given, name = Overrides(**sizes, seed=seed), self._method_name()
        axes = self._axes()
        options = check_options(
            name, given, axes, self.strength, self.n_threads, self.verbose
        )
        sigma = check_sigma(self.sigma, ["auto", "fit"], axes)
        return sigma, self._extend(options, given)

    def _extend(self, options: Options, given: Overrides) -> Options:
        """Return the options of this estimator's task, from those of denoising."""
        return options

    def _axes(self) -> Axes:
        return check_axes(self.channel_axis, self.channels, self.depth_axis)

    def _layout(self, X: Any, reset: bool) -> Layout:
        return batch_layout(self._validate(X, reset), self.image_shape, self._axes())

    def _fitted_noise(self) -> NoiseModel:
        return replace(
            white_noise(self.sigma_),
            spectrum=self.noise_spectrum_,
            shot=self.noise_shot_,
        )

    def fit(self, X: Any, y: Any = None) -> Self:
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
        seed = draw_seed(self.random_state)
        sigma, options = self._check_parameters(seed)
        stacks = self._layout(X, reset=True).stacks
        with options.workers(stacks, n_runs=0) as workers:
            self._learn(stacks, sigma, seed, workers)
        return self

    def _learn(
        self, stacks: list[Stack], sigma: Sigma, seed: int, workers: Workers
    ) -> list[NoiseStack] | None:
        """Set the attributes; return the images' own noise if that is to be used."""
        own, axes = None, self._axes()
        if not isinstance(sigma, str):
            firsts = [stack[:1] for stack in stacks]
            given = noise_models(firsts, axes, sigma, None, workers)
            noise = by_plane(given[0], firsts[0], axes).model(0)
        elif sigma == "auto" and all(is_measurable(stack, axes) for stack in stacks):
            own = noise_models(stacks, axes, sigma, None, workers)
            noise = median_of(stacks, own, axes)
        else:
            noise = pool(stacks, axes, workers)
        self.sigma_, self.noise_spectrum_ = noise.sigma, noise.spectrum
        self.noise_shot_, self.seed_ = noise.shot, seed
        return own

    def _apply(self, X: Any, fit: bool) -> Any:
        if not fit:
            check_is_fitted(self, "sigma_")
        seed = draw_seed(self.random_state) if fit else self.seed_
        sigma, options = self._check_parameters(seed)
        stacks, restore = self._layout(X, reset=fit)
        with options.workers(stacks) as workers:
            noises = self._learn(stacks, sigma, seed, workers) if fit else None
            noises = noises or noise_models(
                stacks, options.axes, sigma, self._fitted_noise(), workers
            )
            return restore(options.run(stacks, noises, workers))

    def score(self, X: Any, y: Any = None) -> float:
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
            Decibels; see :func:`metrics.psnr` for the value of white.
        """
        axes = self._axes()
        if holds_images(y):
            return mean_quality(
                psnr, y, self._apply(X, fit=False), self.image_shape, axes
            )
        check_is_fitted(self, "sigma_")
        sigma, options = self._check_parameters(self.seed_)
        stacks = self._layout(X, reset=False).stacks
        with options.workers(stacks, 1 + count_probes(stacks)) as workers:
            # The score takes the noise to average 0, so it cannot judge lifted shadows.
            assumed = [
                noise._replace(shadows=0 * noise.shadows)
                for noise in noise_models(
                    stacks, axes, sigma, self._fitted_noise(), workers
                )
            ]
            small = not all(is_measurable(stack, axes) for stack in stacks)
            pooled = pool(stacks, axes, workers) if small else None
            measured = noise_models(stacks, axes, "auto", pooled, workers)

            def denoise(images: list[Stack]) -> list[Stack]:
                cubes = map(as_cube, images, map(len, stacks))
                results = options.predict(list(cubes), assumed, workers)
                return [as_images(result, axes.bands) for result in results]

            images = [as_images(stack, axes.bands) for stack in stacks]
            return blind_psnr(images, measured, denoise, axes.cubes, workers)
