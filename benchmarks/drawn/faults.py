"""Stripes, dead lines, hot pixels and impulses; and inputs that have none."""

from functools import partial

import damage
import numpy as np
from scipy import ndimage

from drawn import Draw, Rule, Search, noise
from drawn.scenes import SUBJECTS, log_uniform, pick, scene, stored
from sklearn_qbrp._command import hints
from sklearn_qbrp._faults.marking import Faults

IMAGES = ("grey", "colour")
# A star field is what a user of ``hot_pixels`` is most likely to have.
SKIES = (*SUBJECTS, "stars", "stars")


def _marked(faults, view, image):
    """Return what the finders make of an image (H, W, C), or of its bands."""
    if view.layout == "bands":
        image = np.moveaxis(image, 2, 0)[..., None]
    marked = faults.mark(image[(None,) * (6 - image.ndim)])[0]
    return marked.data, np.ma.getmaskarray(marked)


def _draw(view, clean, image, about, stripes=None):
    """Measure what the option adds to ``denoise``."""
    faults = Faults(stripes, hot_pixels=not stripes)
    return Draw(
        clean,
        image,
        noise.denoiser(view, **faults._asdict()),
        f"{view}, {image.dtype}, {about}",
        control=noise.denoiser(view),
        probe=partial(_marked, faults, view),
    )


def _with_noise(rng, view):
    """Return a scene, which may be overexposed; it with noise; and the noise level."""
    clean = view.pixels
    if rng.random() < 0.15:
        clean = clean * rng.uniform(1.2, 2)
    sigma = pick(rng, (0, *log_uniform(rng, 1, 25, 5)))
    noisy = rng.normal(clean, sigma)
    if sigma and rng.random() < 0.3:
        gain = sigma**2 / 128
        noisy = gain * rng.poisson(clean / gain)
    if clean is not view.pixels:
        return clean.clip(None, 255), noisy.clip(None, 255), sigma
    return clean, noisy, sigma


def _random_offsets(rng, shape):
    width = pick(rng, (1, 1, 1, 2, 3, 4))
    offsets = np.repeat(rng.normal(size=shape), width, axis=0)[: shape[0]]
    return offsets * log_uniform(rng, 1.5, 20)


def _periodic_offsets(rng, shape):
    period = pick(rng, (2, 2, 3, 4, 8, 10, 16))
    offsets = rng.normal(size=(period, shape[1]))[np.arange(shape[0]) % period]
    return offsets * log_uniform(rng, 1.5, 15)


def _lone_offsets(rng, shape):
    offsets = np.zeros(shape)
    for left in rng.integers(shape[0], size=rng.integers(1, 6)):
        height = pick(rng, (-1, 1)) * log_uniform(rng, 10, 60)
        offsets[left : left + pick(rng, (1, 1, 1, 2, 3, 5))] = height
    return offsets


def _mixed_offsets(rng, shape):
    other = pick(rng, (_periodic_offsets, _lone_offsets))
    return _random_offsets(rng, shape) / 2 + other(rng, shape)


def stripes(offsets_of, rng, pictures):
    view = scene(rng, pictures, IMAGES)
    clean, image, sigma = _with_noise(rng, view)
    direction = pick(rng, ("columns", "columns", "rows", "both"))
    n_apart = pick(rng, (1, image.shape[2]))
    for axis in {"columns": [1], "rows": [0], "both": [0, 1]}[direction]:
        offsets = offsets_of(rng, (image.shape[axis], n_apart))
        image = image + np.expand_dims(offsets - offsets.mean(axis=0), 1 - axis)
    about = f"noise {sigma:.0f}, {direction} of {offsets.std():.0f}"
    return _draw(view, *stored(rng, clean, image), about, direction)


def dead_lines(rng, pictures):
    view = scene(rng, pictures, IMAGES)
    clean, image, sigma = _with_noise(rng, view)
    for left in rng.integers(image.shape[1], size=rng.integers(1, 4)):
        line = image[:, left : left + pick(rng, (1, 1, 1, 2, 3))]
        level = pick(rng, (0, 255, rng.uniform(0, 255)))
        line[:] = rng.normal(level, pick(rng, (0, 0, sigma)), line.shape)
    return _draw(view, *stored(rng, clean, image), f"noise {sigma:.0f}", "columns")


def no_stripes(rng, pictures):
    """Draw scenes without stripes. Some have a fence, or are sparse counts."""
    view = scene(rng, pictures, IMAGES)
    if rng.random() < 0.1:
        height, width, _ = view.pixels.shape
        posts = np.arange(width) % rng.integers(6, 30) < rng.integers(1, 4)
        cover = ndimage.gaussian_filter1d(posts * 1.0, rng.uniform(0.1, 1))[:, None]
        part = view.pixels[int(height * rng.uniform(0.1, 0.6)) :]
        part += cover * (rng.uniform(0, 255) - part)
        view = view._replace(subject=f"{view.subject} with a fence")
    clean, image, sigma = _with_noise(rng, view)
    if view.subject == "counts":
        return _draw(view, *noise.sparse_counts(rng, clean), "sparse", "both")
    return _draw(view, *stored(rng, clean, image), f"noise {sigma:.0f}", "both")


def band_stripes(is_striped, rng, pictures):
    """Draw a cube. In some, the bands are unrelated, like separate stains."""
    view = scene(rng, pictures, ("bands",), ("photo",))
    height, width, n_bands = view.pixels.shape
    if rng.random() < 0.25:
        for band in range(pick(rng, (1, n_bands))):
            other = scene(rng, pictures, ("grey",), sides=(80, 80)).pixels
            view.pixels[..., band] = other[:height, :width, 0]
        view = view._replace(subject="unrelated photos")
    sigma = log_uniform(rng, 1, 15)
    image = rng.normal(view.pixels, sigma)
    if is_striped:
        offsets = pick(rng, (_random_offsets, _random_offsets, _lone_offsets))
        for band in rng.permutation(n_bands)[: rng.integers(1, n_bands + 1)]:
            added = offsets(rng, (width, 1))[:, 0]
            image[..., band] += added - added.mean()
        if rng.random() < 0.2:
            image[:, rng.integers(width), rng.integers(n_bands)] = 0
    about = f"noise {sigma:.0f}"
    return _draw(view, *stored(rng, view.pixels, image), about, "columns")


def _stuck(rng, image, n_sites):
    """Add single pixels that are too bright, or stuck at either end."""
    hit = np.zeros(image.shape, bool)
    hit.flat[rng.integers(image.size, size=n_sites)] = True
    hot = image + log_uniform(rng, 40, 600, image.shape)
    return np.where(
        hit, pick(rng, (hot, hot, 255, rng.choice([0, 255], hit.shape))), image
    )


def _clumps(rng, image, n_sites):
    """Add short tracks of two to six pixels, as cosmic rays leave."""
    image = image.copy()
    for _ in range(n_sites // 4 + 1):
        steps = rng.integers(-1, 2, (rng.integers(2, 7), 2))
        track = (steps.cumsum(axis=0) + rng.integers(image.shape[:2])) % image.shape[:2]
        heights = log_uniform(rng, 80, 600) * rng.uniform(0.5, 1, (len(track), 1))
        image[*track.T] += heights
    return image


def _spots(rng, image, n_sites):
    """Add hot sites of a Bayer sensor, which demosaicing spreads in one colour."""
    sites = np.zeros(image.shape)
    places = rng.integers(image.size, size=n_sites // 4 + 1)
    sites.flat[places] = log_uniform(rng, 60, 250, len(places))
    tent = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])
    cross = np.array([[0, 0.25, 0], [0.25, 1, 0.25], [0, 0.25, 0]])
    for colour, spread in enumerate((tent, cross, tent)):
        sites[..., colour] = ndimage.convolve(sites[..., colour], spread)
    return image + sites


def hot_pixels(add, rng, pictures):
    view = scene(rng, pictures, ("colour",) if add is _spots else IMAGES, SKIES)
    if view.subject == "photo" and rng.random() < 0.5:  # a long exposure at night
        view = view._replace(pixels=view.pixels * rng.uniform(0.15, 0.5))
    clean, image, sigma = _with_noise(rng, view)
    n_sites = int(image[..., 0].size * log_uniform(rng, 2e-4, 1e-2)) + 1
    if view.subject == "counts" and add is _stuck:
        clean, image = noise.sparse_counts(rng, clean)
        image.flat[rng.integers(image.size, size=n_sites // 8 + 1)] = 40
        return _draw(view, clean, image, "sparse")
    about = f"noise {sigma:.0f}, {n_sites} sites"
    return _draw(view, *stored(rng, clean, add(rng, image, n_sites)), about)


def impulses(values, rng, pictures):
    """Replace 1% to 30% of the pixels. Some pictures are then saved as JPEG."""
    view = scene(rng, pictures, IMAGES, SUBJECTS[:-1], sides=(64, 128))
    clean, image, sigma = _with_noise(rng, view)
    share = log_uniform(rng, 0.01, 0.3)
    shape = (*image.shape[:2], pick(rng, (1, image.shape[2])))
    if values == "salt":
        wrong = 255 * (rng.random(shape) < pick(rng, (0.5, 0.5, 0.5, 1)))
    else:
        wrong = rng.uniform(0, 255, image.shape)
    image = np.where(rng.random(shape) < share, wrong, image.clip(0, 255))
    about = f"noise {sigma:.0f}, {share:.0%}"
    if rng.random() < 0.15:
        saved = damage.jpeg(image.squeeze(), int(rng.integers(75, 96)))
        return _draw(view, clean, saved.reshape(image.shape), f"{about}, JPEG")
    return _draw(view, *stored(rng, clean, image), about)


def no_hot_pixels(rng, pictures):
    view = scene(rng, pictures, IMAGES, SKIES)
    if view.subject == "counts":
        clean, counts = noise.sparse_counts(rng, view.pixels)
        scale = pick(rng, (1, 0.37))
        return _draw(view, clean * scale, counts * scale, "sparse")
    if view.subject == "photo" and rng.random() < 0.3:  # Its noise is clipped at black.
        view = view._replace(pixels=view.pixels * rng.uniform(0.05, 0.5))
    clean, image, sigma = _with_noise(rng, view)
    return _draw(view, *stored(rng, clean, image), f"noise {sigma:.0f}")


def speckle_hint(rng, pictures):
    """Measure what a user gains by following the hint of ``qbrp noise``."""
    view = scene(rng, pictures, IMAGES, sides=(100, 160))
    light = view.pixels + 5
    add = pick(rng, (noise.speckle, noise.speckle, noise.white, noise.shot, None))
    image = add(rng, light).clip(0) if add else light

    def treat(image):
        kind = "speckle" if hints._is_speckled(image) else "auto"
        return noise.denoiser(view, noise_kind=kind)(image)

    def probe(image):
        return [np.array(hints._is_speckled(image))]

    about = f"{view}, {add.__name__ if add else 'clean'}"
    return Draw(light, image, treat, about, noise.denoiser(view), probe)


KINDS = {
    "random-stripes": partial(stripes, _random_offsets),
    "periodic-stripes": partial(stripes, _periodic_offsets),
    "lone-stripes": partial(stripes, _lone_offsets),
    "mixed-stripes": partial(stripes, _mixed_offsets),
    "dead-lines": dead_lines,
    "no-stripes": no_stripes,
    "band-stripes": partial(band_stripes, True),
    "no-band-stripes": partial(band_stripes, False),
    "stuck-pixels": partial(hot_pixels, _stuck),
    "clumps": partial(hot_pixels, _clumps),
    "spots": partial(hot_pixels, _spots),
    "salt": partial(impulses, "salt"),
    "impulses": partial(impulses, "any"),
    "no-hot-pixels": no_hot_pixels,
    "speckle-hint": speckle_hint,
}

# Each rule is tried on the damage that it was made for, and on inputs without any.
RANDOM = ("random-stripes", "no-stripes")
PERIODIC = ("periodic-stripes", "no-stripes")
LONE = ("lone-stripes", "no-stripes")
DEAD = ("dead-lines", "no-stripes")
BANDS = ("band-stripes", "no-band-stripes")
STUCK = ("stuck-pixels", "no-hot-pixels")
CLUMPS = ("clumps", "no-hot-pixels")
SPOTS = ("spots", "no-hot-pixels")
SALT = ("salt", "no-hot-pixels")
IMPULSES = ("impulses", "no-hot-pixels")
HINT = ("speckle-hint",)
_FINDERS = "sklearn_qbrp._faults"

RULES = {
    "flat-weights": Rule(RANDOM, {"stripes.calm": 1e9}),
    "runs-through": Rule(LONE, {f"{_FINDERS}.stripes._runs_through": lambda *_: True}),
    "evidence": Rule(RANDOM, {"stripes.evidence": 0}),
    "unsteady": Rule(RANDOM, {"stripes.unsteady": 2}),
    "pooled-errors": Rule(RANDOM, {"stripes.pooling": 0.01}),
    "doubt": Rule(RANDOM, {"stripes.most_doubt": 1}),
    "periodic": Rule(PERIODIC, {"stripes.longest_period": 1}),
    "lone": Rule(LONE, {"stripes.jump": 1e9}),
    "steady-jumps": Rule(LONE, {"stripes.steady": 0}),
    "sharp-jumps": Rule(LONE, {"stripes.sharp": 1e9}),
    "stuck-lines": Rule(DEAD, {"stripes.stuck": 0}),
    "blank-lines": Rule(DEAD, {"stripes.blank": 0}),
    "fence": Rule(DEAD, {"stripes.most_dead": 1}),
    "band-regression": Rule(BANDS, {"band_stripes.least_bands": 1e9}),
    "unrelated-bands": Rule(BANDS, {"band_stripes.most_unexplained": 1e9}),
    "far-band-stripes": Rule(BANDS, {"band_stripes.far": 1e9}),
    "noise-unit": Rule(STUCK, {"hot_pixels.steps": 0}),
    "range-unit": Rule(STUCK, {"hot_pixels.share": 1e-4}),
    "events": Rule(STUCK, {"hot_pixels.events": 0}),
    "texture": Rule(STUCK, {"hot_pixels.spreads": 0}),
    "thin-wings": Rule(STUCK, {"hot_pixels.thin_wing": 0.08}),
    "star-field": Rule(STUCK, {"hot_pixels.least_stars": 1e9}),
    "clumps": Rule(CLUMPS, {"hot_pixels.clump": 0}),
    "spots": Rule(SPOTS, {"hot_pixels.leak": 0}),
    "grains": Rule(SALT, {"hot_pixels.far": 2}),
    "spike": Rule(SALT, {"hot_pixels.spike": 0}),
    "paper": Rule(SALT, {"hot_pixels.paper": 2}),
    "dense-impulses": Rule(IMPULSES, {"hot_pixels.dense": 2}),
    "calm-windows": Rule(IMPULSES, {"hot_pixels.calm": 1}),
    "crowded": Rule(IMPULSES, {"hot_pixels.crowded": 2}),
    "stars-amid-impulses": Rule(
        STUCK, {f"{_FINDERS}.peaks.find_stars": lambda _, summits, __: summits[:0]}
    ),
    "strokes": Rule(IMPULSES, {"impulses.stroke_share": 2}),
    "even-speckle": Rule(HINT, {"hints.most_spread": 1e9}),
    "speckle-contrast": Rule(HINT, {"hints.least_contrast": 0}),
    "speckle-slope": Rule(HINT, {"hints.least_slope": -9}),
}

FITTED = {
    "stripes.strips": Search(RANDOM + LONE[:1], (6, 12, 16)),
    "stripes.window": Search(RANDOM, ([3, 3], [5, 5], [9, 3])),
    "stripes.smoothing": Search(RANDOM, ([1, 0.5], [1.5, 1], [2.5, 0.5])),
    "stripes.calm": Search(RANDOM, (0.25, 0.6, 1)),
    "stripes.evidence": Search(RANDOM + PERIODIC[:1], (15, 20, 30, 40)),
    "stripes.jump": Search(LONE, (4, 5, 8)),
    "stripes.steady": Search(LONE, (1, 3)),
    "stripes.sharp": Search(LONE, (2.3, 3)),
    "stripes.pooling": Search(RANDOM, (1, 4)),
    "stripes.most_doubt": Search(RANDOM, (8, 32)),
    "stripes.unsteady": Search(RANDOM, (0.3, 0.5)),
    "stripes.blank": Search(DEAD, (0.2, 0.4)),
    "stripes.blank_noise": Search(DEAD, (1.5, 3)),
    "band_stripes.most_unexplained": Search(BANDS, (0.1, 0.4)),
    "band_stripes.far": Search(BANDS, (3, 6)),
    "band_stripes.rounds": Search(BANDS, (6, 20)),
    "hot_pixels.steps": Search(STUCK, (3, 5)),
    "hot_pixels.share": Search(STUCK, (0.05, 0.12)),
    "hot_pixels.spreads": Search(STUCK, (2, 3)),
    "hot_pixels.summit": Search(CLUMPS + SPOTS[:1], (1.5, 3)),
    "hot_pixels.clump": Search(CLUMPS, (4, 8)),
    "hot_pixels.member": Search(CLUMPS, (0.2, 0.35)),
    "hot_pixels.rim": Search(CLUMPS, (0.25, 0.6)),
    "hot_pixels.leak": Search(SPOTS, (0.2, 0.3)),
    "hot_pixels.dense": Search(IMPULSES, (0.0015, 0.006)),
    "hot_pixels.calm": Search(IMPULSES, (0.2, 0.5)),
    "impulses.outlier": Search(IMPULSES, (0.2, 0.3)),
    "impulses.unseen": Search(IMPULSES, (2, 6)),
    "impulses.rounds": Search(IMPULSES, (3, 7)),
    "impulses.freedom": Search(IMPULSES, (6, 24)),
    "impulses.least_error": Search(IMPULSES, (0.002, 0.008)),
    "impulses.chance": Search(IMPULSES, (0.25, 0.5)),
    "impulses.alike": Search(IMPULSES, (0.2, 0.4)),
    "impulses.coincidence": Search(IMPULSES + SALT[:1], (1e-5, 1e-3)),
    "impulses.stroke_share": Search(IMPULSES, (0.25, 0.5)),
    "impulses.stroke_window": Search(IMPULSES, (9, 13)),
}
