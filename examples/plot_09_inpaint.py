"""
Filling in missing pixels
=========================

``inpaint`` carries edges and textures on into scratches, and rebuilds a picture from
a fifth of its pixels. ``find_hot_pixels`` makes the mask for salt-and-pepper noise.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_qbrp import find_hot_pixels, inpaint, metrics

clean = load_sample_image("flower.jpg")[90:290, 200:440]
rows, columns = np.indices(clean.shape[:2])[..., None]
draws = np.random.default_rng(0).random(rows.shape)

scratches = ((rows + 2 * columns) % 110 < 9) | ((3 * rows - columns) % 230 < 9)
peppered = np.where(draws < 0.1, 255 * (draws < 0.05), clean).astype(np.uint8)
damage = {
    "scratches": (clean * ~scratches, scratches),
    "80% missing": (clean * (draws >= 0.8), draws < 0.8),
    "salt and pepper": (peppered, find_hot_pixels(peppered)),
}

figure, panels = plt.subplots(2, 3, figsize=(10, 6), layout="constrained")
for (top, bottom), (name, (damaged, mask)) in zip(
    panels.T, damage.items(), strict=True
):
    result = inpaint(damaged, mask)
    top.imshow(damaged)
    top.set_title(name)
    bottom.imshow(result)
    bottom.set_title(f"inpainted: {metrics.psnr(clean, result):.1f} dB")
for axes in panels.flat:
    axes.set_axis_off()
plt.show()
