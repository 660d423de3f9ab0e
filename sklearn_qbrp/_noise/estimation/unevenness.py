"""Finding out whether the noise level changes across a picture, and mapping it.

The finest detail of each block suggests a map. Texture has fine detail too, so the map
is believed only if its loud parts look like noise, and if the network agrees when it is
shown the quiet and the loud parts apart.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._arrays import Floats, Indices
from ..._constants import TUNED
from ..maps import NoiseMap
from ..rings import SIDE, quarter_terms, split_blocks
from ..table import root_mean_square
from .blocks import Blocks
from .directions import band_pass_terms
from .images import LEAST_BLOCKS, estimate_image
from .sampling import BLOCK

_ORDER = np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel()
_COARSE, _FINE, _FINEST = (_ORDER > 0) & (_ORDER < 5), _ORDER > 6, _ORDER > 9
_MOST_BANDS = 24  # that are looked at
_N_ROUNDS = 3


def _powers(blocks: Blocks) -> tuple[Floats, Floats]:
    """Return each quarter block's log power at those scales, and its brightness."""
    values = blocks.scaled()[0].swapaxes(0, 1)
    values = values.reshape(len(values), -1, BLOCK, BLOCK)
    terms = quarter_terms(values).swapaxes(1, 2).reshape(-1, values.shape[1], SIDE**2)
    fine = terms[..., _FINE]
    scale = np.sqrt(np.median(np.square(fine).mean(axis=2), axis=0))
    mix = np.diag(1 / np.where(scale > 0, scale, np.inf))
    if len(mix) >= 3:
        # Detail lies in a few mixtures of the channels, and noise in all of them.
        some = fine[:: len(fine) // 512 + 1]
        rows = (some.swapaxes(1, 2) @ mix).reshape(-1, len(mix))
        powers, mixtures = np.linalg.eigh(np.einsum("ia,ib->ab", rows, rows))
        kept = len(mix) - len(mix) // 3
        if powers[:kept].sum() > TUNED.maps.least_independent * powers.sum():
            mix = mixtures[:, :kept].T @ mix
    power = np.square(mix.astype(np.float32) @ terms).mean(axis=1)
    means = [
        power[:, part].mean(axis=1, dtype=float) for part in (_COARSE, _FINE, _FINEST)
    ]
    brightness = split_blocks(values).mean(axis=(3, 4), dtype=float).swapaxes(0, 1)
    brightness = brightness.reshape(len(brightness), -1)
    if len(brightness) > 3:
        brightness = brightness.mean(axis=0, keepdims=True)
    return np.log(np.add(means, 1e-4)), brightness


def _smooth(values: Floats, weights: Floats, cells: Indices, shape: Indices) -> Floats:
    """Average values over a grid. Where they have little weight, from further away."""
    sums = np.array(
        [np.bincount(cells, w, shape.prod()) for w in (weights * values, weights)]
    )
    grid = np.full(shape, np.average(values, weights=weights))
    for width, doubt in zip(TUNED.maps.widths, TUNED.maps.doubts, strict=True):
        down, across = (
            np.exp(-0.5 * (np.subtract.outer(np.arange(n), np.arange(n)) / width) ** 2)
            for n in shape
        )
        total, weight = down @ sums.reshape(2, *shape) @ across
        grid = (total + doubt * grid) / (weight + doubt)
    return grid


def _by_brightness(values: Floats, weights: Floats, brightness: Floats) -> Floats:
    """Return what a curve of each channel's brightness explains of the values."""
    hats = []
    for channel in brightness:
        knots = np.quantile(channel, [0, 0.05, 0.2, 0.5, 0.8, 0.95, 1])
        hats += [np.interp(channel, knots, row) for row in np.eye(len(knots))]
    basis = np.array(hats)
    gram = np.einsum("ai,bi->ab", basis * weights, basis) + 0.1 * np.eye(len(basis))
    return np.linalg.solve(gram, np.einsum("ai,i->a", basis, weights * values)) @ basis


def _is_correlated_noise(quiet: Floats, loud: Floats, blocks: Blocks) -> bool:
    """Judge the loud blocks by their log ratios of coarse to fine power."""
    low, middle = np.quantile(loud, [0.25, 0.5])
    # Correlated noise has one spectrum everywhere, and texture has many.
    spread = max(middle - low, abs(low - np.quantile(quiet, 0.25)))
    alike = spread < TUNED.maps.most_spread
    return bool(alike or band_pass_terms(blocks.image(0)) is not None)


def _network_contrast(blocks: Blocks, quiet: Indices, loud: Indices) -> float:
    """Return the log ratio of the variances that the network finds in two sets."""
    sigmas = []
    for chosen in (quiet, loud):
        usable = np.zeros_like(blocks.usable)
        usable[:, chosen[:: -(-len(chosen) // TUNED.maps.most_blocks)]] = True
        part = blocks._replace(usable=usable).image(len(usable) // 2)
        sigmas.append(float(root_mean_square(estimate_image(part).sigma[0])))
    if not all(sigmas):
        return np.inf if sigmas[1] else 0
    return 2 * float(np.log(sigmas[1]) - np.log(sigmas[0]))


def find_map(
    blocks: Blocks, corners: Indices, sides: tuple[int, ...], by_light: bool
) -> tuple[NoiseMap, Floats] | None:
    """Return the map of a stack's bands and its blocks' levels, unless it is even.

    ``corners`` (B, 2) are where the blocks lie. With ``by_light``, what the brightness
    can explain is no reason for a map.
    """
    usable = 2 * blocks.usable.sum(axis=0) > len(blocks.usable)
    if usable.sum() < 4 * LEAST_BLOCKS or min(sides) < 2 * BLOCK:
        return None
    some = blocks.take(slice(0, None, len(blocks.values) // _MOST_BANDS + 1))
    (coarse, fine, finest), brightness = _powers(some)
    side = max(SIDE, np.sqrt(np.prod(sides) / len(corners)) / 2)
    shape = np.ceil(np.divide(sides, side)).astype(np.intp)
    centres = corners[:, None] + SIDE * np.argwhere(np.ones((2, 2))) + SIDE // 2
    cells = (centres.reshape(-1, 2) * shape // sides) @ [shape[1], 1]

    # Texture has more coarse detail for its fine detail than noise has.
    slopes, counted = coarse - fine, usable.repeat(4)
    excess = (slopes - np.quantile(slopes[counted], 0.25)).clip(0)
    n_channels = some.values.shape[0] * some.values.shape[2]
    weights = n_channels * counted / (1 + (excess / TUNED.maps.texture) ** 4)
    smooth = partial(_smooth, weights=weights, cells=cells, shape=shape)
    light = _by_brightness(fine, weights, brightness) if by_light else 0 * fine
    # Brightness can go with the place by chance. Then half of each block predicts the
    # other half better than the brightness does.
    diagonal = np.tile([1, 0, 0, 1], len(corners))
    by_place = _smooth(fine, weights * diagonal, cells, shape).flat[cells]
    errors = np.abs([fine - by_place, fine - light]) @ (weights * (1 - diagonal))
    if errors[0] < TUNED.maps.better_by_place * errors[1]:
        light = np.zeros_like(fine)
    grid = smooth(fine - light)

    by_block = grid.flat[cells].reshape(-1, 4).mean(axis=1)
    ranked = np.flatnonzero(usable)[np.argsort(by_block[usable])]
    slopes, lit, falls = (a.reshape(-1, 4) for a in (slopes, light, fine - finest))
    # A curve that explains a great deal also leaves a great deal by mistake.
    least = TUNED.maps.curve_error * np.ptp(np.quantile(light, [0.1, 0.9]))
    least = max(least, 2 * np.log(TUNED.maps.least_ratio))
    quiet = ranked[: len(ranked) // 4]

    def is_louder(loud: Indices, least: float) -> bool:
        seen = by_block[loud].mean() - by_block[quiet].mean()
        white = np.median(falls[loud]) < TUNED.maps.most_fall
        if seen < least or not (
            white or _is_correlated_noise(slopes[quiet], slopes[loud], blocks)
        ):
            return False
        found = _network_contrast(blocks, quiet, loud)
        found -= lit[loud].mean() - lit[quiet].mean()
        return bool(found > max(least, TUNED.maps.agreement * seen))

    # A small loud part must stand out more, and gravel must not pass for one.
    small = ranked[-max(LEAST_BLOCKS, len(ranked) // 16) :]
    plain = n_channels >= 3 and np.median(slopes[small]) < TUNED.maps.most_coarse
    if not (
        is_louder(ranked[-len(quiet) :], least)
        or (plain and is_louder(small, 3 * least))
    ):
        return None

    # Now that the place is known to matter, it has the first say.
    light, grid = np.zeros_like(fine), smooth(fine)
    for _ in range(_N_ROUNDS if by_light else 0):
        light += _by_brightness(fine - light - grid.flat[cells], weights, brightness)
        grid = smooth(fine - light)
    levels = np.exp((grid - np.max(grid)) / 2)
    levels /= np.sqrt(np.mean(levels.flat[cells[counted]] ** 2))
    levels = levels.clip(TUNED.maps.least_level)
    own = levels.flat[cells].reshape(-1, 1, 2, 2).repeat(SIDE, 2).repeat(SIDE, 3)
    return NoiseMap(levels[..., None], sides), own
