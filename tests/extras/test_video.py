"""Video files, as PyAV writes and reads them."""

import os
import re
import sys
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import pan
from PIL import Image

from sklearn_qbrp import denoise
from sklearn_qbrp._command import film as film_job
from sklearn_qbrp._files.films.pixels import Coding
from sklearn_qbrp.cli import main
from sklearn_qbrp.metrics import psnr

TICK = Fraction(1, 1000)
TAGS = {"color_range": 1, "color_primaries": 9, "color_trc": 18, "colorspace": 9}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def scene(china):
    return pan(china[150:, 100:], (12, 48, 64), 1).astype(np.uint8)


def with_noise(scene, sigma=15):
    noisy = np.random.default_rng(0).normal(scene, sigma)
    return noisy.round().clip(0, 255).astype(np.uint8)


def make(
    name, images, codec="ffv1", pixels="yuv420p", times=None, more=None, **options
):
    """Write a film. ``more`` adds to it, and returns packets for its other streams."""
    times = times or range(0, 40 * len(images), 40)
    with av.open(str(name), "w") as file:
        stream = file.add_stream(codec, 25, options)
        context = stream.codec_context
        context.height, context.width = images.shape[1:3]
        context.pix_fmt = pixels
        if not str(name).endswith((".avi", ".mpg")):
            context.time_base = stream.time_base = TICK
        packets = more(file, stream) if more else []
        for time, image in zip(times, images, strict=True):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image))
            frame = frame.reformat(format=pixels)
            frame.pts, frame.time_base = time, TICK
            packets += stream.encode(frame)
        file.mux(
            sorted(packets + stream.encode(None), key=lambda p: p.dts * p.time_base)
        )
    return Path(name)


def frames_of(name):
    with av.open(str(name)) as file:
        return list(file.decode(video=0))


def colours(name):
    return np.array([frame.to_ndarray(format="rgb24") for frame in frames_of(name)])


def packets_of(name, kind):
    with av.open(str(name)) as file:
        found = (p for p in file.demux() if p.stream.type == kind and p.size)
        return [(p.pts and float(p.pts * p.time_base), bytes(p)) for p in found]


def run(source, target, *options, command="denoise"):
    return main([command, str(source), "-o", str(target), "--preset=fast", *options])


def with_everything(file, video):
    for name, value in TAGS.items():
        setattr(video.codec_context, name, value)
    video.codec_context.sample_aspect_ratio = Fraction(4, 3)
    video.set_display_rotation(90)
    file.metadata["title"] = "Harbour"
    sound = file.add_stream("aac", 8000, layout="mono")
    sound.metadata["language"] = "fra"
    words = file.add_mux_stream("mov_text" if file.format.name == "mp4" else "subrip")
    words.time_base = TICK
    text = "Écoute".encode()
    line = av.Packet(len(text).to_bytes(2) * (file.format.name == "mp4") + text)
    line.stream, line.time_base, line.pts, line.dts = words, TICK, 100, 100
    line.duration = 200
    tone = np.sin(np.arange(4000, dtype="f4"))[None]
    samples = av.AudioFrame.from_ndarray(tone, "fltp", "mono")
    samples.sample_rate, samples.pts = 8000, 0
    return [line, *sound.encode(samples), *sound.encode(None)]


@pytest.mark.parametrize(
    ("source", "target"), [("a.mp4", "b.mkv"), ("a.mp4", "b.mov"), ("a.mkv", "b.mkv")]
)
def test_a_film_comes_back_denoised_and_whole(source, target, scene, capsys):
    times = np.cumsum([0, *[40, 33, 67] * 4])[:12].tolist()
    make(
        source,
        with_noise(scene),
        "libx264",
        "yuv420p10le",
        times,
        with_everything,
        crf="8",
    )
    make("clean.mkv", scene, pixels="yuv420p10le", more=with_everything)
    assert run(source, target) == 0
    said = capsys.readouterr()
    assert "took 12 frame(s) as a video; wrote hevc" in said.out
    assert not said.err
    clean = colours("clean.mkv")
    assert psnr(clean, colours(target)) > psnr(clean, colours(source)) + 3
    for old, new in zip(frames_of(source), frames_of(target), strict=True):
        assert new.time == pytest.approx(old.time, abs=1e-4)
        assert (new.format.name, new.rotation) == ("yuv420p10le", 90)
        assert {name: getattr(new, name) for name in TAGS} == TAGS
    (old_times, old), (new_times, new) = (
        zip(*packets_of(name, "audio"), strict=True) for name in (source, target)
    )
    assert new == old
    assert_allclose(new_times[1:], old_times[1:], atol=1e-3)
    ((time, text),) = (p for p in packets_of(target, "subtitle") if len(p[1]) > 2)
    assert time == pytest.approx(
        packets_of(source, "subtitle")[-1][0] if source == "a.mkv" else 0.1
    )
    assert text.endswith("Écoute".encode())
    with av.open(target) as file:
        assert file.metadata["title"] == "Harbour"
        assert file.streams.audio[0].language == "fra"
        assert file.streams.video[0].sample_aspect_ratio == Fraction(4, 3)


@pytest.mark.parametrize(
    ("codec", "pixels", "target"),
    [
        *(("ffv1", name, "b.mkv") for name in ("yuv420p", "yuv410p", "yuva422p10le")),
        *(("ffv1", name, "b.mkv") for name in ("gray16le", "yuv444p16le", "bgra")),
        ("ffv1", "gbrp12le", "b.mov"),
        ("ffv1", "bgr0", "b.mp4"),
        ("ffv1", "yuv420p", "b.webm"),
        ("mjpeg", "yuvj422p", "b.mkv"),
        ("rawvideo", "uyvy422", "b.mkv"),
        ("libx264", "yuv444p", "b.mp4"),
    ],
)
def test_with_no_noise_every_sample_stays(codec, pixels, target, rng):
    width = 38 if pixels == "uyvy422" else 37
    source = make("a.mkv", rng.integers(0, 256, (3, 35, width, 3), "u1"), codec, pixels)
    lossless = [] if codec in ("ffv1", "rawvideo") else ["--quality=100"]
    assert run(source, target, "--sigma=0", *lossless) == 0
    before, after = frames_of(source), frames_of(target)
    coding = Coding.of(before[0])
    assert Coding.of(after[0]).format == coding.format
    assert_array_equal(coding.decode(after), coding.decode(before))
    assert (after[0].color_range == 2) == (
        before[0].color_range == 2
    ) or "yuv" not in pixels


@pytest.mark.parametrize("space", ["ITU601", "ITU709"])
@pytest.mark.parametrize("range", ["MPEG", "JPEG"])
def test_the_colours_are_those_that_ffmpeg_shows(space, range, scene):
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(scene[0]))
    frame = frame.reformat(
        format="yuv444p", dst_colorspace=space, dst_color_range=range
    )
    frame.colorspace = {"ITU601": 6, "ITU709": 1}[space]
    assert_allclose(Coding.of(frame).decode([frame])[0], scene[0], atol=2.5)


@pytest.mark.parametrize("count", [1, 7, 8, 9, 12, 13, 30])
def test_windows_write_each_frame_once_and_far_from_their_ends(count):
    written = []
    for window, part in film_job.windows(iter(range(count)), 8, 2):
        assert window == list(range(window[0], window[0] + min(count, 8)))
        for frame in window[part]:
            assert {max(frame - 2, 0), min(frame + 2, count - 1)} <= set(window)
        written += window[part]
    assert written == list(range(count))


def test_no_seam_shows_between_windows(china, monkeypatch):
    monkeypatch.setattr(film_job, "_MOST_SLABS", 1)
    scene = pan(china[150:, 100:], (60, 48, 48), 1).astype(np.uint8)
    noisy = with_noise(scene, 25)
    assert run(make("a.mkv", noisy, pixels="bgr0"), "b.mkv", "--sigma=25") == 0
    whole = denoise(noisy, 25, depth_axis=0, preset="fast")
    streamed, at_once = ([*map(psnr, scene, x)] for x in (colours("b.mkv"), whole))
    assert np.subtract(streamed, at_once).min() > -0.35
    assert np.mean(streamed) > np.mean(at_once) - 0.1


def test_the_default_quality_keeps_the_work(scene):
    make("clean.mkv", scene)
    make("a.mp4", with_noise(scene), "libx264", crf="10")
    for name, options in {
        "b.mp4": [],
        "c.mp4": ["--quality=100"],
        "d.mp4": ["--quality=30"],
    }.items():
        assert run("a.mp4", name, *options) == 0
    usual, lossless, poor = (
        psnr(colours("clean.mkv"), colours(f"{n}.mp4")) for n in "bcd"
    )
    assert usual > lossless - 0.5 > poor


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.avi", "libx264"),
        ("a.avi", "mpeg4"),
        ("a.ts", "libx264"),
        ("a.mpg", "mpeg2video"),
    ],
)
def test_a_folder_takes_films_beside_pictures(name, codec, scene, capsys):
    os.mkdir("in")
    make(f"in/{name}", scene, codec)
    Image.fromarray(scene[0]).save("in/still.png")
    assert run("in", "out", "--format=bmp", "--compare") == 0
    names = ["a.compare.png", "a.mkv", "still.bmp", "still.compare.png"]
    assert sorted(os.listdir("out")) == names
    times = [frame.time for frame in frames_of("out/a.mkv")]
    assert_allclose(times, 0.04 * np.arange(12))
    assert psnr(colours(f"in/{name}"), colours("out/a.mkv")) > 33
    assert not capsys.readouterr().err
    assert run("in", "out", "--format=bmp", "--skip-existing") == 0
    assert capsys.readouterr().out.count("skipped") == 2


def test_a_timecode_and_a_phone_s_tags_stay(scene, capsys):
    tags = {"timecode": "01:02:03:04", "com.apple.quicktime.make": "Apple"}
    with av.open("a.mov", "w", options={"movflags": "use_metadata_tags"}) as file:
        file.metadata.update(tags)
        stream = file.add_stream("libx264", 25, width=64, height=48)
        frames = map(av.VideoFrame.from_ndarray, np.ascontiguousarray(scene))
        file.mux([packet for f in [*frames, None] for packet in stream.encode(f)])
    assert run("a.mov", "b.mov", "--sigma=0") == 0
    assert not capsys.readouterr().err
    with av.open("b.mov") as file:
        assert file.streams.data[0].metadata["timecode"] == tags["timecode"]
        assert file.metadata["com.apple.quicktime.make"] == "Apple"


def test_what_a_container_cannot_hold_is_named(scene, capsys):
    assert (
        run(
            make("a.mkv", scene, "libx264", more=with_everything), "b.webm", "--sigma=0"
        )
        == 0
    )
    said = capsys.readouterr().err
    assert "audio stream 1 (aac) cannot be copied into webm" in said
    assert re.search("subtitle stream 2 .* cannot be copied", said)
    assert re.search("This is left out: .*the pixels' aspect ratio", said)
    assert run(make("deep.mkv", scene, pixels="gray16le"), "c.webm") == 1
    assert "64 x 48 pixels in gray16le. Write an .mkv" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "codec", "damage"),
    [
        *((name, "libx264", "cut") for name in ("a.mp4", "a.mkv", "a.avi")),
        *((name, "libx264", "header") for name in ("a.mp4", "a.mkv")),
        ("a.mkv", "ffv1", "pixels"),  # Few codecs have a checksum.
    ],
)
def test_a_damaged_film_leaves_nothing(name, codec, damage, scene, capsys):
    options = {"level": "3"} if codec == "ffv1" else {"g": "4", "crf": "5"}
    data = bytearray(make(name, with_noise(scene), codec, **options).read_bytes())
    start = data.index(packets_of(name, "video")[6][1])
    if damage == "cut":
        del data[start - 8 :]
    else:
        start += 200 if damage == "pixels" else -8
        data[start : start + 16] = bytes(16)
    Path(name).write_bytes(data)
    assert run(name, "b.mkv", "--sigma=0") == 1
    assert "damaged" in capsys.readouterr().err
    assert os.listdir() == [name]


def test_ctrl_c_leaves_the_old_result(scene, monkeypatch):
    def interrupt(self, image, calls=iter(range(5, -1, -1)), encode=Coding.encode):  # noqa: B008
        if not next(calls):
            raise KeyboardInterrupt
        return encode(self, image)

    monkeypatch.setattr(Coding, "encode", interrupt)
    Path("b.mkv").write_text("old")
    assert run(make("a.mkv", scene), "b.mkv", "--sigma=0", "--overwrite") == 130
    assert (sorted(os.listdir()), Path("b.mkv").read_text()) == (
        ["a.mkv", "b.mkv"],
        "old",
    )


def test_a_logo_is_filled_in_every_frame(scene):
    mask = np.zeros(scene.shape[1:3], bool)
    mask[20:23, 10:50] = True
    Image.fromarray(mask).save("mask.png")
    source = make("a.mkv", np.where(mask[..., None], 0, scene)[:4], pixels="bgr0")
    assert run(source, "b.mkv", "--mask=mask.png", command="inpaint") == 0
    assert_array_equal(colours("b.mkv")[:, ~mask], scene[:4, ~mask])
    assert psnr(scene[:4, mask], colours("b.mkv")[:, mask]) > 17


@pytest.mark.parametrize(
    ("words", "status", "cure"),
    [
        ("denoise a.mkv -o b.png", 2, "written as .mkv, .mp4"),
        ("denoise a.mkv -o b.mkv --depth 16", 1, "Leave out --depth"),
        ("denoise a.mkv -o b.mkv --max-pixels 100", 1, "--max-pixels"),
        ("denoise a.mkv -o b.mkv --scheduler tcp://127.0.0.1:1", 2, "only OME-Zarr"),
        ("denoise none.mp4 -o b.mkv", 1, "No such file"),
        ("upscale a.mkv -o b.mkv", 1, "a video.*ffmpeg"),
    ],
)
def test_a_wrong_guess_is_told_the_cure(words, status, cure, scene, capsys):
    make("a.mkv", scene[:1])
    assert main(words.split()) == status
    assert re.search(cure, capsys.readouterr().err)
    assert os.listdir() == ["a.mkv"]


def test_without_the_extra_the_error_names_it(scene, monkeypatch, capsys):
    make("a.mkv", scene[:1])
    monkeypatch.setitem(sys.modules, "av", None)
    assert run("a.mkv", "b.mkv") == 1
    assert "sklearn-qbrp[video]" in capsys.readouterr().err
