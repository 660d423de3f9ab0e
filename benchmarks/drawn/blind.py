"""What a blind call must remove, and the clean scenes that look like it."""

import numpy as np
from scipy import ndimage

from drawn import Draw, Rule
from drawn.measuring import unit_noise
from drawn.noise import denoiser
from drawn.scenes import log_uniform, pick, scene

_IMAGES = ("grey", "grey", "colour")


def _photo(rng, pictures, sides=(64, 256)):
    return scene(rng, pictures, _IMAGES, ("photo",), sides)


def _as_bytes(image):
    return np.rint(image).clip(0, 255).astype(np.uint8)


def _lightly_noisy(rng, view, clean, damage=0, about=""):
    noisy = _as_bytes(rng.normal(clean + damage, rng.uniform(3, 12)))
    return Draw(clean, noisy, denoiser(view), f"{view}{about}")


def _phases(rng, shape, period, n_turns=1):
    """Return the phases (n_turns, H, W, 1) of waves at right angles to each other."""
    first = pick(rng, (0, np.pi / 2, rng.uniform(0, np.pi), rng.uniform(0, np.pi)))
    angles = first + np.pi / 2 * np.arange(n_turns)[:, None, None, None]
    rows, columns = np.indices(shape[:2])[..., None]
    distances = rows * np.sin(angles) + columns * np.cos(angles)
    return 2 * np.pi * distances / period + rng.uniform(0, 7, angles.shape)


def light_noise(rng, pictures):
    """Draw little white noise on a photograph, whose texture may be stronger."""
    view = _photo(rng, pictures)
    return _lightly_noisy(rng, view, view.pixels)


def streaks(rng, pictures):
    view = _photo(rng, pictures, (128, 256))
    height, width, _ = view.pixels.shape
    side, angle = int(1.5 * max(height, width)), pick(rng, (0, 90, rng.uniform(0, 180)))
    noise = unit_noise(rng, (side, side), (0, rng.uniform(1, 4)))
    noise = ndimage.rotate(noise, angle, reshape=False, mode="wrap")
    noise = noise[(side - height) // 2 :, (side - width) // 2 :][:height, :width, None]
    noisy = _as_bytes(view.pixels + log_uniform(rng, 6, 25) * noise)
    return Draw(view.pixels, noisy, denoiser(view), f"{view}, at {angle:.0f} degrees")


def hum(rng, pictures):
    view, period = _photo(rng, pictures, (128, 256)), log_uniform(rng, 2.2, 16)
    wave = log_uniform(rng, 5, 25) * np.cos(_phases(rng, view.pixels.shape, period)[0])
    return _lightly_noisy(rng, view, view.pixels, wave, f", period {period:.1f}")


def halftone(rng, pictures):
    view = scene(rng, pictures, ("grey",), ("photo",), (128, 256))
    fine, period = ndimage.zoom(view.pixels, (3, 3, 1), order=1), rng.uniform(3, 7)
    screen = np.cos(_phases(rng, fine.shape, 3 * period, 2)).sum(axis=0)
    thresholds = screen.argsort(None).argsort().reshape(screen.shape) / screen.size
    clean, noisy = (
        ndimage.gaussian_filter(image, (2, 2, 0))[1::3, 1::3]
        for image in (fine, 255.0 * (fine > 255 * thresholds))
    )
    return Draw(clean, _as_bytes(noisy), denoiser(view), f"{view}, period {period:.1f}")


def fence(rng, pictures):
    """Draw bars or a mesh in front of a whole photograph."""
    view, period = _photo(rng, pictures, (128, 256)), log_uniform(rng, 4, 16)
    waves = np.cos(_phases(rng, view.pixels.shape, period, rng.integers(1, 3)))
    covered = (0.5 + (waves.max(axis=0) - rng.uniform(0, 0.8)) * period / 5).clip(0, 1)
    clean = view.pixels + covered * (rng.uniform(0, 255) - view.pixels)
    return _lightly_noisy(rng, view, clean, about=f", period {period:.1f}")


def fabric(rng, pictures):
    """Draw a photograph that is printed on cloth."""
    view, period = _photo(rng, pictures, (128, 256)), log_uniform(rng, 3, 12)
    threads = np.cos(_phases(rng, view.pixels.shape, period, rng.integers(1, 3)))
    clean = 0.7 * view.pixels * (1 + log_uniform(rng, 0.05, 0.4) * threads.mean(axis=0))
    return _lightly_noisy(rng, view, clean, about=f", period {period:.1f}")


def lattice(rng, pictures):
    """Draw columns of atoms, in a crystal whose thickness may change."""
    view = scene(rng, pictures, ("grey",), ("photo",), (96, 256))
    period, shape = log_uniform(rng, 4, 16), view.pixels.shape
    atoms = np.exp(rng.uniform(0.3, 2) * np.cos(_phases(rng, shape, period, 2)).sum(0))
    thickness = np.exp(pick(rng, (0, 0.1, 0.3)) * unit_noise(rng, shape, (30, 30, 0)))
    light = (atoms / atoms.max() + log_uniform(rng, 0.1, 2)) * thickness
    clean = 220 * light / light.max()
    return _lightly_noisy(rng, view, clean, about=f", period {period:.1f}")


def repeated_frames(rng, pictures):
    view = scene(rng, pictures, ("film",), ("photo",))
    order = np.repeat(range(len(view.pixels)), rng.integers(1, 3, len(view.pixels)))
    noisy = rng.normal(view.pixels, log_uniform(rng, 5, 30))
    return Draw(view.pixels[order], noisy[order], denoiser(view), str(view))


def mended_bands(rng, pictures):
    """Draw a cube, one or two of whose bands were interpolated."""
    view = scene(rng, pictures, ("bands",), ("photo",))
    cubes = np.array([view.pixels, rng.normal(view.pixels, log_uniform(rng, 3, 20))])
    count = rng.integers(1, 3)
    first = rng.integers(cubes.shape[3] - count - 1)
    ends = cubes[..., first], cubes[..., first + count + 1]
    cubes[..., first : first + count + 2] = np.linspace(*ends, count + 2, axis=-1)
    return Draw(*cubes, denoiser(view), str(view))


KINDS = {
    "light-noise": light_noise,
    "streaks": streaks,
    "hum": hum,
    "halftone": halftone,
    "fence": fence,
    "fabric": fabric,
    "lattice": lattice,
    "repeated-frames": repeated_frames,
    "mended-bands": mended_bands,
}

_PATTERNS = ("hum", "fence", "fabric", "lattice")
RULES = {
    "directivity": Rule(("streaks", "halftone"), {"spectra.directed": np.inf}),
    "no-noise": Rule(("streaks", "correlated"), {"spectra.no_noise": 0}),
    "hum": Rule(_PATTERNS, {"patterns.prominence": np.inf}),
    "hum-steady": Rule(_PATTERNS, {"patterns.changes": [np.inf, np.inf]}),
    "hum-scene": Rule(_PATTERNS, {"patterns.least_scene": 0}),
    "hum-alone": Rule(_PATTERNS, {"patterns.rival": 0.999}),
    "derived": Rule(("repeated-frames", "mended-bands"), {"planes.derived": -1}),
}
