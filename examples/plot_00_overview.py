"""
What each task does
===================

Six kinds of damage, each undone by one call. None of the calls is told the noise.
"""

from io import BytesIO

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_sample_image

from sklearn_qbrp import deblur, denoise, inpaint, upscale

clean = load_sample_image("flower.jpg")[120:248, 230:358]
rng = np.random.default_rng(0)
rows, columns = np.indices(clean.shape[:2])

noisy = rng.normal(clean, 30)
striped = rng.normal(clean, 8) + rng.normal(0, 20, (128, 1))
holes = ((rows + 2 * columns) % 70 < 7) | (rng.random(rows.shape) < 0.3)
scratched = clean * ~holes[..., None]
blurred = rng.normal(gaussian_filter(1.0 * clean, (1.3, 1.3, 0)), 0.5)
Image.fromarray(clean).save(file := BytesIO(), "JPEG", quality=12)
blocky = np.asarray(Image.open(file))
small = np.asarray(Image.fromarray(clean).resize((64, 64)))

tasks = {
    "noise": (noisy, "denoise(x)", denoise(noisy)),
    "stripes": (
        striped,
        'denoise(x, stripes="columns")',
        denoise(striped, stripes="columns"),
    ),
    "holes": (scratched, "inpaint(x, mask)", inpaint(scratched, holes)),
    "blur": (blurred, "deblur(x, 1.3)", deblur(blurred, 1.3)),
    "JPEG": (
        blocky,
        'denoise(x, noise_kind="jpeg")',
        denoise(blocky, noise_kind="jpeg"),
    ),
    "too small": (small, "upscale(x, 2)", upscale(small, 2)),
}

figure, grid = plt.subplots(2, 6, figsize=(13, 4.9), layout="constrained")
for pair, (damage, (before, call, after)) in zip(grid.T, tasks.items(), strict=True):
    for axes, title, image in zip(pair, (damage, call), (before, after), strict=True):
        axes.imshow(np.clip(image / 255, 0, 1), interpolation="nearest")
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
plt.show()
