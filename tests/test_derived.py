"""Stacks whose layers are repeated or interpolated, small, or have correlated noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import gain, pan, spectral_cube
from scipy import ndimage

from sklearn_qbrp import denoise, estimate_noise
from sklearn_qbrp._engine.motion import find_scenes
from sklearn_qbrp._noise.derived import find_derived

BANDS = {"channels": "bands", "preset": "fast"}


def scatter_of(layers):
    return layers @ layers.T / layers.shape[1]


@pytest.mark.parametrize("noise", [None, 1.0])
def test_copies_and_blends_follow_from_the_other_layers(noise, rng):
    layers = rng.normal(size=(20, 2000)) + 3 * rng.normal(size=2000)
    assert find_derived(scatter_of(layers), noise) is None
    layers[3] = layers[2]
    layers[9:13] = np.linspace(layers[9], layers[12], 4)
    layers[17] = 0.7 * (layers[16] + layers[18])
    made = find_derived(scatter_of(layers), noise)
    assert_array_equal(np.setdiff1d(range(20), made.own), [3, 10, 11, 17])
    assert_allclose(made.matrix @ layers[made.own], layers, atol=1e-4)


def test_layers_that_only_change_smoothly_are_not_derived(rng):
    layers = ndimage.gaussian_filter1d(rng.normal(size=(64, 2000)), 8, axis=0)[20:44]
    assert find_derived(scatter_of(layers), layers.var()) is None


@pytest.mark.parametrize("sigma", ["auto", 15])
@pytest.mark.parametrize("repeats", [[1, 1, 2, 1, 1, 2], [2] * 6, [1, 3] * 3])
def test_repeated_frames_cost_nothing(repeats, sigma, china, rng):
    clean, order = (
        pan(china[130:, 100:, 1], (6, 80, 80), 2),
        np.repeat(range(6), repeats),
    )
    noisy = rng.normal(clean, 15)
    once = denoise(noisy, sigma, depth_axis=0, preset="fast")[order]
    repeated = denoise(noisy[order], sigma, depth_axis=0, preset="fast")
    assert gain(clean[order], once, repeated) > -0.2


@pytest.mark.parametrize("sigma", ["auto", 10])
@pytest.mark.parametrize("count", [1, 2])
def test_interpolated_bands_leave_no_noise(count, sigma, clean, rng):
    cubes = np.array([spectral_cube(clean, 20)] * 2)
    cubes[1] += rng.normal(0, 10, cubes[1].shape)
    ends = cubes[..., 8], cubes[..., 9 + count]
    cubes[..., 8 : 10 + count] = np.linspace(*ends, count + 2, axis=-1)
    errors = np.std(denoise(cubes[1].round(), sigma, **BANDS) - cubes[0], axis=(0, 1))
    assert errors[8 : 10 + count].max() < 1.2 * np.median(errors)


@pytest.mark.parametrize("seed", range(3))
def test_small_bands_share_one_shot_law(seed, flower):
    rng = np.random.default_rng(seed)
    light = (spectral_cube(flower[60:110, 200:240], 36) + 15) * np.geomspace(60, 6, 36)
    noise = estimate_noise(4.0 * rng.poisson(light), channels="bands")
    assert noise.is_white
    assert_allclose(noise.gain, 4, rtol=0.25)


@pytest.mark.parametrize("widths", [(1, 1, 0), (0, 1.5, 0)])
def test_a_cube_measures_its_correlated_noise_by_regression(widths, china, rng):
    clean = spectral_cube(china[250:314, 100:164], 30)
    noise = ndimage.gaussian_filter(rng.normal(size=clean.shape), widths)
    noise *= 10 / noise.std()
    within = np.sqrt(noise.reshape(8, 8, 8, 8, 30).var(axis=(1, 3), ddof=1).mean())
    assert_allclose(estimate_noise(clean + noise, channels="bands"), within, rtol=0.15)
    assert gain(clean, clean + noise, denoise(clean + noise, **BANDS)) > 8


@pytest.mark.parametrize("speed", [1, 2, 3])
def test_fine_detail_that_pans_is_one_scene(speed, rng):
    # Whitening makes a film's detail as fine as this.
    detail = rng.normal(0, 5, (80, 120))
    planes = rng.normal(pan(detail, (8, 80, 80), speed)).astype(np.float32)
    assert find_scenes(planes, np.ones(6)) == [(slice(0, 8, 1), "moving")]


def test_correlated_noise_does_not_split_a_film(china, rng):
    clean = pan(china[230:, 100:, 1], (8, 80, 80), 3)
    noise = ndimage.gaussian_filter(rng.normal(size=clean.shape), (0, 1, 1))
    noisy = clean + 12 * noise / noise.std()
    model = estimate_noise(noise * 12 / noise.std() + 100, depth_axis=0)
    apart = np.array([denoise(frame, model) for frame in noisy])
    assert gain(clean, apart, denoise(noisy, model, depth_axis=0)) > 1.5
