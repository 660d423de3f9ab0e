"""QBRPLowRank's choice of rank, and its partial_fit."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from pictures import gain
from sklearn.datasets import load_digits
from sklearn.decomposition import IncrementalPCA

from sklearn_qbrp import QBRPLowRank


def planted(rng, n, d, n_parts, rank, sigma):
    """Return samples of a rank, whose weakest component is well over the noise."""
    basis = np.linalg.qr(rng.normal(size=(d * n_parts, rank)))[0].T
    sizes = np.geomspace(3, 20, rank) * np.sqrt(n_parts * max(d / n, 1))
    signal = rng.normal(0, sizes, (n, rank)) @ basis
    return sigma * rng.normal(signal, 1)


def streamed(model, X, n_parts):
    for part in np.array_split(X, n_parts):
        model.partial_fit(part)
    return model


@pytest.mark.parametrize("seed", range(24))
def test_auto_finds_the_rank_and_the_noise(seed):
    rng = np.random.default_rng(seed)
    n, d, rank = rng.integers((60, 40, 0), (400, 120, 12))
    n_parts, center, sigma = (
        (1, 3, 4)[seed % 3],
        bool(seed % 2),
        10 ** rng.uniform(-3, 3),
    )
    X = planted(rng, n, d, n_parts, rank, sigma) + 50 * sigma * center
    X = X.astype("fd"[seed // 2 % 2])
    whole, stream = (
        QBRPLowRank("auto", center=center, n_channels=n_parts) for _ in "ab"
    )
    for model in whole.fit(X), streamed(stream, X, 5):
        assert model.rank_ == max(rank, 1)
        assert model.noise_variance_ == pytest.approx(sigma**2, rel=0.1)
        assert model.components_.dtype == X.dtype


def test_auto_is_about_the_best_rank_for_digits(rng):
    clean = load_digits().data
    noisy = rng.normal(clean, 4)

    def gain_at(rank):
        model = QBRPLowRank(rank, center=True).fit(noisy)
        return gain(clean, noisy, model.inverse_transform(model.transform(noisy)))

    assert gain_at("auto") > max(map(gain_at, range(6, 24, 2))) - 0.2


def test_auto_keeps_an_exact_rank_and_is_not_fooled_by_constant_features(rng):
    exact = rng.normal(size=(200, 9)) @ rng.normal(size=(9, 40))
    model = QBRPLowRank("auto").fit(exact)
    assert (model.rank_, model.noise_variance_) == (9, 0)
    padded = np.pad(planted(rng, 300, 60, 1, 4, 1), [(0, 0), (0, 90)])
    assert QBRPLowRank("auto").fit(padded).rank_ == 4


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("n_parts", [1, 3, 4])
@pytest.mark.parametrize("n_batches", [1, 4, 50])
def test_a_stream_that_drops_nothing_equals_the_whole(n_batches, n_parts, center, rng):
    X = rng.normal(3, np.geomspace(1, 9, 8 * n_parts), (50, 8 * n_parts))
    settings = {"center": center, "whiten": True, "n_channels": n_parts}
    whole = QBRPLowRank(4, solver="exact", **settings).fit(X)
    stream = streamed(QBRPLowRank(4, **settings), X, n_batches)
    assert_allclose(stream.transform(X), whole.transform(X), atol=1e-7)
    for name in (
        "explained_variance_ratio_",
        "noise_variance_",
        "mean_",
        "n_samples_seen_",
    ):
        assert_allclose(getattr(stream, name), getattr(whole, name), rtol=1e-7)


def test_a_stream_is_as_good_as_incremental_pca():
    X = load_digits().data
    peer = IncrementalPCA(10, batch_size=50).fit(X)
    ours = streamed(QBRPLowRank(10, center=True), X, 36)
    errors = [
        np.linalg.norm(m.inverse_transform(m.transform(X)) - X) for m in (ours, peer)
    ]
    assert errors[0] <= errors[1]
    resumed = QBRPLowRank(10, center=True).fit(X[:900]).partial_fit(X[900:])
    assert resumed.score(X) == pytest.approx(ours.score(X), abs=0.003)


@pytest.mark.parametrize("rank", [5, 0.5, "auto"])
def test_a_stream_does_not_grow(rank, rng):
    X, model, sizes = planted(rng, 1200, 200, 1, 5, 1), QBRPLowRank(rank), []
    for part in np.split(X, 12):
        sizes.append(len(pickle.dumps(model.partial_fit(part))))
    assert max(sizes) < 1.1 * sizes[1] < X.nbytes / 10


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_stream_in_any_unit(unit, rng):
    X = planted(rng, 90, 20, 1, 3, 1)
    plain, scaled = (streamed(QBRPLowRank("auto"), k * X, 3) for k in (1, unit))
    assert_allclose(scaled.singular_values_ / unit, plain.singular_values_)


def test_a_part_that_is_refused_changes_nothing(rng):
    X = rng.normal(5, 1, (20, 6))
    model = QBRPLowRank(2).partial_fit(X)
    before = pickle.loads(pickle.dumps(vars(model)))
    for bad in X[:, :5], np.nan * X:
        with pytest.raises(ValueError, match=r"features|NaN"):
            model.partial_fit(bad)
    assert_equal(vars(model), before)
    with pytest.raises(ValueError, match="center has changed"):
        model.set_params(center=True).partial_fit(X)
