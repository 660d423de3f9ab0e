"""
A rule of your own
==================

``patches.map_groups`` finds groups of similar patches, hands them to your function, and
averages what that returns. The function here keeps the singular values that stand above
the noise, so each group gets a rank of its own. The lower plots show one group.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_qbrp import linalg, patches
from sklearn_qbrp.metrics import psnr

SIGMA, SIDE, COUNT = 25, 6, 40
SEARCH = {"patch_size": SIDE, "n_neighbors": COUNT, "stride": 5}
# About the largest singular value of a group of noise, in three channels.
EDGE = SIGMA * np.sqrt(3) * (SIDE + np.sqrt(COUNT))


def above_the_noise(groups):
    """Truncate each group. The more values it keeps, the less it counts in the mean."""
    mean = groups.mean(axis=2, keepdims=True)
    u, s, vh = linalg.qsvd(groups - mean)
    kept = s > EDGE
    estimates = linalg.qmatmul(u * (s * kept)[:, None, :, None], vh)[..., 1:] + mean
    return estimates, 1 / (1 + kept.sum(axis=1))


clean = load_sample_image("china.jpg")[120:216, 180:308]
noisy = np.random.default_rng(0).normal(clean, SIGMA)
result = patches.map_groups(above_the_noise, noisy, **SEARCH)

positions = patches.find_neighbors(noisy, **SEARCH)[[240]]
(group,) = patches.gather(noisy, positions, SIDE)
values = linalg.qsvd(group - group.mean(axis=1, keepdims=True), compute_uv=False)

figure, ((left, right), (sheet, plot)) = plt.subplots(
    2, 2, figsize=(9, 6.6), layout="constrained"
)
for axes, name, picture in (left, "noisy", noisy), (right, "denoised", result):
    axes.imshow(np.clip(picture / 255, 0, 1))
    axes.set(title=f"{name}, {psnr(clean, picture):.1f} dB", xticks=[], yticks=[])
for corner in positions[0, :, ::-1] - 0.5:
    left.add_patch(
        plt.Rectangle(corner, SIDE, SIDE, fill=False, color="yellow", lw=0.6)
    )

tiles = np.moveaxis(group / 255, 1, 0).reshape(5, 8, SIDE, SIDE, 3).clip(0, 1)
tiles = np.pad(tiles, [(0, 0), (0, 0), (1, 0), (1, 0), (0, 0)], constant_values=1)
sheet.imshow(np.hstack(np.hstack(tiles)))
sheet.set(title="the patches of one group")
sheet.axis("off")
plot.plot(values, "o")
plot.axhline(EDGE, color="grey")
plot.set(title="its singular values, and the edge of the noise", ylim=0)
plt.show()
