"""Codes and padding are found once, and are then as good as NaN in every task."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, as_jpeg, gain, pan, spectral_cube
from PIL import Image, ImageDraw
from scipy import ndimage

from sklearn_qbrp import (
    CLQABRPDenoiser,
    NoiseModel,
    NuclearNormDenoiser,
    deblur,
    denoise,
    estimate_noise,
    find_hot_pixels,
    inpaint,
)
from sklearn_qbrp._data.gaps import mark_gaps, sample_lines, survey

SHAPE = (72, 88)
ROWS, COLUMNS = np.indices(SHAPE)
SCRATCH = (ROWS > 30) & (ROWS < 34) & (np.abs(COLUMNS - 44) < 26)
PLACES = {
    "one column": COLUMNS == 0,
    "a frame": (np.abs(ROWS - 35) > 28) | (np.abs(COLUMNS - 44) > 26),
    "round a disc": np.hypot(ROWS - 36, COLUMNS - 44) > 35,
    "a corner": ROWS + 2 * COLUMNS < 60,
}
FAST = {"preset": "fast"}
CALLS = {
    "denoise": partial(denoise, **FAST),
    "given": partial(denoise, sigma=8, **FAST),
    "paper": partial(denoise, preset="paper", n_rounds=1, search_radius=6),
    "baseline": lambda x: NuclearNormDenoiser(
        method="wnnm", n_rounds=1, n_neighbors=12
    ).fit_transform([x])[0],
    "stripes": partial(denoise, stripes="both", **FAST),
    "hot pixels": partial(denoise, hot_pixels=True, **FAST),
    "speckle": partial(denoise, noise_kind="speckle", **FAST),
    "rician": partial(denoise, noise_kind="rician", **FAST),
    "inpaint": partial(inpaint, mask=SCRATCH, sigma="auto", n_steps=3),
    "deblur": partial(deblur, psf=0.7, n_steps=3),
}


def found(image):
    """Return the mask (H, W) that the pipeline gives an image."""
    batch = image.reshape(1, 1, 1, *image.shape[:2], -1)
    pixels = mark_gaps(batch, survey(sample_lines(batch))).pixels
    return np.ma.getmaskarray(pixels)[0, 0, 0].any(axis=2)


@pytest.fixture
def scene(flower):
    return 60 + 0.6 * ndimage.gaussian_filter(1.0 * flower[150:222, 240:328, 1], 0.7)


@pytest.fixture
def shot(scene, rng):
    return rng.normal(scene, 8)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(
    ("value", "place"), [(0, "round a disc"), (130, "a frame"), (-9999, "a corner")]
)
def test_every_task_and_option_treats_them_as_nan(call, value, place, shot):
    gaps = PLACES[place]
    expected = call(np.where(gaps, np.nan, shot))
    assert np.abs(expected - shot)[~gaps].mean() > 1
    result = call(np.where(gaps, value, shot))
    assert_array_equal(result, np.where(gaps, value, expected), strict=True)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("value", [0, 114, 255])
@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
@pytest.mark.parametrize("grey", [False, True])
def test_padding_of_any_value_and_shape(place, value, dtype, grey, flower, rng):
    image = rng.normal(40 + 0.7 * flower[150:222, 240:328], 10).round()
    image = (image[..., 1] if grey else image).clip(0, 255).astype(dtype)
    image[PLACES[place]] = value
    mask = found(image)
    assert mask[PLACES[place]].all()
    assert mask[~PLACES[place]].mean() < 0.002


def test_any_number_of_codes_in_any_shape(shot, rng):
    codes = np.zeros(SHAPE)
    for index, code in enumerate([-9999, -8888, -999, 32767, 9.97e36, -3.4e38]):
        codes[10 * index + 2 : 10 * index + 3 + index, 5 : 8 + 9 * index] = code
    codes[70, 80] = -7777
    image = np.where(codes, codes, shot)
    assert_array_equal(found(image), codes != 0)
    scattered = rng.random(SHAPE) < 0.6
    assert_array_equal(found(np.where(scattered, -9999, shot)), scattered)


def test_a_negative_code_need_not_be_whole(shot, rng):
    gaps = rng.random(SHAPE) < 0.05
    shot[1, 1] = shot.min() - 5  # Noise makes lone values beyond the rest, too.
    gaps[1, 1] = False
    assert_array_equal(found(np.where(gaps, -9999.9, shot)), gaps)


def test_a_huge_code_among_tiny_values_comes_back_as_it_was(shot):
    gaps, code = PLACES["a corner"], np.finfo("f4").min
    image = np.where(gaps, code, 1e-18 * shot).astype("f4")
    assert_array_equal(denoise(image, **FAST)[gaps], code)


def page(rng):
    sheet = Image.new("L", SHAPE[::-1], 255)
    for top in range(8, 60, 16):
        ImageDraw.Draw(sheet).text((10, top), "Quick brown fox", 20, font_size=12)
    return as_file(rng.normal(1.1 * np.asarray(sheet), 6))


def star(width, height):
    return height * np.exp(-(((ROWS - 30.5) ** 2 + (COLUMNS - 40.5) ** 2) / width**2))


DATA = {
    "clipped shadows": lambda photo, rng: as_file(rng.normal(photo - 70, 10)),
    "clipped floats": lambda photo, rng: rng.normal(photo - 70, 10).clip(0),
    "blown highlights": lambda photo, rng: as_file(rng.normal(2.5 * photo, 4)),
    "flat blocks": lambda photo, rng: as_jpeg(rng.normal(photo / 4, 1), 30),
    "white paper": lambda _, rng: page(rng),
    "sparse counts": lambda photo, rng: 500 * rng.poisson(photo / 2000),
    "amplified photons": lambda photo, rng: rng.gamma(rng.poisson(photo / 2000), 300),
    "a drawing": lambda *_: 100.0 * (ROWS > 20) + 5000 * (COLUMNS > 60),
    "a saturated star": lambda _, rng: as_file(rng.poisson(9 + star(3, 1e7)), "u2"),
    "a star without noise": lambda *_: star(1, 1),
}


@pytest.mark.parametrize("make", DATA.values(), ids=DATA)
def test_the_flat_parts_of_a_scene_are_data(make, china):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        top, left = rng.integers((150, 0), (300, 250))
        photo = 1.0 * china[top : top + 72, left : left + 88, 0]
        assert not found(make(photo, rng)).any(), seed


def test_a_black_frame_is_told_from_the_black_shadows_within_it(rng):
    scene = 3 * np.hypot(ROWS - 36, COLUMNS - 44) - 70
    image = as_file(rng.normal(scene, 6))
    assert np.mean(image == 0) > 0.2
    frame = (np.abs(ROWS - 35.5) > 33) | (np.abs(COLUMNS - 43.5) > 40)
    image[frame] = 0
    assert_array_equal(found(image), frame)


def test_the_blended_rim_of_a_turned_picture_is_padding_too(shot):
    turn = partial(ndimage.rotate, angle=20, reshape=False, order=1)
    cover = turn(np.ones(SHAPE), mode="grid-constant")
    mask = found(turn(shot + 200, mode="grid-constant"))
    assert mask[1:-1, 1:-1][cover[1:-1, 1:-1] < 0.8].mean() > 0.99
    assert not mask[ndimage.binary_erosion(cover > 0.999)].any()


@pytest.mark.parametrize("layout", ["volume", "bands", "batch"])
def test_a_zero_background_in_every_layout(layout, china, rng):
    planes = pan(china[150:, 100:, 1], (5, *SHAPE), 1)
    gaps = np.broadcast_to(PLACES["round a disc"], planes.shape)
    if layout == "bands":
        planes = np.moveaxis(spectral_cube(china[150:222, 100:188], 5), 2, 0)
    call = {
        "volume": partial(denoise, depth_axis=0, **FAST),
        "bands": partial(denoise, channel_axis=0, channels="bands", **FAST),
        "batch": CLQABRPDenoiser(channel_axis=None, **FAST).fit_transform,
    }[layout]
    noisy = rng.normal(planes, 20)
    expected = np.nan_to_num(call(np.where(gaps, np.nan, noisy)))
    assert_array_equal(call(np.where(gaps, 0, noisy)), expected)


@pytest.mark.parametrize("at_once", [1, 1 << 19], ids=["one by one", "together"])
def test_each_image_of_a_batch_has_its_own_padding(at_once, shot, monkeypatch):
    monkeypatch.setattr("sklearn_qbrp._data.gaps._VALUES_AT_ONCE", at_once)
    gaps = np.stack([ROWS < 0, PLACES["a frame"], PLACES["a corner"]])
    call = CLQABRPDenoiser(8, channel_axis=None, **FAST).fit_transform
    expected = np.where(gaps, 130, call(np.where(gaps, np.nan, shot)))
    assert_array_equal(call(np.where(gaps, 130, shot)), expected)


def test_they_are_not_measured_and_not_marked_as_hot(scene, rng):
    shots = rng.normal(scene, 8, (3, *SHAPE))
    gaps = PLACES["round a disc"] | (rng.random(SHAPE) < 0.01)
    coded, masked = (np.where(gaps, code, shots) for code in (-9999, np.nan))
    assert float(estimate_noise(coded[0])) == float(estimate_noise(masked[0]))
    assert_allclose(NoiseModel.from_shots(coded).sigma, 8, rtol=0.06)
    assert not find_hot_pixels(coded[0])[gaps].any()


def test_a_masked_array_keeps_its_own_mask(shot):
    image = np.ma.MaskedArray(np.where(PLACES["a corner"], -9999, shot), SCRATCH)
    assert_array_equal(denoise(image, **FAST).mask, SCRATCH)


@pytest.mark.parametrize("value", [0, 65535])
def test_dead_lines_and_stuck_pixels_are_mended_if_asked(value, scene, rng):
    clean = 3000 + scene
    image = as_file(rng.normal(clean, 8), "u2")
    border, dead, stuck = ROWS < 9, COLUMNS == 50, rng.random(SHAPE) < 0.01
    stuck &= ROWS > 10
    image[border | dead | stuck] = value
    assert_array_equal(denoise(image, **FAST)[border | dead | stuck], value)
    result = denoise(image, stripes="columns", hot_pixels=True, **FAST)
    assert_array_equal(result[border], value)
    assert np.abs(result - clean)[~border].max() < 60


def test_a_hole_within_padding_becomes_padding(scene, shot):
    gaps, holes = PLACES["a frame"], (ROWS > 30) & (ROWS < 34)
    result = inpaint(np.where(holes, 0, np.where(gaps, 255, shot)), holes, n_steps=4)
    assert_array_equal(result[gaps], 255)
    assert np.abs(result - scene)[holes & ~gaps].mean() < 10


def test_a_hole_in_a_dead_band_gets_its_code(scene, shot):
    cube = np.dstack([shot, np.full(SHAPE, -9999.0), 2 * shot])
    holes = np.random.default_rng(0).random(SHAPE) < 0.5
    result = inpaint(cube * ~holes[..., None], holes, channels="bands", n_steps=3)
    assert_array_equal(result[..., 1], -9999)
    assert np.abs(result[..., 0] - scene).mean() < 10


def test_padding_does_not_pass_for_the_darkest_of_shot_noise(scene, rng):
    light = scene**2 / 30
    frame, gaps = 100.0 + rng.poisson(light), PLACES["a corner"]
    result = denoise(np.where(gaps, 0, frame))
    assert gain(100 + light, frame, result, ~gaps) > 4
