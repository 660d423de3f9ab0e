"""Noise that grows with the light."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, correlated, gain, through_a_camera
from scipy import ndimage

from sklearn_qbrp import CLQABRPDenoiser, denoise, estimate_noise
from sklearn_qbrp._tasks import denoising
from sklearn_qbrp.metrics import psnr


@pytest.fixture
def light(china):
    return china[100:356, 100:356] / 255


@pytest.fixture
def cells():
    y, x = np.indices((256, 256))
    discs = sum(
        np.hypot(y - a, x - b) < 20 for a, b in [(40, 70), (130, 200), (210, 90)]
    )
    return ndimage.gaussian_filter(1.0 * discs, 1.5)


@pytest.mark.parametrize("peak", [1, 10, 100])
@pytest.mark.parametrize("channels", [1, slice(None)], ids=["grey", "colour"])
def test_blind_is_as_good_as_the_true_transform(peak, channels, light, rng):
    clean = peak * light[..., channels]
    counts = rng.poisson(clean)
    # The exact inverse, from a table of the transform's mean at each rate.
    rates = np.linspace(0, 12, 200) ** 2
    draws = np.random.default_rng(1).poisson(rates, (20_000, 200))
    means = np.sort(2 * np.sqrt(draws + 3 / 8).mean(axis=0))
    known = np.interp(denoise(2 * np.sqrt(counts + 3 / 8), 1), means, rates)
    result = denoise(counts)
    assert gain(clean, known, result) > -0.3
    assert result.sum() == pytest.approx(counts.sum(), rel=0.002)
    assert result.min() > -1e-3 * np.sqrt(peak)


@pytest.mark.parametrize(("gains", "offset"), [(2.5, 100), (0.01, -3), ([1, 4, 9], 50)])
def test_a_sensors_gain_and_offset_are_found(gains, offset, light, rng):
    clean = 60 * ndimage.gaussian_filter(light, (1, 1, 0))  # as a lens would
    noise = estimate_noise(offset + gains * (1.0 * rng.poisson(clean)))
    assert noise.is_white
    # The faintest channel of three borrows some noise from the others.
    assert_allclose(noise.gain, gains, rtol=0.2, atol=0.04 * np.max(gains))
    assert_allclose((noise.shot[:, 0] - offset) / gains, 0, atol=6)
    sigma = gains * np.sqrt(clean.mean(axis=(0, 1)))
    assert_allclose(noise.sigma, sigma, rtol=0.1, atol=0.025 * sigma.max())


@pytest.mark.parametrize("unit", [1, 2.0**-200])
def test_fit_finds_the_gain_and_offset_of_several_images(unit, light, rng):
    clean = 60 * ndimage.gaussian_filter(light[..., 1], 1)
    images = [unit * (100 + 2.5 * rng.poisson(clean)) for _ in range(2)]
    fitted = CLQABRPDenoiser("fit").fit(images)
    (black, usual), sigma = fitted.noise_shot_[0] / unit, fitted.sigma_[0] / unit
    assert black == pytest.approx(100, abs=15)
    assert sigma**2 / (usual - black) == pytest.approx(2.5, rel=0.2)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "f4"])
@pytest.mark.parametrize("peak", [0.5, 3])
def test_few_counts_keep_their_total_in_any_type(dtype, peak, light, rng):
    clean = peak * light[..., 1]
    counts = rng.poisson(clean).astype(dtype)
    result = denoise(counts)
    assert result.sum(dtype=float) == pytest.approx(counts.sum(dtype=float), rel=0.01)
    assert gain(clean, counts, result) > (0.5 if dtype[0] == "u" else 9)


def test_few_counts_keep_their_total_above_an_offset(light, rng):
    counts = rng.poisson(0.5 * light[..., 1])
    result = denoise(as_file(1000 + counts, "u2"), preset="fast")
    assert np.sum(result - 1000.0) == pytest.approx(counts.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("n_stains", "layout", "least"), [(1, {}, 1), (2, {"channels": "bands"}, -0.5)]
)
def test_the_faintest_cells_are_not_smoothed_away(n_stains, layout, least, cells, rng):
    clean = 0.5 * np.dstack([cells, cells[::-1]][:n_stains])
    counts = rng.poisson(clean)
    blurred = ndimage.gaussian_filter(1.0 * counts, (3, 3, 0))
    assert gain(clean, blurred, denoise(counts, **layout)) > least


@pytest.mark.parametrize(
    ("peak", "dark", "read", "offset"),
    [(20, 0.05, 0, 0), (40, 0, 0, 0), (900, 8, 2, 100)],
)
def test_bright_things_on_a_dark_ground(peak, dark, read, offset, cells, rng):
    clean = peak * cells + dark
    noisy = as_file(rng.poisson(clean) + rng.normal(offset, read, clean.shape), "u2")
    result = denoise(noisy)
    assert gain(clean + offset, noisy, result, cells > 0.5) > 7
    total = noisy.sum(dtype=float) - offset * noisy.size
    assert result.sum() - offset * noisy.size == pytest.approx(total, rel=0.01)


def test_twelve_stops(light, rng):
    clean = 20 * 2 ** (12 * light)
    noisy = rng.poisson(clean).astype("f4")
    result = denoise(noisy)
    assert gain(clean, noisy, result, clean < np.quantile(clean, 0.25)) > 0
    assert gain(np.sqrt(clean), np.sqrt(noisy), np.sqrt(result)) > -0.3
    assert result.min() > 0


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e300, 0), (7, -1e7)])
@pytest.mark.parametrize("kind", ["photons", "camera"])
def test_scale_and_offset_carry_through(kind, scale, shift, light, rng):
    light = light[:128, :128]
    noisy = 1.0 * (
        rng.poisson(20 * light)
        if kind == "photons"
        else through_a_camera(rng, 255 * light, 30)
    )
    result = (denoise(noisy * scale + shift) - shift) / scale
    assert psnr(denoise(noisy), result, data_range=noisy.max()) > 55


def test_threads_and_regions_change_nothing(light, rng, monkeypatch):
    noisy = rng.poisson(5 * light)
    whole = denoise(noisy, n_threads=1)
    assert_array_equal(denoise(noisy, n_threads=3), whole)
    monkeypatch.setattr(denoising, "IMAGE_CUT", denoising.IMAGE_CUT._replace(most=140))
    assert 0 < np.abs(denoise(noisy) - whole)[120:136].mean() < 0.01


def test_a_small_strength_makes_a_small_change(light, rng):
    noisy = 1.0 * rng.poisson(30 * light)
    assert np.abs(denoise(noisy, strength=0.01) - noisy).mean() < 0.02


def test_sigma_of_a_model_scales_its_shot_noise(light, rng):
    noise = estimate_noise(rng.poisson(30 * light))
    assert_allclose(replace(noise, sigma=2 * noise.sigma).gain, 4 * noise.gain)


def test_estimators_learn_and_score_shot_noise(light, rng):
    clean = 40 * light
    noisy = 1.0 * rng.poisson(clean)
    denoiser = CLQABRPDenoiser("fit", preset="fast").fit([noisy, noisy[::-1]])
    assert gain(clean, denoise(noisy, preset="fast"), denoiser.transform(noisy)) > -0.05
    blind, true = (
        [denoiser.set_params(strength=s).score(noisy, y) for s in (0.5, 0.9, 1.8)]
        for y in (None, clean)
    )
    assert np.argmax(blind) == np.argmax(true) == 1


def test_shadows_that_a_camera_darkened_are_lifted(flower, rng):
    clean = 30 + 0.7 * flower[60:316, 100:420]
    noisy = through_a_camera(rng, clean, 25)
    noise, shadows = estimate_noise(noisy), (clean > 50) & (clean < 90)
    plain = denoise(noisy, replace(noise, shadows=np.zeros(3)))
    before, after = (np.mean((x - clean)[shadows]) for x in (plain, denoise(noisy)))
    assert before < -2
    assert abs(after) < -0.7 * before


def test_blacks_that_clipped_noise_has_lifted_are_lowered(flower, rng):
    """A sensor's read noise is cut off at black, before the gamma curve."""
    clean = 1.0 * flower[100:260, 200:400]
    light = (through_a_camera(rng, clean, 10) / 255) ** 2.2
    light += correlated(rng, clean.shape, 0.15, 0.7)
    noisy, blacks = as_file(255 * light.clip(0) ** (1 / 2.2)), clean < 50
    result = denoise(noisy, preset="fast")
    before, after = (np.mean((x - clean)[blacks]) for x in (noisy, result))
    assert before > 15
    assert abs(after) < 0.9 * before


def test_noise_added_after_gamma_shifts_no_tones(flower, rng):
    clean = 30 + 0.7 * flower[60:316, 100:420]
    noisy = clean + correlated(rng, clean.shape, 20, 0.7)
    assert not estimate_noise(noisy).shadows.any()
    assert denoise(noisy).mean() == pytest.approx(noisy.mean(), abs=0.1)
