"""What the two denoising estimators share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._layouts import Layout, as_pixels, batch_layout, is_image_list
from .._noise.model import NoiseModel, white_noise
from .._quality import psnr
from .engine import Stack, denoise_stacks
from .options import Options, check_options, draw_seed
from .scoring import blind_psnr, count_probes, holds_images, mean_quality
from .sigma import Sigma, check_sigma, is_measurable, noise_models, pool


class BaseDenoiser(OneToOneFeatureMixin, TransformerMixin, BaseEstimator, ABC):
    """A transformer from noisy images to clean ones, by the method that it names."""

    sigma: Any
    random_state: Any
    image_shape: tuple[int, ...] | None
    channel_axis: int | None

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
        options = check_options(self._method_name(), self.get_params(deep=False), seed)
        return check_sigma(self.sigma, ["auto", "fit"]), options

    def _layout(self, X: Any, reset: bool) -> Layout:
        """Validate ``X``. Only a table has features that later input must match."""
        table = False
        data = X
        if not is_image_list(X):
            data = as_pixels(X, "X")
            table = data.ndim == 2
        if table:
            named = X if hasattr(X, "columns") else data
            validate_data(self, named, reset=reset, skip_check_array=True)
        elif reset:
            self.__dict__.pop("n_features_in_", None)
            self.__dict__.pop("feature_names_in_", None)
        return batch_layout(data, self.image_shape, self.channel_axis)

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
            if isinstance(sigma, str):
                noise = pool(stacks, workers)
            else:
                firsts = [stack[:1] for stack in stacks]
                noise = noise_models(firsts, sigma, None, workers)[0].model(0)
        self.sigma_, self.noise_spectrum_ = noise.sigma, noise.spectrum
        self.noise_shot_, self.seed_ = noise.shot, seed
        return self

    def transform(self, X: Any) -> Any:
        """Denoise images.

        Parameters
        ----------
        X : array-like or list of arrays
            One image (H, W, C); a batch (n, H, W, C), or (n, H, W) with W > 4; a list
            of images of any sizes; or rows (n, n_features) of ``image_shape``. With 2
            or 4 channels the last is alpha, and is left untouched, as are the masked
            pixels of a masked array.

        Returns
        -------
        ndarray or list of ndarray
            In the form of ``X``. uint8, uint16, float32 and float64 keep their type;
            others become float64.
        """
        check_is_fitted(self, "sigma_")
        sigma, options = self._check_parameters(self.seed_)
        stacks, restore = self._layout(X, reset=False)
        with options.workers(stacks) as workers:
            noises = noise_models(stacks, sigma, self._fitted_noise(), workers)
            return restore(
                denoise_stacks(
                    stacks, noises, options.method, options.strength, workers
                )
            )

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
        if holds_images(y):
            return mean_quality(
                psnr, y, self.transform(X), self.image_shape, self.channel_axis
            )
        check_is_fitted(self, "sigma_")
        sigma, options = self._check_parameters(self.seed_)
        stacks = self._layout(X, reset=False).stacks
        with options.workers(stacks, 1 + count_probes(stacks)) as workers:
            # The score takes the noise to average 0, so it cannot judge lifted shadows.
            assumed = [
                noise._replace(shadows=0 * noise.shadows)
                for noise in noise_models(stacks, sigma, self._fitted_noise(), workers)
            ]
            pooled = None if all(map(is_measurable, stacks)) else pool(stacks, workers)

            def denoise(images: list[Stack]) -> list[Stack]:
                return denoise_stacks(
                    images, assumed, options.method, options.strength, workers
                )

            measured = noise_models(stacks, "auto", pooled, workers)
            return blind_psnr(stacks, measured, denoise, workers)
