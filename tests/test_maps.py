"""Noise whose level changes across the picture, or that has a direction."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, correlated, gain, pan, spectral_cube
from scipy import fft, ndimage

from sklearn_qbrp import CLQABRPDenoiser, NoiseModel, denoise, estimate_noise, inpaint
from sklearn_qbrp._tasks import denoising
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import read_image, write_image

Y, X = np.mgrid[-1:1:160j, -1:1:192j]
MAPS = {
    "spot": 6 + 24 * np.exp(-3 * ((X - 0.3) ** 2 + Y**2)),
    "slope": 20 + 14 * Y,
    "corner": np.where((X > 0) & (Y > -0.2), 30.0, 10),
}


@pytest.fixture
def scene(flower):
    return flower[100:260, 200:392].astype(float)


@pytest.fixture
def uneven(scene, rng):
    return rng.normal(scene, MAPS["slope"][..., None])


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("channels", [1, slice(None)])
def test_a_map_is_found_and_serves(channels, name, scene, rng):
    clean, sigma = scene[..., channels], MAPS[name]
    noisy = rng.normal(scene, sigma[..., None])[..., channels]
    assert np.median(np.abs(estimate_noise(noisy).sigma_map / sigma - 1)) < 0.15
    given = denoise(noisy, sigma)
    assert gain(clean, denoise(noisy, np.sqrt(np.mean(sigma**2))), given) > 0.7
    assert gain(clean, given, denoise(noisy)) > -0.4


def test_texture_and_light_make_no_map(china, rng):
    for clean in (china[:256, :320], china[170:, 200:520, 1]):
        for noisy in (
            clean,
            rng.normal(clean, 4),
            rng.normal(clean, 25),
            rng.poisson(clean / 8),
        ):
            assert estimate_noise(noisy).sigma_map is None


def test_a_map_combines_with_a_spectrum_and_with_shot_noise(scene, rng):
    level = MAPS["slope"][..., None] / 20
    grain = estimate_noise(scene + level * correlated(rng, scene.shape, 25, 0.7))
    light = 4 * scene[..., 1:2] + 20
    shot = estimate_noise(light + level * (rng.poisson(light) - light) * 4)
    assert np.all(grain.spectrum[:, 0] > 3 * grain.spectrum[:, -1])
    assert shot.brightness[-1] > 1.5 * shot.brightness[0]
    for noise in (grain, shot):
        ratio = noise.sigma_map[-32:].mean() / noise.sigma_map[:32].mean()
        assert ratio == pytest.approx(level[-32:].mean() / level[:32].mean(), rel=0.25)


def test_a_slice_of_tomography(china, rng):
    """Its noise peaks at middle frequencies, and is strongest in the body."""
    body = X**2 + Y**2 < 0.5
    clean = np.where(
        body, ndimage.gaussian_filter(1.0 * china[:160, 200:392, 1], 1), -1000
    )
    radius = np.hypot(fft.fftfreq(160)[:, None], fft.rfftfreq(192))
    ramp = np.sqrt(radius) * np.cos(np.pi * radius.clip(0, 0.5))
    noise = fft.irfft2(fft.rfft2(rng.normal(size=body.shape)) * ramp)
    noisy = clean + noise / noise.std() * (6 + 20 * np.exp(-2 * (X**2 + Y**2)))
    assert gain(clean, noisy, denoise(noisy), body) > 7


@pytest.mark.parametrize("axes", [{"depth_axis": 0}, {"channels": "bands"}], ids=str)
def test_a_stack_has_a_map(axes, china, rng):
    sigma = MAPS["spot"][::2, ::2]
    clean = spectral_cube(china[150:230, 100:196], 9)
    if "depth_axis" in axes:
        clean = pan(china[150:, 100:], (4, 80, 96), 0)
    noisy = rng.normal(clean, sigma[..., None])
    if "channels" in axes:  # One plane this small has too few blocks.
        clean, noisy, axes = (
            np.stack([clean] * 2),
            rng.normal([clean] * 2, sigma[..., None]),
            axes | {"depth_axis": 0},
        )
    assert np.median(np.abs(estimate_noise(noisy, **axes).sigma_map / sigma - 1)) < 0.22
    assert gain(clean, denoise(noisy, sigma, **axes), denoise(noisy, **axes)) > -1


def test_a_given_map_may_differ_by_plane(rng):
    sigma = np.full((2, 3, 48, 64), 0.05)
    sigma[0, :, :, :32] = sigma[1, :, :, 32:] = 1
    stripes = 0.3 * rng.normal(size=64) + 0 * sigma
    noisy = rng.normal(stripes, sigma)
    result = denoise(noisy, sigma, depth_axis=0, channel_axis=1)
    assert gain(stripes, noisy, result, sigma == 1) > 7
    assert np.std((result - stripes)[sigma < 1]) < 0.15


def test_a_given_map_may_grow_slowly_through_the_planes(china, rng):
    clean = pan(china[150:, 100:, 1], (16, 40, 48), 0)
    sigma = np.geomspace(7, 40, 16)[:, None, None] + 0 * clean
    noisy = rng.normal(clean, sigma)
    result = denoise(noisy, sigma, depth_axis=0, preset="fast")
    for end in (0, -1):
        alone = denoise(noisy[end], sigma[end], preset="fast")
        assert gain(clean[end], alone, result[end]) > -1


def test_a_map_may_flag_pixels_or_lack_those_without_data(scene, uneven):
    sigma, usual = MAPS["slope"].copy(), denoise(uneven, MAPS["slope"])
    sigma[1:3, 1:3] = 1e30
    assert gain(scene, usual, denoise(uneven, sigma), np.s_[64:]) > -0.1
    sigma[:4] = uneven[:4] = np.nan
    assert gain(scene, usual, denoise(uneven, sigma), np.s_[16:]) > -0.1
    with pytest.warns(UserWarning, match="standard deviation"):
        denoise(uneven, MAPS["slope"] ** 2)


@pytest.mark.parametrize(("quiet", "loud"), [(0.5, X > 0), (4, (X > 0.4) & (Y > 0.3))])
def test_a_quiet_part_does_not_set_the_level(quiet, loud, scene, rng):
    sigma = np.where(loud, 30, quiet)
    noisy = rng.normal(scene, sigma[..., None])
    assert gain(scene, denoise(noisy, sigma), denoise(noisy), loud) > -2.5


def test_an_even_map_is_a_number(noisy):
    assert_allclose(
        denoise(noisy, np.full(noisy.shape[:2], 25)), denoise(noisy, 25), atol=0.01
    )
    assert_array_equal(denoise(noisy, np.zeros(noisy.shape)), noisy)


@pytest.mark.parametrize("dtype", [np.uint8, ">i2", np.float16, np.float32])
def test_a_map_is_read_as_it_is_in_any_type(dtype, uneven):
    sigma = MAPS["slope"].round()
    given = sigma.astype(dtype)
    given.flags.writeable = False
    assert_array_equal(denoise(uneven, given), denoise(uneven, sigma))


def test_a_map_holds_across_regions(scene, uneven, monkeypatch):
    whole = denoise(uneven)
    monkeypatch.setattr(denoising, "IMAGE_CUT", denoising.IMAGE_CUT._replace(most=64))
    assert abs(gain(scene, whole, denoise(uneven))) < 0.05


def test_the_other_entries_take_a_map(scene, uneven):
    sigma, expected = MAPS["slope"], denoise(uneven, MAPS["slope"])
    assert_array_equal(CLQABRPDenoiser(sigma).fit_transform([uneven])[0], expected)
    assert_array_equal(inpaint(uneven, sigma=sigma), expected)
    fitted = pickle.loads(pickle.dumps(CLQABRPDenoiser("fit").fit(uneven)))
    assert_allclose(fitted.transform(uneven), denoise(uneven), atol=0.01)
    assert fitted.score(uneven) == pytest.approx(fitted.score(uneven, scene), abs=1.2)


@pytest.mark.parametrize(
    ("sigma", "words"),
    [
        (np.ones((72, 64)), r"map given as sigma has shape \(72, 64\).*\(64, 72\)"),
        (-np.ones((64, 72)), "map given as sigma must be finite and 0 or more"),
        (np.where(np.eye(64, 72), np.nan, 1), "Fill its NaN"),
        (np.full((64, 72), np.inf), "map given as sigma must be finite and 0 or more"),
    ],
)
def test_a_bad_map_is_named(sigma, words, noisy):
    with pytest.raises(ValueError, match=words):
        denoise(noisy, sigma)


def test_a_profile_keeps_its_map_for_its_own_size(uneven, tmp_path):
    estimate_noise(uneven).save(tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["version"] == 3
    noise = NoiseModel.load(tmp_path / "a.json")
    assert_array_equal(denoise(uneven, noise), denoise(uneven))
    with pytest.warns(UserWarning, match=r"mapped on \(160, 192\).*\(80, 192\)"):
        result = denoise(uneven[:80], noise)
    even = replace(noise, map_grid=np.ones((0, 0)))
    assert_array_equal(result, denoise(uneven[:80], even))


def test_the_command_reads_and_draws_a_map(uneven, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_image("a.png", image := as_file(uneven))
    np.save("map.npy", MAPS["slope"])
    assert main(["denoise", "a.png", "-o", "b.png", "--sigma-map", "map.npy"]) == 0
    assert_array_equal(read_image("b.png"), denoise(image, MAPS["slope"]))
    assert main(["noise", "a.png", "--plot", "chart.png"]) == 0
    assert "Across the picture it runs from" in capsys.readouterr().out
    drawn = read_image("chart.png")[:, 1100:1300].mean(axis=(1, 2))
    assert drawn[80] < drawn[300] - 80


@pytest.mark.filterwarnings("error")
def test_a_sigma_that_is_far_off_gets_a_warning(scene, rng):
    noisy = rng.normal(scene, 20)
    for sigma in (10, 20, 40):
        denoise(noisy, sigma, preset="fast")
    for sigma, words in ((20 / 255, "0.0784, .* is 2"), (257 * 20, "at most")):
        with pytest.warns(UserWarning, match=words):
            denoise(noisy, sigma, preset="fast")
    shots = 100 + 2 * rng.poisson(4 * scene[..., 1], (2, 160, 192))
    denoise(shots[0], NoiseModel.from_shots(shots), preset="fast")
    with pytest.warns(UserWarning, match="bit depth"):
        denoise(shots[0], NoiseModel.from_shots(16 * shots), preset="fast")
