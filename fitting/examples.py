"""From simulated shots to what the network sees, and what it should answer."""

import numpy as np
from simulate import KINDS, clean, photons, recolour, spoil

from sklearn_qbrp._noise import rings
from sklearn_qbrp._noise.estimation import features, network, sampling
from sklearn_qbrp._noise.estimation.blocks import clean_blocks

N_BLOCKS = 128
_LEAST_BLOCKS = 12


def _three(values):
    """Repeat the channel of a grey image, (B, 1, ...)."""
    return np.repeat(values, 3 // values.shape[1], axis=1)


def example(folder, seed, kind, index):
    """Return the arrays of one example, or None if it shows too little."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind), index])
    shots = recolour(rng, kind(rng, folder, 2))
    blocks = sampling.sample_blocks(spoil(rng, shots.images))
    first = clean_blocks(blocks[:1])
    kept = first.usable[0]
    if kept.sum() < _LEAST_BLOCKS or np.ptp(first.extent) == 0:
        return None
    first = first.image(0)
    (values,), (unit,) = first.scaled()
    found = features.describe(values, rings.quarter_terms(values), first)

    # Noise is measured in the features' own unit.
    unit *= np.sqrt(found.reference)
    noise = (blocks[0] - blocks[1])[kept] / (np.sqrt(2) * unit)
    terms = rings.quarter_terms(noise.astype(np.float32))
    variance = rings.ring_power(terms) @ rings.RING_SHARES
    darkening = np.zeros_like(found.means)
    if shots.clean is not None:
        errors = sampling.sample_blocks(shots.clean - shots.images)
        darkening = errors.mean(axis=(0, 3, 4))[kept] / unit
    by_block = {
        "features": found.features.astype(np.float16),
        "variance": _three(variance),
        "height": _three((found.means - found.black) / np.sqrt(found.reference)),
        "darkening": _three(darkening),
    }
    order = np.resize(rng.permutation(kept.sum()), N_BLOCKS)
    arrays = {
        name: array[order].astype(np.float16 if name == "features" else np.float32)
        for name, array in by_block.items()
    }
    labels = {"white": shots.white, "plain": shots.plain, "shot": kind is photons}
    labels |= {"developed": shots.clean is not None, "none": kind is clean}
    return arrays | {
        "spectrum": _three(rings.relative_spectrum(terms)[None])[0].astype(np.float32),
        "labels": np.array([labels[name] for name in network.KINDS], np.float32),
        "grey": np.array(values.shape[1] == 1),
    }


def examples(folder, seed, kind, indices):
    """Return the arrays of several examples, stacked."""
    rows = [example(folder, seed, kind, index) for index in indices]
    rows = [row for row in rows if row is not None]
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]}
