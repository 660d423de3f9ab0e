"""Whatever a photograph's file holds is kept, or its loss is reported by name."""

import hashlib
import io
import pickle
import shutil
import struct
import subprocess
from contextlib import nullcontext
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from files import (
    COPYRIGHT,
    IPTC,
    NOTE_PLACE,
    NOTE_TEXT,
    PROFILE,
    XMP,
    copy,
    jpeg_bytes,
    packet,
    rich_exif,
    segment,
    with_segments,
)
from PIL import ExifTags, Image
from PIL.MpoImagePlugin import MpoImageFile
from pngs import chunk, png_bytes

from sklearn_qbrp.io import LossWarning, Metadata, read_image, write_image

pytestmark = pytest.mark.filterwarnings("error::sklearn_qbrp.io.LossWarning")
RESOURCES = b"Photoshop 3.0\0" + b"8BIM\4\4\0\0" + len(IPTC).to_bytes(4) + IPTC
VIDEO = b"\0\0\0\x18ftypmp42" + bytes(range(256)) * 4
MOTION = packet(
    'xmlns:Cam="http://ns.google.com/photos/1.0/camera/" Cam:MotionPhoto="1" '
    'xmlns:Box="http://ns.google.com/photos/1.0/container/" xmp:Rating="4"',
    "<Box:Directory><rdf:Seq><rdf:li>video/mp4</rdf:li></rdf:Seq></Box:Directory>",
)


def metadata_of(path):
    return read_image(path, return_metadata=True)[1]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp", ".avif", ".jxl"])
def test_exif_is_kept_byte_for_byte(suffix, order, rgb, tmp_path, capsys):
    exif = rich_exif(order, thumbnail=rgb[::2, ::2])
    (tmp_path / "in.jpg").write_bytes(jpeg_bytes(rgb, exif=exif, xmp=XMP))
    target = copy(tmp_path / "in.jpg", f"out{suffix}")
    assert exif[6:] in target.read_bytes()
    assert (metadata_of(target).exif, metadata_of(target).xmp) == (exif, XMP)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("order", "<>")
def test_turning_patches_only_what_changed(order, rgb, tmp_path):
    exif = rich_exif(order, 6, thumbnail=rgb)
    (tmp_path / "in.jpg").write_bytes(jpeg_bytes(rgb, exif=exif))
    with Image.open(copy(tmp_path / "in.jpg")) as image:
        new, details = image.info["exif"], image.getexif().get_ifd(ExifTags.IFD.Exif)
        assert (details[40962], details[40963]) == image.size == (24, 40)
    assert len(new) == len(exif)
    assert sum(a != b for a, b in zip(exif[:806], new[:806], strict=True)) == 3
    thumbnail = np.asarray(Image.open(io.BytesIO(new[806:])), float)
    assert np.abs(thumbnail - np.rot90(rgb, -1)).mean() < 8


@pytest.mark.parametrize("order", "<>")
def test_a_maker_note_keeps_its_place_through_tiff(order, rgb, tmp_path, capsys):
    (tmp_path / "in.jpg").write_bytes(jpeg_bytes(rgb, exif=rich_exif(order)))
    tiff = copy(copy(tmp_path / "in.jpg", "a.tif"))
    back = metadata_of(copy(tiff, "back.jpg")).exif[6:]
    for data in (tiff.read_bytes(), back):
        assert data.index(NOTE_TEXT) == NOTE_PLACE + 18
        assert COPYRIGHT in data
    assert capsys.readouterr().err == ""


def test_a_maker_note_far_into_a_tiff(china, tmp_path):
    far = rich_exif().replace(struct.pack("<I", NOTE_PLACE), struct.pack("<I", 90_000))
    far = far.ljust(90_006, b"\0") + far[6 + NOTE_PLACE : 6 + 800]
    write_image(tmp_path / "in.tif", china, Metadata(exif=far))
    image, metadata = read_image(copy(tmp_path / "in.tif"), return_metadata=True)
    assert (tmp_path / "out.tif").read_bytes().index(NOTE_TEXT) == 90_018
    assert np.array_equal(image, china)
    with pytest.warns(LossWarning, match="place of the maker note"):
        write_image(tmp_path / "out.jpg", image, metadata)


def test_jpeg_segments_are_kept_or_named(rgb, tmp_path, capsys):
    kept = [
        segment(0xED, RESOURCES),
        segment(0xFE, b"roll 7"),
        segment(0xE9, b"Novel\0ab"),
    ]
    signed = segment(0xEB, b"JP\0\1\0\0\0\1\0\0\0\x20jumb\0\0\0\x18jumdc2pa")
    source = tmp_path / "in.jpg"
    source.write_bytes(with_segments(jpeg_bytes(rgb), *kept, signed) + b"unheard of")
    result = copy(source).read_bytes()
    assert all(piece in result for piece in kept)
    assert result.endswith(b"\xff\xd9unheard of")
    (line,) = capsys.readouterr().err.splitlines()
    assert "Content Credentials" in line
    assert b"c2pa" not in result

    assert metadata_of(copy(source, "a.tif")).iptc == IPTC
    said = capsys.readouterr().err
    assert all(
        name in said for name in ("comments", "APP9 segment 'Novel'", "10 bytes")
    )
    assert "IPTC" not in said
    with Image.open(copy(source, "a.png")) as image:
        assert image.text["Comment"] == "roll 7"
        assert IPTC.hex() in image.text["Raw profile type iptc"]


def test_a_field_that_is_cleared_is_not_written(rgb, tmp_path):
    full = Metadata(
        exif=rich_exif(), xmp=XMP, iptc=IPTC, icc_profile=PROFILE, dpi=(50, 60)
    )
    for path in (tmp_path / "a.jpg", tmp_path / "a.tif"):
        write_image(path, rgb, full)
        found = pickle.loads(pickle.dumps(metadata_of(path)))
        assert (found.iptc, found.dpi) == (IPTC, (50, 60))
        bare = replace(
            found, exif=None, xmp=None, iptc=None, icc_profile=None, dpi=(70, 80)
        )
        write_image(path, rgb, bare)
        assert not any(
            data in path.read_bytes() for data in (COPYRIGHT, XMP, IPTC, PROFILE)
        )
        assert metadata_of(path).dpi == (70, 80)


def test_long_xmp_is_extended_and_merged_again(rgb, tmp_path):
    long = packet('xmp:Label="' + "ab" * 70_000 + '"')
    with pytest.warns(LossWarning, match="extended XMP"):
        write_image(tmp_path / "in.jpg", rgb, Metadata(xmp=long))
    found = metadata_of(copy(tmp_path / "in.jpg"))
    assert found.extended_xmp == long
    assert hashlib.md5(long).hexdigest().upper().encode() in found.xmp
    merged = ElementTree.fromstring(metadata_of(copy(tmp_path / "in.jpg", "a.png")).xmp)
    assert [v for node in merged.iter() for v in node.attrib.values() if v] == [
        "ab" * 70_000
    ]


def test_a_motion_photo_keeps_its_video_or_stops_pointing_to_it(rgb, tmp_path, capsys):
    source = tmp_path / "in.jpg"
    source.write_bytes(
        jpeg_bytes(rgb, xmp=MOTION, exif=rich_exif(orientation=6)) + VIDEO
    )
    assert copy(source).read_bytes().endswith(VIDEO)
    assert metadata_of(tmp_path / "out.jpg").xmp == MOTION
    assert capsys.readouterr().err == ""
    left = metadata_of(copy(source, "a.png")).xmp
    assert "motion photo's video" in capsys.readouterr().err
    (description,) = ElementTree.fromstring(left)[0]
    assert (list(description.attrib.values()), len(description)) == (["", "4"], 0)


@pytest.mark.parametrize("orientation", [1, 6])
def test_a_gain_map_stays_only_where_it_still_fits(orientation, rgb, tmp_path, capsys):
    source, gain_map = tmp_path / "in.jpg", Image.fromarray(rgb[::2, ::2, 0])
    xmp = packet(
        'xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0"'
    )
    options = {"xmp": xmp, "exif": rich_exif(orientation=orientation), "quality": 40}
    Image.fromarray(rgb).save(
        source, "MPO", save_all=True, append_images=[gain_map], **options
    )
    result = copy(source).read_bytes()
    said = capsys.readouterr().err
    if orientation == 6:
        assert "left out: the HDR gain map" in said
        assert b"MPF\0" not in result
        assert b"hdrgm:Version" not in result
        return
    assert "left out" not in said
    with MpoImageFile(source) as old, MpoImageFile(io.BytesIO(result)) as new:
        assert new.mpinfo[0xB002][0]["Size"] == result.rindex(b"\xff\xd8\xff")
        old.seek(1)
        new.seek(1)
        assert np.array_equal(old, new)


def test_png_chunks_are_kept_or_named(rgb, tmp_path, capsys):
    kept = [(b"tIME", bytes(7)), (b"noVl", b"safe"), (b"bKGD", bytes(6))]
    kept += [(b"pHYs", struct.pack(">IIB", 2, 3, 0)), (b"tEXt", b"Author\0a lab")]
    source = tmp_path / "in.png"
    source.write_bytes(png_bytes(rgb, 8, 2, *kept, (b"noVL", b"unsafe")) + b"more")
    result = copy(source).read_bytes()
    assert all(chunk(*item) in result for item in kept)
    assert b"unsafe" not in result
    said = capsys.readouterr().err.splitlines()
    assert ["4 bytes" in said[0], "noVL" in said[1], len(said)] == [True, True, 2]
    copy(source, "a.jpg")
    said = capsys.readouterr().err
    assert all(name in said for name in ("tIME", "noVl", "bKGD", "pHYs", "'Author'"))


@pytest.mark.parametrize(
    ("per_metre", "held"), [(0.4, False), (1, True), (2**31 - 1, True), (2**31, False)]
)
def test_png_omits_a_resolution_that_it_cannot_hold(per_metre, held, rgb, tmp_path):
    with nullcontext() if held else pytest.warns(LossWarning, match="resolution"):
        write_image(tmp_path / "a.png", rgb, Metadata(dpi=(254, per_metre * 0.0254)))
    data = (tmp_path / "a.png").read_bytes()
    assert (b"pHYs" in data) == held
    if held:
        assert chunk(b"pHYs", struct.pack(">IIB", 10_000, per_metre, 1)) in data


def test_unknown_parts_of_other_formats(rgb, tmp_path, capsys):
    additions = {
        ".webp": lambda d: (
            b"RIFF" + (len(d) + 4).to_bytes(4, "little") + d[8:] + b"NOVL\4\0\0\0kept"
        ),
        ".jxl": lambda d: d + b"\0\0\0\x0cNOVLkept",
        ".gif": lambda d: d[:-1] + b"!\xff\x0bNOVL       \4kept\0;",
    }
    for suffix, add in additions.items():
        source = tmp_path / f"in{suffix}"
        write_image(source, rgb // 64, Metadata(xmp=XMP))
        source.write_bytes(add(source.read_bytes()))
        assert b"kept" in copy(source).read_bytes()
        assert capsys.readouterr().err == ""
        assert metadata_of(copy(source, f"{suffix[1:]}.png")).xmp == XMP
        assert "NOVL" in capsys.readouterr().err


def exiftool(*arguments):
    command = ["exiftool", "-q", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=True).stdout.splitlines()


@pytest.mark.skipif(
    not shutil.which("exiftool"), reason="needs ExifTool; .ci/run installs it"
)
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_exiftool_finds_no_tag_changed(suffix, flower, tmp_path, capsys):
    source, pixels = tmp_path / f"in{suffix}", flower[100:164, 200:280]
    (tmp_path / "camera.jpg").write_bytes(
        jpeg_bytes(pixels, exif=rich_exif(">", 1, pixels))
    )
    if suffix == ".tif":
        tifffile.imwrite(
            source,
            pixels,
            byteorder=">",
            iccprofile=PROFILE,
            resolution=(118, 118),
            resolutionunit=3,
        )
    else:
        Image.fromarray(pixels).save(
            source, icc_profile=PROFILE, dpi=(300, 300), quality=98, subsampling=0
        )
    exiftool(
        *(
            "-m",
            "-tagsfromfile",
            tmp_path / "camera.jpg",
            "-all:all",
            "-EXIF:Artist=Zoé",
        ),
        *("-GPSLatitude=48.5", "-GPSLatitudeRef=N", "-IPTC:Keywords=fog", "-XPTitle=é"),
        *(
            "-XMP-dc:Subject=mer",
            "-Comment=roll 7",
            "-Photoshop:CopyrightFlag=True",
            source,
        ),
    )
    target = copy(source, None, "--sigma", "3")
    before, after = (
        set(exiftool("-a", "-u", "-G1", "-s", "--System:all", "--StripOffsets", path))
        for path in (source, target)
    )
    assert any(NOTE_TEXT[:12] in line for line in before)
    assert before == after
    assert capsys.readouterr().err == ""
