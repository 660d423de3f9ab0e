"""Stripes, dead lines, hot pixels and impulses; and inputs that have none."""

from functools import partial

import damage
import numpy as np
from scipy import ndimage

from drawn import Draw, noise
from drawn.scenes import SUBJECTS, log_uniform, pick, scene, stored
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
}
