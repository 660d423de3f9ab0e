"""Denoising one image or stack, without an estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import MaskedArray
from .._data.axes import Axes, check_axes
from .._data.complex_parts import complex_layout, is_complex
from .._data.containers import is_lazy
from .._data.layouts import Layout, lazy_layout
from .._engine.presets import Overrides
from .._noise.kinds import Kind
from .._noise.model import NoiseModel
from .._noise.sigma import SigmaLike, Subject, check_sigma, common_noise, matched
from .._tasks.error_bars import error_bars
from .._tasks.pipeline import measure, prepare, result_of, run
from .._tasks.recipes import (
    Recipe,
    check_measurable,
    check_preset,
    denoising,
    draw_seed,
    start_recipe,
)
from .._typing import (
    Axis,
    Channels,
    Container,
    NoiseKind,
    Preset,
    Seed,
    Stripes,
    TaskKeywords,
)
from .._validation import check_flag
from .._workers import Workers


class _Denoise(TaskKeywords, total=False):
    strength: float | Sequence[float]
    n_rounds: int | None
    n_iter: int | None


@overload
def denoise(
    image: Container,
    sigma: SigmaLike = ...,
    *,
    return_std: Literal[False] = ...,
    **kw: Unpack[_Denoise],
) -> Container: ...
@overload
def denoise(
    image: Container,
    sigma: SigmaLike = ...,
    *,
    return_std: Literal[True],
    **kw: Unpack[_Denoise],
) -> tuple[Container, Container]: ...
@overload
def denoise(
    image: MaskedArray,
    sigma: SigmaLike = ...,
    *,
    return_std: Literal[False] = ...,
    **kw: Unpack[_Denoise],
) -> MaskedArray: ...
@overload
def denoise(
    image: MaskedArray,
    sigma: SigmaLike = ...,
    *,
    return_std: Literal[True],
    **kw: Unpack[_Denoise],
) -> tuple[MaskedArray, MaskedArray]: ...
@overload
def denoise(
    image: ArrayLike,
    sigma: SigmaLike = ...,
    *,
    return_std: Literal[False] = ...,
    **kw: Unpack[_Denoise],
) -> NDArray[Any]: ...
@overload
def denoise(
    image: ArrayLike,
    sigma: SigmaLike = ...,
    *,
    return_std: Literal[True],
    **kw: Unpack[_Denoise],
) -> tuple[NDArray[Any], NDArray[Any]]: ...
def denoise(
    image: ArrayLike | Container,
    sigma: SigmaLike = "auto",
    *,
    noise_kind: NoiseKind = "auto",
    stripes: Stripes = None,
    hot_pixels: bool = False,
    preset: Preset = "balanced",
    channel_axis: Axis = -1,
    channels: Channels = "color",
    depth_axis: Axis = None,
    strength: float | Sequence[float] = 1.0,
    rank: int | None = None,
    patch_size: int | None = None,
    n_neighbors: int | None = None,
    search_radius: int | None = None,
    stride: int | None = None,
    n_rounds: int | None = None,
    n_iter: int | None = None,
    n_threads: int | None = None,
    random_state: Seed = None,
    verbose: bool = False,
    return_std: bool = False,
) -> NDArray[Any] | Container | tuple[NDArray[Any] | Container, ...]:
    """Denoise one image, spectral cube, volume or video.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C), Dask array or DataArray
        Grey if 2-D. With 2 or 4 channels the last is alpha, and is left untouched.
        No range of values is assumed. Pixels without data stay as they are, and affect
        no others: NaN, masked ones, codes such as -9999, and constant padding. With
        ``depth_axis`` it has one axis more. The two parts of a complex image are
        denoised together, and ``sigma`` is that of each part. Astropy's ``CCDData``
        brings its mask, and with ``sigma="auto"`` its uncertainty.
    sigma : float, array-like, NoiseModel or "auto", default="auto"
        The standard deviation of white noise in the image's units, or one for each
        channel. A map of it has the image's shape, or lacks the axis of the channels or
        of the planes. ``"auto"`` calls :func:`estimate_noise`; 0 returns a copy.
    noise_kind : {"auto", "jpeg", "periodic", "rician", "speckle"}, default="auto"
        ``"jpeg"`` removes blocks and ringing, and other noise only by a given sigma.
        ``"periodic"`` also removes the regular patterns that may be part of the scene.
        Rician noise is that of MRI magnitudes, and speckle that of radar and
        ultrasound. Their bias is removed. Speckle's ``sigma`` is that of the logarithm.
    stripes : {"columns", "rows", "both"}, optional
        Also remove an offset in each such line, and mend the dead ones.
    hot_pixels : bool, default=False
        First fill the pixels that :func:`find_hot_pixels` marks.
    preset : {"fast", "balanced", "best", "paper"}, default="balanced"
        ``"paper"`` is CLQA-BRP as published. The others extend it, and are cleaner.
    channel_axis : int or str, default=-1
        The axis of the channels of a 3-D image, or of a 4-D volume. For a DataArray,
        this and ``depth_axis`` may be the names of dimensions.
    channels : {"color", "bands"}, default="color"
        ``"bands"`` takes any number of channels, such as wavelengths or stains. Each
        has its own noise, and none is alpha.
    depth_axis : int or str, optional
        The axis of the slices of a volume or the frames of a video, which are then
        denoised together. A 3-D array is then a grey volume.
    strength : float or (float, float), default=1.0
        Multiplies the noise level: more is smoother. A pair is for the luma, which is
        the mean of the channels, and the chroma. ``(0, 1)`` removes colour noise alone.
    rank, patch_size, n_neighbors, search_radius, stride, n_rounds, n_iter : int
        Optional; see :class:`CLQABRPDenoiser`.
    n_threads, random_state, verbose
        See :class:`CLQABRPDenoiser`.
    return_std : bool, default=False
        Also return an error bar for each pixel. That takes one more denoising.

    Returns
    -------
    result : ndarray, or the kind of array that went in
        Of the image's shape. uint8, uint16, float32, float64 and complex numbers keep
        their type; others become float64. Integers are rounded and clipped, floats are
        not. A Dask array stays lazy, and a DataArray keeps its coordinates and
        attributes.
    std : the same kind of array, of floats
        Only with ``return_std``: the standard deviation of each value's error, so that
        about 95% of the true values lie within ``1.96 * std`` of the result. For a
        complex image it is that of each part. It is 0 in alpha, padding and codes, and
        NaN where the image is.

    Warns
    -----
    UserWarning
        With ``sigma="auto"``, if the image shows stripes, impulses, a pattern or JPEG's
        blocks that the call leaves. The warning names the keyword that removes them.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_sample_image
    >>> from sklearn_qbrp import denoise, metrics
    >>> clean = load_sample_image("flower.jpg")[100:228, 200:328]
    >>> noisy = clean + np.random.default_rng(0).normal(0, 25, clean.shape)
    >>> metrics.psnr(clean, denoise(noisy)) > metrics.psnr(clean, noisy) + 8
    True
    >>> result, std = denoise(noisy, return_std=True)
    >>> bool(0.9 < np.mean(np.abs(result - clean) < 1.96 * std) < 0.98)
    True
    """
    sizes = Overrides(
        rank=rank,
        patch_size=patch_size,
        n_neighbors=n_neighbors,
        search_radius=search_radius,
        stride=stride,
        n_rounds=n_rounds,
        n_iter=n_iter,
        seed=draw_seed(random_state),
    )
    recipe = start_recipe(
        check_preset(preset, sizes),
        check_sigma(sigma),
        check_axes(channel_axis, channels, depth_axis),
        noise_kind=noise_kind,
        stripes=stripes,
        hot_pixels=hot_pixels,
        n_threads=n_threads,
        verbose=verbose,
    )
    if check_flag(return_std, "return_std") and recipe.is_jpeg:
        raise ValueError(
            'There are no error bars for noise_kind="jpeg". Leave one out.'
        )
    recipe = denoising(recipe, strength)
    layout = _layout(image, recipe.axes, recipe.kind)
    if is_complex(image):
        recipe = _for_both_parts(recipe, layout)
    if not return_std:
        return result_of(recipe, layout)
    outcome = run(recipe, layout)
    std = error_bars(recipe, layout, outcome)
    return outcome.result, abs(std) / 2**0.5 if is_complex(image) else std


def _layout(image: Any, axes: Axes, kind: Kind) -> Layout:
    if not is_complex(image):
        return lazy_layout(image, axes)
    if not kind.has_free_law:
        raise ValueError(
            f'noise_kind="{kind.name}" is for magnitudes, but the image is complex. '
            "Leave noise_kind out, or pass abs(image)."
        )
    return complex_layout(image, axes)


def _for_both_parts(recipe: Recipe, layout: Layout) -> Recipe:
    """Let the sigma of each complex channel serve its real and its imaginary part."""
    if recipe.method.published:
        raise ValueError(
            f'preset="{recipe.method.name}" is defined for colour images, and not for '
            'complex ones. Use "fast", "balanced" or "best".'
        )
    sigma = matched(recipe.sigma, layout.originals[0], layout.places.channel)
    by_channel = isinstance(sigma, np.ndarray) and sigma.ndim == 1
    if by_channel and 2 * np.size(sigma) == layout.batches[0].shape[2]:
        return recipe._replace(sigma=np.tile(sigma, 2))
    return recipe


def estimate_noise(
    image: ArrayLike,
    *,
    noise_kind: NoiseKind = "auto",
    channel_axis: Axis = -1,
    channels: Channels = "color",
    depth_axis: Axis = None,
) -> NoiseModel:
    """Estimate the noise of one image or stack, by channel, frequency, light and place.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C), Dask array or DataArray
        As for :func:`denoise`. Padding, stuck pixels, and masked or transparent ones
        do not count.
    noise_kind, channel_axis, channels, depth_axis
        As for :func:`denoise`.

    Returns
    -------
    NoiseModel
        Its ``sigma`` is the standard deviation in each colour channel or band. For a
        volume whose noise changes from plane to plane, it is their median. For a
        complex image, it holds that of the real parts and then that of the others.

    Notes
    -----
    A small network, fitted to simulated noise, tells noise from detail. An image
    with a side under 16 pixels is taken to have white noise of one variance.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp import estimate_noise
    >>> noise = np.random.default_rng(0).normal(0, [2, 4, 6], (128, 128, 3))
    >>> estimate_noise(100 + noise).sigma.round().tolist()
    [2.0, 4.0, 6.0]
    """
    axes = check_axes(channel_axis, channels, depth_axis)
    kind = check_measurable(noise_kind)
    (batch,) = _layout(image, axes, kind).batches
    pixels, _, units = prepare(batch, kind)
    subject = Subject(pixels, units, "auto")
    with Workers(1) as workers:
        (noise,) = measure([subject], kind, workers)
    if is_lazy(batch):
        import dask

        noise, units = dask.compute(noise, units)
    return common_noise([subject._replace(units=units)], [noise])
