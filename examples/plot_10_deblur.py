"""
Undoing a known blur
====================

Given what a shaking camera made of a single point, ``deblur`` brings back the picture.
It finds the noise itself, and the edges do not ring.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from sklearn.datasets import load_sample_image

from sklearn_qbrp import deblur, metrics

time = np.linspace(0, 1, 500)
psf = np.histogram2d(np.sin(5 * time), time**2, bins=13)[0] / 500

photo, crop = load_sample_image("china.jpg").astype(float), np.s_[80:300, 60:320]
blurred = ndimage.convolve(photo, psf[..., None])[crop]
blurred += np.random.default_rng(0).normal(0, 2, blurred.shape)

figure, row = plt.subplots(
    1, 3, figsize=(10, 4), layout="constrained", width_ratios=[1, 3, 3]
)
row[0].imshow(psf, "gray")
row[0].set_title("one point")
panels = {"blurred": blurred, "deblurred": deblur(blurred, psf)}
for axes, (name, image) in zip(row[1:], panels.items(), strict=True):
    axes.imshow(image.clip(0, 255) / 255)
    axes.set_title(f"{name}: {metrics.psnr(photo[crop], image):.1f} dB")
for axes in row:
    axes.set_axis_off()
plt.show()
