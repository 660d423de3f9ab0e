"""Noise whose power depends on the direction: streaks, screens, beams and speckle."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, correlated, gain
from scipy import ndimage

from sklearn_qbrp import CLQABRPDenoiser, NoiseModel, denoise, estimate_noise


@pytest.fixture
def scene(flower):
    return flower[90:290, 200:424].mean(axis=2) * 0.7 + 40


def streaks(rng, shape, degrees, sigma=12):
    """Return noise that is smeared along a direction, anticlockwise from the rows."""
    down, across = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    along = across * np.cos(np.radians(degrees)) - down * np.sin(np.radians(degrees))
    gains = np.exp(-2 * (np.pi * 2.5 * along) ** 2)
    noise = np.fft.ifft2(np.fft.fft2(rng.normal(size=shape)) * gains).real
    return sigma * noise / noise.std()


def without_directions(noise):
    return replace(noise, directivity=np.ones((16, 9)), anisotropy=np.array(0.0))


@pytest.mark.parametrize(
    ("degrees", "words"),
    [
        (0, "along the rows"),
        (90, "along the columns"),
        (45, "at 45°"),
        (135, "at 135°"),
    ],
)
def test_streaks_go_in_any_direction(degrees, words, scene, rng):
    noisy = scene + streaks(rng, scene.shape, degrees)
    noise = estimate_noise(noisy)
    assert f"smeared {words}" in str(noise)
    result = denoise(noisy)
    assert gain(scene, noisy, result) > 4.5
    assert gain(scene, denoise(noisy, without_directions(noise)), result) > 1


@pytest.mark.parametrize(("widths", "sign"), [((1, 0, 0), 1), ((0, 1, 0), -1)])
def test_the_anisotropy_sums_up_the_directivity(widths, sign, flower, rng):
    scene = flower[90:290, 200:424]
    noisy = scene + ndimage.gaussian_filter(rng.normal(0, 30, scene.shape), widths)
    noise = estimate_noise(noisy)
    assert 0.35 < sign * noise.anisotropy < 1.5
    alike = denoise(noisy, without_directions(noise))
    assert gain(scene, alike, denoise(noisy, noise)) > 0.4
    # An older profile or pickle has the anisotropy alone.
    older = replace(noise, directivity=np.ones((16, 9)))
    assert gain(scene, alike, denoise(noisy, older)) > 0.4


def test_round_grain_has_no_direction(scene, rng):
    noisy = scene[..., None] + correlated(rng, (*scene.shape, 1), 12)
    assert_array_equal(estimate_noise(noisy).directivity, 1)
    shots = scene[..., None] + [correlated(rng, noisy.shape, 12) for _ in range(2)]
    assert_array_equal(NoiseModel.from_shots(shots).directivity, 1)


def test_shots_profiles_and_pickles_keep_the_direction(scene, rng, tmp_path):
    noisy, *shots = (scene + streaks(rng, scene.shape, 30) for _ in range(3))
    noise = NoiseModel.from_shots(shots)
    expected = denoise(noisy, noise)
    assert gain(scene, noisy, expected) > 6
    noise.save(tmp_path / "a.json")
    assert_array_equal(denoise(noisy, NoiseModel.load(tmp_path / "a.json")), expected)
    fitted = pickle.loads(pickle.dumps(CLQABRPDenoiser("fit").fit(shots)))
    assert gain(scene, noisy, fitted.transform([noisy])[0]) > 5

    content = json.loads((tmp_path / "a.json").read_text())
    content["directivity"][3][3] = -1
    (tmp_path / "a.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match="directivity must lie from 0"):
        NoiseModel.load(tmp_path / "a.json")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("period", "angle"), [(4, 0.785), (5.3, 0.26)])
def test_a_printed_screen_is_removed(period, angle, scene):
    fine = ndimage.zoom(scene, 3, order=1)
    rows, columns = np.indices(fine.shape) * 2 * np.pi / (3 * period)
    turned = (rows + 1j * columns) * np.exp(1j * angle)
    screen = np.cos(turned.real) + np.cos(turned.imag)
    screen = screen.argsort(None).argsort().reshape(fine.shape) * 255 / fine.size
    clean, scan = (
        ndimage.gaussian_filter(image, 2)[1::3, 1::3]
        for image in (fine, 255.0 * (fine > screen))
    )
    assert gain(clean, scan, denoise(as_file(scan))) > 11


def test_displayed_ultrasound_beats_a_median(scene, rng):
    echoes = 10 ** (scene / 160) * rng.normal(size=(2, *scene.shape))
    power = np.square(ndimage.gaussian_filter(echoes, (0, 1, 3))).sum(axis=0)
    shown = 40 * np.log10(power)
    clean = ndimage.gaussian_filter(scene / 2, (0.7, 2))
    clean += np.mean(shown - clean)
    assert gain(clean, ndimage.median_filter(shown, 7), denoise(shown)) > 1


def test_the_noise_of_a_radio_beam_is_found(rng):
    sky = np.zeros((192, 192))
    sky[*rng.integers(192, size=(2, 20))] = rng.uniform(100, 900, 20)
    noise = ndimage.gaussian_filter(rng.normal(size=sky.shape), (1.6, 2.4))
    noise /= noise.std()
    within = np.sqrt(noise.reshape(24, 8, 24, 8).var(axis=(1, 3), ddof=1).mean())
    found = estimate_noise(ndimage.gaussian_filter(sky, (1.6, 2.4)) + noise)
    assert_allclose(found.sigma, within, rtol=0.2)


def test_zero_filled_magnitudes_lose_their_floor(rng):
    body = np.hypot(*np.mgrid[-1:1:72j, -1:1:72j]) < 0.6
    signal = rng.normal(600 * body, 80) + 1j * rng.normal(0, 80, body.shape)
    lines = np.pad(np.fft.fftshift(np.fft.fft2(signal)), 36)
    magnitudes = 4 * np.abs(np.fft.ifft2(lines))
    assert denoise(magnitudes, noise_kind="rician")[:20].mean() < 0.5 * 80
