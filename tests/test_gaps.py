"""What is not noise misleads nothing: masks, padding, fills and stuck pixels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, correlated, gain

from sklearn_qbrp import CLQABRPDenoiser, NuclearNormDenoiser, denoise, estimate_noise


@pytest.fixture
def scene(flower):
    return 50 + 0.6 * flower[100:228, 200:360]


@pytest.fixture
def shot(scene, rng):
    return scene + rng.normal(0, 15, scene.shape)


def masks(shape):
    random = np.random.default_rng(1).random(shape)
    y, x, _ = np.indices(shape)
    return {
        "a few values": random < 0.02,
        "many pixels": np.broadcast_to(random[..., :1] < 0.25, shape),
        "a slanted side": y + x < 110,
        "stripes": x % 24 < 5,
    }


@pytest.mark.parametrize("name", masks((1, 1, 3)))
@pytest.mark.parametrize("sigma", [15, "auto"])
def test_masked_pixels_stay_and_affect_nothing(name, sigma, scene, shot):
    mask = masks(shot.shape)[name]
    results = []
    for under in (np.nan, 1e30, 100):
        image = np.ma.MaskedArray(np.where(mask, under, shot), mask, fill_value=-1)
        result = denoise(image, sigma)
        assert_array_equal(result.mask, mask)
        assert_array_equal(result.data[mask], under)
        assert result.fill_value == -1
        assert not np.shares_memory(result.mask, image.mask)
        results.append(result.compressed())
    assert_array_equal(results[0], results[1])
    assert_array_equal(results[0], results[2])
    assert gain(scene, denoise(shot, sigma), result.data, ~mask) > -1.5


def test_the_rim_of_a_wide_gap_is_denoised_too(scene, shot):
    """Those pixels have half the neighbours, which may cost up to 3 dB."""
    columns = np.arange(160) % 40
    image = np.where(columns[:, None] < 16, np.nan, shot)
    whole, result = (denoise(x, 15, preset="fast") for x in (shot, image))
    assert gain(scene, whole, result, np.s_[:, np.isin(columns, [16, 39])]) > -3


def test_masks_of_every_extent(shot):
    nothing = denoise(np.ma.MaskedArray(shot))
    assert_array_equal(nothing.filled(0), denoise(shot))
    for sigma in ("auto", 15):
        everything = denoise(np.ma.MaskedArray(shot, True), sigma)
        assert everything.mask.all()
        assert_array_equal(everything.data, shot)
    channel = np.ma.MaskedArray(shot, np.broadcast_to([0, 0, 1], shot.shape))
    assert_allclose(estimate_noise(channel).sigma, [15, 15, 0], rtol=0.08)


@pytest.mark.parametrize("kind", [CLQABRPDenoiser, NuclearNormDenoiser])
def test_masks_in_every_layout(kind, shot):
    batch = shot[:40, :24].astype("i2").reshape(2, 20, 24, 3)
    batch = np.ma.MaskedArray(batch, masks((40, 24, 3))["stripes"].reshape(batch.shape))
    expected = kind(15).fit_transform(batch)
    assert_array_equal(expected.mask, batch.mask)
    rows = kind(15, image_shape=(20, 24, 3)).fit_transform(batch.reshape(2, -1))
    first = kind(15, channel_axis=1).fit_transform(np.moveaxis(batch, -1, 1))
    listed = np.ma.stack(kind(15).fit_transform(list(batch)))
    for result in (rows.reshape(batch.shape), np.moveaxis(first, 1, -1), listed):
        assert_array_equal(result.filled(-1), expected.filled(-1))


def test_scores_leave_masked_pixels_out(scene, shot):
    mask = masks(shot.shape)["a slanted side"]
    image = np.ma.MaskedArray(np.where(mask, np.nan, shot), mask)
    denoiser = CLQABRPDenoiser(preset="fast").fit(image)
    error = np.mean((denoiser.transform(image) - scene) ** 2)
    assert denoiser.score(image, scene) == pytest.approx(10 * np.log10(255**2 / error))
    assert denoiser.score(image) == pytest.approx(denoiser.score(image, scene), abs=1)


@pytest.mark.parametrize("colour", [(114, 114, 114), (0, 90, 255)])
@pytest.mark.parametrize("margin", [5, 60, 900])
@pytest.mark.parametrize("width", [0, 0.8])
def test_padding_of_any_colour_and_share(colour, margin, width, scene, rng):
    noisy = as_file(scene + correlated(rng, scene.shape, 12, width))
    padded = np.full(np.add(noisy.shape, (2 * margin, 2 * margin, 0)), colour, np.uint8)
    padded[margin:-margin, margin:-margin] = noisy
    found = float(estimate_noise(padded))
    assert found == pytest.approx(float(estimate_noise(noisy)), rel=0.06)
    assert found == pytest.approx(12, rel=0.15 if width else 0.05)


@pytest.mark.parametrize("fill", [np.finfo("f4").min, -9999, 9.97e36])
@pytest.mark.parametrize(
    "where", ["border", "a slanted side", "stripes", "many pixels"]
)
@pytest.mark.parametrize("sigma", [15, "auto"])
def test_fills_for_missing_data(fill, where, sigma, scene, shot):
    missing = np.ones(shot.shape, bool)
    missing[30:-30, 35:-35] = False
    missing = masks(shot.shape).get(where, missing)
    image = np.where(missing, fill, shot).astype("f4")
    result = denoise(image, sigma)
    assert_array_equal(result[missing], image[missing])
    assert gain(scene, denoise(shot, sigma), result, ~missing) > -1.5


@pytest.mark.parametrize("values", [(65535, 65535), (0, 65535), (9000, 40000)])
def test_stuck_pixels_stay_and_spoil_nothing(values, scene, shot, rng):
    stuck = rng.random(shot.shape) < 0.01
    sound = as_file(4 * shot + 3000, "u2")
    levels = (
        rng.choice(values, shot.shape)
        if 0 in values
        else rng.uniform(*values, shot.shape)
    )
    image = np.where(stuck, levels, sound).astype("u2")
    assert_allclose(estimate_noise(image).sigma, 60, rtol=0.05)
    result = denoise(image)
    assert np.mean(result[stuck] == image[stuck]) > 0.98
    assert gain(4 * scene + 3000, denoise(sound), result, ~stuck) > -0.3


@pytest.mark.parametrize("masked", [False, True])
def test_dark_pixels_of_no_one_value_stay_and_spoil_nothing(masked, clean, noisy, rng):
    clean, noisy = clean + 9000, noisy + 9000
    noisy[:10, :10] = np.nan if masked else noisy[:10, :10]
    dark = (rng.random(clean.shape) < 0.005) & ~np.isnan(noisy)
    image = np.where(dark, rng.uniform(0, 5000, clean.shape), noisy)
    result = denoise(image, 25, preset="fast")
    expected = denoise(np.where(dark, np.nan, noisy), 25, preset="fast")
    assert_allclose(result, np.where(dark, image, expected), atol=0.01)


def test_a_small_bright_thing_is_denoised_like_the_rest(rng):
    clean, star = np.full((16, 96, 96), 100.0), np.s_[:, 40:43, 50:53]
    clean[star] = 2000
    noisy = rng.normal(clean, 10)
    result = denoise(noisy, 10, depth_axis=0, preset="fast")
    assert gain(clean, noisy, result, star) > 3


def test_salt_and_pepper_is_not_measured(scene, rng):
    noisy = as_file(scene + rng.normal(0, 6, scene.shape))
    stuck = rng.random(scene.shape[:2]) < 0.02
    noisy[stuck] = rng.choice([0, 255], (stuck.sum(), 1))
    assert_allclose(estimate_noise(noisy).sigma, 6, rtol=0.1)


@pytest.mark.parametrize("preset", ["fast", "balanced", "paper"])
@pytest.mark.parametrize("sigma", [15, "auto"])
@pytest.mark.parametrize("level", [0, 77])
@pytest.mark.parametrize("constant", [[2], [0, 1]])
def test_a_constant_channel_stays_constant(preset, sigma, level, constant, scene, shot):
    scene, image = scene[:64, :64], as_file(shot[:64, :64])
    scene[..., constant] = image[..., constant] = level
    result = denoise(image, sigma, preset=preset)
    assert_array_equal(result[..., constant], level)
    assert gain(scene, image, result) > (3 if preset == "paper" else 6)
