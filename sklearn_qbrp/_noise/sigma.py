"""From the ``sigma`` parameter to the noise of every image of a batch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Batch, Floats, Mask
from .._constants import TUNED
from .._data.containers import blockwise, chunked_like
from .._data.labels import aligned, in_order_of, is_labelled
from .._data.layouts import Layout
from .._data.pixels import count_colours
from .._data.regions import SLABS, group_size
from .._warnings import warn
from .._workers import Workers
from .estimation.slabs import model_slab
from .kinds import Kind, scaled
from .maps import NoiseMap, as_maps
from .model import NoiseModel, as_model, as_table
from .profile import check_fields
from .table import NoiseTable, median_noise

SigmaLike = ArrayLike | NoiseModel | Literal["auto"]
# Once it has been checked: a keyword, a model, white noise by channel, or a map.
Sigma = str | NoiseModel | Floats

_SLAB_BYTES = 20_000_000  # that the estimate of a slab usually takes
_TINIEST = float(np.finfo(float).tiny)
_MAP_HAS_GAPS = (
    "A map given as sigma must be finite and 0 or more at every pixel that has data. "
    "Fill its NaN, or mask the image there too."
)


class Subject(NamedTuple):
    """A batch whose noise is to be modelled."""

    pixels: Batch  # masked and scaled
    units: Floats  # what each stack was divided by
    sigma: Sigma | NoiseTable  # in the user's units


def check_sigma(sigma: Any, keywords: Sequence[str] = ("auto",)) -> Sigma:
    """Validate the parameter."""
    if isinstance(sigma, NoiseModel):
        try:
            return NoiseModel(**check_fields(vars(sigma)))
        except ValueError as error:
            raise ValueError(
                f"The NoiseModel given as sigma is impossible: {error}. "
                "Take it from estimate_noise."
            ) from None
    if isinstance(sigma, str) and sigma in keywords:
        return sigma
    message = (
        f"sigma must be {', '.join(map(repr, keywords))}, or a finite number of 0 or "
        f"more, or one for each channel, or a map, or a NoiseModel; got {sigma!r}."
    )
    if np.ma.is_masked(sigma):
        sigma = np.ma.filled(sigma.astype(float), np.nan)
    values = np.atleast_1d(np.asarray(sigma))
    if values.dtype.kind not in "iuf" and not isinstance(sigma, str):
        raise TypeError(message)
    if isinstance(sigma, str):
        raise ValueError(f"{message} For a profile's file, pass NoiseModel.load(file).")
    if not values.size:
        raise ValueError(message)
    # A map may lack values where the image does; see ``with_sigma``.
    if not np.all(
        (np.isfinite(values) & (values >= 0)) | (np.isnan(values) & (values.ndim > 1))
    ):
        of_a_map = "A map given as sigma must be finite and 0 or more at every pixel."
        raise ValueError(of_a_map if values.ndim > 1 else message)
    # A DataArray keeps its labels until it has been matched with the image.
    if is_labelled(sigma) and sigma.ndim:
        return sigma
    return values if values.ndim > 1 else values.astype(float)


def _check_map_covers(batch: Batch, gaps: Mask) -> Batch:
    if np.any(gaps & ~np.ma.getmask(batch)):
        raise ValueError(_MAP_HAS_GAPS)
    return batch


def matched(sigma: Any, original: Any, channel_axis: int | None) -> Sigma:
    """Match a DataArray of one dimension with an image: by channel, or as a map."""
    if not (is_labelled(sigma) and sigma.ndim == 1):
        return sigma
    if is_labelled(original):
        (dim,) = sigma.dims
        channels = channel_axis and original.dims[channel_axis]
        if dim != channels and dim in original.dims:
            return aligned(sigma, original, "sigma")
        if dim != channels and sigma.indexes:
            warn(
                f"sigma lies along the dimension {dim!r}, which the image lacks, so it "
                "is matched with the channels by position."
            )
    return np.asarray(in_order_of(sigma, original, "sigma"), float)


def _with_map(batch: Batch, units: Floats, levels: Batch) -> Subject:
    """Pair a batch with a map, which may be NaN where the batch is masked."""
    if (gaps := np.isnan(levels)).all():
        raise ValueError(_MAP_HAS_GAPS)
    if gaps.any():
        spread = chunked_like(gaps, batch)
        batch = blockwise(_check_map_covers, batch.dtype, batch, spread)
        levels = np.where(gaps, np.median(levels[~gaps]), levels)
    return Subject(batch, units, levels)


def with_sigma(
    batches: Sequence[Batch],
    units: Sequence[Floats],
    sigmas: Sequence[Sigma],
    layout: Layout,
) -> list[Subject]:
    """Pair each batch of a layout with its sigma."""
    subjects = []
    for index, (batch, unit) in enumerate(zip(batches, units, strict=True)):
        sigma = matched(sigmas[index], layout.originals[index], layout.places.channel)
        if np.ndim(sigma) < 2:
            subjects.append(Subject(batch, unit, sigma))
        else:
            name = "The map given as sigma"
            levels = layout.lay_out_maps[index](cast(Floats, sigma), name)
            subjects.append(_with_map(batch, unit, levels))
    return subjects


def _from_map(levels: Batch, shape: tuple[int, ...]) -> NoiseTable:
    """Return the noise of one stack's images, from a map that broadcasts with it."""
    levels = levels[0, ..., : count_colours(shape[5])]
    some = levels[:, :, :: shape[3] // 256 + 1, :: shape[4] // 256 + 1].astype(float)
    positive: Floats = some[some > 0]
    if positive.size:
        usual = float(np.quantile(positive, 0.75))
    else:
        usual = max(float(levels.max()), _TINIEST)
    with np.errstate(over="ignore"):
        squares = np.minimum(some / usual, TUNED.given.flags[0]) ** 2
        sigma = usual * np.sqrt(squares.mean(axis=(0, 2, 3), keepdims=True).clip(1e-6))
    maps = as_maps(
        [
            NoiseMap(band, shape[3:5], unit, TUNED.given.flags[1])
            for plane in levels
            for band, unit in zip(plane, sigma[0], strict=True)
        ]
    )
    sigma = np.where(levels.any(axis=(0, 2, 3), keepdims=True), sigma, 0)
    rows = np.broadcast_to(sigma[:, :, 0, 0], (*shape[1:3], count_colours(shape[5])))
    maps = np.broadcast_to(maps.reshape(levels.shape[:2]), shape[1:3]).ravel()
    return NoiseTable.white(rows.reshape(len(maps), -1))._replace(map=maps)


def known_noise(sigma: Sigma | NoiseTable, shape: tuple[int, ...]) -> NoiseTable | None:
    """Return the noise of the images of one stack, unless it is to be estimated."""
    if isinstance(sigma, str):
        return None
    if isinstance(sigma, NoiseTable):
        return sigma
    if np.ndim(sigma) > 1:
        return _from_map(np.asarray(sigma), shape)
    return NoiseTable.join([_of_bands(sigma, shape)] * shape[1])


def _of_bands(sigma: NoiseModel | Floats, shape: tuple[int, ...]) -> NoiseTable:
    if (
        isinstance(sigma, NoiseModel)
        and sigma.map_grid.size
        and any(sigma.map_sides != shape[3:5])
    ):
        warn(
            f"The noise was mapped on {tuple(sigma.map_sides.tolist())} pixels, but "
            f"this image has {shape[3:5]}, so the map is left out. Measure it on an "
            "image of this size."
        )
        sigma = replace(sigma, map_grid=np.ones((0, 0)))
    n_bands, given = shape[2], len(np.asarray(sigma))
    wanted = n_bands * count_colours(shape[5])
    if not isinstance(sigma, NoiseModel):
        if given not in (1, wanted, n_bands * shape[5]):
            raise ValueError(
                f"sigma has {given} values, but the image has {wanted} colour "
                "channel(s) or bands. Give one number, or one for each channel."
            )
        noise = NoiseTable.white(np.resize(sigma, (1, wanted)))
    elif given == wanted:
        noise = as_table(sigma)
    elif given == 1 and n_bands > 1:
        return NoiseTable.join([as_table(sigma)] * n_bands)
    else:
        warn(
            f"The noise was measured on {given} channel(s) or bands, but this image "
            f"has {wanted}, so it is taken as white noise of sigma {float(sigma):.4g} "
            "in each. Measure the noise on an image like this one."
        )
        noise = NoiseTable.white(np.full((1, wanted), float(sigma)), sigma.extent[None])
        noise = noise._replace(kind=np.array([sigma.kind]))
    return noise.channels_as_bands() if n_bands > 1 else noise


def slabs(
    shape: tuple[int, ...], sigma: Sigma | NoiseTable
) -> list[tuple[tuple[slice, slice], NoiseTable | None]]:
    """Return the index of each part that is measured in one go, and its known noise."""
    size, known, whole = group_size(shape), known_noise(sigma, shape), slice(None)
    return [
        (
            (slice(first, first + size), planes),
            known and known.take_box((1, *shape[1:]), (whole, planes, whole)),
        )
        for first in range(0, shape[0], size)
        for planes, _, _ in SLABS.spans(shape[1])
    ]


def model_noise(
    subjects: Sequence[Subject], kind: Kind, workers: Workers
) -> list[NoiseTable]:
    """Return the noise of each batch, as it is scaled."""
    groups = [
        [
            partial(model_slab, batch[index], units[index[0]], known, kind)
            for index, known in slabs(batch.shape, sigma)
        ]
        for batch, units, sigma in subjects
    ]
    tables = iter(
        workers.map(call, [job for group in groups for job in group], _SLAB_BYTES)
    )
    return [NoiseTable.join([next(tables) for _ in group]) for group in groups]


def common_noise(
    subjects: Sequence[Subject], tables: Sequence[NoiseTable]
) -> NoiseModel:
    """Return the median of the batches' noise, in the user's units."""
    planes = [
        scaled(table, subject.units).bands_as_channels(subject.pixels.shape[2])
        for subject, table in zip(subjects, tables, strict=True)
    ]
    return as_model(median_noise(planes))
