"""Columns of images in pandas and polars, without importing either library."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from .._arrays import Array


def library_of(data: object) -> str | None:
    """Return "pandas" or "polars" for one of their Series or DataFrames."""
    for base in type(data).__mro__:
        library = base.__module__.partition(".")[0]
        if library in ("pandas", "polars") and base.__name__ in ("Series", "DataFrame"):
            return library
    return None


def count_axes(item: Any) -> int:
    """Return the number of axes of an array, or of a list that may be ragged."""
    return int((item if hasattr(item, "ndim") else np.asarray(item, object)).ndim)


def is_image(item: Any) -> bool:
    """Tell whether something has at least two axes."""
    return count_axes(item) >= 2


def _cells(X: Any) -> Any:
    """Return the cells of a Series, or of a DataFrame that has one column."""
    if len(X.shape) == 2:
        X = X.iloc[:, 0] if library_of(X) == "pandas" else X.to_series()
    # In polars, cells of one shape are an array, and lists are not arrays even alone.
    values = X.to_numpy()
    return values if values.ndim > 1 else X.to_list()


def is_image_column(X: Any) -> bool:
    """Tell whether this is a Series of images, or a DataFrame of one such column."""
    if library_of(X) is None or not len(X) or X.shape[1:] not in ((), (1,)):
        return False
    return is_image(_cells(X.head(1))[0])


def without_column(X: Any) -> Any:
    """Return the images of a column as a list or an array, or else ``X`` itself."""
    return _cells(X) if is_image_column(X) else X


def column_name(column: Any) -> Any:
    """Return the name of a Series, or of a DataFrame's one column."""
    return column.columns[0] if len(column.shape) == 2 else column.name


def column_like(original: Any, images: Sequence[Array] | Array, library: str) -> Any:
    """Return images in a column of a library, with the name and index of another."""
    name, module = column_name(original), import_module(library)
    if library == "pandas":
        cells = np.fromiter(images, object, len(images))
        column = module.Series(cells, getattr(original, "index", None), name=name)
    elif len({(image.shape, image.dtype) for image in images}) == 1:
        column = module.Series(str(name or ""), np.stack(list(images)))
    else:
        column = module.Series(str(name or ""), images, dtype=module.Object)
    return column.to_frame() if len(original.shape) == 2 else column
