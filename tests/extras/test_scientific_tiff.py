"""Stacks, maps and bands keep their meaning."""

import re
from functools import partial

import imagecodecs
import numpy as np
import pytest
import tifffile
from files import copy
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from sklearn_qbrp import denoise, estimate_noise, inpaint
from sklearn_qbrp._files.codecs import tiff_writing
from sklearn_qbrp._files.depth import to_type
from sklearn_qbrp._files.storage import read_frames
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import LossWarning, read_image, write_image

pytestmark = pytest.mark.filterwarnings("error::sklearn_qbrp.io.LossWarning")
RAMP = np.arange(256) * np.array([[0], [257], [128]], "u2")
MAP = [
    (33550, "d", 3, (30, 30, 0), True),
    (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0), True),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633), True),
    (65000, "h", 3, (-1, 2, 3), True),
]


@pytest.fixture
def stack(rng):
    return rng.normal(500, 30, (3, 2, 24, 32)).astype("u2")


def write_imagej(path, stack, **options):
    tables = [(RAMP >> 8).astype("u1"), (RAMP[::-1] >> 8).astype("u1")]
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 0.5, "mode": "composite"}
    metadata |= {
        "LUTs": tables,
        "Labels": list("abcdef"),
        "Ranges": (1.0, 900.0, 2.0, 800.0),
    }
    tifffile.imwrite(
        path, stack, imagej=True, resolution=(8, 8), metadata=metadata, **options
    )


@pytest.mark.parametrize(
    "options", [{}, {"truncate": True}, {"byteorder": ">"}, {"compression": "zlib"}]
)
def test_imagej_hyperstack(options, stack, tmp_path, capsys):
    source = tmp_path / "in.tif"
    write_imagej(source, stack, **options)
    assert_array_equal(read_image(source), stack.reshape(6, 24, 32))
    with (
        tifffile.TiffFile(source) as old,
        tifffile.TiffFile(copy(source, None, "--sigma", "30")) as new,
    ):
        assert (new.series[0].axes, new.pages[0].resolution) == ("ZCYX", (8, 8))
        np.testing.assert_equal(new.imagej_metadata, old.imagej_metadata)
        expected = denoise(stack, 30, channels="bands", channel_axis=1, depth_axis=0)
        assert_array_equal(new.asarray(), expected, strict=True)
        # ImageJ reads an uncompressed stack in one run, from its first page's offset.
        assert (new.series[0].dataoffset is None) == ("compression" in options)
    assert capsys.readouterr().err == ""


def test_ome_keeps_its_description_and_points_to_itself(stack, tmp_path, capsys):
    source = tmp_path / "in.ome.tif"
    metadata = {
        "axes": "ZCYX",
        "PhysicalSizeX": 0.125,
        "Channel": {"Name": ["DAPI", "GFP"]},
    }
    with tifffile.TiffWriter(source) as file:
        file.write(stack, metadata=metadata)
        file.write(stack[0, 0, :9].astype("u1"))
    xml = tifffile.tiffcomment(source)
    uuid = tifffile.xml2dict(xml)["OME"]["UUID"]
    link = f'><UUID FileName="in.ome.tif">{uuid}</UUID></TiffData>'
    xml = xml.replace('PlaneCount="6"/>', 'PlaneCount="6"' + link)
    tifffile.tiffcomment(source, xml)
    with tifffile.TiffFile(copy(source, "a&b.ome.tif")) as new:
        assert new.ome_metadata == xml.replace("in.ome.tif", "a&amp;b.ome.tif") != xml
        assert [series.axes for series in new.series] == ["ZCYX", "YX"]
        assert_array_equal(new.asarray(), stack)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    "options",
    [
        {"truncate": True},
        {"bigtiff": True, "byteorder": ">"},
        {"tile": (16, 16)},
        {"volumetric": True},
        {"description": "rat 4"},
    ],
)
def test_plain_stacks_keep_their_shape(options, stack, tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", stack, photometric="minisblack", **options)
    with tifffile.TiffFile(copy(tmp_path / "in.tif")) as new:
        assert_array_equal(new.asarray(), stack, strict=True)
        assert new.is_bigtiff == ("bigtiff" in options)
        assert new.pages[0].is_tiled == ("tile" in options)
        assert new.pages[0].description.startswith(options.get("description", "{"))


def test_a_stack_in_one_directory_that_was_cut_short(stack, tmp_path):
    for write in (write_imagej, tifffile.imwrite):
        write(tmp_path / "a.tif", stack, truncate=True)
        (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:-2000])
        with pytest.raises(ValueError, match="cannot read this TIFF"):
            read_image(tmp_path / "a.tif")


def test_a_description_that_is_no_longer_true_is_left_out(stack, tmp_path):
    write_imagej(tmp_path / "a.tif", stack)
    planes, metadata = read_image(tmp_path / "a.tif", return_metadata=True)
    with pytest.warns(LossWarning, match="new shape.*ImageJ description"):
        write_image(tmp_path / "a.tif", planes[:5], metadata[:5])
    assert_array_equal(tifffile.imread(tmp_path / "a.tif"), planes[:5])


def test_a_large_file_becomes_bigtiff_with_its_tags(rgb, tmp_path, monkeypatch):
    exif = Image.Exif()
    exif[34665] = {34855: 3200}
    Image.fromarray(rgb).save(tmp_path / "in.png", exif=exif)
    monkeypatch.setattr(tiff_writing, "_CLASSIC_LIMIT", 100)
    with tifffile.TiffFile(copy(tmp_path / "in.png", "a.tif")) as new:
        assert new.is_bigtiff
        assert new.pages[0].tags["ExifTag"].value == {"ISOSpeedRatings": 3200}


@pytest.mark.parametrize(
    ("dtype", "fill"),
    [
        ("f4", "-9999"),
        ("f4", "nan"),
        ("i2", "-32768"),
        ("u2", "0"),
        ("f4", "-3.4028235e38"),
    ],
)
def test_a_map_keeps_its_place_and_its_gaps(dtype, fill, noisy, tmp_path, capsys):
    gaps = np.zeros(noisy.shape[:2], bool)
    gaps[:20, :30] = gaps[40, 50] = True
    band = np.where(gaps, float(fill), noisy[..., 0] + 200).astype(dtype)
    source = tmp_path / "in.tif"
    tifffile.imwrite(source, band, extratags=[*MAP, (42113, "s", 0, fill, True)])
    with tifffile.TiffFile(copy(source, None, "--compare")) as new:
        assert [new.pages[0].tags[t[0]].value for t in MAP] == [t[3] for t in MAP]
        assert new.pages[0].tags[42113].value == fill
        result = new.asarray()
    assert_array_equal(result[gaps], band[gaps], strict=True)
    expected = denoise(np.ma.MaskedArray(np.where(gaps, 1, band), gaps))
    assert_allclose(result[~gaps], expected[~gaps], atol=0.51)
    assert main(["noise", str(source)]) == 0
    assert capsys.readouterr().err == ""
    copy(source, "a.png")
    said = capsys.readouterr().err
    assert all(name in said for name in ("georeferencing", "no-data", "tag 65000"))


def test_nan_passes_through_undeclared(noisy, tmp_path):
    image = noisy.astype("f4")
    image[3, 4, 1], image[9:12], image[20, 20] = np.nan, np.nan, np.inf
    write_image(tmp_path / "in.tif", image)
    result = read_image(copy(tmp_path / "in.tif", None, "--sigma", "25"))
    gaps = ~np.isfinite(image)
    assert_array_equal(result[gaps], image[gaps])
    assert 15 < np.std(result[~gaps] - image[~gaps]) < 30


def test_denoising_makes_no_new_gaps(rng, tmp_path):
    band = rng.choice([4, 6], (32, 32)).astype("u1")
    tifffile.imwrite(tmp_path / "in.tif", band, extratags=[(42113, "s", 0, "5", True)])
    assert (denoise(band, 3) == 5).any()
    assert 5 not in read_image(copy(tmp_path / "in.tif", None, "--sigma", "3"))


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize(
    ("photometric", "extra"),
    [("rgb", (0,)), ("rgb", (0, 2)), ("minisblack", (0,)), ("minisblack", (0,) * 5)],
)
def test_an_extra_sample_is_alpha_only_if_it_says_so(
    photometric, extra, planar, rng, tmp_path
):
    n_colours = 3 if photometric == "rgb" else 1
    bands = rng.normal(900, 40, (24, 32, n_colours + len(extra))).astype("u2")
    stored = np.moveaxis(bands, 2, 0) if planar == "separate" else bands
    source = tmp_path / "in.tif"
    tifffile.imwrite(
        source, stored, photometric=photometric, extrasamples=extra, planarconfig=planar
    )
    result, metadata = read_image(
        copy(source, None, "--sigma=40", "--compare", "--stack=planes"),
        return_metadata=True,
    )
    assert_array_equal(result[..., :n_colours], denoise(bands[..., :n_colours], 40))
    for index, kind in enumerate(extra, n_colours):
        assert_array_equal(
            result[..., index], denoise(bands[..., index], 0 if kind else 40)
        )
    write_image(tmp_path / "again.tif", result, metadata)
    with tifffile.TiffFile(tmp_path / "again.tif") as new:
        assert (new.pages[0].extrasamples, new.pages[0].shape) == (extra, stored.shape)
    with pytest.raises(ValueError, match="bands"):
        write_image(tmp_path / "a.png", result, metadata)


def test_a_ramp_is_a_lookup_table(noisy, tmp_path, capsys):
    grey, source = noisy[..., 0].clip(0, 255).astype("u1"), tmp_path / "in.tif"
    tifffile.imwrite(source, grey, colormap=RAMP.astype("u2"))
    with tifffile.TiffFile(copy(source, None, "--sigma", "25")) as new:
        assert_array_equal(new.asarray(), denoise(grey, 25))
        assert_array_equal(new.pages[0].colormap, RAMP)
    with Image.open(copy(source, "a.png")) as image:
        assert_array_equal(image, grey)
        assert_array_equal(image.convert("RGB"), (RAMP >> 8).T[grey])
    assert capsys.readouterr().err == ""
    assert_array_equal(read_image(copy(source, "a.bmp")), (RAMP >> 8).T[grey])
    assert "lookup table" in capsys.readouterr().err


def test_previews_and_masks_stay_what_they_are(rgb, tmp_path, capsys):
    mask, source = rgb[..., 0] > 200, tmp_path / "in.tif"
    with tifffile.TiffWriter(source) as file:
        file.write(rgb, metadata=None)
        file.write(mask, subfiletype=4, photometric="mask", metadata=None)
        file.write(rgb[::2, ::2], subfiletype=1, metadata=None)
    with tifffile.TiffFile(copy(source, None, "--sigma", "90")) as new:
        assert [(p.subfiletype, p.photometric) for p in new.pages] == [
            (0, 2),
            (4, 4),
            (1, 2),
        ]
        assert_array_equal(new.pages[1].asarray(), mask)
    assert_array_equal(read_image(copy(source, "a.png")), rgb)
    assert "preview picture" in capsys.readouterr().err


@pytest.mark.parametrize("compression", ["jpeg", "group4"])
def test_a_compressed_tiff_stays_small(compression, china, tmp_path):
    image = Image.fromarray(china)
    image = image if compression == "jpeg" else Image.fromarray(china[..., 0] > 128)
    image.save(tmp_path / "in.tif", compression=compression)
    target = copy(tmp_path / "in.tif")
    assert target.stat().st_size <= 3 * (tmp_path / "in.tif").stat().st_size
    with Image.open(target) as new, Image.open(tmp_path / "in.tif") as old:
        assert np.abs(np.asarray(new, float) - old).mean() <= 3 * (
            compression == "jpeg"
        )


@pytest.mark.parametrize(("scale", "top"), [(1, 65535), (255, 255), (65535, 65535)])
def test_a_highlight_does_not_darken_a_float_picture(scale, top, rgb, tmp_path):
    image = rgb / 255 * scale
    image[0, :3] = 300 * scale
    with pytest.warns(LossWarning, match=f"from 0 to {scale} "):
        write_image(tmp_path / "a.png", image)
    result = read_image(tmp_path / "a.png")
    assert_allclose(result[1:], rgb[1:] / 255 * top, atol=0.5)
    assert np.all(result[0, :3] == top)


@pytest.mark.parametrize("depth", ["8", "16", "float"])
@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("f4", 1)])
def test_depth(dtype, white, depth, noisy, tmp_path):
    image = ((noisy / 2 + 60) / 255 * white).astype(dtype)
    source, profile = tmp_path / "in.tif", tmp_path / "noise.json"
    tifffile.imwrite(source, image, photometric="rgb", ome=True)
    estimate_noise(image).save(profile)
    new_type, top = {"8": ("u1", 255), "16": ("u2", 65535), "float": ("f4", 1)}[depth]
    sigma = 12 / 255 * white
    for noise, option in ((sigma, f"--sigma={sigma}"), ("auto", f"--noise={profile}")):
        result = tifffile.imread(
            copy(source, None, option, "--depth", depth, "--overwrite")
        )
        assert result.dtype == new_type
        error = np.abs(result / top - denoise(image.astype(float), noise) / white)
        # A deeper result is finer than the steps of 8 bits.
        assert error.mean() < (0.3 if depth == "8" else 0.1) / 255
    assert f'Type="{result.dtype.name.removesuffix("32")}"' in tifffile.tiffcomment(
        tmp_path / "out.tif"
    )


def test_a_new_depth_drops_imagej_s_display_range(stack, tmp_path, capsys):
    write_imagej(tmp_path / "in.tif", stack)
    with tifffile.TiffFile(
        copy(tmp_path / "in.tif", None, "--depth=float", "--sigma=0")
    ) as new:
        assert_allclose(new.asarray() * 65535, stack, rtol=1e-6)
        assert {"LUTs", "Ranges"} & set(new.imagej_metadata) == {"LUTs"}
    assert "display range" in capsys.readouterr().err


def test_fewer_bits_turn_no_value_into_no_data(tmp_path):
    values = np.array([[0, 1, 100, 65535]], np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=[(42113, "s", 0, "0")])
    with pytest.warns(UserWarning, match="without data"):
        frames = to_type(
            read_frames(tmp_path / "a.tif", None), np.dtype("u1"), "8 bits"
        )
    assert frames[0].pixels.ravel().tolist() == [0, 1, 1, 255]


@pytest.mark.parametrize("depth", ["8", "16", "float"])
@pytest.mark.parametrize(
    ("dtype", "bits"), [("u1", 8), ("u2", 12), ("u2", 16), ("i2", 16), ("f4", 32)]
)
@pytest.mark.parametrize("scale", [0.01, None])
def test_a_map_s_values_keep_their_meaning(scale, dtype, bits, depth, tmp_path):
    items = (
        f'<Item name="SCALE" sample="0" role="scale">{scale}</Item>'
        '<Item name="OFFSET" sample="0" role="offset">200</Item>'
    )
    gdal = [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")] * bool(scale)
    counts = np.linspace(0, min(2**bits - 1, 30000), 64).reshape(8, 8).astype(dtype)
    source = tmp_path / "in.tif"
    tifffile.imwrite(source, counts, bitspersample=bits, extratags=[*MAP, *gdal])
    with tifffile.TiffFile(copy(source, None, "--sigma=0", "--depth", depth)) as new:
        text = new.pages[0].tags.valueof(42112, "")
        found = dict(re.findall(r'role="(\w+)">([^<]*)', text))
        step = float(found.get("scale", 1))
        assert found.get("offset") == (scale and "200")
        # Twelve bits are stretched to sixteen on their way.
        atol = 0.51 * step / (65535 if depth == "float" else 1)
        assert_allclose(new.asarray() * step, counts * (scale or 1.0), 1e-6, atol)


@pytest.mark.parametrize("layout", ["shared", "by band", "separate"])
def test_lerc_keeps_nan_in_masks(layout, rng, tmp_path):
    bands = rng.normal(800, 5, (2, 32, 32)).astype("f4")
    valid = np.stack([rng.random((32, 32)) < 0.8] * 2)
    valid[1, :9] &= layout == "shared"
    encode = partial(imagecodecs.lerc_encode, version=4)
    pixels = np.ascontiguousarray(np.moveaxis(bands, 0, 2))
    tiles = {
        "shared": lambda: [encode(pixels, masks=valid[0])],
        "by band": lambda: [encode(bands, masks=valid, planar=True)],
        "separate": lambda: [encode(bands[i], masks=valid[i]) for i in range(2)],
    }[layout]()
    tifffile.imwrite(
        tmp_path / "in.tif",
        iter(tiles),
        shape=(2, 30, 20) if layout == "separate" else (30, 20, 2),
        dtype="f4",
        tile=(32, 32),
        compression="lerc",
        photometric="minisblack",
        planarconfig="separate" if layout == "separate" else "contig",
    )
    expected = np.moveaxis(np.where(valid, bands, np.nan), 0, 2)[:30, :20]
    assert_array_equal(read_image(copy(tmp_path / "in.tif")), expected)


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("codec", ["jpeg2000", "jpegxl", "webp", "jpeg"])
def test_only_a_lossy_tiff_comes_back_lossy(codec, lossy, flower, tmp_path):
    image, source = flower[100:164, 200:264], tmp_path / "in.tif"
    image = image[..., 0] if codec == "jpeg" else image
    options = {"reversible" if codec == "jpeg2000" else "lossless": not lossy}
    options |= {"level": 80} if lossy else {}
    tifffile.imwrite(source, image, compression=codec, compressionargs=options)
    with tifffile.TiffFile(copy(source)) as new:
        assert (new.pages[0].compression == tifffile.COMPRESSION.JPEG) == lossy
        assert np.array_equal(new.asarray(), image) != lossy


LEVELS = np.arange(256)
TABLES = {
    "short": np.tile(np.where(LEVELS <= 88, LEVELS * 744, 0), (3, 1)),
    "very short": np.tile(np.where(LEVELS < 20, LEVELS * 3000, 0), (3, 1)),
    "stepped": np.random.default_rng(0).integers(65536, size=(3, 16)).repeat(16, 1),
    "random, in OME": np.random.default_rng(0).integers(65536, size=(3, 256)),
    "16 bits": np.arange(65536) * np.array([[0], [1], [1]]),
}


@pytest.mark.parametrize("name", TABLES)
def test_measurements_with_any_lookup_table_stay_grey(name, rng, tmp_path, capsys):
    table, source = TABLES[name].astype("u2"), tmp_path / "in.tif"
    grey = rng.normal(50, 6, (24, 32)).astype("u2" if "16" in name else "u1")
    tifffile.imwrite(source, grey, colormap=table, ome="OME" in name)
    with tifffile.TiffFile(copy(source, None, "--sigma=6")) as new:
        assert_array_equal(new.asarray(), denoise(grey, 6), strict=True)
        assert new.pages[0].photometric == tifffile.PHOTOMETRIC.PALETTE
        assert_array_equal(new.pages[0].colormap, table)
    assert capsys.readouterr().err == ""


def test_16_bits_with_a_table_of_256_colours(stack, tmp_path):
    source, table = tmp_path / "in.tif", RAMP.ravel().tolist()
    tifffile.imwrite(source, stack[0, 0], extratags=[(321, "H", 768, table)])
    with tifffile.TiffFile(source, mode="r+") as file:
        file.pages[0].tags[262].overwrite(3)
        file.filehandle.seek(file.pages[0].tags[321].offset)
        file.filehandle.write(np.uint16(320).tobytes())
    with tifffile.TiffFile(copy(source)) as new:
        assert_array_equal(new.asarray(), stack[0, 0], strict=True)
        assert_array_equal(new.pages[0].colormap, RAMP)


@pytest.mark.parametrize("n_colours", [2, 5, 16, 60, 256])
def test_the_palette_of_a_picture_becomes_rgb(n_colours, china, tmp_path, capsys):
    picture = Image.fromarray(china[::4, ::4]).quantize(n_colours)
    picture.save(tmp_path / "in.tif")
    assert_array_equal(read_image(copy(tmp_path / "in.tif")), picture.convert("RGB"))
    assert "the picture becomes RGB" in capsys.readouterr().err


def test_the_limit_counts_bands_frames_and_tiles(tmp_path):
    path, grey = tmp_path / "a.tif", {"photometric": "minisblack"}
    tifffile.imwrite(path, np.zeros((8, 8, 5), "u1"), planarconfig="contig", **grey)
    with pytest.raises(ValueError, match="320 pixels"):
        read_image(path, max_pixels=319)
    tifffile.imwrite(path, np.zeros((1001, 2, 5), "u1"), truncate=True, **grey)
    with pytest.raises(ValueError, match="1,001 frames"):
        read_image(path, max_pixels=500_000)
    tifffile.imwrite(path, np.zeros((8, 8), "u1"), tile=(16, 16), compression="zlib")
    with tifffile.TiffFile(path, mode="r+") as file:
        for code in (322, 323):
            file.pages[0].tags[code].overwrite(32768)
    with pytest.raises(ValueError, match="1,073,741,824 pixels"):
        read_image(path)


@pytest.mark.parametrize("share", [0.1, 0.8])
def test_true_is_missing_in_a_mask_of_booleans(share, rgb, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mask = rng.random(rgb.shape[:2]) < share
    write_image("in.png", rgb)
    tifffile.imwrite("array.tif", mask)
    tifffile.imwrite("fax.tif", ~mask, software="a scanner")
    for name in ("array", "fax"):
        assert main(["inpaint", "in.png", f"--mask={name}.tif", f"-o{name}.png"]) == 0
        assert_array_equal(read_image(f"{name}.png"), inpaint(rgb, mask))


def test_what_would_misplace_a_map_is_reported(rgb, tmp_path, capsys):
    source = tmp_path / "maps" / "in.tif"
    source.parent.mkdir()
    tifffile.imwrite(source, rgb, extratags=MAP)
    image, metadata = read_image(source, return_metadata=True)
    with pytest.warns(LossWarning, match="new size, so its georeferencing"):
        write_image(tmp_path / "crop.tif", image[5:], metadata)
    source.with_suffix(".tfw").write_text("30\n0\n0\n-30\n5e5\n4e6\n")
    tifffile.imwrite(f"{source}.msk", rgb[..., 0])
    assert main(["denoise", str(source.parent), "-o", str(tmp_path / "out")]) == 0
    assert [path.name for path in tmp_path.glob("out/*")] == ["in.tif"]
    said = capsys.readouterr().err
    assert all(f"the file in.{s} beside it" in said for s in ("tfw", "tif.msk"))
