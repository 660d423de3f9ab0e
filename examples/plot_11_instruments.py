"""
Noise as instruments make it
============================

Uneven noise is found without being asked for. Stripes, hot pixels, speckle and Rician
noise each have a keyword, since only you know that they are no part of the scene.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_qbrp import denoise, metrics

clean = load_sample_image("china.jpg")[60:284, 80:304, 1] + 5.0
rng, shape = np.random.default_rng(0), clean.shape
grain = rng.normal(0, 8, shape)
cases = {
    "uneven": (rng.normal(clean, np.linspace(4, 50, 224)), {}),
    "stripes": (clean + grain + rng.normal(0, 15, 224), {"stripes": "columns"}),
    "hot pixels": (
        np.where(rng.random(shape) < 0.05, rng.uniform(0, 255, shape), clean + grain),
        {"hot_pixels": True},
    ),
    "speckle": (clean * rng.gamma(8, 1 / 8, shape), {"noise_kind": "speckle"}),
    "Rician": (
        np.hypot(rng.normal(clean, 40), rng.normal(0, 40, shape)),
        {"noise_kind": "rician"},
    ),
}

figure, rows = plt.subplots(2, len(cases), figsize=(12, 5.4), layout="constrained")
for column, (name, (noisy, keywords)) in zip(rows.T, cases.items(), strict=True):
    panels = {name: noisy, "denoised": denoise(noisy, **keywords)}
    for axes, (title, image) in zip(column, panels.items(), strict=True):
        axes.imshow(image, "gray", vmin=0, vmax=255)
        axes.set_title(f"{title}: {metrics.psnr(clean, image):.1f} dB")
        axes.set_axis_off()
plt.show()
