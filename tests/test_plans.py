"""Where the presets spend their work, and that more of it does no harm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file, correlated, gain, pan

from sklearn_qbrp import CLQABRPDenoiser, _workers, denoise, estimate_noise
from sklearn_qbrp._engine import scales, tiling
from sklearn_qbrp._engine.motion import find_scenes
from sklearn_qbrp._engine.plan import HalfSize, Plan
from sklearn_qbrp._engine.presets import Method
from sklearn_qbrp._kernels import simd
from sklearn_qbrp._noise.cells import cell_shape
from sklearn_qbrp._noise.spectra import is_from_a_camera
from sklearn_qbrp._tasks import denoising
from sklearn_qbrp._workers import Workers

HALF = HalfSize(Plan(()), (0.4, 0.3), (0.8, 0.7), (0.02, 0.01))


def merge(coarse, fine):
    with Workers(2):
        variance = np.ones(cell_shape(fine.shape), np.float32)
        return scales.merge(HALF, coarse, fine, variance)


@pytest.mark.parametrize("height", [25, 131, 160])
def test_strips_of_rows_leave_no_seam(height, rng, monkeypatch):
    fine, other = rng.normal(0, 0.15, (2, 2, 3, height, 37)).astype("f")
    whole = merge(simd.halve(other), fine)
    monkeypatch.setattr(scales, "_STRIPS", scales._STRIPS._replace(most=32))
    assert_allclose(merge(simd.halve(other), fine), whole, atol=1e-6)


@pytest.mark.parametrize("n_channels", [1, 3])
def test_fine_detail_fades_only_where_it_is_faint(n_channels):
    chequer = np.indices((48, 96)).sum(axis=0) % 2 * 2 - 1
    fine = np.zeros((1, n_channels, 48, 96), "f")
    fine += chequer * np.repeat([0.02, 1], 48)
    merged = merge(simd.halve(fine), fine)
    assert np.abs(merged[..., :32]).max() < 0.001
    assert_allclose(merged[..., 64:], fine[..., 64:], atol=0.001)


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
@pytest.mark.parametrize("sigma", [10, 50])
def test_more_rounds_cost_no_quality(preset, sigma, china, rng):
    clean = china[150:246, 150:246]
    noisy = clean + rng.normal(0, sigma, clean.shape)
    usual, more = (
        gain(clean, noisy, denoise(noisy, sigma, preset=preset, n_rounds=n))
        for n in (None, 8)
    )
    assert more > usual - 0.02


def test_only_smoothed_chroma_is_taken_for_a_cameras(flower, rng):
    clean = flower[100:228, 200:328]
    blotches = correlated(rng, clean.shape, 8, 2)
    images = [
        clean + blotches + correlated(rng, (128, 128, 1), 8, 0.5),
        clean + correlated(rng, clean.shape, 12),
        clean + rng.normal(0, 12, clean.shape),
    ]
    spectra = np.array([estimate_noise(image).spectrum for image in images])
    assert_array_equal(is_from_a_camera(spectra), [True, False, False])
    assert not is_from_a_camera(spectra[:, :1]).any()

    together = CLQABRPDenoiser().fit_transform(np.array(images))
    for image, result in zip(images, together, strict=True):
        assert_allclose(result, denoise(image), atol=1e-3)
    for preset in ("fast", "balanced", "best"):
        assert gain(clean, images[0], denoise(images[0], preset=preset)) > 1


@pytest.fixture
def variants(monkeypatch):
    """The variants of the presets' tables that are asked for."""
    asked, plan = set(), Method.plan
    monkeypatch.setattr(Method, "plan", lambda *a: asked.add(a[2]) or plan(*a))
    return asked


@pytest.mark.parametrize("depth_axis", [None, 0])
def test_a_cameras_noise_gets_the_cameras_plan(depth_axis, variants, china, rng):
    clean = np.array([china[200:296, 100:196], china[320:416, 400:496]])
    for image in (noisy := 1.0 * clean):
        image += correlated(rng, image.shape, 8, 2) + correlated(
            rng, (96, 96, 1), 8, 0.5
        )
    CLQABRPDenoiser(depth_axis=depth_axis).fit_transform(noisy)
    assert variants == {"camera"}
    variants.clear()
    denoise(clean[0] + rng.normal(0, 12, clean[0].shape))
    assert variants == {""}


@pytest.mark.parametrize(("speed", "variant"), [(0, "steady"), (4, "moving")])
def test_a_stack_gets_the_plan_for_its_motion(speed, variant, variants, china, rng):
    clean = pan(china[150:, 100:, 1], (6, 64, 64), speed)
    denoise(clean + rng.normal(0, 20, clean.shape), depth_axis=0)
    assert variants == {variant}


def test_a_cut_parts_two_scenes(china, flower, rng):
    clean = [pan(photo[150:, 200:, 1], (4, 64, 64), 0) for photo in (china, flower)]
    planes = rng.normal(np.concatenate(clean) / 10).astype("f")
    assert find_scenes(planes, np.ones(6)) == [
        (slice(0, 4, 1), "steady"),
        (slice(4, 8, 1), "steady"),
    ]


def test_planes_that_share_their_noise_are_denoised_alone(variants, china, rng):
    clean = pan(china[150:, 100:, 1], (6, 64, 64), 0)
    noise = rng.normal(0, 18, clean.shape[1:]) + rng.normal(0, 9, clean.shape)
    denoise(clean + noise, 20, depth_axis=0)
    assert variants == {""}


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
@pytest.mark.parametrize("speed", [0, 4])
def test_colour_video_loses_little_by_its_sparser_grids(
    preset, speed, china, rng, monkeypatch
):
    clean = np.array([china[200:248, 200 + speed * i :][:, :48] for i in range(10)])
    noisy = rng.normal(clean, 25)
    sparse, plan = denoise(noisy, 25, depth_axis=0, preset=preset), Method.plan
    monkeypatch.setattr(
        Method, "plan", lambda m, level, v: plan(m, level, v.removesuffix("-colour"))
    )
    dense = denoise(noisy, 25, depth_axis=0, preset=preset)
    assert -0.3 < gain(clean, dense, sparse) != 0


def test_an_image_is_cut_into_regions_to_no_harm(china, rng, monkeypatch):
    clean = china[100:260, 200:360]
    noisy = rng.normal(clean, 25)
    whole = denoise(noisy, 25)
    monkeypatch.setattr(denoising, "IMAGE_CUT", denoising.IMAGE_CUT._replace(most=96))
    assert 0 < abs(gain(clean, whole, denoise(noisy, 25))) < 0.03


@pytest.mark.parametrize("noise", ["clipped", "photons", "mapped"])
def test_the_size_of_strips_changes_nothing(noise, china, rng, monkeypatch):
    clean = china[100:170, 200:290]
    levels = np.linspace(5, 40, clean[..., 0].size).reshape(clean.shape[:2])
    noisy, sigma = {
        "clipped": (as_file(rng.normal(clean, 40)), "auto"),
        "photons": (rng.poisson(clean / 16).astype(np.uint16), "auto"),
        "mapped": (rng.normal(clean, levels[..., None]), levels),
    }[noise]
    whole = denoise(noisy, sigma)
    monkeypatch.setattr(_workers, "_PART_VALUES", 1)
    assert_array_equal(denoise(noisy, sigma, n_threads=2), whole)


def test_taller_tiles_change_only_the_order_of_the_sums(china, rng, monkeypatch):
    noisy = rng.normal(china[:300, 200:280], 25)
    square = denoise(noisy, 25)
    monkeypatch.setattr(tiling, "_PLENTY_OF_TILES", 1)
    assert 0 < np.abs(denoise(noisy, 25) - square).mean() < 0.01
