"""Stacks that measure their own noise, and the rules around the passes."""

from functools import partial

import damage
import numpy as np
from scipy import ndimage

from drawn import QUICK, Draw, Rule, Search
from drawn.noise import denoiser
from drawn.scenes import log_uniform, photo, pick, scene
from sklearn_qbrp import denoise, estimate_noise, inpaint

_NOISE = "sklearn_qbrp._noise"


def measured(axes, image):
    noise = estimate_noise(image, **axes)
    return [noise.sigma, noise.spectrum, noise.shot, noise.brightness, noise.map_grid]


def unit_noise(rng, shape, widths):
    noise = ndimage.gaussian_filter(rng.normal(size=shape), widths)
    return noise / noise.std()


def textured_film(rng, pictures):
    """Draw a slow pan over dense detail, with noise that may be correlated."""
    n_planes, side = rng.integers(3, 13), rng.integers(56, 73)
    view = photo(rng, pictures, (side + 16, side + 16)).mean(axis=2)
    view += pick(rng, (0, 0.7, 1.5)) * (view - ndimage.gaussian_filter(view, 1))
    speed = pick(rng, (0, 0, 0.1, 0.3, 1))
    frames = [ndimage.shift(view, (0, -speed * t), order=3) for t in range(n_planes)]
    clean = np.array(frames)[:, :side, :side]
    across, along = pick(rng, (0, 0, 0.5, 0.9)), pick(rng, (0, 0, 0, 0.5, 0.8))
    noise = unit_noise(rng, clean.shape, (along, across, across))
    noisy = clean + log_uniform(rng, 2, 20) * noise
    axes = {"depth_axis": 0}
    about = f"{n_planes} planes, speed {speed}, noise widths {along}, {across}"
    treat = partial(denoise, **QUICK, **axes)
    return Draw(clean, noisy, treat, about, probe=partial(measured, axes))


def changing_film(rng, pictures):
    """Draw a film whose noise jumps, or drifts, to another level."""
    view = scene(rng, pictures, ("film", "volume"))
    time = np.linspace(0, 1, len(view.pixels))[:, None, None, None]
    course = pick(rng, (time, time > rng.random(), 0 * time))
    sigma = log_uniform(rng, 3, 15) * rng.uniform(1.2, 4) ** course
    return Draw(view.pixels, rng.normal(view.pixels, sigma), denoiser(view), str(view))


def noisy_cube(rng, pictures):
    """Draw bands of several levels, whose noise may be shared, correlated or none."""
    view = scene(rng, pictures, ("bands",), ("photo",))
    clean = view.pixels
    if rng.random() < 0.2:  # Stains, each of which has a scene of its own.
        stains = [photo(rng, pictures, clean.shape[:2]) for _ in clean.T]
        clean = np.dstack([stain.mean(axis=2) for stain in stains])
    across, along = pick(rng, (0, 0, 0.5, 0.9)), pick(rng, (0, 0, 0.6, 1))
    sigma = log_uniform(rng, 1, 20) * log_uniform(rng, 0.5, 2, clean.shape[2])
    if rng.random() < 0.3:
        sigma = sigma * np.sqrt(clean / clean.mean())
    noisy = clean + sigma * unit_noise(rng, clean.shape, (across, across, along))
    about = f"{view}, noise widths {across}, {along}"
    return Draw(clean, noisy, denoiser(view), about, probe=partial(measured, view.axes))


def few_photons(rng, pictures):
    view = scene(
        rng, pictures, ("grey", "grey", "colour"), ("photo", "counts", "stars")
    )
    rate = view.pixels * (log_uniform(rng, 0.02, 5) / view.pixels.mean())
    return Draw(rate, 1.0 * rng.poisson(rate), denoiser(view), str(view))


def far_outliers(rng, pictures):
    """Draw far outliers, which are to stay and to spoil nothing."""
    view = scene(rng, pictures, ("grey", "colour"))
    noisy = rng.normal(view.pixels, log_uniform(rng, 3, 30))
    stuck = rng.random(noisy.shape) < log_uniform(rng, 1e-3, 2e-2)
    noisy[stuck] = log_uniform(rng, 600, 20000, stuck.sum())
    clean = np.where(stuck, noisy, view.pixels)
    # The outliers would hide every other error, so they are taken off both.
    treat = denoiser(view)
    return Draw(
        clean * ~stuck,
        noisy,
        lambda x: treat(x) * ~stuck,
        str(view),
        lambda x: x * ~stuck,
    )


def holed_stack(rng, pictures):
    view = scene(rng, pictures, ("volume", "film", "batch"), sides=(40, 56))
    planes = view.pixels[:5]
    cut = pick(rng, (damage.scattered, damage.scratches))
    masks = [cut(rng, 56)[: planes.shape[1], : planes.shape[2], None] for _ in planes]
    mask = np.broadcast_to(masks, planes.shape)
    treat = partial(inpaint, mask=mask, depth_axis=0, **QUICK)
    return Draw(planes, np.where(mask, planes.mean(), planes), treat, str(view))


KINDS = {
    "textured-film": textured_film,
    "changing-film": changing_film,
    "noisy-cube": noisy_cube,
    "few-photons": few_photons,
    "far-outliers": far_outliers,
    "holed-stack": holed_stack,
}

_FILM, _CUBE = ("textured-film",), ("noisy-cube",)
RULES = {
    "differences": Rule(
        _FILM, {f"{_NOISE}.estimation.slabs.with_differences": lambda noise, *_: noise}
    ),
    "differences-shared": Rule(_FILM, {"planes.steadily": 0}),
    "differences-still": Rule(_FILM, {"planes.unchanged": 0}),
    "differences-slow": Rule(_FILM, {"planes.mostly_noise": np.inf}),
    "differences-copies": Rule(_FILM, {"planes.duplicate": 0}),
    "differences-calmest": Rule(_FILM, {"planes.calmest": 0.5}),
    "differences-overstated": Rule(_FILM, {"planes.overstated": 1}),
    "differences-cancelled": Rule(_FILM, {"planes.most_left": np.inf}),
    "planes-drift": Rule(("changing-film",), {"planes.most_drift": [1e9, 1e9]}),
    "planes-step": Rule(("changing-film",), {"planes.most_step": 1e9}),
    "regression": Rule(_CUBE, {f"{_NOISE}.estimation.bands._regress": lambda _: None}),
    "regression-related": Rule(_CUBE, {"bands.related": np.inf}),
    "regression-missed": Rule(_CUBE, {"bands.missed": np.inf}),
    "regression-many": Rule(_CUBE, {"bands.many": 1}),
    "regression-shared": Rule(_CUBE, {"bands.mostly_shared": np.inf}),
    "regression-uneven": Rule(_CUBE, {"bands.uneven": 1}),
    "sharing": Rule(_CUBE, {"sharing.least_bands": np.inf}),
    "sharing-exact": Rule(_CUBE, {"sharing.exact": 1e-30}),
    "sharing-new": Rule(_CUBE, {"sharing.least_new": 1e-6}),
    "sharing-beyond": Rule(_CUBE, {"sharing.beyond": np.inf}),
    "outliers": Rule(("far-outliers",), {"encoding.stray_distance": 1e9}),
    "most-change": Rule(
        ("far-outliers", "few-photons", "correlated"), {"encoding.most_change": np.inf}
    ),
    "least-variance": Rule(("few-photons", "shot"), {"encoding.least_variance": 1e-6}),
    "keep-light": Rule(("few-photons",), {"light.most_factor": 1}),
    "speckle-dips": Rule(("speckle",), {"speckle.deepest": np.inf}),
    "one-receiver": Rule(("rician",), {"rician.most_apart": 1}),
    "fill-tension": Rule(("holes",), {"inpainting.tension": 0}),
}
FITTED = {"speckle.deepest": Search(("speckle",), (1, 1.4, 1.9, 2.5, 3.5))}
