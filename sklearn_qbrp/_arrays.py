"""Names for arrays. The manual's glossary, in doc/terms.md, explains their axes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
MaskedArray = np.ma.MaskedArray[Any, np.dtype[Any]]

Batch = NDArray[Any]  # (stacks, planes, bands, H, W, C): pixels, perhaps masked
Images = NDArray[Any]  # (n, H, W, C): the same, with the first three axes as one
Planes = NDArray[np.float32]  # (n, C, H, W): encoded images
