"""The last stage gives back faint signal in every layout, and invents none."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import correlated
from scipy import ndimage

from sklearn_qbrp import denoise
from sklearn_qbrp._engine.lost_signal import give_back
from sklearn_qbrp._engine.responses import responses
from sklearn_qbrp._noise.cells import cell_shape
from sklearn_qbrp._noise.encoding import Encoded
from sklearn_qbrp._tasks import denoising
from sklearn_qbrp._workers import Workers
from sklearn_qbrp.metrics import recovery

Y, X = np.mgrid[:64, :96]
STARS = np.exp(-((Y % 32 - 15.3) ** 2 + (X % 32 - 16.6) ** 2) / (2 * 1.5**2))
STARS /= np.linalg.norm(STARS[:32, :32])
COLOUR = {"channel_axis": 0}
PLANES = {"depth_axis": 0}
BANDS = {"channels": "bands", "channel_axis": 0}
FOURTH = np.arange(8) == 3


def given_back(noisy, n_planes=1, n_bands=1, *, variance=1, n_threads=1):
    """Return what is found in planes (n, C, H, W), if the passes have left nothing."""
    planes = noisy.astype(np.float32)
    cells = np.broadcast_to(np.float32(variance), cell_shape(planes.shape))
    result = np.zeros_like(planes)
    with Workers(n_threads):
        give_back(Encoded(planes, cells, cells), result, n_planes, n_bands)
    return result


def share_of(signal, result):
    return np.vdot(signal, result) / np.vdot(signal, signal)


@pytest.mark.parametrize(
    ("course", "layout"),
    [
        ([1, 1, 1], COLOUR),
        ([1, 0, 0], COLOUR),
        (FOURTH, PLANES),
        (np.ones(8), PLANES),
        (FOURTH, BANDS),
        (np.ones(8), BANDS),
    ],
)
def test_a_faint_star_is_kept_in_every_layout(course, layout, rng):
    stars = np.multiply.outer(course / np.linalg.norm(course), 7.5 * STARS)
    sky = rng.normal(100, 1, stars.shape)
    assert 0.75 < recovery(partial(denoise, sigma=1, **layout), sky, stars) < 1.1


@pytest.mark.parametrize("layout", [PLANES, BANDS])
def test_a_time_course_is_kept_on_a_textured_ground(layout, rng):
    courses = (np.arange(24)[:, None, None] + X // 32 + 3 * (Y // 32)) // 3 % 2 - 0.5
    signal = 18 * STARS * courses / np.sqrt(6)
    ground = 30 * ndimage.gaussian_filter(rng.normal(size=X.shape), 2)
    series = rng.normal(ground, 1, signal.shape)
    assert 0.7 < recovery(partial(denoise, sigma=1, **layout), series, signal) < 1.1


@pytest.mark.parametrize("layout", [PLANES, BANDS])
def test_a_faint_time_course_is_kept_in_planes_as_in_bands(layout, rng):
    courses = (np.arange(32)[:, None, None] + X // 32 + 3 * (Y // 32)) // 4 % 2 - 0.5
    signal = 10 * STARS * courses / np.sqrt(8)
    series = rng.normal(100, 1, signal.shape)
    assert recovery(partial(denoise, sigma=1, **layout), series, signal) > 0.6


def test_a_spectrum_in_a_single_pixel_is_given_back(rng):
    signal = np.zeros((30, 1, 40, 40))
    signal[:, 0, 11, 22] = 3 * np.cos(1.3 * np.arange(30))
    assert share_of(signal, given_back(rng.normal(signal), n_bands=30)) > 0.8


@pytest.mark.parametrize("row", [0, 270, 271, 272, 273, 559])
def test_a_star_is_found_once_at_an_edge_or_between_strips(row, rng):
    rows, columns = np.mgrid[:560, :40]
    star = 9 * np.exp(-((rows - row) ** 2 + (columns - 20) ** 2) / 4)[None, None]
    assert share_of(star, given_back(rng.normal(star))) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("n_planes", "n_bands"), [(1, 1), (24, 1), (1, 24), (6, 4)])
@pytest.mark.parametrize("shared", [0, 1.5])
def test_noise_alone_gives_next_to_nothing(n_planes, n_bands, shared, rng):
    noise = ndimage.gaussian_filter(rng.normal(size=(24, 1, 96, 96)), (shared, 0, 0, 0))
    assert given_back(noise / noise.std(), n_planes, n_bands).std() < 0.02


def test_the_bins_at_the_edges_have_the_same_noise(rng):
    noise = rng.standard_normal((2000, 1, 16, 16), np.float32)
    cells = np.ones(cell_shape(noise.shape), np.float32)
    found = next(responses(Encoded(noise, cells, cells), 0 * noise, 1, 1))
    assert_allclose(found.lost.std(axis=0), 1, atol=0.1)


def test_significance_follows_the_map_of_the_noise(rng):
    sigma = np.where(X < 48, 1, 6)
    stars = 10 * STARS[None, None]
    result = given_back(rng.normal(stars, sigma), variance=sigma[::4, ::4] ** 2)
    assert share_of(stars[..., :32], result[..., :32]) > 0.8
    assert np.abs(result[..., 64:]).max() < 0.1


def test_neither_the_threads_nor_the_batch_matter(rng):
    images = rng.normal(np.tile(7 * STARS, (2, 3, 9, 1)))
    together = given_back(images)
    assert together.any()
    assert_array_equal(given_back(images, n_threads=3), together)
    assert_allclose(given_back(images[1:]), together[1:], atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 3), (5, 7)])
@pytest.mark.parametrize(("n_planes", "n_bands"), [(1, 1), (10, 1), (1, 10), (2, 5)])
def test_tiny_images_stay_within_their_data(shape, n_planes, n_bands, rng):
    noisy = rng.normal(size=(10, 1, *shape))
    assert not given_back(0 * noisy, n_planes, n_bands).any()
    noisy[3, 0, 0, 0] = 40
    assert (
        np.linalg.norm(noisy - given_back(noisy, n_planes, n_bands))
        <= np.linalg.norm(noisy) + 1e-3
    )


def test_a_band_without_noise_gets_no_star(rng):
    cube = rng.normal(5 * STARS, 1, (8, *STARS.shape))
    cube[2] = 7
    assert_array_equal(denoise(cube, **BANDS)[2], cube[2])


def test_a_camera_s_blotches_are_not_searched(flower, rng, monkeypatch):
    searched = []
    monkeypatch.setattr(denoising, "give_back", lambda *_: searched.append(True))
    clean = flower[100:228, 200:328]
    grain = correlated(rng, clean.shape, 8, 2) + correlated(rng, (128, 128, 1), 8, 0.5)
    denoise(clean + grain, preset="fast")
    assert not searched
    denoise(rng.normal(clean, 12), preset="fast")
    assert searched
