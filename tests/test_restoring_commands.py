"""``qbrp inpaint``, ``qbrp deblur`` and ``--hot-pixels``."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pictures import as_file
from PIL import Image

from sklearn_qbrp import deblur, denoise, inpaint
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import Metadata, read_image, write_image

KERNEL = np.array([[0, 50, 100], [250, 0, 0]])
MASK = np.zeros((24, 40), bool)
MASK[10:13, 5:30] = True


@pytest.fixture(autouse=True)
def folder(rgb, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_image("in.png", rgb, Metadata(dpi=(254, 254)))


def run(command, *options):
    assert main([command, "in.png", "-o", "out.png", "--overwrite", *options]) == 0
    result, metadata = read_image("out.png", return_metadata=True)
    assert metadata.dpi == (254, 254)
    return result


@pytest.mark.parametrize(
    "picture",
    [
        MASK,
        MASK.astype(np.uint8),
        as_file(MASK[..., None] * [255, 0, 0]),
        as_file(MASK[..., None] * [0, 0, 0, 255]),
    ],
)
def test_masks_as_people_paint_them(picture, rgb, capsys):
    Image.fromarray(picture).save("mask.png")
    assert_array_equal(run("inpaint", "--mask=mask.png"), inpaint(rgb, MASK))
    assert capsys.readouterr().out.endswith("filled 75 pixel(s)\n")


def test_inpainting_fills_alpha_and_may_denoise(rgb):
    rgba = np.dstack([rgb, as_file(255 * ~MASK)])
    write_image("in.png", rgba, Metadata(dpi=(254, 254)))
    Image.fromarray(as_file(255 * MASK)).save("mask.jpg", quality=90)
    result = run("inpaint", "--mask=mask.jpg", "--sigma=9")
    assert_array_equal(result, inpaint(rgba, MASK, sigma=9))
    assert result[..., 3].min() == 255


def test_a_batch_spares_its_mask_and_goes_past_a_misfit(rgb, tmp_path, capsys):
    Image.fromarray(MASK).save("mask.png")
    write_image("a small one.png", rgb[:9])
    assert main(["inpaint", ".", "--mask=mask.png", "-o", "results"]) == 1
    assert [path.name for path in tmp_path.glob("results/*")] == ["in.png"]
    said = capsys.readouterr().err
    assert "40 x 9 pixels, but the mask is 40 x 24" in said
    assert "mask.png: skipped" in said


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("k.txt", b"# a shake\n0 50 100\n250 0 0\n\n"),
        ("k.csv", b'\xef\xbb\xbf"0",50,100\r\n250,0,0'),
        ("k.csv", "0;0,5;1\n2,5;0;0".encode("utf-16")),
        ("k.npy", None),
        ("k.png", None),
    ],
)
def test_kernels_as_people_save_them(name, content, rgb, tmp_path):
    np.save("k.npy", KERNEL)
    write_image("k.png", as_file(KERNEL))
    if content:
        (tmp_path / name).write_bytes(content)
    assert_array_equal(
        run("deblur", "--psf", name, "--sigma=3"), deblur(rgb, KERNEL, 3)
    )


def test_widths_and_gamma(rgb):
    result = run("deblur", "--gaussian=0.6,1.1", "--gamma=sRGB")
    assert_array_equal(result, deblur(rgb, (0.6, 1.1), gamma="srgb"))


@pytest.mark.parametrize("option", ["--gaussian=1,5", "--gamma=0.45"])
def test_a_likely_slip_is_refused(option, capsys):
    with pytest.raises(SystemExit):
        main(["deblur", "in.png", "-o", "out.png", "--gaussian=1", option])
    assert "is not" in capsys.readouterr().err


def test_a_width_is_no_file(capsys):
    assert main(["deblur", "in.png", "-o", "out.png", "--psf=1.5"]) == 2
    assert "--gaussian 1.5" in capsys.readouterr().err


def test_a_single_frame_is_no_video(rgb, capsys):
    assert_array_equal(run("denoise", "--sigma=9", "--stack=video"), denoise(rgb, 9))
    assert "one frame alone" in capsys.readouterr().out


def test_a_coloured_kernel_is_one_for_each_channel_unless_one_is_empty(rgb):
    kernels = np.dstack([KERNEL, KERNEL[::-1], KERNEL[:, ::-1]])
    for stored, meant in ((kernels, kernels), (KERNEL[..., None] * [1, 0, 0], KERNEL)):
        Image.fromarray(as_file(stored)).save("k.png")
        result = run("deblur", "--psf=k.png", "--sigma=3")
        assert_array_equal(result, deblur(rgb, meant, 3))


def test_a_gaussian(rgb):
    result = run("deblur", "--gaussian=0.8", "--strength=2", "--compare")
    assert_array_equal(result, deblur(rgb, 0.8, strength=2))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["inpaint", "--mask=white.png"], "hides every pixel"),
        (["inpaint", "--mask=absent.png"], "absent.png"),
        (["inpaint", "--mask=black.png", "-o", "black.png"], "would replace black.png"),
        (["deblur", "--psf=black.png"], "sums to zero"),
        (["deblur", "--gaussian=1e9"], "larger than any image"),
        (["deblur", "--psf=ragged.txt"], "differ in length"),
        (["deblur", "--psf=spoilt.csv"], "#DIV/0!"),
        (["deblur", "--psf=empty.npy"], "empty.npy cannot serve"),
    ],
)
def test_a_bad_mask_or_kernel_stops_all_work(arguments, words, tmp_path, capsys):
    Image.fromarray(MASK | True).save("white.png")
    Image.fromarray(MASK & False).save("black.png")
    (tmp_path / "ragged.txt").write_text("1 2\n3")
    (tmp_path / "spoilt.csv").write_text("#DIV/0!,2\n3,4")
    (tmp_path / "empty.npy").touch()
    command, *options = arguments
    assert main([command, "in.png", "-o", "out.png", "--overwrite", *options]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out.png").exists()


def test_hot_pixels_are_filled_only_if_asked(clean, rng, capsys):
    image = as_file(clean / 2 + rng.normal(0, 3, clean.shape))
    image[20, 30] = 255
    write_image("in.png", image, Metadata(dpi=(254, 254)))
    assert run("denoise")[20, 30].min() > 200
    result = run("denoise", "--hot-pixels")
    assert_array_equal(result, denoise(image, hot_pixels=True))
    assert np.abs(result - clean / 2)[20, 30].max() < 15
    assert "filled 1 hot pixel(s)" in capsys.readouterr().out


def test_parts_erased_from_a_picture_are_a_mask(rgb, capsys):
    write_image("mask.png", np.dstack([rgb, as_file(255 * ~MASK)]))
    assert_array_equal(run("inpaint", "--mask=mask.png"), inpaint(rgb, MASK))
    assert "parts erased" in capsys.readouterr().err


def test_a_mask_that_seems_inverted_gets_a_warning(rgb, rng, capsys):
    large = np.indices(MASK.shape)[1] < 12
    for mask, inverted in (
        (MASK, True),
        (large, True),
        (rng.random(MASK.shape) < 0.2, False),
    ):
        np.save("mask.npy", ~mask)
        run("inpaint", "--mask=mask.npy", "--preset=fast")
        assert ("give --invert-mask" in capsys.readouterr().err) == inverted
    turned = run("inpaint", "--mask=mask.npy", "--invert-mask")
    assert_array_equal(turned, inpaint(rgb, mask))


@pytest.mark.parametrize(
    "line", ["inpaint --mask", "deblur --psf", "denoise --sigma-map"]
)
def test_the_limit_holds_for_every_aid(line, capsys):
    with open("huge.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
        np.lib.format.write_array_header_1_0(file, header)
    assert main([*line.split(), "huge.npy", "in.png", "-o", "out.png"]) == 2
    assert "10,000,000,000 pixels" in capsys.readouterr().err
