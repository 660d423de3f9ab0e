"""OME-Zarr stores, as the zarr library writes and reads them."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
import zarr
from distributed import get_task_stream
from numpy.testing import assert_allclose, assert_array_equal
from pictures import gain, pan, spectral_cube

from sklearn_qbrp import denoise
from sklearn_qbrp._command import store
from sklearn_qbrp._files import ome_zarr
from sklearn_qbrp.cli import main

TYPES = {"t": "time", "c": "channel"}
FAST = {"preset": "fast"}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stack(china, rng):
    """Times, channels, planes, rows and columns."""
    volume = spectral_cube(pan(china[150:, 100:], (4, 35, 50), 1), 2)
    clean = np.moveaxis(np.array([volume, volume[:, ::-1]]), -1, 1)
    return rng.normal(clean + 200, 20).round().astype(np.uint16)


def describe(group, **attributes):
    is_new = group.metadata.zarr_format == 3
    group.attrs.update(
        {"ome": {"version": "0.5", **attributes}} if is_new else attributes
    )


def add_pyramid(group, pixels, axes, chunks=None, shards=None, **more):
    """Add two levels. The rows of the second are rounded up."""
    half = tuple(slice(None, None, 2 if axis in "yx" else 1) for axis in axes)
    chunks = chunks or tuple(16 if axis in "yx" else 1 for axis in axes)
    for path, level in (("s0", pixels), ("s1", pixels[half])):
        group.create_array(path, data=level, chunks=chunks, shards=shards)
    datasets = [
        {
            "path": f"s{n}",
            "coordinateTransformations": [
                {
                    "type": "scale",
                    "scale": [0.3 * 2**n if a in "yx" else 1 for a in axes],
                }
            ],
        }
        for n in range(2)
    ]
    named = [{"name": axis, "type": TYPES.get(axis, "space")} for axis in axes]
    describe(group, multiscales=[{"axes": named, "datasets": datasets}], **more)


def make(name, pixels, axes, format=3, **options):
    root = zarr.open_group(name, mode="w", zarr_format=format)
    add_pyramid(root, pixels, axes, omero={"name": "retina"}, **options)
    labels = root.create_group("labels")
    describe(labels, labels=["cells"])
    add_pyramid(labels.create_group("cells"), (pixels % 7).astype("u1"), axes)
    return name


def level(path):
    return zarr.open_array(path, mode="r")[...]


def all_but_pixels(store):
    files = (
        path.relative_to(store) for path in Path(store).rglob("*") if path.is_file()
    )
    return {
        path: (store / path).read_bytes()
        for path in files
        if path.parts[0] not in ("s0", "s1") or path.name.startswith((".z", "zarr"))
    }


def run(source, target, *options):
    return main(["denoise", source, "-o", target, "--preset=fast", *options])


@pytest.mark.parametrize(
    ("format", "options"),
    [
        (2, {"chunks": (2, 1, 3, 16, 20)}),
        (3, {"chunks": (1, 1, 2, 8, 8), "shards": (1, 2, 2, 16, 32)}),
    ],
)
def test_a_store_comes_back_denoised_and_whole(format, options, stack, capsys):
    assert run(make("a.ome.zarr", stack, "tczyx", format, **options), "b.ome.zarr") == 0
    assert (
        "took 4 planes (Z) as a volume and 2 channels (C) as bands and 2 times (T) "
        "one by one"
    ) in capsys.readouterr().out
    assert all_but_pixels(Path("b.ome.zarr")) == all_but_pixels(Path("a.ome.zarr"))
    axes = {"channels": "bands", "channel_axis": 0, "depth_axis": 1}
    result = level("b.ome.zarr/s0")
    assert_array_equal(result, [denoise(volume, **axes, **FAST) for volume in stack])
    even = np.pad(result, [(0, 0)] * 3 + [(0, 1), (0, 0)], "edge")
    means = even.reshape(2, 2, 4, 18, 2, 25, 2).mean(axis=(4, 6))
    assert_allclose(level("b.ome.zarr/s1"), means, atol=0.5)


@pytest.mark.parametrize(
    ("axes", "dtype", "settings"),
    [
        ("yx", "f4", {}),
        ("tyx", "i2", {"depth_axis": 0}),
        ("cyx", ">u2", {"channels": "bands", "channel_axis": 0}),
        ("zxy", "u2", {"depth_axis": 0}),
    ],
)
def test_the_axes_say_what_is_denoised_together(axes, dtype, settings, stack):
    pixels = (stack[0, 0] if len(axes) == 3 else stack[0, 0, 0]).astype(dtype)
    assert (
        run(make("a.zarr", pixels, axes, 2), "b.zarr", "--sigma=20", "--compare") == 0
    )
    expected = denoise(pixels, 20, **settings, **FAST)
    assert_allclose(level("b.zarr/s0"), expected, atol=0.5)
    assert level("b.zarr/s0").dtype == np.dtype(dtype)
    assert Path("b.compare.png").is_file()


@pytest.mark.parametrize(
    ("old", "new"),
    [(8, 4), (9, 4), (9, 5), (3, 1), (3, 2), (1, 1), (10, 3), (12, 8), (5, 1)],
)
def test_a_level_is_made_of_the_means_of_whole_blocks(old, new):
    edges = ome_zarr._edges(old, new)
    assert (len(edges), edges[0]) == (new + 1, 0)
    assert np.diff(edges).min() >= 1
    assert old - old // new < edges[-1] <= old or edges[-1] == old


def test_a_long_stack_is_cut_between_its_chunks(china, rng, monkeypatch):
    monkeypatch.setattr(store, "_MOST_PLANES", 8)
    monkeypatch.setattr(ome_zarr, "_BLOCK_VALUES", 1)
    clean = pan(china[150:, 100:, 1], (21, 32, 32), 1)
    noisy = rng.normal(clean, 20).astype("f4")
    assert (
        run(make("a.zarr", noisy, "zyx", chunks=(4, 32, 32)), "b.zarr", "--sigma=20")
        == 0
    )
    whole = denoise(noisy, 20, depth_axis=0, **FAST)
    assert min(map(gain, clean, whole, level("b.zarr/s0"))) > -0.6


def test_a_plate_in_a_folder_has_each_field_denoised(stack, capsys):
    plate = zarr.open_group("in/plate.zarr", mode="w")
    describe(plate, plate={"wells": [{"path": "A/1"}]})
    for index, plane in enumerate(stack[0, 0, :2]):
        add_pyramid(plate.create_group(f"A/1/{index}"), plane, "yx")
    Path("in/plate.zarr/notes.xml").write_text("<OME/>")
    assert run("in", "out", "--sigma=20") == 0
    assert not capsys.readouterr().err
    for index, plane in enumerate(stack[0, 0, :2]):
        assert_array_equal(
            level(f"out/plate.zarr/A/1/{index}/s0"), denoise(plane, 20, **FAST)
        )
    assert Path("out/plate.zarr/notes.xml").read_text() == "<OME/>"
    assert run("in", "out", "--skip-existing") == 0
    assert "skipped" in capsys.readouterr().out


def test_a_cluster_gives_the_same_result_and_its_warnings(stack, client, capsys):
    make("a.zarr", stack[0, 0], "zyx")
    scheduler = f"--scheduler={client.scheduler.address}"
    with get_task_stream(client) as ran:
        assert run("a.zarr", "b.zarr", scheduler) == 0
    assert ran.data
    assert_array_equal(level("b.zarr/s0"), denoise(stack[0, 0], depth_axis=0, **FAST))
    assert run("a.zarr", "b.zarr", scheduler, "--sigma=900", "--overwrite") == 0
    assert capsys.readouterr().err.count("The given sigma is 900") == 1


def test_a_damaged_chunk_leaves_the_old_result(stack, capsys):
    make("a.zarr", stack[0, 0], "zyx")
    make("b.zarr", stack[1, 1], "zyx")
    Path("a.zarr/s0/c/3/1/1").write_bytes(b"damaged")
    assert run("a.zarr", "b.zarr", "--overwrite") == 1
    assert sorted(os.listdir()) == ["a.zarr", "b.zarr"]
    assert_array_equal(level("b.zarr/s0"), stack[1, 1])
    assert "a chunk is damaged" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        ("denoise a.zarr -o b.tif", "written as a folder"),
        ("denoise a.zarr -o a.zarr", "--overwrite"),
        ("denoise a.zarr -o a.zarr/b.zarr", "Write elsewhere"),
        ("denoise a.zarr -o b.zarr --depth 8", "Leave out --depth"),
        ("denoise a.zarr/s0 -o b.zarr", "from_zarr"),
        ("deblur a.zarr -o b.zarr --gaussian 1", "qbrp denoise takes an OME-Zarr"),
        ("noise a.zarr", "qbrp denoise takes an OME-Zarr"),
        ("denoise a.zarr -o b.zarr --scheduler nonsense://a", "no Dask scheduler"),
    ],
)
def test_a_wrong_guess_is_told_the_cure(words, cure, stack, capsys):
    make("a.zarr", stack[0, 0, 0], "yx")
    assert main(words.split())
    assert re.search(cure, capsys.readouterr().err)
    assert os.listdir() == ["a.zarr"]
