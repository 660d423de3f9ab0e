"""NIfTI, FITS, MRC and .npy files, as their own libraries write and read them."""

import gzip
import pickle
import sys
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from files import copy
from numpy.testing import assert_allclose, assert_array_equal
from pictures import pan, spectral_cube

from sklearn_qbrp import deblur, denoise, inpaint
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import LossWarning, read_image, write_image

pytestmark = pytest.mark.filterwarnings("error::sklearn_qbrp.io.LossWarning")
AFFINE = np.array([[0, -2, 0, 90], [1.5, 0, 0, -120], [0, 0, 3, -70], [0, 0, 0, 1]])
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 83.6, "CRVAL2": 22.01}
SKY |= {"CRPIX1": 7.5, "CRPIX2": 9, "CDELT1": -1e-4, "CDELT2": 1e-4, "BUNIT": "adu"}
SUFFIXES = [".nii", ".nii.gz", ".fits", ".fits.gz", ".fits.fz", ".mrc", ".npy"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def volume(china, rng):
    """Planes, rows and columns, all of different lengths."""
    return rng.normal(pan(china[150:, 100:, 1], (6, 24, 32), 1) + 100, 20).round()


def run(name, *options, output=None):
    return copy(Path(name), output or f"clean-{name}", "--sigma=20", *options)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(("name", "order"), [("a.nii", ">"), ("a.nii.gz", "<")])
def test_nifti_keeps_its_header_and_its_scaling(kind, name, order, volume, capsys):
    header = kind.header_class(endianness=order)
    image = kind(volume.T - 1000.3, AFFINE, header, dtype="int16")
    image.set_qform(np.diag([1.5, 2, 3, 1]), "scanner")
    image.header["descrip"] = b"TE=30"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("afni", b"<AFNI/>"))
    image.to_filename(name)
    old, new = nibabel.load(name), nibabel.load(run(name))
    assert new.header.binaryblock == old.header.binaryblock
    slope = old.dataobj.slope
    assert (
        (new.dataobj.slope, new.dataobj.inter) == (slope, old.dataobj.inter) != (1, 0)
    )
    assert new.header.extensions[0] == old.header.extensions[0]
    assert b"denoise" in new.header.extensions[1].content
    expected = denoise(read_image(name), 20, depth_axis=0)
    assert_allclose(new.get_fdata().T, expected, atol=0.6 * slope)
    assert_allclose(read_image(name), old.get_fdata().T, atol=slope / 10)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("more", [(6,), (2, 3)])
def test_further_nifti_axes_are_bands(more, volume, rng, capsys):
    cube = rng.normal(spectral_cube(np.stack([volume] * 3, -1), 6), 20).astype("f4")
    stored = cube.transpose(2, 1, 0, 3).reshape(32, 24, 6, *more, order="F")
    nibabel.Nifti1Image(stored, AFFINE).to_filename("a.nii")
    assert_array_equal(read_image("a.nii"), cube)
    new = nibabel.load(run("a.nii"))
    assert new.shape == stored.shape
    result = new.get_fdata().reshape(32, 24, 6, 6, order="F").transpose(2, 1, 0, 3)
    assert_array_equal(result, denoise(cube, 20, channels="bands", depth_axis=0))
    assert "as a volume and 6 samples as bands" in capsys.readouterr().out


def test_nifti_in_colour(rgb):
    write_image("a.nii", rgb)
    stored = np.asarray(nibabel.load(run("a.nii")).dataobj)
    assert_array_equal(np.dstack([stored[c].T for c in "RGB"]), denoise(rgb, 20))
    write_image("b.nii", [rgb, rgb])
    assert_array_equal(
        read_image(copy(Path("b.nii"), None, "--sigma=0", "--depth=float")), [rgb, rgb]
    )


def test_a_hyperstack_becomes_a_volume_with_bands(volume, capsys):
    stack = np.stack([volume, volume + 9], 1).astype("u2")
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    new = nibabel.load(copy(Path("a.tif"), "a.nii"))
    assert_array_equal(new.dataobj, stack.transpose(3, 2, 0, 1))
    assert "NIfTI cannot hold the ImageJ description" in capsys.readouterr().err


def test_what_a_scaling_cannot_hold_is_reported(volume):
    nibabel.Nifti1Image(volume.T + 0.5, AFFINE, dtype="uint8").to_filename("a.nii")
    values, metadata = read_image("a.nii", return_metadata=True)
    with pytest.warns(LossWarning, match="clipped"):
        write_image("b.nii", values + 50, metadata)
    assert_allclose(read_image("b.nii"), np.minimum(values + 50, values.max()), atol=1)
    values[0, 0, 0] = np.nan
    with pytest.warns(LossWarning, match="NaN"):
        write_image("b.nii", values, metadata)
    assert_array_equal(read_image("b.nii"), values)


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "u4", "i8", "f4", "f8"])
def test_fits_keeps_its_header_and_its_type(dtype, volume):
    image = (volume[0] // 4).astype(dtype)
    fits.PrimaryHDU(image, fits.Header(SKY)).writeto("a.fits", checksum=True)
    with fits.open("a.fits") as (old,), fits.open(run("a.fits")) as (new,):
        assert new.verify_checksum() == new.verify_datasum() == 1
        assert WCS(new.header).wcs.compare(WCS(old.header).wcs)
        assert "denoise" in new.header["HISTORY"][-1]
        kept = [c.image for c in old.header.cards if not c.keyword.endswith("SUM")]
        assert [c.image for c in new.header.cards if c.image in kept] == kept
        assert new.data.dtype == old.data.dtype
        assert_allclose(new.data, denoise(1.0 * image, 20), atol=1.01)


@pytest.mark.parametrize("scaling", [{}, {"BSCALE": 0.25, "BZERO": 3000.0}])
def test_blank_pixels_stay_blank(scaling, volume):
    unit = fits.PrimaryHDU(volume[0].astype("i2"))
    unit.data[:5, :7] = -32768
    unit.header.update(scaling | {"BLANK": -32768, "DATAMAX": 0})
    unit.writeto("a.fits")
    old, new = fits.getdata("a.fits"), fits.getdata(run("a.fits"))
    assert_allclose(new, denoise(old, 20), atol=0.51)
    header = fits.getheader("clean-a.fits")
    assert header["BITPIX"] == 16
    assert {key: header[key] for key in scaling} == scaling
    assert header["DATAMAX"] == pytest.approx(np.nanmax(new), abs=0.2)


def test_only_the_pictures_of_a_fits_file_are_denoised(volume, capsys):
    plane = volume[0].astype("f4")
    units = [
        fits.PrimaryHDU(header=fits.Header({"OBJECT": "M1"})),
        fits.ImageHDU(plane, name="SCI", ver=1),
        fits.CompImageHDU(plane, name="ERR"),
        fits.ImageHDU(plane.astype("i2"), name="DQ"),
        fits.ImageHDU(plane[:20], name="SCI", ver=2),
        fits.ImageHDU(plane, name="FLAT"),
        fits.BinTableHDU.from_columns([fits.Column("x", "E", array=[1])], name="STARS"),
    ]
    fits.HDUList(units).writeto("a.fits")
    with fits.open("a.fits") as old, fits.open(run("a.fits")) as new:
        assert new[0].header == old[0].header
        for before, after in zip(old[1:], new[1:], strict=True):
            assert (after.name, after.ver) == (before.name, before.ver)
            expected = denoise(before.data, 20) if before.name == "SCI" else before.data
            assert_array_equal(after.data, expected)
    assert "copied the extensions ERR, DQ, FLAT, STARS" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        *(("i2", {"compression_type": c}) for c in ("RICE_1", "PLIO_1", "HCOMPRESS_1")),
        ("u2", {"compression_type": "RICE_1"}),
        ("f4", {"compression_type": "GZIP_1", "quantize_level": 0}),
    ],
)
def test_lossless_tiles_stay_lossless(dtype, options, volume):
    image = (volume[0] / 1.1).astype(dtype)
    unit = fits.CompImageHDU(image, fits.Header(SKY), tile_shape=(8, 16), **options)
    unit.writeto("a.fits.fz")
    with fits.open(run("a.fits.fz")) as (_, new):
        assert new.compression_type == options["compression_type"]
        assert (new.tile_shape, new.header["CRVAL1"]) == ((8, 16), SKY["CRVAL1"])
        assert_allclose(new.data, denoise(image, 20), atol=0.51 * (dtype == "i2"))


def test_rounded_floats_are_rounded_again_unless_they_must_be_exact(volume, capsys):
    fits.CompImageHDU(volume[0].astype("f4") / 1.1).writeto("a.fits")
    expected = denoise(fits.getdata("a.fits"), 20)
    with fits.open(run("a.fits")) as (_, new):
        assert new.compression_type == "RICE_1"
        assert_allclose(new.data, expected, atol=1)
    assert "rounds the floats" in capsys.readouterr().err
    exact = run("a.fits", "--quality=100", output="exact.fits")
    assert_array_equal(fits.getdata(exact), expected)


@pytest.mark.parametrize(
    ("axis", "settings"),
    [
        ("FREQ", {"channels": "bands", "channel_axis": 0}),
        ("TIME", {"depth_axis": 0}),
    ],
)
def test_a_fits_cube_names_its_axis(axis, settings, volume):
    header = fits.Header({"CTYPE3": axis, "CTYPE4": "STOKES"})
    fits.writeto("a.fits", volume[None], header)
    assert_array_equal(fits.getdata(run("a.fits")), [denoise(volume, 20, **settings)])


@pytest.mark.parametrize("dtype", ["i1", ">i2", "u2", "f2", "f4"])
def test_mrc_keeps_its_headers(dtype, volume):
    with mrcfile.new("a.mrc", (volume // 4).astype(dtype)) as file:
        file.voxel_size, file.header.origin = (1.1, 1.2, 2.5), (4, 5, 6)
        file.header.mz, file.header.exttyp = 48, b"CCP4"
        file.set_extended_header(np.frombuffer(b"X, Y, Z".ljust(80), "V1"))
    with mrcfile.open("a.mrc") as old, mrcfile.open(run("a.mrc")) as new:
        fields = old.header.dtype.names
        changed = {f for f in fields if np.any(new.header[f] != old.header[f])}
        assert changed <= {"dmin", "dmax", "dmean", "rms", "nlabl", "label"}
        assert new.extended_header.tobytes() == old.extended_header.tobytes()
        assert "denoise" in new.get_labels()[-1]
        assert (new.data.dtype, new.header.dmax) == (old.data.dtype, new.data.max())
        assert_allclose(new.data, denoise(volume // 4, 20, depth_axis=0), atol=1.01)


def test_an_mrc_stack_of_images_is_no_volume(volume):
    with mrcfile.new("a.mrcs", volume.astype("f4")) as file:
        file.set_image_stack()
        for _ in range(9):
            file.add_label("a step")
    with mrcfile.open(run("a.mrcs")) as new:
        assert new.get_labels()[-1] == "a step"
        assert_array_equal(new.data, [denoise(p, 20) for p in volume.astype("f4")])


def test_imod_s_unsigned_bytes_do_not_wrap(volume):
    image = volume[0].clip(0, 255).astype("u1")
    mrcfile.write("a.mrc", image.view("i1"))
    with open("a.mrc", "r+b") as file:
        file.seek(152)
        file.write(b"IMOD\0\0\0\0")
    assert_array_equal(mrcfile.read(run("a.mrc")).view("u1"), denoise(image, 20))


def test_a_new_mrc_file_is_valid(volume):
    with pytest.warns(LossWarning, match="float64"):
        write_image("a.mrc", volume)
    assert mrcfile.validate("a.mrc")
    assert_array_equal(mrcfile.read("a.mrc"), volume)


@pytest.mark.parametrize(
    "shape", [(9, 8), (9, 8, 1), (9, 8, 3), (5, 9, 8), (2, 9, 9, 6), (2, 3, 1, 9, 9)]
)
@pytest.mark.parametrize("dtype", ["u1", ">i4", "f2"])
def test_npy_keeps_any_shape(shape, dtype, rng):
    array = np.asfortranarray(rng.integers(100, size=shape).astype(dtype))
    np.save("a.npy", array)
    assert_array_equal(np.load(copy(Path("a.npy"))), array, strict=True)
    image, metadata = read_image("a.npy", return_metadata=True)
    for known in (None, pickle.loads(pickle.dumps(metadata))):
        write_image("b.npy", image, known)
        assert_array_equal(np.load("b.npy"), array)


@pytest.mark.parametrize("axis", [0, 2])
def test_the_bands_of_a_cube_may_come_first_or_last(axis, china, rng):
    cube = rng.normal(spectral_cube(china[150:174, 100:132], 7), 20)
    np.save("a.npy", np.moveaxis(cube, 2, axis))
    result = np.moveaxis(np.load(run("a.npy", "--stack=bands")), axis, 2)
    assert_array_equal(result, denoise(cube, 20, channels="bands"))


class Trap:
    def __reduce__(self):
        return open, ("sprung", "w")


def test_npy_is_never_unpickled(rgb, capsys):
    np.save("a.npy", np.array([[Trap()] * 2] * 2), allow_pickle=True)
    write_image("a.png", rgb)
    for line in (
        "denoise a.npy",
        "inpaint a.png --mask=a.npy",
        "deblur a.png --psf=a.npy",
    ):
        assert main([*line.split(), "-o", "b.png"])
        assert "pickled objects" in capsys.readouterr().err
    assert not Path("sprung").exists()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_command_takes_each_format(suffix, volume):
    volume, mask = volume.astype("f4"), np.indices(volume.shape).sum(axis=0) % 7 == 0
    psf, levels = np.array([[0, 1, 2, 1, 0]] * 2, "f4"), np.full(volume.shape, 20, "f4")
    for name, array in {"in": volume, "mask": mask, "psf": psf, "map": levels}.items():
        write_image(name + suffix, array)
    for line, expected in {
        "denoise --sigma-map=map": denoise(volume, levels, depth_axis=0),
        "inpaint --mask=mask": inpaint(volume, mask, depth_axis=0),
        "deblur --sigma=20 --psf=psf": deblur(volume, psf[None], 20, depth_axis=0),
    }.items():
        options = ["--stack=volume", "--overwrite", "--compare", "-o", "out"]
        assert main([*(line + suffix).split(), f"in{suffix}", *options]) == 0
        assert_allclose(read_image(f"out/in{suffix}"), expected, atol=0.01)
    assert Path("out/in.compare.png").is_file()
    assert main(["noise", f"in{suffix}"]) == 0


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("bits", [8, 12, 16])
def test_measurements_keep_their_values_at_any_depth(suffix, bits, volume, capsys):
    counts = (volume[0] // 2).astype("u1" if bits == 8 else "u2")
    tifffile.imwrite("a.tif", counts, bitspersample=bits)
    assert_array_equal(read_image(copy(Path("a.tif"), "b" + suffix)), counts)
    floats = read_image(run("a.tif", "--depth=float", output="c" + suffix))
    assert floats.dtype == np.float32
    assert np.abs(floats - denoise(1.0 * counts, 20)).mean() < 0.3
    assert main(["denoise", "a.tif", "-o", "d" + suffix, "--depth=16"]) == 2
    assert "would change the values" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", [".nii", ".fits", ".mrc"])
def test_a_header_goes_only_with_its_format_and_its_shape(suffix, volume):
    write_image("a" + suffix, volume.astype("f4"))
    values, metadata = read_image("a" + suffix, return_metadata=True)
    with pytest.warns(LossWarning, match="TIFF cannot hold the .* header"):
        write_image("b.tif", values, metadata)
    with pytest.warns(LossWarning, match="new shape.* header"):
        write_image("b" + suffix, values[:, 3:], metadata)
    assert_array_equal(read_image("b" + suffix), values[:, 3:])
    with pytest.warns(LossWarning, match="new shape.* header"):
        write_image("b" + suffix, values[2:], metadata[2:])


@pytest.mark.filterwarnings("ignore:Expected .* bytes", "ignore:File may have been")
@pytest.mark.filterwarnings("ignore:Error validating header")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_large_and_truncated_files_are_refused(suffix, volume):
    path = Path("a" + suffix)
    write_image(path, volume.astype("f4"))
    with pytest.raises(ValueError, match="4,608 pixels"):
        read_image(path, max_pixels=4607)
    whole = path.read_bytes()
    for share in (0.01, 0.3, 0.6):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(ValueError, match=path.name):
            read_image(path)


def test_a_folder_keeps_double_extensions(volume):
    for name in ("a/x.nii.gz", "b/x.nii.gz", "b/y.nii"):
        Path(name).parent.mkdir(exist_ok=True)
        write_image(name, volume[0])
    assert main(["denoise", "a", "b", "-o", "out", "--sigma=0", "--format=nii.gz"]) == 0
    names = sorted(path.name for path in Path("out").iterdir())
    assert names == ["x-2.nii.gz", "x.nii.gz", "y.nii.gz"]
    assert gzip.decompress(Path("out/y.nii.gz").read_bytes())[344:347] == b"n+1"


@pytest.mark.parametrize(
    ("name", "module"),
    [("a.nii", "nibabel"), ("a.fits", "astropy.io.fits"), ("a.mrc", "mrcfile.utils")],
)
def test_a_missing_library_names_its_extra(name, module, volume, monkeypatch):
    write_image(name, volume.astype("f4"))
    monkeypatch.setitem(sys.modules, module, None)
    for attempt in (lambda: read_image(name), lambda: write_image(name, volume[0] > 0)):
        with pytest.raises(ImportError, match=r"pip install 'sklearn-qbrp\[science\]'"):
            attempt()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("cube.hdr", "ENVI.*gdal_translate"),
        ("cube.dat", "ENVI"),
        ("scan", "HDF5.*h5py"),
        ("pair.img", "NIfTI pair"),
        ("several.npz", "numpy.save"),
        ("complex.nii", "modulus"),
        ("row.npy", "two axes"),
    ],
)
def test_other_kinds_are_refused_with_the_way_round(name, words, volume):
    Path("cube.hdr").write_text("ENVI\nsamples = 32\n")
    volume.tofile("cube.dat")
    Path("scan").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(99))
    nibabel.Nifti1Pair(volume, AFFINE).to_filename("pair.img")
    nibabel.Nifti1Image(volume * 1j, AFFINE).to_filename("complex.nii")
    np.savez("several.npz", volume)
    np.save("row.npy", volume[0, 0])
    with pytest.raises(ValueError, match=words):
        read_image(name)


@pytest.mark.parametrize("suffix", [".fits", ".tif"])
@pytest.mark.filterwarnings("ignore:The picture is much sharper")
def test_signed_integers_are_neither_rounded_nor_clipped_as_floats(suffix, capsys):
    y, x = np.mgrid[-12:12, -16:16]
    star = (100 + 25000 * np.exp(-(x**2 + y**2) / 5.5)).astype("i2")
    write_image("a" + suffix, star)
    line = ["deblur", "a" + suffix, "--gaussian=1.5", "--sigma=2", "--overwrite", "-o"]
    assert main([*line, "b" + suffix]) == 0
    assert "over 32767 are clipped" in capsys.readouterr().err
    assert main([*line, "b" + suffix, "--depth=float"]) == 0
    expected = deblur(1.0 * star, 1.5, 2)
    assert expected.max() > 40000
    assert_allclose(read_image("b" + suffix), expected, rtol=1e-6)


def test_a_scaling_goes_from_one_format_to_the_other(volume):
    image = nibabel.Nifti1Image(volume.T.astype("i2"), AFFINE)
    image.header.set_slope_inter(0.001, 0)
    image.to_filename("a.nii")
    assert_allclose(fits.getdata(copy(Path("a.nii"), "a.fits")), volume / 1000, 1e-6)
    with fits.open("a.fits", "update", do_not_scale_image_data=True) as (unit,):
        unit.header["BLANK"] = int(volume[0, 0, 0])
    expected = np.where(volume == volume[0, 0, 0], np.nan, volume / 1000)
    assert_allclose(read_image(copy(Path("a.fits"), "b.nii")), expected, 1e-6)


def test_one_sagittal_slice_is_a_picture(volume):
    nibabel.Nifti1Image(volume[0].T[None], AFFINE).to_filename("a.nii")
    result = nibabel.load(run("a.nii")).get_fdata()
    assert_array_equal(result, denoise(volume[0], 20).T[None])


def test_a_mask_that_lies_elsewhere_gets_a_warning(volume, capsys):
    nibabel.Nifti1Image(volume.T, AFFINE).to_filename("a.nii")
    mask = nibabel.Nifti1Image(1.0 * (volume.T > 380), AFFINE)
    for image, turned in ((mask, False), (mask.slicer[::-1], True)):
        image.to_filename("mask.nii")
        assert main(["inpaint", "a.nii", "--mask=mask.nii", f"-o{turned}.nii"]) == 0
        assert ("another affine" in capsys.readouterr().err) == turned


def test_a_fourth_band_is_no_alpha_if_bands_are_asked_for(volume):
    np.save("a.npy", cube := np.moveaxis(volume[:4], 0, 2))
    result = np.load(run("a.npy", "--stack=bands"))
    assert_array_equal(result, denoise(cube, 20, channels="bands"))


def test_a_stale_maximum_does_not_make_bytes_unsigned(rng):
    image = rng.normal(0, 6, (24, 32)).astype("i1")
    with mrcfile.new("a.mrc", image) as file:
        file.header.dmax = 255
    assert_array_equal(read_image("a.mrc"), image)


def test_a_colour_mosaic_gets_a_warning(volume):
    fits.writeto("a.fits", volume[0], fits.Header({"BAYERPAT": "RGGB"}))
    with pytest.warns(UserWarning, match="mosaic"):
        read_image("a.fits")
