"""Clean scenes, as float32 (side, side, 3) from 0 to 1: photographs and drawings."""

from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def blur(image, width):
    """Blur the two axes before the last."""
    widths = (0,) * (image.ndim - 3) + (*np.broadcast_to(width, 2), 0)
    return ndimage.gaussian_filter(image, widths, truncate=3)


def smooth_field(rng, side, finest, coarsest):
    """Return a random field (side, side, 1) whose hills are so many pixels wide."""
    count = round(side / log_uniform(rng, finest, coarsest)) + 2
    knots = Image.fromarray(rng.standard_normal((count, count), np.float32))
    return np.array(knots.resize((side, side), Image.BICUBIC))[..., None]


def wave_phase(rng, side, period, angle, wobble=0.8):
    """Return the phase (side, side, 1) of a wave, which may not be straight."""
    y, x = np.indices((side, side), np.float32)[..., None]
    distance = x * np.float32(np.cos(angle)) + y * np.float32(np.sin(angle))
    bend = rng.uniform(0, wobble) * rng.integers(2) * smooth_field(rng, side, 15, 150)
    return (2 * np.pi / period * distance + bend + rng.uniform(0, 7)).astype(np.float32)


@cache
def photographs(folder):
    paths = sorted(Path(folder).glob("*.png"))
    if not paths:
        raise SystemExit(f"{folder} holds no PNG file")
    return [Image.open(path).convert("RGB") for path in paths]


def _turned(rng, image):
    image = np.rot90(image, rng.integers(4))
    return np.ascontiguousarray(image[:, :: rng.choice([1, -1])])


def photograph(rng, folder, side, zooms=(0.35, 4), resample=Image.LANCZOS):
    """Crop and resize a photograph, and vary its tones and colours."""
    images = photographs(folder)
    image = images[rng.integers(len(images))]
    zoom = 1 if rng.random() < 0.25 else log_uniform(rng, *zooms)
    size = min(round(side / zoom), *image.size)
    left, top = (rng.integers(length - size + 1) for length in image.size)
    crop = image.crop((left, top, left + size, top + size))
    if size < side:  # Rounding would leave faint noise in an enlargement.
        planes = [plane.convert("F") for plane in crop.split()]
        pixels = np.dstack([plane.resize((side, side), resample) for plane in planes])
    else:
        pixels = np.asarray(crop.resize((side, side), resample), np.float32)
    pixels = np.clip(_turned(rng, pixels) / 255, 0, 1)
    if rng.random() < 0.3:
        pixels = pixels[..., rng.permutation(3)]
    if rng.random() < 0.4:
        grey = pixels.mean(axis=2, keepdims=True)
        pixels = np.clip(grey + log_uniform(rng, 0.4, 2) * (pixels - grey), 0, 1)
        pixels **= log_uniform(rng, 0.7, 1.5)
    return woven(rng, pixels) if rng.random() < 0.08 else pixels


def woven(rng, image):
    """Give a whole image the texture of cloth or of wood."""
    side = len(image)
    y, x = np.indices((side, side), np.float32)[..., None]
    field = rng.standard_normal((side, side, 1), np.float32)
    if rng.random() < 0.3:
        pattern = blur(
            field, rng.permutation([rng.uniform(0.4, 1.5), rng.uniform(4, 12)])
        )
    else:
        wobble = blur(field, 5)
        wobble *= rng.uniform(0, 1.5) / wobble.std()
        period, angle = log_uniform(rng, 3, 14), rng.uniform(0, np.pi)
        pattern = sum(
            rng.random()
            * np.sin((x * np.cos(a) + y * np.sin(a) + wobble) * 6.28 / period)
            for a in (angle, angle + np.pi / 2)
        )
    depth = log_uniform(rng, 0.02, 0.3) * np.exp(rng.normal(0, 0.25, 3)) / pattern.std()
    return (image * (1 + depth * pattern)).clip(0, 1).astype(np.float32)


def _colour(rng, saturation):
    colour = rng.uniform(0, 255) + rng.normal(0, saturation, 3)
    return tuple(np.clip(colour, 0, 255).astype(int).tolist())


def _shapes(rng, pen, size, saturation):
    for _ in range(int(log_uniform(rng, 2, 40))):
        colour, points = _colour(rng, saturation), rng.integers(0, size, 6).tolist()
        box = np.sort(np.reshape(points[:4], (2, 2)), axis=0).ravel().tolist()
        match rng.integers(4):
            case 0:
                pen.ellipse(box, colour)
            case 1:
                pen.rectangle(box, colour)
            case 2:
                pen.polygon(points, colour)
            case _:
                pen.line(points, colour, int(rng.integers(1, 6)))


def _text(rng, pen, size, saturation):
    height, colour = (
        round(size * log_uniform(rng, 0.04, 0.15)),
        _colour(rng, saturation),
    )
    font = ImageFont.load_default(height)
    alphabet = list("abcdefghijklmnopqrstuvwxyzABEMW0123.,      ")
    for top in range(0, size, round(height * rng.uniform(1, 2))):
        line = "".join(rng.choice(alphabet, 2 * size // height))
        pen.text((0, top), line, colour, font)


def _heap(rng, pen, size, saturation):
    """Cover the picture in small things of many sizes, as gravel or foliage does."""
    least = size * log_uniform(rng, 0.004, 0.03)
    count = min(int(0.25 * (size / least) ** 2), 6000)
    radii = least * np.minimum(rng.random(count) ** -0.5, rng.uniform(2, 12))
    reach = radii[:, None] * rng.uniform(rng.uniform(0.3, 1), 1, (count, 2))
    centres = rng.uniform(0, size, (count, 2))
    spread = rng.uniform(20, 110)
    colours = rng.uniform(128 - spread, 128 + spread, (count, 1))
    colours = (colours + rng.normal(0, saturation, (count, 3))).clip(0, 255)
    boxes = np.hstack([centres - reach, centres + reach]).tolist()
    draw = pen.ellipse if rng.random() < 0.7 else pen.rectangle
    for box, colour in zip(boxes, colours.astype(int).tolist(), strict=True):
        draw(box, tuple(colour))


def _hatching(rng, pen, size, saturation):
    for _ in range(rng.integers(1, 4)):
        gap, slant = size * log_uniform(rng, 0.015, 0.1), size * rng.normal(0, 0.5)
        colour, width = _colour(rng, saturation), max(int(gap * rng.uniform(0, 0.5)), 1)
        order = rng.choice([1, -1])
        for x in np.arange(-size, 2 * size, gap):
            pen.line([(x, 0)[::order], (x + slant, size)[::order]], colour, width)


def drawing(rng, side, heaps=0.4):
    """Draw shapes, text, heaps or hatching, with or without smoothed edges."""
    size, saturation = side * rng.choice([1, 2, 3]), log_uniform(rng, 3, 90)
    image = Image.new("RGB", (size, size), _colour(rng, saturation))
    layers = [_shapes, _text, _heap, _hatching]
    chances = np.array([0.3, 0.6 - heaps, heaps, 0.1])
    for layer in rng.choice(layers, rng.integers(1, 3), p=chances):
        layer(rng, ImageDraw.Draw(image), size, saturation)
    image = image.resize((side, side), (Image.BOX, Image.LANCZOS)[rng.integers(2)])
    pixels = _turned(rng, np.asarray(image, np.float32) / 255)
    if rng.random() < 0.25:
        pixels = pixels * np.linspace(rng.uniform(0.3, 1), 1, side, dtype="f")[:, None]
    return blur(pixels, rng.uniform(0.3, 1)) if rng.random() < 0.25 else pixels


def scene(rng, folder, side, zooms=(0.35, 4)):
    """Return a photograph, or now and then a drawing."""
    if rng.random() < 0.12:
        return drawing(rng, side)
    return photograph(rng, folder, side, zooms)


def night_sky(rng, image):
    """Return a few stars of an image's colours, and perhaps a faint glow of it."""
    side = len(image)
    stars = np.zeros((side, side, 1), np.float32)
    count = int(log_uniform(rng, 2, 400))
    stars[*rng.integers(side, size=(2, count)), 0] = rng.random(count) ** -0.8
    stars = blur(stars * (image + 0.2), log_uniform(rng, 0.5, 2))
    glow = rng.uniform(0, 0.5) * (rng.random() < 0.4) * blur(image, 5)
    return stars / stars.max() + glow


def dark_field(rng, image):
    """Keep blobs, filaments, points or stars of an image, on black."""
    if rng.random() < 0.2:
        return night_sky(rng, image)
    side, width = len(image), log_uniform(rng, 1, 5)
    n_fields = rng.choice([1, image.shape[2]])
    coarse = blur(rng.standard_normal((side // 4, side // 4, n_fields)), width)
    field = np.dstack(
        [
            Image.fromarray(plane.astype("f")).resize((side, side), Image.BICUBIC)
            for plane in np.moveaxis(coarse / coarse.std(), 2, 0)
        ]
    )
    match rng.choice(3, p=[0.6, 0.25, 0.15]):
        case 0:
            mask = field > np.quantile(field, 1 - log_uniform(rng, 0.04, 0.7))
        case 1:
            mask = np.abs(field) < log_uniform(rng, 0.03, 0.3)
        case _:
            mask = (
                (rng.random(field.shape) < 0.02) * (field > 0) * rng.random(field.shape)
            )
    light = image ** rng.uniform(0.3, 2) * blur(mask.astype("f"), rng.uniform(0.6, 2))
    light = light + rng.uniform(0, 0.5) * (rng.random() < 0.5) * blur(light, 6)
    return light / max(light.max(), 1e-6)
