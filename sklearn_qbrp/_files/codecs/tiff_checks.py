"""Opening a written TIFF file again, with tifffile."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from ..comparing import compare, compare_pixels, compare_resolution
from ..frame import Frame, Output, note, parts_of, report_loss
from ..tags.directories import find
from ..tags.exif import RESOLUTION, UNITS_AN_INCH
from . import tiff_maps, tiff_ome, tiff_stacks
from .tiff_segments import read_segment
from .tiff_tags import NAME, NO_DATA
from .tiff_writing import old_tags, stored_samples, takes_quality


def _ends_and_middle(count: int) -> set[int]:
    return {0, count // 2, count - 1}


def _check_pixels(page: Any, frame: Frame) -> None:
    for index in _ends_and_middle(len(page.dataoffsets)):
        found, place, _ = page.decode(read_segment(page, index), index)
        (sample, _, top, left, _), (_, height, width, count) = place, found.shape
        area = frame.pixels[top : top + height, left : left + width]
        meant = stored_samples(frame._replace(pixels=area))[..., sample:][..., :count]
        compare_pixels(found[0, : len(meant), : meant.shape[1]], meant)


def _check_calibration(page: Any, frame: Frame) -> None:
    metadata, old = frame.metadata, old_tags(frame)
    if all(code in page.tags for code in RESOLUTION):
        unit = UNITS_AN_INCH.get(page.resolutionunit, 0)
        across, down = (unit * pixels for pixels in page.resolution)
        compare_resolution(NAME, (across, down), metadata.dpi)
    elif RESOLUTION[0] not in page.tags:
        compare_resolution(NAME, None, metadata.dpi)
    compare("no-data tag", NO_DATA in page.tags, metadata.no_data is not None)
    for tag in old:
        if tag.code in tiff_maps.GEOREFERENCING:
            compare("georeferencing", tag.code in page.tags, True)
    if gdal := find(old, tiff_maps.GDAL):
        count, gain = page.samplesperpixel, note(metadata, "gain", 1)
        with suppress(ElementTree.ParseError):  # It was malformed from the start.
            meant = [scale / gain for scale in tiff_maps.scales_in(gdal.data, count)]
            text = page.tags.valueof(tiff_maps.GDAL, "").encode()
            compare("scale", tiff_maps.scales_in(text, count), meant)


def check(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check some pages of a TIFF file, and the stacks that they form."""
    notes = parts_of(frames[0].metadata, NAME)
    with tiff_stacks.open_tiff(file) as tiff:
        pages, xml = list(tiff.pages), tiff_stacks.ome_xml(tiff)
        compare("number of pages", len(pages), len(frames))
        for index in _ends_and_middle(len(pages)):
            page, frame = pages[index], frames[index]
            shape = (page.imagelength, page.imagewidth, page.samplesperpixel)
            compare("shape", shape, frame.pixels.shape)
            dtype = np.uint8 if page.dtype == bool else page.dtype
            compare("type", dtype, frame.pixels.dtype)
            _check_calibration(page, frame)
            if not (output.quality and takes_quality(frame)):
                _check_pixels(page, frame)
    if notes.get("name", output.file_name) != output.file_name:
        others = tiff_ome.other_files(xml, output.file_name)
        compare("list of other files with its planes", sorted(others), [])
    if notes.get("shape") == (len(frames), *frames[0].pixels.shape):
        firsts = {page.offset: index for index, page in enumerate(pages)}
        found = tiff_stacks.arrangements(file, output.file_name, firsts, len(frames))
        for axes, sizes, _ in set(notes.get("axes", ())) - set(found):
            if len(frames) > 1:
                report_loss(f"The stack's axes, {axes} {sizes}, are not kept.")
