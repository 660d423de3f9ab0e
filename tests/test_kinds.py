"""Rician noise and speckle, faults that are asked for, and NaN."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, gain
from scipy import ndimage

from sklearn_qbrp import (
    CLQABRPDeblurrer,
    CLQABRPDenoiser,
    CLQABRPInpainter,
    NoiseModel,
    deblur,
    denoise,
    estimate_noise,
    find_hot_pixels,
    inpaint,
)
from sklearn_qbrp._constants import TUNED
from sklearn_qbrp._data.regions import Cut
from sklearn_qbrp._noise.kinds import KINDS
from sklearn_qbrp._tasks import denoising
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import read_image, write_image


@pytest.fixture
def grey(flower):
    return flower[100:260, 200:392, 0] + 10.0


def magnitude(rng, signal, sigma):
    return np.hypot(rng.normal(signal, sigma), rng.normal(0 * signal, sigma))


@pytest.mark.parametrize("looks", [1, 4, 20])
@pytest.mark.parametrize("power", [1, 0.5])
def test_speckle_goes_without_bias(power, looks, grey, rng):
    noisy = grey * rng.gamma(looks, 1 / looks, grey.shape) ** power
    result = denoise(noisy, noise_kind="speckle")
    assert np.mean(noisy / result) == pytest.approx(1, abs=0.02)
    assert gain(*map(np.log, (grey, noisy, result))) > 3 + 6 * power / looks**0.5
    if power == 1:
        assert estimate_noise(noisy, noise_kind="speckle").looks == pytest.approx(
            looks, rel=0.15
        )


def test_speckle_keeps_its_type_its_scale_and_its_empty_border(grey, rng):
    noisy = grey * rng.gamma(4, 1 / 4, grey.shape)
    noisy[:, :20], remove = 0, partial(denoise, noise_kind="speckle")
    result = remove(noisy)
    assert not result[:, :20].any()
    assert_allclose(
        np.mean(np.abs(remove(noisy * 1e-200) * 1e200 - result)), 0, atol=0.1
    )
    counts = remove(as_file(100 * noisy[:, 20:], np.uint16))
    assert counts.dtype == np.uint16
    assert gain(grey[:, 20:], result[:, 20:], counts / 100) > -0.3


@pytest.mark.parametrize("looks", [1, 4])
def test_a_bright_target_outlasts_speckle(looks, grey, rng):
    noisy = grey * rng.gamma(looks, 1 / looks, grey.shape)
    noisy[80, 80] = 20_000
    result = denoise(noisy, noise_kind="speckle")
    assert result[80, 80] == pytest.approx(20_000)
    assert np.count_nonzero(result > 600) == 1


def test_bright_targets_do_not_brighten_the_ground_around_them(rng):
    noisy = rng.exponential(100, (96, 96))
    noisy[8::16, 8::16] = rng.uniform(4000, 8000, (6, 6))
    result = denoise(noisy, noise_kind="speckle", preset="fast")
    assert np.median(result) == pytest.approx(100, rel=0.06)


def test_the_darkest_speckle_leaves_no_pits(rng):
    noisy = rng.exponential(100, (96, 96))
    result = denoise(noisy, noise_kind="speckle", preset="fast")
    assert noisy.min() < 0.1
    assert result.min() > 60


def test_the_extent_of_speckle_is_that_of_its_logarithm(grey, rng):
    noisy = grey * rng.gamma(20, 1 / 20, grey.shape)
    usual, huge = (
        estimate_noise(noisy * factor, noise_kind="speckle") for factor in (1, 1e100)
    )
    assert_allclose(np.exp(huge.extent), 1e100 * np.exp(usual.extent), rtol=0.01)


@pytest.mark.parametrize("fill", [0, np.nan])
def test_stripes_go_within_a_border(fill, grey, rng):
    striped = rng.normal(grey, 6) + rng.normal(0, 10, 192)
    result = denoise(np.pad(striped, 24, constant_values=fill), stripes="columns")
    assert (
        gain(grey, denoise(striped, stripes="columns"), result[24:-24, 24:-24]) > -0.5
    )


@pytest.mark.parametrize("sigma", [20, "auto"])
def test_the_floor_of_rician_noise_is_removed(sigma, grey, rng):
    clean = np.where(np.arange(192) < 96, 0, grey)
    clean[:80, :96] = 30
    noisy = magnitude(rng, clean, 20)
    result = denoise(noisy, sigma, noise_kind="rician")
    assert result[10:70, 10:86].mean() == pytest.approx(30, abs=1.5)
    assert result[90:, :86].mean() < 6 < 24 < denoise(noisy, sigma)[90:, :86].mean()
    assert float(estimate_noise(noisy, noise_kind="rician")) == pytest.approx(
        20, rel=0.04
    )


@pytest.mark.parametrize("side", [128, 64], ids=["whole", "in regions"])
def test_the_rician_floor_follows_a_map(side, rng, monkeypatch):
    monkeypatch.setattr(denoising, "IMAGE_CUT", Cut(side, 16))
    sigma = np.tile(np.repeat([8.0, 20], 64), (64, 1))
    noisy = magnitude(rng, np.full(sigma.shape, 30.0), sigma)
    result = denoise(noisy, sigma, noise_kind="rician", preset="fast")
    assert noisy[:, 72:].mean() > 36
    assert_allclose([result[:, :56].mean(), result[:, 72:].mean()], 30, atol=2)


@pytest.mark.parametrize("kind", ["rician", "speckle"])
def test_a_model_carries_its_kind(kind, grey, rng, tmp_path):
    noisy = magnitude(rng, grey, 20)
    estimate_noise(noisy, noise_kind=kind).save(tmp_path / "a.json")
    noise, expected = (
        NoiseModel.load(tmp_path / "a.json"),
        denoise(noisy, noise_kind=kind),
    )
    assert_array_equal(denoise(noisy, noise), expected)
    fitted = CLQABRPDenoiser("fit", noise_kind=kind).fit([noisy])
    assert_array_equal(fitted.transform([noisy])[0], expected)
    with pytest.raises(ValueError, match="Pass them as y"):
        fitted.score([noisy])
    with pytest.raises(ValueError, match="contradicts"):
        denoise(noisy, estimate_noise(noisy), noise_kind=kind)


@pytest.mark.parametrize("kind", ["rician", "speckle"])
@pytest.mark.parametrize("call", [denoise, estimate_noise, partial(deblur, psf=1)])
def test_negative_values_are_refused(call, kind, noisy):
    with pytest.raises(ValueError, match=f'noise_kind="{kind}".*negative'):
        call(noisy - 100, noise_kind=kind)


@pytest.mark.parametrize("kind", ["rician", "speckle"])
def test_the_other_tasks_take_a_kind(kind, grey, rng):
    def spoil(image):
        if kind == "rician":
            return magnitude(rng, image, 8)
        return image * rng.gamma(200, 1 / 200, image.shape)

    noisy, blurred = spoil(grey), spoil(ndimage.gaussian_filter(grey, 1.5))
    filled = inpaint(noisy, np.eye(160, 192), sigma="auto", noise_kind=kind)
    assert gain(grey, denoise(noisy, noise_kind=kind), filled) > -0.5
    assert gain(grey, blurred, deblur(blurred, 1.5, noise_kind=kind, preset="fast")) > 1


@pytest.mark.parametrize("seed", range(16))
def test_any_input_of_any_kind_gives_finite_values(seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.choice([1, 3, 20, 120], 2), rng.choice([1, 3, 4]))
    image = np.abs(rng.standard_cauchy(shape)) * (
        rng.random(shape) < rng.choice([0, 0.5, 1])
    )
    image = (
        as_file(image) if seed % 4 > 2 else image * 10.0 ** rng.choice([-300, 0, 290])
    )
    faults = {"stripes": "both", "hot_pixels": True} if seed % 3 == 0 else {}
    result = denoise(
        image, noise_kind=("rician", "speckle")[seed % 2], preset="fast", **faults
    )
    assert np.isfinite(result).all()
    assert result.min() >= 0


@pytest.fixture
def faulty(grey, rng):
    image = rng.normal(grey, 6) + rng.normal(0, 12, 192)
    image[rng.random(grey.shape) < 0.003] = 900
    image[:, 70] = 0
    return image


def test_stripes_dead_lines_and_hot_pixels_go_together(grey, faulty, rng):
    faults = {"stripes": "columns", "hot_pixels": True}
    result = denoise(faulty, **faults)
    assert type(result) is np.ndarray
    assert gain(grey, denoise(rng.normal(grey, 6)), result) > -5
    assert np.abs(result - grey)[:, 70].mean() < 10
    assert result.max() < 300
    assert_array_equal(CLQABRPDenoiser(**faults).fit_transform([faulty])[0], result)
    for other in (CLQABRPDeblurrer(0.4, **faults), CLQABRPInpainter(**faults)):
        assert gain(grey, faulty, other.fit_transform([faulty])[0]) > 12


def test_hot_pixels_are_those_that_are_found(grey, rng):
    image = rng.normal(grey, 6) + 500 * (rng.random(grey.shape) < 0.003)
    expected = inpaint(image, find_hot_pixels(image), sigma="auto")
    assert_array_equal(denoise(image, hot_pixels=True), expected)


@pytest.mark.parametrize(
    "params",
    [{"noise_kind": "poisson"}, {"stripes": True}, {"hot_pixels": "yes"}],
    ids=str,
)
def test_a_wrong_guess_is_named(params, noisy):
    with pytest.raises((ValueError, TypeError), match=next(iter(params))):
        denoise(noisy, **params)


@pytest.mark.parametrize(
    "call",
    [denoise, partial(deblur, psf=1, n_steps=2), partial(denoise, stripes="rows")],
)
def test_nan_counts_as_masked(call, noisy):
    noisy[:9, :20] = noisy[40, 40, 1] = np.nan
    result = call(noisy)
    assert type(result) is np.ndarray
    assert_array_equal(result, call(np.ma.masked_invalid(noisy)).data)
    assert_array_equal(np.isnan(result), np.isnan(noisy))


def test_the_command_sees_each_fault_and_removes_it(
    grey, rng, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    noisy = rng.normal(grey, 5)
    images = {
        "": noisy,
        "--stripes rows": noisy + rng.normal(0, 12, (160, 1)),
        "--hot-pixels": np.where(rng.random(grey.shape) < 0.02, 999, noisy),
        "--noise-kind speckle": grey * rng.gamma(4, 1 / 4, grey.shape),
    }
    for option, image in images.items():
        write_image("a.png", as_file(20 * image, np.uint16))
        assert main(["noise", "a.png"]) == 0
        hints = [
            line for line in capsys.readouterr().out.splitlines() if "use --" in line
        ]
        assert [hint.split("use ")[1] for hint in hints] == [f"{option}."] * bool(
            option
        )
        assert (
            main(["denoise", "a.png", "-o", "b.png", "--overwrite", *option.split()])
            == 0
        )
        assert gain(grey, image, read_image("b.png") / 20) > (7 if option else 2)


def test_taming_speckle_takes_the_median_of_nine(rng):
    logarithms = rng.normal(0, 3, (2, 70, 9, 3)).round(1)
    floor = ndimage.median_filter(logarithms, (1, 3, 3, 1)) - TUNED.speckle.deepest
    assert (floor > logarithms).any()
    assert_array_equal(
        KINDS["speckle"].tamed(logarithms), np.maximum(logarithms, floor)
    )
