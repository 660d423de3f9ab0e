"""Groups of similar patches: find them, read them, and average them back.

These are the steps that every denoiser here takes around its own rule.
:func:`map_groups` takes them all, around a rule of yours.

An image is (H, W), or (H, W, C) with any number of channels. With ``depth_axis`` it
has one axis more, for the planes of a volume or the frames of a video. float32 stays
float32; all else becomes float64.

A *position* is a patch's first row and column, after its first plane if there are
planes. A *group* is a matrix with a patch in each column, and its first patch is its
*reference*. A colour group is a pure quaternion matrix, as :mod:`sklearn_qbrp.linalg`
takes it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Array, Floats
from ._data.axes import Axes, check_axes
from ._data.labels import in_order_of
from ._patches import arguments
from ._patches.arguments import Form, as_floats, check_image, check_weights
from ._patches.groups import add_groups, read_groups, shrink_groups, update_mean
from ._patches.search import Search
from ._typing import Axis, Sizes
from ._validation import check_integer, check_real, check_threads
from ._warnings import warn
from ._workers import Workers

__all__ = ["aggregate", "find_neighbors", "gather", "map_groups"]

_Rule = Callable[[NDArray[Any]], ArrayLike | tuple[ArrayLike, ArrayLike]]


def _search(
    volume: Array,
    form: Form,
    patch_size: Sizes,
    n_neighbors: int,
    search_radius: Sizes,
    stride: Sizes | None,
) -> Search:
    sides = volume.shape[1:]
    patch = arguments.check_patch(patch_size, form, sides)
    grids = arguments.check_grids(patch, search_radius, stride, form, sides)
    return Search(volume, grids, check_integer(n_neighbors, "n_neighbors", 1))


def _axes(channel_axis: Axis, depth_axis: Axis, positions: ArrayLike = ()) -> Axes:
    """Check the axes. If positions have planes, those come first by default."""
    if depth_axis is None and np.shape(positions)[2:] == (3,):
        depth_axis = 0
    return check_axes(channel_axis, "color", depth_axis)


def find_neighbors(
    image: ArrayLike,
    *,
    patch_size: Sizes = 8,
    n_neighbors: int = 32,
    search_radius: Sizes = 15,
    stride: Sizes | None = None,
    channel_axis: Axis = -1,
    depth_axis: Axis = None,
    n_threads: int | None = None,
) -> NDArray[np.intp]:
    """Find the patches that are most like each reference patch on a grid.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C)
        The image to search, which must be finite.
    patch_size : int or tuple of int, default=8
        The side of a square patch, which lies in one plane. A tuple gives its rows and
        columns, or for a volume its planes, rows and columns.
    n_neighbors : int, default=32
        The patches in a group, counting its reference. There are fewer if the search
        holds fewer.
    search_radius : int or tuple of int, default=15
        How far the search reaches to each side, also through the planes. A tuple gives
        it for each axis, such as ``(2, 15, 15)`` for a video. Near an edge the window
        slides inwards, and so keeps its size.
    stride : int or tuple of int, optional
        The distance between references; half a patch by default. The last row and
        column are always added. In a volume one number is for the rows and the columns,
        and the stride through the planes is then 1.
    channel_axis : int or str, default=-1
        The axis of the channels, if the image has them.
    depth_axis : int or str, optional
        The axis of the planes of a volume, or of the frames of a video.
    n_threads : int, optional
        All the cores by default. It does not change the result.

    Returns
    -------
    positions : ndarray of int, of shape (groups, neighbours, 2 or 3)
        Each group starts with its reference, and goes on from the nearest neighbour to
        the furthest. The references are in the order of the pixels.

    Notes
    -----
    The search is exhaustive, by the squared distance summed over pixels and channels.
    That is computed in float32, after the scale and the offset are taken out, so
    distances that agree to about six digits may come in either order.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp.patches import find_neighbors
    >>> image = np.random.default_rng(0).normal(size=(20, 20))
    >>> image[9:13, 6:10] = image[:4, :4]
    >>> positions = find_neighbors(image, patch_size=4, n_neighbors=2)
    >>> positions.shape, positions[0].tolist()
    ((81, 2, 2), [[0, 0], [9, 6]])
    """
    array, form = check_image(image, "image", _axes(channel_axis, depth_axis))
    volume = form.volume(array)
    search = _search(volume, form, patch_size, n_neighbors, search_radius, stride)
    with Workers(check_threads(n_threads)) as workers:
        return search.find_all(form.n_coordinates, workers)


def gather(
    image: ArrayLike,
    positions: ArrayLike,
    patch_size: Sizes = 8,
    *,
    channel_axis: Axis = -1,
    depth_axis: Axis = None,
    n_threads: int | None = None,
) -> NDArray[Any]:
    """Read groups of patches from an image.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, C)
        The image. It need not be the one that was searched.
    positions : array-like of int, of shape (groups, neighbours, 2 or 3)
        Where the patches lie, each wholly inside the image.
    patch_size : int or tuple of int, default=8
        The size that the positions were found with.
    channel_axis, depth_axis, n_threads
        See :func:`find_neighbors`. If the positions have three coordinates,
        ``depth_axis`` is 0 by default.

    Returns
    -------
    groups : ndarray of shape (groups, pixels, neighbours, C)
        A patch's pixels run along its rows. There is no C if the image has none.

    Notes
    -----
    The groups take far more memory than the image: at the defaults, 128 times as much.
    Pass a few positions at a time, or use :func:`map_groups`.

    In memory, each channel of a group is a matrix of its own. NumPy is several times
    faster on that than on channels that lie side by side.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp.patches import gather
    >>> image = np.arange(12).reshape(3, 4)
    >>> gather(image, [[[0, 0], [1, 2]]], 2)[0].T.tolist()
    [[0.0, 1.0, 4.0, 5.0], [6.0, 7.0, 10.0, 11.0]]
    """
    axes = _axes(channel_axis, depth_axis, positions)
    array, form = check_image(image, "image", axes)
    volume = form.volume(as_floats(array))
    places = arguments.check_positions(positions, form)
    patch = arguments.check_patch(patch_size, form, volume.shape[1:])
    arguments.check_inside(places, patch, volume.shape[1:], form)
    with Workers(check_threads(n_threads)) as workers:
        return form.shown(read_groups(volume, places, patch, workers))


def aggregate(
    groups: ArrayLike,
    positions: ArrayLike,
    shape: Sequence[int],
    weights: ArrayLike | None = None,
    *,
    patch_size: Sizes | None = None,
    fill_value: ArrayLike | None = None,
    channel_axis: Axis = -1,
    depth_axis: Axis = None,
    n_threads: int | None = None,
) -> NDArray[Any]:
    """Put groups of patches back in an image, and average them where they overlap.

    Parameters
    ----------
    groups : array-like of shape (groups, pixels, neighbours) or (..., C)
        The patches, as :func:`gather` gives them.
    positions : array-like of int, of shape (groups, neighbours, 2 or 3)
        Where they belong.
    shape : tuple of int
        The shape of the image.
    weights : array-like, optional
        How much each patch counts in the mean, from 0 up. The shape is (groups,),
        (groups, neighbours) or (groups, pixels, neighbours), in which any length may be
        1. So a window over each patch has the shape (1, pixels, 1).
    patch_size : int or tuple of int, optional
        Give it if the patches are not squares in one plane, as they are taken to be.
    fill_value : float or array-like of that shape, optional
        The value of the pixels that no patch covers, or only patches of weight 0. It
        may be NaN. If it is not given, such pixels are 0 and you get a warning.
    channel_axis, depth_axis, n_threads
        See :func:`gather`. Here the axes must be numbers.

    Returns
    -------
    ndarray of that shape
        The weighted mean of the patches.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp.patches import aggregate, find_neighbors, gather
    >>> image = np.random.default_rng(0).normal(size=(20, 30, 3))
    >>> positions = find_neighbors(image)
    >>> groups = gather(image, positions)
    >>> np.allclose(aggregate(groups, positions, image.shape), image)
    True
    """
    values = as_floats(check_real(groups, "groups", finite=False))
    result = np.zeros(arguments.check_shape(shape), values.dtype)
    form = arguments.find_form(result.shape, _axes(channel_axis, depth_axis, positions))
    volume = form.volume(result)
    places = arguments.check_positions(positions, form)
    arguments.check_groups(values, places, len(volume), form)
    patch = arguments.check_patch_of(
        values.shape[1], patch_size, form, volume.shape[1:]
    )
    arguments.check_inside(places, patch, volume.shape[1:], form)
    shares = check_weights(weights, values.shape[:3], "weights")

    sums = np.zeros((len(volume) + 1, *volume.shape[1:]))
    with Workers(check_threads(n_threads)) as workers:
        add_groups(form.taken(values), shares, places, patch, sums, workers)
    totals = np.zeros(volume.shape[1:])
    update_mean(volume, totals, sums, "groups")
    if fill_value is not None:
        filling = arguments.check_filling(fill_value, result.shape)
        np.copyto(volume, form.volume(filling), where=totals == 0)
    elif not totals.all():
        warn(
            f"No patch covers {np.count_nonzero(totals == 0)} pixels, so they are 0. "
            "Use a smaller stride, or pass fill_value, such as the image itself."
        )
    return result


def map_groups(
    rule: _Rule,
    image: ArrayLike,
    *,
    guide: ArrayLike | None = None,
    patch_size: Sizes = 8,
    n_neighbors: int = 32,
    search_radius: Sizes = 15,
    stride: Sizes | None = None,
    channel_axis: Axis = -1,
    depth_axis: Axis = None,
    n_threads: int | None = None,
) -> NDArray[Any]:
    """Apply a rule to each group of similar patches, and average the results.

    This is :func:`find_neighbors`, :func:`gather`, the rule and :func:`aggregate`, a
    few groups at a time, so it serves images of any size.

    Parameters
    ----------
    rule : callable
        Takes a batch of groups, (groups, pixels, neighbours, C), with no C if the image
        has none. It returns an array of that shape, or a tuple of that and the weights
        that :func:`aggregate` takes. It may overwrite its argument. The batches vary in
        length, and several threads call it at once unless ``n_threads=1``.
    image : array-like of shape (H, W) or (H, W, C)
        The image that the groups are read from, which must be finite.
    guide : array-like, optional
        An image to search in instead, such as an earlier result. It has the same
        pixels, and any channels.
    patch_size, n_neighbors, search_radius, stride, channel_axis, depth_axis, n_threads
        See :func:`find_neighbors`.

    Returns
    -------
    ndarray of the image's shape
        A pixel that no patch covers, or only patches of weight 0, keeps its value.

    Examples
    --------
    Replace each patch by the mean of its group, as non-local means does.

    >>> import numpy as np
    >>> from sklearn_qbrp.patches import map_groups
    >>> clean = np.tile([0.0, 0, 0, 100, 100], (40, 8))
    >>> noisy = np.random.default_rng(0).normal(clean, 10)
    >>> def average(groups):
    ...     return np.broadcast_to(groups.mean(axis=2, keepdims=True), groups.shape)
    >>> bool(np.std(map_groups(average, noisy) - clean) < 2)
    True
    """
    if not callable(rule):
        raise TypeError(
            f"rule must be a function of a batch of groups, got {type(rule).__name__}. "
            "The rule comes first, and then the image."
        )
    axes = _axes(channel_axis, depth_axis)
    array, form = check_image(image, "image", axes)
    searched = volume = form.volume(array)
    if guide is not None:
        guide = in_order_of(guide, image, "guide")
        searched = arguments.check_guide(guide, axes, volume.shape[1:])
    search = _search(searched, form, patch_size, n_neighbors, search_radius, stride)

    def shrink(groups: Array) -> tuple[Array, Floats]:
        shown = form.shown(groups)
        estimates, weights = arguments.check_answer(rule(shown), shown.shape)
        return form.taken(estimates), weights

    result = array.astype(arguments.float_type(array), order="C")
    with Workers(check_threads(n_threads)) as workers:
        shrink_groups(shrink, volume, search, form.volume(result), workers)
    return result
