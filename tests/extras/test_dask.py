import sys
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from pictures import gain, pan, spectral_cube
from scipy import ndimage

from sklearn_qbrp import deblur, denoise, estimate_noise, find_hot_pixels, inpaint
from sklearn_qbrp._tasks import deblurring, denoising
from sklearn_qbrp._tasks import lazy as lazy_tasks
from sklearn_qbrp.metrics import psnr


@pytest.fixture(scope="module")
def photograph(china):
    noise = np.random.default_rng(0).normal(0, 30, china.shape)
    noisy = np.clip(np.rint(china + noise), 0, 255).astype(np.uint8)
    return china, noisy, denoise(noisy)


@pytest.mark.parametrize(
    "chunks", [(200, 300, 3), ((7, 301, 119), (333, 5, 290, 12), (1, 2))]
)
@pytest.mark.slow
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


TASKS = {
    "denoise": denoise,
    "inpaint": lambda x, **axes: inpaint(x, x > 250, sigma="auto", n_steps=3, **axes),
    "deblur": partial(deblur, psf=0.8, n_steps=3),
    "find_hot_pixels": find_hot_pixels,
    "faults": partial(denoise, stripes="rows", hot_pixels=True),
    "speckle": lambda x, **axes: denoise(abs(x), noise_kind="speckle", **axes),
}


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_nothing_runs_until_asked(task, photograph):
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    image = da.from_array(photograph[1], (100, 100, 3))
    with dask.config.set(scheduler=refuse):
        lazy = task(image)
        with pytest.raises(ValueError, match="channel_axis"):
            task(image, channel_axis=0)
    assert lazy.chunks == image.chunks
    assert lazy.dtype == (bool if task is find_hot_pixels else image.dtype)


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
@pytest.mark.slow
def test_each_task_takes_a_stack_on_a_cluster(task, china, client, rng):
    stack = spectral_cube(pan(china[150:, 100:], (3, 40, 48), 1), 2)
    stack += rng.normal(0, 5, stack.shape) + 300 * (rng.random(stack.shape) < 0.01)
    axes = {"depth_axis": 0, "channels": "bands"}
    lazy = task(da.from_array(stack, (2, 25, 30, 1)), **axes)
    assert_array_equal(lazy.compute(scheduler=client), task(stack, **axes), strict=True)


@pytest.mark.slow
def test_deblurring_is_cut_as_in_memory(china, client, rng, monkeypatch):
    monkeypatch.setattr(deblurring, "_REGION_SIDE", 280)
    blurred = ndimage.gaussian_filter(1.0 * china[100:160, :, 1], 1.5)
    given = deblur(da.from_array(blurred, 50), 1.5, 2, n_steps=2)
    assert_array_equal(given.compute(), deblur(blurred, 1.5, 2, n_steps=2))
    lazy = deblur(da.from_array(blurred, 50), 1.5, n_steps=2)
    assert_array_equal(lazy.compute(), deblur(blurred, 1.5, n_steps=2))
    # What it has cached meanwhile does not keep it from going to other processes.
    assert_array_equal(lazy.compute(scheduler=client), lazy.compute())


@pytest.mark.parametrize("lazy_mask", [False, True])
@pytest.mark.slow
def test_holes_are_filled_across_chunks(lazy_mask, china, client):
    clean, mask = china[100:400, :300], np.zeros((300, 300), bool)
    mask[140:146], mask[:, 141:147], mask[20:110, 100:200] = True, True, True
    whole = inpaint(clean, mask, preset="fast")
    given = da.from_array(mask, 70) if lazy_mask else mask
    lazy = inpaint(da.from_array(clean, 100), given, preset="fast")
    result = lazy.compute(scheduler=client)
    assert_array_equal(result[~mask], clean[~mask])
    assert abs(gain(clean, whole, result)) < 0.2


def test_a_hole_may_swallow_whole_chunks():
    ramp = np.add.outer(np.arange(768.0), np.arange(768))
    damaged = ramp.copy()
    damaged[200:570, 200:570] = np.nan
    result = inpaint(da.from_array(damaged, 256), n_steps=2).compute()
    assert np.abs(result - ramp).max() < 0.025 * ramp.max()
    assert max(np.abs(np.diff(result, axis=axis)).max() for axis in (0, 1)) < 6
    with pytest.raises(ValueError, match="hides every pixel"):
        inpaint(da.from_array(np.nan * ramp, 256)).compute()


def test_a_masked_array_keeps_what_the_mask_leaves(clean):
    mask = np.zeros(clean.shape[:2], bool)
    mask[20:24], clean[:30, :9] = True, np.nan
    image = np.ma.masked_invalid(clean)
    result = inpaint(da.from_array(image, 30, asarray=False), mask).compute()
    expected = inpaint(image, mask)
    assert_array_equal(result.mask, expected.mask)
    assert_array_equal(result.data, expected.data)


@pytest.mark.parametrize("value", [0, 130, -9999])
@pytest.mark.slow
def test_chunks_agree_on_what_has_no_data(value, china, client, rng):
    noisy = rng.normal(50 + china[100:300, :560, 1] / 2, 10).round().astype("i2")
    gaps = np.add.outer(np.arange(200), np.arange(560)) < 330  # It fills whole chunks.
    noisy[gaps] = value
    result = denoise(da.from_array(noisy, 100), preset="fast").compute(scheduler=client)
    assert_array_equal(result[gaps], value)
    assert np.abs(result - denoise(noisy, preset="fast")).mean() < 0.1


def test_extreme_floats_are_scaled_as_in_memory(noisy):
    lazy = denoise(da.from_array(noisy * 1e300, 30), preset="fast")
    assert_allclose(lazy.compute() / 1e300, denoise(noisy, preset="fast"), atol=0.5)


def test_a_map_may_lack_values_where_the_image_does(rng):
    sigma = np.tile(np.linspace(5, 20, 64), (64, 1))
    noisy = rng.normal(100, sigma)
    noisy[:8] = sigma[:8] = np.nan
    lazy = da.from_array(noisy, 40)
    assert_array_equal(denoise(lazy, sigma).compute(), denoise(noisy, sigma))
    sigma[20, 20] = np.nan
    with pytest.raises(ValueError, match="every pixel that has data"):
        denoise(lazy, sigma).compute()


def test_a_warning_points_at_the_call_and_not_at_compute(noisy):
    lazy = denoise(da.from_array(noisy, 40), 1e4, preset="fast")
    line = sys._getframe().f_lineno - 1
    with pytest.warns(UserWarning, match="The given sigma") as caught:
        lazy.compute()
    assert (caught[0].filename, caught[0].lineno) == (__file__, line)


def test_the_noise_model_is_that_of_the_whole_image(photograph):
    noisy = photograph[1]
    assert_array_equal(
        estimate_noise(da.from_array(noisy, (90, 70, 1))).sigma,
        estimate_noise(noisy).sigma,
    )


@pytest.mark.parametrize("sigma", ["auto", 25, "model"])
def test_other_layouts(sigma, noisy):
    first = np.moveaxis(np.dstack([noisy, noisy[..., :1]]), -1, 0)
    for image in (noisy[..., 0].astype(np.int32), first, noisy[:3, :5, 0]):
        noise = estimate_noise(image, channel_axis=0) if sigma == "model" else sigma
        lazy = denoise(da.from_array(image, 20), noise, channel_axis=0)
        assert_array_equal(
            lazy.compute(), denoise(image, noise, channel_axis=0), strict=True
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


def test_nan_stays_and_infinity_is_refused(china, rng):
    noisy = rng.normal(china[:100, :600, 1], 20)
    noisy[3, 3] = np.nan  # so that only some chunks are masked
    result = denoise(da.from_array(noisy, 256)).compute()
    assert type(result) is np.ndarray
    assert_array_equal(np.isnan(result), np.isnan(noisy))
    noisy[3, 3] = np.inf
    with pytest.raises(ValueError, match="infinity"):
        denoise(da.from_array(noisy), 25).compute()


@pytest.mark.parametrize("given", [False, True])
def test_a_map_holds_across_chunks(given, china, rng):
    clean, sigma = china[:160, :600], np.tile(np.linspace(5, 40, 600), (160, 1))
    noisy = rng.normal(clean, sigma[..., None])
    lazy, sigma = da.from_array(noisy, 200), sigma if given else "auto"
    assert_array_equal(*(estimate_noise(x).sigma_map for x in (lazy, noisy)))
    assert (
        abs(gain(clean, denoise(noisy, sigma), denoise(lazy, sigma).compute())) < 0.03
    )


@pytest.mark.parametrize(
    ("channels", "chunks"), [("color", (7, 50, 30, 2)), ("bands", (1, -1, -1, -1))]
)
@pytest.mark.slow
def test_a_stack_in_chunks_is_the_stack_in_memory(
    channels, chunks, china, rng, tmp_path, monkeypatch
):
    monkeypatch.setattr(denoising, "STACK_VALUES", 1)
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


def test_a_long_still_film_is_pooled_as_in_memory(rng, monkeypatch):
    monkeypatch.setattr(denoising, "STACK_VALUES", 1)
    ground = ndimage.gaussian_filter(rng.normal(0, 30, (140, 24)), 1)
    film = rng.normal(ground, 25, (70, 140, 24))
    film[3, :9], film[:, 50, 5] = np.nan, np.nan
    settings = {"sigma": 25, "depth_axis": 0, "preset": "fast"}
    pooled = denoise(film, **settings)
    lazy = denoise(da.from_array(film, (9, 50, 24)), **settings)
    assert_allclose(lazy.compute(), pooled, atol=1e-3)
    errors = [np.nanstd(x - ground) for x in (pooled, denoise(film[:32], **settings))]
    assert errors[0] < 0.85 * errors[1]


def test_stripes_are_judged_from_all_the_bands_of_a_cube(china, rng):
    cube = rng.normal(spectral_cube(china[150:214, 100:164], 8), 5)
    cube[..., 3] += rng.normal(0, 15, 64)
    settings = {"channels": "bands", "stripes": "columns"}
    lazy = denoise(da.from_array(cube, (40, 40, 3)), **settings)
    assert_array_equal(lazy.compute(), denoise(cube, **settings))


@pytest.mark.parametrize(
    ("task", "shape", "chunks"),
    [
        (partial(denoise, preset="fast"), (4000, 4000), 100),
        (partial(deblur, psf=1, n_steps=1), (4000, 4000), 100),
        (partial(denoise, depth_axis=0, preset="fast"), (1000, 16, 16), (25, 16, 16)),
    ],
)
def test_with_the_noise_given_a_corner_reads_what_is_near(
    task, shape, chunks, monkeypatch
):
    monkeypatch.setattr(lazy_tasks, "_PART_SIDE", 100)
    read = []

    def load(block, block_id):
        read.append(block_id)
        return np.random.default_rng(block_id).normal(100, 10, block.shape)

    source = da.zeros(shape, chunks=chunks).map_blocks(
        load, meta=np.empty((0,) * len(shape))
    )
    assert task(source, sigma=10)[:9, :9].compute(scheduler="sync").std() < 5
    assert len(read) == len(set(read))
    assert np.max(read) < 10


def test_parts_share_one_map_and_show_no_seam(china, rng, monkeypatch):
    monkeypatch.setattr(lazy_tasks, "_PART_SIDE", 100)
    clean, sigma = china[150:250, :, 1], np.tile(np.linspace(5, 40, 640), (100, 1))
    noisy = rng.normal(clean, sigma)
    noisy[:40, 150:450] = -9999
    whole, parts = (
        denoise(noisy, sigma),
        denoise(da.from_array(noisy, 90), sigma).compute(),
    )
    assert_array_equal(parts[:40, 150:450], -9999)
    differences = np.sqrt(np.mean(((parts - whole) / sigma) ** 2, axis=0))
    assert 0 < differences.max() < 0.12
