import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_qbrp import CLQABRPDenoiser, QBRPLowRank, linalg

LEARNED = (
    "components_",
    "singular_values_",
    "explained_variance_",
    "explained_variance_ratio_",
)


@pytest.mark.parametrize("solver", ["brp", "exact"])
def test_real_input_agrees_with_truncated_svd(solver, china):
    X = china[::4, ::4, 1].astype(float)
    ours = QBRPLowRank(4, solver=solver, n_iter=12).fit(X)
    theirs = TruncatedSVD(4, algorithm="arpack", random_state=0).fit(X)
    for name in LEARNED:
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6)
    assert_allclose(ours.transform(X), theirs.transform(X), atol=1e-3)


@pytest.mark.parametrize("whiten", [False, True])
@pytest.mark.parametrize(("rank", "solver"), [(4, "brp"), (30, "exact"), (0.9, "brp")])
def test_centred_real_input_agrees_with_pca(rank, solver, whiten, china):
    X, new = china[::4, ::4, 1].astype(float), china[1::40, ::4, 0].astype(float)
    ours = QBRPLowRank(rank, center=True, whiten=whiten, solver=solver, n_iter=20).fit(
        X
    )
    theirs = PCA(rank, whiten=whiten, svd_solver="full").fit(X)
    for name in (*LEARNED, "mean_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-8)
    scores = theirs.transform(new)
    assert_allclose(ours.transform(new), scores, atol=1e-6)
    assert_allclose(ours.inverse_transform(scores), theirs.inverse_transform(scores))


@pytest.mark.parametrize("scale", [1, 1e-150, 1e150])
@pytest.mark.parametrize("center", [False, True])
def test_whitened_quaternion_scores(center, scale, rng):
    X = scale * (5 + rng.normal(size=(40, 6, 3)) * np.arange(1, 7)[:, None])
    model = QBRPLowRank(6, center=center, whiten=True)
    scores = model.fit_transform(X).reshape(40, 6, 4)
    assert_allclose(scores.var(axis=0, ddof=center).sum(axis=1), 1)
    assert model.explained_variance_.sum() == pytest.approx(
        X.var(0, ddof=center).sum(), rel=1e-9, abs=0
    )
    assert_allclose(model.inverse_transform(scores.reshape(40, -1)), X)
    if center:
        assert_allclose(
            linalg.qmatmul(linalg.adjoint(scores), scores)[..., 0],
            39 * np.eye(6),
            atol=1e-10,
        )


@pytest.mark.parametrize("dtype", ["f", "d"])
def test_whitening_never_magnifies_rounding_error(dtype, rng):
    X = (1e3 + rng.normal(size=(400, 2)) @ rng.normal(size=(2, 300))).astype(dtype)
    assert QBRPLowRank(5, center=True, whiten=True).fit(X).rank_ == 2
    steady = np.array([[7.1, 1], [7.1, -1]] * 9, dtype) @ np.array(
        [[3, 4], [-4, 3]], dtype
    )
    model = QBRPLowRank(whiten=True).fit(steady)
    assert_allclose(model.scale_, [1, 5], rtol=1e-5)


@pytest.mark.parametrize("center", [False, True])
def test_a_share_keeps_the_fewest_components_that_explain_it(center, flower):
    for share in (0.5, 0.9, 0.99):
        model = QBRPLowRank(share, center=center).fit(flower[::8, ::8])
        ratios = model.explained_variance_ratio_
        assert ratios[:-1].sum() <= share < ratios.sum()
        assert len(model.get_feature_names_out()) == 4 * len(ratios)


@pytest.mark.parametrize("solver", ["brp", "exact"])
@pytest.mark.parametrize("center", [False, True])
def test_float32_keeps_its_components(center, solver, rng):
    offset = rng.normal(30000, np.linspace(10, 1, 12), (20_000, 12))
    units = rng.normal(size=(50, 9, 3)) * np.logspace(4, -6, 9)[:, None]
    for X in (load_breast_cancer().data, offset, units):
        model = QBRPLowRank(X.shape[1], center=center, solver=solver)
        wanted = model.fit(X).singular_values_
        assert model.fit_transform(X.astype("f")).dtype == np.float32
        assert model.rank_ == X.shape[1]
        assert_allclose(model.singular_values_, wanted, rtol=1e-3)


def test_float32_arithmetic_does_not_blur_values_far_below_the_largest(rng):
    X = rng.normal(size=(500, 40)) * np.r_[np.ones(39), 1e8]
    model = QBRPLowRank(9, solver="brp", random_state=0)
    wanted = model.fit(X).singular_values_
    assert_allclose(model.fit(X.astype("f")).singular_values_, wanted, rtol=1e-5)
    assert model.fit(np.full((3000, 300), 0.1, "f")).rank_ == 1


@pytest.mark.parametrize(
    "form", [np.array, list, tuple, lambda x: pd.Series(list(x), range(len(x), 0, -1))]
)
@pytest.mark.parametrize(
    ("shape", "parts"),
    [
        ((5, 6, 3), 3),
        ((5, 6, 4), 4),
        ((5, 6), 1),
        ((5, 6, 1), 1),
        ((5, 6, 7), 1),
        ((2, 5, 6, 3), 3),
    ],
)
def test_images_give_what_their_rows_give(shape, parts, form, rng):
    images = rng.integers(0, 256, (9, *shape), np.uint8)
    model, flat = (
        QBRPLowRank(3, center=True),
        QBRPLowRank(3, center=True, n_channels=parts),
    )
    scores = model.fit_transform(form(images))
    assert_allclose(scores, flat.fit_transform(images.reshape(9, -1)))
    assert_allclose(
        model.inverse_transform(scores),
        flat.inverse_transform(scores).reshape(images.shape),
    )
    assert_allclose(model.mean_, images.mean(axis=0))
    assert_allclose(model.transform([images[4]]), scores[4:5])
    with pytest.raises(ValueError, match="one sample alone goes in a list"):
        model.transform(images[4])


@pytest.mark.parametrize("form", [np.array, list])
def test_a_pipeline_needs_no_reshaping(form, rng):
    labels = np.arange(24) % 2
    images = rng.normal(100, 20, (24, 16, 16, 3)) + labels[:, None, None, None] * [
        9,
        0,
        -9,
    ]
    steps = CLQABRPDenoiser(20, preset="fast"), QBRPLowRank(center=True, whiten=True)
    pipeline = make_pipeline(*steps, RidgeClassifier())
    search = GridSearchCV(
        pipeline, {"qbrplowrank__rank": [1, 0.5]}, cv=2, error_score="raise"
    )
    assert search.fit(form(images), labels).best_score_ == 1


def test_score_compares_with_clean_images_but_not_with_labels(rng):
    clean = rng.normal(size=(20, 1, 1, 1)) * rng.normal(size=(6, 5, 3))
    noisy = clean + rng.normal(size=clean.shape)
    model = QBRPLowRank(2, center=True).fit(noisy)
    error = model.inverse_transform(model.transform(noisy)) - clean
    wanted = 1 - np.sum(error**2) / np.sum((clean - model.mean_) ** 2)
    for y in (clean, list(clean), pd.Series(list(clean)), clean.reshape(20, -1)):
        assert model.score(noisy, y) == pytest.approx(wanted)
    for y in (np.arange(20), np.ones((20, 2)), ["a"] * 20):
        assert model.score(noisy, y) == model.score(noisy) != pytest.approx(wanted)
    for y in (clean[:, 1:], clean[1:].reshape(19, -1)):
        with pytest.raises(ValueError, match="one clean sample for each"):
            model.score(noisy, y)
    assert model.score(noisy, [model.mean_] * 20) == 0


@pytest.mark.parametrize("shape", [(8, 6), (8, 6, 3)])
def test_a_pickle_without_the_newer_attributes(shape, rng):
    X = rng.normal(size=shape)
    model = QBRPLowRank(2).fit(X)
    scores = model.transform(X)
    wanted = model.inverse_transform(scores)
    del model.center, model.whiten, model.mean_, model.scale_, model.explained_variance_
    old = pickle.loads(pickle.dumps(model))
    assert_allclose(old.inverse_transform(old.transform(X)), wanted)
    assert np.isnan(old.explained_variance_).all()
    assert old.get_params() == QBRPLowRank(2).get_params()


@pytest.mark.parametrize("parts", [3, 4])
@pytest.mark.parametrize("flat", [False, True])
def test_layouts_give_the_truncated_qsvd(parts, flat, rng):
    cube = rng.normal(size=(12, 9, parts))
    X = cube.reshape(12, -1) if flat else cube
    model = QBRPLowRank(3, solver="exact", n_channels=parts if flat else None)
    scores = model.fit_transform(X)
    u, s, vh = linalg.qsvd(cube)
    expected = linalg.qmatmul(u[:, :3] * s[:3, None], vh[:3])[..., -parts:].reshape(
        X.shape
    )
    assert scores.shape == (12, 12)
    assert model.components_.shape == (3, 9, 4)
    assert_allclose(model.inverse_transform(scores), expected, atol=1e-12)
    assert model.score(X) == pytest.approx(
        1 - np.sum((X - expected) ** 2) / np.sum(X**2)
    )


def test_solvers_agree_on_the_components(flower):
    X = flower[::8, ::8]
    exact, brp = (QBRPLowRank(3, solver=s, n_iter=9).fit(X) for s in ("exact", "brp"))
    assert_allclose(brp.components_, exact.components_, atol=1e-8)


@pytest.mark.parametrize("solver", ["brp", "exact"])
def test_rank_is_reduced_to_that_of_the_data(solver, rng):
    X = linalg.qmatmul(rng.normal(size=(20, 2, 4)), rng.normal(size=(2, 10, 4)))
    model = QBRPLowRank(50, solver=solver).fit(X)
    assert model.rank_ == 2
    assert model.explained_variance_ratio_.sum() == pytest.approx(1)
    assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-12)


@pytest.mark.parametrize("value", [0, 0.1, 1e-200, 1e200])
@pytest.mark.parametrize("params", [{}, {"rank": 0.5, "center": True, "whiten": True}])
def test_constant_data(params, value):
    X = np.full((6, 5, 3), value)
    model = QBRPLowRank(**params).fit(X)
    assert_allclose(model.inverse_transform(model.transform(X)), X)
    assert model.rank_ == 1
    assert model.explained_variance_ratio_ == [0]
    assert model.score(X) == pytest.approx(1)


def test_pandas_output(rng):
    X = pd.DataFrame(rng.normal(size=(10, 6)), columns=list("abcdef"))
    scores = (
        QBRPLowRank(2, n_channels=3).set_output(transform="pandas").fit_transform(X)
    )
    assert list(scores.columns) == [f"qbrplowrank{i}" for i in range(8)]


@pytest.mark.parametrize(
    ("params", "shape", "message"),
    [
        ({"rank": 0}, (4, 6), "rank"),
        ({"solver": "svd"}, (4, 6), "solver"),
        ({"n_channels": 2}, (4, 6), "n_channels"),
        ({"n_channels": 4}, (4, 6), "n_channels"),
        ({"n_channels": 4}, (4, 4, 3), "n_channels"),
        ({"n_channels": 3}, (4, 4, 6), "n_channels"),
        ({}, (4,), "shape"),
    ],
)
def test_bad_input(params, shape, message):
    with pytest.raises(ValueError, match=message):
        QBRPLowRank(**params).fit(np.ones(shape))


@pytest.mark.parametrize("params", [{"rank": 1.0}, {"center": "yes"}, {"whiten": 2}])
def test_parameters_of_the_wrong_type(params):
    with pytest.raises(TypeError, match=next(iter(params))):
        QBRPLowRank(**params).fit(np.eye(3))


def test_images_of_several_sizes_are_refused():
    with pytest.raises(ValueError, match="several shapes"):
        QBRPLowRank().fit([np.ones((5, 6, 3)), np.ones((6, 5, 3))])


@pytest.mark.parametrize(("dtype", "stamp"), [("f", 1.7e9), ("d", 1.7e18)])
def test_a_large_constant_column_changes_nothing_once_centred(dtype, stamp, rng):
    X = (rng.normal(size=(200, 4)) * [10, 5, 1, 0.1]).astype(dtype)
    model = QBRPLowRank(0.9, center=True, whiten=True)
    found = model.fit_transform(np.insert(X, 0, stamp, axis=1))
    assert_allclose(found, model.fit_transform(X), atol=1e-4)


def test_a_fit_that_fails_changes_nothing(rng):
    X = rng.normal(size=(9, 6))
    model = QBRPLowRank(2)
    scores = model.fit_transform(X)
    with pytest.raises(ValueError, match="solver"):
        model.set_params(solver="x").fit(X[:, :4])
    assert_allclose(model.transform(X), scores)
