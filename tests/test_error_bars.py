"""The error bars of denoise, and complex images."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, correlated, gain, pan, spectral_cube
from scipy import ndimage

from sklearn_qbrp import denoise, estimate_noise
from sklearn_qbrp._noise.imitation import random_signs

# From a generator and a picture to the truth, the noisy data, and keywords.
CASES = {
    "white": lambda rng, x: (x, rng.normal(x, 25), {}),
    "given": lambda rng, x: (x, rng.normal(x, 5), {"sigma": 5, "preset": "fast"}),
    "grey": lambda rng, x: (x[..., 1], rng.normal(x[..., 1], 25), {}),
    "correlated": lambda rng, x: (x, x + correlated(rng, x.shape, 20, 0.7), {}),
    "uneven": lambda rng, x: (x, rng.normal(x, np.linspace([5], [40], 128)), {}),
    "clipped": lambda rng, x: (x, as_file(rng.normal(x, 50)), {}),
    "rounded": lambda rng, x: (
        x / 9 + 9,
        as_file(rng.normal(x / 9 + 9, 1)),
        {"sigma": 1},
    ),
    "counts": lambda rng, x: (x / 8 + 1, rng.poisson(x / 8 + 1).astype("u2"), {}),
    "speckle": lambda rng, x: (
        x + 9,
        (x + 9) * rng.gamma(9, 1 / 9, x.shape),
        {"noise_kind": "speckle"},
    ),
    "rician": lambda rng, x: (
        x[..., 0] + 40,
        np.hypot(rng.normal(x[..., 0] + 40, 20), rng.normal(0, 20, (128, 128))),
        {"noise_kind": "rician"},
    ),
    "film": lambda rng, x: (
        film := pan(x, (8, 96, 96), 2),
        rng.normal(film, 25),
        {"depth_axis": 0},
    ),
    "cube": lambda rng, x: (
        cube := spectral_cube(x[:64], 20),
        rng.normal(cube, 15),
        {"channels": "bands"},
    ),
}


@pytest.fixture
def scene(flower):
    return 1.0 * flower[80:208, 170:298]


@pytest.mark.parametrize("case", CASES)
def test_the_bars_cover_the_truth_and_change_nothing(case, scene, rng):
    clean, noisy, keywords = CASES[case](rng, scene)
    result, std = denoise(noisy, return_std=True, **keywords)
    assert_array_equal(result, denoise(noisy, **keywords), strict=True)
    assert (std.shape, std.dtype) == (noisy.shape, np.result_type(noisy, np.float32))
    errors = np.abs(result - clean)
    assert 0.9 < np.mean(errors < 1.96 * std) < 0.99
    low, high = np.quantile(std, [0.25, 0.75])
    assert errors[std >= high].mean() > 1.2 * errors[std <= low].mean()


def test_the_bars_include_noise_that_was_left_for_fear_of_texture(china, rng):
    trees = china[330:426, 420:516].mean(axis=2, keepdims=True)
    noisy = trees + correlated(rng, trees.shape, 14, 0.8)
    result, std = denoise(noisy, return_std=True)
    assert float(estimate_noise(noisy)) < 9
    assert np.mean(np.abs(result - trees) < 1.96 * std) > 0.85


def test_what_is_left_alone_has_no_bar(scene, rng):
    noisy = np.dstack([rng.normal(scene, 20), np.full((128, 128), 255)])
    whole = denoise(noisy, 20, return_std=True)[1]
    noisy[:20, :30, :3], noisy[100:] = np.nan, -9999
    std = denoise(noisy, 20, return_std=True)[1]
    assert_array_equal(np.isnan(std), np.isnan(noisy))
    assert not std[100:].any()
    assert not std[..., 3].any()
    assert std[99, :, :3].mean() == pytest.approx(whole[99, :, :3].mean(), rel=0.3)
    assert not denoise(scene, 0, return_std=True)[1].any()

    masked = np.ma.masked_invalid(noisy)
    assert_array_equal(denoise(masked, 20, return_std=True)[1].mask, masked.mask)


@pytest.mark.parametrize("unit", [2.0**-600, 2.0**600])
def test_the_bars_scale_with_the_image_on_any_threads(unit, noisy):
    std = denoise(noisy, 25, return_std=True, n_threads=1)[1]
    scaled = denoise(unit * noisy, unit * 25, return_std=True, n_threads=3)[1]
    assert_allclose(scaled / unit, std, rtol=1e-4)


def test_the_signs_are_white_and_belong_to_their_place():
    signs = random_signs(np.arange(6), (6, 3, 100, 100), (0, 0))
    power = np.abs(np.fft.fftn(signs)) ** 2
    correlations = np.fft.ifftn(power).real.ravel() / signs.size
    assert correlations[0] == pytest.approx(1)
    assert np.abs(correlations[1:]).max() < 5.5 / np.sqrt(signs.size)
    part = random_signs(np.arange(2, 4), (2, 3, 9, 8), (40, 70))
    assert_array_equal(part, signs[2:4, :, 40:49, 70:78])


def with_phase(rng, magnitude):
    phase = ndimage.gaussian_filter(rng.normal(size=magnitude.shape[:2]), 20)
    return (magnitude.T * np.exp(1j * phase / phase.std()).T).T


def complex_noise(rng, shape, sigma):
    return sigma * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("sigma", ["auto", 20, np.full((128, 128), 20)])
@pytest.mark.parametrize("channels", [0, slice(2), slice(3)])
def test_complex_images_keep_their_phase(channels, sigma, dtype, scene, rng):
    clean = with_phase(rng, scene[..., channels])
    noisy = (clean + complex_noise(rng, clean.shape, 20)).astype(dtype)
    result, std = denoise(noisy, sigma, return_std=True)
    assert (result.dtype, std.dtype) == (dtype, noisy.real.dtype)
    errors = np.abs(result - clean)
    assert np.sqrt(np.mean(errors**2) / 2) < 0.42 * 20
    assert 0.9 < np.mean(np.abs((result - clean).imag) < 1.96 * std) < 0.99


def test_complex_stacks_gaps_and_channels(scene, rng):
    clean = np.array([with_phase(rng, scene[:48, :48, :2])] * 5)
    noisy = clean + complex_noise(rng, clean.shape, np.array([5, 20]))
    assert_allclose(estimate_noise(noisy, depth_axis=0).sigma, [5, 20, 5, 20], rtol=0.1)
    noisy[2, :9, :9, 0] = complex(np.nan, 1)
    result = denoise(noisy, [5, 20], depth_axis=0)
    assert_array_equal(np.isnan(result), np.isnan(noisy))
    assert np.all(result.imag[2, :9, :9, 0] == 1)
    assert gain(clean[0].imag, noisy[0].imag, result[0].imag) > 10
    turned = denoise(np.moveaxis(noisy, 3, 0), [5, 20], depth_axis=1, channel_axis=0)
    assert_array_equal(np.moveaxis(turned, 0, 3), result)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"noise_kind": "rician"}, r"pass abs\(image\)"),
        ({"preset": "paper"}, "complex"),
        ({"return_std": "yes"}, "True or False"),
    ],
)
def test_what_cannot_serve_is_refused(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        denoise([[1j, 2], [3, 4]], 1, **keywords)
