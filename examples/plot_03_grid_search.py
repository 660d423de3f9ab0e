"""
Searching over rank and patch size
==================================

With a clean image the score is the PSNR. Without one the denoiser estimates it, and
the search makes nearly the same choice. ``NoSplit`` keeps the single image whole.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.model_selection import GridSearchCV

from sklearn_qbrp import CLQABRPDenoiser, NoSplit

clean = load_sample_image("flower.jpg")[80:272, 180:372]
noisy = clean + np.random.default_rng(0).normal(0, 25, clean.shape)
sizes, ranks = [3, 5, 8, 12], [1, 2, 4, 8]
search = GridSearchCV(
    CLQABRPDenoiser(), {"patch_size": sizes, "rank": ranks}, cv=NoSplit()
)

figure, grid = plt.subplots(1, 2, figsize=(9, 4.4), layout="constrained")
targets = {"PSNR against the clean image": clean, "estimated without it": None}
for axes, (title, target) in zip(grid, targets.items(), strict=True):
    search.fit(noisy, target)
    print(f"{title}: {search.best_params_}")
    scores = search.cv_results_["mean_test_score"].reshape(len(sizes), len(ranks))
    axes.imshow(scores, cmap="YlGn", alpha=0.7)
    for (row, column), score in np.ndenumerate(scores):
        weight = "bold" if score == scores.max() else "normal"
        axes.text(column, row, f"{score:.2f}", ha="center", va="center", weight=weight)
    axes.set(title=title, xlabel="rank", ylabel="patch_size")
    axes.set_xticks(range(len(ranks)), ranks)
    axes.set_yticks(range(len(sizes)), sizes)
plt.show()
