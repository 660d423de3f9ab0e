"""From simulated shots to what the network sees, and what it should answer."""

from collections import defaultdict

import numpy as np
from simulate import clean, photons, pulses, recolour, spoil, tomography

from sklearn_qbrp._noise import periodograms, rings
from sklearn_qbrp._noise.estimation import features, network, sampling, unevenness
from sklearn_qbrp._noise.estimation.blocks import clean_blocks
from sklearn_qbrp._noise.estimation.laws import Measurements, fit_curve
from sklearn_qbrp._noise.estimation.white import measure_white

# Each shot gives an example from all of it, and two from crops of these sides. Each
# side goes with the number of blocks that is kept.
WHOLE, CROPS = (192, 96), [[(128, 56), (96, 36)], [(64, 16), (64, 16), (48, 9)]]
_LEAST_BLOCKS = 6
# The estimate of white noise is right within these factors.
_RIGHT = (0.85, 1.08)
# A direction or a map is worth having if it lessens the misfit by this, in nats.
_WORTH = 0.035
# No error shows that is under this share of the extent.
_INVISIBLE = 0.004


def _three(values):
    """Repeat the channel of a grey image, (B, 1, ...)."""
    return np.repeat(values, 3 // values.shape[1], axis=1)


def _is_directed(noise):
    """Tell whether noise (H, W, C) is far from the same in all directions."""
    blocks = sampling.sample_blocks(noise[None])[0].astype(np.float32)
    power = periodograms.periodograms(blocks).sum(axis=1)
    levels = power.mean(axis=(1, 2), keepdims=True)
    power = (power / np.maximum(levels, levels.mean() + 1e-30)).mean(axis=0)
    power += power.max() / 100 + 1e-30
    ratios = (power / periodograms.radial_mean(power)).ravel()[1:]
    return np.mean(ratios - np.log(ratios) - 1) > _WORTH


def _map_helps(means, variances, levels, by_light):
    """Tell whether the blocks' levels (B, 1) bring a law closer to their variances."""
    misfits = []
    for shares in 1, levels**2:
        measured = Measurements(means, variances / shares, np.ones(len(means)))
        law = fit_curve(measured)
        fitted = shares * (law.variances if by_light else law.typical)
        misfits.append(measured._replace(variances=variances).misfit(fitted))
    return misfits[1] < misfits[0] - _WORTH


def _is_measured(sigma, blocks):
    """Tell whether the estimate of white noise finds a sigma."""
    ratio = np.linalg.norm(measure_white(blocks).sigma)
    ratio /= np.linalg.norm(sigma) * (255 if blocks.dtype == np.uint8 else 1)
    return _RIGHT[0] < ratio < _RIGHT[1]


def example(rng, shots, planes, answers, n_kept):
    """Return the arrays of one example, or None if it shows too little.

    ``planes`` are a shot, its noise, its scene and its darkening, each (H, W, C).
    """
    starts = sampling.block_starts(*planes[0].shape[:2])
    shot, *others = (sampling.sample_blocks(p[None], starts) for p in planes)
    blocks = clean_blocks(shot)
    kept = blocks.usable[0]
    if kept.sum() < _LEAST_BLOCKS or np.ptp(blocks.extent) == 0:
        return None

    # Half of the larger examples are asked about a map, and a few are divided by one.
    detail = by_place = None
    mappable = unevenness.can_be_mapped(kept.sum(), planes[0].shape[:2])
    by_light = (shots.sigma is None and not shots.mapped) or rng.random() < 0.8
    if mappable and (shots.mapped or rng.random() < 0.45):
        corners = np.stack(np.meshgrid(*starts, indexing="ij"), -1).reshape(-1, 2)
        detail = unevenness.Detail.measure(
            blocks, corners, planes[0].shape[:2], by_light
        )
        levels = detail.levels()[1] if shots.mapped else None
        if shots.mapped and rng.random() < 0.25:
            blocks = blocks.divided(levels)
            others = [other / levels for other in others]
        else:
            by_place = detail.by_place()

    seen = features.describe(blocks, by_place)
    blocks = blocks.image(0)

    # Noise is measured in the features' own unit.
    unit = seen.unit * np.sqrt(seen.reference)
    noise, scene, darkening = (other[0, kept] / np.float32(unit) for other in others)
    noise_terms = rings.quarter_terms(noise.astype(np.float32))
    variance = rings.ring_power(noise_terms) @ rings.RING_SHARES
    scene_terms = rings.to_opponent(rings.quarter_terms(scene.astype(np.float32)))
    signal = rings.ring_power(scene_terms)
    if shots.mean is None:  # The mean of two shots has half the noise's variance.
        signal -= rings.ring_power(rings.to_opponent(noise_terms)) / 2

    plain = shots.sigma is not None
    uneven = shots.mapped and by_place is not None
    if uneven and not answers["uneven"]:
        own = levels[kept].mean(axis=(2, 3))
        uneven = _map_helps(seen.means, variance, own, by_light)
    labels = answers | {
        "plain": plain and _is_measured(shots.sigma, blocks),
        "uneven": uneven,
    }
    by_block = {
        "features": seen.by_block,
        "variance": _three(variance),
        "amplitude": _three(np.sqrt(signal.clip(0, 1e9))),
        "height": _three((seen.means - seen.black) / np.sqrt(seen.reference)),
        "darkening": _three(darkening.mean(axis=(2, 3))),
    }
    order = np.resize(rng.permutation(kept.sum()), n_kept)
    small = ("features", "amplitude")
    arrays = {
        name: array[order].astype(np.float16 if name in small else np.float32)
        for name, array in by_block.items()
    }
    full_scale = 255 if blocks.dtype == np.uint8 else np.ptp(blocks.extent)
    return arrays | {
        "overall": seen.whole[None],
        "spectrum": _three(rings.relative_spectrum(noise_terms)[None])[0].astype("f"),
        "invisible": np.float32(min(_INVISIBLE * full_scale / unit, 1e6) ** 2),
        "labels": np.array([labels[name] for name in network.QUESTIONS], np.float32),
        "placed": np.array(by_place is not None),
        "grey": np.array(seen.values.shape[1] == 1),
    }


def _planes(shots, images):
    """Return the first image as its file would hold it, and what it is made of."""
    if shots.mean is None:
        noise, scene = (images[0] - images[1]) / np.sqrt(2), images.mean(axis=0)
    else:
        noise, scene = images[0] - shots.mean, shots.mean
    darkening = 0 * noise if shots.clean is None else shots.clean - shots.images.mean(0)
    rounded = np.rint(255 * images[0]).clip(0, 255)
    if np.abs(rounded - 255 * images[0]).max() < 1e-3:
        return [rounded.astype(np.uint8), 255 * noise, 255 * scene, 255 * darkening]
    return [images[0], noise, scene, darkening]


def examples(folder, seed, kind, indices):
    """Return the examples from several shots, stacked by their number of blocks."""
    rows = defaultdict(list)
    for index in indices:
        rng = np.random.default_rng([seed, *kind.__name__.encode(), index])
        shots = recolour(rng, kind(rng, folder, 2))
        planes = _planes(shots, spoil(rng, shots))
        answers = {
            "white": shots.white,
            "shot": kind in (photons, pulses),
            "developed": shots.clean is not None,
            "directed": kind is not clean and _is_directed(planes[1]),
            # Without a map, the streaks in the air would speak for those in the body.
            "uneven": kind is tomography,
            "none": kind is clean,
        }
        for side, n_kept in [WHOLE, *(rng.choice(choices) for choices in CROPS)]:
            top, left = rng.integers(max(len(planes[0]) - side, 0) + 1, size=2)
            crops = [plane[top : top + side, left : left + side] for plane in planes]
            if row := example(rng, shots, crops, answers, n_kept):
                rows[n_kept].append(row)
    return {
        f"{n_kept}/{name}": np.stack([row[name] for row in group])
        for n_kept, group in rows.items()
        for name in group[0]
    }
