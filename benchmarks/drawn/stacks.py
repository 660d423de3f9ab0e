"""Films and cubes, and the rules by which the engine groups their planes and bands."""

from functools import partial

import numpy as np
from scipy import ndimage

from sklearn_qbrp import denoise

from . import QUICK, Draw, Rule

SIDE = 48
ALWAYS = [1e8, 1e9]  # a ramp whose start is never reached
as_film = partial(denoise, depth_axis=0, **QUICK)
as_cube = partial(denoise, channels="bands", **QUICK)


def crop(rng, pictures, side=SIDE):
    picture = pictures[rng.integers(len(pictures))]
    top, left = (rng.integers(length - side) for length in picture.shape[:2])
    return picture[top : top + side, left : left + side].astype(float)


def film(rng, pictures, n_planes):
    """Draw a scene that stays, drifts, shakes, fades, gains a pattern, or is cut."""
    story = rng.choice(["still", "drift", "shake", "fade", "pattern", "cut"])
    scene = crop(rng, pictures, 2 * SIDE).mean(axis=2)
    times = np.linspace(0, 1, n_planes)[:, None, None]
    shifts = np.zeros((n_planes, 2))
    if story == "drift":
        shifts = times[:, 0] * rng.uniform(-1, 1, 2) * rng.choice([1, 4, 20])
    if story == "shake":
        shifts = rng.normal(0, rng.uniform(0.1, 1), shifts.shape)
    middle = np.s_[SIDE // 2 : -SIDE // 2]
    clean = np.array([ndimage.shift(scene, by)[middle, middle] for by in shifts])
    if story == "fade":
        clean *= 1 - rng.uniform(0.2, 0.7) * times
    if story == "pattern":
        stripes = rng.uniform(3, 10) * (-1) ** (np.arange(20) // 2)
        clean[n_planes // 2 :, 14:34, 14:34] += stripes
    if story == "cut":
        clean[n_planes // 2 :] = crop(rng, pictures).mean(axis=2)
    noise = rng.normal(size=clean.shape)
    if shared := rng.choice([0, 0, 0, 0.7, 1.2]):
        noise = ndimage.gaussian_filter1d(noise, shared, axis=0)
    damaged = clean + rng.uniform(5, 40) * noise / noise.std()
    return Draw(clean, damaged, as_film, f"{story}, noise shared over {shared}")


def cube(rng, pictures):
    """Draw one or two families of bands, some of them faint, with uneven noise."""
    families = []
    for _ in range(rng.integers(1, 3)):
        spectra = ndimage.gaussian_filter1d(rng.random((3, rng.integers(3, 20))), 1.5)
        families.append(crop(rng, pictures) @ spectra / 1.5)
    clean = np.dstack(families)
    clean *= rng.choice([1, 0.05], clean.shape[2], p=[0.85, 0.15])
    clean[rng.integers(SIDE), rng.integers(SIDE)] += rng.choice([0, 2000])
    noise = rng.normal(size=clean.shape)
    noise += rng.choice([0, 0, 0.7]) * rng.normal(size=(SIDE, SIDE, 1))
    sigma = rng.uniform(5, 30) * rng.uniform(0.5, 1.5, clean.shape[2])
    return Draw(clean, clean + sigma * noise, as_cube, f"{len(families)} families")


KINDS = {
    "film": partial(film, n_planes=10),
    "long-film": partial(film, n_planes=48),
    "cube": cube,
}
RULES = {
    "still-margin": Rule(["long-film"], {"still.margin": 1}),
    "still-most-gain": Rule(["long-film"], {"still.most_gain": 1e3}),
    "still-explained": Rule(["long-film"], {"still.explained": [-2, -1]}),
    "still-shaking": Rule(["long-film"], {"still.shaking": ALWAYS}),
    "still-ghost": Rule(["long-film"], {"still.ghost": ALWAYS}),
    "motion-cut": Rule(["film"], {"motion.cut": 1e9}),
    "motion-apart": Rule(["film"], {"motion.apart": 1e9}),
    "motion-steady": Rule(["film"], {"motion.steady": -1e9}),
    "motion-sure": Rule(["film"], {"motion.sure": 0}),
    "motion-faint": Rule(["film"], {"motion.faint": 1e-6}),
    "motion-shared": Rule(["film"], {"motion.most_shared": [1, 1]}),
    "bands-related": Rule(["cube"], {"components.related": 0}),
    "bands-sure": Rule(["cube"], {"components.sure": 0}),
    "bands-drowned": Rule(["cube"], {"components.drowned": 0}),
    "bands-strong-edge": Rule(["cube"], {"components.strong_edge": 1e9}),
    "bands-too-small": Rule(["cube"], {"components.too_small": -1}),
}
