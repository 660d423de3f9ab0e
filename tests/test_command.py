import os
import signal
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from sklearn_qbrp import denoise
from sklearn_qbrp._command import demo, file
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import read_image, write_image
from sklearn_qbrp.metrics import psnr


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
        p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file()
    )


def test_one_file(photo, capsys):
    assert qbrp("photo.png -o new/clean.PNG --compare") == 0
    assert "noise sigma 2" in capsys.readouterr().out
    assert_array_equal(read_image("new/clean.PNG"), denoise(photo))
    comparison = read_image("new/clean.compare.png")
    assert_array_equal(comparison[-64:, :72], photo)
    assert_array_equal(comparison[-64:, 166:238], denoise(photo))


def test_a_stack_is_compared_where_it_has_most_contrast(photo):
    write_image("film.png", np.array([photo * 0, photo, photo // 9, photo // 7]))
    assert qbrp("film.png -o clean.png --sigma 20 --compare") == 0
    comparison = read_image("clean.compare.png")
    assert_array_equal(comparison[-64:, :72], photo)
    assert_array_equal(comparison[-64:, 166:238], read_image("clean.png")[1])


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
    for index, name in enumerate(["a/x.png", "b/x.png", "c/X.PNG", "b/x.compare.png"]):
        Path(name).parent.mkdir(exist_ok=True)
        write_image(name, photo[index:])
    assert qbrp("a b c a/x.png -o out --sigma 0 --overwrite --compare") == 0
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
        ("photo.png -o a.xyz", "extension"),
        ("photo.png -o a.heic", "HEIC can only be read"),
        ("photo.png photo.png -o a.png", "folder"),
        (". -o photo.png/", "folder"),
        ("photo.png -o a.png --format jpg", "contradicts"),
        ("photo.png -o a.png --quality 80", "no quality"),
        ("photo.png -o out --format jpg --depth 16", "cannot hold --depth 16"),
        ("photo.png -o a.png --depth float", "TIFF or JPEG XL"),
        ("photo.png -o out --overwrite --skip-existing", "exclude"),
        ("photo.png -o out --patch-size 99", "patch_size"),
        ("photo.png -o out --threads 99999", "n_threads"),
        ("photo.png -o out --noise none.json", "none.json"),
    ],
)
def test_bad_arguments_end_it_before_any_work(line, cause, photo, capsys):
    assert qbrp(line) == 2
    assert cause in capsys.readouterr().err
    assert os.listdir() == ["photo.png"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("photo.png -o a.png --max-pixels 100", "--max-pixels"),
        ("photo.png -o photo.png/a.png", "photo.png"),
        (f"photo.png -o {'a' * 300}.png", "too long"),
        ("photo.png -o out --overwrite", "not a regular file"),
        ("photo.png -o a.jxl", "needs imagecodecs"),
        ("photo.png -o new --depth float", "PNG cannot hold --depth float"),
        ("frames.png -o a.jpg", "2 frames"),
    ],
)
def test_what_cannot_be_written_is_not_denoised(
    line, cause, photo, capsys, monkeypatch
):
    write_image("frames.png", [photo, photo])
    Path("out/photo.png").mkdir(parents=True)
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    monkeypatch.setattr(file, "treat_frames", lambda *_, **__: pytest.fail("denoised"))
    assert qbrp(line) == 1
    assert cause in capsys.readouterr().err
    assert names(".") == ["frames.png", "photo.png"]


def test_a_batch_resumes(photo, capsys):
    write_image("second.bmp", photo[::-1])
    assert qbrp("photo.png -o . --format JPG --compare --sigma 9") == 0
    done = Path("photo.jpg").read_bytes()
    assert (
        qbrp("photo.png second.bmp -o . --format jpg --skip-existing --sigma 30") == 0
    )
    assert "photo.png: skipped, photo.jpg exists" in capsys.readouterr().out
    assert Path("photo.jpg").read_bytes() == done
    finished = names(".")
    assert "second.jpg" in finished
    Path("photo.compare.png").unlink()
    assert qbrp(". -o . --format jpg --skip-existing") == 0
    assert names(".") == finished[1:]


def test_no_input_is_passed_over_in_silence(photo, capsys):
    for name in ["in/a.png", "in/Out/b.png", "in/.c.png", "in/.git/d.png"]:
        Path(name).parent.mkdir(exist_ok=True)
        write_image(name, photo[:8, :8])
    Path("in/.DS_Store").write_text("no picture")
    Path("in/shot.cr3").write_bytes(b"\0\0\0\x18ftypcrx " + bytes(20))
    assert qbrp("in -o results --sigma 0") == 0
    assert names("results") == ["Out/b.png", "a.png"]
    said = dict(line.split(": ")[1:3] for line in capsys.readouterr().err.splitlines())
    assert [Path(name).name for name in said] == [".c.png", "shot.cr3", ".git"]
    assert "camera raw" in said[str(Path("in/shot.cr3"))]


def link(name, target):
    with suppress(OSError):
        Path(name).symlink_to(target)
    if sys.platform == "win32" and not Path(name).is_symlink():
        pytest.skip("this Windows makes no symbolic links")


def test_links_are_followed_but_not_in_a_circle(photo, capsys):
    for name in ["in/a.png", "far/e.png"]:
        Path(name).parent.mkdir()
        write_image(name, photo[:8, :8])
    for name, target in [("alias.png", "a.png"), ("linked", "../far"), ("loop", ".")]:
        link(f"in/{name}", target)
    assert qbrp("in -o results --sigma 0") == 0
    assert names("results") == ["a.png", "alias.png", "linked/e.png"]
    assert "loop: skipped" in capsys.readouterr().err


def test_a_link_does_not_get_a_file_denoised_twice(photo):
    link("alias.png", "photo.png")
    assert qbrp(". -o . --overwrite --sigma 20") == 0
    assert Path("alias.png").is_symlink()
    assert_array_equal(read_image("photo.png"), denoise(photo, 20))


@pytest.mark.parametrize("suffix", [".jpg", ".webp"])
def test_a_small_file_stays_small_unless_a_quality_is_given(suffix, china, photo):
    Image.fromarray(china).save(f"a{suffix}", quality=20)
    assert qbrp(f"a{suffix} -o usual --sigma 1 --preset fast") == 0
    assert qbrp(f"a{suffix} -o best --sigma 1 --preset fast --quality 100") == 0
    given, usual, best = (Path(f, f"a{suffix}") for f in (".", "usual", "best"))
    assert usual.stat().st_size <= 3 * given.stat().st_size < best.stat().st_size
    assert psnr(read_image(given), read_image(usual)) > 36


@pytest.mark.parametrize(
    ("values", "dtype"), [((300, 3800), "u2"), ((2, 40), "u1"), ((30000, 31000), "u2")]
)
def test_the_comparison_is_stretched_to_the_data(values, dtype, photo):
    write_image(
        "dim.png", np.linspace(*values, 160).astype(dtype) + np.zeros((40, 1), dtype)
    )
    assert qbrp("dim.png -o a.png --compare --sigma 0") == 0
    row = read_image("a.compare.png")[-1, :, 0]
    for panel in (row[:160], row[-160:]):
        assert np.abs(panel - np.linspace(0, 255, 160)).max() < 8


@pytest.mark.parametrize(
    "option",
    [
        "--sigma=-1",
        "--sigma=7,5",
        "--rank=0",
        "--strength=nan",
        "--strength=1,1,1",
        "--quality=101",
        "--depth=12",
        "--format=heic",
    ],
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
    lines = capsys.readouterr().out.splitlines()[1:6]
    shot, blind, noisy, paper, balanced = (float(line[30:37]) for line in lines)
    assert shot + 1 < blind
    assert noisy + 5 < paper < balanced
    assert main(["demo", "-o", "photo.png"]) == 1
    assert names(".") == ["photo.png", "qbrp-demo.png"]


@pytest.mark.skipif(os.name != "posix", reason="needs such names, pipes and signals")
class TestOnUnix:
    def test_names_cannot_steer_the_terminal(self, photo, capsys):
        name = "red\x1b[31m\n\u202e.png"
        write_image(name, photo)
        assert qbrp("-o out/ --sigma 0", name, "no" + name) == 1
        assert main(["noise", name, "-o", name + ".json"]) == 0
        assert main(["inpaint", name, "-o", "x.png", "--mask", name]) == 2
        with pytest.raises(SystemExit):
            main(["demo", name])
        said = "".join(capsys.readouterr())
        assert said.count(r"red\x1b[31m\n\u202e.png") == said.count("red\\x1b") > 6
        assert not {"\x1b", "\u202e"} & set(said)

    def test_a_closed_pipe_is_no_fault_of_a_file(self, photo):
        write_image("second.png", photo)
        reader, writer = os.pipe()
        os.close(reader)
        command = [sys.executable, "-m", "sklearn_qbrp", "denoise", ".", "-o", "out"]
        run = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
        os.close(writer)
        assert (run.returncode, run.stderr, len(names("out"))) == (0, b"", 2)

    @pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM"])
    def test_a_signal_leaves_no_temporary_file(self, name, photo, monkeypatch, request):
        number = getattr(signal, name)
        # A job in the background may have been told to ignore it.
        before = signal.signal(number, signal.SIG_DFL)
        request.addfinalizer(lambda: signal.signal(number, before))
        monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(number))
        assert qbrp("photo.png -o a.png --sigma 0") == 128 + number
        assert (names("."), signal.getsignal(number)) == (["photo.png"], signal.SIG_DFL)
