"""Clean scenes of every layout, and the types in which they are stored."""

from typing import NamedTuple

import numpy as np
import phantoms
from drawings import drawing
from PIL import Image, ImageDraw, ImageFont
from protocol import LUMA
from scipy import ndimage, special

SIDES = (64, 160)  # of an image
STACK_SIDES = (48, 80)  # of a stack's planes
# How often each is drawn, unless a kind names its own.
SUBJECTS = ("photo",) * 6 + ("drawing", "text", "stars", "counts")
LAYOUTS = ("grey", "colour") * 4 + ("batch", "bands", "volume", "film")
DTYPES = ("uint8", "uint16", "float32", "float64")


class Scene(NamedTuple):
    """Clean float64 pixels on 0-255, and the keywords that describe their axes.

    The shape is (H, W, C) or (planes, H, W, C). A grey scene has one channel.
    A "batch" is of separate images, which the estimators take.
    """

    pixels: np.ndarray
    axes: dict
    subject: str
    layout: str

    def __str__(self):
        return f"{self.subject}, {self.layout}, {'x'.join(map(str, self.pixels.shape))}"


def pick(rng, options):
    return options[rng.integers(len(options))]


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def photo(rng, pictures, shape):
    """Crop a photograph. Half of them are reduced first, which makes detail denser."""
    image = pick(rng, pictures)
    most = min(image.shape[0] // shape[0], image.shape[1] // shape[1], 3)
    if most < 1:
        raise SystemExit(f"a picture is smaller than {shape[0]} x {shape[1]} pixels")
    factor = pick(rng, (1, rng.integers(1, most + 1), most))
    height, width = np.multiply(shape, factor)
    top = rng.integers(image.shape[0] - height + 1)
    left = rng.integers(image.shape[1] - width + 1)
    crop = image[top : top + height, left : left + width]
    return crop.reshape(shape[0], factor, shape[1], factor, 3).mean(axis=(1, 3))


def shapes(rng, _, shape):
    """Draw flat shapes, lines and a few words."""
    return drawing(max(*shape, 80), rng.integers(1 << 30))[: shape[0], : shape[1]]


def text(rng, _, shape):
    """Print a page, which may be ruled like a table."""
    paper = int(pick(rng, (255, rng.integers(190, 250))))
    ink = int(pick(rng, (0, rng.integers(10, 80))))
    size = int(rng.integers(9, 22))
    page = Image.new("L", shape[::-1], paper)
    pen = ImageDraw.Draw(page)
    pen.fontmode = pick(rng, ("L", "L", "1"))  # The last has no shades of grey.
    for top in range(2, shape[0], int(size * rng.uniform(1.2, 1.8))):
        letters = rng.choice(list("abcdefghiijklmnopqrstuvwxyzAT1.,     "), shape[1])
        pen.text((3, top), "".join(letters), ink, ImageFont.load_default(size))
    if rng.random() < 0.3:
        top, bottom = shape[0] * rng.uniform((0.05, 0.6), (0.3, 0.95))
        for left in range(10, shape[1], rng.integers(20, 60)):
            pen.line((left, top, left, bottom), ink)
    return np.asarray(page.convert("RGB"), dtype=float)


def stars(rng, _, shape):
    """Strew a dim sky with stars of one width, most of them faint."""
    width = log_uniform(rng, 0.45, 2)
    sky = np.full((*shape, 3), rng.uniform(5, 40))
    for _ in range(int(np.prod(shape) * log_uniform(rng, 3e-4, 5e-3)) + 1):
        edges = [np.arange(side + 1) - rng.uniform(0, side) for side in shape]
        star = np.outer(*(np.diff(special.ndtr(edge / width)) for edge in edges))
        colour = log_uniform(rng, 8, 210) * rng.uniform(0.7, 1, 3)
        sky += star[..., None] / star.max() * colour
    return sky.clip(0, 255)


def glow(rng, _, shape):
    """Light a few soft patches on black, as a photon counter sees a specimen."""
    field = ndimage.gaussian_filter(rng.normal(size=shape), rng.uniform(2, 10))
    light = (field / field.std()).clip(0) ** 2 + rng.uniform(0, 0.3)
    return np.dstack([255 * light / light.max()] * 3)


_PAINTERS = {
    "photo": photo,
    "drawing": shapes,
    "text": text,
    "stars": stars,
    "counts": glow,
}


def _cube(rng, image):
    """Mix smooth spectra, in amounts that an image's colours give."""
    n_bands = rng.integers(4, 25)
    amounts = np.dstack([image, image[..., :1] * image[..., 2:] / 255])
    spectra = ndimage.gaussian_filter1d(rng.normal(size=(4, n_bands)), n_bands / 8)
    cube = amounts @ np.exp(spectra / spectra.std() * rng.uniform(0.3, 1))
    return cube * (255 / max(cube.max(), 1))


def scene(rng, pictures, layouts=LAYOUTS, subjects=SUBJECTS, sides=None):
    """Draw a clean scene, in one of the layouts and of one of the subjects."""
    layout = pick(rng, layouts)
    subject = pick(rng, subjects)
    low, high = sides or (SIDES if layout in ("grey", "colour") else STACK_SIDES)
    shape = tuple(rng.integers(low, high + 1, 2).tolist())
    n_planes = int(rng.integers(4, 11))
    paint = _PAINTERS[subject]
    axes = {"depth_axis": 0} if layout in ("volume", "film") else {}
    if layout == "batch":
        pixels = np.array([paint(rng, pictures, shape) for _ in range(n_planes)])
    elif layout == "volume":
        subject = pick(rng, ("volume", "filaments"))
        pixels = getattr(phantoms, subject)(rng, (n_planes, *shape), 1)
    elif layout == "film":
        view = paint(rng, pictures, (2 * shape[0], 2 * shape[1]))
        pixels = phantoms.video(rng, view, (n_planes, *shape), rng.uniform(0, 3))
    else:
        pixels = paint(rng, pictures, shape)
    if layout == "bands":
        pixels = _cube(rng, pixels)
        axes = {"channels": "bands"}
    elif layout != "colour" and (layout in ("grey", "volume") or rng.random() < 0.5):
        pixels = pixels @ LUMA[:, None]
    return Scene(pixels.clip(0, 255), axes, subject, layout)


def stored(rng, clean, damaged, dtypes=DTYPES):
    """Return both arrays in the units of a random type, and the second in that type.

    8 bits clip the damage. 16 bits have room for it, and floats have any scale.
    """
    dtype = np.dtype(pick(rng, dtypes))
    if dtype.kind == "f":
        scale = pick(rng, (1, 1 / 255, log_uniform(rng, 1e-6, 1e6)))
        return clean * scale, (damaged * scale).astype(dtype)
    if dtype == np.uint16:
        scale = pick(rng, (4, 16, 64))
        clean = (clean + 100) * scale
        damaged = (damaged + 100) * scale
    return clean, np.rint(damaged).clip(0, np.iinfo(dtype).max).astype(dtype)
