"""Programs written for a release keep working, and what they stored still opens."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from released import record
from sklearn.base import BaseEstimator, clone

from sklearn_qbrp import CLQABRPDenoiser, NoiseModel, denoise, io
from sklearn_qbrp.metrics import psnr

RELEASES = sorted(p.parent for p in Path(record.__file__).parent.glob("*/*.pickle"))

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


class AnyNumPy(pickle.Unpickler):
    """NumPy 1.26.0 does not know the module names in NumPy 2's pickles."""

    def find_class(self, module, name):
        if np.__version__.startswith("1."):
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


def load(folder):
    with (folder / "stored.pickle").open("rb") as file:
        stored = AnyNumPy(file).load()
    return stored | json.loads((folder / "interface.json").read_text())


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return load(request.param)


def test_the_releases_are_recorded():
    """0.1.0 is commit 39cc9e0, 0.2.0 is 917d347, and 0.3.0 is f839be1."""
    assert {"0.1.0", "0.2.0", "0.3.0", "0.4.0"} <= {folder.name for folder in RELEASES}


def test_old_calls_still_bind(release):
    now = record.signatures()
    for name, old in release["signatures"].items():
        positional = [p for p in old if p[1] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional, name
        assert all(p in now[name] for p in old), name
        assert all(p[2] is not None for p in now[name] if p not in old), name


def test_a_subclass_may_have_its_own_parameters(noisy):
    class Gentle(CLQABRPDenoiser):
        def __init__(self, share=0.5):
            super().__init__(strength=share)
            self.share = share

    assert_equal(clone(Gentle()).fit_transform(noisy), denoise(noisy, strength=0.5))


def test_old_flags_are_still_taken(release):
    now = record.flags()
    for command, flags in release["flags"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(now[command][flag])


def test_stored_objects_are_whole(release):
    for name, item in release["objects"].items():
        for attribute, value in release["states"][name].items():
            if getattr(item, attribute) is not value:
                assert_equal(getattr(item, attribute), value)
        # Both need every parameter and field that was added since.
        copy = clone(item) if isinstance(item, BaseEstimator) else replace(item)
        assert repr(copy) == repr(item)


def test_stored_estimators_give_what_they_gave(release):
    for name, expected in release["results"].items():
        estimator = release["objects"][name]
        result = estimator.transform(release["input"])
        if hasattr(estimator, "preset"):
            # The presets' constants may be tuned anew. The noise's sigma is 15.
            assert np.sqrt(np.mean((result - expected) ** 2)) < 1.5, name
        else:
            assert_allclose(result, expected, atol=0.5, err_msg=name)


def test_stored_estimators_have_the_attributes_of_new_ones(release):
    for name in release["results"]:
        old = release["objects"][name]
        new = clone(old).fit(release["input"])
        assert set(vars(new)) <= set(dir(old)), name
        if hasattr(old, "sigma_"):
            assert abs(old.patch_size_ - new.patch_size_) <= 1, name
            assert_allclose(old.partial_fit(release["input"]).sigma_, new.sigma_, 0.2)
        elif "n_samples_seen_" in release["states"][name]:
            seen = old.n_samples_seen_
            assert old.partial_fit(release["input"]).n_samples_seen_ == 2 * seen
        else:
            with pytest.raises(ValueError, match="clone"):
                old.partial_fit(release["input"])


def test_stored_noise_still_denoises(release):
    clean, noisy = record.images()
    stored = release["objects"]
    for kind, image in noisy.items():
        model = stored[f"{kind} noise"]
        assert isinstance(model, NoiseModel)
        assert psnr(clean, denoise(image, model)) > psnr(clean, image) + 9
    result = stored["pooled denoiser"].transform(noisy["correlated"])
    assert psnr(clean, result) > psnr(clean, noisy["correlated"]) + 9


@pytest.mark.parametrize("folder", RELEASES[1:], ids=lambda folder: folder.name)
def test_stored_profiles_are_whole(folder):
    """The first release had no profiles."""
    states = load(folder)["states"]
    for kind in record.images()[1]:
        model = NoiseModel.load(folder / f"{kind}.json")
        for name, value in states[f"{kind} noise"].items():
            assert_equal(getattr(model, name), value)


def test_stored_metadata_is_still_written(release, tmp_path):
    metadata = release["objects"]["metadata"]
    io.write_image(tmp_path / "a.png", np.zeros((2, 2), np.uint8), metadata)
    found = io.read_image(tmp_path / "a.png", return_metadata=True)[1]
    assert (found.xmp, found.png_chunks) == (metadata.xmp, metadata.png_chunks)
    assert_allclose(found.dpi, metadata.dpi, atol=0.02)
