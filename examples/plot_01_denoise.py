"""
Denoising a photograph
======================

``denoise`` needs only the image. It finds the noise itself, whether that is white or
blotchy like a camera's.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_sample_image

from sklearn_qbrp import denoise, estimate_noise
from sklearn_qbrp.metrics import psnr

clean = load_sample_image("china.jpg")[20:276, 110:430]
white = np.random.default_rng(0).normal(size=clean.shape)
noises = {"white": 30 * white, "correlated": 30 * gaussian_filter(white, (0.9, 0.9, 0))}

figure, grid = plt.subplots(2, 2, figsize=(8, 7), layout="constrained")
for row, (kind, noise) in zip(grid, noises.items(), strict=True):
    noisy = np.clip(np.rint(clean + noise), 0, 255).astype(np.uint8)
    print(f"{kind}: σ is {noise.std():.1f}, found {float(estimate_noise(noisy)):.1f}")
    panels = {f"{kind} noise": noisy, "denoised": denoise(noisy)}
    for axes, (title, image) in zip(row, panels.items(), strict=True):
        axes.imshow(image)
        axes.set_title(f"{title}: {psnr(clean, image):.1f} dB")
        axes.set_axis_off()
plt.show()
