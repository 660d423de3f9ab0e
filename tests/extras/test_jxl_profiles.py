"""A JPEG XL file keeps its ICC profile, or the loss is reported."""

import sys
from importlib.util import find_spec

import imagecodecs
import pytest
from files import PROFILE
from numpy.testing import assert_array_equal

from sklearn_qbrp._files.codecs import jxl_header
from sklearn_qbrp.io import LossWarning, Metadata, read_image, write_image
from sklearn_qbrp.metrics import psnr

pytestmark = pytest.mark.filterwarnings("error::sklearn_qbrp.io.LossWarning")
needs_pylibjxl = pytest.mark.skipif(
    not find_spec("pylibjxl"), reason="pylibjxl has no wheel for this platform"
)
WIDE = imagecodecs.cms_profile("adobergb")
GREY = imagecodecs.cms_profile("gray", gamma=1.8, whitepoint=(0.3457, 0.3585, 1))


def round_trip(path, image, metadata, **options):
    write_image(path, image, metadata, **options)
    return read_image(path, return_metadata=True)


@needs_pylibjxl
@pytest.mark.parametrize("quality", [None, 90])
@pytest.mark.parametrize("n_channels", [1, 2, 3, 4])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_a_profile_is_kept(dtype, n_channels, quality, flower, tmp_path):
    shares = flower[100:164, 200:270, [0, 1, 2, 0][:n_channels]].squeeze() / 255
    image = (shares * {"u1": 255, "u2": 65535, "f4": 1}[dtype]).astype(dtype)
    profile = GREY if n_channels < 3 else WIDE
    result, metadata = round_trip(
        tmp_path / "a.jxl", image, Metadata(icc_profile=profile), quality=quality
    )
    assert metadata.icc_profile == profile
    assert (metadata.left_out, metadata.png_chunks) == ((), ())
    if quality and dtype == "u1" and n_channels != 2:
        assert 35 < psnr(image, result) < 60
    else:
        assert_array_equal(result, image, strict=True)


@needs_pylibjxl
@pytest.mark.parametrize(
    ("platform", "length"),
    [(b"APPL", 0), (b"MSFT", 1), (b"SGI ", 5000), (b"SUNW", 1 << 20), (bytes(4), 99)],
)
def test_profiles_of_any_platform_and_length(platform, length, rgb, rng, tmp_path):
    size = (len(WIDE) + length).to_bytes(4)
    profile = size + WIDE[4:40] + platform + WIDE[44:] + rng.bytes(length)
    _, metadata = round_trip(tmp_path / "a.jxl", rgb, Metadata(icc_profile=profile))
    assert metadata.icc_profile == profile


@pytest.mark.parametrize("profile", [b"x", b"junk" * 50, WIDE[:200], GREY], ids=len)
def test_an_unfit_profile_is_reported(profile, rgb, tmp_path):
    with pytest.warns(LossWarning, match="ICC profile"):
        result, metadata = round_trip(
            tmp_path / "a.jxl", rgb, Metadata(icc_profile=profile)
        )
    assert_array_equal(result, rgb)
    assert (metadata.icc_profile, metadata.left_out) == (None, ())


def test_colour_codes_go_before_a_profile(rgb, tmp_path):
    both = Metadata(icc_profile=WIDE, png_chunks=((b"cICP", bytes([9, 16, 0, 1])),))
    with pytest.warns(LossWarning, match="ICC profile.*cICP"):
        _, metadata = round_trip(tmp_path / "a.jxl", rgb, both)
    assert (metadata.icc_profile, metadata.png_chunks) == (None, both.png_chunks)


def test_without_pylibjxl_the_loss_is_reported(rgb, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylibjxl", None)
    path = tmp_path / "a.jxl"
    with pytest.warns(LossWarning, match="ICC profile.*pylibjxl"):
        write_image(path, rgb, Metadata(icc_profile=PROFILE))
    path.write_bytes(jxl_header.with_profile(imagecodecs.jpegxl_encode(rgb), WIDE))
    result, metadata = read_image(path, return_metadata=True)
    assert_array_equal(result, rgb)
    assert (metadata.icc_profile, metadata.left_out) == (None, ("the ICC profile",))


def test_pixels_converted_to_srgb_do_not_get_the_profile(flower, tmp_path):
    path, image = tmp_path / "a.jxl", flower[100:164, 200:270, [0, 1, 2, 0]].copy()
    stream = imagecodecs.jpegxl_encode(image, 95, lossless=False)
    path.write_bytes(jxl_header.with_profile(stream, WIDE))
    result, metadata = read_image(path, return_metadata=True)
    assert psnr(image, result) > 30
    assert metadata.icc_profile is None
    assert metadata.left_out == ("the ICC profile (the colours are converted to sRGB)",)
