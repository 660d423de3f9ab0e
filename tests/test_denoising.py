"""What every method promises about its results."""

import _thread
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import fields
from inspect import signature
from textwrap import dedent

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import correlated
from PIL import Image
from scipy import sparse

from sklearn_qbrp import CLQABRPDenoiser, NuclearNormDenoiser, denoise, estimate_noise
from sklearn_qbrp._engine.presets import Overrides
from sklearn_qbrp._tasks import denoising
from sklearn_qbrp._workers import Workers, default_threads
from sklearn_qbrp.metrics import psnr

OURS = ["fast", "balanced", "best"]
PRESETS = [*OURS, "paper"]
METHODS = [*PRESETS, "wnnm", "qnnm", "qwnnm", "lrqa-wsnn"]
SKY, ROOF = (0, 300), (20, 130)


def run(method, image, sigma, **params):
    if method in PRESETS:
        return denoise(image, sigma, preset=method, **params)
    return NuclearNormDenoiser(sigma, method=method, **params).fit_transform([image])[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("grey", [False, True])
def test_noise_is_removed(method, grey, clean, noisy):
    clean, noisy = (image[..., 1] if grey else image for image in (clean, noisy))
    gain = psnr(clean, run(method, noisy, 25)) - psnr(clean, noisy)
    assert gain > (7.5 if method in OURS else 5)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    ("corner", "sigma", "ours", "paper"),
    # The paper's rank at sigma 1 is nearly full, so it gains little but on the sky.
    [
        (SKY, 1, 6, 0.85),
        (SKY, 5, 14.2, 9.3),
        (ROOF, 1, 3.9, 0.04),
        (ROOF, 5, 8.8, 1.55),
        (ROOF, 100, 20, 18.5),
    ],
)
def test_every_noise_level_gains(preset, corner, sigma, ours, paper, china, rng):
    clean = china[corner[0] :, corner[1] :][:64, :64]
    noisy = clean + rng.normal(0, sigma, clean.shape)
    gain = psnr(clean, denoise(noisy, sigma, preset=preset)) - psnr(clean, noisy)
    assert gain > (paper if preset == "paper" else ours)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (1, 40), (33, 1), (3, 3), (7, 12)])
@pytest.mark.parametrize("sigma", [10, "auto"])
def test_tiny_images(method, shape, sigma, rng):
    for channels in (1, 3):
        noisy = rng.normal(100, 10, (*shape, channels))
        result = run(method, noisy, sigma)
        assert result.shape == noisy.shape
        # A picture no larger than a patch has nothing to compare that patch with, and
        # a published method may keep the whole rank of so small a group.
        able = max(shape) > 10 and method in OURS
        share = 0.75 if able else 1.001
        assert np.abs(result - 100).mean() <= share * np.abs(noisy - 100).mean()


@pytest.mark.parametrize("method", METHODS)
def test_constant_and_repeating_images(method):
    constant = np.full((30, 31, 3), [10.0, 200.0, 77.0])
    assert_allclose(run(method, constant, 20), constant, atol=1e-3)
    assert_array_equal(run(method, constant, "auto"), constant)
    board = np.indices((40, 40, 3))[:2].sum(axis=0) % 2 * 255.0
    assert_allclose(run(method, board, 5), board, atol=0.5)


@pytest.mark.parametrize("sigma", [25, "auto", [25, 0, 25]])
def test_one_constant_channel(sigma, clean, noisy):
    clean[..., 1] = noisy[..., 1] = 50
    result = denoise(noisy, sigma)
    assert psnr(clean, result) > 29
    if sigma != 25:
        assert_allclose(result[..., 1], 50, atol=1e-6)


@pytest.mark.parametrize("preset", ["balanced", "paper"])
@pytest.mark.parametrize(
    ("scale", "shift"), [(1 / 255, 0), (1e-200, 0), (1e300, 0), (1, -1e9)]
)
def test_scale_and_offset_carry_through(preset, scale, shift, noisy):
    for sigma, scaled in ((25, 25 * scale), ("auto", "auto")):
        result = denoise(noisy * scale + shift, scaled, preset=preset)
        assert psnr(denoise(noisy, sigma, preset=preset), (result - shift) / scale) > 55


@pytest.mark.parametrize("preset", OURS)
def test_sigma_far_from_the_contrast(preset, noisy):
    for sigma in (1e-3, 1e-12, 1e-320):
        assert np.abs(denoise(noisy, sigma, preset=preset) - noisy).max() <= 11 * sigma
    for sigma in (1e4, 1e60, 1e308):
        assert denoise(noisy, sigma, preset=preset).std(axis=(0, 1)).max() < 45


def test_a_huge_outlier_spoils_nothing_else(clean, noisy):
    noisy[5, 5] = 1e30
    for sigma in (25, "auto"):
        result = denoise(noisy, sigma)
        assert psnr(clean[24:, 24:], result[24:, 24:]) > 28
        assert_array_equal(result[5, 5], 1e30)


def test_sigma_for_each_channel(clean, rng):
    sigma = [5, 20, 50]
    noisy = clean + rng.normal(0, sigma, clean.shape)
    assert psnr(clean, denoise(noisy, sigma)) > psnr(clean, denoise(noisy, 31)) + 0.7


def test_the_papers_method_takes_any_noise_to_be_white(clean, rng):
    noisy = clean + correlated(rng, clean.shape, 20)
    noise = estimate_noise(noisy)
    assert not noise.is_white
    results = (
        run("paper", noisy, sigma, n_rounds=1, search_radius=6)
        for sigma in (noise, noise.sigma)
    )
    assert_array_equal(*results)


@pytest.mark.parametrize("method", METHODS)
def test_same_bits_on_any_number_of_threads(method, flower, rng):
    noisy = flower[:200, :270] + rng.normal(0, 30, (200, 270, 3))
    cheap = (
        {} if method in OURS else {"n_rounds": 2, "n_neighbors": 12, "patch_size": 5}
    )
    one, *others = (run(method, noisy, 30, n_threads=n, **cheap) for n in (1, 2, 5))
    for other in others:
        assert_array_equal(other, one)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    ("name", "values"),
    {
        "rank": (2, 9),
        "patch_size": (4, 7),
        "n_neighbors": (10, 20),
        "search_radius": (6, 9),
        "stride": (2, 3),
        "n_rounds": (1, 3),
        "n_iter": (1, 4),
        "random_state": (1, 2),
        "strength": (0.8, 1.2),
    }.items(),
)
def test_every_parameter_is_obeyed(preset, name, values, noisy):
    first, second = (
        denoise(noisy[:40, :40], 25, preset=preset, **{name: v}) for v in values
    )
    assert np.abs(first - second).max() > 0.01


def test_random_parameters_stay_finite_and_near(rng):
    for _ in range(150):
        method = rng.choice(METHODS)
        shape = (*rng.integers(1, 30, 2), rng.integers(1, 5))
        image = rng.choice([0.0, 100.0, 255.0], shape) + rng.choice(
            [0, 9]
        ) * rng.random(shape)
        patch, radius = rng.integers(1, 13), rng.integers(1, 12)
        params = {
            "patch_size": patch,
            "stride": rng.integers(1, patch + 1),
            "search_radius": radius,
            "n_neighbors": rng.integers(1, min(40, (2 * radius + 1) ** 2)),
            "n_rounds": rng.integers(1, 4),
        }
        if method in PRESETS:
            params |= {"rank": rng.integers(1, 30), "n_iter": rng.integers(1, 4)}
        result = run(method, image, 10 ** rng.uniform(-4, 3), **params)
        assert np.abs(result - 128).max() < 400, (method, shape, params)


@pytest.mark.parametrize("preset", OURS)
def test_regions_leave_no_seam(preset, china, rng, monkeypatch):
    noisy = china[:300, 300:620] + rng.normal(0, 50, (300, 320, 3))
    whole = denoise(noisy, 50, preset=preset)
    monkeypatch.setattr(denoising, "IMAGE_CUT", denoising.IMAGE_CUT._replace(most=170))
    difference = denoise(noisy, 50, preset=preset) - whole
    assert 0 < np.abs(difference[140:148]).mean() < 0.4
    assert np.abs(difference[:, 156:164]).mean() < 0.4


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.full((8, 8, 3), -np.inf, np.float32), "infinity"),
        (np.empty((0, 8, 3)), "empty"),
        (np.ones(8), "2-D or 3-D"),
        (np.ones((8, 8, 5)), "channel_axis"),
        (sparse.eye(8), "sparse"),
        (np.ma.masked_equal(np.diag([1, np.inf]), 1), "infinity"),
        (Image.new("CMYK", (8, 8)), "CMYK"),
        ("photo.png", "real numbers.*read_image"),
        (np.full((8, 8), "a"), "real numbers"),
        ([[1, 2], [3]], "ragged"),
    ],
)
def test_bad_images(image, message):
    with pytest.raises((ValueError, TypeError), match=message):
        denoise(image, 1)


@pytest.mark.parametrize(
    "params",
    [
        *(
            {"sigma": s}
            for s in (-1, np.nan, np.inf, "guess", None, [1, 2], [[1]], True)
        ),
        {"preset": "slow"},
        {"rank": 0},
        {"rank": 2.5},
        {"patch_size": 40},
        {"n_neighbors": 600},
        {"stride": 100},
        {"n_neighbors": 10, "search_radius": 1},
        {"stride": 9, "patch_size": 8},
        {"n_rounds": 10**12},
        {"n_threads": 0},
        {"strength": -1},
        {"strength": 1e308},
        *({"strength": s} for s in ((1, -1), (1, 1, 1), [1], "0,1", (1, None))),
        {"random_state": "seed"},
        {"channel_axis": 7},
        {"verbose": "yes"},
    ],
    ids=str,
)
def test_bad_parameters_are_named(params, noisy):
    for call in (
        lambda: denoise(noisy, **params),
        lambda: CLQABRPDenoiser(**params).fit_transform(noisy),
    ):
        with pytest.raises((ValueError, TypeError), match=next(iter(params))):
            call()


@pytest.mark.parametrize(
    "size", [f for f in fields(Overrides) if f.metadata], ids=lambda f: f.name
)
def test_fit_refuses_each_size_by_its_own_name(size, noisy):
    assert size.name in signature(denoise).parameters
    largest = size.metadata["largest"]
    CLQABRPDenoiser(**{size.name: largest}).fit(noisy)
    with pytest.raises(ValueError, match=f"^{size.name} .* 1 to {largest}"):
        CLQABRPDenoiser(**{size.name: largest + 1}).fit(noisy)


@pytest.mark.parametrize("preset", PRESETS)
def test_too_high_a_rank_is_reduced(preset, noisy):
    high, higher = (
        denoise(noisy[:24, :24], 25, preset=preset, rank=r) for r in (200, 900)
    )
    assert_array_equal(high, higher)


def test_progress_bar(noisy, capsys):
    denoise(noisy)
    assert capsys.readouterr().err == ""
    denoise(noisy, verbose=True)
    assert "100%" in capsys.readouterr().err


@pytest.fixture
def ctrl_c():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield _thread.interrupt_main
    signal.signal(signal.SIGINT, previous)


def test_interrupt_stops_the_threads(noisy, ctrl_c, monkeypatch):
    tiles = []

    def interrupt_at_the_first_tile(workers, n_pixels):
        tiles.append(n_pixels)
        if len(tiles) == 1:
            ctrl_c()
            while not workers.stop[0]:
                time.sleep(0.01)

    monkeypatch.setattr(Workers, "advance", interrupt_at_the_first_tile)
    with pytest.raises(KeyboardInterrupt):
        denoise(np.tile(noisy, (16, 16, 1)), 25, preset="paper", n_threads=2)
    assert len(tiles) < 20
    assert not [t for t in threading.enumerate() if t.name.startswith("sklearn-qbrp")]


def run_python(code):
    """Return what a new Python prints; one that hangs fails the test."""
    start = "import numpy as np, sklearn_qbrp as q\n"
    start += "x = np.random.default_rng(0).normal(100, 10, (200, 200, 3))\n"
    command = [sys.executable, "-c", start + dedent(code)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300)
    return run.stdout.split() or run.stderr


@pytest.mark.parametrize("preset", ["balanced", "paper"])
def test_interrupt_reaches_into_a_group(preset):
    # The first batch of groups alone would take hours.
    code = f"""
        import _thread, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        q.denoise(x[:9, :9])
        threading.Timer(1, _thread.interrupt_main).start()
        try:
            q.denoise(x, 10, preset="{preset}", rank=200, n_neighbors=256,
                      patch_size=16, n_iter=10_000, n_threads=1)
        except KeyboardInterrupt:
            print("stopped")
    """
    assert run_python(code) == ["stopped"]


def test_a_thread_may_outlive_the_main_one():
    code = """
        import threading
        def work():
            threading.main_thread().join()
            print(q.denoise(x, 10).std() < 2)
        threading.Thread(target=work).start()
    """
    assert run_python(code) == ["True"]


def test_work_goes_on_where_no_thread_can_start(noisy, monkeypatch):
    expected = denoise(noisy)

    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert_array_equal(denoise(noisy), expected)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_process_can_denoise_on_threads():
    code = """
        import os
        before = q.denoise(x, n_threads=2)
        if os.fork() == 0:
            print(np.array_equal(q.denoise(x, n_threads=2), before), flush=True)
            os._exit(0)
        os.wait()
    """
    assert run_python(code) == ["True"]


def test_default_threads_follow_openmp(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    cores = default_threads()
    for value, expected in (("1", 1), ("9999", cores), ("many", cores), ("0", cores)):
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert default_threads() == expected


@pytest.mark.parametrize("preset", OURS)
@pytest.mark.parametrize("contrast", [1e3, 6e4])
def test_faint_noise_is_not_made_worse(preset, contrast, clean, rng):
    y, x = np.indices((64, 64))
    disc = (np.hypot(y - 30, x - 27) < 18)[..., None] * [1, 0.5, 0.8]
    for scene, most in ((contrast * disc, 0.6), (contrast * clean / 255, 1.15)):
        result = denoise(scene + rng.normal(size=scene.shape), 1, preset=preset)
        assert np.std(result - scene) < most
