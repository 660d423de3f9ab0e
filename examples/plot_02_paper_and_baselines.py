"""
The paper's method beside its baselines
=======================================

CLQA-BRP as published, the four methods that it was compared with, and the default
preset, which extends it.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_qbrp import CLQABRPDenoiser, NuclearNormDenoiser
from sklearn_qbrp.metrics import psnr

clean = load_sample_image("flower.jpg")[90:202, 180:292]
noisy = clean + np.random.default_rng(0).normal(0, 50, clean.shape)

images = {"noisy": noisy}
for method in ("wnnm", "qnnm", "qwnnm", "lrqa-wsnn"):
    images[method.upper()] = NuclearNormDenoiser(50, method=method).fit_transform(noisy)
images["CLQA-BRP"] = CLQABRPDenoiser(50, preset="paper").fit_transform(noisy)
images["balanced"] = CLQABRPDenoiser(50).fit_transform(noisy)

figure, grid = plt.subplots(2, 4, figsize=(10, 5.6), layout="constrained")
grid[0, 0].imshow(clean)
grid[0, 0].set_title("clean")
for axes, (title, image) in zip(grid.flat[1:], images.items(), strict=True):
    axes.imshow(np.clip(image / 255, 0, 1))
    axes.set_title(f"{title}: {psnr(clean, image):.2f} dB")
plt.setp(grid, xticks=[], yticks=[])
plt.show()
