"""Columns of images in pandas and polars, and other habits of scikit-learn's users."""

import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import ColumnTransformer
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from sklearn_qbrp import (
    CLQABRPDenoiser,
    CLQABRPInpainter,
    QBRPLowRank,
    denoise,
    metrics,
)

STEPS = {
    "low rank": lambda: [QBRPLowRank(2)],
    "both": lambda: [CLQABRPDenoiser(20), QBRPLowRank(2)],
    "flat": lambda: [CLQABRPDenoiser(20, flatten=True)],
    "pca": lambda: [CLQABRPInpainter(), CLQABRPDenoiser(20, flatten=True), PCA(2)],
}


@pytest.fixture
def images(rng):
    return rng.normal(100, 20, (6, 8, 8, 3))


def table_of(images, library):
    if library == "polars":
        return pl.DataFrame([pl.Series("photo", images), pl.Series("age", range(6))])
    return pd.DataFrame({"photo": list(images), "age": range(6)}, index=list("cafebd"))


@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("selector", ["photo", ["photo"]])
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_column_goes_through_a_column_transformer(
    library, output, selector, steps, images
):
    wanted, table = (
        make_pipeline(*STEPS[steps]()).fit_transform(images),
        table_of(images, library),
    )
    columns = ColumnTransformer([("a", make_pipeline(*STEPS[steps]()), selector)])
    columns.set_output(transform=output)
    for found in columns.fit_transform(table), columns.transform(table):
        assert_allclose(np.asarray(found), wanted)
        if output != "default":
            assert list(found.columns) == list(columns.get_feature_names_out())
        if output == library == "pandas":
            assert found.index.equals(table.index)
    if steps == "flat":
        assert columns.get_feature_names_out()[-1] == "a__photo_191"


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("ragged", [False, True])
def test_denoised_images_stay_a_column(library, ragged, images):
    table = table_of(images, library)
    if ragged:
        images = [image[: 3 + i] for i, image in enumerate(images)]
        table = table_of(images, "pandas")
    columns = ColumnTransformer([("a", CLQABRPDenoiser(20), ["photo"])])
    found = columns.set_output(transform=library).fit_transform(table)
    assert list(found.columns) == ["a__photo"]
    again = (
        CLQABRPDenoiser(0)
        .set_output(transform="default")
        .fit_transform(found["a__photo"])
    )
    for result, image in zip(again, images, strict=True):
        assert_allclose(result, denoise(image, 20), atol=1e-3)


def test_a_series_gives_a_list_unless_pandas_is_asked_for(images):
    column, model = table_of(images, "pandas")["photo"], CLQABRPDenoiser(20)
    listed = model.fit_transform(column)
    assert type(listed) is list
    series = model.set_output(transform="pandas").transform(column)
    assert (series.name, list(series.index)) == ("photo", list("cafebd"))
    assert_array_equal(list(series), listed)
    assert model.score(column.to_frame(), column) == model.score(images, images)
    with pytest.raises(ValueError, match="fit saw 'photo'"):
        model.transform(column.to_frame("other"))
    with pytest.raises(ValueError, match=r"X\[1\] is None"):
        model.transform(pd.Series([images[0], None]))


def test_flat_images(images):
    model = CLQABRPDenoiser(20, flatten=True).fit(images)
    wanted = CLQABRPDenoiser(20).fit_transform(images)
    assert_array_equal(model.transform(images), wanted.reshape(6, -1))
    assert_array_equal(model.transform(images[2]), wanted[2].reshape(1, -1))
    assert metrics.psnr_scorer(model, images, images) == model.score(images, images)
    masked = np.ma.masked_greater(images, 140)
    assert_array_equal(model.transform(masked).mask, masked.mask.reshape(6, -1))
    for bad in images.reshape(6, 4, 16, 3), [images[0], images[1, :7]]:
        with pytest.raises(ValueError, match="Crop or resize"):
            model.transform(bad)


@pytest.mark.parametrize("missing", [np.nan, pd.NA])
def test_pandas_na_is_missing(missing, images):
    table = pd.DataFrame(images.reshape(6, -1)).astype("Float64")
    table.iloc[1, 40] = pd.NA
    images.reshape(6, -1)[1, 40] = np.nan
    filled = CLQABRPInpainter(missing, image_shape=(8, 8, 3)).fit_transform(table)
    assert_array_equal(filled, CLQABRPInpainter().fit_transform(images).reshape(6, -1))
    kept = CLQABRPDenoiser(20, image_shape=(8, 8, 3)).fit_transform(table)
    assert np.argwhere(np.isnan(kept)).tolist() == [[1, 40]]


def test_three_grey_images_may_be_one_colour_image(images):
    planes = images[:3, ..., 0]
    with pytest.warns(UserWarning, match="channel_axis=0"):
        found = CLQABRPDenoiser(20).fit_transform(planes)
    assert_array_equal(
        found, CLQABRPDenoiser(20, channel_axis=None).fit_transform(planes)
    )


LIMITED = """
import os
for name in "OMP", "OPENBLAS", "MKL":
    os.environ.pop(name + "_NUM_THREADS", None)
import numpy, threadpoolctl {}
from sklearn_qbrp import _workers
_workers._usable_cores = lambda: 64
for limit in 1, 3, 2:
    with threadpoolctl.threadpool_limits(limit):
        print(_workers.default_threads())
"""


@pytest.mark.parametrize("imports", ["", ", sklearn.cluster"])
def test_threadpool_limits_is_obeyed(imports):
    command = [sys.executable, "-c", LIMITED.format(imports)]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout.split()[-3:] == ["1", "3", "2"]


@pytest.mark.parametrize("dtype", [np.uint8, np.complex64])
def test_error_bars_stay_lazy_and_labelled(dtype, flower, rng):
    noisy = rng.normal(flower[:300, :280, 0] / 2 + 60, 12).astype(dtype)
    if dtype == np.complex64:
        noisy.imag = rng.normal(0, 12, noisy.shape)
    lazy = xr.DataArray(da.from_array(noisy, (128, 100)), dims=("y", "x"))
    result, std = denoise(lazy, 12, return_std=True)
    assert (std.dims, std.chunks, std.dtype) == (lazy.dims, lazy.chunks, np.float32)
    wanted, bars = denoise(noisy, 12, return_std=True)
    assert np.abs(1.0 * result.values - wanted).mean() < 0.1
    assert np.abs(std.values / bars - 1).mean() < 0.1
