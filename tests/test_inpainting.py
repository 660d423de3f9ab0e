"""Filling missing pixels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import gain
from scipy import ndimage
from sklearn.model_selection import GridSearchCV

from sklearn_qbrp import CLQABRPInpainter, NoSplit, inpaint
from sklearn_qbrp._data.regions import Box, Span
from sklearn_qbrp._tasks import windows
from sklearn_qbrp._tasks.loop import Loop


def nearest_fill(image, mask):
    sources = ndimage.distance_transform_edt(mask, None, False, True)
    return image[*sources]


@pytest.fixture
def scattered(clean, rng):
    return rng.random(clean.shape[:2]) < 0.7


@pytest.fixture
def scratch(clean):
    rows, columns = np.indices(clean.shape[:2])
    return np.abs(rows - 0.6 * columns - 8) < 2.5


@pytest.mark.parametrize("preset", ["fast", "balanced", "best", "paper"])
@pytest.mark.parametrize("channels", [1, slice(None)])
@pytest.mark.parametrize("damage", ["scattered", "scratch"])
def test_it_beats_the_nearest_pixel(damage, channels, preset, clean, request):
    clean, mask = clean[..., channels], request.getfixturevalue(damage)
    result = inpaint(clean, mask, preset=preset)
    assert gain(clean, nearest_fill(clean, mask), result) > 1.5
    assert_array_equal(result[~mask], clean[~mask])


def test_a_pattern_is_carried_through_a_hole():
    rows, columns = np.indices((64, 64))
    stripes, mask = np.sin(0.7 * rows + 0.4 * columns), np.zeros((64, 64), bool)
    mask[28:36, 28:36] = True
    assert np.abs(inpaint(stripes, mask) - stripes).max() < 0.1


@pytest.mark.parametrize("sigma", [0, 5, "auto"])
def test_every_way_to_mark_the_holes_agrees(sigma, noisy, scratch):
    expected = inpaint(noisy, scratch, sigma=sigma)
    each = np.dstack([scratch] * 3)
    first = np.moveaxis(np.where(each, -1e300, noisy), 2, 0)
    for result in (
        inpaint(np.where(each, np.nan, noisy), sigma=sigma),
        inpaint(np.ma.MaskedArray(np.where(each, np.inf, noisy), each), sigma=sigma),
        inpaint(np.where(each, np.nan, noisy), 255 * each, sigma=sigma),
        inpaint(noisy, scratch[..., None], sigma=sigma),
        np.moveaxis(inpaint(first, scratch, sigma=sigma, channel_axis=0), 0, 2),
    ):
        assert type(result) is np.ndarray
        assert_array_equal(result, expected)


def test_where_the_mask_is_itself_masked_pixels_are_missing(clean, scratch):
    """Comparing a masked array gives such a mask, with anything under its own."""
    unsure = scratch & (np.arange(72) < 30)
    mask = np.ma.MaskedArray(scratch & ~unsure, unsure)
    result = inpaint(clean * ~scratch[..., None], mask, n_steps=2)
    assert_array_equal(result, inpaint(clean, scratch, n_steps=2))


def test_channels_with_their_own_masks_help_each_other(china, rng):
    clean = china[150:214, 100:172]
    mask = rng.random(clean.shape) < 0.6
    result = inpaint(clean, mask)
    alone = np.dstack([inpaint(clean[..., c], mask[..., c]) for c in range(3)])
    assert gain(clean, alone, result) > 3
    assert_array_equal(result[~mask], clean[~mask])


def test_a_masked_array_keeps_what_the_mask_leaves(clean, scratch):
    clean[:30, :9] = np.nan
    result = inpaint(np.ma.masked_invalid(clean), scratch)
    left = np.isnan(clean) & ~scratch[..., None]
    assert_array_equal(result.mask, left)
    assert_array_equal(np.isnan(result.data), left)

    clean[..., 0] = np.nan  # a channel without data, and without holes
    result = inpaint(np.ma.masked_invalid(clean), scratch[..., None] * [0, 1, 1])
    assert result.mask[..., 0].all()
    assert np.isfinite(result.data[scratch][:, 1:]).all()


@pytest.mark.parametrize("sigma", [25, "auto"])
@pytest.mark.parametrize("damage", ["scattered", "scratch"])
def test_sigma_denoises_too(damage, sigma, clean, noisy, request):
    mask = request.getfixturevalue(damage)
    assert gain(clean, inpaint(noisy, mask), inpaint(noisy, mask, sigma=sigma)) > 3


def test_the_loop_ends_at_the_level_of_the_noise(clean, noisy, scattered, monkeypatch):
    last_levels, run = [], Loop.run
    monkeypatch.setattr(
        Loop, "run", lambda *a: last_levels.append(a[1][-1].level) or run(*a)
    )
    for sigma in (0, 25):
        inpaint(noisy, scattered, sigma=sigma, n_steps=2)
    assert last_levels == pytest.approx([1.48, 25], rel=0.25)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4", "f8", "i2"])
def test_types_and_alpha(dtype, clean, scratch):
    rgba = np.dstack([clean, 200 * ~scratch]).astype(dtype)
    result = inpaint(rgba, scratch)
    assert result.dtype == (np.float64 if dtype == "i2" else dtype)
    assert_allclose(result[..., :3], inpaint(clean, scratch), atol=0.51)
    assert np.all(result[..., 3] == 200)


@pytest.mark.parametrize("scale", [1e-300, 1 / 255, 1e300])
def test_scale_and_threads_change_nothing(scale, clean, scratch):
    expected = inpaint(clean, scratch, n_threads=1)
    assert_array_equal(inpaint(clean, scratch, n_threads=3), expected)
    result = inpaint((clean - 1000) * scale, scratch) / scale + 1000
    assert np.abs(result - expected)[scratch].mean() < 0.3


def test_an_empty_mask_gives_a_copy(rgb):
    for result in (inpaint(rgb, np.zeros(rgb.shape[:2])), inpaint(rgb)):
        assert_array_equal(result, rgb, strict=True)
        assert not np.shares_memory(result, rgb)


def test_windows_cover_a_scratch_and_little_else():
    rows, columns = np.ogrid[:2000, :3000]
    scratch, written = np.abs(3 * rows - 2 * columns) < 9, np.zeros((2000, 3000), int)
    whole = Box(*(Span.between(0, length, 0) for length in (1, 1, 2000, 3000)))
    found = [
        box[2:] for box in windows.find_windows(scratch[None, None, ..., None], whole)
    ]
    for down, across in found:
        written[down.written, across.written] += 1
    assert written.max() == written[scratch].min() == 1
    assert sum(written[a.read, b.read].size for a, b in found) < 0.15 * scratch.size


def test_a_hole_wider_than_a_window_is_filled_smoothly(monkeypatch):
    monkeypatch.setattr(windows, "_MOST_SIDE", 3)
    monkeypatch.setattr(windows, "_OVERHEAD", 26)
    ramp, mask = np.add.outer(np.arange(240.0), np.arange(240)), np.zeros((240, 240))
    mask[20:220, 20:220] = 1
    result = inpaint(ramp, mask, n_steps=3)
    assert np.abs(result - ramp).max() < 25
    assert max(np.abs(np.diff(result, axis=axis)).max() for axis in (0, 1)) < 6


@pytest.mark.parametrize("seed", range(16))
def test_any_damage_is_filled_within_the_known_range(seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.choice([1, 2, 5, 17, 70], 2), rng.integers(1, 5))
    image = rng.normal(size=shape) * 10.0 ** rng.integers(-3, 4, shape)
    mask = rng.random(shape) < rng.choice([0.01, 0.5, 0.999])
    mask[0, 0] = False
    result, known = inpaint(image, mask, n_steps=4), image[~mask]
    slack = 1e-3 * np.abs(known).max()
    assert known.min() - slack <= result.min() <= result.max() <= known.max() + slack


@pytest.mark.parametrize(
    ("mask", "words"),
    [
        (np.zeros((40, 24)), r"mask has shape \(40, 24\).*\(24, 40\)"),
        (np.ones((24, 40)), "hides every pixel"),
        (np.ones((24, 40, 3)) * [0, 1, 0], "hides all of channel 1"),
        (np.full((24, 40), np.nan), "mask contains NaN"),
    ],
)
def test_a_bad_mask_is_named(mask, words, rgb):
    with pytest.raises(ValueError, match=words):
        inpaint(rgb, mask)


@pytest.mark.parametrize("code", [np.nan, -9999, 0, 3.4e38])
@pytest.mark.parametrize("gap", [np.s_[60:66, 20:90], np.s_[30:110, 20:100]])
def test_nothing_is_taken_from_no_data(code, gap, china):
    heights, mask = 900 + china[150:290, 100:240, 1] / 4, np.zeros((140, 140), bool)
    heights[:, :20], mask[gap] = code, True
    result = inpaint(heights, mask, n_steps=6)
    assert_array_equal(result[~mask], heights[~mask])
    masked = np.ma.MaskedArray(heights, ~(np.abs(heights - 930) < 50))
    assert np.abs(result - inpaint(masked, mask, n_steps=6))[mask].mean() < 0.5


def test_a_saturated_star_is_data(rng):
    rows, columns = np.indices((128, 128)) - 64
    star = (1e5 * np.exp(-(rows**2 + columns**2) / 8)).clip(0, 4e4)
    sky = star + np.where(star < 4e4, rng.normal(0, 3, star.shape), 0)
    assert inpaint(sky, columns == 0)[64, 64] > 3.5e4


def test_the_imputer_takes_every_form(clean, scratch):
    expected = inpaint(clean, scratch)
    damaged = np.where(scratch[..., None], np.nan, clean)
    imputer = pickle.loads(pickle.dumps(CLQABRPInpainter().fit(damaged)))
    assert_array_equal(imputer.transform(damaged), expected)
    assert_array_equal(imputer.transform([damaged, clean[:9]])[0], expected)
    assert_array_equal(imputer.transform(np.stack([clean, damaged])), [clean, expected])

    table = pd.DataFrame(np.nan_to_num(damaged, nan=-1).reshape(1, -1))
    imputer = CLQABRPInpainter(-1, image_shape=clean.shape).set_output(
        transform="pandas"
    )
    assert_array_equal(imputer.fit_transform(table).iloc[0], expected.flat)
    with pytest.raises(ValueError, match="NaN"):
        imputer.fit(damaged)


def test_small_images_are_filled_as_they_would_be_alone(clean, scattered):
    damaged = np.where(scattered[..., None], np.nan, clean)
    batch = np.stack([damaged[:16, :16], 9 * damaged[30:46, 20:36]])
    expected = [inpaint(image) for image in batch]
    assert_allclose(CLQABRPInpainter().fit_transform(batch), expected, atol=1e-3)


def test_a_search_needs_no_whole_image(clean, scattered):
    damaged = np.where(scattered[..., None], np.nan, clean)
    grid = {"rank": [1, 8], "patch_size": [2, 8]}
    blind, seeing = (
        GridSearchCV(CLQABRPInpainter(), grid, cv=NoSplit())
        .fit(damaged, y)
        .cv_results_["mean_test_score"]
        for y in (None, clean)
    )
    assert len(set(blind)) == 4
    assert seeing[blind.argmax()] > seeing.max() - 0.3
