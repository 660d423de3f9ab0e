import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from pictures import pan, spectral_cube

from sklearn_qbrp import denoise, estimate_noise
from sklearn_qbrp._engine import cubes
from sklearn_qbrp.metrics import psnr


@pytest.fixture(scope="module")
def photograph(china):
    noise = np.random.default_rng(0).normal(0, 30, china.shape)
    noisy = np.clip(np.rint(china + noise), 0, 255).astype(np.uint8)
    return china, noisy, denoise(noisy)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize(
    "chunks", [(200, 300, 3), (30, 40, 3), ((7, 301, 119), (333, 5, 290, 12), (1, 2))]
)
def test_zarr_to_zarr_on_a_cluster(chunks, photograph, client, tmp_path):
    clean, noisy, expected = photograph
    da.from_array(noisy, (128, 128, 3)).to_zarr(tmp_path / "noisy.zarr")
    lazy = denoise(da.from_zarr(tmp_path / "noisy.zarr").rechunk(chunks))
    with dask.config.set(scheduler=client):
        lazy.rechunk((128, 128, 3)).to_zarr(tmp_path / "clean.zarr")
    result = zarr.open_array(tmp_path / "clean.zarr")[:]
    assert result.dtype == np.uint8
    assert abs(psnr(clean, result) - psnr(clean, expected)) < 0.02
    assert psnr(expected, result) > 55


def test_nothing_runs_until_asked(photograph):
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    image = da.from_array(photograph[1], (100, 100, 3))
    with dask.config.set(scheduler=refuse):
        lazy = denoise(image)
        with pytest.raises(ValueError, match="channel_axis"):
            denoise(image, channel_axis=0)
    assert (lazy.chunks, lazy.dtype) == (image.chunks, image.dtype)


def test_the_noise_model_is_that_of_the_whole_image(photograph):
    noisy = photograph[1]
    assert_array_equal(
        estimate_noise(da.from_array(noisy, (90, 70, 1))).sigma,
        estimate_noise(noisy).sigma,
    )


@pytest.mark.parametrize("sigma", ["auto", 25, "model"])
def test_other_layouts(sigma, noisy):
    first = np.moveaxis(np.dstack([noisy, noisy[..., :1]]), -1, 0)
    sigma = estimate_noise(noisy) if sigma == "model" else sigma
    for image in (noisy[..., 0].astype(np.int32), first, noisy[:3, :5, 0]):
        lazy = denoise(da.from_array(image, 20), sigma, channel_axis=0)
        assert_array_equal(
            lazy.compute(), denoise(image, sigma, channel_axis=0), strict=True
        )


def test_masked_counts(china, rng):
    mask = np.zeros(china.shape[:2], bool)
    mask[100:300, 250:330] = True
    image = np.ma.MaskedArray(
        np.where(mask, np.nan, rng.poisson(china[..., 1] / 20)), mask
    )
    result = denoise(da.from_array(image, 256, asarray=False)).compute()
    assert_array_equal(result.mask, mask)
    assert np.isnan(result.data[mask]).all()
    assert psnr(denoise(image).compressed(), result.compressed(), data_range=13) > 50


def test_nan_is_refused(noisy):
    noisy[3, 3] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        denoise(da.from_array(noisy), 25).compute()


@pytest.mark.parametrize("chunks", [(1, -1, -1, -1), (7, 50, 30, 2)])
@pytest.mark.parametrize("channels", ["color", "bands"])
def test_a_stack_in_chunks_is_the_stack_in_memory(
    channels, chunks, china, rng, tmp_path, monkeypatch
):
    monkeypatch.setattr(cubes, "PART_VALUES", 1)
    clean = pan(china[150:, 100:], (34, 132, 24), 1)
    clean = spectral_cube(clean, 6) if channels == "bands" else clean
    noisy = clean + rng.normal(0, 25, clean.shape)
    settings = {"depth_axis": 0, "channels": channels}
    da.from_array(noisy, chunks).to_zarr(tmp_path / "noisy.zarr")
    stored = da.from_zarr(tmp_path / "noisy.zarr")
    lazy = denoise(stored, preset="fast", **settings)
    assert lazy.chunks == stored.chunks
    assert_array_equal(lazy.compute(), denoise(noisy, preset="fast", **settings))
    assert_array_equal(*(estimate_noise(x, **settings).sigma for x in (stored, noisy)))
