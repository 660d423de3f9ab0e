"""Restoring an image under any linear operator."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._algebra.arrays import check_range
from .._data.axes import MAX_CHANNELS, Axes, check_axes
from .._data.layouts import stack_layout
from .._engine.presets import Overrides
from .._tasks.linear.operators import Measurements
from .._tasks.linear.solver import Arrangement, solve
from .._tasks.recipes import check_our_preset, check_schedule, draw_seed
from .._typing import Channels, OurPreset, Seed
from .._validation import check_flag, check_integer, check_number, check_threads
from .._workers import Workers


def _check_shape(shape: Any) -> tuple[int, ...]:
    if np.ndim(shape) != 1 or not 2 <= len(shape) <= 4:
        raise ValueError(
            "shape must be that of the image, such as (H, W), (H, W, 3) or "
            f"(planes, H, W); got {shape!r}."
        )
    return tuple(check_integer(length, "Each length in shape", 1) for length in shape)


def _check_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    if (checked := np.dtype(dtype)).char not in "fdFD":
        raise ValueError(f"dtype must be a float or a complex type, got {checked}.")
    return checked


def _arrange(shape: tuple[int, ...], axes: Axes, is_complex: bool) -> Arrangement:
    """Say where the planes and the channels lie in the flattened image."""
    has_no_channels = len(shape) == 3 and shape[-1] > MAX_CHANNELS
    if axes == Axes() and (has_no_channels or len(shape) == 4):
        axes = axes._replace(depth_axis=0)
    (batch,) = stack_layout(np.arange(prod(shape)).reshape(shape), axes).batches
    places = np.moveaxis(batch[0], 4, 2).reshape(batch.shape[1], -1, *batch.shape[3:5])
    if is_complex:
        return Arrangement(np.hstack([2 * places, 2 * places + 1]), is_colour=False)
    return Arrangement(places, is_colour=batch.shape[5] == 3)


def restore(
    data: ArrayLike,
    operator: object,
    sigma: ArrayLike,
    *,
    shape: Sequence[int],
    dtype: DTypeLike = float,
    strength: float = 1.0,
    preset: OurPreset = "balanced",
    channel_axis: int | None = -1,
    channels: Channels = "color",
    depth_axis: int | None = None,
    n_steps: int | None = None,
    n_threads: int | None = None,
    random_state: Seed = None,
    verbose: bool = False,
) -> NDArray[Any]:
    """Find the image ``x`` for which ``operator @ x.ravel()`` gave the data.

    Parameters
    ----------
    data : array-like
        The measurements, real or complex, in any shape and on any scale. NaN and masked
        values are missing.
    operator : matrix, sparse matrix or LinearOperator
        Whatever :func:`scipy.sparse.linalg.aslinearoperator` takes, such as an operator
        of PyLops. It needs an adjoint.
    sigma : float or array-like
        The standard deviation of the data's noise, or one for each value. For complex
        data it is that of each part. It may be 0.
    shape : tuple of int
        The image's: (H, W), (H, W, C) or, if the last length is over 4, (planes, H, W).
    dtype : data-type, default=float
        The image's. Pass ``complex`` if it has a phase, as an MRI scan does.
    strength : float, default=1.0
        Multiplies ``sigma``. More is smoother, and forgives a wrong operator.
    preset : {"fast", "balanced", "best"}, default="balanced"
        They differ in the number of steps.
    channel_axis, channels, depth_axis
        As for :func:`denoise`, but no channel is alpha.
    n_steps : int, optional
        How often the loop denoises. By default the preset decides.
    n_threads, random_state, verbose
        See :class:`CLQABRPDenoiser`.

    Returns
    -------
    ndarray
        Of that shape and type.

    Raises
    ------
    ValueError
        If the shapes do not match, the adjoint is missing or wrong, or the solver
        diverges.

    Warns
    -----
    UserWarning
        If the result misses the data by far more than ``sigma``.

    See Also
    --------
    deblur, inpaint, upscale : Faster for their own operators, and they know more of
        the damage.

    Notes
    -----
    The loop fits the data by conjugate gradients and denoises the result, in turn, at a
    falling noise level. It applies the operator and its adjoint about 350 times each.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse
    >>> from sklearn.datasets import load_sample_image
    >>> from sklearn_qbrp import metrics, restore
    >>> clean = load_sample_image("flower.jpg")[150:214, 250:314, 1]
    >>> sums = sparse.random(2048, clean.size, 0.002, random_state=0)
    >>> result = restore(sums @ clean.ravel(), sums, 0, shape=clean.shape)
    >>> metrics.psnr(clean, result) > 30
    True
    """
    shape, dtype = _check_shape(shape), _check_dtype(dtype)
    strength = check_number(strength, "strength")
    method = check_our_preset(preset, Overrides(seed=draw_seed(random_state)))
    schedule = check_schedule("restore", method, n_steps)
    n_threads = check_threads(n_threads)
    label = "Restoring" if check_flag(verbose, "verbose") else ""
    seen = Measurements(data, operator, sigma, shape, dtype.kind == "c")
    axes = check_axes(channel_axis, channels, depth_axis)
    arrangement = _arrange(shape, axes, dtype.kind == "c")
    with Workers(n_threads, arrangement.places[:, 0].size, label) as workers:
        vector = solve(seen, arrangement, schedule, strength, workers)
    image = vector.view(complex) if dtype.kind == "c" else vector
    with np.errstate(over="ignore"):
        return check_range(image.astype(dtype, copy=False)).reshape(shape)
