"""The simulator and the shipped weights still belong together."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal
from PIL import Image

from sklearn_qbrp._noise.estimation import network


@pytest.fixture
def simulate(china, flower, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "fitting")
    from simulate import KINDS

    import examples

    for name, image in (("china", china), ("flower", flower)):
        Image.fromarray(image).save(tmp_path / f"{name}.png", compress_level=0)
    kinds = {kind.__name__: kind for kind in KINDS}
    return lambda name: examples.examples(tmp_path, 99, kinds[name], range(9))


@pytest.mark.parametrize(
    "kind",
    [
        *("white", "white_on_texture", "photons", "grain", "streaks", "scans"),
        *("tomography", "halftones", "developed_raw", "camera_file", "edited"),
        *("sonograms", "white_on_pattern"),
    ],
)
@pytest.mark.slow
def test_the_weights_measure_simulated_noise(kind, simulate):
    made = simulate(kind)
    rows = zip(
        *(made[f"96/{k}"] for k in ("features", "overall", "variance")), strict=True
    )
    ratios = []
    for features, (overall,), variance in rows:
        found = network.predict(features.astype("f"), overall)
        if variance[:, 0].any():
            ratios.append(
                np.exp(found.log_variance[:, 0]).mean() / variance[:, 0].mean()
            )
    assert np.median(np.abs(np.log(ratios))) < 0.25


def test_examples_follow_from_the_seed(simulate):
    assert_equal(simulate("clean"), simulate("clean"))


def test_the_weights_are_small_plain_arrays():
    path = Path(network.__file__).with_name("weights.npz")
    assert path.stat().st_size < 500_000
    with np.load(path, allow_pickle=False) as weights:
        assert all(np.isfinite(array).all() for array in weights.values())
