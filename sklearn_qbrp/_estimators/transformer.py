"""A transformer of images, which are a table only if each is flattened to a row."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, cast, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arrays import Array
from .._data.layouts import is_image_list
from .._data.pixels import as_pixels
from .._typing import ImagesLike, Labelled


def _is_table(X: Any) -> bool:
    if is_image_list(X):
        return False
    # Whatever has no shape is converted, which names any fault in it.
    array = X if hasattr(X, "shape") else as_pixels(X, "X", finite=False)
    return len(array.shape) == 2


class _Tables(OneToOneFeatureMixin, TransformerMixin):
    """scikit-learn wraps the transforms here, so that they obey ``set_output``."""

    @abstractmethod
    def _apply(self, X: Any, fit: bool) -> Any:
        """Return the transformed images, in the form of ``X``."""

    def transform(self, X: Any) -> Any:
        return self._apply(X, fit=False)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        return self._apply(X, fit=True)

    def get_feature_names_out(
        self, input_features: ArrayLike | None = None
    ) -> NDArray[np.object_]:
        """Return the names of the columns, which are those of the input.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names for the input's columns.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        if not hasattr(self, "n_features_in_"):
            raise ValueError(
                f"This {type(self).__name__} was fitted on images, which have no "
                "columns to name. Fit it on a 2-D table, with image_shape set."
            )
        return super().get_feature_names_out(input_features)


class _Images:
    """These methods are not wrapped, so that images stay arrays under any setting."""

    _apply: Callable[..., Any]

    @overload
    def transform(self, X: Labelled) -> Labelled: ...
    @overload
    def transform(self, X: Sequence[Array]) -> list[Array]: ...
    @overload
    def transform(self, X: ArrayLike) -> Array: ...
    def transform(self, X: ImagesLike | Labelled) -> Array | list[Array] | Labelled:
        """Restore images.

        Parameters
        ----------
        X : array-like or list of arrays
            One image (H, W, C); a batch (n, H, W, C), or (n, H, W) with W > 4; a list
            of images of any sizes; or rows (n, n_features) of ``image_shape``. With 2
            or 4 channels the last is alpha. It is left untouched, as are NaN and
            masked pixels, except that an inpainter fills what is missing.

        Returns
        -------
        ndarray, DataArray, or a list of them
            In the form of ``X``. uint8, uint16, float32 and float64 keep their type;
            others become float64. ``set_output`` applies to rows alone.
        """
        if _is_table(X):
            return _Tables.transform(cast(_Tables, self), X)
        return self._apply(X, fit=False)

    @overload
    def fit_transform(self, X: Labelled, y: object = ...) -> Labelled: ...
    @overload
    def fit_transform(self, X: Sequence[Array], y: object = ...) -> list[Array]: ...
    @overload
    def fit_transform(self, X: ArrayLike, y: object = ...) -> Array: ...
    def fit_transform(
        self, X: ImagesLike | Labelled, y: object = None
    ) -> Array | list[Array] | Labelled:
        """Fit and transform, measuring the noise only once.

        Parameters
        ----------
        X : array-like or list of arrays
            Noisy images, in any form that :meth:`transform` takes.
        y : object
            Ignored.

        Returns
        -------
        ndarray, DataArray, or a list of them
            As from :meth:`transform`.
        """
        if _is_table(X):
            return _Tables.fit_transform(cast(_Tables, self), X)
        return self._apply(X, fit=True)


class ImageTransformer(_Images, _Tables):
    """A transformer whose results have the form of its input."""

    def _check_features(self, X: Any, reset: bool) -> None:
        """Record or compare the columns of a table; images have none."""
        if _is_table(X):
            table = X if hasattr(X, "shape") else np.asarray(X)
            validate_data(self, table, reset=reset, skip_check_array=True)
        elif reset:
            self.__dict__.pop("n_features_in_", None)
            self.__dict__.pop("feature_names_in_", None)
