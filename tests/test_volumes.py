"""Volumes and video, whose planes are denoised together."""

import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, gain, pan
from scipy import ndimage
from sklearn.model_selection import GridSearchCV

from sklearn_qbrp import CLQABRPDenoiser, NoSplit, denoise, estimate_noise
from sklearn_qbrp._data.regions import Cut
from sklearn_qbrp._tasks import denoising


def by_plane(volume, *args, **kwargs):
    return np.stack([denoise(plane, *args, **kwargs) for plane in volume])


def advantage(clean, noisy, *args, **kwargs):
    """Return by how many decibels a volume is cleaner than its planes alone."""
    together = denoise(noisy, *args, depth_axis=0, **kwargs)
    return gain(clean, by_plane(noisy, *args, **kwargs), together)


@pytest.fixture
def video(china):
    return pan(china[150:, 100:], (8, 56, 64), 2)


@pytest.fixture
def noisy_video(video, rng):
    return video + rng.normal(0, 25, video.shape)


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
@pytest.mark.parametrize("speed", [0, 3])
@pytest.mark.parametrize("channels", [1, slice(None)])
def test_planes_help_each_other(channels, speed, preset, china, rng):
    clean = pan(china[150:, 100:], (8, 56, 64), speed)[..., channels]
    noisy = clean + rng.normal(0, 25, clean.shape)
    assert advantage(clean, noisy, preset=preset) > 1.5


@pytest.mark.parametrize("sigma", [25, "auto"])
def test_unrelated_planes_are_no_worse_than_alone(sigma, china, flower, rng):
    corners = [(0, 0), (150, 100), (200, 300), (330, 500)]
    clean = [p[y : y + 64, x : x + 64, 1] for y, x in corners for p in (china, flower)]
    noisy = clean + rng.normal(0, 25, np.shape(clean))
    assert advantage(np.array(clean), noisy, sigma) > -0.1


def test_nothing_crosses_a_scene_cut(video, flower, rng):
    clean = np.concatenate([video, pan(flower[150:, 250:], (5, 56, 64), 0)])
    noisy = clean + rng.normal(0, 25, clean.shape)
    result, alone = denoise(noisy, depth_axis=0), by_plane(noisy)
    assert min(gain(clean, alone, result, plane) for plane in (7, 8)) > 1


def test_a_repeated_frame_is_no_second_look(noisy_video, video):
    assert advantage(video[[0] * 4], noisy_video[[0] * 4], 25) > -0.1


def test_noise_that_neighbouring_planes_share(video, rng):
    noise = ndimage.gaussian_filter1d(rng.normal(0, 45, video.shape), 1, axis=0)
    assert advantage(video, video + noise) > -0.1


@pytest.mark.parametrize("strength", [(0, 1), (0.001, 1), (0.5, 1)])
def test_planes_help_each_other_with_colour_noise_alone(strength, china, rng):
    clean = pan(china[150:, 100:], (8, 56, 64), 0)
    noisy = clean + rng.normal(0, 25, clean.shape)
    together = denoise(noisy, 25, depth_axis=0, strength=strength)
    chromas = (clean, by_plane(noisy, 25, strength=strength), together)
    assert gain(*(np.diff(images, axis=-1) for images in chromas)) > 1.4


def test_one_plane_is_an_image(noisy):
    assert_allclose(denoise(noisy[None], 25, depth_axis=0)[0], denoise(noisy, 25))


def test_two_planes(video, noisy_video):
    assert advantage(video[:2], noisy_video[:2]) > 0.3


def test_a_blank_plane_stays_blank(video, noisy_video):
    noisy_video[3] = 7
    result = denoise(noisy_video, depth_axis=0)
    assert np.all(result[3] == 7)
    assert gain(video, by_plane(noisy_video), result, [0, 1, 2, 4, 5, 6, 7]) > 1


def test_a_channel_that_drops_out_once_is_denoised_elsewhere(video, noisy_video):
    noisy_video[4, ..., 2] = 0
    result = denoise(noisy_video, 25, depth_axis=0, preset="fast")
    assert not result[4, ..., 2].any()
    assert gain(video, noisy_video, result, np.s_[:4, ..., 2]) > 4


@pytest.mark.parametrize("kind", ["speckle", "gaps"])
def test_a_long_still_film_is_cleaner_than_its_first_third(kind, rng):
    """Three times the frames are worth up to 4.8 dB."""
    texture = ndimage.gaussian_filter(rng.normal(size=(24, 24)), 1)
    clean = np.tile(100 + 30 * texture, (96, 1, 1))
    noisy = clean * rng.gamma(16, 1 / 16, clean.shape)
    options = {"sigma": 0.25, "noise_kind": "speckle"}
    if kind == "gaps":
        noisy[48:, :, :12], options = np.nan, {"sigma": 25}
    whole, third = (
        denoise(film, depth_axis=0, preset="fast", **options)
        for film in (noisy, noisy[:32])
    )
    assert gain(clean[:32], third, whole[:32]) > 2.6


def test_noise_that_changes_through_the_planes(china, rng):
    clean = pan(china[150:, 100:, 1], (12, 64, 64), 0)
    sigma = np.repeat([5, 30], 6)[:, None, None]
    noisy = clean + sigma * rng.standard_normal(clean.shape)
    result, alone = denoise(noisy, depth_axis=0), by_plane(noisy)
    assert min(gain(clean, alone, result, plane) for plane in range(12)) > 1


def test_shot_noise(video, rng):
    light = (video[..., 1] / 255) ** 2 * 30
    counts = rng.poisson(light)
    assert estimate_noise(counts, depth_axis=0).gain == pytest.approx(1, rel=0.4)
    assert advantage(light, counts) > 1.5
    assert denoise(counts, depth_axis=0).sum() == pytest.approx(counts.sum(), rel=0.005)


def test_a_fraction_of_a_photon(china, rng):
    light = (pan(china[150:, 100:, 1], (8, 64, 64), 0) / 255) ** 3
    assert advantage(light, rng.poisson(light)) > 1


def test_the_estimate_pools_planes_too_small_for_one(rng):
    noise = estimate_noise(rng.normal(0, 4, (20, 12, 12)), depth_axis=0)
    assert noise.sigma == pytest.approx([4], rel=0.08)


def test_axes_may_lie_anywhere(noisy_video):
    expected = denoise(noisy_video, depth_axis=0)
    moved = denoise(noisy_video.transpose(3, 1, 2, 0), depth_axis=-1, channel_axis=0)
    assert_array_equal(moved.transpose(3, 1, 2, 0), expected)
    grey = noisy_video[..., 0]
    last = denoise(np.moveaxis(grey, 0, 2), depth_axis=-1)
    assert_array_equal(np.moveaxis(last, 2, 0), denoise(grey, depth_axis=0))


def test_types_alpha_and_masks(noisy_video):
    rgba = as_file(np.concatenate([noisy_video, noisy_video[..., :1]], axis=-1))
    result = denoise(rgba, 25, depth_axis=0)
    assert result.dtype == np.uint8
    assert_array_equal(result[..., 3], rgba[..., 3])

    mask = np.zeros(noisy_video.shape, bool)
    mask[2:5, 10:30, 20:40] = True
    first, second = (
        denoise(
            np.ma.MaskedArray(np.where(mask, fill, noisy_video), mask), depth_axis=0
        )
        for fill in (np.nan, 1e9)
    )
    assert_array_equal(first.mask, mask)
    assert_array_equal(first.data[~mask], second.data[~mask])
    assert np.all(second.data[mask] == 1e9)


def test_scale_and_threads_change_nothing(noisy_video):
    expected = denoise(noisy_video, depth_axis=0, n_threads=1)
    assert_array_equal(denoise(noisy_video, depth_axis=0, n_threads=3), expected)
    scaled = denoise(noisy_video * 1e-6 + 1, depth_axis=0)
    assert np.abs((scaled - 1) * 1e6 - expected).mean() < 0.05


def test_parts_leave_no_seam(china, rng, monkeypatch):
    clean = pan(china[150:, 100:, 1], (14, 150, 64), 1)
    noisy = clean + rng.normal(0, 25, clean.shape)
    whole = denoise(noisy, 25, depth_axis=0)
    monkeypatch.setattr(denoising, "SLABS", Cut(8, 4, alignment=1))
    monkeypatch.setattr(denoising, "STACK_VALUES", 1)
    parts = denoise(noisy, 25, depth_axis=0)
    assert min(gain(clean, whole, parts, plane) for plane in range(14)) > -0.6
    assert gain(clean, whole, parts, np.s_[:, 60:68]) > -0.3


def test_memory_does_not_grow_with_the_planes(rng):
    def extra_bytes(n_planes):
        volume = rng.normal(size=(n_planes, 32, 32))
        tracemalloc.start()
        denoise(volume, depth_axis=0, preset="fast", n_threads=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - volume.nbytes

    few = extra_bytes(96)
    assert extra_bytes(384) < 1.3 * few


@pytest.mark.parametrize("seed", range(12))
def test_any_shape_gives_finite_values_within_reach(seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.choice([1, 2, 3, 7, 26], 3), rng.integers(1, 7))
    cube = rng.normal(size=shape) + 5 * rng.normal(size=shape[1:])
    channels = "bands" if shape[3] > 4 or seed % 2 else "color"
    for sigma in ("auto", 1):
        result = denoise(cube, sigma, depth_axis=0, channels=channels)
        assert result.shape == shape
        assert np.abs(result - cube).max() <= 50


def test_the_estimator_takes_one_volume_or_several(video, noisy_video):
    denoiser = CLQABRPDenoiser(depth_axis=0).fit(noisy_video)
    expected = denoise(noisy_video, depth_axis=0)
    assert_allclose(denoiser.sigma_, 25, rtol=0.06)
    assert_array_equal(denoiser.transform(noisy_video), expected)
    assert_array_equal(denoiser.transform([noisy_video, noisy_video[:2]])[0], expected)
    assert_array_equal(denoiser.transform(np.stack([video, noisy_video]))[1], expected)
    assert denoiser.score(noisy_video) == pytest.approx(
        denoiser.score(noisy_video, video), abs=1.2
    )
    denoiser.set_params(image_shape=video.shape)
    assert_array_equal(denoiser.transform(noisy_video.reshape(1, -1))[0], expected.flat)


@pytest.mark.parametrize(
    "settings",
    [{"depth_axis": 1, "channel_axis": None}, {"channels": "bands", "channel_axis": 1}],
    ids=str,
)
def test_an_axis_that_a_list_would_take_otherwise_gets_a_warning(settings, noisy_video):
    batch = noisy_video[:, :24, :32, 0].reshape(2, 4, 24, 32)
    (name,) = (name for name, value in settings.items() if value == 1)
    with pytest.warns(UserWarning, match=f"{name}=1 .*axis 0 of each.*{name}=-3"):
        result = CLQABRPDenoiser(25, **settings).fit_transform(batch)
    with warnings.catch_warnings(action="error"):
        denoiser = CLQABRPDenoiser(25, **settings | {name: -3})
        assert_array_equal(denoiser.fit_transform(batch), result)
        assert_array_equal(denoiser.fit_transform(list(batch)), result)


def test_a_search_needs_no_clean_volume(noisy_video):
    grid = {"strength": [0.4, 1, 3]}
    search = GridSearchCV(CLQABRPDenoiser(depth_axis=0), grid, cv=NoSplit())
    assert search.fit(noisy_video).best_params_ == {"strength": 1}


@pytest.mark.parametrize(
    ("shape", "settings", "words"),
    [
        ((9, 8, 8), {}, 'channels="bands".*depth_axis'),
        ((9, 8, 8, 3), {}, 'channels="bands".*depth_axis'),
        ((9, 8, 8, 7), {"depth_axis": 0}, 'channels="bands"'),
        ((9, 8, 8, 3), {"depth_axis": 3}, "depth_axis=3 and channel_axis=-1 clash"),
        ((9, 8, 8), {"depth_axis": 0, "channel_axis": 0}, "clash"),
        ((9, 8, 8), {"depth_axis": 0, "channels": "bands"}, "clash"),
        ((9, 8, 8), {"depth_axis": 3}, "depth_axis must be"),
        ((8, 8), {"depth_axis": 0}, "leave depth_axis out"),
        ((9, 8, 8), {"depth_axis": 0, "preset": "paper"}, "paper.*depth_axis"),
        ((9, 8, 8), {"channels": "bands", "preset": "paper"}, "paper.*bands"),
        ((9, 8, 8), {"channels": "bands", "strength": (0, 1)}, "one number"),
        ((9, 8, 8), {"channels": "bands", "sigma": [1, 2]}, "2 values"),
        ((9, 8, 8), {"channels": "colour"}, "channels must be"),
    ],
)
def test_what_cannot_be_meant_is_refused(shape, settings, words):
    with pytest.raises(ValueError, match=words):
        denoise(np.zeros(shape), **settings)
