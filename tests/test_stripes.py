"""Stripes are removed, dead lines are found, and scenes are kept."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, gain

from sklearn_qbrp import inpaint
from sklearn_qbrp._faults.band_stripes import level_bands
from sklearn_qbrp._faults.stripes import find_stripes, remove_stripes

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def shot(china, rng):
    return 40 + 0.6 * china[100:356, 100:356] + rng.normal(0, 5, (256, 256, 3))


@pytest.fixture
def grey(shot):
    return shot[..., 1:2].copy()


def centred(offsets):
    return offsets - offsets.mean(axis=0)


@pytest.mark.parametrize(
    ("kind", "decibels"),
    [("random", 10), ("odd", 30), ("period", 18), ("lone", 22), ("wide", 4)],
)
def test_each_kind_of_stripe_is_removed(grey, rng, kind, decibels):
    lone = np.zeros(256)
    lone[[20, 90, 92, 150, 151, 152]] = 40, -30, 50, 35, 35, 35
    offsets = {
        "random": rng.normal(0, 10, 256),
        "odd": np.resize([3.0, -3.0], 256),
        "period": np.resize(rng.normal(0, 5, 16), 256),
        "lone": lone,
        "wide": np.repeat(rng.normal(0, 10, 64), 4),
    }[kind]
    striped = grey + centred(offsets)[:, None]
    result, dead = remove_stripes(striped, "columns")
    assert gain(grey, striped, result) > decibels
    assert result.mean() == pytest.approx(striped.mean())
    assert not dead.any()
    assert find_stripes(striped) == "columns"


@pytest.mark.parametrize("n_offsets", [1, 3])
@pytest.mark.parametrize("direction", ["columns", "rows", "both"])
def test_colour_in_each_direction(shot, rng, direction, n_offsets):
    across, down = (centred(rng.normal(0, 8, (256, n_offsets))) for _ in range(2))
    added = {"columns": across, "rows": down[:, None], "both": across + down[:, None]}
    striped = shot + added[direction]
    assert gain(shot, striped, remove_stripes(striped, direction)[0]) > 8
    assert find_stripes(striped) == direction


@pytest.mark.parametrize("sigma", [0, 5, 25])
@pytest.mark.parametrize("scene", ["plain", "border", "blown", "fence"])
def test_a_picture_without_stripes_is_untouched(china, rng, scene, sigma):
    image = china[:256, 100:356] * (1.5 if scene == "blown" else 1.0)
    if scene == "fence":
        image[80:, np.arange(256) % 16 < 3] = 60
    image = as_file(image + rng.normal(0, sigma, image.shape))
    if scene == "border":
        widths = [(1, 1), (12, 0), (0, 0)]
        border = np.pad(np.zeros(image.shape, bool), widths, constant_values=True)
        image = np.ma.MaskedArray(np.pad(image, widths), border)
    result, dead = remove_stripes(image, "both")
    assert_array_equal(result, np.ma.getdata(image))
    assert not dead.any()
    assert find_stripes(image) is None


def test_dead_lines_are_marked(shot, rng):
    expected = np.zeros(shot.shape, bool)
    expected[:, [0, 50, 51, 52]] = expected[:, 120, 1] = expected[200] = True
    shot[expected] = 0
    shot[:, 180] = rng.normal(128, 5, (256, 3))  # noise, but no picture
    expected[:, 180] = True
    assert_array_equal(remove_stripes(shot, "both")[1], expected)
    assert find_stripes(shot) == "both"


def test_a_blown_sky_gains_no_stripes(grey, rng):
    striped = as_file(grey + rng.normal(0, 8, (256, 1)))
    striped[:150] = 255
    result = remove_stripes(striped, "columns")[0]
    assert np.all(result[:150] == 255)
    assert gain(grey, striped, result, np.s_[150:]) > 3


@pytest.mark.parametrize(
    ("dtype", "scale", "shift"),
    [
        (np.uint8, 1, 0),
        (np.uint16, 100, 20000),
        (np.float32, 1e-30, 0),
        (np.float64, 1e-300, 0),
        (np.float64, 1e300, -1e303),
        (np.float64, 1, 1e12),
    ],
)
def test_the_type_and_the_range_do_not_matter(grey, rng, dtype, scale, shift):
    striped = np.rint(grey + rng.normal(0, 5, (256, 1)))
    image = (striped * scale + shift).astype(dtype)
    before = image.copy()
    result = inpaint(image, np.zeros(image.shape, bool), stripes="columns")
    assert result.dtype == dtype
    assert_array_equal(image, before)
    expected = remove_stripes(striped, "columns")[0]
    assert_allclose((result.astype(float) - shift) / scale, expected, atol=0.51)


def test_masked_values_affect_nothing_and_stay(shot, rng):
    striped = shot + centred(rng.normal(0, 8, (256, 3)))
    mask = rng.random(shot.shape) < 0.05
    mask[:, 70] = mask[:40, :90] = True
    results = []
    for hidden in (np.nan, 1e300):
        image = np.ma.MaskedArray(np.where(mask, hidden, striped), mask)
        result, dead = remove_stripes(image, "columns")
        assert_array_equal(result[mask], hidden)
        assert not dead.any()
        results.append(result[~mask])
    assert_array_equal(*results)
    assert gain(shot[~mask], striped[~mask], results[0]) > 10


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 40, 3), (16, 16, 1), (40, 40, 3)])
def test_images_with_nothing_to_measure_are_kept(rng, shape):
    noise = rng.normal(size=shape)
    for image in (np.full(shape, 7.0), noise, np.ma.MaskedArray(noise, True)):
        result, dead = remove_stripes(image, "both")
        assert_array_equal(result, np.ma.getdata(image))
        assert not dead.any()
        assert find_stripes(image) is None


@pytest.mark.parametrize("hidden", [0, np.nan, np.inf])
def test_masked_lines_at_the_edges_are_harmless(grey, rng, hidden):
    striped = grey + centred(rng.normal(0, 8, (256, 1)))
    widths = [(90, 30), (60, 3), (0, 0)]
    border = np.pad(np.zeros(grey.shape, bool), widths, constant_values=True)
    padded = np.ma.MaskedArray(np.pad(striped, widths, constant_values=hidden), border)
    result, dead = remove_stripes(padded, "both")
    assert_array_equal(result[border], hidden)
    assert not dead.any()
    inside = result[~border].reshape(grey.shape)
    assert gain(grey, remove_stripes(striped, "both")[0], inside) > -0.5


def test_every_row_of_a_tall_image_is_corrected(grey, rng):
    tall = np.vstack([grey, grey[::-1], grey])[:, :100]
    striped = tall + centred(rng.normal(0, 10, (100, 1)))
    removed = striped - remove_stripes(striped, "columns")[0]
    assert removed[0].std() > 5
    assert_allclose(removed[-1], removed[0])


def test_integers_are_clipped_and_do_not_wrap_around(grey):
    striped = as_file(grey + np.resize([10, -10], (256, 1)))
    striped[50, 100:102, 0] = 2, 253
    assert remove_stripes(striped, "columns")[0][50, 100:102, 0].tolist() == [0, 255]


def test_a_sharp_pole_that_ends_within_the_picture_stays(rng):
    image = rng.normal(100, 2, (128, 128, 1))
    image[16:, 60] += 50
    assert_array_equal(remove_stripes(image, "columns")[0], image)


def test_the_bars_of_a_cage_are_no_dead_lines(grey):
    grey[:, np.arange(256) % 12 < 2] = 30
    assert not remove_stripes(grey, "columns")[1].any()


def test_bands_are_levelled_around_their_masked_pixels(grey, rng):
    cube = rng.normal(grey[..., 0] * np.linspace(0.5, 1, 6)[:, None, None], 1)
    striped = cube.copy()
    striped[2] += centred(rng.normal(0, 10, 256))
    mask = rng.random(cube.shape) < 0.01
    mask[:, :40] = True
    levelled = np.ma.MaskedArray(np.where(mask, 1e300, striped), mask)
    levelled.data[2][mask[2]] = 0
    level_bands(levelled, "columns")
    assert_array_equal(levelled.data[2][mask[2]], 0)
    assert gain(cube[~mask], striped[~mask], levelled.data[~mask]) > 15
