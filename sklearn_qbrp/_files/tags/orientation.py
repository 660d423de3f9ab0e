"""Turning pixels upright, and the tags that must follow."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..frame import Frame, Metadata
from . import exif, xmp
from .directories import value_of


def orientation_of(metadata: Metadata) -> Any:
    """Return the orientation in the EXIF data, or else that in the XMP."""
    tags = exif.parse(metadata.exif).tags
    return value_of(tags, exif.CODE.Orientation, xmp.orientation_of(metadata.xmp))


def turn(pixels: NDArray[Any], orientation: Any) -> NDArray[Any]:
    """Turn pixels as a viewer would. Like a viewer, ignore invalid values."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels


def after_turning(pixels: NDArray[Any], metadata: Metadata, orientation: Any) -> Frame:
    """Return pixels that have been turned, with metadata that says they are upright."""
    if metadata.dpi and orientation in (5, 6, 7, 8):
        metadata = replace(metadata, dpi=(metadata.dpi[1], metadata.dpi[0]))
    if metadata.xmp:
        metadata = replace(metadata, xmp=xmp.upright(metadata.xmp))
    if metadata.exif:
        data, whole = exif.upright(metadata.exif, orientation, pixels.shape)
        lost = () if whole else ("the orientation of the EXIF thumbnail",)
        metadata = replace(metadata, exif=data, left_out=metadata.left_out + lost)
    return Frame(np.require(pixels, requirements=["C", "W"]), metadata)


def upright(pixels: NDArray[Any], metadata: Metadata) -> Frame:
    """Turn pixels as their metadata says."""
    orientation = orientation_of(metadata)
    return after_turning(turn(pixels, orientation), metadata, orientation)
