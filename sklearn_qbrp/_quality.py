"""Full-reference measures of image quality."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ._arrays import Array, Floats
from ._data.labels import in_order_of, without_labels
from ._validation import as_real_array, check_integer, check_number

_USUAL_RANGES = (1.0, 255.0, 65535.0)
# The window and the two stabilisers of Wang, Bovik, Sheikh and Simoncelli (2004).
_SSIM_SIGMA, _SSIM_RADIUS = 1.5, 5
_SSIM_C1, _SSIM_C2 = 0.01**2, 0.03**2


def usual_range(dtype: np.dtype[Any], peak: float) -> float:
    """Return the full scale of data of this type that reaches ``peak``."""
    if dtype.kind == "u" and dtype.itemsize <= 2:
        return float(np.iinfo(dtype).max)
    # Twice the range is allowed, since filters and noise overshoot it.
    return next((top for top in _USUAL_RANGES if peak <= 2 * top), peak)


def data_range_of(reference: Array) -> float:
    """Return the full scale of a clean image."""
    peak = max(float(reference.max()), -float(reference.min()))
    return usual_range(reference.dtype, peak)


def _unit_pair(
    reference: ArrayLike, image: ArrayLike, data_range: float | None
) -> tuple[Floats, Floats]:
    """Check two images and scale them to a full scale of 1."""
    first = as_real_array(without_labels(reference), "reference")
    image = in_order_of(image, reference, "image")
    second = as_real_array(without_labels(image), "image")
    if first.shape != second.shape:
        raise ValueError(
            f"The images must have the same shape, got {first.shape} "
            f"and {second.shape}."
        )
    if data_range is None:
        data_range = data_range_of(first)
    top = check_number(data_range, "data_range", allow_zero=False)
    return first.astype(np.float64) / top, second.astype(np.float64) / top


def psnr(
    reference: ArrayLike, image: ArrayLike, *, data_range: float | None = None
) -> float:
    """Compute the peak signal-to-noise ratio over all pixels and channels.

    Parameters
    ----------
    reference : array-like
        The clean image.
    image : array-like
        The image to judge, of the same shape and in the same units.
    data_range : float, optional
        The full scale. By default it is 255 for a uint8 reference and 65535
        for uint16. For other types it is the first of 1, 255 and 65535 that is
        at least half of the reference's peak, or else that peak.

    Returns
    -------
    float
        Decibels; infinity for equal images.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp.metrics import psnr
    >>> round(psnr(np.zeros((4, 4)), np.full((4, 4), 0.1), data_range=1), 6)
    20.0
    """
    first, second = _unit_pair(reference, image, data_range)
    error = np.abs(first - second)
    # Squaring in units of the largest error can neither overflow nor vanish.
    unit = float(error.max())
    if unit == 0:
        return math.inf
    return -20 * math.log10(unit) - 10 * math.log10(np.mean((error / unit) ** 2))


def ssim(
    reference: ArrayLike,
    image: ArrayLike,
    *,
    data_range: float | None = None,
    channel_axis: int | None = -1,
    volume: bool = False,
) -> float:
    """Compute the mean structural similarity, with a Gaussian window of width 1.5.

    Parameters
    ----------
    reference : array-like of shape (H, W) or (H, W, C)
        The clean image.
    image : array-like
        The image to judge, of the same shape and in the same units.
    data_range : float, optional
        The full scale; see :func:`psnr` for the default.
    channel_axis : int, default=-1
        The axis that holds the channels of a 3-D image.
    volume : bool, default=False
        By default each channel is measured alone, away from the border. If true,
        the window also slides across the channels and the border counts, as in
        MATLAB's ``ssim`` on an RGB array. That gives much higher values.

    Returns
    -------
    float
        At most 1, which equal images reach.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp.metrics import ssim
    >>> image = np.random.default_rng(0).random((16, 16, 3))
    >>> round(ssim(image, image), 6), ssim(image, image[::-1]) < 0.5
    (1.0, True)
    """
    x, y = _unit_pair(reference, image, data_range)
    if x.ndim == 2:
        x, y = x[..., None], y[..., None]
    elif x.ndim == 3:
        axis = check_integer(channel_axis, "channel_axis", -3, 2)
        x, y = np.moveaxis(x, axis, -1), np.moveaxis(y, axis, -1)
    else:
        raise ValueError(f"ssim takes one 2-D or 3-D image, got shape {x.shape}.")

    def local_mean(values: Floats) -> Floats:
        widths = (_SSIM_SIGMA, _SSIM_SIGMA, _SSIM_SIGMA if volume else 0)
        return scipy.ndimage.gaussian_filter(
            values, widths, mode="nearest", radius=_SSIM_RADIUS
        )

    mean_x, mean_y = local_mean(x), local_mean(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    covariance = local_mean(x * y) - product
    variances = local_mean(x * x + y * y) - squares
    similarity = (2 * product + _SSIM_C1) / (squares + _SSIM_C1)
    similarity *= (2 * covariance + _SSIM_C2) / (variances + _SSIM_C2)
    if not volume and min(x.shape[:2]) > 2 * _SSIM_RADIUS:
        inner = slice(_SSIM_RADIUS, -_SSIM_RADIUS)
        similarity = similarity[inner, inner]
    return float(similarity.mean())
