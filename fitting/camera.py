"""A digital camera, from the light on its sensor to its file."""

import numpy as np
from scenes import blur, log_uniform
from scipy import ndimage

_YCC = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]])


def _mix(images, matrix):
    return images @ matrix.T.astype(np.float32)


def _smooth(planes):
    """Apply (1, 2, 1) / 2 down and across, which interpolates a quarter's sites."""
    for axis in (1, 2):
        planes = ndimage.correlate1d(planes, [0.5, 1, 0.5], axis, mode="mirror")
    return planes


def _demosaic(rng, raw, sites):
    """Interpolate mosaics (shots, H, W): bilinearly, or led by the other colours."""
    correction = rng.choice([0, rng.random(), 1], p=[0.3, 0.2, 0.5])
    near, far = (
        [ndimage.correlate1d(raw, taps, axis, mode="mirror") for axis in (1, 2)]
        for taps in ([0.5, 0, 0.5], [-0.25, 0, 0.5, 0, -0.25])
    )
    down, across = (
        a + np.float32(correction) * b for a, b in zip(near, far, strict=True)
    )
    green = (down + across) / 2
    if rng.random() < 0.5:  # along edges, and not over them
        slopes = [
            np.abs(ndimage.correlate1d(raw, [1, 0, -1], axis)) + 4 * np.abs(bend)
            for axis, bend in zip((1, 2), far, strict=True)
        ]
        green = np.where(slopes[0] < slopes[1], down, across)
    green = np.where(sites[..., 1], raw, green)
    guide = green * np.float32(min(2 * correction, 1))
    red, blue = (guide + _smooth((raw - guide) * sites[..., c]) for c in (0, 2))
    return np.stack([red, green, blue], axis=-1)


class _Tones:
    """A gamma curve with a straight toe, and an S-curve of some strength."""

    def __init__(self, rng):
        light = np.linspace(0, 1, 1024) ** 2
        toe, gamma = log_uniform(rng, 1e-4, 0.01), rng.uniform(2, 2.5)
        tones = (light + toe) ** (1 / gamma) - toe ** (1 / gamma)
        tones /= tones[-1]
        contrast = rng.uniform(0, 0.9) * (rng.random() < 0.6)
        self.tones = tones + contrast * (tones**2 * (3 - 2 * tones) - tones)
        self.light = light

    def undo(self, image):
        return np.interp(image, self.tones, self.light).astype(np.float32)

    def apply(self, light):
        place = np.sqrt(light.clip(0, 1)) * np.float32(1022.999)
        index, tones = place.astype(np.int32), self.tones.astype(np.float32)
        return tones[index] + (place - np.floor(place)) * np.diff(tones)[index]


def _reduce_noise(rng, planes, width, kept):
    """Smooth planes, keeping a share of their detail, and more of it at edges."""
    smooth = blur(planes, width)
    detail = planes - smooth
    if rng.random() < 0.75:
        energy = blur(
            np.square(detail).sum(axis=-1, keepdims=True), rng.uniform(1, 2.5)
        )
        limit = (
            log_uniform(rng, 1.5, 15) * np.quantile(energy[0, ::4, ::4], 0.3) + 1e-12
        )
        kept = kept + (1 - kept) * energy**2 / (energy**2 + np.float32(limit) ** 2)
    return smooth + kept * detail


def _finish(rng, images):
    """Reduce the noise, of the chroma most, and sharpen the luma."""
    planes = _mix(images, _YCC)
    luma, chroma = planes[..., :1], planes[..., 1:]
    chroma = _reduce_noise(
        rng, chroma, log_uniform(rng, 0.8, 5), rng.uniform(0, 0.5) ** 2
    )
    if rng.random() < 0.85:
        luma = _reduce_noise(
            rng, luma, log_uniform(rng, 0.55, 2.5), rng.uniform(0.1, 0.8) ** 2
        )
    if rng.random() < 0.6:
        luma = blur(luma, rng.uniform(0.4, 0.8))
    if rng.random() < 0.7:
        luma = luma + rng.uniform(0.2, 1.3) * (luma - blur(luma, rng.uniform(0.7, 2)))
    return _mix(np.concatenate([luma, chroma], axis=-1), np.linalg.inv(_YCC))


def shoot(rng, image, n_shots, finished):
    """Take shots of an image; ``finished`` ones have had their noise reduced."""
    tones = _Tones(rng)
    leak = rng.uniform(0.3, 1.3, (3, 3)) * [
        [0, 0.3, 0.07],
        [0.12, 0, 0.17],
        [0.04, 0.3, 0],
    ]
    leak *= rng.uniform(0.3, 1.3)
    to_sensor = leak + np.diag(1 - leak.sum(axis=1))
    gains = np.array([rng.uniform(1.2, 2.5), 1, rng.uniform(1.3, 2.8)], np.float32)
    light = _mix(tones.undo(image), to_sensor) / gains

    row, column = np.indices(image.shape[:2]) + rng.integers(2, size=(2, 1, 1))
    colour = row % 2 + column % 2
    sites = colour[..., None] == np.arange(3)
    light = (light * sites).sum(axis=2)
    shot = log_uniform(rng, 1.2e-4, 6e-3) if finished else log_uniform(rng, 8e-5, 6e-2)
    read = shot**2 * log_uniform(rng, 0.3, 12) + shot * log_uniform(rng, 1e-4, 5e-3)
    raw = rng.poisson(light / shot, (n_shots, *light.shape)) * shot
    raw += rng.normal(0, np.sqrt(read), raw.shape)
    raw = (
        raw.clip(0 if rng.random() < 0.7 else -1, 1).astype(np.float32) * gains[colour]
    )
    images = tones.apply(_mix(_demosaic(rng, raw, sites), np.linalg.inv(to_sensor)))
    return _finish(rng, images) if finished else images
