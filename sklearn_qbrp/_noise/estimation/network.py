"""The fitted estimator: from the features of an image's blocks to their noise.

Each block is read alone, then twice more beside a summary of all the blocks. The
network measures noise and nothing else: no pixel of a result comes from it.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial
from importlib.resources import files
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Singles
from .features import CHANNELS, LOG_SCALE, RINGS

# Questions that it answers about the noise. Is it independent between pixels? Also of
# one variance, before any clipping? Shot noise? A sensor's, after gamma? Or absent?
KINDS = ("white", "plain", "shot", "developed", "none")
N_ROUNDS = 2
N_HEADS = 6  # summaries, each of which attends to its own blocks
_ROWS = 16  # in one product, which BLAS then keeps on one thread


class Prediction(NamedTuple):
    """What the network finds. Variances are relative to the features' reference."""

    log_variance: Any  # (B, 3): of each block's noise, by channel
    log_doubt: Any  # (B,): the error to expect in that
    log_spectrum: Any  # (3, rings), up to a constant
    odds: Any  # (5,): the logarithm of those for each of KINDS
    darkening: Any  # (2,): see light.darkening


def _linear(values: Singles, matrix: Singles, bias: Singles) -> Singles:
    whole = len(values) // _ROWS * _ROWS
    head = values[:whole].reshape(-1, _ROWS, matrix.shape[1]) @ matrix.T
    return (
        np.vstack([head.reshape(whole, len(matrix)), values[whole:] @ matrix.T]) + bias
    )


def _softmax(scores: Singles, axis: int) -> Singles:
    odds = np.exp(scores - scores.max(axis, keepdims=True))
    return odds / odds.sum(axis, keepdims=True)


# What the network is made of, by PyTorch's names. Fitting passes PyTorch's own.
_NUMPY = SimpleNamespace(
    linear=_linear,
    relu=partial(np.maximum, 0),
    sigmoid=lambda values: (1 + np.tanh(values / 2)) / 2,
    softmax=_softmax,
    einsum=np.einsum,
)


def forward(weights: Mapping[str, Any], features: Any, ops: Any) -> Prediction:
    """Predict the noise from features (..., B, n_features)."""

    def dense(name: str, values: Any) -> Any:
        return ops.linear(values, weights[name], weights[name + "_bias"])

    def layer(name: str, values: Any) -> Any:
        return ops.relu(dense(name, values))

    def pool(scores: Any, values: Any) -> Any:
        """Average the blocks, each share of the columns under one column of scores."""
        means = ops.einsum("...bh,...bc->...hc", ops.softmax(scores, -2), values)
        means = means.reshape(*means.shape[:-1], scores.shape[-1], -1)
        return ops.einsum("...hhc->...hc", means).reshape(*means.shape[:-3], 1, -1)

    blocks = dense("read_out", layer("read", features))
    image = 0
    for step in range(N_ROUNDS + 1):
        summary = pool(dense(f"attend{step}", blocks), blocks)
        image = image + dense(f"sum{step}", summary)
        image = image + dense(f"think{step}_out", layer(f"think{step}", image))
        if step < N_ROUNDS:
            hidden = ops.relu(
                dense(f"reread{step}", blocks) + dense(f"tell{step}", image)
            )
            blocks = blocks + dense(f"reread{step}_out", hidden)

    # Both answers are corrections to what the blocks that it trusts really hold.
    by_block, whole = dense("by_block", blocks), dense("whole", image)
    own = LOG_SCALE * features[..., CHANNELS]
    share = ops.sigmoid(by_block[..., 3:4])
    log_variance = share * own + (1 - share) * pool(by_block[..., 4:5], own)
    shape = LOG_SCALE * features[..., RINGS] - own.mean(axis=-1, keepdims=True)
    spectrum = pool(by_block[..., 5:8], shape) + whole[..., :18]
    return Prediction(
        log_variance + by_block[..., :3] + whole[..., 18:21],
        by_block[..., 8],
        spectrum.reshape(*features.shape[:-2], 3, -1),
        whole[..., 0, 21:26],
        whole[..., 0, 26:28],
    )


@cache
def _shipped_weights() -> dict[str, Singles]:
    with (files(__package__) / "weights.npz").open("rb") as file:
        return {
            name: array.astype(np.float32, "F") for name, array in np.load(file).items()
        }


def predict(features: Singles) -> Prediction:
    """Predict the noise from the features (B, n_features) of one image."""
    return forward(_shipped_weights(), features, _NUMPY)
