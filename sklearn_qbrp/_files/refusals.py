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

    def message(self, variant: str | None = None) -> str:
        """Say what the file is, and the way forward."""
        name = f"{self.name} ({variant})" if variant else self.name
        return f"it is {name}, which is not supported. {self.advice}"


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
        "an HDF5 or netCDF file",
        rb"\x89HDF\r\n|CDF[\x01\x02\x05]|MATLAB 7\.3",
        "h5 hdf hdf5 he5 ims nc nxs",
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
    Refusal(
        "a video",
        rb"....(?:ftyp(?:isom|iso\d|mp4|M4V|qt  |3g|avc1|XAVC|MSNV)|moov|mdat|wide)"
        rb"|RIFF....AVI |\x1a\x45\xdf\xa3|\0\0\x01[\xba\xb3]|FLV\x01|0&\xb2u",
        "3gp avi flv m2ts m4v mkv mov mp4 mpeg mpg mts ogv webm wmv",
        "Make an animated PNG of it, and pass that with --stack video. For example: "
        "ffmpeg -i VIDEO -f apng film.png",
    ),
)


def refusal(path: Path, start: bytes, recognised: str | None) -> str | None:
    """Return why a file is not read, given its first bytes and the format they show."""
    suffix = path.suffix[1:].lower()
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
