"""What programs do to shots (shots, H, W, C), from 0 to 1, after they are taken."""

import io

import numpy as np
from PIL import Image
from scenes import blur, log_uniform
from scipy import ndimage


def eight_bits(images):
    return np.rint(255 * images.clip(0, 1)) / 255


def _through_file(images, form, **options):
    results = []
    for image in np.rint(255 * images.clip(0, 1)).astype(np.uint8):
        file, picture = io.BytesIO(), Image.fromarray(image.squeeze())
        picture.save(file, form, **options)
        results.append(np.atleast_3d(Image.open(file).convert(picture.mode)))
    return np.array(results, np.float32) / 255


def jpeg(rng, images, least=75):
    if rng.random() < 0.25:  # what most programs do unless told
        return _through_file(images, "JPEG", quality=75, subsampling=2)
    quality = int(100 - log_uniform(rng, 1, 100 - least))
    return _through_file(
        images, "JPEG", quality=quality, subsampling=int(rng.integers(3))
    )


def compressed(rng, images):
    """Compress as the web does, which is harder than a camera."""
    quality = int(rng.uniform(30, 92))
    if rng.random() < 0.15:
        return _through_file(images, "WEBP", quality=quality, method=0)
    return _through_file(images, "JPEG", quality=quality, subsampling=2)


def _each_plane(images, change):
    planes = np.moveaxis(images.astype(np.float32), -1, 1)
    changed = [[change(Image.fromarray(plane)) for plane in image] for image in planes]
    return np.moveaxis(np.array(changed), 1, -1)


def resized(images, zoom, resample=Image.BICUBIC):
    size = (round(images.shape[1] * zoom),) * 2
    return _each_plane(images, lambda plane: plane.resize(size, resample))


def turned(rng, images):
    """Straighten the images. The corners are filled by mirroring."""
    angle = rng.choice([rng.uniform(-4, 4), rng.uniform(0, 90)])
    resample, margin = rng.choice([Image.BILINEAR, Image.BICUBIC]), images.shape[1] // 4
    padded = np.pad(
        images, [(0, 0), (margin, margin), (margin, margin), (0, 0)], "reflect"
    )
    rotated = _each_plane(padded, lambda plane: plane.rotate(angle, resample))
    return rotated[:, margin:-margin, margin:-margin]


def toned(rng, images):
    """Bend the tones, or stretch them until they clip."""
    if rng.random() < 0.5:
        return images.clip(0, 1) ** log_uniform(rng, 0.5, 1.6)
    middle = np.median(images[0, ::4, ::4])
    return (rng.uniform(0.3, 0.6) + rng.uniform(1.1, 2.5) * (images - middle)).clip(
        0, 1
    )


def sharpened(rng, images):
    """Raise the contrast of fine detail, or of all but the broadest."""
    detail = images - blur(images, log_uniform(rng, 0.7, 8))
    return (images + rng.uniform(0.3, 1.5) * detail).clip(0, 1)


def smoothed(rng, images):
    """Reduce the noise crudely: by a median, or by averaging similar neighbours."""
    if rng.random() < 0.35:
        return ndimage.median_filter(images, (1, 3, 3, 1))
    detail = images - blur(images, rng.uniform(0.8, 2))
    power = np.square(detail).mean(axis=-1, keepdims=True)
    limit = log_uniform(rng, 3, 30) * np.median(power[0, ::3, ::3]) + 1e-12
    return images - rng.uniform(0.6, 0.95) * detail * limit / (limit + power)


def handled(rng, images, zoom):
    """Edit the images in a few ways, resize them, and perhaps compress them again."""
    for step, chance in (smoothed, 0.2), (toned, 0.25), (sharpened, 0.2), (turned, 0.1):
        if rng.random() < chance:
            images = step(rng, images)
    if zoom != 1:
        images = compressed(rng, images) if rng.random() < 0.35 else images
        filters = [Image.BICUBIC, Image.LANCZOS, Image.BILINEAR, Image.NEAREST]
        images = resized(images, zoom, rng.choice(filters, p=[0.5, 0.2, 0.17, 0.13]))
    chance = 0.55 if zoom == 1 else 0.25
    return compressed(rng, images) if rng.random() < chance else eight_bits(images)
