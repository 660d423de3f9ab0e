"""Enlarging one image or stack."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack, overload

from numpy.typing import ArrayLike, NDArray

from .._arrays import MaskedArray
from .._data.axes import check_axes
from .._data.layouts import lazy_layout
from .._engine.presets import Overrides
from .._noise.sigma import SigmaLike, check_sigma
from .._tasks.pipeline import run
from .._tasks.recipes import check_our_preset, draw_seed, start_recipe, upscaling
from .._typing import (
    Axis,
    AxisKeywords,
    Channels,
    Container,
    NoiseKind,
    OurPreset,
    Seed,
)


class _Upscale(AxisKeywords, total=False):
    noise_kind: NoiseKind
    preset: OurPreset
    strength: float | Sequence[float]
    n_steps: int | None
    n_threads: int | None
    random_state: Seed
    verbose: bool


@overload
def upscale(
    image: Container, factor: float, sigma: SigmaLike = ..., **kw: Unpack[_Upscale]
) -> Container: ...
@overload
def upscale(
    image: MaskedArray, factor: float, sigma: SigmaLike = ..., **kw: Unpack[_Upscale]
) -> MaskedArray: ...
@overload
def upscale(
    image: ArrayLike, factor: float, sigma: SigmaLike = ..., **kw: Unpack[_Upscale]
) -> NDArray[Any]: ...
def upscale(
    image: ArrayLike | Container,
    factor: float,
    sigma: SigmaLike = "auto",
    *,
    noise_kind: NoiseKind = "auto",
    preset: OurPreset = "balanced",
    channel_axis: Axis = -1,
    channels: Channels = "color",
    depth_axis: Axis = None,
    strength: float | Sequence[float] = 1.0,
    n_steps: int | None = None,
    n_threads: int | None = None,
    random_state: Seed = None,
    verbose: bool = False,
) -> NDArray[Any] | Container:
    """Enlarge an image, with sharper and smoother edges than interpolation gives.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C), Dask array or DataArray
        As for :func:`denoise`. Alpha is enlarged too, and pixels without data are
        repeated.
    factor : float
        From 1 to 4. The new height and width are rounded to whole pixels.
    sigma : float, array-like, NoiseModel or "auto", default="auto"
        The noise to remove first; see :func:`denoise`. ``"auto"`` also removes the
        errors of a JPEG that has no other noise. 0 removes nothing.
    noise_kind, strength
        See :func:`denoise`.
    preset : {"fast", "balanced", "best"}, default="balanced"
        They differ in the number of steps.
    channel_axis, channels, depth_axis
        As for :func:`denoise`. Each plane and band is enlarged alone.
    n_steps : int, optional
        How often the loop denoises. By default the preset decides.
    n_threads, random_state, verbose
        See :class:`CLQABRPDenoiser`.

    Returns
    -------
    ndarray, or the kind of array that went in
        Of the type that :func:`denoise` returns. It covers the same area as the image,
        as in Pillow's ``resize``. A DataArray's coordinates are interpolated.

    Notes
    -----
    The loop looks for the picture that Pillow's bicubic filter would reduce to the
    image. An image that is sharper than such a reduction is softened first. No detail
    is invented, so the gain is in edges and lines, and not in fine texture.

    Examples
    --------
    >>> import numpy as np
    >>> from PIL import Image
    >>> from sklearn.datasets import load_sample_image
    >>> from sklearn_qbrp import metrics, upscale
    >>> clean = load_sample_image("flower.jpg")[100:228, 200:328]
    >>> small = Image.fromarray(clean).resize((64, 64))
    >>> plain = np.asarray(small.resize((128, 128)))
    >>> metrics.psnr(clean, upscale(small, 2)) > metrics.psnr(clean, plain) + 1
    True
    """
    recipe = start_recipe(
        check_our_preset(preset, Overrides(seed=draw_seed(random_state))),
        check_sigma(sigma),
        check_axes(channel_axis, channels, depth_axis),
        noise_kind=noise_kind,
        n_threads=n_threads,
        verbose=verbose,
    )
    layout = lazy_layout(image, recipe.axes)
    recipe = upscaling(recipe, layout, factor, strength=strength, n_steps=n_steps)
    return run(recipe, layout).result
