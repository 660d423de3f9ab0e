"""Scientific files and arrays are read as their users mean them, or not at all."""

import gzip
import io
import json
import struct
import tracemalloc
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
from astropy import nddata
from astropy.io import fits
from files import copy, directory
from numpy.testing import assert_allclose, assert_array_equal
from pictures import pan
from PIL import Image

from sklearn_qbrp import CLQABRPDenoiser, denoise, inpaint
from sklearn_qbrp._files.unpacking import open_unpacked
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import read_image, write_image


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def volume(china, rng):
    return rng.normal(pan(china[150:, 100:, 1], (6, 24, 32), 1), 20).astype("f4")


@pytest.fixture
def exposure(volume, rng):
    """An image, its errors, and its bad pixels."""
    sigma = np.tile(np.linspace(15, 30, 32, dtype="f4"), (24, 1))
    bad = rng.random(sigma.shape) < 0.02
    return np.where(bad, 4000, volume[0]), sigma, bad


def run(name, *options, output=None):
    return copy(Path(name), output or f"clean-{name}", "--threads=1", *options)


def write_fits(**images):
    units = [fits.ImageHDU(data, name=name) for name, data in images.items()]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("a.fits")
    return "a.fits"


@pytest.mark.parametrize("suffix", [".mrc", ".nii", ".fits", ".npy"])
def test_a_gzip_s_checksum_is_tested(suffix, volume):
    write_image(f"a{suffix}", volume)
    packed = gzip.compress(Path(f"a{suffix}").read_bytes(), 0)
    Path("a.gz").write_bytes(packed + b"what follows is overlooked")
    assert_array_equal(read_image("a.gz"), volume)
    for damaged in (packed[:9000] + bytes(8) + packed[9008:], packed[:-5]):
        Path("a.gz").write_bytes(damaged)
        with pytest.raises(ValueError, match="as gzip reports"):
            read_image("a.gz")


def test_a_gzip_is_unpacked_once_whatever_is_read(rng, monkeypatch):
    data, counts = rng.bytes(300_000), []
    Path("a.gz").write_bytes(gzip.compress(data[:999]) + gzip.compress(data[999:]))
    read = gzip.GzipFile.read1
    monkeypatch.setattr(
        gzip.GzipFile, "read1", lambda *a: counts.append(read(*a)) or counts[-1]
    )
    plain = io.BytesIO(data)
    with open_unpacked(Path("a.gz")) as file:
        for start, count in rng.integers(0, 330_000, (30, 2)).tolist():
            assert file.seek(start) == plain.seek(start)
            assert file.read(count) == plain.read(count)
            assert file.tell() == plain.tell()
        assert file.seek(-5, io.SEEK_END) == len(data) - 5
    assert b"".join(counts) == data


def test_a_wrong_fits_checksum_is_not_renewed_in_silence(volume):
    fits.PrimaryHDU(volume).writeto("a.fits", checksum=True)
    data = Path("a.fits").read_bytes()
    Path("a.fits").write_bytes(data[:5000] + bytes(8) + data[5008:])
    with pytest.warns(UserWarning, match="DATASUM"):
        read_image("a.fits")


@pytest.mark.parametrize(
    ("name", "place", "claim"),
    [
        ("a.nii", 42, struct.pack("<3h", 900, 900, 500)),
        ("a.nii.gz", 42, struct.pack("<3h", 900, 900, 500)),
        ("a.mrc", 0, struct.pack("<3i", 900, 900, 500)),
        ("a.mrc", 92, struct.pack("<i", 2**31 - 1)),
    ],
    ids=["nii", "nii.gz", "mrc", "extended header"],
)
def test_a_header_that_claims_gigabytes_gets_none(name, place, claim, volume):
    plain = Path(name.removesuffix(".gz"))
    write_image(plain, volume)
    data = bytearray(plain.read_bytes())
    data[place : place + len(claim)] = claim
    Path(name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"truncated.*promises"):
            read_image(name)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("mode", ["LA", "RGB", "RGBA"])
def test_colours_go_through_fits_and_come_back(mode, rgb, capsys):
    picture = Image.fromarray(rgb).convert(mode)
    picture.save("a.png")
    run(run("a.png", "--sigma=0", output="a.fits").name, "--sigma=9", output="b.png")
    assert_array_equal(Image.open("b.png"), denoise(np.asarray(picture), 9))
    assert ("channels as colour" in capsys.readouterr().out) == ("RGB" in mode)
    assert read_image("a.fits").shape == (len(mode), 24, 40)


def test_three_fits_planes_are_colours_unless_they_have_a_name(volume):
    planes = volume[:3]
    fits.writeto("plain.fits", planes)
    write_image("stack.fits", list(planes))
    assert_array_equal(fits.getdata(run("plain.fits")), denoise(planes, channel_axis=0))
    each = [denoise(plane) for plane in planes]
    assert_array_equal(fits.getdata(run("stack.fits")), each)
    assert_array_equal(
        fits.getdata(run("plain.fits", "--stack=planes", output="b.fits")), each
    )


@pytest.mark.parametrize(
    "names",
    [
        "SIGNAL weight",
        "SEGMENT00 SEGMENT01",
        "SIGNAL_I kernel_i SIGNAL_Q",
        "whtmap EXPERIMENT segmap",
        "SCI scierr var_poisson",
        "STATION_A STATION_B model",
    ],
)
def test_extensions_are_told_apart_by_whole_words(names, volume):
    """The pictures have capitals here."""
    images = dict(zip(names.split(), volume, strict=False))
    with fits.open(run(write_fits(**images), "--sigma=20")) as units:
        for name, data in images.items():
            expected = denoise(data, 20) if name.isupper() else data
            assert_array_equal(units[name].data, expected)


def test_a_file_of_errors_alone_is_refused_by_their_names(volume):
    with pytest.raises(ValueError, match="ERR, DQ only describe"):
        read_image(write_fits(ERR=volume[0], DQ=volume[1]))


@pytest.mark.parametrize(("name", "power"), [("ERR", 1), ("VARIANCE", 2), ("IVAR", -2)])
def test_errors_and_flags_serve_as_the_map_and_the_mask(name, power, exposure, capsys):
    image, sigma, bad = exposure
    write_fits(SCI=image, **{name: sigma**power}, DQ=bad * np.int16(4))
    masked = np.ma.MaskedArray(image, bad)
    assert_allclose(fits.getdata(run("a.fits")), denoise(masked, sigma).data, atol=0.02)
    said = capsys.readouterr().out
    assert f"sigma from {name}, with {bad.sum()} bad pixel(s) from DQ" in said
    blind = run("a.fits", "--sigma=auto", output="b.fits")
    assert_array_equal(fits.getdata(blind), denoise(masked).data)
    assert main(["inpaint", "a.fits", "-o", "c.fits"]) == 0
    assert_array_equal(fits.getdata("c.fits"), inpaint(image, bad))


@pytest.mark.parametrize("names", ["SCI ERR SCI ERR", "CCD1 CCD2 ERR2 ERR1"])
def test_each_chip_gets_its_own_errors(names, volume):
    order = [0, 0, 1, 1] if "SCI" in names else [0, 1, 1, 0]
    units = [
        fits.ImageHDU(
            np.full((24, 32), 15.0 + 10 * i) if "ERR" in name else volume[i], name=name
        )
        for name, i in zip(names.split(), order, strict=True)
    ]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("a.fits")
    expected = [denoise(volume[i], np.full((24, 32), 15.0 + 10 * i)) for i in (0, 1)]
    assert_allclose(read_image(run("a.fits")), expected, atol=0.02)


def test_webb_s_exposures_are_no_colours_and_most_of_its_flags_only_inform(volume, rng):
    flags = rng.choice(np.array([0, 4, 5], "u4"), volume[:3].shape, p=[0.7, 0.28, 0.02])
    fits.setval(write_fits(SCI=volume[:3], DQ=flags), "TELESCOP", value="JWST")
    each = [denoise(plane).data for plane in np.ma.MaskedArray(volume[:3], flags == 5)]
    assert_array_equal(fits.getdata(run("a.fits")), each)


def test_empty_errors_and_a_mask_of_good_pixels_are_not_used(exposure, volume, capsys):
    _, sigma, bad = exposure
    write_fits(SCI=volume[0], ERR=0 * sigma, MASK=(~bad).astype("u1"))
    assert_array_equal(fits.getdata(run("a.fits")), denoise(volume[0]))
    assert "MASK flags most of the pixels" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "power"),
    [
        (nddata.StdDevUncertainty, 1),
        (nddata.VarianceUncertainty, 2),
        (nddata.InverseVariance, -2),
    ],
)
def test_a_ccddata_brings_its_mask_and_its_uncertainty(kind, power, exposure):
    image, sigma, bad = exposure
    ccd = nddata.CCDData(image, kind(sigma**power), bad, unit="adu")
    masked = np.ma.MaskedArray(image, bad)
    expected = denoise(masked, sigma).data
    assert_array_equal(denoise(ccd).mask, bad)
    assert_allclose(denoise(ccd).data, expected, atol=0.02)
    assert_allclose(CLQABRPDenoiser().fit_transform([ccd])[0].data, expected, atol=0.02)
    assert_array_equal(denoise(ccd, 20).data, denoise(masked, 20).data)
    assert_array_equal(inpaint(ccd), inpaint(masked))
    ccd.write("a.fits")
    assert_allclose(nddata.CCDData.read(run("a.fits")).data, expected, atol=0.02)


@pytest.mark.parametrize(
    ("name", "group", "mz", "is_volume"),
    [
        ("a.mrc", 0, 6, True),
        ("a.mrc", 0, 1, False),
        ("a.mrcs", 0, 6, False),
        ("a.mrcs", 1, 6, False),
    ],
)
def test_an_mrc_volume_is_told_from_a_stack(name, group, mz, is_volume, volume):
    with mrcfile.new(name, volume) as file:
        file.header.ispg, file.header.mz = group, mz
    each = [denoise(plane, 20) for plane in volume]
    expected = denoise(volume, 20, depth_axis=0) if is_volume else each
    with mrcfile.open(run(name, "--sigma=20")) as file:
        assert_array_equal(file.data, expected)
        assert (file.header.ispg, file.header.mz) == (group, mz)


@pytest.mark.parametrize("dtype", ["f4", "u2"])
@pytest.mark.parametrize("count", [2, 4])
def test_an_array_s_last_channel_is_alpha_only_if_it_looks_it(
    count, dtype, volume, capsys
):
    array = np.moveaxis(volume[:count] + 100, 0, 2).astype(dtype)
    np.save("a.npy", array)
    assert_array_equal(np.load(run("a.npy")), denoise(array, channels="bands"))
    assert f"took {count} samples as bands" in capsys.readouterr().out
    array[..., -1] = np.linspace(0, 2, 32).clip(0, 1) * (1 if dtype == "f4" else 65535)
    np.save("b.npy", array)
    assert_array_equal(np.load(run("b.npy")), denoise(array))
    assert "the last channel as alpha" in capsys.readouterr().out


def write_micro_manager(planes, places):
    """Write pages with the header and the index map that Micro-Manager gives them."""
    summary = json.dumps({"MicroManagerVersion": "2.0"}).encode()
    height, width = planes[0].shape
    start = 40 + len(summary) + len(summary) % 2
    step = 2 + 12 * 8 + 4 + 8 + planes[0].nbytes
    offsets = [start + step * i for i in range(len(planes))]
    data = struct.pack(
        "<2sH9I",
        b"II",
        42,
        start,
        54773648,
        offsets[-1] + step,
        0,
        0,
        0,
        0,
        2355492,
        len(summary),
    )
    data = (data + summary).ljust(start, b"\0")
    for plane, offset, following in zip(
        planes, offsets, [*offsets[1:], 0], strict=True
    ):
        end = offset + 102
        tags = [
            (256, 4, 1, width),
            (257, 4, 1, height),
            (258, 3, 1, 16),
            (262, 3, 1, 1),
        ]
        tags += [(273, 4, 1, end + 8), (278, 4, 1, height), (279, 4, 1, plane.nbytes)]
        data += directory("<", *tags, (51123, 2, 8, end), following=following)
        data += b'{"a":1}\0' + plane.tobytes()
    rows = np.column_stack([places, offsets]).astype("<u4")
    Path("a.tif").write_bytes(
        data + struct.pack("<2I", 3453623, len(rows)) + rows.tobytes()
    )


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [0, 1, 3, 2, 4, 5]])
def test_micro_manager_s_axes_are_used_and_kept_or_named(order, volume, capsys):
    stack = (volume + 100).astype("u2")
    places = np.array([(c, z, 0, 0) for z in range(3) for c in range(2)])
    write_micro_manager(stack[order], places[order])
    result = run("a.tif", "--sigma=20")
    axes = {"depth_axis": 0, "channel_axis": 1, "channels": "bands"}
    expected = denoise(stack.reshape(3, 2, 24, 32), 20, **axes).reshape(stack.shape)
    assert_array_equal(read_image(result), expected[order])
    said = capsys.readouterr()
    assert "3 planes (Z) as a volume and 2 channels (C) as bands" in said.out
    with tifffile.TiffFile(result) as tiff:
        is_kept = tiff.series[0].axes == "ZCYX"
    assert is_kept == (order == sorted(order)) != ("with the axes" in said.err)


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.mgz", gzip.compress(bytes(400)), "FreeSurfer.*nib-convert"),
        ("a.BRIK.gz", gzip.compress(bytes(400)), "AFNI"),
        ("a", b"NRRD0004\n", "NRRD.*SimpleITK"),
        ("a.czi", b"ZISRAWFILE", "Zeiss.*bfconvert"),
        ("a.fits.bz2", b"BZh91AY&SY", "Unpack"),
        ("a.tif.gz", gzip.compress(b"II*\0" + bytes(400)), "Unpack"),
        ("a.png", b"\x76\x2f\x31\x01", "OpenEXR.*magick"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_known_format_is_refused_by_name(name, start, words):
    Path(name).write_bytes(start)
    with pytest.raises(ValueError, match=words):
        read_image(name)
