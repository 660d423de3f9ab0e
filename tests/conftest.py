import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_sample_image

sys.path.insert(0, str(Path(__file__).parent))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def china():
    return load_sample_image("china.jpg")


@pytest.fixture(scope="session")
def flower():
    return load_sample_image("flower.jpg")


@pytest.fixture
def rgb(flower):
    return flower[100:124, 200:240]


@pytest.fixture
def clean(flower):
    return flower[120:184, 230:302].astype(np.float64)


@pytest.fixture
def noisy(clean, rng):
    return clean + rng.normal(0, 25, clean.shape)


@pytest.fixture(scope="session")
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
