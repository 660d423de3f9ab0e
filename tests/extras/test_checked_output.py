"""A result is opened again before it takes its name."""

import numpy as np
import pytest
import tifffile
from files import SUFFIXES

from sklearn_qbrp._files import storage
from sklearn_qbrp._files.codecs import tiff_maps, tiff_stacks
from sklearn_qbrp._files.frame import with_note
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import LossWarning, Metadata, read_image, write_image

pytestmark = pytest.mark.filterwarnings("error::sklearn_qbrp.io.LossWarning")
ALL = [*SUFFIXES, ".nii", ".nii.gz", ".fits", ".fits.fz", ".mrc", ".npy"]


@pytest.fixture
def spoil(monkeypatch):
    """Make every writer change each frame behind its caller's back."""

    def spoil(change):
        encode = storage._encode
        monkeypatch.setattr(
            storage,
            "_encode",
            lambda f, frames, o: encode(f, [*map(change, frames)], o),
        )

    return spoil


@pytest.mark.parametrize(
    ("suffix", "change"),
    [(suffix, lambda p: p[:, 1:]) for suffix in ALL]
    + [(suffix, lambda p: p[::-1]) for suffix in ALL if suffix != ".jpg"]
    + [
        (s, lambda p: p.astype("f4")) for s in (".tif", ".nii", ".fits", ".mrc", ".npy")
    ],
)
def test_a_wrong_file_replaces_nothing(suffix, change, spoil, rgb, tmp_path):
    path = tmp_path / f"a{suffix}"
    write_image(path, rgb[..., 0])
    before = path.read_bytes()
    spoil(lambda frame: frame._replace(pixels=change(frame.pixels)))
    with pytest.raises(ValueError, match=f"{path.name} was not written, since"):
        write_image(path, [rgb[..., 1]])
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp"])
def test_a_wrong_resolution_is_an_error(suffix, spoil, rgb, tmp_path):
    spoil(lambda frame: frame._replace(metadata=Metadata(dpi=(72, 72))))
    with pytest.raises(ValueError, match="resolution came out as"):
        write_image(tmp_path / f"a{suffix}", rgb, Metadata(dpi=(300, 300)))


@pytest.mark.parametrize(
    ("suffix", "dpi"),
    [(suffix, dpi) for suffix in (".jpg", ".png", ".bmp") for dpi in (2.54e8, 0.03)]
    + [(".jpg", 8.3), (".tif", 1e10)],
)
def test_a_resolution_that_does_not_fit_is_reported(suffix, dpi, rgb, tmp_path):
    path = tmp_path / f"a{suffix}"
    with pytest.warns(LossWarning, match="cannot hold the resolution"):
        write_image(path, rgb, Metadata(dpi=(dpi, dpi)))
    assert read_image(path, return_metadata=True)[1].dpi is None


@pytest.mark.parametrize("suffix", [".nii", ".fits"])
def test_a_wrong_scaling_is_an_error(suffix, spoil, rgb, tmp_path):
    def stored(scale):
        return with_note(Metadata(), "storage", ("int16", scale, 0.0, None))

    spoil(lambda frame: frame._replace(metadata=stored(8.0)))
    with pytest.raises(ValueError, match="came out as"):
        write_image(tmp_path / f"a{suffix}", rgb[..., 0] / 2, stored(0.5))


@pytest.mark.parametrize(
    ("suffix", "old", "new"),
    [
        (".nii", np.float32(1).tobytes(), np.float32(2).tobytes()),
        (".mrc", np.float32(90).tobytes(), np.float32(60).tobytes()),
        (".fits", b"HISTORY sklearn-qbrp", b"CRVAL1  = 5 / a card"),
    ],
)
def test_a_wrong_calibration_is_an_error(suffix, old, new, rgb, tmp_path, monkeypatch):
    path, encode = tmp_path / f"a{suffix}", storage._encode
    write_image(path, rgb[..., 0])
    image, metadata = read_image(path, return_metadata=True)

    def spoilt(file, *arguments):
        encode(file, *arguments)
        file.seek(0)
        start = file.read(2880).replace(old, new)
        file.seek(0)
        file.write(start)

    monkeypatch.setattr(storage, "_encode", spoilt)
    with pytest.raises(ValueError, match=r"its (affine|cellb|calibration) came out as"):
        write_image(path, image, metadata)


def test_a_stale_scale_or_lost_axes_are_seen(rgb, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scale = '<GDALMetadata><Item sample="0" role="scale">2</Item></GDALMetadata>'
    tifffile.imwrite("map.tif", rgb[..., 0], extratags=[(42112, "s", 0, scale)])
    monkeypatch.setattr(tiff_maps, "rescaled", lambda tags, *_: tags)
    assert main(["denoise", "map.tif", "-o", "out/", "--sigma=0", "--depth=16"]) == 1
    assert "its scale came out as [2.0]" in capsys.readouterr().err

    stack = np.moveaxis(rgb, 2, 0)
    tifffile.imwrite("z.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    monkeypatch.setattr(tiff_stacks, "renamed", lambda *_: [])
    assert main(["denoise", "z.tif", "-o", "out/", "--sigma=0"]) == 0
    assert "axes, Z (3,), are not kept" in capsys.readouterr().err
