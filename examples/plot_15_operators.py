"""
Tomography, MRI and any other operator
======================================

``restore`` needs only the linear operator that made the data. Here that is a sparse
matrix, a SciPy ``LinearOperator`` and an operator of PyLops. Above is the plain
least-squares solution, and below is the restored image.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr
from sklearn.datasets import load_sample_image

from sklearn_qbrp import metrics, restore

rng = np.random.default_rng(0)
clean = load_sample_image("flower.jpg")[240:336, 200:296].mean(axis=2)
side = len(clean)


# %%
# In tomography, each view adds every pixel to the two bins of a detector that are
# nearest to its shadow.
def view(angle):
    y, x = np.indices(clean.shape).reshape(2, -1) - (side - 1) / 2
    bins, shares = np.divmod(x * np.cos(angle) + y * np.sin(angle) + side, 1)
    rows = np.concatenate([bins, bins + 1]).astype(int)
    columns = np.tile(np.arange(clean.size), 2)
    weights = np.concatenate([1 - shares, shares])
    return sparse.csr_array((weights, (rows, columns)), (2 * side, clean.size))


views = sparse.vstack([view(angle) for angle in np.arange(24) * np.pi / 24])

# %%
# An MRI scan saves time by measuring only some rows of the Fourier transform.
frequency = np.abs(np.fft.fftfreq(side))
measured = (frequency < 0.04) | (rng.random(side) < 0.2)


def scan(image):
    return np.fft.fft2(image.reshape(clean.shape), norm="ortho")[measured].ravel()


def scan_back(data):
    spectrum = np.zeros(clean.shape, complex)
    spectrum[measured] = data.reshape(-1, side)
    return np.fft.ifft2(spectrum, norm="ortho").ravel()


scanner = LinearOperator(
    (measured.sum() * side, clean.size), scan, scan_back, dtype=complex
)

# %%
# PyLops composes operators. This one smooths, and then keeps half of the pixels.
kept = np.flatnonzero(rng.random(clean.size) < 0.5)
smoothing = pylops.Smoothing2D((3, 3), clean.shape)
sampler = pylops.Restriction(clean.size, kept) @ smoothing

problems = {"24 views": (views, 10), "MRI": (scanner, 2), "PyLops": (sampler, 2)}
figure, grid = plt.subplots(2, 3, figsize=(9, 6.5), layout="constrained")
for column, (name, (operator, sigma)) in zip(grid.T, problems.items(), strict=True):
    data = aslinearoperator(operator) @ clean.ravel()
    data += rng.normal(0, sigma, data.shape)
    if np.iscomplexobj(data):
        data += 1j * rng.normal(0, sigma, data.shape)
    plain = lsqr(operator, data, iter_lim=15)[0].real.reshape(clean.shape)
    restored = restore(data, operator, sigma, shape=clean.shape)
    for axes, image in zip(column, (plain, restored), strict=True):
        axes.imshow(image, "gray", vmin=0, vmax=255)
        axes.set_title(f"{name}: {metrics.psnr(clean, image, data_range=255):.1f} dB")
        axes.set_axis_off()
plt.show()
