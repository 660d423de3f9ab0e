"""Complex images, whose real and imaginary parts are restored as two bands."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Batch
from .axes import Axes
from .containers import blockwise
from .labels import labelled_like, without_labels
from .layouts import Layout, lazy_layout


def is_complex(data: Any) -> bool:
    """Tell whether an array, or a nested list, holds complex numbers."""
    while isinstance(data, list | tuple) and data:
        data = data[0]
    return (
        isinstance(data, complex)
        or getattr(getattr(data, "dtype", None), "kind", "") == "c"
    )


def _masked_by_either(part: Batch, other: Batch) -> Batch:
    """Mask a value if either part is, since NaN may stand in the real one alone."""
    if not np.ma.is_masked(other):
        return part
    return np.ma.MaskedArray(part, np.ma.getmask(part) | np.ma.getmask(other))


def _side_by_side(real: Batch, imaginary: Batch) -> Batch:
    """Join two batches along their bands. A Dask array stays lazy."""
    if np.ma.isMaskedArray(real) or np.ma.isMaskedArray(imaginary):
        return np.ma.concatenate([real, imaginary], axis=2)
    return np.concatenate([real, imaginary], axis=2)


def _as_complex(real: Array, imaginary: Array) -> Array:
    """Join two parts, where NaN in one must not spread to the other."""
    result = real.astype(np.result_type(real.dtype, np.complex64))
    np.ma.getdata(result).imag = np.ma.getdata(imaginary)
    return result


def complex_layout(data: Any, axes: Axes) -> Layout:
    """Lay out a complex stack as its real parts, and then its imaginary ones."""
    values = without_labels(data)
    values = values if hasattr(values, "imag") else np.asarray(values)
    real, imaginary = (
        lazy_layout(labelled_like(data, part), axes)
        for part in (values.real, values.imag)
    )
    # Complex channels are no colours, and have no alpha.
    order = (0, 1, 2, 3, 4, 5) if axes.bands else (0, 1, 5, 3, 4, 2)
    parts = [layout.batches[0].transpose(order) for layout in (real, imaginary)]
    parts = [
        blockwise(_masked_by_either, a.dtype, a, b) for a, b in (parts, parts[::-1])
    ]
    n_bands = parts[0].shape[2]

    def restore(batches: Sequence[Batch]) -> Any:
        halves = batches[0][:, :, :n_bands], batches[0][:, :, n_bands:]
        first, second = (
            without_labels(real.restore([half.transpose(order)])) for half in halves
        )
        dtype = np.result_type(first.dtype, np.complex64)
        return labelled_like(data, blockwise(_as_complex, dtype, first, second))

    def lay_out_map(levels: Array, name: str) -> Batch:
        batch = real.lay_out_maps[0](levels, name).transpose(order)
        return batch if batch.shape[2] == 1 else _side_by_side(batch, batch)

    return Layout([_side_by_side(*parts)], restore, [lay_out_map], real.places, [data])
