"""
A classifier that meets noise
=============================

A texture classifier is trained on clean patches, and then shown noisy ones. Its
features measure fine detail, so it takes every noisy patch for a rough surface. With a
denoiser in front, the same pipeline gets most of its accuracy back. The denoiser leaves
the clean training patches as they are, and notices that the new ones have noise.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_qbrp import CLQABRPDenoiser

china, flower = map(load_sample_image, ["china.jpg", "flower.jpg"])
surfaces = {
    "temple": china[150:330, 110:310],
    "trees": china[325:425, 400:560],
    "sky": china[:150, 340:540],
    "petals": flower[120:330, 210:410],
    "leaves": flower[:280, 10:160],
}


def patches(side):
    """Cut patches from the left or the right half of each surface."""
    halves = [np.array_split(surface, 2, axis=1)[side] for surface in surfaces.values()]
    cuts = [
        extract_patches_2d(half, (32, 32), max_patches=60, random_state=0)
        for half in halves
    ]
    return np.concatenate(cuts).astype(float), np.repeat(list(surfaces), 60)


def roughness(images):
    """Measure the grey slopes of each image, down and across, at three scales."""
    grey = images.mean(axis=3)
    slopes = [
        ndimage.gaussian_filter(grey, (0, width, width), order)
        for width in (0.5, 1, 2)
        for order in [(0, 1, 0), (0, 0, 1)]
    ]
    return np.log(np.abs(slopes).mean(axis=(2, 3)).T + 0.5)


(X_train, y_train), (X_test, y_test) = patches(0), patches(1)
X_noisy = np.random.default_rng(0).normal(X_test, 20)

steps = FunctionTransformer(roughness), StandardScaler(), LogisticRegression()
plain = make_pipeline(*steps).fit(X_train, y_train)
scores = {
    "clean": plain.score(X_test, y_test),
    "noisy": plain.score(X_noisy, y_test),
}
guarded = make_pipeline(CLQABRPDenoiser(), *steps).fit(X_train, y_train)
scores["noisy, denoised"] = guarded.score(X_noisy, y_test)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
rows = [batch[::60] for batch in (X_test, X_noisy, guarded[0].transform(X_noisy))]
left.imshow(np.clip(np.vstack([np.hstack(row) for row in rows]) / 255, 0, 1))
left.set_xticks(16 + 32 * np.arange(5), list(surfaces))
left.set_yticks(16 + 32 * np.arange(3), list(scores))
right.bar_label(right.bar(list(scores), list(scores.values())), fmt="%.2f")
right.set(ylabel="accuracy", ylim=(0, 1))
plt.show()
