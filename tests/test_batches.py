"""The command's batches, whose reading and writing overlap the denoising."""

import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pictures import as_file
from scipy import ndimage

from sklearn_qbrp import denoise
from sklearn_qbrp._command import file
from sklearn_qbrp._files.codecs import pillow
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import read_image, write_image

COMMAND = ["denoise", "in", "-o", "out"]


@pytest.fixture
def photos(noisy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    photos = {f"{name}.png": as_file(noisy[n:]) for n, name in enumerate("abcd")}
    for name, pixels in photos.items():
        write_image(f"in/{name}", pixels)
    return photos


def before(monkeypatch, name, action):
    """Call ``action`` with the first argument of each call of a step."""
    step = getattr(file, name)

    def wrapped(first, *others):
        action(first)
        return step(first, *others)

    monkeypatch.setattr(file, name, wrapped)


def test_the_neighbours_are_read_and_written_meanwhile(photos, monkeypatch):
    # Reading c, treating b and writing a must all be under way at once.
    meeting = threading.Barrier(3, timeout=60)
    height = len(photos["b.png"])
    before(monkeypatch, "read_as_meant", lambda p: p.stem == "c" and meeting.wait())
    before(monkeypatch, "write_frames", lambda p: p.stem == "a" and meeting.wait())
    before(
        monkeypatch,
        "treat_frames",
        lambda frames: len(frames[0].pixels) == height and meeting.wait(),
    )
    assert main(COMMAND) == 0
    for name, pixels in photos.items():
        assert_array_equal(read_image(f"out/{name}"), denoise(pixels))


@pytest.mark.parametrize("reason", ["one thread", "large files", "no threads"])
def test_files_can_go_one_at_a_time(reason, photos, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    threads = set()
    for name in ("read_as_meant", "write_frames"):
        before(monkeypatch, name, lambda _: threads.add(threading.current_thread()))
    if reason == "large files":
        monkeypatch.setattr(file, "_MOST_BYTES_ASIDE", 100)
    elif reason == "no threads":
        monkeypatch.setattr(threading.Thread, "start", refuse)
    assert main(COMMAND + ["--threads", "1"] * (reason == "one thread")) == 0
    assert threads == {threading.main_thread()}
    assert sorted(path.name for path in Path("out").iterdir()) == list(photos)


def test_each_message_has_its_own_file_and_its_turn(photos, monkeypatch, capsys):
    Path("in/b.png").write_bytes(Path("in/b.png").read_bytes()[:200])
    for name in ("read_as_meant", "write_frames"):
        before(
            monkeypatch,
            name,
            lambda path, step=name: warnings.warn(f"{step} {path.stem}", stacklevel=1),
        )
    assert main(COMMAND) == 1
    lines = capsys.readouterr().err.splitlines()
    assert "b.png: cannot read" in lines.pop(2)
    assert lines == [
        f"qbrp: {Path('in', name)}.png: {step} {name}"
        for name in "acd"
        for step in ("read_as_meant", "write_frames")
    ]


def test_ctrl_c_lets_a_finished_result_reach_the_disk(photos, monkeypatch):
    interrupted = threading.Event()

    def interrupt(frames):
        if len(frames[0].pixels) == len(photos["b.png"]):
            interrupted.set()
            raise KeyboardInterrupt

    before(monkeypatch, "treat_frames", interrupt)
    before(monkeypatch, "write_frames", lambda _: interrupted.wait(60))
    assert main(COMMAND) == 130
    assert_array_equal(read_image("out/a.png"), denoise(photos["a.png"]))
    assert [path.name for path in Path("out").glob("*.png")] == ["a.png"]


def test_a_small_file_waits_for_no_slow_import(photos, rng):
    grain = ndimage.gaussian_filter(rng.normal(0, 30, (80, 96, 3)), (1, 1, 0))
    write_image("in/d.png", as_file(128 + grain))
    code = f"import sys, sklearn_qbrp.cli as c; c.main({COMMAND}); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    slow = {"joblib", "sklearn", "scipy.linalg", "scipy.sparse", "scipy.special"}
    assert Path("out/d.png").exists()
    assert slow & set(run.stdout.split()) == set()


@pytest.mark.parametrize("repeats", [False, True])
def test_a_large_png_is_hardly_larger_for_being_quick(repeats, rng, tmp_path):
    pixels = as_file(rng.normal(128, 5, (600, 640, 3)))
    if repeats:
        pixels = np.tile(pixels[:, :160], (1, 4, 1))
    write_image(tmp_path / "a.png", pixels)
    assert_array_equal(read_image(tmp_path / "a.png"), pixels)
    usual = pillow.encode(pillow.to_image(pixels), "PNG")
    assert (tmp_path / "a.png").stat().st_size < 1.15 * len(usual)
