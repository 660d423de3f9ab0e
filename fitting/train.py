"""Fitting the network's weights to examples, with PyTorch."""

from types import SimpleNamespace

import numpy as np
import torch
from torch.nn import functional

from sklearn_qbrp._noise import rings
from sklearn_qbrp._noise.estimation import features, network
from sklearn_qbrp._noise.light import darkening

WIDTH = 108
BATCH = 64
PEAK_RATE, WEIGHT_DECAY = 2.5e-3, 0.03
# An error under this share of all that a block holds does not show in a result.
NEGLIGIBLE = 0.003
# A clean picture is known by its label. Its level is only led towards this share, with
# little weight, so that mistaking it for a noisy one does little harm.
GRAIN, CLEAN_WEIGHT = 0.02, 0.1
LOSS_WEIGHTS = {
    "level": 1,
    "doubt": 0.03,
    "spectrum": 1,
    "cost": 0.3,
    "kind": 0.1,
    "clean": 0.3,
    "map": 0.3,
    "dark": 10,
}
FALSE_MAP = 2  # times the cost of a map that is missed
RING_SHARES = torch.tensor(rings.RING_SHARES).float()


def _linear(values, matrix, bias):
    """Compute in bfloat16, which is thrice as fast. The answers go on in float32."""
    result = functional.linear(values.bfloat16(), matrix.bfloat16(), bias.bfloat16())
    return result if len(matrix) == WIDTH else result.float()


TORCH = SimpleNamespace(
    linear=_linear,
    relu=torch.relu,
    sigmoid=torch.sigmoid,
    softmax=torch.softmax,
    einsum=lambda form, *all: torch.einsum(form, *(x.to(all[-1].dtype) for x in all)),
)


def initial_weights(n_features, n_overall):
    shapes = {
        "read": (n_features, WIDTH),
        "survey": (n_overall, WIDTH),
        "by_block": (WIDTH, 9),
        "whole": (WIDTH, 23 + 2 * len(network.SHARES) + len(network.QUESTIONS)),
    }
    square = ["read_out", "survey_out", "brief"]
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


@torch.no_grad()
def costs(batch, live, variance, spectrum):
    """Return the regret and the harm (n, 2, shares) of an estimate, in nats.

    A Wiener filter of each ring of each block stands in for the denoiser.
    """

    def by_ring(variance, spectrum):
        level = (variance * live[:, None]).sum(dim=2)
        return level[..., None, None] * spectrum[:, None]

    def mean(power):
        return (power.mean(dim=1) @ RING_SHARES * live).sum(dim=1)

    noise = by_ring(batch["variance"], batch["spectrum"])
    whole = batch["amplitude"].float() ** 2 + noise + 1e-9
    ideal, removed = noise / whole, by_ring(variance, spectrum) / whole
    least = mean(noise * (1 - ideal)) + batch["invisible"]
    untouched = mean(noise) + batch["invisible"]

    def error(factor):
        return mean(whole * ((factor * removed).clamp(max=1) - ideal) ** 2) + least

    # The denoiser adds a margin to correlated noise, which makes a mistake dearer.
    fall = 1 - spectrum[:, 0].amin(dim=1) / spectrum[:, 0].amax(dim=1)
    margin = 1.1 + 0.4 * fall[:, None, None, None] ** 2
    ratios = [[error(s) / least, error(s * margin) / untouched] for s in network.SHARES]
    ratios = torch.stack([torch.stack(pair, dim=1) for pair in ratios], dim=2)
    return torch.log(ratios.clamp(min=1))


def losses(weights, batch):
    """Return each loss for each example."""
    inputs = batch["features"].float()
    found = network.forward(weights, inputs, batch["overall"], TORCH)
    live = torch.where(batch["grey"][:, None], torch.tensor([1.0, 0, 0]), 1 / 3)
    labels = dict(zip(network.QUESTIONS, batch["labels"].T, strict=True))
    odds = dict(zip(network.QUESTIONS, found.odds.T, strict=True))
    noisy = 1 - labels["none"]

    own = torch.exp(features.LOG_SCALE * inputs[..., features.CHANNELS])
    own = torch.minimum(own, own.median(dim=1, keepdim=True).values).clamp(min=1e-5)
    least = (NEGLIGIBLE + GRAIN * (1 - noisy))[:, None, None] * own
    error = mismatch(torch.maximum(batch["variance"], least), found.log_variance)
    error = (error * live[:, None]).sum(dim=-1)
    doubt = torch.exp(found.log_doubt) + 3e-3
    # Blocks that can be measured well are the ones that will be used.
    emphasis = (doubt.detach() + 0.01) ** -0.5
    emphasis = emphasis / emphasis.mean(dim=1, keepdim=True)

    power = torch.exp(found.log_spectrum)
    power = power / (power @ RING_SHARES * live).sum(dim=1)[:, None, None]
    spectrum = batch["spectrum"]
    floor = 0.01 * spectrum.amax(dim=2, keepdim=True) + 0.003
    shape = mismatch(spectrum + floor, torch.log(power + floor))
    used = torch.where(odds["white"][:, None, None] > 0, 1, power)
    # Poisson's likelihood fits the mean of a cost that is seldom above 0.
    met = costs(batch, live, torch.exp(found.log_variance.clamp(max=20)), used)
    unforeseen = torch.exp(found.log_costs) - met * found.log_costs

    variance = (batch["variance"] * live[:, None]).sum(dim=2).mean(dim=1)
    weight = noisy + CLEAN_WEIGHT * (1 - noisy)
    first, second = found.darkening.T[..., None, None]
    lift = darkening(batch["height"], batch["variance"] + 1e-9, first, second)
    missed = ((lift - batch["darkening"]) ** 2 * live[:, None]).sum(dim=2).mean(dim=1)
    wrong = functional.binary_cross_entropy_with_logits(
        found.odds, batch["labels"], reduction="none"
    )
    wrong = dict(zip(network.QUESTIONS, wrong.T, strict=True))
    return {
        # The root keeps hopeless examples from drowning the precision of the rest.
        "level": weight * torch.sqrt((emphasis * error).mean(dim=1) + 0.1),
        "doubt": weight
        * (2 * torch.sqrt((error.detach() + 3e-3) / doubt) + torch.log(doubt)).mean(1),
        "spectrum": noisy * (shape.mean(dim=2) * live).sum(dim=1),
        "cost": unforeseen.mean(dim=2).sum(dim=1),
        "clean": wrong.pop("none"),
        "map": batch["placed"]
        * wrong.pop("uneven")
        * torch.where(labels["uneven"] > 0, 1, FALSE_MAP),
        "kind": noisy * sum(wrong.values()),
        "dark": labels["developed"] * torch.log1p(30 * missed / (variance + 1e-6)) / 10,
    }


def _as_tensors(sizes):
    return [{k: torch.from_numpy(array) for k, array in size.items()} for size in sizes]


def train(sizes, held_out, n_steps, seed, start=None):
    """Return the fitted weights, and print the losses on examples held out.

    Both sets hold the examples of each size apart, and each step takes one size. With
    weights to ``start`` from, the steps are smaller.
    """
    generator = torch.manual_seed(seed)
    sizes, held_out = _as_tensors(sizes), _as_tensors(held_out)
    counts = torch.tensor([len(size["grey"]) for size in sizes], dtype=torch.float)
    weights = initial_weights(*(sizes[0][k].shape[2] for k in ("features", "overall")))
    rate = PEAK_RATE
    if start is not None:
        weights = {k: torch.tensor(start[k]).float().requires_grad_() for k in weights}
        rate /= 3
    # Muon fits the square matrices in far fewer steps than Adam does.
    square = {k for k, w in weights.items() if w.ndim == 2 and len(w) == WIDTH}
    optimizers = [
        torch.optim.Muon(
            [w for k, w in weights.items() if k in square],
            weight_decay=WEIGHT_DECAY,
            ns_steps=4,
            adjust_lr_fn="match_rms_adamw",
        ),
        torch.optim.AdamW(
            [w for k, w in weights.items() if k not in square],
            betas=(0.9, 0.98),
            weight_decay=WEIGHT_DECAY,
            fused=True,
        ),
    ]
    schedules = [
        torch.optim.lr_scheduler.OneCycleLR(
            optimizer, rate, n_steps, pct_start=0.05, cycle_momentum=False
        )
        for optimizer in optimizers
    ]
    for step in range(1, n_steps + 1):
        examples = sizes[torch.multinomial(counts, 1, generator=generator)]
        chosen = torch.randint(len(examples["grey"]), (BATCH,), generator=generator)
        parts = losses(weights, {k: array[chosen] for k, array in examples.items()})
        sum(LOSS_WEIGHTS[name] * part.mean() for name, part in parts.items()).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 0.5)
        for optimizer, schedule in zip(optimizers, schedules, strict=True):
            optimizer.step()
            optimizer.zero_grad()
            schedule.step()
        if step % (n_steps // 10) == 0:
            with torch.no_grad():
                parts = [losses(weights, examples) for examples in held_out]
            means = {k: torch.cat([part[k] for part in parts]).mean() for k in parts[0]}
            print(step, *(f"{k} {v:.4f}" for k, v in means.items()), flush=True)
    return {name: w.detach().numpy().astype(np.float16) for name, w in weights.items()}
