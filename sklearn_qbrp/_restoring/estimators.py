"""The inpainting and deblurring estimators."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, ClassVar, Literal, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array, Batch
from .._data.layouts import Layout
from .._data.masks import mask_missing
from .._engine.presets import Method, Settings
from .._estimators.base import PresetRestorer
from .._estimators.hiding import hidden_psnr
from .._noise.sigma import SigmaLike
from .._tasks.loop import Schedule
from .._tasks.pipeline import prepare_input, run
from .._tasks.recipes import Recipe, deblurring, inpainting
from .._typing import Gamma, ImagesLike


@dataclass(eq=False, repr=False)
class CLQABRPInpainter(PresetRestorer):
    """Impute the missing pixels of images, from patches that are like theirs.

    Parameters
    ----------
    missing_values : float, default=np.nan
        The value that marks a missing pixel. ``pandas.NA`` is the same as NaN. The
        masked pixels of a masked array are missing too.
    sigma : float, array-like, NoiseModel, "auto" or "fit", default=0
        The noise to remove as well; see :class:`CLQABRPDenoiser`. At 0, the known
        pixels come back bit for bit.
    noise_kind, stripes, hot_pixels, preset, n_steps
        See :func:`inpaint`.
    rank, patch_size, n_neighbors, search_radius, stride : int, optional
        See :class:`CLQABRPDenoiser`.
    image_shape, channel_axis, channels, depth_axis, n_threads, random_state, verbose
        See :class:`CLQABRPDenoiser`.
    flatten : bool, default=False
        Return each image as one row of a table.

    Attributes
    ----------
    sigma_, seed_, n_features_in_, feature_names_in_
        See :class:`CLQABRPDenoiser`, also for the other attributes.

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

    missing_values: float = math.nan
    _: KW_ONLY
    sigma: SigmaLike | Literal["fit"] = 0
    n_steps: int | None = None

    strength: ClassVar = 1.0

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._missing != self._missing
        return tags

    @property
    def _missing(self) -> Any:
        """The missing value. Validation turns pandas.NA into NaN."""
        not_available = getattr(sys.modules.get("pandas"), "NA", math.nan)
        return math.nan if self.missing_values is not_available else self.missing_values

    def _recipe(self, seed: int, layout: Layout) -> Recipe:
        return inpainting(self._start_recipe(seed, self.sigma), self.n_steps)

    def _settings(self, method: Method, level: float, variant: str) -> Settings:
        return Schedule("inpaint", method, None).last_settings(level, variant)

    def _check_pixels(self, data: Any, name: str) -> Array:
        if not isinstance(self._missing, Real):
            raise TypeError(
                f"missing_values must be a number or NaN, got {self.missing_values!r}."
            )
        return mask_missing(data, name, cast(float, self._missing))

    def score(self, X: ImagesLike, y: ImagesLike | None = None) -> float:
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
            Decibels; see :func:`metrics.psnr` for the full scale.
        """
        if self._clean_images(X, y) is not None:
            return super().score(X, y)
        check_is_fitted(self, "sigma_")
        layout = self._layout(X, reset=False)
        recipe = self._recipe(self.seed_, layout)
        subjects, _ = prepare_input(recipe, layout)
        masked: list[Batch] = [
            np.ma.MaskedArray(np.ma.getdata(batch), np.ma.getmask(subject.pixels))
            for batch, subject in zip(layout.batches, subjects, strict=True)
        ]

        def fill(batches: list[Batch]) -> Sequence[Batch]:
            as_batches = layout._replace(batches=batches, restore=list)
            return run(recipe, as_batches, model=self._noise_of).result

        return hidden_psnr(masked, fill)


@dataclass(eq=False, repr=False)
class CLQABRPDeblurrer(PresetRestorer):
    """Undo the blur in images, and remove their noise.

    Parameters
    ----------
    psf : array-like, float or "auto", optional
        The point-spread function, or a Gaussian's widths; see :func:`deblur`.
        ``"auto"`` finds that of each image. Without one, the images are only denoised.
    sigma : float, array-like, NoiseModel, "auto" or "fit", default="auto"
        The noise of the blurred images; see :class:`CLQABRPDenoiser`.
    gamma, noise_kind, stripes, hot_pixels, preset, strength, n_steps
        See :func:`deblur`.
    rank, patch_size, n_neighbors, search_radius, stride : int, optional
        See :class:`CLQABRPDenoiser`.
    image_shape, channel_axis, channels, depth_axis, n_threads, random_state, verbose
        See :class:`CLQABRPDenoiser`.
    flatten : bool, default=False
        Return each image as one row of a table.

    Attributes
    ----------
    sigma_, seed_, n_features_in_, feature_names_in_
        See :class:`CLQABRPDenoiser`, also for the other attributes.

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

    psf: ArrayLike | Literal["auto"] | None = None
    _: KW_ONLY
    sigma: SigmaLike | Literal["fit"] = "auto"
    gamma: Gamma = None
    strength: float = 1.0
    n_steps: int | None = None

    def _settings(self, method: Method, level: float, variant: str) -> Settings:
        return Schedule("deblur", method, None).last_settings(level, variant)

    def _recipe(self, seed: int, layout: Layout) -> Recipe:
        psf = 0 if self.psf is None else self.psf
        return deblurring(
            self._start_recipe(seed, self.sigma),
            layout,
            psf,
            gamma=self.gamma,
            strength=self.strength,
            n_steps=self.n_steps,
        )
