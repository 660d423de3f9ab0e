"""The principal components of samples (n, d, parts), at once or a part at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Floats
from .arrays import largest
from .decompositions import Factors
from .low_rank import significant
from .products import conjugate_transpose, multiply

Solver = Callable[[Array], Factors]


class Summary(NamedTuple):
    """What is kept of some samples. Their matrix may have been centred."""

    n_samples: int
    mean: Floats  # (d, parts)
    spreads: Floats  # (d,): the norm of each column less its mean
    values: Array  # (k,): the leading singular values
    rows: Array  # (k, d, 1 or 4): their rows of V^H
    residual: float  # the norm of the rest of the matrix

    @property
    def variance(self) -> float:
        """The variance of the samples, summed over their columns."""
        return _norm(self.spreads) ** 2 / self.n_samples

    def sides(self, center: bool) -> tuple[int, int]:
        """Return the rows and the columns that can hold noise; constant ones cannot."""
        n_columns = int(np.count_nonzero(self.spreads))
        return max(self.n_samples - center, 1), max(n_columns, 1)

    def scaled(self, exponent: int) -> Summary:
        """Return the summary of the samples times a power of 2."""
        with np.errstate(over="ignore"):
            return self._replace(
                mean=np.ldexp(self.mean, exponent),
                spreads=np.ldexp(self.spreads, exponent),
                values=np.ldexp(self.values, exponent),
                residual=float(np.ldexp(self.residual, exponent)),
            )

    def truncated(self, rank: int) -> Summary:
        """Count all but the leading components to the residual."""
        rest = float(np.hypot(_norm(self.values[rank:]), self.residual))
        return self._replace(
            values=self.values[:rank], rows=self.rows[:rank], residual=rest
        )


def _norm(values: Array) -> float:
    return float(np.sqrt(np.square(values, dtype=float).sum()))


def _column_norms(matrix: Array) -> Floats:
    return np.sqrt(np.square(matrix, dtype=float).sum(axis=(0, 2)))


def _mean(matrix: Array) -> Floats:
    """Return the mean sample in float64. It is exact where all samples are equal."""
    return matrix[0] + (matrix - matrix[0]).mean(axis=0, dtype=float)


def _less_mean(matrix: Array) -> Array:
    """Centre in two steps, or a large mean's rounding would pass for a component."""
    shifted = matrix - matrix[0]
    shifted -= shifted.mean(axis=0, dtype=float)
    return shifted


def _rest(whole: float, values: Array) -> float:
    """Return the norm that some singular values leave, or 0 if that is rounding."""
    left = whole**2 - _norm(values) ** 2
    return (
        float(np.sqrt(left)) if left > 64 * np.finfo(values.dtype).eps * whole**2 else 0
    )


def summarise(matrix: Array, center: bool, solve: Solver) -> tuple[Summary, Floats]:
    """Decompose all the samples. Also return the variance of each score."""
    u, s, rows = significant(
        (lambda a: solve(_less_mean(a))) if center else solve, matrix
    )
    spreads = _column_norms(_less_mean(matrix))
    spread = _norm(spreads)
    # Each column of u has norm 1, so this is the share of its energy that varies. Where
    # all samples have the same score, a few roundings of u are all that is left.
    varying = len(u) * u.var(axis=0, dtype=float).sum(axis=-1)
    varies = (varying > (8 * np.finfo(u.dtype).eps) ** 2) & (spread > 0)
    residual = _rest(spread if center else _norm(matrix), s)
    summary = Summary(len(matrix), _mean(matrix), spreads, s, rows, residual)
    return summary, varies * varying * s * s / len(u)


def extend(
    before: Summary, matrix: Array, center: bool, solve: Solver
) -> tuple[Summary, Floats]:
    """Do the same for more samples and those of a summary (Ross and others, 2008)."""
    count = before.n_samples + len(matrix)
    centred, shift = _less_mean(matrix), _mean(matrix) - before.mean
    # The scatter of both parts is that of each, and that between their means.
    between = np.sqrt(before.n_samples * len(matrix) / count) * shift
    added = np.concatenate([centred, between[None]])
    new = added if center else matrix
    old = before.values[:, None, None] * before.rows
    stacked = np.zeros((len(old) + len(new), *old.shape[1:]), matrix.dtype)
    stacked[: len(old)] = old
    stacked[len(old) :, :, -new.shape[2] :] = new
    _, s, rows = significant(solve, stacked)
    summary = Summary(
        n_samples=count,
        mean=before.mean + shift * len(matrix) / count,
        spreads=np.hypot(before.spreads, _column_norms(added)),
        values=s,
        rows=rows,
        residual=float(np.hypot(before.residual, _rest(_norm(stacked), s))),
    )
    variances = np.square(s, dtype=float) / count
    if not center:
        means = multiply(summary.mean[None], conjugate_transpose(rows.astype(float)))
        variances -= np.square(means[0]).sum(axis=-1)
    return summary, variances.clip(0, summary.variance)


def common_exponent(matrix: Array, before: Summary | None) -> int:
    """Return the power of 2 that brings extreme samples, and earlier ones, near 1."""
    size = max(float(largest(matrix)), 0 if before is None else float(before.values[0]))
    exponent = int(np.frexp(size)[1])
    return exponent if abs(exponent) >= 30 else 0


def noise_powers(summary: Summary, center: bool) -> Floats:
    """Return the variance of an entry's noise, if the rank is 0, 1, 2 and so on."""
    squares = np.square([*summary.values.tolist(), summary.residual])
    left = np.cumsum(squares[::-1])[::-1]
    ranks = np.arange(len(left))
    n_rows, n_columns = summary.sides(center)
    free = (n_rows - ranks).clip(0) * (n_columns - ranks).clip(0)
    return np.divide(left, free, out=np.zeros(len(left)), where=free > 0)


def count_above_noise(summary: Summary, center: bool) -> int:
    """Return the rank with the least error, by Gavish and Donoho's threshold (2014).

    They take the noise from the median singular value. Here it is taken from all that
    the components leave, which a stream knows too, and which holds for quaternions.
    """
    short, long = sorted(summary.sides(center))
    aspect = short / long
    root = np.sqrt(aspect**2 + 14 * aspect + 1)
    factor = 2 * (aspect + 1) + 8 * aspect / (aspect + 1 + root)
    thresholds = np.sqrt(factor * long * noise_powers(summary, center))
    # Take the highest rank whose last value is above the noise that it leaves.
    # Past half of the values, too few are left to measure the noise by.
    agrees = np.append(True, summary.values > thresholds[1:])[: short // 2 + 1]
    threshold = thresholds[np.flatnonzero(agrees)[-1]]
    return max(int(np.count_nonzero(summary.values > threshold)), 1)
