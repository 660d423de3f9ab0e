"""The steps that every call shares: scaling, rounding, and where warnings point."""

import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, gain, pan
from scipy import ndimage
from sklearn.pipeline import make_pipeline

from sklearn_qbrp import CLQABRPDenoiser, NoiseModel, deblur, denoise, inpaint
from sklearn_qbrp._data.rounding import to_type

FAST = {"preset": "fast"}
CALLS = {
    "denoise": partial(denoise, **FAST),
    "faults": partial(denoise, stripes="columns", hot_pixels=True, **FAST),
    "rician": lambda x: denoise(abs(x), noise_kind="rician", **FAST),
    "volume": partial(denoise, depth_axis=2, **FAST),
    "inpaint": lambda x: inpaint(x, np.eye(*x.shape[:2]), n_steps=2),
    "deblur": partial(deblur, psf=0.7, n_steps=2),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(
    ("dtype", "power"), [("f8", -1000), ("f8", 1010), ("f4", -100), ("f4", 115)]
)
def test_a_power_of_two_changes_nothing(call, dtype, power, noisy):
    noisy = noisy.astype(dtype)
    noisy[3, 5] = np.nan
    result = call(np.ldexp(noisy, power))
    assert result.dtype == dtype
    assert_allclose(np.ldexp(result, -power), call(noisy), atol=1e-3)


@pytest.mark.parametrize("power", [-1000, 1010])
def test_values_that_all_lie_below_zero_are_scaled_too(power, noisy):
    depths = noisy - noisy.max()
    result = np.ldexp(denoise(np.ldexp(depths, power), **FAST), -power)
    assert_allclose(result, denoise(depths, **FAST), atol=1e-3)


def test_each_image_of_a_batch_has_its_own_scale(noisy):
    factors = np.array([1e-250, 1, 1e250]).reshape(3, 1, 1, 1)
    results = CLQABRPDenoiser(**FAST).fit_transform(noisy * factors) / factors
    assert_allclose(results, [denoise(noisy, **FAST)] * 3, atol=0.5)


@pytest.mark.parametrize("factor", [2.0**-900, 2.0**900])
def test_models_and_scores_are_in_the_units_of_the_image(factor, clean, noisy, rng):
    denoiser = CLQABRPDenoiser("fit", **FAST).fit(noisy * factor)
    assert_allclose(denoiser.sigma_ / factor, 25, rtol=0.05)
    assert gain(clean, noisy, denoiser.transform(noisy * factor) / factor) > 8
    true = denoiser.score(noisy * factor, clean * factor)
    assert denoiser.score(noisy * factor) == pytest.approx(true, abs=1.5)
    shots = rng.normal(clean, 9, (2, *clean.shape)) * factor
    assert float(NoiseModel.from_shots(shots)) / factor == pytest.approx(9, rel=0.05)


def error_of_the_mean(film, truth):
    return np.sqrt(np.mean((film.mean(axis=0) - truth) ** 2))


@pytest.mark.parametrize("n_planes", [30, 100])
def test_few_counts_keep_their_mean_over_time(n_planes, rng):
    light = 0.1 * np.exp(4 * ndimage.gaussian_filter(rng.normal(size=(40, 40)), 4))
    counts = rng.poisson(light, (n_planes, 40, 40)).astype(np.uint8)
    result = denoise(counts, depth_axis=0, **FAST)
    assert error_of_the_mean(result, light) < 0.7 * error_of_the_mean(counts, light)
    assert result.mean(axis=(1, 2)).std() < 0.01  # The frames do not flicker together.


@pytest.mark.parametrize("kind", ["auto", "rician"])
def test_a_quiet_film_keeps_its_mean_over_time(kind, rng):
    scene = 100 + 40 * ndimage.gaussian_filter(rng.normal(size=(40, 40)), 4)
    film = as_file(rng.normal(scene, 1, (64, 40, 40)))
    result = denoise(film, 1, depth_axis=0, noise_kind=kind, **FAST)
    assert error_of_the_mean(result, scene) < error_of_the_mean(film, scene)


def test_an_ordinary_film_is_just_rounded(china, rng):
    film = as_file(rng.normal(pan(60 + china[150:, 100:, 1] / 2, (8, 40, 48), 1), 8))
    call = partial(denoise, sigma=8, depth_axis=0, **FAST)
    assert np.mean(call(film) == np.rint(call(1.0 * film))) > 0.999


def test_a_quiet_film_that_moves_is_just_rounded(china, rng):
    """Its rounding errors differ from frame to frame, so they spoil no mean."""
    scene = ndimage.gaussian_filter(60 + china[150:200, 100:200, 1] / 2, 2)
    film = as_file(rng.normal(pan(scene, (8, 40, 48), 3), 1))
    call = partial(denoise, sigma=1, depth_axis=0, **FAST)
    assert np.mean(call(film) == np.rint(call(1.0 * film))) > 0.999


def test_white_does_not_wrap_round_to_black(rng):
    image = as_file(np.repeat([40, 1000], 48) * rng.gamma(2, 1 / 2, (64, 96)))
    call = partial(denoise, sigma=0.8, noise_kind="speckle", **FAST)
    exact = call(image.astype("i2"))
    assert exact.max() > 256
    assert_allclose(call(image), exact.clip(0, 255), atol=0.51)


def test_dithering_keeps_the_mean_wherever_a_region_starts():
    def dither(side, origin):
        values = np.full((1, 1, 1, side, side, 1), 7.15)
        dtype = np.dtype(np.uint8)
        return to_type(values, values, dtype, n_planes=1, origin=origin, black=0.0)

    whole = dither(40, (0, 0, 0)).squeeze()
    assert set(whole.flat) == {7, 8}
    assert_allclose(whole.reshape(2, 20, 2, 20).mean(axis=(1, 3)), 7.15, atol=0.02)
    assert_array_equal(dither(20, (0, 5, 9)).squeeze(), whole[5:25, 9:29])


def test_stripes_under_speckle_are_factors(rng):
    clean = 100 * np.exp(ndimage.gaussian_filter(rng.normal(0, 12, (128, 128)), 12))
    noisy = clean * rng.gamma(8, 1 / 8, clean.shape) * rng.lognormal(0, 0.2, 128)
    call = partial(denoise, noisy, noise_kind="speckle", **FAST)
    assert gain(clean, call(), call(stripes="columns")) > 5


def test_a_gap_does_not_darken_the_speckle_beside_it(rng):
    noisy = rng.exponential(100, (128, 128))
    noisy[:, :64] = np.nan
    result = denoise(noisy, noise_kind="speckle", **FAST)
    assert result[:, 64:72].mean() == pytest.approx(100, rel=0.06)


@pytest.mark.parametrize("n_threads", [1, 2])
def test_each_line_gets_its_own_warning(n_threads, rng):
    sharp = rng.uniform(0, 255, (4, 12, 12)).repeat(4, 1).repeat(4, 2)
    wrong = partial(deblur, sharp, 3, 1, depth_axis=0, n_steps=1, n_threads=n_threads)
    table = make_pipeline(CLQABRPDenoiser(1e6, n_threads=n_threads, **FAST))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        first = sys._getframe().f_lineno + 1
        wrong()
        wrong()
        table.fit_transform(sharp[0])
    places = {(warning.filename, warning.lineno - first) for warning in caught}
    assert places == {(__file__, 0), (__file__, 1), (__file__, 2)}


def test_a_first_call_may_come_after_the_main_thread_has_ended():
    code = """
import threading, numpy, sklearn_qbrp
def work():
    threading.main_thread().join()
    image = numpy.random.default_rng(0).normal(100, 10, (200, 200))
    print(sklearn_qbrp.denoise(image, 10).std() < 2)
threading.Thread(target=work).start()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["True"], done.stderr
