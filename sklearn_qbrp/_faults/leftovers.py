"""Warning of the damage that a blind call leaves, and naming the keyword for it.

The finders of faults are slow. So each is asked only if a quick look at the image's
panes suggests its fault, and is then shown a strip of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np

from .._arrays import Array, Batch, Floats
from .._constants import TUNED
from .._noise.estimation.sampling import as_float32
from .._noise.estimation.slabs import Sampler
from .._noise.kinds import kind_of
from .._noise.rings import SIDE
from .._noise.table import NoiseTable, root_mean_square
from .._noise.waves import AMPLITUDE, REACH
from .._warnings import warn
from .hot_pixels import find_in_batch
from .jpeg.evidence import find_coding
from .marking import Faults
from .stripes import as_keyword, find_stripes, stripes_in_words

_TUNED = TUNED.leftovers
_MOST_STACKS = 4  # that are searched for faults


def _strip(panes: Array) -> Array:
    """Join the middle column of panes (down, across, C, h, w) into an image."""
    column = panes[:, panes.shape[1] // 2].transpose(0, 2, 3, 1)
    return column.reshape(-1, *column.shape[2:])


def _least_visible(noise: NoiseTable) -> Floats:
    """Return the least amplitude of damage that shows in each image."""
    return np.maximum(
        _TUNED.under_noise * root_mean_square(noise.sigma),
        _TUNED.invisible * np.ptp(noise.scene, axis=1),
    )


def _has_columns(panes: Array, noise: NoiseTable) -> bool:
    """Tell whether panes (down, across, C, h, w) have stripes along their columns."""
    values, unit = as_float32(panes[..., ::8, :])
    rows = values.sum(axis=2).swapaxes(0, 1) / values.shape[2]
    # A stripe makes the same step at every height, and the scene seldom does. So the
    # typical steps of the upper and the lower half go together.
    halves = np.sort(np.diff(rows.reshape(len(rows), 2, -1, rows.shape[3])), axis=2)
    upper, lower = halves[:, :, halves.shape[2] // 2].swapaxes(0, 1)
    # A few long edges must not decide.
    most = np.quantile(np.abs(upper * lower), 0.9)
    products = np.clip(upper * lower, -most, most)
    shared = products.mean() - _TUNED.sure * products.std() / np.sqrt(products.size)
    power = np.minimum(np.square([upper, lower]), most).mean()
    least = 2 * (_least_visible(noise)[0] / unit) ** 2
    if shared <= max(least, _TUNED.agreement * power):
        return False
    return find_stripes(_strip(panes)) in ("columns", "both")


def _has_impulses(panes: Array, noise: NoiseTable) -> bool:
    """Tell whether pixels stand out alone, in most parts of the picture."""
    strip = _strip(panes)
    values, unit = as_float32(np.moveaxis(strip, 2, 0).copy())
    _, height, width = values.shape
    centre, *around = (
        values[:, 1 + down : height - 1 + down : 2, 1 + across : width - 1 + across]
        for down, across in product((0, -1, 1), repeat=2)
    )
    low, high = reduce(np.minimum, around), reduce(np.maximum, around)
    heights = np.maximum(centre - high, low - centre)
    lone = heights > np.maximum(_TUNED.impulse_share, _TUNED.calm * (high - low))
    # The noise is stronger in the light, so it is taken halfway up the step. A single
    # photon is no impulse.
    channels, rows, columns = np.nonzero(lone)
    steps = strip[np.array([2 * rows, 2 * rows + 1]), columns + 1].astype(float)
    halfway = np.ma.filled(steps, noise.scene[0, 0]).mean(axis=0, keepdims=True)
    sigma = noise.sigma[0] * np.sqrt(noise.variance_at(halfway)[0]) + noise.gain[0]
    sigma = sigma[np.arange(len(rows)), channels]
    lone[lone] = unit * heights[lone] > _TUNED.impulse_sigmas * sigma
    shares = [part.mean() for part in np.array_split(lone.any(axis=0), 2 * len(panes))]
    if np.median(shares) < TUNED.hints.least_hot:
        return False
    share = find_in_batch(strip[None, None, None]).any(axis=5).mean()
    return bool(share > TUNED.hints.least_hot)


def _has_blocks(panes: Array, noise: NoiseTable) -> bool:
    """Tell whether JPEG's blocks show, and are more than the noise that is removed."""
    image = np.ma.filled(
        np.moveaxis(panes[len(panes) // 2, panes.shape[1] // 2], 0, 2), 0
    )
    luma = image.sum(axis=2, dtype=float)
    for lines in luma, luma.T:
        rises = np.diff(lines, append=lines[:, -1:])
        steps = np.abs(rises).reshape(-1, SIDE).mean(axis=0)
        if steps.max() <= _TUNED.block_edges * np.median(steps):
            return False
    coding = find_coding(image)
    if not coding or coding.level < _TUNED.strong_blocks:
        return False
    return bool(
        noise.sigma.mean() < TUNED.deblocking.most_noise * coding.unit * coding.level
    )


def _faults_in(panes: Array, noise: NoiseTable, treated: Faults) -> Faults:
    """Return the faults that an image's panes show, but for those that are treated."""
    views = {"columns": panes, "rows": panes.transpose(1, 0, 2, 4, 3)}
    # Hum can look like stripes, but is removed.
    directions = [] if treated.stripes or noise.waves[..., REACH].any() else [*views]
    directions = [name for name in directions if _has_columns(views[name], noise)]
    # Speckle has a long tail of its own.
    searched = not (treated.hot_pixels or kind_of(noise).in_logarithms)
    return Faults(as_keyword(directions), searched and _has_impulses(panes, noise))


def _has_pattern(noise: NoiseTable) -> bool:
    """Tell whether a fine pattern is left, and is no part of the noise's spectrum."""
    waves = noise.waves[:, 0]
    fine = np.hypot(waves[:, 0], waves[:, 1]) > 1 / _TUNED.longest_period
    taken = noise.is_directed & (waves[:, AMPLITUDE] < 2 * noise.sigma.max(axis=1))
    visible = waves[:, AMPLITUDE] > _least_visible(noise)
    return bool(np.any(fine & visible & ~taken & (waves[:, REACH] == 0)))


def _warn(found: Sequence[Faults], has_pattern: bool, has_blocks: bool) -> None:
    cures = []  # What was seen, the keyword, and the command's option.
    if has_blocks:  # They can pass for stripes or a pattern.
        cures.append(("JPEG's blocks", 'noise_kind="jpeg"', "--noise-kind jpeg"))
    elif stripes := next((faults.stripes for faults in found if faults.stripes), None):
        seen = stripes_in_words(stripes)
        cures.append((seen, f'stripes="{stripes}"', f"--stripes {stripes}"))
    elif has_pattern:  # Stripes that repeat are one too.
        cures.append(
            ("a periodic pattern", 'noise_kind="periodic"', "--noise-kind periodic")
        )
    if any(faults.hot_pixels for faults in found):
        cures.append(("impulses or stuck pixels", "hot_pixels=True", "--hot-pixels"))
    if cures:
        damage, keywords, options = zip(*cures, strict=True)
        warn(
            f"The image shows {', and '.join(damage)}. That could be part of the "
            f"scene, so it is not treated. To remove it, pass {', '.join(keywords)} "
            f"(in the command, {' '.join(options)})."
        )


def warn_of_leftovers(
    batches: Sequence[Batch],
    noises: list[NoiseTable],
    treated: Faults,
    shape: tuple[int, ...] | None = None,
    with_blocks: bool = False,
) -> list[NoiseTable]:
    """Give one warning for the middle images of a few stacks, and return the noises.

    A slab of its sampled lines alone comes with its true ``shape``. JPEG's blocks are
    looked for only ``with_blocks``.
    """
    stacks = [
        (batch, noise, index)
        for batch, noise in zip(batches, noises, strict=True)
        for index in range(len(batch))
    ]
    found, has_blocks = [], False
    for batch, noise, index in stacks[:: len(stacks) // (_MOST_STACKS + 1) + 1]:
        sampler = Sampler.of(shape or batch.shape, kind_of(noise), batch.shape)
        middle = index, batch.shape[1] // 2, batch.shape[2] // 2
        own = noise.take(np.ravel_multi_index(middle, batch.shape[:3])[None])
        for panes in sampler.panes(batch[index, None]):
            found.append(_faults_in(panes, own, treated))
            has_blocks |= with_blocks and _has_blocks(panes, own)
    _warn(found, any(map(_has_pattern, noises)), has_blocks)
    return noises
