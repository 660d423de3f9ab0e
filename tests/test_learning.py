"""What fit learns from a data set, and the blind score on noise that is not white."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from pictures import as_file, correlated, gain, through_a_camera
from PIL import Image
from scipy import ndimage
from sklearn.datasets import load_digits
from sklearn.feature_extraction.image import extract_patches_2d

from sklearn_qbrp import (
    CLQABRPDeblurrer,
    CLQABRPDenoiser,
    CLQABRPInpainter,
    NuclearNormDenoiser,
    denoise,
)
from sklearn_qbrp._estimators import learning
from sklearn_qbrp._noise.estimation.pooling import _without_seams

SIZES = [
    "rank",
    "patch_size",
    "n_neighbors",
    "search_radius",
    "stride",
    "n_rounds",
    "n_iter",
]

NOISES = {
    "correlated": lambda rng, x: x + correlated(rng, x.shape, 20, 0.8),
    "camera": lambda rng, x: through_a_camera(rng, x, 30),
    "shot": lambda rng, x: 30.0 * rng.poisson(x / 30),
    "uneven": lambda rng, x: rng.normal(x, np.linspace([5], [40], x.shape[1])),
    "clipped": lambda rng, x: as_file(rng.normal(x, 50)),
}


def tiles(image, side):
    rows, columns = (length // side for length in image.shape[:2])
    cut = image[: rows * side, : columns * side].reshape(rows, side, columns, side, 3)
    return np.random.default_rng(0).permutation(
        cut.swapaxes(1, 2).reshape(-1, side, side, 3)
    )


@pytest.fixture
def scene(flower):
    return ndimage.gaussian_filter(1.0 * flower[40:232, 130:322], (0.7, 0.7, 0))


@pytest.fixture
def thumbnails(china, flower):
    crops = [
        extract_patches_2d(photo, (96, 96), max_patches=30, random_state=0)
        for photo in (china, flower)
    ]
    small = [Image.fromarray(crop).resize((32, 32)) for crop in np.concatenate(crops)]
    return np.random.default_rng(0).permutation(np.array(small))


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
def test_the_blind_score_follows_the_psnr(noise, scene, rng):
    clean = scene[:128, 64:]
    noisy = NOISES[noise](rng, clean)
    models = [CLQABRPDenoiser(strength=s).fit(noisy) for s in (0.4, 0.7, 1, 1.6, 3)]
    true = np.array([model.score(noisy, clean) for model in models])
    blind = np.array([model.score(noisy) for model in models])
    assert np.ptp(true) > 2
    assert true[blind.argmax()] > true.max() - 0.3
    assert np.corrcoef(true, blind)[0, 1] > 0.9


def test_the_blind_score_says_when_it_cannot_judge(china, rng):
    trees = china[330:426, 420:516].mean(axis=2, keepdims=True)
    noisy = trees + correlated(rng, trees.shape, 14, 0.8)
    with pytest.warns(UserWarning, match="told from its texture"):
        CLQABRPDenoiser().fit(noisy).score(noisy)
    striped = rng.normal(100, 5, (128, 128, 1)) + rng.normal(0, 8, (128, 1))
    with pytest.warns(UserWarning, match='stripes="columns"'):
        CLQABRPDenoiser(5).fit(striped).score(striped)


@pytest.mark.slow
@pytest.mark.parametrize("side", [8, 12, 16, 32])
@pytest.mark.parametrize("noise", ["correlated", "camera", "shot"])
def test_tiles_gain_about_as_much_as_with_the_model_of_their_mosaic(
    noise, side, scene, rng
):
    noisy = NOISES[noise](rng, scene)
    X, y = tiles(noisy, side), tiles(scene, side)
    told = CLQABRPDenoiser("fit").fit(noisy).transform(X)
    for sigma in "auto", "fit":
        result = CLQABRPDenoiser(sigma).fit_transform(X)
        assert gain(y, X, result) > gain(y, X, told) - 1 > 1


def test_seams_are_removed_and_the_other_gradients_kept(rng):
    texture = rng.normal(size=(5, 8, 8))
    mirrored = np.pad(texture, [(0, 0), (0, 8), (0, 8)], "symmetric")
    steps = rng.normal(0, 9, (5, 2, 2)).repeat(8, axis=1).repeat(8, axis=2)
    result = _without_seams(mirrored + steps)
    assert_allclose(
        result, mirrored + steps.mean(axis=(1, 2), keepdims=True), atol=1e-9
    )


def test_clean_thumbnails_and_digits_are_not_harmed(thumbnails, rng):
    assert_array_equal(CLQABRPDenoiser().fit_transform(thumbnails), thumbnails)
    alone = np.array([denoise(image) for image in thumbnails])
    assert np.sqrt(np.mean((alone - 1.0 * thumbnails) ** 2)) < 1.5
    digits = load_digits().images
    assert np.abs(CLQABRPDenoiser().fit_transform(digits) - digits).max() < 0.5
    for sigma, least in (0.5, -0.1), (1, -0.1), (2, 0.1), (4, 1):
        noisy, model = rng.normal(digits, sigma), CLQABRPDenoiser()
        assert gain(digits, noisy, model.fit_transform(noisy)) > least
        assert model.sigma_[0] == pytest.approx(sigma, rel=0.15)


@pytest.mark.parametrize("case", ["mixed", "fitted clean", "fitted noisy"])
def test_small_images_with_another_noise_are_measured_alone(case, thumbnails, rng):
    clean = 1.0 * thumbnails
    mixed = rng.normal(clean, np.geomspace(3, 40, len(clean))[:, None, None, None])
    noisy = rng.normal(clean, 25)
    seen, new = {
        "mixed": (mixed, mixed),
        "fitted clean": (clean, noisy),
        "fitted noisy": (noisy, clean),
    }[case]
    result = CLQABRPDenoiser().fit(seen).transform(new)
    assert_allclose(result, [denoise(image) for image in new], atol=0.01)


def test_one_clean_image_among_noisy_ones_is_spared(thumbnails, rng):
    X = rng.normal(thumbnails, 25)
    model = CLQABRPDenoiser().fit(X)
    X[7] = thumbnails[7]
    result = model.transform(X)
    assert_allclose(result[7], denoise(X[7]), atol=0.01)
    shared = model.set_params(sigma="fit").transform(X)
    assert_array_equal(np.delete(result, 7, 0), np.delete(shared, 7, 0))


@pytest.mark.parametrize(("side", "n_parts"), [(8, 7), (32, 36), (96, 2)])
def test_partial_fit_gives_what_fit_gives(side, n_parts, scene, rng, monkeypatch):
    monkeypatch.setattr(learning, "_MOST_VALUES", 50_000)
    X = tiles(NOISES["correlated"](rng, scene), side)
    model = CLQABRPDenoiser()
    for part in np.array_split(X, n_parts):
        model = pickle.loads(pickle.dumps(model.partial_fit(part)))
    assert len(pickle.dumps(vars(model).pop("memory_"))) < 9 * 55_000
    assert_equal(vars(model), vars(CLQABRPDenoiser().fit(X)))


def test_partial_fit_goes_on_from_fit_and_fit_starts_anew(rng):
    quiet, loud = (rng.normal(100, sigma, (40, 16, 16, 3)) for sigma in (5, 20))
    model = CLQABRPDenoiser().fit(quiet).partial_fit(loud[:10])
    assert_allclose(model.sigma_, 5, rtol=0.1)
    assert_allclose(model.partial_fit(loud).partial_fit(loud).sigma_, 20, rtol=0.1)
    assert model.n_samples_seen_ == 130
    assert_allclose(model.fit(quiet).sigma_, 5, rtol=0.1)
    assert not hasattr(model, "memory_")


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_small_images_are_pooled_in_any_unit(unit, rng):
    X = rng.normal(np.geomspace(10, 300, 30)[:, None, None, None], 5, (30, 16, 16, 3))
    assert_allclose(CLQABRPDenoiser().fit(unit * X).sigma_ / unit, 5, rtol=0.1)


def test_small_stacks_of_any_size_and_kind_are_pooled(rng):
    sizes = [rng.normal(100, 9, (*rng.integers(16, 40, 2), 3)) for _ in range(20)]
    assert_allclose(CLQABRPDenoiser().fit(sizes).sigma_, 9, rtol=0.1)
    cubes = rng.normal(100, [3, 6, 9, 12, 15], (30, 12, 12, 5))
    found = CLQABRPDenoiser(channels="bands").fit(cubes).sigma_
    assert_allclose(found, [3, 6, 9, 12, 15], rtol=0.15)
    speckle = 50 * np.exp(rng.normal(0, 0.3, (30, 20, 20, 1)))
    assert_allclose(
        CLQABRPDenoiser(noise_kind="speckle").fit(speckle).sigma_, 0.3, rtol=0.1
    )


def test_the_sizes_that_are_shown_give_the_papers_result(noisy):
    model = CLQABRPDenoiser(preset="paper").fit(noisy[:40, :40])
    sizes = {name: getattr(model, f"{name}_") for name in SIZES}
    result = denoise(noisy[:40, :40], preset="paper", **sizes)
    assert_array_equal(result, model.transform(noisy[:40, :40]))


@pytest.mark.parametrize(
    "kind", [CLQABRPDenoiser, NuclearNormDenoiser, CLQABRPInpainter, CLQABRPDeblurrer]
)
def test_the_sizes_follow_the_noise_and_the_parameters(kind, noisy):
    low, high = (kind(sigma=sigma).fit(noisy) for sigma in (3, 80))
    sizes = [[vars(model).get(f"{name}_") for name in SIZES] for model in (low, high)]
    # The loop of inpainting has the same sizes at every level.
    assert (sizes[0] != sizes[1]) == (kind is not CLQABRPInpainter)
    given = kind(sigma=3, patch_size=11, n_neighbors=13).fit(noisy)
    assert (given.patch_size_, given.n_neighbors_) == (11, 13)


def test_blank_images_and_labels_do_not_change_the_score(scene, rng):
    y = tiles(scene[:64, :64], 16)
    X = rng.normal(y, 20)
    model = CLQABRPDenoiser(20).fit(X)
    more_X, more_y = (np.concatenate([x, np.zeros_like(x[:1])]) for x in (X, y))
    assert model.score(more_X, more_y) == model.score(X, y)
    assert model.score(more_X) == pytest.approx(model.score(X), abs=0.5)
    assert model.score(X, np.eye(16)) == model.score(X)
    assert model.score(X, y.reshape(16, -1)) == model.score(X, y)


def test_tiny_images_with_new_noise_are_still_denoised(scene, rng):
    clean = tiles(scene, 8)
    noisy = rng.normal(clean, 20)
    assert gain(clean, noisy, CLQABRPDenoiser().fit(clean).transform(noisy)) > 5
