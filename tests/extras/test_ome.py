"""OME-XML never leads a reader from a result back to noisy planes."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
import tifffile
from files import copy
from numpy.testing import assert_array_equal

from sklearn_qbrp import denoise
from sklearn_qbrp.cli import main


@pytest.fixture
def stack(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    return rng.normal(500, 30, (4, 24, 32)).astype("u2")


def image(*places, times=4):
    """Describe a series whose planes are each in a file and on a page."""
    planes = "".join(
        f'<TiffData FirstT="{t}" IFD="{page}" PlaneCount="1">'
        f'<UUID FileName="{name}.ome.tif">urn:uuid:{name}</UUID></TiffData>'
        for t, (name, page) in enumerate(places)
    )
    return (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" '
        f'Type="uint16" SizeX="32" SizeY="24" SizeC="1" SizeZ="1" SizeT="{times}" '
        f'PhysicalSizeX="0.1">{planes}</Pixels></Image>'
    )


def whole_in(name):
    return image(*((name, page) for page in range(4)))


def write(name, planes, images, root="", **options):
    xml = f'<?xml version="1.0"?><OME{root}>{images}</OME>'
    path = Path("in", f"{name}.ome.tif")
    options |= {"description": xml, "metadata": None, "photometric": "minisblack"}
    tifffile.imwrite(path, planes, **options)
    return path


@pytest.mark.parametrize("known_as", ["run", "its_first_name"])
@pytest.mark.parametrize("name", ["b", "été & <b>", "two\nlines\x1b"])
def test_a_file_without_its_own_uuid_points_to_itself(known_as, name, stack):
    target = copy(
        write("run", stack, whole_in(known_as)), f"{name}.ome.tif", "--sigma=30"
    )
    with tifffile.TiffFile(target) as new:
        ElementTree.fromstring(new.ome_metadata)
        assert new.series[0].axes == "TYX"
        assert_array_equal(new.asarray(), denoise(stack, 30, depth_axis=0))


def test_one_position_of_several_is_described_alone(stack, capsys):
    images = whole_in("a") + whole_in("b")
    write("a", stack + 99, images)
    target = copy(write("b", stack, images), "c.ome.tif", "--sigma=30")
    with tifffile.TiffFile(target) as new:
        assert (len(new.series), "PhysicalSizeX" in new.ome_metadata) == (1, True)
        assert_array_equal(new.asarray(), denoise(stack, 30, depth_axis=0))
    assert "left out: the other files' images" in capsys.readouterr().err


def test_a_set_stays_one_only_under_its_own_names(stack, capsys):
    images = image(*((name, 0) for name in "abcd"))
    metamorph = [(33628, "I", 2, (0, 0))]
    for name, plane in zip("abcd", stack, strict=True):
        path = write(
            name, plane, images, f' UUID="urn:uuid:{name}"', extratags=metamorph
        )
    expected = [denoise(plane, 30) for plane in stack]
    assert main(["denoise", "in", "-o", "out", "--sigma=30"]) == 0
    assert_array_equal(tifffile.imread("out/a.ome.tif"), expected)
    assert "3 more file(s)" in capsys.readouterr().out

    assert_array_equal(tifffile.imread(copy(path, "e.tif", "--sigma=30")), expected[3])
    assert "left out: the OME description" in capsys.readouterr().err


def test_planes_that_are_only_promised_take_no_memory(stack):
    source = write("a", stack[0], image(("a", 0), times=10**13))
    assert_array_equal(tifffile.imread(copy(source), key=0), stack[0])
