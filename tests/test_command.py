import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from sklearn_qbrp import denoise
from sklearn_qbrp._command import demo
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import read_image, write_image


@pytest.fixture
def photo(noisy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pixels = np.clip(noisy, 0, 255).astype(np.uint8)
    write_image("photo.png", pixels)
    return pixels


def qbrp(line, *more):
    return main(["denoise", *line.split(), *more])


def names(folder):
    return sorted(
        str(p.relative_to(folder)) for p in Path(folder).rglob("*") if p.is_file()
    )


def test_one_file(photo, capsys):
    assert qbrp("photo.png -o new/clean.PNG --compare") == 0
    assert "noise sigma 2" in capsys.readouterr().out
    assert_array_equal(read_image("new/clean.PNG"), denoise(photo))
    comparison = read_image("new/clean.compare.png")
    assert_array_equal(comparison[-64:, :72], photo)
    assert_array_equal(comparison[-64:, 166:238], denoise(photo))


def test_options_reach_the_denoiser(photo):
    options = (
        "--sigma 9,10,11 --strength 2 --preset fast --rank 3 --patch-size 5 --threads 1"
    )
    assert qbrp(f"photo.png -o clean.bmp {options}") == 0
    expected = denoise(
        photo, [9, 10, 11], strength=2, preset="fast", rank=3, patch_size=5
    )
    assert_array_equal(read_image("clean.bmp"), expected)


def test_colour_noise_alone(photo):
    assert qbrp("photo.png -o clean.png --strength 0,1") == 0
    assert_array_equal(read_image("clean.png"), denoise(photo, strength=(0, 1)))


def test_nothing_is_replaced_unasked(photo, capsys):
    assert qbrp("photo.png -o photo.png") == qbrp(". -o .") == 1
    assert "--overwrite" in capsys.readouterr().err
    assert_array_equal(read_image("photo.png"), photo)
    assert qbrp("photo.png -o photo.png --overwrite") == 0
    assert_array_equal(read_image("photo.png"), denoise(photo))
    assert names(".") == ["photo.png"]


def test_inputs_never_share_an_output(photo):
    for index, name in enumerate(["a/x.png", "b/x.png", "b/X.PNG", "b/x.compare.png"]):
        Path(name).parent.mkdir(exist_ok=True)
        write_image(name, photo[index:])
    assert qbrp("a b a/x.png -o out --sigma 0 --overwrite --compare") == 0
    assert len({name.lower() for name in names("out")}) == 8
    heights = {len(read_image(f"out/{name}")) for name in names("out")}
    assert heights >= {64, 63, 62, 61}
    # Nor does a result land on another input.
    assert qbrp("a/x.png b/x.png -o b --sigma 0 --overwrite") == 0
    assert len(read_image("b/x.png")) == 63


def test_a_bad_file_costs_one_line(photo, capsys):
    Path("in/deep").mkdir(parents=True)
    whole = Path("photo.png").read_bytes()
    Path("in/cut.png").write_bytes(whole[:500])
    Path("in/text.jpg").write_text("not a picture")
    Path("in/notes.txt").write_text("not a picture")
    Path("in/deep/été à la mer.JPG").write_bytes(whole)
    Path("in/scan").write_bytes(whole)
    assert qbrp("missing.png in -o out") == 1
    lines = capsys.readouterr().err.splitlines()
    for name, cause in [
        ("missing.png", "No such file"),
        ("cut.png", "truncated"),
        ("text.jpg", "not a PNG"),
        ("notes.txt", "skipped"),
    ]:
        assert [cause in line for line in lines if name in line] == [True]
    assert names("out") == ["deep/été à la mer.JPG", "scan.png"]
    with Image.open("out/deep/été à la mer.JPG") as image:
        assert image.format == "JPEG"


def test_losses_are_said(photo, capsys):
    write_image("alpha.png", np.dstack([photo, photo[..., 0]]))
    assert qbrp("alpha.png -o flat.jpg") == 0
    assert "alpha.png: JPEG cannot hold alpha" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("photo.png -o a.gif", "extension"),
        ("photo.png photo.png -o a.png", "folder"),
        ("photo.png -o a.png --max-pixels 100", "--max-pixels"),
    ],
)
def test_refusals(line, cause, photo, capsys):
    assert qbrp(line) == 1
    assert cause in capsys.readouterr().err
    assert names(".") == ["photo.png"]


@pytest.mark.parametrize(
    "option",
    ["--sigma=-1", "--sigma=7,5", "--rank=0", "--strength=nan", "--strength=1,1,1"],
)
def test_bad_options(option, capsys):
    with pytest.raises(SystemExit, match="2"):
        qbrp("a.png -o b.png", option)
    assert option.split("=")[0] in capsys.readouterr().err.splitlines()[-1]


def test_version_needs_no_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "sklearn_qbrp", "--version"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["qbrp", version("sklearn-qbrp")]
    assert "numpy" not in run.stderr


def test_demo_replaces_only_its_own_picture(photo, china, monkeypatch, capsys):
    monkeypatch.setattr(demo, "load_sample_image", lambda _: china[150:198, 100:164])
    assert main(["demo"]) == main(["demo"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:4]]
    assert [row[0] for row in rows] == ["noisy", "paper", "balanced"]
    assert float(rows[0][1]) + 5 < float(rows[1][1]) < float(rows[2][1])
    assert main(["demo", "-o", "photo.png"]) == 1
    assert names(".") == ["photo.png", "qbrp-demo.png"]
