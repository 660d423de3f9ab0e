"""Random noise of each kind, which ``denoise`` must measure for itself."""

from functools import partial

import numpy as np
from scipy import ndimage

from drawn import QUICK, Draw
from drawn.scenes import log_uniform, pick, scene, stored
from sklearn_qbrp import CLQABRPDenoiser, denoise


def denoiser(view, **options):
    """Return the public call that denoises a scene of this layout."""
    if view.layout == "batch":
        return CLQABRPDenoiser(**QUICK, **options).fit_transform
    return partial(denoise, **QUICK, **view.axes, **options)


def white(rng, clean):
    return rng.normal(clean, log_uniform(rng, 3, 50))


def shot(rng, clean):
    gain = log_uniform(rng, 0.3, 20)  # grey levels for a photon
    return rng.normal(gain * rng.poisson(clean / gain), rng.uniform(0, 4))


def correlated(rng, clean):
    widths = np.zeros(clean.ndim)
    widths[-3:-1] = rng.uniform(0.4, 1.2, pick(rng, (1, 1, 2)))
    grain = ndimage.gaussian_filter(rng.normal(size=clean.shape), widths)
    return clean + grain * (log_uniform(rng, 3, 30) / grain.std())


def uneven(rng, clean):
    rows, columns = np.indices(clean.shape[-3:-1])
    distance = np.hypot(rows - rng.choice(rows[:, 0]), columns - rng.choice(columns[0]))
    level = rng.uniform(2, 5) ** (distance / distance.max())
    return rng.normal(clean, log_uniform(rng, 3, 12) * level[..., None])


def speckle(rng, clean):
    looks = log_uniform(rng, 1, 16)
    return clean * rng.gamma(looks, 1 / looks, clean.shape)


def rician(rng, clean):
    sigma = log_uniform(rng, 5, 40)
    return np.hypot(rng.normal(clean, sigma), rng.normal(0, sigma, clean.shape))


def sparse_counts(rng, clean):
    """Return the mean counts and those of one frame, most of which are 0."""
    rate = clean * (log_uniform(rng, 0.01, 0.5) / clean.mean())
    return rate, rng.poisson(rate).astype(np.uint16)


def _noisy(damage, rng, pictures):
    view = scene(rng, pictures)
    if damage is shot and view.subject == "counts":
        clean, noisy = sparse_counts(rng, view.pixels)
    else:
        clean, noisy = stored(rng, view.pixels, damage(rng, view.pixels))
    return Draw(clean, noisy, denoiser(view), f"{view}, {noisy.dtype}")


def _magnitudes(damage, rng, pictures):
    """Draw the noise that needs a keyword. Its zero is a true zero."""
    view = scene(rng, pictures, ("grey", "grey", "batch", "bands", "volume"))
    light = view.pixels + 5
    clean, noisy = stored(rng, light, damage(rng, light), ("float32", "float64"))
    treat = denoiser(view, noise_kind=damage.__name__)
    return Draw(clean, noisy, treat, f"{view}, {noisy.dtype}")


def no_noise(rng, pictures):
    view = scene(rng, pictures)
    clean, image = stored(rng, view.pixels, view.pixels)
    return Draw(clean, image, denoiser(view), f"{view}, {image.dtype}")


KINDS = {
    "white": partial(_noisy, white),
    "shot": partial(_noisy, shot),
    "correlated": partial(_noisy, correlated),
    "uneven": partial(_noisy, uneven),
    "speckle": partial(_magnitudes, speckle),
    "rician": partial(_magnitudes, rician),
    "no-noise": no_noise,
}
