"""With no sigma given, texture stays, and a mirror does not change the verdict."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, as_jpeg, correlated, gain
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from sklearn_qbrp import denoise, estimate_noise
from sklearn_qbrp._noise.estimation.sampling import sample_blocks
from sklearn_qbrp.metrics import psnr


def test_light_noise_on_foliage_and_tiles_does_no_harm(china, rng):
    gains = []
    for _ in range(40):
        side = rng.integers(64, 150)
        top, left = rng.integers((130, 60), (427 - side, 640 - side))
        clean = china[top : top + side, left : left + side, rng.integers(3)]
        noisy = as_file(rng.normal(clean, rng.uniform(3, 12)))
        gains.append(gain(clean, noisy, denoise(noisy, preset="fast")))
    # A small crop of nothing but far trees may be beyond telling.
    assert np.count_nonzero(np.less(gains, -1)) <= 1
    assert np.mean(gains) > 1.5


@pytest.mark.parametrize("seed", range(4))
def test_smooth_things_prove_that_a_rough_ground_is_no_noise(seed):
    rng = np.random.default_rng(seed)
    ground = correlated(rng, (192, 192, 1), rng.uniform(12, 30), rng.uniform(0.5, 1))
    hills = correlated(rng, ground.shape, 1, 14)
    smooth = hills > np.quantile(hills, 0.85)
    picture = as_file(np.where(smooth, 100 + 20 * hills, 130 + ground))
    assert psnr(picture, denoise(picture)) > 45


@pytest.mark.parametrize("shape", [(50, 67), (81, 96), (427, 640), (400, 615)])
def test_a_mirrored_image_gives_the_same_blocks(shape, china):
    image = china[None, : shape[0], : shape[1]]
    sums = np.sort(sample_blocks(image).sum(axis=(2, 3, 4)))
    for axis in (1, 2):
        mirrored = np.sort(sample_blocks(np.flip(image, axis)).sum(axis=(2, 3, 4)))
        # The last four that are chosen may be split.
        assert np.count_nonzero(~np.isin(mirrored, sums)) <= 4 * (sums.size == 512)


def test_a_mirrored_image_gets_the_same_verdict(china, rng):
    for _ in range(12):
        height, width = rng.integers(64, 220, 2)
        clean = china[200 : 200 + height, rng.integers(400) :][:, :width, 1:2]
        noisy = clean + correlated(rng, clean.shape, 6, rng.choice([0, 0.6]))
        noise = estimate_noise(noisy)
        for axis in (0, 1):
            mirrored = estimate_noise(np.flip(noisy, axis))
            assert mirrored.is_white == noise.is_white
            assert_allclose(mirrored.sigma, noise.sigma, rtol=0.02)


def test_the_ringing_of_compressed_text_is_noise():
    page = Image.new("L", (256, 256), 240)
    for top in range(2, 256, 19):
        words = "Sphinx of black quartz, judge my vow. "[top % 7 :] * 2
        ImageDraw.Draw(page).text((3, top), words, 20, ImageFont.load_default(14))
    coded = as_jpeg(np.asarray(page), 55)
    assert gain(np.asarray(page), coded, denoise(coded)) > 1.5


def test_an_enlarged_jpeg_loses_its_noise(flower, rng):
    clean = ndimage.gaussian_filter(flower[130:270, 230:370].mean(axis=2), 0.8)
    noisy = as_jpeg(rng.normal(clean, 9), 80)
    clean, noisy = (ndimage.zoom(1.0 * image, 2) for image in (clean, noisy))
    assert gain(clean, noisy, denoise(noisy)) > 2.5


@pytest.mark.filterwarnings("ignore:The image shows impulses")
def test_warm_pixels_are_not_shot_noise(rng):
    warm = (rng.random((96, 96)) < 0.07) * rng.exponential(60, (96, 96))
    noise = estimate_noise(rng.normal(1000, 15, warm.shape) + warm)
    assert not noise.gain.any()
    assert 13 < float(noise) < 25


def test_a_model_prints_as_a_sentence(rng):
    white = estimate_noise(rng.normal(100, 5, (128, 128)))
    assert str(white) == f"White noise of sigma {float(white):.3g}."
    assert repr(white) == f"<NoiseModel: {white}>"
    assert str(estimate_noise(np.ones((64, 64)))) == "No noise."
    light = np.tile(np.linspace(5, 200, 192), (192, 1))
    counted = str(estimate_noise(3.0 * rng.poisson(light)))
    assert counted.startswith("White shot noise of sigma 3")
    assert float(counted.split("gain of ")[1][:-1]) == pytest.approx(3, rel=0.2)
    cube = rng.normal(0, np.linspace(2, 20, 12), (48, 48, 12))
    assert " to " in str(estimate_noise(cube, channels="bands"))
    assert_array_equal(np.asarray(white), white.sigma)
