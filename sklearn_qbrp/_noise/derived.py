"""Recognising the layers of a stack that were made from their neighbours.

A frame that is shown twice, or a band that was interpolated, has no noise of its own.
What it shares with its neighbours would pass for signal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._constants import TUNED

_TINY = 1e-9  # of a layer's power


class Derivation(NamedTuple):
    """How all the layers follow from those that have their own noise."""

    own: Indices
    matrix: Floats  # (layers, own layers)


def _regress_on(scatter: Floats, steps: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Regress each layer on those some steps away: weights (L, L) and residuals."""
    layers = np.arange(len(scatter))
    inner = layers[(layers + min(steps) >= 0) & (layers + max(steps) < len(layers))]
    others = inner[:, None] + steps
    gram = scatter[others[:, :, None], others[:, None]]
    gram = gram * (1 + _TINY * np.eye(len(steps))) + 1e-300 * np.eye(len(steps))
    ties = scatter[inner[:, None], others]
    solved = np.linalg.solve(gram, ties[..., None])[..., 0]
    weights, residuals = np.zeros_like(scatter), np.full(len(layers), np.inf)
    weights[inner[:, None], others] = solved
    residuals[inner] = scatter[inner, inner] - np.sum(solved * ties, axis=1)
    return weights, residuals


def find_derived(scatter: Floats, noise: float | None = None) -> Derivation | None:
    """Find the derived layers, if any, from the scatter of their finest detail.

    ``noise`` is its variance in every layer. Without it, each layer is compared with
    those around it, most of which must then have their own noise.
    """
    if len(scatter) < 2:
        return None
    copying, changes = _regress_on(scatter, (-1,))
    blending, residuals = _regress_on(scatter, (-1, 1))
    if noise is None:
        padded = np.pad(np.minimum(residuals, np.diag(scatter)), 4, "reflect")
        usual = np.median(np.lib.stride_tricks.sliding_window_view(padded, 9), axis=1)
    else:  # A sigma that is overstated must not make every layer a copy.
        usual = np.full(len(scatter), min(noise, changes[1:].max() / 2))
    most = TUNED.planes.derived * np.minimum(usual, np.diag(scatter))
    most += 10 * _TINY * np.diag(scatter)
    copies = changes < most
    # A layer is not derived from its own copy.
    blends = (residuals < most) & ~copies & ~np.append(copies[1:], False)
    derived = copies | blends
    if not derived.any():
        return None

    weights = copying * copies[:, None] + blending * blends[:, None]
    own = np.flatnonzero(~derived)
    matrix = np.linalg.pinv(np.eye(len(scatter)) - weights)[:, own]
    # Layers that merely change smoothly are each near their neighbours, but drift away.
    errors = np.eye(len(scatter)) - matrix @ np.eye(len(scatter))[own]
    drifts = np.einsum("ab,ab->a", errors @ scatter, errors)
    return Derivation(own, matrix) if np.all(drifts <= 4 * most + 1e-300) else None
