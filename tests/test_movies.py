"""Long series, shared noise, and keeping the brief and the faint."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, as_jpeg, correlated, gain, pan
from scipy import ndimage

from sklearn_qbrp import NoiseModel, denoise, estimate_noise
from sklearn_qbrp._noise.estimation import differences
from sklearn_qbrp._tasks import denoising
from sklearn_qbrp.metrics import recovery

Y, X = np.mgrid[:64, :64]
as_video = partial(denoise, depth_axis=0)


@pytest.fixture
def ground(rng):
    """A texture that is nowhere like itself, so that only the series can show it."""
    texture = ndimage.gaussian_filter(rng.normal(size=(40, 48)), 1)
    return 100 + 8 * texture / texture.std()


def in_parts(movie, monkeypatch, *args, **kwargs):
    with monkeypatch.context() as patch:
        patch.setattr(denoising.Denoise, "reads_mean", lambda *_: False)
        return as_video(movie, *args, **kwargs)


@pytest.mark.parametrize(
    ("kind", "fading"),
    [("grey", 0), ("photons", 0.005), ("colour", 0.005), ("bands", 0), ("gaps", 0.005)],
)
@pytest.mark.slow
def test_what_is_still_is_pooled_over_the_series(
    kind, fading, ground, rng, monkeypatch
):
    clean, options = ground * np.exp(-fading * np.arange(96))[:, None, None], {}
    if kind in ("colour", "bands"):
        clean = np.stack([clean, clean[:, ::-1], clean[:, :, ::-1]], axis=3)
        options = {"channels": "bands"} if kind == "bands" else {}
    noisy = rng.poisson(clean / 6) * 6.0 if kind == "photons" else rng.normal(clean, 25)
    if kind == "gaps":
        noisy[:, :3, :3] = noisy[40, 20:] = np.nan
    apart, pooled = in_parts(noisy, monkeypatch, **options), as_video(noisy, **options)
    assert_array_equal(np.isnan(pooled), np.isnan(noisy))
    assert gain(clean, apart, pooled, ~np.isnan(noisy)) > 1


@pytest.mark.parametrize("scene", ["pan", "cut", "shake"])
def test_a_scene_that_changes_is_not_pooled(scene, china, rng, monkeypatch):
    clean = pan(china[150:, 100:, 1], (40, 40, 48), int(scene == "pan"))
    if scene == "cut":
        clean[20:] = china[250:290, 200:248, 1]
    if scene == "shake":
        shifts = rng.normal(0, 0.4, (40, 2))
        clean = np.array([ndimage.shift(clean[0], s, mode="mirror") for s in shifts])
    noisy = rng.normal(clean, 25)
    assert gain(clean, in_parts(noisy, monkeypatch, 25), as_video(noisy, 25)) > -0.15


@pytest.mark.parametrize("width", [0, 0.6])
def test_differences_tell_a_still_texture_from_noise(width, rng):
    texture = ndimage.gaussian_filter(rng.normal(size=(96, 96)), 0.7)
    noise = ndimage.gaussian_filter(rng.normal(size=(12, 96, 96)), (0, width, width))
    movie = 20 * texture / texture.std() + 4 * noise / noise.std()
    assert estimate_noise(movie[0]).sigma > 8
    assert estimate_noise(movie, depth_axis=0).sigma == pytest.approx([4], rel=0.1)


def woven_wall(rng, speed):
    """Film a wall whose right half has a fine, even texture."""
    weave = correlated(rng, (140, 180, 1), 16, 0.4)[..., 0] * (np.arange(180) > 80)
    frames = [ndimage.shift(weave, speed * i, mode="wrap") for i in range(10)]
    return 120 + np.array(frames)[..., None] * [1, 1, 1]


@pytest.mark.parametrize("speed", [0, 0.06])
def test_a_slow_texture_in_jpeg_frames_is_no_uneven_noise(speed, rng):
    clean = woven_wall(rng, speed)
    noisy = np.array([as_jpeg(frame, 92) for frame in rng.normal(clean, 8)])
    noise = estimate_noise(noisy, depth_axis=0)
    assert float(noise) == pytest.approx(np.std(noisy - clean), rel=0.15)
    assert not noise.map_grid.size
    assert gain(clean, noisy, as_video(noisy)) > 4


def test_a_slow_texture_is_no_correlated_noise(rng):
    weaves, turns = correlated(rng, (140, 90, 2), 16, 0.4), np.arange(10) / 10
    frames = np.moveaxis(weaves @ [np.cos(turns), np.sin(turns)], 2, 0)
    clean = 120 + frames[..., None] * [1, 1, 1]
    noisy = clean + np.array([correlated(rng, clean.shape[1:], 8, 1) for _ in clean])
    assert float(estimate_noise(noisy, depth_axis=0)) == pytest.approx(8, rel=0.15)
    assert gain(clean, noisy, as_video(noisy)) > 4


@pytest.mark.parametrize("scale", [1, 1e-300, 7e305])
def test_uneven_noise_on_a_still_texture_keeps_its_map(scale, rng):
    clean, levels = woven_wall(rng, 0)[..., 0], np.linspace(2, 8, 140)[:, None]
    noise = estimate_noise(scale * rng.normal(clean, levels), depth_axis=0)
    found = float(noise) / scale * noise.map_grid.mean(axis=1)
    assert_allclose(found, np.linspace(2, 8, len(found)), atol=1)


def test_the_quiet_part_of_a_map_does_not_speak_for_the_rest(rng):
    noisy = rng.normal(100, np.linspace(6, 12, 128), (8, 128, 128))
    noise = estimate_noise(noisy, depth_axis=0)
    assert noise.map_grid.size
    assert float(noise) == pytest.approx(noisy.std(), rel=0.05)


def test_clipping_does_not_pass_for_less_noise_in_a_still_scene(china, rng):
    clean = np.clip(pan(china[280:], (8, 96, 96), 0) - 130.0, 0, None)
    noise = estimate_noise(as_file(rng.normal(clean, 40)), depth_axis=0)
    assert noise.clipped
    assert float(noise) == pytest.approx(40, rel=0.08)


def test_a_scene_that_does_not_cancel_lowers_no_noise(china, rng, monkeypatch):
    noisy = np.array(
        [as_jpeg(f, 90) for f in rng.normal(pan(china[200:], (8, 96, 96), 3), 10)]
    )
    expected, estimate = (
        estimate_noise(noisy, depth_axis=0),
        differences.estimate_stacks,
    )

    def misled(*arguments):
        noise = estimate(*arguments)
        return noise._replace(sigma=noise.sigma / 2)

    monkeypatch.setattr(differences, "estimate_stacks", misled)
    assert_array_equal(estimate_noise(noisy, depth_axis=0).sigma, expected.sigma)


@pytest.mark.parametrize("width", [0.5, 0.8, 1.1, 2])
def test_slices_that_share_noise_are_no_worse_than_alone(width, china, rng):
    clean = pan(china[150:, 100:, 1], (16, 48, 48), 1)
    noise = ndimage.gaussian_filter1d(rng.normal(size=clean.shape), width, axis=0)
    noisy = clean + 25 * noise / noise.std()
    assert estimate_noise(noisy, depth_axis=0).sigma == pytest.approx([25], rel=0.12)
    alone = np.array([denoise(plane) for plane in noisy])
    assert gain(clean, alone, as_video(noisy)) > (1 if width < 1 else -0.15)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_flash_keeps_its_height(sign, rng):
    movie, flashes = rng.normal(100, 1, (24, 64, 64)), np.zeros((24, 64, 64))
    for frame, (row, column) in zip((5, 9, 13, 17), np.ndindex(2, 2), strict=True):
        flashes[frame] = np.hypot(Y - 16 - 32 * row, X - 16 - 32 * column) < 5
    assert 0.7 < recovery(as_video, movie, sign * 1.2 * flashes) < 1.05
    assert as_video(movie).std() < 0.05


@pytest.mark.parametrize("width", [1, 2])
def test_a_faint_star_keeps_its_height_and_its_light(width, rng):
    stars = np.exp(-((Y % 32 - 15.3) ** 2 + (X % 32 - 16) ** 2) / (2 * width**2))
    sky, stars = rng.normal(100, 1, (64, 64)), 7 * stars / (np.sqrt(np.pi) * width)
    assert 0.75 < recovery(denoise, sky, stars) < 1.05
    light = (denoise(sky + stars) - denoise(sky)).sum()
    assert light == pytest.approx(stars.sum(), rel=0.2)


def test_a_pattern_that_comes_later_leaves_no_ghost(rng):
    ground = 40 * ndimage.gaussian_filter(rng.normal(size=(64, 64)), 1) / 0.28
    pattern = np.where(X % 4 < 2, 5, -5) * (np.maximum(abs(X - 32), abs(Y - 32)) < 10)
    movie = rng.normal(ground + pattern * (np.arange(96) >= 48)[:, None, None], 15)
    shares = np.tensordot(as_video(movie) - ground, pattern) / np.sum(pattern**2)
    assert abs(shares[:24].mean()) < 0.08 < 0.85 < shares[72:].mean()


def test_a_sigma_that_is_a_little_low_costs_pooling_little(ground, rng, monkeypatch):
    noisy = rng.normal(ground * 3, 15, (48, *ground.shape))
    assert gain(ground * 3, in_parts(noisy, monkeypatch, 12), as_video(noisy, 12)) > 0


def test_chance_does_not_split_a_film_with_coloured_noise(china, rng):
    clean = pan(china[150:, 100:, 1], (24, 64, 64), 0)
    noisy = clean + ndimage.gaussian_filter(rng.normal(0, 50, clean.shape), (0, 1, 1))
    errors = (as_video(noisy) - clean).std(axis=(1, 2))
    assert errors.max() < 0.4 * np.std(noisy - clean)
    # The frames at each end have fewer neighbours.
    assert errors[2:-2].max() < 1.25 * errors.min()


def test_noise_alone_makes_no_stars(rng):
    sky = rng.normal(size=(256, 256))
    sky[16::32, 16::32] = 4
    assert np.abs(denoise(sky, 1)).max() < 1


def test_recovery_is_the_share_that_fits(rng):
    image, signal = rng.integers(200, 256, (9, 8), "u1"), 50 * rng.random((9, 8))
    assert_allclose(recovery(lambda x: x / 4 + 7, image, signal), 0.25)
    assert recovery(np.zeros_like, image, 1) == 0
    first = np.arange(8) < 2
    assert_allclose(recovery(lambda x: x * first, image, np.ones(8)), 0.25)
    for hidden in (
        np.where(first, image, np.nan),
        np.ma.masked_where(~first + 0 * image, image),
    ):
        assert_allclose(recovery(lambda x: x * first, hidden, 1e-3), 1)


@pytest.mark.parametrize(
    ("restore", "signal", "words"),
    [
        (np.ones((4, 5)), 1, "function of one image"),
        (np.copy, np.ones((5, 4)), "image's shape"),
        (np.copy, 0, "signal is 0"),
        (np.copy, np.nan, "NaN"),
        (np.mean, 1, "returned the shape"),
    ],
)
def test_recovery_refuses_what_cannot_be_meant(restore, signal, words):
    with pytest.raises((TypeError, ValueError), match=words):
        recovery(restore, np.ones((4, 5)), signal)


@pytest.mark.parametrize("seed", range(3))
def test_a_still_film_measures_correlated_noise_as_repeated_shots_do(seed, china):
    rng = np.random.default_rng(seed)
    scene = china[250:330, 100 * seed :, 1:2][:, :80]
    noisy = np.array([scene + correlated(rng, scene.shape, 14, 0.8) for _ in range(10)])
    found, true = estimate_noise(noisy, depth_axis=0), NoiseModel.from_shots(noisy)
    assert_allclose(found.sigma, true.sigma, rtol=0.03)
    assert_allclose(found.spectrum, true.spectrum, rtol=0.1, atol=0.005)


def test_the_long_tails_of_single_photons_are_noise_in_a_film(ground, rng):
    light = np.tile(ground / 130, (40, 2, 2))
    pulses = rng.gamma(4.0 * rng.poisson(light), 0.25)
    clean, noisy = (x + 0.2 * np.roll(x, 1, axis=2) for x in (light, pulses))
    noise = estimate_noise(noisy, depth_axis=0)
    assert float(noise) == pytest.approx((noisy - clean).std(), rel=0.04)
    assert_allclose(noise.shot[0, 0], 0, atol=0.25)
