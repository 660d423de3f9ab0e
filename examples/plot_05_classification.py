"""
A classification pipeline
=========================

Which of two photographs is a very noisy 16 × 16 patch from? The pipeline denoises
each patch, keeps a few quaternion components and classifies those.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.metrics import ConfusionMatrixDisplay
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from sklearn_qbrp import CLQABRPDenoiser, QBRPLowRank

names, shape = ["china", "flower"], (16, 16, 3)
patches = [
    extract_patches_2d(
        load_sample_image(f"{name}.jpg"), shape[:2], max_patches=300, random_state=0
    )
    for name in names
]
X = np.concatenate(patches) + np.random.default_rng(0).normal(0, 50, (600, *shape))
X_train, X_test, y_train, y_test = train_test_split(
    X, np.repeat(names, 300), random_state=0
)

pipeline = make_pipeline(
    CLQABRPDenoiser("fit"), QBRPLowRank(rank=2, center=True, whiten=True), SVC()
).fit(X_train, y_train)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
rows = [X_test[:12], pipeline[0].transform(X_test[:12])]
sheet = (
    np.reshape(rows, (2, 2, 6, *shape)).transpose(1, 0, 3, 2, 4, 5).reshape(64, 96, 3)
)
left.imshow(np.clip(sheet / 255, 0, 1))
left.set(title="patches, each above its denoised form", xticks=[], yticks=[])
ConfusionMatrixDisplay.from_estimator(
    pipeline, X_test, y_test, ax=right, colorbar=False
)
right.set_title(f"accuracy {pipeline.score(X_test, y_test):.2f}")
plt.show()
