"""
Low-rank approximation by rank
==============================

A colour image is a pure quaternion matrix. The paper's single projection falls short
of the truncated QSVD, which is the optimum; the default of three all but reaches it.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_qbrp import QBRPLowRank, linalg

image = load_sample_image("flower.jpg")[::2, ::2] / 255
ranks = [2, 5, 10, 20, 40, 80]
values = linalg.qsvd(image, compute_uv=False)
full = np.pad(image, [(0, 0), (0, 0), (1, 0)])

figure, grid = plt.subplots(2, 2, figsize=(9, 6.4), layout="constrained")
for axes, rank in zip(grid.flat, (5, 20, 80), strict=False):
    model = QBRPLowRank(rank).fit(image)
    axes.imshow(np.clip(model.inverse_transform(model.transform(image)), 0, 1))
    axes.set(title=f"rank {rank}", xticks=[], yticks=[])

axes = grid[1, 1]
settings = {"the paper's Table I": {"n_iter": 1, "n_oversamples": 0}, "default": {}}
for label, options in settings.items():
    factors = (linalg.qbrp(image, rank, **options) for rank in ranks)
    errors = [
        np.linalg.norm(linalg.qmatmul(u * s[:, None], vh) - full)
        for u, s, vh in factors
    ]
    axes.plot(ranks, errors, "o-", label=label)
axes.plot(ranks, [np.linalg.norm(values[r:]) for r in ranks], "k:", label="exact QSVD")
axes.set(xscale="log", xlabel="rank", ylabel="Frobenius error")
axes.set_xticks(ranks, ranks)
axes.minorticks_off()
axes.legend()
plt.show()
