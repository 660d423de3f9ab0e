"""Measures of image quality, and scorers for scikit-learn's searches."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._data.axes import Axes
from ._data.columns import without_column
from ._data.labels import aligned, without_labels
from ._estimators.scoring import holds_images, mean_quality
from ._quality import psnr, ssim
from ._typing import ImagesLike
from ._validation import as_real_array

__all__ = ["psnr", "psnr_scorer", "recovery", "ssim", "ssim_scorer"]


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
    result = estimator.transform(X)
    if getattr(denoiser, "flatten", False):
        result = np.reshape(np.asarray(result), np.shape(without_column(y)))
    return mean_quality(measure, y, result, *layout)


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


def recovery(
    restore: Callable[[NDArray[Any]], ArrayLike], image: ArrayLike, signal: ArrayLike
) -> float:
    """Add a known signal to an image, and return the share that survives ``restore``.

    Denoising flattens what is faint, and PSNR rewards it for that. This shows, on your
    own noisy data, how much of a star, a flash or a spot would be left.

    Parameters
    ----------
    restore : callable
        Takes an array, and returns one of the same shape. It is called twice.
    image : array-like
        Noisy data of any shape. Values that are NaN or masked do not count.
    signal : array-like
        What is added, in the image's units; it must broadcast to the image's shape.
        Several copies, well apart, give a steadier figure.

    Returns
    -------
    float
        The factor by which ``signal`` best fits the change that it makes to the result,
        by least squares: 1 if it is kept, and 0 if it is removed.

    Notes
    -----
    Integers are passed as floats both times, so that nothing is rounded or wraps. The
    signal brings no noise of its own, so under shot noise keep it faint.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp import denoise, metrics
    >>> sky = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> y, x = np.mgrid[-32:32, -32:32]
    >>> star = np.exp(-(x**2 + y**2) / 4.5)
    >>> faint, bright = (metrics.recovery(denoise, sky, k * star) for k in (3, 100))
    >>> faint < 0.5, bright > 0.9
    (True, True)
    """
    if not callable(restore):
        raise TypeError(
            "restore must be a function of one image, such as denoise or "
            f"functools.partial(denoise, depth_axis=0); got {type(restore).__name__}."
        )
    signal = aligned(signal, image, "signal")
    image = without_labels(image)
    values = as_real_array(np.ma.getdata(image), "image", finite=False)
    added = as_real_array(signal, "signal")
    try:
        added = np.broadcast_to(added, values.shape).astype(float)
    except ValueError:
        raise ValueError(
            f"signal has the shape {added.shape}, but image has {values.shape}. Give "
            "it the image's shape, with 0 where nothing is added."
        ) from None

    def restored(extra: ArrayLike) -> NDArray[np.float64]:
        dtype = values.dtype if values.dtype.kind == "f" else float
        data = np.add(values, extra).astype(dtype)
        if np.ma.isMaskedArray(image):
            data = np.ma.MaskedArray(data, np.ma.getmask(image), copy=True)
        result: NDArray[np.float64] = np.ma.filled(
            np.ma.array(restore(data), float), np.nan
        )
        if result.shape != values.shape:
            raise ValueError(
                f"restore returned the shape {result.shape} for {values.shape}. It "
                "must return the image itself, restored."
            )
        return result

    change = restored(added) - restored(0.0)
    counted = np.isfinite(change) & ~np.ma.getmask(image) & (added != 0)
    if not counted.any():
        raise ValueError(
            "signal is 0 wherever the image has data. Add something there."
        )
    peak = np.abs(added[counted]).max()
    shape = added[counted] / peak
    return float(change[counted] / peak @ shape / (shape @ shape))
