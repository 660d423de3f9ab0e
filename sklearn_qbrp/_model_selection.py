"""Searching over a denoiser's parameters without splitting the data."""

from __future__ import annotations

from collections.abc import Iterator, Sized

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import BaseCrossValidator


class NoSplit(BaseCrossValidator):
    """A ``cv`` that fits and scores on all the data, once.

    Cross-validation would cut a single image into strips of rows. A denoiser learns
    nothing from its targets, so it needs no held-out data.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_qbrp import CLQABRPDenoiser, NoSplit
    >>> noisy = np.random.default_rng(0).normal(100, 20, (48, 48, 3))
    >>> search = GridSearchCV(CLQABRPDenoiser(), {"sigma": [5, 20]}, cv=NoSplit())
    >>> search.fit(noisy).best_params_
    {'sigma': 20}
    """

    def get_n_splits(
        self, X: object = None, y: object = None, groups: object = None
    ) -> int:
        """Return 1."""
        return 1

    def split(
        self, X: Sized, y: object = None, groups: object = None
    ) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Yield every index of ``X``, for both fitting and scoring."""
        yield np.arange(len(X)), np.arange(len(X))
