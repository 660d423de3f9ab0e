import pickle
from collections import deque
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import as_file
from PIL import Image
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_estimator,
)

from sklearn_qbrp import (
    CLQABRPDeblurrer,
    CLQABRPDenoiser,
    CLQABRPInpainter,
    NoSplit,
    NuclearNormDenoiser,
    QBRPLowRank,
    denoise,
    metrics,
)
from sklearn_qbrp._noise.estimation import images as estimating

GRID = {"rank": [1, 4, 12], "patch_size": [3, 6, 10]}


@pytest.mark.filterwarnings("ignore:X is 2-D")
@pytest.mark.parametrize(
    "kind",
    [
        QBRPLowRank,
        partial(QBRPLowRank, center=True),
        partial(QBRPLowRank, "auto", center=True),
        partial(QBRPLowRank, whiten=True, solver="exact"),
        partial(QBRPLowRank, 0.9, center=True, whiten=True),
        CLQABRPDenoiser,
        partial(CLQABRPDenoiser, flatten=True),
        NuclearNormDenoiser,
        CLQABRPInpainter,
        CLQABRPDeblurrer,
    ],
)
def test_check_estimator(kind):
    results = check_estimator(kind(), on_skip=None)
    passed = {r["check_name"] for r in results if r["status"] == "passed"}
    others = {r["check_name"] for r in results} - passed
    assert len(passed) > 35
    # scikit-learn skips that one unless SciPy's array API is switched on.
    assert others <= {"check_array_api_input"}
    check_dataframe_column_names_consistency(type(kind()).__name__, kind())


def test_images_stay_arrays_under_any_output_setting(clean, noisy):
    denoiser = CLQABRPDenoiser(25)
    expected, score = denoiser.fit_transform(noisy), denoiser.score(noisy, clean)
    rows = noisy.reshape(2, -1)
    with config_context(transform_output="pandas"):
        assert_array_equal(denoiser.fit_transform(noisy), expected)
        assert_array_equal(denoiser.transform([noisy])[0], expected)
        assert denoiser.score(noisy, clean) == score
        assert list(denoiser.get_feature_names_out()) == ["image"]
        with pytest.raises(ValueError, match="fitted on images"):
            denoiser.get_feature_names_out(["a", "b"])
        table = denoiser.set_params(image_shape=(32, 72, 3)).fit_transform(rows)
        assert (type(table), table.columns[0]) == (pd.DataFrame, "x0")
        assert denoiser.score(rows, clean.reshape(2, -1)) == pytest.approx(score, abs=1)


@pytest.mark.parametrize("sigma", ["auto", "fit", 20])
def test_fit_transform_is_fit_then_transform(sigma, noisy, monkeypatch):
    images, calls = [noisy, 2 * noisy[::-1]], []
    apart, together = CLQABRPDenoiser(sigma).fit(images), CLQABRPDenoiser(sigma)
    expected, estimate = apart.transform(images), estimating.measure_image
    monkeypatch.setattr(
        estimating, "measure_image", lambda x: calls.append(x) or estimate(x)
    )
    assert_array_equal(together.fit_transform(images), expected)
    np.testing.assert_equal(vars(together), vars(apart))
    assert len(calls) == (0 if sigma == 20 else 2)


@pytest.mark.parametrize("preset", ["fast", "balanced", "best", "paper"])
@pytest.mark.parametrize("supervised", [False, True])
def test_grid_search_on_a_batch(preset, supervised, clean, noisy):
    X, y = (np.stack(np.split(image[:, :32], 2)) for image in (noisy, clean))
    grid = {"rank": [2, 6], "patch_size": [4, 7]}
    n_jobs = 2 if preset == "fast" else 1
    search = GridSearchCV(
        CLQABRPDenoiser(preset=preset), grid, cv=2, n_jobs=n_jobs, error_score="raise"
    )
    scores = search.fit(X, y if supervised else None).cv_results_["mean_test_score"]
    assert len(set(scores)) == 4
    assert np.all((scores > 20) & (scores < 40))


@pytest.mark.parametrize(
    ("scene", "preset", "sigma"),
    [(0, "balanced", 25), (1, "balanced", 50), (2, "balanced", 25), (2, "paper", 50)],
)
@pytest.mark.slow
def test_blind_search_finds_the_best(scene, preset, sigma, china, flower, rng):
    clean = (china[120:, 100:], china[280:, 400:], flower[100:, 200:])[scene][
        :112, :112
    ]
    noisy = clean + rng.normal(0, sigma, clean.shape)
    cheap = {"n_rounds": 2, "n_neighbors": 40} if preset == "paper" else {}
    search = GridSearchCV(
        CLQABRPDenoiser(preset=preset, **cheap), GRID, cv=NoSplit(), refit=False
    )
    truth = search.fit(noisy, clean).cv_results_["mean_test_score"]
    chosen = search.fit(noisy).best_index_
    assert np.ptp(truth) > 0.3
    assert truth[chosen] > truth.max() - 0.15


def test_blind_score_does_not_trust_sigma(flower, rng):
    clean = flower[60:316, 180:436]
    noisy = clean + rng.normal(0, 25, clean.shape)
    for sigma in (5, 15, 25, 60):
        denoiser = CLQABRPDenoiser(sigma, preset="fast").fit(noisy)
        assert denoiser.score(noisy) == pytest.approx(
            denoiser.score(noisy, clean), abs=0.7
        )


def test_scorers(clean, noisy):
    X, y = (image.reshape(2, -1) for image in (noisy, clean))
    pipeline = make_pipeline(CLQABRPDenoiser(25, image_shape=(32, 72, 3))).fit(X)
    pairs = list(
        zip(
            np.split(clean, 2), pipeline.transform(X).reshape(2, 32, 72, 3), strict=True
        )
    )
    for scorer, measure in (
        (metrics.psnr_scorer, metrics.psnr),
        (metrics.ssim_scorer, metrics.ssim),
    ):
        expected = np.mean([measure(*pair) for pair in pairs])
        search = GridSearchCV(pipeline, {}, scoring=scorer, cv=NoSplit()).fit(X, y)
        assert search.best_score_ == pytest.approx(expected)
        with pytest.raises(ValueError, match="clean images"):
            scorer(pipeline, X, None)
    assert pipeline.score(X, y) == metrics.psnr_scorer(pipeline, X, y)
    with pytest.raises(ValueError, match="one clean image for each"):
        pipeline.score(X, y[:1])


def test_fit_pools_the_noise(clean, noisy, rng):
    fitted = CLQABRPDenoiser("fit").fit(noisy)
    assert_allclose(fitted.sigma_, 25, rtol=0.05)
    assert_array_equal(fitted.transform(clean), denoise(clean, fitted.sigma_))

    tiny = rng.normal(100, 10, (200, 4, 4, 3))
    fitted = CLQABRPDenoiser().fit(tiny)
    assert_allclose(fitted.sigma_, 10, rtol=0.1)
    assert_array_equal(fitted.transform(tiny[0]), denoise(tiny[0], fitted.sigma_))


def test_fitted_noise_is_seen_to_be_clipped(clean, rng):
    clean = np.where(np.arange(72)[:, None] < 36, 5, clean)
    first, second = as_file(rng.normal(clean, 40, (2, *clean.shape)))
    result = CLQABRPDenoiser("fit", preset="fast").fit(first).transform(second)
    assert second[:, :30].mean() > 15
    assert result[:, :30].mean() == pytest.approx(5, abs=3)


def test_classification_pipeline(china, flower, rng):
    corners = rng.integers(150, 280, (40, 2))
    patches = [
        (china, flower)[i % 2][y:, x:][:12, :12] for i, (y, x) in enumerate(corners)
    ]
    X = pd.DataFrame(np.reshape(patches, (40, -1)) + rng.normal(0, 25, (40, 432)))
    X, labels = X.add_prefix("pixel"), ["china", "flower"] * 20
    pipeline = make_pipeline(
        CLQABRPDenoiser(image_shape=(12, 12, 3)),
        QBRPLowRank(n_channels=3),
        StandardScaler(),
        LogisticRegression(),
    ).set_output(transform="pandas")
    grid = {"clqabrpdenoiser__patch_size": [4, 6], "qbrplowrank__rank": [1, 3]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(X, labels)
    assert search.best_score_ > 0.7
    assert list(search.best_estimator_[0].transform(X).columns) == list(X.columns)
    restored = pickle.loads(pickle.dumps(search))
    assert_array_equal(restored.predict_proba(X), search.predict_proba(X))


@pytest.mark.parametrize("kind", [QBRPLowRank, CLQABRPDenoiser, NuclearNormDenoiser])
def test_fitted_state_is_plain_and_keeps_its_names(kind, noisy):
    """Pickles must open in later releases, which these names and types decide."""
    fitted = kind().fit(noisy)
    state = {k: v for k, v in vars(fitted).items() if k not in fitted.get_params()}
    assert all(
        isinstance(value, np.ndarray | int | float | str) for value in state.values()
    )
    if kind is QBRPLowRank:
        assert kind.__module__ == "sklearn_qbrp._low_rank"
        assert set(state) == {
            *("components_", "singular_values_", "explained_variance_ratio_"),
            *("rank_", "n_channels_", "flat_", "n_features_in_"),
            *("explained_variance_", "mean_", "scale_", "noise_variance_"),
            *(
                "n_samples_seen_",
                "data_mean_",
                "spreads_",
                "residual_",
                "spare_values_",
                "spare_rows_",
            ),
        }
    else:
        assert kind.__module__ == "sklearn_qbrp._denoising.estimators"
        sizes = {
            "patch_size_",
            "n_neighbors_",
            "search_radius_",
            "stride_",
            "n_rounds_",
        }
        sizes |= {"rank_", "n_iter_"} if kind is CLQABRPDenoiser else set()
        others = {"sigma_", "seed_", "detail_range_", "n_samples_seen_", "image_shape_"}
        others |= {"column_name_"}
        assert set(state) == sizes | others | {
            f"noise_{name}_"
            for name in (
                "spectrum",
                "shot",
                "brightness",
                "extent",
                "shadows",
                "anisotropy",
                "map_grid",
                "map_sides",
                "directivity",
                "waves",
            )
        }


def column(items):
    """Return a Series whose index does not start at 0, as after a split."""
    return pd.Series(list(items), index=range(7, 7 + len(items)))


@pytest.mark.parametrize(
    "form",
    [
        column,
        deque,
        lambda images: column([image.tolist() for image in images]),
        lambda images: column([Image.fromarray(image) for image in images]),
    ],
)
@pytest.mark.parametrize("kind", [CLQABRPDenoiser, partial(CLQABRPInpainter, 0)])
def test_any_sequence_of_images_is_a_batch(kind, form, rng):
    X, y = ([rng.integers(0, 256, (n, 9, 3), np.uint8) for n in (8, 10)] for _ in "Xy")
    model = kind(sigma=20).fit(form(X))
    arrays = model.transform([np.asarray(image) for image in form(X)])
    for found, wanted in zip(model.transform(form(X)), arrays, strict=True):
        assert_array_equal(found, wanted, strict=True)
    assert model.score(X, form(y)) == model.score(X, y)


@pytest.mark.parametrize(
    "form",
    [
        iter,
        lambda images: dict(enumerate(images)),
        lambda images: dict(enumerate(images)).values(),
        lambda images: pd.DataFrame({"a": images, "b": images}),
        lambda images: [None, *images[1:]],
    ],
)
@pytest.mark.parametrize("kind", [CLQABRPDenoiser, QBRPLowRank])
def test_images_in_any_other_form_are_refused_as_targets(kind, form, rng):
    X = list(rng.normal(size=(2, 8, 9, 3)))
    with pytest.raises((TypeError, ValueError)):
        kind().fit(X).score(X, form(X))


def test_a_series_of_rows_is_a_table_and_one_of_labels_is_no_target(rng):
    X, y = rng.normal(100, 20, (2, 3, 192))
    model = CLQABRPDenoiser(20, image_shape=(8, 8, 3)).fit(X)
    assert model.score(column(X), column(y)) == model.score(X, y)
    for labels in (column(["a", "b", None]), column([1, 2, 1]).astype("category")):
        assert model.score(X, labels) == model.score(X)
