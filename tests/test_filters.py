"""The filters of the encoding and of the tasks, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, ndimage

from sklearn_qbrp._constants import TUNED
from sklearn_qbrp._noise.filtering import filter_planes
from sklearn_qbrp._noise.periodograms import ACROSS, DOWN
from sklearn_qbrp._noise.rings import FREQUENCIES
from sklearn_qbrp._noise.spectra import Spectrum
from sklearn_qbrp._tasks.blur.grid import Grid
from sklearn_qbrp._tasks.solving import fill_smoothly
from sklearn_qbrp._workers import Workers


def spectra(power, directivity):
    peaks = power.max(axis=2, keepdims=True)
    return Spectrum(power, peaks, np.ones(1), directivity[None].astype(np.float32))


def root(power, peak, lift):
    return np.sqrt(power)


@pytest.mark.parametrize("shape", [(5, 64), (67, 71), (500, 401)])
def test_filtering_is_a_product_in_the_dct(shape, rng):
    planes = rng.standard_normal((1, 1, *shape), np.float32)
    spectrum = np.array([[[4, 3, 2, 1, 0.5, 0.3, 0.2]]])
    radii = np.hypot(*np.ix_(*(np.arange(n) / (2 * n) for n in shape)))
    gains = np.exp(np.interp(radii, [0, *FREQUENCIES], np.log(spectrum[0, 0])) / 2)
    expected = fft.idctn(fft.dctn(planes[0, 0]) * gains)
    with Workers(2):
        filter_planes(planes, spectra(spectrum, np.ones_like(DOWN)), root)
    assert_allclose(planes[0, 0], expected, atol=0.05)


@pytest.mark.parametrize("shape", [(90, 64), (67, 131)])
def test_directed_filtering_is_a_product_in_the_fourier_transform(shape, rng):
    def diagonal(down, across):
        return np.exp(np.cos(2 * np.pi * (down + across)))

    planes = rng.standard_normal((1, 1, *shape), np.float32)
    gains = diagonal(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])) ** 0.5
    expected = 2 * fft.irfft2(fft.rfft2(planes[0, 0]) * gains, shape)
    spectrum = spectra(np.full((1, 1, 7), 4.0), diagonal(DOWN, ACROSS))
    with Workers(2):
        filter_planes(planes, spectrum, root)
    assert_allclose(planes[0, 0, 5:-5, 5:-5], expected[5:-5, 5:-5], atol=0.15)


@pytest.mark.parametrize("depth", [1, 3])
def test_a_grid_convolves(depth, rng):
    planes = rng.standard_normal((2 * depth - 1, 3, 150, 161), np.float32)
    kernel = rng.random((depth, 1, 5, 4))
    with Workers(2):
        grid = Grid(planes.shape, kernel.shape)
        gains, padded = grid.transfer(kernel), grid.pad(planes, "constant")
        scale = rng.random(padded.shape[2:], np.float32)
        found, scaled = grid.filter(gains, padded), grid.filter(gains, padded, scale)
    expected = ndimage.convolve(planes, kernel, mode="constant")
    assert_allclose(found[grid.around_picture()], expected, atol=1e-4)
    assert_allclose(scaled, scale * found, rtol=1e-6)


def test_the_sheet_over_scattered_holes_is_at_rest(rng):
    planes = rng.standard_normal((1, 2, 40, 50), np.float32)
    unknown = np.zeros(planes.shape, bool)
    unknown[0, [0, 0, 0, 1, 1], [0, 20, 21, 9, 39], [30, 7, 7, 49, 20]] = True
    filled = planes.copy()
    fill_smoothly(filled, unknown)
    assert_array_equal(filled[~unknown], planes[~unknown])

    cross = np.array([[[[0, -1, 0], [-1, 4, -1], [0, -1, 0]]]])
    rough = ndimage.convolve(filled, cross)
    force = ndimage.convolve(rough, cross) + TUNED.inpainting.tension * rough
    assert_allclose(force[unknown], 0, atol=1e-3)
