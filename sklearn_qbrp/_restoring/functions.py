"""Inpainting and deblurring one image or stack, without an estimator."""

from __future__ import annotations

from typing import Any, Literal, Unpack, cast, overload

from numpy.typing import ArrayLike, NDArray

from .._arrays import Floats, Mask, MaskedArray
from .._data.axes import check_axes
from .._data.containers import is_lazy
from .._data.layouts import lazy_layout
from .._data.masks import check_mask, mask_missing
from .._data.mosaics import mosaic
from .._data.pixels import for_kernels
from .._engine.presets import Overrides
from .._faults.marking import Faults
from .._noise.kinds import KINDS
from .._noise.sigma import SigmaLike, check_sigma
from .._tasks.blur.finding import LEAST_SIDE, N_PANES, find_blur
from .._tasks.pipeline import prepare, result_of, run
from .._tasks.recipes import (
    check_preset,
    deblurring,
    draw_seed,
    inpainting,
    start_recipe,
)
from .._typing import (
    Axis,
    AxisKeywords,
    Channels,
    Container,
    Gamma,
    NoiseKind,
    Preset,
    Seed,
    Stripes,
    TaskKeywords,
)

PsfLike = ArrayLike | Literal["auto"]


class _Inpaint(TaskKeywords, total=False):
    sigma: SigmaLike
    n_steps: int | None


class _Deblur(TaskKeywords, total=False):
    gamma: Gamma
    strength: float
    n_steps: int | None


@overload
def inpaint(
    image: Container, mask: ArrayLike | None = ..., **kw: Unpack[_Inpaint]
) -> Container: ...
@overload
def inpaint(
    image: MaskedArray, mask: ArrayLike, **kw: Unpack[_Inpaint]
) -> MaskedArray: ...
@overload
def inpaint(
    image: ArrayLike, mask: ArrayLike | None = ..., **kw: Unpack[_Inpaint]
) -> NDArray[Any]: ...
def inpaint(
    image: ArrayLike | Container,
    mask: ArrayLike | None = None,
    *,
    sigma: SigmaLike = 0,
    noise_kind: NoiseKind = "auto",
    stripes: Stripes = None,
    hot_pixels: bool = False,
    preset: Preset = "balanced",
    channel_axis: Axis = -1,
    channels: Channels = "color",
    depth_axis: Axis = None,
    rank: int | None = None,
    patch_size: int | None = None,
    n_neighbors: int | None = None,
    search_radius: int | None = None,
    stride: int | None = None,
    n_steps: int | None = None,
    n_threads: int | None = None,
    random_state: Seed = None,
    verbose: bool = False,
) -> NDArray[Any] | Container:
    """Fill in missing pixels: scattered ones, scratches, text and small holes.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C), Dask array or DataArray
        As for :func:`denoise`. Its values under the mask have no effect.
    mask : array-like, optional
        True, not 0, or itself masked, where pixels are missing. It has the image's
        shape, or lacks the axis of the channels or of the planes. Without it, those are
        missing that are NaN or masked. Other pixels without data stay as they are, and
        have no effect.
    sigma : float, array-like, NoiseModel or "auto", default=0
        The noise to remove as well; see :func:`denoise`. At 0, the known pixels come
        back bit for bit.
    noise_kind, stripes, hot_pixels
        See :func:`denoise`.
    preset : {"fast", "balanced", "best", "paper"}, default="balanced"
        ``"paper"`` runs CLQA-BRP as published in the loop.
    channel_axis, channels, depth_axis
        As for :func:`denoise`. Other planes and bands help to fill a hole.
    rank, patch_size, n_neighbors, search_radius, stride : int, optional
        See :class:`CLQABRPDenoiser`.
    n_steps : int, optional
        How often the loop denoises. By default the preset decides.
    n_threads, random_state, verbose
        See :class:`CLQABRPDenoiser`.

    Returns
    -------
    ndarray, or the kind of array that went in
        As from :func:`denoise`.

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
    sizes = Overrides(
        rank=rank,
        patch_size=patch_size,
        n_neighbors=n_neighbors,
        search_radius=search_radius,
        stride=stride,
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
    recipe = inpainting(recipe, n_steps)
    if mask is None:
        return run(recipe, lazy_layout(image, recipe.axes, mask_missing)).result
    axes = recipe.axes.numbered_for(image)
    holes = check_mask(mask, image, axes)
    layout = lazy_layout(image, axes, mask_missing, holes)
    return run(recipe, layout, lazy_layout(holes, axes).batches[0]).result


@overload
def deblur(
    image: Container, psf: PsfLike, sigma: SigmaLike = ..., **kw: Unpack[_Deblur]
) -> Container: ...
@overload
def deblur(
    image: MaskedArray, psf: PsfLike, sigma: SigmaLike = ..., **kw: Unpack[_Deblur]
) -> MaskedArray: ...
@overload
def deblur(
    image: ArrayLike, psf: PsfLike, sigma: SigmaLike = ..., **kw: Unpack[_Deblur]
) -> NDArray[Any]: ...
def deblur(
    image: ArrayLike | Container,
    psf: PsfLike,
    sigma: SigmaLike = "auto",
    *,
    gamma: Gamma = None,
    noise_kind: NoiseKind = "auto",
    stripes: Stripes = None,
    hot_pixels: bool = False,
    preset: Preset = "balanced",
    channel_axis: Axis = -1,
    channels: Channels = "color",
    depth_axis: Axis = None,
    strength: float = 1.0,
    rank: int | None = None,
    patch_size: int | None = None,
    n_neighbors: int | None = None,
    search_radius: int | None = None,
    stride: int | None = None,
    n_steps: int | None = None,
    n_threads: int | None = None,
    random_state: Seed = None,
    verbose: bool = False,
) -> NDArray[Any] | Container:
    """Undo a blur, and remove the noise.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C), Dask array or DataArray
        As for :func:`denoise`.
    psf : array-like, float or "auto"
        The point-spread function: what the blur made of a single point. It is centred
        as in ``scipy.ndimage.convolve``, and scaled to sum to 1. Give one of these:

        - a 2-D kernel, which serves every channel and plane;
        - with ``depth_axis``, a 3-D kernel, whose axes are in the volume's order;
        - one for each channel, as a list of one size or with all the image's axes;
        - the standard deviation of a Gaussian in pixels, within each plane;
        - one for each axis but that of the channels, such as ``(2, 1.2, 1.2)``;
        - ``"auto"``, for the blur that :func:`estimate_blur` finds.
    sigma : float, array-like, NoiseModel or "auto", default="auto"
        The noise of the blurred image; see :func:`denoise`.
    gamma : float or "srgb", optional
        Undoes the blur in linear light, where a lens or a shake made it. Give "srgb"
        for a camera's JPEG, or the power that turns pixels into light, such as 2.2.
    noise_kind, stripes, hot_pixels
        See :func:`denoise`.
    preset : {"fast", "balanced", "best", "paper"}, default="balanced"
        ``"paper"`` runs CLQA-BRP as published in the loop.
    channel_axis, channels, depth_axis
        As for :func:`denoise`. With a 2-D ``psf``, each plane is deblurred alone.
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
    ndarray, or the kind of array that went in
        As from :func:`denoise`.

    Warns
    -----
    UserWarning
        If ``psf`` had to be mended, does not fit the picture, or no blur was found.

    See Also
    --------
    CLQABRPDeblurrer : The same as a transformer.

    Notes
    -----
    The loop inverts the blur as far as the noise allows, and denoises the result, at a
    falling noise level. What lay just outside the picture is estimated too, so the
    edges do not ring. Nor do hot pixels and blank borders, which are left as they are.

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
    sizes = Overrides(
        rank=rank,
        patch_size=patch_size,
        n_neighbors=n_neighbors,
        search_radius=search_radius,
        stride=stride,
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
    layout = lazy_layout(image, recipe.axes)
    recipe = deblurring(
        recipe, layout, psf, gamma=gamma, strength=strength, n_steps=n_steps
    )
    return result_of(recipe, layout)


def estimate_blur(
    image: ArrayLike,
    *,
    channel_axis: Axis = -1,
    channels: Channels = "color",
    depth_axis: Axis = None,
) -> Floats:
    """Find an image's blur, if it is a softness, a defocus or a straight shake.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C), Dask array or DataArray
        As for :func:`denoise`, and at least 64 pixels a side.
    channel_axis, channels, depth_axis
        As for :func:`denoise`. A stack is judged by its middle plane.

    Returns
    -------
    ndarray of shape (h, h)
        The point-spread function, for :func:`deblur`. It is ``[[1]]`` if the picture is
        sharp, even in part, or if undoing the blur would more likely do harm.

    Notes
    -----
    The blur that best explains the image's spectrum is checked against its sharpest
    edges. Blurs are found up to a Gaussian's width of 4 pixels, a radius of 10, and a
    length of 25.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import uniform_filter1d
    >>> from sklearn.datasets import load_sample_image
    >>> from sklearn_qbrp import estimate_blur
    >>> sharp = load_sample_image("china.jpg")[100:356, 100:356]
    >>> psf = estimate_blur(uniform_filter1d(sharp, 9, axis=1))
    >>> int((psf > 0.05).sum()), estimate_blur(sharp).tolist()
    (9, [[1.0]])
    """
    (batch,) = lazy_layout(
        image, check_axes(channel_axis, channels, depth_axis)
    ).batches
    if min(batch.shape[3:5]) < LEAST_SIDE:
        raise ValueError(
            f"A blur can be found only in {LEAST_SIDE} pixels a side or more, but the "
            f"image has {batch.shape[3:5]}. Give a larger part of the picture."
        )
    sample = mosaic(prepare(batch, KINDS["auto"]).pixels, N_PANES)
    sample = sample.compute() if is_lazy(sample) else sample  # type: ignore[attr-defined]
    return find_blur(for_kernels(sample[0, 0])).kernel()


@overload
def find_hot_pixels(image: Container, **axes: Unpack[AxisKeywords]) -> Container: ...
@overload
def find_hot_pixels(image: ArrayLike, **axes: Unpack[AxisKeywords]) -> Mask: ...
def find_hot_pixels(
    image: ArrayLike | Container,
    *,
    channel_axis: Axis = -1,
    channels: Channels = "color",
    depth_axis: Axis = None,
) -> Mask | Container:
    """Find stuck pixels, hot or dead, and salt-and-pepper noise.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C), Dask array or DataArray
        As for :func:`denoise`.
    channel_axis, channels, depth_axis
        As for :func:`denoise`. Each plane and band is searched alone.

    Returns
    -------
    ndarray of bool, or the kind of array that went in
        A mask of the image's shape, for :func:`inpaint`. Alpha and pixels without
        data are never marked.

    Notes
    -----
    A stuck pixel, or a clump of up to six, lies far above or below its neighbours, and
    does not lift them as a star does. After demosaicing it is a spot of 3 x 3 pixels in
    one colour. Salt and pepper are the image's darkest and brightest values, if those
    are strewn over it at random.

    If even the calm parts of an image are strewn with outliers, every pixel is
    predicted from its neighbours, and marked if an impulse explains it about as well as
    the scene does. This finds impulses of any value, also under noise or after JPEG.

    The events of a sparse counting detector stay. Any other true detail of a single
    pixel may be marked.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp import find_hot_pixels
    >>> image = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> image[10, 20] = 250
    >>> np.argwhere(find_hot_pixels(image)).tolist()
    [[10, 20]]
    """
    layout = lazy_layout(image, check_axes(channel_axis, channels, depth_axis))
    faults = Faults(stripes=None, hot_pixels=True)
    holes = prepare(layout.batches[0], KINDS["auto"], faults).holes
    return layout.restore([cast(Mask, holes)])
