"""Noise from repeated shots, its files, and the commands that make and use them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from pictures import as_file, correlated, gain, through_a_camera

from sklearn_qbrp import CLQABRPDenoiser, NoiseModel, denoise, estimate_noise
from sklearn_qbrp._noise.model import as_model, as_table
from sklearn_qbrp._noise.table import median_noise
from sklearn_qbrp.cli import main
from sklearn_qbrp.io import read_image, write_image


@pytest.fixture
def texture(rng):
    """A scene that no estimate from one image could tell from noise."""
    return np.linspace(60, 190, 160)[:, None] + rng.normal(0, 12, (128, 160, 3))


@pytest.mark.parametrize("n_shots", [2, 5])
def test_shots_give_white_noise(n_shots, texture, rng):
    shots = texture + rng.normal(0, [2, 3, 4], (n_shots, *texture.shape))
    noise = NoiseModel.from_shots(shots)
    assert_allclose(noise.sigma, [2, 3, 4], rtol=0.02)
    assert noise.is_white
    assert not noise.gain.any()
    assert_array_equal(noise.brightness, 1)
    first = NoiseModel.from_shots(list(np.moveaxis(shots, -1, 1)), channel_axis=0)
    assert_array_equal(first.sigma, noise.sigma)


def test_shots_give_shot_noise(texture, rng):
    shots = 100 + 3 * rng.poisson(texture[..., 0], (4, 128, 160))
    noise = NoiseModel.from_shots(shots)
    assert_allclose(noise.gain, 3, rtol=0.1)
    assert_allclose(noise.shot[:, 0], 100, atol=35)


def test_shots_give_correlated_noise(texture, rng):
    shots = [texture + correlated(rng, texture.shape, 8, 0.7) for _ in range(2)]
    noise = NoiseModel.from_shots(shots)
    assert_allclose(noise.sigma, 8, rtol=0.07)
    assert np.all(noise.spectrum[:, 0] > 20 * noise.spectrum[:, -1])


def test_shots_give_clipped_noise(flower, rng):
    scene = flower[60:252, 100:356]
    noise = NoiseModel.from_shots(as_file(scene + rng.normal(0, 40, (2, *scene.shape))))
    assert noise.clipped
    assert_allclose(noise.sigma, 40, rtol=0.04)


def test_what_moved_is_left_out(texture, rng):
    shots = texture + rng.normal(0, 3, (2, *texture.shape))
    shots[1, :20, :30] = shots[1, 1:21, :30]
    assert_allclose(NoiseModel.from_shots(shots).sigma, 3, rtol=0.04)
    shots[1, :30] = shots[1, 1:31]
    with pytest.warns(UserWarning, match="moved"):
        NoiseModel.from_shots(shots)


@pytest.mark.parametrize(
    ("choose", "cause"),
    [
        (lambda x: [x], "Two or more"),
        (lambda x: [x, x], "identical"),
        (lambda x: [x, x[1:]], "one shape"),
        (lambda x: [x, as_file(x)], "one shape and type"),
        (lambda x: x, "first axis"),
        (lambda x: [x, x + np.inf], r"shots\[1\] contains NaN or infinity"),
        (lambda x: "shots.tif", "sequence of images"),
    ],
)
def test_bad_shots(choose, cause, texture):
    with pytest.raises((ValueError, TypeError), match=cause):
        NoiseModel.from_shots(choose(texture))


@pytest.mark.parametrize("kind", ["clipped", "photons", "camera"])
def test_a_profile_holds_everything(kind, flower, rng, tmp_path):
    scene = flower[100:228, 200:328]
    noisy = {
        "clipped": as_file(scene + rng.normal(0, 40, scene.shape)),
        "photons": rng.poisson(scene[..., 0] / 10),
        "camera": through_a_camera(rng, scene, 50),
    }[kind]
    noise = estimate_noise(noisy)
    noise.save(tmp_path / "a.json")
    loaded = NoiseModel.load(tmp_path / "a.json")
    assert_equal(vars(loaded), vars(noise))
    assert_array_equal(denoise(noisy, loaded), denoise(noisy))
    with pytest.raises(FileExistsError):
        noise.save(tmp_path / "a.json", overwrite=False)
    with pytest.raises(ValueError, match="sigma must be finite"):
        replace(noise, sigma=noise.sigma * np.nan).save(tmp_path / "a.json")
    assert_equal(vars(NoiseModel.load(tmp_path / "a.json")), vars(noise))


VERSION_1 = """{
  "format": "sklearn-qbrp noise profile",
  "version": 1,
  "sigma": [6],
  "spectrum": [[1.5, 1.25, 1, 1, 1, 0.75]],
  "brightness": [1, 1, 1, 1, 1, 1, 1, 1],
  "extent": [3, 200],
  "clipped": false,
  "shot": [[2, 14]],
  "shadows": [0, 0, 0]
}
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_version_1_loads_however_an_editor_saved_it(encoding, newline, tmp_path):
    (tmp_path / "a.json").write_bytes(VERSION_1.replace("\n", newline).encode(encoding))
    noise = NoiseModel.load(tmp_path / "a.json")
    assert (noise.sigma, noise.gain, noise.spectrum[0, 1]) == (6, 3, 1.25)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 4', "newer.*Upgrade"),
        ('"version": 1', '"version": "1"', "version"),
        ("sklearn-qbrp noise", "colour", '"format"'),
        ("0]\n}", "", "damaged at line"),
        (VERSION_1, " ", "empty"),
        (VERSION_1, "[" * 100_000, "nested|damaged"),
        (VERSION_1, "\x89PNG", "not text"),
        ('"extent"', '"range"', 'lacks "extent"'),
        ('"sigma"', '"gain": 1, "sigma"', 'has "gain"'),
        ('"sigma"', '"sigma": [1], "sigma"', '"sigma" twice'),
        ("[6]", "[-6]", "sigma must be 0 or more"),
        ("[6]", "[NaN]", "sigma must be finite"),
        ("[6]", '["6"]', "sigma must be numbers"),
        ("[6]", "[6,5]", "spectrum.*shape"),
        ("[[1.5,", "[[1e30,", "spectrum must lie"),
        ("[[1.5,", "[[1], [1.5,", "spectrum must be numbers"),
        ("false", '"no"', "true or false"),
        ("[2, 14]", "[14, 2]", "shot must run"),
    ],
    ids=lambda text: text[:16].strip(),
)
def test_a_damaged_profile_names_the_cause(old, new, cause, tmp_path):
    (tmp_path / "a.json").write_bytes(VERSION_1.replace(old, new).encode("latin-1"))
    with pytest.raises(ValueError, match=f"a.json: .*({cause})"):
        NoiseModel.load(tmp_path / "a.json")


def test_a_profile_in_other_units_is_noticed(noisy):
    image = as_file(noisy)
    with pytest.warns(UserWarning, match="bit depth"):
        denoise(image.astype("u2") * 257, estimate_noise(image))


@pytest.mark.parametrize(("measured", "given"), [(12, 8), (8, 12), (3, 1)])
def test_a_model_of_other_channels_gets_a_warning(measured, given, rng):
    cube, bands = rng.normal(0, np.arange(1, 13), (32, 32, 12)), {"channels": "bands"}
    model = estimate_noise(cube[..., :measured], **bands)
    fitted = CLQABRPDenoiser("fit", **bands).fit(cube[..., :measured])
    expected = denoise(cube[..., :given], float(model), **bands)
    for call in (lambda x: denoise(x, model, **bands), fitted.transform):
        with pytest.warns(UserWarning, match=f"on {measured} channel.* has {given},"):
            assert_allclose(call(cube[..., :given]), expected, atol=1e-3)


def test_a_median_keeps_the_curve_the_extent_and_the_shadows(rng):
    """The models are parts of one law, whose variance is the brightness over 100."""
    plain, steps = estimate_noise(rng.normal(0, 5, (64, 64))), np.arange(0.5, 8) / 8
    models = [
        replace(
            plain,
            extent=np.array([0.0, top]),
            brightness=top * steps / 100,
            shadows=np.array([black, 1.0, 0.5]),
            clipped=np.array(top > 100),
        )
        for top, black in ((100, 1), (200, 2), (200, 9))
    ]
    median = as_model(median_noise(list(map(as_table, models))))
    assert_array_equal(median.extent, [0, 200])
    assert_allclose(median.brightness, 2 * steps)
    assert_array_equal(median.shadows, [2, 1, 0.5])
    assert median.clipped
    # The curve of a narrower scene is stretched to the common one.
    median = as_model(median_noise([as_table(models[i]) for i in (0, 0, 1)]))
    assert_allclose(median.brightness[:4], 2 * steps[:4])


def test_what_fit_learns_from_a_cameras_shots_is_whole(flower, rng):
    shot = through_a_camera(rng, flower[100:260, 200:400], 10)
    noise, fitted = estimate_noise(shot), CLQABRPDenoiser("fit").fit([shot, shot])
    assert noise.shadows.any()
    assert np.ptp(noise.brightness)
    assert_array_equal(fitted.transform(shot), denoise(shot, noise))


@pytest.fixture
def files(flower, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene = 20 + 0.6 * flower[100:260, 200:400, 0]
    shots = as_file(2 * rng.poisson(scene / 2, (2, *scene.shape)))
    for name, shot in zip(("a.png", "b.png"), shots, strict=True):
        write_image(name, shot)
    return scene, shots


def qbrp(line):
    return main(line.split())


def test_noise_in_words(files, capsys):
    write_image("clean.png", as_file(files[0]))
    assert qbrp("noise a.png missing.png clean.png") == 1
    out, err = capsys.readouterr()
    noisy, clean = out.split("clean.png")
    assert f"sigma {float(estimate_noise(files[1][0])):.4g} (white shot noise)" in noisy
    assert "no noise" in clean
    assert "missing.png" in err


def test_from_shots_to_a_denoised_file(files):
    scene, shots = files
    assert qbrp("noise a.png b.png --shots -o new/lab.json --plot chart.png") == 0
    noise = NoiseModel.from_shots(shots)
    assert json.loads(Path("new/lab.json").read_text())["sigma"] == noise.sigma.tolist()
    assert np.ptp(read_image("chart.png")) == 255
    assert qbrp("denoise a.png -o out.png --noise new/lab.json") == 0
    assert_array_equal(read_image("out.png"), denoise(shots[0], noise))
    assert gain(scene, shots[0], read_image("out.png")) > 5


def test_several_files_give_their_median(files):
    assert qbrp("noise . -o both.json --plot") == 0
    sigmas = [float(estimate_noise(shot)) for shot in files[1]]
    noise = NoiseModel.load("both.json")
    assert float(noise) == pytest.approx(np.mean(sigmas))
    assert_allclose(noise.gain, 2, rtol=0.2)
    assert noise.brightness[-1] > 2 * noise.brightness[0]
    assert np.ptp(noise.extent) > 100
    assert Path("qbrp-noise.png").exists()


def test_a_median_says_what_it_leaves_out(files, noisy, capsys):
    write_image("colour.png", as_file(noisy))
    assert qbrp("noise a.png b.png colour.png -o p.json") == 0
    assert "2 file(s) with fewer channels" in capsys.readouterr().err


def test_a_profile_serves_a_deeper_result(files):
    assert qbrp("noise a.png b.png --shots -o lab.json") == 0
    assert qbrp("denoise a.png -o out.png --noise lab.json --depth 16") == 0
    expected = denoise(1.0 * files[1][0], NoiseModel.load("lab.json"))
    assert np.abs(read_image("out.png") / 257 - expected).mean() < 0.05


def test_a_models_brightness_curve_is_obeyed(rng):
    clean = np.repeat([[50.0, 200.0]], 48, axis=1) + 4 * np.sin(np.arange(96))[:, None]
    noisy = clean + rng.normal(0, np.where(clean > 125, 20, 5))
    even = replace(
        estimate_noise(rng.normal(0, 10, (64, 64))), extent=np.array([0, 250])
    )
    curved = replace(even, brightness=np.repeat([0.25, 4], 4))
    assert gain(clean, denoise(noisy, even), denoise(noisy, curved)) > 6


@pytest.mark.parametrize(
    ("line", "cause", "status"),
    [
        ("noise a.png -o old.json", "--overwrite", 1),
        ("noise a.png -o b.png --overwrite", "name of a picture", 2),
        ("noise a.png --plot a.png --overwrite", "is an input", 2),
        ("noise a.png --plot chart.svg -o new.json", "extension", 2),
        ("noise a.png --shots -o new.json", "Two or more", 1),
        ("noise a.png missing.png -o new.json", "Nothing was written", 1),
        ("denoise a.png -o c.png --noise old.json", "old.json: not a usable", 2),
    ],
)
def test_refusals_write_nothing(line, cause, status, files, capsys):
    Path("old.json").write_text("{}")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert qbrp(line) == status
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_profile_and_a_sigma_clash(capsys):
    with pytest.raises(SystemExit, match="2"):
        qbrp("denoise a.png -o b.png --noise p.json --sigma 3")
    assert "not allowed" in capsys.readouterr().err
