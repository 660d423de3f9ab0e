"""One call of each task, for the benchmarks of threads. Each takes ``n_threads``."""

import io
from functools import partial

import numpy as np
from PIL import Image
from protocol import LUMA, as_file, image_paths, load
from scipy import ndimage
from speed import tiled_shot

from sklearn_qbrp import CLQABRPDenoiser, deblur, denoise, inpaint, upscale


def random():
    return np.random.default_rng(0)


def kodak(data, number):
    return load(data / f"kodak/kodim{number:02}.png")


def mosaic(data):
    """Return four megapixels of twelve photographs."""
    rows = ((1, 2, 3), (5, 6, 7), (8, 11, 12), (20, 21, 23))
    return np.block([[[kodak(data, n)] for n in row] for row in rows])[:1750]


def noisy(clean, sigma=25):
    return as_file(random().normal(clean, sigma))


def cube(data, count):
    with np.load(data / "stacks/jasper.npz") as file:
        bands = file[file.files[0]][..., :180:3].astype(np.float32)
    clean = np.tile(bands * (255 / bands.max()), (count, count, 1))
    return partial(denoise, random().normal(clean, 15).astype("f"), channels="bands")


def batch(image):
    height, width = (side // 64 for side in image.shape[:2])
    tiles = image[: 64 * height].reshape(height, 64, width, 64, 3).swapaxes(1, 2)
    images = noisy(tiles.reshape(-1, 64, 64, 3))
    return lambda **threads: CLQABRPDenoiser(**threads).fit_transform(images)


def tennis(data, count=1):
    frames = np.array([load(path) for path in image_paths(data / "stacks/tennis")])
    return np.tile(frames, (1, count, count, 1))


def blurred(image):
    return partial(
        deblur, noisy(ndimage.gaussian_filter(image, (1.6, 1.6, 0)), 2.55), 1.6
    )


def striped(image):
    offsets = random().normal(0, 10, (*image.shape[:-3], 1, image.shape[-2], 1))
    return np.where(
        random().random(image.shape) < 0.002, 255, noisy(image + offsets, 15)
    )


def speckled(data):
    light = mosaic(data) @ LUMA + 5
    speckle = random().gamma(4, 1 / 4, light.shape)
    return partial(denoise, (light * speckle).astype("f"), noise_kind="speckle")


def compressed(data):
    file = io.BytesIO()
    Image.fromarray(as_file(mosaic(data))).save(file, "JPEG", quality=20)
    return partial(denoise, np.asarray(Image.open(file)), noise_kind="jpeg")


def with_holes(data):
    image = as_file(mosaic(data))
    return partial(inpaint, image, random().random(image.shape[:2]) < 0.5)


SMALL = {
    "a cube of 200 × 200 × 60": partial(cube, count=2),
    "96 images of 64 × 64": lambda data: batch(kodak(data, 1)),
    "tennis": lambda data: partial(denoise, noisy(tennis(data)), depth_axis=0),
    "deblurring kodim01": lambda data: blurred(kodak(data, 1)),
}
FAULTS = {"stripes": "columns", "hot_pixels": True}
LARGE = {
    "photograph": lambda data: partial(denoise, noisy(mosaic(data))),
    "camera": lambda data: partial(denoise, tiled_shot(data)),
    "faults": lambda data: partial(denoise, striped(mosaic(data)), **FAULTS),
    "speckle": speckled,
    "video": lambda data: partial(denoise, noisy(tennis(data, 2)), depth_axis=0),
    "cube": partial(cube, count=5),
    "batch": lambda data: batch(mosaic(data)),
    "jpeg": compressed,
    "inpaint": with_holes,
    "deblur": lambda data: blurred(mosaic(data)),
    "upscale": lambda data: partial(upscale, as_file(mosaic(data))[::2, ::2], 2),
}
WORKLOADS = SMALL | LARGE
