"""Taking tables and images as the samples of ``QBRPLowRank``."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._algebra.arrays import as_floats
from .._arrays import Array
from .._data.columns import without_column
from .._data.layouts import is_image_list
from .._validation import check_integer
from .scoring import holds_images


def as_samples(X: Any, name: str) -> Array:
    """Validate an array with a sample at each index, or a list of images."""
    X = without_column(X)
    if is_image_list(X):
        images = [as_floats(image, f"{name}[{i}]") for i, image in enumerate(X)]
        if len(shapes := sorted({image.shape for image in images})) > 1:
            raise ValueError(
                f"{name} holds images of several shapes, such as {shapes[0]} and "
                f"{shapes[-1]}. Crop or resize them to one."
            )
        return np.stack(images)
    samples = as_floats(X, name)
    if samples.ndim < 2:
        raise ValueError(
            f"{name} has shape {samples.shape}. Reshape your data to (n, d), to "
            "(n, d, 3 or 4) for colours or quaternions, or to a batch of n images."
        )
    return samples


def _holds_several_labels(y: Any, samples: Array) -> bool:
    """Tell a table of labels, a row for each sample, from flattened samples."""
    if is_image_list(y) or np.ndim(y) != 2:
        return False
    n_rows, n_columns = np.shape(y)
    if n_rows != len(samples) or n_columns == samples[0].size:
        return False
    return not any(
        isinstance(cell, np.ndarray) for cell in np.asarray(y).flat[:n_columns]
    )


def reference_for(y: Any, samples: Array) -> Array:
    """Return what the approximation of the samples is compared with."""
    if not holds_images(y) or _holds_several_labels(y, samples):
        return samples
    clean = as_samples(y, "y")
    if clean.shape not in (samples.shape, (len(samples), samples[0].size)):
        raise ValueError(
            f"y has shape {clean.shape}, and X has {samples.shape}. Give one clean "
            "sample for each of X in the same form, or labels, or no y."
        )
    return clean.reshape(samples.shape)


def count_parts(shape: tuple[int, ...], n_channels: Any) -> int:
    """Return the number of parts in each entry of data of this shape."""
    own = shape[-1] if len(shape) > 2 and shape[-1] in (3, 4) else 1
    if n_channels is None:
        return own
    if (n_parts := check_integer(n_channels, "n_channels", 1, 4)) == 2:
        raise ValueError("n_channels must be None, 1, 3 or 4, got 2.")
    if shape[-1] % n_parts or (len(shape) > 2 and n_parts not in (1, own)):
        raise ValueError(
            f"X of shape {shape} does not hold entries of n_channels={n_parts} parts. "
            "Change n_channels, or the shape of X."
        )
    return n_parts
