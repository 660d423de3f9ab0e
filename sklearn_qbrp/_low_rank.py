"""Low-rank approximation of a quaternion data matrix, as a transformer."""

from __future__ import annotations

from functools import partial
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ._algebra import low_rank
from ._algebra.arrays import as_floats, check_range, largest, rescaled
from ._algebra.components import (
    Solver,
    Summary,
    common_exponent,
    count_above_noise,
    extend,
    noise_powers,
    summarise,
)
from ._algebra.decompositions import Factors
from ._algebra.products import conjugate_transpose, multiply
from ._arrays import Array
from ._data.columns import is_image_column
from ._estimators.samples import as_samples, count_parts, reference_for
from ._typing import ImagesLike, Seed
from ._validation import as_generator, check_choice, check_flag, check_integer

# Beside a rank that is chosen from the data, a stream keeps so many more components.
_LEAST_SPARE = 48


class QBRPLowRank(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Reduce dimension with quaternion bilateral random projections.

    This is :class:`~sklearn.decomposition.TruncatedSVD`, or with ``center=True``
    :class:`~sklearn.decomposition.PCA`, for data whose features are colours or
    quaternions. Below, each of n samples has d such entries.

    Parameters
    ----------
    rank : int, float or "auto", default=7
        The most components to keep. A float between 0 and 1 keeps the fewest that
        explain more than that share of the variance. ``"auto"`` keeps those that stand
        out from noise that is equally strong in all the features. For both of these,
        the components are found exactly, whatever the ``solver``.
    center : bool, default=False
        Subtract the mean sample first.
    whiten : bool, default=False
        Scale each score to a variance of 1. That of a quaternion is the sum over its
        four parts.
    n_iter : int, default=3
        Bilateral projections, the paper's T.
    n_oversamples : int, default=10
        Spare columns in the sketch. ``n_iter=1, n_oversamples=0`` is the paper's
        Table I. ``partial_fit`` also keeps so many spare components.
    n_channels : {1, 3, 4}, optional
        The parts of an entry. With 3 or 4, the columns of a 2-D ``X`` are interleaved
        parts, as in flattened RGB images. With 1 the data is real, and so is everything
        learned. By default it is real unless ``X`` has three axes or more, and the last
        has a length of 3 or 4.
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
    explained_variance_ : ndarray of shape (r,)
        The variance of each component's scores, before whitening. It is taken over
        n - 1 with ``center``, as in PCA, and otherwise over n, as in TruncatedSVD. It
        is NaN in an estimator that was fitted before version 0.3.
    explained_variance_ratio_ : ndarray of shape (r,)
        The same, over the variance of the data.
    noise_variance_ : float
        The variance of each real number of the data, if all that the components leave
        is noise. It is NaN in an estimator that was fitted before version 0.4.
    n_samples_seen_ : int
        The number of samples, or 0 in such an estimator.
    data_mean_, spreads_, residual_, spare_values_, spare_rows_ : ndarray
        What ``partial_fit`` goes on from: the mean sample, the norm of each centred
        feature, that of all that was dropped, and the components after the last.
    mean_ : ndarray, in the shape of one sample
        What is subtracted from each sample: 0 without ``center``.
    scale_ : ndarray of shape (r,)
        What each score is divided by: 1 without ``whiten``, or if it does not vary.
    n_channels_ : int
        Parts in each entry of the data: 1, 3 or 4.
    flat_ : bool
        Whether the data was 2-D.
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

    A batch of images, each of which is one sample:

    >>> tiles = image[:400].reshape(25, 16, 40, 16, 3).swapaxes(1, 2)
    >>> pca = QBRPLowRank(0.95, center=True).fit(tiles.reshape(-1, 16, 16, 3))
    >>> pca.mean_.shape, bool(pca.explained_variance_ratio_.sum() > 0.95)
    ((16, 16, 3), True)
    """

    n_channels_: int
    mean_: Array
    data_mean_: Array
    spreads_: Array
    residual_: float
    n_samples_seen_: int

    def __init__(
        self,
        rank: int | float | Literal["auto"] = 7,
        *,
        center: bool = False,
        whiten: bool = False,
        n_iter: int = 3,
        n_oversamples: int = 10,
        n_channels: int | None = None,
        solver: Literal["brp", "exact"] = "brp",
        random_state: Seed = None,
    ) -> None:
        self.rank = rank
        self.center = center
        self.whiten = whiten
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an older pickle the parameters and attributes that it lacks."""
        added: dict[str, Any] = {"center": False, "whiten": False}
        if "components_" in state:
            values = state["singular_values_"]
            parts = () if state["flat_"] else (state["n_channels_"],)
            added["mean_"] = np.zeros((state["n_features_in_"], *parts), values.dtype)
            added["scale_"] = np.ones_like(values)
            added["explained_variance_"] = np.full_like(values, np.nan)
            added["noise_variance_"] = np.nan
            added["n_samples_seen_"] = 0
            added["data_mean_"] = np.full(
                state.get("mean_", added["mean_"]).shape, np.nan
            )
            added["spreads_"] = np.full(state["components_"].shape[1], np.nan)
            added["residual_"] = np.nan
            added["spare_values_"] = values[:0]
            added["spare_rows_"] = np.atleast_3d(state["components_"])[:0]
        super().__setstate__(added | state)

    @property
    def _n_features_out(self) -> int:
        return self.rank_ * (1 if self.n_channels_ == 1 else 4)

    def _check_samples(self, X: Any) -> Array:
        """Validate ``X``, and compare its samples with those that ``fit`` saw."""
        check_is_fitted(self, "components_")
        if is_table := _is_table(X):  # Wrong names would explain other faults.
            validate_data(self, X, reset=False, skip_check_array=True)
        samples = as_samples(X, "X")
        if self.flat_ and samples.ndim == 2 and not is_table:
            validate_data(self, samples, reset=False, skip_check_array=True)
        if samples.shape[1:] != self.mean_.shape:
            raise ValueError(
                f"X holds samples of shape {samples.shape[1:]}, but fit saw "
                f"{self.mean_.shape}. Pass X in the same form; one sample alone goes "
                "in a list."
            )
        return samples

    def _centred(self, samples: Array) -> Array:
        """Return the samples less ``mean_``, as (n, d, parts)."""
        if self.mean_.any():
            with np.errstate(over="ignore"):
                samples = check_range(samples - self.mean_.astype(samples.dtype))
        return samples.reshape(len(samples), -1, self.n_channels_)

    def _rows(self, like: Array) -> Array:
        """Return V^H as (rank_, d, parts)."""
        return np.atleast_3d(self.components_).astype(like.dtype, copy=False)

    def _project(self, matrix: Array) -> Array:
        return multiply(matrix, conjugate_transpose(self._rows(matrix)))

    def _expand(self, scores: Array) -> Array:
        return multiply(scores, self._rows(scores))[..., -self.n_channels_ :]

    def _solver(self, rank: int | None) -> Solver:
        """Check the parameters of the solver, and return it. No rank means all."""
        n_iter = check_integer(self.n_iter, "n_iter", 1)
        n_spare = check_integer(self.n_oversamples, "n_oversamples", 0)
        solver = check_choice(self.solver, "solver", ("brp", "exact"))
        random = as_generator(self.random_state)
        if solver == "exact" or rank is None:
            return partial(low_rank.exactly, rank=rank)
        sketches: list[Array] = []  # A second attempt, in float64, takes the same.

        def solve(matrix: Array) -> Factors:
            if not sketches:
                sketches.append(
                    low_rank.gaussian_sketch(matrix, rank + n_spare, random)
                )
            return low_rank.by_projections(matrix, rank, sketches[0], n_iter)

        return solve

    def fit(self, X: ImagesLike, y: object = None) -> Self:
        """Find the components.

        Parameters
        ----------
        X : array-like of shape (n, ...), or a list of n images of one shape
            The samples: the rows of a table or of a matrix (n, d, 3 or 4), or the
            images of a batch (n, H, W) or (n, H, W, C). See ``n_channels``.
        y : object
            Not used; in a pipeline it holds the targets.

        Returns
        -------
        self
        """
        self._fit(X, None, keeps_spare=False)
        return self

    def partial_fit(self, X: ImagesLike, y: object = None) -> Self:
        """Update the components with more samples, in memory that does not grow.

        As in :class:`~sklearn.decomposition.IncrementalPCA`, the result is close to
        that of :meth:`fit` on all the samples. A part may be a single sample.

        Parameters
        ----------
        X : array-like of shape (n, ...), or a list of n images of one shape
            More samples, in the form of the first.
        y : object
            Not used.

        Returns
        -------
        self
        """
        is_fitted = hasattr(self, "components_")
        self._fit(X, self._summary() if is_fitted else None, keeps_spare=True)
        return self

    def _summary(self) -> Summary:
        """Return what is known of the samples seen so far."""
        if not self.n_samples_seen_:
            raise ValueError(
                "This QBRPLowRank was fitted by a release that kept too little to go "
                "on from. Call partial_fit on a clone of it, with all the data."
            )
        if self.mean_.any() != bool(
            self.center and self.data_mean_.astype(self.mean_.dtype).any()
        ):
            raise ValueError(
                "center has changed since the last fit. Start again with a clone."
            )
        return Summary(
            n_samples=self.n_samples_seen_,
            mean=self.data_mean_.reshape(-1, self.n_channels_),
            spreads=self.spreads_,
            values=np.append(self.singular_values_, self.spare_values_),
            rows=np.concatenate([np.atleast_3d(self.components_), self.spare_rows_]),
            residual=self.residual_,
        )

    def _fit(self, X: Any, before: Summary | None, keeps_spare: bool) -> None:
        """Find the components of some samples, and of those that came before."""
        most, share = _check_rank(self.rank)
        center = check_flag(self.center, "center")
        whiten = check_flag(self.whiten, "whiten")
        n_spare = keeps_spare * check_integer(self.n_oversamples, "n_oversamples", 0)
        if before is None:
            samples = as_samples(X, "X")
            n_parts = count_parts(samples.shape, self.n_channels)
        else:
            samples = self._check_samples(X)
            with np.errstate(over="ignore"):
                samples = check_range(samples.astype(self.mean_.dtype, copy=False))
            n_parts = self.n_channels_
        matrix, dtype = samples.reshape(len(samples), -1, n_parts), samples.dtype
        exponent = common_exponent(matrix, before)
        matrix = np.ldexp(matrix, -exponent) if exponent else matrix
        solve = self._solver(most and most + n_spare)
        if before is None:
            summary, variances = summarise(matrix, center, solve)
        else:
            summary, variances = extend(before.scaled(-exponent), matrix, center, solve)

        count = summary.n_samples
        ratios = variances / (summary.variance or 1)
        if most:
            rank = most
        elif share:
            rank = 1 + int(np.searchsorted(np.cumsum(ratios), share, side="right"))
        else:
            rank = count_above_noise(summary, center)
        rank = min(rank, len(summary.values))
        if keeps_spare and not most:  # More samples may show more components.
            n_spare += max(rank, _LEAST_SPARE)
        noise = noise_powers(summary, center)[rank] / n_parts
        variances = variances[:rank] * count / max(count - center, 1)
        deviations = rescaled(np.sqrt(variances), np.array(exponent), dtype)
        summary = summary.truncated(rank + n_spare).scaled(exponent)
        values, rows = check_range(summary.values), _fix_phases(summary.rows)

        # Nothing is stored until all is known, so a fit that fails changes nothing.
        if before is None:
            validate_data(self, X if _is_table(X) else samples, skip_check_array=True)
        self.singular_values_, self.spare_values_ = values[:rank], values[rank:]
        self.components_ = rows[:rank, :, 0] if n_parts == 1 else rows[:rank]
        self.spare_rows_ = rows[rank:]
        self.rank_, self.n_channels_, self.flat_ = rank, n_parts, samples.ndim == 2
        self.n_samples_seen_ = count
        self.data_mean_ = summary.mean.reshape(samples.shape[1:])
        self.spreads_, self.residual_ = summary.spreads, summary.residual
        self.mean_ = np.where(center, self.data_mean_, 0).astype(dtype)
        self.scale_ = np.where(whiten & (deviations > 0), deviations, dtype.type(1))
        self.explained_variance_ratio_ = ratios[:rank].astype(dtype)
        with np.errstate(over="ignore"):  # Nothing else is computed from these.
            self.explained_variance_ = np.square(deviations)
            self.noise_variance_ = float(np.ldexp(noise, 2 * exponent))

    def get_feature_names_out(
        self, input_features: ArrayLike | None = None
    ) -> NDArray[np.object_]:
        """Return the names of the scores: ``qbrplowrank0``, ``qbrplowrank1`` and so on.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of a table's columns, which are only checked.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self, "components_")
        return super().get_feature_names_out(input_features if self.flat_ else None)

    def transform(self, X: ImagesLike) -> Array:
        """Project onto the components.

        Parameters
        ----------
        X : array-like or list of arrays
            In the form that ``fit`` saw.

        Returns
        -------
        ndarray of shape (n, 4 * r), or (n, r) for real data
            The four parts of each score stand side by side.
        """
        scores = self._project(self._centred(self._check_samples(X)))
        with np.errstate(over="ignore"):
            scores /= self.scale_[:, None]
        return check_range(scores).reshape(len(scores), -1)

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
        with np.errstate(over="ignore"):
            scale = self.scale_[:, None].astype(scores.dtype)
            matrix = self._expand(scores.reshape(len(scores), self.rank_, -1) * scale)
            samples = matrix.reshape(-1, *self.mean_.shape)
            return check_range(samples + self.mean_.astype(scores.dtype))

    def score(self, X: ImagesLike, y: object = None) -> float:
        """Return 1 less the squared error of the approximation over that of ``mean_``.

        Parameters
        ----------
        X : array-like or list of arrays
            In the form that ``fit`` saw.
        y : array-like or list of arrays, optional
            Clean samples in the form of ``X``. The errors are then measured against
            these, and not against ``X``. Labels are not used, and a table counts as
            labels unless it has as many values as ``X``.

        Returns
        -------
        float
            At most 1, which is an exact approximation.
        """
        samples = self._check_samples(X)
        both = [self._centred(x) for x in (samples, reference_for(y, samples))]
        # One scale for both keeps their squares from overflowing or vanishing.
        unit = max(map(largest, both)) or 1
        matrix, reference = (x / unit for x in both)
        rebuilt = self._expand(self._project(matrix))
        error = np.square(reference - rebuilt).sum(dtype=float)
        energy = np.square(reference).sum(dtype=float)
        return float(1 - error / energy if energy else not error)  # as r2_score does


def _is_table(X: Any) -> bool:
    """Tell whether the columns of ``X`` have names, and hold numbers."""
    return hasattr(X, "columns") and not is_image_column(X)


def _check_rank(rank: Any) -> tuple[int | None, float | None]:
    """Return the number of components, or their share of the variance, or neither."""
    if isinstance(rank, str) and rank == "auto":
        return None, None
    if isinstance(rank, Real) and 0 < float(rank) < 1:
        return None, float(rank)
    return check_integer(
        rank, 'rank, unless "auto" or a share between 0 and 1,', 1
    ), None


def _fix_phases(rows: Array) -> Array:
    """Turn each row so that its largest entry is real and positive."""
    moduli = np.linalg.norm(rows, axis=-1)
    peaks = rows[np.arange(len(rows)), moduli.argmax(axis=1)]
    turns = peaks / moduli.max(axis=1, keepdims=True)
    return multiply(conjugate_transpose(turns[:, None, None]), rows[:, None])[:, 0]
