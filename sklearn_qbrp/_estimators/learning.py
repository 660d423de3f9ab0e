"""Learning the noise of a data set, a part at a time, and using it for small images."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, zip_longest
from math import prod
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Batch, Floats, Indices, Mask
from .._constants import TUNED
from .._data.pixels import count_colours
from .._data.scaling import unscale
from .._noise.estimation.pooling import estimate_pooled, finest_detail
from .._noise.kinds import Kind, scaled
from .._noise.model import NoiseModel, as_model, as_table
from .._noise.sigma import Subject, common_noise, model_noise
from .._noise.table import NoiseTable, median_noise
from .._workers import Workers

_TUNED = TUNED.pooling
# A stack of up to so many pixels is better measured with others. One of fewer than the
# second number is measured alone only as a last resort, and under the third never.
_SMALL, _TINY, _LEAST = 64 * 64, 16 * 16, 8 * 8
# The stacks whose noise is kept, and the values of the small ones that are kept.
_MOST_MODELS, _MOST_VALUES = 64, 1 << 19
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Learned(NamedTuple):
    """What is known of a data set's noise."""

    noise: NoiseModel
    # The least ``finest_detail`` that an image with that noise has, the most that is
    # usual, and the most of all.
    detail_range: Floats


# The range of a data set whose images do not share their noise.
NO_RANGE = np.array([np.inf, 0, 0])


def _area(batch: Batch) -> int:
    return batch.shape[1] * prod(batch.shape[3:5])


def _part(subject: Subject, stacks: Indices | slice) -> Subject:
    return subject._replace(pixels=subject.pixels[stacks], units=subject.units[stacks])


def _rows(batch: Batch, stacks: Indices) -> Indices:
    """Return the rows that some stacks have in the table of a batch's noise."""
    return np.arange(prod(batch.shape[:3])).reshape(len(batch), -1)[stacks].ravel()


def _keys(first: int, count: int) -> Floats:
    """Give stacks keys by their number. Those under any limit are evenly spread."""
    return np.arange(first, first + count) * _GOLDEN_RATIO % 1


@dataclass
class Memory:
    """An even sample of the stacks seen so far, in containers that any pickle can hold.

    The stacks with the lowest keys are kept, so it does not matter how they arrive.
    """

    n_seen: int = 0
    # A key, a stack's finest detail, and the fields of its model; None if it is small.
    models: list[tuple[float, float, dict[str, Any] | None]] = field(
        default_factory=list
    )
    # A key, the pixels of a small stack, and what they were divided by.
    small: list[tuple[float, Batch, float]] = field(default_factory=list)
    most_detail: float = 0

    @classmethod
    def of(cls, learned: Learned, n_seen: int) -> Memory:
        """Stand in for stacks of which only the common noise is known."""
        _, usual, most = (learned.detail_range / _TUNED.margin).tolist()
        keys = np.sort(_keys(0, n_seen))[:_MOST_MODELS].tolist()
        return cls(
            n_seen, [(key, usual, vars(learned.noise)) for key in keys], [], most
        )

    def add(
        self, subjects: Sequence[Subject], kind: Kind, workers: Workers
    ) -> list[NoiseTable | None]:
        """Take in some batches, and return the noise of those that were measured."""
        if not isinstance(subjects[0].sigma, str):
            first = [_part(subjects[0], slice(1))]
            given = common_noise(first, model_noise(first, kind, workers))
            self.models, self.small = [(0, 0, vars(given))], []
            self.n_seen += sum(len(subject.pixels) for subject in subjects)
            return [None] * len(subjects)
        large = [s._replace(sigma="auto") for s in subjects if _area(s.pixels) > _SMALL]
        tables = iter(model_noise(large, kind, workers))
        own = [next(tables) if _area(s.pixels) > _SMALL else None for s in subjects]
        for subject, noise in zip(subjects, own, strict=True):
            self._sample(subject, noise, kind)
        return own

    def _sample(self, subject: Subject, noise: NoiseTable | None, kind: Kind) -> None:
        """Keep those stacks of a batch whose keys are among the lowest."""
        batch, units, _ = subject
        keys, details = (
            _keys(self.n_seen, len(batch)),
            finest_detail(batch, units, kind),
        )
        order = keys.argsort()
        models, small = list(self.models), list(self.small)
        for index in order[:_MOST_MODELS]:
            fields = None
            if noise:
                one = np.array([index])
                own = noise.take(_rows(batch, one))
                fields = vars(common_noise([_part(subject, one)], [own]))
            models.append((keys[index].item(), details[index].item(), fields))
        for index in () if noise else order[: _MOST_VALUES // batch[0].size + 1]:
            small.append((keys[index].item(), batch[[index]], units[index].item()))
        small.sort(key=itemgetter(0))
        sizes = np.cumsum([pixels.size for _, pixels, _ in small])
        self.small = small[: np.searchsorted(sizes, _MOST_VALUES) + 1]
        self.models = sorted(models, key=itemgetter(0))[:_MOST_MODELS]
        self.most_detail = max(self.most_detail, float(details.max()))
        self.n_seen += len(batch)

    def _batches(self) -> tuple[list[Batch], float]:
        """Return the small stacks as batches in one unit, and that unit."""
        alike, unit = defaultdict(list), max(unit for _, _, unit in self.small)
        for _, pixels, own_unit in self.small:
            pixels = unscale(pixels, np.array([own_unit / unit]))
            alike[pixels.shape, pixels.dtype].append(pixels)
        return [np.ma.concatenate(stacks) for stacks in alike.values()], unit

    def learned(self, kind: Kind) -> Learned:
        """Return the median noise, to which each small stack gives their pooled one."""
        tables = [as_table(NoiseModel(**own)) for _, _, own in self.models if own]
        is_shared = True
        if self.small:
            batches, unit = self._batches()
            pooled, is_shared = estimate_pooled(batches, kind)
            is_shared &= self.n_seen > 1  # A single stack has nothing to gain.
            row = scaled(pooled, unit).bands_as_channels(len(pooled.sigma))
            tables += [row] * (len(self.models) - len(tables))
        noise = as_model(median_noise(tables))
        if not is_shared:
            return Learned(noise, NO_RANGE.copy())
        details = [detail for _, detail, _ in self.models]
        quiet, usual = np.quantile(details, _TUNED.usual)
        least = _TUNED.least * min(quiet, float(noise))
        highs = _TUNED.margin * np.array([usual, self.most_detail])
        return Learned(noise, np.append(least, highs))


def _n_colours(batch: Batch) -> int:
    return batch.shape[2] * count_colours(batch.shape[5])


def _take_the_common(subject: Subject, learned: Learned, kind: Kind) -> Mask:
    """Mark the stacks that ask for the common noise, or are small and may have it."""
    batch, units, sigma = subject
    if not isinstance(sigma, str):
        return np.zeros(len(batch), bool)
    has_range = np.isfinite(learned.detail_range).all()
    if sigma == "fit" or _area(batch) < (_LEAST if has_range else _TINY):
        return np.ones(len(batch), bool)
    if _area(batch) > _SMALL or _n_colours(batch) != len(learned.noise.sigma):
        return np.zeros(len(batch), bool)
    details = finest_detail(batch, units, kind)
    least, usual, most = learned.detail_range
    # If many have another noise, so have the rest, though their scenes may hide it.
    n_unusual = np.count_nonzero((details < least) | (details > usual))
    is_alike = n_unusual <= max(_TUNED.most_unusual * len(batch), 2)
    return (least <= details) & (details <= most) & is_alike


def noise_of(
    subjects: Sequence[Subject],
    learned: Learned,
    kind: Kind,
    workers: Workers,
    measured: Sequence[NoiseTable | None] = (),
) -> list[NoiseTable]:
    """Model each stack's noise, by what was learned where that is called for.

    ``measured`` may hold the batches' own noise, as ``Memory.add`` returns it.
    """
    fitted = learned.noise
    if not np.ptp(fitted.brightness) and kind.has_free_law:
        # Without an extent, each image shows whether its white noise was clipped.
        fitted = replace(fitted, extent=np.zeros(2))
    marks = [_take_the_common(subject, learned, kind) for subject in subjects]
    known = [
        None if common.any() else own for common, own in zip_longest(marks, measured)
    ]
    # All the parts are modelled at once, so that they share the threads.
    parts = [
        [] if own else _split(subject, common, fitted)
        for subject, common, own in zip(subjects, marks, known, strict=True)
    ]
    tables = iter(model_noise([*chain(*parts)], kind, workers))
    noises = []
    for subject, common, own, some in zip(subjects, marks, known, parts, strict=True):
        places = np.argsort(np.argsort(~common, kind="stable"))
        rows = _rows(subject.pixels, places)
        noises.append(own or NoiseTable.join([next(tables) for _ in some]).take(rows))
    return noises


def _split(subject: Subject, common: Mask, fitted: NoiseModel) -> list[Subject]:
    """Return the marked stacks with the fitted noise, and then the others."""
    shared = subject._replace(sigma=fitted)
    if common.all() or not common.any():
        return [shared if common.any() else subject]
    return [
        _part(shared, np.flatnonzero(common)),
        _part(subject, np.flatnonzero(~common)),
    ]
