"""Spectral cubes and stains: any number of channels, each with its own noise."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, gain, pan, spectral_cube
from scipy import ndimage

from sklearn_qbrp import CLQABRPDenoiser, NoiseModel, denoise, estimate_noise

BANDS = {"channels": "bands"}


def by_band(cube, sigma="auto"):
    return np.dstack([denoise(band, sigma) for band in np.moveaxis(cube, 2, 0)])


@pytest.fixture
def cube(china):
    return spectral_cube(china[150:222, 100:180], 30)


@pytest.fixture
def noisy_cube(cube, rng):
    return cube + rng.normal(0, 20, cube.shape)


@pytest.mark.parametrize(("n_bands", "least"), [(2, 0.3), (4, 1), (7, 2), (200, 9)])
def test_bands_help_each_other(n_bands, least, china, rng):
    clean = spectral_cube(china[150:214, 100:164], n_bands)
    noisy = clean + rng.normal(0, 20, clean.shape)
    result, alone = denoise(noisy, **BANDS), by_band(noisy, 20)
    assert gain(clean, alone, result) > least
    assert gain(clean, alone, result, np.s_[..., -1]) > 0  # None is alpha.


def test_each_band_has_its_own_noise(cube, rng):
    sigma = rng.permutation(np.linspace(4, 40, 30))
    noisy = cube + sigma * rng.standard_normal(cube.shape)
    assert_allclose(estimate_noise(noisy, **BANDS).sigma, sigma, rtol=0.1, atol=0.7)
    assert gain(cube, denoise(noisy, sigma, **BANDS), denoise(noisy, **BANDS)) > -0.3


def test_a_rare_spectrum_survives(cube, rng):
    foreign = 45 * np.cos(1.3 * np.arange(30))
    cube[30:33, 40:43] += foreign
    result = denoise(cube + rng.normal(0, 20, cube.shape), **BANDS)
    lost = (cube - result)[30:33, 40:43].mean(axis=(0, 1))
    assert lost @ foreign < 0.25 * foreign @ foreign


def test_unrelated_stains_do_not_leak(china, flower, rng):
    clean = np.dstack([china[150:246, 100:196, 1], flower[150:246, 250:346, 1] / 4])
    noisy = clean + rng.normal(0, 15, clean.shape)
    assert_allclose(denoise(noisy, 15, **BANDS), by_band(noisy, 15), atol=1e-3)


def test_dead_bands_stay_and_harm_nothing(cube, noisy_cube):
    expected = denoise(noisy_cube, **BANDS)
    noisy_cube[..., 0], noisy_cube[..., 15] = 0, 65535
    result, live = denoise(noisy_cube, **BANDS), np.s_[..., 1:15]
    assert_array_equal(result[..., [0, 15]], noisy_cube[..., [0, 15]])
    assert gain(cube, expected, result, live) > -0.6


def test_a_band_of_noise_alone_is_flattened(cube, rng):
    cube[..., 7] = 50
    result = denoise(cube + rng.normal(0, 20, cube.shape), **BANDS)
    assert result[..., 7].std() < 2


def test_noise_that_neighbouring_bands_share_is_still_noise(cube, rng):
    noise = ndimage.gaussian_filter1d(rng.normal(0, 35, cube.shape), 1, axis=2)
    noisy = cube + noise
    assert gain(cube, by_band(noisy), denoise(noisy, **BANDS)) > 0


def test_a_clean_cube_is_left_nearly_alone(cube):
    assert np.std(denoise(cube, **BANDS) - cube) < 1


def test_one_band_is_a_grey_image(noisy):
    grey = noisy[..., 0]
    assert_allclose(denoise(grey, 25, **BANDS), denoise(grey, 25))


def test_shot_noise_with_a_gain_for_each_band(cube, rng):
    light, gains = (cube / 255) ** 2 * 40, np.geomspace(1, 9, 30)
    noisy = 100 + gains * rng.poisson(light)
    result = (denoise(noisy, **BANDS) - 100) / gains
    assert gain(light, (by_band(noisy) - 100) / gains, result) > 3
    assert result.sum() == pytest.approx(light.sum(), rel=0.005)


def test_bands_through_a_volume(china, rng):
    clean = spectral_cube(pan(china[150:, 100:], (6, 48, 56), 1), 5)
    noisy = clean + rng.normal(0, 20, clean.shape)
    alone = np.stack([denoise(plane, **BANDS) for plane in noisy])
    assert gain(clean, alone, denoise(noisy, depth_axis=0, **BANDS)) > 1


def test_layout_type_scale_and_threads(noisy_cube):
    expected = denoise(noisy_cube, n_threads=1, **BANDS)
    first = denoise(np.moveaxis(noisy_cube, 2, 0), channel_axis=0, n_threads=3, **BANDS)
    assert_array_equal(np.moveaxis(first, 0, 2), expected)
    scales = np.geomspace(1e-4, 1e4, 30)
    scaled = denoise(noisy_cube * scales + 3, **BANDS)
    assert np.abs((scaled - 3) / scales - expected).mean() < 0.05
    assert denoise(as_file(noisy_cube, np.uint16), **BANDS).dtype == np.uint16


def test_the_largest_floats_have_their_noise_measured(noisy_cube):
    scale = 1e308 / np.abs(noisy_cube).max()
    sigma = estimate_noise(scale * noisy_cube, **BANDS).sigma
    assert_allclose(sigma / scale, estimate_noise(noisy_cube, **BANDS).sigma, rtol=1e-3)


def test_a_profile_holds_every_band(cube, noisy_cube, tmp_path):
    estimate_noise(noisy_cube, **BANDS).save(tmp_path / "cube.json")
    result = denoise(noisy_cube, NoiseModel.load(tmp_path / "cube.json"), **BANDS)
    assert gain(cube, denoise(noisy_cube, **BANDS), result) > -0.05


def test_the_estimator(cube, noisy_cube):
    denoiser = pickle.loads(pickle.dumps(CLQABRPDenoiser(**BANDS).fit(noisy_cube)))
    assert_allclose(denoiser.sigma_, np.full(30, 20), rtol=0.08)
    assert_array_equal(denoiser.transform(noisy_cube), denoise(noisy_cube, **BANDS))
    score = denoiser.score(noisy_cube, cube)
    assert denoiser.score(noisy_cube) == pytest.approx(score, abs=1.5)
    denoiser.set_params(sigma="fit")
    assert denoiser.score([noisy_cube], [cube]) == pytest.approx(score, abs=0.1)


def test_noise_that_was_interpolated_between_bands(flower, rng):
    clean = spectral_cube(flower[120:184, 230:302], 24)
    noisy = clean + rng.normal(0, 20, (64, 72, 6)).repeat(4, axis=2)
    assert gain(clean, noisy, denoise(noisy, 20, channels="bands")) > 8


def test_a_cube_of_constant_bands_comes_back():
    cube = np.ones((40, 40, 1)) * np.arange(7)
    assert np.array_equal(denoise(cube, channels="bands"), cube)


@pytest.mark.parametrize("tie", [0.6, 0.9])
@pytest.mark.parametrize("sigma", ["auto", 20])
def test_noise_that_runs_along_the_bands_is_whitened(sigma, tie, cube, rng):
    noise = rng.normal(size=cube.shape)
    for band in range(1, 30):
        noise[..., band] = (
            tie * noise[..., band - 1] + np.sqrt(1 - tie**2) * noise[..., band]
        )
    noisy = cube + 20 * noise
    assert gain(cube, by_band(noisy, 20), denoise(noisy, sigma, **BANDS)) > 1.5


@pytest.mark.parametrize("noisy", [[1, 3, 5], [0, 2, 4], [3]])
def test_clean_bands_do_not_hide_noisy_ones(noisy, rng):
    clean = np.indices((128, 128)).sum(axis=0)[..., None] * np.linspace(0.2, 1, 6)
    cube = clean + rng.normal(0, 20, clean.shape) * np.isin(range(6), noisy)
    assert gain(clean, cube, denoise(cube, **BANDS), np.s_[..., noisy]) > 10


def test_a_very_noisy_band_stays_with_its_family(cube, rng):
    noisy = rng.normal(cube, np.where(np.arange(30) == 9, 800, 10))
    alone, together = denoise(noisy[..., 9]), denoise(noisy, **BANDS)[..., 9]
    assert gain(cube[..., 9], alone, together) > 1.5


def test_the_other_bands_show_a_fault_that_looks_like_a_scene(cube, rng):
    noise = ndimage.gaussian_filter(rng.normal(size=cube.shape), (0.5, 0.5, 0))
    noisy = cube + 3 * noise
    noisy[..., 9] -= 40 * (noisy[..., 9].astype(int) // 16 % 2)  # a bit that is stuck
    errors = [(x - cube)[..., 9].std() for x in (noisy, denoise(noisy, **BANDS))]
    assert errors[1] < errors[0] / 3


def test_a_stain_of_its_own_is_no_noise(cube, flower, rng):
    cube[..., 9] = flower[100:172, 200:280, 1]
    noise = ndimage.gaussian_filter(rng.normal(size=cube.shape), (0.5, 0.5, 0))
    noisy = cube + 6 * noise / noise.std()
    alone, together = denoise(noisy[..., 9]), denoise(noisy, **BANDS)[..., 9]
    assert gain(cube[..., 9], alone, together) > -0.5


@pytest.mark.parametrize("direction", ["columns", "rows"])
@pytest.mark.parametrize("dtype", ["f8", "u2"])
def test_the_other_bands_show_each_one_s_stripes(direction, dtype, cube, rng):
    cube = cube + 200
    noisy = rng.normal(cube, 8)
    offsets = rng.normal(0, 15, (80, 30)) * (np.arange(30) % 3 == 0)
    striped = noisy + offsets - offsets.mean(axis=0)
    striped[:, 33, 4] = 0
    turn = (lambda x: x) if direction == "columns" else (lambda x: x.swapaxes(0, 1))
    result = turn(denoise(turn(striped).astype(dtype), stripes=direction, **BANDS))
    assert gain(cube, denoise(noisy, **BANDS), result) > -1


def test_unrelated_stains_give_each_other_no_stripes(china, rng):
    clean = np.dstack([china[150:222, 90 * i :, 1][:, :80] for i in range(6)])
    noisy = rng.normal(clean, 8)
    plain, asked = (denoise(noisy, stripes=s, **BANDS) for s in (None, "columns"))
    assert gain(clean, plain, asked) > -0.2


@pytest.mark.parametrize("width", [1.5, 2])
def test_bands_that_share_nearly_all_their_noise(width, cube, rng):
    cube = rng.normal(cube, 0.5)
    noisy = cube + ndimage.gaussian_filter1d(rng.normal(0, 40, cube.shape), width)
    assert gain(cube, noisy, denoise(noisy, **BANDS)) > 5


def test_a_cube_of_a_few_counts(rng):
    y, x, energy = np.mgrid[:48, :48, :60]
    rates = 0.02 + (x < 20) * np.exp(-((energy - 20) ** 2) / 8)
    rates += (y > 30) * np.exp(-((energy - 45) ** 2) / 8)
    counts = 1.0 * rng.poisson(rates)
    assert gain(rates, counts, denoise(counts, **BANDS)) > 4
