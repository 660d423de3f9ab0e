"""Files that hold pictures but are not read, and what to do with each."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import NamedTuple


class Refusal(NamedTuple):
    """A kind of file."""

    name: str
    signature: bytes  # a pattern
    suffixes: str
    advice: str
    where: str = ""

    def message(self, variant: str | None = None) -> str:
        """Say what the file is, and the way forward."""
        name = f"{self.name} ({variant})" if variant else self.name
        return f"it is {name}, which is not supported{self.where}. {self.advice}"


_NONE = rb"(?!)"  # for a format that has no signature
RAW = Refusal(
    "a camera raw file",
    rb"II\*\0....CR\x02|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|....ftypcrx |II....HEAPCCDR"
    rb"|FOVb|\0MRM",
    "3fr arw cr2 cr3 crw dcr dng erf fff iiq kdc mef mos mrw nef nrw orf pef raf rw2 "
    "rwl sr2 srf srw x3f",
    "Develop it to a 16-bit TIFF first, for example with darktable or RawTherapee.",
)
ENVI = Refusal(
    "an ENVI file",
    rb"ENVI\s",
    "bil bip bsq",
    "Convert it first, for example with: gdal_translate DATA cube.tif",
)
PACKED = Refusal(
    "a compressed file or an archive",
    rb"BZh\d1AY&SY|\xfd7zXZ\0|\x28\xb5\x2f\xfd|PK\x03\x04|7z\xbc\xaf|Rar!\x1a|.{257}ustar",
    "7z bz2 rar tar tgz xz zip zst",
    "Unpack it first.",
)
VIDEO = Refusal(
    "a video",
    rb"....(?:ftyp(?:isom|iso\d|mp4|M4V|qt  |3g|avc1|XAVC|MSNV)|moov|mdat|wide)"
    rb"|RIFF....AVI |\x1a\x45\xdf\xa3|\0\0\x01[\xba\xb3]|FLV\x01|0&\xb2u|YUV4MPEG2"
    rb"|G[\0-\x7f].[\x10-\x3f].{184}G",
    "3gp avi flv m2ts m4v mkv mov mp4 mpeg mpg mts mxf nut ogv webm wmv y4m",
    "qbrp denoise, deblur and inpaint take one, with the video extra. For other uses, "
    "make an animated PNG of it: ffmpeg -i VIDEO -f apng film.png",
    " here",
)
ZARR = Refusal(
    "a Zarr store",
    _NONE,
    "",
    "qbrp denoise takes an OME-Zarr. For other uses, open an array with "
    "dask.array.from_zarr, and pass it to the package's functions.",
    " here",
)
_NIBABEL = "Convert it first, for example with nibabel: nib-convert FILE volume.nii"
_SIMPLE_ITK = (
    "Convert it first, for example with SimpleITK: WriteImage(ReadImage(FILE), "
    "'volume.nii')"
)
_BIO_FORMATS = (
    "Convert it first, for example with Bio-Formats: bfconvert FILE stack.ome.tif"
)
_AS_ARRAY = "Read it with {}, and pass it to sklearn_qbrp.denoise or save it as .npy."
_MAGICK = "Convert it first, for example with ImageMagick: magick FILE picture.tif"
_REFUSALS = (
    RAW,
    Refusal(
        "a DICOM file",
        rb".{128}DICM",
        "dcm dicom",
        "Read it with pydicom, and pass its pixel_array to sklearn_qbrp.denoise.",
    ),
    ENVI,
    Refusal(
        "a MINC volume", _NONE, "mnc", "Convert it first, for example with mnc2nii."
    ),
    Refusal(
        "an HDF5 or netCDF file",
        rb"\x89HDF\r\n|CDF[\x01\x02\x05]|MATLAB 7\.3",
        "emd h5 hdf hdf5 he5 ims nc nxs",
        "Read the data set with h5py or xarray, and pass it to sklearn_qbrp.denoise or "
        "save it as .npy.",
    ),
    Refusal(
        "half of an Analyze or NIfTI pair",
        rb"\x5c\x01\0\0|\0\0\x01\x5c|....ni2\0",
        "",
        "Make one .nii file of the pair, for example with nibabel's nib-convert.",
    ),
    Refusal(
        "an archive of NumPy arrays",
        rb"PK\x03\x04.{26}[^\0]*?\.npy",
        "npz",
        "Save one of them as .npy, with numpy.save.",
    ),
    PACKED,
    Refusal("a FreeSurfer MGH volume", _NONE, "mgh mgz", _NIBABEL),
    Refusal("a Philips PAR/REC volume", rb"# === DATA DESCRIPTION", "par", _NIBABEL),
    Refusal("an AFNI volume", _NONE, "brik", "Convert it first, with 3dAFNItoNIFTI."),
    Refusal("an NRRD volume", rb"NRRD\d", "nhdr nrrd", _SIMPLE_ITK),
    Refusal("a MetaImage volume", rb"ObjectType *=", "mha mhd", _SIMPLE_ITK),
    Refusal("a VTK volume", rb"# vtk Data", "vtk", _SIMPLE_ITK),
    Refusal("a Zeiss CZI file", rb"ZISRAWFILE", "czi", _BIO_FORMATS),
    Refusal("a Leica LIF file", _NONE, "lif", _BIO_FORMATS),
    Refusal("a Nikon ND2 file", rb"\xda\xce\xbe\x0a", "nd2", _BIO_FORMATS),
    Refusal("an Olympus file", rb"OLYMPUSRAWFORMAT", "oib oif oir", _BIO_FORMATS),
    Refusal("a DeltaVision file", _NONE, "dv r3d", _BIO_FORMATS),
    Refusal("an ICS file", rb"\t\nics_version", "ics ids", _BIO_FORMATS),
    Refusal("a Gatan DigitalMicrograph file", _NONE, "dm3 dm4", _BIO_FORMATS),
    Refusal(
        "an SER recording",
        rb"LUCAM-RECORDER|II\x97\x01",
        "ser",
        "Export it as FITS with Siril, or read an electron microscope's with HyperSpy.",
    ),
    Refusal(
        "an XISF file", rb"XISF0100", "xisf", "Save it as FITS, in PixInsight or Siril."
    ),
    Refusal("an ASDF file", rb"#ASDF ", "asdf", _AS_ARRAY.format("asdf")),
    Refusal(
        "a MATLAB file", rb"MATLAB 5\.0", "mat", _AS_ARRAY.format("scipy.io.loadmat")
    ),
    Refusal("a GRIB file", rb"GRIB", "grb grb2 grib grib2", _AS_ARRAY.format("cfgrib")),
    Refusal(
        "an X-ray detector's file", rb"###CBF", "cbf edf", _AS_ARRAY.format("fabio")
    ),
    Refusal("an OpenEXR picture", rb"\x76\x2f\x31\x01", "exr", _MAGICK),
    Refusal("a Radiance picture", rb"#\?(?:RADIAN|RGBE)", "", _MAGICK),
    Refusal("a PFM or PAM picture", rb"P[Ff]\s+\d|P7\s", "pam pfm", _MAGICK),
    Refusal(
        "a JPEG 2000 picture", rb"....jP  |\xff\x4f\xff\x51", "j2k jp2 jpx", _MAGICK
    ),
    Refusal("a Photoshop picture", rb"8BPS", "psb psd", _MAGICK),
    Refusal("a GIMP picture", rb"gimp xcf", "xcf", _MAGICK),
    Refusal("a DPX picture", rb"SDPX|XPDS", "dpx", _MAGICK),
    Refusal("a TGA, QOI or DDS picture", rb"qoif|DDS ", "dds qoi tga", _MAGICK),
    Refusal(
        "a PDF document", rb"%PDF-", "pdf", "Extract its pictures, with pdfimages -all."
    ),
    VIDEO,
)


def refusal(path: Path, start: bytes, recognised: str | None) -> str | None:
    """Return why a file is not read, given its first bytes and the format they show."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix[1:]
    for kind in _REFUSALS:
        # Most raw files start as a TIFF does, and only their name tells them apart.
        by_name = recognised is None or (recognised == "TIFF" and kind is RAW)
        named = by_name and suffix in kind.suffixes.split()
        if named or (
            recognised in (None, "TIFF") and re.match(kind.signature, start, re.DOTALL)
        ):
            return kind.message(suffix.upper() if named and kind is RAW else None)
    # Raw samples tell nothing, but the header beside them does.
    for header in (Path(f"{path}.hdr"), path.with_suffix(".hdr")):
        if recognised is None and header != path and os.path.isfile(header):
            with header.open("rb") as file:
                return refusal(header, file.read(8), None)
    return None
