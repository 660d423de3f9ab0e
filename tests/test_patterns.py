"""Hum is removed, patterns that may be real are left, and leftovers get a warning."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, correlated, gain, pan

from sklearn_qbrp import CLQABRPDenoiser, NoiseModel, denoise, estimate_noise
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import write_image

SHAPE = (192, 224)


@pytest.fixture
def scene(flower):
    return flower[40:232, 150:374].mean(axis=2) * 0.7 + 40


def wave(down, across, phase=1.0, shape=SHAPE):
    rows, columns = np.indices(shape)
    return np.cos(2 * np.pi * (down * rows + across * columns) + phase)


def said(image, *args, **keywords):
    """Return the warnings of a call."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        denoise(image, *args, preset="fast", **keywords)
    return [str(warning.message) for warning in caught]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "frequencies", [(0.14, 0.06), (-0.21, 0.33), (0.11, 0), (0, 0.27), (0.5, 0.5)]
)
def test_hum_is_measured_and_removed(frequencies, scene, rng):
    noisy, hum = rng.normal(scene, 4), 12 * wave(*frequencies, phase=0.3)
    noise = estimate_noise(noisy + hum)
    assert_allclose(noise.sigma, 4, rtol=0.06)
    assert_allclose(np.abs(noise.waves[0, :2]), np.abs(frequencies), atol=0.002)
    assert "periodic noise too" in str(noise)
    assert gain(scene, denoise(noisy), denoise(noisy + hum)) > -0.7


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_hum_alone_goes_from_colour_of_any_type_around_a_mask(dtype, flower):
    clean = flower[40:232, 150:374] * 0.7 + 40
    hummed = (clean + 10 * wave(0.2, 0.13)[..., None]).round().astype(dtype)
    mask = np.zeros(clean.shape, bool)
    mask[5:25, 5:40] = True
    result = denoise(np.ma.MaskedArray(hummed, mask))
    assert result.dtype == dtype
    assert_array_equal(result.data[mask], hummed[mask])
    assert gain(clean, hummed, result.data, ~mask) > 13


def test_hum_may_have_another_phase_in_each_frame(flower, rng):
    clean = pan(flower[40:, 150:, 1] * 0.7 + 40, (4, *SHAPE), 2)
    noisy = rng.normal(clean, 6)
    hummed = noisy + [12 * wave(0.17, 0.05, phase) for phase in range(4)]
    results = (denoise(video, depth_axis=0) for video in (noisy, hummed))
    assert gain(clean, *results) > -1


@pytest.mark.parametrize("flat", [False, True])
def test_a_profile_keeps_the_hum(flat, scene, rng, tmp_path):
    noisy, *shots = (
        rng.normal(100 if flat and phase else scene, 4, SHAPE)
        + 9 * wave(0.3, 0.1, phase)
        for phase in (0, 2, 4)
    )
    NoiseModel.from_shots(shots).save(tmp_path / "a.json")
    noise = NoiseModel.load(tmp_path / "a.json")
    assert_allclose(noise.sigma, 4, rtol=0.06)
    part = np.s_[:40, :40]  # too small to show the hum itself
    assert gain(scene[part], noisy[part], denoise(noisy[part], noise)) > 11
    with pytest.raises(ValueError, match="waves must have periods"):
        denoise(noisy, replace(noise, waves=noise.waves * [0, 0, 1, 1]))


def patterned(name, scene):
    crossed = wave(0.15, 0.05) + wave(-0.05, 0.15)
    return {
        "fence": np.where(wave(0.02, 0.13) > 0.3, 20, scene),
        "fabric": scene * (1 + 0.15 * wave(0.2, 0.1)),
        "mesh": scene + 10 * crossed,
        "lattice": 60 + 25 * np.exp(crossed),
        "fringes": 100 + 30 * wave(0.1, 0.17),
    }[name]


@pytest.mark.filterwarnings("ignore:The image shows")
@pytest.mark.parametrize("name", ["fence", "fabric", "mesh", "lattice", "fringes"])
def test_a_pattern_that_may_be_real_survives(name, scene, rng):
    clean = patterned(name, scene)
    noisy = rng.normal(clean, 6)
    assert gain(clean, noisy, denoise(noisy)) > 3


@pytest.mark.filterwarnings("ignore:The image shows")
def test_a_bare_lattice_is_no_printed_screen(rng):
    kept = []
    for period, angle, contrast in rng.uniform((4, 0, 0.3), (9, 1.5, 2), (24, 3)):
        down, across = np.sin(angle) / period, np.cos(angle) / period
        atoms = np.exp(contrast * (wave(down, across) + wave(-across, down)))
        clean = 30 + 190 * atoms / atoms.max()
        result = denoise(as_file(rng.normal(clean, 4)), preset="fast")
        kept.append(result.std() / clean.std())
    assert min(kept) > 0.8


@pytest.mark.parametrize("name", ["fabric", "mesh"])
@pytest.mark.parametrize("sigma", ["auto", 4])
def test_the_keyword_removes_such_a_pattern(name, sigma, scene, rng):
    noisy = rng.normal(patterned(name, scene), 4)
    (message,) = said(noisy)
    assert 'noise_kind="periodic"' in message
    assert "left alone" in str(estimate_noise(noisy))
    assert not said(noisy, sigma, noise_kind="periodic")
    assert gain(scene, noisy, denoise(noisy, sigma, noise_kind="periodic")) > 9


def damaged(rng, scene, stripes=None, impulses=False):
    noisy = rng.normal(scene, 6)
    if stripes:
        noisy += rng.normal(0, 8, SHAPE[1] if stripes == "columns" else (SHAPE[0], 1))
    hit = impulses & (rng.random(SHAPE) < 0.02)
    return as_file(np.where(hit, 255 * rng.integers(2, size=SHAPE), noisy))


@pytest.mark.parametrize(
    "keywords",
    [
        {"stripes": "columns"},
        {"stripes": "rows"},
        {"hot_pixels": True},
        {"stripes": "rows", "hot_pixels": True},
    ],
    ids=str,
)
def test_one_warning_names_the_cure(keywords, scene, rng):
    noisy = damaged(rng, scene, keywords.get("stripes"), "hot_pixels" in keywords)
    (message,) = said(noisy)
    cure = ", ".join(f"{name}={value!r}" for name, value in keywords.items())
    assert f"pass {cure} (".replace("'", '"') in message
    assert not said(noisy, **keywords)
    assert not said(noisy, 6)


def test_a_batch_and_the_command_warn_once(scene, rng, tmp_path, capsys):
    batch = [rng.normal(scene, 6), *(damaged(rng, scene, "rows") for _ in range(2))]
    with pytest.warns(UserWarning, match="stripes") as caught:
        CLQABRPDenoiser(preset="fast").fit_transform(batch)
    assert [warning.filename for warning in caught] == [__file__]
    write_image(tmp_path / "a.png", batch[1])
    assert (
        main(["denoise", str(tmp_path / "a.png"), "-o", str(tmp_path / "b.png")]) == 0
    )
    assert capsys.readouterr().err.count("--stripes rows") == 1


def test_clean_pictures_and_ordinary_noise_get_no_warning(china, flower, rng):
    for photo in china[100:400, :400], flower[:300, 100:500]:
        for clean in photo, photo[..., 1:2]:
            for noisy in (
                clean,
                as_file(rng.normal(clean, 30)),
                as_file(clean + correlated(rng, clean.shape, 12)),
                rng.poisson(clean / 60),
            ):
                assert not said(noisy)


def test_a_pattern_that_the_noise_hides_gets_no_warning(scene, rng):
    """A camera's mosaic leaves such a faint chequer."""
    chequer = (-1) ** np.indices(SHAPE).sum(axis=0) * scene / scene.mean()
    assert said(rng.normal(scene + 2.5 * chequer, 4))
    assert not said(rng.normal(scene + 2.5 * chequer, 25))


def test_the_tail_of_shot_noise_is_no_impulse(china, rng):
    assert not said(rng.poisson(china[100:356, 100:356] / 51))
