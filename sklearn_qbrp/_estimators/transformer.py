"""A transformer of images, which are a table only if each is flattened to a row."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, cast, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arrays import Array
from .._data.columns import column_like, column_name, is_image_column, library_of
from .._data.labels import without_labels
from .._data.layouts import is_image_list
from .._data.pixels import as_pixels
from .._typing import ImagesLike, Labelled


def is_table(X: Any) -> bool:
    """Tell whether each row is a flattened image."""
    if is_image_list(X):
        return False
    # Whatever has no shape is converted, which names any fault in it.
    array = X if hasattr(X, "shape") else as_pixels(X, "X", finite=False)
    return len(array.shape) == 2


class _Tables(OneToOneFeatureMixin, TransformerMixin):
    """scikit-learn wraps the transforms here, so that they obey ``set_output``."""

    flatten: bool
    image_shape_: Array
    column_name_: str

    @abstractmethod
    def _apply(self, X: Any, fit: bool) -> Any:
        """Return the transformed images, in the form of ``X``."""

    def _table(self, X: Any, fit: bool) -> Any:
        result = self._apply(X, fit)
        if is_table(X):
            return result
        images = [
            without_labels(x)
            for x in (result if isinstance(result, list) else [result])
        ]
        rows = [image.reshape(-1, self.image_shape_.prod()) for image in images]
        is_masked = any(map(np.ma.isMaskedArray, rows))
        return np.ma.concatenate(rows) if is_masked else np.concatenate(rows)

    def transform(self, X: Any) -> Any:
        return self._table(X, fit=False)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        return self._table(X, fit=True)

    def get_feature_names_out(
        self, input_features: ArrayLike | None = None
    ) -> NDArray[np.object_]:
        """Return the names of the columns.

        A table's are those of the input. Images are one column, called ``image`` unless
        it has a name, and ``flatten`` makes ``image_0``, ``image_1`` and so on of it.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names for the input's columns.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        n_columns = getattr(self, "n_features_in_", 0)
        if n_columns:
            names = super().get_feature_names_out(input_features)
        else:
            names = np.array(
                [self.column_name_] if input_features is None else input_features,
                object,
            )
        if len(names) != (n_columns or 1):
            raise ValueError(
                f"This {type(self).__name__} was fitted on images, which are one "
                f"column, but input_features has {len(names)} names."
            )
        size = int(self.image_shape_.prod())
        if self.flatten and len(names) == 1 < size:
            return np.array([f"{names[0]}_{i}" for i in range(size)], object)
        return names


class _Images:
    """These methods are not wrapped, so that images stay arrays under any setting."""

    _apply: Callable[..., Any]
    flatten: bool

    def _in_its_form(self, X: Any, fit: bool) -> Any:
        if self.flatten or is_table(X):
            method = _Tables.fit_transform if fit else _Tables.transform
            return method(cast(_Tables, self), X)
        images = self._apply(X, fit)
        if not is_image_column(X):
            return images
        # scikit-learn has no public way to read what set_output was given.
        own = getattr(self, "_sklearn_output_config", {})
        library = own.get("transform", get_config()["transform_output"])
        if library == "default":
            library = library_of(X) if len(X.shape) == 2 else None
        return column_like(X, images, library) if library else images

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
            or a column of images of any sizes; or rows (n, n_features) of
            ``image_shape``. With 2 or 4 channels the last is alpha. It is left
            untouched, as are NaN and masked pixels, except that an inpainter fills
            what is missing.

        Returns
        -------
        ndarray, DataArray, or a list of them
            In the form of ``X``, or as rows with ``flatten``. uint8, uint16, float32
            and float64 keep their type; others become float64. ``set_output`` applies
            to rows and to columns of images. Without it, a Series gives a list.
        """
        return self._in_its_form(X, fit=False)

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
        return self._in_its_form(X, fit=True)


class ImageTransformer(_Images, _Tables):
    """A transformer whose results have the form of its input."""

    def _check_features(self, X: Any, reset: bool) -> None:
        """Record or compare the columns of a table; other images are one column."""
        name = column_name(X) if is_image_column(X) else None
        name = name if name and isinstance(name, str) else "image"
        if reset:
            self.column_name_ = name
        elif (
            len(getattr(X, "shape", ())) == 2
            and len({name, self.column_name_} - {"image"}) > 1
        ):
            raise ValueError(
                f"X has the column {name!r}, but fit saw {self.column_name_!r}. Rename "
                "it, or pass it as a Series."
            )
        if is_table(X):
            table = X if hasattr(X, "shape") else np.asarray(X)
            validate_data(self, table, reset=reset, skip_check_array=True)
        elif reset:
            self.__dict__.pop("n_features_in_", None)
            self.__dict__.pop("feature_names_in_", None)
