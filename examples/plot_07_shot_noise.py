"""
Counting photons
================

In a microscope or a telescope, noise grows with the light. ``denoise`` finds the
sensor's gain and offset itself, and keeps the total amount of light.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_qbrp import denoise, estimate_noise

photons = 12 * (load_sample_image("flower.jpg")[60:380, 150:490, 0] / 255) ** 2 + 0.1
gain, offset = 8, 100
noisy = offset + gain * np.random.default_rng(0).poisson(photons)

noise = estimate_noise(noisy)
result = denoise(noisy, noise)
print(f"gain {gain}, found {noise.gain[0]:.1f}")
print(f"offset {offset}, found {noise.shot[0, 0]:.1f}")
print(f"light kept: {(result - offset).sum() / (noisy - offset).sum():.2%}")

panels = {
    "clean": offset + gain * photons,
    "up to 12 photons": noisy,
    "denoised": result,
}
figure, row = plt.subplots(1, 3, figsize=(10, 3.5), layout="constrained")
for axes, (title, image) in zip(row, panels.items(), strict=True):
    axes.imshow(image, "gray", vmin=offset, vmax=offset + 13 * gain)
    axes.set_title(title)
    axes.set_axis_off()
plt.show()
