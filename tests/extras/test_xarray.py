"""A DataArray comes back as one."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from sklearn_qbrp import (
    CLQABRPDenoiser,
    CLQABRPInpainter,
    deblur,
    denoise,
    estimate_noise,
    find_hot_pixels,
    inpaint,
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
