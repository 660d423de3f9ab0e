"""What the command takes the planes of a file for."""

import numpy as np
import pytest
import tifffile
from files import copy
from numpy.testing import assert_array_equal
from pictures import as_file, pan, spectral_cube
from PIL import Image
from scipy import ndimage

from sklearn_qbrp import NoiseModel, deblur, denoise, inpaint
from sklearn_qbrp._noise import sigma
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import read_image, write_image

GREY = {"photometric": "minisblack"}


@pytest.fixture
def hyperstack(china, rng):
    """Times, slices, channels, rows and columns."""
    frames = spectral_cube(pan(china[150:, 100:], (8, 32, 40), 1), 2)
    clean = np.moveaxis(frames, 3, 1).reshape(2, 4, 2, 32, 40)
    return as_file(200 + clean + rng.normal(0, 20, clean.shape), np.uint16)


def each(stack, **settings):
    return np.stack([denoise(part, **settings) for part in stack])


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_file_names_its_axes(kind, hyperstack, tmp_path, capsys):
    def run(stack, axes, *options):
        source = tmp_path / "in.tif"
        tifffile.imwrite(source, stack, metadata={"axes": axes}, **GREY, **{kind: True})
        result = tifffile.imread(copy(source, None, "--overwrite", *options))
        return result, capsys.readouterr().out

    result, said = run(hyperstack, "TZCYX")
    expected = each(hyperstack, channels="bands", channel_axis=1, depth_axis=0)
    assert_array_equal(result, expected)
    assert "4 planes (Z) as a volume and 2 channels (C) as bands" in said

    video = hyperstack[0, :, 0]
    result, said = run(video, "TYX")
    assert_array_equal(result, denoise(video, depth_axis=0))
    assert "4 times (T) as a video" in said
    assert_array_equal(run(video, "TYX", "--stack=planes")[0], each(video))


@pytest.mark.parametrize(
    ("stack", "settings"),
    [
        ("volume", {"depth_axis": 0}),
        ("bands", {"channels": "bands", "channel_axis": 0}),
        (None, None),
    ],
)
def test_the_option_decides_for_plain_pages(
    stack, settings, hyperstack, tmp_path, capsys
):
    pages, source = hyperstack[0, :, 0], tmp_path / "in.tif"
    tifffile.imwrite(source, pages, metadata=None, **GREY)
    options = [f"--stack={stack}"] if stack else ["--overwrite"]
    result = tifffile.imread(copy(source, None, *options))
    assert_array_equal(result, denoise(pages, **settings) if stack else each(pages))
    assert (stack or "each plane alone") in capsys.readouterr().out


@pytest.mark.parametrize("stack", ["volume", "video"])
def test_an_animation_is_a_video_only_if_asked(stack, china, rng, tmp_path):
    clean = pan(china[150:, 100:], (3, 32, 40), 1)
    frames, source = as_file(clean + rng.normal(0, 20, clean.shape)), tmp_path / "a.png"
    first, *others = map(Image.fromarray, frames)
    first.save(source, save_all=True, append_images=others)
    alone = read_image(copy(source, "alone.png", "--sigma=20"))
    assert_array_equal(alone, each(frames, sigma=20))
    video = read_image(copy(source, "video.png", "--sigma=20", f"--stack={stack}"))
    assert_array_equal(video, denoise(frames, 20, depth_axis=0))


@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_many_samples_are_bands(planar, china, rng, tmp_path, capsys):
    clean = spectral_cube(china[150:214, 100:164], 9)
    cube = (clean + rng.normal(0, 1, clean.shape) * np.arange(10, 19)).astype("f")
    stored = np.moveaxis(cube, 2, 0) if planar == "separate" else cube
    source, profile = tmp_path / "in.tif", tmp_path / "noise.json"
    tifffile.imwrite(source, stored, planarconfig=planar, **GREY)
    result = read_image(copy(source, None, "--compare"))
    assert_array_equal(result, denoise(cube, channels="bands"))
    assert "9 samples as bands" in capsys.readouterr().out

    plot = f"--plot={tmp_path / 'noise.png'}"
    assert main(["noise", str(source), "-o", str(profile), plot]) == 0
    assert NoiseModel.load(profile).sigma == pytest.approx(np.arange(10, 19), rel=0.1)
    again = read_image(copy(source, "again.tif", f"--noise={profile}"))
    assert np.abs(again - result).mean() < 0.1


def test_a_preset_that_cannot_serve_a_stack(hyperstack, tmp_path, capsys):
    source = tmp_path / "in.tif"
    write_image(source, hyperstack[0, 0, 0])
    options = ["-o", str(tmp_path / "out.tif"), "--preset=paper", "--stack=volume"]
    assert main(["denoise", str(source), *options]) == 2
    assert "paper" in capsys.readouterr().err

    tifffile.imwrite(source, hyperstack[0, 0], imagej=True, metadata={"axes": "ZYX"})
    result = tifffile.imread(copy(source, None, "--preset=paper"))
    assert_array_equal(result, each(hyperstack[0, 0], preset="paper"))
    assert "each plane is denoised alone" in capsys.readouterr().err


@pytest.mark.parametrize(
    "option", ["--psf=bead.tif", "--psf=bead.npy", "--gaussian=1,1,1"]
)
def test_a_stack_is_deblurred_as_a_volume_if_its_psf_is_one(
    option, china, rng, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    bead = ndimage.gaussian_filter(np.pad([[[1.0]]], 4), 1, mode="constant")
    volume = ndimage.gaussian_filter(pan(china[150:, 100:, 1], (8, 40, 48), 3), 1)
    volume = rng.normal(volume, 1).astype("f4")
    for name, array in (("in", volume), ("bead", bead), ("flat", volume[0])):
        tifffile.imwrite(f"{name}.tif", array, photometric="minisblack")
    np.save("bead.npy", bead)
    assert main(["deblur", "in.tif", "flat.tif", "-o", "out/", option]) == 1
    expected = deblur(volume, (1, 1, 1), depth_axis=0)
    assert np.abs(tifffile.imread("out/in.tif") - expected).mean() < 0.2
    said = capsys.readouterr()
    assert "8 planes (Z) as a volume" in said.out
    assert "single plane, but the PSF is a volume" in said.err


def test_a_mask_may_be_a_stack(china, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    volume = pan(china[150:, 100:, 1], (5, 40, 48), 1).astype("f4")
    mask = rng.random(volume.shape) < 0.3
    for name, array in (("in", volume), ("mask", mask.astype("u1"))):
        tifffile.imwrite(f"{name}.tif", array, photometric="minisblack")
    assert main(["inpaint", "in.tif", "--mask=mask.tif", "-o", "out.tif"]) == 0
    assert np.array_equal(
        tifffile.imread("out.tif"), inpaint(volume, mask, depth_axis=0)
    )


@pytest.mark.parametrize(
    "line", ["denoise", "deblur --gaussian=1,1,1", "inpaint --sigma=auto"]
)
def test_a_stack_s_noise_is_estimated_once(line, hyperstack, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", hyperstack[0, :, 0])
    calls, estimate = [], sigma.model_slab
    monkeypatch.setattr(sigma, "model_slab", lambda *a: calls.append(1) or estimate(*a))
    assert main([*line.split(), "in.npy", "--stack=volume", "-o", "out.npy"]) == 0
    assert len(calls) == 1
