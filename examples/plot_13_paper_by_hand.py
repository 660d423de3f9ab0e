"""
The paper in thirty lines
=========================

Miao and Kou's CLQA-BRP, written on ``patches`` and ``linalg`` in the order of their
paper, and with its letters. ``preset="paper"`` does the same in one kernel.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_qbrp import denoise, patches
from sklearn_qbrp.linalg import adjoint, qmatmul, qpinv
from sklearn_qbrp.metrics import psnr


def clqa_brp(Y, A1):
    """Table I, with T = 1: for each Y of equation (1), solve (2) at the rank of A1."""
    A2 = qmatmul(Y, A1)  # line 3, where it is also the first P1
    P2 = qmatmul(adjoint(Y), A2)  # line 4
    P1 = qmatmul(Y, P2)
    # Lines 5 to 7 lower the rank if this matrix is singular. So does a pseudo-inverse.
    inverse = qpinv(qmatmul(adjoint(A2), P1))
    return qmatmul(qmatmul(P1, inverse), adjoint(P2))  # line 8, which is equation (3)


def denoise_by_hand(noisy, r=11, w=8, n=120, K=4, delta=0.08):
    """Denoise a colour image, as "CLQA-BRP for color image denoising" describes."""
    rng = np.random.default_rng(0)

    def step_2(Y):  # a batch of groups, each w * w by at most n
        mean = Y.mean(axis=2, keepdims=True)
        return clqa_brp(Y - mean, A1[: Y.shape[2]])[..., 1:] + mean

    X = noisy
    for _ in range(K):
        A1 = rng.standard_normal((n, r, 4))
        X = X + delta * (noisy - X)
        # Step 1 finds each patch's n nearest neighbours, and Step 3 aggregates them.
        X = patches.map_groups(
            step_2, X, patch_size=w, n_neighbors=n, search_radius=30, stride=w
        )
    return X


clean = load_sample_image("china.jpg")[120:216, 180:308]
noisy = np.random.default_rng(1).normal(clean, 50)
pictures = {
    "noisy": noisy,
    "by hand": denoise_by_hand(noisy),
    'preset="paper"': denoise(noisy, 50, preset="paper", rank=11),
}

figure, panels = plt.subplots(1, 3, figsize=(10, 2.9), layout="constrained")
for axes, (name, picture) in zip(panels, pictures.items(), strict=True):
    axes.imshow(np.clip(picture / 255, 0, 1))
    axes.set(title=f"{name}, {psnr(clean, picture):.1f} dB", xticks=[], yticks=[])
plt.show()
