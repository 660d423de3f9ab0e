"""
A large image with Dask
=======================

``denoise`` on a Dask array is lazy: only the chunks that are asked for are denoised,
all with one noise model. The ticks mark where four chunks meet.
"""

import dask.array as da
import matplotlib.pyplot as plt
from sklearn.datasets import load_sample_image

from sklearn_qbrp import denoise

clean = da.tile(load_sample_image("flower.jpg")[::-1], (6, 6, 1)).rechunk((640, 960, 3))
noisy = clean + da.random.default_rng(0).normal(0, 30, clean.shape, chunks=clean.chunks)
denoised = denoise(noisy)
print(denoised)

figure, grid = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for axes, title, image in zip(
    grid, ("noisy", "denoised"), (noisy, denoised), strict=True
):
    axes.imshow((image[540:740, 840:1080] / 255).clip(0, 1).compute())
    axes.set(
        title=title, xticks=[120], yticks=[100], xticklabels=[960], yticklabels=[640]
    )
    axes.tick_params(length=8, right=True)
plt.show()
