"""Files that hold pictures but are not read, and what to do with each."""

from __future__ import annotations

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
_REFUSALS = (
    RAW,
    Refusal(
        "a DICOM file",
        rb".{128}DICM",
        "dcm dicom",
        "Read it with pydicom, and pass its pixel_array to sklearn_qbrp.denoise.",
    ),
    Refusal(
        "a FITS file",
        rb"SIMPLE  =",
        "fits fit fts",
        "Read it with astropy.io.fits, and pass its data to sklearn_qbrp.denoise.",
    ),
    Refusal(
        "a video",
        rb"....(?:ftyp(?:isom|iso\d|mp4|M4V|qt  |3g|avc1|XAVC|MSNV)|moov|mdat|wide)"
        rb"|RIFF....AVI |\x1a\x45\xdf\xa3|\0\0\x01[\xba\xb3]|FLV\x01|0&\xb2u",
        "3gp avi flv m2ts m4v mkv mov mp4 mpeg mpg mts ogv webm wmv",
        "Extract its frames first, for example with: ffmpeg -i VIDEO frames/%05d.png",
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
    return None
