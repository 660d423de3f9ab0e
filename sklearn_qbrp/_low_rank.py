"""Low-rank approximation of a quaternion data matrix, as a transformer."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ._algebra import decompositions
from ._algebra.arrays import as_floats, check_range
from ._algebra.products import conjugate, conjugate_transpose, multiply
from ._arrays import Array
from ._typing import Seed
from ._validation import as_generator, check_choice, check_integer


class QBRPLowRank(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Reduce dimension with quaternion bilateral random projections.

    This is :class:`~sklearn.decomposition.TruncatedSVD` for data whose features are
    colours or quaternions. The data is not centred.

    Parameters
    ----------
    rank : int, default=7
        The most components to keep.
    n_iter : int, default=3
        Bilateral projections, the paper's T.
    n_oversamples : int, default=10
        Spare columns in the sketch. ``n_iter=1, n_oversamples=0`` is the paper's
        Table I.
    n_channels : {1, 3, 4}, optional
        With 3 or 4, the columns of a 2-D ``X`` are interleaved parts, as in flattened
        RGB images. Otherwise a 2-D ``X`` is real, and so is everything learned.
    solver : {"brp", "exact"}, default="brp"
        ``"exact"`` truncates the full QSVD.
    random_state : int, RandomState or Generator, optional
        Seeds the sketch. ``None`` is a fixed seed.

    Attributes
    ----------
    components_ : ndarray of shape (r, d, 4), or (r, d) for real data
        The rows of V^H. The largest entry of each is real and positive.
    singular_values_ : ndarray of shape (r,)
        Largest first.
    rank_ : int
        The r in these shapes: ``rank``, or that of the data if lower; at least 1.
    explained_variance_ratio_ : ndarray of shape (r,)
        The variance of each component's scores, over that of the data.
    n_channels_ : int
        Parts in each entry of the data: 1, 3 or 4.
    flat_ : bool
        Whether the data was 2-D, which is how ``inverse_transform`` returns it.
    n_features_in_ : int
        The length of the second axis of ``X``.
    feature_names_in_ : ndarray of str
        Defined when ``X`` has column names that are all strings.

    Examples
    --------
    >>> from sklearn.datasets import load_sample_image
    >>> from sklearn_qbrp import QBRPLowRank
    >>> image = load_sample_image("flower.jpg")
    >>> model = QBRPLowRank(rank=20).fit(image)
    >>> scores = model.transform(image)
    >>> scores.shape, model.inverse_transform(scores).shape
    ((427, 80), (427, 640, 3))
    >>> model.score(image) > 0.98
    True
    """

    n_channels_: int

    def __init__(
        self,
        rank: int = 7,
        *,
        n_iter: int = 3,
        n_oversamples: int = 10,
        n_channels: int | None = None,
        solver: Literal["brp", "exact"] = "brp",
        random_state: Seed = None,
    ) -> None:
        self.rank = rank
        self.n_iter = n_iter
        self.n_oversamples = n_oversamples
        self.n_channels = n_channels
        self.solver = solver
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return self.rank_ * (1 if self.n_channels_ == 1 else 4)

    def _as_matrix(self, X: Any, reset: bool) -> Array:
        """Validate ``X``, and return it as (n, d, parts)."""
        if named := hasattr(X, "columns"):
            validate_data(self, X, reset=reset, skip_check_array=True)
        data = as_floats(X, "X")
        if data.ndim != 2 and (data.ndim != 3 or data.shape[2] not in (3, 4)):
            raise ValueError(
                f"X has shape {data.shape}. Reshape your data to (n, d), "
                "or to (n, d, 3 or 4) for colours or quaternions."
            )
        if not named:
            validate_data(self, data, reset=reset, skip_check_array=True)
        wanted = self.n_channels if reset else self.n_channels_
        n_channels = data.shape[2] if data.ndim == 3 else wanted or 1
        if n_channels != (wanted or n_channels) or data[0].size % n_channels:
            raise ValueError(
                f"X of shape {data.shape} does not hold entries of n_channels={wanted} "
                "parts. Change n_channels, or the shape of X."
            )
        if reset:
            self.n_channels_, self.flat_ = int(n_channels), data.ndim == 2
        elif self.flat_ != (data.ndim == 2):
            raise ValueError(
                f"X has shape {data.shape}, but fit saw {2 if self.flat_ else 3} axes. "
                "Pass X in the same form."
            )
        return data.reshape(len(data), -1, n_channels)

    def _rows(self, like: Array) -> Array:
        """Return V^H as (rank_, d, parts)."""
        return np.atleast_3d(self.components_).astype(like.dtype, copy=False)

    def _project(self, matrix: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return check_range(
                multiply(matrix, conjugate_transpose(self._rows(matrix)))
            )

    def _expand(self, scores: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            full = check_range(multiply(scores, self._rows(scores)))
        return full[..., -self.n_channels_ :]

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Find the components.

        Parameters
        ----------
        X : array-like of shape (n, d, 3 or 4) or (n, n_features)
            The data matrix, a sample a row; see ``n_channels``.
        y : object
            Ignored.

        Returns
        -------
        self
        """
        rank = check_integer(self.rank, "rank", 1)
        n_iter = check_integer(self.n_iter, "n_iter", 1)
        width = rank + check_integer(self.n_oversamples, "n_oversamples", 0)
        solver = check_choice(self.solver, "solver", ("brp", "exact"))
        random = as_generator(self.random_state)
        n_channels = 1 if self.n_channels is None else self.n_channels
        if check_integer(n_channels, "n_channels", 1, 4) == 2:
            raise ValueError("n_channels must be None, 1, 3 or 4, got 2.")
        matrix = self._as_matrix(X, reset=True)

        if solver == "exact":
            factors = decompositions.svd(matrix, rank)
        else:
            sketch = decompositions.gaussian_sketch(matrix, width, random)
            factors = decompositions.brp(matrix, sketch, n_iter)
        _, self.singular_values_, rows = decompositions.truncate(factors, rank)
        rows = _fix_phases(rows)
        self.components_ = rows[..., 0] if self.n_channels_ == 1 else rows
        self.rank_ = len(rows)

        matrix = _unit_scaled(matrix)
        total = matrix.var(axis=0).sum()
        explained = self._project(matrix).var(axis=0).sum(axis=-1)
        # Where all samples are equal, the variance is rounding error.
        varies = total > matrix[0].size * np.finfo(matrix.dtype).eps ** 2
        self.explained_variance_ratio_ = explained / total if varies else 0 * explained
        return self

    def transform(self, X: ArrayLike) -> Array:
        """Project onto the components.

        Parameters
        ----------
        X : array-like
            In the form that ``fit`` saw.

        Returns
        -------
        ndarray of shape (n, 4 * r), or (n, r) for real data
            The four parts of each score stand side by side.
        """
        check_is_fitted(self, "components_")
        matrix = self._as_matrix(X, reset=False)
        return self._project(matrix).reshape(len(matrix), -1)

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Rebuild the low-rank approximation from scores.

        Parameters
        ----------
        X : array-like of shape (n, 4 * r), or (n, r) for real data
            What ``transform`` returned.

        Returns
        -------
        ndarray
            In the form that ``fit`` saw. For pure data the real part is dropped.
        """
        check_is_fitted(self, "components_")
        scores = as_floats(X, "X")
        if scores.ndim != 2 or scores.shape[1] != self._n_features_out:
            raise ValueError(
                f"X must have shape (n, {self._n_features_out}), as transform returns "
                f"it; got {scores.shape}."
            )
        matrix = self._expand(scores.reshape(len(scores), self.rank_, -1))
        return matrix.reshape(len(matrix), -1) if self.flat_ else matrix.copy()

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Return 1 less the squared error of the approximation over that of 0.

        Parameters
        ----------
        X : array-like
            In the form that ``fit`` saw.
        y : object
            Ignored.

        Returns
        -------
        float
            From 0 to 1, which is an exact approximation.
        """
        check_is_fitted(self, "components_")
        matrix = _unit_scaled(self._as_matrix(X, reset=False))
        error = matrix - self._expand(self._project(matrix))
        energy = np.square(matrix).sum(dtype=np.float64)
        return float(1 - np.square(error).sum(dtype=np.float64) / max(energy, 1))


def _unit_scaled(matrix: Array) -> Array:
    """Scale the largest entry to 1, so that squares neither overflow nor vanish."""
    return matrix / (max(matrix.max(), -matrix.min()) or 1)


def _fix_phases(rows: Array) -> Array:
    """Turn each row so that its largest entry is real and positive."""
    moduli = np.linalg.norm(rows, axis=-1)
    largest = rows[np.arange(len(rows)), moduli.argmax(axis=1)]
    turns = conjugate(largest) / moduli.max(axis=1, keepdims=True)
    return multiply(turns[:, None, None], rows[:, None])[:, 0]
