"""The last stage of denoising, which gives back signal that the passes removed.

A faint star, flash or rare spectrum is like no other patch, and each of its values is
within the noise. Summed over its own shape, it still stands out. Each is modelled as a
*spot*: a Gaussian in the image, times a *course* through the layers, which are the
planes, the bands and the colours. The course is one layer, a run of layers, all of
them, or else free: whatever the residual shows along one axis.

The peaks of matched filters propose the spots. Each is then fitted to the residual at
full size, and added to the result as far as it is significant.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Floats, Indices, Mask, Planes, Singles
from .._constants import TUNED
from .._data.regions import Cut, Span
from .._noise.cells import CELL, add_cells, blur, cell_shape, smooth
from .._noise.encoding import Encoded
from .._workers import share
from .responses import BANDS, PLANES, Responses, responses

_TUNED = TUNED.lost_signal
_STRIPS, _STRIPS_OF_A_STACK = Cut(256, 16), Cut(128, 16)
_REACH = 2  # from the middle of a spot to the ground around it, in bins
_ANGLES = np.arange(12)[:, None] * np.pi / 6
_DOWN = np.rint(_REACH * np.sin(_ANGLES)).astype(int)
_ACROSS = np.rint(_REACH * np.cos(_ANGLES)).astype(int)
_TINY = 1e-6


class _Spots(NamedTuple):
    """Spots that one filter has found."""

    size: int  # of its bins, in pixels
    centres: Floats  # (2, spots): the row and the column, in pixels
    # The rest have an entry for each layer of each spot.
    owners: Indices  # the spot, in ascending order
    layers: Indices  # among all the images' layers
    course: Singles  # with a norm of 1 for each spot
    sigma: Singles  # of the noise

    def only(self, chosen: Mask) -> _Spots:
        """Return some of the spots."""
        entries = chosen[self.owners]
        return self._replace(
            centres=self.centres[:, chosen],
            owners=np.cumsum(chosen)[self.owners[entries]] - 1,
            layers=self.layers[entries],
            course=self.course[entries],
            sigma=self.sigma[entries],
        )


class _Peaks(NamedTuple):
    """The bins in which a spot may have been lost."""

    places: Indices  # flat, in ``score``
    score: Singles  # (images, planes, bands, rows, columns), a squared response
    free_axis: int | None  # along which it is summed, if the course is free
    kept: Floats | float = 0.0  # the result's evidence, in standard errors
    dispersion: Floats | float = 1.0  # the score's variance, over that of chi-square


def give_back(noisy: Encoded, result: Planes, n_planes: int, n_bands: int) -> None:
    """Add the lost signal to ``result``, in place.

    Both are (stacks * planes * bands, C, H, W), and contiguous. Only single images
    come in numbers.
    """
    if n_bands == 2:
        # A spot in one of two stains would pass for a spot in both, and so leak.
        for band in (np.s_[::2], np.s_[1::2]):
            alone = result[band].copy()
            stain = Encoded._make(np.ascontiguousarray(part[band]) for part in noisy)
            give_back(stain, alone, n_planes, 1)
            result[band] = alone
        return

    def search(strip: Span) -> list[tuple[_Spots, Floats]]:
        """Return the significant spots of a strip of rows, and the gain of each."""
        cells = np.s_[:, :, strip.read.start // CELL : -(-strip.read.stop // CELL)]
        rows = np.s_[:, :, strip.read]
        part = Encoded(noisy.planes[rows], noisy.variance[cells], noisy.pooled[cells])
        significant = []
        for filtered in responses(part, result[rows], n_planes, n_bands):
            for found, peaks in _propose(filtered, strip):
                spots = _describe(found, peaks, strip)
                patches, bells, _ = _gather(spots, noisy.planes, result)
                lost = np.einsum("nij,nij->n", patches, _normalised(bells))
                n_free = found.lost.shape[peaks.free_axis] if peaks.free_axis else 1
                surprise = _surprise((lost + peaks.kept) ** 2, n_free)
                surprise = surprise / peaks.dispersion + _leniency(found)
                gains = np.interp(surprise, _TUNED.significant, (0, 1))
                if gains.any():
                    significant.append((spots.only(gains > 0), gains[gains > 0]))
        return significant

    strips = _STRIPS if n_planes * n_bands == 1 else _STRIPS_OF_A_STACK
    n_bytes = 3 * result[:, :, : strips.most].nbytes
    by_strip = share(search, strips.spans(result.shape[2]), n_bytes)
    light = np.zeros(cell_shape(result.shape), np.float32)
    # Several filters find the same signal, so each fits what the earlier ones left.
    for significant in by_strip:
        for spots, gains in significant:
            _add(spots, gains, noisy.planes, result, light)
    if n_planes * n_bands == 1 and light.any():
        # In a single image the light was not lost, but spread around the spot.
        def take_back(channel: int) -> None:
            spread = blur(light[:, channel, None], _TUNED.surround / 2)
            add_cells(-spread, result[:, channel, None])

        share(take_back, np.flatnonzero(light.any(axis=(0, 2, 3))).tolist())


def _surprise(energy: Floats, n_free: int) -> Floats:
    """Return minus the log of Chernoff's bound on the tail of a chi-square variable."""
    ratio = np.maximum(energy / n_free, 1)
    return n_free * (ratio - 1 - np.log(ratio)) / 2


def _leniency(found: Responses) -> float:
    """Return how much less surprise a filter needs for pooling more values.

    It has so many fewer chances to be wrong, so all make false spots equally seldom.
    """
    n_layers = np.count_nonzero(found.planes[0]) * np.count_nonzero(found.bands[0])
    return float(np.log(n_layers * (found.size / 2) ** 2))


def _propose(found: Responses, strip: Span) -> Iterator[tuple[Responses, _Peaks]]:
    """Yield each kind of peak that there is, with the responses that it indexes."""
    needed = max(_TUNED.significant[0] - _leniency(found), _TUNED.slack)

    def energy_for(surprise: float, n_free: int) -> float:
        """Invert ``_surprise``, to within a few percent."""
        return n_free + 1.5 * surprise + 2 * (n_free * surprise) ** 0.5

    if found.size > 1:
        least = energy_for(needed - _TUNED.slack, 1)
        score = np.square(found.lost)
        places = _local_maxima(score, score > least, found, strip)
        if len(places):
            yield found, _Peaks(places, score, None)
        if found.kept is not None:
            peaks = _partly_kept(found, found.kept, least, strip)
            if len(peaks.places):
                yield found, peaks

    for axis in (PLANES, BANDS) if found.size > 1 else (BANDS,):
        apart = found
        # Every second run is left out, so that the rest have independent noise.
        if axis == PLANES and np.count_nonzero(found.planes[0]) > 1:
            planes = found.planes[::2]
            apart = found._replace(lost=found.lost[:, ::2], kept=None, planes=planes)
        if axis == BANDS and np.count_nonzero(found.bands[0]) > 1:
            apart = found._replace(lost=found.lost[:, :, ::2], bands=found.bands[::2])
        n_free = apart.lost.shape[axis]
        if n_free == 1:
            continue
        score = alone = _products(apart.lost, apart.lost, axis)
        if axis == PLANES and apart.kept is not None:
            # The passes keep a part of a course, which bears out the rest of it.
            kept = apart.kept.clip(-_TUNED.most_kept, _TUNED.most_kept)
            luma = np.s_[:, :, : kept.shape[BANDS]]
            score = alone.copy()
            score[luma] += _TUNED.trust * _products(apart.lost[luma], kept, axis)
        places = _local_maxima(score, score > energy_for(needed, n_free), apart, strip)
        if not len(places):
            continue
        # Noise that the layers share, or that has long tails, varies more.
        most = energy_for(_TUNED.usual_surprise * needed, n_free)
        usual = np.minimum(score[..., ::2, ::2], most)
        dispersion = usual.var(axis=(1, 2, 3, 4), dtype=float) / (2 * n_free)
        dispersion = dispersion.clip(1)[places // score[0].size]
        evidence = np.sqrt(score.take(places)) - np.sqrt(alone.take(places))
        yield apart, _Peaks(places, score, axis, evidence, dispersion)


def _products(first: Singles, second: Singles, axis: int) -> Singles:
    """Sum the products of two responses along an axis, which keeps a length of 1."""
    sums = np.einsum("l...,l...", first.swapaxes(0, axis), second.swapaxes(0, axis))
    return np.ascontiguousarray(sums[None].swapaxes(0, axis))


def _local_maxima(score: Singles, tall: Mask, found: Responses, strip: Span) -> Indices:
    """Return the flat places of the peaks among the ``tall`` bins that a strip owns."""
    places = np.flatnonzero(tall)
    if not len(places):
        return places
    height, width = score.shape[3:]
    # From one bin to the next along an axis, and that axis's length.
    axes = [(1, width), (width, height)]
    for axis, weights in ((PLANES, found.planes), (BANDS, found.bands)):
        if np.count_nonzero(weights[0]) > 1:  # Runs overlap, and the best one is taken.
            axes.append((prod(score.shape[axis + 1 :]), score.shape[axis]))
    for step, length in axes:
        before, after = _neighbours(places, step, length)
        heights = score.take(places)
        places = places[heights >= np.maximum(score.take(before), score.take(after))]
    above_and_below = np.array(_neighbours(places, width, height))
    corners = np.concatenate(_neighbours(above_and_below, 1, width))
    places = places[score.take(places) >= score.take(corners).max(axis=0)]
    rows = places // width % height * found.size
    return places[(strip.inner.start <= rows) & (rows < strip.inner.stop)]


def _neighbours(places: Indices, step: int, length: int) -> tuple[Indices, Indices]:
    """Return the flat places before and after, along an axis. Its ends repeat."""
    along = places // step % length
    return places - step * (along > 0), places + step * (along < length - 1)


def _partly_kept(found: Responses, kept: Singles, least: float, strip: Span) -> _Peaks:
    """Find the spots of which the result still has a part, on a smooth ground.

    The passes have weighed the planes and the patches around it, so what they kept
    counts for more than its height. In a texture it counts for nothing.
    """
    lost = np.ascontiguousarray(found.lost[:, :, : kept.shape[BANDS]])
    score = kept * np.float32((1 + _TUNED.trust) / 2)
    score += lost
    np.square(score, out=score)
    # In colour the luma shows the spot, and the chroma's residual gives its tint.
    chroma = found.lost[:, :, kept.shape[BANDS] :]
    if chroma.size:
        score += np.einsum("npchw,npchw->nphw", chroma, chroma)[:, :, None]
    tall = score > least
    tall &= np.abs(lost) > _TUNED.least_lost
    tall &= np.signbit(lost) == np.signbit(kept)
    places = _local_maxima(score, tall, found, strip)
    if not len(places):
        return _Peaks(places, score, None)

    height, width = score.shape[3:]
    layers, within = np.divmod(places, height * width)
    rows = (within // width + _DOWN).clip(0, height - 1)
    columns = (within % width + _ACROSS).clip(0, width - 1)
    ground = kept.take((layers * height + rows) * width + columns)
    rise = kept.take(places) - ground.mean(axis=0, dtype=float)
    whole = lost.take(places) + rise
    roughness = ground.var(axis=0) / ((_TUNED.most_ground * whole) ** 2 + _TINY)
    # Noise leaves low bumps in the result too, which count for just their height.
    clear = np.square(np.square(rise / _TUNED.trusted_from))
    evidence = rise * (1 + _TUNED.trust * clear) / (1 + clear) / (1 + roughness**2)
    images, planes, _, rows, columns = np.unravel_index(places, score.shape)
    tint = np.square(chroma[images, planes, :, rows, columns]).sum(axis=1)
    energy = (lost.take(places) + evidence) ** 2 + tint
    chosen = energy > least
    if not chroma.size:
        return _Peaks(places[chosen], score, None, evidence[chosen])
    evidence = np.sqrt(energy) - np.sqrt(lost.take(places) ** 2 + tint)
    return _Peaks(places[chosen], score, BANDS, evidence[chosen])


def _describe(found: Responses, peaks: _Peaks, strip: Span) -> _Spots:
    """Return the centre and the course of the spot at each peak."""
    places, score, free_axis = peaks[:3]
    images, planes, bands, rows, columns = np.unravel_index(places, score.shape)
    heights = score.take(places)
    centres = np.array([rows, columns], float)
    if found.size > 1:
        height, width = score.shape[3:]
        for centre, axis in zip(centres, [(width, height), (1, width)], strict=True):
            before, after = map(score.take, _neighbours(places, *axis))
            centre += (after - before) / (before + heights + after)
    centres = (centres + 0.5) * found.size - 0.5
    centres[0] += strip.read.start

    by_plane = found.planes[planes]
    by_band = found.bands[bands]
    if free_axis == PLANES:
        shown = found.lost[images, :, bands, rows, columns]
        by_plane = np.einsum("nr,rl->nl", shown, found.planes)
    if free_axis == BANDS:
        shown = found.lost[images, planes, :, rows, columns]
        by_band = np.einsum("nr,rl->nl", shown, found.bands)
    courses = _normalised(by_plane[:, :, None] * by_band[:, None])

    owners, planes, bands = np.nonzero(courses)
    layers = images[owners], planes, bands
    shape = found.excess_noise.shape[:3]
    cells = rows[owners] * found.size // CELL, columns[owners] * found.size // CELL
    sigma = np.broadcast_to(found.sigma, shape + found.sigma.shape[3:])
    return _Spots(
        size=found.size,
        centres=centres,
        owners=owners,
        layers=np.ravel_multi_index(layers, shape),
        course=courses[owners, planes, bands],
        sigma=sigma[*layers, *cells] * found.excess_noise[*layers, 0, 0],
    )


def _normalised(matrices: Singles) -> Singles:
    """Scale each of (n, rows, columns) to a norm of 1."""
    norms = np.sqrt(np.einsum("nij,nij->n", matrices, matrices))
    return matrices / norms[:, None, None]


def _gather(
    spots: _Spots, noisy: Planes, result: Planes
) -> tuple[Singles, Singles, Indices]:
    """Return the residual around each spot, summed along its course.

    Returns
    -------
    patches : (spots, side, side)
        The residual, in standard deviations of the noise.
    bells : (spots, side, side)
        Each spot's Gaussian. It has a height of 1.
    corners : (2, spots)
        The first row and column of each patch.
    """
    reach = _REACH * spots.size if spots.size > 1 else 0
    height, width = (min(2 * reach + 1, side) for side in result.shape[2:])
    # Near an edge the patch slides inwards, and so keeps its size.
    last = np.subtract(result.shape[2:], (height, width))[:, None]
    corners = (np.rint(spots.centres).astype(int) - reach).clip(0, last)
    distances = (corners - spots.centres)[..., None] + np.arange(max(height, width))
    distances /= _TUNED.width * spots.size
    down, across = np.exp(-0.5 * distances**2, dtype=np.float32)

    def read(planes: Planes) -> Singles:
        layers = planes.reshape(-1, *planes.shape[2:])
        windows = sliding_window_view(layers, (height, width), axis=(1, 2))
        return windows[spots.layers, *corners[:, spots.owners]]

    patches = read(noisy)
    patches -= read(result)
    patches *= (spots.course / spots.sigma)[:, None, None]
    if len(patches) > len(down):
        firsts = np.searchsorted(spots.owners, np.arange(len(down)))
        patches = np.add.reduceat(patches, firsts)
    return patches, down[:, :height, None] * across[:, None, :width], corners


def _add(
    spots: _Spots, gains: Floats, noisy: Planes, result: Planes, light: Planes
) -> None:
    """Fit each spot to the residual, and add it to ``result`` times its gain.

    ``light`` has a value for each cell of the result, and gets the mean that is added.
    """
    patches, bells, corners = _gather(spots, noisy, result)
    shapes = _normalised(bells)
    fitted = shapes * np.einsum("nij,nij->n", patches, shapes)[:, None, None]
    # A strong spot shows where it is no Gaussian. That part gets Wiener's gain.
    misfit = patches - fitted
    power = smooth(np.square(misfit)[:, None], [1, 1, 1])[:, 0]
    misfit *= 1 - _TUNED.misfit / np.maximum(power, _TUNED.misfit)
    fitted += misfit * np.sqrt(bells)
    weights = (gains[spots.owners] * spots.course * spots.sigma).astype(np.float32)
    change = fitted[spots.owners] * weights[:, None, None]
    height, width = result.shape[2:]
    tops, lefts = corners[:, spots.owners]
    firsts = (spots.layers * height + tops) * width + lefts
    offsets = np.arange(change.shape[1])[:, None] * width + np.arange(change.shape[2])
    np.add.at(result.ravel(), (firsts[:, None, None] + offsets).ravel(), change.ravel())
    middles = np.rint(spots.centres).astype(int).clip(0, [[height - 1], [width - 1]])
    layers = np.divmod(spots.layers, result.shape[1])
    cells = *layers, *middles[:, spots.owners] // CELL
    np.add.at(light, cells, change.sum(axis=(1, 2)) / CELL**2)
