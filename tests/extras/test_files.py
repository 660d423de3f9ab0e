import os
import struct
import subprocess
import sys
import warnings

import numpy as np
import pytest
import tifffile
from files import PROFILE, SUFFIXES, XMP, copy, rich_exif
from numpy.testing import assert_array_equal
from PIL import ExifTags, Image, ImageOps
from pngs import chunk, png_bytes

from sklearn_qbrp.io import LossWarning, Metadata, read_image, write_image

TAG = ExifTags.Base
pytestmark = pytest.mark.filterwarnings("error::sklearn_qbrp.io.LossWarning")


@pytest.mark.parametrize("keyed", [False, True])
@pytest.mark.parametrize(
    ("colour_type", "n_channels", "depth"),
    [(0, 1, depth) for depth in (1, 2, 4, 8, 16)]
    + [(*kind, depth) for kind in ((2, 3), (4, 2), (6, 4)) for depth in (8, 16)],
)
def test_every_kind_of_png(colour_type, n_channels, depth, keyed, tmp_path, rng):
    samples = rng.integers(2**depth, size=(9, 11, n_channels))
    white = 65535 if depth == 16 else 255
    expected = samples * (white // (2**depth - 1))
    gamma = (b"gAMA", struct.pack(">I", 100000))
    chunks = [gamma]
    keyed &= n_channels in (1, 3)
    if keyed:
        chunks.append((b"tRNS", samples[2, 3].astype(">u2").tobytes()))
        expected = np.dstack([expected, white * (samples != samples[2, 3]).any(axis=2)])
    source = tmp_path / "in.png"
    source.write_bytes(png_bytes(samples, depth, colour_type, *chunks))
    target = copy(source)
    for path in (source, target):
        assert_array_equal(read_image(path), expected.squeeze())
    assert target.read_bytes()[24] == (max(depth, 8) if keyed else depth)
    assert chunk(*gamma) in target.read_bytes()


@pytest.mark.parametrize("depth", [1, 2, 4, 8])
def test_palette_png(depth, tmp_path, rng):
    table = rng.integers(256, size=(2**depth, 4), dtype=np.uint8)
    indices = rng.integers(2**depth, size=(9, 11, 1))
    chunks = [(b"PLTE", table[:, :3].tobytes()), (b"tRNS", table[:, 3].tobytes())]
    (tmp_path / "in.png").write_bytes(png_bytes(indices, depth, 3, *chunks))
    assert_array_equal(read_image(copy(tmp_path / "in.png")), table[indices[..., 0]])


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "u4", "f2", "f4", "f8"])
@pytest.mark.parametrize("planar", [False, True])
def test_tiff_types(dtype, planar, rgb, tmp_path):
    image = rgb.astype(dtype)
    tifffile.imwrite(
        tmp_path / "in.tif",
        np.moveaxis(image, -1, 0) if planar else image,
        photometric="rgb",
        compression="lzw",
        byteorder=">" if planar else "<",
    )
    assert_array_equal(read_image(tmp_path / "in.tif"), image, strict=True)
    with tifffile.TiffFile(copy(tmp_path / "in.tif")) as tiff:
        assert tiff.series[0].axes == ("SYX" if planar else "YXS")
        assert tiff.pages[0].compression == tifffile.COMPRESSION.LZW
        assert_array_equal(
            tiff.asarray(), tifffile.imread(tmp_path / "in.tif"), strict=True
        )


@pytest.mark.parametrize("depth", [1, 4, 12])
def test_tiff_keeps_odd_depths(depth, tmp_path, rng):
    samples = rng.integers(2**depth, size=(6, 11)).astype("u1" if depth < 8 else "u2")
    tifffile.imwrite(
        tmp_path / "in.tif", samples, bitspersample=depth, photometric="minisblack"
    )
    with tifffile.TiffFile(copy(tmp_path / "in.tif")) as tiff:
        assert tiff.pages[0].bitspersample == depth
        assert_array_equal(tiff.asarray(), samples)


def test_tiff_colour_forms(rgb, tmp_path):
    path = tmp_path / "in.tif"
    tifffile.imwrite(path, rgb[..., 0], photometric="miniswhite")
    assert_array_equal(read_image(path), 255 - rgb[..., 0])
    paletted = Image.fromarray(rgb).quantize()
    paletted.save(path)
    assert_array_equal(read_image(path), np.asarray(paletted.convert("RGB")))
    tifffile.imwrite(path, np.full((5, 5, 4), [10, 20, 30, 51], "u1"), extrasamples=[1])
    assert read_image(copy(path), return_metadata=True)[1].premultiplied
    assert read_image(copy(path, "out.png"))[0, 0].tolist() == [50, 100, 150, 51]


def test_pages_of_different_sizes(rgb, tmp_path):
    pages = [rgb, rgb[:9, :7, 0].astype(np.uint16), rgb[::-1]]
    exif = Image.Exif()
    exif[TAG.Artist] = "someone"
    write_image(tmp_path / "in.tif", pages, Metadata(exif=exif.tobytes()))
    result, metadata = read_image(copy(tmp_path / "in.tif"), return_metadata=True)
    for page, read, described in zip(pages, result, metadata, strict=True):
        assert_array_equal(read, page, strict=True)
        assert b"someone" in described.exif


@pytest.mark.parametrize("orientation", range(10))
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp", ".tif"])
def test_metadata_and_orientation(suffix, orientation, rgb, tmp_path):
    exif = Image.Exif()
    exif.update({TAG.Orientation: orientation, TAG.Make: "Pinhole"})
    exif[ExifTags.IFD.Exif] = {TAG.ISOSpeedRatings: 3200}
    source = tmp_path / f"in{suffix}"
    options = (
        {"quality": 100, "subsampling": 0} if suffix == ".jpg" else {"lossless": True}
    )
    Image.fromarray(rgb).save(
        source, exif=exif.tobytes(), icc_profile=PROFILE, dpi=(300, 300), **options
    )
    turned = Image.fromarray(rgb)
    turned.getexif()[TAG.Orientation] = orientation
    expected = np.asarray(ImageOps.exif_transpose(turned), float)

    with Image.open(copy(source)) as result:
        assert result.getexif().get(TAG.Orientation, 1) == 1
        assert result.getexif()[TAG.Make] == "Pinhole"
        assert result.getexif().get_ifd(ExifTags.IFD.Exif)[TAG.ISOSpeedRatings] == 3200
        assert result.info["icc_profile"] == PROFILE
        if suffix != ".webp":
            assert result.info["dpi"] == pytest.approx((300, 300), abs=0.01)
        assert np.abs(np.asarray(result) - expected).mean() <= 2 * (suffix == ".jpg")


@pytest.mark.parametrize(
    ("name", "dtype", "n_channels", "metadata", "loss"),
    [
        ("a.jpg", "u2", 3, None, "16 bits"),
        ("a.jpg", "u1", 4, None, "alpha"),
        ("a.bmp", "u1", 2, None, "alpha"),
        ("a.png", "f4", 3, None, "float32"),
        ("a.bmp", "u1", 3, Metadata(icc_profile=PROFILE), "ICC"),
        ("a.webp", "u1", 3, Metadata(dpi=(72, 72)), "resolution"),
        ("a.tif", "u1", 3, Metadata(png_chunks=((b"gAMA", b"\0\1\0\0"),)), "gamma"),
    ],
)
def test_losses_are_reported(name, dtype, n_channels, metadata, loss, tmp_path):
    white = {"u1": 255, "u2": 65535, "f4": 1}[dtype]
    with pytest.warns(LossWarning, match=loss):
        write_image(
            tmp_path / name, np.full((8, 8, n_channels), white, dtype), metadata
        )
    result = read_image(tmp_path / name)
    assert np.all(result == np.iinfo(result.dtype).max)


@pytest.mark.parametrize("premultiplied", [False, True])
def test_alpha_is_laid_on_white(premultiplied, tmp_path):
    pixels = np.array([[[0, 50, 200, 255], [0, 50, 200, 51], [0, 50, 200, 0]]], "u1")
    if premultiplied:
        pixels[..., :3] = pixels[..., :3] * (pixels[..., 3:] / 255) + 0.5
    with pytest.warns(LossWarning, match="alpha"):
        write_image(tmp_path / "a.bmp", pixels, Metadata(premultiplied=premultiplied))
    expected = [[[0, 50, 200], [204, 214, 244], [255, 255, 255]]]
    assert read_image(tmp_path / "a.bmp").tolist() == expected


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
def test_cmyk_is_refused_by_name(suffix, rgb, tmp_path):
    Image.fromarray(rgb).convert("CMYK").save(tmp_path / f"a{suffix}")
    with pytest.raises(ValueError, match="CMYK"):
        read_image(tmp_path / f"a{suffix}")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_truncated_and_oversized_files(suffix, rgb, tmp_path):
    path = tmp_path / f"a{suffix}"
    write_image(path, [rgb // 64 * 64] * (2 if suffix == ".tif" else 1))
    with pytest.raises(ValueError, match="max_pixels"):
        read_image(path, max_pixels=959)
    whole = path.read_bytes()
    for share in (0, 0.02, 0.3, 0.5, 0.6, 0.95):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(ValueError, match=path.name):
            read_image(path)


def test_the_limit_is_ours_and_is_read_from_the_header(rgb, tmp_path, monkeypatch):
    path = tmp_path / "a.png"
    path.write_bytes(png_bytes(rgb, 8, 2, size=(30000, 30000)))
    with pytest.raises(ValueError, match="900,000,000 pixels"):
        read_image(path)
    write_image(path, rgb)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert_array_equal(read_image(path), rgb)


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.png", "imagecodecs"), ("a.jxl", "imagecodecs"), ("a.tif", "tifffile")],
)
def test_a_missing_codec_names_its_extra(name, codec, rgb, tmp_path, monkeypatch):
    write_image(tmp_path / name, rgb.astype(np.uint16))
    monkeypatch.setitem(sys.modules, codec, None)
    with pytest.raises(ImportError, match=r"pip install 'sklearn-qbrp\[io\]'"):
        read_image(tmp_path / name)


def test_a_file_is_replaced_only_if_allowed(rgb, tmp_path):
    path = tmp_path / "a.png"
    write_image(path, rgb)
    with pytest.raises(FileExistsError):
        write_image(path, 255 - rgb, overwrite=False)
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(read_image(path), rgb)


# Limits the size of files, which a process meets just as it does a full disk.
FULL_DISK = """
import os, resource, sys
from sklearn_qbrp.cli import main

limits = resource.getrlimit(resource.RLIMIT_FSIZE)
for name in sys.argv[1:]:
    assert main(["denoise", name, "-o", "whole/", "--sigma", "0"]) == 0
    size = os.path.getsize("whole/" + name)
    for room in (1, 100, size // 4, size // 2, size - 100, size - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        status = main(["denoise", name, "-o", name, "--sigma", "0", "--overwrite"])
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert status == 1, (name, room)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_write_that_is_cut_short_leaves_the_old_file(flower, tmp_path):
    paths = [tmp_path / f"a{suffix}" for suffix in SUFFIXES]
    for path in paths:
        write_image(path, flower[100:220, 200:360] // 43 * 43)
    before = [path.read_bytes() for path in paths]
    command = [sys.executable, "-c", FULL_DISK, *(path.name for path in paths)]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stderr.count("File too large") == 6 * len(paths)
    assert [path.read_bytes() for path in paths] == before
    assert set(tmp_path.iterdir()) == {*paths, tmp_path / "whole"}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_damage_gives_a_picture_or_an_error(suffix, rgb, rng, tmp_path):
    warnings.simplefilter("ignore")  # Losses are to be expected here.
    path = tmp_path / f"a{suffix}"
    write_image(path, rgb, Metadata(exif=rich_exif(), xmp=XMP, dpi=(300, 300)))
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    outcomes = set()
    for _ in range(60):
        damaged = whole.copy()
        damaged[rng.integers(min(len(whole), 600), size=3)] = rng.integers(256, size=3)
        damaged[-rng.integers(1, 300)] = rng.integers(256)
        path.write_bytes(damaged.tobytes())
        try:
            image, metadata = read_image(path, return_metadata=True, max_pixels=10**6)
        except ValueError as error:
            outcomes.add(str(error).startswith(str(path)))
        else:
            write_image(tmp_path / "out.tif", image, metadata)
            outcomes.add(np.array_equal(read_image(tmp_path / "out.tif"), image))
    assert outcomes == {True}
