"""Pixels without data, and flat parts of a scene that must not pass for them.

The gain is measured from the same call with the right mask, so 0 dB is perfect.
"""

from functools import partial

import damage
import numpy as np
from scipy import ndimage

from drawn import QUICK, Draw, Rule, changed
from drawn.noise import denoiser
from drawn.scenes import log_uniform, pick, scene
from sklearn_qbrp import deblur, inpaint
from sklearn_qbrp._data.gaps import mark_gaps, sample_lines, survey

_FLAT = ("grey", "grey", "colour")
_PACKAGE = "sklearn_qbrp._data"


def found(image):
    batch = image[None, None, None]
    pixels = mark_gaps(batch, survey(sample_lines(batch))).pixels
    return [np.ma.getmaskarray(pixels)]


def with_mask(treat, gaps, image):
    """Treat an image with these gaps, and let nothing else be found."""
    with changed({f"{_PACKAGE}.gaps._find_gaps": lambda *_: None}):
        return np.ma.getdata(treat(np.ma.MaskedArray(image, gaps)))


def as_draw(view, clean, image, gaps, about, treat=None):
    treat = treat or denoiser(view)
    gaps = np.broadcast_to(gaps, image.shape)
    control = partial(with_mask, treat, gaps)
    about = f"{view}, {image.dtype}, {about}"
    return Draw(np.where(gaps, image, clean), image, treat, about, control, found)


def outside(rng, shape):
    """Mark a side, a frame, or what lies around a disc, a turned picture or a blob."""
    rows, columns = np.indices(shape)
    radius = np.hypot(rows / shape[0] - 0.5, columns / shape[1] - 0.5)
    width = rng.integers(1, min(shape) // 3)
    turned = ndimage.rotate(np.ones(shape), rng.uniform(2, 45), reshape=False, order=0)
    bumps = ndimage.gaussian_filter(rng.normal(size=shape), 4)
    options = (
        columns < width,
        ~np.pad(np.ones(np.subtract(shape, 2 * width), bool), width),
        radius > rng.uniform(0.3, 0.55),
        turned < 0.5,
        radius + 0.03 * bumps / bumps.std() > 0.4,
    )
    return pick(rng, options)[..., None]


def padding(rng, pictures):
    view = scene(rng, pictures, _FLAT, ("photo",) * 4 + ("stars", "counts"))
    noisy = rng.normal(view.pixels, log_uniform(rng, 1, 30))
    if rng.random() < 0.5:
        noisy = noisy.round().clip(0, 255).astype(np.uint8)
    value = pick(rng, (0, 0, 114, 255))
    gaps = outside(rng, noisy.shape[:2])
    noisy[gaps[..., 0]] = value
    return as_draw(view, view.pixels, noisy, gaps, f"padded with {value}")


def codes(rng, pictures):
    view = scene(rng, pictures, _FLAT)
    noisy = rng.normal(view.pixels, log_uniform(rng, 1, 30))
    gaps = np.zeros(noisy.shape[:2], bool)
    for _ in range(rng.integers(1, 5)):
        field = ndimage.gaussian_filter(
            rng.normal(size=gaps.shape), pick(rng, (0, 1, 6))
        )
        chosen = field >= np.quantile(field, 1 - log_uniform(rng, 1e-4, 0.15))
        noisy[chosen] = pick(rng, (-9999, -8888, -999, 32767, 65535))
        gaps |= chosen
    return as_draw(view, view.pixels, noisy, gaps[..., None], "codes")


def flat_scene(rng, pictures):
    """Draw clipped light or shadow, JPEG's flat blocks, or a few photons."""
    view = scene(rng, pictures, _FLAT)
    name = pick(rng, ("bright", "dark", "jpeg", "photons"))
    if name == "photons":
        clean = view.pixels * log_uniform(rng, 1e-4, 3e-2)
        image = rng.gamma(rng.poisson(clean), 300).round()
        return as_draw(view, 300 * clean, image, False, name)
    clean = {
        "bright": view.pixels * rng.uniform(1.2, 3),
        "dark": view.pixels - rng.uniform(10, 100),
        "jpeg": view.pixels,
    }[name]
    image = rng.normal(clean, log_uniform(rng, 0.5, 20)).round().clip(0, 255)
    if name == "jpeg":
        image = np.atleast_3d(damage.jpeg(image.squeeze(), int(rng.integers(10, 95))))
    return as_draw(view, clean.clip(0, 255), image.astype(np.uint8), False, name)


def flat_holes(rng, pictures):
    """Draw scratches in a picture without noise, whose flat parts are to fill them."""
    view = scene(rng, pictures, _FLAT, ("photo", "photo", "drawing", "text"))
    image = (view.pixels * pick(rng, (1, rng.uniform(1, 3)))).round().clip(0, 255)
    if rng.random() < 0.5:
        image = np.atleast_3d(damage.jpeg(image.squeeze(), int(rng.integers(10, 95))))
    mask = damage.scratches(rng, max(image.shape))[: image.shape[0], : image.shape[1]]
    treat = partial(inpaint, mask=mask, n_steps=4, **QUICK)
    draw = as_draw(view, 1.0 * image, image, False, "scratched", treat)
    return draw._replace(
        probe=lambda x: found(np.ma.masked_where(x * 0 + mask[..., None], x))
    )


def turned_blur(rng, pictures):
    """Draw a blurred picture that was turned, and perhaps blended with its padding."""
    view = scene(rng, pictures, ("grey",), ("photo",), (64, 112))
    turn = partial(
        ndimage.rotate,
        angle=rng.uniform(2, 45),
        reshape=False,
        order=pick(rng, (0, 1)),
        mode="grid-constant",
    )
    soft = ndimage.gaussian_filter(view.pixels, (1.5, 1.5, 0))
    image = turn(rng.normal(soft, log_uniform(rng, 0.3, 3))).round().clip(0, 255)
    gaps = turn(np.ones(image.shape)) < 0.999
    treat = partial(deblur, psf=1.5, **QUICK)
    return as_draw(view, turn(view.pixels), image, gaps, "turned", treat)


KINDS = {
    "padding": padding,
    "codes": codes,
    "turned-blur": turned_blur,
    "flat-scene": flat_scene,
    "flat-holes": flat_holes,
}

_ALL = ("padding", "turned-blur", "flat-scene", "flat-holes")
RULES = {
    "codes": Rule(
        ("codes", "flat-scene"), {f"{_PACKAGE}.gaps.mark_codes": lambda *_: False}
    ),
    "padding": Rule(_ALL, {"padding.least_ends": np.inf}),
    "padding-ends": Rule(_ALL, {"padding.least_ends": 1}),
    "padding-drawing": Rule(_ALL, {"padding.most_flat": 1e9}),
    "padding-abrupt": Rule(_ALL, {"padding.least_abrupt": 2}),
    "padding-least-step": Rule(_ALL, {"padding.least_step": 1e-9}),
    "padding-around": Rule(_ALL, {"padding.most_inner": 1}),
    "padding-rise": Rule(_ALL, {"padding.least_rise": 0}),
    "padding-alone": Rule(_ALL, {"padding.most_alone": 0}),
}
