"""The fitted estimator: from the features of an image's blocks to their noise.

Each block is read beside a survey of the whole image, then twice more beside a summary
of all the blocks. The network measures noise and nothing else: no pixel of a result
comes from it.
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

# The questions that it answers about the noise, by their log odds.
QUESTIONS = (
    "white",  # Is it independent between pixels?
    "plain",  # Is it also of one variance, and does ``measure_white`` measure it well?
    "shot",  # Is it shot noise?
    "developed",  # Is it a sensor's, after a gamma curve?
    "directed",  # Does its power depend on the direction?
    "uneven",  # Does its level depend on the place? This needs ``ByPlace``.
    "none",  # Is it absent?
)
# Where the noise may be texture, only one of these shares of its variance is removed.
SHARES = (1, 0.7, 0.45, 0.2, 0.05)
N_ROUNDS = 2
N_HEADS = 6  # summaries, each of which attends to its own blocks


class Prediction(NamedTuple):
    """What the network finds. Variances are relative to the features' reference."""

    log_variance: Any  # (B, 3): of each block's noise, by channel
    log_doubt: Any  # (B,): the error to expect in that
    log_spectrum: Any  # (3, rings), up to a constant
    odds: Any  # the logarithm of those for each of QUESTIONS
    darkening: Any  # (2,): see light.darkening
    # (2, shares): the logarithms of the regret and of the harm to expect from removing
    # each of SHARES. Regret is the loss against the true noise, and harm is the loss
    # against doing nothing.
    log_costs: Any


def _linear(values: Singles, matrix: Singles, bias: Singles) -> Singles:
    return values @ matrix.T + bias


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


def forward(
    weights: Mapping[str, Any], features: Any, overall: Any, ops: Any
) -> Prediction:
    """Predict the noise from the features of blocks and of their whole image.

    Those are (..., B, n_features) and (..., 1, n_features).
    """

    def dense(name: str, values: Any) -> Any:
        return ops.linear(values, weights[name], weights[name + "_bias"])

    def layer(name: str, values: Any) -> Any:
        return ops.relu(dense(name, values))

    def pool(scores: Any, values: Any) -> Any:
        """Average the blocks, each share of the columns under one column of scores."""
        means = ops.einsum("...bh,...bc->...hc", ops.softmax(scores, -2), values)
        means = means.reshape(*means.shape[:-1], scores.shape[-1], -1)
        return ops.einsum("...hhc->...hc", means).reshape(*means.shape[:-3], 1, -1)

    image = dense("survey_out", layer("survey", overall))
    blocks = dense(
        "read_out", ops.relu(dense("read", features) + dense("brief", image))
    )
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
        whole[..., 0, -len(QUESTIONS) :],
        whole[..., 0, 21:23],
        whole[..., 0, 23 : -len(QUESTIONS)].reshape(*features.shape[:-2], 2, -1) - 2,
    )


@cache
def _shipped_weights() -> dict[str, Singles]:
    with (files(__package__) / "weights.npz").open("rb") as file:
        return {
            name: array.astype(np.float32, "F") for name, array in np.load(file).items()
        }


def predict(by_block: Singles, whole: Singles) -> Prediction:
    """Predict the noise from one image's features. Its odds are a dictionary."""
    found = forward(_shipped_weights(), by_block, whole[None], _NUMPY)
    return found._replace(odds=dict(zip(QUESTIONS, found.odds, strict=True)))
