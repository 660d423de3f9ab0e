"""Holes for ``inpaint``, and a known blur for ``deblur``."""

from functools import partial

import damage
import numpy as np
from scipy import ndimage

from drawn import QUICK, Draw
from drawn.scenes import log_uniform, pick, scene, stored
from sklearn_qbrp import deblur, inpaint


def holes(rng, pictures):
    """Measure the gain from holes that are filled with the mean."""
    view = scene(rng, pictures, ("grey", "colour") * 3 + ("bands", "film"))
    height, width = view.pixels.shape[-3:-1]
    cut = pick(rng, (damage.scattered, damage.scratches, damage.hole))
    mask = cut(rng, max(height, width) + 1)[:height, :width, None]
    mask = np.broadcast_to(mask, view.pixels.shape)
    clean, image = stored(
        rng, view.pixels, np.where(mask, view.pixels.mean(), view.pixels)
    )
    treat = partial(inpaint, mask=mask, **QUICK, **view.axes)
    return Draw(clean, image, treat, f"{view}, {image.dtype}, {cut.__name__}")


def known_blur(rng, pictures):
    view = scene(rng, pictures, ("grey", "colour"), sides=(88, 160))
    kernels = {
        "gaussian": damage.gaussian(rng.uniform(0.8, 2.5)),
        "disc": damage.disc(rng.uniform(1.5, 4)),
        "shake": damage.shake(rng, pick(rng, (7, 11, 15))),
    }
    name = pick(rng, list(kernels))
    inner = np.s_[12:-12, 12:-12]  # The blur brings in light from beyond the frame.
    soft = ndimage.convolve(view.pixels, kernels[name][..., None])[inner]
    noisy = rng.normal(soft, log_uniform(rng, 0.5, 8))
    clean, image = stored(rng, view.pixels[inner], noisy)
    treat = partial(deblur, psf=kernels[name], **QUICK)
    return Draw(clean, image, treat, f"{view}, {image.dtype}, {name}")


KINDS = {"holes": holes, "known-blur": known_blur}
