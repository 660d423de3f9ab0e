"""Films and cubes, and the rules by which the engine groups their planes and bands."""

from functools import partial
from itertools import pairwise
from operator import itemgetter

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


def ground(rng, pictures, side=SIDE):
    """Draw a grey photograph, or a texture that is nowhere like itself."""
    if rng.random() < 0.6:
        return crop(rng, pictures, side).mean(axis=2)
    texture = ndimage.gaussian_filter(rng.normal(size=(side, side)), rng.uniform(1, 2))
    return 128 + rng.uniform(8, 40) * texture / texture.std()


def film(rng, pictures, n_planes):
    """Draw a scene that stays, drifts, shakes, fades, gains a pattern, or is cut."""
    story = rng.choice(["still", "drift", "shake", "fade", "pattern", "cut"])
    scene = ground(rng, pictures, 2 * SIDE)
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


def late_pattern(rng, pictures):
    """Draw a pattern that comes halfway, and judge only its place before it comes."""
    clean = np.tile(ground(rng, pictures), (96, 1, 1))
    sigma = rng.uniform(5, 30)
    height = sigma * rng.uniform(0.2, 1)
    clean[48:, 14:34, 14:34] += height * (-1) ** (np.arange(20) // 2)
    before = np.s_[:24, 14:34, 14:34]
    return Draw(
        clean[before],
        rng.normal(clean, sigma),
        lambda damaged: as_film(damaged)[before],
        f"a pattern of {height / sigma:.1f} sigma",
        control=itemgetter(before),
    )


def slices(rng, pictures):
    """Draw planes that keep some or none of the detail of the plane before."""
    kept = rng.choice([0, rng.uniform(0.1, 0.5)], p=[0.3, 0.7])
    clean = np.array([crop(rng, pictures).mean(axis=2) for _ in range(10)])
    clean -= clean.mean(axis=(1, 2), keepdims=True)
    clean *= 30 / clean.std(axis=(1, 2), keepdims=True).clip(10)
    for before, plane in pairwise(clean):
        plane[:] = kept * before + np.sqrt(1 - kept**2) * plane
    damaged = rng.normal(clean, rng.uniform(5, 30))
    return Draw(clean, damaged, as_film, f"a correlation of {kept:.2f}")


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


def specked_cube(rng, pictures):
    """Draw related bands or unrelated stains, with a bright speck in some of them."""
    n_bands = rng.integers(2, 9)
    clean = crop(rng, pictures) @ rng.random((3, n_bands)) / 1.5
    if unrelated := rng.random() < 0.5:
        clean = np.dstack([crop(rng, pictures)[..., 1] for _ in range(n_bands)])
    top, left = rng.integers(SIDE - 3, size=2)
    specked = np.ones(n_bands) if unrelated else rng.random(n_bands) < 0.3
    clean[top : top + 3, left : left + 3] += rng.uniform(500, 3000) * specked
    damaged = rng.normal(clean, rng.uniform(15, 40))
    return Draw(clean, damaged, as_cube, "stains" if unrelated else "related bands")


def resampled_cube(rng, pictures):
    """Draw bands that were interpolated from fewer, and their noise with them."""
    n_bands = rng.integers(2, 9)
    zoom = partial(ndimage.zoom, zoom=(1, 1, rng.integers(2, 5)), order=rng.integers(2))
    clean = crop(rng, pictures) @ rng.random((3, n_bands)) / 1.5
    noise = zoom(rng.normal(0, rng.uniform(5, 30), clean.shape))
    given = rng.random() < 0.5
    treat = partial(as_cube, sigma=noise.std(axis=(0, 1)) if given else "auto")
    return Draw(zoom(clean), zoom(clean) + noise, treat, f"sigma given: {given}")


KINDS = {
    "film": partial(film, n_planes=10),
    "long-film": partial(film, n_planes=48),
    "late-pattern": late_pattern,
    "slices": slices,
    "cube": cube,
    "specked-cube": specked_cube,
    "resampled-cube": resampled_cube,
}
RULES = {
    "lost-signal": Rule(["film", "cube"], {"lost_signal.significant": ALWAYS}),
    "lost-signal-course": Rule(["film"], {"lost_signal.most_kept": 0}),
    "still-margin": Rule(["long-film"], {"still.margin": 1}),
    "still-explained": Rule(["long-film"], {"still.explained": [-2, -1]}),
    "still-shaking": Rule(["long-film"], {"still.shaking": ALWAYS}),
    "still-ghost": Rule(["long-film", "late-pattern"], {"still.ghost": ALWAYS}),
    "motion-cut": Rule(["film", "slices"], {"motion.cut": 1e9}),
    "motion-steady": Rule(["film"], {"motion.steady": -1e9}),
    "motion-sure": Rule(["film", "slices"], {"motion.sure": 0}),
    "motion-faint": Rule(["film"], {"motion.faint": 1e-6}),
    "motion-shared": Rule(["film"], {"motion.most_shared": [1, 1]}),
    "components-related": Rule(["cube", "specked-cube"], {"components.related": 0}),
    "components-sure": Rule(["cube"], {"components.sure": 0}),
    "components-drowned": Rule(["cube"], {"components.drowned": 0}),
    "components-strong-edge": Rule(["specked-cube"], {"components.strong_edge": 1e9}),
    "components-too-small": Rule(["resampled-cube"], {"components.too_small": -1}),
}
