"""Measures of image quality, and scorers for scikit-learn's searches."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from ._data.axes import Axes
from ._estimators.scoring import holds_images, mean_quality
from ._quality import psnr, ssim
from ._typing import ImagesLike

__all__ = ["psnr", "psnr_scorer", "ssim", "ssim_scorer"]


class _Transformer(Protocol):
    def transform(self, X: Any, /) -> object: ...


def _denoiser_in(estimator: Any) -> Any:
    """Find the step that knows the images' layout, in pipelines and searches."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    for _, step in reversed(getattr(estimator, "steps", [])):
        if (found := _denoiser_in(step)) is not None:
            return found
    return estimator if hasattr(estimator, "_axes") else None


def _score(measure: Callable[..., float], estimator: Any, X: Any, y: Any) -> float:
    if not holds_images(y):
        raise ValueError(
            f"{measure.__name__}_scorer needs the clean images as y. Without them, "
            "leave scoring=None: the denoiser then estimates its own PSNR."
        )
    denoiser = _denoiser_in(estimator)
    layout = (denoiser.image_shape, denoiser._axes()) if denoiser else (None, Axes())
    return mean_quality(measure, y, estimator.transform(X), *layout)


def psnr_scorer(
    estimator: _Transformer, X: ImagesLike, y: ImagesLike | None = None
) -> float:
    """Score a denoiser by its mean PSNR; pass this function as ``scoring``.

    Parameters
    ----------
    estimator : fitted transformer or pipeline
        Its output must have the form of ``y``.
    X : array-like or list of arrays
        Noisy images.
    y : array-like or list of arrays
        The clean images.

    Returns
    -------
    float
        Decibels.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp import CLQABRPDenoiser, metrics
    >>> clean = np.full((2, 24, 24, 3), 0.5)
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    >>> metrics.psnr_scorer(CLQABRPDenoiser().fit(noisy), noisy, clean) > 30
    True
    """
    return _score(psnr, estimator, X, y)


def ssim_scorer(
    estimator: _Transformer, X: ImagesLike, y: ImagesLike | None = None
) -> float:
    """Score a denoiser by its mean SSIM; pass this function as ``scoring``.

    Parameters
    ----------
    estimator, X, y
        As for :func:`psnr_scorer`.

    Returns
    -------
    float
        At most 1.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp import CLQABRPDenoiser, metrics
    >>> clean = np.full((2, 24, 24, 3), 0.5)
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    >>> metrics.ssim_scorer(CLQABRPDenoiser().fit(noisy), noisy, clean) > 0.8
    True
    """
    return _score(ssim, estimator, X, y)
