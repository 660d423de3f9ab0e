"""
Video and spectral bands
========================

The frames of a video, the slices of a volume and the bands of a spectral cube show
much the same thing many times. Denoised together, they keep detail that no single
plane could give.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_qbrp import denoise, metrics

photo, rng = load_sample_image("china.jpg")[120:280, 60:], np.random.default_rng(0)

# A camera that pans by three pixels a frame, and 40 smooth mixtures of the colours.
video = np.stack([photo[:, 3 * i : 3 * i + 200, 1] for i in range(12)])
spectra = np.exp(-((np.linspace(0, 2, 40)[:, None] - np.arange(3)) ** 2))
cube = np.einsum("bc,hwc->bhw", spectra / spectra.sum(1, keepdims=True), photo[:, :200])
stacks = {
    "frame": (video, {"depth_axis": 0}),
    "band": (cube, {"channels": "bands", "channel_axis": 0}),
}

figure, rows = plt.subplots(2, 3, figsize=(10, 6), layout="constrained")
for row, (name, (clean, settings)) in zip(rows, stacks.items(), strict=True):
    noisy = clean + rng.normal(0, 35, clean.shape)
    panels = {
        f"a noisy {name}": noisy[6],
        "denoised alone": denoise(noisy[6]),
        "denoised together": denoise(noisy, **settings)[6],
    }
    for axes, (title, image) in zip(row, panels.items(), strict=True):
        axes.imshow(image, "gray", vmin=0, vmax=255)
        axes.set_title(
            f"{title}: {metrics.psnr(clean[6], image, data_range=255):.1f} dB"
        )
        axes.set_axis_off()
plt.show()
