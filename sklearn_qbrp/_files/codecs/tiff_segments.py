"""What a TIFF's strips and tiles know, and its tags do not."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..frame import require
from . import jxl_header

JPEG, LERC = (6, 7, 34892), 34887
_JPEG_2000, _WEBP, _JPEG_XL = (
    (33003, 33004, 33005, 34712),
    (34927, 50001),
    (50002, 52546),
)
_LOSSLESS_FRAME, _SCAN = b"\xff\xc3\0", b"\xff\xda"  # JPEG's markers
_IRREVERSIBLE_WAVELET = b"\0"


def read_segment(page: Any, index: int) -> bytes:
    """Return a strip or a tile as it is stored."""
    handle = page.parent.filehandle
    handle.seek(page.dataoffsets[index])
    return bytes(handle.read(page.databytecounts[index]))


def is_lossy(page: Any) -> bool:
    """Tell whether a codec that has both modes is known to have used the lossy one."""
    compression = page.keyframe.compression
    if compression not in (*JPEG, *_JPEG_2000, *_WEBP, *_JPEG_XL):
        return False
    data = read_segment(page, int(np.argmax(page.databytecounts)))
    if compression in JPEG:
        return _LOSSLESS_FRAME not in data.split(_SCAN)[0]
    if compression in _WEBP:
        return data[12:16] != b"VP8L" and b"VP8 " in data
    if compression in _JPEG_XL:
        return jxl_header.parse(data[data.find(b"\xff\x0a") :]).lossy
    # The coding style (COD) follows the start and the size (SOC, SIZ).
    style = data.find(b"\xff\x52", data.find(b"\xff\x4f\xff\x51") + 40)
    return data[style + 13 : style + 14] == _IRREVERSIBLE_WAVELET


def decode_lerc(page: Any) -> NDArray[Any]:
    """Decode a page of floats with its NaN, which LERC keeps in a mask in each tile."""
    decode = require("imagecodecs", "LERC").lerc_decode
    result = np.full(page.shaped, page.nodata, page.dtype)
    for index in np.flatnonzero(page.databytecounts).tolist():
        values, valid = decode(read_segment(page, index), masks=True)
        _, (sample, depth, top, left, _), shape = page.decode(None, index)
        # Samples whose gaps differ are stored one after another, each with its mask.
        if valid is not None and valid.ndim == 3:
            values, valid = np.moveaxis(values, 0, 2), np.moveaxis(valid, 0, 2)
        values = values.reshape(-1, *shape[2:])
        if valid is not None:
            values = np.where(valid.reshape(*values.shape[:2], -1), values, np.nan)
        area = result[sample, depth, top : top + len(values), left : left + shape[2]]
        area[...] = values[: len(area), : area.shape[1]]
    return result
