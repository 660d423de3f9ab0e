import io
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, correlated, gain
from PIL import Image, ImageDraw

from sklearn_qbrp import CLQABRPDenoiser, denoise, estimate_noise
from sklearn_qbrp._noise import clipping
from sklearn_qbrp.metrics import psnr


@pytest.fixture
def scene(flower):
    return flower[60:316, 100:420].astype(float)


@pytest.mark.parametrize("sigma", [5, 25, 100, [5, 10, 20]])
def test_white_noise(sigma, scene, rng):
    noise = estimate_noise(scene + rng.normal(0, sigma, scene.shape))
    assert noise.is_white
    assert np.all(noise.brightness == 1)
    assert_allclose(noise.sigma, sigma, rtol=0.04)


@pytest.mark.parametrize("channels", [1, 3])
def test_grey_noise(channels, scene, rng):
    clean = np.repeat(scene[..., 1:2], channels, axis=2)
    noisy = clean + rng.normal(0, 20, scene[..., :1].shape)
    assert_allclose(estimate_noise(noisy).sigma, 20, rtol=0.04)
    assert (
        psnr(clean, denoise(noisy))
        > psnr(clean[..., 0], denoise(noisy[..., 0], 20)) - 0.2
    )


@pytest.mark.parametrize("width", [0.6, 1.0, 1.5])
def test_correlated_noise(width, scene, rng):
    noisy = scene + correlated(rng, scene.shape, 12, width)
    noise = estimate_noise(noisy)
    assert np.all(noise.spectrum[:, 0] > 5 * noise.spectrum[:, -1])
    # Sigma is that within blocks of 8 x 8, whose means are no part of the estimate.
    blocks = (noisy - scene).reshape(32, 8, 40, 8, 3)
    within = np.sqrt(blocks.var(axis=(1, 3), ddof=1).mean())
    assert float(noise) == pytest.approx(within, rel=0.08)
    assert psnr(scene, denoise(noisy)) > psnr(scene, denoise(noisy, 12)) + width


def test_noise_that_went_through_jpeg(scene, rng):
    file = io.BytesIO()
    Image.fromarray(as_file(scene + correlated(rng, scene.shape, 10, 0.7))).save(
        file, "JPEG", quality=90
    )
    noisy = np.asarray(Image.open(file))
    assert psnr(scene, denoise(noisy)) > psnr(scene, noisy) + 1.7


def test_noise_that_grows_with_brightness(china, rng):
    clean = china[:256, 100:420].astype(float)
    noisy = rng.poisson(clean / 4) * 4.0
    noise = estimate_noise(noisy)
    assert noise.brightness[-1] > 3 * noise.brightness[0]
    assert psnr(clean, denoise(noisy)) > psnr(clean, denoise(noisy, noise.sigma))


@pytest.mark.parametrize(("dtype", "scale"), [(np.uint8, 1), (np.uint16, 257)])
def test_clipping_is_undone(dtype, scale, scene, rng):
    noisy = scene + rng.normal(0, 50, scene.shape)
    clipped = as_file(scale * noisy, dtype)
    assert_allclose(estimate_noise(clipped).sigma, 50 * scale, rtol=0.03)
    unclipped = psnr(scene, np.clip(denoise(noisy, 50), 0, 255))
    for sigma in ("auto", 50 * scale):
        result = denoise(clipped, sigma) / scale
        assert psnr(scene, result) > unclipped - 0.8
        assert abs(np.mean((result - scene)[scene < 20])) < 5


def test_a_clipped_corner_does_not_make_noise_of_texture(rng):
    scene = 120 + correlated(rng, (192, 192, 1), 20, 0.45) * [1, 1, 1]
    scene[:64, :64] = 1
    noisy = as_file(rng.normal(scene, 3.5))
    assert float(estimate_noise(noisy)) < 1.3 * float(estimate_noise(noisy * 1.0))


def test_sigma_alone_does_not_stretch_the_tones():
    ramp = np.tile(np.arange(256, dtype=np.uint8), (64, 1))
    assert np.abs(denoise(ramp, 40) - ramp.astype(int))[:, 8:-8].max() <= 2


def test_clipped_moments(rng):
    value, sigma = np.array([0, 0.1, 0.5, 0.97]), np.array(0.2)
    samples = np.clip(value + sigma * rng.normal(size=(400_000, 1)), 0, 1)
    moments = clipping.moments(samples.mean(axis=0), sigma)
    assert_allclose(moments.value, value, atol=1e-3)
    assert_allclose(moments.variance, samples.var(axis=0) / sigma**2, atol=5e-3)
    assert_allclose(moments.inside, np.mean(samples % 1 > 0, axis=0), atol=3e-3)


@pytest.mark.parametrize("blank", [0, 16, 255, "transparent"])
@pytest.mark.parametrize("width", [0, 1])
def test_blank_areas_do_not_count(blank, width, scene, rng):
    noisy = as_file(0.6 * scene + 50 + correlated(rng, scene.shape, 10, width))
    margins = [(150, 141), (43, 99), (0, 0)]
    if blank == "transparent":
        framed = np.pad(noisy, margins, constant_values=128)
        framed = np.dstack([framed, np.pad(np.full_like(noisy[..., :1], 255), margins)])
    else:
        framed = np.pad(noisy, margins, constant_values=blank)
    assert_allclose(
        estimate_noise(framed).sigma, estimate_noise(noisy).sigma, rtol=0.12
    )


def test_what_lies_under_transparency_does_not_count(rng):
    alpha = np.arange(192) < 64
    grey = rng.normal(100, np.where(alpha, 5, 20), (96, 192))
    image = np.dstack([grey, np.broadcast_to(255 * alpha, grey.shape)])
    assert_allclose(estimate_noise(image).sigma, 5, rtol=0.05)


def test_clean_pictures_are_left_nearly_alone(china, flower):
    page = Image.new("RGB", (256, 256), "white")
    for top in range(0, 256, 11):
        ImageDraw.Draw(page).text(
            (0, top), "the quick brown fox jumps over " * 3, "black"
        )
    for picture, least in ((china, 42), (flower, 42), (np.asarray(page), 50)):
        assert psnr(picture, denoise(picture)) > least


def test_strength_scales_the_noise(noisy):
    assert_array_equal(denoise(noisy, strength=0), noisy)
    assert_array_equal(denoise(noisy, 10, strength=2), denoise(noisy, 20))


@pytest.mark.parametrize("kind", ["white", "unequal", "correlated", "photons"])
@pytest.mark.parametrize("preset", ["balanced", "paper"])
def test_luma_and_chroma_apart(kind, preset, clean, rng):
    noisy = {
        "white": clean + rng.normal(0, 25, clean.shape),
        "unequal": clean + rng.normal(0, [30, 15, 25], clean.shape),
        "correlated": clean + correlated(rng, clean.shape, 25, 0.6),
        "photons": 5.0 * rng.poisson(clean / 5),
    }[kind]

    def split(image):
        luma = image.mean(axis=2, keepdims=True)
        return luma, image - luma

    for kept, strength in enumerate([(0, 1), (1, 0)]):
        parts = split(denoise(noisy, strength=strength, preset=preset))
        assert_allclose(parts[kept], split(noisy)[kept], atol=1e-3)
        others = (split(clean)[1 - kept], split(noisy)[1 - kept], parts[1 - kept])
        assert gain(*others) > (2 if preset == "balanced" else 0.5)


def test_each_strength_acts_on_its_own_part(noisy):
    def changes(strength):
        change = denoise(noisy, 25, strength=strength) - noisy
        return np.array([change.mean(axis=2).std(), change.std(axis=2).mean()])

    usual = changes(1)
    assert_array_equal(changes([1, 1]), usual)
    assert_allclose(changes((0.4, 1)) / usual, [0.3, 1], atol=0.2)
    assert_allclose(changes(np.array([1, 0.4])) / usual, [1, 0.3], atol=0.2)
    grey = noisy[..., 0]
    assert_array_equal(denoise(grey, strength=(0, 1)), grey)
    assert_array_equal(denoise(grey, strength=(1, 3)), denoise(grey))


@pytest.mark.parametrize("seed", range(4))
def test_detail_everywhere_is_not_noise(seed):
    rng = np.random.default_rng(seed)
    heap = Image.new("RGB", (640, 640))
    for x, y, radius in rng.uniform(0, (640, 640, 16), (8000, 3)):
        colour = np.clip(rng.uniform(30, 220) + rng.normal(0, 15 * seed, 3), 0, 255)
        corners = (x - radius, y - radius, x + radius, y + radius)
        ImageDraw.Draw(heap).ellipse(corners, tuple(colour.astype(int)))
    picture = np.asarray(heap.resize((160, 160), Image.LANCZOS))
    assert psnr(picture, denoise(picture)) > 40


@pytest.mark.filterwarnings("ignore:The noise was measured on values")
def test_odd_images_give_sound_models_and_results(rng):
    for _ in range(120):
        shape = (*rng.integers(1, 120, 2), rng.integers(1, 5))
        ramp = np.linspace(0, 1, shape[1])[:, None] ** rng.choice([0, 1, 9])
        image = [
            rng.poisson(ramp * 10 ** rng.uniform(-3, 3), shape),
            rng.standard_cauchy(shape) * ramp,
            rng.random(shape) < ramp * rng.random(),
            np.exp(rng.normal(0, 20, shape) * ramp),
            np.broadcast_to(ramp, shape),
            rng.uniform(-1, 1, shape) * ramp * 1.7e308,
        ][rng.integers(6)]
        if rng.random() < 0.3:
            image = np.ma.MaskedArray(image, rng.random(shape) < rng.random())
        result = denoise(image, estimate_noise(image), preset="fast")
        assert np.isfinite(np.ma.getdata(result)).all()


def test_a_model_can_be_passed_on(scene, rng):
    noisy = scene + correlated(rng, scene.shape, 10)
    noise, expected = estimate_noise(noisy), denoise(noisy)
    assert_array_equal(denoise(noisy, noise), expected)
    assert_array_equal(CLQABRPDenoiser(noise).fit_transform(noisy), expected)
    assert psnr(expected, CLQABRPDenoiser("fit").fit_transform(noisy)) > 45
    with pytest.raises(ValueError, match="spectrum"):
        denoise(noisy, replace(noise, spectrum=noise.spectrum * np.nan))


def test_white_noise_that_jpeg_stripped_of_its_chroma(scene, rng):
    file = io.BytesIO()
    Image.fromarray(as_file(scene + rng.normal(0, 30, scene.shape))).save(
        file, "JPEG", quality=90
    )
    noisy = np.asarray(Image.open(file))
    assert psnr(scene, denoise(noisy)) > psnr(scene, noisy) + 4
