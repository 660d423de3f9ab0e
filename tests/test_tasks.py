"""What the one path gives to every task."""

import inspect
import re
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import gain, pan, spectral_cube
from scipy import ndimage

from sklearn_qbrp import (
    CLQABRPDeblurrer,
    CLQABRPDenoiser,
    CLQABRPInpainter,
    NoiseModel,
    NuclearNormDenoiser,
    deblur,
    denoise,
    find_hot_pixels,
    inpaint,
)

BOTH = {"depth_axis": 0, "channels": "bands"}


@pytest.fixture
def stack(china):
    """Three planes of five bands."""
    return spectral_cube(pan(china[150:, 100:], (3, 40, 48), 2), 5)


def one_by_one(function, *stacks):
    result = np.empty(stacks[0].shape)
    for plane, band in np.ndindex(3, 5):
        result[plane, ..., band] = function(*(s[plane, ..., band] for s in stacks))
    return result


def test_planes_and_bands_help_to_fill_each_other(stack, rng):
    mask = rng.random(stack.shape) < 0.5
    result = inpaint(stack, mask, n_steps=8, **BOTH)
    alone = one_by_one(partial(inpaint, n_steps=8), stack, mask)
    assert_array_equal(result[~mask], stack[~mask])
    assert gain(stack, alone, result) > 2.5
    imputer = CLQABRPInpainter(n_steps=8, **BOTH)
    assert_array_equal(imputer.fit_transform(np.where(mask, np.nan, stack)), result)
    assert imputer.score(np.where(mask, np.nan, stack)) > 15


@pytest.mark.parametrize(
    "axes", [{"depth_axis": 0}, {"channels": "bands", "channel_axis": 0}]
)
def test_unrelated_planes_and_bands_do_no_harm(axes, china, rng):
    stack = 1.0 * np.array([china[150:214, 70 * i :, 1][:, :64] for i in range(8)])
    mask = rng.random(stack.shape) < 0.6
    alone = np.array([inpaint(*pair) for pair in zip(stack, mask, strict=True)])
    assert gain(stack, alone, inpaint(stack, mask, **axes)) > -0.15


def test_a_wide_hole_is_filled_from_other_planes_or_bands(china, rng):
    photo = china[150:230, 100:180]
    for stack, axes in (
        (rng.normal(photo[..., 1], 1, (5, 80, 80)).T, {"depth_axis": 2}),
        (spectral_cube(photo, 12), {"channels": "bands"}),
    ):
        mask = np.zeros(stack.shape, bool)
        mask[10:50, 10:70, 2] = True
        alone, together = (
            inpaint(stack[..., 2], mask[..., 2]),
            inpaint(stack, mask, **axes),
        )
        assert gain(stack[..., 2], alone, together[..., 2]) > 6


def test_an_inpainted_stack_is_denoised_as_a_whole(stack, rng):
    noisy, mask = stack + rng.normal(0, 20, stack.shape), rng.random(stack.shape) < 0.1
    alone = one_by_one(partial(inpaint, sigma=20, n_steps=4), noisy, mask)
    assert gain(stack, alone, inpaint(noisy, mask, sigma=20, n_steps=4, **BOTH)) > 2


def test_the_noise_of_a_volume_is_found_from_few_pixels(china, rng):
    clean = pan(china[:, 300:, 1], (4, 96, 96), 0)
    noisy = np.where(rng.random(clean.shape) < 0.7, np.nan, rng.normal(clean, 15))
    imputer = CLQABRPInpainter(sigma="auto", depth_axis=0).fit(noisy)
    assert_allclose(imputer.sigma_, 15, rtol=0.1)


def test_a_stack_is_deblurred_as_its_images_would_be(stack, rng):
    sigma = np.arange(1, 6)
    blurred = rng.normal(ndimage.gaussian_filter(stack, (0, 1, 1, 0)), sigma)
    result = deblur(blurred, 1, sigma, n_steps=6, **BOTH)
    for band in (0, 4):
        alone = [deblur(p, 1, sigma[band], n_steps=6) for p in blurred[..., band]]
        assert abs(gain(stack[..., band], np.array(alone), result[..., band])) < 0.05
    deblurrer = CLQABRPDeblurrer(1, sigma=sigma, n_steps=6, **BOTH)
    assert_array_equal(deblurrer.fit_transform(blurred), result)


@pytest.mark.parametrize("n_bands", [2, 4, 5])
def test_hot_pixels_are_found_in_every_plane_and_band(n_bands, rng):
    hot = np.zeros((3, n_bands, 32, 40), bool)
    for plane, band in np.ndindex(3, n_bands):
        hot[plane, band, 4 + 9 * plane, 3 + 7 * band] = True
    found = find_hot_pixels(rng.normal(100 + 200 * hot, 5), channel_axis=1, **BOTH)
    assert_array_equal(found, hot)


@pytest.mark.parametrize("shared", [(3,), (0,), (0, 3)])
@pytest.mark.parametrize("keepdims", [False, True])
def test_one_mask_may_serve_all_planes_or_bands(shared, keepdims, stack, rng):
    draws = rng.random(stack.shape).max(axis=shared, keepdims=True)
    mask = draws > np.quantile(draws, 0.9)
    fill = partial(inpaint, stack, n_steps=1, **BOTH)
    expected = fill(np.broadcast_to(mask, stack.shape).copy())
    assert_array_equal(fill(mask if keepdims else mask.squeeze()), expected)


def test_a_missing_plane_is_interpolated(china):
    volume = ndimage.gaussian_filter(pan(china[150:, 100:, 1], (9, 40, 48), 1), 1.5)
    damaged = volume.copy()
    damaged[[2, 5]] = np.nan
    between = (np.roll(volume, 1, 0) + np.roll(volume, -1, 0)) / 2
    assert gain(volume, between, inpaint(damaged, depth_axis=0), [2, 5]) > 0


def test_a_band_or_a_long_run_with_nothing_known_is_named(stack):
    stack[..., 3] = np.nan
    with pytest.raises(ValueError, match="every pixel of band 3"):
        inpaint(stack, **BOTH)
    movie = np.ones((100, 8, 8))
    movie[10:90] = np.nan
    with pytest.raises(ValueError, match="planes in a row"):
        inpaint(movie, depth_axis=0)


@pytest.mark.parametrize("shape", [(6, 48, 48), (6, 48, 48, 3), (2, 2, 6, 48, 48, 3)])
@pytest.mark.parametrize(
    "entry",
    [
        denoise,
        inpaint,
        partial(deblur, psf=1),
        find_hot_pixels,
        NoiseModel.from_shots,
        CLQABRPDenoiser,
        CLQABRPInpainter,
        CLQABRPDeblurrer,
        NuclearNormDenoiser,
    ],
)
def test_errors_advise_only_arguments_that_exist(entry, shape):
    call, data = entry, np.zeros(shape)
    if inspect.isclass(entry) or entry == NoiseModel.from_shots:
        call, data = entry().fit if inspect.isclass(entry) else entry, [data, data]
    with pytest.raises(ValueError, match="shape") as error:
        call(data)
    advised = set(re.findall(r"\b(depth_axis|channel_axis|channels(?==))", str(error)))
    assert advised <= set(inspect.signature(entry).parameters)


@pytest.mark.parametrize("strength", [(0, 1), (1, 1, 1), []])
def test_deblurring_asks_for_one_strength(strength, noisy):
    with pytest.raises(ValueError, match="one strength"):
        deblur(noisy, 1, strength=strength)


@pytest.mark.parametrize(
    "call",
    [
        partial(denoise, sigma=0),
        partial(denoise, sigma=[0, 9, 9], channels="bands"),
        partial(inpaint, mask=np.eye(64, 72), sigma=25),
        partial(deblur, psf=1, n_steps=2),
    ],
)
def test_the_progress_bar_of_each_task_ends_full(call, noisy, capsys):
    call(noisy, verbose=True)
    assert "100%" in capsys.readouterr().err.split("\r")[-1]
