"""Deblurring pictures and kernels that are not what they were said to be."""

import warnings

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, as_jpeg, correlated, gain
from scipy import ndimage

from sklearn_qbrp import deblur, denoise
from sklearn_qbrp._constants import TUNED
from sklearn_qbrp._data.axes import Places
from sklearn_qbrp._tasks.blur.curves import Curve
from sklearn_qbrp._tasks.blur.misfit import find_misfit
from sklearn_qbrp._tasks.blur.psf import check_psf
from sklearn_qbrp._tasks.blur.welch import kept_power, measure_power

pytestmark = pytest.mark.filterwarnings("error:.*psf")

CROP = np.s_[130:258, 110:238]
RADIUS = np.hypot(*np.mgrid[-16:17, -16:17])


def spot(width):
    kernel = np.exp(-0.5 * (RADIUS / width) ** 2)
    return kernel / kernel.sum()


def disc(radius):
    kernel = (radius + 0.5 - RADIUS).clip(0, 1)
    return kernel / kernel.sum()


def shake(length):
    time = np.linspace(-0.5, 0.5, 200)
    path = length * time, 0.3 * length * np.sin(5 * time)
    kernel = np.histogram2d(*path, np.arange(-16.5, 17))[0]
    return ndimage.gaussian_filter(kernel, 0.6) / 200


def blur(image, kernel):
    kernel = kernel.reshape(kernel.shape + (1,) * (image.ndim - 2))
    return scipy.signal.fftconvolve(image, kernel, "same")


@pytest.fixture
def sharp(china):
    return china[CROP][..., 1] * 0.8 + 20


@pytest.fixture
def soft(china):
    return blur(china[..., 1] * 0.8 + 20, spot(1.5))[CROP]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(36))
def test_it_is_never_worse_in_silence(seed, china, flower):
    rng = np.random.default_rng(seed)
    top, left = rng.integers(20, (300, 500))
    photo, crop = (china, flower)[seed % 2], np.s_[top : top + 96, left : left + 96]
    make, sizes = [(spot, (0.7, 2.8)), (disc, (1.5, 5)), (shake, (5, 18))][seed % 3]
    size, noise = rng.uniform(*sizes), rng.choice([0, 1, 3, 10])
    blurred = rng.normal(blur(photo, make(size))[crop], noise)
    quality = int(rng.choice([0, 60, 75, 85, 95]))
    blurred = as_jpeg(blurred, quality) if quality else as_file(blurred)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = deblur(blurred, make(size * rng.choice([0.7, 0.85, 1.15, 1.3])))
    warned = any("psf" in str(warning.message) for warning in caught)
    assert warned or gain(photo[crop], blurred, result) > -0.5


@pytest.mark.parametrize("quality", [60, 80, 95])
@pytest.mark.parametrize("noise", [0, 2])
def test_a_jpeg_gains(quality, noise, china, rng):
    # Cropping moves the grid of its blocks.
    blurred = as_jpeg(rng.normal(blur(china, spot(1.3)), noise), quality)[CROP]
    assert gain(china[CROP], blurred, deblur(blurred, 1.3)) > 1


@pytest.mark.parametrize("photons", [10, 100, 3000])
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_counts_stay_positive_and_keep_their_light(photons, dtype, flower, rng):
    light = (flower[..., 0] / 255) ** 3 * photons
    counts = rng.poisson(blur(light, spot(2)).clip(0)[60:380:2, 150:470:2]).astype(
        dtype
    )
    result = deblur(counts, 1)
    truth = blur(light, spot(0.7))[60:380:2, 150:470:2]
    assert gain(truth, denoise(counts), result) > 0.2
    assert result.min() >= 0
    assert result.sum() == pytest.approx(counts.sum(), rel=0.01)


def test_a_map_of_the_noise_is_used(sharp, soft, rng):
    sigma = np.where(np.indices(soft.shape)[1] < 64, 0.5, 12)
    noisy = rng.normal(soft, sigma)
    even = deblur(noisy, 1.5, np.sqrt(np.mean(sigma**2)))
    result = deblur(noisy, 1.5, sigma)
    assert gain(sharp, even, result, np.s_[:, :60]) > 0.7
    assert gain(sharp, even, result, np.s_[:, 68:]) > 0


def test_correlated_noise_is_not_magnified(flower, rng):
    noisy = blur(flower, spot(1.2))[CROP] + correlated(rng, (128, 128, 3), 6)
    assert gain(flower[CROP], noisy, deblur(noisy, 1.2)) > 2.5


def damage(kind, image):
    """Spoil a picture in place, and return the pixels that were spoilt."""
    rows, columns = np.indices(image.shape)
    spoilt, value = {
        "hot": ((rows % 40 == 9) & (columns % 50 == 13), 255),
        "border": (columns < 2, 0),
        "white frame": ((rows < 5) | (columns > 120), 255),
        "corner": (rows + 2 * columns < 60, 0),
        "dead column": (columns == 70, 0),
        "no data": ((rows > 90) & (columns > 100), -9999),
    }[kind]
    image[spoilt] = value
    return spoilt


@pytest.mark.parametrize(
    "kind", ["hot", "border", "white frame", "corner", "dead column", "no data"]
)
def test_what_no_blur_made_stays_and_does_not_ring(kind, sharp, soft, rng):
    noisy = rng.normal(soft, 1.5)
    expected, spoilt = deblur(noisy, 1.5), damage(kind, noisy)
    result = deblur(noisy, 1.5)
    assert gain(sharp, expected, result, ~spoilt) > -0.3
    assert_array_equal(result[spoilt], noisy[spoilt])


@pytest.mark.parametrize(("sigma", "stays"), [(1, True), (20, False)])
def test_a_pixel_is_hot_only_if_the_noise_cannot_explain_it(sigma, stays, rng):
    image = rng.normal(100, 1, (64, 64))
    image[20, 30] = 160
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = deblur(image, 1.5, sigma, preset="fast")
    assert result[20, 30] == pytest.approx(160 if stays else 100, abs=10)


def test_a_dead_row_stays_and_does_not_ring(sharp, soft, rng):
    noisy = rng.normal(soft, 1.5)
    expected = deblur(noisy, 1.5, preset="fast")
    noisy[70] = 0
    result = deblur(noisy, 1.5, preset="fast")
    assert_array_equal(result[70], 0)
    assert gain(sharp, expected, result, np.arange(128) != 70) > -0.3


@pytest.mark.parametrize("value", [np.nan, 0, -9999])
def test_a_wide_gap_does_not_pass_for_sharpness(value, flower, rng):
    crop = np.s_[150:246, 240:336]
    sharp, rest = flower[crop][..., 0] + 50.0, np.ones((96, 96), bool)
    noisy = rng.normal(blur(flower[..., 0] + 50.0, spot(2))[crop], 1)
    expected = deblur(noisy, 2)
    noisy[30:60, 20:70], rest[24:66, 14:76] = value, False
    assert gain(sharp, expected, deblur(noisy, 2), rest) > -0.3


def test_saturated_stars_leave_the_others_sharp(rng):
    sky, places = np.full((128, 128), 100.0), rng.integers(6, 122, (25, 2))
    sky[tuple(places.T)] = [5e6] * 3 + [3e4] * 22
    frame = as_file(rng.poisson(ndimage.gaussian_filter(sky, 1.5)), np.uint16)
    assert np.median(deblur(frame, 1.5)[tuple(places[3:].T)]) > 1.5e4


def test_a_black_ground_is_part_of_the_scene(flower):
    sharp = 1.0 * flower[150:278, 240:368, 0]
    sharp[:, :40] = 0
    blurred = as_file(ndimage.gaussian_filter(sharp, 1.5))
    assert gain(sharp, blurred, deblur(blurred, 1.5), np.s_[:, 34:42]) > 4


def test_a_clipped_top_is_rebuilt_from_its_flanks(rng):
    hill = 50 + 400 * np.exp(-((np.hypot(*np.mgrid[-48:48, -48:48]) / 5) ** 2) / 2)
    frame = rng.normal(ndimage.gaussian_filter(hill, 1.5), 1).clip(max=330)
    assert deblur(frame, 1.5, 1)[48, 48] > 400


def test_clipped_lamps_have_no_echoes(sharp, rng):
    sharp /= 2
    for row, column in rng.integers(15, 110, (5, 2)):
        sharp[row : row + 3, column : column + 3] = 3000
    frame = as_file(rng.normal(ndimage.convolve(sharp, np.eye(11) / 11), 1.5))
    away = ~ndimage.binary_dilation(frame == 255, iterations=2)
    assert gain(sharp, frame, deblur(frame, np.eye(11)), away) > 3


@pytest.mark.parametrize("psf", [1.5, 4, disc(5), shake(15)])
def test_a_sharp_picture_stays_and_is_named(psf, china):
    with pytest.warns(UserWarning, match="much sharper than this psf"):
        result = deblur(china[CROP], psf)
    assert np.std(1.0 * result - china[CROP]) < 8


def test_halos_are_redone_with_a_warning(sharp, soft, rng, monkeypatch):
    noisy = rng.normal(soft, 2)
    monkeypatch.setattr(TUNED.misfit, "widths", [1])
    with pytest.warns(UserWarning, match="more gently"):
        result = deblur(noisy, 2.1)
    monkeypatch.setattr(TUNED.overdoing, "tolerance", np.inf)
    with pytest.warns(UserWarning, match="a little too wide"):
        assert gain(sharp, deblur(noisy, 2.1), result) > 2


def test_a_second_attempt_keeps_the_path_of_a_shake(china, rng, monkeypatch):
    sharp = 1.0 * china[..., 1]
    shaken = rng.normal(blur(sharp, shake(15))[CROP], 2)
    monkeypatch.setattr(TUNED.overdoing, "tolerance", -np.inf)
    with pytest.warns(UserWarning, match="more gently"):
        result = deblur(shaken, shake(15), 2, preset="fast")
    assert gain(sharp[CROP], shaken, result) > 3


def test_a_second_attempt_makes_up_for_a_low_strength(sharp, soft, rng):
    noisy = rng.normal(soft, 5)
    with pytest.warns(UserWarning, match="more gently"):
        result = deblur(noisy, 1.5, 5, strength=0.2, preset="fast")
    assert gain(sharp, noisy, result) > 0


def test_a_kernel_that_cannot_fit_gives_no_speckles(rng, monkeypatch):
    ring = 3e4 * np.exp(-((np.hypot(*np.mgrid[-48:48, -48:48]) - 20) ** 2) / 8)
    counts = 1.0 * rng.poisson(blur(ring, spot(2)).clip(0) + 1)
    hazy = 0.6 * spot(2) + 0.4 * spot(6)
    monkeypatch.setattr(TUNED.misfit, "widths", [1])
    monkeypatch.setattr(TUNED.overdoing, "limit", np.inf)
    result = deblur(counts, hazy)
    monkeypatch.setattr(TUNED.overdoing, "missed", np.inf)
    assert gain(ring, deblur(counts, hazy), result) > 1


@pytest.mark.filterwarnings("ignore:.*psf")
@pytest.mark.parametrize("sigma", ["auto", 0])
def test_more_strength_is_always_smoother(sigma, soft):
    results = (deblur(soft, 1.5, sigma, strength=s) for s in (0.5, 1, 3, 10))
    assert np.all(np.diff([np.diff(result).std() for result in results]) < 0)


def checked(kernel):
    """Return a kernel as ``deblur`` takes it, with the margins that it had."""
    result = check_psf(kernel, Places(None, None), 1)[0, 0]
    return np.pad(result, np.subtract(kernel.shape, result.shape)[:, None] // 2)


@pytest.mark.parametrize(
    ("spoil", "words", "error"),
    [
        (lambda k, _: k + 0.01, "pedestal", 1e-4),
        (lambda k, _: k - 2e-4, "pedestal", 1e-4),
        (lambda k, _: 1 - 9 * k, "inverted", 1e-4),
        (lambda k, _: np.fft.ifftshift(k), "first element", 1e-3),
        (lambda k, rng: rng.normal(k, 1e-3), "noisy", 0.15),
        (lambda k, rng: rng.normal(k, 1e-3).clip(0), "noisy", 0.15),
        (lambda k, rng: rng.poisson(1000 + 3e4 * k), "pedestal", 0.15),
    ],
)
def test_a_measured_kernel_is_mended(spoil, words, error, rng):
    with warnings.catch_warnings(record=True, action="always") as caught:
        kernel = checked(spoil(spot(1.6), rng))
    assert words in str(caught[0].message)
    assert len(caught) == 1 or error > 0.1
    assert np.abs(kernel - spot(1.6)).sum() < error


def test_a_kernel_of_noise_is_named(rng):
    with pytest.warns(UserWarning, match="mostly noise"):
        checked(rng.normal(1, 1, (15, 15)))


@pytest.mark.parametrize(
    "kernel",
    [
        spot(8),
        spot(2)[13:-13, 13:-13],
        disc(16),
        disc(16) * (RADIUS > 12),
        (1 + (RADIUS / 3) ** 2) ** -1.5,
        (scipy.special.j1(RADIUS + 1e-9) / (RADIUS + 1e-9)) ** 2,
        np.ones((9, 9)),
        np.eye(7),
        disc(3)[13:-13, 13:-13],
        disc(7)[9:-9, 9:-9],
        np.diag([2, 0, 0, 0, 0, 0, 0, 0, 1]),
        np.exp(-np.arange(15))[None],
        shake(30),
    ],
)
def test_a_sound_kernel_is_left_alone(kernel):
    assert_allclose(checked(kernel), kernel / kernel.sum(), atol=1e-6)


@pytest.mark.parametrize("power", [2, 2.4])
def test_a_curve_has_its_inverse_and_its_slope(power):
    curve, tones = Curve(power, 100, 0.1), np.linspace(-20, 300, 3201)
    light = curve.light(tones)
    assert_allclose(curve.tones(light), tones, atol=1e-9)
    assert_allclose(np.gradient(light, tones), curve.slope(tones), rtol=0.01)


@pytest.mark.parametrize("window", [(1, 1, 16, 16), (4, 1, 8, 10)])
def test_the_spectrum_of_blurred_noise_is_foreseen(window, rng):
    kernel = rng.random((min(window[0], 3), 1, 5, 4))
    noise = rng.normal(
        size=(12 * window[0] - 11, 1, 400 // window[0], 400 // window[0])
    )
    power = measure_power(ndimage.convolve(noise, kernel).astype("f4"), window)
    assert_allclose(power[..., 2:], kept_power(kernel, window)[..., 2:], rtol=0.2)


@pytest.mark.parametrize("share", [1, 0.7, 0.4])
def test_the_width_and_the_noise_are_read_from_the_spectrum(share, china, rng):
    luma = rng.normal(blur(china[..., 1], disc(5 * share))[100:356, 20:276], 1.5)
    misfit = find_misfit(
        luma[None, None].astype("f4"), disc(5)[None, None], lambda f: 0.1 + 0 * sum(f)
    )
    assert misfit.width == share
    assert misfit.level == pytest.approx(1.5, rel=0.3)


@pytest.mark.parametrize("quality", [60, 85])
def test_the_error_of_jpeg_is_read_from_its_blocks(quality, flower):
    blurred = blur(flower[..., 0], shake(15))
    saved = as_jpeg(blurred, quality)[CROP].astype("f4")
    misfit = find_misfit(
        saved[None, None], shake(15)[None, None], lambda f: 0.1 + 0 * sum(f)
    )
    assert 1.5 < misfit.level / np.std(saved - blurred[CROP]) < 3
