"""Each kernel against NumPy, on each instruction set that this processor has."""

import os
import subprocess
import sys

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, ndimage, stats

from sklearn_qbrp import _kernels
from sklearn_qbrp._engine import passes, tiling
from sklearn_qbrp._engine.plan import Depth, Pass, Search
from sklearn_qbrp._kernels import _blocks, _pixels
from sklearn_qbrp._noise import cells
from sklearn_qbrp._noise.rings import OPPONENT
from sklearn_qbrp._workers import Workers

RANDOM = np.random.default_rng(1)
CASES = {
    "colour": (3, (1, 30, 37), Search(6, 14, 5, 4, 0.7, 1, 2)),
    "grey": (1, (1, 25, 33), Search(8, 21, 9, 5, 1, 2, 2)),
    "wide patches": (3, (1, 23, 24), Search(9, 18, 4, 7)),
    "strip": (3, (1, 2, 60), Search(5, 9, 8, 3, 1, 2, 2)),
    "by detail": (3, (1, 40, 47), Search(6, 12, 5, 6, 1, 3, 3, Depth(), 6, 12)),
    "thinned": (3, (1, 23, 24), Search(6, 13, 4, 5, chroma_thinning=2)),
    "few references": (3, (1, 30, 37), Search(5, 10, 4, 3)),
    "volume": (1, (9, 14, 21), Search(4, 16, 5, 3, 1, 1, 2, Depth(3, 2, 2, 2))),
    "video": (3, (6, 13, 27), Search(5, 12, 9, 4, 0.7, 2, 2, Depth(2, 3, 1, 1))),
    "few in a volume": (1, (7, 14, 21), Search(3, 9, 3, 3, 1, 1, 2, Depth(2, 1, 2, 1))),
    "two planes": (1, (2, 11, 12), Search(3, 10, 3, 3, 1, 1, 2, Depth(5, 4, 4, 7))),
}


def rules(n):
    sketch = RANDOM.standard_normal((4, n), np.float32)
    pool = RANDOM.standard_normal((4, 3, n + 6), np.float32)
    return {
        "MixingBRP": (reference.mixing_brp, (sketch, 2, 0.6, (2.7, 2.5, 3.0))),
        "Ridge": (reference.ridge, ((0.2, 0.4), 0.8)),
        "QuaternionBRP": (reference.quaternion_brp, (pool, 1)),
        "QuaternionBRP twice": (reference.quaternion_brp, (pool[:, :2].copy(), 2)),
        "SoftThreshold": (reference.soft_threshold, (1.2,)),
        "WeightedThreshold": (reference.weighted_threshold, (2.8,)),
        "SchattenThreshold": (reference.schatten_threshold, (12.0, 0.8)),
    }


@pytest.fixture(params=_kernels.instruction_sets())
def simd(request, monkeypatch):
    module = _kernels.load(request.param)
    for user in (cells, passes, tiling):
        monkeypatch.setattr(user, "simd", module)
    return module


@pytest.mark.parametrize(
    ("name", "case"),
    [
        (name, case)
        for name in rules(4)
        for case in CASES
        # The paper's rules take images alone, and put every patch back.
        if name in ("MixingBRP", "Ridge")
        or (CASES[case][1][0] == 1 and case != "thinned")
    ],
)
def test_pass_matches_reference(simd, name, case, flower, rng, monkeypatch):
    monkeypatch.setattr(tiling, "TILE_SIDE", 16)
    monkeypatch.setattr(tiling, "VOLUME_TILE", (4, 8, 8))
    tiling.lay_out.cache_clear()
    n_channels, (depth, height, width), search = CASES[case]
    frames = [flower[150 + z :, 250 - 2 * z :][:height, :width] for z in range(depth)]
    scene = np.einsum("kc,zyxc->zkyx", OPPONENT[:n_channels] / 12, frames, order="C")
    planes = [  # noisy, pilot and guide
        (scene + rng.normal(0, s, scene.shape)).astype("f") for s in (1, 0.3, 0.6)
    ]
    variance = rng.uniform(0.3, 2, cells.cell_shape(scene.shape)).astype("f")
    variance *= np.array([1, 0.5, 1.5], "f")[:n_channels, None, None]
    make_reference, arguments = rules(search.n_neighbors)[name]
    rule, noisy = make_reference(*arguments), planes[0]
    wanted = rng.random((depth, height, width)) < 0.01 if "few" in case else None
    volumes = (array.swapaxes(0, 1) for array in (*planes, variance))
    expected = reference.run_pass(rule, *volumes, search, 2, wanted).swapaxes(0, 1)

    step = Pass(search, lambda *_: getattr(simd, name.split()[0])(*arguments), 2)
    with Workers(2) as workers:
        result = tiling.run_pass(step, *planes, variance, (0, 0), workers, 0, wanted)
    tiling.lay_out.cache_clear()
    error = np.abs(result - expected)
    assert np.abs(expected - noisy).mean() > 0.1
    # A term that lies on a threshold may fall either way in float32.
    assert np.median(error) < 2e-4
    assert error.max() < (0.1 if name == "MixingBRP" else 5e-3)


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 7, 3), (16, 64, 33)])
def test_lane_product(simd, shape, rng):
    rows, columns, depth = shape
    a, b = (rng.standard_normal((n, depth, simd.N_LANES), "f") for n in (rows, columns))
    out = np.empty((rows, columns, simd.N_LANES), np.float32)
    simd.lane_product(a, b, out)
    assert_allclose(out, np.einsum("ikl,jkl->ijl", a, b), atol=2e-5)


@pytest.mark.parametrize("n_rows", [1, 7, 9, 30])
@pytest.mark.parametrize("parts", [(4, 4), (3, 4), (4, 3), (3, 3)])
def test_quaternion_product(simd, parts, n_rows, rng):
    a = rng.standard_normal((parts[0], n_rows, 11), np.float32)
    b = rng.standard_normal((parts[1], 11, 80), np.float32)
    out = np.empty((4, n_rows, 80), np.float32)
    simd.quaternion_product(a, b, out)
    expected = reference.qmatmul(np.moveaxis(a, 0, -1), np.moveaxis(b, 0, -1))
    assert_allclose(np.moveaxis(out, 0, -1), expected, atol=2e-5)


def test_dividing_by_the_weights(rng):
    unweighted, others, out = rng.standard_normal((3, 2, 3, 6, 21), np.float32)
    ring = sums, weights = rng.integers(3, size=(2, 2, 2, 4, 21)).astype("f")
    rows, expected, untouched = [2, 3, 0], out.copy(), ring[:, :, :, 1].copy()
    expected[:, :, 2:5] = np.hstack([unweighted[:, :2], others[:, 2:]])[:, :, 2:5]
    top, bottom = ring[:, :, :, rows]
    np.divide(top, bottom, expected[:, :2, 2:5], where=bottom > 0)
    _pixels.divide(sums, weights, unweighted, others, out, 2, 5)
    assert_array_equal(out, expected)
    assert not ring[:, :, :, rows].any()
    assert_array_equal(ring[:, :, :, 1], untouched)


LENGTHS = [(1, 1), (2, 2), (7, 15), (45, 45), (53, 64), (120, 120)]


@pytest.mark.parametrize("length", [length for _, length in LENGTHS])
def test_the_fourier_transform(simd, length, rng):
    pairs = rng.standard_normal((2, length, 80), np.float32)[..., 4:74]
    numbers, transform = pairs.copy().view(np.complex64), simd.FourierTransform(length)
    terms = np.empty_like(numbers)
    transform.apply(pairs, terms.view(np.float32))
    assert_allclose(terms, np.fft.fft(numbers, axis=1), atol=1e-4)
    transform.apply(pairs, pairs, inverse=True)
    assert_allclose(pairs.copy().view("F"), np.fft.ifft(numbers, axis=1), atol=1e-6)


REAL_TRANSFORMS = {
    "CosineTransform": lambda lines: fft.dct(lines) / 2,
    "RealFourierTransform": lambda lines: np.fft.rfft(lines.copy()).view(float),
}


@pytest.mark.parametrize("name", REAL_TRANSFORMS)
@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (1, 2, 0)])
@pytest.mark.parametrize(("n_samples", "length"), LENGTHS)
def test_transforms_of_real_lines(simd, name, order, n_samples, length, rng):
    def lines(length):
        dense = rng.standard_normal(np.take((2, 51, length), order), np.float32)
        return dense.transpose(np.argsort(order))

    samples, transform = lines(n_samples), getattr(simd, name)(length)
    mirrored = np.pad(samples, [(0, 0), (0, 0), (0, length - n_samples)], "symmetric")
    expected = REAL_TRANSFORMS[name](mirrored.astype(float))
    terms, again = lines(expected.shape[2]), lines(n_samples)
    transform.apply(samples, terms)
    assert_allclose(terms, expected, atol=1e-4)
    transform.apply(terms, again, inverse=True)
    assert_allclose(again, samples, atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (6, 9), (7, 4), (3, 151)])
def test_halving_and_doubling(simd, shape, rng):
    planes = rng.standard_normal((2, 3, *shape), np.float32)
    even = np.pad(
        planes, [(0, 0), (0, 0), (0, shape[0] % 2), (0, shape[1] % 2)], "edge"
    )
    coarse = simd.halve(planes)
    expected = sum(even[..., y::2, x::2] for y in (0, 1) for x in (0, 1)) / 2
    assert_allclose(coarse, expected, atol=1e-6)

    taps = rng.standard_normal((3, 2, 5), np.float32)
    padded = np.pad(coarse, [(0, 0), (0, 0), (2, 2), (2, 2)], "edge")
    expected = planes.copy()
    for y, x in np.ndindex(shape):
        window = padded[..., y // 2 : y // 2 + 5, x // 2 : x // 2 + 5]
        expected[..., y, x] += np.einsum(
            "ncij,ci,cj->nc", window, taps[:, y % 2], taps[:, x % 2]
        )
    for channel in (slice(0, 1), slice(1, 3)):
        simd.add_doubled(coarse[:, channel], taps[channel], planes[:, channel])
    assert_allclose(planes, expected, atol=2e-5)


@pytest.mark.parametrize("shape", [(1, 2), (2, 1), (9, 14), (3, 70)])
def test_smoothing_cells(simd, shape, rng):
    planes, weights = rng.standard_normal((2, 3, *shape), np.float32), [1, 2, 4, 3, 0]
    expected = ndimage.correlate(planes, np.outer(weights, weights)[None, None] / 100)
    assert_allclose(cells.smooth(planes, weights), expected, atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (2, 3), (3, 2), (5, 9)])
def test_mixing_channels(simd, shape, rng):
    matrix = rng.standard_normal(shape)
    planes = rng.standard_normal((2, shape[1], 6, 71), np.float32)[:, :, ::2]
    expected = np.einsum("kc,nchw->nkhw", matrix, planes)
    assert_allclose(passes.mix(matrix, planes), expected, atol=1e-5)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32, np.float64])
def test_encoding_and_decoding(dtype, rng):
    images = rng.uniform(0, 255, (2, 5, 7, 3)).astype(dtype)
    offset, sigma, unit, zero = rng.uniform(5, 20, (4, 2, 3, 1, 1))
    gain = np.array([[0, 0, 0], [0, 2, 9.0]])[..., None, None]
    shot = np.concatenate([zero, gain], axis=2)[..., 0]
    basis = rng.standard_normal((2, 3, 3))
    pixels = np.moveaxis(images, -1, 1).astype(float)
    counts = (pixels - zero) / np.where(gain, gain, 1)
    values = np.where(gain, 2 * np.sqrt(np.maximum(counts + 3 / 8, 0)), pixels)

    planes = np.empty((2, 3, 5, 7), np.float32)
    _pixels.encode(
        images, shot, offset[..., 0, 0], sigma[..., 0, 0], basis, planes, 0, 5
    )
    expected = np.einsum("nck,nkhw->nchw", basis, (values - offset) / sigma)
    assert_allclose(planes, expected, atol=2e-5)

    planes /= 9
    plain = np.clip(np.einsum("nck,nkhw->nchw", basis, planes), -2, 2)
    rates = np.maximum(values + sigma * plain, 0) ** 2 / 4 - 3 / 8
    _pixels.decode(
        images, shot, sigma[..., 0, 0], unit[..., 0, 0], basis, 2, 0, planes, 0, 5
    )
    assert_allclose(
        planes, np.where(gain, (rates - counts) * gain / unit, plain), atol=1e-4
    )

    out = np.empty_like(images)
    _pixels.add_change(images, planes, unit[..., 0, 0], 0, 255, None, out, 0, 5)
    expected = np.moveaxis(np.clip(pixels + unit * planes, 0, 255), 1, -1)
    assert_allclose(out, expected, atol=0.5001 if out.dtype.kind == "u" else 1e-3)


def test_the_inverse_of_the_transform_is_unbiased():
    rates, counts = np.array([0, 0.1, 0.5, 2, 10, 100]), np.arange(300)[:, None]
    means = (stats.poisson.pmf(counts, rates) * 2 * np.sqrt(counts + 3 / 8)).sum(axis=0)
    change = (means - np.sqrt(1.5)).astype("f").reshape(1, 1, 1, -1)
    dark, one = np.zeros((1, 1, len(rates), 1)), np.ones((1, 1))
    _pixels.decode(
        dark, np.array([[[0, 1.0]]]), one, one, one[None], 99, 1, change, 0, 1
    )
    assert_allclose(change.ravel(), rates, rtol=0.01, atol=0.02)


def around(plane, y, x, hidden):
    near = np.zeros(plane.shape, bool)
    near[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2] = True
    near[y, x] = False
    return np.sort(plane[near & ~hidden])


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (9, 7)])
def test_filling_hidden_pixels(shape, rng):
    planes, hidden = rng.normal(size=(6, *shape)), rng.random((6, *shape)) < 0.7
    expected = planes.copy()
    for n, y, x in np.argwhere(hidden):
        near, shown = around(planes[n], y, x, hidden[n]), planes[n][~hidden[n]]
        mean = shown.sum() / max(len(shown), 1)
        expected[n, y, x] = np.median(near) if len(near) else mean
    _blocks.fill_hidden(planes, hidden.view(np.uint8))
    assert_allclose(planes, expected)


def test_flattening_spikes(rng):
    planes = rng.random((5, 16, 13))
    spikes = np.zeros(planes.shape, bool)
    spikes[1:, [0, 0, 5, 9, 15], [0, 6, 12, 4, 3]] = True
    planes[spikes] = rng.choice([-1e30, -9, 9, 1e300], spikes.sum())
    planes[0, 11:13] += 9  # A line is no spike.
    expected = planes.copy()
    for n, y, x in np.argwhere(spikes):
        near = around(planes[n], y, x, spikes[0])
        expected[n, y, x] = near[len(near) // 2]
    assert_array_equal(_blocks.flatten_spikes(planes, 3.5), [0, 5, 5, 5, 5])
    assert_array_equal(planes, expected)


@pytest.mark.parametrize(("name", "works"), [("baseline", True), ("avx9", False)])
def test_environment_chooses_the_instruction_set(name, works):
    run = subprocess.run(
        [sys.executable, "-c", "import sklearn_qbrp._kernels as k; print(k.simd)"],
        env=os.environ | {"SKLEARN_QBRP_SIMD": name},
        capture_output=True,
        text=True,
    )
    assert "_baseline" in run.stdout if works else "cannot run" in run.stderr
