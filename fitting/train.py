"""Fitting the network's weights to examples, with PyTorch."""

from types import SimpleNamespace

import numpy as np
import torch
from torch.nn import functional

from sklearn_qbrp._noise import rings
from sklearn_qbrp._noise.estimation import features, network
from sklearn_qbrp._noise.light import darkening

WIDTH = 96
BATCH = 48
PEAK_RATE, WEIGHT_DECAY = 2e-3, 0.03
# Each batch shows one of these numbers of blocks, as images of many sizes would.
BLOCK_COUNTS = (14, 24, 40, 56, 72, 128)
# An error under this share of all that a block holds does not show in a result.
NEGLIGIBLE = 0.003
# A clean picture is known by its label. Its level is only led towards this share, with
# little weight, so that mistaking it for a noisy one does little harm.
GRAIN, CLEAN_WEIGHT = 0.02, 0.1
LOSS_WEIGHTS = {
    "level": 1,
    "doubt": 0.03,
    "spectrum": 1,
    "kind": 0.1,
    "clean": 0.3,
    "dark": 3,
}

TORCH = SimpleNamespace(
    linear=functional.linear,
    relu=torch.relu,
    sigmoid=torch.sigmoid,
    softmax=torch.softmax,
    einsum=torch.einsum,
)


def initial_weights(n_features):
    shapes = {"read": (n_features, WIDTH), "by_block": (WIDTH, 9), "whole": (WIDTH, 28)}
    square = ["read_out"]
    for step in range(network.N_ROUNDS + 1):
        shapes[f"attend{step}"] = (WIDTH, network.N_HEADS)
        square += [f"sum{step}", f"think{step}", f"think{step}_out"]
        if step < network.N_ROUNDS:
            square += [f"reread{step}", f"reread{step}_out", f"tell{step}"]
    weights = {}
    for name, shape in (shapes | dict.fromkeys(square, (WIDTH, WIDTH))).items():
        gain = 0.05 if name in ("by_block", "whole") else 0.6
        weights[name] = (
            gain / shape[0] ** 0.5 * torch.randn(shape[::-1])
        ).requires_grad_()
        weights[name + "_bias"] = torch.zeros(shape[1], requires_grad=True)
    return weights


def mismatch(true, log_found):
    """Return r - log r - 1 for the ratio r of powers, which is least at their mean.

    Past a large ratio it grows as log r, so that no one block decides a step.
    """
    ratio = torch.log(true) - log_found
    near = ratio.clamp(max=2)
    return torch.exp(near) * (1 + ratio - near) - ratio - 1


def losses(weights, batch):
    """Return each loss for each example."""
    inputs = batch["features"].float()
    found = network.forward(weights, inputs, TORCH)
    live = torch.where(batch["grey"][:, None], torch.tensor([1.0, 0, 0]), 1 / 3)

    own = torch.exp(features.LOG_SCALE * inputs[..., features.CHANNELS])
    own = torch.minimum(own, own.median(dim=1, keepdim=True).values).clamp(min=1e-5)
    *_, developed, clean = batch["labels"].T
    noisy = 1 - clean
    least = (NEGLIGIBLE + GRAIN * (1 - noisy))[:, None, None] * own
    error = mismatch(torch.maximum(batch["variance"], least), found.log_variance)
    error = (error * live[:, None]).sum(dim=-1)
    doubt = torch.exp(found.log_doubt) + 3e-3
    # Blocks that can be measured well are the ones that will be used.
    emphasis = (doubt.detach() + 0.01) ** -0.5
    emphasis = emphasis / emphasis.mean(dim=1, keepdim=True)

    power = torch.exp(found.log_spectrum) @ torch.tensor(rings.RING_SHARES).float()
    total = (power * live).sum(dim=1)[:, None, None]
    spectrum = batch["spectrum"]
    floor = 0.01 * spectrum.amax(dim=2, keepdim=True) + 0.003
    shape = mismatch(
        spectrum + floor, torch.log(torch.exp(found.log_spectrum) / total + floor)
    )
    variance = (batch["variance"] * live[:, None]).sum(dim=2).mean(dim=1)
    weight = noisy + CLEAN_WEIGHT * (1 - noisy)

    first, second = found.darkening.T[..., None, None]
    lift = darkening(batch["height"], batch["variance"] + 1e-9, first, second)
    missed = ((lift - batch["darkening"]) ** 2 * live[:, None]).sum(dim=2).mean(dim=1)
    kinds = functional.binary_cross_entropy_with_logits(
        found.odds, batch["labels"], reduction="none"
    )
    return {
        # The root keeps hopeless examples from drowning the precision of the rest.
        "level": weight * torch.sqrt((emphasis * error).mean(dim=1) + 0.1),
        "doubt": weight
        * (2 * torch.sqrt((error.detach() + 3e-3) / doubt) + torch.log(doubt)).mean(1),
        "spectrum": noisy * (shape.mean(dim=2) * live).sum(dim=1),
        "kind": noisy * kinds[:, :-1].sum(dim=1),
        "clean": kinds[:, -1],
        "dark": developed * torch.log1p(30 * missed / (variance + 1e-6)) / 10,
    }


def _batch(examples, chosen, n_blocks, generator):
    n_stored = examples["features"].shape[1]
    blocks = torch.randperm(n_stored, generator=generator)[:n_blocks]
    return {
        name: array[chosen[:, None], blocks]
        if array.shape[1:2] == (n_stored,)
        else array[chosen]
        for name, array in examples.items()
    }


def train(examples, held_out, n_steps, seed):
    """Return the fitted weights, and print the losses on examples held out."""
    generator = torch.manual_seed(seed)
    examples, held_out = (
        {name: torch.from_numpy(array) for name, array in part.items()}
        for part in (examples, held_out)
    )
    weights = initial_weights(examples["features"].shape[2])
    optimizer = torch.optim.AdamW(
        weights.values(), betas=(0.9, 0.98), weight_decay=WEIGHT_DECAY, fused=True
    )
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, PEAK_RATE, n_steps, pct_start=0.05, cycle_momentum=False
    )
    for step in range(1, n_steps + 1):
        chosen = torch.randint(len(examples["grey"]), (BATCH,), generator=generator)
        batch = _batch(
            examples, chosen, BLOCK_COUNTS[step % len(BLOCK_COUNTS)], generator
        )
        parts = losses(weights, batch)
        optimizer.zero_grad()
        sum(LOSS_WEIGHTS[name] * part.mean() for name, part in parts.items()).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 0.5)
        optimizer.step()
        schedule.step()
        if step % (n_steps // 10) == 0:
            with torch.no_grad():
                parts = losses(weights, held_out)
            print(step, *(f"{k} {v.mean():.4f}" for k, v in parts.items()), flush=True)
    return {name: w.detach().numpy().astype(np.float16) for name, w in weights.items()}
