"""Finding stuck pixels and impulses, and sparing what only looks like them."""

import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pictures import as_file, gain
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, special

from sklearn_qbrp import find_hot_pixels, inpaint
from sklearn_qbrp._command.hints import find_hints
from sklearn_qbrp._faults import hot_pixels

GRID = 20 * np.argwhere(np.ones((8, 8))) + 10


@pytest.fixture
def petals(flower):
    return flower[100:196, 200:296].astype(float)


def with_impulses(rng, image, share=0.1):
    hit = rng.random((*image.shape[:2], 1)) < share
    return np.where(hit, rng.integers(0, 256, image.shape), image), hit[..., 0]


def star_field(rng, width, heights):
    """Count the photons of a Gaussian star near each place of the grid."""
    sky, edges = np.full((160, 160), 100.0), np.arange(161) - 0.5
    for centre in GRID + rng.uniform(-0.5, 0.5, GRID.shape):
        star = np.outer(*np.diff(special.ndtr((edges - centre[:, None]) / width)))
        sky += star / star.max() * rng.uniform(*heights)
    return rng.poisson(sky)


def gain_over_median(clean, damaged):
    result = inpaint(damaged, find_hot_pixels(damaged), sigma="auto")
    return gain(clean, ndimage.median_filter(damaged, (3, 3, 1)), result)


@pytest.mark.parametrize("share", [0.01, 0.1, 0.4])
@pytest.mark.parametrize("n_apart", [1, 3])
def test_salt_and_pepper(n_apart, share, flower, rng):
    clean = flower[100:228, 200:328]
    draws = rng.random((128, 128, n_apart))
    noisy = np.where(draws < share, 255 * (draws < share / 2), clean).astype(np.uint8)
    median = ndimage.median_filter(noisy, (3, 3, 1))
    assert gain(clean, median, inpaint(noisy, find_hot_pixels(noisy))) > 4


def test_stuck_pixels_are_found_and_stars_are_not(rng):
    rows, columns = np.indices((160, 160))
    sky, stuck = np.full((160, 160), 300.0), np.zeros((160, 160), bool)
    for y, x in 20 * np.argwhere(np.ones((8, 8))) + rng.uniform(8, 12, (64, 2)):
        squares = (rows - y) ** 2 + (columns - x) ** 2
        sky += 10 ** rng.uniform(2, 5) * np.exp(-squares / 2 / rng.uniform(0.6, 2) ** 2)
    stuck[::20, ::40] = stuck[40, 41] = True
    image = np.where(stuck, rng.choice([0, 2000, 9000], sky.shape), rng.poisson(sky))
    assert_array_equal(find_hot_pixels(as_file(image, np.uint16)), stuck)


def test_ordinary_pictures_have_next_to_no_hot_pixels(china, flower, rng):
    page = np.full((90, 90), 255, np.uint8)
    page[::9], page[:, 4::7] = 0, 0
    clipped = as_file(china + rng.normal(0, 50, china.shape))
    for image in (china, flower, page, clipped, rng.poisson(0.05, (200, 200))):
        assert find_hot_pixels(image).mean() < 5e-4


def test_alpha_and_masked_pixels_are_never_hot(noisy):
    image = np.ma.masked_invalid(np.dstack([noisy, noisy[..., 0]]))
    image[10, 10] = image[30, 30] = 900
    image[30, 30] = np.ma.masked
    assert np.argwhere(find_hot_pixels(image)).tolist() == [
        [10, 10, c] for c in range(3)
    ]


@pytest.mark.parametrize("n_colours", [1, 3])
@pytest.mark.parametrize("sigma", [0, 20])
def test_impulses_of_any_value(sigma, n_colours, petals, rng):
    clean = petals[..., :n_colours]
    damaged, _ = with_impulses(rng, rng.normal(clean, sigma))
    assert gain_over_median(clean, damaged) > 3


def test_an_impulse_in_one_colour_leaves_the_others(petals, rng):
    hit = rng.random(petals.shape) < 0.03
    found = find_hot_pixels(np.where(hit, (petals + 128) % 256, petals))
    assert found[hit].mean() > 0.98
    assert found[~hit & hit.any(axis=2, keepdims=True)].mean() < 0.15


@pytest.mark.parametrize("quality", [75, 95])
def test_salt_and_pepper_after_jpeg(quality, flower, rng):
    clean = flower[100:228, 200:328]
    draws, file = rng.random((128, 128, 1)), io.BytesIO()
    salted = as_file(np.where(draws < 0.1, 255 * (draws < 0.05), clean))
    Image.fromarray(salted).save(file, "JPEG", quality=quality)
    assert gain_over_median(clean, np.asarray(Image.open(file))) > 1


def test_thin_lines_stay_amid_impulses(rng):
    page = np.full((96, 96, 1), 220.0)
    page[8::16] = page[:, 8::24] = 30
    damaged, hit = with_impulses(rng, rng.normal(page, 2), 0.05)
    found = find_hot_pixels(damaged)
    assert found[~hit][page[~hit] == 30].mean() < 0.02
    assert found[np.abs(damaged - page) > 30].mean() > 0.6


def test_the_paper_of_small_print_is_no_salt():
    page = Image.new("L", (300, 200), 230)
    line = "Quick, in it: jumping foxes. Vivid; 3.14 is pi! And so on, till it ends."
    for top in range(0, 200, 14):
        ImageDraw.Draw(page).text((3, top), line, 20, ImageFont.load_default(10))
    assert find_hot_pixels(np.asarray(page)).mean() < 0.03


@pytest.mark.parametrize("value", [0, 2000])
@pytest.mark.parametrize("shape", [(1, 3), (2, 2), (3, 2), (4, 1)])
def test_clumps(shape, value, rng):
    stuck = np.zeros((64, 64), bool)
    stuck[20:, 30:][: shape[0], : shape[1]] = stuck[45:47, 9] = stuck[45, 10] = True
    image = np.where(stuck, value, rng.normal(500, 10, stuck.shape))
    assert_array_equal(find_hot_pixels(image), stuck)


@pytest.mark.parametrize("heights", [(60, 200), (200, 1000), (1000, 30000)])
def test_undersampled_stars_stay(heights, rng):
    found = find_hot_pixels(star_field(rng, 0.45, heights))
    assert ndimage.maximum_filter(found, 3)[*GRID.T].sum() <= 2


def test_stars_stay_amid_many_hot_pixels(rng):
    near = np.zeros((160, 160), bool)
    near[*GRID.T] = True
    hot = (rng.random(near.shape) < 0.02) & ~ndimage.maximum_filter(near, 7)
    sky = star_field(rng, 0.6, (200, 1000))
    found = find_hot_pixels(sky + hot * rng.uniform(100, 1000, hot.shape))
    assert found[hot].mean() > 0.99
    assert found[*GRID.T].sum() <= 2


@pytest.mark.parametrize("colour", range(3))
def test_a_demosaiced_site_is_found_and_a_tinted_star_is_not(colour, petals, rng):
    night, spot = rng.normal(0.3 * petals, 2), np.zeros(petals.shape)
    tent = 160 * np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])
    spot[20:23, 30:33, colour] = tent
    night[60:63, 50:53] += tent[..., None] * np.roll([1, 0.6, 0.4], colour)
    assert_array_equal(find_hot_pixels(night + spot), spot > 0)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (0.37, 100)])
@pytest.mark.parametrize("rate", [0.003, 0.03, 0.3])
def test_counted_events_stay(rate, scale, offset, rng):
    counts, stuck = rng.poisson(rate, (128, 128)), np.zeros((128, 128), bool)
    assert not find_hot_pixels(counts * scale + offset).any()
    stuck[10::50, 20::70] = True
    frame = np.where(stuck, 40, counts) * scale + offset
    assert_array_equal(find_hot_pixels(frame), stuck)


@pytest.mark.parametrize(("scale", "offset"), [(1e-300, 0), (1e300, -128), (1, 1e9)])
def test_the_range_does_not_matter(scale, offset, petals, rng):
    damaged, hit = with_impulses(rng, rng.normal(petals, 3))
    found = find_hot_pixels((damaged + offset) * scale)
    assert np.mean(found != hit[..., None]) < 0.005


def test_strips_leave_no_seams(petals, rng, monkeypatch):
    monkeypatch.setattr(hot_pixels, "_STRIP_PIXELS", 32 * 96)
    damaged, hit = with_impulses(rng, petals)
    assert np.mean(find_hot_pixels(damaged) != hit[..., None]) < 0.005
    stuck = np.zeros((96, 96), bool)
    stuck[31:33, 9:11] = stuck[63:66, 40] = True
    assert_array_equal(find_hot_pixels(rng.normal(100 * stuck)), stuck)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 9), (3, 3), (3, 900, 3), (40, 40, 3)])
def test_odd_images_raise_no_warning(shape, rng):
    assert not find_hot_pixels(np.full(shape, 7)).any()
    assert not find_hot_pixels(np.ma.masked_all(shape)).any()
    hit = rng.random(shape) < 0.1
    for size in (5e-324, 1, 1.7e308):
        found = find_hot_pixels(hit * rng.uniform(-1, 1, shape) * size)
        assert found[~hit].mean() < 0.05


def test_a_few_single_counts_stay_but_salt_on_black_goes(rng):
    few = np.zeros((64, 64), np.uint8)
    few[10::25, 20::30] = 1
    assert not find_hot_pixels(few).any()
    salt = rng.random((64, 64)) < 0.02
    assert_array_equal(find_hot_pixels(np.uint8(255) * salt), salt)


def test_speckle_gets_a_hint_and_shot_noise_does_not(rng):
    light = np.tile(np.linspace(8, 20, 160), (160, 1))[None, None, None, ..., None]
    assert "speckle" in find_hints(light * rng.gamma(9, 1 / 9, light.shape))[-1]
    assert find_hints(rng.poisson(light)) == []
