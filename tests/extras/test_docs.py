"""The code in the docstrings, the README and the manual does what it says."""

import doctest
import pkgutil
import re
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pictures import gain
from PIL import Image
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import lsqr

import sklearn_qbrp
from sklearn_qbrp.io import read_image

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("doc/*.md")))
    if BLOCK.search(page.read_text("utf-8"))
]
CHECKED = set()

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def blocks(request, tmp_path, monkeypatch):
    """Run the page given to ``checks``, and return the names after each block."""
    monkeypatch.chdir(tmp_path)
    names, snapshots = {}, []
    for code in BLOCK.findall((ROOT / request.param).read_text("utf-8")):
        exec(compile(code, request.param, "exec"), names)
        # A later block may write into an array.
        arrays = {k: v.copy() for k, v in names.items() if isinstance(v, np.ndarray)}
        snapshots.append(SimpleNamespace(**names | arrays))
    return snapshots


def checks(page):
    CHECKED.add(ROOT / page)
    return pytest.mark.parametrize("blocks", [page], indirect=True)


def test_docstring_examples():
    modules = pkgutil.walk_packages(sklearn_qbrp.__path__, "sklearn_qbrp.")
    names = [module.name for module in modules if "._kernels" not in module.name]
    results = [doctest.testmod(import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 50
    assert sum(result.failed for result in results) == 0


def test_every_page_with_code_has_a_check():
    assert set(PAGES) == CHECKED


@checks("README.md")
def test_the_readme_writes_a_cleaner_picture(blocks):
    (page,) = blocks
    assert gain(page.photo, page.noisy, read_image("clean.png")) > 12


@checks("doc/getting-started.md")
def test_the_first_steps_clean_a_picture(blocks):
    _, page = blocks
    assert gain(page.photo, page.noisy, page.result) > 7
    assert gain(page.photo[48:], page.noisy[48:], page.second) > 6
    assert float(page.estimate_noise(page.noisy)) == pytest.approx(25, rel=0.05)


@checks("doc/algebra.md")
def test_ten_components_come_close_to_the_optimum(blocks):
    factors, page, streamed = blocks
    assert streamed.stream.rank_ == 5
    assert streamed.stream.noise_variance_ == pytest.approx(0.25, rel=0.03)
    exact = sklearn_qbrp.linalg.qsvd(page.image)[1]
    assert factors.s == pytest.approx(exact[:10], rel=0.02)
    error = np.linalg.norm(page.approximation - page.image)
    assert error < 1.02 * np.linalg.norm(exact[10:])
    share = np.sum(exact[:10] ** 2) / np.sum(exact**2)
    assert page.model.score(page.image) == pytest.approx(share, abs=0.005)
    assert 0.85 < page.model.explained_variance_ratio_.sum() < share
    assert page.pca.transform(page.patches).var(axis=0).mean() == pytest.approx(
        0.25, 0.01
    )


@checks("doc/deblurring.md")
def test_a_shake_a_soft_focus_and_beads_are_sharpened(blocks):
    page, unknown, volume = blocks
    assert gain(unknown.tower, unknown.swept, unknown.found) > 5
    assert np.count_nonzero(unknown.path > 0.05) == 9
    assert gain(page.photo, page.shaken, page.steadied) > 8
    assert gain(page.photo, page.soft, page.focused) > 3.5
    assert gain(volume.beads, volume.counts, volume.resolved) > 7


@checks("doc/restoring.md")
def test_each_task_and_recipe_beats_the_plain_way(blocks):
    *_, page = blocks
    assert gain(page.photo, page.blocky, page.smooth) > 0.5
    bicubic = np.asarray(Image.fromarray(page.small).resize((128, 128)))
    assert gain(page.photo, bicubic, page.large) > 0.5
    plain = lsqr(page.sums, page.data)[0].reshape(page.grey.shape)
    assert gain(page.grey, plain, page.solved) > 5
    assert gain(page.grey, np.where(page.seen, page.grey, 128), page.estimate) > 5
    sums, counts = (
        gaussian_filter(~page.missing * values, (0.7, 0.7, 0))
        for values in (1.0 * page.photo, 1.0)
    )
    interpolated = np.where(page.missing, sums / counts, page.photo)
    assert gain(page.photo, interpolated, page.demosaiced) > 3
    assert gain(page.red, sklearn_qbrp.denoise(page.noisy, 30), page.guided) > 2


@checks("doc/denoising.md")
def test_each_setting_of_denoise_does_as_its_comment_says(blocks):
    page, gaps = blocks
    blind, known, gentle = (
        gain(page.clean, page.noisy, x) for x in (page.blind, page.known, page.gentle)
    )
    assert known > blind > 7.5
    assert 3 < gentle < blind - 0.5
    assert gain(page.clean, page.noisy, page.colour) > 3
    assert np.std((page.colour - page.noisy).mean(axis=2)) < 1

    missing = np.isnan(gaps.noisy)
    assert missing.any()
    assert np.array_equal(np.isnan(gaps.result), missing)
    assert gain(gaps.clean, gaps.noisy, gaps.result, ~missing) > 7.5


@checks("doc/files.md")
def test_a_file_is_read_denoised_and_written(blocks):
    (page,) = blocks
    assert gain(page.photo, read_image("photo.jpg"), read_image("clean.png")) > 5


@checks("doc/scientific-files.md")
def test_a_nifti_volume_is_denoised_in_its_place(blocks):
    (page,) = blocks
    result = page.nibabel.load("out.nii.gz")
    assert (result.header.get_zooms(), result.get_data_dtype()) == ((1, 1, 3), "int16")
    assert gain(page.ball, page.noisy, result.get_fdata()) > 10


@checks("doc/measuring.md")
def test_a_brighter_flash_is_kept_better(blocks):
    bars, page = blocks
    assert bars.cover == pytest.approx(0.95, abs=0.025)
    assert 0 < page.shares[0] < 0.5 < page.shares[1] < 0.85 < page.shares[2] < 1


@checks("doc/inpainting.md")
def test_a_scratch_and_hot_pixels_are_filled(blocks):
    page, imputer, hot = blocks
    truth, mask = page.photo, page.mask
    flat = np.where(mask[..., None], truth.mean(axis=(0, 1)), truth)
    assert gain(truth, flat, page.same) > 8
    assert gain(truth, flat, imputer.filled) > 8
    assert np.abs(page.filled - page.same.clip(0, 255)).max() < 1
    assert np.array_equal(page.filled[~mask], truth[~mask])

    stuck = (hot.photo == 255).all(axis=2)
    assert stuck.sum() == pytest.approx(100, rel=0.2)
    assert gain(truth, hot.photo, hot.clean, stuck) > 13
    assert gain(truth, hot.photo, hot.clean, ~stuck) > 2
    assert np.array_equal(hot.clean, sklearn_qbrp.denoise(hot.photo, hot_pixels=True))


@checks("doc/instruments.md")
def test_uneven_noise_and_speckle_are_measured_and_removed(blocks):
    page, speckle = blocks
    assert page.found.shape == (200, 256)
    assert np.median(np.abs(page.found / page.sigma - 1)) < 0.15
    assert gain(page.clean, page.noisy, page.blind) > 6
    assert gain(page.clean, page.noisy, page.told) > 6
    noise = sklearn_qbrp.estimate_noise(speckle.intensity, noise_kind="speckle")
    assert noise.looks == pytest.approx(4, rel=0.35)
    assert gain(page.clean + 5.0, speckle.intensity, speckle.smooth) > 13


@checks("doc/large-images.md")
def test_a_zarr_store_and_a_labelled_array_come_out_flat(blocks):
    *_, page = blocks
    noisy, clean = (da.from_zarr(f"{x}.zarr").compute() for x in ("noisy", "clean"))
    assert gain(100, noisy, clean) > 25
    assert gain(100, noisy[:64, :64], page.corner) > 20
    assert gain(290, page.values, page.smooth.values) > 15
    assert (page.smooth.dims, page.smooth.attrs) == (page.heat.dims, {"units": "K"})


@checks("doc/missing-data.md")
def test_a_border_and_a_code_stay_and_the_rest_is_denoised(blocks):
    (page,) = blocks
    known = page.noisy > 0
    assert_array_equal(page.result[~known], page.noisy[~known])
    assert gain(page.clean, page.noisy, page.result, known) > 5


@checks("doc/noise.md")
def test_correlated_noise_is_recognised_and_its_model_serves_a_crop(blocks):
    (page,) = blocks
    assert page.noise.sigma == pytest.approx(np.std(page.noisy - page.clean), rel=0.2)
    assert not page.noise.is_white
    assert gain(page.clean[:100, :100], page.noisy[:100, :100], page.crop) > 8


@checks("doc/patches.md")
def test_a_rule_denoises_an_image_and_a_video(blocks):
    page, guided, steps, film = blocks
    assert gain(page.clean[..., 1], guided.pilot, guided.refined) > 0
    assert gain(page.clean, page.noisy, page.result) > 7
    assert np.allclose(steps.same, page.result)
    scene = np.array([page.clean[:48, t : t + 48] for t in range(8)])
    assert gain(scene, film.video, film.steadier) > 7


@checks("doc/method.md")
def test_the_method_shows_the_code_of_the_example(blocks):
    (code,) = BLOCK.findall((ROOT / "doc/method.md").read_text("utf-8"))
    example = (ROOT / "examples/plot_13_paper_by_hand.py").read_text("utf-8")
    assert code[code.index("def ") :] in example
    assert blocks[0].denoise_by_hand(np.ones((20, 20, 3))) == pytest.approx(1)


@checks("doc/patterns.md")
def test_streaks_hum_and_a_weave_are_found(blocks):
    (page,) = blocks
    assert "smeared along the rows" in str(sklearn_qbrp.estimate_noise(page.streaked))
    assert gain(page.clean, page.hummed, page.result) > 11
    assert gain(page.clean, page.woven, page.smooth) > 8


@checks("doc/profiles.md")
def test_two_shots_give_the_gain_and_a_profile_that_denoises(blocks):
    (page,) = blocks
    assert page.noise.gain == pytest.approx(4, rel=0.1)
    assert Path("microscope.json").is_file()
    assert gain(100 + 4 * page.light, page.shots[0], page.clean) > 7


@checks("doc/scikit-learn.md")
def test_the_searches_denoise_and_the_pipeline_learns(blocks):
    page, rows, column = blocks
    assert column.features.index.equals(column.table.index)
    assert list(column.features.columns[2:]) == ["photo__pca2", "remainder__age"]
    assert gain(page.clean, page.noisy, page.denoised) > 7.5
    assert 0.8 < page.search.best_score_ < 1
    pipeline = rows.pipeline.fit(rows.X, rows.labels)
    assert gain(rows.patches, rows.X, pipeline[0].transform(rows.X)) > 5
    assert pipeline.score(rows.patches, rows.labels) > 0.75


@checks("doc/stacks.md")
def test_a_video_and_a_cube_are_denoised(blocks):
    (page,) = blocks
    assert np.std(page.steadier - page.video) < 20 / 3
    # The page keeps no clean cube, but it is a mixture of the photograph's colours.
    colours = page.photo[:, 200:300].reshape(-1, 3).astype(float)
    mixture = np.linalg.lstsq(colours, page.cube.reshape(-1, 40), rcond=None)[0]
    truth = page.photo[:, 200:300] @ mixture
    assert gain(truth, page.cube, page.cleaner) > 15
    noise = sklearn_qbrp.estimate_noise(page.cube, channels="bands")
    assert noise.sigma == pytest.approx(np.linspace(5, 30, 40), rel=0.15)
