"""Undoing a known blur."""

import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, gain
from scipy import ndimage
from sklearn.model_selection import GridSearchCV

from sklearn_qbrp import CLQABRPDeblurrer, NoSplit, deblur, denoise
from sklearn_qbrp._data.axes import Places
from sklearn_qbrp._tasks import deblurring
from sklearn_qbrp._tasks.blur.psf import check_psf
from sklearn_qbrp._tasks.loop import Schedule

pytestmark = pytest.mark.filterwarnings("error:.*psf")

CROP = np.s_[120:216, 230:330]
HOOK = np.zeros((7, 9))
HOOK[1, :], HOOK[1:, 8], HOOK[1, 0] = 1, 1, 5


def blur(photo, kernel, sigma=2):
    """Blur before cropping, so that nothing wraps around."""
    blurred = ndimage.convolve(1.0 * photo, kernel[..., None] / kernel.sum())[CROP]
    return blurred + np.random.default_rng(0).normal(0, sigma, blurred.shape)


@pytest.fixture
def sharp(flower):
    return flower[CROP].astype(float)


@pytest.fixture
def shaken(flower):
    return blur(flower, HOOK)


@pytest.mark.parametrize("preset", ["fast", "balanced", "best", "paper"])
@pytest.mark.parametrize("channels", [1, slice(None)])
def test_it_sharpens_up_to_the_edges(channels, preset, sharp, shaken):
    sharp, shaken = sharp[..., channels], shaken[..., channels]
    result = deblur(shaken, HOOK, preset=preset)
    assert gain(sharp, shaken, result) > 6
    assert gain(sharp, shaken, result, np.s_[[0, 1, 2, -3, -2, -1]]) > 2


@pytest.mark.parametrize("shape", [(4, 4), (3, 6), (5, 2), (1, 8)])
def test_the_centre_is_that_of_ndimage(shape, flower, sharp, rng):
    kernel = 40 * rng.random(shape) ** 4
    blurred = blur(flower, kernel, 0.5)
    result = deblur(blurred, kernel, 0.5)
    assert gain(sharp, blurred, result) > 8
    assert result.mean() == pytest.approx(sharp.mean(), abs=0.1)


def test_a_number_is_a_gaussian(flower, sharp):
    blurred = as_file(ndimage.gaussian_filter(1.0 * flower, (1.3, 1.3, 0))[CROP])
    point = ndimage.gaussian_filter(np.pad([[1.0]], 5), 1.3, mode="constant")
    result = deblur(blurred, 1.3)
    assert result.dtype == np.uint8
    assert gain(sharp, blurred, result) > 3
    assert np.abs(1.0 * result - deblur(blurred, point)).mean() < 0.05


# Under faint noise, the blurred grain of the photograph passes for more of it.
@pytest.mark.parametrize(("noise", "loss"), [(0, 3.5), (0.7, 3), (3, 1), (15, 1)])
def test_any_noise_is_found(noise, loss, flower, sharp):
    blurred = blur(flower, HOOK, noise)
    result = deblur(blurred, HOOK)
    assert gain(sharp, blurred, result) > (4 if noise > 1 else 10)
    assert gain(sharp, deblur(blurred, HOOK, noise), result) > -loss


@pytest.mark.parametrize("light", [1e6, 1e8])
def test_one_star_in_an_empty_sky_keeps_its_light(light, rng):
    sky = np.zeros((200, 200))
    sky[30, 40] = light
    blurred = ndimage.gaussian_filter(sky, 1.5) + rng.normal(0, 3, sky.shape)
    result = deblur(blurred, 1.5, preset="fast")
    assert result.sum() == pytest.approx(light, rel=0.01)
    assert result.max() > 3 * blurred.max()


def test_no_blur_is_denoising(noisy):
    assert_array_equal(deblur(noisy, [[3]]), denoise(noisy))
    assert_array_equal(CLQABRPDeblurrer().fit_transform(noisy), denoise(noisy))


@pytest.mark.parametrize("scale", [1e-300, 1 / 255, 1e300])
def test_scale_and_threads_change_nothing(scale, shaken):
    expected = deblur(shaken, HOOK, n_threads=1)
    assert_array_equal(deblur(shaken, HOOK, n_threads=3), expected)
    result = deblur((shaken - 1000) * scale, HOOK * scale) / scale + 1000
    assert np.abs(result - expected).mean() < 0.5


def test_alpha_masks_and_constant_channels_stay(sharp, shaken):
    image = np.dstack([shaken, shaken[..., 0]])
    image[..., 2], image[40:50, 40:50] = 7, np.nan
    result = deblur(np.ma.masked_invalid(image), HOOK)
    assert_array_equal(result.mask, np.isnan(image))
    assert_array_equal(result.data[..., 2:], image[..., 2:])
    assert gain(sharp[..., :2], shaken[..., :2], result[..., :2]) > 5
    assert_array_equal(deblur(np.full((20, 20), 3.0), HOOK), np.full((20, 20), 3.0))


def test_what_covers_a_mask_is_not_taken_for_data(sharp, shaken):
    mask = np.zeros(shaken.shape, bool)
    mask[30:60, 30:60] = True
    rim = ndimage.binary_dilation(mask, iterations=5) & ~mask
    result = deblur(np.ma.MaskedArray(shaken, mask), HOOK, 2).data
    assert gain(sharp, shaken, result, rim) > 4


def test_regions_leave_no_seam(sharp, shaken, monkeypatch):
    whole = deblur(shaken, HOOK, 2)
    monkeypatch.setattr(deblurring, "_REGION_SIDE", 64)
    assert gain(sharp, whole, deblur(shaken, HOOK, 2), np.s_[44:52]) > -0.5


@pytest.mark.parametrize("seed", range(12))
def test_any_kernel_gives_finite_values(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 2, 5, 30], 2)
    kernel = rng.normal(0.3, 1, rng.integers(1, shape + 1))
    kernel += max(1 - kernel.sum(), 0) + 1 / kernel.size  # or it might sharpen
    image = rng.normal(size=(*shape, rng.integers(1, 5))) ** 9
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert np.isfinite(deblur(image, kernel, rng.choice([0, 1e-9, 1e9]))).all()


@pytest.mark.parametrize(
    ("psf", "words"),
    [
        (np.zeros((0, 3)), "empty"),
        ([[1, np.nan]], "NaN or infinity"),
        ([[1, -1]], "sums to zero"),
        (np.zeros((3, 3)), "sums to zero"),
        (np.ones((25, 3)), "larger than the image"),
        (9.0, r"spans \(47, 47\).*larger than the image"),
        (1e12, "larger than any image"),
        (-1, "0 or more"),
        ([1, 2, 1], "2-D"),
        ((1, -1), "Each width"),
        (np.ones((5, 5, 5)), "depth_axis"),
        ([np.ones((3, 3)), np.ones((5, 5)), np.ones((3, 3))], "differ in shape"),
    ],
)
def test_a_bad_kernel_is_named(psf, words, rgb):
    with pytest.raises(ValueError, match=words):
        deblur(rgb, psf)


def test_a_file_is_no_kernel(rgb):
    with pytest.raises(TypeError, match="read_image"):
        deblur(rgb, "psf.png")


def test_one_plane_cannot_be_told_from_its_neighbours():
    plane = np.full((1, 12, 12), 100.0)
    with pytest.raises(UserWarning, match="has only one"):
        deblur(plane, (1, 0, 0), 1, depth_axis=0)
    assert_allclose(deblur(plane, (0, 1, 1), 1, depth_axis=0), plane)


def test_each_axis_has_its_width(flower, sharp, rng):
    blurred = rng.normal(ndimage.gaussian_filter(1.0 * flower, (0.7, 2, 0))[CROP], 1)
    result = deblur(blurred, (0.7, 2))
    assert gain(sharp, blurred, result) > 3.5
    assert_array_equal(deblur(blurred, (0.7, 2, 0)), result)


@pytest.mark.parametrize("channels", ["color", "bands"])
def test_each_channel_has_its_kernel(channels, flower, sharp):
    kernels = [HOOK, HOOK[::-1], HOOK[:, ::-1]]
    blurred = np.dstack([blur(flower, k)[..., c] for c, k in enumerate(kernels)])
    run = partial(deblur, sigma=2, channels=channels, preset="fast")
    result = run(blurred, kernels)
    assert min(gain(sharp, blurred, result, np.s_[..., c]) for c in range(3)) > 5
    assert_array_equal(run(blurred, np.dstack(kernels)), result)
    first = run(np.moveaxis(blurred, 2, 0), np.array(kernels), channel_axis=0)
    assert_array_equal(np.moveaxis(first, 0, 2), result)


@pytest.mark.parametrize("places", [Places(None, -1), Places(None, -3), Places(-4, -1)])
def test_a_list_is_by_channel_whatever_its_shape(places, rng):
    kernels = rng.dirichlet(np.ones(9), 3).reshape(3, 3, 3)
    assert_allclose(check_psf(list(kernels), places, 3), kernels[None])


@pytest.fixture
def beads(rng):
    """Return a volume, its lopsided kernel, and the photons that were counted."""
    volume = np.zeros((20, 48, 56))
    volume[tuple(rng.integers(4, (16, 44, 52), (25, 3)).T)] = 8000
    volume = ndimage.gaussian_filter(volume, 0.8) + 1
    kernel = np.zeros((9, 7, 7))
    kernel[np.arange(2, 7), 3, [2, 3, 3, 4, 4]] = 0.2
    kernel = ndimage.gaussian_filter(kernel, 0.9)
    return volume, kernel, 1.0 * rng.poisson(ndimage.convolve(volume, kernel))


def test_a_volume_is_deblurred_through_its_depth(beads):
    volume, kernel, counts = beads
    result = deblur(counts, kernel, depth_axis=0)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        flat = deblur(counts, kernel.sum(axis=0), depth_axis=0, preset="fast")
    assert gain(volume, flat, result) > 5
    assert result.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert result.min() >= 0


@pytest.mark.parametrize("width", [0.5, 1.2])
def test_no_star_is_taken_for_a_fault(width, rng):
    sky, places = np.zeros((16, 48, 48)), rng.integers(5, (11, 43, 43), (12, 3))
    sky[tuple(places.T)], widths = 2e4, (1.5, width, width)
    counts = 1.0 * rng.poisson(ndimage.gaussian_filter(sky, widths) + 1)
    result = deblur(counts, widths, depth_axis=0)
    assert result[tuple(places.T)].min() > 8000
    assert result.sum() == pytest.approx(counts.sum(), rel=0.01)


def test_a_kernels_axes_are_those_of_its_volume(beads):
    _, kernel, counts = beads
    expected = deblur(counts, kernel, depth_axis=0, n_steps=2)
    last, turned = np.moveaxis(counts, 0, 2), np.moveaxis(kernel, 0, 2)
    deblurrer = CLQABRPDeblurrer(turned, depth_axis=-2, n_steps=2)
    for result in (
        deblur(last, turned, depth_axis=2, n_steps=2),
        deblurrer.fit_transform(last[None, ..., None])[0, ..., 0],
    ):
        assert_array_equal(np.moveaxis(result, 2, 0), expected)


def test_a_volumes_regions_leave_no_seam(beads, monkeypatch):
    volume, _, _ = beads
    volume = np.concatenate([volume, volume[::-1], volume])[:, :32, :32]
    counts = 1.0 * np.random.default_rng(0).poisson(ndimage.gaussian_filter(volume, 1))
    run = partial(deblur, counts, (1, 1, 1), depth_axis=0, preset="fast")
    whole = run()
    monkeypatch.setattr(deblurring, "_VOLUME_REGION", (8, 192))
    assert gain(volume, whole, run(), np.s_[26:34]) > -0.5


def srgb(light):
    return np.where(
        light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light
    )


@pytest.mark.parametrize(
    ("gamma", "encode", "white"),
    [(2.2, lambda x: x ** (1 / 2.2), 1), ("srgb", srgb, 1), ("srgb", srgb, 255)],
)
def test_gamma_undoes_a_blur_of_light(gamma, encode, white, china, rng):
    light = (china / 255) ** 2.2
    sharp = white * encode(light[CROP])
    shaken = white * encode(blur(light, HOOK, 0) + 1e-12)
    shaken = rng.normal(shaken, white / 255)
    with warnings.catch_warnings(action="ignore"):
        plain = deblur(shaken, HOOK)
    assert gain(sharp, plain, deblur(shaken, HOOK, gamma=gamma)) > 3


@pytest.mark.parametrize("gamma", [1 / 2.2, 0, "linear", True, np.nan, [2.2]])
def test_a_bad_gamma_is_named(gamma, rgb):
    with pytest.raises(ValueError, match="gamma must be"):
        deblur(rgb, 1, gamma=gamma)


@pytest.mark.parametrize("gamma", [2.2, "srgb"])
def test_gamma_does_nothing_far_from_black(gamma, shaken):
    for flat in (np.ones((20, 20)), np.full((20, 20), 1e-306)):
        assert_array_equal(deblur(flat, 1, gamma=gamma), flat)
    run = partial(deblur, shaken + 1e8, HOOK, 2, n_steps=2)
    assert_array_equal(run(gamma=gamma), run())


def test_srgb_names_a_depth_that_is_not_filled(shaken):
    with pytest.warns(UserWarning, match="fewer than 16 bits"):
        deblur(as_file(16 * shaken, np.uint16), HOOK, gamma="srgb", n_steps=2)


def test_a_kernels_faint_tails_may_pass_the_image(flower, sharp):
    blurred = ndimage.gaussian_filter(1.0 * flower, (1, 1, 0))[CROP][:7]
    assert gain(sharp[:7], blurred, deblur(blurred, 1.0)) > 2


@pytest.mark.slow
def test_the_estimator_finds_its_strength_blind(sharp, shaken):
    grid = {"strength": [0.3, 1, 4]}
    search = GridSearchCV(CLQABRPDeblurrer(HOOK), grid, cv=NoSplit()).fit(shaken)
    assert search.best_params_ == {"strength": 1}
    assert_allclose(search.transform([shaken, shaken + 1])[0], deblur(shaken, HOOK))


@pytest.mark.filterwarnings("ignore:.*psf")
@pytest.mark.parametrize(
    ("psf", "gamma", "expected"),
    [
        (1.6, None, "soft"),
        (0.9, None, ""),
        (1.6, 2.2, ""),
        (np.hypot(*np.mgrid[-9:10, -9:10]) < 9, None, ""),
    ],
)
def test_only_a_soft_blur_gets_fewer_steps(psf, gamma, expected, flower, monkeypatch):
    variants, steps = [], Schedule.steps

    def spy(schedule, level, variant):
        variants.append(variant)
        return steps(schedule, level, variant)

    monkeypatch.setattr(Schedule, "steps", spy)
    kernel = psf if np.ndim(psf) else ndimage.gaussian_filter(np.pad([[1.0]], 8), psf)
    deblur(blur(flower, kernel), 1.0 * kernel, 2, gamma=gamma, n_steps=1)
    assert variants[0] == expected


def test_fewer_steps_cost_a_soft_blur_nothing(flower, sharp, monkeypatch):
    soft = blur(flower, ndimage.gaussian_filter(np.pad([[1.0]], 8), 1.6))
    quick = deblur(soft, 1.6, 2)
    monkeypatch.setattr(deblurring, "_variant", lambda *_: "")
    assert -0.15 < gain(sharp, deblur(soft, 1.6, 2), quick) != 0


def test_rician_noise_does_not_lift_the_dark(rng):
    signal = np.zeros((64, 64))
    signal[:, 32:] = 100
    noise = rng.normal(0, 10, (2, 64, 64))
    magnitude = np.hypot(ndimage.gaussian_filter(signal, 1) + noise[0], noise[1])
    result = deblur(magnitude, 1, 10, noise_kind="rician", preset="fast")
    # Without a signal, the magnitudes average 12.5.
    assert result[:, :26].mean() < 4
    assert result[:, 38:].mean() == pytest.approx(100, abs=1)
