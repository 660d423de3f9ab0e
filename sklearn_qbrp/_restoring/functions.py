"""Inpainting and deblurring one image, without an estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._axes import check_axes
from .._denoising.options import check_options, draw_seed
from .._denoising.sigma import check_sigma
from .._engine.presets import PRESETS, Overrides
from .._layouts import as_pixels, for_kernels, image_layout, split_alpha
from .._noise import gaps
from .._noise.model import NoiseModel
from .._validation import check_choice
from .hot_pixels import find_in_plane
from .masks import check_mask, mask_missing
from .tasks import deblurring, inpainting


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    sigma: float | Sequence[float] | str | NoiseModel = 0,
    preset: str = "balanced",
    channel_axis: int | None = -1,
    rank: int | None = None,
    patch_size: int | None = None,
    n_neighbors: int | None = None,
    search_radius: int | None = None,
    stride: int | None = None,
    n_steps: int | None = None,
    n_threads: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
) -> Any:
    """Fill in missing pixels: scattered ones, scratches, text and small holes.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C)
        As for :func:`denoise`. Its values under the mask have no effect.
    mask : array-like of shape (H, W), or of the image's shape, optional
        True, or not 0, where pixels are missing. Without it, those are missing that
        are NaN, or masked in a masked array. With it, a masked array's other masked
        pixels stay masked.
    sigma : float, sequence of float, NoiseModel or "auto", default=0
        The noise to remove as well; see :func:`denoise`. At 0, the known pixels come
        back bit for bit.
    preset : {"fast", "balanced", "best", "paper"}, default="balanced"
        ``"paper"`` runs CLQA-BRP as published in the loop.
    channel_axis : int, default=-1
        The axis of the channels of a 3-D image.
    rank, patch_size, n_neighbors, search_radius, stride : int, optional
        See :class:`CLQABRPDenoiser`.
    n_steps : int, optional
        How often the loop denoises. By default the preset decides.
    n_threads, random_state, verbose
        See :class:`CLQABRPDenoiser`.

    Returns
    -------
    ndarray
        Of the image's shape, and with the type that :func:`denoise` would give.

    See Also
    --------
    CLQABRPInpainter : The same as an imputer.
    find_hot_pixels : Makes a mask of stuck pixels.

    Notes
    -----
    From a smooth fill, the loop denoises the image at a falling noise level, and puts
    the known pixels back each time. Only patches that touch a hole cost time. It
    carries edges and textures on, but cannot invent an object in a large hole.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_sample_image
    >>> from sklearn_qbrp import inpaint, metrics
    >>> clean = load_sample_image("flower.jpg")[100:228, 200:328]
    >>> missing = np.random.default_rng(0).random((128, 128)) < 0.5
    >>> metrics.psnr(clean, inpaint(clean * ~missing[..., None], missing)) > 30
    True
    """
    given = Overrides(
        rank,
        patch_size,
        n_neighbors,
        search_radius,
        stride,
        seed=draw_seed(random_state),
    )
    name, axes = check_choice(preset, "preset", PRESETS), check_axes(channel_axis)
    options = check_options(name, given, axes, 1, n_threads, verbose)
    holes = None if mask is None else check_mask(mask, np.shape(image), axes)
    pixels = mask_missing(image, "image", np.nan if holes is None else holes)
    only = None
    if holes is not None and np.ma.isMaskedArray(image):
        (only,) = image_layout(holes, axes).stacks
    task = inpainting(options, name, given, n_steps, only)
    return task.run_on(pixels, check_sigma(sigma, ["auto"], axes))


def deblur(
    image: ArrayLike,
    psf: ArrayLike,
    sigma: float | Sequence[float] | str | NoiseModel = "auto",
    *,
    preset: str = "balanced",
    channel_axis: int | None = -1,
    strength: float = 1.0,
    rank: int | None = None,
    patch_size: int | None = None,
    n_neighbors: int | None = None,
    search_radius: int | None = None,
    stride: int | None = None,
    n_steps: int | None = None,
    n_threads: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
) -> Any:
    """Undo a known blur, and remove the noise.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C)
        As for :func:`denoise`.
    psf : 2-D array-like, or float
        The point-spread function: what the blur made of a single point. It is centred
        as in ``scipy.ndimage.convolve``, and scaled to sum to 1. A number is the
        standard deviation of a Gaussian blur, in pixels.
    sigma : float, sequence of float, NoiseModel or "auto", default="auto"
        The noise of the blurred image; see :func:`denoise`.
    preset : {"fast", "balanced", "best", "paper"}, default="balanced"
        ``"paper"`` runs CLQA-BRP as published in the loop.
    channel_axis : int, default=-1
        The axis of the channels of a 3-D image.
    strength : float, default=1.0
        Multiplies the noise level. More is smoother, and forgives a wrong ``psf``.
    rank, patch_size, n_neighbors, search_radius, stride : int, optional
        See :class:`CLQABRPDenoiser`.
    n_steps : int, optional
        How often the loop denoises. By default the preset decides.
    n_threads, random_state, verbose
        See :class:`CLQABRPDenoiser`.

    Returns
    -------
    ndarray
        Of the image's shape, and with the type that :func:`denoise` would give.

    See Also
    --------
    CLQABRPDeblurrer : The same as a transformer.

    Notes
    -----
    The loop inverts the blur as far as the noise allows, and denoises the result, at a
    falling noise level. What lay just outside the picture is estimated too, so the
    edges do not ring. It cannot find a blur that is unknown.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import gaussian_filter
    >>> from sklearn.datasets import load_sample_image
    >>> from sklearn_qbrp import deblur, metrics
    >>> clean = load_sample_image("flower.jpg")[100:228, 200:328]
    >>> blurred = gaussian_filter(1.0 * clean, (1.5, 1.5, 0))
    >>> blurred += np.random.default_rng(0).normal(0, 2, clean.shape)
    >>> metrics.psnr(clean, deblur(blurred, 1.5)) > metrics.psnr(clean, blurred) + 2
    True
    """
    given = Overrides(
        rank,
        patch_size,
        n_neighbors,
        search_radius,
        stride,
        seed=draw_seed(random_state),
    )
    name, axes = check_choice(preset, "preset", PRESETS), check_axes(channel_axis)
    options = check_options(name, given, axes, strength, n_threads, verbose)
    task = deblurring(options, name, given, n_steps, psf)
    return task.run_on(as_pixels(image, "image"), check_sigma(sigma, ["auto"], axes))


def find_hot_pixels(
    image: ArrayLike, *, channel_axis: int | None = -1
) -> NDArray[np.bool_]:
    """Find stuck pixels, hot or dead, and salt-and-pepper noise.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C)
        As for :func:`denoise`.
    channel_axis : int, default=-1
        The axis of the channels of a 3-D image.

    Returns
    -------
    ndarray of bool
        A mask of the image's shape, for :func:`inpaint`. Alpha and masked pixels are
        never marked.

    Notes
    -----
    A stuck pixel lies far above or below its neighbours, and does not lift them as a
    star does. Salt and pepper are the image's darkest and brightest values, if those
    are strewn over it at random. A true detail of a single pixel is marked as well.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp import find_hot_pixels
    >>> image = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> image[10, 20] = 250
    >>> np.argwhere(find_hot_pixels(image)).tolist()
    [[10, 20]]
    """
    (stack,), restore = image_layout(
        as_pixels(image, "image"), check_axes(channel_axis)
    )
    colour = for_kernels(split_alpha(stack)[0])
    covered, masked = gaps.cover(colour, None)[0], np.ma.getmaskarray(colour)
    found = np.zeros(stack.shape, bool)
    for channel in range(colour.shape[3]):
        plane = np.s_[0, :, :, channel]
        found[plane] = find_in_plane(covered[plane], ~masked[plane])
    return restore([found])
