"""Every form and type of input comes back as it went in."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_qbrp import CLQABRPDenoiser, denoise
from sklearn_qbrp._tasks import denoising, task


def transform(X, sigma=25, **params):
    return CLQABRPDenoiser(sigma, **params).fit_transform(X)


@pytest.fixture
def batch(noisy):
    return np.stack([noisy[:20, :24], noisy[20:40, :24] / 4, noisy[40:60, 30:54]])


@pytest.mark.parametrize("sigma", [25, "auto"])
def test_a_batch_is_its_images(batch, sigma):
    expected = np.stack([denoise(image, sigma) for image in batch])
    assert_allclose(transform(batch, sigma), expected, atol=1e-9)
    rows = transform(batch.reshape(3, -1), sigma, image_shape=(20, 24, 3))
    assert_allclose(rows, expected.reshape(3, -1), atol=1e-9)


def test_grey_batches(batch):
    grey = batch[..., 0]
    expected = np.stack([denoise(image, 25) for image in grey])
    assert_array_equal(transform(grey), expected)
    assert_array_equal(transform(grey[..., None])[..., 0], expected)
    assert_array_equal(
        transform(grey.reshape(3, -1), image_shape=(20, 24)).ravel(), expected.ravel()
    )
    narrow = transform(grey[..., :3], channel_axis=None)
    assert_array_equal(narrow[1], denoise(grey[1, :, :3], 25))


def test_lists_keep_their_order(batch, noisy):
    images = [batch[0], noisy[..., 0].astype("f"), batch[1], noisy]
    result = transform(images)
    assert isinstance(result, list)
    for image, denoised in zip(images, result, strict=True):
        assert_array_equal(denoised, denoise(image, 25), strict=True)


def test_channels_first(batch):
    expected = np.moveaxis(transform(batch), -1, 1)
    first = np.moveaxis(batch, -1, 1)
    assert_array_equal(denoise(first[0], 25, channel_axis=0), expected[0])
    for axis in (0, 1, -3):
        assert_array_equal(transform(first, channel_axis=axis), expected)
    rows = transform(first.reshape(3, -1), image_shape=(3, 20, 24), channel_axis=0)
    assert_array_equal(rows, expected.reshape(3, -1))


def test_rows_without_a_shape_warn(noisy):
    with pytest.warns(UserWarning, match="single grey image"):
        result = transform(noisy[:2, :, 0])
    assert_array_equal(result[1], denoise(noisy[1:2, :, 0], 25)[0])


@pytest.mark.parametrize("n_colours", [1, 3])
def test_alpha_passes_through(n_colours, noisy, rng):
    colour, alpha = noisy[..., :n_colours], rng.random((*noisy.shape[:2], 1))
    assert_array_equal(
        denoise(np.dstack([colour, alpha])), np.dstack([denoise(colour), alpha])
    )


@pytest.mark.parametrize(
    ("given", "returned"),
    [(t, t) for t in ("u1", "u2", "f4", "f8")]
    + [(t, "f8") for t in ("i2", "i8", "f2", "?", "g")]
    + [(">u2", "u2")],
)
def test_types(given, returned, clean):
    image = clean.astype(given)
    assert_array_equal(denoise(image), denoise(image.astype(returned)), strict=True)
    assert_array_equal(denoise(image, 5), denoise(image.astype(returned), 5))
    unchanged = denoise(image, 0)
    assert_array_equal(unchanged, image)
    assert not np.shares_memory(unchanged, image)


@pytest.mark.parametrize("dtype", ["i2", ">f4"])
def test_no_type_is_converted_whole(dtype, rng, monkeypatch):
    image, seen = rng.normal(0, 9, (400, 500)).astype(dtype), []
    convert = task.for_kernels
    monkeypatch.setattr(denoising, "IMAGE_CUT", denoising.IMAGE_CUT._replace(most=128))
    monkeypatch.setattr(task, "for_kernels", lambda x: seen.append(x) or convert(x))
    assert denoise(image, 9, preset="fast").std() < 2
    assert len(seen) == 16
    assert all(np.shares_memory(region, image) for region in seen)


def test_integers_are_rounded_and_floats_are_not_clipped(noisy):
    image = np.rint(noisy + 1000)
    assert_array_equal(
        denoise(image.astype(np.uint16), 25), np.rint(denoise(image, 25))
    )
    assert denoise(noisy - 200, 25).min() < -100


def test_memory_layout_does_not_matter(noisy):
    expected, original = denoise(noisy), noisy.copy()
    noisy.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + noisy.tobytes(), offset=1).reshape(noisy.shape)
    backwards = noisy[::-1].copy()[::-1]
    strided = np.repeat(noisy, 2, axis=1)[:, ::2]
    for image in (noisy, np.asfortranarray(noisy), strided, backwards, unaligned):
        assert_array_equal(denoise(image), expected)
        assert_array_equal(image, original)


@pytest.mark.parametrize(
    ("shape", "params", "message"),
    [
        ((2, 47), {"image_shape": (4, 4, 3)}, "48 values"),
        ((2, 48), {"image_shape": 48}, "image_shape"),
        ((2, 8, 8, 5), {}, "channel"),
        ((2, 2, 8, 8, 3), {}, "axes"),
    ],
)
def test_wrong_shapes(shape, params, message):
    with pytest.raises(ValueError, match=message):
        transform(np.ones(shape), **params)
