"""Finding periodic patterns, and telling hum from a fence, a fabric or a lattice.

Hum is added to a scene, so it is equally strong on dark and bright, and all over the
picture. A pattern that belongs to the scene follows its brightness, or is all there is.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ..._arrays import Array, Floats, Indices, Mask, Singles
from ..._constants import TUNED
from ..waves import AMPLITUDE, MOST_WAVES, REACH
from .sampling import as_float32

_TUNED = TUNED.patterns
TILE = 32  # pixels a side, in which an amplitude is measured; also the longest period
# A Hann window spreads a pure wave by this variance, in squared frequency steps.
_WINDOW_SPREAD = 2 / 3
_LEAST_TILES, _LEAST_TO_JUDGE = 6, 30
_NEAR = 6  # frequency steps, within which power belongs to a peak


def _hann(length: int) -> Singles:
    return np.square(np.sin(np.pi * (np.arange(length, dtype="f") + 0.5) / length))


@cache
def _rings(side: int) -> tuple[Indices, Indices]:
    """Return the ring of each term of ``rfft2``, and an even sample of each ring."""
    steps = np.fft.fftfreq(side, 1 / side)
    rings = np.hypot(steps[:, None], steps[: side // 2 + 1]).round().astype(np.intp)
    rings = np.minimum(rings, side * 5 // 8)  # The corners have too few terms.
    members = [np.flatnonzero(rings == ring) for ring in range(rings.max() + 1)]
    places = (np.arange(48) + 0.5) / 48
    return rings, np.array([m[(places * len(m)).astype(int)] for m in members])


def _welch(panes: Singles) -> tuple[Floats, Floats]:
    """Return the typical periodogram of panes (P, side, side), and that of its rings.

    A geometric mean keeps what all the panes have, and little of what one has.
    """
    window = np.outer(*[_hann(panes.shape[1])] * 2)
    terms = np.fft.rfft2((panes - panes.mean(axis=(1, 2), keepdims=True)) * window)
    squares = np.square(terms.real) + np.square(terms.imag)
    power = np.exp(np.log(squares + 1e-7).mean(axis=0), dtype=float)
    rings, samples = _rings(panes.shape[1])
    usual = np.sort(power.flat[samples])[:, samples.shape[1] // 2]
    return power, usual[rings] + 1e-7 * power.max() + 1e-30


def _around(power: Floats, row: int, column: int) -> tuple[Indices, Indices]:
    """Index the terms near one, some of which lie in the mirrored half."""
    side = len(power)
    rows, columns = np.indices((2 * _NEAR + 1,) * 2) - _NEAR
    rows, columns = (rows + row) % side, (columns + column) % side
    mirrored = columns > side // 2
    return np.where(mirrored, -rows, rows), np.where(mirrored, side - columns, columns)


def _find_peaks(panes: Singles) -> list[tuple[float, float, float]]:
    """Return the frequencies and the reach of each peak, the strongest first."""
    power, usual = _welch(panes)
    side = len(power)
    offsets = np.indices((2 * _NEAR + 1,) * 2) - _NEAR
    distances = np.hypot(*offsets)
    rim = (distances > _NEAR - 2.5) & (distances <= _NEAR)
    free = (power > _TUNED.prominence * usual) & (_rings(side)[0] >= side / TILE)
    peaks: list[tuple[float, float, float]] = []
    for _ in range(3 * MOST_WAVES):
        if not free.any() or len(peaks) == MOST_WAVES:
            break
        row, column = map(int, np.unravel_index(np.argmax(power * free), power.shape))
        near = _around(power, row, column)
        for own in near, _around(power, -row, -column):
            free[own[0][distances < _NEAR], own[1][distances < _NEAR]] = False
        values = power[near]
        # A straight edge makes a ridge, and that reaches the rim on both sides.
        ground = np.quantile(np.sqrt(values * values[::-1, ::-1])[rim], 0.9)
        height = power[row, column]
        if height < max(_TUNED.prominence / 2 * ground, values[distances < 2].max()):
            continue
        # The peak's mirror image, and the scene's lowest terms, lie on one side only.
        excess = (np.minimum(values, height) - 2 * ground).clip(0) * (
            distances <= _NEAR
        )
        core = excess * (distances < 3)
        centre = (offsets * core).sum(axis=(1, 2)) / core.sum()
        excess = np.minimum(excess, np.where(distances < 3, np.inf, excess[::-1, ::-1]))
        squares = np.square(offsets - centre[:, None, None]).sum(axis=0)
        spread = max(np.average(squares, weights=excess) - _WINDOW_SPREAD, 1e-6) ** 0.5
        down, across = (np.add(centre, (row, column)) / side + 0.5) % 1 - 0.5
        reach = np.clip(_TUNED.reach_by_spread * side / spread, *_TUNED.reaches)
        peaks.append((float(down), float(across), float(reach)))
    return peaks


def _tile_filters(side: int, frequencies: Floats) -> Array:
    """Return rows (frequencies * tiles, side) that demodulate overlapping tiles."""
    starts = range(0, side - TILE + 1, TILE // 2)
    windows = np.array([np.pad(_hann(TILE), (s, side - TILE - s)) for s in starts])
    waves = np.exp(2j * np.pi * np.outer(frequencies, range(side)))
    return (waves[:, None] * windows / (TILE / 2)).reshape(-1, side).astype("F")


def _tile_means(panes: Array) -> Floats:
    """Average panes (P, side, side) over each tile, to (P, tiles)."""
    windows = _tile_filters(panes.shape[1], np.zeros(1)).real
    return (windows @ panes @ windows.T).reshape(len(panes), -1).astype(float)


def _amplitudes(
    panes: Singles, tones: Floats, shown: Mask, frequencies: Floats
) -> tuple[Floats, Floats]:
    """Return a wave's amplitude in each shown tile, and the weight of that.

    Its error is the second largest amplitude at the eight frequencies around the
    wave's, allowing that a scene's amplitude falls in proportion to the frequency.
    """
    steps = np.array([-2, 0, 2]) / TILE
    rows, columns = (_tile_filters(panes.shape[1], f + steps) for f in frequencies)
    count = len(rows) // 3

    def demodulate(values: Array) -> Array:
        terms = (rows @ values @ columns.T).reshape(-1, 3, count, 3, count)
        return 2 * terms.transpose(1, 3, 0, 2, 4).reshape(9, len(terms), -1)

    terms = demodulate(panes) - tones * demodulate(np.ones_like(panes[:1]))
    sizes = np.abs(terms)
    radii = np.hypot.outer(*(f + steps for f in frequencies)).reshape(9, 1, 1)
    errors = np.sort(np.delete(sizes * radii / radii[4], 4, axis=0), axis=0)[-2]
    # A tile's error is itself noisy, so none is trusted far beyond the usual.
    least = _TUNED.tolerance * np.median(sizes[4, shown]) + 1e-9
    weights = shown / (errors**2 + max(least, np.quantile(errors[shown], 0.1)) ** 2)
    # Only the part that is in phase with the rest of the pane counts.
    phases = np.angle(np.sum(weights * terms[4], axis=1, keepdims=True))
    return (terms[4] * np.exp(-1j * phases)).real[shown], weights[shown]


def _follows_scene(amplitudes: Floats, weights: Floats, tones: Floats) -> bool:
    """Tell whether a wave may follow the brightness, for all that the tiles show."""
    mean = np.average(amplitudes, weights=weights)
    tones = tones - np.average(tones, weights=weights)
    variance = np.average(tones**2, weights=weights)
    if np.sqrt(variance) < _TUNED.least_scene * mean:
        return True
    slope = np.average(tones * amplitudes, weights=weights) / variance
    misfit = np.average((amplitudes - mean - slope * tones) ** 2, weights=weights)
    # Overlapping tiles count for half.
    error = np.sqrt(2 * misfit / variance * np.sum(weights**2)) / weights.sum()
    change, error = np.array([abs(slope), error]) * np.sqrt(variance) / mean
    least, most = _TUNED.changes
    return bool(change - 3 * error > least or change + error > most)


def find_waves(panes: Array, all_noise: bool) -> Floats:
    """Return the waves (MOST_WAVES, 4) that run through an image's square panes.

    Those that may be part of the scene get no reach, unless they are ``all_noise``.
    """
    waves = np.zeros((MOST_WAVES, 4))
    least_tiles = _LEAST_TILES if all_noise else _LEAST_TO_JUDGE
    if len(panes) * (2 * panes.shape[2] // TILE - 1) ** 2 < least_tiles:
        return waves
    values, unit = as_float32(panes)
    grey = values.sum(axis=1) / np.float32(panes.shape[1])
    if not (peaks := _find_peaks(grey)):
        return waves
    # A wave is cut off where the image is black or white.
    hidden = np.ma.getmaskarray(panes).any(axis=1)
    hidden |= (grey == grey.min()) | (grey == grey.max())
    shown = _tile_means(hidden) < _TUNED.most_hidden
    if shown.sum() < least_tiles:
        return waves
    tones = _tile_means(grey)

    found = np.insert(np.array(peaks), AMPLITUDE, 0, axis=1)
    runs_through, is_hum = np.zeros((2, len(found)), bool)
    for index, wave in enumerate(found):
        amplitudes, weights = _amplitudes(grey, tones, shown, wave[:2])
        mean = np.average(amplitudes, weights=weights)
        wave[AMPLITUDE] = mean * unit
        if mean * np.sqrt(weights.mean()) < _TUNED.least_clear:
            continue
        # The variance of the amplitude, less what the errors explain of it.
        excess = (amplitudes - mean) ** 2 - _TUNED.chance / weights
        spread = np.sqrt(max(np.average(excess, weights=weights), 0)) / mean
        runs_through[index] = all_noise or spread < _TUNED.most_spread[1]
        is_hum[index] = (
            spread < _TUNED.most_spread[0]
            and wave[REACH] == _TUNED.reaches[1]
            and not _follows_scene(amplitudes, weights, tones[shown])
        )
    if not runs_through.any():
        return waves
    if not all_noise:
        # A lattice has several strong waves, and bars have harmonics. Hum has one.
        strong = (
            found[:, AMPLITUDE] > _TUNED.rival * found[runs_through, AMPLITUDE].max()
        )
        alone = strong.sum() == 1 and is_hum[strong].all()
        found[:, REACH] *= is_hum & alone
    waves[: runs_through.sum()] = found[runs_through]
    return waves
