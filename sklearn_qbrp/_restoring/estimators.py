"""The inpainting and deblurring estimators."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._denoising.base import BaseDenoiser
from .._denoising.options import Options
from .._denoising.scoring import holds_images
from .._denoising.sigma import noise_models
from .._engine.presets import PRESETS, Overrides
from .._engine.regions import Stack
from .._noise.model import NoiseModel
from .._validation import check_choice
from .hiding import hidden_psnr
from .masks import mask_missing
from .tasks import deblurring, inpainting


class CLQABRPInpainter(BaseDenoiser):
    """Impute the missing pixels of images, from patches that are like theirs.

    Parameters
    ----------
    missing_values : float, default=np.nan
        The value that marks a missing pixel. The masked pixels of a masked array are
        missing too.
    sigma : float, sequence of float, NoiseModel, "auto" or "fit", default=0
        The noise to remove as well; see :class:`CLQABRPDenoiser`. At 0, the known
        pixels come back bit for bit.
    preset, n_steps
        See :func:`inpaint`.
    rank, patch_size, n_neighbors, search_radius, stride : int, optional
        See :class:`CLQABRPDenoiser`.
    image_shape, channel_axis, n_threads, random_state, verbose
        See :class:`CLQABRPDenoiser`.

    Attributes
    ----------
    sigma_, noise_spectrum_, noise_shot_, seed_, n_features_in_, feature_names_in_
        See :class:`CLQABRPDenoiser`.

    See Also
    --------
    inpaint : The same for one image, as a function.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_sample_image
    >>> from sklearn_qbrp import CLQABRPInpainter
    >>> damaged = load_sample_image("flower.jpg")[100:228, 200:328].astype(float)
    >>> damaged[60:63] = np.nan
    >>> inpainter = CLQABRPInpainter().fit(damaged)
    >>> int(np.isnan(inpainter.transform(damaged)).sum()), inpainter.score(damaged) > 20
    (0, True)
    """

    strength = 1.0

    def __init__(
        self,
        missing_values: float = math.nan,
        *,
        sigma: float | Sequence[float] | str | NoiseModel = 0,
        preset: str = "balanced",
        rank: int | None = None,
        patch_size: int | None = None,
        n_neighbors: int | None = None,
        search_radius: int | None = None,
        stride: int | None = None,
        n_steps: int | None = None,
        image_shape: tuple[int, ...] | None = None,
        channel_axis: int | None = -1,
        n_threads: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.missing_values = missing_values
        self.sigma = sigma
        self.preset = preset
        self.rank = rank
        self.patch_size = patch_size
        self.n_neighbors = n_neighbors
        self.search_radius = search_radius
        self.stride = stride
        self.n_steps = n_steps
        self.image_shape = image_shape
        self.channel_axis = channel_axis
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing_values != self.missing_values
        return tags

    def _method_name(self) -> str:
        return check_choice(self.preset, "preset", PRESETS)

    def _extend(self, options: Options, given: Overrides) -> Options:
        if not isinstance(self.missing_values, Real):
            raise TypeError(
                f"missing_values must be a number or NaN, got {self.missing_values!r}."
            )
        return inpainting(options, self.preset, given, self.n_steps)

    def _as_pixels(self, data: Any, name: str) -> Stack:
        return mask_missing(data, name, self.missing_values)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the PSNR of the filled images, or of known pixels that it hides.

        Parameters
        ----------
        X : array-like or list of arrays
            Images with missing pixels.
        y : array-like or list of arrays, optional
            The whole images, in the form of ``X``. Without them, or with 1-D class
            labels, up to a tenth of the known pixels are hidden, in the shapes of the
            holes, and the PSNR is that of those pixels alone.

        Returns
        -------
        float
            Decibels; see :func:`metrics.psnr` for the value of white.
        """
        if holds_images(y):
            return super().score(X, y)
        check_is_fitted(self, "sigma_")
        sigma, options = self._check_parameters(self.seed_)

        def fill(stacks: list[Stack]) -> list[Stack]:
            with options.workers(stacks) as workers:
                fitted = self._fitted_noise()
                noises = noise_models(stacks, options.axes, sigma, fitted, workers)
                return options.run(stacks, noises, workers)

        return hidden_psnr(self._layout(X, reset=False).stacks, fill)


class CLQABRPDeblurrer(BaseDenoiser):
    """Undo a known blur in images, and remove their noise.

    Parameters
    ----------
    psf : 2-D array-like or float, optional
        The point-spread function, or a Gaussian's width; see :func:`deblur`. Without
        one, the images are only denoised.
    sigma : float, sequence of float, NoiseModel, "auto" or "fit", default="auto"
        The noise of the blurred images; see :class:`CLQABRPDenoiser`.
    preset, strength, n_steps
        See :func:`deblur`.
    rank, patch_size, n_neighbors, search_radius, stride : int, optional
        See :class:`CLQABRPDenoiser`.
    image_shape, channel_axis, n_threads, random_state, verbose
        See :class:`CLQABRPDenoiser`.

    Attributes
    ----------
    sigma_, noise_spectrum_, noise_shot_, seed_, n_features_in_, feature_names_in_
        See :class:`CLQABRPDenoiser`.

    See Also
    --------
    deblur : The same for one image, as a function.

    Notes
    -----
    Without sharp images, ``score`` estimates the PSNR of the result when it is blurred
    again. That can choose ``strength``, but not ``psf``.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import gaussian_filter
    >>> from sklearn.datasets import load_sample_image
    >>> from sklearn_qbrp import CLQABRPDeblurrer, metrics
    >>> clean = load_sample_image("flower.jpg")[100:228, 200:328]
    >>> blurred = gaussian_filter(clean, (1.5, 1.5, 0))
    >>> deblurrer = CLQABRPDeblurrer(1.5).fit(blurred)
    >>> deblurrer.score(blurred, clean) > metrics.psnr(clean, blurred) + 2
    True
    """

    def __init__(
        self,
        psf: Any = None,
        *,
        sigma: float | Sequence[float] | str | NoiseModel = "auto",
        preset: str = "balanced",
        strength: float = 1.0,
        rank: int | None = None,
        patch_size: int | None = None,
        n_neighbors: int | None = None,
        search_radius: int | None = None,
        stride: int | None = None,
        n_steps: int | None = None,
        image_shape: tuple[int, ...] | None = None,
        channel_axis: int | None = -1,
        n_threads: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.psf = psf
        self.sigma = sigma
        self.preset = preset
        self.strength = strength
        self.rank = rank
        self.patch_size = patch_size
        self.n_neighbors = n_neighbors
        self.search_radius = search_radius
        self.stride = stride
        self.n_steps = n_steps
        self.image_shape = image_shape
        self.channel_axis = channel_axis
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _method_name(self) -> str:
        return check_choice(self.preset, "preset", PRESETS)

    def _extend(self, options: Options, given: Overrides) -> Options:
        psf = 0 if self.psf is None else self.psf
        return deblurring(options, self.preset, given, self.n_steps, psf)
