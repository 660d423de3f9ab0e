"""A DataArray comes back as one."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter

from sklearn_qbrp import (
    CLQABRPDenoiser,
    CLQABRPInpainter,
    deblur,
    denoise,
    estimate_noise,
    find_hot_pixels,
    inpaint,
    metrics,
)


@pytest.fixture
def labelled(noisy):
    return xr.DataArray(
        np.moveaxis(noisy, 2, 0),
        {"band": ["r", "g", "b"], "y": 0.5 * np.arange(64), "site": "lab"},
        ("band", "y", "x"),
        name="radiance",
        attrs={"units": "W"},
    )


@pytest.mark.parametrize("chunks", [None, {"y": 20}])
@pytest.mark.parametrize(
    "task",
    [
        denoise,
        partial(inpaint, mask=np.eye(64, 72), n_steps=2),
        partial(deblur, psf=1, n_steps=2),
        find_hot_pixels,
    ],
)
def test_labels_come_back(task, chunks, labelled):
    expected = labelled.copy(data=task(labelled.values, channel_axis=0))
    given = labelled.chunk(chunks) if chunks else labelled
    result = task(given, channel_axis="band")
    assert result.chunks == given.chunks
    xr.testing.assert_identical(result, expected)


def test_dimensions_may_be_named(labelled):
    by_name = estimate_noise(labelled, depth_axis="band")
    assert_array_equal(by_name, estimate_noise(labelled.values, depth_axis=0))
    with pytest.raises(ValueError, match=r"depth_axis='z'.*\['band', 'y', 'x'\]"):
        denoise(labelled, depth_axis="z")
    with pytest.raises(ValueError, match=r"channel_axis='band'.*DataArray"):
        denoise(labelled.values, channel_axis="band")


def test_a_mask_is_matched_by_its_dimensions(labelled):
    square, mask = labelled[:, :, :64], np.triu(np.ones((64, 64), bool), 50)
    fill = partial(inpaint, square, channel_axis="band", n_steps=2)
    assert_array_equal(fill(xr.DataArray(mask.T, dims=("x", "y"))), fill(mask))


def test_masks_and_clean_images_are_matched_by_their_coordinates(labelled):
    mask, fill = (
        labelled.y < 1,
        partial(inpaint, labelled, channel_axis="band", n_steps=2),
    )
    changed = (fill(mask[::-1]) != labelled).any(["band", "x"])
    assert_array_equal(changed, mask)
    with pytest.warns(UserWarning, match="mask has other y coordinates"):
        fill(mask.assign_coords(y=mask.y + 0.1))
    denoiser = CLQABRPDenoiser(channel_axis="band").fit(labelled)
    turned = labelled[:, ::-1].transpose("x", "band", "y")
    assert denoiser.score(labelled, turned) == denoiser.score(labelled, labelled)


@pytest.mark.parametrize("kind", [CLQABRPDenoiser, CLQABRPInpainter])
def test_estimators_give_back_each_form(kind, labelled):
    estimator = kind(channel_axis="band", sigma=25)
    expected = denoise(labelled, 25, channel_axis="band")
    turned = labelled.transpose("y", "x", "band")
    xr.testing.assert_identical(estimator.fit_transform(labelled), expected)
    first, second = estimator.transform([labelled, turned])
    xr.testing.assert_identical(first, expected)
    xr.testing.assert_identical(second, expected.transpose(*turned.dims))
    batch = estimator.transform(xr.concat([labelled, labelled], "time"))
    xr.testing.assert_identical(batch[1], expected)


def test_a_packing_that_cannot_hold_the_result_is_dropped(labelled):
    packed = labelled.astype("i2")
    packed.encoding = labelled.encoding = {"dtype": "int16"}
    assert denoise(packed, channel_axis="band").encoding == {}
    assert denoise(labelled, channel_axis="band").encoding == {"dtype": "int16"}


@pytest.mark.parametrize("room", [1, 3])
def test_a_packed_result_is_saved_as_it_is(room, rng, tmp_path):
    field = 40 * gaussian_filter(rng.normal(size=(64, 64)), 3)
    rain = xr.DataArray((field + rng.normal(0, 0.5, field.shape)).clip(0), name="rain")
    top = float(rain.max())
    packing = {"scale_factor": room * top / 65533, "add_offset": top / 2}
    rain.encoding = packing | {"dtype": "int16", "_FillValue": -32768}
    result = denoise(rain, 0.5)
    assert result.min() < -0.01
    result.to_netcdf(tmp_path / "a.nc", engine="scipy")
    saved = xr.load_dataarray(tmp_path / "a.nc")
    xr.testing.assert_allclose(saved, result, atol=1e-3)
    assert ("scale_factor" in saved.encoding) == (room > 1)
    assert denoise(rain.chunk(), 0.5).encoding == {}


def test_sigma_is_matched_by_its_labels(labelled):
    sigma = xr.DataArray([30.0, 20.0, 10.0], {"band": ["b", "g", "r"]})
    expected = denoise(labelled, [10, 20, 30], channel_axis="band")
    assert_array_equal(denoise(labelled, sigma, channel_axis="band"), expected)
    estimator = CLQABRPDenoiser(sigma=sigma, channel_axis="band")
    first, second = estimator.fit_transform([labelled, labelled[::-1]])
    assert_array_equal(first, expected)
    assert_array_equal(second, denoise(labelled[::-1], [30, 20, 10], channel_axis=0))
    by_row = 15 + labelled.y
    as_map = np.tile(by_row.values[:, None], 72)
    assert_array_equal(*(denoise(labelled[0], x) for x in (by_row[::-1], as_map)))


def test_metrics_and_kernels_are_matched_by_their_labels(labelled):
    image = labelled[0, :, :64]
    other = image + image.y
    for measure in (metrics.psnr, metrics.ssim):
        assert measure(image, other[::-1].T) == pytest.approx(
            measure(image, other.values)
        )
    with pytest.warns(UserWarning, match="matched by position"):
        metrics.psnr(labelled[:, :3, :3], labelled[:, :3, :3].T.rename(band="colour"))
    share = partial(metrics.recovery, partial(np.clip, a_min=0, a_max=150), image)
    assert share((other - image)[::-1].T) == share((other - image).values)
    shake = xr.DataArray([[0.2, 0.6, 0.2]], dims=("y", "x"))
    assert_array_equal(
        *(deblur(image, k, 25, n_steps=2) for k in (shake.T, shake.values))
    )
