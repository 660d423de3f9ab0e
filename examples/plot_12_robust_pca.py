"""
Quaternion robust PCA
=====================

Robust PCA (Candès, Li, Ma and Wright, 2011) splits a matrix into one of low rank and
one with few entries. On ``linalg`` its quaternion form takes ten lines. Here each
column of the matrix is one frame of a film, so the first part is the scene in its
changing light, and the second is whatever moves.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_qbrp.linalg import qmatmul, qsvd


def robust_pca(matrix, n_iter=30):
    """Return the low-rank and the sparse part, by augmented Lagrange multipliers."""
    sparse = dual = np.zeros_like(matrix)
    step, weight = qsvd(matrix, compute_uv=False)[0], max(matrix.shape) ** -0.5
    for _ in range(n_iter):
        u, s, vh = qsvd(matrix - sparse + step * dual)
        low = qmatmul(u * np.maximum(s - step, 0)[:, None], vh)
        rest = matrix - low + step * dual
        moduli = np.linalg.norm(rest, axis=-1, keepdims=True)
        sparse = rest * (1 - weight * step / np.maximum(moduli, weight * step))
        dual, step = dual + (matrix - low - sparse) / step, step / 1.5
    return low, sparse


photo = load_sample_image("china.jpg")[::6, ::6] / 255
rows, columns = np.indices(photo.shape[:2])
scenes = np.array([photo * light for light in np.linspace(1, [0.9, 0.7, 0.5], 24)])
film = scenes.copy()
for time, frame in enumerate(film):
    frame[np.hypot(rows - 55 + 2 * time, columns - 8 - 4 * time) < 7] = [1, 0.1, 0.1]

# Colours become pure quaternions: their real part is 0.
matrix = np.pad(film.reshape(24, -1, 3).swapaxes(0, 1), [(0, 0), (0, 0), (1, 0)])
low, sparse = (
    x[..., 1:].swapaxes(0, 1).reshape(film.shape) for x in robust_pca(matrix)
)

figure, grid = plt.subplots(2, 3, figsize=(10, 4.8), layout="constrained")
parts = {"frame": film, "low rank": low, "sparse, in size": np.abs(sparse)}
for panels, time in zip(grid, (3, 20), strict=True):
    for axes, (name, part) in zip(panels, parts.items(), strict=True):
        axes.imshow(np.clip(part[time], 0, 1))
        axes.set(title=f"{name} ({time})", xticks=[], yticks=[])
plt.show()
