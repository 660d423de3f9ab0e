"""AVIF, HEIC, JPEG XL, GIF and PNM, animations, and the files that are refused."""

import struct
import tracemalloc

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from files import PROFILE, XMP, copy, jpeg_bytes, rich_exif
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps, ImageSequence

from sklearn_qbrp.cli import main
from sklearn_qbrp.io import LossWarning, Metadata, read_image, write_image
from sklearn_qbrp.metrics import psnr

pytestmark = pytest.mark.filterwarnings("error::sklearn_qbrp.io.LossWarning")
PQ = ((b"cICP", bytes([9, 16, 0, 1])),)


def memory_taken_to_refuse(path, words, **options):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=words):
            read_image(path, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def stretched(samples, bits):
    top = 255 if bits <= 8 else 65535
    return np.rint(samples * (top / (2**bits - 1))).astype("u1" if bits <= 8 else "u2")


@pytest.mark.parametrize("n_channels", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("suffix", "bits"),
    [("avif", 8), ("avif", 10), ("avif", 12), ("jxl", 8), ("jxl", 12), ("jxl", 16)],
)
def test_lossless_at_full_depth(suffix, bits, n_channels, rng, tmp_path):
    encode, decode = (
        getattr(imagecodecs, f"{suffix.replace('jxl', 'jpegxl')}_{verb}code")
        for verb in ("en", "de")
    )
    samples = rng.integers(2**bits, size=(18, 22, n_channels)).squeeze()
    samples = samples.astype("u1" if bits == 8 else "u2")
    source = tmp_path / f"in.{suffix}"
    source.write_bytes(encode(samples, bitspersample=bits))
    assert_array_equal(read_image(source), stretched(samples, bits), strict=True)
    target = copy(source, None, "--sigma", "0", "--quality", "100")
    assert_array_equal(decode(target.read_bytes()), samples)


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("suffix", [".avif", ".jxl"])
def test_a_quality_makes_a_smaller_file_of_the_same_picture(
    suffix, dtype, grey, flower, tmp_path
):
    image = flower[100:228, 200:328, 0 if grey else slice(3)].astype(dtype)
    image *= np.iinfo(dtype).max // 255
    paths = [tmp_path / f"{name}{suffix}" for name in ("exact", "small")]
    for path, quality in zip(paths, (None, 85), strict=True):
        write_image(path, image, Metadata(bit_depth=12), quality=quality)
        result, metadata = read_image(path, return_metadata=True)
        assert psnr(image, result) > (30 if quality else 70)
        assert metadata.png_chunks == ()  # It is sRGB, and not linear light.
    assert paths[1].stat().st_size < paths[0].stat().st_size / 2


@pytest.mark.parametrize("quality", [None, 90])
@pytest.mark.parametrize("suffix", [".avif", ".jxl", ".png"])
@pytest.mark.parametrize("chunks", [PQ, ((b"cICP", bytes([12, 13, 0, 1])),)])
def test_a_colour_space_given_by_codes_is_kept(chunks, suffix, quality, rgb, tmp_path):
    path, image = tmp_path / f"a{suffix}", rgb * np.uint16(257)
    write_image(path, image, Metadata(png_chunks=chunks, bit_depth=10), quality=quality)
    result, metadata = read_image(path, return_metadata=True)
    assert metadata.png_chunks == chunks
    assert psnr(image, result) > 35
    with pytest.warns(LossWarning, match="colour space"):
        write_image(tmp_path / "a.tif", result, metadata)


def test_float_jpeg_xl(rgb, tmp_path):
    image = (rgb / 100).astype("f4")
    write_image(tmp_path / "in.jxl", image)
    assert_array_equal(read_image(copy(tmp_path / "in.jxl")), image, strict=True)


def test_a_repacked_jpeg_shows_its_profile(rgb, tmp_path):
    data = jpeg_bytes(rgb, icc_profile=PROFILE, xmp=XMP)
    (tmp_path / "a.jpg").write_bytes(data)
    (tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode_jpeg(data))
    image, metadata = read_image(tmp_path / "a.jxl", return_metadata=True)
    assert_array_equal(image, read_image(tmp_path / "a.jpg"))
    assert (metadata.icc_profile, metadata.xmp) == (PROFILE, XMP)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".avif", ".heic"])
def test_heif_is_turned_once_and_keeps_its_metadata(
    suffix, orientation, flower, tmp_path
):
    picture, source = (
        Image.fromarray(flower[100:164, 200:296]),
        tmp_path / f"in{suffix}",
    )
    exif = Image.Exif()
    exif.update({274: orientation, 271: "Pinhole"})
    options = {
        "exif": exif.tobytes(),
        "xmp": XMP,
        "icc_profile": PROFILE,
        "quality": 95,
    }
    if suffix == ".heic":
        pillow_heif.encode("RGB", picture.size, picture.tobytes(), source, **options)
    else:
        picture.save(source, **options)
    picture.getexif()[274] = orientation
    assert (
        main(["denoise", str(source), "-o", str(tmp_path / "out"), "--sigma", "0"]) == 0
    )
    with Image.open(tmp_path / "out" / "in.avif") as result:
        assert (
            psnr(np.asarray(ImageOps.exif_transpose(picture)), np.asarray(result)) > 30
        )
        assert (result.getexif().get(274, 1), result.getexif()[271]) == (1, "Pinhole")
        assert (result.info["icc_profile"], result.info["xmp"]) == (PROFILE, XMP)


def test_deep_heic_and_its_other_pictures(tmp_path, capsys):
    ramp = np.linspace(0, 65535, 64 * 96 * 3).astype("u2").reshape(64, 96, 3)
    heif = pillow_heif.from_bytes("RGB;16", (96, 64), ramp.tobytes())
    heif.add_frombytes("RGB", (64, 64), bytes(64 * 64 * 3))
    heif.save(tmp_path / "a.heic", quality=-1, chroma=444, exif=rich_exif())
    image, metadata = read_image(tmp_path / "a.heic", return_metadata=True)
    assert (metadata.bit_depth, metadata.exif) == (10, rich_exif())
    assert psnr(ramp, image) > 55
    assert psnr(ramp, read_image(copy(tmp_path / "a.heic", "a.png"))) > 55
    assert "left out: the further pictures" in capsys.readouterr().err


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("n_channels", [1, 3])
@pytest.mark.parametrize("bits", [4, 8, 12, 16])
def test_pnm(bits, n_channels, plain, rng, tmp_path):
    samples = rng.integers(2**bits, size=(5, 7, n_channels)).squeeze()
    kind, rest = 5 + (n_channels == 3), b"\n# a scan\n7 5\n%d\n" % (2**bits - 1)
    binary = (
        b"P%d" % kind + rest + samples.astype(">u2" if bits > 8 else "u1").tobytes()
    )
    text = b"P%d" % (kind - 3) + rest + " ".join(map(str, samples.flat)).encode()
    (tmp_path / "in.pnm").write_bytes(text if plain else binary)
    assert_array_equal(
        read_image(tmp_path / "in.pnm"), stretched(samples, bits), strict=True
    )
    assert copy(tmp_path / "in.pnm").read_bytes() == binary


def test_pbm(rng, tmp_path):
    image = Image.fromarray(rng.random((5, 11)) < 0.5)
    image.save(tmp_path / "in.pbm")
    assert_array_equal(read_image(tmp_path / "in.pbm"), image.convert("L"))
    assert copy(tmp_path / "in.pbm").read_bytes() == (tmp_path / "in.pbm").read_bytes()


@pytest.mark.parametrize("alpha", [False, True])
@pytest.mark.parametrize("suffix", [".png", ".webp", ".gif"])
def test_animations_keep_equal_frames_and_their_timing(suffix, alpha, rgb, tmp_path):
    first = rgb // 64 * 64
    if alpha:
        first = np.dstack([first, np.full_like(rgb[..., 0], 255)])
        first[:9, :9] = 0
    frames = np.stack([first, first, first[::-1], first[::-1], first])
    durations = [50, 0, 70, 70, 20000]
    source = tmp_path / f"in{suffix}"
    write_image(source, frames, [Metadata(duration=d, loop=3) for d in durations])
    result, metadata = read_image(copy(source), return_metadata=True)
    shown = frames[..., -1:] > 0 if alpha else True
    assert_array_equal(result * shown, frames)
    assert [(m.duration, m.loop) for m in metadata] == [(d, 3) for d in durations]
    with Image.open(tmp_path / f"out{suffix}") as image:
        seen = [
            np.asarray(f.convert("RGBA" if alpha else "RGB"))
            for f in ImageSequence.Iterator(image)
        ]
    assert_array_equal(np.array(seen) * shown, frames)
    with pytest.raises(ValueError, match="5 frames"):
        write_image(tmp_path / "out.jpg", frames)


@pytest.mark.parametrize("suffix", [".png", ".webp", ".gif", ".avif"])
def test_animations_from_another_program(suffix, rgb, tmp_path):
    frames = np.stack([rgb // 64 * 64] * 3)
    frames[1:, 4:9, 6:20], frames[2, 10:, :9] = 255, 0
    first, *rest = map(Image.fromarray, frames)
    options = {"lossless": True, "quality": 100, "subsampling": "4:4:4"}
    source = tmp_path / f"in{suffix}"
    first.save(
        source, save_all=True, append_images=rest, duration=[50, 70, 90], **options
    )
    result, metadata = read_image(copy(source, "out.png"), return_metadata=True)
    assert np.abs(result[..., :3].astype(int) - frames).max() <= 3 * (suffix == ".avif")
    assert [m.duration for m in metadata] == [50, 70, 90]


def test_animated_png_blends_and_has_a_cover(rgb, tmp_path, capsys):
    red, blue = (
        Image.new("RGBA", (8, 8), "red"),
        Image.new("RGBA", (8, 8), (0, 0, 255, 51)),
    )
    red.save(tmp_path / "over.png", save_all=True, append_images=[blue], blend=1)
    assert read_image(tmp_path / "over.png")[1, 0, 0].tolist() == [204, 0, 51, 255]

    cover, *rest = map(Image.fromarray, (rgb // 2, rgb, ~rgb))
    source = tmp_path / "in.png"
    cover.save(
        source, save_all=True, append_images=rest, default_image=True, duration=[0, 40]
    )
    with Image.open(copy(source)) as image:
        assert (image.default_image, image.n_frames) == (True, 3)
        assert_array_equal(image, rgb // 2)
    assert_array_equal(read_image(copy(source, "out.webp")), [rgb, ~rgb])
    assert "cover picture" in capsys.readouterr().err


def test_a_gif_frame_larger_than_its_screen_counts(rgb, tmp_path):
    path, frames = tmp_path / "a.gif", np.stack([rgb, ~rgb]) // 64 * 64
    write_image(path, frames)
    data = bytearray(path.read_bytes())
    second = data.rindex(b",\0\0\0\0" + data[6:10])
    data[second + 1] = 10  # from the left
    path.write_bytes(data)
    with pytest.raises(ValueError, match="2,400 pixels"):
        read_image(path, max_pixels=2399)
    result = read_image(path, max_pixels=2400)
    assert_array_equal(result[0, :, :40, :3], frames[0])
    assert_array_equal(result[1, :, 10:, :3], frames[1])


@pytest.mark.parametrize(
    ("dtype", "n_channels"), [("u1", 1), ("u2", 2), ("f2", 3), ("f4", 4)]
)
def test_jpeg_xl_frames_are_counted_before_they_are_decoded(
    dtype, n_channels, tmp_path
):
    path, frames = tmp_path / "a.jxl", np.zeros((50, 100, 80, n_channels), dtype)
    path.write_bytes(imagecodecs.jpegxl_encode(frames, effort=1))
    assert len(read_image(path, max_pixels=400_000)) == 50
    taken = memory_taken_to_refuse(path, "400,000 pixels", max_pixels=399_999)
    assert taken < frames.nbytes / 2


def test_compressed_jpeg_xl_boxes_inflate_within_a_limit(rgb, tmp_path):
    def compressed(kind, content):
        packed = imagecodecs.brotli_encode(content, 2)
        return struct.pack(">I4s4s", 12 + len(packed), b"brob", kind) + packed

    path = tmp_path / "a.jxl"
    write_image(path, rgb)
    plain = path.read_bytes()
    path.write_bytes(plain + compressed(b"xml ", XMP))
    assert read_image(path, return_metadata=True)[1].xmp == XMP
    path.write_bytes(plain + 40 * compressed(b"NOVL", bytes(4 << 20)))
    assert memory_taken_to_refuse(path, "NOVL box.*64 MiB") < 100 << 20


def is_lossy(path):
    metadata = read_image(path, return_metadata=True)[1]
    return (metadata if isinstance(metadata, Metadata) else metadata[0]).lossy


@pytest.mark.parametrize("quality", [None, 95])
@pytest.mark.parametrize("n_channels", [1, 2, 3, 4])
@pytest.mark.parametrize("suffix", [".avif", ".jxl", ".webp"])
def test_only_a_lossy_file_is_flagged(suffix, n_channels, quality, flower, tmp_path):
    path = tmp_path / f"a{suffix}"
    image = flower[100:164, 200:270, [0, 1, 2, 0][:n_channels]]
    write_image(path, image, quality=quality)
    assert is_lossy(path) == bool(quality)
    if suffix == ".webp":
        write_image(path, [image, ~image], quality=quality)
        assert is_lossy(path) == bool(quality)


@pytest.mark.parametrize("quality", [100, 98, 40])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((9, 9), {}),
        ((200, 300), {"tile_rows": 1, "tile_cols": 2}),
        ((16, 4200), {}),
        ((64, 200), {"advanced": {"tune-content": "screen", "sb-size": "128"}}),
    ],
)
def test_grey_avif_from_another_program(shape, options, quality, tmp_path):
    stripes = np.indices(shape).sum(axis=0) // 8 % 2 * 200
    picture = Image.fromarray(stripes.astype("u1"))
    picture.save(tmp_path / "a.avif", quality=quality, speed=8, **options)
    assert is_lossy(tmp_path / "a.avif") == (quality < 100)


@pytest.mark.parametrize("quality", [100, 20])
def test_an_animated_grey_avif_is_judged_by_its_size(quality, flower, tmp_path):
    picture = Image.fromarray(flower[100:228, 200:328, 0])
    picture.save(
        tmp_path / "a.avif", save_all=True, append_images=[picture], quality=quality
    )
    assert is_lossy(tmp_path / "a.avif") == (quality < 100)


@pytest.mark.parametrize("n_frames", [1, 2])
def test_an_avif_counts_at_the_size_at_which_it_is_coded(n_frames, tmp_path):
    path, picture = tmp_path / "a.avif", Image.new("RGB", (300, 200))
    picture.save(path, save_all=True, append_images=[picture] * (n_frames - 1))
    true, false = (
        b"ispe" + struct.pack(">4xII", *size) for size in (picture.size, (30, 20))
    )
    path.write_bytes(path.read_bytes().replace(true, false))
    with pytest.raises(ValueError, match="60,000 pixels"):
        read_image(path, max_pixels=59_999)


@pytest.mark.parametrize("n_clear", [0, 9, 1024])
@pytest.mark.parametrize("spread", [8, 256])
def test_gif_holds_a_full_palette_exactly(spread, n_clear, rng, tmp_path):
    numbers = rng.choice(spread**3, 256 - bool(n_clear), replace=False)
    colours = np.transpose(np.unravel_index(np.resize(numbers, 1024), [spread] * 3))
    pixels = np.c_[colours, np.full(1024, 255)].astype("u1")
    pixels[:n_clear] = np.c_[rng.integers(256, size=(n_clear, 3)), np.zeros(n_clear)]
    write_image(tmp_path / "a.gif", pixels.reshape(32, 32, 4))
    with Image.open(tmp_path / "a.gif") as image:
        result = np.reshape(image.convert("RGBA"), (-1, 4))
    assert_array_equal(result[n_clear:], pixels[n_clear:])
    assert not result[:n_clear, 3].any()


def test_animated_png_of_16_bits(rng, tmp_path):
    frames = rng.integers(65536, size=(3, 6, 7, 3), dtype="u2")
    write_image(tmp_path / "in.png", frames)
    assert_array_equal(
        imagecodecs.apng_decode(copy(tmp_path / "in.png").read_bytes()), frames
    )


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.bin", b"II*\0\x10\0\0\0CR\2\0", "camera raw.*darktable"),
        ("a.jpg", b"FUJIFILMCCD-RAW 0201", "camera raw"),
        ("a.NEF", b"MM\0*\0\0\0\x08", r"camera raw file \(NEF\)"),
        ("a.tif", b"II*\0".ljust(128, b"\0") + b"DICM", "DICOM.*pydicom"),
        ("a.heic", b"\0\0\0\x18ftypmp42", "video.*ffmpeg"),
        ("a", b"RIFF" + struct.pack("<I", 100) + b"AVI ", "video"),
        ("a.mts", b"G@\0\x10", "video"),
    ],
)
def test_refusals_name_the_kind_and_a_way_forward(name, start, words, tmp_path):
    (tmp_path / name).write_bytes(start + bytes(200))
    with pytest.raises(ValueError, match=words):
        read_image(tmp_path / name)


@pytest.mark.parametrize("tags", [[], [(50706, "B", 4, (1, 4, 0, 0), True)]])
def test_a_raw_file_does_not_pass_for_its_thumbnail(tags, rgb, tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(rgb, subfiletype=1, subifds=1, extratags=tags)
        file.write(np.zeros((48, 80), "u2"), photometric="cfa")
    with pytest.raises(ValueError, match=r"raw file \(DNG\)" if tags else "camera raw"):
        read_image(tmp_path / "a.tif")
