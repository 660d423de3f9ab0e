"""Denoising one image, without an estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._axes import check_axes
from .._engine.presets import PRESETS, Overrides
from .._layouts import as_pixels, image_layout
from .._noise.model import NoiseModel
from .._noise.stack import common_model
from .._validation import check_choice
from .._workers import Workers
from .options import check_options, draw_seed
from .sigma import by_plane, check_sigma, noise_models


def denoise(
    image: ArrayLike,
    sigma: float | Sequence[float] | str | NoiseModel = "auto",
    *,
    preset: str = "balanced",
    channel_axis: int | None = -1,
    channels: str = "color",
    depth_axis: int | None = None,
    strength: float | Sequence[float] = 1.0,
    rank: int | None = None,
    patch_size: int | None = None,
    n_neighbors: int | None = None,
    search_radius: int | None = None,
    stride: int | None = None,
    n_rounds: int | None = None,
    n_iter: int | None = None,
    n_threads: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
) -> Any:
    """Denoise one image, spectral cube, volume or video.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C), or a Dask array
        Grey if 2-D. With 2 or 4 channels the last is alpha, and is left untouched.
        No range of values is assumed. The masked pixels of a masked array stay as
        they are, and affect no others. With ``depth_axis`` it has one axis more.
    sigma : float, sequence of float, NoiseModel or "auto", default="auto"
        The standard deviation of white noise in the image's units, or one for each
        channel. ``"auto"`` calls :func:`estimate_noise`; 0 returns a copy.
    preset : {"fast", "balanced", "best", "paper"}, default="balanced"
        ``"paper"`` is CLQA-BRP as published. The others extend it, and are cleaner.
    channel_axis : int, default=-1
        The axis of the channels of a 3-D image, or of a 4-D volume.
    channels : {"color", "bands"}, default="color"
        ``"bands"`` takes any number of channels, such as wavelengths or stains. Each
        has its own noise, and none is alpha.
    depth_axis : int, optional
        The axis of the slices of a volume or the frames of a video, which are then
        denoised together. A 3-D array is then a grey volume.
    strength : float or (float, float), default=1.0
        Multiplies the noise level: more is smoother. A pair is for the luma, which is
        the mean of the channels, and the chroma. ``(0, 1)`` removes colour noise alone.
    rank, patch_size, n_neighbors, search_radius, stride, n_rounds, n_iter : int
        Optional; see :class:`CLQABRPDenoiser`.
    n_threads, random_state, verbose
        See :class:`CLQABRPDenoiser`.

    Returns
    -------
    ndarray, or a lazy Dask array for a Dask array
        Of the image's shape. uint8, uint16, float32 and float64 keep their type;
        others become float64. Integers are rounded and clipped, floats are not.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_sample_image
    >>> from sklearn_qbrp import denoise, metrics
    >>> clean = load_sample_image("flower.jpg")[100:228, 200:328]
    >>> noisy = clean + np.random.default_rng(0).normal(0, 25, clean.shape)
    >>> metrics.psnr(clean, denoise(noisy)) > metrics.psnr(clean, noisy) + 8
    True
    """
    given = Overrides(
        rank=rank,
        patch_size=patch_size,
        n_neighbors=n_neighbors,
        search_radius=search_radius,
        stride=stride,
        n_rounds=n_rounds,
        n_iter=n_iter,
        seed=draw_seed(random_state),
    )
    name = check_choice(preset, "preset", PRESETS)
    axes = check_axes(channel_axis, channels, depth_axis)
    options = check_options(name, given, axes, strength, n_threads, verbose)
    noise = check_sigma(sigma, ["auto"], axes)
    if _is_dask(image):
        from .chunked import denoise_chunked

        return denoise_chunked(image, noise, options)
    return options.run_on(as_pixels(image, "image"), noise)


def estimate_noise(
    image: ArrayLike,
    *,
    channel_axis: int | None = -1,
    channels: str = "color",
    depth_axis: int | None = None,
) -> NoiseModel:
    """Estimate the noise of one image or stack, by channel, frequency and brightness.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C), or a Dask array
        As for :func:`denoise`. Padding, stuck pixels, and masked or transparent ones
        do not count.
    channel_axis, channels, depth_axis
        As for :func:`denoise`.

    Returns
    -------
    NoiseModel
        Its ``sigma`` is the standard deviation in each colour channel or band. For a
        volume whose noise changes from plane to plane, it is their median.

    Notes
    -----
    A small network, fitted to simulated noise, tells noise from detail. An image
    under about 50 x 50 pixels is taken to have white noise of one variance.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp import estimate_noise
    >>> noise = np.random.default_rng(0).normal(0, [2, 4, 6], (128, 128, 3))
    >>> estimate_noise(100 + noise).sigma.round().tolist()
    [2.0, 4.0, 6.0]
    """
    axes = check_axes(channel_axis, channels, depth_axis)
    if _is_dask(image):
        from .chunked import delayed_model, lazy_layout

        (stack,) = lazy_layout(image, axes).stacks
        noise = delayed_model(stack, "auto", axes).compute()
    else:
        (stack,) = image_layout(as_pixels(image, "image"), axes).stacks
        with Workers(1) as workers:
            (noise,) = noise_models([stack], axes, "auto", None, workers)
    return common_model(by_plane(noise, stack, axes))


def _is_dask(image: Any) -> bool:
    return type(image).__module__.startswith("dask.array")
