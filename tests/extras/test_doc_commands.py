"""The manual's commands, as its pages give them, bring files closer to the truth."""

import re
import shlex
from pathlib import Path

import nibabel
import numpy as np
import pytest
import test_ome_zarr as stores
import test_video as films
import tifffile
from astropy.io import fits
from pictures import as_file, gain
from PIL import Image, ImageSequence
from scipy.ndimage import gaussian_filter, uniform_filter1d

from sklearn_qbrp import NoiseModel, denoise
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import read_image, write_image

DOC = Path(__file__).parents[2] / "doc"
BLOCK = re.compile(r"^```sh\n(.*?)^```", re.MULTILINE | re.DOTALL)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def truth(flower):
    return flower[100:228, 200:360]


def commands(page):
    lines = "".join(BLOCK.findall((DOC / page).read_text("utf-8"))).splitlines()
    return [shlex.split(x, comments=True)[1:] for x in lines if x.startswith("qbrp ")]


def run(page):
    """Return the exit status of each command on a page."""
    return [main(arguments) for arguments in commands(page)]


def save(name, image):
    """Write an 8-bit file, and return what it holds."""
    Path(name).parent.mkdir(exist_ok=True)
    write_image(name, as_file(image))
    return read_image(name)


def test_every_page_with_commands_has_a_check():
    pages = {page.stem for page in DOC.glob("*.md") if commands(page.name)}
    assert pages == {
        "deblurring",
        "files",
        "getting-started",
        "inpainting",
        "ome-zarr",
        "profiles",
        "restoring",
        "scientific-files",
        "stacks",
        "video",
    }


def test_a_jpeg_and_a_folder_of_stacks_are_sharpened(truth, rng):
    light = np.where(truth > 10, ((truth / 255 + 0.055) / 1.055) ** 2.4, truth / 3295)
    light = gaussian_filter(light, (1.5, 1.5, 0))
    stored = np.where(light > 0.0031, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)
    soft = save("soft.jpg", 255 * stored)

    cells, point = np.full((12, 40, 40), 20.0), np.zeros((9, 9, 9), np.float32)
    for z, y, x in rng.integers(2, (8, 34, 34), (12, 3)):
        cells[z : z + 3, y : y + 4, x : x + 4] = 2000
    point[4, 4, 4] = 1
    stack = as_file(rng.poisson(gaussian_filter(cells, 1.2)), np.uint16)
    Path("stacks").mkdir()
    tifffile.imwrite("stacks/cells.tif", stack)
    tifffile.imwrite("bead.tif", gaussian_filter(point, 1.2, mode="constant"))

    shaken = save("shaken.png", uniform_filter1d(truth, 9, axis=1))

    assert run("deblurring.md") == [0, 0, 0]
    assert gain(truth, shaken, read_image("steady.png")) > 4
    assert gain(truth, soft, read_image("sharp.png")) > 3.5
    assert gain(cells, stack, tifffile.imread("sharp/cells.tif")) > 5


def test_a_small_picture_is_enlarged(truth):
    small = Image.fromarray(as_file(truth)).resize((80, 64))
    small.save("small.png")
    assert run("restoring.md") == [0]
    bicubic = np.asarray(small.resize((160, 128)))
    assert gain(truth, bicubic, read_image("large.png")) > 1


def test_scratches_and_hot_pixels_are_mended(truth, rng):
    scratches = np.indices(truth.shape[:2]).sum(axis=0) % 70 < 3
    save("scratches.png", 255 * scratches)
    scan = save("scan.tif", np.where(scratches[..., None], 255, truth))
    dark, hot = truth / 3, rng.random(truth.shape) < 0.002
    night = save("night.tif", np.where(hot, 255, rng.normal(dark, 5)))

    assert run("inpainting.md") == [0, 0]
    assert gain(truth, scan, read_image("mended.tif")) > 18
    assert gain(dark, night, read_image("clean.tif"), hot) > 30
    assert gain(dark, night, read_image("clean.tif"), ~hot) > 4


def test_a_photograph_and_a_batch_are_denoised(truth, rng):
    photo, shot, scan = (
        save(name, rng.normal(truth, 20))
        for name in ("photo.jpg", "shots/first.png", "scan.tif")
    )

    assert run("files.md") == [0, 0]
    assert commands("getting-started.md") == commands("files.md")[:1]
    assert gain(truth, photo, read_image("clean.png")) > 6
    assert read_image("clean.compare.png").shape[1] >= 2 * truth.shape[1]
    for noisy, result in ((shot, "cleaned/first.tif"), (scan, "cleaned/scan.tif")):
        assert read_image(result).dtype == np.uint16
        assert gain(truth, noisy, read_image(result) / 257) > 6


def test_a_profile_from_two_shots_denoises_a_folder(truth, rng, capsys):
    scene = 40 + 0.7 * truth
    *_, today = (
        save(name, rng.normal(scene, 12))
        for name in ("photo.jpg", "a.tif", "b.tif", "today/c.tif")
    )

    assert run("profiles.md") == [0, 0, 0]
    said = re.search(r"photo.jpg: noise sigma (\S+) \(white", capsys.readouterr().out)
    assert float(said[1]) == pytest.approx(12, rel=0.15)
    assert NoiseModel.load("lab.json").sigma == pytest.approx(12, rel=0.05)
    assert read_image("lab.png").std() > 10
    assert gain(scene, today, read_image("cleaned/c.tif")) > 6


def test_a_scan_and_a_star_field_are_denoised(truth, rng):
    slices = np.moveaxis([truth[z : z + 48, :48, 0] for z in range(8)], 0, 2) + 20.0
    scan = np.hypot(rng.normal(slices, 20), rng.normal(0, 20, slices.shape))
    nibabel.Nifti1Image(scan, np.eye(4)).to_filename("brain.nii.gz")
    field = rng.normal(truth[..., 1], 20)
    fits.writeto("field.fits", field)

    assert run("scientific-files.md") == [0, 0]
    assert gain(slices, scan, nibabel.load("clean.nii.gz").get_fdata()) > 6
    assert gain(truth[..., 1], field, fits.getdata("clean.fits")) > 6


def test_an_animation_gains_more_as_a_video_than_frame_by_frame(truth, rng):
    scene = np.array([truth[40:104, 2 * t : 2 * t + 64] for t in range(8)])
    noisy = as_file(rng.normal(scene, 20))
    first, *others = map(Image.fromarray, noisy)
    first.save("noisy.png", save_all=True, append_images=others)

    assert run("stacks.md") == [0]
    with Image.open("clean.png") as film:
        result = np.array([np.array(frame) for frame in ImageSequence.Iterator(film)])
    assert gain(scene, np.array([denoise(frame) for frame in noisy]), result) > 2


def test_a_film_and_a_store_are_denoised(truth, rng):
    scene = np.array([truth[40:104, 2 * t : 2 * t + 64] for t in range(8)])
    films.make("clean-film.mkv", scene)
    films.make("film.mp4", films.with_noise(scene), "libx264", crf="12")
    volume = rng.normal(scene[..., 1], 20).astype("f4")
    stores.make("embryo.ome.zarr", volume, "zyx")

    assert run("video.md") + run("ome-zarr.md") == [0, 0, 0]
    for name in ("clean.mkv", "master.mkv"):
        assert gain(*map(films.colours, ("clean-film.mkv", "film.mp4", name))) > 5
    assert gain(scene[..., 1], volume, stores.level("clean.ome.zarr/s0")) > 8
